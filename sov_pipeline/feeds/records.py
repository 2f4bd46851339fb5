"""The readers of the kinds of feed that aren't series."""

from collections.abc import Callable

from sov_pipeline.feeds.balance_sheets import read_balance_sheets
from sov_pipeline.feeds.exposures import read_exposures
from sov_pipeline.feeds.holdings import read_holdings
from sov_pipeline.feeds.reader import Reading
from sov_pipeline.settings import Feed

RECORD_READERS: dict[str, Callable[[str, bytes, Feed], Reading]] = {
    "balance_sheets": read_balance_sheets,
    "exposures": read_exposures,
    "holdings": read_holdings,
}
