"""The columns, rows and finding that every table of value-at-risk backtests shares."""

from typing import Any

import polars as pl

from sov_pipeline.engine.columns import SAMPLE
from sov_pipeline.engine.recipe import Build
from sov_pipeline.models.tail.backtest import backtest_var
from sov_pipeline.models.tail.filtered import shortfall_ratio
from sov_pipeline.store.schema import count, number

SHORTEST_BACKTEST = 100  # days
_P_VALUES = {
    "kupiec_p_value": "The p-value of Kupiec's test that the hit rate equals the level of the value at risk.",
    "independence_p_value": "The p-value of Christoffersen's test that hits don't follow hits.",
    "christoffersen_p_value": "The p-value of Christoffersen's joint test of the hit rate and of independence.",
    "dynamic_quantile_p_value": "The p-value of Engle and Manganelli's test that the last four days' hits"
    " and the value at risk don't predict a hit.",
}
VAR_TESTS = (
    *SAMPLE,
    count("observations", "The number of days that have both an outcome and a forecast of value at risk."),
    count("hits", "The number of hits: days on which the loss exceeded the value at risk."),
    number("hit_rate", "The share of days on which the loss exceeded the value at risk.", "fraction", 0, 1),
    *(number(name, meaning, "probability", 0, 1) for name, meaning in _P_VALUES.items()),
)
SHORTFALL_RATIO = number(
    "shortfall_ratio",
    "Realised losses over the forecast expected shortfall, on the days beyond the value at risk at the shortfall's"
    " level. It should be near 1; null if there was no such day.",
    "ratio",
    nullable=True,
)
HIT_RATE_WARNING = {
    "hit_rate": "No hit rate is both outside half to twice the level and rejected by Kupiec's test at 5%."
}


def var_tests(days: pl.DataFrame, outcome: str, var: str, level: float) -> dict[str, Any]:
    """The `VAR_TESTS` of one series, from its rows in order of `date`, each with an outcome and its forecast."""
    test = backtest_var(days[outcome].to_numpy(), days[var].to_numpy(), level)
    return {"sample_start": days["date"][0], "sample_end": days["date"][-1], **vars(test)}


def shortfall_test(days: pl.DataFrame, outcome: str, shortfall: str, threshold: str) -> dict[str, float]:
    """The `SHORTFALL_RATIO` of the same rows. `threshold` is the value at risk at the shortfall's level."""
    return {"shortfall_ratio": shortfall_ratio(*(days[name].to_numpy() for name in (outcome, shortfall, threshold)))}


def failures(tests: pl.DataFrame, level: float) -> pl.DataFrame:
    """The rows that break the claim of `HIT_RATE_WARNING`."""
    return tests.filter(~pl.col("hit_rate").is_between(level / 2, 2 * level), pl.col("kupiec_p_value") < 0.05)


def report_failures(
    build: Build, tests: pl.DataFrame, level: float, subject: str, which: str, advice: str = ""
) -> None:
    """Warn once for each value of the column `subject`, about its worst failure.

    `which` names a row by its columns, as in `"{tenor_years:g} years"`. Any `advice` ends each message.
    """
    failed = failures(tests, level).sort("kupiec_p_value", *build.recipe.table.key_names)
    for (name,), own in failed.group_by(subject):
        worst = own.row(0, named=True)
        message = (
            f"{len(own)} of its VaR series miss the level; the worst, {which.format(**worst)}, was hit on"
            f" {worst['hit_rate']:.1%} of days"
        )
        build.report("hit_rate", name, f"{message}. {advice}" if advice else message)
