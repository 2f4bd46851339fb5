"""Tranches of the pool of sovereign bonds: bonds on the reference curve, with the tranche's own spread over it."""

from dataclasses import replace

import numpy as np
import polars as pl

from sov_pipeline.models.numerics.arrays import first_known
from sov_pipeline.valuation.causes import Cause, gravest
from sov_pipeline.valuation.instruments.bonds import Given, priced, valued
from sov_pipeline.valuation.legs import Valued
from sov_pipeline.valuation.market import NONE
from sov_pipeline.valuation.positions import Positions
from sov_pipeline.valuation.routes import Route


def value(held: Positions) -> Valued:
    held, market = _with_par_coupons(held), held.market
    unquoted = ~market.current[held.day, held["tranche_spread"]]
    spread = np.where(unquoted, NONE, held["tranche_spread"])
    route = Route(held, held["reference_curve"], spread, np.zeros(len(held), dtype=bool), unquoted)
    bond = priced(held, route, Given.of(held, held.then["coupon_pct"] / 100))
    too_few = ~market.long_enough[held.day, spread]
    cause = gravest({Cause.SHORT_CURVE: too_few, Cause.NO_TRANCHE_YIELD: unquoted}, bond.cause)
    return valued(held, route, replace(bond, cause=cause))


def _with_par_coupons(held: Positions) -> Positions:
    """The positions with a coupon for each tranche that has a maturity, but neither a coupon nor a duration.

    That coupon is the yield that the tranche had on the file's date.
    """
    then, market = held.then, held.market
    spread = then["tranche_spread"]
    day = np.minimum(np.maximum(then.day, market.first_quoted[spread]), len(market.days) - 1)
    at_par = 100 * (market.level(day, then["reference_curve"], then.years) + market.level(day, spread, then.years))
    wanted = (spread != NONE) & ~np.isnan(then.years) & np.isnan(then["duration"])
    coupon = first_known(then["coupon_pct"], np.where(wanted, np.maximum(at_par, 0), np.nan))
    lines = held.lines.with_columns(coupon_pct=pl.Series(coupon, nan_to_null=True))
    return Positions(market, lines, held.line, held.day, held.today)
