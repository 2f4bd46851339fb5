"""Tests of a series of value-at-risk forecasts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, xlogy

from sov_pipeline.models.numerics.arrays import Floats, Mask, ModelError, finite

_LAGS = 4


@dataclass(frozen=True)
class Backtest:
    """A small p-value rejects the forecasts."""

    observations: int
    hits: int
    hit_rate: float
    kupiec_p_value: float  # the hit rate is the level (Kupiec 1995)
    independence_p_value: float  # a hit doesn't follow from the day before's
    christoffersen_p_value: float  # both together (Christoffersen 1998)
    dynamic_quantile_p_value: float  # four earlier hits and the forecast predict nothing (Engle and Manganelli 2004)


def backtest_var(returns: ArrayLike, var: ArrayLike, level: float = 0.01) -> Backtest:
    """Test whether value-at-risk forecasts are hit as often as they should be, and at random.

    Args:
        returns: One a day, in any unit; at least 20.
        var: Each day's forecast of the return's `level` quantile, in the same unit, so a loss is negative.
        level: The probability of a hit, which is a return below its forecast.

    Returns:
        The count and rate of hits, and the p-values of four tests.

    Source:
        Kupiec (1995), Christoffersen (1998), Engle and Manganelli (2004).

    Example:
        >>> returns = [-3.0 if day % 10 == 0 else 0.5 for day in range(200)]
        >>> test = backtest_var(returns, [-2.0] * 200, level=0.01)
        >>> test.hits, test.hit_rate, test.kupiec_p_value < 0.001
        (20, 0.1, True)
    """
    outcome, forecast = finite(returns, "the returns"), finite(var, "the forecasts")
    if outcome.ndim != 1 or outcome.shape != forecast.shape or len(outcome) < 5 * _LAGS or not 0 < level < 1:
        raise ModelError(
            f"a backtest needs a level between 0 and 1, and at least {5 * _LAGS} returns, each with a forecast"
        )
    hit = outcome < forecast
    n, hits = len(hit), int(hit.sum())
    coverage = 2 * (_best_likelihood(hit) - xlogy(hits, level) - xlogy(n - hits, 1 - level))
    before, after = hit[:-1], hit[1:]
    independence = 2 * (_best_likelihood(after[before]) + _best_likelihood(after[~before]) - _best_likelihood(after))
    dynamic = _dynamic_quantile(hit, forecast, level)
    tests = ((1, coverage), (1, independence), (2, coverage + independence), dynamic)
    return Backtest(n, hits, hits / n, *(float(chdtrc(freedom, max(statistic, 0))) for freedom, statistic in tests))


def _dynamic_quantile(hit: Mask, forecast: Floats, level: float) -> tuple[int, float]:
    """The degrees of freedom and the statistic: how well earlier hits and the forecast predict a hit."""
    surprise: Floats = hit.astype(np.float64) - level
    lags = (np.roll(surprise, lag) for lag in range(1, _LAGS + 1))
    known = np.vstack([np.ones(len(hit)), forecast / (np.abs(forecast).max() or 1), *lags]).T[_LAGS:]
    informative = np.r_[True, np.ptp(known[:, 1:], axis=0) > 0]  # with no hits, the lags only repeat the constant
    # Only the projection is needed. Every daily run makes it, and importing statsmodels would add a second to each.
    weights, _, rank, _ = np.linalg.lstsq(known[:, informative], surprise[_LAGS:])
    return int(rank), np.sum((known[:, informative] @ weights) ** 2) / (level * (1 - level))


def _best_likelihood(hit: Mask) -> float:
    """The log-likelihood of hits at their own rate."""
    hits, rate = hit.sum(), hit.sum() / max(len(hit), 1)
    return float(xlogy(hits, rate) + xlogy(len(hit) - hits, 1 - rate))
