"""What is known of the issuers that a portfolio holds but whose risk can't be measured."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from sov_pipeline.assets.calibrated.spread_risk import is_reference, spread_table
from sov_pipeline.assets.risk.portfolios import Portfolio
from sov_pipeline.engine.panels import long_rows, panel
from sov_pipeline.engine.recipe import Build, Recipe
from sov_pipeline.models.numerics.arrays import Floats, Mask, any_in_row, last_true, shares


@dataclass(frozen=True)
class Gaps:
    """Days × countries."""

    missing: Mask  # held and not measured; the reference of yield spreads isn't missing
    risk_share: Floats  # an estimate where missing, and otherwise 0
    last_spread: Floats  # where one may stand in for a missing issuer's, and otherwise NaN

    @property
    def risk_coverage(self) -> Floats:
        return np.asarray(np.maximum(1 - self.risk_share.sum(axis=1), 0).round(12))  # or nothing would be 1e-16

    @property
    def spread_coverage(self) -> Floats:
        """The share of the risk that comes from issuers with a spread, be it their last."""
        return np.asarray(1 - (self.risk_share * np.isnan(self.last_spread)).sum(axis=1))


def gaps_of(build: Build, held: Portfolio, contributions: Recipe) -> Gaps:
    """On the days to build. All that it recalls is read from tables, so the first of those days makes no difference."""
    missing = (held.gross > 0) & ~held.risk.measured & ~is_reference(build.settings, held.countries)
    if not missing.any():
        return Gaps(missing, np.zeros(missing.shape), np.full(missing.shape, np.nan))
    per_weight = _last_risk_per_weight(build, held, missing, contributions)
    estimate = np.abs(held.weight) * per_weight
    share = np.where(missing, np.where(estimate > 0, estimate, shares(held.gross)), 0.0)
    some_measured = any_in_row((held.gross > 0) & held.risk.measured)[:, None]
    last_spread, lapsed = _last_spreads(build, held)
    stands_in = missing & (~np.isnan(per_weight) | (lapsed & some_measured))
    # With nothing measured, all the risk is missing, whatever the old shares add up to.
    return Gaps(missing, np.where(some_measured, share, shares(share)), np.where(stands_in, last_spread, np.nan))


def _last_risk_per_weight(build: Build, held: Portfolio, missing: Mask, contributions: Recipe) -> Floats:
    """The size of each missing issuer's share of risk over its weight, when it was last held and measured."""
    issuers = [held.countries[j] for j in np.flatnonzero(missing.any(axis=0)).tolist()]
    earlier = (
        build.read(contributions, None, "date", "country", "weight", "risk_share", portfolio=held.name, country=issuers)
        .filter(pl.col("weight") != 0)
        .select("date", "country", per_weight=(pl.col("risk_share") / pl.col("weight")).abs())
        .sort("date")
    )
    wanted = long_rows(build.days, {"country": held.countries}, missing)
    found = wanted.join_asof(earlier, on="date", by="country", check_sortedness=False)
    return panel(found, "per_weight", build.days, country=held.countries)


def _last_spreads(build: Build, held: Portfolio) -> tuple[Floats, Mask]:
    """Each issuer's latest spread within the suspension period, as a fraction, and whether it has none that day."""
    settings = build.settings
    longest = settings.steps.steps_in(settings.bonds.suspension_weekdays)
    days = build.looking_back(longest)
    spreads = build.panel(spread_table(settings), "spread_bp", days, country=held.countries) / 10_000
    last = last_true(~np.isnan(spreads))
    age = np.arange(len(days))[:, None] - last
    standing = np.where((last >= 0) & (age <= longest), np.take_along_axis(spreads, last, axis=0), np.nan)
    return standing[-len(build.days) :], age[-len(build.days) :] > 0
