"""The tables that portfolios are valued on, as a `Market`."""

import polars as pl

from sov_pipeline.assets.inputs import market, raw
from sov_pipeline.assets.sbbs.tail_fits import yield_changes
from sov_pipeline.common.calendar import Days
from sov_pipeline.engine.recipe import Recipe, Tables
from sov_pipeline.settings import Settings
from sov_pipeline.store.rows import empty
from sov_pipeline.valuation.market import Market, Quotes

# What only the lines of a holdings file need. An index needs the yields and the exchange rates alone.
FOR_HOLDINGS = (market.real_yields, market.bond_spreads, market.cds_spreads, raw.price_index, yield_changes, raw.gdp)


def market_of(tables: Tables, history: Days, settings: Settings, *, for_holdings: bool = True) -> Market:
    def read(source: Recipe) -> pl.DataFrame:
        return tables.read(source) if for_holdings else empty(source.table)

    fx = tables.read(raw.fx, None, "date", "currency", "base", "rate")
    real_yields, bond_spreads, cds, price_index, tranches, gdp = map(read, FOR_HOLDINGS)
    yields = tables.read(market.bond_yields)
    return Market(Quotes(yields, real_yields, bond_spreads, cds, price_index, fx, tranches, gdp), history, settings)


def index_holdings(weights: pl.DataFrame, returns: pl.DataFrame) -> pl.DataFrame:
    """Rows of `indices.weights` with their durations from `indices.bond_returns`."""
    return weights.select("date", "scheme", "country", "weight").join(
        returns.select("date", "country", "duration"), on=["date", "country"]
    )
