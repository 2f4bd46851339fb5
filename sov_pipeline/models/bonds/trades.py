"""From a target for each issuer to an order for each bond. The orders pay for themselves."""

from dataclasses import dataclass

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, Ints, ratio


@dataclass(frozen=True)
class Orders:
    scale: Floats  # each bond's position after the trades, over that before
    progress: float  # the part of the way to the target that the cap on turnover allows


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
