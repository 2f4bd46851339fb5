"""When each line ends: on a day, in some years, or never."""

import math
import re
from contextlib import suppress
from datetime import date

from sov_pipeline.common.calendar import DAYS_PER_YEAR
from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.common.instruments import BONDS
from sov_pipeline.common.tenors import tenors_in
from sov_pipeline.feeds.arrays import (
    as_days,
    as_floats,
    as_mask,
    only,
)
from sov_pipeline.feeds.parsing.grid import Cell, shown
from sov_pipeline.feeds.parsing.results import Note
from sov_pipeline.feeds.parsing.values.dates import read_dates, written
from sov_pipeline.feeds.parsing.values.numbers import looks_numeric
from sov_pipeline.feeds.records import notation
from sov_pipeline.feeds.records.fields import Records
from sov_pipeline.feeds.records.lines import Line, title_field
from sov_pipeline.feeds.records.rows import Rows

PERPETUAL = re.compile(r"\b(perp|perpetu\w+|undated|ewig\w*|unbefristet)\b", re.IGNORECASE)
_NAMED_WITH_DATES = {*BONDS, "swap", "cds"} - {"tranche"}  # whose structure would pass for one
_NEVER = 2900  # systems write a perpetual's maturity as 2999 or 9999
_FOUR_FIGURES = re.compile(r"\d{4}")
_LONGEST_DEFAULT_YEARS = 30  # for how long past its maturity a bond may still be held
_EARLIEST_UNDATED = date(2000, 1, 1)  # an undated file is of this century


def add_maturities(records: Records, lines: list[Line], rows: Rows) -> None:
    """Adds `maturity`, `maturity_years` and `perpetual`. A line has one of them at most."""
    instruments, is_bond = rows.instrument.tolist(), rows.is_bond.tolist()
    days: list[date | None] = [None] * len(rows)
    years, cells = [math.nan] * len(rows), list[Cell]([""] * len(rows))
    for field in (field for field in ("maturity", "maturity_years") if field in records.columns):
        wanted = [kind != "cash" and cell == "" for kind, cell in zip(instruments, cells, strict=True)]
        places = [k for k, each in enumerate(wanted) if each]
        part = records.part(wanted)
        found = _read(part, field, [is_bond[k] for k in places])
        for k, cell, (day, span) in zip(places, part.cells(field), found, strict=True):
            days[k], years[k], cells[k] = day, span, "" if records.is_gap(cell) else cell
    perpetual = [
        bond and (day.year >= _NEVER if day else math.isnan(span) and _is_perpetual(line, cell))
        for bond, day, span, line, cell in zip(is_bond, days, years, lines, cells, strict=True)
    ]
    unknown = [
        k
        for k, (cell, duration) in enumerate(zip(cells, rows.duration.tolist(), strict=True))
        if cell == "" and math.isnan(duration) and not perpetual[k] and instruments[k] in _NAMED_WITH_DATES
    ]
    for k, (day, text) in _from_names(records, lines, unknown).items():
        days[k], cells[k] = day, text
    days = [day if day and day.year < _NEVER else None for day in days]
    spans = as_floats(years)
    rows.maturity = as_days(_in_their_centuries(records, rows, days, cells))
    rows.maturity_years = only(rows.is_bond | ((spans > 0) & (spans <= 200)), spans)
    rows.perpetual = as_mask(perpetual)


def _is_perpetual(line: Line, cell: Cell) -> bool:
    return PERPETUAL.search(" ".join((str(cell), line.name, line.bond, *line.clues.classes))) is not None


def _read(records: Records, field: str, is_bond: list[bool]) -> list[tuple[date | None, float]]:
    """Each cell's day, or its years: a plain number, or a span such as "10y"."""
    texts = records.labels(field)
    no_days = {text for text in set(texts) if text and not written(text, records.feed.date_format)}
    spans = {text: min(found) for text in no_days if len(found := tenors_in(text)) == 1}
    numeric = set(filter(looks_numeric, no_days))
    endless = set(filter(PERPETUAL.search, no_days))
    is_day = [
        bool(text) and (text not in no_days or (bond and not (text in spans or text in numeric or text in endless)))
        for text, bond in zip(texts, is_bond, strict=True)
    ]
    days = iter(_days(records.part(is_day), field, [bond for bond, day in zip(is_bond, is_day, strict=True) if day]))
    numbers = iter(records.part(text in numeric for text in texts).numbers(field, small=True))
    return [
        (next(days), math.nan) if day else (None, next(numbers) if text in numeric else spans.get(text, math.nan))
        for text, day in zip(texts, is_day, strict=True)
    ]


def _days(records: Records, field: str, is_bond: list[bool]) -> list[date | None]:
    """Each line's day. One that can't be read is an error for a bond, and a note for any other line."""
    with suppress(UserError):
        return records.dates(field)
    of_bonds = iter(records.part(is_bond).dates(field))
    try:
        others = iter(records.part(not bond for bond in is_bond).dates(field))
    except UserError as error:
        records.notes.append(Note("skipped", field, f"{error.place}: {error.cause}, so only bonds have a maturity"))
        others = iter(())
    return [next(of_bonds if bond else others, None) for bond in is_bond]


def _from_names(records: Records, lines: list[Line], wanted: list[int]) -> dict[int, tuple[date, str]]:
    """The maturities that the wanted lines' names hold, each with its text. A month stands for its 15th."""
    texts = {k: text for k in wanted if (text := notation.maturity_in(lines[k].name or lines[k].bond))}
    if not texts:
        return {}
    places, column = list(texts), records.columns[title_field(records)]
    feed = records.feed.model_copy(update={"period": "day", "date_format": None})
    found = read_dates(list(texts.values()), feed, lambda k: records.grid.place(records.rows[places[k]], column))
    days = [day.replace(day=15) if months else day for day, months in zip(found.days, found.months, strict=True)]
    if rough := [lines[k].title for k, months in zip(places, found.months, strict=True) if months]:
        message = f"taken to mature on the 15th of the month in their names: {listing(rough, most=3)}"
        records.note("assumed", "maturity", message)
    return {k: (day, texts[k]) for k, day in zip(places, days, strict=True)}


def _in_their_centuries(records: Records, rows: Rows, days: list[date | None], cells: list[Cell]) -> list[date | None]:
    """A year of two figures is a year to come, unless the bond is in default."""
    settled = list(days)
    facts = zip(*(rows[name].tolist() for name in ("date", "duration", "issue_date", "instrument")), strict=True)
    for index, (day, cell, (held, duration, issued, instrument)) in enumerate(zip(days, cells, facts, strict=True)):
        if day is None:
            continue
        since = held or _EARLIEST_UNDATED
        is_short = isinstance(cell, str) and not _FOUR_FIGURES.search(cell)
        if is_short and day.year < 2000 and day < since:
            day = _century_later(day)
        left = (day - since).days / DAYS_PER_YEAR
        if is_short and (duration > max(left, 0) + 5 or (issued and issued >= day)):
            day = _century_later(day)
        elif instrument in BONDS and (left < -_LONGEST_DEFAULT_YEARS or (not held and left < -10)):
            cause = f"a maturity of {day} is too long ago; a spreadsheet may have mistaken its century"
            raise records.error(index, "maturity", cause, "Mend the cell")
        elif instrument in BONDS and is_short and left < -1 and math.isnan(duration):
            cause = f"{shown(cell)} could be in {day.year}, which has passed, or in {day.year + 100}"
            raise records.error(index, "maturity", cause, "Write the year in full")
        settled[index] = day
    return settled


def _century_later(day: date) -> date:
    return day.replace(year=day.year + 100, day=min(day.day, 28) if day.month == 2 and day.year == 2000 else day.day)
