"""The audit of a delivery's dates: nothing is quoted or held before its day."""

from datetime import date, timedelta

import numpy as np

from sov_pipeline.common.calendar import is_month_end
from sov_pipeline.feeds.deliveries.archive import Archive
from sov_pipeline.feeds.deliveries.books import Entry
from sov_pipeline.feeds.parsing.values.dates import MONTHS_IN

_TIME_ZONES = timedelta(days=1)  # a publisher in the east may be a day ahead
_MONTHS_OF_FORMS = {"years": 12, "quarters": 3, "months": 1, "YYYYMM": 1}


def dated_ahead(entry: Entry, archive: Archive) -> str | None:
    """The fault of a delivery with a date after its arrival. Statistics may hold forecasts."""
    last, arrival = entry.span[1], archive.dating.arrival(entry.delivery)
    if last is None or last <= arrival + _TIME_ZONES or archive.feed.expects.periodic:
        return None
    if _start_of_period(last, _months_in_period(entry, archive)) <= arrival + _TIME_ZONES:
        return None
    what = "holdings" if archive.feed.kind == "holdings" else "a value"
    return f"it has {what} dated {last}, but arrived on {arrival}"


def _months_in_period(entry: Entry, archive: Archive) -> int:
    """How many months each of its dates stands for; 0 for a day."""
    if archive.feed.period:
        return MONTHS_IN[archive.feed.period]
    forms = entry.reading.facts.get("dates", "").split(" and ")
    if stated := [_MONTHS_OF_FORMS[form] for form in forms if form in _MONTHS_OF_FORMS]:
        return min(stated)
    days = entry.reading.quotes["date"].unique().sort().to_numpy()
    if len(days) > 1 and is_month_end(days).all():
        return int(np.gcd.reduce(np.diff(days.astype("datetime64[M]")).astype(int), initial=12))
    return int(bool(archive.feed.service) or archive.dating.settings.calendar == "month-ends")


def _start_of_period(end: date, months: int) -> date:
    if not months or (end + timedelta(days=1)).day != 1:
        return end
    return date(end.year, (end.month - 1) // months * months + 1, 1)
