"""`market`: quotes on the weekday calendar, with the carried, frozen and held rules applied."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from sov_pipeline.assets import raw
from sov_pipeline.assets.columns import COUNTRY, DATE, TENOR
from sov_pipeline.assets.panels import breaks, long_rows, panel, stacked
from sov_pipeline.assets.recipe import Build, builds
from sov_pipeline.models.arrays import Floats, Mask, lagged
from sov_pipeline.models.cleaning import ABSENT, FROZEN, HELD, Cleaned, CleaningRules, clean
from sov_pipeline.store.schema import Table, number, text

_STATUSES = np.array(["", "quoted", "carried", "held", ""])
STATUS = text(
    "status",
    "Whether the value is the day's quote, or the last accepted one standing in for a missing or a suspect quote.",
    "quoted",
    "carried",
    "held",
)
CLEANING: dict[str, Any] = {
    "settings": ("cleaning", "credit_events", "quotes"),
    "warnings": {
        "held_quotes": "No quote was held as a suspect jump.",
        "missing_quotes": "No series has lapsed for want of quotes.",
        "stale_quotes": "No series is frozen at one value.",
    },
}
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


@builds(CDS_SPREADS, inputs=[raw.cds], **CLEANING)
def cds_spreads(build: Build) -> pl.DataFrame:
    return _cleaned_rows(build, build.read(raw.cds, build.history), "spread_bp", "cds")


@builds(BOND_YIELDS, inputs=[raw.yields], **CLEANING)
def bond_yields(build: Build) -> pl.DataFrame:
    tenors = build.read(raw.yields, build.history).partition_by("tenor_years", as_dict=True)
    parts = (
        _cleaned_rows(build, quotes, "yield_pct", "yields", tenor).with_columns(tenor_years=pl.lit(tenor))
        for (tenor,), quotes in tenors.items()
    )
    return stacked(BOND_YIELDS, parts)


CORPORATE_CDS_SPREADS = Table(
    "market.corporate_cds_spreads",
    "Cleaned CDS spreads of firms, which are each other's peers. A series that has lapsed or frozen has no row.",
    (DATE, raw.FIRM),
    (*CDS_SPREADS.values, raw.FIRM_COUNTRY),
)


@builds(CORPORATE_CDS_SPREADS, inputs=[raw.corporate_cds], **CLEANING)
def corporate_cds_spreads(build: Build) -> pl.DataFrame:
    quotes = build.read(raw.corporate_cds, build.history)
    homes = quotes.select("entity", "country").unique("entity", keep="first")
    return _cleaned_rows(build, quotes, "spread_bp", "corporate_cds", by="entity").join(homes, on="entity")


def _cleaned_rows(
    build: Build, rows: pl.DataFrame, value: str, kind: str, tenor: float | None = None, by: str = "country"
) -> pl.DataFrame:
    """Clean series that are each other's peers: yields by their changes, spreads by their relative changes."""
    days, names, rules = build.history, sorted(rows[by].unique()), build.settings.cleaning
    quotes = panel(rows, value, days, **{by: names})
    what = "CDS" if tenor is None else f"{tenor:g}-year yield"
    accepted, rejected = (_ruled(build, kind, tenor, names, action) for action in ("accept", "reject"))
    dropped = {
        f"the {what} quote was rejected in the settings": rejected & ~np.isnan(quotes),
        f"the {what} quote is zero or less, and counts as missing": (quotes <= 0) & (tenor is None),
    }
    build.report_each("dropped_quotes", names, days, dropped)
    quotes[np.logical_or(*dropped.values())] = np.nan
    for (name,), weekend in rows.filter(pl.col("date").dt.weekday() > 5).group_by(by):
        build.report(
            "dropped_quotes", name, f"the {what} quote falls on a weekend, and isn't used", weekend["date"].to_numpy()
        )
    levels, floor = (
        (np.log(quotes), rules.cds_scale_floor) if tenor is None else (quotes, rules.yield_scale_floor_bp / 100)
    )
    cleaned = clean(
        levels,
        accepted,
        breaks(build.settings, days, names),
        CleaningRules(
            rules.carry_weekdays,
            rules.frozen_weekdays,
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
            mask[build.history == np.datetime64(ruling.date), names.index(ruling.country or ruling.entity)] = True
    return mask


def _report(build: Build, cleaned: Cleaned, quotes: Floats, names: Sequence[str], what: str) -> None:
    days, rules, status = build.history, build.settings.cleaning, cleaned.status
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
    lapsed = f"the {what} has had no quote for over {rules.carry_weekdays} weekdays, and has no row until it does"
    build.report_each("missing_quotes", names, days, {lapsed: lapses})
    frozen = f"the {what} is frozen: unchanged for over {rules.frozen_weekdays} weekdays, it has no row until it moves"
    build.report_each("stale_quotes", names, days, {frozen: freezes})
