"""Bonds at their own prices.

The later of a bond's last quote and its holdings file's price stands. If they are of one day, the file's does.
"""

from dataclasses import dataclass, replace

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask
from sov_pipeline.valuation.ageing import next_day
from sov_pipeline.valuation.causes import Cause
from sov_pipeline.valuation.market import NONE, places
from sov_pipeline.valuation.positions import Positions

YIELDS = (-0.75, 1e300)  # a price far from 100, days before maturity, can imply any


@dataclass(frozen=True)
class Quote:
    """Each position's last quote. The figures are NaN where it doesn't stand."""

    day: Ints
    clean: Floats
    bond_yield: Floats  # NaN too for a bond with no terms, or one that is past due
    years: Floats  # to maturity, on its day

    @classmethod
    def of(cls, held: Positions, coupon: Floats, of_file: Floats, usable: Mask, day: Ints | None = None) -> "Quote":
        """By a `day`, or else by each position's own. `of_file` is the file's price, or NaN."""
        market = held.market
        on, clean = market.listings.last_quote(held["listing"], held.day if day is None else day)
        stands = (on >= 0) & usable & (np.isnan(of_file) | (market.days[on] > held["priced_on"]))
        bond_yield = years = np.full(len(held), np.nan)
        if stands.any():
            then = replace(held, day=on, today=np.where(stands, market.days[on], held.today))
            flows = then.payments(coupon)
            bond_yield, years = flows.yield_at(np.where(stands, clean, 100) + np.nan_to_num(flows.accrued)), then.years
        has_yield = stands & (bond_yield > YIELDS[0]) & (bond_yield < YIELDS[1]) & (held.years > 0)
        return cls(on, np.where(stands, clean, np.nan), np.where(has_yield, bond_yield, np.nan), years)

    @property
    def moves(self) -> Mask:
        """It stands, and has a yield that its curve can move."""
        return np.asarray(~np.isnan(self.bond_yield))

    def is_the_price_on(self, day: Ints) -> Mask:
        """It stands, and is of that day, or has no yield to be moved by."""
        return np.asarray(~np.isnan(self.clean) & ((self.day == day) | ~self.moves))


def takes_quotes(held: Positions, coupon: Floats, cause: Ints) -> Mask:
    """False for a line whose file contradicts itself, by this `cause`; and for one that moves by its duration alone."""
    has_payments = ~np.isnan(held.years) & ~np.isnan(coupon)
    is_sound = np.isin(cause, [Cause.NONE.value, Cause.MATURED.value])
    return np.asarray(is_sound & (has_payments | np.isnan(held["duration"])))


def next_days_quote(held: Positions, usable: Mask, of_file: Mask) -> Floats:
    """Each bond's clean price on the market's next day, if it is quoted then; otherwise NaN.

    It is NaN too if the bond has had no price since its country's credit event, as the event's return stands for that
    move. `of_file` says which lines have a price in their file.
    """
    market, listing = held.market, held["listing"]
    if (listing == NONE).all():
        return np.full(len(held), np.nan)
    after = next_day(market, held.day)
    on, clean = market.listings.last_quote(listing, after)
    seen = np.maximum(market.listings.last_quote(listing, held.day)[0], np.where(of_file, held.then.day[held.line], -1))
    struck = market.last_events[held.day, places(held.lines["country"], market.with_events)[held.line]]
    is_repaid = (held.years > 0) & (market.days[after] >= held["maturity"])
    return np.where((on == after) & (after > held.day) & (struck <= seen) & usable & ~is_repaid, clean, np.nan)
