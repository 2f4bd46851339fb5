"""Credit default swaps at a flat hazard rate and a flat interest rate. Rates and spreads are fractions."""

import numpy as np

from sov_pipeline.common.calendar import DAYS_PER_YEAR
from sov_pipeline.models.numerics.arrays import Floats

ACTUAL_360 = DAYS_PER_YEAR / 360
_STEP = 1e-5


def protection_sold(spread: Floats, coupon: Floats, years: Floats, rate: Floats, lgd: float) -> Floats:
    """What a unit of protection is worth to its seller: the coupon less the spread, for as long as the name survives.

    The hazard rate is the spread's accrual over the loss given default, `lgd`.
    """
    decay = np.log1p(rate) + np.maximum(spread, 0) * ACTUAL_360 / lgd
    decay = np.where(np.abs(decay) < 1e-12, 1e-12, decay)
    return np.asarray((coupon - spread) * ACTUAL_360 * -np.expm1(-decay * years) / decay)


def spread_sensitivities(
    spread: Floats, coupon: Floats, years: Floats, rate: Floats, lgd: float
) -> tuple[Floats, Floats]:
    """The seller's duration and convexity in the spread, for a unit of notional."""
    wider = np.maximum(spread, _STEP)  # the hazard rate has a kink at zero
    below, at, above = (protection_sold(wider + step, coupon, years, rate, lgd) for step in (-_STEP, 0, _STEP))
    return (below - above) / (2 * _STEP), (below - 2 * at + above) / _STEP**2


def implied_spread(value: Floats, coupon: Floats, years: Floats, rate: Floats, lgd: float) -> Floats:
    """The spread at which a unit of protection has this value to its seller, by Newton's method; NaN if none has."""
    spread = coupon.copy()
    with np.errstate(all="ignore"):
        for _ in range(40):
            error = protection_sold(spread, coupon, years, rate, lgd) - value
            if not (np.abs(error) > 1e-14).any():
                break
            spread = spread + error / spread_sensitivities(spread, coupon, years, rate, lgd)[0]
    return np.where(np.abs(error) < 1e-9, spread, np.nan)
