"""The books of indices, which are each worth 1: of countries, and of bonds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from sov_pipeline.models.bonds.revaluation import Bonds
from sov_pipeline.models.numerics.arrays import Ints
from sov_pipeline.valuation import causes
from sov_pipeline.valuation.assembly import TERMS, assembled, book_of_lines
from sov_pipeline.valuation.book import Book
from sov_pipeline.valuation.causes import Cause
from sov_pipeline.valuation.issuers import curve_currencies, references
from sov_pipeline.valuation.legs import PRICE_SOURCES, Legs, Valued, Worth
from sov_pipeline.valuation.lines import with_conventions
from sov_pipeline.valuation.listed_terms import changes_of_terms, lines_of_bonds
from sov_pipeline.valuation.market import Market, places

_MONTH = pl.col("date").dt.month_start()


@dataclass(frozen=True)
class BondIndices:
    names: Sequence[str]
    rows: pl.DataFrame  # date, portfolio, isin, country, currency, instrument and weight

    def book(self, market: Market, days: Ints) -> Book:
        """On these of the market's days."""
        rows = _on_days(self.rows, market, days).sort("date", "isin")
        changes = changes_of_terms(rows["isin"], market.listings).with_columns(known="date")
        rows = rows.join_asof(changes, on="date", by="isin", check_sortedness=False)
        # A bond's terms are looked up once a month, and when they change.
        held = rows.select(
            "portfolio", "isin", "country", "currency", "instrument", date=pl.max_horizontal(_MONTH, "known")
        )
        bonds = held.unique(maintain_order=True)
        line = held.join(bonds.with_row_index(), on=held.columns, nulls_equal=True, maintain_order="left")["index"]
        lines = lines_of_bonds(bonds.with_columns(sized_by=pl.lit("weight")), market.listings).with_row_index("line")
        lines, day = with_conventions(lines, market, of_index=True), market.last_day_by(rows["date"].to_numpy())
        book = book_of_lines(self.names, lines, line.cast(pl.Int64).to_numpy(), day, market, rows["weight"].to_numpy())
        return replace(book, labels=book.labels.with_columns(holdings_date=rows["date"]))


@dataclass(frozen=True)
class CountryIndices:
    names: Sequence[str]
    rows: pl.DataFrame  # date, portfolio, country, weight and duration

    def book(self, market: Market, days: Ints) -> Book:
        """On these of the market's days. Each holding moves with the indices' tenor."""
        settings, country = market.settings, pl.col("country")
        currencies, issuer = curve_currencies(settings), country.replace(settings.market_risk.proxies)
        currency = pl.coalesce(each.replace_strict(currencies, default=None) for each in (country, issuer))
        rows = _on_days(self.rows, market, days).filter(pl.col("weight") > 0).sort("date", "country")
        labels = rows.select(
            "portfolio",
            "country",
            *(pl.lit(None, dtype).alias(term) for term, dtype in TERMS.items()),
            bond=country,
            name=pl.lit(None, pl.String),
            currency=currency.fill_null(settings.market_risk.currency),
            instrument=pl.lit("fixed"),
            issuer_type=pl.lit("sovereign"),
            issuer=issuer,
            reference=currency.replace_strict(references(settings), default=None),
            domestic=True,
            line=pl.int_range(pl.len()),
            by_weight=True,
            stated=True,
            holdings_date="date",
        )
        day, weight = market.last_day_by(rows["date"].to_numpy()), rows["weight"].to_numpy()
        years = np.full(len(rows), settings.bond_tenor)
        curve, place = market.place("curve", labels["issuer"]), market.currency_of(labels["currency"])
        bonds, none = Bonds.of_durations(rows["duration"].to_numpy()), np.full(len(rows), -1)
        cases = {
            Cause.PROXY: (labels["issuer"] != labels["country"]).to_numpy(),
            Cause.SHORT_CURVE: ~market.long_enough[day, curve],
            Cause.NO_RATE: np.isnan(market.exchange[day, place]),
            Cause.NO_YIELDS: ~market.current[day, curve],
        }
        details = {
            "yield_pct": np.where(market.current[day, curve], 100 * market.level(day, curve, years), np.nan),
            "price_source": np.full(len(rows), float(PRICE_SOURCES.index("index"))),
        }
        leg = Legs(place, weight, weight, bonds, years, curve, none, on_rates=1, on_credit=1)
        valued = Valued(Worth(weight, weight, weight > 0), causes.gravest(cases), [leg], details)
        owner = places(rows["portfolio"], self.names)
        return assembled(self.names, market, day, owner, labels, [(np.arange(len(rows)), valued)])


def _on_days(rows: pl.DataFrame, market: Market, days: Ints) -> pl.DataFrame:
    return rows.filter(pl.col("date").is_in(pl.Series(market.days[days]).implode()))
