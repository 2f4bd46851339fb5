"""The pool behind the tranches on each day, and its prices under the settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import Days
from sov_pipeline.engine.panels import long_rows, panel
from sov_pipeline.models.numerics.arrays import Floats, shares
from sov_pipeline.models.tranches.pricing import Pool, TranchePrices, check_pool, price_tranches
from sov_pipeline.settings import Settings


def sizes_of(structure: str) -> list[float]:
    return [float(size) for size in structure.split(":")]


def tranche_names(structure: str) -> list[str]:
    """Senior first. Several tranches in the middle are numbered."""
    middle = structure.count(":") - 1
    return ["senior", *(["mezzanine"] if middle == 1 else [f"mezzanine_{k + 1}" for k in range(middle)]), "junior"]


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
    """For days that all have a pool. A country that a table of LGDs leaves out loses everything."""
    severity = [lgd.get(country, 1.0) for country in countries] if isinstance(lgd, Mapping) else lgd
    return check_pool(np.where(weights > 0, yields, risk_free[:, None]), weights, severity, risk_free)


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
