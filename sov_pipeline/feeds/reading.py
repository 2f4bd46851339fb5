"""One file, read as its kind of feed asks."""

from collections.abc import Iterable

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.parsing import limits, selection
from sov_pipeline.feeds.parsing.containers.files import open_grids
from sov_pipeline.feeds.parsing.grid import Grid
from sov_pipeline.feeds.parsing.reader import series_in
from sov_pipeline.feeds.parsing.results import Note, Reading
from sov_pipeline.feeds.records.balance_sheets import read_balance_sheets
from sov_pipeline.feeds.records.bond_prices import read_bond_prices
from sov_pipeline.feeds.records.exposures import read_exposures
from sov_pipeline.feeds.records.holdings import read_holdings
from sov_pipeline.feeds.records.ratings import read_ratings
from sov_pipeline.feeds.records.securities import read_securities
from sov_pipeline.settings import Feed

_RECORD_READERS = {
    "balance_sheets": read_balance_sheets,
    "exposures": read_exposures,
    "holdings": read_holdings,
    "ratings": read_ratings,
    "securities": read_securities,
    "bond_prices": read_bond_prices,
}
# Settings that only some containers take, by the fact that such a container reports.
_FOR_CONTAINERS = {"sheet": "workbook", "member": "zip file", "delimiter": "delimited text", "encoding": "text"}


def read_grids(name: str, grids: Iterable[Grid], feed: Feed) -> Reading:
    """The tables of a file, or a data frame as `containers.files.grid_of_frame` gives it, for any kind of feed."""
    return _RECORD_READERS.get(feed.kind, series_in)(name, grids, feed)


def read(name: str, data: bytes, feed: Feed) -> Reading:
    """A file of any kind of feed."""
    try:
        reading = read_grids(name, open_grids(name, data, feed), feed)
    except MemoryError:
        raise UserError(name, "it is too large for the memory that is free", limits.REMEDY) from None
    for key, container in _FOR_CONTAINERS.items():
        if key not in reading.facts:
            reading.notes.extend(selection.unused_settings(name, feed, [key], f"the file is no {container}"))
    if not (feed.encoding or (encoding := reading.facts.get("encoding", "utf")).startswith("utf")):
        reading.notes.append(
            Note(
                "assumed",
                name,
                f"{name} isn't Unicode, and was read as {encoding}. If names look wrong, set `encoding`",
            )
        )
    return reading
