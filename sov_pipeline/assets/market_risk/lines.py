"""The lines of a holdings file, with the conventions that the file leaves out filled in."""

import polars as pl

from sov_pipeline.assets.market_risk.market import curve_currencies
from sov_pipeline.settings import Settings

_INFLATION_LINKED = (
    r"(?i)infl|linker|linked|index[eéi]|indiciz|ligad|\b(i/l|ilb|tips|tii|cpi|hicp|rpi|ukti|dbri|obli|bundei|spgbei)\b"
    r"|\b(oat|btp) ?[€e]?i\b|\bbtp italia\b"
)
_FLOATING = r"(?i)float|flott|variab|\b(frn|cct|ccts|ccteu|cct-eu)\b"


def with_conventions(holdings: pl.DataFrame, settings: Settings) -> pl.DataFrame:
    """Rows of `raw.holdings` for one portfolio, with these columns set or added:

    `curve`, the issuer or its proxy; `currency`, `value_currency` and `frequency`, by default the issuer's; `price`,
    null in an undated feed; `payments_known`; `basis`, the column that market risk takes the sizes from; `assumed`,
    what was taken for granted about a size's currency; and `fault`, why the bond can't be measured on any day.
    """
    currencies, country = curve_currencies(settings), pl.col("country")
    lines = holdings.with_columns(curve=country.replace(settings.market_risk.proxies))
    home, of_curve = (pl.col(name).replace_strict(currencies, default=None) for name in ("country", "curve"))
    lines = lines.with_columns(
        stated=pl.col("currency").is_not_null(),
        currency=pl.coalesce("currency", home, of_curve),
        frequency=pl.when(pl.col("frequency") > 0)
        .then("frequency")
        .otherwise(1 + country.is_in(["AU", "CA", "GB", "IT", "JP", "NZ", "US"])),
        price=pl.when("dated").then("price"),
        payments_known=pl.col("coupon_pct").is_not_null()
        & (pl.col("maturity").is_not_null() | pl.col("maturity_years").is_not_null()),
    )
    only_currency = pl.when(pl.col("currency").n_unique().over("date") == 1).then("currency")
    words = pl.concat_str("bond", "name", "asset_class", separator=" ", ignore_nulls=True)
    on_its_curve = pl.col("currency").eq_missing(home) | pl.col("currency").eq_missing(of_curve)
    return lines.with_columns(
        value_currency=pl.coalesce("value_currency", only_currency, pl.lit(settings.market_risk.currency)),
        basis=_basis(),
        assumed=_assumed_currency(settings.market_risk.currency),
        fault=pl.when(words.str.contains(_INFLATION_LINKED))
        .then(pl.lit("inflation-linked"))
        .when(words.str.contains(_FLOATING))
        .then(pl.lit("floating rate"))
        .when((_basis() == "weight") & pl.col("weight").is_null())
        .then(pl.lit("sized in another way than the portfolio's other bonds"))
        .when(of_curve.is_null())
        .then(pl.format("the currency of {}'s curve isn't known: set `market_risk.curve_currencies`", "curve"))
        .when(~on_its_curve)
        .then(pl.format("in {}, while {}'s curve is in {}", "currency", "curve", of_curve)),
    )


def _assumed_currency(home: str) -> pl.Expr:
    foreign, alone = pl.col("currency") != home, pl.col("currency").n_unique().over("date") == 1
    return (
        pl.when(foreign & (_basis() == "notional") & ~pl.col("stated"))
        .then(pl.format("the file gives no currency, so the notional is taken to be in {}", "currency"))
        .when(foreign & (_basis() == "market_value") & alone & pl.col("value_currency").is_null())
        .then(pl.format("the market value's currency isn't given, and is taken to be {}", "currency"))
    )


def _basis() -> pl.Expr:
    """Notionals, if each bond has one and can be priced; or else market values; or else weights."""
    priced = pl.col("notional").is_not_null() & (pl.col("payments_known") | pl.col("price").is_not_null())
    return (
        pl.when(((pl.col("sized_by") == "notional") | priced).all().over("date"))
        .then(pl.lit("notional"))
        .when(pl.col("market_value").is_not_null().all().over("date"))
        .then(pl.lit("market_value"))
        .otherwise(pl.lit("weight"))
    )
