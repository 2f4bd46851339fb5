"""From a target for each issuer to an order for each bond. The orders pay for themselves."""

from dataclasses import dataclass

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, Ints, ModelError, ratio


@dataclass(frozen=True)
class Orders:
    scale: Floats  # each bond's position after the trades, over that before
    progress: float  # the part of the way to the target that the cap on turnover allows


def weights_beside_fixed_lines(alone: Floats, budgets: Floats, covariance: Floats) -> Floats:
    """Weights under which issuers' parts of the risk are in proportion to their `budgets`, with their fixed lines'.

    `alone` meets the budgets without those lines; an issuer with no budget keeps its weight there. For n issuers,
    `covariance` is of the returns on their traded bonds, then of the gains on their fixed lines, and last of the
    gain on all other lines: 2n + 1 in all.
    """
    count, free = len(alone), budgets > 0
    if not covariance[count:].any():
        return alone
    from scipy.optimize import least_squares  # slow to import, and few trades need it

    def weights_at(logs: Floats) -> Floats:
        weights, shares = alone.copy(), np.exp(logs - logs.max())
        weights[free] = shares / shares.sum() * alone[free].sum()
        return weights

    def misses(logs: Floats) -> Floats:
        sizes = np.r_[weights_at(logs), np.ones(count + 1)]
        parts = sizes * (covariance @ sizes)
        by_issuer = (parts[:count] + parts[count:-1])[free]
        return np.asarray(by_issuer / np.abs(by_issuer).sum() - budgets[free] / budgets.sum())

    for start in (np.log(alone[free]), np.zeros(free.sum()), *(2 * np.eye(free.sum()))):
        found = least_squares(misses, start, xtol=1e-14, ftol=1e-14, gtol=1e-14)
        if np.abs(found.fun).max() < 1e-7:
            return weights_at(found.x)
    raise ModelError("no long positions meet the budgets beside the fixed lines")


def orders(
    value: Floats, issuer: Ints, target: Floats, most_sold: float = np.inf, lot_value: Floats | None = None
) -> Orders:
    """Scale each issuer's bonds alike, so that the issuers' shares of the net value become `target`.

    `value` and `lot_value` are each bond's, in one currency. Half of all that is bought and sold stays within
    `most_sold`. Orders are whole lots, except that a position may always be closed.
    """
    by_issuer = np.bincount(issuer, value, len(target)).astype(float)
    change = (ratio(target * value.sum(), by_issuer, 0.0) - 1)[issuer] * value
    sold = np.abs(change).sum() / 2
    progress = 1.0 if sold <= most_sold else float(most_sold / sold)
    change *= progress
    if lot_value is not None:
        closed = change == -value
        lots = np.round(change / lot_value)
        overshoots = (value + lots * lot_value) * value < 0
        if np.abs(np.where(closed, change, lots * lot_value)).sum() / 2 > most_sold:
            overshoots[:] = True
        change = np.where(closed, change, np.where(overshoots, np.trunc(change / lot_value), lots) * lot_value)
    return Orders(1 + ratio(change, value, 0.0), progress)
