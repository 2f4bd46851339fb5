"""The whole numbers of contracts that leave a portfolio the least variance."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Band:
    """The contracts, each times its entry of `each`, must sum to within `tolerance` of `total`."""

    each: Floats
    total: float
    tolerance: float


def whole_hedge(covariance: Floats, band: Band | None = None) -> Ints | None:
    """The best whole numbers, by branch and bound. Rounding can be far from them where contracts move alike.

    `covariance` is of the gains on the portfolio, and then on one of each contract; the contracts' must be definite.
    A band that is narrower than the smallest contract may be met only by large positions that offset each other. Those
    aren't sought: the result is None if it would add more volatility than one more of every contract could.
    """
    size = len(covariance) - 1
    band = band or Band(np.ones(size), 0, np.inf)
    order = np.argsort(-np.abs(band.each), kind="stable")  # the smallest contract comes last, and trims the sum
    each, ordered = band.each[order], covariance[np.ix_(np.r_[0, order + 1], np.r_[0, order + 1])]
    inverses = [np.linalg.inv(ordered[k + 1 :, k + 1 :]) for k in range(size + 1)]

    def relaxed(fixed: list[int]) -> tuple[float, Floats]:
        """The least variance with the first contracts fixed and the others in any fractions; and those others."""
        k, known = len(fixed), np.array([1.0, *fixed])
        free, direction = -inverses[k] @ (ordered[k + 1 :, : k + 1] @ known), inverses[k] @ each[k:]
        miss = each[:k] @ known[1:] + each[k:] @ free - band.total
        if abs(miss) > band.tolerance * (1 + 1e-9):
            if k == size:
                return np.inf, free
            free = free - direction * (miss - np.sign(miss) * band.tolerance) / (each[k:] @ direction)
        sizes = np.concatenate([known, free])
        return float(sizes @ ordered @ sizes), free

    floor, fractions = relaxed([])
    best, least = None, np.inf
    if band.tolerance < np.abs(each).min() / 2:
        least = (np.sqrt(max(floor, 0)) + np.sqrt(np.diag(ordered)[1:]).sum()) ** 2

    def search(fixed: list[int], free: Floats) -> None:
        """The bound is convex in the next contract's number, so each way from its best fraction ends at a miss."""
        nonlocal best, least
        nearest = round(free[0])
        way = 1 if free[0] > nearest else -1
        ways = [count(nearest, -way), count(nearest + way, way)]
        while ways:
            numbers = ways.pop(0)
            tried = [*fixed, next(numbers)]
            variance, rest = relaxed(tried)
            if variance < least:
                ways.append(numbers)
                if len(rest):
                    search(tried, rest)
                else:
                    best, least = tried, variance

    search([], fractions)
    return None if best is None else np.array(best, dtype=np.int64)[np.argsort(order)]
