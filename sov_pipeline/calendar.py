"""The weekday calendar on which every daily table runs."""

from datetime import date

import numpy as np
from numpy.typing import NDArray

Days = NDArray[np.datetime64]

STEPS_PER_YEAR = 260
MONTHS_IN = {"monthly": 1, "quarterly": 3, "yearly": 12}


def weekdays(first: date, last: date) -> Days:
    """Every Monday to Friday from `first` to `last`, both included."""
    days = np.arange(np.datetime64(first), np.datetime64(last) + 1)
    return days[np.is_busday(days)]


def weekdays_between(earlier: date, later: date) -> int:
    """Weekdays after `earlier`, up to and including `later`."""
    return int(np.busday_count(np.datetime64(earlier) + 1, np.datetime64(later) + 1))


def last_weekday(day: date) -> date:
    """`day`, or the Friday before it."""
    return as_date(np.busday_offset(day, 0, roll="backward"))


def as_date(day: np.datetime64) -> date:
    return date.fromisoformat(str(day))


def ends_period(days: Days, months: int = 1) -> NDArray[np.bool_]:
    """Which days are the last weekday of a month, quarter (3) or year (12), whatever data follow."""

    def period(of: Days) -> NDArray[np.int64]:
        return of.astype("datetime64[M]").astype(np.int64) // months

    return np.asarray(period(days) != period(np.busday_offset(days, 1)))


def add_months(days: Days, months: int) -> Days:
    """The same day of a later month, or that month's last day if it is shorter."""
    month = days.astype("datetime64[M]")
    same_day = (month + months).astype("datetime64[D]") + (days - month.astype("datetime64[D]"))
    return np.asarray(np.minimum(same_day, (month + months + 1).astype("datetime64[D]") - 1))
