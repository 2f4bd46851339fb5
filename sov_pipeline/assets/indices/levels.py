"""`indices.levels`: what each index's weights earn."""

import numpy as np
import polars as pl

from sov_pipeline.assets.indices import schemes
from sov_pipeline.assets.indices.baskets import baskets
from sov_pipeline.assets.indices.bond_returns import bond_returns
from sov_pipeline.assets.indices.constituents import constituents
from sov_pipeline.assets.indices.members import of_members
from sov_pipeline.common.calendar import Days, ends_period
from sov_pipeline.engine.columns import DATE, SCHEME
from sov_pipeline.engine.panels import long_rows, panel, stacked
from sov_pipeline.engine.recipe import Build, builds
from sov_pipeline.models.numerics.arrays import Floats
from sov_pipeline.models.portfolio.index import performance, turnover_of
from sov_pipeline.store.schema import Table, number

LEVELS = Table(
    "indices.levels",
    "Each index's total return, from 100 on its first day.",
    (DATE, SCHEME),
    (
        number("level", "The index's level before trading costs. It starts at 100.", "index points", 0),
        number(
            "daily_return",
            "The index's return over the step, before trading costs; 0 on its first day.",
            "fraction",
            -1,
        ),
        number(
            "turnover",
            "One-way turnover: half of all that was bought and sold at the close, as a share of the index. Cash that is"
            " reinvested counts as sold.",
            "fraction",
            0,
            1,
        ),
        number(
            "net_level",
            "The index's level after paying the scheme's `cost_bp` on each amount bought and each amount sold.",
            "index points",
            0,
        ),
    ),
)


@builds(
    LEVELS,
    inputs=[schemes.weights, bond_returns],
    optional=[baskets, constituents],
    settings=("countries", "schemes"),
    first_published=(
        "SELECT date, scheme, 'level' AS measure, NULL::VARCHAR AS country, level AS value FROM indices.levels"
    ),
)
def levels(build: Build) -> pl.DataFrame:
    returns, parts = of_members(build, "daily_return", build.history), []
    for name, scheme, held, first in schemes.started(build, schemes.weights, "weight"):
        days, own = build.history[first:], np.nan_to_num(returns[name][first:])
        turnover = turnover_of(held, own)
        if scheme.bonds:
            turnover = _bought(build, name, days, turnover)
        earned = performance(held, own, scheme.cost_bp / 10_000, turnover)
        parts.append(long_rows(days, {}, days >= np.datetime64(build.start), scheme=name, **vars(earned)))
    return stacked(LEVELS, parts)


def _bought(build: Build, name: str, days: Days, between_countries: Floats) -> Floats:
    """The turnover of an index of bonds, which also trades within each country."""
    may_trade = days[1:][(ends_period(days) | (between_countries > 0))[1:]]
    if not len(may_trade):
        return between_countries
    rows = build.read(constituents, None, "date", "bought", scheme=name, date=may_trade.tolist())
    return np.minimum(np.nan_to_num(panel(rows.group_by("date").sum(), "bought", days)), 1)
