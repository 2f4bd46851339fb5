"""Marginal expected shortfall by kernel tail expectations (Scaillet 2005; De Sola Perea and others 2018)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from sov_pipeline.models.numerics.arrays import Floats, ModelError, compiled, finite
from sov_pipeline.models.tail.fitting import check_returns
from sov_pipeline.models.tail.garch import fit_dcc


def marginal_expected_shortfall(returns: ArrayLike, level: float = 0.01, *, asymmetric: bool = True) -> Floats:
    """Each day's expected return of the second series, given that the first falls below its `level` quantile.

    `returns` is days × 2, in any unit. This is the paper's full-sample fit.
    """
    values = check_returns(returns, 2)
    if not 0 < level < 1:
        raise ModelError(f"the level must be between 0 and 1, not {level}")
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
    """E[values | condition < threshold] for each threshold, weighting rows by Φ((threshold − condition) / h).

    `values` has a row for each entry of `condition`. The bandwidth h is Silverman's rule of thumb.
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
