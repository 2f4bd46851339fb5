"""Writing the private file: one transaction a table, with the bookkeeping that keeps one answer.

`meta.tables` holds the day through which each table is current. Rows that change move that day back for the
tables that read them, and a table built beyond its current day holds superseded rows until it is rebuilt.
"""

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import astuple, dataclass, fields, replace
from datetime import UTC, date, datetime, timedelta
from importlib.metadata import version
from typing import Any, cast

import duckdb
import polars as pl

from sov_pipeline.store import meta
from sov_pipeline.store.definitions import define_queries, define_tables
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import Reader
from sov_pipeline.store.record import keep_reported
from sov_pipeline.store.schema import Column, Query, Table, quoted

_SUPERSEDED = "built_through IS NOT NULL AND (current_through IS NULL OR current_through < built_through)"
_IN_BUFFERS = 0.6  # the share of DuckDB's memory that its limit governs; the rest is its allocator's and its threads'
_SAME_WITHIN = 1e-13  # relative: a difference this small is rounding, and rebuilds nothing


@dataclass(frozen=True)
class Progress:
    """The part of a table's row in `meta.tables` that builds change."""

    current_through: date | None
    built_through: date | None
    first_date: date | None
    last_date: date | None
    rows: int
    run_id: str | None


_PROGRESS = [field.name for field in fields(Progress)]


@dataclass(frozen=True)
class Batch:
    """Checked rows that replace a table's from `start` to `end`; from its beginning, if `start` is None.

    They are in the key's order, unless the table is raw: few of those rows are usually new, so they are sorted later.
    """

    table: Table
    rows: pl.DataFrame
    findings: pl.DataFrame
    start: date | None
    end: date
    code_version: str | None = None  # None if the rows were current, and weren't computed again
    deliveries: pl.DataFrame | None = None  # for a raw table, its rows of `meta.deliveries`


def now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


@contextmanager
def _all_or_nothing(connection: duckdb.DuckDBPyConnection) -> Iterator[None]:
    connection.begin()
    try:
        yield
        connection.commit()
    except BaseException:
        with suppress(duckdb.Error):  # a failed commit has rolled back already
            connection.rollback()
        raise


class Writer(Reader):
    def __init__(self, connection: duckdb.DuckDBPyConnection, folder: Folder) -> None:
        super().__init__(connection)
        self.folder = folder
        self._run = connection.execute
        self._progress: dict[str, Progress] = {}
        self._pending: dict[str, Progress] = {}  # what the open transaction makes of it
        self._one_at_a_time = threading.Lock()

    @contextmanager
    def _transaction(self, **frames: pl.DataFrame) -> Iterator[None]:
        with self._one_at_a_time:
            self._pending = dict(self._progress)
            with _all_or_nothing(self.connection):
                for name, frame in frames.items():
                    self.connection.register(name, frame.to_arrow(compat_level=pl.CompatLevel.newest()))
                yield
                for name in frames:
                    self.connection.unregister(name)
                for name, progress in self._pending.items():
                    if progress != self._progress[name]:
                        assignments = ", ".join(f"{column} = ?" for column in _PROGRESS)
                        self._run(f"UPDATE meta.tables SET {assignments} WHERE name = ?", [*astuple(progress), name])
            self._progress = self._pending

    def _note(self, name: str, **changes: Any) -> None:
        """Change a table's progress. It is stored once, as the transaction ends."""
        self._pending[name] = replace(self._pending[name], **changes)

    def declare(self, tables: Mapping[Table, str]) -> None:
        """Make the file hold just these tables. A table whose fingerprint changed is out of date."""
        with self._transaction():
            define_tables(self, tables)
        found = self._run(f"SELECT name, {', '.join(_PROGRESS)} FROM meta.tables").fetchall()
        self._progress = {name: Progress(*values) for name, *values in found}

    def describe(self, queries: Sequence[Query], switched_off: Mapping[str, str]) -> None:
        """Renew the views and macros."""
        with self._transaction():
            define_queries(self, queries, switched_off)

    def limit_memory(self, megabytes: int) -> None:
        """What doesn't fit spills beside the file."""
        self._run(f"SET memory_limit = '{_IN_BUFFERS * megabytes:.0f}MB'")

    def begin_run(self, run_id: str, settings: str, lineage: Sequence[tuple[str, str]]) -> None:
        with self._transaction():
            self._run("DELETE FROM meta.runs WHERE run_id = ?", [run_id])
            self._run("INSERT INTO meta.runs VALUES (?, ?, ?, ?)", [run_id, now(), version("sov_pipeline"), settings])
            self._run("DELETE FROM meta.lineage")
            self._run(
                "INSERT INTO meta.lineage SELECT unnest(?), unnest(?)", list(map(list, zip(*lineage, strict=True)))
            )

    def runs_older_than(self, days: int) -> list[str]:
        """The latest run is never one of them."""
        query = "FROM meta.runs WHERE started_at < least(?, (SELECT max(started_at) FROM meta.runs))"
        return [row["run_id"] for row in self.rows(query, [now() - timedelta(days=days)])]

    def progress(self, table: Table) -> Progress:
        """As of the last transaction. Any thread may ask, also while another writes."""
        return self._progress[table.name]

    def write(self, batch: Batch, dependents: Sequence[str], run_id: str) -> int:
        """Replace a span of a table and its findings, all or nothing. Returns the table's rows."""
        name, whole = batch.table.name, batch.table.raw or not batch.table.dated
        frames = {"new_rows": batch.rows} if batch.code_version else {}
        frames |= {"new_findings": batch.findings} if batch.code_version and len(batch.findings) else {}
        frames |= {"new_deliveries": batch.deliveries} if batch.deliveries is not None else {}
        with self._transaction(**frames):
            if batch.code_version:
                self._replace(batch, dependents, run_id)
                self._record_origin(batch, whole, run_id)
            own = self._pending[name]
            current, built = (
                batch.end if whole else max(day or batch.end, batch.end)
                for day in (own.current_through, own.built_through)
            )
            self._note(name, current_through=current, built_through=built, run_id=run_id)
            return own.rows

    def _replace(self, batch: Batch, dependents: Sequence[str], run_id: str) -> None:
        table = batch.table
        span = [batch.start or date.min, date.max if table.raw else batch.end]
        rewrite_from, changed_from = self._first_differences(batch, span)
        stored_to = self.progress(table).last_date or date.max
        if changed_from and table.raw and changed_from <= stored_to:
            self._keep_revisions(table, changed_from, run_id)
        if rewrite_from:
            where, limits = ("WHERE date BETWEEN ? AND ?", [rewrite_from, span[1]]) if table.dated else ("", [])
            if rewrite_from <= stored_to:
                self._run(f"DELETE FROM {table.name} {where}", limits)
            elif self._follows_stored(batch):  # all its rows are new, and a filter on Arrow's rows is slow to plan
                where, limits = "", []
            order = f"ORDER BY {', '.join(map(quoted, table.key_names))}" if table.raw else ""
            self._run(f"INSERT INTO {table.name} BY NAME FROM new_rows {where} {order}", limits)
        if changed_from:
            self._move_back(dependents, changed_from)
        self._run(
            """DELETE FROM meta.findings
            WHERE table_name = ? AND topic <> 'restated' AND (date IS NULL OR date BETWEEN ? AND ?)""",
            [table.name, *span],
        )
        if len(batch.findings):
            self._run("INSERT INTO meta.findings BY NAME FROM new_findings")
        if self._follows_stored(batch):  # then a large table needn't be scanned
            last = batch.rows["date"].max() or stored_to
            self._note(table.name, rows=self.progress(table).rows + len(batch.rows), last_date=last)
        elif rewrite_from:
            self._count(table)

    def _record_origin(self, batch: Batch, whole: bool, run_id: str) -> None:
        name, span = batch.table.name, [None, None] if whole else [batch.start, batch.end]
        if whole or (batch.start or date.min) <= (self.progress(batch.table).built_through or date.max):
            self._run(
                """DELETE FROM meta.builds WHERE table_name = $1
                AND ($2::DATE IS NULL OR first_date >= $2) AND ($3::DATE IS NULL OR last_date <= $3)""",
                [name, *span],
            )
        self._run("INSERT INTO meta.builds VALUES (?, ?, ?, ?, ?, ?)", [name, *span, run_id, batch.code_version, now()])
        if batch.deliveries is not None:
            self._run("DELETE FROM meta.deliveries WHERE raw_table = ?", [name])
            self._run("INSERT INTO meta.deliveries BY NAME FROM new_deliveries")

    def _first_differences(self, batch: Batch, span: list[date]) -> tuple[date | None, date | None]:
        """The first date on which new and stored rows differ, and the first on which more than `source` does."""
        table, stored_to = batch.table, self.progress(batch.table).last_date
        if table.dated and (stored_to is None or stored_to < span[0]):  # new days, with nothing to compare them to
            first = cast(date | None, batch.rows["date"].min())
            return first, first
        if table.dated:
            unlike = unlike_dates(table.names, f"(FROM {table.name} WHERE date BETWEEN ? AND ?)", "new_rows")
            since = self.value(f"SELECT min(date) FROM ({unlike})", span)
            if since is None or since > (stored_to or date.max):
                return since, since
            span = [since, span[1]]
        tests = {column.name: _differs(column) for column in table.values}
        first_key = quoted(table.key_names[0])
        changed = " OR ".join(
            [f"o.{first_key} IS NULL OR n.{first_key} IS NULL", *(t for c, t in tests.items() if c != "source")]
        )
        when = "coalesce(o.date, n.date)" if table.dated else "DATE '0001-01-01'"
        within = "WHERE date BETWEEN $1 AND $2" if table.dated else ""
        (found,) = self.rows(
            f"""SELECT min({when}) FILTER ({changed} OR {tests.get("source", "false")}) AS rewrite,
                min({when}) FILTER ({changed}) AS changed
            FROM (FROM {table.name} {within}) o FULL JOIN (FROM new_rows {within}) n ON {same_key(table)}""",
            span if table.dated else [],
        )
        return found["rewrite"], found["changed"]

    def _keep_revisions(self, table: Table, since: date, run_id: str) -> None:
        names = [f"o.{quoted(column.name)}" for column in table.key if column.type == "VARCHAR"]
        tenor = "o.tenor_years" if "tenor_years" in table.key_names else "NULL"
        when, moment = "o.date" if table.dated else "NULL", now()
        within = f"WHERE date >= DATE '{since}'" if table.dated else ""
        for column in (column for column in table.values if column.type == "DOUBLE"):
            value = quoted(column.name)
            self._run(
                f"""INSERT INTO raw.revisions
                SELECT ?, {when}, concat_ws(' ', {", ".join(names)}), {tenor}, ?,
                    o.{value}, n.{value}, o.source, n.source, ?, ?
                FROM (FROM {table.name} {within}) o LEFT JOIN (FROM new_rows {within}) n ON {same_key(table)}
                WHERE o.{value} IS NOT NULL AND {_differs(column)}""",
                [table.name, column.name, moment, run_id],
            )
        self._run(
            """INSERT INTO meta.findings BY NAME
            SELECT date, table_name, series AS subject, 'info' AS severity, 'restated' AS topic,
                concat(column_name, ' ', old_value, ' was ', coalesce('restated as ' || new_value, 'withdrawn'))
                    AS message
            FROM raw.revisions WHERE table_name = ? AND revised_at = ?""",
            [table.name, moment],
        )

    def _move_back(self, names: Sequence[str], changed_from: date) -> None:
        before = changed_from - timedelta(days=1) if changed_from > date.min else None
        for name in names:
            if (through := self._pending[name].current_through) and through >= changed_from:
                self._note(name, current_through=before)

    def _follows_stored(self, batch: Batch) -> bool:
        stored_to = self.progress(batch.table).last_date
        return bool(stored_to and batch.start and stored_to < batch.start)

    def _count(self, table: Table) -> None:
        dates = "min(date), max(date)" if table.dated else "NULL, NULL"
        rows, first, last = self._run(f"SELECT count(*), {dates} FROM {table.name}").fetchall()[0]
        self._note(table.name, rows=rows, first_date=first, last_date=last)

    def end_history(self, tables: Sequence[Table], end: date) -> None:
        """Drop what lies beyond a history that has become shorter."""
        with self._transaction():
            for table in tables:
                if table.raw or (self.progress(table).built_through or end) <= end:
                    continue
                if not table.dated:
                    self._move_back([table.name], date.min)
                    continue
                self._run(f"DELETE FROM {table.name} WHERE date > ?", [end])
                self._run("DELETE FROM meta.findings WHERE table_name = ? AND date > ?", [table.name, end])
                self._run("DELETE FROM meta.builds WHERE table_name = ? AND first_date > ?", [table.name, end])
                self._note(table.name, built_through=end)
                self._move_back([table.name], end + timedelta(days=1))
                self._count(table)

    def superseded(self) -> list[str]:
        """The tables that hold rows built from inputs or settings that have since changed."""
        return [row["name"] for row in self.rows(f"SELECT name FROM meta.tables WHERE {_SUPERSEDED} ORDER BY name")]

    def publish(self, about: Mapping[str, object], first_published: Sequence[str], restated: pl.DataFrame) -> int:
        """Close the file, publish it, and return its number. `first_published` query the figures to keep on record."""
        snapshots = self.folder.snapshots()
        number = 1 + max(self.about()["snapshot"], int(snapshots[-1].name) if snapshots else 0)
        self.folder.draft(number).mkdir(parents=True)
        facts = {**about, "snapshot": number, "published_at": now(), "package_version": version("sov_pipeline")}
        with self._transaction(restated=restated):
            self._run(
                "INSERT INTO meta.restatements BY NAME SELECT *, ? AS snapshot, ? AS published_at FROM restated",
                [number, facts["published_at"]],
            )
            self._run(f"UPDATE meta.warehouse SET {', '.join(f'{name} = ?' for name in facts)}", list(facts.values()))
            keep_reported(self)
            since = self._first_unpublished(first_published) if first_published else None
            for query in first_published if since else ():
                self._run(
                    f"""INSERT INTO meta.as_published BY NAME
                    SELECT n.*, $2 AS snapshot, $3 AS published_at FROM (FROM ({query}) WHERE date >= $1) n
                    ANTI JOIN (FROM meta.as_published WHERE date >= $1) o ON {same_key(meta.AS_PUBLISHED)}
                    ORDER BY n.date""",
                    [since, number, facts["published_at"]],
                )
        self._run("CHECKPOINT")
        self.connection.close()
        self.folder.publish(number)
        return number

    def _first_unpublished(self, queries: Sequence[str]) -> date | None:
        """A date before which no figure is missing from `meta.as_published`; None if none is missing at all."""
        figures = " UNION ALL BY NAME ".join(f"FROM ({query})" for query in queries)
        unlike = unlike_dates(meta.AS_PUBLISHED.key_names, meta.AS_PUBLISHED.name, f"({figures})")
        return cast(date | None, self.value(f"SELECT min(date) FROM ({unlike})"))


def _differs(column: Column) -> str:
    old, new = f"o.{quoted(column.name)}", f"n.{quoted(column.name)}"
    distinct = f"{old} IS DISTINCT FROM {new}"
    close = f"coalesce(abs({old} - {new}) > {_SAME_WITHIN} * abs({old}), {distinct})"
    return close if column.type == "DOUBLE" else distinct


def unlike_dates(columns: Sequence[str], old: str, new: str) -> str:
    """A query for the dates on which two tables' rows differ at all. Neither may repeat a row.

    Equal rows' 64-bit hashes cancel, which is several times as quick as a join. The outer hash mixes the columns' bits.
    """
    hashed = f"SELECT date, hash(hash({', '.join(map(quoted, columns))})) AS digest FROM"
    return f"SELECT date FROM ({hashed} {old} UNION ALL {hashed} {new}) GROUP BY date HAVING bit_xor(digest) <> 0"


def same_key(table: Table) -> str:
    """The condition that joins old rows, `o`, to new ones, `n`."""
    return " AND ".join(
        f"o.{quoted(c.name)} {'IS NOT DISTINCT FROM' if c.nullable else '='} n.{quoted(c.name)}" for c in table.key
    )
