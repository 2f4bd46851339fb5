"""Reading a long column's plain numbers and repeated dates all at once.

Nothing is decided here. A cell that needs a note, an error or a choice is marked, and the reader takes it by itself.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cached_property, lru_cache, partial
from typing import Any, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.parsing.columns import Cell, Column, TextColumn, as_index, as_sequence, cells_at, numbered
from sov_pipeline.feeds.parsing.values.dates import Dates
from sov_pipeline.feeds.parsing.values.numbers import NumberFormat

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
DayNumbers = NDArray[np.int32]  # since 1970, as Polars counts

_Item = TypeVar("_Item")
_EPOCH = date(1970, 1, 1).toordinal()
_CELLS_AT_ONCE = 500_000
_DIGITS = 15  # that a float holds for certain
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # all that a float holds exactly


@dataclass(frozen=True)
class Numbers:
    """A whole column. A value is NaN where the cell marks a gap, and where it is `faulty` or `signed`."""

    values: Floats
    faulty: Mask  # it is no number
    signed: Mask  # it has a unit beside it

    @cached_property
    def all_plain(self) -> bool:
        return not (self.faulty.any() or self.signed.any())

    def at(self, rows: Sequence[int]) -> "Numbers":
        """It may share its memory with this one."""
        index = as_index(rows)
        if self.all_plain and not isinstance(index, slice):
            return Numbers(self.values[index], *np.zeros((2, len(rows)), dtype=bool))
        return Numbers(self.values[index], self.faulty[index], self.signed[index])


def read_columns(columns: dict[int, Column], numbers: NumberFormat) -> dict[int, Numbers]:
    """Some columns of one grid. Polars is slow to start, so it is given several short ones end to end."""
    found = {j: _read_cells(column, numbers) for j, column in columns.items() if not isinstance(column, TextColumn)}
    texts = {j: column.texts for j, column in columns.items() if isinstance(column, TextColumn)}
    height = max(map(len, texts.values()), default=1)
    keys, count = list(texts), 1 + _CELLS_AT_ONCE // height
    for batch in (keys[start : start + count] for start in range(0, len(keys), count)):
        together = _read_texts(TextColumn(pl.concat([texts[j] for j in batch])), numbers)
        found |= {j: together.at(range(k * height, (k + 1) * height)) for k, j in enumerate(batch)}
    return found


def _read_cells(column: Column, numbers: NumberFormat) -> Numbers:
    """A workbook's plain numbers are taken as they are. `numbers` reads each different one of the other cells."""
    if all(type(cell) is str for cell in column):  # a row of a text file with its dates across
        return _read_texts(TextColumn(pl.Series(column, dtype=pl.String)), numbers)
    values = np.array([cell if type(cell) is float else np.nan for cell in column], dtype=float)
    if numbers.missing:  # it may list a number
        values[:] = np.nan
    faulty, signed = np.zeros((2, len(column)), dtype=bool)
    others = np.flatnonzero(~np.isfinite(values))
    outcome = lru_cache(None, typed=True)(partial(_outcome, numbers=numbers))
    outcomes = np.array([outcome(column[row]) for row in others.tolist()]).reshape(-1, 3)
    values[others], faulty[others], signed[others] = outcomes.T
    return Numbers(values, faulty, signed)


def _read_texts(column: TextColumn, numbers: NumberFormat) -> Numbers:
    """Polars reads the cells that are bare digits. `numbers` reads each different one of the rest."""
    texts, cell = column.texts, pl.first()
    plain = cell.str.contains(rf"^-?[0-9]{{1,25}}(?:[{numbers.decimal}][0-9]{{1,25}})?(?:[eE][-+]?[0-9]{{1,2}})?$")
    if numbers.missing:
        plain &= ~cell.is_in(numbers.missing)
    with_points = cell if numbers.decimal == "." else cell.str.replace(",", ".", literal=True)
    found = texts.to_frame().select(plain=plain, value=with_points.cast(pl.Float64, strict=False))  # side by side
    values = found["value"].to_numpy().copy()  # NumPy gives its memory back at once, and Polars later
    faulty, signed = np.zeros((2, len(texts)), dtype=bool)
    others = np.flatnonzero(~found["plain"].to_numpy())
    different, which = numbered(column, as_sequence(others))
    outcomes = np.array([_outcome(text, numbers) for text in different]).reshape(-1, 3)
    values[others], faulty[others], signed[others] = outcomes[which].T
    return Numbers(values, faulty, signed)


def _outcome(cell: Cell, numbers: NumberFormat) -> tuple[float, bool, bool]:
    try:
        value, sign = numbers.read(cell)
    except ValueError:
        return np.nan, True, False
    return (np.nan, False, True) if sign else (value, False, False)


def scaled(value: float, factor: float) -> float:
    """A value in another unit, without the noise that multiplying leaves in its last digits."""
    return value if factor == 1 else float(f"{value * factor:.{_DIGITS}g}")


def all_scaled(values: Floats, factor: float) -> Floats:
    """Exactly `scaled` of each value: the quotient of two exact floats is the float nearest to the decimal."""
    if factor == 1:
        return values
    with np.errstate(all="ignore"):
        products = values * factor
        decimals = np.nan_to_num(_DIGITS - 1 - np.floor(np.log10(np.abs(products))))
        power = _POWERS_OF_TEN[decimals.clip(0, len(_POWERS_OF_TEN) - 1).astype(int)]
        digits = products * power
        whole, size = np.rint(digits), np.abs(digits)
        sure = (size >= 10 ** (_DIGITS - 1)) & (size < 10**_DIGITS) & (np.abs(digits - whole) < 0.4)
    results = whole / power
    unsure = ~sure & ~np.isnan(values)
    results[unsure] = [scaled(value, factor) for value in values[unsure].tolist()]
    return np.asarray(results)


def telling_cells(texts: pl.Series) -> list[str]:
    """The cells, in their order, less those that can add nothing to what is known of the decimal mark.

    Of cells such as 1.234, which could go either way, the first speaks for all. So it does of equal cells with no mark.
    """
    for mark in ".,":
        either_way = texts.str.contains(rf"^-?[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}}$")
        texts = texts.filter(~either_way | either_way.is_first_distinct())
    return texts.filter(texts.str.contains("[.,]") | texts.is_first_distinct()).to_list()


@dataclass(frozen=True)
class DatedRows:
    """The dates of an axis. Rows with equal cells share an entry of `dates`."""

    dates: Dates
    entries: NDArray[Any]  # each row's
    day_numbers: DayNumbers  # each row's

    @cached_property
    def days(self) -> list[date]:
        return self._for_each_row(self.dates.days)

    @cached_property
    def seconds(self) -> list[int]:
        return self._for_each_row(self.dates.seconds)

    @cached_property
    def months(self) -> list[int]:
        return self._for_each_row(self.dates.months)

    @cached_property
    def mixes_periods(self) -> bool:
        return len(set(self.dates.months) - {0}) > 1

    def _for_each_row(self, of_entries: list[_Item]) -> list[_Item]:
        return list(np.array(of_entries, dtype=object)[self.entries])


def dated_rows(column: Column, rows: Sequence[int], read: Callable[[Sequence[Cell]], Dates]) -> DatedRows:
    """`read` is given each different cell once. If it refuses them, it is given them all, to name the right row."""
    if isinstance(column, TextColumn):
        different, entries = numbered(column, rows)
        with suppress(UserError):
            dates = read(different)
            return DatedRows(dates, entries, day_numbers(dates.days)[entries])
    dates = read(cells_at(column, rows))
    return DatedRows(dates, np.arange(len(rows)), day_numbers(dates.days))


def day_numbers(days: Iterable[date]) -> DayNumbers:
    return np.fromiter(map(date.toordinal, days), dtype=np.int32) - np.int32(_EPOCH)


def first_and_repeated(days: DayNumbers) -> tuple[Mask, Mask]:
    """Which entries are the first of their day, and which share their day with another."""
    steps = np.diff(days)
    if (steps > 0).all() or (steps < 0).all():
        return np.ones(len(days), dtype=bool), np.zeros(len(days), dtype=bool)
    numbers = pl.Series(days)
    return numbers.is_first_distinct().to_numpy(), numbers.is_duplicated().to_numpy()
