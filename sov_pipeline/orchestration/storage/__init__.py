"""What Dagster stores for us. It is the only code that may use a library's private names."""
