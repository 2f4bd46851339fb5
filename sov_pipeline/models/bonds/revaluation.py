"""What a move of its yield does to a bond, whether its payments are known or only its duration."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sov_pipeline.models.bonds.cash_flows import CashFlows
from sov_pipeline.models.numerics.arrays import Floats

_LOWEST_YIELD = -0.99
_SHORTEST_TENOR, _LONGEST_TENOR = 1e-3, 100.0


@dataclass(frozen=True)
class Bonds:
    """One entry a bond. Where `dirty_price` is NaN, or there are no `flows`, only the sensitivities are known."""

    duration: Floats
    convexity: Floats
    flows: CashFlows | None = None
    bond_yield: Floats | None = None
    dirty_price: Floats | None = None

    @classmethod
    def of_durations(cls, duration: Floats) -> "Bonds":
        """Like zero-coupon bonds, whose convexity is about the square of their duration."""
        return cls(duration, duration**2)

    def returns(self, change: Floats) -> Floats:
        """The return on each dirty price if its yield moves at once by `change`, by revaluation in full."""
        if self.flows is None or self.bond_yield is None or self.dirty_price is None:
            return _return_from_sensitivities(self.duration, self.convexity, change)
        moved = np.maximum(self.bond_yield + change, _LOWEST_YIELD)
        returns, rest = self.flows.at_yield(moved).dirty_price / self.dirty_price - 1, np.isnan(self.dirty_price)
        returns[rest] = _return_from_sensitivities(self.duration[rest], self.convexity[rest], change[rest])
        return returns


def _return_from_sensitivities(duration: Floats, convexity: Floats, change: Floats) -> Floats:
    """(1 + kΔ)^(−D/k) − 1, which has duration D and convexity D(D + k), and never loses more than everything."""
    k = np.maximum(convexity / np.where(duration > 0, duration, 1) - duration, 1e-12)
    return np.expm1(-duration / k * np.log1p(np.maximum(k * change, _LOWEST_YIELD)))


def par_duration(years: Floats, rate: Floats, frequency: Floats | float) -> Floats:
    """(1 − (1 + y/f)^(−fT)) / y. It is also what a coupon of 1 a year is worth at that yield."""
    rate = np.where(np.abs(rate) < 1e-12, 1e-12, rate)
    return np.asarray(-np.expm1(-frequency * years * np.log1p(rate / frequency)) / rate)


def par_tenor(duration: Floats, frequency: Floats, curve: Callable[[Floats], Floats]) -> Floats:
    """The years to maturity of par bonds with these modified durations. `curve` gives yields at tenors.

    At a high yield none is long enough, and the longest is taken.
    """
    shortest, longest = np.zeros(len(duration)), np.full(len(duration), _LONGEST_TENOR)
    for _ in range(44 if len(duration) else 0):  # by bisection, to about 1e-11 years
        years = (shortest + longest) / 2
        too_long = par_duration(years, curve(years), frequency) > duration
        shortest, longest = np.where(too_long, shortest, years), np.where(too_long, years, longest)
    return np.asarray(np.maximum(longest, _SHORTEST_TENOR))


def par_convexity(years: Floats, rate: Floats, frequency: Floats) -> Floats:
    """Linear between whole numbers of coupons, so that it has no jump at a coupon date."""
    whole, part = np.divmod(years * frequency, 1)
    shorter, longer = (CashFlows.of(whole + more, rate, frequency).at_yield(rate).convexity for more in (0, 1))
    return np.where(years > _SHORTEST_TENOR, (1 - part) * shorter + part * longer, 0.0)
