"""The compiled recursions of GJR-GARCH, DCC and VAR-for-VaR, their gradients, and the search over them.

They share one file because compiled code can only be cached with what it calls. Every filter returns one row more
than it is given: row t is the forecast for day t, and the last row is that for the day after.
"""

import numpy as np

from sov_pipeline.models.arrays import Floats, compiled

GARCH, DCC, QUANTILES, STABLE_QUANTILES = range(4)


@compiled
def garch_variance(shocks: Floats, omega: float, alpha: float, gamma: float, beta: float, start: float) -> Floats:
    """σ²ₜ = ω + (α + γ·[εₜ₋₁ < 0]) ε²ₜ₋₁ + β σ²ₜ₋₁."""
    variance = np.empty(len(shocks) + 1)
    variance[0] = start
    for t in range(len(shocks)):
        variance[t + 1] = omega + (alpha + gamma * (shocks[t] < 0)) * shocks[t] ** 2 + beta * variance[t]
    return variance


@compiled
def garch_terms(p: Floats) -> tuple[float, float, float, float]:
    """ω, α, γ and β from ln ω, the persistence, the shocks' part of it, and the falls' part of that."""
    return np.exp(p[0]), 2 * p[1] * p[2] * (1 - p[3]), 2 * p[1] * p[2] * (2 * p[3] - 1), p[1] * (1 - p[2])


@compiled
def _garch_loss(p: Floats, data: Floats, fixed: Floats, gradient: Floats) -> float:
    """Minus the mean log-likelihood, without its constant. `fixed` is the first variance."""
    omega, alpha, gamma, beta = garch_terms(p)
    variance, loss = fixed[0], 0.0
    d_omega = d_rise = d_fall = d_beta = g_omega = g_rise = g_fall = g_beta = 0.0
    for t in range(len(data)):
        square, fall = data[t, 0] ** 2, data[t, 0] < 0
        loss += np.log(variance) + square / variance
        slope = (1 - square / variance) / variance
        g_omega, g_beta = g_omega + slope * d_omega, g_beta + slope * d_beta
        g_rise, g_fall = g_rise + slope * d_rise, g_fall + slope * d_fall
        d_omega, d_beta = 1 + beta * d_omega, variance + beta * d_beta
        d_rise, d_fall = square * (not fall) + beta * d_rise, square * fall + beta * d_fall
        variance = omega + (alpha + gamma * fall) * square + beta * variance
    half = 0.5 / len(data)
    g_shocks = 2 * (g_rise * (1 - p[3]) + g_fall * p[3])
    gradient[0] = half * omega * g_omega
    gradient[1] = half * (p[2] * g_shocks + (1 - p[2]) * g_beta)
    gradient[2] = half * p[1] * (g_shocks - g_beta)
    gradient[3] = half * 2 * p[1] * p[2] * (g_fall - g_rise)
    return float(half * loss)


@compiled
def dcc_correlation(z: Floats, a: float, b: float, g: float, targets: Floats) -> Floats:
    """Qₜ = Q̄ + a(zz' − Q̄) + b(Qₜ₋₁ − Q̄) + g(nn' − N̄), where n = min(z, 0).

    `targets` holds the 11, 22 and 12 entries of Q̄, and then those of N̄.
    """
    correlation, q = np.empty(len(z) + 1), targets[:3].copy()
    for t in range(len(z) + 1):
        correlation[t] = q[2] / np.sqrt(q[0] * q[1])
        for k in range(3 if t < len(z) else 0):
            x, y = z[t, k % 2], z[t, min(k, 1)]
            falls = min(x, 0.0) * min(y, 0.0)
            q[k] = targets[k] + a * (x * y - targets[k]) + b * (q[k] - targets[k]) + g * (falls - targets[3 + k])
    return correlation


@compiled
def dcc_terms(p: Floats, reach: float) -> tuple[float, float, float]:
    """a, b and g from the persistence a + b + reach·g, the shocks' part of it, and the falls' part of that."""
    return p[0] * p[1] * (1 - p[2]), p[0] * (1 - p[1]), p[0] * p[1] * p[2] / reach


@compiled
def _dcc_loss(p: Floats, z: Floats, fixed: Floats, gradient: Floats) -> float:
    """Minus the mean log-likelihood of the correlations. `fixed` is the six targets, and then `reach`."""
    a, b, g = dcc_terms(p, fixed[6])
    q, d, slopes = fixed[:3].copy(), np.zeros((3, 3)), np.zeros(3)
    loss = 0.0
    for t in range(len(z)):
        scale = 1 / np.sqrt(q[0] * q[1])
        r, cross, squares = q[2] * scale, z[t, 0] * z[t, 1], z[t, 0] ** 2 + z[t, 1] ** 2
        rest = 1 - r * r
        distance = (squares - 2 * r * cross) / rest
        loss += np.log(rest) + distance
        slope = (r * distance - r - cross) / rest
        by_first, by_second, by_cross = -0.5 * slope * r / q[0], -0.5 * slope * r / q[1], slope * scale
        for j in range(3):
            slopes[j] += by_first * d[0, j] + by_second * d[1, j] + by_cross * d[2, j]
        for k in range(3):
            x, y = z[t, k % 2], z[t, min(k, 1)]
            shock, past, falls = x * y - fixed[k], q[k] - fixed[k], min(x, 0.0) * min(y, 0.0) - fixed[3 + k]
            d[k, 0], d[k, 1], d[k, 2] = shock + b * d[k, 0], past + b * d[k, 1], falls + b * d[k, 2]
            q[k] = fixed[k] + a * shock + b * past + g * falls
    g_shocks = (1 - p[2]) * slopes[0] + p[2] * slopes[2] / fixed[6]
    gradient[0] = (p[1] * g_shocks + (1 - p[1]) * slopes[1]) / len(z)
    gradient[1] = p[0] * (g_shocks - slopes[1]) / len(z)
    gradient[2] = p[0] * p[1] * (slopes[2] / fixed[6] - slopes[0]) / len(z)
    return 0.5 * loss / len(z)


@compiled
def quantile_path(y: Floats, p: Floats, start: Floats) -> Floats:
    """qₜ = c + A|yₜ₋₁| + B qₜ₋₁. `p` is each equation's c, row of A and row of B: ten numbers."""
    path = np.empty((len(y) + 1, 2))
    first, second = start[0], start[1]
    for t in range(len(y)):
        path[t, 0], path[t, 1] = first, second
        u, v = abs(y[t, 0]), abs(y[t, 1])
        first, second = (
            p[0] + p[1] * u + p[2] * v + p[4] * second + p[3] * first,
            p[5] + p[6] * u + p[7] * v + p[8] * first + p[9] * second,
        )
    path[-1, 0], path[-1, 1] = first, second
    return path


@compiled
def quantile_slopes(y: Floats, p: Floats, path: Floats) -> Floats:
    """The derivatives of each quantile in each coefficient: days × 2 × 10."""
    slopes = np.zeros((len(y), 2, 10))
    for t in range(1, len(y)):
        drivers = (1.0, abs(y[t - 1, 0]), abs(y[t - 1, 1]), path[t - 1, 0], path[t - 1, 1])
        for i in range(2):
            for k in range(10):
                own = drivers[k % 5] if k // 5 == i else 0.0
                slopes[t, i, k] = own + p[5 * i + 3] * slopes[t - 1, 0, k] + p[5 * i + 4] * slopes[t - 1, 1, k]
    return slopes


@compiled
def stable_terms(p: Floats) -> Floats:
    """The coefficients, where each row of B is given as its sum and the second entry's part of it."""
    terms = p.copy()
    for k in (3, 8):
        terms[k], terms[k + 1] = p[k] * (1 - p[k + 1]), p[k] * p[k + 1]
    return terms


@compiled
def _quantile_loss(terms: Floats, y: Floats, fixed: Floats, gradient: Floats) -> float:
    """The mean check loss, rounded off near its kink, with its gradient by the adjoint recursion.

    `fixed` is the first two quantiles, the two series' weights, the level, and the rounding's half-width.
    """
    path = quantile_path(y, terms, fixed)
    level, width = fixed[4], fixed[5]
    steep = 0.5 / width
    loss = first = second = c1 = a11 = a12 = b11 = b12 = c2 = a21 = a22 = b21 = b22 = 0.0
    for t in range(len(y) - 1, -1, -1):
        u, v, q1, q2 = abs(y[t, 0]), abs(y[t, 1]), path[t, 0], path[t, 1]
        c1, a11, a12, b11, b12 = c1 + first, a11 + first * u, a12 + first * v, b11 + first * q1, b12 + first * q2
        c2, a21, a22, b21, b22 = c2 + second, a21 + second * u, a22 + second * v, b21 + second * q1, b22 + second * q2
        e1, e2 = y[t, 0] - q1, y[t, 1] - q2
        hit1 = hit2 = 0.0
        if min(e1, e2) < width:
            hit1, hit2 = min(max((width - e1) * steep, 0.0), 1.0), min(max((width - e2) * steep, 0.0), 1.0)
            loss += fixed[2] * hit1 * (width * (1 - hit1) - e1) + fixed[3] * hit2 * (width * (1 - hit2) - e2)
        loss += level * (fixed[2] * e1 + fixed[3] * e2)
        first, second = (
            fixed[2] * (hit1 - level) + terms[8] * second + terms[3] * first,
            fixed[3] * (hit2 - level) + terms[4] * first + terms[9] * second,
        )
    scale = 1 / (level * len(y))
    for k, total in enumerate((c1, a11, a12, b11, b12, c2, a21, a22, b21, b22)):
        gradient[k] = scale * total
    return float(scale * loss)


@compiled
def objective(kind: int, p: Floats, data: Floats, fixed: Floats, gradient: Floats) -> float:
    """A model's loss at `p`. It writes `gradient`."""
    if kind == GARCH:
        return _garch_loss(p, data, fixed, gradient)
    if kind == DCC:
        return _dcc_loss(p, data, fixed, gradient)
    if kind == QUANTILES:
        return _quantile_loss(p, data, fixed, gradient)
    loss = _quantile_loss(stable_terms(p), data, fixed, gradient)
    for k in (3, 8):
        first, second = gradient[k], gradient[k + 1]
        gradient[k], gradient[k + 1] = first * (1 - p[k + 1]) + second * p[k + 1], p[k] * (second - first)
    return loss


@compiled
def search(
    kind: int, p: Floats, bounds: Floats, data: Floats, fixed: Floats, tolerance: float, iterations: int
) -> tuple[float, bool]:
    """BFGS within bounds (2 × parameters), moving `p`. Returns the loss, and whether it has settled.

    It has if ten iterations together gain less than `tolerance`, or if no step downhill is left.
    """
    n = len(p)
    gradient, trial, trial_gradient, direction, curved = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    hessian, work, losses = np.zeros((n, n)), np.zeros((n, n)), np.full(10, np.inf)
    loss, fresh = objective(kind, p, data, fixed, gradient), True
    if not np.isfinite(loss):
        return np.inf, False
    for iteration in range(iterations):
        if losses[iteration % 10] - loss < tolerance:
            return loss, True
        losses[iteration % 10] = loss
        for i in range(n if fresh else 0):
            for j in range(n):
                hessian[i, j] = 10.0 * (i == j)
        _newton_direction(hessian, gradient, p, bounds, work, direction)
        step, improved, trial_loss = 1.0, False, loss
        while not improved and step > 1e-9:
            promised = 0.0
            for i in range(n):
                trial[i] = min(max(p[i] + step * direction[i], bounds[0, i]), bounds[1, i])
                promised += gradient[i] * (trial[i] - p[i])
            if promised < -1e-17:
                trial_loss = objective(kind, trial, data, fixed, trial_gradient)
                improved = np.isfinite(trial_loss) and trial_loss < loss + 1e-4 * promised
            step *= 0.3
        if not improved:
            if fresh:
                return loss, True
            fresh = True
            continue
        along = expected = 0.0
        for i in range(n):
            curved[i] = 0.0
            for j in range(n):
                curved[i] += hessian[i, j] * (trial[j] - p[j])
            along += (trial_gradient[i] - gradient[i]) * (trial[i] - p[i])
            expected += curved[i] * (trial[i] - p[i])
        mix = 1.0 if along > 0.2 * expected else 0.8 * expected / (expected - along)  # Powell's damping
        for i in range(n):
            direction[i] = mix * (trial_gradient[i] - gradient[i]) + (1 - mix) * curved[i]
            p[i], gradient[i] = trial[i], trial_gradient[i]
        along = mix * along + (1 - mix) * expected
        for i in range(n):
            for j in range(n):
                hessian[i, j] += direction[i] * direction[j] / along - curved[i] * curved[j] / expected
        loss, fresh = trial_loss, False
    return loss, False


@compiled
def _newton_direction(hessian: Floats, gradient: Floats, p: Floats, bounds: Floats, work: Floats, out: Floats) -> None:
    """Solve H·d = −g for the free parameters. One at a bound is held there if the step would take it across."""
    n = len(p)
    held = np.zeros(n, dtype=np.bool_)
    for i in range(n):
        out[i] = -gradient[i]
    for attempt in range(n + 1):
        more = attempt == 0
        for i in range(n):
            if not held[i] and ((p[i] <= bounds[0, i] and out[i] < 0) or (p[i] >= bounds[1, i] and out[i] > 0)):
                held[i] = more = True
        if not more:
            return
        for i in range(n):
            out[i] = 0.0 if held[i] else -gradient[i]
            for j in range(n):
                work[i, j] = 1.0 * (i == j) if held[i] or held[j] else hessian[i, j]
        for k in range(n):
            for i in range(n):
                if i != k:
                    factor = work[i, k] / work[k, k]
                    out[i] -= factor * out[k]
                    for j in range(k, n):
                        work[i, j] -= factor * work[k, j]
        for i in range(n):
            out[i] /= work[i, i]
