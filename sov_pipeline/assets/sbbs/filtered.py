"""`sbbs`: value at risk and expected shortfall by filtered historical simulation, and their backtests."""

from datetime import date

import numpy as np
import polars as pl

from sov_pipeline.assets.risk import var_backtests
from sov_pipeline.assets.sbbs.tail_fits import CHANGE, SERIES, yield_changes
from sov_pipeline.engine.columns import DATE, TENOR
from sov_pipeline.engine.panels import stacked
from sov_pipeline.engine.recipe import Build, builds
from sov_pipeline.models.tail.filtered import forecast_tail
from sov_pipeline.store.schema import Table, number

FILTERED_TAIL = Table(
    "sbbs.filtered_tail",
    "The tail forecast to use: filtered historical simulation of minus the daily yield change, so that a loss is"
    " negative. A series has rows once 280 changes precede them.",
    (DATE, TENOR, SERIES),
    (
        CHANGE,
        number("var_bp", "The value at risk for this day at `tail_risk.level`, forecast at the close before.", "bp"),
        number(
            "expected_shortfall_bp",
            "The mean change on the worst `tail_risk.shortfall_level` of days, forecast at the close before.",
            "bp",
        ),
        number("next_var_bp", "The value at risk for the next day, forecast at this close.", "bp"),
        number("next_expected_shortfall_bp", "The expected shortfall for the next day, forecast at this close.", "bp"),
        number(
            "shortfall_threshold_bp",
            "The value at risk for this day at `tail_risk.shortfall_level`. The expected shortfall is the mean change"
            " beyond it.",
            "bp",
            nullable=True,
        ),
    ),
)


@builds(FILTERED_TAIL, inputs=[yield_changes], settings=("tail_risk.level", "tail_risk.shortfall_level"))
def filtered_tail(build: Build) -> pl.DataFrame:
    options = build.settings.tail_risk
    changes = build.read(yield_changes).select(*FILTERED_TAIL.key_names, "change_bp")
    each_series = changes.sort("date").partition_by("tenor_years", "series")
    parts = (_with_forecasts(rows, build.start, options.level, options.shortfall_level) for rows in each_series)
    return stacked(FILTERED_TAIL, parts)


def _with_forecasts(rows: pl.DataFrame, start: date, level: float, shortfall_level: float) -> pl.DataFrame:
    """One series' days from `start` that have a forecast. Over a day with no change, the last forecast stands."""
    moved = rows["change_bp"].is_not_null().to_numpy()
    forecast = forecast_tail(rows["change_bp"].drop_nulls().to_numpy(), level, shortfall_level=shortfall_level)
    var = np.append(forecast.var, forecast.next_var)
    shortfall = np.append(forecast.expected_shortfall, forecast.next_expected_shortfall)
    seen_at_close = np.cumsum(moved)
    seen_before = seen_at_close - moved
    # The threshold only judges a change, and a day without one has none.
    threshold = np.full(len(rows), np.nan)
    threshold[moved] = forecast.shortfall_threshold
    return rows.with_columns(
        var_bp=var[seen_before],
        expected_shortfall_bp=shortfall[seen_before],
        next_var_bp=var[seen_at_close],
        next_expected_shortfall_bp=shortfall[seen_at_close],
        shortfall_threshold_bp=threshold,
    ).filter((rows["date"].to_numpy() >= np.datetime64(start)) & ~np.isnan(var[seen_before] + var[seen_at_close]))


FILTERED_BACKTESTS = Table(
    "sbbs.filtered_backtests",
    "How each forecast of `sbbs.filtered_tail` has done. A hit is a change below the value at risk.",
    (TENOR, SERIES),
    (*var_backtests.VAR_TESTS, var_backtests.SHORTFALL_RATIO),
)


@builds(
    FILTERED_BACKTESTS, inputs=[filtered_tail], settings=("tail_risk.level",), warnings=var_backtests.HIT_RATE_WARNING
)
def filtered_backtests(build: Build) -> pl.DataFrame:
    level, rows = build.settings.tail_risk.level, build.read(filtered_tail).drop_nulls("change_bp").sort("date")
    results = [
        {"tenor_years": tenor, "series": series}
        | var_backtests.var_tests(own, "change_bp", "var_bp", level)
        | var_backtests.shortfall_test(own, "change_bp", "expected_shortfall_bp", "shortfall_threshold_bp")
        for (tenor, series), own in rows.partition_by(FILTERED_BACKTESTS.key_names, as_dict=True).items()
        if len(own) >= var_backtests.SHORTEST_BACKTEST
    ]
    tests = stacked(FILTERED_BACKTESTS, [pl.DataFrame(results, FILTERED_BACKTESTS.names)])
    var_backtests.report_failures(build, tests, level, "series", "{tenor_years:g} years")
    return tests
