"""`cca`: how well the indicators, and stock indices, track CDS over the whole sample."""

from typing import Any

import numpy as np
import polars as pl

from sov_pipeline.assets.cca import claims
from sov_pipeline.assets.cca.claims import CASE, indicators_of, scaled, size_fits, solve
from sov_pipeline.assets.cca.monthly import at_month_ends, month_ends
from sov_pipeline.assets.inputs import market, raw
from sov_pipeline.common.calendar import as_date
from sov_pipeline.engine.columns import COUNTRY, P_VALUE, SAMPLE
from sov_pipeline.engine.panels import panel
from sov_pipeline.engine.recipe import Build, builds
from sov_pipeline.models.series.components import correlation_test
from sov_pipeline.store.schema import Table, count, number, text

_MONTHS = count("months", "The number of month ends in the sample.")

SIZES = Table(
    "cca.size_parameters",
    "The size parameters that fit CDS best over the whole sample.",
    (COUNTRY, CASE),
    (
        *SAMPLE,
        number(
            "size_parameter",
            "The multiple of the stock index's volatility that brings the model's spreads nearest to the CDS spreads.",
            "ratio",
            0,
        ),
        number(
            "mape",
            "The mean absolute percentage error of the model's spreads against the CDS spreads; in case 4, over"
            " all countries.",
            "fraction",
            0,
        ),
        _MONTHS,
    ),
)


@builds(SIZES, inputs=[claims.indicators], settings=("cca.horizon_years", "cca.min_fit_months"), monthly=True)
def size_parameters(build: Build) -> pl.DataFrame:
    options, results = build.settings.cca, []
    for case, own, fits in size_fits(build.read(claims.indicators).filter(volatility_case=2), options.horizon_years):
        last, size, mape, months = fits.row(-1)
        if months >= options.min_fit_months:
            results += [
                (country, case, fits["date"][0], last, size, mape, months) for country in own["country"].unique()
            ]
    return pl.DataFrame(results, SIZES.names, orient="row")


VALIDATION = Table(
    "cca.validation",
    "The Spearman correlation of each indicator with CDS. Cases 1 and 2 fit nothing, so their two samples are the"
    " same.",
    (
        COUNTRY,
        CASE,
        text(
            "sample",
            "Which size parameter is used: `in`, the whole sample's; or `out`, the one known in each month.",
            "in",
            "out",
        ),
        text(
            "indicator",
            "The column of `cca.indicators` that is compared with the CDS spread.",
            "distance_to_default",
            "default_probability",
            "spread_bp",
        ),
    ),
    (
        *SAMPLE,
        number(
            "spearman",
            "Spearman's rank correlation of the indicator with the CDS spread; null if the indicator doesn't vary.",
            "fraction",
            -1,
            1,
            nullable=True,
        ),
        P_VALUE,
        _MONTHS,
    ),
)


@builds(VALIDATION, inputs=[claims.indicators, size_parameters], settings=("cca.horizon_years",), monthly=True)
def validation(build: Build) -> pl.DataFrame:
    published = build.read(claims.indicators).drop_nulls("cds_bp")
    base = published.filter(volatility_case=2)
    samples = [
        (country, case, sample, rows)
        for (country, case), rows in published.group_by("country", "volatility_case")
        for sample in (("in", "out") if case < 3 else ("out",))
    ]
    for country, case, size in build.read(size_parameters)["country", "volatility_case", "size_parameter"].rows():
        samples.append(
            (country, case, "in", scaled(base.filter(country=country).with_columns(size_parameter=size), case))
        )
    results: list[tuple[Any, ...]] = []
    for country, case, sample, rows in samples:
        for name, values in indicators_of(solve(rows, build.settings.cca.horizon_years)).items() if len(rows) else ():
            test = correlation_test(values, rows["cds_bp"].to_numpy(), ranks=True)
            results.append((country, case, sample, name, rows["date"].min(), rows["date"].max(), *test, len(rows)))
    return pl.DataFrame(results, VALIDATION.names, orient="row", infer_schema_length=None)


EQUITY = Table(
    "cca.equity_correlations",
    "The correlation of each country's CDS spread with the level of its stock index, at month ends.",
    (COUNTRY,),
    (
        *SAMPLE,
        number(
            "correlation",
            "Pearson's correlation of the country's CDS spread with its stock index, over month ends.",
            "fraction",
            -1,
            1,
        ),
        P_VALUE,
        _MONTHS,
    ),
)


@builds(EQUITY, inputs=[market.cds_spreads, raw.equity], settings=("rate_valid_weekdays",), monthly=True)
def equity_correlations(build: Build) -> pl.DataFrame:
    days, equity, results = month_ends(build), build.read(raw.equity), []
    countries = sorted(equity["country"].unique())
    spreads = panel(build.read(market.cds_spreads), "spread_bp", days, country=countries)
    for country, spread, level in zip(
        countries, spreads.T, at_month_ends(build, equity, "level", country=countries).T, strict=True
    ):
        shared, (correlation, p_value) = days[~np.isnan(spread + level)], correlation_test(spread, level)
        if correlation is not None:
            results.append((country, as_date(shared[0]), as_date(shared[-1]), correlation, p_value, len(shared)))
    return pl.DataFrame(results, EQUITY.names, orient="row")
