"""The tables of each index's and each holdings feed's default risk."""

from collections.abc import Sequence
from functools import partial

import polars as pl

from sov_pipeline.assets.default_risk import columns
from sov_pipeline.assets.default_risk.issuers import ISSUER_INPUTS, ISSUER_SETTINGS, Issuers
from sov_pipeline.assets.default_risk.measure import Measured, joined, measure
from sov_pipeline.assets.indices.constituents import INDEX_HOLDINGS, index_holdings
from sov_pipeline.assets.inputs import raw
from sov_pipeline.assets.market_risk.inputs import FOR_HOLDINGS, TRANCHES_IF_HELD, market_of
from sov_pipeline.assets.risk.portfolios import needs_portfolios
from sov_pipeline.assets.sbbs.pricing import needs_pool
from sov_pipeline.common.calendar import Days, ends_period
from sov_pipeline.engine.recipe import Build, Rule, builds
from sov_pipeline.models.numerics.arrays import Ints
from sov_pipeline.store.rows import ROUNDING
from sov_pipeline.valuation.batches import Held, holdings_from, in_batches, lines_of, read_bonds_of, spans_for
from sov_pipeline.valuation.market import MARKET_SETTINGS, Market
from sov_pipeline.valuation.statements import Statements

# The declaration of a table that calls `measured_on`.
DEFAULT_INPUTS = list(dict.fromkeys([raw.holdings, raw.fx, *INDEX_HOLDINGS, *FOR_HOLDINGS, *ISSUER_INPUTS]))
DEFAULT_SETTINGS = (
    *MARKET_SETTINGS,
    *ISSUER_SETTINGS,
    "schemes",
    "bond_schemes",
    "risk.low_coverage",
    "sbbs.structures",
)
_MOST_DAYS = 30  # of a task: a day's simulation is slow, so even a small book's days are worth sharing out

_builds = partial(
    builds, optional=DEFAULT_INPUTS, only_with=TRANCHES_IF_HELD, settings=DEFAULT_SETTINGS, needs=needs_portfolios
)


def measured_on(build: Build, days: Days, only: Sequence[str] | None = None) -> Measured:
    """Every portfolio's default risk on these days; or `only` that of some, without their swaps."""
    if not len(days):
        return joined([])
    market = market_of(build, build.history, build.settings)
    holdings = holdings_from(build.read(raw.holdings, None, **({"portfolio": only} if only else {})), days, market)
    held = index_holdings(build, days, build.settings) | {Statements: holdings}
    held = {kind: rows.filter(pl.col("portfolio").is_in(only)) if only else rows for kind, rows in held.items()}
    read_bonds_of(held.values(), market)
    places = market.last_day_by(days)
    batches = (batch for kind, rows in held.items() for batch in in_batches(kind, rows))
    tasks = [
        (batch, places[span]) for batch in batches for span in spans_for(lines_of(batch), 0, len(places), _MOST_DAYS)
    ]
    issuers = Issuers(build, build.history, int(places[0]), build.settings)
    return joined(build.map(partial(_measured, market, issuers, not only), tasks))


def _measured(market: Market, issuers: Issuers, swaps: bool, task: tuple[Held, Ints]) -> Measured:
    held, days = task
    return measure(held.book(market, days), issuers, swaps=swaps)


def _at_month_ends(build: Build) -> Measured:
    return measured_on(build, build.days[ends_period(build.days)])


@_builds(columns.ISSUERS)
def issuers(build: Build) -> pl.DataFrame:
    return build.shared(_at_month_ends).rows[columns.ISSUERS]


def _parts_miss_the_shortfall(rows: pl.DataFrame, build: Build) -> pl.DataFrame:
    parts = build.read(issuers, build.days).group_by("date", "portfolio")
    sums = parts.agg(pl.sum("shortfall_contribution"), size=pl.col("shortfall_contribution").abs().sum())
    gap = pl.col("shortfall_contribution") - pl.col("expected_shortfall")
    return rows.join(sums, on=["date", "portfolio"]).filter(gap.abs() > ROUNDING * (1 + pl.col("size")))


# The issuers are an input so that they are built first, and the analysis is made once.
_builds_after_issuers = partial(_builds, inputs=[issuers])


@_builds_after_issuers(
    columns.PORTFOLIOS,
    rules=[
        Rule("parts_sum_to_shortfall", "The issuers' contributions sum to the shortfall.", _parts_miss_the_shortfall)
    ],
    warnings={"low_coverage": "Enough of each portfolio's default risk can be measured."},
    notes=["partial"],
)
def portfolios(build: Build) -> pl.DataFrame:
    measured = build.shared(_at_month_ends)
    for found in measured.findings:
        build.report(found.topic, found.subject, found.message, build.history[found.days])
    return measured.rows[columns.PORTFOLIOS]


@_builds_after_issuers(columns.DISTRIBUTION)
def distribution(build: Build) -> pl.DataFrame:
    return build.shared(_at_month_ends).rows[columns.DISTRIBUTION]


@_builds_after_issuers(columns.SWAPPED, needs=needs_pool)
def swapped(build: Build) -> pl.DataFrame:
    return build.shared(_at_month_ends).rows[columns.SWAPPED]
