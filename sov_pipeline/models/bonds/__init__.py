"""Bond arithmetic."""
