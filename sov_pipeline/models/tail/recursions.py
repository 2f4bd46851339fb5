"""The compiled recursions of GJR-GARCH, DCC and VAR-for-VaR, their gradients, and the search over them.

They share one file because compiled code can only be cached with what it calls. Every filter returns one row more
than it is given: row t is the forecast for day t, and the last row is that for the day after.
"""

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, aligned_zeros, compiled, inner, merged

GARCH, DCC, QUANTILES, STABLE_QUANTILES = range(4)
_STRETCHES = 64
_WORKING_BLOCKS = {GARCH: 3, DCC: 7, QUANTILES: 7, STABLE_QUANTILES: 7}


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


def in_stretches(kind: int, series: Floats) -> Floats:
    """The data for a model's loss: its series × days, cut into stretches of days that stand side by side as columns.

    A recursion waits on each day before the next; across stretches it fills the processor's vectors instead. The result
    is blocks × (rows + 1) × stretches. Its blocks are the series, then 1 for a real day or 0 for padding, and then the
    loss's working space. Each stretch keeps its own sums, so that their order, and with it the search's path, is the
    same on every processor.
    """
    n_series, n_days = series.shape
    rows = max(-(-n_days // _STRETCHES), 1 if kind in (GARCH, DCC) else 11)  # the quantiles' loss keeps twelve sums
    padded = np.zeros((n_series + 1, rows * _STRETCHES))
    padded[:-1, :n_days], padded[-1, :n_days] = series, 1
    blocks = aligned_zeros(len(padded) + _WORKING_BLOCKS[kind], rows + 1, _STRETCHES)
    blocks[: len(padded), :rows] = padded.reshape(-1, _STRETCHES, rows).transpose(0, 2, 1)
    return blocks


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


@inner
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
    """
    return p[0] * p[1] * (1 - p[2]), p[0] * (1 - p[1]), p[0] * p[1] * p[2] / asymmetry_weight


@inner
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
        g_g += _dot(later, data[3 + k], sums)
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


@compiled
def quantile_path(y: Floats, p: Floats, start: Floats) -> Floats:
    """qₜ = c + A|yₜ₋₁| + B qₜ₋₁. `p` is each equation's c, row of A and row of B: ten numbers."""
    path = np.empty((len(y) + 1, 2))
    first, second = start[0], start[1]
    c1, a11, a12, b11, b12, c2, a21, a22, b21, b22 = p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7], p[8], p[9]
    for t in range(len(y)):
        path[t, 0], path[t, 1] = first, second
        u, v = abs(y[t, 0]), abs(y[t, 1])
        first, second = (
            c1 + a11 * u + a12 * v + b12 * second + b11 * first,
            c2 + a21 * u + a22 * v + b21 * first + b22 * second,
        )
    path[-1, 0], path[-1, 1] = first, second
    return path


@compiled
def quantile_slopes(drivers: Floats, p: Floats, slopes: Floats) -> None:
    """Write the derivatives of each quantile in each coefficient: 2 × 10 × days.

    `drivers` is what an equation's coefficients multiply, 5 × days.
    """
    b11, b12, b21, b22 = p[3], p[4], p[8], p[9]
    for k in range(10):
        first = second = 0.0
        for t in range(drivers.shape[1]):
            slopes[0, k, t], slopes[1, k, t] = first, second
            u, v = (drivers[k, t], 0.0) if k < 5 else (0.0, drivers[k - 5, t])
            first, second = u + b11 * first + b12 * second, v + b21 * first + b22 * second


@compiled
def stable_terms(p: Floats) -> Floats:
    """The coefficients, where each row of B is given as its sum and the second entry's part of it."""
    terms = p.copy()
    for k in (3, 8):
        terms[k], terms[k + 1] = p[k] * (1 - p[k + 1]), p[k] * p[k + 1]
    return terms


@inner
def _recur(drive: Floats, b: tuple[float, float, float, float], x: float, y: float, step: int, out: Floats) -> None:
    """next = drive + B·last through the stretches, from (x, y); backwards in time if `step` is −1.

    `drive` and `out` are 2 × (rows + 1) × stretches. A first pass, in two alternating rows, starts each stretch at
    zero. As the recursion is linear, its ends give each stretch's true start for the second pass.
    """
    rows, n = out.shape[1] - 1, out.shape[2]
    enter, leave = (0, rows) if step > 0 else (rows, 0)
    b11, b12, b21, b22 = b
    for s in range(n):
        out[0, enter % 2, s] = out[1, enter % 2, s] = 0.0
    for second_pass in range(2):
        for row in range(enter, leave, step):
            day = row if step > 0 else row - 1
            last, following = (row, row + step) if second_pass else (row % 2, 1 - row % 2)
            for s in range(n):
                u, v = out[0, last, s], out[1, last, s]
                out[0, following, s] = drive[0, day, s] + b11 * u + b12 * v
                out[1, following, s] = drive[1, day, s] + b21 * u + b22 * v
        if second_pass:
            return
        p11, p12, p21, p22 = 1.0, 0.0, 0.0, 1.0  # B to the power of a stretch's length
        for _ in range(rows):
            p11, p21 = b11 * p11 + b12 * p21, b21 * p11 + b22 * p21
            p12, p22 = b11 * p12 + b12 * p22, b21 * p12 + b22 * p22
        for k in range(n):
            s = k if step > 0 else n - 1 - k
            u, v = out[0, leave % 2, s], out[1, leave % 2, s]
            out[0, enter, s], out[1, enter, s] = x, y
            x, y = u + p11 * x + p12 * y, v + p21 * x + p22 * y


@inner
def _quantile_loss(p: Floats, data: Floats, fixed: Floats, gradient: Floats) -> float:
    """The mean check loss, rounded off near its kink, with its gradient by the adjoint recursion.

    `data` is from `in_stretches`. `fixed` is the first two quantiles, the two series' weights, the level, the
    rounding's half-width, and the number of days.
    """
    rows, n, level, width = data.shape[1] - 1, data.shape[2], fixed[4], fixed[5]
    drive, q, adjoint, sums, steep = data[3:5], data[5:7], data[7:9], data[9], 0.5 / width
    forwards = int(np.int64(1))  # Numba would compile `_recur` again for each literal
    for k in range(12):  # the ten slopes, and each series' loss
        for s in range(n):
            sums[k, s] = 0.0
    for i in range(2):
        c, a1, a2 = p[5 * i], p[5 * i + 1], p[5 * i + 2]
        for t in range(rows):
            for s in range(n):
                drive[i, t, s] = c + a1 * abs(data[0, t, s]) + a2 * abs(data[1, t, s])
    _recur(drive, (p[3], p[4], p[8], p[9]), fixed[0], fixed[1], forwards, q)
    for i in range(2):
        own_weight = fixed[2 + i] / (level * fixed[6])
        for t in range(rows):
            for s in range(n):
                error, weight = data[i, t, s] - q[i, t, s], own_weight * data[2, t, s]
                hit = min(max((width - error) * steep, 0.0), 1.0)
                sums[10 + i, s] += weight * (level * error + hit * (width * (1 - hit) - error))
                drive[i, t, s] = weight * (hit - level)
    _recur(drive, (p[3], p[8], p[4], p[9]), 0.0, 0.0, -forwards, adjoint)
    for t in range(rows):
        for i in range(2):
            for s in range(n):
                slope, u, v, q1, q2 = adjoint[i, t + 1, s], data[0, t, s], data[1, t, s], q[0, t, s], q[1, t, s]
                sums[5 * i, s] += slope
                sums[5 * i + 1, s] += slope * abs(u)
                sums[5 * i + 2, s] += slope * abs(v)
                sums[5 * i + 3, s] += slope * q1
                sums[5 * i + 4, s] += slope * q2
    loss = 0.0
    for k in range(10):
        total = 0.0
        for s in range(n):
            total += sums[k, s]
        gradient[k] = total
    for s in range(n):
        loss += sums[10, s] + sums[11, s]
    return loss


@merged
def objective(kind: int, p: Floats, data: Floats, fixed: Floats, gradient: Floats) -> float:
    """A model's loss at `p`. It writes `gradient`. `data` is from `in_stretches`."""
    if kind == GARCH:
        return _garch_loss(p, data, fixed, gradient)
    if kind == DCC:
        return _dcc_loss(p, data, fixed, gradient)
    stable = kind == STABLE_QUANTILES
    loss = _quantile_loss(stable_terms(p) if stable else p, data, fixed, gradient)
    for k in range(3, 9 if stable else 0, 5):
        first, second = gradient[k], gradient[k + 1]
        gradient[k], gradient[k + 1] = first * (1 - p[k + 1]) + second * p[k + 1], p[k] * (second - first)
    return loss


@compiled
def search(
    kind: int,
    p: Floats,
    bounds: Floats,
    curvature: Floats,
    data: Floats,
    fixed: Floats,
    known: Floats,
    tolerance: float,
    iterations: int,
) -> tuple[float, bool]:
    """BFGS within bounds (2 × parameters), moving `p`. Returns the loss, and whether it has settled.

    It has if ten iterations together gain less than `tolerance`, or if no step downhill is left. It gives up when it
    is about to find a `known` minimum again: each row is one's parameters and then its loss.
    `curvature` is a first guess at the Hessian's diagonal.
    """
    n = len(p)
    gradient, trial, trial_gradient, direction, curved = np.empty(n), np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    hessian, work, losses = np.empty((n, n)), np.empty((n, n)), np.empty(10)
    loss, fresh = objective(kind, p, data, fixed, gradient), True
    if not np.isfinite(loss):
        return np.inf, False
    for iteration in range(iterations):
        if iteration >= 10 and losses[iteration % 10] - loss < tolerance:
            return loss, True
        if _is_near_known(p, loss, known, bounds):
            return loss, False
        losses[iteration % 10] = loss
        for i in range(n if fresh else 0):
            for j in range(n):
                hessian[i, j] = curvature[i] * (i == j)
        _newton_direction(hessian, gradient, p, bounds, work, direction)
        step, improved, trial_loss = 1.0, False, loss
        while not improved and step > 1e-9:
            promised = 0.0
            for i in range(n):
                trial[i] = min(max(p[i] + step * direction[i], bounds[0, i]), bounds[1, i])
                promised += gradient[i] * (trial[i] - p[i])
            if promised < -1e-14:  # a smaller gain would be lost in the loss's rounding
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


@inner
def _is_near_known(p: Floats, loss: float, known: Floats, bounds: Floats) -> bool:
    """Whether `p` is close to a minimum that it doesn't beat. Near a bound, a small distance counts for more."""
    for row in range(len(known)):
        near = loss >= known[row, -1]
        for i in range(len(p)):
            room = min(known[row, i] - bounds[0, i], bounds[1, i] - known[row, i], 1.0)
            near &= abs(p[i] - known[row, i]) <= 0.3 * room
        if near:
            return True
    return False


@inner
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
