"""One file, read as its kind of feed asks."""

from sov_pipeline.feeds.parsing.reader import Note, Reading, read_series
from sov_pipeline.feeds.records.balance_sheets import read_balance_sheets
from sov_pipeline.feeds.records.exposures import read_exposures
from sov_pipeline.feeds.records.holdings import read_holdings
from sov_pipeline.settings import Feed

_RECORD_READERS = {"balance_sheets": read_balance_sheets, "exposures": read_exposures, "holdings": read_holdings}


def read(name: str, data: bytes, feed: Feed) -> Reading:
    """A file of any kind of feed."""
    reading = _RECORD_READERS.get(feed.kind, read_series)(name, data, feed)
    if not (feed.encoding or (encoding := reading.facts.get("encoding", "utf")).startswith("utf")):
        reading.notes.append(
            Note(
                "assumed",
                name,
                f"{name} isn't Unicode, and was read as {encoding}. If names look wrong, set `encoding`",
            )
        )
    return reading
