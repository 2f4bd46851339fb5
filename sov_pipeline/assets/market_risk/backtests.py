"""`market_risk.backtests`: how each portfolio's value at risk has done."""

import polars as pl
from scipy.special import bdtr

from sov_pipeline.assets.market_risk.portfolios import portfolios
from sov_pipeline.assets.risk import var_backtests
from sov_pipeline.engine.columns import PORTFOLIO
from sov_pipeline.engine.panels import stacked
from sov_pipeline.engine.recipe import Build, builds
from sov_pipeline.store.schema import Table, text

_BASEL_DAYS = 250
BACKTESTS = Table(
    "market_risk.backtests",
    "How each portfolio's value at risk has done. A hit is a day's `pnl` below the `var` of the day before.",
    (PORTFOLIO,),
    (
        *var_backtests.VAR_TESTS,
        var_backtests.SHORTFALL_RATIO,
        text(
            "basel_zone",
            "The Basel Committee's zone for the hits of the last 250 days: at a level of 1%, green up to 4 hits and"
            " red from 10. Null if there are fewer days.",
            "green",
            "yellow",
            "red",
            nullable=True,
        ),
    ),
)


@builds(BACKTESTS, inputs=[portfolios], settings=("market_risk.var_level",), warnings=var_backtests.HIT_RATE_WARNING)
def backtests(build: Build) -> pl.DataFrame:
    level, forecasts = build.settings.market_risk.var_level, pl.col("var", "expected_shortfall", "shortfall_threshold")
    rows = (
        build.read(portfolios).sort("date").with_columns(forecasts.shift().over("portfolio")).drop_nulls(["pnl", "var"])
    )
    results = [
        {"portfolio": name, "basel_zone": _basel_zone(own, level)}
        | var_backtests.var_tests(own, "pnl", "var", level)
        | var_backtests.shortfall_test(own, "pnl", "expected_shortfall", "shortfall_threshold")
        for (name,), own in rows.partition_by("portfolio", as_dict=True).items()
        if len(own) >= var_backtests.SHORTEST_BACKTEST
    ]
    tests = stacked(BACKTESTS, [pl.DataFrame(results, BACKTESTS.names)])
    for name, rate in var_backtests.failures(tests, level)["portfolio", "hit_rate"].rows():
        build.report("hit_rate", name, f"its VaR at {100 * level:g}% was hit on {rate:.1%} of days")
    return tests


def _basel_zone(days: pl.DataFrame, level: float) -> str | None:
    """By the chance that a sound forecast has no more hits than these (Basel Committee 1996)."""
    if len(days) < _BASEL_DAYS:
        return None
    recent = days.tail(_BASEL_DAYS)
    hits = len(recent.filter(pl.col("pnl") < pl.col("var")))
    chance = bdtr(hits, _BASEL_DAYS, level)
    return "green" if chance < 0.95 or not hits else "yellow" if chance < 0.9999 else "red"
