"""Finding the header and the rows of a table of records, such as holdings: one thing a row, and one field a column."""

import math
import re
from bisect import bisect
from collections.abc import Collection, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from datetime import date
from functools import lru_cache
from itertools import compress, islice
from typing import Self

from sov_pipeline.common.countries import country_code, plain
from sov_pipeline.common.errors import UserError, listing, suggest
from sov_pipeline.feeds.parsing import selection
from sov_pipeline.feeds.parsing.columns import in_python
from sov_pipeline.feeds.parsing.containers.files import the_one_table
from sov_pipeline.feeds.parsing.grid import Cell, Grid, shown, text_of
from sov_pipeline.feeds.parsing.labels import key_of
from sov_pipeline.feeds.parsing.results import NoTable, Note
from sov_pipeline.feeds.parsing.stated import stated_in, without_units
from sov_pipeline.feeds.parsing.values.numbers import NumberFormat, is_missing, looks_numeric
from sov_pipeline.feeds.records.instruments import is_a_class, is_a_side
from sov_pipeline.feeds.records.issuers import is_isin
from sov_pipeline.settings import Feed

_DEEPEST_HEADER = 60
TOTAL = re.compile(
    r"(grand |sub ?|portfolio |fund )?(totals?|sum|summe|gesamt\w*|zwischensumme|totale|totaux|suma|sous total)"
)
_LETTER = re.compile(r"[^\W\d]")
_FOR_SERIES = ("dates", "date_column", "series_column", "value_column", "series")


class RecordTable:
    """The rows of a table that `where` selects, under the header that names the fields.

    `fields` gives each field's usual headers, best first, joined by `|`. `required` lists sets of fields, of each of
    which the file needs one. A fault in one of the `extras` leaves a note, and doesn't stop the reading.
    """

    def __init__(
        self,
        name: str,
        grids: Iterable[Grid],
        feed: Feed,
        fields: dict[str, str],
        required: list[tuple[str, ...]],
        extras: Collection[str] = (),
    ) -> None:
        if unknown := sorted(feed.fields.keys() - fields.keys()):
            cause = f"`fields` names '{unknown[0]}', which a {feed.kind} file doesn't have"
            raise UserError(name, cause, suggest(unknown[0], fields))
        self.feed, self._extras = feed, extras
        self._fields_by_key = _fields_by_key(tuple(fields.items()), tuple(feed.fields.items()))
        grid, self.header_row, self.columns = the_one_table(name, grids, lambda grid: self._find(grid, required))
        self.grid: Grid = replace(grid, columns=list(map(in_python, grid.columns)))
        self.notes = selection.unused_settings(name, feed, _FOR_SERIES, f"a {feed.kind} file has a record a row")
        self._units_row: int | None = None
        self._sections: dict[int, str] = {}
        self.all_rows = list(self._data_rows())
        if not self.all_rows:
            raise UserError(self.grid.name, "there are no rows under the header", "Add some, or remove the feed")
        self.rows = self._selected(self.all_rows)
        labels = (text_of(column[i]) for column in self.grid.columns for i in self.all_rows)
        self.notes += selection.unused_renames(name, feed, labels)

    def _find(self, grid: Grid, required: list[tuple[str, ...]]) -> tuple[Grid, int, dict[str, int]]:
        candidates = [(i, self._match(grid.row(i))) for i in range(min(grid.height, _DEEPEST_HEADER))]
        header, columns = max(candidates, key=lambda pair: len(pair[1]), default=(0, {}))
        headers = [text_of(cell) for cell in grid.row(header)] if grid.height else []
        for field, wanted in self.feed.fields.items():
            if field not in columns:
                cause = f"`fields` names '{wanted}' as the {field}, but there is no such column"
                raise NoTable(grid.name, cause, suggest(wanted, filter(None, headers)))
        for choices in required:
            if not columns.keys() & set(choices):
                found = listing(map(shown, filter(None, headers)), most=30) or "none"
                wanted = " or ".join(choices if len(choices) < 4 else choices[:1])
                cause = f"no column gives the {wanted}; the headers are: {found}"
                raise NoTable(grid.name, cause, f"Head a column '{choices[0]}', or name its header in `fields`")
        keys = list(map(_key, headers))
        for field, j in [(field, j) for field, j in columns.items() if keys.count(keys[j]) > 1]:
            twins = {grid.columns[k][header + 1 :] for k, key in enumerate(keys) if key == keys[j]}
            if len(twins) > 1 and field in self._extras and not any(field in choices for choices in required[1:]):
                del columns[field]
            elif len(twins) > 1:
                raise grid.error(header, j, f"two columns give the {field}", "Remove one, or set `columns`")
        return grid, header, columns

    def _match(self, row: list[Cell]) -> dict[str, int]:
        """Each field's column. A header may add a unit, as `Notional (EUR m)` does; an exact one comes first."""
        known, offers = self._fields_by_key, []
        for j, cell in enumerate(row):
            if isinstance(cell, str) and _LETTER.search(cell):
                exact, bare = _keys_of(cell)
                for order, preference, field in known.get(exact if exact in known else bare, []):
                    offers.append((order, preference, exact not in known, j, field))
        columns: dict[str, int] = {}
        for *_, j, field in sorted(offers):
            if field not in columns and (j not in columns.values() or field in self.feed.fields):
                columns[field] = j
        return columns

    def _data_rows(self) -> Iterator[int]:
        """All but totals, a line of units under the header, headings, the header repeated, and notes at the foot."""
        rows = range(self.header_row + 1, self.grid.height)
        last = next((i for i in reversed(rows) if any(map(looks_numeric, self.grid.row(i)))), 0)
        header, over_sections = tuple(self.grid.row(self.header_row)), ""
        for i, row in zip(rows, islice(zip(*self.grid.columns, strict=True), rows.start, None), strict=True):
            cells = [cell for cell in row if cell != ""]
            if not cells or row == header:
                continue
            first = text_of(cells[0])
            names_nothing = (i == rows[0] or i > last) and not any(map(_is_content, cells))
            is_a_note = names_nothing and (i < last or len(cells) == 1 or len(first.split()) > 6)
            if i < last and len(cells) == 1 and is_a_class(first) and not _is_total(cells):
                if is_a_side(first):  # it stands over the next headings too, if one follows at once
                    over_sections = ""
                elif is_a_side(self._sections.get(i - 1, "")):
                    over_sections = over_sections or self._sections[i - 1]
                self._sections[i] = f"{first} {over_sections}".strip()
            elif _is_total(cells) or is_a_note or (i == last and self._sums_up(i)):
                self._units_row = i if is_a_note and i < last else self._units_row
                self.notes.append(Note("skipped", first, f"{self.grid.place(i, 0)}: skipped, as a total or a note"))
            else:
                yield i

    def _sums_up(self, row: int) -> bool:
        """Whether a row has no text, and each of its numbers is the sum of the two or more above it."""

        def is_sum(column: Sequence[Cell], form: NumberFormat) -> bool:
            try:
                *above, total = (
                    form.read(cell)[0] for cell in column[self.header_row + 1 : row + 1] if looks_numeric(cell)
                )
            except ValueError:
                return False
            return len(above) > 1 and math.isclose(sum(above), total, rel_tol=0.002)

        filled = [column for column in self.grid.columns if column[row] != ""]
        return all(
            looks_numeric(column[row]) and any(is_sum(column, NumberFormat(mark)) for mark in ".,") for column in filled
        )

    def sections(self) -> list[str]:
        """The heading, such as "Government bonds", that each row stands under."""
        starts, headings = list(self._sections), ["", *self._sections.values()]
        return [headings[bisect(starts, row)] for row in self.rows]

    def _selected(self, rows: list[int]) -> list[int]:
        headers = self.grid.row(self.header_row)
        for key, wanted in self.feed.where.items():
            named = [j for j, header in enumerate(headers) if key_of(header) == key_of(key)]
            named += [self.columns[key]] if key in self.columns else []
            if not named:
                known = [text_of(header) for header in headers if header != ""]
                raise UserError(
                    self.grid.name, f"`where` names '{key}', but there is no such column", suggest(key, known)
                )
            values = [text_of(self.grid.columns[named[0]][i]) for i in rows]
            rows = [rows[k] for k in selection.matching(self.grid, key, wanted, values)]
        return rows

    def keep(self, wanted: Iterable[bool]) -> None:
        """Go on with some of the rows."""
        self.rows = [row for row, kept in zip(self.rows, wanted, strict=True) if kept]

    def part(self, wanted: Iterable[bool]) -> Self:
        """Some of the rows, apart. Their notes go to the whole."""
        part = copy(self)
        part.rows = list(compress(self.rows, wanted))
        return part

    def keep_wanted_days(self, days: list[date | None]) -> None:
        """Go on with the rows within `from` and `until`, and those with no date."""
        first, until = self.feed.first or date.min, self.feed.until or date.max
        self.keep(day is None or first <= day <= until for day in days)

    def keep_wanted_countries(self, countries: list[str]) -> None:
        self.notes += selection.unused_only(self.grid.name, self.feed, countries)
        wanted = set(filter(self.feed.wants, set(countries)))
        self.keep(country in wanted for country in countries)

    def reassign(self, column: int, field: str) -> None:
        """Read a column as this field. One that had it goes to its next best header."""
        headers = self.grid.row(self.header_row)
        headers[column] = ""
        for other in [other for other, j in self.columns.items() if j == column]:
            del self.columns[other]
            if (j := self._match(headers).get(other)) is not None:
                self.columns = {name: k for name, k in self.columns.items() if k != j} | {other: j}
        self.columns[field] = column


@lru_cache(maxsize=64)
def _fields_by_key(
    usual: tuple[tuple[str, str], ...], named: tuple[tuple[str, str], ...]
) -> dict[str, list[tuple[int, int, str]]]:
    """For a header's key, each field that it may give: after the field's turn to choose, and the key's rank for it.

    The fields that the feed has `named` choose first, and take no other header.
    """
    keys = {field: [_key(header)] for field, header in named}
    keys |= {field: headers.split("|") for field, headers in usual if field not in keys}
    fields: dict[str, list[tuple[int, int, str]]] = {}
    for order, (field, own) in enumerate(keys.items()):
        for preference, key in enumerate(own):
            fields.setdefault(key, []).append((order, preference, field))
    return fields


@lru_cache(maxsize=1 << 12)
def _keys_of(header: str) -> tuple[str, str]:
    """A header's key as it stands, and without its units."""
    return _key(header), without_units(header)


def _key(header: str) -> str:
    return plain(header.replace("%", " pct ").replace("²", "2"))


def _is_content(cell: Cell) -> bool:
    text = text_of(cell)
    return looks_numeric(cell) or is_isin(text) or bool(country_code(text) and not stated_in(text, "unit"))


@lru_cache(maxsize=1 << 12)
def _label_of_total(text: str) -> str:
    """The text's key if it mentions a total, and else nothing."""
    key = plain(text)
    return key if TOTAL.search(key) else ""


def _is_total(cells: list[Cell]) -> bool:
    """A row headed "Total", or "Total Germany" with nothing but sums. With more text, it is a firm's or a fund's."""
    if not (label := _label_of_total(text_of(cells[0]))) or TOTAL.fullmatch(label):
        return bool(label)
    first, last = label.partition(" ")[0], label.rpartition(" ")[2]
    only_sums = all(looks_numeric(cell) or is_missing(cell) for cell in cells[1:])
    is_a_product = label.startswith("total return ")
    return only_sums and not is_a_product and bool(TOTAL.fullmatch(first) or TOTAL.fullmatch(last))
