"""How much of a portfolio's credit risk is measured."""

from typing import Protocol

import numpy as np
import polars as pl

from sov_pipeline.assets.risk.portfolios import Portfolio
from sov_pipeline.common.calendar import Days
from sov_pipeline.engine.panels import long_rows, panel
from sov_pipeline.engine.recipe import Recipe
from sov_pipeline.models.numerics.arrays import Floats, Mask, any_in_row, ratio, shares
from sov_pipeline.settings import Settings


class Reading(Protocol):
    """A `Build`, or the published tables on one day."""

    @property
    def settings(self) -> Settings: ...

    @property
    def days(self) -> Days: ...

    def read(
        self, source: Recipe, days: Days | None, /, *columns: str, portfolio: str, country: list[str]
    ) -> pl.DataFrame: ...


def risk_coverage(build: Reading, portfolio: Portfolio, contributions: Recipe) -> Floats:
    """On the days to build. All that it recalls is read from tables, so the first of those days makes no difference."""
    held, missing = portfolio.held, portfolio.missing(build.settings)
    share = ratio(np.where(missing, held.gross, held.unknown), held.gross.sum(axis=1, keepdims=True), 0.0)
    if missing.any():
        estimate = np.abs(held.weight) * _last_risk_per_weight(build, portfolio, missing, contributions)
        share = np.where(missing & (estimate > 0), estimate, share)
    # With nothing measured, all the risk is missing, whatever the old shares add up to.
    share = np.where(any_in_row((held.gross > 0) & portfolio.risk.measured)[:, None], share, shares(share))
    return np.asarray(np.maximum(1 - share.sum(axis=1), 0).round(12))  # or nothing would be 1e-16


def _last_risk_per_weight(build: Reading, portfolio: Portfolio, missing: Mask, contributions: Recipe) -> Floats:
    """The size of each missing issuer's share of risk over its weight, when it was last held and measured."""
    countries, columns = portfolio.held.countries, ("date", "country", "weight", "risk_share")
    issuers = [countries[j] for j in np.flatnonzero(missing.any(axis=0)).tolist()]
    earlier = (
        build.read(contributions, None, *columns, portfolio=portfolio.name, country=issuers)
        .filter(pl.col("weight") != 0)
        .select("date", "country", per_weight=(pl.col("risk_share") / pl.col("weight")).abs())
        .sort("date")
    )
    wanted = long_rows(build.days, {"country": countries}, missing)
    found = wanted.join_asof(earlier, on="date", by="country", check_sortedness=False)
    return panel(found, "per_weight", build.days, country=countries)
