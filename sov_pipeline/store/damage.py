"""Finding damage in a warehouse file before a run builds on it."""

import os
from pathlib import Path
from typing import Any

import duckdb

from sov_pipeline.store.published import OFFLINE

CONFIG: dict[str, Any] = OFFLINE | {
    "storage_compatibility_version": "v1.0.0",  # or DuckDB 1.x clients can't open the file
    "memory_limit": "400MB",  # until the run sets its own; or checking the file would cache all of it
    "threads": min(os.cpu_count() or 1, 2),  # each needs its share of that memory
}


def open_whole(path: Path) -> duckdb.DuckDBPyConnection:
    """Open a file for writing, and raise DuckDB's error now if any of its rows are damaged."""
    connection = duckdb.connect(path, config=CONFIG)
    try:
        connection.execute("SELECT format_version FROM meta.warehouse")
        tables = connection.execute("""SELECT format('"{}"."{}"', schema_name, table_name) FROM duckdb_tables()""")
        scans = (f"SELECT bit_xor(hash(*COLUMNS(*))) FROM {name}" for (name,) in tables.fetchall())
        connection.execute(" UNION ALL ".join(scans)).fetchall()  # DuckDB checks each block that it reads
    except BaseException:
        connection.close()
        raise
    return connection
