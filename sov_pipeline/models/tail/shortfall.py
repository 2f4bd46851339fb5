"""Marginal expected shortfall by kernel tail expectations (Scaillet 2005; De Sola Perea and others 2018)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from sov_pipeline.models.numerics.arrays import Floats, ModelError, compiled, finite
from sov_pipeline.models.tail.fitting import check_level, check_returns
from sov_pipeline.models.tail.garch import fit_dcc


def marginal_expected_shortfall(returns: ArrayLike, level: float = 0.01, *, asymmetric: bool = True) -> Floats:
    """Estimate each day's expected return of one series, given that another falls into its tail.

    The model is fitted to the whole sample, as in the paper, so a day's figure draws on later days too.

    Args:
        returns: Days × 2, each series in any unit; at least 100 days. The first is the one that falls.
        level: The tail is below this quantile of the first series.
        asymmetric: As for `fit_dcc`.

    Returns:
        One expected return a day, in the unit of the second series, so a loss is negative.

    Source:
        De Sola Perea, Dunne, Puhl and Reininger (2018).

    Example:
        >>> returns = np.random.RandomState(0).standard_normal((2000, 2)) @ [[1, 0.6], [0, 0.8]]  # correlation 0.6
        >>> round(float(marginal_expected_shortfall(returns, level=0.05).mean()), 1)
        -1.2
    """
    values = check_returns(returns, 2)
    check_level(level)
    fit = fit_dcc(values, asymmetric=asymmetric)
    mean = np.array([margin.mean for margin in fit.margins])
    volatility = np.column_stack([margin.volatility for margin in fit.margins])
    return expected_shortfall(values, mean, volatility, fit.correlation, level, slice(None))


def expected_shortfall(
    sample: Floats, mean: Floats, volatility: Floats, correlation: Floats, level: float, days: slice
) -> Floats:
    """MES = μ + σ (ρ E[ε | ε < C/σₘ] + √(1 − ρ²) E[ξ | ε < C/σₘ]) on `days`, with the tails of `sample`.

    `volatility` (days × 2) and `correlation` start with the sample's days, and may run on past them.
    """
    n = len(sample)
    market, own = ((sample - mean) / volatility[:n]).T
    specific = (own - correlation[:n] * market) / np.sqrt(1 - correlation[:n] ** 2)
    thresholds = (np.quantile(sample[:, 0], level) - mean[0]) / volatility[days, 0]
    tails, rho = tail_expectations(market, np.column_stack([market, specific]), thresholds), correlation[days]
    return np.asarray(mean[1] + volatility[days, 1] * (rho * tails[:, 0] + np.sqrt(1 - rho**2) * tails[:, 1]))


def tail_expectations(condition: ArrayLike, values: ArrayLike, thresholds: ArrayLike) -> Floats:
    """Estimate E[values | condition < threshold] with a kernel, which gives an answer even beyond the sample.

    A row weighs Φ((threshold − condition) / h), where the bandwidth h is Silverman's rule of thumb.

    Args:
        condition: One value a row, in any unit; at least 100.
        values: One a row, or rows × series, in any unit.
        thresholds: A number or an array, in the unit of `condition`.

    Returns:
        An expectation for each threshold, with a last axis for the series if `values` has one.

    Source:
        Scaillet (2005), as used by De Sola Perea, Dunne, Puhl and Reininger (2018).

    Example:
        >>> shocks = np.random.RandomState(0).standard_normal(10_000)
        >>> tail_expectations(shocks, shocks, thresholds=[-1, 0]).round(1).tolist()
        [-1.5, -0.8]
    """
    x, y, limits = check_returns(condition, 1)[:, 0], finite(values, "the values"), finite(thresholds, "the thresholds")
    if y.ndim not in (1, 2) or len(y) != len(x):
        raise ModelError(f"the values must have a row for each of the {len(x)} conditions, not shape {y.shape}")
    order = np.argsort(x, kind="stable")
    lower, upper = np.quantile(x, [0.25, 0.75])
    bandwidth = 0.9 * min(x.std(ddof=1), (upper - lower) / 1.34 or np.inf) * len(x) ** -0.2
    means = _tail_means(x[order], y.reshape(len(x), -1)[order], limits.ravel(), bandwidth)
    return means.reshape(limits.shape + y.shape[1:])


@compiled
def _tail_means(x: Floats, y: Floats, thresholds: Floats, bandwidth: float) -> Floats:
    """`x` is sorted. Rows far above a threshold weigh nothing, and far below the sample only the lowest counts."""
    means = np.zeros((len(thresholds), y.shape[1]))
    for k in range(len(thresholds)):
        threshold, total = max(thresholds[k], x[0] - 30 * bandwidth), 0.0
        for i in range(len(x)):
            if x[i] > max(threshold, x[0]) + 7.5 * bandwidth:
                break
            weight = math.erfc((x[i] - threshold) / (bandwidth * math.sqrt(2)))
            total += weight
            for j in range(y.shape[1]):
                means[k, j] += weight * y[i, j]
        for j in range(y.shape[1]):
            means[k, j] /= total
    return means
