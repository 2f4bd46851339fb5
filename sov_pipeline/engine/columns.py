"""Columns and rules that several tables share: one name for one quantity."""

from collections.abc import Sequence

import polars as pl

from sov_pipeline.engine.recipe import Build, Rule
from sov_pipeline.store.rows import ROUNDING
from sov_pipeline.store.schema import day, number, text

DATE = day(
    "date", "The weekday, or on monthly data the month's last day, at whose close the figures stand.", every="step"
)
MONTH_END = day("date", "The month's last weekday; on monthly data, its last day.", every="month")
COUNTRY = text("country", "The country, as its ISO 3166 alpha-2 code.")
PAIR = (
    text("country_a", "The first country of the pair, in alphabetical order."),
    text("country_b", "The second country of the pair."),
)
TENOR = number("tenor_years", "The bonds' time to maturity.", "years", 0)
SCHEME = text("scheme", "The index scheme.")
PORTFOLIO = text("portfolio", "An index scheme, or a portfolio from a holdings feed.")
MEASURE = text(
    "measure",
    "The kind of spread that credit risk is measured from. Levels of risk from different kinds don't compare.",
    "cds",
    "yields",
    "bond_spreads",
)
SAMPLE = (day("sample_start", "The first day of the sample."), day("sample_end", "The last day of the sample."))
P_VALUE = number(
    "p_value",
    "The two-sided p-value of the test that the correlation is zero, as if the months were independent.",
    "probability",
    0,
    1,
    nullable=True,
)


def sums_to_one(column: str, within: Sequence[str]) -> Rule:
    def offenders(rows: pl.DataFrame, build: Build) -> pl.DataFrame:
        totals = rows.drop_nulls(column).group_by(within).agg(total=pl.col(column).sum())
        return totals.filter((pl.col("total") - 1).abs() > ROUNDING).sort(within)

    return Rule(f"{column}s_sum_to_one", f"`{column}` sums to 1 for each {' and '.join(within)}.", offenders)
