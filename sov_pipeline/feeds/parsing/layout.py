"""Finding a table's shape: its date axis, its header, and the series that it holds."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from sov_pipeline.common.errors import UserError, listing, suggest
from sov_pipeline.feeds.parsing.axes import Axis, find_axes
from sov_pipeline.feeds.parsing.grid import Cell, Grid, shown, text_of
from sov_pipeline.feeds.parsing.labels import KIND_WORDS, NAME_WORDS, VALUE_WORDS, key_of, series_name
from sov_pipeline.feeds.parsing.numbers import is_missing, looks_numeric
from sov_pipeline.settings import Feed

_SAMPLE = 300


class NoTable(UserError):
    """A grid isn't a table of this feed's series in the way just tried. Another way, or sheet, may be."""


@dataclass(frozen=True)
class Line:
    """One series as the file lays it out."""

    label: str
    name: str | None  # None if the label is no known country
    column: int
    axis: Axis
    positions: Sequence[int]  # which of the axis's rows are its own
    about: dict[str, str] = field(default_factory=dict)  # its other labels, by their headers


@dataclass(frozen=True)
class Layout:
    grid: Grid  # turned so that dates run down
    form: str
    lines: list[Line]
    dimensions: dict[str, int] = field(default_factory=dict)  # in long form, the other columns by their headers


def find_layout(grid: Grid, feed: Feed, stem: str) -> Layout:
    """The likeliest reading of a grid that gives at least one of the feed's series."""
    faults = []
    for turned, axes in find_axes(grid, feed):
        try:
            return _layout(turned, axes, feed, feed.series and feed.series.replace("{stem}", stem))
        except NoTable as fault:
            faults.append(fault)
    remedy = "Give it a column or row of dates, or set `date_column`, `date_format`, `delimiter` or `sheet`"
    raise faults[0] if faults else NoTable(grid.name, "no table with dates was found", remedy)


def _layout(grid: Grid, axes: list[Axis], feed: Feed, only_series: str | None) -> Layout:
    main = axes[0]
    others = [j for j in range(len(grid.columns)) if all(j != axis.column for axis in axes)]
    series_column = _series_column(grid, main, others, feed) if len(axes) == 1 and not only_series else None
    if series_column is not None or only_series:
        layout = _long(grid, main, others, series_column, only_series, feed)
    else:
        layout = _wide(grid, axes, others, feed)
    if not any(line.name for line in layout.lines):
        labels = listing(dict.fromkeys(shown(line.label) for line in layout.lines if line.label))
        remedy = "Name the countries in a header, map labels with `rename`, or set `series` if it holds one series"
        raise NoTable(grid.name, f"no series is named by a known country; the labels are: {labels or 'none'}", remedy)
    return layout


def _sample(grid: Grid, axis: Axis, column: int) -> list[Cell]:
    """Cells with content, from all down a column."""
    cells = grid.columns[column]
    filled = [cells[row] for row in axis.rows if cells[row] != ""]
    return [cell for cell in filled[:: 1 + len(filled) // _SAMPLE] if cell == "NA" or not is_missing(cell)]


def _is_numeric(cells: list[Cell]) -> bool:
    return 2 * sum(map(looks_numeric, cells)) >= len(cells) > 0


def _headers(grid: Grid, axis: Axis) -> dict[int, Cell]:
    """Each column's header, from the fullest row above the data; the lowest, on a tie."""
    rows = [grid.row(i) for i in axis.header_rows]
    rows.sort(key=lambda row: -row.count(""))
    return dict(enumerate(rows[-1] if rows else [""] * len(grid.columns)))


def _named_column(grid: Grid, axis: Axis, columns: list[int], wanted: str, setting: str) -> int:
    for j in columns:
        labels = [key_of(grid.columns[j][i]) for i in axis.header_rows]
        if key_of(wanted) in labels:
            return j
    for j in columns:
        if grid.line(j) == f"column {wanted}":
            return j
    known = [text_of(header) for header in _headers(grid, axis).values() if header != ""]
    raise NoTable(grid.name, f"`{setting}` names '{wanted}', but there is no such column", suggest(wanted, known))


def _series_column(grid: Grid, axis: Axis, columns: list[int], feed: Feed) -> int | None:
    """The column that names each row's series, if the table is in long form."""
    if feed.series_column:
        return _named_column(grid, axis, columns, feed.series_column, "series_column")
    headers = _headers(grid, axis)
    if feed.expects.series == "country":
        countries = (j for j in columns if series_name(headers[j], feed) and not _may_count([headers[j]]))
        if any(_is_numeric(_sample(grid, axis, j)) for j in countries):
            return None
    numeric = [j for j in columns if _is_numeric(_sample(grid, axis, j))]
    texts = {j: cells for j in columns if j not in numeric and (cells := _sample(grid, axis, j))}
    if feed.expects.series == "name":
        named = [j for j in texts if key_of(headers[j]) in NAME_WORDS]
        repeats = len({grid.columns[axis.column][row] for row in axis.rows}) < len(axis.rows)
        return next(iter(named or (texts if repeats and len(numeric) == 1 else ())), None)
    found = {j: {name for cell in cells if (name := series_name(cell, feed))} for j, cells in texts.items()}
    return max((j for j in found if found[j]), key=lambda j: len(found[j]), default=None)


def _value_column(grid: Grid, axis: Axis, columns: list[int], feed: Feed) -> int:
    if feed.value_column:
        return _named_column(grid, axis, columns, feed.value_column, "value_column")
    headers = {j: key_of(header) for j, header in _headers(grid, axis).items() if j in columns}
    numeric = [j for j in columns if _is_numeric(_sample(grid, axis, j))]
    of_kind = [j for j in numeric if KIND_WORDS.get(feed.kind, frozenset()) & set(headers[j].split())]
    by_header = [[j for j in columns if headers[j] in known] for known in VALUE_WORDS]
    only_one = columns if len(columns) == 1 else []
    for choice in (by_header[0], of_kind, *by_header[1:], [j for j in numeric if headers[j]], numeric, only_one):
        if len(choice) == 1:
            return choice[0]
        if choice:
            names = listing(shown(_headers(grid, axis)[j]) for j in choice)
            raise NoTable(grid.name, f"the values could be in any of the columns {names}", "Set `value_column`")
    raise NoTable(grid.name, "no column of numbers was found", "Set `value_column`")


def _long(grid: Grid, axis: Axis, columns: list[int], named_in: int | None, series: str | None, feed: Feed) -> Layout:
    """One value a row: of the series named in a column, or of the file's only series."""
    columns = [j for j in columns if j != named_in]
    value = _value_column(grid, axis, columns, feed)
    headers = {j: text_of(header) or grid.line(j) for j, header in _headers(grid, axis).items()}
    positions: Sequence[int] = range(len(axis.rows))
    for key, wanted in feed.where.items():
        cells = grid.columns[_named_column(grid, axis, list(headers), key, "where")]
        kept = _matching(grid, key, wanted, [text_of(cells[axis.rows[p]]) for p in positions])
        positions = [positions[k] for k in kept]
    groups: dict[Cell, list[int]] = defaultdict(list)
    for position in positions:
        groups[series or "" if named_in is None else grid.columns[named_in][axis.rows[position]]].append(position)
    lines = [Line(text_of(label), series_name(label, feed), value, axis, own) for label, own in groups.items()]
    dimensions = {headers[j]: j for j in columns if j != value}
    return Layout(grid, "one series" if named_in is None else "long form", lines, dimensions)


def _matching(grid: Grid, key: str, wanted: object, values: list[str]) -> list[int]:
    text = text_of(wanted) if isinstance(wanted, float) else str(wanted)
    equal = {value for value in set(values) if text.casefold() in (value.casefold(), value.casefold().split(":")[0])}
    if not equal:
        raise NoTable(grid.name, f"no series has {key} = '{text}'", f"Mend `where`. {suggest(text, set(values))}")
    return [index for index, value in enumerate(values) if value in equal]


def _header_levels(grid: Grid, axis: Axis, columns: list[int]) -> Iterator[tuple[str, list[Cell]]]:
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


def _wide(grid: Grid, axes: list[Axis], columns: list[int], feed: Feed) -> Layout:
    """One series a column, each dated by the nearest date column on its left."""
    axis_of = {j: max((a for a in axes if a.column < j), key=lambda a: a.column, default=axes[0]) for j in columns}
    levels = list(_header_levels(grid, axes[0], columns))
    if len(axes) > 1:
        levels = [
            (name, _over_dates(grid, i, columns, axis_of, labels, feed))
            for i, (name, labels) in zip(axes[0].header_rows, levels, strict=False)
        ]
    kept = list(range(len(columns)))
    for key, wanted in feed.where.items():
        labels = next((labels for name, labels in levels if key_of(name) == key_of(key)), None)
        if labels is None:
            raise NoTable(
                grid.name, f"`where` names '{key}', but the table has no such header", suggest(key, dict(levels))
            )
        kept = [kept[k] for k in _matching(grid, key, wanted, [text_of(labels[k]) for k in kept])]
    naming = _naming_levels(levels, kept, feed)
    lines = []
    for k in kept:
        j, axis = columns[k], axis_of[columns[k]]
        labels = [level[k] for level in naming if level[k] != ""]
        names = list(dict.fromkeys(filter(None, (series_name(label, feed) for label in labels))))
        if not _holds_a_series(_sample(grid, axis, j), labels, bool(names), feed):
            continue
        if len(names) > 1:
            remedy = "Mend the header, or settle it with `rename` or `skip_rows`"
            raise UserError(f"{grid.name}, {grid.line(j)}", f"its labels name both {' and '.join(names)}", remedy)
        about = {name: text_of(level[k]) for name, level in levels}
        lines.append(
            Line(text_of(labels[0]) if labels else "", next(iter(names), None), j, axis, range(len(axis.rows)), about)
        )
    form = "a date column beside each series" if len(axes) > 1 else "dates across" if grid.transposed else "dates down"
    return Layout(grid, form, lines)


def _holds_a_series(cells: list[Cell], labels: list[Cell], named: bool, feed: Feed) -> bool:
    """A country's column does whatever is in it, so that its faults are reported. Flags and notes don't."""
    if not named:
        return _is_numeric(cells)
    if _counts_rows(labels, cells):
        return False
    return feed.expects.series == "country" or not cells or any(map(looks_numeric, cells))


def _over_dates(
    grid: Grid, row: int, columns: list[int], axis_of: dict[int, Axis], labels: list[Cell], feed: Feed
) -> list[Cell]:
    """Terminals put a series' name above its date column, and leave the cell above its values empty."""
    above_dates = [grid.columns[axis_of[j].column][row] for j in columns]
    return [
        own if own != "" or not series_name(beside, feed) else beside
        for own, beside in zip(labels, above_dates, strict=True)
    ]


def _naming_levels(levels: list[tuple[str, list[Cell]]], kept: list[int], feed: Feed) -> list[list[Cell]]:
    """The header rows that name the series, best first. A row of codes backs up a row of names."""

    def distinct(labels: list[Cell]) -> int:
        return len({series_name(labels[k], feed) for k in kept} - {None})

    def filled(labels: list[Cell]) -> int:
        return sum(labels[k] != "" for k in kept)

    rows = [labels for _, labels in levels]
    ranked = sorted(
        rows if feed.expects.series == "name" and len(kept) > 1 else rows[::-1],
        key=lambda r: (-distinct(r), -filled(r)),
    )
    if feed.expects.series == "name":
        return ranked[:1]
    return ranked[:1] + [row for row in ranked[1:] if 2 * distinct(row) > distinct(ranked[0]) > 0]


def _may_count(labels: list[Cell]) -> bool:
    return any(key_of(label) in ("id", "no") for label in labels)


def _counts_rows(labels: list[Cell], cells: list[Cell]) -> bool:
    """A column `ID` or `No` of running numbers isn't Indonesia or Norway."""
    texts = [text_of(cell) for cell in cells] if _may_count(labels) else []
    if len(texts) < 2 or not all(re.fullmatch("[0-9]{1,11}", text) for text in texts):
        return False
    steps = {int(b) - int(a) for a, b in pairwise(texts)}
    return len(steps) == 1 and steps != {0}
