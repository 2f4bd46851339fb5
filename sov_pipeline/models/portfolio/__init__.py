"""The risk of a portfolio, and the weights that meet a rule."""
