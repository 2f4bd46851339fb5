"""Bivariate VAR-for-VaR (White, Kim and Manganelli 2015): qₜ = c + A|yₜ₋₁| + B qₜ₋₁."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from sov_pipeline.models.numerics.arrays import Floats, Mask
from sov_pipeline.models.tail import quantile_recursions as recursions
from sov_pipeline.models.tail.fitting import NotConverged, check_level, check_returns, rounded
from sov_pipeline.models.tail.search import in_stretches, search

COEFFICIENTS = ("c1", "a11", "a12", "b11", "b12", "c2", "a21", "a22", "b21", "b22")
_FIRST_ROWS = 100
_STABLE_BOUNDS = np.array([[-np.inf] * 3 + [0, 0], [0, 0, 0, 0.995, 1]])[:, [0, 1, 2, 3, 4] * 2].copy()
_NONE_KNOWN = np.empty((0, 11))  # minima of this loss lie too close together to stop a search near one
_NO_BOUNDS = np.array([[-np.inf] * 10, [np.inf] * 10])


@dataclass(frozen=True)
class VarForVarFit:
    """`coefficients` and `std_errors` are 2 × 5: each equation's c, row of A and row of B.

    A standard error is NaN for a coefficient at a bound, or one that the data don't determine.
    """

    quantiles: Floats
    next_quantiles: Floats
    loss: float
    coefficients: Floats
    std_errors: Floats


def fit_var_for_var(returns: ArrayLike, level: float = 0.01, *, constrained: bool = False) -> VarForVarFit:
    """Fit the conditional quantiles of two series, qₜ = c + A|yₜ₋₁| + B qₜ₋₁, by their summed check loss.

    Args:
        returns: Days × 2, in any one unit; at least 100 days.
        level: The probability of a return below its quantile.
        constrained: The paper's form can explode out of sample. In this one c and A are at most 0, and B is at least 0
            and stable, so that the quantiles stay at or below zero and bounded on any later data. It needs a level
            under 0.5.

    Returns:
        The quantiles (days × 2) and those of the day after, in the unit of the returns; the loss; and the
        coefficients with their standard errors.

    Source:
        White, Kim and Manganelli (2015).

    Example:
        >>> returns = np.random.RandomState(0).standard_normal((2000, 2)) @ [[1, 0.6], [0, 0.8]]  # correlation 0.6
        >>> fit = fit_var_for_var(returns, level=0.05, constrained=True)
        >>> (returns < fit.quantiles).mean(axis=0).round(2).tolist()
        [0.05, 0.05]
    """
    values = check_returns(returns, 2)
    check_level(level, 0.5 if constrained else 1)
    scale = np.array([series.std() for series in values.T])
    first = np.quantile(values[:_FIRST_ROWS], level, axis=0)
    found = _search(rounded(values / scale), rounded(np.r_[first / scale, scale / scale.sum()]), level, constrained)
    units = scale[:, None] / np.r_[1, scale, scale]
    # An explosive B can magnify the rounding of the search's data until its best fit is a poor one of the real data.
    losses = [_loss(values, (terms.reshape(2, 5) * units).ravel(), first, level) for terms in found]
    terms = found[int(np.argmin(losses))]
    coefficients = terms.reshape(2, 5) * units
    path = recursions.quantile_path(values, coefficients.ravel(), first)
    free = (terms != 0) | (not constrained)
    std_errors = _std_errors(values, coefficients.ravel(), path, level, free).reshape(2, 5)
    return VarForVarFit(path[:-1], path[-1], min(losses), coefficients, std_errors)


def _loss(y: Floats, coefficients: Floats, first: Floats, level: float) -> float:
    errors = y - recursions.quantile_path(y, coefficients, first)[:-1]
    return float(level * errors.sum() - np.minimum(errors, 0).sum())


def _search(y: Floats, fixed: Floats, level: float, constrained: bool) -> list[Floats]:
    """From a few fixed starts on a well-rounded loss; the best go on to sharper ones.

    The loss has many near-equal minima, and more in the paper's form, which therefore follows more starts further,
    and returns the survivors of every stage.
    """
    form, bounds = (recursions.STABLE_LOSS, _STABLE_BOUNDS) if constrained else (recursions.QUANTILE_LOSS, _NO_BOUNDS)
    if constrained:
        shapes, stages = [(0.9, 0.05), (0.75, 0.3)], [(0.2, 1e-3, 1), (0.04, 1e-4, 1)]
    else:
        shapes = [(persistence, cross) for persistence in (0.6, 0.8, 0.9, 0.96) for cross in (0, 0.3)]
        stages = [(0.3, 1e-5, 8), (0.05, 1e-6, 4), (0.005, 1e-7, 2), (0.0005, 1e-8, 1)]
    quantile, size = np.quantile(y, level, axis=0), np.array([np.abs(series).mean() for series in y.T])
    candidates = [_start(quantile, size, persistence, cross, constrained) for persistence, cross in shapes]
    data, curvature = in_stretches(form, y.T), np.full(10, 10.0)
    survivors: list[Floats] = []
    unit = float(size.min())  # widths are in typical moves, which a crisis makes far smaller than the deviation
    for width, tolerance, kept in stages:
        settings = np.append(fixed, (level, width * unit, len(y)))
        results = [
            (*search(form.address, p, bounds, curvature, data, settings, _NONE_KNOWN, tolerance, 1000), p)
            for p in candidates
        ]
        ranked = sorted(((loss, p) for loss, settled, p in results if settled), key=lambda result: result[0])
        if not ranked and survivors and not constrained:
            break  # on a short sample a sharper loss can fall for ever, as B explodes
        if not ranked:
            raise NotConverged("the VAR-for-VaR fit didn't converge from any start")
        within_reach = ranked[0][0] * (1 + 2 * width)  # sharpening a loss moves it by about the width
        candidates = _distinct(np.array([p for loss, p in ranked[:kept] if loss <= within_reach]))
        survivors += [p.copy() for p in candidates]
    return [recursions.stable_terms(candidates[0])] if constrained else survivors


def _distinct(candidates: Floats) -> list[Floats]:
    """Most starts lead to the same few minima, and only the first at each need go on."""
    same = np.abs(candidates[:, None] - candidates).max(axis=2) < 0.01
    return list(candidates[~np.tril(same, -1).any(axis=1)])


def _start(quantile: Floats, mean_move: Floats, persistence: float, cross: float, constrained: bool) -> Floats:
    """Coefficients whose long-run quantiles are about the sample's; `cross` is the other series' part in them."""
    target_level = (1 - persistence) * (np.minimum(quantile, -1e-3) if constrained else quantile)
    parts = np.array([[1 - cross, cross], [cross, 1 - cross]])
    lag_matrix = [[persistence, 0], [persistence, 1]] if constrained else persistence * np.eye(2)
    return np.column_stack([0.2 * target_level, 0.8 * target_level[:, None] * parts / mean_move, lag_matrix]).ravel()


def _std_errors(y: Floats, coefficients: Floats, path: Floats, level: float, free: Mask) -> Floats:
    """The sandwich Q⁻¹VQ⁻¹, with the density at each quantile from a uniform kernel of Hall and Sheather's width."""
    errors, z = np.ascontiguousarray((y - path[:-1]).T), ndtri(level)
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    span = min((1.96**2 * 1.5 * density**2 / (2 * z**2 + 1) / len(y)) ** (1 / 3), 0.99 * min(level, 1 - level))
    deviation = np.median(np.abs(errors - np.median(errors, axis=1, keepdims=True)), axis=1)
    width = deviation * (ndtri(level + span) - ndtri(level - span))
    slopes = np.empty((2, 10, len(y)))
    recursions.quantile_slopes(np.array([np.ones(len(y)), *np.abs(y.T), *path[:-1].T]), coefficients, slopes)
    scores = np.einsum("it,ikt->kt", level - (errors < 0), slopes)[free]
    series, days = np.nonzero(np.abs(errors) < width[:, None])
    weighted = slopes[series, :, days][:, free] / np.sqrt(2 * width[series, None])
    size = np.sqrt((weighted**2).sum(axis=0))
    result = np.full(10, np.nan)
    if len(size) and size.all():
        curvature = np.einsum("tj,tk->jk", weighted / size, weighted / size)
        if np.linalg.cond(curvature) < 1e12:
            influence = np.einsum("jk,jt->kt", np.linalg.inv(curvature) / size[:, None], scores)
            result[free] = np.sqrt((influence**2).sum(axis=1)) / size
    return result
