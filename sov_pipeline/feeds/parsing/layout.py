"""Finding a table's shape: its date axis, its header, and the series that it holds."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from sov_pipeline.common.errors import UserError, listing, suggest
from sov_pipeline.feeds.parsing import funds, limits
from sov_pipeline.feeds.parsing.axes import Axis, find_axes
from sov_pipeline.feeds.parsing.columns import cells_at, distinct, filled_rows, grouped, picked, rows_with
from sov_pipeline.feeds.parsing.currency_labels import said_by
from sov_pipeline.feeds.parsing.grid import Cell, Grid, shown, text_of
from sov_pipeline.feeds.parsing.headers import Level, header_levels, headers_of, main_row, spread_out, titles_of
from sov_pipeline.feeds.parsing.labels import (
    COUNT_WORDS,
    KIND_WORDS,
    NAME_WORDS,
    PRICED_WORDS,
    VALUE_WORDS,
    is_remark,
    is_tenor_header,
    key_of,
    renamed,
    series_name,
    tenor_in,
    tenors_under,
)
from sov_pipeline.feeds.parsing.lookalikes import other_thing
from sov_pipeline.feeds.parsing.results import NoTable
from sov_pipeline.feeds.parsing.selection import matching
from sov_pipeline.feeds.parsing.stated import STATING_HEADERS, stated_in
from sov_pipeline.feeds.parsing.values.numbers import are_bare_texts, is_missing, looks_numeric
from sov_pipeline.settings import Feed

_MOST_DESCRIPTIONS = 500  # a column with more different cells describes rows, and not series
_SAMPLE = 300
_NO_COUNTRIES = STATING_HEADERS | {"s adj"}  # under these, NA isn't Namibia, nor SA Saudi Arabia


@dataclass(frozen=True)
class Line:
    """One series as the file lays it out."""

    label: str
    name: str | None  # None if the label is no known country
    column: int
    axis: Axis
    positions: Sequence[int]  # which of the axis's rows are its own
    about: dict[str, str] = field(default_factory=dict)  # its other labels, by their headers
    unselectable: frozenset[str] = frozenset()  # those of the headers that `where` can't name


@dataclass(frozen=True)
class Layout:
    grid: Grid  # turned so that dates run down
    form: str
    lines: list[Line]
    dimensions: dict[str, int] = field(default_factory=dict)  # the columns of text, by their headers
    titles: list[str] = field(default_factory=list)
    distributions: list[int] = field(default_factory=list)  # the columns of what a fund paid out

    def place(self, line: Line) -> str:
        return f"{self.grid.name}, {self.grid.line(line.column)}"


def find_layout(grid: Grid, feed: Feed, stem: str) -> Layout:
    """The likeliest reading of a grid that gives at least one of the feed's series."""
    faults = []
    for turned, axes in find_axes(grid, feed):
        try:
            return _layout(turned, axes, feed, stem)
        except NoTable as fault:
            faults.append(fault)
    remedy = "Give it a column or row of dates, or set `date_column`, `date_format`, `delimiter` or `sheet`"
    raise faults[0] if faults else NoTable(grid.name, "no table with dates was found", remedy)


def _layout(grid: Grid, axes: list[Axis], feed: Feed, stem: str) -> Layout:
    main, only_series = axes[0], feed.series and feed.series.replace("{stem}", stem)
    others = [j for j in range(len(grid.columns)) if all(j != axis.column for axis in axes)]
    series_column = _series_column(grid, main, others, feed) if len(axes) == 1 and not only_series else None
    if feed.kind == "funds" and len(axes) == 1 and series_column is None and _is_one_fund(grid, main, others, feed):
        only_series = only_series or stem
    if series_column is not None or only_series:
        layout = _long(grid, main, others, series_column, only_series, feed)
    else:
        layout = _wide(grid, axes, others, feed)
    if not any(line.name for line in layout.lines):
        labels = listing(dict.fromkeys(shown(line.label) for line in layout.lines if line.label))
        if feed.kind == "bond_prices":
            remedy = "Head a column 'isin' or name it in `fields`, or map labels with `rename`"
            raise NoTable(grid.name, f"no series is named by an ISIN; the labels are: {labels or 'none'}", remedy)
        remedy = "Name the countries in a header, map labels with `rename`, or set `series` if it is of one country"
        raise NoTable(grid.name, f"no series is named by a known country; the labels are: {labels or 'none'}", remedy)
    return replace(layout, titles=titles_of(grid, main))


def _is_one_fund(grid: Grid, axis: Axis, columns: list[int], feed: Feed) -> bool:
    """Whether the columns are one fund's price and other facts about it, and not a fund each."""
    headers = [text_of(headers_of(grid, axis)[j]) for j in columns]
    prices = [header for header in headers if funds.price_rank(header) is not None]
    as_named = any(renamed(header, feed) != header for header in headers)
    return len(headers) > 1 and len(set(prices)) == len(prices) > 0 and not as_named


def _sample(grid: Grid, axis: Axis, column: int, feed: Feed) -> list[Cell]:
    """Cells with content, from all down a column."""
    if column not in axis.samples:
        filled = filled_rows(grid.columns[column], axis.rows)
        cells = cells_at(grid.columns[column], filled[:: 1 + len(filled) // _SAMPLE])
        plain = not feed.missing and are_bare_texts(cells)
        axis.samples[column] = list(cells) if plain else _content(cells, grid, axis, column, feed)
    return axis.samples[column]


def _content(cells: Sequence[Cell], grid: Grid, axis: Axis, column: int, feed: Feed) -> list[Cell]:
    """The cells that aren't gaps. `NA` is a gap, unless it stands among countries."""
    sample = [cell for cell in cells if cell not in feed.missing]
    content = [cell for cell in sample if not is_missing(cell)]
    if "NA" in sample and not any(map(looks_numeric, content)):
        header = set(key_of(headers_of(grid, axis)[column]).split())
        if content or header & {"country", "geo", "iso", "iso2", "land", "pays", "pais", "paese", "area"}:
            return [*content, "NA"]
    return content


def _is_numeric(cells: list[Cell]) -> bool:
    return are_bare_texts(cells) or 2 * sum(map(looks_numeric, cells)) >= len(cells) > 0


def _named_column(grid: Grid, axis: Axis, columns: list[int], wanted: str, setting: str) -> int:
    for j in columns:
        labels = [key_of(grid.columns[j][i]) for i in axis.header_rows]
        if key_of(wanted) in labels:
            return j
    for j in columns:
        if grid.line(j) == f"column {wanted}":
            return j
    known = [text_of(header) for header in headers_of(grid, axis).values() if header != ""]
    raise NoTable(grid.name, f"`{setting}` names '{wanted}', but there is no such column", suggest(wanted, known))


def _series_column(grid: Grid, axis: Axis, columns: list[int], feed: Feed) -> int | None:
    """The column that names each row's series, if the table is in long form."""
    if feed.series_column:
        return _named_column(grid, axis, columns, feed.series_column, "series_column")
    headers = headers_of(grid, axis)
    if feed.expects.series == "country":
        countries = (j for j in columns if series_name(headers[j], feed) and not _may_count([headers[j]]))
        if any(_is_numeric(_sample(grid, axis, j, feed)) for j in countries):
            return None
    numeric = {j for j in columns if _is_numeric(_sample(grid, axis, j, feed))}
    texts = {j: cells for j in columns if j not in numeric and (cells := _sample(grid, axis, j, feed))}
    if feed.kind == "fx" and (column := _currency_column(texts, feed)) is not None:
        return column if len(numeric) == 1 or not any(said_by(text_of(headers[j])) for j in numeric) else None
    if feed.expects.series == "name":
        texts = {j: cells for j, cells in texts.items() if feed.kind == "fx" or not _describes(text_of(headers[j]))}
        named = [j for j in texts if key_of(headers[j]) in NAME_WORDS]
        named = named or [j for j in columns if feed.kind != "funds" and _names_rows(grid, axis, j, headers[j], feed)]
        return next(iter(named or (texts if len(numeric) == 1 and _dates_repeat(grid, axis) else ())), None)
    texts = {j: cells for j, cells in texts.items() if key_of(headers[j]) not in _NO_COUNTRIES}
    found = {j: {name for cell in set(cells) if (name := series_name(cell, feed))} for j, cells in texts.items()}
    return max((j for j in found if found[j]), key=lambda j: len(found[j]), default=None)


def _currency_column(texts: dict[int, list[Cell]], feed: Feed) -> int | None:
    """Of the columns of text, the one with most currencies other than the base."""

    def count(j: int) -> int:
        return sum(bool(said_by(renamed(text, feed))) for text in set(map(text_of, texts[j])) - {feed.base})

    return max(filter(count, texts), key=count, default=None)


def _describes(header: str) -> bool:
    """Whether a header stands over units, currencies or tenors."""
    return key_of(header) in STATING_HEADERS or is_tenor_header(header)


def _names_rows(grid: Grid, axis: Axis, column: int, header: Cell, feed: Feed) -> bool:
    """Whether currencies, or tenors, name the series for want of anything else, as they may name interest rates."""
    names = key_of(header) == "currency" or (is_tenor_header(text_of(header)) and not feed.expects.has_tenors)
    cells = _sample(grid, axis, column, feed) if names else []
    of_rates = (key_of(header), feed.kind) == ("currency", "rates")
    return bool(cells) and not _is_numeric(cells) and (of_rates or _dates_repeat(grid, axis))


def _dates_repeat(grid: Grid, axis: Axis) -> bool:
    return len(distinct(grid.columns[axis.column], axis.rows)) < len(axis.rows)


def _value_columns(grid: Grid, axis: Axis, columns: list[int], feed: Feed) -> dict[int, dict[str, str]]:
    """The column of values, or a curve's columns. With each comes its tenor, if its header is a bare number."""
    if feed.value_column:
        return {_named_column(grid, axis, columns, feed.value_column, "value_column"): {}}
    headers = {j: text_of(header) for j, header in headers_of(grid, axis).items() if j in columns}
    samples = {j: _sample(grid, axis, j, feed) for j in columns if not _describes(headers[j])}
    numeric = [j for j, cells in samples.items() if _is_numeric(cells)]
    if feed.expects.has_tenors and (
        curve := _curve(grid, axis, [j for j in samples if j in numeric or not samples[j]], feed)
    ):
        return curve
    if feed.kind in ("gdp", "debt"):
        numeric = [j for j in numeric if not stated_in(headers[j]).ratio] or numeric
    numeric = [j for j in numeric if not other_thing(feed.kind, headers[j])] or numeric
    counts = [j for j in numeric if _counts_units(headers[j], feed) and len(numeric) > 1]
    columns, numeric = ([j for j in some if j not in counts] for some in (columns, numeric))
    numeric = [j for j in numeric if feed.kind != "funds" or not funds.is_distribution(headers[j])]
    ranks = {j: funds.price_rank(headers[j]) for j in numeric if feed.kind == "funds"}
    of_funds = [[j for j in ranks if ranks[j] == rank] for rank in range(3)]
    keys = {j: key_of(header) for j, header in headers.items()}
    of_kind = [j for j in numeric if KIND_WORDS.get(feed.kind, frozenset()) & set(keys[j].split())]
    by_header = [[j for j in columns if keys[j] in known] for known in VALUE_WORDS]
    only_one = list(samples) if len(samples) == 1 else []
    for choice in (
        *of_funds,
        by_header[0],
        of_kind,
        *by_header[1:],
        [j for j in numeric if keys[j]],
        numeric,
        only_one,
    ):
        if len(choice) == 1:
            return {choice[0]: {}}
        if choice:
            names = listing(shown(headers[j]) for j in choice)
            raise NoTable(grid.name, f"the values could be in any of the columns {names}", "Set `value_column`")
    raise NoTable(grid.name, "no column of numbers was found", "Set `value_column`")


def _counts_units(header: str, feed: Feed) -> bool:
    return feed.kind == "fx" and key_of(header) in COUNT_WORDS


def _curve(grid: Grid, axis: Axis, columns: list[int], feed: Feed) -> dict[int, dict[str, str]]:
    """The columns, if there are several, that are each headed by a tenor of its own."""
    for name, labels in reversed(list(header_levels(grid, axis, columns))):
        texts = {j: renamed(text_of(label), feed) for j, label in zip(columns, labels, strict=True) if label != ""}
        tenors = {j: min(found) for j, text in texts.items() if len(found := tenor_in(text)) == 1}
        bare = {} if tenors else tenors_under(name if is_tenor_header(name) else "tenor", texts.values())
        if len(bare) == len(texts) and (
            is_tenor_header(name) or sorted(bare.values()) == [bare[t] for t in texts.values()]
        ):
            tenors = {j: bare[text] for j, text in texts.items()}
        countries = (
            {series_name(texts[j], feed) for j in tenors} - {None} if feed.expects.series == "country" else set()
        )
        if len(set(tenors.values())) == len(tenors) > 1 and len(countries) < 2:
            return {j: {"tenor": texts[j]} if bare else {} for j in tenors}
    return {}


def _selected_rows(grid: Grid, axis: Axis, where: dict[int, str], feed: Feed) -> Sequence[int]:
    """The positions on the axis that `where` keeps, given the column that each of its keys names."""
    positions: Sequence[int] = range(len(axis.rows))
    for j, key in where.items():
        positions = picked(positions, _rows_asked_for(grid, j, picked(axis.rows, positions), key, feed))
    return positions


def _rows_asked_for(grid: Grid, column: int, rows: Sequence[int], key: str, feed: Feed) -> Sequence[int]:
    texts = [text_of(cell) for cell in distinct(grid.columns[column], rows)]
    wanted = {texts[k] for k in matching(grid, key, feed.where[key], texts)}
    return rows_with(grid.columns[column], rows, lambda cell: text_of(cell) in wanted)


def _grouped(grid: Grid, axis: Axis, positions: Sequence[int], by: list[int]) -> dict[tuple[Cell, ...], Sequence[int]]:
    """The positions, by their cells in some columns."""
    if not by:
        return {(): positions}
    groups = grouped([grid.columns[j] for j in by], picked(axis.rows, positions))
    return {key: picked(positions, own) for key, own in groups.items()}


def _says_something(grid: Grid, axis: Axis, column: int, header: str, feed: Feed) -> bool:
    """Whether a column gives each row's unit, currency or tenor."""
    cells = grid.columns[column]
    if is_remark(header) or len(distinct(cells, axis.rows[: 2 * _MOST_DESCRIPTIONS])) > _MOST_DESCRIPTIONS:
        return False
    if _counts_units(header, feed):
        return True
    if not _describes(header) and _is_numeric([cells[row] for row in axis.rows[:20] if cells[row] != ""]):
        return False
    texts = set(map(text_of, distinct(cells, axis.rows)))
    if is_tenor_header(header):
        return bool(tenors_under(header, texts))
    if _describes(header) or len(texts) > _MOST_DESCRIPTIONS:
        return _describes(header)
    return any(_describes_series(text, header, feed) for text in texts if not looks_numeric(text))


def _describes_series(text: str, header: str, feed: Feed) -> bool:
    of_kind = said_by(text) if feed.kind == "fx" else other_thing(feed.kind, text, header)
    return bool(of_kind or stated_in(text) or tenor_in(text) or renamed(text, feed) != text)


def _long(grid: Grid, axis: Axis, columns: list[int], named_in: int | None, series: str | None, feed: Feed) -> Layout:
    """Each row is of the series named in a column, or of the file's only series. It has one value, or a curve."""
    values = _value_columns(grid, axis, [j for j in columns if j != named_in], feed)
    headers = {j: text_of(header) or grid.line(j) for j, header in headers_of(grid, axis).items()}
    where = {_named_column(grid, axis, list(headers), key, "where"): key for key in feed.where}
    dimensions = {headers[j]: j for j in columns if j != named_in and j not in values}
    describing = {header: j for header, j in dimensions.items() if _says_something(grid, axis, j, header, feed)}
    naming = [] if named_in is None else [named_in]
    selected = _selected_rows(grid, axis, where, feed)
    if feed.kind in limits.NAMES and named_in is not None:
        _require_limit(grid, distinct(grid.columns[named_in], picked(axis.rows, selected)), feed)
    groups = _grouped(grid, axis, selected, [*naming, *describing.values()])
    lines = []
    for j, tenor in values.items():
        own = _headings(grid, axis, j) | tenor
        for key, positions in groups.items():
            label = key[0] if naming else series or ""
            about = own | dict(zip(describing, map(text_of, key[len(naming) :]), strict=True))
            if feed.kind == "fx" and named_in is not None:  # its header may say which side of the pair it is
                about[headers[named_in]] = text_of(label)
            lines.append(Line(text_of(label), series_name(label, feed), j, axis, positions, about, frozenset(own)))
    paid = [j for j in dimensions.values() if feed.kind == "funds" and funds.is_distribution(headers[j])]
    return Layout(grid, "one series" if named_in is None else "long form", lines, dimensions, distributions=paid)


def _require_limit(grid: Grid, labels: Collection[Cell], feed: Feed) -> None:
    if len(labels) > limits.most_names(feed.kind):
        limits.require_names(grid.name, feed.kind, len({series_name(label, feed) for label in labels} - {None}))


def _headings(grid: Grid, axis: Axis, column: int) -> dict[str, str]:
    """What stands above a column of values, by the names of the header rows."""
    main = main_row(grid, axis)
    names = {i: text_of(grid.columns[axis.column][i]) for i in axis.header_rows}
    return {
        (name if i != main and name else f"header {i + 1}"): text_of(grid.columns[column][i])
        for i, name in names.items()
        if grid.columns[column][i] != ""
    }


def _wide(grid: Grid, axes: list[Axis], columns: list[int], feed: Feed) -> Layout:
    """One series a column, each dated by the nearest date column on its left."""
    main, headers = axes[0], {j: text_of(header) for j, header in headers_of(grid, axes[0]).items()}
    axis_of = {j: max((a for a in axes if a.column < j), key=lambda a: a.column, default=main) for j in columns}
    uses = Counter(headers.values())
    once = [j for j in columns if len(axes) == 1 and not grid.transposed and uses[headers[j]] == 1]
    stating = [j for j in once if _describes(headers[j]) or (feed.kind == "fx" and key_of(headers[j]) in PRICED_WORDS)]
    describing = {headers[j]: j for j in stating if _says_something(grid, main, j, headers[j], feed)}
    columns = [j for j in columns if j not in describing.values()]
    as_written = list(header_levels(grid, main, columns))
    if len(axes) > 1:
        as_written = [
            (name, _over_dates(grid, i, columns, axis_of, labels, feed))
            for i, (name, labels) in zip(main.header_rows, as_written, strict=False)
        ]
    levels = spread_out(as_written)
    kept, where = list(range(len(columns))), {}
    for key, wanted in feed.where.items():
        if labels := next((labels for name, labels in levels if key_of(name) == key_of(key)), None):
            kept = [kept[k] for k in matching(grid, key, wanted, [text_of(labels[k]) for k in kept])]
        elif named := [j for j in once if key_of(headers[j]) == key_of(key)]:
            where[named[0]] = key
        else:
            known = [*dict(levels), *describing]
            raise NoTable(grid.name, f"`where` names '{key}', but the table has no such header", suggest(key, known))
    groups = _grouped(grid, main, _selected_rows(grid, main, where, feed), list(describing.values()))
    for _, labels in levels if feed.kind in limits.NAMES else ():
        _require_limit(grid, [labels[k] for k in kept], feed)
    naming = _naming_levels(levels, as_written, kept, feed)
    lines = []
    for k in kept:
        j, axis = columns[k], axis_of[columns[k]]
        labels = [levels[n][1][k] for n in naming if levels[n][1][k] != ""]
        names = list(dict.fromkeys(filter(None, (series_name(label, feed) for label in labels))))
        named_itself = bool(names) and any(as_written[n][1][k] != "" for n in naming)
        if j in where or not _holds_a_series(_sample(grid, axis, j, feed), labels, named_itself, feed):
            continue
        if len(names) > 1:
            remedy = "Mend the header, or settle it with `rename` or `skip_rows`"
            raise UserError(f"{grid.name}, {grid.line(j)}", f"its labels name both {' and '.join(names)}", remedy)
        about = {name: text_of(level[k]) for name, level in levels}
        label, name = text_of(labels[0]) if labels else "", next(iter(names), None)
        for cells, positions in groups.items() if axis is main else [((), range(len(axis.rows)))]:
            lines.append(
                Line(label, name, j, axis, positions, about | dict(zip(describing, map(text_of, cells), strict=True)))
            )
    form = "a date column beside each series" if len(axes) > 1 else "dates across" if grid.transposed else "dates down"
    of_series = {line.column for line in lines}
    texts = {headers[j]: j for j in once if headers[j] and j not in of_series}
    return Layout(grid, form, _best_of_each(lines, feed), texts)


def _best_of_each(lines: list[Line], feed: Feed) -> list[Line]:
    """Where a series' name stands over several columns, such as Open, Close and Volume, just that of its values."""

    def rank(line: Line) -> int:
        keys = {key_of(text) for text in line.about.values()}
        by_header = [*VALUE_WORDS[:1], KIND_WORDS.get(feed.kind, frozenset()), *VALUE_WORDS[1:]]
        return next((k for k, known in enumerate(by_header) if keys & known), len(by_header))

    by_name = defaultdict(list)
    for line in lines:
        by_name[line.name].append(line)
    best = {name: min(map(rank, own)) for name, own in by_name.items() if name and len(own) > 1}
    return [line for line in lines if line.name not in best or rank(line) == best[line.name]]


def _holds_a_series(cells: list[Cell], labels: list[Cell], named: bool, feed: Feed) -> bool:
    """Whether a column is a series. Flags and notes aren't; a country's always is, so that its faults are reported."""
    if not named:
        return _is_numeric(cells)
    if _counts_rows(labels, cells):
        return False
    return feed.expects.series == "country" or not cells or any(map(looks_numeric, cells))


def _over_dates(
    grid: Grid, row: int, columns: list[int], axis_of: dict[int, Axis], labels: list[Cell], feed: Feed
) -> list[Cell]:
    """The labels, with each empty one taken from above its date column, where terminals put a series' name."""
    above_dates = [grid.columns[axis_of[j].column][row] for j in columns]
    return [
        own if own != "" or not series_name(beside, feed) else beside
        for own, beside in zip(labels, above_dates, strict=True)
    ]


def _naming_levels(levels: list[Level], as_written: list[Level], kept: list[int], feed: Feed) -> list[int]:
    """The header rows that name the series, best first. A row of codes backs up a row of names."""
    named = [len({series_name(labels[k], feed) for k in kept} - {None}) for _, labels in levels]
    filled = [sum(labels[k] != "" for k in kept) for _, labels in as_written]
    order = list(range(len(levels)))
    if feed.expects.series == "country":
        named = [0 if key_of(name) in _NO_COUNTRIES else n for (name, _), n in zip(levels, named, strict=True)]
        ranked = sorted(order, key=lambda n: (-named[n], -filled[n], -n))
        return ranked[:1] + [n for n in ranked[1:] if 2 * named[n] > named[ranked[0]] > 0]

    def repeats_under_names(n: int) -> bool:
        """Such a row holds tenors, or words such as Open and Close."""
        labels = [levels[n][1][k] for k in kept]
        above = any(levels[m][1] != as_written[m][1] and named[m] > 1 for m in range(n))
        return above and len(set(labels)) < len(labels)

    order = order if len(kept) > 1 else order[::-1]
    return sorted(order, key=lambda n: (repeats_under_names(n), -named[n], -filled[n]))[:1]


def _may_count(labels: list[Cell]) -> bool:
    return any(key_of(label) in ("id", "no") for label in labels)


def _counts_rows(labels: list[Cell], cells: list[Cell]) -> bool:
    """Whether a column such as `ID` or `No` holds running numbers, and so isn't Indonesia or Norway."""
    texts = [text_of(cell) for cell in cells] if _may_count(labels) else []
    if len(texts) < 2 or not all(re.fullmatch("[0-9]{1,11}", text) for text in texts):
        return False
    steps = {int(b) - int(a) for a, b in pairwise(texts)}
    return len(steps) == 1 and steps != {0}
