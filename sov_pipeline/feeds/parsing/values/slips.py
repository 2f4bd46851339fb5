"""What other programs do to a column of dates: local midnights written in UTC, and days swapped with months."""

from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, time, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

from sov_pipeline.common.errors import UserError

Stamp = tuple[date, int]  # a day, and the seconds since its midnight

_HOUR = 3600
_FRIDAY, _SUNDAY = 4, 6
_USUAL_ZONES = ("Europe/Berlin", "Europe/London")


def in_zone(stamp: Stamp, zone: str) -> Stamp:
    """A time in UTC as the clocks of a zone show it."""
    local = (datetime.combine(stamp[0], time(), UTC) + timedelta(seconds=stamp[1])).astimezone(ZoneInfo(zone))
    return local.date(), _HOUR * local.hour + 60 * local.minute + local.second


def are_next_midnights(stamps: Sequence[Stamp], *, in_utc: bool, daily: bool, place: str) -> bool:
    """Whether times in the evening are the next day's midnights, somewhere east of Greenwich. Doubt is an error.

    A close in New York has the same times, but falls on Fridays and never on Sundays.
    """
    times = {seconds for _, seconds in stamps}
    if min(times) < (11 if in_utc else 21) * _HOUR or max(times) - min(times) > _HOUR or any(t % 1800 for t in times):
        return False
    if not all(1970 < day.year < 2200 for day, _ in stamps):
        return False
    fridays, sundays = (sum(day.weekday() == weekday for day, _ in stamps) for weekday in (_FRIDAY, _SUNDAY))
    if daily and fridays > 5 * sundays:
        return False
    shifted_week = daily and sundays > 5 * fridays
    european = in_utc and any(all(in_zone(stamp, zone)[1] == 0 for stamp in stamps) for zone in _USUAL_ZONES)
    if (shifted_week and min(times) >= 21 * _HOUR and (in_utc or len(stamps) > 4)) or (european and len(times) > 1):
        return True
    if in_utc and (european or shifted_week):
        raise UserError(
            place,
            "the times are in UTC, and could be the next day's local midnights",
            'If so, set `timezone` to that place\'s, as in "Europe/Rome"; if the days are right, to "UTC"',
        )
    return False


def half_swapped(
    days: Sequence[date], converted: Sequence[bool], place: Callable[[int], str], *, ordered: bool
) -> bool:
    """Whether a spreadsheet of another locale swapped day and month where it could, and left the rest as text.

    `converted` marks the dates that aren't such text. In a time series, the right reading is the one that runs more
    smoothly. Records, which aren't `ordered`, give nothing to go by, so there the suspicion is an error.
    """
    theirs = [day for day, done in zip(days, converted, strict=True) if done]
    left = [day for day, done in zip(days, converted, strict=True) if not done]
    if not left or any(day.day <= 12 for day in left) or any(day.day > 12 for day in theirs):
        return False
    if all(day.day == day.month for day in theirs):
        return False
    other = [swapped(day) if done else day for day, done in zip(days, converted, strict=True)]
    (path, span), (other_path, other_span) = _path_and_span(days), _path_and_span(other)
    if ordered and other_path < path and other_span <= span:
        return True
    if ordered and path < other_path and span <= other_span:
        return False
    raise UserError(
        place(converted.index(True)),
        "only the dates after the 12th are text, so a spreadsheet may have swapped day and month in the others",
        "Use the file as it was delivered, or write all its dates in one form",
    )


def swapped(day: date) -> date:
    return date(day.year, day.day, day.month)


def _path_and_span(days: Sequence[date]) -> tuple[int, int]:
    return sum(abs((b - a).days) for a, b in pairwise(days)), (max(days) - min(days)).days


def refuse_swapped_months(days: set[date], place: str) -> None:
    """The firsts of the months, with day and month swapped, are the first twelve days of each January.

    A yearly series that is dated on New Year's Day, or on each year's first working day, isn't that.
    """
    yearly = len({day.year for day in days}) == len(days)
    numbers = {day.day for day in days}
    if yearly and (numbers == {1} or len(numbers) > 1):
        return
    if len(days) > 12 and all(day.month == 1 and day.day <= 12 for day in days):
        cause = "every date is in the first twelve days of a January, so day and month seem to be swapped"
        raise UserError(place, cause, "Use the file as it was delivered, or mend `day_first`")
