"""How two published warehouses differ: in their settings, and in their figures."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any

import polars as pl
import polars.selectors as cs

from sov_pipeline.assets.subjects import SUBJECTS
from sov_pipeline.common.errors import listing
from sov_pipeline.engine.declared import declared
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import Reader, open_published
from sov_pipeline.store.rows import ROUNDING
from sov_pipeline.store.schema import quoted

_FIRST, _SECOND = " (first)", " (second)"


@dataclass(frozen=True)
class Setting:
    """A value is None where the settings don't give one."""

    setting: str
    first: Any
    second: Any


@dataclass(frozen=True)
class Figures:
    """A column's values that differ in rows that both have. `example` is the largest change on `last_date`."""

    table: str
    column: str
    figures: int
    first_date: date | None
    last_date: date | None
    example: str
    first: Any
    second: Any


@dataclass(frozen=True)
class Rows:
    """A table's rows that only one has. `of` names the countries, schemes or the like that the other's table lacks."""

    table: str
    only_in: str
    rows: int
    first_date: date | None
    last_date: date | None
    of: str


@dataclass(frozen=True)
class Comparison:
    settings: list[Setting]
    figures: list[Figures]
    rows: list[Rows]
    same_tables: int
    simulated: bool  # either of them


def compare(first: Folder, second: Folder) -> Comparison:
    """Numbers count as equal to nine figures. Which file delivered a value is of no account."""
    keys = {recipe.name: recipe.table.key_names for recipe in declared(SUBJECTS).recipes}
    figures: list[Figures] = []
    rows: list[Rows] = []
    with open_published(first) as one, open_published(second) as other:
        about = one.about(), other.about()
        names = {row["name"] for each in (one, other) for row in each.rows("SELECT name FROM meta.tables")}
        for name in [*filter(names.__contains__, keys), *sorted(names - keys.keys())]:
            table = _Table(name, one, other)
            key = keys.get(name, table.columns)  # a plugin's key isn't known here, so its rows compare whole
            old, new = table.read([column for column in key if column in table.columns])
            figures += _figures(table, old, new)
            rows += (*_only_in("first", name, old, new), *_only_in("second", name, new, old))
    was, now = (dict(_flat("", json.loads(each["settings"] or "{}"))) for each in about)
    was["release"], now["release"] = (each.get("package_version") for each in about)
    settings = [Setting(path, was.get(path), now.get(path)) for path in was | now if was.get(path) != now.get(path)]
    differing = {each.table for each in figures} | {each.table for each in rows}
    return Comparison(settings, figures, rows, len(names - differing), any(each["simulated"] for each in about))


def _flat(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Each setting by its dotted name. An entry of a list of tables goes by its name or kind, and its number there."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flat(f"{path}.{key}" if path else key, item)
    elif isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        seen = Counter[str]()
        for item in value:
            seen[label := item.get("name") or item.get("kind") or ""] += 1
            number = "" if label and seen[label] == 1 else seen[label]
            yield from _flat(f"{path}[{f'{label} {number}'.strip()}]", item)
    else:
        yield path, value


class _Table:
    """A table in both warehouses. It may be large, so it is read a few columns at a time."""

    def __init__(self, name: str, *sides: Reader) -> None:
        self.name, self._source = name, ".".join(map(quoted, name.split(".")))
        self._sides = [side if side.has(name) else None for side in sides]
        first, *others = (side.frame(f"FROM {self._source} LIMIT 0") for side in self._sides if side)
        first = first.drop("source", strict=False) if name.startswith("raw.") else first
        # Releases may differ in their columns.
        shared = (each for each, kind in first.schema.items() if all(own.schema.get(each) == kind for own in others))
        self._no_rows = first.select(shared)
        self.columns = self._no_rows.columns

    def read(self, columns: list[str]) -> Iterator[pl.DataFrame]:
        """Each side's rows, always in the same order. A missing table has none."""
        query = f"SELECT {', '.join(map(quoted, columns))} FROM {self._source}"
        return (side.frame(query) if side else self._no_rows.select(columns) for side in self._sides)


def _figures(table: _Table, old: pl.DataFrame, new: pl.DataFrame) -> Iterator[Figures]:
    """`old` and `new` are the two sides' keys."""
    key = old.columns
    both = old.with_row_index(_FIRST).join(new.with_row_index(_SECOND), on=key, nulls_equal=True)
    for column in (name for name in table.columns if name not in key):
        first, second = (rows[column] for rows in table.read([column]))
        values = both.with_columns(first.gather(both[_FIRST]), second.gather(both[_SECOND]).alias(column + _SECOND))
        was, now = pl.col(column), pl.col(column + _SECOND)
        change = (now - was).abs() if first.dtype.is_numeric() else pl.lit(None, pl.Float64)
        differs = was.ne_missing(now)
        if first.dtype.is_float():
            differs &= (change > ROUNDING * was.abs().clip(1)).fill_null(True)
        moved = values.filter(differs).select(*key, was, now, change.alias(_SECOND))
        if len(moved):
            first_date, last_date = _span(moved)
            latest = moved.filter(date=last_date) if last_date else moved
            row = latest.sort(_SECOND, *key, descending=[True] + [False] * len(key), nulls_last=True).row(0, named=True)
            example = " ".join(_label(row[name]) for name in key if name != "date")
            yield Figures(
                table.name, column, len(moved), first_date, last_date, example, row[column], row[column + _SECOND]
            )


def _only_in(side: str, table: str, own: pl.DataFrame, other: pl.DataFrame) -> Iterator[Rows]:
    """`own` and `other` are the two sides' keys."""
    alone = own.join(other, on=own.columns, how="anti", nulls_equal=True)
    if len(alone):
        texts = alone.select(cs.string())
        unknown = (set(column.drop_nulls().unique()) - set(other[column.name].unique()) for column in texts)
        labels = [text for of_column in unknown for text in sorted(of_column)]
        yield Rows(table, side, len(alone), *_span(alone), listing(labels, most=3) if len(other) else "the whole table")


def _span(rows: pl.DataFrame) -> tuple[date | None, date | None]:
    if "date" not in rows.columns:
        return None, None
    first, last = rows.select(first=pl.min("date"), last=pl.max("date")).row(0)
    return first, last


def _label(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
