"""What an instrument says of its positions: their worth, and the legs that their risk is measured on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from sov_pipeline.models.bonds.revaluation import Bonds
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, first_known
from sov_pipeline.valuation.ageing import Ageing
from sov_pipeline.valuation.market import NONE
from sov_pipeline.valuation.positions import Positions

PRICE_SOURCES = ("file", "quoted", "curve_and_spread", "curve", "par", "index", "model")


@dataclass(frozen=True)
class Legs:
    """One leg of each position: an `amount` that moves like a bond, and a `value` that moves with a currency.

    Both are in the home currency. The bond's yield moves by `on_rates` times its curve's change, plus `on_spread` times
    its spread factor's. On the issuer's own curve there is no spread factor, as that curve includes the spread.
    `on_credit` is by how much it moves with the issuer's spread, wherever that comes from.
    `own` is the place of a bond whose own spread is measured, which moves its yield besides.
    `ageing` says what a day's passing does to it. Without that, the amount earns its yield, and keeps its terms.
    """

    currency: Ints
    value: Floats
    amount: Floats
    bonds: Bonds
    years: Floats  # where it sits on its curves
    curve: Ints
    spread: Ints
    on_rates: Floats | float = 0.0
    on_spread: Floats | float = 0.0
    on_credit: Floats | float = 0.0
    ageing: Callable[[], Ageing] | None = None
    own: Ints | int = NONE

    @classmethod
    def of_money(cls, currency: Ints, value: Floats, ageing: Callable[[], Ageing] | None = None) -> "Legs":
        zeros, none = np.zeros(len(value)), np.full(len(value), NONE)
        return cls(currency, value, zeros, Bonds.of_durations(zeros), zeros, none, none, ageing=ageing)


@dataclass(frozen=True)
class Worth:
    """In the home currency. Where an exchange rate is missing it counts as 1, and `known` is false."""

    value: Floats  # NaN where the file doesn't let it be told
    exposure: Floats  # likewise
    known: Mask

    @classmethod
    def of(cls, held: Positions, value: Floats, exposure: Floats | None = None) -> "Worth":
        """From amounts in each line's own currency. Where the value is NaN, the file's stands; or else its weight.

        Without `exposure`, that is the value.
        """
        given_rate, has_own = held.rate_of(held["value_currency_place"]), ~np.isnan(value)
        has_own &= ~(np.isnan(held.rate) & ~np.isnan(held["market_value"] * given_rate))
        rate = np.where(has_own, held.rate, given_rate)
        amount = np.where(has_own, value, held["market_value"]) * first_known(rate, 1)
        amount = np.where(held["by_weight"], held["weight"], amount)
        known = ~np.isnan(amount) & (held["by_weight"] | ~np.isnan(rate) | (amount == 0))
        if exposure is None:
            return cls(amount, amount, known)
        return cls(amount, np.where(held["by_weight"], np.nan, exposure * first_known(held.rate, 1)), known)


@dataclass(frozen=True)
class Valued:
    worth: Worth
    cause: Ints
    legs: Sequence[Legs]
    # What its row shows besides: notional, clean_price, yield_pct, index_ratio; price_source, as places in
    # PRICE_SOURCES; and price_over_curve, a government bond's price in the file over that on its curve alone.
    details: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Instrument:
    """One kind of line. `value` works on all its positions at once."""

    value: Callable[[Positions], Valued]
    expires: bool = False  # it leaves the portfolio on its maturity


def price_source(cases: dict[str, Mask], otherwise: str) -> Floats:
    """The first of the sources whose case holds."""
    return np.select(
        list(cases.values()), [PRICE_SOURCES.index(name) for name in cases], PRICE_SOURCES.index(otherwise)
    )
