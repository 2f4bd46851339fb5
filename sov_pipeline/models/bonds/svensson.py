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
# A slope or a hump costs as much as an error of this share of its size, so that few bonds give a plain curve. One that
# decays fast costs more, or it could swing freely before the first bond.
_COSTS = np.r_[0, np.tile(0.0002 + 0.007 / DECAY_YEARS, 2)]


def terms_at(years: Floats) -> Floats:
    """Times × terms: the zero rate for a unit of the level, of each slope, and of each hump."""
    scaled = np.maximum(years, 1e-9)[:, None] / DECAY_YEARS
    decayed = np.expm1(-scaled)
    slopes = -decayed / scaled
    return np.hstack([np.ones((len(years), 1)), slopes, slopes - decayed - 1])


def fitted_terms(design: Floats, yields: Floats, weights: Floats) -> Floats:
    """The size of each term in the average of the curves."""
    sizes, misfits = _fit_each(design, yields, weights, _CURVES, _COSTS)
    misfits = misfits + len(yields) * _EXACT**2
    shares = (misfits.min() / misfits) ** _SHARPNESS
    return np.bincount(_CURVES.ravel(), (sizes * shares[:, None]).ravel()) / float(shares.sum())


@compiled
def _fit_each(design: Floats, yields: Floats, weights: Floats, curves: Ints, costs: Floats) -> tuple[Floats, Floats]:
    """For each curve: its four terms' sizes, and its misfit.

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
    for a in range(n_terms):
        products[a, a] += costs[a] ** 2
    sizes, misfits, inverse = np.zeros((len(curves), 4)), np.zeros(len(curves)), np.zeros((4, 4))
    for c in range(len(curves)):
        for a in range(4):
            for b in range(4):
                inverse[a, b] = products[curves[c, a], curves[c, b]]
        _invert(inverse)
        misfit = total
        for a in range(4):
            for b in range(4):
                sizes[c, a] += inverse[a, b] * moments[curves[c, b]]
            misfit -= sizes[c, a] * moments[curves[c, a]]
        misfits[c] = max(misfit, 0.0)
    return sizes, misfits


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
