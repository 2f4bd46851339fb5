"""The loss distribution of a pool under a one-factor Gaussian copula, by quadrature over the factor.

Given the factor, defaults are independent. Each function takes default thresholds, days × names, and
returns, for each attachment point K, E[max(L − K, 0)] and P(L > K): two arrays of days × points.
"""

import math

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, Ints, aligned_zeros, compiled, vectorised
from sov_pipeline.models.numerics.normal import cdf_and_density

LARGEST_EXACT_POOL = 22
TIE = 1e-12  # a loss that equals an attachment point to rounding doesn't pass it
_GRID_POINTS = 500
_TAIL = 7.0  # standard deviations beyond which 3e-12 of the probability is left
_CASES = 1024  # pairs of a day and a node whose default probabilities are held at once


def excess_losses(thresholds: Floats, losses: Floats, points: Floats, correlation: float) -> tuple[Floats, Floats]:
    """A name defaults when its standard normal variable is under its threshold, and loses its `losses`."""
    if correlation == 1:
        return _comonotone(thresholds, losses, points)
    factor, mass = _nodes(correlation, len(losses))
    shifts, scale = factor * math.sqrt(correlation), math.sqrt(1 - correlation)
    if len(losses) > LARGEST_EXACT_POOL:
        return _on_grid(thresholds, losses, points, shifts, mass, scale * math.sqrt(2))
    return _exactly(thresholds / scale, losses, points, shifts / scale, mass)


def _exactly(thresholds: Floats, losses: Floats, points: Floats, shifts: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """At a node, a name defaults with probability N(threshold − shift)."""
    half = len(losses) // 2
    first, second = _state_losses(losses[:half]), _state_losses(losses[half:])
    order = np.argsort(second, kind="stable")
    place = np.searchsorted(second[order], points[:, None] + TIE - first, side="right")
    passing = np.append(order, len(second))[place]
    work = aligned_zeros(3, len(second) + 1, 96 if half < 7 else 32)  # as many cases side by side as the cache holds
    result, n_days = np.empty((2, len(thresholds), len(points))), max(_CASES // len(mass), 1)
    beyond, every_shift = first - points[:, None], np.tile(shifts, n_days)
    for day in range(0, len(thresholds), n_days):
        days = slice(day, day + n_days)
        distance = thresholds[days].T.repeat(len(shifts), axis=1)
        distance -= every_shift[: distance.shape[1]]
        at_node = np.zeros((2, len(points), distance.shape[1]))
        _by_halves(cdf_and_density(distance)[0], half, beyond, second, order, passing, work, at_node)
        result[:, days] = np.einsum("rkdn,n->rdk", at_node.reshape(2, len(points), -1, len(mass)), mass)
    return result[0], result[1]


def _nodes(correlation: float, n_names: int) -> tuple[Floats, Floats]:
    """The trapezoid rule, which converges geometrically here. High correlation and many names need more nodes."""
    if correlation == 0:
        return np.zeros(1), np.ones(1)
    width = math.sqrt((1 - correlation) / correlation)
    step = min(0.5, 1.7 * width / math.sqrt(min(n_names, 50)))
    half = math.ceil(_TAIL / step)
    factor = step * np.arange(-half, half + 1, dtype=np.float64)
    density = np.exp(-(factor**2) / 2)
    return factor, density / density.sum()


def _state_losses(losses: Floats) -> Floats:
    """The loss in each of the 2ⁿ states; bit i of a state says whether name i defaults."""
    states = np.zeros(1)
    for loss in losses:
        states = np.concatenate([states, states + loss])
    return states


def _comonotone(thresholds: Floats, losses: Floats, points: Floats) -> tuple[Floats, Floats]:
    """With a correlation of 1, names default in the order of their probabilities."""
    order = np.argsort(-thresholds, axis=1)
    at_least = np.vectorize(math.erfc)(-np.take_along_axis(thresholds, order, axis=1) / math.sqrt(2)) / 2
    exactly = -np.diff(at_least, axis=1, append=0)[:, :, None]
    beyond = np.cumsum(losses[order], axis=1)[:, :, None] - points
    return (exactly * np.maximum(beyond, 0)).sum(axis=1), (exactly * (beyond > TIE)).sum(axis=1)


@vectorised
def _by_halves(
    default: Floats, half: int, beyond: Floats, second: Floats, order: Ints, passing: Ints, work: Floats, out: Floats
) -> None:
    """The exact sum over 2ⁿ states in 2^(n/2) work: each state of one half meets tail sums of the other.

    `default` is names × cases. `beyond` is the first half's loss less each point, points × states, and `passing` the
    state of the `second` half from which, in `order` of loss, it passes the point. Adds to `out`: 2 × points × cases.
    """
    p_first, tail, tail_loss = work[0], work[1], work[2]  # `tail` starts as the second half's probabilities
    for start in range(0, default.shape[1], work.shape[2]):
        cases = slice(start, start + work.shape[2])
        width = len(default[0, cases])
        for c in range(width):
            p_first[0, c] = tail[0, c] = 1.0
        for name in range(len(default)):
            states, bit = (p_first, 1 << name) if name < half else (tail, 1 << (name - half))
            p = default[name, cases]
            for state in range(bit):
                for c in range(width):
                    states[state + bit, c], states[state, c] = states[state, c] * p[c], states[state, c] * (1 - p[c])
        worse = len(second)  # a row of zeros
        for j in range(len(second) - 1, -1, -1):
            state, loss = order[j], second[order[j]]
            for c in range(width):
                tail_loss[state, c] = tail_loss[worse, c] + tail[state, c] * loss
                tail[state, c] += tail[worse, c]
            worse = state
        for k in range(len(beyond)):
            excess, exceedance = out[0, k, cases], out[1, k, cases]
            for state in range(beyond.shape[1]):
                j, loss = passing[k, state], beyond[k, state]
                for c in range(width if j < len(second) else 0):
                    excess[c] += p_first[state, c] * (loss * tail[j, c] + tail_loss[j, c])
                    exceedance[c] += p_first[state, c] * tail[j, c]


@compiled
def _on_grid(
    thresholds: Floats, losses: Floats, points: Floats, shifts: Floats, mass: Floats, scale: float
) -> tuple[Floats, Floats]:
    """For large pools: add names one at a time to cells that each keep their probability and mean loss.

    Losses past the highest point share the last cell, where only their mean matters.
    """
    excess, exceedance = np.zeros((len(thresholds), len(points))), np.zeros((len(thresholds), len(points)))
    width = max(points.max(), 1e-3) / (_GRID_POINTS - 1.5)
    for day in range(len(thresholds)):
        for node in range(len(shifts)):
            probability, moment = np.zeros(_GRID_POINTS + 1), np.zeros(_GRID_POINTS + 1)
            probability[0], top = 1.0, 0
            for i in range(len(losses)):
                default = math.erfc((shifts[node] - thresholds[day, i]) / scale) / 2
                if default * mass[node] < 1e-16:
                    continue
                for cell in range(top, -1, -1):
                    if probability[cell] * mass[node] > 1e-22:
                        moved, mean = probability[cell] * default, moment[cell] / probability[cell]
                        to = max(min(int((mean + losses[i]) / width) + 1, _GRID_POINTS), cell)
                        probability[cell] -= moved
                        moment[cell] -= moved * mean
                        probability[to] += moved
                        moment[to] += moved * (mean + losses[i])
                        top = max(top, to)
            for k in range(len(points)):
                for cell in range(top + 1):
                    beyond = moment[cell] - points[k] * probability[cell]
                    if beyond > TIE * probability[cell]:
                        excess[day, k] += mass[node] * beyond
                        exceedance[day, k] += mass[node] * probability[cell]
    return excess, exceedance
