"""Finding damage in a warehouse file before a run builds on it."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import duckdb
import numpy as np

from sov_pipeline.store.published import OFFLINE

CONFIG: dict[str, Any] = OFFLINE | {
    "storage_compatibility_version": "v1.0.0",  # or DuckDB 1.x clients can't open the file
    "memory_limit": "400MB",  # until the run sets its own; or checking the file would cache all of it
    "threads": min(os.cpu_count() or 1, 2),  # each needs its share of that memory
}

# DuckDB's file has three headers and then its blocks. A block's first word is a checksum of the others.
_HEADER_BYTES, _BLOCK_BYTES = 3 * 4096, 2**18
_SEED, _MULTIPLIER = np.uint64(5381), np.uint64(0xBF58476D1CE4E5B9)


def open_whole(path: Path, snapshot: Path | None = None) -> duckdb.DuckDBPyConnection:
    """Open a file for writing, and raise DuckDB's error now if any of its rows are damaged.

    DuckDB cuts free blocks off a file's end but still counts them. A `snapshot` of the file tells that from a loss.
    """
    sound = sound_blocks(path)  # first: closing any handle of the file would release DuckDB's lock on it
    as_published = snapshot is not None and _is_as_long_as_then(path, snapshot, sound)
    connection = duckdb.connect(path, config=CONFIG)
    try:
        connection.execute("SELECT format_version FROM meta.warehouse")
        ((size, blocks),) = connection.execute("SELECT block_size, total_blocks FROM pragma_database_size()").fetchall()
        if size != _BLOCK_BYTES or not (sound == blocks or as_published):
            _read_every_column(connection)  # a spoilt or missing block may be one that isn't in use
    except BaseException:
        connection.close()
        raise
    return connection


def sound_blocks(path: Path) -> int:
    """How many blocks, from the first, match their checksums. It is ten times as quick as decoding them."""
    words, count = np.empty(_BLOCK_BYTES // 8, dtype="<u8"), 0
    with suppress(OSError), path.open("rb", buffering=0) as file:
        file.seek(_HEADER_BYTES)
        while file.readinto(words.data) == _BLOCK_BYTES:
            words[1:] *= _MULTIPLIER
            if np.bitwise_xor.reduce(words) != _SEED:
                break
            count += 1
    return count


def _is_as_long_as_then(path: Path, snapshot: Path, blocks: int) -> bool:
    """Whether the snapshot has just so many blocks, and nothing has been committed to the file since it was made."""
    with suppress(OSError), path.open("rb") as own, snapshot.open("rb") as copy:
        return (
            snapshot.stat().st_size == _HEADER_BYTES + blocks * _BLOCK_BYTES
            and own.read(_HEADER_BYTES) == copy.read(_HEADER_BYTES)  # they count the checkpoints
            and not path.with_name(f"{path.name}.wal").exists()
        )
    return False


def _read_every_column(connection: duckdb.DuckDBPyConnection) -> None:
    tables = connection.execute("""SELECT format('"{}"."{}"', schema_name, table_name) FROM duckdb_tables()""")
    scans = (f"SELECT bit_xor(hash(*COLUMNS(*))) FROM {name}" for (name,) in tables.fetchall())
    connection.execute(" UNION ALL ".join(scans)).fetchall()
