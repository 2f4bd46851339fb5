"""Bonds' terms as they were known on each day, and the payments that follow from them."""

import polars as pl

from sov_pipeline.common.calendar import DAYS_PER_YEAR
from sov_pipeline.feeds.records.frequencies import frequencies
from sov_pipeline.models.bonds.cash_flows import CashFlows
from sov_pipeline.settings import Settings
from sov_pipeline.valuation.issuers import curve_currencies
from sov_pipeline.valuation.lines import NO_REAL_PRICE

SECURITY_SETTINGS = ("market_risk.curve_currencies",)
HAS_TERMS = pl.col("maturity").is_not_null()
HAS_A_YIELD = (pl.col("maturity") > pl.col("date")) & (pl.col("instrument") != "floater") & ~NO_REAL_PRICE
YEARS_LEFT = (pl.col("maturity") - pl.col("date")).dt.total_days() / DAYS_PER_YEAR


def usual_terms(securities: pl.DataFrame, settings: Settings) -> pl.DataFrame:
    """Rows of securities by date, with the usual `currency` and `frequency` where they give none.

    `domestic` says that a bond is in the currency of its country's curve. `plain` says that it is also the
    government's own, with a fixed coupon and one repayment, and not `is_strip`.
    """
    home = pl.col("country").replace_strict(curve_currencies(settings), default=None, return_dtype=pl.String)
    terms = securities.with_columns(currency=pl.coalesce("currency", home, pl.lit(""))).sort("date")
    terms = terms.with_columns(frequency=frequencies(terms.with_columns(pl.col("country").fill_null(""))))
    is_strip = pl.concat_str("name", "asset_class", separator=" ", ignore_nulls=True).str.contains(r"(?i)\bstrip")
    is_bullet = (pl.col("instrument") == "fixed") & (pl.col("factor").fill_null(1) == 1)
    domestic = pl.col("currency").eq_missing(home)
    return terms.with_columns(
        is_strip=is_strip,
        domestic=domestic,
        plain=domestic & is_bullet & ~is_strip & (pl.col("issuer_type") == "sovereign"),
    ).drop("name", "asset_class", "source")


def with_terms(rows: pl.DataFrame, terms: pl.DataFrame) -> pl.DataFrame:
    """Rows with a `date` and an `isin`, by date, beside the `usual_terms` that stood then; null if none did."""
    return rows.sort("date", "isin").join_asof(terms, on="date", by="isin", check_sortedness=False)


def cash_flows(bonds: pl.DataFrame) -> CashFlows:
    """What rows from `with_terms` have left to pay on their dates."""
    day, maturity, coupon, frequency, issued, first = (
        column.to_numpy()
        for column in bonds.select("date", "maturity", "coupon_pct", "frequency", "issue_date", "first_coupon")
    )
    return CashFlows.of_dates(day, maturity, coupon / 100, frequency.copy(), issued, first)
