"""Newton's method for risk budgets near a hedge, and within limits. Each day is solved alone, from a fixed start."""

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, Mask, compiled, inner
from sov_pipeline.models.portfolio.risk import NO_RISK, SHARE_TOLERANCE


def solve_free(correlation: Floats, budgets: Floats) -> tuple[Floats, Mask]:
    """For each day, y ≥ 0 with yᵢ(Cy)ᵢ = bᵢ, and whether it was found. Weights are y / volatility."""
    n_days, n = budgets.shape
    exposures = np.sqrt(budgets)
    solved = np.zeros(n_days, dtype=np.bool_)
    marginal = np.empty(n)
    for day in range(n_days):
        solved[day] = _newton(correlation[day], budgets[day], exposures[day], marginal)
    return exposures, solved


@inner
def _budget_error(correlation: Floats, budgets: Floats, y: Floats, marginal: Floats) -> float:
    """Scale y to unit variance, set `marginal` to Cy, and return the worst relative miss of a budget."""
    n = len(y)
    variance = size = error = 0.0
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += correlation[i, j] * y[j]
        marginal[i] = total
        variance += y[i] * total
        size += y[i] * y[i]
    if not variance > NO_RISK * size:
        return np.inf
    scale = 1 / np.sqrt(variance)
    for i in range(n):
        y[i] *= scale
        marginal[i] *= scale
        if budgets[i] > 0:
            error = max(error, abs(y[i] * marginal[i] / budgets[i] - 1))
    return error


@compiled
def _newton(correlation: Floats, budgets: Floats, y: Floats, marginal: Floats) -> bool:
    """Newton's method on Cy = u, yu = b, which keeps y and u positive without a line search."""
    n = len(y)
    system, dual, dy, d_dual = np.empty((n, n + 1)), np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        dual[i] = budgets[i] / y[i] if budgets[i] > 0 else 1.0
    for iteration in range(200):
        error = _budget_error(correlation, budgets, y, marginal)
        if error < SHARE_TOLERANCE or error == np.inf:
            return error < SHARE_TOLERANCE
        if iteration > 50 and _within_rounding(budgets, y, marginal):
            return True
        for i in range(n):
            for j in range(n):
                system[i, j] = correlation[i, j] if budgets[i] > 0 else 0.0
            system[i, i] += dual[i] / y[i] if budgets[i] > 0 else 1.0
            system[i, n] = budgets[i] / y[i] - marginal[i] if budgets[i] > 0 else 0.0
        _eliminate(system)
        for i in range(n):
            dy[i] = system[i, n] if budgets[i] > 0 else 0.0
            d_dual[i] = (budgets[i] - dual[i] * (y[i] + dy[i])) / y[i] if budgets[i] > 0 else 0.0
        step = _step(dual, d_dual, _step(y, dy, 1.0))
        for i in range(n):
            y[i] += step * dy[i]
            dual[i] += step * d_dual[i]
    return False


@inner
def _within_rounding(budgets: Floats, y: Floats, marginal: Floats) -> bool:
    """Where hedges cancel most of Cy, rounding bars a relative tolerance; an absolute one must still hold."""
    worst = 0.0
    for i in range(len(y)):
        worst = max(worst, abs(y[i] * marginal[i] - budgets[i]))
    return worst < 5e-11


@inner
def _total(values: Floats) -> float:
    """Numba's own sum takes far longer to compile."""
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@inner
def _step(values: Floats, change: Floats, longest: float) -> float:
    """The step, at most `longest`, that keeps positive values positive."""
    for i in range(len(values)):
        if change[i] < 0:
            longest = min(longest, -0.99 * values[i] / change[i])
    return longest


@inner
def _eliminate(system: Floats) -> None:
    """Gaussian elimination with pivoting: the columns after the square part become its solutions."""
    n, width = system.shape
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if abs(system[i, k]) > abs(system[pivot, k]):
                pivot = i
        for j in range(k, width):
            system[k, j], system[pivot, j] = system[pivot, j], system[k, j]
        for i in range(k + 1, n):
            factor = system[i, k] / system[k, k]
            if factor != 0:
                for j in range(k + 1, width):
                    system[i, j] -= factor * system[k, j]
    for column in range(n, width):
        for i in range(n - 1, -1, -1):
            for j in range(i + 1, n):
                system[i, column] -= system[i, j] * system[j, column]
            system[i, column] /= system[i, i]


def solve_limited(
    covariance: Floats, budgets: Floats, matrix: Floats, levels: Floats, start: Floats
) -> tuple[Floats, Mask]:
    """For each day, the weights under `matrix @ w <= levels`, and whether they were found.

    ½w'Σw − λ Σ bᵢ ln wᵢ has the same path of minimisers as σ(w) − λ Σ bᵢ ln wᵢ. Newton's method finds λ
    with the weights; if it fails, bisection on ln λ does.
    """
    weights = np.zeros_like(start)
    solved = np.zeros(len(start), dtype=np.bool_)
    for day in range(len(start)):
        problem = (covariance[day], budgets[day], matrix, levels, start[day], weights[day])
        solved[day] = _interior_point(*problem, 0.0, True)
        low, high = -40.0, 40.0
        while not solved[day] and high - low > 1e-14:
            middle = (low + high) / 2
            converged = _interior_point(*problem, middle, False)
            excess = weights[day].sum() - 1
            solved[day] = converged and abs(excess) < 1e-11
            low, high = (low, middle) if excess > 0 else (middle, high)
    return weights, solved


@compiled
def _interior_point(
    covariance: Floats,
    budgets: Floats,
    matrix: Floats,
    levels: Floats,
    start: Floats,
    x: Floats,
    log_ratio: float,
    adapt: bool,
) -> bool:
    """Primal-dual iterations on Σx − u + G'z = 0, xu = λb, Gx + s = h, sz → 0. Writes the weights to x.

    G and h are `matrix` and `levels`, s is the `slack`, and u and z are the dual variables of x and s. The `multiplier`
    λ starts at exp(`log_ratio`) times the start's variance; with `adapt` it moves so that x sums to 1.
    """
    n, m = len(budgets), len(levels)
    size = n + m
    variance = 0.0
    for i in range(n):
        x[i] = start[i]
        for j in range(n):
            variance += start[i] * covariance[i, j] * start[j]
    multiplier = np.exp(log_ratio)
    u, slack, z, du, d_slack, move = np.empty(n), np.empty(m), np.empty(m), np.empty(n), np.empty(m), np.empty(size)
    for i in range(n):
        u[i], du[i] = multiplier * budgets[i] / x[i] if budgets[i] > 0 else 1.0, 0.0
    for k in range(m):
        slack[k], z[k] = 0.1, 1.0
    system = np.empty((size, size + 2))
    for _ in range(100):
        if not np.isfinite(_total(x) + _total(z)):
            return False
        excess = _total(x) - 1 if adapt else 0.0
        gap = error = 0.0
        for k in range(m):
            gap += slack[k] * z[k] / m
        target = max(0.1 * gap, 1e-27 * multiplier)
        for i in range(size):
            for j in range(size + 2):
                system[i, j] = 0.0
        for i in range(n):
            if budgets[i] == 0:
                system[i, i] = 1.0
                continue
            residual = magnitude = multiplier * budgets[i] / x[i]
            for j in range(n):
                if budgets[j] > 0:
                    system[i, j] = covariance[i, j] / variance
                    residual -= system[i, j] * x[j]
                    magnitude += abs(system[i, j] * x[j])
            for k in range(m):
                system[i, n + k] = system[n + k, i] = matrix[k, i]
                residual -= matrix[k, i] * z[k]
                magnitude += abs(matrix[k, i] * z[k])
            system[i, i] += u[i] / x[i]
            system[i, size], system[i, size + 1] = residual, budgets[i] / x[i]
            error = max(error, abs(residual) / magnitude)
        for k in range(m):
            room = levels[k]
            for i in range(n):
                room -= matrix[k, i] * x[i]
            system[n + k, n + k] = -slack[k] / z[k] - 1e-14 / multiplier
            # The margin, target / λ, gives an inside to limits that amount to an equality.
            system[n + k, size] = room + target / multiplier - target / z[k]
            error = max(error, -room, min(room, z[k] / multiplier) / 100)
        if max(error, abs(excess)) < 1e-12:
            return True
        _eliminate(system)
        change = 0.0
        if adapt:
            drift = response = 0.0  # of the weights' sum: to this step, and to a change of λ
            for i in range(n):
                drift, response = drift + system[i, size], response + system[i, size + 1]
            change = min(max(-(excess + drift) / max(response, 1e-9 / multiplier), -0.7 * multiplier), 3 * multiplier)
        for i in range(size):
            move[i] = system[i, size] + change * system[i, size + 1]
        for i in range(n):
            if budgets[i] > 0:
                du[i] = ((multiplier + change) * budgets[i] - u[i] * (x[i] + move[i])) / x[i]
        for k in range(m):
            d_slack[k] = (target - slack[k] * (z[k] + move[n + k])) / z[k]
        step = _step(x, move[:n], _step(z, move[n:], 1.0))
        step = _step(u, du, _step(slack, d_slack, step))
        multiplier += step * change
        for i in range(n):
            x[i] += step * move[i]
            u[i] += step * du[i]
        for k in range(m):
            z[k] += step * move[n + k]
            slack[k] += step * d_slack[k]
    return False
