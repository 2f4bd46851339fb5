"""The errors that opening or writing the private file can meet."""

import duckdb

DISK_ERRORS = (OSError, duckdb.IOException, duckdb.TransactionException, duckdb.FatalException)
OUT_OF_MEMORY = duckdb.OutOfMemoryException
SIGNS_OF_DAMAGE = (duckdb.Error, UnicodeError)
