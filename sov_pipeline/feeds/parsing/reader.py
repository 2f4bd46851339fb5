"""One file in, one row per date and series out."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from itertools import accumulate
from pathlib import PurePath
from statistics import median

import numpy as np
import polars as pl

from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.feeds.parsing import funds, meaning, selection
from sov_pipeline.feeds.parsing.axes import Axis
from sov_pipeline.feeds.parsing.columns import TextColumn, are_many, as_array, as_index, cells_at, picked
from sov_pipeline.feeds.parsing.containers.files import open_grids, the_one_table
from sov_pipeline.feeds.parsing.grid import Cell, Grid, Percent, shown, text_of
from sov_pipeline.feeds.parsing.headers import headers_of, main_row
from sov_pipeline.feeds.parsing.labels import is_remark, is_tenor_header
from sov_pipeline.feeds.parsing.layout import find_layout
from sov_pipeline.feeds.parsing.meaning import Choice, Series
from sov_pipeline.feeds.parsing.results import Note, Reading
from sov_pipeline.feeds.parsing.values import bulk
from sov_pipeline.feeds.parsing.values.bulk import DatedRows, DayNumbers, Floats
from sov_pipeline.feeds.parsing.values.dates import read_dates, written
from sov_pipeline.feeds.parsing.values.decimal_mark import number_format
from sov_pipeline.feeds.parsing.values.numbers import decimal_evidence, looks_numeric
from sov_pipeline.settings import Feed

_Key = tuple[str, float | None]  # a series' name and tenor
_Quotes = tuple[DayNumbers, Floats]  # one series, with each day once


def read_series(name: str, data: bytes, feed: Feed) -> Reading:
    return series_in(name, open_grids(name, data, feed), feed)


def series_in(name: str, grids: Iterable[Grid], feed: Feed) -> Reading:
    """Find the table's layout, choose the feed's series in it, and read their cells.

    Values come out in the kind's stored unit, and are null outside `only`, `from` and `until`. A curve's rows have
    a `tenor_years` too.
    """
    stem = PurePath(name).name.split(".")[0]
    choice = the_one_table(name, grids, lambda grid: meaning.choose(find_layout(grid, feed, stem), feed))
    quotes, facts, notes, unit_stated = _Reader(choice, feed).read()
    del choice  # and with it the table's cells, to make room for the frame
    return Reading(_frame(quotes, feed.is_curve), facts, notes, unit_stated)


def _frame(quotes: dict[_Key, _Quotes], is_curve: bool) -> pl.DataFrame:
    """The rows of each series and tenor, in that order and then by date. `quotes` is emptied."""
    keys = sorted(quotes, key=lambda key: (key[0], key[1] or 0))
    counts = [len(quotes[key][0]) for key in keys]
    days, values = np.empty(sum(counts), dtype=np.int32), np.empty(sum(counts))
    for key, count, stop in zip(keys, counts, accumulate(counts), strict=True):
        order = np.argsort(quotes[key][0], kind="stable")
        days[stop - count : stop], values[stop - count : stop] = (own[order] for own in quotes[key])
    quotes.clear()  # to make room for the names
    which = pl.Series(np.repeat(np.arange(len(keys), dtype=np.uint32), counts))
    frame = pl.DataFrame(
        {
            "date": pl.Series(days).cast(pl.Date),
            "series": pl.Series([name for name, _ in keys], dtype=pl.String).gather(which),
            "value": pl.Series(values, nan_to_null=True),
        }
    )
    tenors = pl.Series("tenor_years", [tenor for _, tenor in keys], dtype=pl.Float64)
    return frame.with_columns(tenors.gather(which)) if is_curve else frame


class _Reader:
    def __init__(self, choice: Choice, feed: Feed) -> None:
        self.choice, self.layout, self.grid, self.feed = choice, choice.layout, choice.layout.grid, feed
        self.kind = feed.expects
        self.notes = list(choice.notes)
        self.signs: set[str] = set()  # the units written beside numbers
        self.signed: list[date] = []  # the days on which the series being read has one
        self._telling: dict[tuple[int, int], list[str]] = {}
        in_bp = any(each.unit == "bp" for each in choice.series)
        small = (
            feed.kind in ("yields", "real_yields", "rates", "durations", "bond_returns", "bond_prices") and not in_bp
        )
        self.numbers = number_format(self.grid, feed, self._value_cells, small)
        if feed.kind in ("gdp", "debt") and not feed.decimal and (doubtful := decimal_evidence(self._value_cells())[1]):
            message = f"{self.grid.name}: {shown(doubtful)} was read as having three decimals. If not, set `decimal`"
            self.notes.append(Note("assumed", "decimal", message))
        axes = {each.line.axis.column: each.line.axis for each in choice.series}
        self.days = {column: self._read_axis(axis) for column, axis in axes.items()}

    def read(self) -> tuple[dict[_Key, _Quotes], dict[str, str], list[Note], bool]:
        """The parts of a `Reading`."""
        by_key: dict[_Key, list[Series]] = defaultdict(list)
        for each in self.choice.series:
            by_key[each.name, each.tenor].append(each)
        quotes, unsigned = self._each_series(by_key)
        self._refuse_another_base(quotes)
        if not self.feed.unit:
            self._refuse_doubtful_units(quotes, unsigned)
        all_signed = bool(self.signs) and all(np.isnan(own).all() for _, own in unsigned)
        return quotes, self._facts(), self.notes + self._unused_settings(), all_signed or bool(self.feed.unit)

    def _each_series(self, by_key: dict[_Key, list[Series]]) -> tuple[dict[_Key, _Quotes], list[tuple[str, Floats]]]:
        """Each series' quotes; and, if any value has a unit beside it, each series' values that have none."""
        simple = {key: parts[0] for key, parts in by_key.items() if self._suits_bulk(parts)}
        columns = {part.line.column: self.grid.columns[part.line.column] for part in simple.values()}
        numbers = bulk.read_columns(columns, self.numbers)
        quotes: dict[_Key, _Quotes] = {}
        unsigned: list[tuple[str, Floats]] = []
        for key, parts in by_key.items():
            name = key[0]
            if key in simple and (at_once := self._in_bulk(simple[key], numbers[simple[key].line.column])):
                quotes[key], plain = at_once, at_once[1]
            else:
                quotes[key], plain = self._by_cell(name, parts)
            unsigned.append((name, plain))
        return quotes, unsigned if self.signs else []

    def _facts(self) -> dict[str, str]:
        units = self.signs | {each.unit for each in self.choice.series if each.unit}
        facts = {
            "layout": self.layout.form,
            "dates": " and ".join(sorted({rows.dates.form for rows in self.days.values()})),
            "decimal mark": self.numbers.decimal,
            "unit": " and ".join(sorted(units)) or self.kind.unit or "as given",
        }
        return self.grid.facts | facts | self.choice.facts

    def _unused_settings(self) -> list[Note]:
        name, feed, lines = self.grid.name, self.feed, self.layout.lines
        labels = (text for line in lines for text in (line.label, *line.about.values()))
        notes = selection.unused_renames(name, feed, labels)
        notes += selection.unused_only(name, feed, (each.name for each in self.choice.series))
        if self.layout.form not in ("long form", "one series"):
            notes += selection.unused_settings(name, feed, ["value_column"], "each column is a series of its own")
        if feed.series:
            notes += selection.unused_settings(name, feed, ["series_column"], "`series` names the only series")
        return notes

    def _value_cells(self) -> Iterator[Cell]:
        """The cells from which the decimal mark is judged. A workbook's numbers have none."""
        for k, line in enumerate(each.line for each in self.choice.series):
            for column in (line.column, *self.layout.distributions):
                cells = self.grid.columns[column]
                if not isinstance(cells, TextColumn):
                    own = cells_at(cells, picked(line.axis.rows, line.positions))
                    yield from [cell for cell in own if isinstance(cell, str) and cell]
                    continue
                if (k, column) not in self._telling:
                    self._telling[k, column] = bulk.telling_cells(cells.at(picked(line.axis.rows, line.positions)))
                yield from self._telling[k, column]

    def _read_axis(self, axis: Axis) -> DatedRows:
        cells = self.grid.columns[axis.column]
        columns = {each.line.column for each in self.choice.series if each.line.axis is axis}
        for row in axis.undated:
            if any(looks_numeric(self.grid.columns[j][row]) for j in columns):
                cause = f"{shown(cells[row])} is not a date" if cells[row] != "" else "there are values but no date"
                raise self.grid.error(row, axis.column, cause, "Mend the cell or delete its line, or set `date_format`")
        for row in (axis.rows[0] - 1, axis.rows[-1] + 1):  # it may be a header or a total, or a row with a spoilt date
            beside = [self.grid.columns[j][row] for j in columns] if 0 <= row < self.grid.height else []
            if row != main_row(self.grid, axis) and any(looks_numeric(cell) and not written(cell) for cell in beside):
                message = f"{self.grid.place(row, axis.column)}: skipped its numbers, as {shown(cells[row])} is no date"
                self.notes.append(Note("skipped", text_of(cells[row]), message))

        def place(position: int) -> str:
            return self.grid.place(axis.rows[position], axis.column)

        dated = bulk.dated_rows(
            cells, axis.rows, lambda own: read_dates(own, self.feed, place, from_1904=self.grid.from_1904)
        )
        if repair := dated.dates.repair:
            self.notes.append(Note("assumed", "dates", f"{self.grid.name}, {self.grid.line(axis.column)}: {repair}"))
        return dated

    def _by_cell(self, name: str, parts: list[Series]) -> tuple[_Quotes, Floats]:
        """One series, and those of its values that have no unit beside them."""
        self.signed = []
        quotes = self._series(name, parts)
        plain = self._unsigned(name, quotes) if self.signed else list(quotes.values())
        quotes = self._with_distributions(name, parts, quotes) if self.layout.distributions else quotes
        return (bulk.day_numbers(quotes), np.array(list(quotes.values()))), np.array(plain)

    def _suits_bulk(self, parts: list[Series]) -> bool:
        line = parts[0].line
        intricate = len(parts) > 1 or self.layout.distributions or self.days[line.axis.column].mixes_periods
        return are_many(self.grid.columns[line.column]) and not intricate

    def _in_bulk(self, part: Series, numbers: bulk.Numbers) -> _Quotes | None:
        """What `_series` would give, from its column's numbers. It still reads each day that isn't plain."""
        name, line = part.name, part.line
        own = numbers.at(picked(line.axis.rows, line.positions))
        days = self.days[line.axis.column].day_numbers[as_index(line.positions)]
        first, last = bulk.day_numbers([self.feed.first or date.min, self.feed.until or date.max])
        used = (days >= first) & (days <= last) & self.feed.wants(name)
        if (used & own.signed).any():
            return None
        values = own.values if used.all() else np.where(used, own.values, np.nan)
        leading, repeated = bulk.first_and_repeated(days)
        odd = repeated | (used & own.faulty) | ((values <= 0) & self.kind.positive)
        values = bulk.all_scaled(values, part.factor)
        if part.inverted:
            values = 1 / np.where(values > 0, values, np.nan)
        if not odd.any():
            return days, values
        settled = self._series(name, [part], as_array(line.positions)[odd].tolist())
        values = values.copy()
        values[odd & leading] = list(settled.values())
        return days[leading], values[leading]

    def _series(self, name: str, parts: list[Series], only: Sequence[int] = ()) -> dict[date, float]:
        """One series' values by date. Of a date's duplicates, the latest time of day wins, and then the last.

        `only` gives the positions to read, where the series has one part and the rest of it has been read in bulk.
        """
        quotes: dict[date, float] = {}
        origin: dict[date, tuple[Series, int]] = {}
        lengths = set()
        wanted = self.feed.wants(name)
        first, last = self.feed.first or date.min, self.feed.until or date.max
        for part in parts:
            line, positions = part.line, only or part.line.positions
            dated, rows = self.days[line.axis.column], picked(line.axis.rows, positions)
            cells = cells_at(self.grid.columns[line.column], rows)
            for position, row, cell in zip(positions, rows, cells, strict=True):
                day = dated.days[position]
                used = wanted and first <= day <= last
                value = self._value(cell, row, part, day) if used and cell != "" else math.nan
                if value != value:
                    quotes.setdefault(day, value)
                    continue
                lengths.add(dated.months[position])
                settled = day not in origin or quotes[day] == value
                if settled or self._replaces(name, day, (part, position), origin[day], (value, quotes[day])):
                    quotes[day], origin[day] = value, (part, position)
        if len(lengths - {0}) > 1:
            cause = f"{name} mixes periods of {' and '.join(map(str, sorted(lengths - {0})))} months"
            raise UserError(self.grid.name, cause, "Keep one frequency, with `where` or `columns`")
        return quotes

    def _number(self, cell: Cell, row: int, column: int) -> tuple[float, str | None]:
        try:
            return self.numbers.read(cell)
        except ValueError:
            remedy = "Mend the cell, list it in `missing` if it marks a gap, or set `decimal`"
            raise self.grid.error(row, column, f"{shown(cell)} is not a number", remedy) from None

    def _value(self, cell: Cell, row: int, series: Series, day: date) -> float:
        kind, column, factor = self.kind, series.line.column, series.factor
        value, sign = self._number(cell, row, column)
        if isinstance(cell, Percent) and not kind.units and self.feed.kind not in ("fx", "price_index"):
            # such as a volatility, whose scale doesn't matter
            value = float(cell)
        elif sign and not (sign == "bp" and kind.periodic):  # Eurostat's flags for a break and a provisional figure
            agreeing = (None, sign, "fraction") if isinstance(cell, Percent) else (None, sign)
            if sign not in kind.units or self.feed.unit not in agreeing:
                cause = f"{shown(cell)} is in {sign}, unlike this {self.feed.kind} feed"
                raise self.grid.error(row, column, cause, "Use the right column, or mend `unit`")
            self.signs.add(sign)
            self.signed.append(day)
            factor = kind.units[sign]
        if kind.positive and value == 0 and self.feed.kind != "debt":
            message = f"{self.grid.place(row, column)}: {self.feed.kind} can't be zero, so it counts as missing"
            self.notes.append(Note("implausible", self.grid.name, message))
            return math.nan
        if kind.positive and value < 0:
            raise self._negative(cell, row, series)
        return 1 / bulk.scaled(value, factor) if series.inverted else bulk.scaled(value, factor)

    def _negative(self, cell: Cell, row: int, series: Series) -> UserError:
        """The error for a negative cell.

        In a table of several subjects, such as debt and the deficit, the cell is right and the subject is wrong.
        """
        rivals = [each for each in self.choice.series if each.name == series.name and each is not series]
        if rivals and rivals[0].line.about != series.line.about:
            return self._rivals_error(series, meaning.most_usual(rivals, self.feed))
        rows = series.line.axis.rows
        dates = self.grid.columns[series.line.axis.column]
        for other in (rows[position] for position in series.line.positions):
            if dates[other] == dates[row] and (error := self._dimension_error(series, row, other)):
                return error
        cause = f"{shown(cell)} is negative, which {self.feed.kind} can't be"
        return self.grid.error(
            row, series.line.column, cause, "Mend the cell, or list it in `missing` if it marks a gap"
        )

    def _unsigned(self, name: str, quotes: dict[date, float]) -> list[float]:
        """The values without a sign, in a series where others have one. They must be of the same size as those."""
        signed = set(self.signed)
        plain = [value for day, value in quotes.items() if day not in signed and value == value]
        if any(plain) and (size := median(abs(quotes[day]) for day in signed)) > 0.5:
            ratio = median(map(abs, plain)) / size
            if not 1 / 40 < ratio < 40 and not self.feed.unit:
                raise self._mixed_units(name)
        return plain

    def _refuse_doubtful_units(self, quotes: dict[_Key, _Quotes], unsigned: list[tuple[str, Floats]]) -> None:
        """Fractions that have lost their percent format, and spreads in bp under a percent sign meant for others."""
        for name, values in unsigned if "percent" in self.signs and self.feed.kind != "bond_returns" else ():
            known = pl.Series(values, dtype=pl.Float64).drop_nans()
            moves = known.diff().abs().filter(known.diff() != 0)
            if 0 < known.abs().to_numpy().max(initial=0) < 0.25 and median(moves.to_list() or [0]) < 0.002:
                raise self._mixed_units(name)
        in_percent = [each for each in self.choice.series if each.unit == "percent" and self.kind.unit == "bp"]
        if not in_percent or self.signs:
            return
        names = {each.name for each in in_percent}
        spreads = np.concatenate([values for (name, _), (_, values) in quotes.items() if name in names])
        if not np.isnan(spreads).all() and (typical := np.nanmedian(spreads)) > 2500:
            said = shown(in_percent[0].stated.words)
            cause = f"it says {said}, but a typical spread of {typical / 100:.4g} looks like bp"
            raise UserError(self.grid.name, cause, 'Set `unit` to "bp" or "percent" to settle it')

    def _refuse_another_base(self, quotes: dict[_Key, _Quotes]) -> None:
        for (name, _), (_, values) in quotes.items():
            if name.upper() == self.feed.base and (np.abs(values - 1) > 1e-9).any():
                cause = f"`base` is {self.feed.base}, but the file has rates of {name} that aren't 1"
                raise UserError(self.grid.name, cause, "Set `base` to the currency that they are against")

    def _mixed_units(self, name: str) -> UserError:
        cause = (
            f"some values are shown with a unit such as %, and {name} has plain ones that seem to be in another unit"
        )
        return UserError(self.grid.name, cause, "Format them all alike, or set `unit` to that of the plain ones")

    def _with_distributions(self, name: str, parts: list[Series], quotes: dict[date, float]) -> dict[date, float]:
        header = text_of(headers_of(self.grid, parts[0].line.axis)[parts[0].line.column])
        paid: dict[date, float] = defaultdict(float)
        for column in self.layout.distributions:
            amounts = {
                self.days[part.line.axis.column].days[position]: self._number(
                    self.grid.columns[column][row], row, column
                )[0]
                for part in parts
                for position in part.line.positions
                for row in [part.line.axis.rows[position]]
            }
            for day, amount in amounts.items():
                if amount > 0:
                    paid[day] += amount
        if not paid:
            return quotes
        if funds.price_rank(header) == 0:
            message = f"{name}'s distributions were taken to be reinvested in {shown(header)} already"
        else:
            quotes = funds.reinvested(quotes, paid)
            message = (
                f"{name}'s distributions ({len(paid)}, the last on {max(paid)}) were reinvested, by lowering the values"
                " before each. Only this file's are lowered, so deliver the whole history after a distribution"
            )
        self.notes.append(Note("assumed", name, f"{self.grid.name}: {message}"))
        return quotes

    def _replaces(
        self, name: str, day: date, new: tuple[Series, int], old: tuple[Series, int], values: tuple[float, float]
    ) -> bool:
        """Settle two values for one day, unless they belong to different series under one name."""
        (series, position), (other, other_position) = new, old
        line = series.line
        if line.column != other.line.column or line.about != other.line.about:
            raise self._rivals_error(series, other)
        row = line.axis.rows[position]
        if error := self._dimension_error(series, row, line.axis.rows[other_position]):
            raise error
        seconds = self.days[line.axis.column].seconds
        replaces = seconds[position] >= seconds[other_position]
        kept, dropped = values if replaces else values[::-1]
        message = (
            f"{self.grid.place(row, line.column)}: {name} is quoted twice; {kept:g} was kept and {dropped:g} dropped"
        )
        self.notes.append(Note("duplicates", name, message, day))
        return replaces

    def _rivals_error(self, series: Series, other: Series) -> UserError:
        one, two, everything = other.line, series.line, self.choice.series
        cause = (
            f"{series.name} has two values a date, as {meaning.described(one, two)} and {meaning.described(two, one)}"
        )
        if one.column != two.column:
            cause = f"{series.name} stands in both {self.grid.line(one.column)} and {self.grid.line(two.column)}"
            labelled = f", as {meaning.described(one, two)} and {meaning.described(two, one)}"
            cause += labelled if one.about != two.about else ", with different values"
        rivals = [each for each in everything if (each.name, each.tenor) == (series.name, series.tenor)]
        way = meaning.way_to_choose(meaning.most_usual(rivals, self.feed), everything, self.feed)
        return UserError(self.grid.name, cause, f"Choose the one that is meant, as with {way}")

    def _dimension_error(self, series: Series, row: int, other_row: int) -> UserError | None:
        """The error for two rows of one series and day that differ in a column such as a sector or a subject."""
        dates = self.grid.columns[series.line.axis.column]
        for header, j in self.layout.dimensions.items():
            cells = self.grid.columns[j]
            is_dimension = is_tenor_header(header) or not (looks_numeric(cells[row]) or is_remark(header))
            if cells[row] != cells[other_row] and is_dimension:
                choices = list(dict.fromkeys(text_of(cells[series.line.axis.rows[p]]) for p in series.line.positions))
                best = max(choices, key=lambda text: meaning.usualness([text], self.feed))
                listed = listing(map(shown, choices))
                cause = f"{series.name} has two values on {text_of(dates[row])}, with {header} {listed}"
                remedy = f"Choose the one that is meant, as with {selection.where_with(self.feed, {header: best})}"
                return self.grid.error(row, series.line.column, cause, remedy)
        return None
