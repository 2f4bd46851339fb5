"""`indices.implied_returns`: what an investor must expect, for an index to be the best portfolio."""

import numpy as np
import polars as pl

from sov_pipeline.assets.calibrated import dynamics
from sov_pipeline.assets.calibrated.spread_risk import is_reference
from sov_pipeline.assets.indices import schemes
from sov_pipeline.assets.indices.baskets import baskets
from sov_pipeline.assets.indices.bond_returns import bond_returns
from sov_pipeline.assets.indices.members import of_members
from sov_pipeline.engine.columns import COUNTRY, DATE, SCHEME, sums_to_one
from sov_pipeline.engine.panels import long_rows, stacked
from sov_pipeline.engine.recipe import Build, builds, matrix_of_members
from sov_pipeline.models.numerics.arrays import any_in_row
from sov_pipeline.models.portfolio.risk import risk_contributions
from sov_pipeline.store.schema import Table, number

IMPLIED_RETURNS = Table(
    "indices.implied_returns",
    "The returns for credit risk at which each index's weights would be optimal. A country whose risk isn't measured"
    " has no row.",
    (DATE, SCHEME, COUNTRY),
    (
        number(
            "implied_return",
            "The country's expected excess return: its marginal risk times `performance.sharpe_ratio`.",
            "fraction a year",
        ),
        number("performance_share", "Its share of the index's expected return, and so of its risk.", "fraction"),
        number(
            "coverage", "The weight of the countries that have a row, and of a reference country.", "fraction", 0, 1
        ),
    ),
)


@builds(
    IMPLIED_RETURNS,
    inputs=[schemes.weights, bond_returns, dynamics.spread_dynamics, dynamics.spread_correlations],
    optional=[baskets],
    settings=("countries", "schemes", "spreads", "performance.sharpe_ratio"),
    rules=[sums_to_one("performance_share", ["date", "scheme"])],
    cells=matrix_of_members,
)
def implied_returns(build: Build) -> pl.DataFrame:
    settings, days, countries = build.settings, build.days, build.settings.countries
    risk = dynamics.published_risk(build, days, countries)
    durations = of_members(build, "duration", days)
    held = np.nan_to_num(build.panel(schemes.weights, "weight", days, scheme=list(settings.schemes), country=countries))
    parts = []
    for name, weights in zip(settings.schemes, held.swapaxes(0, 1), strict=True):
        if (at := any_in_row(weights * np.nan_to_num(risk.volatility * durations[name]))).any():
            found = risk_contributions(weights[at], risk.checked(at, durations[name]))
            coverage = (weights * (risk.measured | is_reference(settings, countries)))[at].sum(axis=1, keepdims=True)
            columns = {
                "implied_return": settings.performance.sharpe_ratio * found.marginal,
                "performance_share": found.share,
                "coverage": np.minimum(coverage, 1),
            }
            parts.append(long_rows(days[at], {"country": countries}, risk.measured[at], scheme=name, **columns))
    return stacked(IMPLIED_RETURNS, parts)
