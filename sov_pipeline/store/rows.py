"""Checking rows against their table's declaration."""

import math
from functools import cache
from typing import cast

import numpy as np
import polars as pl

from sov_pipeline.store.schema import Column, Table

ROUNDING = 1e-9
_TYPES: dict[str, pl.DataType] = {
    "DATE": pl.Date(),
    "VARCHAR": pl.String(),
    "DOUBLE": pl.Float64(),
    "INTEGER": pl.Int32(),
    "BOOLEAN": pl.Boolean(),
    "TIMESTAMP": pl.Datetime("us"),
}


def empty(table: Table) -> pl.DataFrame:
    return _no_rows(tuple((column.name, column.type) for column in table.columns)).clone()


@cache
def _no_rows(columns: tuple[tuple[str, str], ...]) -> pl.DataFrame:
    return pl.DataFrame(schema={name: _TYPES[kind] for name, kind in columns})


def conform(table: Table, *parts: pl.DataFrame) -> pl.DataFrame:
    """The parts' rows in the declared order and types, with NaN as null. A cast that could lose any is a TypeError."""
    rows = pl.concat([_typed(table, part) for part in parts] or [empty(table)])
    with_nan = [values.name for values in rows.get_columns() if values.dtype == pl.Float64 and math.isnan(values.sum())]
    return rows.with_columns(pl.col(with_nan).fill_nan(None)) if with_nan else rows


def _typed(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    given = {values.name: values for values in rows.get_columns()}
    if given.keys() != set(table.names):
        raise TypeError(f"{table.name} declares {sorted(table.names)}, but was given {sorted(given)}")
    for column in table.columns:
        if (found := given[column.name].dtype) != (declared := _TYPES[column.type]):
            widened = found.is_integer() and column.type in ("INTEGER", "DOUBLE")
            if found != pl.Null and not widened:
                raise TypeError(f"{table.name}.{column.name} is {column.type}, but was given {found}")
            given[column.name] = given[column.name].cast(declared)
    return pl.DataFrame([given[name] for name in table.names])


def repeated_keys(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    keys = pl.DataFrame([rows[name] for name in table.key_names])
    if np.diff(np.sort(keys.hash_rows().to_numpy())).all():  # much quicker, and equal keys have equal hashes
        return rows.clear()
    return rows.filter(keys.is_duplicated())


def out_of_range(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    """The key, column and value of each cell that is missing, infinite, out of bounds or not a known choice."""
    faults = [
        rows.filter(_faulty(column)).select(
            *table.key_names, column=pl.lit(column.name), value=pl.col(column.name).cast(pl.String)
        )
        for column in table.columns
        if not _plainly_sound(column, rows[column.name])
    ]
    return pl.concat(faults) if faults else rows.clear()


def _plainly_sound(column: Column, values: pl.Series) -> bool:
    """Whether a column's extremes show it to be sound, which is much quicker than testing each cell."""
    if values.has_nulls() and not column.nullable:
        return False
    if column.choices:
        return set(values.unique().to_list()) <= {*column.choices, None}
    if not values.dtype.is_numeric() or values.null_count() == len(values):
        return True
    least, most = cast(float, values.min()), cast(float, values.nan_max())
    within = (column.low is None or column.low <= least) and (column.high is None or most <= column.high)
    return within and math.isfinite(least) and math.isfinite(most)


def _faulty(column: Column) -> pl.Expr:
    value = pl.col(column.name)
    tests = [value.is_null() & (not column.nullable)]
    if column.type == "DOUBLE":
        tests.append(value.is_infinite())
    if column.low is not None:
        tests.append(value < column.low - ROUNDING)
    if column.high is not None:
        tests.append(value > column.high + ROUNDING)
    if column.choices:
        tests.append(~value.is_in(column.choices))
    return pl.any_horizontal(tests).fill_null(False)
