"""The pool behind the tranches on each day, and its prices under the settings."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from sov_pipeline.assets.panels import panel
from sov_pipeline.calendar import Days
from sov_pipeline.models.arrays import Floats, shares
from sov_pipeline.models.tranches import TranchePrices, check_pool, price_tranches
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


def price(yields: Floats, weights: Floats, risk_free: Floats, settings: Settings) -> dict[str, TranchePrices]:
    """Each structure's prices, on days that all have a pool."""
    options = settings.sbbs
    lgd = [options.lgd.get(c, 1.0) for c in settings.countries] if isinstance(options.lgd, dict) else options.lgd
    pool = check_pool(np.where(weights > 0, yields, risk_free[:, None]), weights, lgd, risk_free)
    prices = price_tranches(pool, [sizes_of(structure) for structure in options.structures], options.correlation)
    return dict(zip(options.structures, prices, strict=True))
