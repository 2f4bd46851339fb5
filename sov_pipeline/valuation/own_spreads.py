"""A bond's own spread: the moves of its yield that its curve and its issuer's spread don't explain."""

import numpy as np
import polars as pl

from sov_pipeline.valuation.lines import with_conventions
from sov_pipeline.valuation.listed_terms import lines_of_bonds
from sov_pipeline.valuation.market import Market, places
from sov_pipeline.valuation.positions import Positions
from sov_pipeline.valuation.routes import Route
from sov_pipeline.valuation.securities import YEARS_LEFT

_KIND = ("country", "currency", "instrument")  # bonds that share these have one route
_BOND = pl.struct("isin", "coupon_pct", "maturity")  # a correction of its terms is no change of its spread


def own_changes(quotes: pl.DataFrame, market: Market) -> pl.DataFrame:
    """The `date`, `isin` and `own_change_bp` of each quote that follows another. `quotes` are `with_terms`."""
    rows = quotes.select("date", "isin", "yield_pct", *_KIND, years=YEARS_LEFT, bond=_BOND.hash()).sort("isin", "date")
    if len(rows) < 2:
        return rows.clear().select("date", "isin", own_change_bp="yield_pct")
    kinds = rows.select(_KIND).unique()
    line = rows.join(kinds.with_row_index(), on=_KIND, nulls_equal=True, maintain_order="left")["index"].to_numpy()
    blank = kinds.with_columns(date=pl.lit(rows["date"][0]), isin=pl.lit(None, pl.String))
    lines = with_conventions(lines_of_bonds(blank, market.listings), market)
    day = market.last_day_by(rows["date"].to_numpy())
    route = Route.of(Positions(market, lines, line.astype(np.int64), day, market.days[day])).on_real_curves()

    bond_yield, years, since = rows["yield_pct"].to_numpy() / 100, rows["years"].to_numpy(), np.roll(day, 1)
    with np.errstate(all="ignore"):
        carried = route.yield_carried(np.roll(bond_yield, 1), since, np.roll(years, 1), day, years)
    settings = market.settings
    follows = rows["bond"].eq_missing(rows["bond"].shift()).to_numpy() & route.has_curve
    follows &= day - since <= max(settings.steps.steps_in(settings.bonds.suspension_weekdays), 1)
    follows &= market.last_events[day, places(rows["country"], market.with_events)] <= since
    return rows.select("date", "isin", own_change_bp=10_000 * (bond_yield - carried)).filter(follows)
