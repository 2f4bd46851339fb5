"""The lines of a holdings file, with the conventions that the file leaves out filled in."""

import numpy as np
import polars as pl

from sov_pipeline.common.instruments import BONDS
from sov_pipeline.common.tranches import tranche_named
from sov_pipeline.feeds.records.frequencies import frequencies
from sov_pipeline.valuation.issuers import curve_currencies, references
from sov_pipeline.valuation.listed_terms import LISTED_KINDS
from sov_pipeline.valuation.market import NONE, Market
from sov_pipeline.valuation.pool import pool_currency

STATEMENT = ("portfolio", "date")  # the lines that share these stand together
_IS_BOND = pl.col("instrument").is_in(BONDS)
# Index-linked gilts from before 2005, whose ISINs are all figures, are quoted with their inflation uplift.
NO_REAL_PRICE = (pl.col("instrument") == "linker") & pl.col("isin").str.contains(r"^GB\d+$")
_QUOTED_ISIN = pl.when(pl.col("instrument").is_in(LISTED_KINDS) & ~NO_REAL_PRICE).then("isin")


def with_conventions(holdings: pl.DataFrame, market: Market, *, of_index: bool = False) -> pl.DataFrame:
    """Rows of holdings, with these columns set or added.

    `currency`, `value_currency` and `frequency` get their defaults. `price` and `priced_on` are null, and the date,
    where the prices are of no known day. `by_weight` says that only the weights compare. `assumed` is what was taken
    for granted about a currency. `amount_only` marks a bond with no terms at all. A tranche has an `attachment` and
    a `detachment`, as shares of the pool. The rest are the line's places in the market.
    """
    lines = _with_currencies(holdings, market).with_columns(
        price=pl.when("dated").then("price"), priced_on=pl.coalesce("priced_on", "date")
    )
    lines = lines.with_columns(frequency=frequencies(lines), by_weight=_by_weight())
    home = market.settings.market_risk.currency
    terms = pl.col("duration", "coupon_pct", "maturity", "maturity_years", "price", "isin")
    amount_only = pl.col("instrument").is_in(["fixed", "tranche"]) & pl.all_horizontal(terms.is_null())
    lines = _with_tranches(lines).with_columns(assumed=_assumed_currency(home), amount_only=amount_only)
    lines = lines.with_columns(of_index=pl.lit(of_index))
    return lines.with_columns(**_places(lines, market))


def _with_tranches(lines: pl.DataFrame) -> pl.DataFrame:
    title = pl.when(instrument="tranche").then("issuer_name")
    named = {text: tranche for text in lines.select(title).to_series().drop_nulls() if (tranche := tranche_named(text))}

    def each(values: dict[str, object], dtype: type[pl.DataType]) -> pl.Expr:
        return title.replace_strict(values, default=None, return_dtype=dtype)

    return lines.with_columns(
        attachment=each({text: tranche.attachment / 100 for text, tranche in named.items()}, pl.Float64),
        detachment=each({text: tranche.detachment / 100 for text, tranche in named.items()}, pl.Float64),
        series=each({text: tranche.series for text, tranche in named.items()}, pl.String),
    )


def _with_currencies(holdings: pl.DataFrame, market: Market) -> pl.DataFrame:
    """A line is in its issuer's currency, and one with no issuer in that of the portfolio's bonds, if they have one."""
    options, country = market.settings.market_risk, pl.col("country")
    currencies, home = curve_currencies(market.settings), pl.lit(options.currency)
    of_country, of_proxy = (
        name.replace_strict(currencies, default=None, return_dtype=pl.String)
        for name in (country, country.replace(options.proxies))
    )
    of_pool = pl.when(instrument="tranche").then(pl.lit(pool_currency(market.settings)))
    lines = holdings.with_columns(
        stated=pl.col("currency").is_not_null(),
        currency=pl.coalesce("currency", of_country, of_proxy, of_pool),
        home_currency=of_country,
        proxy_currency=of_proxy,
    )
    of_bonds = pl.col("currency").filter(_IS_BOND).drop_nulls()
    shared = pl.when(of_bonds.n_unique() == 1).then(of_bonds.first()).over(STATEMENT)
    return lines.with_columns(
        currency=pl.coalesce("currency", shared, home),
        value_stated=pl.col("value_currency").is_not_null(),
        value_currency=pl.coalesce("value_currency", shared, home),
    )


def _by_weight() -> pl.Expr:
    """Whether a date's lines are sized by weight. A file of weights is valued in money if every line can be."""
    has_maturity = pl.col("maturity").is_not_null() | pl.col("maturity_years").is_not_null()
    can_be_priced = (pl.col("coupon_pct").is_not_null() & has_maturity) | pl.col("price").is_not_null() | ~_IS_BOND
    by_notional = pl.col("notional").is_not_null() & can_be_priced
    in_money = pl.col("market_value").is_not_null() | pl.col("contracts").is_not_null() | by_notional
    return ((pl.col("sized_by") == "weight") & ~in_money).any().over(STATEMENT)


def _assumed_currency(home: str) -> pl.Expr:
    by_value = pl.col("market_value").is_not_null()
    return (
        pl.when("by_weight")
        .then(None)
        .when(~by_value & ~pl.col("stated") & (pl.col("currency") != home))
        .then(pl.format("the file gives no currency, so the notional is taken to be in {}", "currency"))
        .when(by_value & ~pl.col("value_stated") & (pl.col("value_currency") != home))
        .then(pl.format("the market value's currency isn't given, and is taken to be {}", "value_currency"))
    )


def _places(lines: pl.DataFrame, market: Market) -> dict[str, pl.Series]:
    """The columns that name each line's issuer and reference, and their places among the market's factors.

    A proxy replaces the issuer. But a bond in a foreign currency is on the reference curve anyway, with a spread.
    """
    country, currency = pl.col("country"), pl.col("currency")
    reference = currency.replace_strict(references(market.settings), default=None, return_dtype=pl.String)
    proxy, at_home = country.replace(market.settings.market_risk.proxies), currency.eq_missing(pl.col("home_currency"))
    issuer = pl.when(proxy.eq_missing(reference) & ~at_home).then(country).otherwise(proxy)
    domestic = at_home | (currency.eq_missing(pl.col("proxy_currency")) & (issuer != country))
    names = lines.select(issuer=issuer, domestic=domestic, reference=reference)
    curve, is_domestic = market.place("curve", names["issuer"]), names["domestic"].to_numpy()
    places = {
        "own_curve": np.where(is_domestic, curve, NONE),
        "real_curve": np.where(is_domestic, market.place("real_curve", names["issuer"]), NONE),
        "reference_curve": market.place("curve", names["reference"]),
        "curve_spread": market.place("curve_spread", names["issuer"]),
        "bond_spread": market.place("bond_spread", names["issuer"]),
        "cds_spread": market.place("cds", names["issuer"]),
        "tranche_spread": market.place("tranche", lines["series"]),
        "listing": market.listings.places(lines.select(_QUOTED_ISIN).to_series()),
        "stand_in": market.place("stand_in", lines["currency"]),
        "currency_place": market.currency_of(lines["currency"]),
        "value_currency_place": market.currency_of(lines["value_currency"]),
    }
    proxied = names["issuer"] != lines["country"]
    return {name: pl.Series(column) for name, column in places.items()} | names.to_dict() | {"proxied": proxied}
