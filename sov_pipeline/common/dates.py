"""Arithmetic on single dates; `calendar` has that of arrays."""

from datetime import date, timedelta

from dateutil.relativedelta import FR, relativedelta

_DAY = timedelta(days=1)


def last_weekday(day: date) -> date:
    """`day`, or the Friday before it."""
    return day if day.weekday() <= FR.weekday else day + relativedelta(weekday=FR(-1))


def month_end(day: date, months: int = 1) -> date:
    """The last day of the month, quarter (3) or year (12) that a day is in."""
    return day + relativedelta(months=-day.month % months, day=31)


def last_month_end(day: date) -> date:
    """`day` if it ends a month, or else the end of the month before."""
    return day if day == month_end(day) else month_end(day - relativedelta(months=1))


LAST_STEP = {"weekdays": last_weekday, "month-ends": last_month_end}  # by the calendar's name


def weekdays_between(earlier: date, later: date) -> int:
    """Weekdays after `earlier`, up to and including `later`; negative if they are the other way round."""
    import numpy as np  # not at the top: `sov sql` must start quickly

    return int(np.busday_count(earlier + _DAY, later + _DAY)) if earlier <= later else -weekdays_between(later, earlier)


def last_period_end(calendar: str, day: date, months: int) -> date:
    """The latest step, up to `day`, that is the last of a month, quarter (3) or year (12)."""
    own, before = (LAST_STEP[calendar](month_end(each, months)) for each in (day, day - relativedelta(months=months)))
    return own if own <= day else before
