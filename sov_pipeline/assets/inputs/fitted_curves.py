"""Bonds' accepted prices, and the curves that are fitted to them."""

import math

import numpy as np
import polars as pl

from sov_pipeline.assets.inputs import cleaning, raw
from sov_pipeline.engine.columns import COUNTRY, DATE, TENOR
from sov_pipeline.engine.panels import stacked
from sov_pipeline.engine.recipe import Build, builds
from sov_pipeline.models.bonds.cash_flows import CashFlows
from sov_pipeline.models.bonds.fitted_curve import FittedCurve, curve_through
from sov_pipeline.models.numerics.arrays import Floats, ModelError
from sov_pipeline.store.schema import Table, count, number
from sov_pipeline.valuation.securities import (
    HAS_A_YIELD,
    HAS_TERMS,
    SECURITY_SETTINGS,
    YEARS_LEFT,
    cash_flows,
    usual_terms,
    with_terms,
)

CLEAN_PRICE = number("clean_price", "The price without accrued interest, before any index ratio.", "per 100 of face", 0)
YIELD = number(
    "yield_pct",
    "The yield for settlement that day, compounded at the coupon frequency; a linker's is real. It is null for a"
    " floater, an index-linked gilt from before 2005, and a bond with no terms.",
    "percent",
    nullable=True,
)
_FITTED_YEARS = (1, 70)
_TENORS = np.union1d(np.arange(1.0, 80), [1.5, 2.5])
_REACH = 1.1  # times the longest bond's maturity
_BONDS = 2000  # a day's, for the size of a piece


@builds(
    Table(
        "market.bond_quotes",
        "The bonds' prices that passed the cleaning, with their yields.",
        (DATE, raw.ISIN),
        (CLEAN_PRICE, YIELD),
    ),
    inputs=[raw.bond_prices, raw.securities],
    settings=(*cleaning.SETTINGS, *SECURITY_SETTINGS),
    warnings={topic: cleaning.WARNINGS[topic] for topic in ("held_quotes", "stale_quotes")}
    | {"no_terms": "Every bond that has a price has terms."},
    notes=["dropped_quotes"],
    sparse=True,
)
def bond_quotes(build: Build) -> pl.DataFrame:
    given = cleaning.quotes_of(build, raw.bond_prices)
    markets = given.group_by(pl.col("isin").str.slice(0, 2).alias("market"))
    accepted = [
        cleaning.accepted_prices(build, cleaning.peers_of(build, rows, "clean_price", "bond_prices"))
        for _, rows in markets
    ]
    quotes = with_terms(pl.concat([given.clear(), *accepted]), usual_terms(build.read(raw.securities), build.settings))
    for (isin, fault), rows in quotes.filter(~HAS_TERMS).group_by("isin", "fault"):
        why = fault or "no `securities` feed gives its terms by this day"
        build.report(
            "no_terms", isin, f"{isin} has no yield, and is left out of the curves: {why}", rows["date"].to_numpy()
        )
    bonds = quotes.filter(HAS_A_YIELD)
    flows = cash_flows(bonds)
    yields = pl.Series(100 * flows.yield_at(bonds["clean_price"].to_numpy() + flows.accrued))
    found = bonds.select("date", "isin", yield_pct=yields).filter(pl.col("yield_pct").is_finite())
    return quotes.select(given.columns).join(found, on=["date", "isin"], how="left")


FITTED_CURVES = Table(
    "market.fitted_curves",
    "Curves fitted to the day's prices of each government's plain bonds of 1 to 70 years, as far as those reach.",
    (DATE, COUNTRY, TENOR),
    (
        number("yield_pct", "The par yield, compounded as most of the bonds pay.", "percent"),
        count("bonds", "How many bonds the curve was fitted to."),
        number("error_bp", "The root mean square error in their yields, without those of odd prices.", "bp", 0),
        number("zero_rate_pct", "The zero rate, compounded continuously.", "percent"),
    ),
)


@builds(
    FITTED_CURVES,
    inputs=[bond_quotes, raw.securities],
    settings=SECURITY_SETTINGS,
    notes=["no_curve", "odd_price"],
    cells=lambda settings: _BONDS,
    sparse=True,
)
def fitted_curves(build: Build) -> pl.DataFrame:
    bonds = with_terms(build.read(bond_quotes, build.days), usual_terms(build.read(raw.securities), build.settings))
    bonds = bonds.filter("plain", YEARS_LEFT.is_between(*_FITTED_YEARS), pl.col("yield_pct").is_not_null())
    flows, yields = cash_flows(bonds), bonds["yield_pct"].to_numpy() / 100
    markets = bonds.with_row_index().group_by("date", "country", maintain_order=True).agg("index", "isin").rows()
    curves = build.map(_fit, [(flows.of_each(np.array(at)), yields[at]) for _, _, at, _ in markets])
    parts = []
    for (day, country, _, isins), curve in zip(markets, curves, strict=True):
        if isinstance(curve, str):
            build.report("no_curve", country, f"no curve is fitted: {curve}", day)
            continue
        for k in np.flatnonzero(curve.weights < 0.5):
            message = f"{isins[k]} is {curve.errors_bp[k]:+.0f} bp from {country}'s curve, and hardly counts in it"
            build.report("odd_price", isins[k], message, day)
        parts.append(pl.DataFrame({"date": day, "country": country} | _columns(curve)))
    return stacked(FITTED_CURVES, [pl.concat(parts)] if parts else [])


def _fit(bonds: tuple[CashFlows, Floats]) -> FittedCurve | str:
    """The curve, or why there is none."""
    try:
        return curve_through(*bonds)
    except ModelError as error:
        return str(error)


def _columns(curve: FittedCurve) -> dict[str, object]:
    shortest, longest = curve.span_years
    tenors = _TENORS[(math.floor(shortest) <= _TENORS) & (math.ceil(_REACH * longest) >= _TENORS)]
    return {
        "tenor_years": tenors,
        "yield_pct": 100 * curve.yield_at(tenors),
        "bonds": len(curve.weights),
        "error_bp": math.sqrt(np.average(curve.errors_bp**2, weights=curve.weights)),
        "zero_rate_pct": 100 * curve.zero_rate_at(tenors),
    }
