"""Dates and periods as people write them. A month, quarter or year is dated at its last day."""

import re
from calendar import monthrange
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import lru_cache
from itertools import pairwise
from math import gcd
from typing import NamedTuple

import polars as pl

from sov_pipeline.common.countries import plain
from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.parsing.columns import are_many
from sov_pipeline.feeds.parsing.grid import Cell, shown, text_of
from sov_pipeline.feeds.parsing.values import slips
from sov_pipeline.settings import Feed

MONTHS_IN = {"day": 0, "month": 1, "quarter": 3, "year": 12}
PLAIN_DAY = r"^(?:1[7-9]|20)[0-9]{2}(?:-[01][0-9]-[0-3][0-9]|(?:0[1-9]|1[0-2])(?:0[1-9]|[12][0-9]|3[01]))$"

_MONTH_NAMES = (
    "january januar janner janvier enero gennaio",
    "february februar fevrier febrero febbraio",
    "march marz maerz mrz mars marzo",
    "april avril abril aprile",
    "may mai mayo maggio",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august aout agosto",
    "september septembre septiembre setiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember decembre diciembre dicembre",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_TIME = re.compile(
    r"(?:T|,? +)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([AP]M)? ?"
    r"(?:(?P<utc>(?:Z|UTC|GMT)(?:[+-]00:?00)?|[+-]00(?::?00)?)|CES?T|[+-]\d\d:?(?:\d\d)?)?$",
    re.I,
)
_WEEKDAY = re.compile(
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)(?:day|s|sday|nesday|rs|rsday|urday)?|[^\W\d]+tag|mittwoch)\.?,? ", re.I
)
_THREE_NUMBERS = re.compile(r"(\d{4}|\d\d?) ?([-/. ]) ?(\d\d?) ?\2 ?(\d{4}|\d\d?)\.?", re.ASCII)
_MONTH_WITH_A_POINT = re.compile(r"(0[1-9]|1[0-2])\.((?:19|20)\d\d)")
_BARE_NUMBER = re.compile(r"\d+([.,]\d+)?", re.ASCII)
_PERIODS = [
    (re.compile(pattern, re.I | re.ASCII), months)
    for pattern, months in (
        (r"(?P<year>\d{4})(?:[-/ ]?M|[-/])(?P<part>\d\d?)", 1),
        (r"(?P<part>\d\d?)[-/](?P<year>\d{4})", 1),
        (r"(?P<year>\d{4})[-/ :]?[QT](?P<part>[1-4])", 3),
        (r"[QT](?P<part>[1-4])[-/ ']*(?P<year>\d{4}|\d\d)", 3),
        (r"(?P<part>[1-4])\.? ?(?:Q|T|Quartal)[-/ ']*(?P<year>\d{4}|\d\d)", 3),
        (r"(?:YR|FY|Y|X) ?(?P<year>\d{4})", 12),
        (r"(?P<year>\d{4}) ?(?:\[YR\d{4}\]|A|-A1)", 12),
    )
]
_EXCEL_EPOCH = datetime(1899, 12, 30)
_SERIAL = "Excel serial numbers"
_LATER_FROM_1904 = timedelta(days=1462)


class Written(NamedTuple):
    """What a cell says, before it is known to be a real date."""

    year: int
    month: int
    day: int
    form: str
    months: int = 0  # the length of the period it stands for; 0 for a day
    seconds: int = 0
    weak: bool = False  # it could as well be a plain number
    swappable: bool = False  # `month` and `day` are the first and second numbers, in an unknown order
    zone: str | None = None  # "UTC", or "local" for any other that is stated


@dataclass(frozen=True)
class Dates:
    days: list[date]
    seconds: list[int]
    months: list[int]
    form: str
    repair: str | None = None  # what had been done to the dates, and was undone


def _year(text: str) -> int:
    return int(text) if len(text) == 4 else int(text) + (2000 if int(text) < 69 else 1900)


@lru_cache(maxsize=1 << 17)
def written(cell: Cell, date_format: str | None = None) -> Written | None:
    """The date that a cell has the shape of, if any."""
    if isinstance(cell, date):
        return _of_moment(cell, "spreadsheet dates")
    if date_format:
        return _formatted(text_of(cell), date_format)
    if isinstance(cell, float):
        return _of_number(cell)
    text = " ".join(cell.split()).removeprefix("'")
    if not 4 <= len(text) <= 50:
        return None
    if found := _THREE_NUMBERS.fullmatch(text):  # the commonest form comes first, for speed
        return _of_three_numbers(*found.groups())
    if found := _MONTH_WITH_A_POINT.fullmatch(text):
        return Written(int(found[2]), int(found[1]), 1, "months", 1, weak=True)
    if _BARE_NUMBER.fullmatch(text):
        return _of_number(float(text.replace(",", ".")))
    seconds, zone = 0, None
    if time := _TIME.search(text):
        zone = "UTC" if time["utc"] else "local" if re.search(r"(T|[+-]\d\d:?(\d\d)?)$", time[0]) else None
        hour = int(time[1]) % 12 + 12 * (time[4].upper() == "PM") if time[4] else int(time[1])
        text, seconds = text[: time.start()], 3600 * hour + 60 * int(time[2]) + int(time[3] or 0)
    day = _of_text(_WEEKDAY.sub("", text))
    return day and day._replace(seconds=seconds, zone=zone)


def _of_moment(moment: date, form: str, weak: bool = False) -> Written:
    seconds = 3600 * moment.hour + 60 * moment.minute + moment.second if isinstance(moment, datetime) else 0
    offset = moment.utcoffset() if isinstance(moment, datetime) else None
    zone = None if offset is None else "local" if offset else "UTC"
    return Written(moment.year, moment.month, moment.day, form, 0, seconds, weak, zone=zone)


def _formatted(text: str, date_format: str) -> Written | None:
    try:
        day = _of_moment(datetime.strptime(text, date_format), date_format)
    except (ValueError, re.error):
        return None
    if re.search("%[djx]", date_format):
        return day
    return day._replace(months=1) if re.search("%[mbB]", date_format) else day._replace(month=12, months=12)


def _of_number(number: float) -> Written | None:
    if 20_000 <= number < 60_000:
        return _of_moment(_EXCEL_EPOCH + timedelta(seconds=round(86_400 * number)), _SERIAL, weak=True)
    if not number.is_integer():
        return None
    whole = int(number)
    if 1900 <= whole <= 2100:
        return Written(whole, 12, 31, "years", 12, weak=True)
    if 190001 <= whole <= 210012 and 1 <= whole % 100 <= 12:
        return Written(whole // 100, whole % 100, 1, "YYYYMM", 1, weak=True)
    if 17000101 <= whole <= 21001231 and whole // 100 % 100 <= 12 and whole % 100 <= 31:
        return Written(whole // 10000, whole // 100 % 100, whole % 100, "YYYYMMDD", weak=True)
    return None


def _of_three_numbers(first: str, mark: str, second: str, third: str) -> Written | None:
    if len(first) == 4:
        return Written(int(first), int(second), int(third), "year first")
    return None if len(third) == 1 else Written(_year(third), int(first), int(second), mark, swappable=True)


def _of_text(text: str) -> Written | None:
    if found := _THREE_NUMBERS.fullmatch(text):
        return _of_three_numbers(*found.groups())
    if re.fullmatch(r"\d{8}", text, re.ASCII):
        return _of_number(float(text))
    for pattern, months in _PERIODS:
        if found := pattern.fullmatch(text):
            part = int(found.groupdict().get("part", 1))
            form = next(f"{name}s" for name, length in MONTHS_IN.items() if length == months)
            return Written(_year(found["year"]), part * months, 1, form, months)
    return _with_month_name(text)


def _with_month_name(text: str) -> Written | None:
    words = re.findall(r"[0-9]+|[^\W0-9]+", re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\bde\b|\bof\b", " ", plain(text)))
    names = [word for word in words if not re.fullmatch("[0-9]+", word)]
    numbers = [word for word in words if word not in names]
    if len(names) != 1 or names[0] not in _MONTHS or not 1 <= len(numbers) <= 2:
        return None
    numbers = numbers[::-1] if len(numbers[0]) == 4 else numbers
    if len(numbers[-1]) not in (2, 4):
        return None
    if len(numbers) == 1 and len(numbers[0]) == 2 and words[0] != names[0]:
        return None  # 13-Sep: a day with no year, or a year that a spreadsheet took for a day
    if len(numbers) == 1:
        return Written(_year(numbers[0]), _MONTHS[names[0]], 1, "months", 1)
    return Written(_year(numbers[1]), _MONTHS[names[0]], int(numbers[0]), "month names")


def read_dates(
    cells: Sequence[Cell],
    feed: Feed,
    place: Callable[[int], str],
    *,
    others: Iterable[Cell] = (),
    from_1904: bool = False,
) -> Dates:
    """A whole column of dates. `place` says where the cell at an index stands.

    Where the column doesn't settle whether the day or the month is first, the file's `others` may.
    """
    if are_many(cells) and not (feed.period or feed.date_format) and (as_written := _plain_days(cells)):
        return as_written
    parsed = []
    for index, cell in enumerate(cells):
        if (day := written(cell, feed.date_format)) is None:
            raise UserError(place(index), f"{shown(cell)} is not a date", "Mend the cell, or set `date_format`")
        parsed.append(day)
    day_first = _day_first(parsed, cells, feed, place, others)
    real: dict[Written, date] = {}
    for index, day in enumerate(parsed):
        if day not in real:
            month, number = (day.day, day.month) if day.swappable and day_first else (day.month, day.day)
            try:
                real[day] = date(day.year, month, number)
            except (ValueError, OverflowError):
                cause = f"{shown(cells[index])} is not a real date"
                raise UserError(place(index), cause, "Mend the cell, or set `day_first` or `date_format`") from None
            if from_1904 and day.form == _SERIAL:
                real[day] += _LATER_FROM_1904
    _refuse_year_first(real, cells, feed, place)
    clocks = {day: day.seconds for day in real}
    repair = _unswap(real, parsed, feed, place) or _to_local_days(real, clocks, feed, place) if real else None
    period = MONTHS_IN[feed.period] if feed.period else _implied_period(real, feed.expects.periodic)
    ends = {day: _period_end(value, day.months or period) for day, value in real.items()}
    forms = {("day first" if day_first else "month first") if day.swappable else day.form for day in real}
    months = [day.months or period for day in parsed]
    seconds = [clocks[day] for day in parsed]
    return Dates([ends[day] for day in parsed], seconds, months, " and ".join(sorted(forms)), repair)


def _plain_days(cells: Sequence[Cell]) -> Dates | None:
    """The usual column, in which nothing is to be settled: real days, all written as 2011-09-13 or as 20110913."""
    if not all(isinstance(cell, str) for cell in cells):
        return None
    texts = pl.Series(cells, dtype=pl.String)
    if not texts.str.contains(PLAIN_DAY).all() or not (first := written(cells[0])):
        return None
    days = texts.str.to_date("%Y%m%d" if first.weak else "%Y-%m-%d", strict=False)
    if days.has_nulls() or (days.dt.day() <= 12).all():  # those may be the firsts of periods, swapped or not
        return None
    return Dates(days.to_numpy().tolist(), [0] * len(days), [0] * len(days), first.form)


def _unswap(real: dict[Written, date], parsed: list[Written], feed: Feed, place: Callable[[int], str]) -> str | None:
    """Put right, in `real`, the dates that a spreadsheet read in the wrong order."""
    ordered = feed.expects.series != "records"
    if ordered:
        slips.refuse_swapped_months(set(real.values()), place(0))
    if len({day.swappable for day in real}) < 2 or any(day.months for day in real):
        return None
    converted = [not day.swappable for day in real]
    if not slips.half_swapped(
        list(real.values()), converted, lambda k: place(parsed.index([*real][k])), ordered=ordered
    ):
        return None
    real |= {day: slips.swapped(value) for day, value in real.items() if not day.swappable}
    return "a spreadsheet had swapped day and month in the dates up to the 12th, and they were swapped back"


def _to_local_days(
    real: dict[Written, date], clocks: dict[Written, int], feed: Feed, place: Callable[[int], str]
) -> str | None:
    """Move, in `real` and `clocks`, times in UTC to the local days that they stand for."""
    timed = {
        day: (value, day.seconds) for day, value in real.items() if day.zone == "UTC" or (day.seconds and not day.zone)
    }
    if feed.timezone:
        for day, stamp in timed.items():
            if date.min.year < stamp[0].year < date.max.year:
                real[day], clocks[day] = slips.in_zone(stamp, feed.timezone)
        return None
    timed = {day: stamp for day, stamp in timed.items() if day.seconds}  # London's winter midnights are right
    in_utc, daily = all(day.zone for day in timed), not feed.expects.periodic
    if not timed or not slips.are_next_midnights(list(timed.values()), in_utc=in_utc, daily=daily, place=place(0)):
        return None
    real |= {day: value + timedelta(days=1) for day, (value, _) in timed.items()}
    return "the times are local midnights written in UTC, so each was dated the next day. If not, set `timezone`"


def _refuse_year_first(
    real: dict[Written, date], cells: Sequence[Cell], feed: Feed, place: Callable[[int], str]
) -> None:
    """21-09-13 and 21-09-14 would be read as a year apart. Where year first fits far better, ask."""
    short = all(day.swappable for day in real) and not re.search(r"\d{4}", text_of(cells[0])) if real else False
    if not short or feed.expects.periodic or feed.day_first is not None:
        return
    with suppress(ValueError):
        other = [date(2000 + day.month, day.day, day.year % 100) for day in real]
        if 5 * (max(other) - min(other)) < max(real.values()) - min(real.values()):
            raise UserError(
                place(0),
                f"{shown(cells[0])} could have its year first or last",
                "Set `date_format`, as in '%y-%m-%d', or `day_first`",
            )


def _day_first(
    parsed: list[Written], cells: Sequence[Cell], feed: Feed, place: Callable[[int], str], others: Iterable[Cell]
) -> bool:
    if feed.day_first is not None:
        return feed.day_first
    open_order = [(index, day) for index, day in enumerate(parsed) if day.swappable and day.month != day.day]
    for_day, for_month = sum(d.month > 12 for _, d in open_order), sum(d.day > 12 for _, d in open_order)
    if for_day or for_month:
        return for_day >= for_month
    if all(day.form == "." for _, day in open_order):  # nobody writes month.day.year
        return True
    settled = {day.month > 12 for cell in others if (day := written(cell)) and day.swappable and max(day[1:3]) > 12}
    if len(settled) == 1:
        return settled.pop()
    index = open_order[0][0]
    cause = f"{shown(cells[index])} could be day first or month first, and no date in the column settles it"
    raise UserError(place(index), cause, "Set `day_first = true` or `day_first = false`")


def _implied_period(real: dict[Written, date], periodic: bool) -> int:
    """Statistics dated on the first of a month stand for the period that starts then, and are known after it."""
    days = sorted({value for day, value in real.items() if not day.months})
    if not days or any(day.day != 1 for day in days) or not (periodic or len(days) > 3):
        return 0
    spacing = gcd(12, days[0].month - 1, *(12 * (b.year - a.year) + b.month - a.month for a, b in pairwise(days)))
    return max(months for months in (1, 3, 12) if spacing % months == 0)


def _period_end(day: date, months: int) -> date:
    if not months:
        return day
    month = -(-day.month // months) * months
    return date(day.year, month, monthrange(day.year, month)[1])
