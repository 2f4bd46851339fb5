"""Opening the private file: the lock, the format version, and recovery after a crash."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb
from filelock import FileLock, Timeout

from sov_pipeline.common.errors import UserError
from sov_pipeline.store import meta
from sov_pipeline.store.damage import CONFIG, open_whole
from sov_pipeline.store.errors import SIGNS_OF_DAMAGE
from sov_pipeline.store.folder import FILE_NAME, Folder
from sov_pipeline.store.migrations import migrate, start_record
from sov_pipeline.store.published import Reader
from sov_pipeline.store.writer import Writer

_NOT_DAMAGE = {
    "lock on file": "Query warehouse.duckdb in the folder above, never this file",
    "same database file": "Query warehouse.duckdb in the folder above, never this file",
    "No space": "Free some space on the disk, and run again",
    "Out of Memory": "Free some memory, and run again",
    "Permission denied": "Check its owner and permissions",
    "newer version of DuckDB": "Upgrade sov_pipeline, or give another --warehouse",
}


@contextmanager
def open_private(folder: Folder, simulated: bool, say: Callable[[str], None]) -> Iterator[Writer]:
    """The one writer of a warehouse. A second waits here; the lock dies with the process that holds it."""
    folder.private.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder.lock, thread_local=False)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        say("Waiting for another run to finish with the warehouse")
        lock.acquire()
    try:
        with _connect(folder, simulated, say) as connection:
            _require_compatible(Reader(connection), folder, simulated)
            migrate(connection, folder, Reader(connection).about()["format_version"], say)
            if simulated:
                folder.demo_mark.write_text("This warehouse holds the demo's simulated data.\n", encoding="utf-8")
            _settle_last_publication(connection, folder)
            writer = Writer(connection, folder)
            start_record(writer)
            yield writer
    finally:
        lock.release()


def _connect(folder: Folder, simulated: bool, say: Callable[[str], None]) -> duckdb.DuckDBPyConnection:
    if folder.private.exists():
        try:
            return open_whole(folder.private)
        except SIGNS_OF_DAMAGE as error:
            for remedy in (remedy for sign, remedy in _NOT_DAMAGE.items() if sign in str(error)):
                raise UserError(folder.private, f"the file can't be opened ({error})", remedy) from None
            say("The private file is damaged: it is set aside, and the tables are rebuilt")
            folder.private.replace(folder.private.with_suffix(".damaged"))
    folder.private.with_name(f"{FILE_NAME}.wal").unlink(missing_ok=True)
    draft = folder.private.with_name("draft.duckdb")
    for source in (folder.current, *(snapshot / FILE_NAME for snapshot in reversed(folder.snapshots())), None):
        for leftover in (draft, draft.with_name(f"{draft.name}.wal")):
            leftover.unlink(missing_ok=True)
        if source is None:
            _create(draft, simulated)
        elif not (source.exists() and _restore(source, draft, folder, simulated)):
            continue
        draft.replace(folder.private)
        break
    return duckdb.connect(folder.private, config=CONFIG)


def _create(path: Path, simulated: bool) -> None:
    with duckdb.connect(path, config=CONFIG) as connection:
        for table in meta.OWN_TABLES:
            connection.execute(f"CREATE SCHEMA IF NOT EXISTS {table.schema}; {table.ddl()}")
        first = "INSERT INTO meta.warehouse (format_version, simulated, snapshot) VALUES (?, ?, 0)"
        connection.execute(first, [meta.FORMAT_VERSION, simulated])


def _restore(snapshot: Path, path: Path, folder: Folder, simulated: bool) -> bool:
    """Start from a snapshot, for its record of revisions. Readers may have changed it, so all is rebuilt."""
    shutil.copyfile(snapshot, path)
    try:
        connection = open_whole(path)
    except SIGNS_OF_DAMAGE:
        return False
    with connection:
        _require_compatible(Reader(connection), folder, simulated)
        connection.execute("UPDATE meta.tables SET current_through = NULL")
    return True


def _require_compatible(reader: Reader, folder: Folder, simulated: bool) -> None:
    reader.require_known_format(folder)
    about = reader.about()
    if about["simulated"] != simulated:
        held, offered = ("simulated", "real") if about["simulated"] else ("real", "simulated")
        raise UserError(
            folder.root,
            f"the warehouse holds {held} data, which never mix with {offered} data",
            "Give another --warehouse",
        )


def _settle_last_publication(connection: duckdb.DuckDBPyConnection, folder: Folder) -> None:
    """A run killed while publishing left a draft, which never counted, or a whole snapshot, which did."""
    for number, draft in folder.drafts().items():
        for records in (meta.AS_PUBLISHED, meta.AS_REPORTED, meta.RESTATEMENTS):
            connection.execute(f"DELETE FROM {records.name} WHERE snapshot = ?", [number])
        shutil.rmtree(draft)
    if folder.snapshots() and (folder.published.is_symlink() or not folder.published.exists() or folder.lag):
        folder.point_at_latest()
