"""Arithmetic on single dates. It needs no NumPy, so that light commands start quickly; `calendar` has the arrays'."""

from datetime import date, timedelta

_DAY = timedelta(days=1)


def last_weekday(day: date) -> date:
    """`day`, or the Friday before it."""
    return day - max(day.weekday() - 4, 0) * _DAY


def last_month_end(day: date) -> date:
    """`day` if it ends a month, or else the end of the month before."""
    return (day + _DAY).replace(day=1) - _DAY


LAST_STEP = {"weekdays": last_weekday, "month-ends": last_month_end}  # by the calendar's name


def weekdays_between(earlier: date, later: date) -> int:
    """Weekdays after `earlier`, up to and including `later`; negative if they are the other way round."""

    def weekdays_through(day: date) -> int:
        return 5 * ((day.toordinal() - 1) // 7) + min(day.isoweekday(), 5)

    return weekdays_through(later) - weekdays_through(earlier)


def last_period_end(calendar: str, day: date, months: int) -> date:
    """The latest step, up to `day`, that is the last of a month, quarter (3) or year (12)."""
    period = (12 * day.year + day.month - 1) // months

    def last_step_before(period: int) -> date:
        year, month = divmod(period * months, 12)
        return LAST_STEP[calendar](date(year, month + 1, 1) - _DAY)

    own = last_step_before(period + 1)
    return own if own <= day else last_step_before(period)
