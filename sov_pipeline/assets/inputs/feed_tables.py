"""How a kind of feed becomes a raw table. Where feeds overlap, the earlier feed wins, except that holdings add up."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import WEEKDAYS, is_month_end
from sov_pipeline.engine.health import is_stale
from sov_pipeline.engine.recipe import Build, Recipe, Rule, builds
from sov_pipeline.feeds.deliveries.history import History
from sov_pipeline.feeds.deliveries.ledger import Delivery
from sov_pipeline.feeds.deliveries.outcomes import with_way_out
from sov_pipeline.feeds.parsing import limits
from sov_pipeline.settings import Feed
from sov_pipeline.settings.kinds import KINDS, QUOTES
from sov_pipeline.store.rows import empty, repeated_keys
from sov_pipeline.store.schema import Column, Table, day, text

OBSERVED = day("date", "The day observed; for a month, quarter or year, its last day.")
SOURCE = text("source", "The file, or the service and query, that delivered the value.")
Shape = Callable[[Feed, pl.DataFrame, Build], pl.DataFrame]
Merge = Callable[[Sequence[tuple[Feed, pl.DataFrame]], Build], pl.DataFrame]
FEED = Column("feed", "INTEGER", "Which of the settings' feeds of this kind gave the value, from 1.", nullable=True)
AVERAGED = Column("averaged", "BOOLEAN", "Whether the value is a month's mean, as its feed says.", nullable=True)
_WARNINGS = {
    "missing_file": "Each feed's file is there, and gives values.",
    "suspect": "No delivery was applied with a doubt that the user hasn't settled.",
    "service": "Each service gave a sound reply when it was last asked.",
    "unknown_labels": "Every series in the files is a known country or an aggregate.",
    "unused_setting": "Every setting of a feed has an effect.",
    "implausible": (
        "No value is dated in the future or is an impossible zero, and no statistic leaps or changes frequency."
    ),
}


def _stops(rows: pl.DataFrame, build: Build) -> pl.DataFrame:
    """Why the feeds of a raw table with these new rows may not be published: an error a row."""
    feeds, key = build.feeds(str(build.recipe.feed_kind)), build.recipe.table.key_names
    errors = [error for _, history in feeds for error in history.stops] or [
        error for feed, history in feeds for risk in history.at_risk if (error := risk.lost(feed, rows, key))
    ]
    schema = dict.fromkeys(("place", "cause", "remedy"), pl.String)
    return pl.DataFrame([(error.place, error.cause, error.remedy) for error in errors], schema, orient="row")


_AUDIT = Rule("audit", "No feed's present file is held, and no published row has lost its file.", _stops)


def latest_deliveries(kind: str, build: Build) -> dict[str, Delivery]:
    """For each `source` of a kind's rows, its last delivery that gives any. The earliest to arrive comes first."""
    deliveries = sorted((each for _, history in build.feeds(kind) for each in history.spans), key=lambda d: d.number)
    latest = {delivery.source: delivery for delivery in deliveries}
    return dict(sorted(latest.items(), key=lambda pair: pair[1].number))


def _require_names(kind: str, build: Build) -> None:
    """Refuse more portfolios or ISINs than the limit in all the feeds together, at the file that passes it."""
    feeds, column = build.feeds(kind), limits.NAMES.get(kind)
    if not column or (len(feeds) == 1 and feeds[0][0].history != "replace"):  # its audit has counted them
        return
    rows = pl.concat(history.rows.select("source", name=column) for _, history in feeds)
    if (count := rows["name"].n_unique()) <= limits.most_names(kind):
        return
    deliveries = latest_deliveries(kind, build)
    arrival = pl.col("source").replace_strict(list(deliveries), range(len(deliveries)))
    first_named = rows.group_by("name").agg(arrival.min())["source"].sort()
    delivery = list(deliveries.values())[first_named[limits.most_names(kind)]]
    raise with_way_out(limits.too_many_names(delivery.source, kind, count, alone=False), delivery)


def _earlier_feed_wins(feeds: Sequence[tuple[Feed, pl.DataFrame]], build: Build) -> pl.DataFrame:
    table = build.recipe.table
    parts = [
        rows.with_columns(feed=pl.lit(number, pl.Int32), averaged=feed.averaged).select(table.names)
        for number, (feed, rows) in enumerate(feeds, 1)
    ]
    for later in range(1, len(parts)) if not table.dated else ():  # an entity's exposures come whole
        parts[later] = parts[later].join(pl.concat(parts[:later]), on="entity", how="anti")
    rows = pl.concat(parts)
    if not len(repeated_keys(table, rows)):
        return rows
    if "spread_bp" in rows.columns:  # a quote of zero or less is missing, so a later feed's may stand for it
        rows = rows.sort(pl.col("spread_bp") <= 0, maintain_order=True)
    return rows.unique(table.key_names, keep="first", maintain_order=True)


def feed_table(
    kind: str,
    description: str,
    key: tuple[Column, ...],
    values: tuple[Column, ...],
    shape: Shape,
    *reads: Recipe,
    merge: Merge = _earlier_feed_wins,
    settings: Sequence[str] = (),
    warnings: Mapping[str, str] | None = None,
) -> Recipe:
    """The table for one kind of feed. `shape` turns a feed's history into its rows, and `merge` joins the feeds'.

    `source` is the last column, unless `values` gives it a place. `settings` and `warnings` are the kind's own.
    """
    table = Table(f"raw.{kind}", description, key, values if SOURCE in values else (*values, SOURCE))
    daily = kind in QUOTES

    def build(build: Build) -> pl.DataFrame:
        if any(history.stops for _, history in build.feeds(kind)):
            return empty(table)  # the audit's check says why
        _require_names(kind, build)
        parts = []
        for feed, history in build.feeds(kind):
            _report_notes(build, feed, history)
            parts.append((feed, shape(feed, history.rows, build)))
        rows = merge(parts, build).select(table.names)
        if kind in ("gdp", "debt"):
            _report_breaks(build, rows)
            _report_currencies(build, build.feeds(kind))
        elif table.dated and not KINDS[kind].periodic:
            _report_future(build, rows)
        if daily:
            _report_staleness(build, rows)
        if daily and kind != "bond_prices":  # a curve may carry those between month ends
            _report_frequency(build, rows)
        return rows

    return builds(
        table,
        feed_kind=kind,
        rules=[_AUDIT],
        ends_history=daily,
        notes=["assumed", "duplicates", "skipped"],
        optional=reads,
        settings=("end", "schedule.stale_after_weekdays") if daily else settings,
        warnings=_WARNINGS | ({"fresh": "The latest quote is recent."} if daily else dict(warnings or {})),
        needs=lambda settings: None if kind in settings.kinds else f"a `{kind}` feed",
    )(build)


def series_table(kind: str, description: str, series: Column, value: Column, *more_keys: Column) -> Recipe:
    """`more_keys` are columns that the rows have, or else take from the feed's setting of the same name."""

    def shape(feed: Feed, rows: pl.DataFrame, build: Build) -> pl.DataFrame:
        constants = {column.name: pl.lit(getattr(feed, column.name)) for column in more_keys if column.name not in rows}
        return rows.rename({"series": series.name, "value": value.name}).with_columns(**constants)

    origin = [AVERAGED] * ("averaged" in KINDS[kind].keys) + [FEED] * KINDS[kind].of_yields
    return feed_table(kind, description, (OBSERVED, series, *more_keys), (value, SOURCE, *origin), shape)


def _report_notes(build: Build, feed: Feed, history: History) -> None:
    for note in history.notes:
        build.report(note.topic, note.subject or feed.name, note.message, note.day)


def _report_currencies(build: Build, feeds: list[tuple[Feed, History]]) -> None:
    if len(currencies := {currency for _, history in feeds for currency in history.currencies}) > 1:
        stated = " and ".join(sorted(currencies))
        build.report(
            "implausible",
            build.recipe.name,
            f"the files state different currencies ({stated}), so their amounts may not compare",
        )


def _report_future(build: Build, rows: pl.DataFrame) -> None:
    if not (rows["date"] > build.end).any():
        return
    for source, last in rows.filter(pl.col("date") > build.end).group_by("source").agg(pl.col("date").max()).rows():
        build.report(
            "implausible", source, f"{source} has values dated up to {last}, after today; they aren't used yet"
        )


def _report_staleness(build: Build, rows: pl.DataFrame) -> None:
    due = min(build.settings.end or date.max, build.end)
    last = rows.select(pl.col("date").filter(pl.col("date") <= due).max()).item()
    if last and is_stale(last, due, build.settings.schedule.stale_after_weekdays):
        build.report(
            "fresh",
            build.recipe.name,
            f"the feeds are stale: the latest quote is of {last}, and the data should reach {due}",
        )


def _report_frequency(build: Build, rows: pl.DataFrame) -> None:
    days = rows["date"].unique().to_numpy()
    if build.settings.steps == WEEKDAYS and len(days) > 3 and is_month_end(days).all():
        build.report("implausible", build.recipe.name, 'the quotes are monthly: set `calendar = "month-ends"`')


def _report_breaks(build: Build, rows: pl.DataFrame) -> None:
    """Shares of GDP or debt mean nothing if countries differ in unit or frequency."""
    rows = rows.sort("date").with_columns(
        ratio=(pl.col("amount") / pl.col("amount").shift()).over("country").fill_nan(1),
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
