"""What a fixed-coupon bond has left to pay, and its price at a yield.

Time is counted in coupon periods to maturity, by ACT/ACT ICMA: a part of a period is its days over the period's.
Amounts are per 100 of face value. Arrays have one entry a bond, and NaN passes through.
"""

import math
from dataclasses import dataclass, fields

import numpy as np

from sov_pipeline.common.calendar import DAYS_PER_YEAR, NO_DAY, Days
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, compiled, inner

_MOST_STEPS = 100
_CYCLE_MONTHS, _CYCLE_DAYS = 4800, 146_097  # the calendar repeats every 400 years
_FIRST_DAYS = np.arange(_CYCLE_MONTHS).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
_MOVED_FOR_HOLIDAYS = 7  # days, by which a file's first coupon may miss its regular date


@dataclass(frozen=True)
class Sensitivities:
    dirty_price: Floats
    modified_duration: Floats
    convexity: Floats


@dataclass(frozen=True)
class CashFlows:
    """`payments` a period apart, of which the last also repays 100, and may come sooner."""

    frequency: Floats
    coupon: Floats  # a regular period's
    payments: Ints
    next_coupon: Floats  # differs from `coupon` in a long or short first period
    periods_to_next: Floats
    accrued: Floats
    last_period: Floats  # the share of a regular period that the last one has

    @classmethod
    def of_dates(
        cls, day: Days, maturity: Days, coupon: Floats, frequency: Floats, issue_date: Days, first_coupon: Days
    ) -> "CashFlows":
        """NaN for a bond with no maturity after its day. The last two dates may be NaT.

        Coupons step back from maturity, unless the first one's date shows otherwise. Then they step on from that
        date, and the last period is short.
        """
        end = _end_of_schedule(maturity, frequency, first_coupon)
        left, issued, first_paid = (periods_left(dates, end, frequency) for dates in (day, issue_date, first_coupon))
        cut, is_odd = np.zeros(len(day)), end > maturity
        cut[is_odd] = periods_left(maturity[is_odd], end[is_odd], frequency[is_odd])
        return cls.of(np.where(maturity > day, left, np.nan), coupon, frequency, issued, first_paid, cut)

    @classmethod
    def of(
        cls,
        periods: Floats,
        coupon: Floats | float,
        frequency: Floats | float,
        issued: Floats | float = math.nan,
        first_paid: Floats | float = math.nan,
        cut: Floats | float = 0.0,
    ) -> "CashFlows":
        """From the periods left, and the annual coupon as a fraction. A coupon due today is the seller's.

        `issued` and `first_paid` are the periods that were left on the issue date and on the first coupon date,
        or NaN. They matter only before that coupon. Before the issue date nothing has accrued. `cut` is the part of
        the last period that lies beyond maturity.
        """
        periods, rate, frequency = (np.array(a, dtype=float) for a in np.broadcast_arrays(periods, coupon, frequency))
        after_next = np.maximum(np.ceil(np.nan_to_num(periods) - 1e-9) - 1, 0)
        after_first = np.where(np.isnan(first_paid), np.ceil(issued - 1e-9) - 1, np.round(first_paid))
        issued = np.where(np.isnan(issued), after_first + 1, issued)
        in_first_period = after_first < periods
        after_next = np.where(in_first_period, after_first, after_next)
        accruing_since = np.where(in_first_period, issued, after_next + 1)
        regular, until_next = 100 * rate / frequency, np.where(after_next > 0, after_next, cut)
        return cls(
            frequency=frequency,
            coupon=regular,
            payments=after_next.astype(np.int64) + 1,
            next_coupon=regular * (accruing_since - until_next),
            periods_to_next=periods - until_next,
            accrued=regular * np.maximum(accruing_since - periods, 0),
            last_period=np.ones(periods.shape) - cut,
        )

    def of_each(self, bonds: Ints) -> "CashFlows":
        """Those of the bonds at these places."""
        return CashFlows(*(getattr(self, part.name)[bonds] for part in fields(self)))

    def or_else(self, other: "CashFlows", where: Mask) -> "CashFlows":
        return CashFlows(*(np.where(where, getattr(other, f.name), getattr(self, f.name)) for f in fields(self)))

    def at_yield(self, bond_yield: Floats) -> Sensitivities:
        """Yields are fractions, and compound at the coupon frequency."""
        price, duration, convexity = _at_yields(*self._terms, np.ascontiguousarray(bond_yield / self.frequency))
        return Sensitivities(price, duration / self.frequency, convexity / self.frequency**2)

    def each_at_yield(self, bonds: Ints, bond_yield: Floats) -> Sensitivities:
        """`at_yield` for the bonds at these places. It is quick where a bond comes many times at one yield."""
        usual = np.full(len(self.payments), np.nan)
        usual[bonds] = bond_yield
        others = np.flatnonzero((bond_yield != usual[bonds]) & ~(np.isnan(bond_yield) & np.isnan(usual[bonds])))
        places = bonds.copy()
        places[others] = len(usual) + np.arange(len(others))
        distinct = self.of_each(np.r_[np.arange(len(usual)), bonds[others]]).at_yield(np.r_[usual, bond_yield[others]])
        return Sensitivities(*(getattr(distinct, part.name)[places] for part in fields(distinct)))

    def yield_at(self, dirty_price: Floats) -> Floats:
        return self.frequency * _yields_at(*self._terms, np.array(dirty_price, dtype=float))

    @property
    def _terms(self) -> tuple[Floats, Ints, Floats, Floats, Floats]:
        return self.coupon, self.payments, self.next_coupon, self.periods_to_next, self.last_period


def _end_of_schedule(maturity: Days, frequency: Floats, first_coupon: Days) -> Days:
    """The maturity; or if the first coupon is out of step with that, the next date after it that is in step."""
    from_maturity = periods_left(first_coupon, maturity, frequency)
    days_off = np.abs(from_maturity - np.round(from_maturity)) * 365 / frequency
    end, at = maturity.copy(), np.flatnonzero((days_off > _MOVED_FOR_HOLIDAYS) & (first_coupon < maturity))
    month = first_coupon[at].astype("datetime64[M]")
    last_month = month + (np.ceil(from_maturity[at]) * 12 / frequency[at]).astype(np.int64)
    first_day, last_day = last_month.astype("datetime64[D]"), (last_month + 1).astype("datetime64[D]") - 1
    ends_month = (first_coupon[at] + 1).astype("datetime64[M]") > month
    end[at] = np.where(ends_month, last_day, np.minimum(first_day + (first_coupon[at] - month), last_day))
    return end


def periods_left(days: Days, maturity: Days, frequency: Floats) -> Floats:
    """Coupon periods from each day to its bond's maturity; NaN where either date is missing.

    Coupon dates step back from maturity, unadjusted. If it is a month's last day, so is each of them.
    """
    first, last = (np.ascontiguousarray(dates, "datetime64[D]").view(np.int64) for dates in (days, maturity))
    return _periods_left(first, last, np.ascontiguousarray(12 / frequency))


def day_with_periods_left(periods: Floats, maturity: Days, frequency: Floats) -> Days:
    """The inverse of `periods_left`, to the nearest day."""
    days = maturity
    for _ in range(3):  # periods differ a little in length
        too_late = (periods - periods_left(days, maturity, frequency)) * DAYS_PER_YEAR / frequency
        days = days - np.round(too_late).astype("timedelta64[D]")
    return days


@compiled
def _periods_left(days: Ints, maturities: Ints, months_apart: Floats) -> Floats:
    periods = np.full(len(days), np.nan)
    for k in range(len(days)):
        if days[k] == NO_DAY or maturities[k] == NO_DAY:
            continue
        last_month, step = _month_of(maturities[k]), int(months_apart[k])
        ends_month = maturities[k] + 1 == _first_day(last_month + 1)
        day_in_month = 30 if ends_month else maturities[k] - _first_day(last_month)
        whole = math.floor((last_month - _month_of(days[k])) / step)
        if _coupon_date(last_month - whole * step, day_in_month) <= days[k]:
            whole -= 1
        following = _coupon_date(last_month - whole * step, day_in_month)
        previous = _coupon_date(last_month - (whole + 1) * step, day_in_month)
        periods[k] = whole + (following - days[k]) / (following - previous)
    return periods


@inner
def _coupon_date(month: int, day_in_month: int) -> int:
    return min(_first_day(month) + day_in_month, _first_day(month + 1) - 1)


@inner
def _first_day(month: int) -> int:
    """Days and months count from 1970."""
    cycle, within = divmod(month, _CYCLE_MONTHS)
    return int(cycle * _CYCLE_DAYS + _FIRST_DAYS[within])


@inner
def _month_of(day: int) -> int:
    month = day * _CYCLE_MONTHS // _CYCLE_DAYS + 1
    while _first_day(month) > day:
        month -= 1
    return month


@inner
def _moments(
    coupon: float, payments: int, next_coupon: float, last: float, discount: float
) -> tuple[float, float, float]:
    """The payments' value on the next coupon date, and the mean of k and of k² over it, k periods after that date."""
    value, first, second = 100.0, 0.0, 0.0
    if payments > 1:
        value = (value + coupon * last) * (discount if last == 1 else discount**last)
        first, second = last * value, last**2 * value
    for _ in range(payments - 2):
        value += coupon
        second = discount * (second + 2 * first + value)
        first = discount * (first + value)
        value *= discount
    value += next_coupon
    return value, first / value, second / value


@compiled
def _at_yields(
    coupon: Floats, payments: Ints, next_coupon: Floats, to_next: Floats, last: Floats, rate: Floats
) -> Floats:
    """Price, modified duration and convexity, with rates a period and time in periods."""
    result = np.empty((3, len(rate)))
    for k in range(len(rate)):
        discount, wait = 1 / (1 + rate[k]), to_next[k]
        value, mean, square = _moments(coupon[k], payments[k], next_coupon[k], last[k], discount)
        result[0, k] = value * math.exp(-wait * math.log1p(rate[k]))
        result[1, k] = (wait + mean) * discount
        result[2, k] = (square + (2 * wait + 1) * mean + wait * (wait + 1)) * discount**2
    return result


@compiled
def _yields_at(
    coupon: Floats, payments: Ints, next_coupon: Floats, to_next: Floats, last: Floats, price: Floats
) -> Floats:
    """Each bond's yield a period, by Newton's method.

    The log of the price is convex in the log of 1 + rate, so any start converges.
    """
    rate = np.full(len(price), np.nan)
    for k in range(len(price)):
        log_growth = math.log1p(coupon[k] / 100)
        for _ in range(_MOST_STEPS):
            value, mean, _square = _moments(coupon[k], payments[k], next_coupon[k], last[k], math.exp(-log_growth))
            step = (math.log(value / price[k]) - to_next[k] * log_growth) / (to_next[k] + mean)
            log_growth += step
            if not abs(step) > 1e-9:  # the error that is left is of the order of its square
                rate[k] = math.expm1(log_growth)
                break
    return rate
