"""How each portfolio's value at risk has done: as it now stands, and as it was reported."""

import numpy as np
import polars as pl
from scipy.special import bdtr

from sov_pipeline.assets.market_risk.portfolios import portfolios
from sov_pipeline.assets.risk import var_backtests
from sov_pipeline.engine.columns import PORTFOLIO
from sov_pipeline.engine.panels import stacked
from sov_pipeline.engine.recipe import Build, View, builds
from sov_pipeline.settings import Settings
from sov_pipeline.store.schema import Query, Table, count, literal, text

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
    if len(days) < _BASEL_DAYS:
        return None
    recent = days.tail(_BASEL_DAYS)
    hits = len(recent.filter(pl.col("pnl") < pl.col("var")))
    yellow, red = _zones_from(level)
    return "green" if hits < yellow else "yellow" if hits < red else "red"


def _zones_from(level: float) -> tuple[int, int]:
    """The fewest hits in the yellow zone, and in the red (Basel Committee 1996).

    They are told by the chance that a sound forecast has no more.
    """
    chances = bdtr(np.arange(_BASEL_DAYS + 1), _BASEL_DAYS, level)
    yellow, red = np.maximum(np.searchsorted(chances, [0.95, 0.9999]), 1).tolist()
    return yellow, red


def _as_reported(settings: Settings) -> Query:
    options, (yellow, red) = settings.market_risk, _zones_from(settings.market_risk.var_level)
    sql = f"""WITH outcomes AS (
        SELECT date, portfolio, pnl, lag(date) OVER own AS day_before, lag(var) OVER own AS var
        FROM market_risk.portfolios WINDOW own AS (PARTITION BY portfolio ORDER BY date)
    ), days AS (
        SELECT o.date, o.portfolio, o.pnl < v.value AS hit, v.snapshot < p.snapshot AS in_time,
            coalesce(abs(o.var - v.value) > 1e-9 * abs(v.value), true) AS restated,
            row_number() OVER (PARTITION BY o.portfolio ORDER BY o.date DESC) <= {_BASEL_DAYS} AS recent
        FROM outcomes o
        JOIN meta.as_reported v ON v.date = o.day_before AND v.portfolio = o.portfolio AND v.measure = 'var'
        JOIN meta.as_reported p ON p.date = o.date AND p.portfolio = o.portfolio AND p.measure = 'pnl'
        WHERE o.pnl IS NOT NULL AND v.currency = {literal(options.currency)} AND v.var_level = '{options.var_level!r}'
    )
    SELECT portfolio, min(date) AS sample_start, max(date) AS sample_end, count(*)::INTEGER AS observations,
        sum(hit::INTEGER)::INTEGER AS hits, avg(hit::INTEGER) AS hit_rate,
        CASE WHEN count(*) < {_BASEL_DAYS} THEN NULL WHEN sum((hit AND recent)::INTEGER) < {yellow} THEN 'green'
            WHEN sum((hit AND recent)::INTEGER) < {red} THEN 'yellow' ELSE 'red' END AS basel_zone,
        sum(in_time::INTEGER)::INTEGER AS in_time, sum(restated::INTEGER)::INTEGER AS restated
    FROM days GROUP BY portfolio"""
    return Query(reported_backtests.table, sql)


# A view, since a table's rows must not depend on the runs that came before.
reported_backtests: View = View(
    Table(
        "market_risk.reported_backtests",
        "How each portfolio's value at risk has done as it was first published, against `pnl` as it now stands. A VaR"
        " that was reported in another currency, or at another level, is left out.",
        (PORTFOLIO,),
        (
            *(column for column in var_backtests.VAR_TESTS if not column.name.endswith("p_value")),
            BACKTESTS.values[-1],
            count("in_time", "The days whose VaR was published before their gain was. The others' was built later."),
            count("restated", "The days whose VaR now differs from the one that was reported."),
        ),
    ),
    _as_reported,
    [portfolios],
)
