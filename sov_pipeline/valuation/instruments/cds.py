"""Credit default swaps, at a flat hazard rate. A positive notional sells protection."""

import numpy as np

from sov_pipeline.models.bonds.credit_swaps import ACTUAL_360, implied_spread, protection_sold, spread_sensitivities
from sov_pipeline.models.bonds.revaluation import Bonds
from sov_pipeline.models.numerics.arrays import first_known, ratio
from sov_pipeline.valuation.ageing import Ageing, Mark, years_passing
from sov_pipeline.valuation.causes import Cause, gravest
from sov_pipeline.valuation.legs import Legs, Valued, Worth
from sov_pipeline.valuation.market import NONE
from sov_pipeline.valuation.positions import Positions
from sov_pipeline.valuation.routes import CDS_FIRST, Route

_LOWEST_SPREAD = -0.005  # accrued premium can make a tight spread look negative, but no more than this
_STEP = 1e-6  # of the interest rate, for the value's slope


def value(held: Positions) -> Valued:
    """The file's value implies a spread, which then moves with the issuer's, as a bond's does."""
    route, lgd, notional = Route.by_spread(held, CDS_FIRST), held.market.settings.factor.lgd, held["notional"]
    years, years_then, given = held.years, held.then.years[held.line], held.then.given_value[held.line]
    rate, rate_then = np.nan_to_num(route.curve_now(years)), np.nan_to_num(route.curve_then(years_then))
    coupon = held["coupon_pct"] / 100
    own = implied_spread(ratio(given, notional), coupon, years_then, rate_then, lgd)
    impossible = ~np.isnan(ratio(given, notional) + coupon + years_then) & ~(own > _LOWEST_SPREAD)
    spread = np.where(impossible, np.nan, route.spread_now(own, years))
    modelled = np.where(years > 0, notional * protection_sold(spread, coupon, years, rate, lgd), np.nan)
    worth = Worth.of(held, first_known(modelled, given), notional)

    bonds = Bonds(*spread_sensitivities(first_known(spread, coupon), coupon, years, rate, lgd))
    curve = np.where(route.has_curve, route.curve, NONE)

    def ageing() -> Ageing:
        left = np.maximum(years - years_passing(held.market, held.day), 0)
        premium = worth.exposure * coupon * ACTUAL_360 * (years - left)
        aged, higher = (worth.exposure * protection_sold(spread, coupon, left, r, lgd) for r in (rate, rate + _STEP))
        later = Bonds(*spread_sensitivities(first_known(spread, coupon), coupon, left, rate, lgd))
        mark = Mark(ratio(worth.value, worth.exposure), worth.exposure, ~np.isnan(given) & ~impossible)
        return Ageing(premium + aged - worth.value, premium, worth.exposure, later, 0, (higher - aged) / _STEP, mark)

    leg = Legs(
        held["currency_place"],
        worth.value,
        worth.exposure,
        bonds,
        years,
        curve,
        route.spread,
        0,
        route.loading(spread),
        1,
        ageing,
    )
    cases = {
        Cause.NO_TERMS: np.isnan(coupon + years),
        Cause.NO_SIZE: np.isnan(worth.exposure),
        Cause.NO_YIELD: impossible,
        Cause.MATURED: years_then <= 0,
    }
    return Valued(worth, gravest(cases, route.causes(~np.isnan(own), needs_curve=False)), [leg], {"notional": notional})
