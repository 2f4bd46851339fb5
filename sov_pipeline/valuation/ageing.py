"""What the passing of one step does to a leg while the market stands still. Only returns ask for it."""

from dataclasses import dataclass, replace

import numpy as np

from sov_pipeline.common.calendar import DAYS_PER_YEAR
from sov_pipeline.models.bonds.revaluation import Bonds
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, first_known
from sov_pipeline.valuation.market import Market
from sov_pipeline.valuation.positions import Positions

YEARS_TO_RESET = 0.25  # the term of a floating rate, and of the money that finances a derivative


@dataclass(frozen=True)
class Mark:
    """A figure of each position that a later file may give anew, such as its price."""

    level: Floats  # NaN where it is only a placeholder, like par
    per_point: Floats  # what a rise of 1 gains, in the home currency
    of_file: Mask  # it rests on the file's own figure

    @classmethod
    def none(cls, count: int) -> "Mark":
        return cls(np.full(count, np.nan), np.full(count, np.nan), np.zeros(count, dtype=bool))


@dataclass(frozen=True)
class Ageing:
    """A leg on the market's next day, at today's yield and exchange rate. Amounts are in the home currency."""

    carry: Floats  # the gain, with the coupons; NaN if it isn't known
    income: Floats  # the part of that which the position's `price` doesn't show
    amount: Floats  # what is left to move with yields
    bonds: Bonds
    inflation: Floats | float = 0.0  # the growth of the index ratio; NaN if it isn't known
    discounting: Floats | None = None  # what a rise of 1 in its curve gains, where the curve only discounts it
    price: Mark | None = None  # the position's, on one of its legs
    next_quote: Floats | float = np.nan  # what that price is quoted at on the next day, if it is
    index_ratio: Mark | None = None

    @classmethod
    def of_interest(cls, interest: Floats, amount: Floats, bonds: Bonds) -> "Ageing":
        """For a leg that keeps its terms, and pays its interest out."""
        return cls(interest, interest, amount, bonds)

    @classmethod
    def of_money(cls, interest: Floats) -> "Ageing":
        zeros = np.zeros(len(interest))
        return cls.of_interest(interest, zeros, Bonds.of_durations(zeros))


def next_day(market: Market, day: Ints) -> Ints:
    """The history's last day is its own next."""
    return np.minimum(day + 1, len(market.days) - 1)


def years_passing(market: Market, day: Ints) -> Floats:
    return np.asarray(np.diff(market.days, append=market.days[-1:]).astype(float)[day] / DAYS_PER_YEAR)


def tomorrow(held: Positions) -> Positions:
    day = next_day(held.market, held.day)
    return replace(held, day=day, today=held.market.days[day])


def accrual(held: Positions, rate: Floats) -> Floats:
    """What 1 earns until the next day, or until its maturity, at a yield that compounds as the line's coupons do."""
    years = np.fmin(years_passing(held.market, held.day), np.maximum(held.years, 0))
    return np.asarray(np.expm1(held["frequency"] * years * np.log1p(rate / held["frequency"])))


def short_rate(held: Positions, curve: Ints) -> Floats:
    """The yield of three months; NaN with no curve."""
    market = held.market
    return np.where(market.current[held.day, curve], market.level(held.day, curve, np.array(YEARS_TO_RESET)), np.nan)


def aged_bonds(held: Positions, amount: Floats, bonds: Bonds, coupon: Floats, bond_yield: Floats) -> Ageing:
    """For a leg of bonds with this yearly `coupon`. Its income is the interest that accrues.

    A bond with no dates of payment earns `bond_yield`, and keeps its terms.
    """
    flows, price = bonds.flows, bonds.dirty_price
    if flows is None or price is None or bonds.bond_yield is None:
        raise TypeError("these bonds have no payments to age")
    later = tomorrow(held)
    left, has_dates = later.payments(coupon), ~np.isnat(held["maturity"]) & ~np.isnan(price)
    at, repaid = left.at_yield(bonds.bond_yield), has_dates & (later.today >= held["maturity"])
    due = np.where(repaid, flows.payments, flows.payments - left.payments)
    coupons = np.where(due > 0, flows.next_coupon + (due - 1) * flows.coupon, 0)
    coupons -= np.where(repaid & (due > 1), (1 - flows.last_period) * flows.coupon, 0)
    dirty, accrued = np.where(repaid, 100, at.dirty_price), np.where(repaid, 0, left.accrued)

    earned = accrual(held, bond_yield)
    running = first_known(100 * coupon * years_passing(held.market, held.day) / price, earned)
    return Ageing(
        carry=amount * np.where(has_dates, (dirty + coupons) / price - 1, earned),
        income=amount * np.where(has_dates, (accrued + coupons - flows.accrued) / price, running),
        amount=amount * np.where(has_dates, ~repaid * dirty / price, 1),
        bonds=replace(bonds, flows=left, dirty_price=at.dirty_price),
    )
