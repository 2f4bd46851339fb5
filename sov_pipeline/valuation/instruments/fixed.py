"""Bonds with fixed coupons, bills and strips, of any issuer and in any currency."""

from dataclasses import replace

import numpy as np
import polars as pl

from sov_pipeline.valuation.instruments.bonds import Given, priced, valued
from sov_pipeline.valuation.legs import Valued
from sov_pipeline.valuation.market import NONE
from sov_pipeline.valuation.positions import Positions
from sov_pipeline.valuation.routes import Route


def value(held: Positions) -> Valued:
    route, given = Route.of(held), Given.of(held, held.then["coupon_pct"] / 100)
    bond = priced(held, route, given)
    result = valued(held, route, bond)
    comparable = (route.spread == NONE) & ~route.unquoted & held.where(pl.col("issuer_type") == "sovereign")
    to_curve = np.where(comparable & ~np.isnan(given.bond_yield), given.clean / bond.curve_price, 1)
    return replace(result, details=result.details | {"price_over_curve": np.where(route.has_curve, to_curve, 1)})
