"""Svensson's (1994) zero curves, fitted to bonds' yields by least squares.

A Svensson curve has a level, a slope and two humps, and is linear in them once its two decay times are chosen. Quite
different pairs of decay times often fit almost equally well, so a search for the best jumps between them from day to
day. Here every pair on a grid is fitted, and the curves are averaged, with nearly all the weight on those that fit
about as well as the best. The result is a continuous function of the prices.

Rates are fractions, and compound continuously. A `design` is bonds × terms: each bond's yield for a unit of each term.
"""

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, Ints, compiled, inner

DECAY_YEARS = np.geomspace(0.6, 100, 14)
_N = len(DECAY_YEARS)
# The terms of each curve: the level, the slope and the hump of one decay time, and the hump of another.
_CURVES = np.array([(0, 1 + i, 1 + _N + i, 1 + _N + j) for i in range(_N) for j in range(_N) if i != j])

_SHARPNESS = 10  # a curve's weight falls with this power of its misfit
_EXACT = 0.1e-4  # errors under this are as good as none
# A slope or a hump costs as much as an error of this share of its size, so that few bonds give a plain curve. Bonds
# are judged on stiffer curves, which can't bend to a wrong price at either end.
_COST_IN_FIT, _COST_IN_JUDGING = 0.0001, 0.01
_LEAST_SCATTER, _LEAST_SCATTER_A_UNIT = 2.5e-4, 0.005  # the second is a share of the yields, for high ones
_ODD = 6.0  # times the scatter: a bond so far off has half its weight
_MOST_ROUNDS, _SETTLED = 12, 0.002


def terms_at(years: Floats) -> Floats:
    """Times × terms: the zero rate for a unit of the level, of each slope, and of each hump."""
    scaled = np.maximum(years, 1e-9)[:, None] / DECAY_YEARS
    decayed = np.expm1(-scaled)
    slopes = -decayed / scaled
    return np.hstack([np.ones((len(years), 1)), slopes, slopes - decayed - 1])


def fitted_terms(design: Floats, yields: Floats, weights: Floats) -> Floats:
    """The size of each term in the average of the curves."""
    sizes, misfits, _ = _fit_each(design, yields, weights, _CURVES, _COST_IN_FIT)
    misfits = misfits + len(yields) * _EXACT**2
    shares = (misfits.min() / misfits) ** _SHARPNESS
    return np.bincount(_CURVES.ravel(), (sizes * shares[:, None]).ravel()) / float(shares.sum())


def trust(design: Floats, yields: Floats, weights: Floats) -> Floats:
    """Each bond's weight, from a first guess: near 1, or near 0 if it is far from the curve of the others."""
    least_scatter = max(_LEAST_SCATTER, _LEAST_SCATTER_A_UNIT * np.sort(yields)[len(yields) // 2])
    for _ in range(_MOST_ROUNDS):
        fits = _fit_each(design, yields, weights, _CURVES, _COST_IN_JUDGING)
        without, added = _misfits_without_each(design, yields, weights, _CURVES, *fits)
        usual = 2.2 * np.sort(added)[len(added) // 2]  # a normal variance is 2.2 times the median square
        of_others = without / np.maximum(weights.sum() - weights - _CURVES.shape[1], 1)
        variance = np.maximum(np.minimum(usual, of_others), least_scatter**2)
        before, weights = weights, _weight(added / variance / _ODD**2)
        if np.abs(weights - before).max() < _SETTLED:
            break
    return weights


def _weight(oddness: Floats) -> Floats:
    """Near 1 for a small oddness, a half at 1, and exactly 0 from about 1.5 on.

    A curve is so free at its ends that it would follow a wrong price there on any weight at all.
    """
    return np.asarray(np.maximum(1 - (1 - np.sqrt(0.5)) * oddness**3, 0) ** 2)


@compiled
def _fit_each(
    design: Floats, yields: Floats, weights: Floats, curves: Ints, cost: float
) -> tuple[Floats, Floats, Floats]:
    """For each curve: its four terms' sizes, its misfit, and the inverse of its normal matrix.

    The misfit is the weighted sum of the squared errors and of the terms' squared costs.
    """
    n_terms = design.shape[1]
    products, moments, total = np.zeros((n_terms, n_terms)), np.zeros(n_terms), 0.0
    for i in range(len(yields)):
        total += weights[i] * yields[i] ** 2
        for a in range(n_terms):
            weighted = weights[i] * design[i, a]
            moments[a] += weighted * yields[i]
            for b in range(n_terms):
                products[a, b] += weighted * design[i, b]
    for a in range(1, n_terms):
        products[a, a] += cost**2
    sizes, misfits, inverses = np.zeros((len(curves), 4)), np.zeros(len(curves)), np.zeros((len(curves), 4, 4))
    for c in range(len(curves)):
        for a in range(4):
            for b in range(4):
                inverses[c, a, b] = products[curves[c, a], curves[c, b]]
        _invert(inverses[c])
        misfit = total
        for a in range(4):
            for b in range(4):
                sizes[c, a] += inverses[c, a, b] * moments[curves[c, b]]
            misfit -= sizes[c, a] * moments[curves[c, a]]
        misfits[c] = max(misfit, 0.0)
    return sizes, misfits, inverses


@inner
def _invert(matrix: Floats) -> None:
    """Invert a positive definite 4 × 4 matrix in place, by Gauss-Jordan. It is too small to be worth calling LAPACK."""
    for k in range(4):
        pivot, matrix[k, k] = 1 / matrix[k, k], 1.0
        for b in range(4):
            matrix[k, b] *= pivot
        for a in range(4):
            if a != k:
                factor, matrix[a, k] = matrix[a, k], 0.0
                for b in range(4):
                    matrix[a, b] -= factor * matrix[k, b]


@compiled
def _misfits_without_each(
    design: Floats, yields: Floats, weights: Floats, curves: Ints, sizes: Floats, misfits: Floats, inverses: Floats
) -> tuple[Floats, Floats]:
    """For each bond: the least misfit of any curve without it, and what it adds to that at full weight."""
    without, added = np.zeros(len(yields)), np.zeros(len(yields))
    for i in range(len(yields)):
        least_without = least_with = np.inf
        for c in range(len(curves)):
            error, leverage = yields[i], 0.0
            for a in range(4):
                error -= sizes[c, a] * design[i, curves[c, a]]
                for b in range(4):
                    leverage += design[i, curves[c, a]] * inverses[c, a, b] * design[i, curves[c, b]]
            gone, missing = -weights[i], 1 - weights[i]  # the two changes of its weight
            least_without = min(least_without, misfits[c] + gone * error**2 / max(1 + gone * leverage, 1e-9))
            least_with = min(least_with, misfits[c] + missing * error**2 / (1 + missing * leverage))
        without[i], added[i] = least_without, max(least_with - least_without, 0.0)
    return without, added
