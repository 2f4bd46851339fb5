"""One file in, one row per date and series out."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from pathlib import PurePath
from typing import TypeVar

import polars as pl

from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.feeds.parsing.axes import Axis
from sov_pipeline.feeds.parsing.containers import open_grids
from sov_pipeline.feeds.parsing.dates import Dates, read_dates
from sov_pipeline.feeds.parsing.grid import Cell, Grid, shown, text_of
from sov_pipeline.feeds.parsing.labels import is_aggregate, key_of, tenor_in
from sov_pipeline.feeds.parsing.layout import Layout, Line, NoTable, find_layout
from sov_pipeline.feeds.parsing.numbers import NumberFormat, decimal_evidence, looks_numeric
from sov_pipeline.settings import Feed

QUOTES = pl.Schema({"date": pl.Date, "series": pl.String, "value": pl.Float64})
_Found = TypeVar("_Found")


@dataclass(frozen=True)
class Note:
    """Something skipped or settled while reading."""

    topic: str  # that of the finding which it becomes
    subject: str
    message: str
    day: date | None = None


@dataclass(frozen=True)
class Reading:
    """`quotes` has a row for each cell that the file lists, with a null where the cell is empty."""

    quotes: pl.DataFrame
    facts: dict[str, str]
    notes: list[Note] = field(default_factory=list)
    unit_stated: bool = False


def read_series(name: str, data: bytes, feed: Feed) -> Reading:
    """Values come out in the kind's stored unit. `only`, `from` and `until` are left to the caller."""
    stem = PurePath(name).name.split(".")[0]
    layout = the_one_table(name, open_grids(name, data, feed), lambda grid: find_layout(grid, feed, stem))
    return _Reader(layout, feed).read()


def the_one_table(name: str, grids: Iterable[Grid], find: Callable[[Grid], _Found]) -> _Found:
    """What `find` makes of the only sheet or archive member that suits it."""
    found: list[tuple[Grid, _Found]] = []
    faults: list[tuple[int, NoTable]] = []
    for grid in grids:
        try:
            found.append((grid, find(grid)))
        except NoTable as fault:
            faults.append((grid.height, fault))
    if len(found) > 1:
        key = "member" if len({grid.facts.get("member") for grid, _ in found}) > 1 else "sheet"
        choices = listing(repr(grid.facts[key]) for grid, _ in found)
        raise UserError(name, f"more than one {key} holds such a table: {choices}", f"Set `{key}` to one of them")
    if found:
        return found[0][1]
    height, worst = max(faults, key=lambda pair: pair[0], default=(0, None))
    raise worst if worst and height else UserError(name, "the file is empty", "Save or download it again")


def number_format(grid: Grid, feed: Feed, cells: Callable[[], Iterator[Cell]], small: bool = False) -> NumberFormat:
    """The decimal mark that the cells prove. Without proof, one that can't be a mistake, or an error.

    `small` says that no value can reach a thousand, so that no mark can be a thousands separator.
    """
    decimal, doubtful = (feed.decimal, None) if feed.decimal else decimal_evidence(cells())
    if doubtful is not None:
        mark = "," if "," in doubtful else "."
        continental = grid.facts.get("delimiter") == "semicolon"
        unmarked = (cell for cell in cells() if isinstance(cell, str) and mark not in cell)
        if not (small or (not any(map(looks_numeric, unmarked)) if continental else mark == ".")):
            cause = f"{shown(doubtful)} could have a decimal mark or a thousands separator, and no number settles it"
            raise UserError(grid.name, cause, 'Set `decimal = "."` or `decimal = ","`')
        decimal = mark
    return NumberFormat(decimal or ".", feed.missing)


class _Reader:
    def __init__(self, layout: Layout, feed: Feed) -> None:
        self.layout, self.grid, self.feed = layout, layout.grid, feed
        self.notes: list[Note] = []
        self.units: set[str] = set()
        self.lines = [line for line in layout.lines if self._usable(line)]
        small = feed.kind in ("yields", "rates", "durations", "bond_returns") and feed.unit != "bp"
        self.numbers = number_format(self.grid, feed, self._value_cells, small)
        axes = {line.axis.column: line.axis for line in self.lines}
        self.days = {column: self._read_axis(axis) for column, axis in axes.items()}

    def read(self) -> Reading:
        by_name: dict[str, list[Line]] = defaultdict(list)
        for line in self.lines:
            by_name[line.name or ""].append(line)
        days: list[date] = []
        names: list[str] = []
        values: list[float] = []
        for name, lines in by_name.items():
            quotes = self._series(name, lines)
            days += quotes
            names += [name] * len(quotes)
            values += quotes.values()
        frame = pl.DataFrame([days, names, values], schema=QUOTES, orient="col").fill_nan(None).sort("series", "date")
        unit = " and ".join(sorted(self.units)) or self.feed.unit or self.feed.expects.unit
        facts = self.grid.facts | {
            "layout": self.layout.form,
            "dates": " and ".join(sorted({dates.form for dates in self.days.values()})),
            "decimal mark": self.numbers.decimal,
            "unit": unit or "as given",
        }
        return Reading(frame, facts, self.notes, bool(self.units or self.feed.unit))

    def _usable(self, line: Line) -> bool:
        place = f"{self.grid.name}, {self.grid.line(line.column)}"
        tenors = {tenor_in(label) for label in (line.label, *line.about.values())} - {None}
        if line.name and self.feed.kind == "yields" and tenors and self.feed.tenor_years not in tenors:
            message = f"{place}: {shown(line.label)} isn't of the feed's tenor (`tenor_years`), and was skipped"
            self.notes.append(Note("skipped", line.label, message))
            return False
        if line.name:
            return True
        if not line.label and self.layout.form == "long form":
            raise self.grid.error(
                line.axis.rows[line.positions[0]], line.column, "the row names no series", "Name it, or delete the row"
            )
        if (
            not line.label
            or any(map(is_aggregate, (line.label, *line.about.values())))
            or key_of(line.label) in ("year", "month", "day", "weekday")
        ):
            why = f"{shown(line.label)} is no single country" if line.label else "it has no header"
            self.notes.append(Note("skipped", line.label, f"{place}: skipped, because {why}"))
        else:
            message = f"{place}: {shown(line.label)} is no known country, and was skipped. Map it with `rename`"
            self.notes.append(Note("unknown_labels" if self.feed.only is None else "skipped", line.label, message))
        return False

    def _value_cells(self) -> Iterator[Cell]:
        for line in self.lines:
            cells, rows = self.grid.columns[line.column], line.axis.rows
            yield from (cells[rows[position]] for position in line.positions)

    def _read_axis(self, axis: Axis) -> Dates:
        cells = self.grid.columns[axis.column]
        columns = {line.column for line in self.lines if line.axis is axis}
        for row in axis.undated:
            if any(looks_numeric(self.grid.columns[j][row]) for j in columns):
                cause = f"{shown(cells[row])} is not a date" if cells[row] != "" else "there are values but no date"
                raise self.grid.error(row, axis.column, cause, "Mend the cell or delete its line, or set `date_format`")
        return read_dates(
            [cells[row] for row in axis.rows], self.feed, lambda k: self.grid.place(axis.rows[k], axis.column)
        )

    def _series(self, name: str, lines: list[Line]) -> dict[date, float]:
        """One series' values by date. Of a date's duplicates, the latest time of day wins, and then the last."""
        quotes: dict[date, float] = {}
        origin: dict[date, tuple[Line, int]] = {}
        lengths = set()
        wanted = self.feed.wants(name)
        first, last = self.feed.first or date.min, self.feed.until or date.max
        for line in lines:
            dates, cells, rows = self.days[line.axis.column], self.grid.columns[line.column], line.axis.rows
            for position in line.positions:
                day, cell = dates.days[position], cells[rows[position]]
                used = wanted and first <= day <= last
                value = self._value(cell, rows[position], line.column) if used and cell != "" else math.nan
                if value != value:
                    quotes.setdefault(day, value)
                    continue
                lengths.add(dates.months[position])
                settled = day not in origin or quotes[day] == value
                if settled or self._replaces(name, day, (line, position), origin[day], (value, quotes[day])):
                    quotes[day], origin[day] = value, (line, position)
        if len(lengths - {0}) > 1:
            cause = f"{name} mixes periods of {' and '.join(map(str, sorted(lengths - {0})))} months"
            raise UserError(self.grid.name, cause, "Keep one frequency, with `where` or `columns`")
        return quotes

    def _value(self, cell: Cell, row: int, column: int) -> float:
        kind = self.feed.expects
        try:
            value, unit = self.numbers.read(cell)
        except ValueError:
            remedy = "Mend the cell, list it in `missing` if it marks a gap, or set `decimal`"
            raise self.grid.error(row, column, f"{shown(cell)} is not a number", remedy) from None
        if unit == "bp" and kind.periodic:  # Eurostat's flags for a break and a provisional figure
            unit = None
        if unit is not None:
            if unit not in kind.units or self.feed.unit not in (None, unit):
                cause = f"{shown(cell)} is in {unit}, unlike this {self.feed.kind} feed"
                raise self.grid.error(row, column, cause, "Use the right column, or mend `unit`")
            self.units.add(unit)
        if kind.positive and value == 0 and self.feed.kind != "debt":
            message = f"{self.grid.place(row, column)}: {self.feed.kind} can't be zero, so it counts as missing"
            self.notes.append(Note("implausible", self.grid.name, message))
            return math.nan
        if kind.positive and value < 0:
            remedy = "Mend the cell, or list it in `missing` if it marks a gap"
            raise self.grid.error(row, column, f"{shown(cell)} is negative, which {self.feed.kind} can't be", remedy)
        unit = unit or self.feed.unit
        return value if unit is None or unit == kind.unit else float(f"{value * kind.units[unit]:.15g}")

    def _replaces(
        self, name: str, day: date, new: tuple[Line, int], old: tuple[Line, int], values: tuple[float, float]
    ) -> bool:
        """Settle two values for one day, unless they belong to different series under one name."""
        (line, position), (other, other_position) = new, old
        row, other_row = line.axis.rows[position], other.axis.rows[other_position]
        if line.column != other.column:
            complete = [key for key in line.about if all(each.about[key] for each in self.lines)]
            differing = [key for key in complete if line.about[key] != other.about[key]]
            example = f"`where = {{ {differing[0]!r} = {other.about[differing[0]]!r} }}` or " if differing else ""
            cause = (
                f"{name} stands in both {self.grid.line(other.column)} and {self.grid.line(line.column)}, with"
                " different values"
            )
            raise UserError(self.grid.name, cause, f"Choose one with {example}`columns`")
        for header, j in self.layout.dimensions.items():
            cell, other_cell = self.grid.columns[j][row], self.grid.columns[j][other_row]
            if cell != other_cell and _tells_series_apart(header, cell):
                cause = f"{name} has two values on {day}, with {header} {shown(other_cell)} and {shown(cell)}"
                raise self.grid.error(
                    row, line.column, cause, f"Choose one with `where = {{ {header!r} = {text_of(other_cell)!r} }}`"
                )
        seconds = self.days[line.axis.column].seconds
        replaces = seconds[position] >= seconds[other_position]
        kept, dropped = values if replaces else values[::-1]
        message = (
            f"{self.grid.place(row, line.column)}: {name} is quoted twice; {kept:g} was kept and {dropped:g} dropped"
        )
        self.notes.append(Note("duplicates", name, message, day))
        return replaces


def _tells_series_apart(header: str, cell: Cell) -> bool:
    """Whether a column of a long table is a dimension, and not a flag, a time or another price."""
    key = set(key_of(header).split())
    if key & {"tenor", "maturity", "term"}:
        return True
    return not looks_numeric(cell) and not key & {
        "flag",
        "flags",
        "status",
        "note",
        "notes",
        "comment",
        "time",
        "update",
    }
