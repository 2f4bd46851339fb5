"""The market risk of a file of holdings on one day, by the code that builds the `market_risk` tables."""

import datetime
from dataclasses import dataclass

import numpy as np
import polars as pl

from sov_pipeline.api.display import Figure, Part
from sov_pipeline.api.risk.benchmark import Benchmark
from sov_pipeline.api.risk.inputs import RiskInputs
from sov_pipeline.assets.market_risk import columns
from sov_pipeline.assets.market_risk.horizons import horizon_rows, over_days
from sov_pipeline.assets.market_risk.limits import relative_var
from sov_pipeline.assets.market_risk.measure import measure
from sov_pipeline.assets.market_risk.stress import scenarios_of
from sov_pipeline.common.calendar import as_date
from sov_pipeline.common.errors import UserError
from sov_pipeline.settings.market_risk import Scenario
from sov_pipeline.valuation.book import Book
from sov_pipeline.valuation.scenarios import next_days_gains

_TAIL = ("var", "expected_shortfall", "shortfall_threshold", "shortfall_contribution")


@dataclass(frozen=True)
class MarketRisk(Part):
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
    horizon_days: int  # of the VaR, the shortfall and its parts above
    horizons: pl.DataFrame  # as `market_risk.horizons`, with one day and `horizon_days` too
    relative_var: float | None  # the VaR over the benchmark's, each as a share of its capital

    def headline(self) -> list[Figure]:
        figures = [
            Figure("market value", self.market_value, columns.MONEY),
            Figure("duration", self.duration, "years"),
            Figure("DV01", self.dv01, columns.MONEY),
            Figure("spread DV01", self.spread_dv01, columns.MONEY),
            Figure("volatility", self.volatility),
            Figure("tracking error", self.tracking_error),
            Figure(
                "VaR" + f" over {self.horizon_days} days" * (self.horizon_days > 1),
                self.var and self.var / self.capital,
            ),
            Figure("relative VaR", self.relative_var, "ratio"),
        ]
        for title, name in (("VaR", "var"), ("shortfall", "expected_shortfall")):
            losses = self.horizons["days", name].rows()
            figures += [Figure(f"{title}, {days} day{'s' * (days > 1)}", loss, columns.MONEY) for days, loss in losses]
        figures += [Figure(f"stress: {name}", gain) for name, gain in self.stress["scenario", "pnl_share"].rows()]
        return [*figures, Figure("market risk covers", self.coverage)]


def market_risk(
    inputs: RiskInputs, lines: pl.DataFrame, book: Book, benchmark: Benchmark | None
) -> tuple[MarketRisk | None, dict[str, pl.DataFrame], list[str]]:
    """The risk, if any line's can be measured; the day's rows of the tables, by name; and the notes."""
    if inputs.market_lacks:
        for option, given in (("--horizon", "horizon"), ("--replay", "replays")):
            if inputs.options.get(given):
                raise UserError(option, f"it is for market risk, which needs {inputs.market_lacks}", "Leave it out")
        return None, {}, [f"Market risk is switched off: it needs {inputs.market_lacks}"]
    replays, options = _replays(inputs), inputs.settings.market_risk
    measured = measure(book, benchmark.book if benchmark else None, [*scenarios_of(inputs.market), *replays])
    own = measured.rows[columns.PORTFOLIOS].with_columns(pnl=pl.lit(_days_gain(inputs, lines), pl.Float64))
    theirs = benchmark.risk if benchmark else own.clear()
    tables = {table.name: frame for table, frame in measured.rows.items()}
    tables[columns.PORTFOLIOS.name] = pl.concat([own, theirs.filter(pl.col("portfolio") != book.name)])
    if np.isnan(book.capital[-1]):
        return None, tables, [f"No market risk: {note}" for note in inputs.notes_of_the_day(book.findings())]
    days = int(inputs.options.get("horizon") or 1)

    def at_horizon(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.with_columns(over_days(pl.col(name), days) for name in _TAIL if name in rows)

    risk = MarketRisk(
        **at_horizon(relative_var(own, theirs)).row(0, named=True),
        currency=options.currency,
        var_level=options.var_level,
        shortfall_level=options.shortfall_level,
        countries=at_horizon(measured.rows[columns.CONTRIBUTIONS]),
        bonds=at_horizon(measured.rows[columns.POSITIONS]),
        stress=measured.rows[columns.STRESS],
        key_rates=measured.rows[columns.KEY_RATES],
        horizon_days=days,
        horizons=horizon_rows(own, [1, days, *options.horizon_days]),
    )
    for name in risk.stress.filter(pl.col("scenario").is_in([r.name for r in replays]), coverage=0)["scenario"]:
        remedy = f"Give a period from {inputs.settings.start} on, in which they are quoted"
        raise UserError("--replay", f"there are no data for these lines over {name}", remedy)
    held = {inputs.market.factors[curve].name for curve in np.unique(book.sensitivities.curve[book.measured_legs])}
    findings = measured.findings + [gap for gap in inputs.market.gaps() if gap.subject in held]
    notes = ["only the file's weights are known, so amounts are shares of a portfolio worth 1"] * int(
        book.of_weights[-1]
    )
    notes += inputs.notes_of_the_day(findings)
    notes += [f"{c} moves with {p}" for c, p in options.proxies.items() if c in risk.bonds["country"]]
    notes += [f"in the benchmark, {note}" for note in benchmark.notes] if benchmark else []
    return risk, tables, [f"Market risk: {note}" for note in notes]


def _days_gain(inputs: RiskInputs, lines: pl.DataFrame) -> float | None:
    """What the lines made on the day, if they were held on the day before."""
    if lines["date"][0] > as_date(inputs.market.days[-2]):
        return None
    gain = next_days_gains(inputs.book(lines, days_ago=1))[-1]
    return None if np.isnan(gain) else float(gain)


def _replays(inputs: RiskInputs) -> list[Scenario]:
    replays = {}
    for first, until in inputs.options.get("replays") or ():
        name = f"{first}..{until}"
        if not first < until <= as_date(inputs.market.days[-1]):
            remedy = f"Give a first day before the last, and a last day no later than {inputs.day}"
            raise UserError("--replay", f"{name} is no past period", remedy)
        replays[name] = Scenario.model_validate({"name": name, "from": first, "until": until})
    return list(replays.values())
