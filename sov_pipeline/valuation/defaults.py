"""Whose default each of a book's positions is exposed to, and what it would lose."""

import re

import numpy as np
import polars as pl

from sov_pipeline.common.countries import country_code, plain
from sov_pipeline.common.instruments import BONDS, NO_COUNTRY, SUPRANATIONAL
from sov_pipeline.models.numerics.arrays import Floats, first_known
from sov_pipeline.valuation.book import Book
from sov_pipeline.valuation.causes import Cause
from sov_pipeline.valuation.credit import is_riskless

# Where an issuer's name ends in that of its bond.
_TERMS = re.compile(r"(?i)\s+(\S*\d|[¼-¾⅛-⅞]|\(lot |(e?mtn|regs|144a|frn|perp\w*|floaters?|bonds?|notes?|bills?)\b).*")
_SUPRANATIONALS = {
    "European Union": "eu|european union|europaische union|union europ\\w+|unione europea",
    "European Investment Bank": "eib|bei|european inv\\w* b\\w*k|europaische investitionsbank",
    "European Stability Mechanism": "esm|european stability mech\\w*",
    "European Financial Stability Facility": "efsf|european fin\\w* stab\\w* fac\\w*",
    "World Bank": "ibrd|world bank|int\\w* (bank|bk) (for )?recon\\w*",
}


def default_exposures(book: Book) -> pl.DataFrame:
    """A row for each position.

    `issuer` is a country's code, or a supranational's or a firm's name; null for a line with none, like a tranche,
    which has an `attachment` and a `detachment`. `loss` is what the default costs, and null if that can't be told.
    `own_spread` is a bond's yield over its reference curve, and `spread_weight` what it counts for in its issuer's.
    `is_government_bond` and `riskless` say what they do; `size` is what it counts for in the coverage.
    """
    labels, worth, lgd = book.labels, book.worth, book.market.settings.factor.lgd
    instrument = labels["instrument"]
    rate = book.market.last_exchange[book.day, book.market.currency_of(labels["currency"])]
    face = labels["notional"].to_numpy() * labels["factor"].fill_null(1).to_numpy() * rate
    face[(book.cause == Cause.ODD_TERMS.value) | instrument.is_in(["cds", "tranche"]).to_numpy()] = np.nan
    beyond_recovery = np.sign(worth.exposure) * np.maximum(np.abs(worth.exposure) - (1 - lgd) * np.abs(face), 0)
    past_due = (book.cause == Cause.MATURED.value) & labels["price_source"].eq_missing("par").to_numpy()
    past_due &= np.isclose(worth.value, face)  # and nothing says what it is still worth
    loss = np.where(worth.known & ~past_due, first_known(beyond_recovery, lgd * worth.exposure), np.nan)
    own_spread, spread_weight = _own_spreads(book)
    is_bond = pl.col("instrument").is_in(BONDS)
    return labels.select(
        "attachment",
        "detachment",
        cell=book.cell,
        issuer=_issuers(labels),
        loss=loss,
        value=book.value,
        size=book.size,
        own_spread=own_spread,
        spread_weight=spread_weight,
        is_government_bond=is_bond & pl.col("issuer_type").eq_missing("sovereign"),
        riskless=is_riskless(book),
    ).fill_nan(None)


def _own_spreads(book: Book) -> tuple[Floats, Floats]:
    """Each position's spread over its reference curve, and its weight in its issuer's spread; or NaN.

    A government's bonds say nothing of its credit if their own curve is the reference.
    """
    legs, market, labels = book.sensitivities, book.market, book.labels
    reference, years = market.place("curve", labels["reference"]), legs.by_position(legs.years * (legs.on_rates != 0))
    spread = labels["yield_pct"].to_numpy() / 100 - market.level(book.day, reference, years)
    nominal = labels.select(pl.col("instrument").is_in(["fixed", "floater"]) & (pl.col("price_source") != "index"))
    known = nominal.to_series().fill_null(False).to_numpy() & book.has_spread & market.current[book.day, reference]
    weight = np.abs(legs.by_position(legs.to_credit))
    return np.where(known, spread, np.nan), np.where(known & ~np.isnan(spread), weight, np.nan)


def _issuers(labels: pl.DataFrame) -> pl.Series:
    """Each line's issuer. Names that differ only in case or punctuation are one issuer."""
    is_named = pl.col("issuer_type").is_in([SUPRANATIONAL, "firm"])
    texts = labels.select("issuer_type", "issuer_name", title=pl.coalesce("name", "bond"))
    distinct = texts.filter(is_named).unique()
    names = [_name_of(*row) for row in distinct.rows()]
    keys = pl.Series([plain(name) or name for name in names], dtype=pl.String)
    distinct = distinct.with_columns(named=pl.Series(names, dtype=pl.String), key=keys)
    named = texts.join(distinct, on=texts.columns, how="left", nulls_equal=True, maintain_order="left")
    named = named.with_columns(labels["portfolio", "country", "holdings_date"])
    has_country = pl.col("issuer_type").is_not_null() & (pl.col("country") != NO_COUNTRY)
    spelling = pl.col("named").min().over("portfolio", "key", "holdings_date")
    return named.select(pl.when(is_named).then(spelling).when(has_country).then("country")).to_series()


def _name_of(issuer_type: str, given: str | None, title: str) -> str:
    """The file's issuer, unless that is a country; or else the line's name, up to the bond's terms."""
    name = _TERMS.sub("", title) if not given or country_code(given) else given
    for known, spellings in _SUPRANATIONALS.items() if issuer_type == SUPRANATIONAL else ():
        if re.match(rf"({spellings})\b", plain(name)):
            return known
    return f"{name} ({issuer_type})" if len(name) == 2 else name  # or it would pass for a country's code
