"""The dynamic Sharpe ratio of De Sola Perea and others (2018), equations 3 to 6. Rates are fractions."""

from itertools import pairwise

import numpy as np

from sov_pipeline.models.bonds.cash_flows import CashFlows
from sov_pipeline.models.numerics.arrays import Floats

MONTHS = 12


def fitted_coupon(short_rate: Floats, spread: Floats, intercept: float, slope: float, highest: float) -> Floats:
    """Equation 6, on the spread over the lowest yield, rounded to a whole percent."""
    return np.asarray(np.clip(np.round(short_rate + intercept + slope * spread, 2), 0, highest))


def price_change(change: Floats, start_yield: Floats, duration: Floats) -> Floats:
    """Equation 4, with Macaulay's duration."""
    return np.asarray((1 + change / (1 + start_yield)) ** -duration - 1)


def dynamic_sharpe(
    yields: Floats,
    moves: Floats,
    volatility: Floats,
    coupon: Floats,
    short_rate: Floats,
    tenor: float,
    steps_per_year: int,
) -> Floats:
    """The mean of the last twelve monthly excess returns over the day's conditional volatility, annualised.

    Each argument has a value a step, NaN where unknown. `moves` are the yield's market moves, and `volatility` is
    that of one step's move. The months are counted back from each day.
    """
    bonds = CashFlows.of(np.full(len(yields), float(tenor)), coupon, 1)
    duration = bonds.at_yield(yields).modified_duration * (1 + yields)
    climb = np.cumsum(np.nan_to_num(moves)) + 0 * yields
    today = np.arange(steps_per_year, len(yields))
    total = np.zeros(len(today))
    for nearer, further in pairwise(np.round(np.linspace(0, steps_per_year, MONTHS + 1)).astype(int)):
        start, end = today - further, today - nearer
        gain = price_change(climb[end] - climb[start], yields[start], duration[start])
        total += gain + (coupon[start] - short_rate[start]) / MONTHS
    monthly_risk = np.abs(price_change(volatility * np.sqrt(steps_per_year / MONTHS), yields, duration))
    sharpe = np.full(len(yields), np.nan)
    sharpe[today] = total / MONTHS / monthly_risk[today] * np.sqrt(MONTHS)
    return sharpe
