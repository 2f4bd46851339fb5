"""`market`: quotes on the calendar's steps, with the carried, frozen and held rules applied."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import polars as pl

from sov_pipeline.assets.inputs import raw
from sov_pipeline.common.calendar import WEEKDAYS
from sov_pipeline.engine.columns import COUNTRY, DATE, TENOR
from sov_pipeline.engine.panels import breaks, long_rows, on_steps, panel, quoted, stacked
from sov_pipeline.engine.recipe import Build, Recipe, builds
from sov_pipeline.models.numerics.arrays import Floats, Mask, lagged, last_true
from sov_pipeline.models.series.cleaning import ABSENT, FROZEN, HELD, Cleaned, CleaningRules, clean
from sov_pipeline.store.schema import Table, number, text

_STATUSES = np.array(["", "quoted", "carried", "held", ""])
STATUS = text(
    "status",
    "Whether the value is the day's quote, or the last accepted one standing in for a missing or a suspect quote.",
    "quoted",
    "carried",
    "held",
)
_builds_cleaned = partial(
    builds,
    settings=("cleaning", "credit_events", "quotes"),
    warnings={
        "held_quotes": "No quote was held as a suspect jump.",
        "missing_quotes": "No series has lapsed for want of quotes.",
        "stale_quotes": "No series is frozen at one value.",
    },
    notes=["dropped_quotes"],
)
CDS_SPREADS = Table(
    "market.cds_spreads",
    "Cleaned CDS spreads of every sovereign in the feeds. A series that has lapsed or frozen has no row.",
    (DATE, COUNTRY),
    (number("spread_bp", "The CDS spread.", "bp", 0), STATUS),
)
BOND_YIELDS = Table(
    "market.bond_yields",
    "Cleaned bond yields of every sovereign in the feeds. A series that has lapsed or frozen has no row.",
    (DATE, COUNTRY, TENOR),
    (number("yield_pct", "The yield to maturity.", "percent"), STATUS),
)


@_builds_cleaned(CDS_SPREADS, inputs=[raw.cds])
def cds_spreads(build: Build) -> pl.DataFrame:
    return _cleaned_rows(build, _quotes(build, raw.cds), "spread_bp", "cds")


@_builds_cleaned(BOND_YIELDS, inputs=[raw.yields])
def bond_yields(build: Build) -> pl.DataFrame:
    tenors = _quotes(build, raw.yields).partition_by("tenor_years", as_dict=True)
    parts = (
        _cleaned_rows(build, quotes, "yield_pct", "yields", tenor).with_columns(tenor_years=pl.lit(tenor))
        for (tenor,), quotes in tenors.items()
    )
    return stacked(BOND_YIELDS, parts)


YIELD_SPREADS = Table(
    "market.yield_spreads",
    "Each sovereign's yield less the reference country's, at the indices' tenor, where both have a row. Unless both are"
    " quoted, the last spread stands.",
    (DATE, COUNTRY),
    (number("spread_bp", "The yield spread, which may be negative.", "bp"), STATUS),
)


@builds(
    YIELD_SPREADS,
    inputs=[bond_yields],
    settings=("spreads", "bond_tenor"),
    warnings={"no_reference": "The reference country has a yield."},
    needs=lambda settings: None if settings.spreads.source == "yields" else '`[spreads] source = "yields"`',
)
def yield_spreads(build: Build) -> pl.DataFrame:
    days, reference, tenor = build.history, str(build.settings.spreads.reference), build.settings.bond_tenor
    rows = build.read(bond_yields).filter(tenor_years=tenor)
    names = sorted({*rows["country"].unique(), reference})
    base = [names.index(reference)]
    quotes, held = quoted(rows, "yield_pct", days, names), panel(rows, pl.col("status") == "held", days, country=names)
    spread = np.round(100 * (quotes - quotes[:, base]), 9)  # or a constant spread would move in its last digit
    last = last_true(~np.isnan(spread))
    status = np.select([~np.isnan(spread), held + held[:, base] > 0], ["quoted", "held"], "carried")
    keep = ~np.isnan(held + held[:, base]) & (last >= 0) & (days >= np.datetime64(build.start))[:, None]
    build.report(
        "no_reference",
        reference,
        f"no spreads: {reference} has no {tenor:g}-year yield",
        days[np.isnan(held[:, base[0]])],
    )
    standing = np.take_along_axis(spread, np.maximum(last, 0), axis=0)
    return long_rows(days, {"country": names}, keep, spread_bp=standing, status=status)


CORPORATE_CDS_SPREADS = Table(
    "market.corporate_cds_spreads",
    "Cleaned CDS spreads of firms, which are each other's peers. A series that has lapsed or frozen has no row.",
    (DATE, raw.FIRM),
    (*CDS_SPREADS.values, raw.FIRM_COUNTRY),
)


@_builds_cleaned(CORPORATE_CDS_SPREADS, inputs=[raw.corporate_cds])
def corporate_cds_spreads(build: Build) -> pl.DataFrame:
    quotes = _quotes(build, raw.corporate_cds)
    homes = quotes.select("entity", "country").unique("entity", keep="first")
    return _cleaned_rows(build, quotes, "spread_bp", "corporate_cds", by="entity").join(homes, on="entity")


def _quotes(build: Build, source: Recipe) -> pl.DataFrame:
    return build.read(source).filter(pl.col("date") >= build.settings.start)


def _limits(build: Build) -> tuple[int, int]:
    """For how many steps a quote is carried, and after how many an unchanged one is frozen."""
    rules = build.settings.cleaning
    daily = build.settings.steps == WEEKDAYS
    return (rules.carry_weekdays, rules.frozen_weekdays) if daily else (rules.carry_months, rules.frozen_months)


def _cleaned_rows(
    build: Build, rows: pl.DataFrame, value: str, kind: str, tenor: float | None = None, by: str = "country"
) -> pl.DataFrame:
    """Clean series that are each other's peers: yields by their changes, spreads by their relative changes."""
    days, names, rules = build.history, sorted(rows[by].unique()), build.settings.cleaning
    rows = on_steps(rows, build.settings)
    latest = rows.drop_nulls("date").sort("observed").unique(["date", by], keep="last")  # a month's last quote stands
    quotes = panel(latest, value, days, **{by: names})
    what = "CDS" if tenor is None else f"{tenor:g}-year yield"
    accepted, rejected = (_ruled(build, kind, tenor, names, action) for action in ("accept", "reject"))
    dropped = {
        f"the {what} quote was rejected in the settings": rejected & ~np.isnan(quotes),
        f"the {what} quote is zero or less, and counts as missing": (quotes <= 0) & (tenor is None),
    }
    build.report_each("dropped_quotes", names, days, dropped)
    quotes[np.logical_or(*dropped.values())] = np.nan
    for (name,), weekend in rows.filter(pl.col("date").is_null()).group_by(by):
        build.report(
            "dropped_quotes",
            name,
            f"the {what} quote falls on a weekend, and isn't used",
            weekend["observed"].to_numpy(),
        )
    levels, floor = (
        (np.log(quotes), rules.cds_scale_floor) if tenor is None else (quotes, rules.yield_scale_floor_bp / 100)
    )
    cleaned = clean(
        levels,
        accepted,
        breaks(build.settings, days, names),
        CleaningRules(
            *_limits(build),
            rules.jump_scales,
            rules.shared_scales,
            rules.shared_peers,
            rules.scale_window,
            rules.scale_minimum,
            floor,
        ),
    )
    _report(build, cleaned, quotes, names, what)
    values = np.take_along_axis(quotes, np.maximum(cleaned.source, 0), axis=0)
    keep = (cleaned.source >= 0) & (days >= np.datetime64(build.start))[:, None]
    return long_rows(days, {by: names}, keep, **{value: values}, status=_STATUSES[cleaned.status])


def _ruled(build: Build, kind: str, tenor: float | None, names: Sequence[str], action: str) -> Mask:
    mask = np.zeros((len(build.history), len(names)), dtype=bool)
    for ruling in build.settings.quotes:
        if (
            (ruling.kind, ruling.action) == (kind, action)
            and (ruling.country or ruling.entity) in names
            and ruling.tenor_years in (None, tenor)
        ):
            step = build.settings.steps.step_of(np.array([ruling.date], dtype="datetime64[D]"))
            mask[build.history == step, names.index(ruling.country or ruling.entity)] = True
    return mask


def _report(build: Build, cleaned: Cleaned, quotes: Floats, names: Sequence[str], what: str) -> None:
    days, status, (carry, freeze), unit = build.history, cleaned.status, _limits(build), build.settings.steps.unit
    before = lagged(status, ABSENT)
    lapses = (status == ABSENT) & (before != ABSENT)
    freezes = (status == FROZEN) & (before != FROZEN)
    for j, name in enumerate(names):
        held = status[:, j] == HELD
        messages = (
            f"the {what} quote of {quote:g} is held: it moved {abs(jump):.1f} times its recent scale, and its peers"
            " didn't"
            for quote, jump in zip(quotes[held, j], cleaned.jump[held, j], strict=True)
        )
        build.report("held_quotes", name, messages, days[held])
    lapsed = f"the {what} has had no quote for over {carry} {unit}, and has no row until it does"
    build.report_each("missing_quotes", names, days, {lapsed: lapses})
    frozen = f"the {what} is frozen: unchanged for over {freeze} {unit}, it has no row until it moves"
    build.report_each("stale_quotes", names, days, {frozen: freezes})
