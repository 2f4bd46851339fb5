"""Interest-rate swaps, on the reference government curve. A positive notional receives the fixed leg."""

from dataclasses import replace

import numpy as np

from sov_pipeline.models.bonds.revaluation import Bonds
from sov_pipeline.models.numerics.arrays import first_known, ratio
from sov_pipeline.valuation.ageing import YEARS_TO_RESET, Ageing, Mark, accrual, aged_bonds, tomorrow
from sov_pipeline.valuation.causes import Cause, gravest
from sov_pipeline.valuation.legs import Legs, Valued, Worth
from sov_pipeline.valuation.positions import Positions
from sov_pipeline.valuation.routes import Route

_AGREES_WITHIN = 0.25  # of the notional


def value(held: Positions) -> Valued:
    """The fixed leg, as a bond, less par. What the file's value differs from that by runs off until maturity."""
    market, never = held.market, np.zeros(len(held), dtype=bool)
    route, notional = Route(held, held["reference_curve"], held.no_factor, never, never), held["notional"]
    flows, flows_then = held.payments(held["coupon_pct"] / 100), held.then.payments(held.then["coupon_pct"] / 100)
    years_then, bond_yield = held.then.years[held.line], route.curve_now(held.years)
    at, at_then = flows.at_yield(bond_yield), flows_then.of_each(held.line).at_yield(route.curve_then(years_then))
    given = held.then.given_value[held.line]
    excess = np.nan_to_num(given - notional * (at_then.dirty_price / 100 - 1))
    odd = np.abs(excess) > _AGREES_WITHIN * np.abs(notional)
    modelled = notional * (at.dirty_price / 100 - 1) + excess * ratio(held.years, years_then)
    worth = Worth.of(held, first_known(np.where(odd, np.nan, modelled), given), notional)

    currency, reset = held["currency_place"], np.fmin(held.years, YEARS_TO_RESET)
    bonds = Bonds(at.modified_duration, at.convexity, flows, bond_yield, at.dirty_price)
    amount, on = worth.exposure * at.dirty_price / 100, (route.curve, route.spread, 1)
    to_reset = Bonds.of_durations(reset)

    def receives() -> Ageing:
        """A swap's value holds its accrued interest, so only a coupon that is paid leaves it."""
        aged = aged_bonds(held, amount, bonds, held["coupon_pct"] / 100, bond_yield)
        run_off = excess * held.rate * ratio(np.maximum(tomorrow(held).years, 0) - held.years, years_then)
        paid = np.where(np.isnat(held["maturity"]), aged.income, aged.carry + amount - aged.amount)
        mark = Mark(ratio(worth.value, worth.exposure), worth.exposure, ~np.isnan(given) & ~odd)
        return replace(aged, carry=aged.carry + run_off, income=paid, price=mark)

    def pays() -> Ageing:
        return Ageing.of_interest(-worth.exposure * accrual(held, route.curve_now(reset)), -worth.exposure, to_reset)

    fixed = Legs(currency, worth.value, amount, bonds, held.years, *on, ageing=receives)
    floating = Legs(currency, np.zeros(len(held)), -worth.exposure, to_reset, reset, *on, ageing=pays)
    cases = {
        Cause.SWAP: ~never,
        Cause.SHORT_CURVE: ~market.long_enough[held.day, route.curve],
        Cause.NO_RATE: held.lacks_rate(currency),
        Cause.NO_CURVE: ~route.has_curve,
        Cause.NO_TERMS: np.isnan(flows.accrued),
        Cause.NO_SIZE: np.isnan(worth.exposure),
        Cause.ODD_TERMS: odd,
        Cause.MATURED: years_then <= 0,
    }
    return Valued(worth, gravest(cases), [fixed, floating], {"notional": notional, "yield_pct": 100 * bond_yield})
