"""Stress tests: replays of past periods, and the user's own moves. Each line is revalued in full."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from sov_pipeline.models.numerics.arrays import Floats, Mask, first_known
from sov_pipeline.settings.market_risk import ALL, Scenario
from sov_pipeline.valuation.book import Book
from sov_pipeline.valuation.findings import Finding, findings_by_cause
from sov_pipeline.valuation.market import Market
from sov_pipeline.valuation.scenarios import gains_in, period

_CRISES = {
    "lehman_2008": ("2008-09-12", "2008-10-10"),
    "greece_2010": ("2010-04-01", "2010-05-07"),
    "euro_crisis_2011": ("2011-07-01", "2011-11-25"),
    "taper_tantrum_2013": ("2013-05-21", "2013-06-24"),
    "bund_tantrum_2015": ("2015-04-20", "2015-06-10"),
    "italy_2018": ("2018-05-14", "2018-05-29"),
    "march_2020": ("2020-03-04", "2020-03-18"),
    "rates_2022": ("2021-12-31", "2022-10-21"),
}
_MOST_ISSUERS_NAMED = 12


@dataclass(frozen=True)
class Stressed:
    """By cell; NaN on the days before a replay's end."""

    name: str
    pnl: Floats
    pnl_share: Floats
    coverage: Floats
    findings: list[Finding]


def scenarios_of(market: Market) -> Sequence[Scenario]:
    """Those of the settings; or else the crises that some curve covers, and parallel moves."""
    if market.settings.scenarios:
        return market.settings.scenarios
    crises = [
        Scenario.model_validate({"name": name, "from": first, "until": last}) for name, (first, last) in _CRISES.items()
    ]
    curves = market.by_column(np.array([factor.kind == "curve" for factor in market.factors]))
    parallel = [Scenario(name=f"yields_{way}_100bp", yields_bp={ALL: bp}) for way, bp in (("up", 100), ("down", -100))]
    return [crisis for crisis in crises if not np.isnan(period(crisis, market)[0][curves]).all()] + parallel


def stress(book: Book, scenarios: Sequence[Scenario]) -> Iterator[Stressed]:
    days = book.for_each_portfolio(book.market.days)
    for scenario in scenarios:
        due = book.exists & (days >= np.datetime64(scenario.until or days[0]))
        if not due.any():
            continue
        gains, covered = gains_in(book, scenario)
        reached = book.measured | covered | (gains != 0)
        due &= book.by_cell(reached) > 0
        coverage = np.where(due, book.share_of_whole(covered), np.nan)
        pnl = np.where(due & (book.by_cell(covered | (gains != 0)) > 0), book.by_cell(gains), np.nan)
        share = pnl / first_known(book.net_or_gross(reached), book.whole)
        yield Stressed(scenario.name, pnl, share, coverage, _without_data(book, scenario, ~covered & due[book.cell]))


def _without_data(book: Book, scenario: Scenario, uncovered: Mask) -> list[Finding]:
    if not (lacking := uncovered & book.measured).any():
        return []
    what = f"the scenario {scenario.name} leaves out the issuers that it has no data for"
    issuers = book.labels.select("portfolio", day=book.day, label="country").filter(lacking)
    rows = issuers.unique().with_columns(what=pl.lit(what), size=0)
    return list(findings_by_cause("no_data", rows, _MOST_ISSUERS_NAMED))
