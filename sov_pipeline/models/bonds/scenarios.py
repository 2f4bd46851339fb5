"""The market risk of bonds, from one matrix of scenarios: each day's positions under each earlier day's moves.

A position worth V gains V((1 − DΔ + CΔ²/2)(1 + f) − 1) when its yield moves by Δ and its currency by f. Δ is a mix
of two tenors' changes, so the gain is linear in six factors: those changes, their squares, their product, and f.
Positions are summed by factor before they meet the scenarios, so the cost hardly grows with their number.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from sov_pipeline.common.calendar import WEEKDAYS_PER_YEAR
from sov_pipeline.models.bonds.curves import between
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, distinct_rows, ratio
from sov_pipeline.models.tail.filtered import forecast_next_tails

VOLATILITY_WINDOW, FEWEST_SCENARIOS = 260, 60
_DAYS_AT_ONCE = 128
_ROUNDING = 1e-13  # a day's volatility below this share of the gross value is a perfect hedge's


@dataclass(frozen=True)
class Moves:
    """Each day's moves of the curves and of the currencies."""

    tenors: Floats
    yields: Floats  # days × curves × tenors
    reference: Ints  # for each curve, the one whose moves count as rates
    market: Ints  # for each curve, the number of its currency's bond market
    quoted: Mask  # days × curves: some curve of its market has a change of its own
    lapsed: Mask  # days × curves: its market has had no quotes for more than a holiday
    currencies: Floats  # days × currencies, as returns; NaN where there is no rate

    def scenario_days(self, curves: Ints, currencies: Ints) -> Ints:
        """The days on which one of these markets moved, and none of them or of the currencies was missing."""
        missing = self.lapsed[:, curves].any(axis=1) | np.isnan(self.currencies[:, currencies]).any(axis=1)
        return np.flatnonzero(self.quoted[:, curves].any(axis=1) & ~missing)


@dataclass(frozen=True)
class Exposures:
    """One entry for each position on each day. `day`, `curve` and `currency` are places in the `Moves`."""

    day: Ints
    curve: Ints
    currency: Ints
    years: Floats
    value: Floats
    duration: Floats
    convexity: Floats

    def where(self, kept: Mask) -> "Exposures":
        return Exposures(*(getattr(self, part.name)[kept] for part in fields(self)))

    def joined(self, other: "Exposures") -> "Exposures":
        return Exposures(*(np.r_[getattr(self, part.name), getattr(other, part.name)] for part in fields(self)))


@dataclass(frozen=True)
class ScenarioRisk:
    """In the unit of the values, and NaN where there are too few scenarios. Volatilities are a year's."""

    volatility: Floats  # this and the next six: one entry for each day of the `Moves`
    from_rates: Floats
    from_spreads: Floats
    from_currencies: Floats
    var: Floats
    expected_shortfall: Floats
    shortfall_threshold: Floats
    volatility_parts: Floats  # this and the next: one entry a position
    shortfall_parts: Floats


class _Factors:
    """The factors that some positions load on, and each one's value on each day."""

    def __init__(self, held: Exposures, moves: Moves) -> None:
        points, currencies = len(moves.tenors), moves.currencies.shape[1]
        lower, upper, share = between(moves.tenors, held.years)
        slope, bend = -held.value * held.duration, held.value * held.convexity / 2
        terms = (
            (lower, slope * (1 - share)),
            (upper, slope * share),
            (points + lower, bend * (1 - share) ** 2),
            (points + upper, bend * share**2),
            (2 * points + lower, 2 * bend * share * (1 - share)),
            (3 * points, held.value),
        )
        shape = (moves.yields.shape[1], currencies, 3 * points + 1)
        first = (held.curve * currencies + held.currency) * shape[2]
        codes = np.stack([first + term for term, _ in terms])
        self._loadings = np.stack([loading for _, loading in terms])  # terms × positions
        used = np.bincount(codes[self._loadings != 0], minlength=1) > 0
        used[0] |= not used.any()
        self._places = np.maximum(np.cumsum(used) - 1, 0)[np.minimum(codes, len(used) - 1)]  # any place will do for 0
        curve, currency, term = np.unravel_index(np.flatnonzero(used), shape)
        exchange = np.nan_to_num(moves.currencies[:, currency])
        self.yields = _yield_factors(moves.yields, curve, term)
        self.rates = _yield_factors(moves.yields, moves.reference[curve], term)
        self.total = np.where(term == 3 * points, exchange, self.yields * (1 + exchange))

    def summed(self, group: Ints, groups: int) -> Floats:
        """The loadings of each group of positions: groups × factors."""
        count = self.total.shape[1]
        sums = np.bincount((group * count + self._places).ravel(), self._loadings.ravel(), groups * count)
        return np.asarray(sums, dtype=float).reshape(groups, count)

    def by_position(self, values: Floats, group: Ints) -> Floats:
        """Each position's gain if the factors take its group's `values`."""
        return np.asarray((self._loadings * values[group, self._places]).sum(axis=0))


def _yield_factors(changes: Floats, curve: Ints, term: Ints) -> Floats:
    """Days × factors: a tenor's change, its square, or its product with the next tenor's; 0 for a currency."""
    power, tenor = np.divmod(term, changes.shape[2])
    factors, second = changes[:, curve, tenor], (power == 1) | (power == 2)
    other = np.minimum(tenor + power - 1, changes.shape[2] - 1)
    factors[:, second] *= changes[:, curve[second], other[second]]
    factors[:, power == 3] *= 0
    return np.asarray(factors)


def scenario_risk(held: Exposures, moves: Moves, levels: tuple[float, float] | None) -> ScenarioRisk:
    """Each day's volatility and tail, and each position's part in them.

    `levels` are those of the VaR and of the shortfall; with None, the tail isn't forecast. A part of the volatility
    is a covariance with the total over that volatility. A part of the shortfall is a mean over the total's tail days.
    """
    days, row = np.unique(held.day, return_inverse=True)
    factors = _Factors(held, moves)
    loadings, gross = factors.summed(row, len(days)), np.bincount(row, np.abs(held.value), len(days)).astype(float)
    by_day = np.full((7, len(moves.yields)), np.nan)
    marginal_volatility, marginal_shortfall = np.full((2, *loadings.shape), np.nan)
    for rows, scenarios in _days_alike(held, moves, days, row):
        stop = np.searchsorted(scenarios, days[rows], side="right")
        total = factors.total[scenarios]
        gains = loadings[rows] @ total.T
        recent = slice(max(stop[0] - VOLATILITY_WINDOW, 0), None)
        weights, volatility = _volatility_weights(gains[:, recent], stop - recent.start, gross[rows])
        marginal_volatility[rows] = weights @ total[recent]
        from_yields, from_rates = (
            ((weights @ part[scenarios[recent]]) * loadings[rows]).sum(axis=1)
            for part in (factors.yields, factors.rates)
        )
        foreign = total[recent] - factors.yields[scenarios[recent]]
        from_currencies = ((weights @ foreign) * loadings[rows]).sum(axis=1)
        by_day[:4, days[rows]] = volatility, from_rates, from_yields - from_rates, from_currencies
        if levels:
            gains[volatility == 0] = 0
            tails = forecast_next_tails(gains, stop, *levels)
            by_day[4:, days[rows]] = tails.var, tails.expected_shortfall, tails.shortfall_threshold
            in_tail = np.einsum("dt,dtf->df", tails.tail_weights, total[tails.tail_days])
            marginal_shortfall[rows] = np.where(np.isnan(tails.var)[:, None], np.nan, in_tail)
    parts = (factors.by_position(marginal, row) for marginal in (marginal_volatility, marginal_shortfall))
    return ScenarioRisk(*by_day, *parts)


def _days_alike(held: Exposures, moves: Moves, days: Ints, row: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Batches of rows that hold the same markets and currencies and have enough scenarios, with those scenarios."""
    curves = len(moves.market)
    holds = np.zeros((len(days), curves + moves.currencies.shape[1]), dtype=bool)
    first_of_market = (moves.market[:, None] == moves.market).argmax(axis=1)
    holds[row, first_of_market[held.curve]] = holds[row, curves + held.currency] = True
    patterns, pattern_of_row = distinct_rows(holds)
    for number, pattern in enumerate(patterns):
        scenarios = moves.scenario_days(np.flatnonzero(pattern[:curves]), np.flatnonzero(pattern[curves:]))
        enough = np.searchsorted(scenarios, days, side="right") >= FEWEST_SCENARIOS
        rows = np.flatnonzero((pattern_of_row == number) & enough)
        for first in range(0, len(rows), _DAYS_AT_ONCE):
            batch = rows[first : first + _DAYS_AT_ONCE]
            yield batch, scenarios[scenarios <= days[batch[-1]]]


def _volatility_weights(gains: Floats, stop: Ints, gross: Floats) -> tuple[Floats, Floats]:
    """Weights on the scenarios that turn any part's gains into its contribution; and the annual volatility."""
    age = stop[:, None] - np.arange(gains.shape[1])
    inside = (age > 0) & (age <= VOLATILITY_WINDOW)
    count = inside.sum(axis=1, keepdims=True)
    deviations = (gains - (gains * inside).sum(axis=1, keepdims=True) / count) * inside
    daily = np.sqrt((deviations**2).sum(axis=1, keepdims=True) / (count - 1))
    daily[daily[:, 0] <= _ROUNDING * gross] = 0
    annual = np.sqrt(WEEKDAYS_PER_YEAR)
    return annual * ratio(deviations, (count - 1) * daily, 0.0), annual * daily[:, 0]


def scenario_covariance(held: Exposures, group: Ints, groups: int, moves: Moves) -> Floats:
    """The annual covariance of the gains of groups of one day's positions, on the scenarios of their volatility."""
    scenarios = moves.scenario_days(np.unique(held.curve), np.unique(held.currency))
    factors = _Factors(held, moves)
    gains = factors.summed(group, groups) @ factors.total[scenarios[scenarios <= held.day[0]][-VOLATILITY_WINDOW:]].T
    return np.asarray(WEEKDAYS_PER_YEAR * np.atleast_2d(np.cov(gains)))
