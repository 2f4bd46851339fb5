"""Value at risk over several days, by the square root of time; and how that rule has done."""

from collections.abc import Sequence

import polars as pl
from scipy.special import bdtrc

from sov_pipeline.assets.market_risk.columns import DATE, MONEY
from sov_pipeline.assets.market_risk.portfolios import portfolios
from sov_pipeline.engine.columns import PORTFOLIO, SAMPLE
from sov_pipeline.engine.panels import stacked
from sov_pipeline.engine.recipe import Build, builds
from sov_pipeline.settings import Settings
from sov_pipeline.store.schema import Column, Table, count, number

_DAYS = Column("days", "INTEGER", "The horizon, from `market_risk.horizon_days`.", "trading days", 1)
HORIZONS = Table(
    "market_risk.horizons",
    "Each portfolio's value at risk and expected shortfall over several days: one day's, times the square root of their"
    " number. Losses are negative.",
    (DATE, PORTFOLIO, _DAYS),
    (
        number("var", "The value at risk over the horizon, at `market_risk.var_level`.", MONEY, nullable=True),
        number("expected_shortfall", "The expected shortfall over the horizon.", MONEY, nullable=True),
    ),
)
HORIZON_BACKTESTS = Table(
    "market_risk.horizon_backtests",
    "How the value at risk over several days has done, on periods that don't overlap. A hit is a period whose daily"
    " `pnl` sums to less than the value at risk on its eve, each as a share of the `capital` that it was made on.",
    (PORTFOLIO, _DAYS),
    (
        *SAMPLE,
        count("observations", "The number of periods."),
        count("hits", "The number of periods in which the loss exceeded the value at risk."),
        number("hit_rate", "The share of periods in which the loss exceeded the value at risk.", "fraction", 0, 1),
        number("p_value", "The chance of so many hits or more, if the value at risk is right.", "probability", 0, 1),
    ),
)


def over_days(one_day: pl.Expr, days: pl.Expr | int) -> pl.Expr:
    """A day's value at risk or shortfall, or a part of it, over so many days."""
    return one_day * days**0.5


def horizon_rows(one_day: pl.DataFrame, days: Sequence[int]) -> pl.DataFrame:
    """Rows of `market_risk.horizons`, from those of `market_risk.portfolios`."""
    rows = one_day.join(pl.DataFrame({"days": sorted(set(days))}, {"days": pl.Int32}), how="cross")
    return rows.select(*HORIZONS.key_names, over_days(pl.col("var", "expected_shortfall"), pl.col("days")))


def _needs(settings: Settings) -> str | None:
    return None if settings.market_risk.horizon_days else "a number of days in `market_risk.horizon_days`"


@builds(HORIZONS, inputs=[portfolios], settings=("market_risk.horizon_days",), needs=_needs)
def horizons(build: Build) -> pl.DataFrame:
    one_day = build.read(portfolios, build.days, "date", "portfolio", "var", "expected_shortfall")
    return horizon_rows(one_day, build.settings.market_risk.horizon_days)


@builds(
    HORIZON_BACKTESTS,
    inputs=[portfolios],
    settings=("market_risk.horizon_days", "market_risk.var_level"),
    warnings={"hit_rate": "No hit rate is both over twice the level and too high to be chance, at 5%."},
    needs=_needs,
)
def horizon_backtests(build: Build) -> pl.DataFrame:
    options = build.settings.market_risk
    daily = build.read(portfolios, None, "date", "portfolio", "pnl", "var", "capital")
    tests = stacked(
        HORIZON_BACKTESTS, (hit_rates(daily, n, options.var_level) for n in sorted(set(options.horizon_days)))
    )
    failed = tests.filter(pl.col("hit_rate") > 2 * options.var_level, pl.col("p_value") < 0.05)
    for row in failed.sort("p_value", "days").unique("portfolio", keep="first").to_dicts():
        message = f"its VaR over {row['days']} days was hit in {row['hits']} of {row['observations']} periods"
        build.report("hit_rate", row["portfolio"], f"{message}, against a level of {100 * options.var_level:g}%")
    return tests


def hit_rates(daily: pl.DataFrame, days: int, level: float) -> pl.DataFrame:
    """Rows of `market_risk.horizon_backtests`. The periods follow each other from the first day with a forecast."""
    on_eve = daily.sort("date").with_columns(pl.col("var", "capital").shift().over("portfolio"))
    shares = on_eve.with_columns(pl.col("pnl", "var") / pl.col("capital")).drop_nulls(["pnl", "var"])
    periods = (
        shares.with_columns(period=pl.int_range(pl.len()).over("portfolio") // days)
        .group_by("portfolio", "period")
        .agg(
            first=pl.min("date"),
            last=pl.max("date"),
            length=pl.len(),
            hit=pl.sum("pnl") < over_days(pl.first("var"), days),
        )
        .filter(length=days)
    )
    tests = periods.group_by("portfolio").agg(
        sample_start=pl.min("first"), sample_end=pl.max("last"), observations=pl.len(), hits=pl.sum("hit")
    )
    hits, observations = (tests[name].cast(pl.Int64).to_numpy() for name in ("hits", "observations"))
    return tests.with_columns(days=days, hit_rate=hits / observations, p_value=bdtrc(hits - 1, observations, level))
