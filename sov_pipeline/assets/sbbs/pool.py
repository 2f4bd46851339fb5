"""The pool behind the tranches on each day, and its prices under the settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import Days
from sov_pipeline.common.tranches import sizes_of, tranche_names
from sov_pipeline.engine.panels import long_rows, panel
from sov_pipeline.models.numerics.arrays import Floats, shares
from sov_pipeline.models.tranches.pricing import Pool, TranchePrices, check_pool, price_tranches
from sov_pipeline.settings import Settings
from sov_pipeline.valuation.pool import severities


@dataclass(frozen=True)
class TenorPool:
    """Days × members at one tenor. Yields are fractions, NaN where a member has none."""

    yields: Floats
    weights: Floats  # among the members with a yield; all zero on a day with no price
    coverage: Floats  # by day: the share of the pool that has a yield at this tenor

    @classmethod
    def of(
        cls, yields: pl.DataFrame, weights: pl.DataFrame, tenor: float, days: Days, settings: Settings
    ) -> "TenorPool":
        rates = panel(yields.filter(tenor_years=tenor), "yield_pct", days, country=settings.countries) / 100
        present = np.nan_to_num(panel(weights, "weight", days, country=settings.countries)) * ~np.isnan(rates)
        coverage = present.sum(axis=1)
        return cls(rates, shares(present) * (coverage >= settings.min_coverage)[:, None], coverage)


def risk_free_series(settings: Settings, tenor: float) -> str | None:
    """The series of the `rates` feed that stands for the lowest yield, if one is set."""
    given = settings.sbbs.risk_free
    return given.get(tenor) if isinstance(given, dict) else given


def checked_pool(
    yields: Floats, weights: Floats, risk_free: Floats, lgd: float | Mapping[str, float], countries: Sequence[str]
) -> Pool:
    """For days that all have a pool."""
    return check_pool(np.where(weights > 0, yields, risk_free[:, None]), weights, severities(lgd, countries), risk_free)


def price(yields: Floats, weights: Floats, risk_free: Floats, settings: Settings) -> dict[str, TranchePrices]:
    """Each structure's prices under the settings."""
    options = settings.sbbs
    pool = checked_pool(yields, weights, risk_free, options.lgd, settings.countries)
    prices = price_tranches(pool, [sizes_of(structure) for structure in options.structures], options.correlation)
    return dict(zip(options.structures, prices, strict=True))


def tranche_rows(days: Days, tenor: float, structure: str, yield_pct: Floats, **columns: Any) -> pl.DataFrame:
    """Rows for the days × tranches that have a yield."""
    tranches = {"tranche": tranche_names(structure)}
    return long_rows(
        days, tranches, ~np.isnan(yield_pct), tenor_years=tenor, structure=structure, yield_pct=yield_pct, **columns
    )
