"""The loss distribution of a pool under a one-factor Gaussian copula, by quadrature over the factor.

Given the factor, defaults are independent. Each function takes default thresholds, days × names, and
returns, for each attachment point K, E[max(L − K, 0)] and P(L > K): two arrays of days × points.
"""

import math

import numpy as np

from sov_pipeline.models.arrays import Floats, Ints, compiled

LARGEST_EXACT_POOL = 22
TIE = 1e-12  # a loss that equals an attachment point to rounding doesn't pass it
_GRID_POINTS = 500
_TAIL = 8.0  # standard deviations beyond which nothing is left


def excess_losses(thresholds: Floats, losses: Floats, points: Floats, correlation: float) -> tuple[Floats, Floats]:
    """A name defaults when its standard normal variable is under its threshold, and loses its `losses`."""
    if correlation == 1:
        return _comonotone(thresholds, losses, points)
    factor, mass = _nodes(correlation, len(losses))
    nodes = (factor * math.sqrt(correlation), mass, math.sqrt(2 * (1 - correlation)))
    if len(losses) > LARGEST_EXACT_POOL:
        return _on_grid(thresholds, losses, points, *nodes)
    half = len(losses) // 2
    first, second = _state_losses(losses[:half]), _state_losses(losses[half:])
    order = np.argsort(second, kind="stable")
    passing = np.searchsorted(second[order], points[:, None] + TIE - first, side="right")
    return _by_halves(thresholds, half, first, second, order, passing, points, *nodes)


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


@compiled
def _state_probabilities(thresholds: Floats, shift: float, scale: float, out: Floats) -> None:
    out[0] = 1.0
    for i in range(len(thresholds)):
        default = math.erfc((shift - thresholds[i]) / scale) / 2
        for state in range(1 << i):
            out[state + (1 << i)] = out[state] * default
            out[state] *= 1 - default


@compiled
def _by_halves(
    thresholds: Floats,
    half: int,
    first: Floats,
    second: Floats,
    order: Ints,
    passing: Ints,
    points: Floats,
    shifts: Floats,
    mass: Floats,
    scale: float,
) -> tuple[Floats, Floats]:
    """The exact sum over 2ⁿ states in 2^(n/2) work: each state of one half meets tail sums of the other."""
    excess, chance = np.zeros((len(thresholds), len(points))), np.zeros((len(thresholds), len(points)))
    p_first, p_second = np.empty(len(first)), np.empty(len(second))
    tail, tail_loss = np.zeros(len(second) + 1), np.zeros(len(second) + 1)
    for day in range(len(thresholds)):
        for node in range(len(shifts)):
            _state_probabilities(thresholds[day, :half], shifts[node], scale, p_first)
            _state_probabilities(thresholds[day, half:], shifts[node], scale, p_second)
            for j in range(len(second) - 1, -1, -1):
                tail[j] = tail[j + 1] + p_second[order[j]]
                tail_loss[j] = tail_loss[j + 1] + p_second[order[j]] * second[order[j]]
            for k in range(len(points)):
                loss = hit = 0.0
                for state in range(len(first)):
                    j = passing[k, state]
                    loss += p_first[state] * ((first[state] - points[k]) * tail[j] + tail_loss[j])
                    hit += p_first[state] * tail[j]
                excess[day, k] += mass[node] * loss
                chance[day, k] += mass[node] * hit
    return excess, chance


@compiled
def _on_grid(
    thresholds: Floats, losses: Floats, points: Floats, shifts: Floats, mass: Floats, scale: float
) -> tuple[Floats, Floats]:
    """For large pools: add names one at a time to cells that each keep their probability and mean loss.

    Losses past the highest point share the last cell, where only their mean matters.
    """
    excess, chance = np.zeros((len(thresholds), len(points))), np.zeros((len(thresholds), len(points)))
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
                        chance[day, k] += mass[node] * probability[cell]
    return excess, chance
