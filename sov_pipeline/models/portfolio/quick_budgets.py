"""The quick way to risk budgets, for matrices that are clearly positive definite and not near a hedge.

It refuses nothing: a day that it can't vouch for is left to the full checks and to Newton's method.
"""

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, Mask, inlined, vectorised
from sov_pipeline.models.portfolio.risk import SHARE_TOLERANCE

_BOLD_SWEEPS, _SWEEPS = 20, 80
_index = np.uint64  # spares each access the test for a negative index


def solve_quickly(covariance: Floats, budgets: Floats) -> tuple[Floats, Mask, int]:
    """Each day's weights, whether they hold, and on how many days they don't.

    `covariance` is days × assets × assets. `budgets` has a row for each day or one for all, in any scale. On one small
    matrix a call to NumPy costs as much as the solve, so all that can be is left to the compiled code.
    """
    n_days, n, _ = covariance.shape
    weights, solved = np.empty((n_days, n)), np.zeros(n_days, np.bool_)
    return weights, solved, _solve(_plain(covariance), _plain(budgets), weights, solved)


def _plain(values: Floats) -> Floats:
    """The values as a contiguous, writable array, since Numba would compile again for any other kind."""
    return values if values.flags.carray else values.copy()


@vectorised
def _solve(covariance: Floats, budgets: Floats, x: Floats, solved: Mask) -> int:
    """Jacobi's iteration on xᵢ(Σx)ᵢ = bᵢ. A day stops when it is solved, whatever the days beside it do.

    Separate blocks of assets overshoot each other, so later sweeps go two thirds of the way.
    """
    n_days, n = x.shape
    # Small days take turns, so that none waits for its own divisions. A large one needs the cache to itself.
    turns = 8 if n < 32 else 1
    b, marginals, variances, factor = np.empty((turns, n)), np.empty((turns, n)), np.empty((turns, n)), np.empty((n, n))
    failures = 0
    top = int(np.int64(0))  # Numba would compile `_multiply` again for a literal
    for first in range(0, n_days, turns):
        days = range(first, min(first + turns, n_days))
        for day in days:
            _start(covariance[day], budgets[day % len(budgets)], b[day - first], variances[day - first], x[day])
        for sweep in range(_SWEEPS):
            for day in days:
                if not solved[day]:
                    _multiply(covariance[day], x[day], top, n, marginals[day - first])
            unsolved, stride = 0, 1.0 if sweep < _BOLD_SWEEPS else 2 / 3
            for day in days:
                if not solved[day]:
                    solved[day] = _sweep(b[day - first], variances[day - first], marginals[day - first], stride, x[day])
                    unsolved += not solved[day]
            if not unsolved:
                break
        for day in days:
            solved[day] &= _to_weights(variances[day - first], x[day])
            solved[day] &= _is_definite(covariance[day], variances[day - first], factor, marginals[0])
            failures += not solved[day]
    return failures


@inlined
def _start(covariance: Floats, budgets: Floats, b: Floats, variances: Floats, x: Floats) -> None:
    """Write the budgets' shares b, the variances, and the x that would be right with no correlation.

    A budget that is negative or not finite leaves NaN, and so a day that is never solved.
    """
    total = 0.0
    for i in range(len(x)):
        total += budgets[i] if 0 <= budgets[i] < np.inf else np.nan
    for i in range(len(x)):
        b[i], variances[i] = budgets[i] / total, covariance[i, i]
        x[i] = np.sqrt(b[i] / variances[i])


@inlined
def _multiply(matrix: Floats, vector: Floats, first_row: int, n_columns: int, out: Floats) -> None:
    """out[first_row:] = matrix[first_row:, :n_columns] @ vector[:n_columns], four rows to each pass."""
    last = len(out) - 1
    for row in range(first_row, len(out), 4):
        i, j, k, m = _index(row), _index(min(row + 1, last)), _index(min(row + 2, last)), _index(min(row + 3, last))
        a = b = c = d = 0.0
        for column in range(n_columns):
            a += matrix[i, column] * vector[column]
            b += matrix[j, column] * vector[column]
            c += matrix[k, column] * vector[column]
            d += matrix[m, column] * vector[column]
        out[i], out[j], out[k], out[m] = a, b, c, d


@inlined
def _sweep(b: Floats, variances: Floats, marginal: Floats, stride: float, x: Floats) -> bool:
    """Scale x to unit variance, which settles the common factor, and take Newton's step in each asset alone.

    `variances` is the diagonal of Σ, and `marginal` is Σx. True if x already met the budgets.
    """
    variance = 0.0
    for i in range(len(x)):
        variance += x[i] * marginal[i]
    scale, met = 1 / np.sqrt(variance), True
    for i in range(len(x)):
        miss = b[i] * variance - x[i] * marginal[i]
        met &= abs(miss) <= SHARE_TOLERANCE * b[i] * variance
        x[i] = scale * (x[i] + stride * miss / (variances[i] * x[i] + marginal[i])) if b[i] > 0 else 0.0
    return met


@inlined
def _to_weights(variances: Floats, x: Floats) -> bool:
    """Scale x to sum to 1. False if it is empty, short an asset, or so hedged that its variance may be rounding."""
    total = gross = 0.0
    long_only = True
    for i in range(len(x)):
        total += x[i]
        gross += variances[i] * x[i] * x[i]
        long_only &= x[i] >= 0
    for i in range(len(x)):
        x[i] /= total
    return long_only and 0 < gross < 1e6


@inlined
def _is_definite(matrix: Floats, variances: Floats, factor: Floats, known: Floats) -> bool:
    """Whether it is symmetric and has a Cholesky factor. NaN and infinity fail one comparison or the other."""
    for j in range(len(matrix)):
        _multiply(factor, factor[j], j, j, known)
        pivot = matrix[j, j] - known[j]
        if not 0 < pivot < np.inf:
            return False
        inverse = 1 / np.sqrt(pivot)
        for i in range(_index(j + 1), _index(len(matrix))):
            factor[i, j] = (matrix[j, i] - known[i]) * inverse
            if not (matrix[i, j] - matrix[j, i]) ** 2 < 1e-26 * variances[i] * variances[j]:
                return False
    return True
