"""Giving a run's SQLite file its tables. Dagster loads all its migrations twice to do so; the index has them ready."""

import sqlite3
from contextlib import closing, suppress


def is_set_up(file: str, like: str) -> bool:
    """An empty `file` first gets the tables and the revision of the file `like`. False leaves it to Dagster."""
    with suppress(sqlite3.Error), closing(sqlite3.connect(file, isolation_level=None)) as connection:
        if _is_empty(connection):
            _copy_schema(like, connection)
        return bool(_revisions(connection))
    return False


def _is_empty(connection: sqlite3.Connection) -> bool:
    return not connection.execute("SELECT 1 FROM sqlite_master LIMIT 1").fetchall()


def _revisions(connection: sqlite3.Connection) -> list[tuple[str]]:
    return connection.execute("SELECT version_num FROM alembic_version").fetchall()


def _copy_schema(file: str, to: sqlite3.Connection) -> None:
    """All or nothing, so that another process which opens the run at the same time finds no half of it."""
    with closing(sqlite3.connect(file)) as source:
        statements = source.execute("SELECT sql FROM sqlite_master WHERE name NOT LIKE 'sqlite_%'").fetchall()
        revisions = _revisions(source)
    to.execute("PRAGMA journal_mode=WAL")
    to.execute("BEGIN IMMEDIATE")
    for (statement,) in statements:
        to.execute(statement)
    to.executemany("INSERT INTO alembic_version VALUES (?)", revisions)
    to.execute("COMMIT")
