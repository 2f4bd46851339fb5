"""The steps on which dated tables run: weekdays, or month ends."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sov_pipeline.common.dates import last_month_end, last_weekday, month_end

Days = NDArray[np.datetime64]

DAYS_PER_YEAR = 365.25
NO_DAY = np.iinfo(np.int64).min  # how NumPy stores NaT
WEEKDAYS_PER_YEAR = 260
MONTHS_IN = {"monthly": 1, "quarterly": 3, "yearly": 12}


@dataclass(frozen=True)
class Calendar(ABC):
    steps_per_year: int
    unit: str  # what a number of steps is called

    @abstractmethod
    def between(self, first: date, last: date) -> Days:
        """Every step from `first` to `last`, both included."""

    @abstractmethod
    def on_or_before(self, day: date) -> date: ...

    @abstractmethod
    def on_or_after(self, day: date) -> date: ...

    @abstractmethod
    def step_of(self, quote_days: Days) -> Days:
        """The step that a quote counts for; NaT if there is none."""

    def steps_in(self, weekdays: int) -> int:
        return round(weekdays * self.steps_per_year / WEEKDAYS_PER_YEAR)

    def looking_back(self, days: Days, steps: int) -> Days:
        """Consecutive `days` with so many steps before them."""
        far = timedelta(days=10 + 370 * (steps + 1) // self.steps_per_year)
        return self.between(as_date(days[0]) - far, as_date(days[-1]))[-len(days) - steps :]


class _Weekdays(Calendar):
    def between(self, first: date, last: date) -> Days:
        return weekdays(first, last)

    def on_or_before(self, day: date) -> date:
        return last_weekday(day)

    def on_or_after(self, day: date) -> date:
        return as_date(np.busday_offset(day, 0, roll="forward"))

    def step_of(self, quote_days: Days) -> Days:
        return np.busday_offset(quote_days, 0, roll="nat")


class _MonthEnds(Calendar):
    def between(self, first: date, last: date) -> Days:
        ends = _month_end(np.arange(np.datetime64(first, "M"), np.datetime64(last, "M") + 1))
        return ends[ends <= np.datetime64(last)]

    def on_or_before(self, day: date) -> date:
        return last_month_end(day)

    def on_or_after(self, day: date) -> date:
        return month_end(day)

    def step_of(self, quote_days: Days) -> Days:
        return _month_end(quote_days)


WEEKDAYS, MONTH_ENDS = _Weekdays(WEEKDAYS_PER_YEAR, "weekdays"), _MonthEnds(12, "months")
CALENDARS: dict[str, Calendar] = {"weekdays": WEEKDAYS, "month-ends": MONTH_ENDS}


def _month_end(days: Days) -> Days:
    return np.asarray((days.astype("datetime64[M]") + 1).astype("datetime64[D]") - 1)


def is_month_end(days: NDArray[Any]) -> NDArray[np.bool_]:
    """Which days, given as dates or as days since 1970, are the last of their month."""
    dates = days.astype("datetime64[D]")
    return np.asarray(_month_end(dates) == dates)


def weekdays(first: date, last: date) -> Days:
    """Every Monday to Friday from `first` to `last`, both included."""
    days = np.arange(np.datetime64(first), np.datetime64(last) + 1)
    return days[np.is_busday(days)]


def as_date(day: np.datetime64) -> date:
    return date.fromisoformat(str(day))


def ends_period(days: Days, months: int = 1) -> NDArray[np.bool_]:
    """Which steps are the last of a month, quarter (3) or year (12), whatever data follow."""

    def period(of: Days) -> NDArray[np.int64]:
        return of.astype("datetime64[M]").astype(np.int64) // months

    return np.asarray(period(days) != period(np.busday_offset(days, 1, roll="backward")))


def add_months(days: Days, months: int) -> Days:
    """The same day of a later month, or that month's last day if it is shorter."""
    import polars as pl  # not at the top: the settings are read without it

    return pl.Series(days, dtype=pl.Date).dt.offset_by(f"{months}mo").to_numpy()
