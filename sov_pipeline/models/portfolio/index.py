"""Holding a bond index: weights that drift between rebalances, and the level they earn."""

from dataclasses import dataclass

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, Mask, compiled, lagged, shares


@dataclass(frozen=True)
class Performance:
    """One value a day. The first day has a return and a turnover of 0, and both levels at 100."""

    daily_return: Floats
    turnover: Floats
    level: Floats
    net_level: Floats


@compiled
def held_weights(targets: Floats, returns: Floats, rebalance: Mask, suspended: Mask, excluded: Mask) -> Floats:
    """Weights at each close, days × countries, from a first day that has a target.

    They move to `targets` on `rebalance` days. A `suspended` holding can't be traded, so it stays and the
    others share the rest. An `excluded` holding is sold at once into the others, if there are others.
    """
    n_days, n = targets.shape
    weights = np.zeros((n_days, n))
    for day in range(n_days):
        now = weights[day]
        for i in range(n):
            now[i] = weights[day - 1, i] * (1 + returns[day, i]) if day else targets[0, i]
        kept = 0.0
        for i in range(n):
            kept += 0.0 if excluded[day, i] else now[i]
        total = kept if kept > 0 else now.sum()
        for i in range(n):
            now[i] = 0.0 if kept > 0 and excluded[day, i] else now[i] / total
        if rebalance[day]:
            free = 1.0
            for i in range(n):
                free -= now[i] if suspended[day, i] else 0.0
            for i in range(n):
                if not suspended[day, i]:
                    now[i] = max(free, 0.0) * targets[day, i]
    return weights


def turnover_of(weights: Floats, returns: Floats) -> Floats:
    """One-way: half the sum of each day's trades."""
    turnover = np.abs(weights - shares(lagged(weights, 0.0) * (1 + returns))).sum(axis=1) / 2
    turnover[0] = 0
    turnover[turnover < 1e-14] = 0  # rounding, on a day with no trade
    return np.asarray(turnover)


def performance(weights: Floats, returns: Floats, cost: float = 0.0, turnover: Floats | None = None) -> Performance:
    """What weights held at each close earn from the next day on.

    `cost` is paid on each unit bought and each unit sold. By default the turnover is that of the weights.
    """
    daily_return = (lagged(weights, 0.0) * returns).sum(axis=1)
    turnover = turnover_of(weights, returns) if turnover is None else turnover
    growth = 1 + daily_return
    return Performance(
        daily_return, turnover, 100 * np.cumprod(growth), 100 * np.cumprod(growth * (1 - 2 * cost * turnover))
    )
