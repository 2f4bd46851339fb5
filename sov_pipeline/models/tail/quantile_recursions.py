"""The compiled recursion of VAR-for-VaR, and its loss with the gradient.

Every filter returns one row more than it is given: row t is the forecast for day t, and the last is for the day after.
"""

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, compiled, inner, merged
from sov_pipeline.models.tail.search import Loss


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


_plain_loss = merged(_quantile_loss)


def _stable_loss(p: Floats, data: Floats, fixed: Floats, gradient: Floats) -> float:
    """The same loss, in the parameters of `stable_terms`."""
    loss = _plain_loss(stable_terms(p), data, fixed, gradient)
    for k in (3, 8):
        first, second = gradient[k], gradient[k + 1]
        gradient[k], gradient[k + 1] = first * (1 - p[k + 1]) + second * p[k + 1], p[k] * (second - first)
    return loss


# The loss keeps its twelve sums in the rows of a working block.
QUANTILE_LOSS, STABLE_LOSS = (Loss(loss, working_blocks=7, fewest_rows=11) for loss in (_quantile_loss, _stable_loss))
