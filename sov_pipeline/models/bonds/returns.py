"""Bond arithmetic. Yields, coupons and returns are fractions; durations and times are in years."""

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats


def approximate_return(start_yield: Floats, change: Floats, duration: Floats, years: Floats) -> Floats:
    """exp(−D Δy)(1 + y Δt) − 1, so that a yield that goes up and comes back earns only its carry."""
    return np.asarray(np.exp(-duration * change) * (1 + start_yield * years) - 1)


def shock_loss(duration: Floats, change: Floats) -> Floats:
    """The fraction of value lost when the spread widens: 1 − (1 + Δ)^−D.

    Its duration is D and its convexity D(D + 1), and it stays below 1 for any shock.
    """
    return np.asarray(1 - (1 + change) ** -duration)
