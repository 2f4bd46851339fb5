"""The tables that portfolios are valued on, as a `Market`."""

from collections.abc import Sequence
from typing import Protocol

import polars as pl

from sov_pipeline.assets.inputs import market, raw
from sov_pipeline.assets.inputs.bond_prices import bond_prices
from sov_pipeline.assets.sbbs.tail_fits import yield_changes
from sov_pipeline.common.calendar import Days
from sov_pipeline.engine.recipe import Recipe
from sov_pipeline.settings import Settings
from sov_pipeline.store.rows import empty
from sov_pipeline.valuation.listings import BondFeeds
from sov_pipeline.valuation.market import Market, Quotes

# An index of countries needs the yields and the exchange rates alone. Bonds need these besides, and a tranche more.
FOR_BONDS = (market.real_yields, market.bond_spreads, market.cds_spreads, raw.price_index, raw.securities, bond_prices)
FOR_HOLDINGS = (*FOR_BONDS, yield_changes, raw.gdp)
TRANCHES_IF_HELD: dict[Recipe | str, str] = {yield_changes: "holdings"}  # the `only_with` of a table that reads those
_TERMS = [name for name in raw.securities.table.names if name not in ("source", "asset_class", "amount")]
_QUOTES = ("date", "isin", "clean_price", "own_change_bp")


class Rows(Protocol):
    """A `Build`, or the published tables."""

    def read(
        self,
        source: Recipe,
        days: Days | None = None,
        /,
        *columns: str,
        isin: object = ...,
        price_source: object = ...,
        scheme: object = ...,
        date: object = ...,
    ) -> pl.DataFrame: ...


def needed_for(settings: Settings, *, has_holdings: bool = False) -> Sequence[Recipe]:
    """What the market must have for the schemes, and perhaps for holdings."""
    return FOR_HOLDINGS if has_holdings else FOR_BONDS if settings.bond_schemes else ()


def market_of(tables: Rows, history: Days, settings: Settings, sources: Sequence[Recipe] = FOR_HOLDINGS) -> Market:
    def read(source: Recipe) -> pl.DataFrame:
        return tables.read(source) if source in sources else empty(source.table)

    bonds = BondFeeds(
        terms=lambda isins: tables.read(raw.securities, None, *_TERMS, isin=isins),
        quotes=lambda isins: tables.read(bond_prices, None, *_QUOTES, isin=isins, price_source="quoted"),
    )
    quotes = Quotes(
        yields=tables.read(market.bond_yields),
        real_yields=read(market.real_yields),
        bond_spreads=read(market.bond_spreads),
        cds=read(market.cds_spreads),
        price_index=read(raw.price_index),
        fx=tables.read(raw.fx, None, "date", "currency", "base", "rate"),
        tranche_yields=read(yield_changes),
        gdp=read(raw.gdp),
        bonds=bonds if raw.securities in sources else None,
    )
    return Market(quotes, history, settings)
