"""The rows above the data: which of them label the columns, and which are titles."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from sov_pipeline.feeds.parsing.axes import Axis
from sov_pipeline.feeds.parsing.grid import Cell, Grid, text_of
from sov_pipeline.feeds.parsing.labels import DATE_WORDS, KIND_WORDS, VALUE_WORDS, country_in, key_of, tenor_in
from sov_pipeline.feeds.parsing.values.numbers import looks_numeric

Level = tuple[str, list[Cell]]  # a header row's own name, and its label for each column

_FOOTNOTE = re.compile(r"(note |nb )?(all )?((amounts|figures|values|data|angaben) (are )?)?(in|en|units?|einheit) ")
_MOST_FOOTNOTES = 30
_OF_A_QUOTE = frozenset({"bid", "ask"}).union(*VALUE_WORDS, *KIND_WORDS.values())


def main_row(grid: Grid, axis: Axis) -> int | None:
    """The fullest row above the data. On a tie, it is the one that heads the dates, or else the lowest."""

    def rank(i: int) -> tuple[int, bool]:
        return grid.row(i).count(""), key_of(grid.columns[axis.column][i]) not in DATE_WORDS

    return min(reversed(axis.header_rows), key=rank, default=None)


def headers_of(grid: Grid, axis: Axis) -> dict[int, Cell]:
    """Each column's header."""
    row = main_row(grid, axis)
    return dict(enumerate([""] * len(grid.columns) if row is None else grid.row(row)))


def header_levels(grid: Grid, axis: Axis, columns: list[int]) -> Iterator[Level]:
    """Each header row's own name and labels. Eurostat joins several in one, as `unit,geo\\TIME_PERIOD`."""
    for i in axis.header_rows:
        corner, labels = text_of(grid.columns[axis.column][i]), [grid.columns[j][i] for j in columns]
        names = corner.split("\\")[0].split(",")
        parts = [text_of(label).split(",") for label in labels]
        if len(names) > 1 and 2 * sum(len(part) == len(names) for part in parts) > len(parts):
            for k, name in enumerate(names):
                yield name.strip(), [part[k].strip() if len(part) == len(names) else "" for part in parts]
        else:
            yield corner.split("\\")[0] or f"header {i + 1}", labels


def spread_out(levels: list[Level]) -> list[Level]:
    """The levels, with a label that is merged over several columns, or written once, standing over each of them."""
    spread = list(levels)
    for k in reversed(range(len(levels) - 1)):
        name, labels = levels[k]
        below = min((lower for _, lower in spread[k + 1 :]), key=lambda lower: lower.count(""))
        if "" in labels and labels.count("") < len(labels):
            spread[k] = name, _over_blocks(labels, below) or _carried_right(labels, below)
    return spread


def _over_blocks(labels: list[Cell], below: list[Cell]) -> list[Cell] | None:
    """Where the same run of labels recurs below, with one label anywhere over each run, that label names the run."""
    width = next((k for k in range(2, len(below)) if below[k] == below[0]), 0)
    if not width or "" in below or below != below[:width] * (len(below) // width):
        return None
    blocks = [[label for label in labels[k : k + width] if label != ""] for k in range(0, len(labels), width)]
    return [block[0] for block in blocks for _ in range(width)] if all(len(block) == 1 for block in blocks) else None


def _carried_right(labels: list[Cell], below: list[Cell]) -> list[Cell]:
    """A label reaches over the empty cells to its right, for as long as the labels below go on with the pattern."""
    counts = Counter(below)
    carried: list[Cell] = []
    for label, lower in zip(labels, below, strict=True):
        left = carried[-1] if carried else ""
        if label == "" and left != "" and lower != "":
            of_a_country = country_in(text_of(lower)) is not None
            goes_on = of_a_country or counts[lower] > 1 or tenor_in(text_of(lower)) or key_of(lower) in _OF_A_QUOTE
            label = left if goes_on and not (of_a_country and country_in(text_of(left))) else ""
        carried.append(label)
    return carried


def titles_of(grid: Grid, axis: Axis) -> list[str]:
    """The texts that speak of the whole table: its titles, its sheet's name, its corner, and a unit at its foot."""
    main = main_row(grid, axis)
    titles = [grid.facts.get("sheet", "")]
    for i in axis.header_rows:
        corner = text_of(grid.columns[axis.column][i])
        others = [cell for j, cell in enumerate(grid.row(i)) if j != axis.column and cell != ""]
        if not grid.transposed and main is not None and i < main and len(others) <= 1:
            titles.append(" ".join([corner, *map(text_of, others)]).strip())
        elif i == main or not any(map(looks_numeric, others)):
            titles.append(corner)
    if grid.transposed:
        titles += [_joined(grid.columns[j]) for j in range(axis.column)]
        feet = [_joined(column) for column in grid.columns[axis.column + 1 :][-_MOST_FOOTNOTES:]]
    else:
        feet = [_joined(grid.row(i)) for i in range(axis.rows[-1] + 1, grid.height)[:_MOST_FOOTNOTES]]
    return [title for title in titles if key_of(title) not in ("", "index")] + [
        foot for foot in feet if _FOOTNOTE.match(key_of(foot))
    ]


def _joined(cells: Sequence[Cell]) -> str:
    """The text of a line that has only a few cells."""
    filled = [cell for cell in cells if cell != ""]
    return " ".join(map(text_of, filled)) if len(filled) <= 3 else ""
