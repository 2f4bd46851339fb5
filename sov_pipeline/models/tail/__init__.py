"""Forecasts of tail risk, and their backtests."""
