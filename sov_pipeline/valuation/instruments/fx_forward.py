"""Currency forwards: an amount that is bought, and an amount that is sold, at spot rates."""

from dataclasses import replace

import numpy as np
import polars as pl

from sov_pipeline.models.numerics.arrays import Floats, first_known, ratio
from sov_pipeline.valuation.ageing import Ageing, Mark, accrual, short_rate
from sov_pipeline.valuation.causes import Cause, gravest
from sov_pipeline.valuation.issuers import references
from sov_pipeline.valuation.legs import Legs, Valued, Worth
from sov_pipeline.valuation.positions import Positions

_FAR_APART = 2  # no forward's legs were this many times each other when it was agreed
_AGREES_WITHIN = 0.1  # of the amount bought


def value(held: Positions) -> Valued:
    """Some providers give each leg a line of its own, whose market value is then its amount."""
    sold_in = held.market.currency_of(held.lines["sell_currency"])

    def sold(positions: Positions) -> Floats:
        """In the currency that is bought, and negative if that amount is positive."""
        rate = positions.rate_of(sold_in[positions.line]) / positions.rate
        return np.asarray(-np.sign(positions["notional"]) * np.abs(positions["sell_amount"]) * rate)

    bought, given, sold_then = held["notional"], held.then.given_value[held.line], held.at_first(sold)
    two_legs = (
        ~np.isnan(bought + held["sell_amount"])
        & ~np.isnan(held.lines["sell_currency"].str.len_chars().to_numpy())[held.line]
    )
    one_leg = ~two_legs & (np.abs(given - bought) <= _AGREES_WITHIN * np.abs(bought))
    excess = np.nan_to_num(given - bought - np.where(two_legs, sold_then, 0))  # forward points, and discounting
    balance = np.where(held["dated"], ratio(-sold_then, bought), 1)
    odd = (np.abs(excess) > _AGREES_WITHIN * np.abs(bought)) | (balance > _FAR_APART) | (balance < 1 / _FAR_APART)
    odd &= two_legs
    other_leg = np.where(one_leg, 0, sold(held))
    worth = Worth.of(held, np.where(odd | ~(one_leg | two_legs), given, bought + other_leg + excess), bought)

    sold_value, sold_currency = (
        np.nan_to_num(other_leg * held.rate),
        np.where(two_legs, sold_in[held.line], held["currency_place"]),
    )
    bought_value = first_known(worth.value, 0) - sold_value
    points = np.where(np.isnan(given), np.nan, ratio(excess, bought))
    mark = Mark(points, worth.exposure, ~np.isnan(points) & ~odd & (one_leg | two_legs))
    legs = [
        Legs.of_money(held["currency_place"], bought_value, lambda: _aged(held, "currency", bought_value, mark)),
        Legs.of_money(sold_currency, sold_value, lambda: _aged(held, "sell_currency", sold_value, None)),
    ]
    cases = {
        Cause.NO_RATE: held.lacks_rate(held["currency_place"]) | held.lacks_rate(sold_currency),
        Cause.NO_TERMS: ~(one_leg | two_legs),
        Cause.NO_SIZE: np.isnan(worth.exposure),
        Cause.ODD_TERMS: odd,
    }
    return Valued(worth, gravest(cases), legs, {"notional": bought})


def _aged(held: Positions, currency: str, amount: Floats, mark: Mark | None) -> Ageing:
    """A leg's ageing. Until it settles, its amount earns the short rate of the currency in the column `currency`."""
    issuers = held.lines[currency].replace_strict(
        references(held.market.settings), default=None, return_dtype=pl.String
    )
    rate = short_rate(held, held.market.place("curve", issuers)[held.line])
    interest = np.where((amount == 0) | (held.years <= 0), 0, amount * accrual(held, rate))
    return replace(Ageing.of_money(interest), income=np.zeros(len(held)), price=mark)
