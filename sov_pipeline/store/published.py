"""Reading the published warehouse."""

import shutil
import tempfile
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import duckdb

from sov_pipeline.common.errors import UserError
from sov_pipeline.store.folder import FILE_NAME, Folder
from sov_pipeline.store.meta import FORMAT_VERSION
from sov_pipeline.store.schema import Table, quoted

if TYPE_CHECKING:
    import polars as pl

OFFLINE: dict[str, Any] = {"autoinstall_known_extensions": False}
QUERY_ERROR = duckdb.Error
_MOST_REMEMBERED = 12
_Result = TypeVar("_Result")
_IN_FORMAT_1 = {"calendar": "weekdays", "spread_source": "cds", "spread_reference": None}
_TABLES_BEFORE_FORMAT_3 = """(
    SELECT tables.*, CASE
        WHEN name = 'sbbs.tail_fits' THEN 'year'
        WHEN name = 'sbbs.simulated_yields' OR comment LIKE 'The month%' THEN 'month'
        WHEN name IN ('raw.cds', 'raw.yields') OR comment LIKE 'The weekday%' THEN 'step' END AS every
    FROM meta.tables tables
    LEFT JOIN duckdb_columns() ON name = schema_name || '.' || table_name AND column_name = 'date'
)"""


class NewerFormat(UserError):
    """A later release wrote the warehouse. Nothing in its folder may be touched."""


class Reader:
    """Queries on an open warehouse file."""

    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self.connection = connection
        self._new_cursor = threading.Lock()
        self._remembered: dict[Hashable, object] = {}

    def remembered(self, key: Hashable, compute: Callable[[], _Result]) -> _Result:
        """What this thread last computed under a key, if it is among the latest few. For a published file."""
        key = threading.get_ident(), key
        self._remembered[key] = result = self._remembered.pop(key) if key in self._remembered else compute()
        if len(self._remembered) > _MOST_REMEMBERED:
            self._remembered.pop(next(iter(self._remembered.copy())), None)
        return cast(_Result, result)

    def rows(self, sql: str, parameters: Sequence[Any] = ()) -> list[dict[str, Any]]:
        result = self.connection.execute(sql, parameters)
        names = [column[0] for column in result.description]
        return [dict(zip(names, row, strict=True)) for row in result.fetchall()]

    def value(self, sql: str, parameters: Sequence[Any] | Mapping[str, Any] = ()) -> Any:
        rows = self.connection.execute(sql, parameters).fetchall()
        return rows[0][0] if rows else None

    def about(self) -> dict[str, Any]:
        """The row of `meta.warehouse`. Until its next run, a file may be of a format with fewer columns."""
        return _IN_FORMAT_1 | self.rows("FROM meta.warehouse")[0]

    def require_known_format(self, folder: Folder) -> None:
        if (stored := self.about()["format_version"]) > FORMAT_VERSION:
            cause = f"the warehouse has format {stored}, and this release knows {FORMAT_VERSION}"
            raise NewerFormat(folder.root, cause, "Upgrade sov_pipeline, or give another --warehouse")

    def tables_sql(self) -> str:
        """`meta.tables`, with the columns that an older format lacks."""
        return "meta.tables" if self.about()["format_version"] >= 3 else _TABLES_BEFORE_FORMAT_3

    def lineage_sql(self) -> str:
        """`meta.lineage`; in format 1, no rows."""
        known = self.about()["format_version"] >= 2
        return "meta.lineage" if known else "(SELECT '' AS table_name, '' AS raw_table WHERE false)"

    def has(self, name: str) -> bool:
        return bool(self.value("SELECT count(*) FROM meta.tables WHERE name = ?", [name]))

    def reaches(self, name: str, day: date) -> bool:
        """Whether a table has been built through a day."""
        return bool(self.value("SELECT current_through >= ? FROM meta.tables WHERE name = ?", [day, name]))

    def built_through(self) -> dict[str, date]:
        """The day through which each table that has been built is current."""
        rows = self.rows("SELECT name, current_through FROM meta.tables WHERE current_through IS NOT NULL")
        return {row["name"]: row["current_through"] for row in rows}

    def read(
        self,
        table: Table,
        since: date | None = None,
        until: date | None = None,
        equal: Mapping[str, object] | None = None,
        select: str = "*",
    ) -> "pl.DataFrame":
        """A table's rows between two dates, and with these values in some columns, in the order they were written.

        A list of values means any of them. `select` is SQL.
        """
        tests = {
            f"{quoted(name)} {'IN' if isinstance(value, list) else '='} ?": value
            for name, value in (equal or {}).items()
        }
        tests |= {"date >= ?": since or date.min, "date <= ?": until or date.max} if table.dated else {}
        with self.apart() as own:
            where = " AND ".join(tests) or "true"
            return own.frame(f"SELECT {select} FROM {table.name} WHERE {where}", list(tests.values()))

    @contextmanager
    def apart(self) -> Iterator["Reader"]:
        """A reader of the same file for one thread, which may query it while another thread does, or writes."""
        with self._new_cursor:
            own = self.connection.cursor()
        with own:
            yield Reader(own)

    def frame(self, sql: str, parameters: Sequence[Any] = ()) -> "pl.DataFrame":
        import polars as pl  # not at the top: `sov sql` must start quickly

        found = self.connection.sql(sql, params=parameters).to_arrow_table()
        return pl.DataFrame(found.to_reader()).rechunk()  # a table, unlike a stream, would wake Polars' threads

    def user_query(self, sql: str) -> tuple[list[str], list[tuple[Any, ...]]]:
        """Run a query from the command line, which may read nothing but the warehouse. Returns its names and rows."""
        with self._only_reading(sql):
            self.connection.execute("SET enable_external_access = false")
            result = self.connection.execute(sql)
            return [column[0] for column in result.description], result.fetchall()

    def user_frame(self, sql: str, parameters: Sequence[Any] | Mapping[str, Any]) -> "pl.DataFrame":
        """Run a query from a user's program, which may also read their own files."""
        import polars as pl

        with self._only_reading(sql), self.connection.cursor() as own:  # a notebook may have threads
            return pl.DataFrame(own.sql(sql, params=parameters).to_arrow_table())

    @contextmanager
    def _only_reading(self, sql: str) -> Iterator[None]:
        try:
            with self.connection.cursor() as own:
                kinds = [statement.type for statement in own.extract_statements(sql)]
                if kinds == [duckdb.StatementType.MULTI]:  # a PIVOT; if it parses as a subquery, it only reads
                    own.extract_statements(f"FROM ({sql.strip().rstrip(';')}\n)")
                elif set(kinds) != {duckdb.StatementType.SELECT}:
                    cause = "only a query that reads can be run"
                    raise UserError("the query", cause, "The warehouse changes through `sov run`")
            yield
        except duckdb.Error as error:
            cause = str(error).split("\n\nLINE")[0].replace("\n", " ").rstrip(".?!")
            raise UserError("the query", cause, "Mend the query; `sov status` lists the tables") from None


@contextmanager
def open_published(folder: Folder) -> Iterator[Reader]:
    if not folder.published.exists():
        failure = folder.last_failure()
        cause = "nothing has been published here" + (
            f". The last run failed: {failure['message'].rstrip('.')}" if failure else ""
        )
        raise UserError(folder.root, cause, "Build it with `sov run` or `sov demo`, or give --warehouse DIR")
    path = folder.current
    with ExitStack() as stack:
        try:
            try:
                connection = duckdb.connect(path, read_only=True)
            except (duckdb.IOException, duckdb.ConnectionException):  # someone has it open for writing
                copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / FILE_NAME
                connection = duckdb.connect(shutil.copyfile(path, copy), read_only=True)
        except (duckdb.Error, OSError) as error:
            raise UserError(path, f"the warehouse can't be opened ({error})", "`sov run` publishes it anew") from None
        reader = Reader(stack.enter_context(connection))
        for name, value in OFFLINE.items():  # not in `connect`, or a notebook couldn't open the file a second time
            connection.execute(f"SET {name} = {value}")
        reader.require_known_format(folder)
        yield reader


def is_keyword(word: str) -> bool:
    """Whether SQL would need quotes around it, as the name of a schema."""
    with duckdb.connect(config=OFFLINE) as connection:
        query = "FROM duckdb_keywords() WHERE keyword_name = ? AND keyword_category IN ('reserved', 'type_function')"
        return bool(connection.execute(query, [word]).fetchall())


def refuse_newer_format(folder: Folder) -> None:
    """For a command to call before it writes anything into the folder."""
    published_tables(folder)


def published_tables(folder: Folder) -> dict[str, dict[str, Any]]:
    """The published rows of `meta.tables`, by name. A newer format is refused."""
    return {row["name"]: row for row in _published_rows(folder, "meta.tables")}


def published_about(folder: Folder) -> dict[str, Any]:
    """The published row of `meta.warehouse`, or no keys."""
    return next(iter(_published_rows(folder, "meta.warehouse")), {})


def _published_rows(folder: Folder, table: str) -> list[dict[str, Any]]:
    try:
        with open_published(folder) as warehouse:
            return warehouse.rows(f"FROM {table}")
    except NewerFormat:
        raise
    except (UserError, duckdb.Error):  # nothing is published, or it is damaged: a run mends both
        return []
