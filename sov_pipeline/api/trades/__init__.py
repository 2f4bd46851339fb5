"""The orders that bring a portfolio to its risk budgets, or to a scheme's rule."""
