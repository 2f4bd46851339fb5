"""How the private file's rows differ from those that were last published."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import duckdb

from sov_pipeline.store.published import Reader
from sov_pipeline.store.rows import ROUNDING
from sov_pipeline.store.schema import Table, literal, quoted
from sov_pipeline.store.writer import Writer, same_key, unlike_dates


@dataclass(frozen=True)
class Restated:
    """The published figures of one column that have changed or gone, and the one that moved most."""

    column_name: str
    figures: int
    first_date: date
    last_date: date
    example: str
    old_value: float
    new_value: float | None


class LastPublished:
    def __init__(self, store: Reader) -> None:
        self._store = store
        self.about = store.rows("FROM last_published.meta.warehouse")[0]
        self.tables = {row["name"]: row for row in store.rows("FROM last_published.meta.tables")}
        rebuilt = store.rows(
            """SELECT table_name, list((coalesce(first_date, ?), coalesce(last_date, ?))) AS spans
            FROM meta.builds WHERE built_at > ? GROUP BY 1""",
            [date.min, date.max, self.about["published_at"]],
        )
        self._rebuilt: dict[str, list[tuple[date, date]]] = {row["table_name"]: row["spans"] for row in rebuilt}
        self._columns = {
            (row["name"], row["column_name"])
            for row in store.rows("""SELECT schema_name || '.' || table_name AS name, column_name
                FROM duckdb_columns() WHERE database_name = 'last_published'""")
        }

    def _has(self, table: Table, *columns: str) -> bool:
        return all((table.name, name) in self._columns for name in (*table.key_names, *columns))

    def restated(self, table: Table) -> list[Restated]:
        """For a dated table. Only the dates that have been built again since the publication are compared."""
        since = min((first for first, _ in self._rebuilt.get(table.name, ())), default=None)
        published_to = self.tables.get(table.name, {}).get("last_date")
        columns = [c.name for c in table.values if c.type == "DOUBLE" and self._has(table, c.name)]
        if not (since and published_to and columns) or since > published_to:
            return []
        labels = ", ".join(f"o.{quoted(name)}" for name in table.key_names)
        summaries = []
        for name in columns:
            old, new = f"o.{quoted(name)}", f"n.{quoted(name)}"
            moved = f"FILTER (coalesce(abs({new} - {old}) > {ROUNDING} * greatest(abs({old}), 1), {old} IS NOT NULL))"
            largest = f"arg_max((concat_ws(' ', {labels}), {old}, {new}), coalesce(abs({new} - {old}), 0)) {moved}"
            summaries.append(f"(count(*) {moved}, min(o.date) {moved}, max(o.date) {moved}, {largest})")
        found = self._store.connection.execute(
            f"""SELECT {", ".join(summaries)} FROM (FROM last_published.{table.name} WHERE date >= $1) o
            LEFT JOIN (FROM {table.name} WHERE date >= $1) n ON {same_key(table)}""",
            [since],
        ).fetchall()[0]
        return [
            Restated(name, figures, first, last, *largest)
            for name, (figures, first, last, largest) in zip(columns, found, strict=True)
            if figures
        ]

    def renewed(self, table: Table, end: date) -> list[tuple[date, date]]:
        """The spans of dates for which a table has been built or cut back since. It is now current through `end`.

        A raw table is loaded whole in each run, so only the dates on which it changed count. One with no dates counts
        as of its last day.
        """
        through = self.tables.get(table.name, {}).get("current_through")
        if through is None:
            return [(date.min, end)]
        through = self.about["history_end"] if table.raw else through
        if not table.dated:
            return [(min(through, end), max(through, end))] if table.name in self._rebuilt or through != end else []
        spans = [(min(through, end) + timedelta(days=1), max(through, end))] if through != end else []
        if table.raw and table.name in self._rebuilt:
            return [*spans, *filter(None, [self.changed_dates(table, end)])]
        return spans + self._rebuilt.get(table.name, [])

    def changed_dates(self, table: Table, until: date) -> tuple[date, date] | None:
        """The first and last date, up to `until`, on which a raw table's rows were added, changed or withdrawn."""
        if not self._has(table):
            return None
        names = [name for name in table.names if name != "source" and self._has(table, name)]
        columns = "*" if table.dated else "*, $1::DATE AS date"
        old, new = (f"(SELECT {columns} FROM {database}{table.name})" for database in ("last_published.", ""))
        (found,) = self._store.rows(
            f"SELECT min(date) AS first, max(date) AS last FROM ({unlike_dates(names, old, new)}) WHERE date <= $1",
            [until],
        )
        return (found["first"], found["last"]) if found["first"] else None

    def deliveries(self, table: Table) -> list[dict[str, Any]]:
        """The rows of `meta.deliveries` as it was; none in a format that lacks it."""
        known = ("meta.deliveries", "sha256") in self._columns
        return (
            self._store.rows("FROM last_published.meta.deliveries WHERE raw_table = ?", [table.name]) if known else []
        )

    def code_versions(self) -> set[str]:
        known = ("meta.builds", "code_version") in self._columns
        query = "SELECT DISTINCT code_version FROM last_published.meta.builds"
        return {row["code_version"] for row in self._store.rows(query)} if known else set()


@contextmanager
def last_published(store: Writer) -> Iterator[LastPublished | None]:
    """None if nothing is published, or if the file is damaged: there is then nothing that readers could have seen."""
    with TemporaryDirectory(dir=store.folder.private.parent) as scratch:
        try:
            _attach(store, store.folder.current.resolve(strict=True), Path(scratch))
            found = LastPublished(store)
        except (duckdb.Error, FileNotFoundError, IndexError):
            found = None
        try:
            yield found
        finally:
            store.connection.execute("DETACH DATABASE IF EXISTS last_published")


def _attach(store: Writer, snapshot: Path, scratch: Path) -> None:
    def attach(path: Path) -> None:
        store.connection.execute(f"ATTACH {literal(str(path))} AS last_published (READ_ONLY)")

    try:
        attach(snapshot)
    except duckdb.Error:  # someone has it open for writing
        attach(shutil.copyfile(snapshot, scratch / snapshot.name))
