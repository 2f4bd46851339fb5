"""`indices.constituents`: the bonds of each index of bonds; and what any index holds."""

import numpy as np
import polars as pl

from sov_pipeline.assets.indices import schemes
from sov_pipeline.assets.indices.baskets import CASH, basket_shares, baskets
from sov_pipeline.assets.indices.bond_returns import bond_returns
from sov_pipeline.assets.indices.members import of_baskets
from sov_pipeline.assets.indices.selection import CURRENCY, builds_from_bonds, local_market, selections
from sov_pipeline.assets.market_risk.inputs import Rows
from sov_pipeline.common.calendar import Days
from sov_pipeline.engine.columns import COUNTRY, DATE, SCHEME, sums_to_one
from sov_pipeline.engine.panels import long_rows, stacked
from sov_pipeline.engine.recipe import Build
from sov_pipeline.models.numerics.arrays import lagged, shares
from sov_pipeline.settings import Settings
from sov_pipeline.store.schema import Table, number, text
from sov_pipeline.valuation.batches import HeldByKind
from sov_pipeline.valuation.indices import BondIndices, CountryIndices
from sov_pipeline.valuation.listed_terms import LISTED_KINDS

CONSTITUENTS = Table(
    "indices.constituents",
    "What each index of bonds holds at the close, after any rebalance.",
    (DATE, SCHEME, text("isin", f"The bond's ISIN. What Italy's have paid since the rebalance stands as `{CASH}IT`.")),
    (
        number("weight", "The line's share of the index, with accrued interest.", "fraction"),
        COUNTRY,
        CURRENCY,
        text("instrument", "The kind of line.", *LISTED_KINDS, "cash"),
        number("bought", "The part of the weight that was bought at this close.", "fraction", 0),
    ),
)
_ROUNDING = 1e-12


@builds_from_bonds(
    CONSTITUENTS, inputs=[schemes.weights, selections, baskets], rules=[sums_to_one("weight", ["date", "scheme"])]
)
def constituents(build: Build) -> pl.DataFrame:
    market, days, countries, parts = local_market(build).market, build.looking_back(1), build.settings.countries, []
    for name in build.settings.bond_schemes:
        held = np.nan_to_num(build.panel(schemes.weights, "weight", days, scheme=[name], country=countries)[:, 0])
        drifted = shares(lagged(held, 0.0) * (1 + np.nan_to_num(of_baskets(build, name, "daily_return", days))))
        is_held = (held > 0) & (days >= np.datetime64(build.start))[:, None]
        members = long_rows(days, {"country": countries}, is_held, scheme=name, held=held, drifted=drifted)
        weight = pl.col("held") * pl.col("share")
        bought = weight - pl.col("drifted") * pl.col("share_before")
        own = [
            rows.join(members, on=["date", "country"])
            .with_columns(weight=weight, bought=pl.when(bought > _ROUNDING).then(bought).otherwise(0.0))
            .select(CONSTITUENTS.names)
            for rows in basket_shares(build, name, market)
        ]
        parts += [
            *own,
            _idle(build, members, stacked(CONSTITUENTS, (rows.unique(["date", "country"]) for rows in own))),
        ]
    return stacked(CONSTITUENTS, parts)


def _idle(build: Build, members: pl.DataFrame, lines: pl.DataFrame) -> pl.DataFrame:
    """The weights of the members that have no `lines`. An index that is left with no bonds at all is cash."""
    return (
        members.join(lines, on=["date", "country"], how="anti")
        .with_columns(
            isin=CASH + pl.col("country"),
            weight="held",
            currency=pl.lit(build.settings.market_risk.currency),
            instrument=pl.lit("cash"),
            bought=0.0,
        )
        .select(CONSTITUENTS.names)
    )


# What `index_holdings` reads.
INDEX_HOLDINGS = (schemes.weights, bond_returns, constituents)


def index_holdings(tables: Rows, days: Days, settings: Settings) -> HeldByKind:
    """What the schemes hold on these days."""
    weights = tables.read(schemes.weights, days, "date", "scheme", "country", "weight")
    durations = tables.read(bond_returns, days, "date", "country", "duration")
    countries = weights.filter(~pl.col("scheme").is_in(list(settings.bond_schemes))).join(
        durations, ["date", "country"]
    )
    held: HeldByKind = {CountryIndices: countries.rename({"scheme": "portfolio"})}
    if settings.bond_schemes:
        held[BondIndices] = tables.read(constituents, days, date=days.tolist()).rename({"scheme": "portfolio"})
    return held
