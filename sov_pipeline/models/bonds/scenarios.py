"""The market risk of a portfolio, from one matrix of scenarios: each day's legs under each earlier day's moves.

A leg is an amount A that moves like a bond, and a value V that moves with a currency. It gains
A(−DΔ + CΔ²/2)(1 + f) + Vf when its yield moves by Δ and its currency by f. Δ is a mix of a few factors' changes, so the
gain is linear in those changes, their products, and f. Legs are summed by these terms before they meet the scenarios,
so the cost hardly grows with their number. A bond's own spread adds one term, to the first order.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from itertools import combinations_with_replacement

import numpy as np

from sov_pipeline.common.calendar import WEEKDAYS_PER_YEAR
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, distinct_rows, ratio
from sov_pipeline.models.tail.filtered import forecast_next_tails

VOLATILITY_WINDOW, FEWEST_SCENARIOS = 260, 60
_ROWS_AT_ONCE = 128
_ROUNDING = 1e-13  # a day's volatility below this share of the gross value is a perfect hedge's


@dataclass(frozen=True)
class Moves:
    """Each day's moves of the factors and of the currencies. The last factor and the last market stand for none.

    A market is a group of factors that are quoted together, such as the curves of one currency.
    """

    changes: Floats  # days × factors
    rates: Ints  # for each factor, the reference curve's factor whose change counts as rates; or none
    nominal: Ints  # for a real yield, the same issuer's nominal one; or none
    market: Ints  # for each factor
    quoted: Mask  # days × markets: some curve of it has a change of its own
    lapsed: Mask  # days × markets: it has had no quotes for more than a holiday
    currencies: Floats  # days × currencies, as returns; NaN where there is no rate
    own: Callable[[Ints], Floats]  # for some bonds' places, days × those bonds: the changes of their own spreads

    def scenario_days(self, markets: Ints, currencies: Ints) -> Ints:
        """The days on which one of these markets' curves moved, and none of them or of the currencies was missing."""
        missing = self.lapsed[:, markets].any(axis=1) | np.isnan(self.currencies[:, currencies]).any(axis=1)
        quoted = self.quoted[:, markets]
        return np.flatnonzero((quoted.any(axis=1) | ~quoted.any()) & ~missing)

    def without_spreads(self, factors: Ints) -> Floats:
        """The changes of these factors if no issuer's spread had moved."""
        nominal = self.nominal[factors]
        real = self.changes[:, factors] - self.changes[:, nominal] + self.changes[:, self.rates[nominal]]
        return np.where(nominal == len(self.nominal) - 1, self.changes[:, self.rates[factors]], real)


@dataclass(frozen=True)
class Exposures:
    """One entry for each leg on each day. `day`, `currency` and `factors` are places in the `Moves`."""

    day: Ints
    owner: Ints  # the portfolio that holds it, counted from 0
    currency: Ints
    factors: Ints  # 4 × legs: a curve's tenors on each side of the maturity, and then a spread's
    loadings: Floats  # 4 × legs: the yield moves by the sum of these times their factors' changes
    own: Ints  # the bond whose own spread moves it too; or -1
    amount: Floats
    value: Floats
    duration: Floats
    convexity: Floats

    @classmethod
    def joined(cls, *parts: "Exposures") -> "Exposures":
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts], axis=-1) for field in fields(cls)))

    def where(self, kept: Mask) -> "Exposures":
        return self if kept.all() else Exposures(*(getattr(self, field.name)[..., kept] for field in fields(self)))

    def scaled(self, by: Floats) -> "Exposures":
        return replace(self, amount=self.amount * by, value=self.value * by)


@dataclass(frozen=True)
class ScenarioRisk:
    """In the unit of the values, and NaN where there are too few scenarios. Volatilities are a year's."""

    volatility: Floats  # this and the next seven: the days of the `Moves` × portfolios, flattened
    from_rates: Floats
    from_real_yields: Floats
    from_spreads: Floats
    from_currencies: Floats
    var: Floats
    expected_shortfall: Floats
    shortfall_threshold: Floats
    volatility_parts: Floats  # this and the next: one entry a leg
    shortfall_parts: Floats


class _Terms:
    """The terms that some legs' gains are linear in, and each one's value on each day.

    A term is a currency, and the product of up to two factors' changes. With no factor, it is the currency's return.
    """

    def __init__(self, held: Exposures, moves: Moves) -> None:
        used = np.flatnonzero(held.loadings.any(axis=1)).tolist()
        slope, bend = -held.amount * held.duration, held.amount * held.convexity / 2
        loadings = {(-1, -1): held.value} | {(j, -1): slope * held.loadings[j] for j in used}
        for j, k in combinations_with_replacement(used, 2):
            loadings[j, k] = bend * held.loadings[j] * held.loadings[k] * (1 if j == k else 2)
        self._loadings = np.stack(list(loadings.values()))  # terms of a leg × legs
        self._places, (first, second, currency) = _distinct_terms(held, moves, list(loadings))
        factors, at = np.unique(np.r_[first, second], return_inverse=True)
        left, right = np.split(at, 2)

        def products(changes: Floats) -> Floats:
            changes[:, factors < 0] = 1
            result = changes.take(left, axis=1) * changes.take(right, axis=1)
            result[:, first < 0] = 0
            return result

        exchange = np.nan_to_num(moves.currencies[:, currency])
        self.yields = products(moves.changes[:, factors])
        self.rates = products(moves.changes[:, moves.rates[factors]])
        has_real = (moves.nominal[factors] < len(moves.nominal) - 1).any()
        self.without_spreads = products(moves.without_spreads(factors)) if has_real else self.rates
        self.total = np.where(first < 0, exchange, self.yields * (1 + exchange))
        if (held.own >= 0).any():
            self._add_own_spreads(held, moves)

    def _add_own_spreads(self, held: Exposures, moves: Moves) -> None:
        """Their terms come last, and `rates` and `without_spreads` have no columns for them."""
        has_own, currencies = held.own >= 0, moves.currencies.shape[1]
        codes, at = np.unique((held.own * currencies + held.currency)[has_own], return_inverse=True)
        places = np.zeros(len(has_own), dtype=np.int64)
        places[has_own] = self.total.shape[1] + at
        self._places = np.vstack([self._places, places])
        self._loadings = np.vstack([self._loadings, np.where(has_own, -held.amount * held.duration, 0)])
        changes = moves.own(codes // currencies)
        self.yields = np.hstack([self.yields, changes])
        changes *= 1 + np.nan_to_num(moves.currencies)[:, codes % currencies]
        self.total = np.hstack([self.total, changes])

    def summed(self, group: Ints, groups: int) -> Floats:
        """The loadings of each group of legs: groups × terms."""
        count = self.total.shape[1]
        sums = np.bincount((group * count + self._places).ravel(), self._loadings.ravel(), groups * count)
        return np.asarray(sums, dtype=float).reshape(groups, count)

    def by_leg(self, values: Floats, group: Ints) -> Floats:
        """Each leg's gain if the terms take its group's `values`."""
        return np.asarray((self._loadings * values[group, self._places]).sum(axis=0))


def _distinct_terms(held: Exposures, moves: Moves, pairs: list[tuple[int, int]]) -> tuple[Ints, Ints]:
    """The place of each pair of each leg's factors among the terms; and each term's two factors and currency.

    A factor of -1 is none. Few legs differ in their factors, so only one of each kind is looked at.
    """
    shape = (len(moves.market), len(moves.market), moves.currencies.shape[1])
    code = np.ravel_multi_index((held.factors[0], held.factors[2], held.currency), shape)
    _, example, kind = np.unique(code, return_index=True, return_inverse=True)
    factors = np.vstack([held.factors[:, example], np.full(len(example), -1)])
    terms = np.hstack([[factors[j], factors[k], held.currency[example]] for j, k in pairs])
    distinct, place = np.unique(terms, axis=1, return_inverse=True)
    return place.reshape(len(pairs), -1)[:, kind], distinct


def scenario_risk(held: Exposures, moves: Moves, levels: tuple[float, float] | None, owners: int = 1) -> ScenarioRisk:
    """For so many portfolios: each day's volatility and tail, and each leg's part in them.

    `levels` are those of the VaR and of the shortfall; with None, the tail isn't forecast. A part of the volatility
    is a covariance with the total over that volatility. A part of the shortfall is a mean over the total's tail days.
    """
    cells, row = np.unique(held.day * owners + held.owner, return_inverse=True)
    days, terms = cells // owners, _Terms(held, moves)
    loadings = terms.summed(row, len(days))
    gross = np.bincount(row, np.maximum(np.abs(held.amount), np.abs(held.value)), len(days)).astype(float)
    by_cell = np.full((8, len(moves.changes) * owners), np.nan)
    marginal_volatility, marginal_shortfall = np.full((2, *loadings.shape), np.nan)
    for rows, scenarios in _days_alike(held, moves, days, row):
        stop = np.searchsorted(scenarios, days[rows], side="right")
        total = terms.total[scenarios]
        gains = loadings[rows] @ total.T
        recent = slice(max(stop[0] - VOLATILITY_WINDOW, 0), None)
        weights, volatility = _volatility_weights(gains[:, recent], stop - recent.start, gross[rows])
        marginal_volatility[rows] = weights @ total[recent]
        # Rates move first, then real yields, spreads and currencies too. Each step adds its part.
        steps = [weights @ part[scenarios[recent]] for part in (terms.rates, terms.without_spreads, terms.yields)]
        so_far = [(step * loadings[rows, : step.shape[1]]).sum(axis=1) for step in (*steps, marginal_volatility[rows])]
        by_cell[:5, cells[rows]] = volatility, *np.diff(so_far, axis=0, prepend=0)
        if levels:
            gains[volatility == 0] = 0
            tails = forecast_next_tails(gains, stop, *levels)
            by_cell[5:, cells[rows]] = tails.var, tails.expected_shortfall, tails.shortfall_threshold
            in_tail = tails.weights_on(len(total)) @ total
            marginal_shortfall[rows] = np.where(np.isnan(tails.var)[:, None], np.nan, in_tail)
    parts = (terms.by_leg(marginal, row) for marginal in (marginal_volatility, marginal_shortfall))
    return ScenarioRisk(*by_cell, *parts)


def _days_alike(held: Exposures, moves: Moves, days: Ints, row: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Batches of rows that hold the same markets and currencies and have enough scenarios, with those scenarios."""
    markets = moves.quoted.shape[1]
    holds = np.zeros((len(days), markets + moves.currencies.shape[1]), dtype=bool)
    holds[row, moves.market[held.factors[::2]]] = holds[row, markets + held.currency] = True
    patterns, pattern_of_row = distinct_rows(holds)
    for number, pattern in enumerate(patterns):
        scenarios = moves.scenario_days(np.flatnonzero(pattern[:markets]), np.flatnonzero(pattern[markets:]))
        enough = np.searchsorted(scenarios, days, side="right") >= FEWEST_SCENARIOS
        rows = np.flatnonzero((pattern_of_row == number) & enough)
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            batch = rows[first : first + _ROWS_AT_ONCE]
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


def scenario_gains(held: Exposures, group: Ints, groups: int, moves: Moves) -> Iterator[tuple[Ints, Floats, Ints]]:
    """Batches of the days that have enough scenarios, with each group of legs' gains in them.

    The gains are days × groups × scenarios. The last array says how many of the scenarios had passed on each day.
    """
    days, row = np.unique(held.day, return_inverse=True)
    terms = _Terms(held, moves)
    loadings = terms.summed(row * groups + group, len(days) * groups).reshape(len(days), groups, -1)
    for rows, scenarios in _days_alike(held, moves, days, row):
        gains = loadings[rows].reshape(len(rows) * groups, -1) @ terms.total[scenarios].T
        yield days[rows], gains.reshape(len(rows), groups, -1), np.searchsorted(scenarios, days[rows], side="right")


def recent_covariances(gains: Floats, stop: Ints) -> Floats:
    """From a batch of `scenario_gains`: each day's annual covariance, on the scenarios of its volatility."""
    windows = (own[:, max(end - VOLATILITY_WINDOW, 0) : end] for own, end in zip(gains, stop, strict=True))
    return np.array([WEEKDAYS_PER_YEAR * np.atleast_2d(np.cov(window)) for window in windows])


def scenario_covariance(held: Exposures, group: Ints, groups: int, moves: Moves) -> Floats:
    """The annual covariance of the gains of groups of one day's legs, on the scenarios of their volatility."""
    scenarios = moves.scenario_days(np.unique(moves.market[held.factors]), np.unique(held.currency))
    terms = _Terms(held, moves)
    gains = terms.summed(group, groups) @ terms.total[scenarios[scenarios <= held.day[0]][-VOLATILITY_WINDOW:]].T
    return np.asarray(WEEKDAYS_PER_YEAR * np.atleast_2d(np.cov(gains)))
