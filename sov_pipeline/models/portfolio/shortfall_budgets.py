"""Risk budgets on the expected shortfall of filtered historical simulation.

An asset's part of the shortfall is its weight times its marginal risk: its mean loss on the portfolio's worst days. If
the marginal risks stood still, each weight would be its budget over its marginal risk. But the worst days change with
the weights, so each round moves the assumed marginal risks some way towards those that it finds.

The parts jump as a day enters the tail. Where the answer lies on such a jump, no weights meet the budgets exactly, and
the nearest that were seen are taken.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, Ints, ratio
from sov_pipeline.models.tail.filtered import forecast_next_tails

_MOST_ROUNDS, _MET = 80, 1e-9
_SHORTER_STEP, _LONGER_STEP = 0.5, 1.25
_LARGEST_FALL = 0.5  # of a marginal risk in one round, which keeps it positive


@dataclass(frozen=True)
class ShortfallBudgets:
    """NaN on a day whose shortfall can't be forecast, or isn't a loss."""

    marginal: Floats  # days × assets: the marginal risks, in any scale, for which the rule gives the best weights
    miss: Floats  # by day: how far an asset's share of the shortfall is then from what the rule meant it to be


def shortfall_budgets(
    gains: Floats, lengths: Ints, level: float, start: Floats, rule: Callable[[Ints, Floats], Floats]
) -> ShortfallBudgets:
    """Find each day's marginal risks.

    Args:
        gains: Days × assets × scenarios, on a weight of 1.
        lengths: How many of the scenarios count on each day.
        level: The share of the worst scenarios whose mean is the shortfall.
        start: Days × assets: positive marginal risks to start from, such as the volatilities.
        rule: From some days' places and marginal risks, their weights; NaN if there are none.
    """
    days, assumed = np.arange(len(gains)), start.copy()
    best = ShortfallBudgets(np.full(start.shape, np.nan), np.full(len(gains), np.nan))
    step, last_gap = np.ones(len(gains)), np.zeros(start.shape)
    for _ in range(_MOST_ROUNDS):
        weights = np.nan_to_num(rule(days, assumed))
        assumed = ratio(assumed, (weights * assumed).sum(axis=1, keepdims=True))
        found = _marginal_shares(gains, lengths, level, weights)
        gap = weights * (found - assumed)
        miss = np.abs(gap).max(axis=1)
        better = ~np.isnan(miss) & ~(miss >= best.miss[days])
        best.marginal[days[better]], best.miss[days[better]] = assumed[better], miss[better]

        overshot = (gap * last_gap).sum(axis=1) < 0
        step = np.minimum(step * np.where(overshot, _SHORTER_STEP, _LONGER_STEP), 1)
        fall = np.where(weights > 0, 1 - ratio(found, assumed), 0).max(axis=1)
        taken = np.minimum(step, _LARGEST_FALL / np.maximum(fall, _LARGEST_FALL))
        assumed, last_gap = assumed + taken[:, None] * np.where(weights > 0, found - assumed, 0), gap
        if not (going := miss > _MET).all():
            days, gains, lengths, assumed, step, last_gap = (
                each[going] for each in (days, gains, lengths, assumed, step, last_gap)
            )
        if not len(days):
            break
    return best


def _marginal_shares(gains: Floats, lengths: Ints, level: float, weights: Floats) -> Floats:
    """Each asset's mean gain on the portfolio's worst days, over the portfolio's."""
    tails = forecast_next_tails((weights[:, None] @ gains)[:, 0], lengths, level, level)
    on_worst_days = np.take_along_axis(gains, tails.tail_days[:, None], axis=2)
    shortfall = np.where(tails.expected_shortfall < 0, tails.expected_shortfall, np.nan)
    return np.asarray((on_worst_days @ tails.tail_weights[..., None])[..., 0] / shortfall[:, None])
