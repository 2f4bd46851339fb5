"""`cca`: principal components of monthly CDS changes, over a rolling window and over named periods."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from sov_pipeline.assets.cca.monthly import month_ends, monthly_changes, spread_changes
from sov_pipeline.assets.inputs import market, raw
from sov_pipeline.common.calendar import Days, as_date
from sov_pipeline.engine.columns import COUNTRY, MONTH_END, P_VALUE, SAMPLE
from sov_pipeline.engine.recipe import Build, Recipe, builds
from sov_pipeline.models.numerics.arrays import Mask
from sov_pipeline.models.series.components import correlation_test, principal_components
from sov_pipeline.store.schema import Column, Table, count, number, text

Windows = Callable[[Build, Days], Iterator[tuple[Any, Mask]]]

_COMPONENTS = 3
_COMPLETE = 0.9  # a country with fewer of a window's months is left out, so that it doesn't cost the others theirs
_COMPONENT = Column(
    "component", "INTEGER", "The principal component's number. The first explains the most variance.", low=1
)
_SUMMARY = (
    number(
        "variance_explained",
        "The share of the variance of the standardised monthly spread changes that the component explains.",
        "fraction",
        0,
        1,
    ),
    number(
        "equity_correlation",
        "The component's correlation with the returns of the stock index of `cca.pca_equity`, by default the US.",
        "fraction",
        -1,
        1,
        nullable=True,
    ),
    replace(P_VALUE, name="equity_p_value"),
    number(
        "volatility_correlation",
        "The component's correlation with the changes of `cca.pca_volatility`, by default the VIX.",
        "fraction",
        -1,
        1,
        nullable=True,
    ),
    replace(P_VALUE, name="volatility_p_value"),
    count("countries", "The number of countries in the analysis."),
    count("months", "The number of monthly changes in the analysis."),
)
_LOADING = number(
    "loading",
    "The country's loading on the component. The signs are chosen so that the first component's"
    " loadings sum to a positive number, and a later one is positive on the first country.",
    "fraction",
    -1,
    1,
)


def _rolling(build: Build, days: Days) -> Iterator[tuple[Any, Mask]]:
    for end in np.flatnonzero(days >= np.datetime64(build.start)):
        yield (
            as_date(days[end]),
            (np.arange(len(days)) > end - build.settings.cca.pca_window_months) & (days <= days[end]),
        )


def _named(build: Build, days: Days) -> Iterator[tuple[Any, Mask]]:
    for name, (first, last) in build.settings.cca.periods.items():
        yield name, (days >= np.datetime64(first)) & (days <= np.datetime64(last))


def _analyse(build: Build, windows: Windows) -> Iterator[dict[str, Any]]:
    """A row for each window, component and country, with the columns of all four tables."""
    options, days = build.settings.cca, month_ends(build)
    countries = np.array(options.pca_countries or build.settings.countries)
    changes = spread_changes(build, build.read(market.cds_spreads), countries.tolist())
    markets = {
        "equity": monthly_changes(build, build.read(raw.equity), pl.col("level").log(), country=[options.pca_equity])[
            :, 0
        ],
        "volatility": monthly_changes(
            build, build.read(raw.volatility), pl.col("level"), series=[options.pca_volatility]
        )[:, 0],
    }
    for label, inside in windows(build, days):
        when, known = label if build.recipe.table.dated else None, ~np.isnan(changes) & inside[:, None]
        if when and not known[inside][-1].any():  # or an ageing window would pass for today's
            build.report("too_few", str(label), "no components: no country has a change for this month", when)
            continue
        kept = (known.sum(axis=0) >= _COMPLETE * known.sum(axis=0).max()) & (known & (changes != 0)).any(axis=0)
        months = known[:, kept].all(axis=1) & inside
        if kept.sum() < 2 or months.sum() < options.pca_min_months:
            build.report(
                "too_few",
                str(label),
                f"no components: they need two countries and {options.pca_min_months} months",
                when,
            )
            continue
        for country in countries[~kept]:
            build.report(
                "left_out", country, f"left out of the components for {label}: too many months lack a change", when
            )
        found = principal_components(changes[months][:, kept], _COMPONENTS)
        sample = {
            "date": label,
            "period": label,
            "sample_start": as_date(days[months][0]),
            "sample_end": as_date(days[months][-1]),
        }
        for k, share in enumerate(found.variance_explained):
            row = sample | {
                "component": k + 1,
                "variance_explained": share,
                "countries": int(kept.sum()),
                "months": int(months.sum()),
            }
            for name, moves in markets.items():
                row[f"{name}_correlation"], row[f"{name}_p_value"] = correlation_test(found.scores[:, k], moves[months])
            yield from (
                row | {"country": str(c), "loading": x}
                for c, x in zip(countries[kept], found.loadings[:, k], strict=True)
            )


def _by_month(build: Build) -> list[dict[str, Any]]:
    return list(_analyse(build, _rolling))


def _by_period(build: Build) -> list[dict[str, Any]]:
    return list(_analyse(build, _named))


def _recipe(table: Table, analysis: Callable[[Build], list[dict[str, Any]]]) -> Recipe:
    def build(build: Build) -> pl.DataFrame:
        rows = dict.fromkeys(tuple(row[name] for name in table.names) for row in build.shared(analysis))
        return pl.DataFrame(list(rows), table.names, orient="row", infer_schema_length=None)

    options = ("pca_countries", "pca_equity", "pca_volatility", "pca_window_months", "pca_min_months", "periods")
    settings = ("countries", "credit_events", "rate_valid_weekdays", *(f"cca.{name}" for name in options))
    return builds(
        table,
        inputs=[market.cds_spreads, raw.equity],
        optional=[raw.volatility],
        settings=settings,
        notes=["too_few", "left_out"],
        monthly=True,
    )(build)


_PERIOD = text("period", "The period, by its name in `cca.periods`.")
components = _recipe(
    Table(
        "cca.components",
        "Principal components of monthly CDS changes, over the window that ends each month.",
        (MONTH_END, _COMPONENT),
        _SUMMARY,
    ),
    _by_month,
)
component_loadings = _recipe(
    Table("cca.component_loadings", "The loadings of `cca.components`.", (MONTH_END, _COMPONENT, COUNTRY), (_LOADING,)),
    _by_month,
)
period_components = _recipe(
    Table(
        "cca.period_components",
        "Principal components of monthly CDS changes, over each named period.",
        (_PERIOD, _COMPONENT),
        (*SAMPLE, *_SUMMARY),
    ),
    _by_period,
)
period_loadings = _recipe(
    Table(
        "cca.period_loadings",
        "The loadings of `cca.period_components`.",
        (_PERIOD, _COMPONENT, COUNTRY),
        (*SAMPLE, _LOADING),
    ),
    _by_period,
)
