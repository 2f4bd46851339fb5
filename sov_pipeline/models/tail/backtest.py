"""Tests of a series of value-at-risk forecasts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, xlogy

from sov_pipeline.models.numerics.arrays import ModelError, finite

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
    """A hit is a return below its day's `var`, the forecast of its `level` quantile."""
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
    surprise = hit - level
    known = np.column_stack(
        [np.ones(n), forecast / (np.abs(forecast).max() or 1), *(np.roll(surprise, lag) for lag in range(1, _LAGS + 1))]
    )
    informative = np.r_[True, np.ptp(known[_LAGS:, 1:], axis=0) > 0]  # with no hits, the lags only repeat the constant
    regressors = known[_LAGS:, informative]
    slopes, _, rank, _ = np.linalg.lstsq(regressors, surprise[_LAGS:])
    dynamic = np.sum((regressors @ slopes) ** 2) / (level * (1 - level))
    tests = ((1, coverage), (1, independence), (2, coverage + independence), (rank, dynamic))
    return Backtest(n, hits, hits / n, *(float(chdtrc(freedom, max(statistic, 0))) for freedom, statistic in tests))


def _best_likelihood(hit: np.ndarray) -> float:
    """The log-likelihood of hits at their own rate."""
    hits, rate = hit.sum(), hit.sum() / max(len(hit), 1)
    return float(xlogy(hits, rate) + xlogy(len(hit) - hits, 1 - rate))
