"""Bonds' clean prices: a column for each ISIN, or a row for each date and ISIN among whatever else describes it."""

import re
from collections.abc import Iterable
from dataclasses import replace

from sov_pipeline.common.errors import UserError, suggest
from sov_pipeline.feeds.parsing.containers.files import the_one_table
from sov_pipeline.feeds.parsing.grid import Grid, shown, text_of
from sov_pipeline.feeds.parsing.labels import key_of
from sov_pipeline.feeds.parsing.layout import find_layout
from sov_pipeline.feeds.parsing.reader import series_in
from sov_pipeline.feeds.parsing.results import NoTable, Reading
from sov_pipeline.feeds.parsing.stated import without_units
from sov_pipeline.feeds.records import first_periods, headers, securities
from sov_pipeline.settings import Feed

_DEEPEST_HEADER = 60
# Each field's setting for the reader of series, and its usual headers, best first.
_FIELDS = {
    "date": ("date_column", securities.FIELDS["date"]),
    "isin": ("series_column", securities.FIELDS["isin"]),
    "price": ("value_column", f"clean price|price clean|clean|mid price|closing price|{headers.FIELDS['price']}"),
}
_OF_TERMS = {name for field, names in securities.FIELDS.items() if field not in _FIELDS for name in names.split("|")}
_NO_CLEAN_PRICE = re.compile(rf"\b({headers.FIELDS['dirty_price']}|dirty|yield|ytm|rendite|spread)\b")


def read_bond_prices(name: str, grids: Iterable[Grid], feed: Feed) -> Reading:
    """The series of a feed of prices, each named by its ISIN."""
    if unknown := sorted(feed.fields.keys() - _FIELDS.keys() - securities.FIELDS.keys() - first_periods.FIELDS.keys()):
        cause = f"`fields` names '{unknown[0]}', which a {feed.kind} file doesn't have"
        raise UserError(name, cause, suggest(unknown[0], _FIELDS))
    feed = feed.model_copy(update={_FIELDS[key][0]: text for key, text in feed.fields.items() if key in _FIELDS})
    grid, settled = the_one_table(name, grids, lambda grid: _table(grid, feed))
    return series_in(name, [grid], settled)


def _table(grid: Grid, feed: Feed) -> tuple[Grid, Feed]:
    """The table, if it has clean prices, and the feed with the settings that say where."""
    names = {key_of(feed.series_column)} if feed.series_column else set(_FIELDS["isin"][1].split("|"))
    rows = (list(map(text_of, grid.row(i))) for i in range(min(grid.height, _DEEPEST_HEADER)))
    header = next((row for row in rows if names.intersection(map(key_of, row))), [])
    found = {setting: getattr(feed, setting) or _first(header, usual) for setting, usual in _FIELDS.values()}
    own = feed
    if found["date_column"] and found["series_column"]:
        grid, own = _without_terms(grid, header, feed), feed.model_copy(update=found)
    for line in find_layout(grid, own, "").lines if not feed.value_column else ():
        for text in (line.label, *line.about.values()) if line.name else ():
            if _NO_CLEAN_PRICE.search(key_of(text)) and "clean" not in key_of(text):
                remedy = "Give clean prices. If a column has them, name it as `price` in `fields`"
                raise NoTable(grid.name, f"{shown(text)} is no clean price", remedy)
    return grid, own


def _first(header: list[str], usual: str) -> str | None:
    return next(
        (text for name in usual.split("|") for text in header if name in (key_of(text), without_units(text))), None
    )


def _without_terms(grid: Grid, header: list[str], feed: Feed) -> Grid:
    """The grid without the columns of bonds' terms.

    A maturity would pass for the dates or a tenor, and a slip in a coupon for a second series.
    """
    asked = {key_of(text or "") for text in (*feed.where, feed.date_column, feed.series_column, feed.value_column)}
    terms = (_OF_TERMS | set(map(key_of, feed.fields.values()))) - asked
    kept = [j for j, text in enumerate(header) if key_of(text) not in terms]
    return replace(grid, columns=[grid.columns[j] for j in kept], column_numbers=[grid.column_numbers[j] for j in kept])
