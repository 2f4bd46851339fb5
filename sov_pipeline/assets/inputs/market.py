"""`market`: quotes on the calendar's steps, with the carried, frozen and held rules applied."""

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from sov_pipeline.assets.inputs import cleaning, raw
from sov_pipeline.assets.inputs.cleaning import cleaned_rows, peers_of, quotes_of, with_copies_marked, without_repeats
from sov_pipeline.assets.inputs.feed_tables import AVERAGED, FEED
from sov_pipeline.assets.inputs.fitted_curves import fitted_curves
from sov_pipeline.engine.columns import COUNTRY, DATE, TENOR
from sov_pipeline.engine.panels import long_rows, on_steps, panel, quoted, stacked
from sov_pipeline.engine.recipe import Build, builds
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
FITTED = 0  # the `feed` of a yield from a fitted curve
_FITTED_TENORS = (1.0, 2.0, 3.0, 5.0, 7.0, 10.0, 15.0, 20.0, 25.0, 30.0, 40.0, 50.0)
_FEED_OR_FITTED = replace(FEED, description=f"{FEED.description} It is {FITTED} for a curve fitted to bonds' prices.")
BOND_YIELDS = Table(
    "market.bond_yields",
    "Cleaned bond yields of every sovereign in the feeds. A series that has lapsed or frozen has no row.",
    (DATE, COUNTRY, TENOR),
    (number("yield_pct", "The yield to maturity.", "percent"), STATUS, AVERAGED, _FEED_OR_FITTED),
)


@_builds_cleaned(CDS_SPREADS, inputs=[raw.cds])
def cds_spreads(build: Build) -> pl.DataFrame:
    return cleaned_rows(build, peers_of(build, quotes_of(build, raw.cds), "spread_bp", "cds"), "spread_bp")


@_builds_cleaned(
    BOND_YIELDS,
    optional=[raw.yields, fitted_curves],
    warnings=cleaning.YIELD_WARNINGS,
    needs=lambda settings: None if settings.yield_feeds else "a `yields` feed",
)
def bond_yields(build: Build) -> pl.DataFrame:
    given = quotes_of(build, raw.yields)
    return _cleaned_curves(build, pl.concat([given, _fitted_in_place_of(build, given)]), "yields")


def _fitted_in_place_of(build: Build, given: pl.DataFrame) -> pl.DataFrame:
    """The fitted yields of the days on which no feed's quote of the country is recent enough to be carried."""
    fitted = build.read(fitted_curves, None, "date", "country", "tenor_years", "yield_pct")
    if fitted.is_empty():
        return given.clear()
    days, countries = build.history, sorted(fitted["country"].unique())
    last = last_true(~np.isnan(panel(on_steps(given, build.settings), "yield_pct", days, country=countries)))
    lapsed = (last < 0) | (np.arange(len(days))[:, None] - last > cleaning.limits(build)[0])
    fitted = fitted.join(long_rows(days, {"country": countries}, lapsed), on=["date", "country"], how="semi")
    fitted = fitted.filter(pl.col("tenor_years").is_in(_FITTED_TENORS))
    return fitted.with_columns(averaged=False, feed=pl.lit(FITTED, pl.Int32)).select(given.columns)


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
    return _cleaned_curves(build, quotes_of(build, raw.real_yields), "real_yields")


@_builds_cleaned(BOND_SPREADS, inputs=[raw.bond_spreads])
def bond_spreads(build: Build) -> pl.DataFrame:
    quotes = quotes_of(build, raw.bond_spreads)
    return cleaned_rows(build, peers_of(build, quotes, "spread_bp", "bond_spreads"), "spread_bp")


def _cleaned_curves(build: Build, rows: pl.DataFrame, kind: str) -> pl.DataFrame:
    tenors = rows.partition_by("tenor_years", as_dict=True)
    curves = [peers_of(build, quotes, "yield_pct", kind, tenor) for (tenor,), quotes in tenors.items()]
    # A fitted yield rests on prices that have been cleaned, so its jumps are the market's.
    curves = [replace(peers, accepted=peers.accepted | (peers.origin["feed"] == FITTED)) for peers in curves]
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
    quotes = quotes_of(build, raw.corporate_cds)
    homes = quotes.select("entity", "country").unique("entity", keep="first")
    firms = peers_of(build, quotes, "spread_bp", "corporate_cds")
    return cleaned_rows(build, firms, "spread_bp").join(homes, on="entity")
