"""How two published warehouses differ: in their settings, and in their figures."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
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

_SECOND = " (second)"
_SIDES = ("first", "second")
_ROWS_AT_ONCE = 300_000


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
        for side in (one, other):
            side.connection.execute("SET memory_limit = '200MB'")  # or DuckDB keeps every block that it has read
        about = one.about(), other.about()
        names = {row["name"] for each in (one, other) for row in each.rows("SELECT name FROM meta.tables")}
        for name in [*filter(names.__contains__, keys), *sorted(names - keys.keys())]:
            table = _Table(name, one, other)
            key = keys.get(name, table.columns)  # a plugin's key isn't known here, so its rows compare whole
            of_columns, of_sides = _differences(table, [column for column in key if column in table.columns])
            figures, rows = figures + of_columns, rows + of_sides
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
    """A table in both warehouses. It may be large, so only the dates on which it differs are read, a few at a time."""

    def __init__(self, name: str, *sides: Reader) -> None:
        self.name, self._source = name, ".".join(map(quoted, name.split(".")))
        self._sides = [side if side.has(name) else None for side in sides]
        first, *others = (side.frame(f"FROM {self._source} LIMIT 0") for side in self._sides if side)
        first = first.drop("source", strict=False) if name.startswith("raw.") else first
        # Releases may differ in their columns.
        shared = (each for each, kind in first.schema.items() if all(own.schema.get(each) == kind for own in others))
        self._no_rows = first.select(shared)
        self.columns = self._no_rows.columns
        self._listed = ", ".join(map(quoted, self.columns))

    def pieces(self, key: list[str]) -> Iterator[list[pl.DataFrame]]:
        """Each side's rows on some dates, earliest first. A missing table has none."""
        is_dated = "date" in key and self._no_rows.schema["date"] == pl.Date
        day = f"coalesce({'date' if is_dated else 'NULL'}, DATE '{date.min}')"
        sums = f"SELECT {day} AS day, count(*) AS rows, sum(hash(hash({self._listed})))::VARCHAR AS digest"
        days = pl.concat(side.frame(f"{sums} FROM {self._source} GROUP BY 1") for side in self._sides if side)
        days = days.with_columns(differs=days.is_unique()).group_by("day").agg(pl.max("rows", "differs")).sort("day")
        # Dates that are the same count towards a piece's size, as those between two that differ are read too.
        unlike = days.with_columns(piece=pl.col("rows").cum_sum() // _ROWS_AT_ONCE).filter("differs")
        for own in unlike.partition_by("piece"):
            first, last = own["day"][0], own["day"][-1]
            where = f"{day} BETWEEN '{first}' AND '{last}'"
            query = f"SELECT {self._listed} FROM {self._source} WHERE {where}"
            yield [side.frame(query) if side else self._no_rows for side in self._sides]

    def lacks(self, place: int, texts: dict[str, set[str]]) -> str:
        """Words for those of some columns' texts that are nowhere in one side's table."""
        side = self._sides[place]
        if not (side and side.value(f"SELECT count(*) FROM {self._source}")):
            return "the whole table"
        known = {name: side.frame(f"SELECT DISTINCT {quoted(name)} FROM {self._source}")[name] for name in texts}
        return listing([text for name, own in texts.items() for text in sorted(own - set(known[name]))], most=3)


def _differences(table: _Table, key: list[str]) -> tuple[list[Figures], list[Rows]]:
    figures, rows = dict[str, Figures](), dict[int, Rows]()
    texts = [defaultdict[str, set[str]](set) for _ in _SIDES]  # in the keys of the rows that a side alone has
    for sides in table.pieces(key):
        for found in _figures(table.name, key, *sides):
            so_far = figures.get(found.column, replace(found, figures=0))
            figures[found.column] = replace(found, figures=so_far.figures + found.figures, first_date=so_far.first_date)
        for place, side in enumerate(_SIDES):
            alone = sides[place].select(key).join(sides[1 - place], on=key, how="anti", nulls_equal=True)
            if len(alone):
                first_date, last_date = _span(alone)
                before = rows.get(place, Rows(table.name, side, 0, first_date, None, ""))
                rows[place] = replace(before, rows=before.rows + len(alone), last_date=last_date)
                for column in alone.select(cs.string()):
                    texts[place][column.name].update(column.drop_nulls().unique())
    named = [replace(rows[place], of=table.lacks(1 - place, texts[place])) for place in sorted(rows)]
    return [figures[column] for column in table.columns if column in figures], named


def _figures(table: str, key: list[str], old: pl.DataFrame, new: pl.DataFrame) -> Iterator[Figures]:
    both = old.join(new, on=key, nulls_equal=True, suffix=_SECOND)
    for column, kind in old.drop(key).schema.items():
        was, now = pl.col(column), pl.col(column + _SECOND)
        change = (now - was).abs() if kind.is_numeric() else pl.lit(None, pl.Float64)
        differs = was.ne_missing(now)
        if kind.is_float():
            differs &= (change > ROUNDING * was.abs().clip(1)).fill_null(True)
        moved = both.select(*key, was, now, change.alias(_SECOND)).filter(differs)
        if len(moved):
            first_date, last_date = _span(moved)
            latest = moved.filter(date=last_date) if last_date else moved
            row = latest.sort(_SECOND, *key, descending=[True] + [False] * len(key), nulls_last=True).row(0, named=True)
            example = " ".join(_label(row[name]) for name in key if name != "date")
            yield Figures(table, column, len(moved), first_date, last_date, example, row[column], row[column + _SECOND])


def _span(rows: pl.DataFrame) -> tuple[date | None, date | None]:
    if "date" not in rows.columns:
        return None, None
    first, last = rows.select(first=pl.min("date"), last=pl.max("date")).row(0)
    return first, last


def _label(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
