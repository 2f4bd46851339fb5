"""The only code that opens DuckDB: declarations, writes, progress and publishing."""
