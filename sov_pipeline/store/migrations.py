"""Bringing a stored warehouse up to this release's format.

A migration's SQL is frozen: it must not derive from the declarations, which later formats change.
"""

import shutil
from collections.abc import Callable

import duckdb

from sov_pipeline.common.errors import UserError
from sov_pipeline.common.files import flush
from sov_pipeline.store.comparison import last_published
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.record import HEADLINES, keep_reported
from sov_pipeline.store.writer import Writer

_RECORD = """
    CREATE TABLE IF NOT EXISTS meta.as_reported (date DATE NOT NULL, portfolio VARCHAR NOT NULL,
        measure VARCHAR NOT NULL, value DOUBLE, snapshot INTEGER NOT NULL, published_at TIMESTAMP NOT NULL,
        status VARCHAR, minimum DOUBLE, maximum DOUBLE, currency VARCHAR, var_level DOUBLE);
"""
# The statements that make each format from the one before.
MIGRATIONS = {
    2: """
        ALTER TABLE meta.warehouse ADD COLUMN calendar VARCHAR DEFAULT 'weekdays';
        ALTER TABLE meta.warehouse ADD COLUMN spread_source VARCHAR DEFAULT 'cds';
        ALTER TABLE meta.warehouse ADD COLUMN spread_reference VARCHAR;
        CREATE TABLE meta.runs (run_id VARCHAR NOT NULL, started_at TIMESTAMP NOT NULL,
            package_version VARCHAR NOT NULL, settings VARCHAR NOT NULL);
        CREATE TABLE meta.builds (table_name VARCHAR NOT NULL, first_date DATE, last_date DATE, run_id VARCHAR NOT NULL,
            code_version VARCHAR NOT NULL, built_at TIMESTAMP NOT NULL);
        CREATE TABLE meta.lineage (table_name VARCHAR NOT NULL, raw_table VARCHAR NOT NULL);
        CREATE TABLE meta.deliveries (raw_table VARCHAR NOT NULL, source VARCHAR NOT NULL, archived_as VARCHAR NOT NULL,
            sha256 VARCHAR NOT NULL, first_date DATE, last_date DATE);
    """,
    3: """
        ALTER TABLE meta.tables ADD COLUMN every VARCHAR;
        ALTER TABLE meta.deliveries ADD COLUMN id VARCHAR;
        CREATE TABLE meta.restatements (snapshot INTEGER NOT NULL, table_name VARCHAR NOT NULL,
            column_name VARCHAR NOT NULL, figures INTEGER NOT NULL, first_date DATE NOT NULL, last_date DATE NOT NULL,
            example VARCHAR NOT NULL, old_value DOUBLE NOT NULL, new_value DOUBLE, cause VARCHAR NOT NULL,
            published_at TIMESTAMP NOT NULL);
    """,
    4: _RECORD,  # the ledger changes too, but it reads its own earlier lines
}


def migrate(connection: duckdb.DuckDBPyConnection, folder: Folder, stored: int, say: Callable[[str], None]) -> None:
    """Back the open private file up, and then apply the missing migrations in order: all of them, or none."""
    pending = sorted(version for version in MIGRATIONS if version > stored)
    if not pending:
        connection.execute(_RECORD)  # the first files of format 4 lack it
        return
    backup = folder.backup(stored)
    backup.parent.mkdir(exist_ok=True)
    connection.execute("CHECKPOINT")
    shutil.copyfile(folder.private, draft := backup.with_suffix(".part"))
    flush(draft)
    draft.replace(backup)
    say(f"Upgrading the warehouse from format {stored} to {pending[-1]}. The old file is kept as {backup}")
    connection.begin()
    try:
        for version in pending:
            connection.execute(MIGRATIONS[version])
        connection.execute("UPDATE meta.warehouse SET format_version = ?", [pending[-1]])
    except duckdb.Error as error:
        connection.rollback()
        remedy = "The warehouse is as it was: report this, and use the earlier release meanwhile"
        raise UserError(folder.root, f"the upgrade from format {stored} failed ({error})", remedy) from None
    connection.commit()


def start_record(store: Writer) -> None:
    """Give a warehouse that has published figures, and has no record of them, those of its last publication.

    They come from the snapshot, since the private file may hold rows that nobody has seen.
    """
    has_figures = store.value("SELECT sum(rows) FROM meta.tables WHERE name IN ?", [list(HEADLINES)])
    if has_figures and not store.value("SELECT count(*) FROM meta.as_reported"):
        with last_published(store) as found:
            if found:
                keep_reported(store, "last_published")
