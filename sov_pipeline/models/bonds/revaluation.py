"""What a move of its yield does to a bond, whether its payments are known or only its duration."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sov_pipeline.models.bonds.cash_flows import CashFlows
from sov_pipeline.models.numerics.arrays import Floats, Mask

_LOWEST_YIELD = -0.99
_SHORTEST_TENOR, _LONGEST_TENOR = 1e-3, 100.0


@dataclass(frozen=True)
class Bonds:
    """One entry a bond. `flows` and `dirty_price` have entries only for those whose `payments_known`."""

    years: Floats  # where it sits on its curve
    bond_yield: Floats
    duration: Floats
    convexity: Floats
    payments_known: Mask
    flows: CashFlows
    dirty_price: Floats

    @classmethod
    def of_durations(cls, years: Floats, bond_yield: Floats, duration: Floats) -> "Bonds":
        """Holdings of an index, whose convexity is taken to be the square of their duration."""
        none = np.empty(0)
        unknown = np.zeros(len(years), dtype=bool)
        return cls(years, bond_yield, duration, duration**2, unknown, CashFlows.of(none, none, none), none)

    def returns(self, change: Floats) -> Floats:
        """The return on each dirty price if its yield moves at once by `change`, by revaluation in full."""
        known, rest = self.payments_known, ~self.payments_known
        moved = np.maximum(self.bond_yield[known] + change[known], _LOWEST_YIELD)
        returns = np.empty(len(change))
        returns[known] = self.flows.at_yield(moved).dirty_price / self.dirty_price - 1
        returns[rest] = _return_from_sensitivities(self.duration[rest], self.convexity[rest], change[rest])
        return returns


def _return_from_sensitivities(duration: Floats, convexity: Floats, change: Floats) -> Floats:
    """(1 + kΔ)^(−D/k) − 1, which has duration D and convexity D(D + k), and never loses more than everything."""
    k = np.maximum(convexity / np.where(duration > 0, duration, 1) - duration, 1e-12)
    return np.expm1(-duration / k * np.log1p(np.maximum(k * change, _LOWEST_YIELD)))


def par_bonds(duration: Floats, frequency: Floats, curve: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
    """The tenor and the convexity of par bonds with these modified durations. `curve` gives yields at tenors.

    A par bond's duration is (1 − (1 + y/f)^(−fT)) / y. At a high yield none is long enough, and the longest is taken.
    """
    shortest, longest = np.zeros(len(duration)), np.full(len(duration), _LONGEST_TENOR)
    for _ in range(44):  # by bisection, to about 1e-11 years
        years = (shortest + longest) / 2
        rate = curve(years)
        rate = np.where(np.abs(rate) < 1e-12, 1e-12, rate)
        too_long = -np.expm1(-frequency * years * np.log1p(rate / frequency)) / rate > duration
        shortest, longest = np.where(too_long, shortest, years), np.where(too_long, years, longest)
    years = np.maximum(longest, _SHORTEST_TENOR)
    rate = curve(years)
    return years, _par_convexity(years, rate, frequency) * (longest > _SHORTEST_TENOR)


def _par_convexity(years: Floats, rate: Floats, frequency: Floats) -> Floats:
    """Linear between whole numbers of coupons, so that it has no jump at a coupon date."""
    whole, part = np.divmod(years * frequency, 1)
    shorter, longer = (CashFlows.of(whole + more, rate, frequency).at_yield(rate).convexity for more in (0, 1))
    return np.asarray((1 - part) * shorter + part * longer)
