"""`raw`: what the feeds delivered, in the stored unit. Where feeds overlap, the earlier feed wins."""

from collections.abc import Callable
from datetime import date

import numpy as np
import polars as pl

from sov_pipeline.assets.columns import COUNTRY, PORTFOLIO, TENOR
from sov_pipeline.assets.recipe import Build, Recipe
from sov_pipeline.calendar import weekdays_between
from sov_pipeline.feeds.history import History
from sov_pipeline.settings import Feed
from sov_pipeline.settings.kinds import KINDS
from sov_pipeline.store.schema import Column, Table, day, number, text

OBSERVED = day("date", "The day observed; for a month, quarter or year, its last day.")
NAME = text("series", "The series' name.")
SOURCE = text("source", "The file that delivered the value.")
_WARNINGS = {
    "missing_file": "Each feed's file is there, and gives values.",
    "unknown_labels": "Every series in the files is a known country or an aggregate.",
    "implausible": "No value is dated in the future, and no statistic leaps or changes frequency.",
}


def _feed_table(
    kind: str,
    description: str,
    key: tuple[Column, ...],
    values: tuple[Column, ...],
    shape: Callable[[Feed, pl.DataFrame, Build], pl.DataFrame],
) -> Recipe:
    """The table for one kind of feed. `shape` turns a feed's history into its rows."""
    table = Table(f"raw.{kind}", description, key, (*values, SOURCE))
    daily = kind in ("cds", "yields")

    def build(build: Build) -> pl.DataFrame:
        parts = []
        for feed, history in build.feeds(kind):
            _report_notes(build, feed, history)
            parts.append(shape(feed, history.rows, build).select(table.names))
        rows = pl.concat(parts)
        if kind == "cds":  # a quote of zero or less is missing, so a later feed's may stand for it
            rows = rows.sort(pl.col("spread_bp") <= 0, maintain_order=True)
        rows = rows.unique(table.key_names, keep="first", maintain_order=True)
        if kind in ("gdp", "debt"):
            _report_breaks(build, rows)
        elif table.dated and not KINDS[kind].periodic:
            _report_future(build, rows)
        if daily:
            _report_staleness(build, rows)
        return rows

    return Recipe(
        table,
        build,
        settings=("end", "schedule.stale_after_weekdays") if daily else (),
        warnings=_WARNINGS | ({"fresh": "The latest quote is recent."} if daily else {}),
        needs=lambda settings: None if kind in settings.kinds else f"a `{kind}` feed",
    )


def _series_table(kind: str, description: str, series: Column, value: Column, *more_keys: Column) -> Recipe:
    """`more_keys` are columns that take their value from the feed's setting of the same name."""

    def shape(feed: Feed, rows: pl.DataFrame, build: Build) -> pl.DataFrame:
        constants = {column.name: pl.lit(getattr(feed, column.name)) for column in more_keys}
        return rows.rename({"series": series.name, "value": value.name}).with_columns(**constants)

    return _feed_table(kind, description, (OBSERVED, series, *more_keys), (value,), shape)


def _report_notes(build: Build, feed: Feed, history: History) -> None:
    for note in history.notes:
        build.report(note.topic, note.subject or feed.path, note.message, note.day)


def _report_future(build: Build, rows: pl.DataFrame) -> None:
    for source, last in rows.filter(pl.col("date") > build.end).group_by("source").agg(pl.col("date").max()).rows():
        build.report(
            "implausible", source, f"{source} has values dated up to {last}, after today; they aren't used yet"
        )


def _report_staleness(build: Build, rows: pl.DataFrame) -> None:
    due = min(build.settings.end or date.max, build.end)
    last = rows.select(pl.col("date").filter(pl.col("date") <= due).max()).item()
    if last and weekdays_between(last, due) > build.settings.schedule.stale_after_weekdays:
        build.report(
            "fresh",
            build.recipe.name,
            f"the feeds are stale: the latest quote is of {last}, and the data should reach {due}",
        )


def _report_breaks(build: Build, rows: pl.DataFrame) -> None:
    """Shares of GDP or debt mean nothing if countries differ in unit or frequency."""
    rows = rows.sort("date").with_columns(
        ratio=(pl.col("amount") / pl.col("amount").shift()).over("country"),
        months=(pl.col("date").diff().dt.total_days() / 30.44).round().over("country"),
    )
    for when, country, ratio in rows.filter(~pl.col("ratio").is_between(0.3, 1 / 0.3))[
        "date", "country", "ratio"
    ].rows():
        build.report(
            "implausible",
            country,
            f"the amount is {ratio:.3g} times the one before: has the unit or frequency changed?",
            when,
        )
    spacings = rows.group_by("country").agg(pl.col("months").last()).drop_nulls()["months"]
    if build.recipe.name == "raw.gdp" and (spacings < 12).any() and (spacings >= 12).any():
        build.report(
            "implausible", "gdp", "some countries' GDP is annual and others' isn't, so their shares don't compare"
        )
    if len(rows) and np.max(rows["amount"].to_numpy()) < 300:
        build.report(
            "implausible",
            build.recipe.name,
            "every amount is under 300: if they are percentages of GDP, the weights are wrong",
        )


def _positions(feed: Feed, rows: pl.DataFrame, build: Build) -> pl.DataFrame:
    rows = rows.with_columns(pl.col("date").fill_null(build.settings.start), portfolio=pl.lit(feed.portfolio))
    wanted = [country for country in rows["country"].unique() if feed.wants(country)]
    return rows.filter(
        pl.col("country").is_in(wanted), pl.col("date").is_between(feed.first or date.min, feed.until or date.max)
    )


_AMOUNT = "millions of one currency"

cds = _series_table("cds", "Sovereign CDS quotes as delivered.", COUNTRY, number("spread_bp", "The CDS spread.", "bp"))
yields = _series_table(
    "yields",
    "Government bond yields as delivered.",
    COUNTRY,
    number("yield_pct", "The yield to maturity.", "percent"),
    TENOR,
)
gdp = _series_table(
    "gdp", "Gross domestic product as delivered.", COUNTRY, number("amount", "GDP for the period.", _AMOUNT, 0)
)
debt = _series_table(
    "debt", "Government debt as delivered.", COUNTRY, number("amount", "Debt at the period's end.", _AMOUNT, 0)
)
durations = _series_table(
    "durations",
    "Durations of each country's bond index.",
    COUNTRY,
    number("duration", "Modified duration.", "years", 0),
)
bond_returns = _series_table(
    "bond_returns",
    "Daily total returns of each country's bond index.",
    COUNTRY,
    number("daily_return", "The day's total return.", "fraction"),
)
rates = _series_table("rates", "Interest rates as delivered.", NAME, number("rate_pct", "The rate.", "percent a year"))
funds = _series_table(
    "funds",
    "Net asset values of active funds.",
    text("fund", "The fund's name."),
    number("nav", "Net asset value, with income reinvested.", "any", 0),
)
holdings = _feed_table(
    "holdings",
    "The bonds of each portfolio. Those of one date stand until the next date's.",
    (
        day("date", "The day from which the position is held; the history's start if the file has no dates."),
        PORTFOLIO,
        text("bond", "The bond's name, or its number in the file."),
    ),
    (
        COUNTRY,
        number("notional", "The amount held; negative if short.", "the file's currency", nullable=True),
        number("weight", "The weight, where the file gives no notional.", "fraction", nullable=True),
        number("duration", "Modified duration, where given.", "years", 0, nullable=True),
        number("coupon_pct", "The annual coupon.", "percent", 0, nullable=True),
        day("maturity", "The maturity date.", nullable=True),
        number("maturity_years", "The time to maturity, where given in place of a date.", "years", 0, nullable=True),
    ),
    _positions,
)
