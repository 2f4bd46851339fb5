"""The market risk of a file of holdings on one day, by the code that builds the `market_risk` tables."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import polars as pl

from sov_pipeline.api.display import Displayed
from sov_pipeline.api.risk.inputs import RiskInputs
from sov_pipeline.assets.indices import schemes
from sov_pipeline.assets.indices.bond_returns import bond_returns
from sov_pipeline.assets.inputs import raw
from sov_pipeline.assets.market_risk import columns
from sov_pipeline.assets.market_risk.inputs import index_holdings
from sov_pipeline.assets.market_risk.measure import measure
from sov_pipeline.assets.market_risk.stress import scenarios_of
from sov_pipeline.common.calendar import as_date
from sov_pipeline.common.errors import UserError, suggest
from sov_pipeline.settings.market_risk import Scenario
from sov_pipeline.valuation.book import Book, book_of_holdings, book_of_index
from sov_pipeline.valuation.findings import Finding


@dataclass(frozen=True)
class MarketRisk(Displayed):
    """A row of `market_risk.portfolios`, and the day's rows of the tables beside it. Losses are negative."""

    date: datetime.date
    portfolio: str
    market_value: float
    coverage: float
    duration: float
    dv01: float
    volatility: float | None
    from_rates: float | None
    from_spreads: float | None
    from_currencies: float | None
    var: float | None
    expected_shortfall: float | None
    pnl: float | None
    benchmark: str | None
    tracking_error: float | None
    capital: float
    shortfall_threshold: float | None
    holdings_date: datetime.date
    stand_in_share: float
    from_real_yields: float | None
    spread_dv01: float
    unsized_lines: int
    currency: str
    var_level: float
    shortfall_level: float
    countries: pl.DataFrame  # as `market_risk.contributions`
    bonds: pl.DataFrame  # as `market_risk.positions`
    stress: pl.DataFrame
    key_rates: pl.DataFrame

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain values, under the keys of `--format json`."""
        values = {part.name: getattr(self, part.name) for part in fields(self)}
        return {name: value.to_dicts() if isinstance(value, pl.DataFrame) else value for name, value in values.items()}


def market_risk(inputs: RiskInputs, lines: pl.DataFrame) -> tuple[MarketRisk | None, list[str]]:
    """The risk, if any line's can be measured, and the notes on it."""
    if inputs.market_lacks:
        for option, given in (("--benchmark", "benchmark"), ("--replay", "replays")):
            if inputs.options.get(given):
                raise UserError(option, f"it is for market risk, which needs {inputs.market_lacks}", "Leave it out")
        return None, [f"Market risk is switched off: it needs {inputs.market_lacks}"]
    book, benchmark, replays = inputs.book(lines, days=2), _benchmark(inputs), _replays(inputs)
    if np.isnan(book.capital[-1]):
        return None, [f"No market risk: {note}" for note in notes_of_the_day(inputs, book.findings())]
    measured = measure(book, benchmark, [*scenarios_of(inputs.market), *replays])
    rows = {table: frame.filter(date=inputs.day) for table, frame in measured.rows.items()}
    options = inputs.settings.market_risk
    risk = MarketRisk(
        **rows[columns.PORTFOLIOS].row(0, named=True),
        currency=options.currency,
        var_level=options.var_level,
        shortfall_level=options.shortfall_level,
        countries=rows[columns.CONTRIBUTIONS],
        bonds=rows[columns.POSITIONS],
        stress=rows[columns.STRESS],
        key_rates=rows[columns.KEY_RATES],
    )
    for name in risk.stress.filter(pl.col("scenario").is_in([r.name for r in replays]), coverage=0)["scenario"]:
        remedy = f"Give a period from {inputs.settings.start} on, in which they are quoted"
        raise UserError("--replay", f"there are no data for these lines over {name}", remedy)
    held = {inputs.market.factors[curve].name for curve in np.unique(book.sensitivities.curve[book.measured_legs])}
    findings = measured.findings + [gap for gap in inputs.market.gaps() if gap.subject in held]
    notes = ["only the file's weights are known, so amounts are shares of a portfolio worth 1"] * int(
        book.of_weights[-1]
    )
    notes += notes_of_the_day(inputs, findings)
    notes += [f"{c} moves with {p}" for c, p in options.proxies.items() if c in risk.bonds["country"]]
    if benchmark:
        notes += [f"in the benchmark, {note}" for note in notes_of_the_day(inputs, benchmark.findings())]
    return risk, [f"Market risk: {note}" for note in notes]


def notes_of_the_day(inputs: RiskInputs, findings: Iterable[Finding]) -> list[str]:
    return [finding.message for finding in findings if len(inputs.market.days) - 1 in finding.days]


def _benchmark(inputs: RiskInputs) -> Book | None:
    name, settings, market = inputs.options.get("benchmark"), inputs.settings, inputs.market
    if name is None:
        return None
    portfolios = set(inputs.read(raw.holdings, None, "portfolio")["portfolio"].unique())
    if name in settings.schemes:
        weights, returns = (
            inputs.read(schemes.weights, inputs.days, scheme=name),
            inputs.read(bond_returns, inputs.days),
        )
        book = book_of_index(name, index_holdings(weights, returns), market)
    elif name in portfolios:
        holdings = inputs.read(raw.holdings, portfolio=name)
        if holdings["instrument"].has_nulls():
            cause = f"an earlier release stored {name}, without the lines that it didn't measure"
            raise UserError("--benchmark", cause, "Read its files again with `sov run`")
        book = book_of_holdings(name, holdings, market, np.arange(len(market.days))[-1:])
    else:
        known = portfolios | settings.schemes.keys()
        remedy = suggest(name, known) if known else "Add a `holdings`, `gdp` or `debt` feed, and `sov run`"
        raise UserError("--benchmark", f"'{name}' is neither a scheme nor a holdings feed's portfolio", remedy)
    if np.isnan(book.capital[-1]):
        cause = f"{name} holds nothing that can be measured on {inputs.day}"
        raise UserError("--benchmark", cause, "Give another benchmark, or another --date")
    return book


def _replays(inputs: RiskInputs) -> list[Scenario]:
    replays = {}
    for first, until in inputs.options.get("replays") or ():
        name = f"{first}..{until}"
        if not first < until <= as_date(inputs.market.days[-1]):
            remedy = f"Give a first day before the last, and a last day no later than {inputs.day}"
            raise UserError("--replay", f"{name} is no past period", remedy)
        replays[name] = Scenario.model_validate({"name": name, "from": first, "until": until})
    return list(replays.values())
