"""Dates and numbers, as people and programs write them."""
