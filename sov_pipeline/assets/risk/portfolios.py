"""Index schemes and holdings in one form, for the `risk` tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import partial

import numpy as np
import polars as pl

from sov_pipeline.assets.calibrated import dynamics
from sov_pipeline.assets.calibrated.spread_risk import CALIBRATION, SpreadRisk
from sov_pipeline.assets.indices import schemes
from sov_pipeline.assets.indices.bond_returns import bond_returns
from sov_pipeline.assets.inputs import market, raw
from sov_pipeline.assets.risk.positions import Positions, issuer_risk, positions
from sov_pipeline.common.calendar import Days
from sov_pipeline.engine.recipe import Build, builds, matrix_of_members
from sov_pipeline.models.numerics.arrays import Floats, Mask, any_in_row
from sov_pipeline.settings import Settings


def _needs(settings: Settings) -> str | None:
    return (
        None
        if settings.schemes or "holdings" in settings.kinds
        else "a `yields` feed with `gdp` or `debt`, or a `holdings` feed"
    )


# The declaration of a table that calls `portfolios`.
PORTFOLIO_INPUTS = (dynamics.spread_dynamics, dynamics.spread_correlations)
PORTFOLIO_SETTINGS = ("countries", "schemes", *CALIBRATION)
builds_from_portfolios = partial(
    builds,
    inputs=PORTFOLIO_INPUTS,
    optional=[*dynamics.SPREAD_TABLES, schemes.weights, bond_returns, raw.holdings, raw.fx, market.bond_yields],
    settings=PORTFOLIO_SETTINGS,
    needs=_needs,
    cells=matrix_of_members,
)


@dataclass(frozen=True)
class Portfolio:
    """Days × countries, summed over each issuer's bonds; zero on the days before the portfolio exists."""

    name: str
    countries: Sequence[str]
    exists: Mask  # by day
    counted: Mask  # the countries that are part of it
    weight: Floats
    gross: Floats
    exposure: Floats  # weight × duration
    duration: Floats  # NaN where long and short positions cancel
    income: Floats  # weight × yield in percent; NaN where a bond has no yield
    risk: SpreadRisk
    findings: list[tuple[str, str, Days]]

    @property
    def measured_exposure(self) -> Floats:
        return np.where(self.risk.measured, self.exposure, 0.0)


def portfolios(build: Build, days: Days) -> Iterator[Portfolio]:
    countries = build.settings.countries
    members = issuer_risk(build, countries, days, countries, build.settings)
    duration, yield_pct = (build.panel(bond_returns, c, days, country=countries) for c in ("duration", "yield_pct"))
    names = list(build.settings.schemes)
    weights = build.panel(schemes.weights, "weight", days, scheme=names, country=countries)
    for name, held in zip(names, weights.swapaxes(0, 1), strict=True):
        counted, weight = ~np.isnan(held), np.nan_to_num(held)
        if not counted.any():  # the index hasn't started
            continue
        yield Portfolio(
            name,
            countries,
            any_in_row(counted),
            counted,
            weight,
            weight,
            weight * duration,
            duration,
            weight * yield_pct,
            members,
            [],
        )
    for (name,), rows in build.read(raw.holdings).group_by("portfolio"):
        yield _of_holdings(build, name, rows, days)


def _of_holdings(build: Build, name: str, holdings: pl.DataFrame, days: Days) -> Portfolio:
    countries, dates = sorted(holdings["country"].unique()), np.unique(holdings["date"].to_numpy())
    shape = (len(days), len(countries))
    weight, gross, exposure, income = np.zeros((4, *shape))
    spread, volatility, beta = np.full((3, *shape), np.nan)
    risk = SpreadRisk(spread, volatility, beta, np.full((*shape, len(countries)), np.nan))
    standing, yields = np.searchsorted(dates, days, side="right") - 1, build.read(market.bond_yields, days)
    fx = build.read(raw.fx)
    findings, days_of_issuers = [], dict[tuple[str, ...], list[int]]()
    for number in np.unique(standing[standing >= 0]):
        at, bonds = standing == number, holdings.filter(date=dates[number].item()).sort("bond")
        curves = yields.filter(pl.col("date").is_between(days[at][0].item(), days[at][-1].item()))
        held = positions(bonds, curves, days[at], fx)
        issued = (bonds["country"].to_numpy()[:, None] == np.array(countries)).astype(float)
        weight[at], gross[at] = held.weight @ issued, np.abs(held.weight) @ issued
        exposure[at] = (held.weight * held.duration) @ issued
        unknown = np.isnan(held.yield_pct) @ issued > 0
        income[at] = np.where(unknown, np.nan, np.nan_to_num(held.weight * held.yield_pct) @ issued)
        findings += _findings(name, bonds, held, days[at])
        days_of_issuers.setdefault(tuple(sorted(bonds["country"].unique())), []).extend(np.flatnonzero(at))
    for issuers, rows in days_of_issuers.items():
        own = issuer_risk(build, issuers, days[rows[0] : rows[-1] + 1], countries, build.settings)
        for part in fields(risk):
            getattr(risk, part.name)[rows] = getattr(own, part.name)[np.array(rows) - rows[0]]
    duration = np.divide(exposure, weight, out=np.full(shape, np.nan), where=np.abs(weight) > 1e-12 * gross)
    return Portfolio(
        name, countries, any_in_row(gross), gross > 0, weight, gross, exposure, duration, income, risk, findings
    )


def _findings(name: str, bonds: pl.DataFrame, held: Positions, days: Days) -> list[tuple[str, str, Days]]:
    found = [
        (name, "the net size isn't positive, so weights are shares of the gross size", days[held.of_gross]),
        (
            name,
            "its sizes are in several currencies, and an exchange rate is missing: add an `fx` feed, or give weights",
            days[held.unconverted],
        ),
    ]
    for k, bond in enumerate(bonds["bond"]):
        found.append((name, f"{bond} has matured, and is left out", days[held.matured[:, k]]))
        found.append((name, f"{bond}'s issuer has no yield, so its duration is that at par", days[held.at_par[:, k]]))
    return found
