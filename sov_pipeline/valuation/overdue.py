"""Holdings that have stopped arriving."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import Days
from sov_pipeline.settings import Settings
from sov_pipeline.valuation.findings import Finding

OVERDUE_SETTINGS = ("schedule.stale_after_weekdays",)
OVERDUE_COLUMNS = ("portfolio", "feed", "date_source", "priced_on", "held_until")
_HAS_OWN_DATE = pl.col("date_source").is_in(["file", "name"])
_FEWEST_DATES = 3
_GAPS = 3  # so many usual gaps may pass
_RECENT_GAPS = 60  # the usual gap is the median of these, so a feed may change its rhythm


def overdue_since(holdings: pl.DataFrame, days: Days, settings: Settings) -> Days:
    """For each day on which one portfolio's holdings are overdue, their last date; otherwise NaT.

    Only a feed with a rhythm can be overdue: one that had three dates or more in its files by that day.
    """
    since = np.full(len(days), np.datetime64("NaT"), dtype="datetime64[D]")
    for _, rows in holdings.filter(_HAS_OWN_DATE).group_by("feed"):
        dates = rows["priced_on"].unique().sort().to_numpy()
        if len(dates) < _FEWEST_DATES:
            continue
        gaps = pl.Series(np.busday_count(dates[:-1], dates[1:])).clip(1).rolling_median(_RECENT_GAPS, min_samples=1)
        last = np.searchsorted(dates, days, side="right") - 1
        allowed = _GAPS * gaps.to_numpy()[np.maximum(last - 1, 0)] + settings.schedule.stale_after_weekdays
        late = (last >= _FEWEST_DATES - 1) & (np.busday_count(dates[last], days) > allowed)
        late &= ~(days > rows["held_until"].to_numpy().max())
        since = np.where(late, np.fmin(since, dates[last]), since)
    return since


def overdue_findings(holdings: pl.DataFrame, days: Days, settings: Settings) -> Iterator[Finding]:
    """For all the portfolios."""
    for (name,), rows in holdings.select(OVERDUE_COLUMNS).filter(_HAS_OWN_DATE).unique().group_by("portfolio"):
        since = overdue_since(rows, days, settings)
        for last in np.unique(since[~np.isnat(since)]):
            message = f"the holdings are overdue: the last are of {last}. Deliver new ones, or give the feed an `until`"
            yield Finding("overdue", name, message, np.flatnonzero(since == last))
