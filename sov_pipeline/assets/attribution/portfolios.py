"""`attribution.countries` and `attribution.portfolios`: each step's return, and its causes."""

from functools import partial

import polars as pl

from sov_pipeline.assets.attribution.columns import COUNTRIES, PORTFOLIOS
from sov_pipeline.assets.attribution.indices import earned_by_indices
from sov_pipeline.assets.attribution.rows import against_benchmarks, rows_of_holdings, totals
from sov_pipeline.assets.indices import schemes
from sov_pipeline.assets.indices.baskets import baskets
from sov_pipeline.assets.indices.bond_returns import bond_returns
from sov_pipeline.assets.indices.levels import levels
from sov_pipeline.assets.inputs import market, raw
from sov_pipeline.assets.market_risk.inputs import FOR_HOLDINGS, TRANCHES_IF_HELD, market_of, needed_for
from sov_pipeline.engine.panels import stacked
from sov_pipeline.engine.recipe import Build, Rule, builds, rows_of_schemes
from sov_pipeline.settings import Settings
from sov_pipeline.store.rows import ROUNDING
from sov_pipeline.valuation.batches import in_batches, read_bonds_of
from sov_pipeline.valuation.lapses import Unlapsed
from sov_pipeline.valuation.listed_terms import as_terms_became_known
from sov_pipeline.valuation.market import MARKET_SETTINGS
from sov_pipeline.valuation.returns import followed_for
from sov_pipeline.valuation.statements import Statements

_CELLS_OF_HOLDINGS = 1_000  # so that a piece has about four years of rows


def _needs(settings: Settings) -> str | None:
    return None if settings.schemes or "holdings" in settings.kinds else "a `gdp`, `debt` or `holdings` feed"


@builds(
    COUNTRIES,
    inputs=[market.bond_yields],
    optional=[raw.holdings, raw.fx, raw.bond_returns, schemes.weights, bond_returns, baskets, *FOR_HOLDINGS],
    only_with=TRANCHES_IF_HELD,
    settings=(*MARKET_SETTINGS, "countries", "schemes", "bond_schemes", "bonds.duration", "bond_tenor"),
    warnings={"left_out": "Every line's return is measured."},
    needs=_needs,
    cells=lambda settings: rows_of_schemes(settings) // 3 + _CELLS_OF_HOLDINGS * ("holdings" in settings.kinds),
)
def countries(build: Build) -> pl.DataFrame:
    holdings, history, days = build.read(raw.holdings), build.history, build.looking_back(1)
    sources = needed_for(build.settings, has_holdings=not holdings.is_empty())
    quotes = Unlapsed.of(market_of(build, history, build.settings, sources))
    parts = [earned.rows(build.days) for earned in earned_by_indices(build, quotes.market)]
    holdings = followed_for(as_terms_became_known(holdings, quotes.market.listings), days)
    read_bonds_of([holdings], quotes.market)
    earned = partial(rows_of_holdings, quotes, len(history) - len(build.days))
    for rows, gaps in build.map(earned, in_batches(Statements, holdings)):
        parts.append(rows)
        for (name, message), places in gaps.items():
            build.report("left_out", name, message, history[places])
    if not parts:
        return stacked(COUNTRIES, [])
    rows, named = pl.concat(parts), build.settings.market_risk.benchmarks
    pairs = pl.DataFrame(list(named.items()), {"measured": pl.String, "portfolio": pl.String}, orient="row")
    return against_benchmarks(rows, rows.join(pairs, on="portfolio").with_columns(portfolio="measured"))


def _misses_the_index(rows: pl.DataFrame, build: Build) -> pl.DataFrame:
    published = build.read(levels, build.days, "date", "scheme", "daily_return").rename({"scheme": "portfolio"})
    local = (pl.col("total_return") - pl.col("currencies")).fill_null(0)
    both = published.join(rows, on=PORTFOLIOS.key_names, how="left")
    return both.filter((local - pl.col("daily_return")).abs() > ROUNDING)


@builds(
    PORTFOLIOS,
    inputs=[countries],
    optional=[levels],
    rules=[
        Rule(
            "indices_agree",
            "Apart from `currencies`, an index's return is that of `indices.levels`.",
            _misses_the_index,
        )
    ],
)
def portfolios(build: Build) -> pl.DataFrame:
    key = PORTFOLIOS.key_names
    returns = build.read(countries, None, *key, "total_return").group_by(key).sum().sort("date")
    grown = returns.select(*key, level=100 * (1 + pl.col("total_return")).cum_prod().over("portfolio"))
    return totals(build.read(countries, build.days)).join(grown, on=key)
