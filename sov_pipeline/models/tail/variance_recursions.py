"""The compiled recursions of GJR-GARCH and DCC, and their losses with gradients.

Every filter returns one row more than it is given: row t is the forecast for day t, and the last is for the day after.
"""

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, compiled, inner
from sov_pipeline.models.tail.search import Loss


def squared(shocks: Floats) -> Floats:
    """The squares of the rises, and of the falls: 2 × days, with zero on the other kind of day."""
    return np.square([np.maximum(shocks, 0), np.minimum(shocks, 0)])


@compiled
def garch_variance(squares: Floats, omega: float, alpha: float, gamma: float, beta: float, start: float) -> Floats:
    """σ²ₜ = ω + (α + γ·[εₜ₋₁ < 0]) ε²ₜ₋₁ + β σ²ₜ₋₁, from the `squared` shocks."""
    variance = np.empty(squares.shape[1] + 1)
    variance[0] = start
    for t in range(squares.shape[1]):
        variance[t + 1] = omega + alpha * squares[0, t] + (alpha + gamma) * squares[1, t] + beta * variance[t]
    return variance


@compiled
def garch_terms(p: Floats) -> tuple[float, float, float, float]:
    """ω, α, γ and β from ln ω, the persistence, the shocks' part of it, and the falls' part of that."""
    return np.exp(p[0]), 2 * p[1] * p[2] * (1 - p[3]), 2 * p[1] * p[2] * (2 * p[3] - 1), p[1] * (1 - p[2])


@inner
def _accumulate(x: Floats, decay: float, first: float, step: int) -> None:
    """Turn a block of drivers into next = driver + decay·last, from `first`; backwards in time if `step` is −1.

    Each stretch starts at zero. As the recursion is linear, its true start is then added, decaying as it goes.
    """
    rows, n = x.shape[0] - 1, x.shape[1]
    enter, leave = (0, rows) if step > 0 else (rows, 0)
    whole_decay = decay
    for row in range(enter + step, leave, step):
        last, following = x[row], x[row + step]
        for s in range(n):
            following[s] += decay * last[s]
        whole_decay *= decay
    starts, weight = x[enter], 1.0
    for k in range(n):
        s = k if step > 0 else n - 1 - k
        starts[s], first = first, x[leave, s] + whole_decay * first
    for row in range(enter, leave, step):
        weight *= decay
        following = x[row + step]
        for s in range(n if weight > 1e-40 else 0):  # numbers near underflow are slow
            following[s] += weight * starts[s]


@inner
def _dot(x: Floats, y: Floats, sums: Floats) -> float:
    """The sum of products over the rows that two blocks both have. `sums` is working space, one a stretch."""
    for s in range(len(sums)):
        sums[s] = 0.0
    for t in range(min(len(x), len(y))):
        left, right = x[t], y[t]
        for s in range(len(sums)):
            sums[s] += left[s] * right[s]
    total = 0.0
    for s in range(len(sums)):
        total += sums[s]
    return total


@inner
def _sum_of_logs(values: Floats, real: Floats, products: Floats) -> float:
    """Over the real days, by running products: one logarithm a day would cost more than all the rest of a loss."""
    rows, total, product = len(values) - 1, 0.0, 1.0
    for first in range(0, rows, 8):  # few enough that a stretch's product stays within the floats
        for s in range(len(products)):
            products[s] = 1.0
        for t in range(first, min(first + 8, rows)):
            row, counted = values[t], real[t]
            for s in range(len(products)):
                products[s] *= row[s] * counted[s] + (1 - counted[s])
        for s in range(len(products)):
            product *= products[s]
            if not 1e-150 < product < 1e150:
                total, product = total + np.log(product), 1.0
    return float(total + np.log(product))


def _garch_loss(p: Floats, data: Floats, fixed: Floats, gradient: Floats) -> float:
    """Minus the mean log-likelihood, without its constant, and its gradient by the adjoint recursion.

    `data` is the `squared` shocks `in_stretches`. `fixed` is the first variance and the number of days.
    """
    omega, alpha, gamma, beta = garch_terms(p)
    rises, falls, real, variance, surprise, adjoint = data[0], data[1], data[2], data[3], data[4], data[5]
    rows, n = data.shape[1] - 1, data.shape[2]
    sums, forwards = np.empty(n), int(np.int64(1))  # Numba would compile `_accumulate` again for each literal
    for t in range(rows):
        for s in range(n):
            variance[t + 1, s] = omega + alpha * rises[t, s] + (alpha + gamma) * falls[t, s]
    _accumulate(variance, beta, fixed[0], forwards)
    for t in range(rows):
        for s in range(n):
            inverse = real[t, s] / variance[t, s]
            ratio = (rises[t, s] + falls[t, s]) * inverse
            surprise[t, s], adjoint[t, s] = ratio, (1 - ratio) * inverse
    _accumulate(adjoint, beta, 0.0, -forwards)
    later, half = adjoint[1:], 0.5 / fixed[1]  # the loss's slope in the next day's variance
    g_rise, g_fall, g_beta = _dot(later, rises, sums), _dot(later, falls, sums), _dot(later, variance, sums)
    g_shocks = 2 * (g_rise * (1 - p[3]) + g_fall * p[3])
    gradient[0] = half * omega * _dot(later, real, sums)
    gradient[1] = half * (p[2] * g_shocks + (1 - p[2]) * g_beta)
    gradient[2] = half * p[1] * (g_shocks - g_beta)
    gradient[3] = half * 2 * p[1] * p[2] * (g_fall - g_rise)
    return float(half * (_dot(surprise, real, sums) + _sum_of_logs(variance, real, sums)))


@compiled
def dcc_moments(drivers: Floats, a: float, b: float, g: float, means: Floats, q: Floats) -> None:
    """Qₜ = Q̄ + a(zz' − Q̄) + b(Qₜ₋₁ − Q̄) + g(nn' − N̄), where n = min(z, 0). It writes `q`.

    A matrix is its 11, 22 and 12 entries. `drivers` is zz' − Q̄ and then nn' − N̄, 6 × days; `means` starts with Q̄;
    `q` is days × 3.
    """
    first = second = cross = 0.0
    for t in range(len(q)):
        q[t, 0], q[t, 1], q[t, 2] = means[0] + first, means[1] + second, means[2] + cross
        if t < drivers.shape[1]:
            first = a * drivers[0, t] + g * drivers[3, t] + b * first
            second = a * drivers[1, t] + g * drivers[4, t] + b * second
            cross = a * drivers[2, t] + g * drivers[5, t] + b * cross


@compiled
def dcc_terms(p: Floats, asymmetry_weight: float) -> tuple[float, float, float]:
    """a, b and g from the persistence a + b + δg, the shocks' part of it, and the falls' part of that.

    `asymmetry_weight` is the δ of Cappiello, Engle and Sheppard (2006): Q stays positive if the persistence is under 1.
    It is infinite in the symmetric model.
    """
    return p[0] * p[1] * (1 - p[2]), p[0] * (1 - p[1]), p[0] * p[1] * p[2] / asymmetry_weight


def _dcc_loss(p: Floats, data: Floats, fixed: Floats, gradient: Floats) -> float:
    """Minus the mean log-likelihood of the correlations, with its gradient by the adjoint recursion.

    `data` is the drivers of `dcc_moments`, `in_stretches`. `fixed` is Q̄, the asymmetry's weight and the number of days.
    """
    a, b, g = dcc_terms(p, fixed[3])
    real, excess, adjoint, unexplained = data[6], data[7:10], data[10:13], data[13]  # Q − Q̄, its slopes, and 1 − ρ²
    rows, n = data.shape[1] - 1, data.shape[2]
    sums, forwards = np.empty(n), int(np.int64(1))
    for k in range(3):
        shocks, falls, moment = data[k], data[3 + k], excess[k]
        for t in range(rows):
            for s in range(n):
                moment[t + 1, s] = a * shocks[t, s] + g * falls[t, s]
        _accumulate(moment, b, 0.0, forwards)
    loss = _dcc_days(data, fixed, sums) + _sum_of_logs(unexplained, real, sums)
    g_a = g_b = g_g = 0.0
    for k in range(3):
        _accumulate(adjoint[k], b, 0.0, -forwards)
        later = adjoint[k, 1:]
        g_a += _dot(later, data[k], sums)
        g_b += _dot(later, excess[k], sums)
        g_g += _dot(later, data[3 + k], sums) if fixed[3] < np.inf else 0.0
    g_shocks = (1 - p[2]) * g_a + p[2] * g_g / fixed[3]
    gradient[0] = (p[1] * g_shocks + (1 - p[1]) * g_b) / fixed[4]
    gradient[1] = p[0] * (g_shocks - g_b) / fixed[4]
    gradient[2] = p[0] * p[1] * (g_g / fixed[3] - g_a) / fixed[4]
    return float(0.5 * loss / fixed[4])


@inner
def _dcc_days(data: Floats, fixed: Floats, sums: Floats) -> float:
    """The sum of z'R⁻¹z over the days. It writes each day's 1 − ρ², and the slopes of that day's loss in its Q."""
    mean11, mean22, mean12, n = fixed[0], fixed[1], fixed[2], len(sums)
    q11, q22, slope, correlation, scale = np.empty(n), np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for s in range(n):
        sums[s] = 0.0
    for t in range(data.shape[1] - 1):  # a loop over few arrays at a time, or the compiler won't vectorise it
        for s in range(n):
            q11[s], q22[s] = mean11 + data[7, t, s], mean22 + data[8, t, s]
        for s in range(n):
            scale[s] = 1 / np.sqrt(q11[s] * q22[s])
            correlation[s] = (mean12 + data[9, t, s]) * scale[s]
        for s in range(n):
            r, cross, squares = (
                correlation[s],
                data[2, t, s] + mean12,
                data[0, t, s] + data[1, t, s] + (mean11 + mean22),
            )
            inverse = data[6, t, s] / (1 - r * r)
            distance = (squares - 2 * r * cross) * inverse
            sums[s] += distance
            slope[s] = (r * distance - r - cross) * inverse * scale[s]
        for s in range(n):
            data[12, t, s] = slope[s]
        for s in range(n):
            data[13, t, s] = 1 - correlation[s] * correlation[s]
        for s in range(n):
            data[10, t, s] = -0.5 * slope[s] * correlation[s] * scale[s] * q22[s]
        for s in range(n):
            data[11, t, s] = -0.5 * slope[s] * correlation[s] * scale[s] * q11[s]
    total = 0.0
    for s in range(n):
        total += sums[s]
    return total


GARCH_LOSS, DCC_LOSS = Loss(_garch_loss, working_blocks=3), Loss(_dcc_loss, working_blocks=7)
