"""`market`: quotes on the calendar's steps, with the carried, frozen and held rules applied."""

from functools import partial

import numpy as np
import polars as pl

from sov_pipeline.assets.inputs import cleaning, raw
from sov_pipeline.assets.inputs.cleaning import cleaned_rows, peers_of, with_copies_marked, without_repeats
from sov_pipeline.assets.inputs.feed_tables import AVERAGED, FEED
from sov_pipeline.engine.columns import COUNTRY, DATE, TENOR
from sov_pipeline.engine.panels import long_rows, panel, quoted, stacked
from sov_pipeline.engine.recipe import Build, Recipe, builds
from sov_pipeline.models.numerics.arrays import last_true
from sov_pipeline.store.schema import Column, Table, number, text

STATUS = text(
    "status",
    "Whether the value is the day's quote, or the last accepted one standing in for a missing or a suspect quote.",
    "quoted",
    "carried",
    "held",
)
_builds_cleaned = partial(builds, settings=cleaning.SETTINGS, warnings=cleaning.WARNINGS, notes=["dropped_quotes"])
CDS_SPREADS = Table(
    "market.cds_spreads",
    "Cleaned CDS spreads of every sovereign in the feeds. A series that has lapsed or frozen has no row.",
    (DATE, COUNTRY),
    (number("spread_bp", "The CDS spread.", "bp", 0), STATUS, AVERAGED),
)
BOND_YIELDS = Table(
    "market.bond_yields",
    "Cleaned bond yields of every sovereign in the feeds. A series that has lapsed or frozen has no row.",
    (DATE, COUNTRY, TENOR),
    (number("yield_pct", "The yield to maturity.", "percent"), STATUS, AVERAGED, FEED),
)


@_builds_cleaned(CDS_SPREADS, inputs=[raw.cds])
def cds_spreads(build: Build) -> pl.DataFrame:
    return cleaned_rows(build, peers_of(build, _quotes(build, raw.cds), "spread_bp", "cds"), "spread_bp")


@_builds_cleaned(BOND_YIELDS, inputs=[raw.yields], warnings=cleaning.YIELD_WARNINGS)
def bond_yields(build: Build) -> pl.DataFrame:
    return _cleaned_curves(build, raw.yields)


REAL_YIELDS = Table(
    "market.real_yields",
    "Cleaned yields of inflation-linked government bonds. A series that has lapsed or frozen has no row.",
    (DATE, COUNTRY, TENOR),
    (number("yield_pct", "The real yield to maturity.", "percent"), STATUS, AVERAGED, FEED),
)
BOND_SPREADS = Table(
    "market.bond_spreads",
    "Cleaned spreads on governments' dollar bonds. A series that has lapsed or frozen has no row.",
    (DATE, COUNTRY),
    (number("spread_bp", "The bonds' spread over Treasuries.", "bp", 0), STATUS, AVERAGED),
)


@_builds_cleaned(REAL_YIELDS, inputs=[raw.real_yields], warnings=cleaning.YIELD_WARNINGS)
def real_yields(build: Build) -> pl.DataFrame:
    return _cleaned_curves(build, raw.real_yields)


@_builds_cleaned(BOND_SPREADS, inputs=[raw.bond_spreads])
def bond_spreads(build: Build) -> pl.DataFrame:
    quotes = _quotes(build, raw.bond_spreads)
    return cleaned_rows(build, peers_of(build, quotes, "spread_bp", "bond_spreads"), "spread_bp")


def _cleaned_curves(build: Build, source: Recipe) -> pl.DataFrame:
    tenors, kind = _quotes(build, source).partition_by("tenor_years", as_dict=True), str(source.feed_kind)
    curves = [peers_of(build, quotes, "yield_pct", kind, tenor) for (tenor,), quotes in tenors.items()]
    parts = (
        cleaned_rows(build, peers, "yield_pct").with_columns(tenor_years=pl.lit(peers.tenor))
        for peers in without_repeats(build, with_copies_marked(build, curves))
    )
    return stacked(build.recipe.table, parts)


YIELD_SPREADS = Table(
    "market.yield_spreads",
    "Each sovereign's yield less the reference country's, at the indices' tenor, where both have a row. Unless both are"
    " quoted, the last spread stands.",
    (DATE, COUNTRY),
    (
        number("spread_bp", "The yield spread, which may be negative.", "bp"),
        STATUS,
        AVERAGED,
        Column(
            "fixed_apart",
            "BOOLEAN",
            "Whether the two yields come from different feeds, and so may have been fixed at different hours.",
            nullable=True,
        ),
    ),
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
    averaged, feed = (panel(rows, name, days, country=names) for name in ("averaged", "feed"))
    columns = {"spread_bp": spread, "averaged": averaged == 1, "fixed_apart": feed != feed[:, base]}
    standing = {name: np.take_along_axis(values, np.maximum(last, 0), axis=0) for name, values in columns.items()}
    return long_rows(days, {"country": names}, keep, **standing, status=status)


CORPORATE_CDS_SPREADS = Table(
    "market.corporate_cds_spreads",
    "Cleaned CDS spreads of firms, which are each other's peers. A series that has lapsed or frozen has no row.",
    (DATE, raw.FIRM),
    (*CDS_SPREADS.values[:2], raw.FIRM_COUNTRY),
)


@_builds_cleaned(CORPORATE_CDS_SPREADS, inputs=[raw.corporate_cds])
def corporate_cds_spreads(build: Build) -> pl.DataFrame:
    quotes = _quotes(build, raw.corporate_cds)
    homes = quotes.select("entity", "country").unique("entity", keep="first")
    firms = peers_of(build, quotes, "spread_bp", "corporate_cds")
    return cleaned_rows(build, firms, "spread_bp").join(homes, on="entity")


def _quotes(build: Build, source: Recipe) -> pl.DataFrame:
    since = np.array([build.settings.start], dtype="datetime64[D]")
    return build.read(source, since, *(name for name in source.table.names if name != "source"))
