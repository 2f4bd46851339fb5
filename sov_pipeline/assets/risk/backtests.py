"""`risk.backtests`: each year's forecast sovereign risk against what the spreads then did."""

import numpy as np
import polars as pl

from sov_pipeline.assets.calibrated.spread_risk import SPREADS_BY_SOURCE, spread_changes, spread_table
from sov_pipeline.assets.risk.credit import contributions
from sov_pipeline.engine.columns import PORTFOLIO, SAMPLE
from sov_pipeline.engine.panels import places_among, stacked
from sov_pipeline.engine.recipe import Build, builds
from sov_pipeline.store.schema import Column, Table, count, number

_TOO_LOW = 2  # the ratio from which a forecast has failed
BACKTESTS = Table(
    "risk.backtests",
    "Each year's forecast sovereign risk, beside the volatility of what the same holdings then made from spreads.",
    (Column("year", "INTEGER", "The calendar year."), PORTFOLIO),
    (
        *SAMPLE,
        number(
            "forecast",
            "The forecast volatility: the root mean square of the sovereign risk at the close before each step.",
            "fraction a year",
            0,
        ),
        number(
            "realised",
            "The root mean square of each step's return from spreads, annualised. That return is minus the sum, over"
            " the measured countries, of weight × duration at the close before × the spread's change.",
            "fraction a year",
            0,
        ),
        number("ratio", "Realised over forecast volatility. Above 1, the forecast was too low.", "ratio", 0),
        count("observations", "The number of steps that have both a forecast and a return."),
    ),
)


@builds(
    BACKTESTS,
    inputs=[contributions],
    optional=list(SPREADS_BY_SOURCE.values()),
    settings=("spreads", "credit_events"),
    warnings={"risk_too_low": "This year, no portfolio's spread returns are twice as volatile as was forecast."},
)
def backtests(build: Build) -> pl.DataFrame:
    steps_per_year = build.settings.steps.steps_per_year
    years = (
        _outcomes(build)
        .group_by("portfolio", year=pl.col("date").dt.year())
        .agg(
            sample_start=pl.min("date"),
            sample_end=pl.max("date"),
            forecast=(pl.col("forecast") ** 2).mean().sqrt(),
            realised=((pl.col("spread_return") ** 2).mean() * steps_per_year).sqrt(),
            observations=pl.len(),
        )
        .filter(pl.col("forecast") > 0)
        .with_columns(ratio=pl.col("realised") / pl.col("forecast"))
    )
    failed = years.filter(pl.col("ratio") >= _TOO_LOW, pl.col("observations") >= steps_per_year / 4)
    for year, name, ratio in failed["year", "portfolio", "ratio"].rows():
        message = (
            f"in {year} its returns from spreads were {ratio:.1f} times as volatile as its sovereign risk forecast"
        )
        build.report("risk_too_low", name, message, warn=year == build.end.year)
    return stacked(BACKTESTS, [years])


def _outcomes(build: Build) -> pl.DataFrame:
    """Each step's return from spreads, with the forecast made at the close before.

    A move across missing quotes is booked when they resume. A step has no return if none of the spreads has a new
    quote, or if a country's long and short weights cancel, which leaves its exposure out of `risk.contributions`.
    """
    days = build.history
    held = build.read(contributions, None, "date", "portfolio", "country", "weight", "duration", "risk_contribution")
    countries = sorted(held["country"].unique())
    change = spread_changes(build.read(spread_table(build.settings)), days, countries, build.settings).change[1:]
    step = np.searchsorted(days, held["date"].to_numpy())
    after_last = np.full((1, len(countries)), np.nan)
    moves = np.vstack([change, after_last])[step, places_among(held["country"], countries)]
    following = pl.DataFrame({"date": days[:-1], "following": days[1:]})
    return (
        held.with_columns(change=pl.Series(moves, nan_to_null=True))
        .group_by("date", "portfolio")
        .agg(
            forecast=pl.sum("risk_contribution"),
            spread_return=-(pl.col("weight") * pl.col("duration") * pl.col("change")).sum(),
            known=(pl.count("change") > 0) & (pl.count("duration") == pl.len()),
        )
        .filter("known")
        .join(following, on="date")
        .with_columns(date="following")
    )
