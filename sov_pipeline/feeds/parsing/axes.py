"""Finding the dates in a grid, and with them where the data begin and end."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import filterfalse, islice, pairwise

import numpy as np

from sov_pipeline.feeds.parsing.columns import Column, are_many, as_array, rows_with
from sov_pipeline.feeds.parsing.grid import Cell, Grid, Uncomputed, text_of
from sov_pipeline.feeds.parsing.labels import DATE_WORDS, key_of, series_name
from sov_pipeline.feeds.parsing.values.dates import PLAIN_DAY, written
from sov_pipeline.feeds.parsing.values.numbers import are_bare_texts, is_bare_number, is_missing, looks_numeric
from sov_pipeline.settings import Feed

_SAMPLE = 250  # cells of each line that are looked at to judge it
_DEEPEST_HEADER = 60
_NO_COUNTRIES = ("na", "geo")  # a gap and a header, more often than Namibia and Georgia


@dataclass(frozen=True)
class Axis:
    """A column of dates in a grid that is turned so that they run down."""

    column: int
    rows: Sequence[int]  # those with a date
    undated: list[int]  # those without, that aren't plainly headers or footers: they must hold no value
    header_rows: list[int]
    samples: dict[int, list[Cell]] = field(default_factory=dict, compare=False)  # of the columns beside it, once taken


def find_axes(grid: Grid, feed: Feed) -> Iterator[tuple[Grid, list[Axis]]]:
    """For each direction in which dates run, likelier first: the turned grid and its date columns."""
    down = list(grid.columns)
    across: list[Column] = [tuple(grid.row(i)) for i in range(min(grid.height, _DEEPEST_HEADER))]
    scores = {
        direction: [_score(line, index == 0, feed, direction) for index, line in enumerate(lines)]
        for direction, lines in (("down", down), ("across", across))
        if lines and feed.dates in (None, direction)
    }
    for direction in sorted(scores, key=lambda direction: -max(scores[direction])):
        if best := max(scores[direction]):
            turned = grid if direction == "down" else grid.transpose()
            columns = _beside_each_series(turned, scores[direction], feed) or [scores[direction].index(best)]
            axes = [axis for column in columns if (axis := _axis(turned, column, feed))]
            if axes:
                yield turned, axes


def _score(line: Column, leads: bool, feed: Feed, direction: str) -> int:
    """How much a line looks like the dates. Numbers such as years count only if the whole line is like them."""
    head = line[:_DEEPEST_HEADER]
    labels = {key_of(cell) for cell in set(head) if isinstance(cell, str) and not cell[:1].isdigit()}
    if feed.date_column and key_of(feed.date_column) not in labels:
        return 0
    cells = [cell for cell in (*head, *line[_DEEPEST_HEADER :: 1 + len(line) // _SAMPLE]) if cell != ""]
    telling = _without_values(cells) if are_many(cells) and not feed.date_format else cells
    days = [(cell, day) for cell in telling if (day := written(cell, feed.date_format))]
    announced = bool(feed.date_column or labels & DATE_WORDS)
    if strong := {day for _, day in days if not day.weak}:
        return len(strong) * (4 if announced else 2)
    if not days or len(days) < 0.9 * sum(map(looks_numeric, cells)):
        return 0
    if not announced and len({day.form for _, day in days}) > 1:
        return 0
    order = {(b[:3] > a[:3]) - (b[:3] < a[:3]) for (_, a), (_, b) in pairwise(days)}
    names_series = feed.expects.series == "country" and any(
        series_name(cell, feed) for cell in head if text_of(cell).casefold() not in _NO_COUNTRIES
    )
    if announced or (not names_series and (leads or not order >= {1, -1})):
        return len({day for _, day in days}) * (2 if announced else 1)
    return 0


def _without_values(cells: list[Cell]) -> list[Cell]:
    """Without the bare numbers, where too many of them are no dates for the others to count."""
    tenth = len(cells) // 10 + 1
    doubtful = cells[:tenth] if are_bare_texts(cells[tenth:]) else cells  # a column of values, under its header
    first, others = list(islice(filter(is_bare_number, cells), tenth)), list(filterfalse(is_bare_number, doubtful))
    if len(first) < tenth or any(day and day.weak for day in map(written, first + others)):
        return cells
    return others


def _beside_each_series(grid: Grid, scores: list[int], feed: Feed) -> list[int]:
    """The date columns, if there are several and each has numbers next to it."""

    def header(column: int) -> str:
        cells = (cell for cell in grid.columns[column][:_DEEPEST_HEADER] if isinstance(cell, str))
        labels = [re.sub(r" ?\d+$", "", key_of(cell)) for cell in cells if not written(cell)]
        return " ".join(label for label in labels if label and not series_name(label, feed))

    def has_values(column: int) -> bool:
        return column < len(grid.columns) and column not in dated and any(map(looks_numeric, grid.columns[column]))

    if grid.transposed or feed.date_column:
        return []
    first = next(j for j, score in enumerate(scores) if score)
    kinds = {
        j: {
            (day.weak, day.months)
            for cell in grid.columns[j][:_DEEPEST_HEADER]
            if (day := written(cell, feed.date_format))
        }
        for j, score in enumerate(scores)
        if score
    }
    dated = [j for j in kinds if kinds[j] & kinds[first] and (j == first or _same_role(header(j), header(first)))]
    return dated if len(dated) > 1 and all(has_values(j + 1) for j in dated) else []


def _same_role(header: str, first: str) -> bool:
    """Whether a second column of dates is another axis like the first, and not something else such as `Maturity`."""
    return (
        header == first
        or not header
        or (bool(set(header.split()) & {"date", "dates", "datum"}) and len(header.split()) == 1)
    )


def _axis(grid: Grid, column: int, feed: Feed) -> Axis | None:
    cells = grid.columns[column]
    surely = None if feed.date_format else PLAIN_DAY
    dated = rows_with(cells, range(len(cells)), lambda cell: cell != "" and written(cell, feed.date_format), surely)

    def holds_values(row: int) -> bool:
        others = [cell for j, cell in enumerate(grid.row(row)) if j != column and cell != ""]
        return any(looks_numeric(cell) or is_missing(cell) for cell in others)

    def heads_a_table(row: int) -> bool:
        return any(
            isinstance(cell, str) and key_of(cell) in DATE_WORDS for cell in cells[row + 1 : _DEEPEST_HEADER][:5]
        )

    # A date in a title has no values beside it, or has the real header below it.
    while dated and dated[0] < _DEEPEST_HEADER and _is_title(dated, holds_values(dated[0]), heads_a_table(dated[0])):
        dated = dated[1:]
    if not dated or len(grid.columns) < 2:
        return None
    first, last = dated[0], dated[-1]
    while first > 0 and _is_broken_date(cells[first - 1]) and holds_values(first - 1):
        first -= 1
    has_no_date = np.arange(len(cells)) >= first
    has_no_date[as_array(dated)] = False
    others: list[int] = np.flatnonzero(has_no_date).tolist()
    undated = [i for i in others if i < last or cells[i] == "" or _is_broken_date(cells[i])]
    headers = list(range(max(first - _DEEPEST_HEADER, 0), first))
    if grid.transposed:  # with dates across, the labels may as well stand to their right
        headers += [
            i for i in range(last + 1, len(cells))[:_DEEPEST_HEADER] if not any(map(looks_numeric, grid.row(i)))
        ]
    return Axis(column, dated, undated, headers)


def _is_title(dated: Sequence[int], has_values: bool, above_header: bool) -> bool:
    followed = len(dated) > 1 and dated[1] == dated[0] + 1
    if followed:
        return False
    return (dated[0] == 0 and not has_values) or (len(dated) > 1 and (above_header or not has_values))


def _is_broken_date(cell: Cell) -> bool:
    return isinstance(cell, Uncomputed) or re.match(r"\d[\d\W]{3}", text_of(cell)) is not None
