"""Tables of records, such as holdings: one thing a row, and one field a column."""

import math
from collections.abc import Iterator
from datetime import date

import polars as pl

from sov_pipeline.common.countries import country_code
from sov_pipeline.common.errors import UserError, listing, suggest
from sov_pipeline.feeds.parsing.containers import open_grids
from sov_pipeline.feeds.parsing.dates import read_dates
from sov_pipeline.feeds.parsing.grid import Cell, Grid, shown, text_of
from sov_pipeline.feeds.parsing.labels import key_of, series_name
from sov_pipeline.feeds.parsing.layout import NoTable
from sov_pipeline.feeds.parsing.numbers import is_missing, looks_numeric
from sov_pipeline.feeds.parsing.reader import Note, number_format, the_one_table
from sov_pipeline.settings import Feed

_DEEPEST_HEADER = 60
_TOTALS = {"total", "totals", "sum", "summe", "gesamt", "totale", "subtotal", "grand total"}


class Records:
    """A file's rows under the header that names the fields.

    `fields` gives each field's usual headers, best first, joined by `|`. `required` lists sets of fields, of
    each of which the file needs one.
    """

    def __init__(
        self, name: str, data: bytes, feed: Feed, fields: dict[str, str], required: list[tuple[str, ...]]
    ) -> None:
        for field in feed.fields.keys() - fields.keys():
            raise UserError(
                name, f"`fields` names '{field}', which a {feed.kind} file doesn't have", suggest(field, fields)
            )
        self.feed = feed
        self._names = {
            field: [key_of(feed.fields[field])] if field in feed.fields else names.split("|")
            for field, names in fields.items()
        }
        self.grid, self._header, self.columns = the_one_table(
            name, open_grids(name, data, feed), lambda grid: self._find(grid, required)
        )
        self.notes: list[Note] = []
        self.rows = list(self._data_rows())
        if not self.rows:
            raise UserError(self.grid.name, "there are no rows under the header", "Add some, or remove the feed")
        self.percent: set[str] = set()  # the fields that were written with a percent sign

    def _find(self, grid: Grid, required: list[tuple[str, ...]]) -> tuple[Grid, int, dict[str, int]]:
        candidates = [(i, self._match(grid.row(i))) for i in range(min(grid.height, _DEEPEST_HEADER))]
        header, columns = max(candidates, key=lambda pair: len(pair[1]), default=(0, {}))
        for choices in required:
            if not columns.keys() & set(choices):
                found = listing(shown(cell) for cell in grid.row(header) if cell != "") if grid.height else "none"
                cause = f"no column gives the {' or '.join(choices)}; the headers are: {found}"
                raise NoTable(grid.name, cause, f"Head a column '{choices[0]}', or name its header in `fields`")
        for field, j in columns.items():
            if [key_of(cell) for cell in grid.row(header)].count(key_of(grid.columns[j][header])) > 1:
                raise grid.error(header, j, f"two columns give the {field}", "Remove one, or set `columns`")
        return grid, header, columns

    def _match(self, row: list[Cell]) -> dict[str, int]:
        """Exact headers first, and then those that only add a unit, as `Notional (EUR m)` does."""
        units = {
            "eur",
            "usd",
            "m",
            "mn",
            "mio",
            "million",
            "millions",
            "bn",
            "in",
            "pct",
            "percent",
            "years",
            "yrs",
            "y",
        }
        keys = [key_of(cell) for cell in row]
        columns: dict[str, int] = {}
        for headers in (keys, [" ".join(word for word in key.split() if word not in units) for key in keys]):
            for field, names in self._names.items():
                found = [
                    j
                    for name in names
                    for j, header in enumerate(headers)
                    if header == name and j not in columns.values()
                ]
                if found and field not in columns:
                    columns[field] = found[0]
        return columns

    def _data_rows(self) -> Iterator[int]:
        """All but totals, a line of units under the header, and notes at the foot."""
        rows = range(self._header + 1, self.grid.height)
        last = next((i for i in reversed(rows) if any(map(looks_numeric, self.grid.row(i)))), 0)
        for i in rows:
            cells = [cell for cell in self.grid.row(i) if cell != ""]
            names_nothing = (
                not any(looks_numeric(cell) or country_code(text_of(cell)) for cell in cells)
                if i == rows[0] or i > last
                else False
            )
            if key_of(cells[0]) in _TOTALS or (names_nothing and (i < last or len(cells) == 1)):
                self.notes.append(
                    Note("skipped", text_of(cells[0]), f"{self.grid.place(i, 0)}: skipped, as a total or a note")
                )
            else:
                yield i

    def cells(self, field: str) -> list[Cell]:
        """Empty where the file lacks the field."""
        column = self.grid.columns[self.columns[field]] if field in self.columns else None
        return [column[i] if column else "" for i in self.rows]

    def header(self, field: str) -> str:
        return text_of(self.grid.columns[self.columns[field]][self._header])

    def error(self, index: int, field: str, cause: str, remedy: str) -> UserError:
        return self.grid.error(self.rows[index], self.columns.get(field, 0), cause, remedy)

    def texts(self, field: str) -> list[str]:
        return [text_of(cell) for cell in self.cells(field)]

    def refuse(self, rows: pl.DataFrame, field: str, faulty: pl.Expr, cause: str, remedy: str) -> None:
        """Raise at the first faulty row of a frame that has a row for each record. `cause` may name its columns."""
        for index in rows.select(faulty.fill_null(False).arg_true()).to_series():
            raise self.error(index, field, cause.format_map(rows.row(index, named=True)), remedy)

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

        def evidence() -> Iterator[Cell]:
            for other in (field, *self.columns):
                yield from (cell for cell in self.cells(other) if other == field or looks_numeric(cell))

        marked = any(isinstance(cell, str) and ("," in cell or "." in cell) for cell in self.cells(field))
        form = number_format(self.grid, self.feed, evidence if marked else lambda: iter(()), small)
        values = []
        for index, cell in enumerate(self.cells(field)):
            try:
                value, unit = form.read(cell)
            except ValueError:
                value, unit = math.nan, "text"
            if unit not in (None, "percent") or (required and math.isnan(value)):
                cause = f"{shown(cell)} is not a number" if cell != "" else f"the {field} is missing"
                raise self.error(index, field, cause, "Mend the cell, or set `decimal`")
            self.percent |= {field} if unit else set()
            values.append(value)
        return values

    def dates(self, field: str, *, required: bool = False) -> list[date | None]:
        cells = self.cells(field)
        given = [
            index for index, cell in enumerate(cells) if field in self.columns and (required or not is_missing(cell))
        ]
        feed = self.feed if self.feed.expects.periodic else self.feed.model_copy(update={"period": "day"})
        days = read_dates(
            [cells[i] for i in given], feed, lambda k: self.grid.place(self.rows[given[k]], self.columns[field])
        ).days
        by_index = dict(zip(given, days, strict=True))
        return [by_index.get(index) for index in range(len(cells))]
