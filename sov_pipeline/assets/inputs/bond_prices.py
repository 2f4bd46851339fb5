"""`market.bond_prices`: every bond's price on every day, quoted or carried along its curve."""

import numpy as np
import polars as pl

from sov_pipeline.assets.inputs import market, raw
from sov_pipeline.assets.inputs.fitted_curves import CLEAN_PRICE, YIELD, bond_quotes, fitted_curves
from sov_pipeline.engine.columns import DATE
from sov_pipeline.engine.panels import stacked
from sov_pipeline.engine.recipe import Build, builds
from sov_pipeline.models.bonds.fitted_curve import Payments
from sov_pipeline.models.numerics.arrays import Floats
from sov_pipeline.store.rows import empty
from sov_pipeline.store.schema import Table, day, number, text
from sov_pipeline.valuation.issuers import references
from sov_pipeline.valuation.market import MARKET_SETTINGS, NONE, Market, Quotes
from sov_pipeline.valuation.own_spreads import own_changes
from sov_pipeline.valuation.securities import HAS_A_YIELD, YEARS_LEFT, cash_flows, usual_terms, with_terms

_CURVES = ("fitted", "real", "nominal")  # a bond takes the first that it has

BOND_PRICES = Table(
    "market.bond_prices",
    "Each bond's price, from its first quote until it matures. With no accepted quote, it has its curve's yield plus"
    " the spread that it last had.",
    (DATE, raw.ISIN),
    (
        CLEAN_PRICE,
        text("price_source", "Whether the price is the day's quote, or comes from the curve.", "quoted", "curve"),
        YIELD,
        number("spread_bp", "The yield less the curve's for the bond: positive if it is cheap.", "bp", nullable=True),
        day("quoted_on", "The day of the bond's last accepted quote."),
        text(
            "curve",
            "What the spread is over: the fitted zero curve, or the real or the nominal yield at the bond's maturity.",
            *_CURVES,
            nullable=True,
        ),
        number(
            "own_change_bp",
            "For a quote, how far the yield has moved since the last one, beyond its curve and its issuer's spread. It"
            " is null across a credit event, or a gap of over `bonds.suspension_weekdays`.",
            "bp",
            nullable=True,
        ),
    ),
)


@builds(
    BOND_PRICES,
    inputs=[bond_quotes, raw.securities, fitted_curves, market.bond_yields],
    optional=[market.real_yields, market.bond_spreads, market.cds_spreads],
    settings=MARKET_SETTINGS,
    cells=lambda settings: 1000,
    sparse=True,
)
def bond_prices(build: Build) -> pl.DataFrame:
    terms, quotes = usual_terms(build.read(raw.securities), build.settings), build.read(bond_quotes)
    is_new = pl.col("date") >= build.start
    quotes = pl.concat([quotes.filter(~is_new).sort("date").unique("isin", keep="last"), quotes.filter(is_new)])
    bonds = with_terms(pl.concat([quotes, _gaps(build, quotes, terms)], how="diagonal"), terms)
    bonds = bonds.with_columns(quoted_on=pl.coalesce("quoted_on", "date"))
    yields, nothing = build.read(market.bond_yields), pl.DataFrame()
    real, spreads, cds = map(build.read, (market.real_yields, market.bond_spreads, market.cds_spreads))
    unneeded = empty(raw.price_index.table), empty(raw.fx.table), nothing, nothing
    curves = Market(Quotes(yields, real, spreads, cds, *unneeded), build.history, build.settings)
    priceable = _with_spreads(_with_curves(build, curves, yields, bonds.filter(HAS_A_YIELD))).filter(is_new)
    changes = own_changes(bonds.drop_nulls("clean_price"), curves)
    quoted = bonds.filter(is_new, pl.col("clean_price").is_not_null()).join(
        priceable.select("date", "isin", "spread_bp", "curve"), on=["date", "isin"], how="left"
    )
    modelled = _priced(priceable.filter(pl.col("clean_price").is_null(), pl.col("curve").is_not_null()))
    both = quoted.with_columns(price_source=pl.lit("quoted")), modelled.with_columns(price_source=pl.lit("curve"))
    parts = (rows.join(changes, on=["date", "isin"], how="left") for rows in both)
    return stacked(BOND_PRICES, (rows.select(BOND_PRICES.names) for rows in parts))


def _gaps(build: Build, quotes: pl.DataFrame, terms: pl.DataFrame) -> pl.DataFrame:
    """The days to build between each quote and its bond's next, up to its maturity or its country's credit event."""
    ends = terms.group_by("isin").agg(pl.max("maturity"))
    events = pl.DataFrame(
        sorted((event.date, event.country) for event in build.settings.credit_events),
        {"event": pl.Date, "country": pl.String},
        orient="row",
    )
    spans = with_terms(quotes, terms).select("date", "isin", "country").join(ends, on="isin", maintain_order="left")
    spans = spans.with_columns(after=pl.col("date") + pl.duration(days=1), next=pl.col("date").shift(-1).over("isin"))
    spans = spans.join_asof(
        events, left_on="after", right_on="event", by="country", strategy="forward", check_sortedness=False
    )
    stop = spans.select(pl.min_horizontal("next", "maturity", "event").fill_null(pl.col("after"))).to_series()
    first, last = (pl.Series(np.searchsorted(build.days, dates.to_numpy())) for dates in (spans["after"], stop))
    gaps = spans.select("isin", quoted_on="date", place=pl.int_ranges(first, last)).explode(
        "place", empty_as_null=False
    )
    return gaps.select("isin", "quoted_on", date=pl.Series(build.days).gather(gaps["place"]))


def _with_curves(build: Build, curves: Market, yields: pl.DataFrame, bonds: pl.DataFrame) -> pl.DataFrame:
    """Adds the bond's yield in percent on each of `_CURVES`, or null. A foreign currency's curve is its reference's."""
    reference = pl.col("currency").replace_strict(references(build.settings), default=None, return_dtype=pl.String)
    bonds = bonds.with_columns(issuer=pl.when("domestic").then("country").otherwise(reference), years=YEARS_LEFT)
    step, years = curves.last_day_by(bonds["date"].to_numpy()), bonds["years"].to_numpy()
    is_linker = (bonds["instrument"] == "linker").to_numpy()
    places = {
        "real": np.where(is_linker, curves.place("real_curve", bonds["issuer"]), NONE),
        "nominal": curves.place("curve", bonds["issuer"]),
    }
    found = {name: np.where(at == NONE, np.nan, curves.level(step, at, years)) for name, at in places.items()}
    found["fitted"] = np.where(is_linker, np.nan, _on_fitted_curves(build, bonds, yields))
    return bonds.with_columns(pl.Series(name, 100 * values).fill_nan(None) for name, values in found.items())


def _on_fitted_curves(build: Build, bonds: pl.DataFrame, yields: pl.DataFrame) -> Floats:
    """Each bond's yield on the zero curve behind its country's yields that day; NaN where those are a feed's."""
    found = np.full(len(bonds), np.nan)
    own = yields.filter(feed=market.FITTED).select("date", issuer="country").unique()
    rows = bonds.with_row_index().join(own, on=["date", "issuer"], how="semi", maintain_order="left")
    if rows.is_empty():
        return found
    curves = build.read(fitted_curves).sort("date", "country", "tenor_years")
    curves = curves.group_by("date", issuer="country", maintain_order=True).agg("tenor_years", "zero_rate_pct")
    days = rows.group_by("date", "issuer", maintain_order=True).agg("index")
    days = days.join_asof(curves, on="date", by="issuer", check_sortedness=False)
    flows = cash_flows(bonds)
    for _, _, at, tenors, zero_rates in days.iter_rows():
        payments = Payments.of(flows.of_each(np.array(at)))
        found[at] = payments.yields_on(np.interp(payments.years, tenors, zero_rates) / 100)
    return found


def _with_spreads(bonds: pl.DataFrame) -> pl.DataFrame:
    """Adds the last quote's `spread_bp` over the first `curve` that the bond had both then and now, and the yield."""
    spreads = bonds.filter(pl.col("yield_pct").is_not_null()).select(
        "isin", *((pl.col("yield_pct") - pl.col(name)).alias(f"over {name}") for name in _CURVES), quoted_on="date"
    )
    bonds = bonds.join(spreads, on=["isin", "quoted_on"])
    usable = {name: pl.col(name).is_not_null() & pl.col(f"over {name}").is_not_null() for name in _CURVES}
    return bonds.with_columns(
        curve=pl.coalesce(pl.when(usable[name]).then(pl.lit(name)) for name in _CURVES),
        spread_bp=100 * pl.coalesce(pl.when(usable[name]).then(f"over {name}") for name in _CURVES),
        yield_pct=pl.coalesce(pl.col(name) + pl.col(f"over {name}") for name in _CURVES),
    )


def _priced(bonds: pl.DataFrame) -> pl.DataFrame:
    flows = cash_flows(bonds)
    prices = flows.at_yield(bonds["yield_pct"].to_numpy() / 100).dirty_price - flows.accrued
    return bonds.with_columns(clean_price=prices).filter(pl.col("clean_price").is_finite(), pl.col("clean_price") > 0)
