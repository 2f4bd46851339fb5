"""A published table by its name, with the rows that a caller asks for."""

from collections.abc import Mapping
from datetime import date, datetime
from typing import TYPE_CHECKING, Any

from sov_pipeline.common.errors import UserError, suggest
from sov_pipeline.store.published import Reader
from sov_pipeline.store.schema import quoted

if TYPE_CHECKING:
    import polars as pl

Day = date | str


def as_day(value: Day, what: str) -> date:
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    try:
        return date.fromisoformat(value)
    except (TypeError, ValueError):
        raise UserError(what, f"{value!r} is not a date", 'Write it as "2011-09-01"') from None


def read_table(
    warehouse: Reader, name: str, start: Day | None, end: Day | None, equal: Mapping[str, Any]
) -> "pl.DataFrame":
    columns = warehouse.rows(
        "SELECT column_name FROM duckdb_columns() WHERE schema_name || '.' || table_name = ? AND NOT internal", [name]
    )
    if not (names := [column["column_name"] for column in columns]):
        raise _no_such_table(warehouse, name)
    tests: list[tuple[str, str, Any]] = [
        ("date", test, as_day(day, what))
        for what, test, day in (("start", ">= ?", start), ("end", "<= ?", end))
        if day is not None
    ]
    if tests and "date" not in names:
        raise UserError(name, "it has no dates, since it is of the whole sample", "Leave out `start` and `end`")
    for column, value in equal.items():
        if column not in names:
            raise UserError(name, f"it has no column '{column}'", suggest(column, names))
        several = isinstance(value, list | tuple | set)
        tests.append((column, "IN ?", list(value)) if several else (column, "IS NOT DISTINCT FROM ?", value))
    source = ".".join(map(quoted, name.split(".")))
    where = " AND ".join(f"{quoted(column)} {test}" for column, test, _ in tests) or "true"
    return warehouse.user_frame(f"FROM {source} WHERE {where}", [value for _, _, value in tests])


def _no_such_table(warehouse: Reader, name: str) -> UserError:
    if reason := warehouse.value("SELECT reason FROM meta.switched_off WHERE name = ?", [name]):
        return UserError(name, "the table is switched off", f"It {reason}")
    if warehouse.value("FROM duckdb_functions() WHERE schema_name || '.' || function_name = ?", [name]):
        return UserError(name, "this is a macro, which takes arguments", f'Use .sql("FROM {name}(...)")')
    known = warehouse.rows("SELECT table_schema || '.' || table_name AS name FROM information_schema.tables")
    return UserError(name, "there is no such table", suggest(name, [row["name"] for row in known]))
