"""The risk of a scheme whose `measure` is `market` or `shortfall`. It is that of the `market_risk` tables."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from sov_pipeline.assets.indices.baskets import basket_shares
from sov_pipeline.assets.indices.selection import local_market
from sov_pipeline.engine.panels import long_rows
from sov_pipeline.engine.recipe import Build
from sov_pipeline.models.bonds.scenarios import Exposures, recent_covariances, scenario_gains
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask
from sov_pipeline.models.portfolio.shortfall_budgets import shortfall_budgets
from sov_pipeline.valuation.book import Book
from sov_pipeline.valuation.indices import BondIndices, CountryIndices
from sov_pipeline.valuation.market import Market, places


@dataclass(frozen=True)
class UnitRisks:
    """The legs of a weight of 1 in each member, on the days to build."""

    market: Market
    first: int  # the place of the first of those days
    spans: list[tuple[Exposures, Ints]]  # with each leg's member
    measured: Mask  # days × members

    @classmethod
    def of(cls, build: Build, name: str, market: Market, durations: Floats) -> "UnitRisks":
        first, spans = len(build.history) - len(build.days), []
        measured = np.zeros(durations.shape, dtype=bool)
        for book in _books(build, name, market, durations):
            member = places(book.labels["country"], build.settings.countries)
            at_risk = book.measured & (book.labels["instrument"] != "cash").to_numpy()
            measured[book.day[at_risk] - first, member[at_risk]] = True
            spans.append((book.exposures, member[book.sensitivities.position[book.measured_legs]]))
        return cls(market, first, spans, measured)

    def _gains(self, held: Mask) -> Iterator[tuple[Ints, Floats, Ints]]:
        """As `scenario_gains`, for the members that are `held`, whose markets choose the scenarios."""
        for legs, member in self.spans:
            if (kept := held[legs.day - self.first, member]).any():
                for days, gains, stop in scenario_gains(
                    legs.where(kept), member[kept], held.shape[1], self.market.moves
                ):
                    yield days - self.first, gains, stop

    def covariance(self, held: Mask) -> Floats:
        """Days × members × members, of their annual returns; NaN on a day with too few scenarios."""
        covariance = np.full((*held.shape, held.shape[1]), np.nan)
        for days, gains, stop in self._gains(held):
            covariance[days] = recent_covariances(gains, stop)
        return covariance

    def as_shortfall(self, held: Mask, rule: Callable[[Ints, Ints, Floats], Floats]) -> tuple[Floats, Floats]:
        """The covariance under which budgets on volatility are budgets on the shortfall; and each day's worst miss.

        `rule(days, places, risks)` gives the weights on `days[places]` from their marginal risks.
        """
        marginal, miss = np.full(held.shape, np.nan), np.full(len(held), np.nan)
        level = self.market.settings.market_risk.shortfall_level
        for days, gains, stop in self._gains(held):
            volatility = np.sqrt(np.einsum("dii->di", recent_covariances(gains, stop)))
            found = shortfall_budgets(gains, stop, level, volatility, partial(rule, days))
            marginal[days], miss[days] = found.marginal, found.miss
        return perfectly_correlated(marginal), miss


def perfectly_correlated(risks: Floats) -> Floats:
    """The covariance in which each asset's part of the volatility is its weight times its risk."""
    return np.asarray(risks[:, :, None] * risks[:, None, :])


def _books(build: Build, name: str, market: Market, durations: Floats) -> Iterator[Book]:
    days = market.last_day_by(build.days)
    if name in build.settings.bond_schemes:
        for rows in basket_shares(build, name, build.once(local_market).market):
            yield BondIndices([name], rows.with_columns(portfolio=pl.lit(name), weight="share")).book(market, days)
    else:
        everywhere, axes = np.ones(durations.shape, dtype=bool), {"country": build.settings.countries}
        rows = long_rows(build.days, axes, everywhere, portfolio=name, weight=1.0, duration=durations)
        yield CountryIndices([name], rows).book(market, days)
