"""What a file's name says: its date, and its place among other names."""

import re
from calendar import monthrange
from contextlib import suppress
from datetime import date
from typing import NamedTuple

from sov_pipeline.feeds.parsing.values.dates import written

_YEAR, _NUMBER, _WORD = r"(?:19|20)\d\d", r"\d\d?", r"(?<![^\W\d_])[^\W\d_]{3,10}"
_FORMS = [  # days before months, since a day's name holds its month's
    re.compile(rf"(?<!\d){form}(?!\d)")
    for form in (
        rf"(?P<year>{_YEAR})(?P<mark>[-_./ ])(?P<month>{_NUMBER})(?P=mark)(?P<day>{_NUMBER})",
        rf"(?P<year>{_YEAR})(?P<month>\d\d)(?P<day>\d\d)(?:\d{{4}}|\d{{6}})?",
        rf"(?P<first>{_NUMBER})(?P<mark>[-_. ])(?P<second>{_NUMBER})(?P=mark)(?P<year>{_YEAR})",
        rf"(?P<first>\d\d)(?P<second>\d\d)(?P<year>{_YEAR})",
        rf"(?P<day>{_NUMBER})[-_. ]*(?P<word>{_WORD})[-_. ]*(?P<year>{_YEAR})",
        rf"(?P<word>{_WORD})[-_. ]*(?P<day>{_NUMBER})[-_., ]+(?P<year>{_YEAR})",
        rf"(?P<year>{_YEAR})[-_. ]*(?P<word>{_WORD})[-_. ]*(?P<day>{_NUMBER})",
        rf"(?P<year>{_YEAR})-(?P<month>\d\d)(?!-\d)",
        rf"(?P<word>{_WORD})[-_. ]*(?P<year>{_YEAR})",
    )
]
_DAY_WITHOUT_A_YEAR = re.compile(r"(?<!\d)[0-3]\d[-.][0-3]\d(?:[-.]\d\d)?(?!\d)")


class NamedDate(NamedTuple):
    text: str
    days: list[date]  # all that it may mean, in order
    is_month: bool  # it is then dated at its last day


def dates_in(name: str, day_first: bool | None = None) -> list[NamedDate]:
    """The days and months that a name gives with their year. A year alone is no date."""
    found = []
    for form in _FORMS:
        for match in form.finditer(name):
            parts = match.groupdict()
            if days := _meanings(parts, day_first):
                found.append(NamedDate(match[0], days, not parts.keys() & {"day", "first"}))
                name = name.replace(match[0], "|")
    return found


def customs_in(name: str) -> set[bool]:
    """For each date like `30-11-2011` in a name that can be read only one way, whether it puts the day first."""
    found = (match for form in _FORMS if "first" in form.groupindex for match in form.finditer(name))
    numbers = [(int(match["first"]), int(match["second"])) for match in found if _meanings(match.groupdict(), None)]
    return {first > 12 for first, second in numbers if max(first, second) > 12}


def _meanings(parts: dict[str, str], day_first: bool | None) -> list[date]:
    if "first" in parts:
        first, second = int(parts["first"]), int(parts["second"])
        either = _real(int(parts["year"]), second, first), _real(int(parts["year"]), first, second)
        if day_first is None and parts.get("mark") == ".":  # no custom puts the month first with points
            day_first = True
        if all(either) and day_first is not None:
            return either[0] if day_first else either[1]
        return sorted({*either[0], *either[1]})
    if "word" in parts:
        named = written(f"1 {parts['word']} {parts['year']}")
        month = named.month if named else 0
    else:
        month = int(parts["month"])
    return _real(int(parts["year"]), month, int(parts["day"]) if "day" in parts else None)


def _real(year: int, month: int, day: int | None) -> list[date]:
    """That day, or with none the month's last; nothing if the calendar lacks it."""
    with suppress(ValueError):
        return [date(year, month, monthrange(year, month)[1] if day is None else day)]
    return []


def without_dates(name: str) -> str:
    """What the names of one account's files have in common from day to day."""
    for found in dates_in(name):
        name = name.replace(found.text, "*")
    return _DAY_WITHOUT_A_YEAR.sub("*", name)


def name_order(name: str, day_first: bool | None) -> tuple[date, list[str | int], str]:
    """Sorts by a date in the name, and then as people count: `v10` after `v9`."""
    day = max((found.days[0] for found in dates_in(name, day_first)), default=date.min)
    pieces = re.split(r"([0-9]+)", name.casefold())
    return day, [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)], name
