"""The risk of a file of holdings on one day, by the code that builds the tables."""
