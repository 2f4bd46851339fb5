"""`raw` and `market`: quotes as delivered, and cleaned."""
