"""Reading the cells of a table of records, field by field."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from itertools import chain

import polars as pl

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.parsing.grid import Cell, Uncomputed, shown, text_of
from sov_pipeline.feeds.parsing.labels import series_name
from sov_pipeline.feeds.parsing.results import Note
from sov_pipeline.feeds.parsing.stated import Stated, stated_by
from sov_pipeline.feeds.parsing.values.dates import read_dates
from sov_pipeline.feeds.parsing.values.decimal_mark import number_format
from sov_pipeline.feeds.parsing.values.numbers import NumberFormat, is_bare_number, is_missing, looks_numeric
from sov_pipeline.feeds.records.rows import Rows
from sov_pipeline.feeds.records.table import RecordTable
from sov_pipeline.models.numerics.arrays import Mask

# A title that gives the table's unit, and not the fund's name or its size.
_OF_AMOUNTS = re.compile(r"\b(in|en|currency|währung|devise|divisa|valuta|amounts|values|figures)\b|\(", re.I)
_OF_THE_FUND = re.compile(r"\b(size|assets|aum|volumen|etf|ucits)\b|\d[\d.,]* ?(m|b|k|EUR|USD|€|\$)", re.I)


class Records(RecordTable):
    """A table's fields as texts, numbers and dates, with an entry for each row that is kept."""

    def cells(self, field: str) -> list[Cell]:
        """Empty where the file lacks the field."""
        if field not in self.columns:
            return [""] * len(self.rows)
        column = self.grid.columns[self.columns[field]]
        cells = [column[i] for i in self.rows]
        if Uncomputed in set(map(type, cells)):
            raise self.error(list(map(type, cells)).index(Uncomputed), field, Uncomputed.cause, Uncomputed.remedy)
        return cells

    def header(self, field: str) -> str:
        return text_of(self.grid.columns[self.columns[field]][self.header_row])

    def other_columns(self) -> Iterator[tuple[int, str, list[Cell]]]:
        """The columns that give no field: each one's number, its header and its cells."""
        for j, column in enumerate(self.grid.columns):
            if j not in self.columns.values():
                yield j, text_of(column[self.header_row]), [column[i] for i in self.rows]

    def is_empty(self, field: str) -> bool:
        return all(map(self.is_gap, set(self.cells(field))))

    def note(self, topic: str, subject: str, message: str) -> None:
        self.notes.append(Note(topic, subject, f"{self.grid.name}: {message}"))

    def stated(self, field: str) -> Stated:
        """The unit in a field's header or under it, or else in a title such as "Amounts in EUR millions"."""
        if field not in self.columns:
            return Stated()
        under = "" if self._units_row is None else text_of(self.grid.columns[self.columns[field]][self._units_row])
        above = (self.grid.row(i) for i in range(self.header_row))
        lines = [" ".join(map(text_of, row)).strip() for row in above if not any(map(looks_numeric, row))]
        titles = [line for line in lines if _OF_AMOUNTS.search(line) and not _OF_THE_FUND.search(line)]
        return stated_by([("", self.header(field)), ("unit", under)], titles)

    def error(self, index: int, field: str, cause: str, remedy: str) -> UserError:
        return self.grid.error(self.rows[index], self.columns.get(field, 0), cause, remedy)

    def fault(self, index: int, field: str, cause: str, remedy: str) -> None:
        """Raise the error; or, for an extra that `fields` doesn't ask for, note that the cell is ignored."""
        error = self.error(index, field, cause, remedy)
        if field not in self._extras or field in self.feed.fields:
            raise error
        self.notes.append(Note("skipped", field, f"{error.place}: {cause}, so it was ignored"))

    def texts(self, field: str) -> list[str]:
        if field not in self.columns:
            return [""] * len(self.rows)
        return [cell if type(cell) is str else text_of(cell) for cell in self.cells(field)]

    def labels(self, field: str) -> list[str]:
        """As `texts`, but empty where a cell marks a gap."""
        if field not in self.columns:
            return [""] * len(self.rows)
        texts = self.texts(field)
        gaps = {text for text in set(texts) - {"", "X", "NA"} if self.is_gap(text)}  # a bond's name, and Namibia
        return ["" if text in gaps else text for text in texts] if gaps else texts

    def is_gap(self, cell: Cell) -> bool:
        return is_missing(cell) or cell in self.feed.missing

    def refuse(self, rows: pl.DataFrame, field: str, faulty: pl.Expr, cause: str, remedy: str) -> None:
        """Raise at the first faulty row of a frame that has a row for each record. `cause` may name its columns."""
        self.refuse_where(field, rows.select(faulty.fill_null(False)).to_series().to_numpy(), cause, remedy, rows)

    def refuse_where(
        self, field: str, faulty: Mask, cause: str, remedy: str, rows: Rows | pl.DataFrame | None = None
    ) -> None:
        """Raise at the first faulty record. `cause` may name the columns of `rows`."""
        if faulty.any():
            index = int(faulty.argmax())
            named = {} if rows is None else {name: rows[name][index] for name in re.findall(r"{(\w+)", cause)}
            raise self.error(index, field, cause.format_map(named), remedy)

    @property
    def facts(self) -> dict[str, str]:
        return self.grid.facts | {field: self.header(field) for field in self.columns}

    def countries(self, field: str, *, required: bool = True) -> list[str]:
        codes = []
        for index, cell in enumerate(self.cells(field)):
            if (code := series_name(cell, self.feed) if required or cell != "" else "") is None:
                raise self.error(
                    index, field, f"{shown(cell)} is no known country", "Use an ISO 3166 code, or map it with `rename`"
                )
            codes.append(code)
        return codes

    def numbers(self, field: str, *, small: bool = False, required: bool = False) -> list[float]:
        """NaN where a cell is empty. `small` fields never reach a thousand."""
        return [value for value, _ in self.marked_numbers(field, small=small, required=required)]

    def marked_numbers(
        self,
        field: str,
        *,
        small: bool = False,
        required: bool = False,
        notation: Callable[[str], float | None] | None = None,
        spared: Sequence[bool] = (),
    ) -> list[tuple[float, bool]]:
        """Each number as it is shown, and whether that is with a percent sign.

        `notation` reads the field's own ways of writing a number. The `spared` rows may hold anything.
        """
        if field not in self.columns:
            return [(math.nan, False)] * len(self.rows)
        cells = self.cells(field)

        def evidence() -> Iterator[Cell]:
            columns = (self.grid.columns[j] for j in dict.fromkeys((self.columns[field], *self.columns.values())))
            return chain.from_iterable(map(column.__getitem__, self.all_rows) for column in columns)

        has_marks = any(isinstance(cell, str) and ("," in cell or "." in cell) for cell in cells)
        form = number_format(self.grid, self.feed, evidence if has_marks else lambda: iter(()), small)
        values = []
        for index, cell in enumerate(cells):
            value, unit = _number(cell, form, notation)
            if unit not in (None, "percent") and spared and spared[index]:
                value = math.nan
            elif unit not in (None, "percent") or (required and math.isnan(value)):
                fault = f"{shown(cell)} is not a number", "Mend the cell, or set `decimal`"
                if self.is_gap(cell):
                    fault = f"the {field} is missing", "Give it, or delete the row"
                if required:
                    raise self.error(index, field, *fault)
                self.fault(index, field, *fault)
                value = math.nan
            values.append((value, unit == "percent"))
        return values

    def dates(self, field: str, *, required: bool = False) -> list[date | None]:
        if field not in self.columns:
            return [None] * len(self.rows)
        cells = self.cells(field)
        given = [k for k, cell in enumerate(cells) if required or not self.is_gap(cell)]
        feed = self.feed if self.feed.expects.periodic else self.feed.model_copy(update={"period": "day"})
        others = (self.grid.columns[j][i] for j in self.columns.values() for i in self.all_rows)
        try:
            days = read_dates(
                [cells[k] for k in given],
                feed,
                lambda k: self.grid.place(self.rows[given[k]], self.columns[field]),
                others=others,
                from_1904=self.grid.from_1904,
            ).days
        except UserError as error:
            if field not in self._extras or field in self.feed.fields:
                raise
            self.notes.append(Note("skipped", field, f"{error.place}: {error.cause}, so no row has a {field}"))
            return [None] * len(cells)
        by_index = dict(zip(given, days, strict=True))
        return [by_index.get(index) for index in range(len(cells))]


def _number(cell: Cell, form: NumberFormat, notation: Callable[[str], float | None] | None) -> tuple[float, str | None]:
    """A cell's value and unit; the unit is "text" if it holds no number."""
    if notation and isinstance(cell, str) and not is_bare_number(cell) and (noted := notation(cell)) is not None:
        return noted, "percent"  # fractions, 32nds and basis points are all parts of a hundred
    try:
        return form.read(cell)
    except ValueError:
        return math.nan, "text"
