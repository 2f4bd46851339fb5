"""Maximum likelihood for dS = σ S^β dW (Bruder, Hereil and Roncalli 2011, appendix A.1)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sov_pipeline.models.numerics.arrays import Floats, ModelError, compiled, finite, inner

_WIDEST_BETA = 50.0


@dataclass(frozen=True)
class SabrFit:
    """`volatility` is σ, per √year, for spreads in the unit given. `std_error` is that of `beta`."""

    beta: float
    volatility: float
    std_error: float
    volatility_std_error: float
    log_likelihood: float


def fit_sabr_beta(spreads: ArrayLike, times: ArrayLike) -> SabrFit:
    """Estimate how a spread's volatility grows with its level: β and σ in dS = σ S^β dW.

    Args:
        spreads: At least four positive values, in any one unit.
        times: The time of each, in years. They must increase, and may be uneven.

    Returns:
        β and σ by maximum likelihood, with their standard errors. β is 1 if moves are in proportion to the spread.

    Source:
        Bruder, Hereil and Roncalli (2011), appendix A.1.

    Example:
        >>> spreads = [100, 110, 99, 108.9, 119.79]  # each move is 10% of the level
        >>> fit = fit_sabr_beta(spreads, times=[0, 0.25, 0.5, 0.75, 1])
        >>> round(fit.beta, 4), round(fit.volatility, 4)
        (1.0, 0.2)
    """
    level, time = finite(spreads, "the spreads"), finite(times, "the times")
    if level.ndim != 1 or level.shape != time.shape:
        raise ModelError(f"spreads and times must be one-dimensional and alike, not {level.shape} and {time.shape}")
    if (level <= 0).any():
        raise ModelError(f"the spreads must be positive, but the one at position {(level <= 0).argmax()} isn't")
    if (np.diff(time) <= 0).any():
        raise ModelError(
            f"the times must increase, but the one at position {(np.diff(time) <= 0).argmax() + 1} doesn't"
        )
    return fit_sabr_changes(level[:-1], np.diff(level), np.diff(time))


def fit_sabr_changes(start: Floats, change: Floats, years: Floats) -> SabrFit:
    """The same fit from changes, which need not follow one another.

    Given β, σ² is the mean of ΔS² / (S^2β Δt). What remains of the likelihood is concave in β, and peaks
    where ln S has the same mean whether or not it is weighted by those terms.
    """
    m = len(change)
    if m < 3:
        raise ModelError(f"the series is too short: β needs at least 3 changes, and there are {m}")
    if not change.any():
        raise ModelError("the spreads are constant, so β can't be estimated")
    log_start, moving = np.log(start), change != 0
    centre = log_start.mean()
    beta, log_total, variance = _most_likely(log_start[moving] - centre, np.log(change[moving] ** 2 / years[moving]))
    if math.isnan(beta):
        raise ModelError("the spreads move at too few levels, so the likelihood has no maximum in β")
    log_sigma = (log_total - np.log(m)) / 2 - beta * centre
    std_error = 1 / np.sqrt(2 * m * variance)
    return SabrFit(
        beta=float(beta),
        volatility=float(np.exp(log_sigma)),
        std_error=float(std_error),
        volatility_std_error=float(np.exp(log_sigma) * np.sqrt(1 / (2 * m) + (centre * std_error) ** 2)),
        log_likelihood=float(-m * (np.log(2 * np.pi) / 2 + log_sigma + beta * centre + 0.5) - np.log(years).sum() / 2),
    )


@compiled
def _most_likely(log_level: Floats, log_square: Floats) -> tuple[float, float, float]:
    """β, or NaN if there is no peak; and there, ln of the terms' sum and the variance of ln S under them."""
    low, beta, high = -_WIDEST_BETA, 1.0, _WIDEST_BETA
    if not _moments(log_level, log_square, low)[1] > 0 > _moments(log_level, log_square, high)[1]:
        return math.nan, math.nan, math.nan
    while True:  # Newton's method, kept inside a bracket that shrinks
        log_total, mean, variance = _moments(log_level, log_square, beta)
        step = mean / (2 * variance)
        if abs(step) < 1e-12 or high - low < 1e-12:
            return beta, log_total, variance
        low, high = (beta, high) if mean > 0 else (low, beta)
        beta = beta + step if low < beta + step < high else (low + high) / 2


@inner
def _moments(log_level: Floats, log_square: Floats, beta: float) -> tuple[float, float, float]:
    """ln of the sum of the terms ΔS² / (S^2β Δt), and the mean and variance of ln S under them."""
    largest, centre = -math.inf, 0.0
    for k in range(len(log_level)):
        exponent = log_square[k] - 2 * beta * log_level[k]
        if exponent > largest:
            largest, centre = exponent, log_level[k]
    total = first = second = 0.0
    for k in range(len(log_level)):  # about the largest term's level, so that a small variance keeps its digits
        term, distance = math.exp(log_square[k] - 2 * beta * log_level[k] - largest), log_level[k] - centre
        total, first, second = total + term, first + term * distance, second + term * distance**2
    return largest + math.log(total), centre + first / total, second / total - (first / total) ** 2
