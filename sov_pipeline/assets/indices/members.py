"""What each scheme holds of a member: a notional bond, or in an index of bonds a basket of real ones."""

import numpy as np
import polars as pl

from sov_pipeline.assets.indices.baskets import baskets
from sov_pipeline.assets.indices.bond_returns import bond_returns
from sov_pipeline.common.calendar import Days
from sov_pipeline.engine.panels import panel
from sov_pipeline.engine.recipe import Build
from sov_pipeline.models.numerics.arrays import Floats, Mask
from sov_pipeline.valuation.market import Market


def of_baskets(build: Build, name: str, column: str, days: Days) -> Floats:
    """A column of `indices.baskets` for one scheme, as days × members."""
    return build.panel(baskets, column, days, scheme=[name], country=build.settings.countries)[:, 0]


def of_members(build: Build, column: str, days: Days) -> dict[str, Floats]:
    """By scheme, days × members: their `daily_return`, `duration`, `yield_pct` or `priced`."""
    usual = build.panel(bond_returns, column, days, country=build.settings.countries)
    return {
        name: of_baskets(build, name, column, days) if scheme.bonds else usual
        for name, scheme in build.settings.schemes.items()
    }


def has_no_bonds(build: Build, name: str, days: Days) -> Mask:
    """Days × members: a scheme of bonds holds nothing of the country, as none of its bonds passed the rules."""
    if not build.settings.schemes[name].bonds:
        return np.zeros((len(days), len(build.settings.countries)), dtype=bool)
    return ~(of_baskets(build, name, "market_value", days) + of_baskets(build, name, "cash", days) > 0)


def currency_places(build: Build, name: str, days: Days, market: Market) -> Floats:
    """Days × members: the place in the market of each basket's currency; NaN without a basket."""
    rows = build.read(baskets, days, "date", "country", "currency", scheme=name)
    rows = rows.with_columns(place=pl.Series(market.currency_of(rows["currency"]), dtype=pl.Float64))
    return panel(rows, "place", days, country=build.settings.countries)


def market_values(build: Build, name: str, market: Market) -> Floats:
    """On the days to build, the baskets' bonds' values in one currency; NaN where that needs a rate that is lacking."""
    rows = build.read(baskets, build.days, "date", "country", "currency", "market_value", scheme=name)
    rate = market.last_exchange[market.last_day_by(rows["date"].to_numpy()), market.currency_of(rows["currency"])]
    is_alike = pl.col("currency").filter(pl.col("market_value") > 0).n_unique().over("date") <= 1
    rows = rows.with_columns(value=pl.col("market_value") * pl.when(is_alike).then(1.0).otherwise(pl.Series(rate)))
    return panel(rows, "value", build.days, country=build.settings.countries)
