"""Finding damage in the private file before a run builds on it, and the errors that writing it can meet."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import duckdb
from filelock import FileLock

from sov_pipeline.common.files import Stamp, stamp_of
from sov_pipeline.store.folder import FILE_NAME, Folder
from sov_pipeline.store.published import OFFLINE

CONFIG: dict[str, Any] = OFFLINE | {
    "storage_compatibility_version": "v1.0.0",  # or DuckDB 1.x clients can't open the file
    "memory_limit": "400MB",  # until the run sets its own; or checking the file would cache all of it
    "threads": min(os.cpu_count() or 1, 2),  # each needs its share of that memory
}
DISK_ERRORS = (OSError, duckdb.IOException, duckdb.TransactionException, duckdb.FatalException)
OUT_OF_MEMORY = duckdb.OutOfMemoryException
SIGNS_OF_DAMAGE = (duckdb.Error, UnicodeError)

_found_whole: dict[Path, Stamp] = {}  # by `checking_ahead`, for the next `open_whole`


def open_whole(path: Path, *, read_only: bool = False) -> duckdb.DuckDBPyConnection:
    """Open a file and read every column of it, so that DuckDB's checksums find any damage now."""
    checked = _found_whole.pop(path, None) == stamp_of(path)
    connection = duckdb.connect(path, read_only=read_only, config=CONFIG)
    try:
        connection.execute("SELECT format_version FROM meta.warehouse")
        if not checked:
            tables = connection.execute("""SELECT format('"{}"."{}"', schema_name, table_name) FROM duckdb_tables()""")
            scans = (f"SELECT bit_xor(hash(*COLUMNS(*))) FROM {name}" for (name,) in tables.fetchall())
            connection.execute(" UNION ALL ".join(scans)).fetchall()
    except BaseException:
        connection.close()
        raise
    return connection


@contextmanager
def checking_ahead(folder: Folder) -> Iterator[None]:
    """Check the private file on another core, so that a run that starts next needn't, if the file is still the same."""

    def check() -> None:
        with suppress(OSError, *SIGNS_OF_DAMAGE):  # the run will deal with it, or wait for the lock
            stamp = stamp_of(folder.private)
            with FileLock(folder.lock, timeout=0):
                if not folder.private.with_name(f"{FILE_NAME}.wal").exists():
                    open_whole(folder.private, read_only=True).close()
                    _found_whole[folder.private] = stamp

    thread = threading.Thread(target=check)
    thread.start()
    try:
        yield
    finally:
        thread.join()
