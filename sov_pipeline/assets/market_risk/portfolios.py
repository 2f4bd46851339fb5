"""The tables of each index's and each holdings feed's market risk."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple, cast

import numpy as np
import polars as pl

from sov_pipeline.assets.indices.baskets import baskets
from sov_pipeline.assets.indices.constituents import INDEX_HOLDINGS, constituents, index_holdings
from sov_pipeline.assets.inputs import market, raw
from sov_pipeline.assets.market_risk import columns
from sov_pipeline.assets.market_risk.inputs import FOR_HOLDINGS, TRANCHES_IF_HELD, market_of, needed_for
from sov_pipeline.assets.market_risk.measure import Measured, measure
from sov_pipeline.assets.market_risk.stress import scenarios_of
from sov_pipeline.common.calendar import as_date
from sov_pipeline.engine.columns import sums_to_one
from sov_pipeline.engine.panels import stacked
from sov_pipeline.engine.recipe import Build, Rule, builds, daily_data, rows_of_schemes
from sov_pipeline.settings import Settings
from sov_pipeline.store.rows import ROUNDING
from sov_pipeline.store.schema import Table
from sov_pipeline.valuation.batches import (
    Held,
    HeldByKind,
    held_by,
    holdings_from,
    in_batches,
    lines_of,
    read_bonds_of,
    spans_for,
)
from sov_pipeline.valuation.findings import Finding
from sov_pipeline.valuation.market import MARKET_SETTINGS, Market
from sov_pipeline.valuation.overdue import OVERDUE_SETTINGS, overdue_findings
from sov_pipeline.valuation.statements import Statements, most_lines, standing_from
from sov_pipeline.valuation.waterfall import REPRICING_SETTINGS

_CELLS_OF_A_LINE = 16
_MEASURING = 2  # measuring a book takes so many times the book's own memory
_SUMMARIES = (columns.PORTFOLIOS, columns.CONTRIBUTIONS, columns.KEY_RATES, columns.STRESS)


def _needs(settings: Settings) -> str | None:
    has_portfolio = settings.schemes or "holdings" in settings.kinds
    return daily_data(settings) or (None if has_portfolio else "a `gdp`, `debt` or `holdings` feed")


def cells_of_lines(build: Build) -> int:
    """The `more_cells` of a table that handles a row for each line of the portfolios and the indices of bonds."""
    listed = build.read(baskets, build.looking_back(1), "date", "scheme", "bonds").group_by("date", "scheme").sum()
    in_indices = listed.group_by("scheme").max()["bonds"].sum()
    held = most_lines(build.read(raw.holdings, None, "date", "portfolio"))
    return _CELLS_OF_A_LINE * (sum(held.values()) + int(in_indices))


_builds = partial(
    builds,
    inputs=[market.bond_yields],
    optional=[raw.holdings, raw.fx, *INDEX_HOLDINGS, baskets, *FOR_HOLDINGS],
    only_with={**TRANCHES_IF_HELD, **dict.fromkeys(REPRICING_SETTINGS, "holdings")},
    settings=(
        *MARKET_SETTINGS,
        *OVERDUE_SETTINGS,
        *REPRICING_SETTINGS,
        "scenarios",
        "bond_tenor",
        "schemes",
        "bond_schemes",
    ),
    needs=_needs,
    cells=rows_of_schemes,
    more_cells=cells_of_lines,
)


def _valued_on(build: Build) -> tuple[Market, pl.DataFrame, list[Finding]]:
    """The market; the rows of holdings, with their terms; and the findings on the gaps in both."""
    holdings, days = build.read(raw.holdings), build.looking_back(1)
    curves = market_of(build, build.history, build.settings, needed_for(build.settings, has_holdings=len(holdings) > 0))
    standing = holdings_from(holdings, days, curves)
    read_bonds_of([standing, build.read(constituents, days, "isin")], curves)
    return curves, standing, [*curves.gaps(), *overdue_findings(holdings, build.history, build.settings)]


def _analyse(build: Build) -> Measured:
    """Every table's rows. All but the positions, which are many, are kept for the other tables of the run."""
    curves, holdings, gaps = build.for_all_pieces(_valued_on)
    days = build.looking_back(1)  # the first day's gain is made on the day before's positions
    holdings = standing_from(holdings.filter(pl.col("date") <= build.end), as_date(days[0]))
    held = index_holdings(build, days, build.settings) | {Statements: holdings}
    parts = build.map(partial(_measured, curves), _tasks(build, held))
    summaries = {table: stacked(table, (part.rows[table] for part in parts)) for table in _SUMMARIES}
    named = pl.col("portfolio").replace_strict(build.settings.market_risk.benchmarks, default=None)
    summaries[columns.PORTFOLIOS] = summaries[columns.PORTFOLIOS].with_columns(benchmark=named.cast(pl.String))
    findings = [*gaps, *(finding for part in parts for finding in part.findings)]
    build.memory[_analyse, build.start, build.end] = Measured(summaries, findings)
    positions = stacked(columns.POSITIONS, (part.rows[columns.POSITIONS] for part in parts))
    return Measured({columns.POSITIONS: positions}, findings)


class _Task(NamedTuple):
    held: Held
    benchmark: Held | None
    span: range  # of the history


def _tasks(build: Build, held: HeldByKind) -> Iterator[_Task]:
    """Portfolios are measured together if they are of one kind, and have one benchmark."""
    first = len(build.history) - len(build.days)
    theirs = pl.col("portfolio").replace_strict(build.settings.market_risk.benchmarks, default="")
    for kind, rows in held.items():
        for (name,), own in rows.group_by(theirs.alias("benchmark"), maintain_order=True):
            benchmark = held_by(name, held)
            beside = lines_of(benchmark) if benchmark else 0
            for batch in in_batches(kind, own, beside):
                lines = _MEASURING * (lines_of(batch) + beside * len(batch.names))
                yield from (_Task(batch, benchmark, span) for span in spans_for(lines, first, len(build.history)))


def _measured(curves: Market, task: _Task) -> Measured:
    at = np.arange(max(task.span.start - 1, 0), task.span.stop)
    benchmark = task.benchmark.book(curves, at) if task.benchmark else None
    return measure(task.held.book(curves, at), benchmark, scenarios_of(curves)).since(task.span.start, curves.days)


def _summary(build: Build, table: Table) -> pl.DataFrame:
    """One table's rows. They are taken out of the run's memory, since a whole history of them is large."""
    key = _analyse, build.start, build.end
    if key not in build.memory or table not in cast(Measured, build.memory[key]).rows:
        _analyse(build)
    measured = cast(Measured, build.memory[key])
    _report(build, measured.findings)
    return measured.rows.pop(table)


def _report(build: Build, findings: Iterable[Finding]) -> None:
    """Report the findings whose topics this table declares, each once however many portfolios found it."""
    days_of: dict[tuple[str, str, str], set[int]] = {}
    first = len(build.history) - len(build.days)
    for found in findings:
        if found.topic in (*build.recipe.warnings, *build.recipe.notes):
            due = found.days[(found.days >= first) & (found.days < len(build.history))].tolist()
            days_of.setdefault((found.topic, found.subject, found.message), set()).update(due)
    for finding, days in days_of.items():
        build.report(*finding, build.history[np.array(sorted(days), dtype=int)])


@_builds(
    columns.POSITIONS,
    warnings={
        "left_out": "Every line's market risk can be measured.",
        "prices": "Every price in a holdings file agrees with its issuer's curve and with its market value.",
    },
    notes=["matured", "assumed"],
)
def positions(build: Build) -> pl.DataFrame:
    measured = _analyse(build)
    _report(build, measured.findings)
    return measured.rows[columns.POSITIONS]


# The positions are an input so that they are built first, and the analysis is made once.
_builds_summary = partial(_builds, inputs=[market.bond_yields, positions])


def _parts_miss_the_volatility(rows: pl.DataFrame, build: Build) -> pl.DataFrame:
    parts = pl.sum_horizontal("from_rates", "from_real_yields", "from_spreads", "from_currencies")
    return rows.filter((parts - pl.col("volatility")).abs() > ROUNDING * (1 + pl.col("volatility")))


@_builds_summary(
    columns.PORTFOLIOS,
    rules=[
        Rule("parts_sum_to_the_volatility", "The four `from_` columns sum to `volatility`.", _parts_miss_the_volatility)
    ],
    warnings={"overdue": "No portfolio's holdings have stopped arriving."},
    notes=["stand_ins", "short_history", "of_gross"],
)
def portfolios(build: Build) -> pl.DataFrame:
    return _summary(build, columns.PORTFOLIOS)


@_builds_summary(columns.CONTRIBUTIONS, rules=[sums_to_one("risk_share", ["date", "portfolio"])])
def contributions(build: Build) -> pl.DataFrame:
    return _summary(build, columns.CONTRIBUTIONS)


@_builds_summary(columns.KEY_RATES)
def key_rates(build: Build) -> pl.DataFrame:
    return _summary(build, columns.KEY_RATES)


@_builds_summary(columns.STRESS, notes=["no_data"])
def stress(build: Build) -> pl.DataFrame:
    return _summary(build, columns.STRESS)
