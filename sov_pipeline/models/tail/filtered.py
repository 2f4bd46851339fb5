"""Value at risk and expected shortfall by filtered historical simulation, which needs no fit."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sov_pipeline.models.numerics.arrays import Floats, Ints, ModelError, compiled, finite, inner

_FAST_DECAY, _SLOW_DECAY = 0.80, 0.98
_STARTING_RETURNS = 20
_FEWEST_RESIDUALS, _MOST_RESIDUALS = 260, 2600
RETURNS_NEEDED = _STARTING_RETURNS + _FEWEST_RESIDUALS  # before the first forecast


@dataclass(frozen=True)
class TailForecast:
    """In the returns' unit, so a loss is negative. Each day's forecast was made the day before."""

    var: Floats
    expected_shortfall: Floats
    shortfall_threshold: Floats  # the VaR at `shortfall_level`: the shortfall is the mean return beyond it
    next_var: float  # for the day after the last
    next_expected_shortfall: float


@dataclass(frozen=True)
class NextTails:
    """For each of several histories, the forecast for the day after it ends; NaN if it is too short."""

    var: Floats
    expected_shortfall: Floats
    shortfall_threshold: Floats
    tail_days: Ints  # histories × the most days in any tail
    tail_weights: Floats  # the shortfall is the sum of the returns on `tail_days` times these

    def weights_on(self, days: int) -> Floats:
        """The same weights as histories × so many days, with zeros outside the tails."""
        count = len(self.tail_days)
        cells = np.arange(count)[:, None] * days + self.tail_days
        return np.bincount(cells.ravel(), self.tail_weights.ravel(), count * days).reshape(count, days).astype(float)


def forecast_tail(returns: ArrayLike, level: float = 0.01, *, shortfall_level: float = 0.025) -> TailForecast:
    """Forecast each day's value at risk and expected shortfall from the days before it.

    The volatility is the mean of two exponentially weighted ones, with decays 0.80 and 0.98, started from the first
    20 returns. Each later return over its forecast volatility is a residual. The forecast is today's volatility
    times the tail of the last 2,600 residuals.

    Args:
        returns: One a day, oldest first, in any unit, with no gaps.
        level: The probability of a return below the value at risk.
        shortfall_level: The share of the worst days whose mean is the expected shortfall.

    Returns:
        A forecast for each day, in the returns' unit, and for the day after the last. A forecast is NaN until 280
        returns precede it.

    Source:
        Barone-Adesi, Giannopoulos and Vosper (1999); Hull and White (1998).

    Example:
        >>> forecast = forecast_tail([1.0, -1.0] * 150)
        >>> int(np.isnan(forecast.var).sum()), round(forecast.next_var, 6), round(forecast.next_expected_shortfall, 6)
        (280, -1.0, -1.0)
    """
    values = finite(returns, "the returns")
    if values.ndim != 1:
        raise ModelError(f"the returns must be one series, not an array of shape {values.shape}")
    _check_levels(level, shortfall_level)
    var, shortfall, threshold = _every_day(values, float(level), float(shortfall_level)).T
    return TailForecast(var[:-1], shortfall[:-1], threshold[:-1], float(var[-1]), float(shortfall[-1]))


def forecast_next_tails(histories: Floats, lengths: Ints, level: float, shortfall_level: float) -> NextTails:
    """What `forecast_tail` gives for the next day, for each row of `histories` cut to its entry of `lengths`."""
    _check_levels(level, shortfall_level)
    shape = (len(histories), max(int(shortfall_level * _MOST_RESIDUALS + 1e-9), 1))
    days, weights = np.zeros(shape, dtype=np.int64), np.zeros(shape)
    forecasts = _last_days(np.ascontiguousarray(histories), lengths, level, shortfall_level, days, weights)
    return NextTails(forecasts[:, 0], forecasts[:, 1], forecasts[:, 2], days, weights)


def shortfall_ratio(returns: Floats, expected_shortfall: Floats, threshold: Floats) -> float:
    """Realised over forecast losses on the days beyond `threshold`; NaN if there is no such day."""
    beyond = returns < threshold
    forecast = expected_shortfall[beyond].sum()
    return float(returns[beyond].sum() / forecast) if forecast else math.nan


def _check_levels(level: float, shortfall_level: float) -> None:
    for name, value in (("level", level), ("shortfall level", shortfall_level)):
        if not 0 < value < 1:
            raise ModelError(f"the {name} must be between 0 and 1, not {value}")


@compiled
def _every_day(returns: Floats, level: float, shortfall_level: float) -> Floats:
    """Each day's VaR, shortfall and its threshold, with a last row for the day after.

    The ranking stands from one day to the next, unless a residual enters the tail or leaves it.
    """
    forecasts = np.full((len(returns) + 1, 3), np.nan)
    volatility, residuals = np.empty(len(returns) + 1), np.empty(len(returns))
    worst, ranked = np.empty(_MOST_RESIDUALS, dtype=np.int64), 0
    first = _filter(returns, volatility, residuals)
    for day in range(RETURNS_NEEDED, len(returns) + 1):
        n = min(day - first, _MOST_RESIDUALS)
        wanted, oldest = _wanted(n, level, shortfall_level), max(day - n - 1, first)
        if not ranked or ranked != wanted:
            stands = False
        else:
            mildest = residuals[worst[ranked - 1]]
            stands = residuals[day - 1] > mildest and (n < _MOST_RESIDUALS or residuals[oldest] > mildest)
        if not stands:
            _rank_worst(residuals, day - n, day, wanted, worst)
        ranked = wanted
        _forecast(residuals, n, volatility[day], level, shortfall_level, worst, forecasts[day])
    return forecasts


@compiled
def _last_days(
    histories: Floats, lengths: Ints, level: float, shortfall_level: float, days: Ints, weights: Floats
) -> Floats:
    forecasts = np.full((len(histories), 3), np.nan)
    volatility, residuals = np.empty(histories.shape[1] + 1), np.empty(histories.shape[1])
    worst = np.empty(_MOST_RESIDUALS, dtype=np.int64)
    for row in range(len(histories)):
        day = lengths[row]
        if day >= RETURNS_NEEDED:
            n = min(day - _filter(histories[row, :day], volatility, residuals), _MOST_RESIDUALS)
            _rank_worst(residuals, day - n, day, _wanted(n, level, shortfall_level), worst)
            in_tail = _forecast(residuals, n, volatility[day], level, shortfall_level, worst, forecasts[row])
            for k in range(in_tail):
                days[row, k] = worst[k]
                weights[row, k] = volatility[day] / volatility[worst[k]] / in_tail
    return forecasts


@inner
def _filter(returns: Floats, volatility: Floats, residuals: Floats) -> int:
    """Fill in each day's forecast volatility and residual. Returns the first day that has a residual."""
    if len(returns) < _STARTING_RETURNS:
        return _STARTING_RETURNS
    first, fast = _STARTING_RETURNS, 0.0
    for day in range(_STARTING_RETURNS):
        fast += returns[day] ** 2 / _STARTING_RETURNS
    slow = fast
    for day in range(_STARTING_RETURNS, len(returns) + 1):
        volatility[day] = (math.sqrt(fast) + math.sqrt(slow)) / 2
        if volatility[day] == 0:  # nothing has moved yet, so there is no scale to divide by
            first = day + 1
        if day < len(returns):
            residuals[day] = returns[day] / volatility[day]
            fast = _FAST_DECAY * fast + (1 - _FAST_DECAY) * returns[day] ** 2
            slow = _SLOW_DECAY * slow + (1 - _SLOW_DECAY) * returns[day] ** 2
    return first


@inner
def _wanted(n: int, level: float, shortfall_level: float) -> int:
    """How many of the lowest of `n` residuals a forecast needs; none, if they are too few for one."""
    return min(int(max(level, shortfall_level) * (n + 1)) + 2, n) if n >= _FEWEST_RESIDUALS else 0


@inner
def _forecast(
    residuals: Floats, n: int, volatility: float, level: float, shortfall_level: float, worst: Ints, forecast: Floats
) -> int:
    """Fill in the VaR, shortfall and its threshold from the `worst` of `n` residuals. Returns how many are the tail."""
    if volatility == 0:
        for k in range(3):
            forecast[k] = 0.0
    if volatility == 0 or n < _FEWEST_RESIDUALS:
        return 0
    in_tail, total = max(int(shortfall_level * n + 1e-9), 1), 0.0
    for k in range(in_tail):
        total += residuals[worst[k]]
    forecast[0] = volatility * _quantile(residuals, worst, n, level)
    forecast[1] = volatility * total / in_tail
    forecast[2] = volatility * _quantile(residuals, worst, n, shortfall_level)
    return in_tail


@inner
def _rank_worst(residuals: Floats, start: int, stop: int, wanted: int, worst: Ints) -> None:
    """Put the days of the lowest residuals at the front of `worst`, lowest first."""
    kept, highest = 0, math.inf
    for day in range(start, stop if wanted else start):
        if kept < wanted or residuals[day] < highest:
            kept = min(kept + 1, wanted)
            place = kept - 1
            while place > 0 and residuals[worst[place - 1]] > residuals[day]:
                worst[place] = worst[place - 1]
                place -= 1
            worst[place] = day
            highest = residuals[worst[kept - 1]]


@inner
def _quantile(residuals: Floats, worst: Ints, n: int, level: float) -> float:
    """The residual at rank level × (n + 1), counted from 1, and interpolated."""
    rank = min(max(level * (n + 1), 1.0), float(n))
    lower, upper = residuals[worst[int(rank) - 1]], residuals[worst[min(int(rank), n - 1)]]
    return float(lower + (rank - int(rank)) * (upper - lower))
