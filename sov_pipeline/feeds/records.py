"""The readers of the kinds of feed that aren't series."""

from collections.abc import Callable

from sov_pipeline.feeds.holdings import read_holdings
from sov_pipeline.feeds.reader import Reading
from sov_pipeline.settings import Feed

RECORD_READERS: dict[str, Callable[[str, bytes, Feed], Reading]] = {"holdings": read_holdings}
