"""The report's first screen: what a committee asks about each portfolio, answered in a few cards."""
