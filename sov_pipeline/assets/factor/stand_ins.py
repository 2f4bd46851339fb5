"""`factor`: the factors that stand in for Moody's GCorr, and how sovereigns, countries and industries load on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from sov_pipeline.assets.factor.weekly import WINDOW, Weeks
from sov_pipeline.assets.inputs import raw
from sov_pipeline.common.calendar import Days
from sov_pipeline.common.countries import country_code
from sov_pipeline.engine.columns import MONTH_END
from sov_pipeline.engine.panels import long_rows, panel, stacked
from sov_pipeline.engine.recipe import Build, builds, daily_data
from sov_pipeline.models.numerics.arrays import Floats, ratio
from sov_pipeline.models.series.calibration import repair_correlation
from sov_pipeline.store.schema import Table, number, text

STAND_IN = " The factors are equity indices or the user's own, in place of Moody's GCorr."
_FACTOR = "A factor: `country DE`, `region Western Europe` or `industry Banks`."


@builds(
    Table(
        "factor.covariances",
        "The covariances of the factors' weekly log returns, in both orders, as a positive definite matrix." + STAND_IN,
        (
            MONTH_END,
            text("factor_a", _FACTOR),
            text("factor_b", "The second factor of the pair, which may be the same as the first."),
        ),
        (
            number(
                "covariance",
                "The covariance of the two factors' weekly returns, over `factor.window_weeks`.",
                "squared fraction a week",
            ),
        ),
    ),
    optional=[raw.equity, raw.factors],
    settings=(*WINDOW, "region_of"),
    warnings={"left_out": "Every factor shares enough weeks with the others."},
    notes=["read_as_country"],
    needs=lambda settings: (
        daily_data(settings) or (None if settings.kinds & {"equity", "factors"} else "an `equity` or `factors` feed")
    ),
)
def covariances(build: Build) -> pl.DataFrame:
    weeks = Weeks.of(build)
    names, returns = _factor_returns(build, weeks)
    correlation, _ = weeks.correlations(returns)
    deviation = np.zeros(correlation.shape[:2])
    for month, window in enumerate(weeks.windows(returns)):
        usable = ~np.isnan(np.diag(correlation[month]))
        while (misses := (np.isnan(correlation[month]) & usable & usable[:, None]).sum(axis=1)).any():
            usable[misses.argmax()] = False
            build.report(
                "left_out",
                names[misses.argmax()],
                "left out: it shares too few weeks with other factors",
                weeks.month_ends[[month]],
            )
        correlation[month, ~usable] = correlation[month, :, ~usable] = np.nan
        deviation[month, usable] = np.nanstd(window[:, usable], axis=0, ddof=1)
    covariance = (
        repair_correlation(correlation) * deviation[:, :, None] * deviation[:, None, :] if names else correlation
    )
    return long_rows(
        weeks.month_ends, {"factor_a": names, "factor_b": names}, ~np.isnan(covariance), covariance=covariance
    )


def _factor_returns(build: Build, weeks: Weeks) -> tuple[list[str], Floats]:
    """The user's series for a country or region replaces its index or mean. Any other of theirs is an industry."""
    region_of, returns = build.settings.region_of, dict[str, Floats]()
    for source, by in ((raw.equity, "country"), (raw.factors, "series")):
        rows = build.read(source, weeks.span).with_columns(pl.col("level").log())
        labels = sorted(build.read(source)[by].unique())
        for label, column in zip(labels, weeks.changes(rows, "level", by, labels).T, strict=True):
            code = country_code(label)
            name = (
                f"region {label}" if label in region_of.values() else f"country {code}" if code else f"industry {label}"
            )
            if source is raw.factors and code:
                build.report(
                    "read_as_country", label, f"this series of the `factors` feed stands for the country {code}"
                )
            returns[name] = np.where(np.isnan(column), returns.get(name, np.nan), column)
    for region in sorted(set(region_of.values())):
        members = [
            returns[f"country {c}"] for c in sorted(region_of) if region_of[c] == region and f"country {c}" in returns
        ]
        if members:
            mean, given = (
                ratio(np.nansum(members, axis=0), 1.0 * np.sum(~np.isnan(members), axis=0)),
                returns.get(f"region {region}", np.nan),
            )
            returns[f"region {region}"] = np.where(np.isnan(given), mean, given)
    names = sorted(returns)
    return names, np.array([returns[name] for name in names]).reshape(len(names), len(weeks.wednesdays)).T


LOADINGS = Table(
    "factor.loadings",
    "How each sovereign, and each country or industry in which a firm does business, loads on the factors." + STAND_IN,
    (
        MONTH_END,
        text(
            "kind",
            "Whether the row gives the composite factor of a sovereign, or of a firm's exposure to a country or"
            " an industry.",
            "sovereign",
            "country",
            "industry",
        ),
        text("name", "The country's code, or the industry."),
        text("factor", _FACTOR),
    ),
    (number("loading", "The factor's weight in the composite.", "fraction", 0, 1),),
)


@builds(LOADINGS, inputs=[covariances], settings=("region_of", "factor.country_weight"))
def loadings(build: Build) -> pl.DataFrame:
    """A sovereign is part its country and part its region, and a firm's country is all country; either, if alone."""
    settings, rows = build.settings, list[tuple[Any, ...]]()
    for (when,), known in build.read(covariances, build.days).group_by("date"):
        factors = set(known["factor_a"])
        rows += [(when, "industry", f.removeprefix("industry "), f, 1.0) for f in factors if f.startswith("industry ")]
        for country in {
            *settings.region_of,
            *(f.removeprefix("country ") for f in factors if f.startswith("country ")),
        }:
            own, region = f"country {country}", f"region {settings.region_of.get(country)}"
            for kind, weight in (("sovereign", settings.factor.country_weight), ("country", 1.0)):
                weight = 0.0 if own not in factors else weight if region in factors else 1.0
                parts = ((own, weight), (region, 1 - weight))
                rows += [(when, kind, country, factor, part) for factor, part in parts if part and factor in factors]
    return stacked(LOADINGS, [pl.DataFrame(rows, LOADINGS.names, orient="row")])


@dataclass(frozen=True)
class FactorModel:
    """The stored factors at some month ends."""

    month_ends: Days
    factors: list[str]
    covariance: Floats
    rows: pl.DataFrame

    @classmethod
    def read(cls, build: Build, month_ends: Days) -> "FactorModel":
        pairs = build.read(covariances, build.days)
        factors = sorted(pairs["factor_a"].unique())
        covariance = np.nan_to_num(panel(pairs, "covariance", month_ends, factor_a=factors, factor_b=factors))
        return cls(month_ends, factors, covariance, build.read(loadings, build.days))

    def loadings_of(self, kind: str, names: Sequence[str]) -> Floats:
        """Month ends × names × factors; all zero for a name with no factor."""
        return np.nan_to_num(
            panel(self.rows.filter(kind=kind), "loading", self.month_ends, name=names, factor=self.factors)
        )

    def correlations(self, loading: Floats) -> Floats:
        """Of the composites; NaN for one with no factor."""
        covariance = loading @ self.covariance @ loading.transpose(0, 2, 1)
        deviation = np.sqrt(np.einsum("dii->di", covariance))
        return np.clip(ratio(covariance, deviation[:, :, None] * deviation[:, None, :]), -1, 1)
