"""What a portfolio made over a period, and why. The steps are linked by the query of `attribution.between`."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import polars as pl

from sov_pipeline.api.display import Displayed
from sov_pipeline.api.holdings import Holdings, read_holdings
from sov_pipeline.api.risk.inputs import RiskInputs
from sov_pipeline.api.tables import read_table
from sov_pipeline.assets.attribution.columns import COUNTRIES, PORTFOLIOS
from sov_pipeline.assets.attribution.periods import linked_countries, linked_portfolios
from sov_pipeline.assets.attribution.rows import against_benchmarks, rows_of_holdings, totals, without_benchmark
from sov_pipeline.common.calendar import CALENDARS, Calendar
from sov_pipeline.common.dates import last_month_end
from sov_pipeline.common.errors import UserError, suggest
from sov_pipeline.settings import Settings
from sov_pipeline.store.published import Reader
from sov_pipeline.valuation.lapses import Unlapsed
from sov_pipeline.valuation.listed_terms import as_terms_became_known
from sov_pipeline.valuation.returns import PARTS
from sov_pipeline.valuation.statements import Statements

_MOST_GAPS = 5
_Span = tuple[datetime.date, datetime.date]


@dataclass(frozen=True)
class Returns(Displayed):
    """A row of `attribution.between`, with its countries and its days. Returns are fractions."""

    portfolio: str
    start: datetime.date  # the close that the return is from
    end: datetime.date
    currency: str
    simulated: bool
    total_return: float
    carry: float | None  # the parts are None if a day lost everything, since they can't be linked then
    roll_down: float | None
    rates: float | None
    spreads: float | None
    inflation: float | None
    currencies: float | None
    selection: float | None
    benchmark: str | None
    benchmark_return: float | None
    active_return: float | None
    coverage: float  # the mean share of the gross exposure whose gain is known in full
    parts: pl.DataFrame  # each part and the total: the portfolio's, the benchmark's, and their difference
    countries: pl.DataFrame  # as `attribution.countries_between`
    days: pl.DataFrame  # as `attribution.portfolios`, without the level
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain values, under the keys of `--format json`."""
        values = {part.name: getattr(self, part.name) for part in fields(self)}
        return {name: value.to_dicts() if isinstance(value, pl.DataFrame) else value for name, value in values.items()}


def returns_of(
    warehouse: Reader,
    portfolio: Holdings,
    start: datetime.date | None,
    end: datetime.date | None,
    benchmark: str | None = None,
    reading: Mapping[str, Any] | None = None,
) -> Returns:
    """What `sov returns` shows. `portfolio` is a published one's name, or holdings to read with `reading`."""
    about = warehouse.about()
    options, steps = Settings.model_validate_json(about["settings"]).market_risk, CALENDARS[about["calendar"]]
    span = _period(steps, start, end, about["history_end"])
    if isinstance(portfolio, str) and _is_a_name(warehouse, portfolio):
        name, rows = portfolio, _published(warehouse, portfolio, span)
        notes, remarks = _published_gaps(warehouse, portfolio, span), list[str]()
        benchmark = benchmark or options.benchmarks.get(name)
    else:
        holdings, source, remarks = read_holdings(portfolio, reading or {})
        name, rows, notes = _of_holdings(warehouse, holdings, source, span)
    theirs = _published(warehouse, benchmark, span) if benchmark else rows.clear()
    rows = against_benchmarks(rows, theirs.with_columns(portfolio=pl.lit(name)))

    days = totals(rows).drop_nulls("coverage").sort("date")
    if days["total_return"].null_count() == len(days):
        cause = f"it has no return from {span[0]} to {span[1]}: {'; '.join(notes) or 'it held nothing then'}"
        raise UserError(name, cause, "Give another period, or add what its lines lack")
    whole, countries = _linked(warehouse, rows, span)
    held = steps.on_or_before(whole["first_step"] - datetime.timedelta(days=1)), whole["last_step"]
    if held != (steps.on_or_before(span[0]), steps.on_or_before(end or span[1])):
        notes.append(f"{name} has returns only from {held[0]} to {held[1]}")
    elif whole["steps"] < len(steps.between(*held)) - 1:
        notes.append(f"{name} held nothing for part of the period")
    if whole["coverage"] < 1:
        notes.append(_partial(name, whole["coverage"]))

    compared: Mapping[str, Any] = {}
    if whole["benchmark_return"] is not None:
        compared, _ = _linked(
            warehouse, against_benchmarks(theirs.join(days, on="date", how="semi"), theirs.clear()), span
        )
        notes += [_partial(str(benchmark), compared["coverage"])] * (compared["coverage"] < 1)
    elif benchmark:
        notes.append(f"The benchmark, {benchmark}, lacks a return on some of these days, so it isn't compared")
    return Returns(
        portfolio=name,
        start=held[0],
        end=held[1],
        currency=options.currency,
        simulated=about["simulated"],
        benchmark=benchmark,
        **{key: whole[key] for key in ("total_return", *PARTS, "benchmark_return", "active_return", "coverage")},
        parts=_side_by_side(whole, compared),
        countries=countries.drop("portfolio"),
        days=days.drop("portfolio"),
        notes=remarks + notes,
    )


def _period(steps: Calendar, start: datetime.date | None, end: datetime.date | None, last: datetime.date) -> _Span:
    """The closes that the return is from and to; by default, those of the month to date."""
    until = min(end or last, last)
    if start is None:
        start = last_month_end(steps.on_or_before(until).replace(day=1))
    if start >= steps.on_or_before(until):
        cause = f"the history ends on {last}" if start >= last else f"there is no close after {start}, through {until}"
        raise UserError("--from", cause, "Give the close that the return is from, such as the month's end before")
    return start, until


def _names(warehouse: Reader) -> list[str]:
    """The names of the portfolios that have returns."""
    if not warehouse.has(PORTFOLIOS.name):
        return []
    return warehouse.read(PORTFOLIOS, select="DISTINCT portfolio")["portfolio"].to_list()


def _is_a_name(warehouse: Reader, text: str) -> bool:
    """Whether the text names a portfolio, and not a file.

    A published portfolio comes before a file of that name. Text that is neither counts as a mistyped name.
    """
    return text in _names(warehouse) or not (PurePath(text).suffix or Path(text).expanduser().is_file())


def _published(warehouse: Reader, name: str, span: _Span) -> pl.DataFrame:
    if name not in (names := _names(warehouse)):
        if names:
            raise UserError(name, "no portfolio or index of this name has returns", suggest(name, names))
        off = read_table(warehouse, "meta.switched_off", None, None, {"name": PORTFOLIOS.name})["reason"]
        raise UserError(
            name, "the warehouse has no returns", f"It {off[0]}" if len(off) else "Build them with `sov run`"
        )
    rows = warehouse.read(COUNTRIES, *span, {"portfolio": name}).filter(pl.col("date") > span[0])
    return without_benchmark(rows)


def _published_gaps(warehouse: Reader, name: str, span: _Span) -> list[str]:
    found = warehouse.rows(
        """SELECT message, count(*) AS days FROM meta.findings
        WHERE subject = ? AND date > ? AND date <= ? AND (topic = 'overdue' OR table_name = ?) GROUP BY 1""",
        [name, *span, COUNTRIES.name],
    )
    return _by_length({row["message"]: row["days"] for row in found})


def _by_length(days_of: Mapping[str, int]) -> list[str]:
    """Notes on the gaps that lasted longest."""
    longest = sorted(days_of, key=lambda m: (-days_of[m], m))
    notes = [f"On {days_of[m]:,} day{'s' * (days_of[m] > 1)}, {m}" for m in longest[:_MOST_GAPS]]
    return notes + [f"There are {len(longest) - _MOST_GAPS} more such gaps"] * (len(longest) > _MOST_GAPS)


def _of_holdings(
    warehouse: Reader, holdings: pl.DataFrame, source: str, span: _Span
) -> tuple[str, pl.DataFrame, list[str]]:
    """The holdings' name, their rows of returns, and the notes.

    As in a feed, undated holdings are carried back without their prices.
    """
    inputs, name = RiskInputs.of(warehouse, holdings, source, {}), PurePath(source).stem
    if span[1] <= inputs.settings.start:
        raise UserError("--until", f"the history starts on {inputs.settings.start}", "Give a later day")
    market, day = replace(inputs, day=span[1]).market, pl.col("date").fill_null(inputs.settings.start)
    lines = holdings.with_columns(
        day, priced_on=day, dated=pl.col("date").is_not_null(), held_until=pl.lit(None, pl.Date)
    )
    first = int(np.searchsorted(market.days, np.datetime64(span[0]), side="right"))
    completed = as_terms_became_known(lines.with_columns(portfolio=pl.lit(name)), market.listings)
    rows, gaps = rows_of_holdings(Unlapsed.of(market), first, Statements([name], completed))
    notes = _by_length({message: len(days) for (_, message), days in gaps.items()})
    if not lines["dated"].all():
        notes.append("The holdings have no date, so they are taken to be held throughout, without their prices")
    return name, rows, notes


def _linked(warehouse: Reader, countries: pl.DataFrame, span: _Span) -> tuple[dict[str, Any], pl.DataFrame]:
    """From one portfolio's rows of `attribution.countries`: its row over the period, and its countries'."""
    with warehouse.apart() as own:
        for name, rows in (("each_step", totals(countries)), ("each_country", countries)):
            own.connection.register(name, rows.to_arrow())
        (whole,) = own.rows(linked_portfolios("each_step", "$1", "$2"), span)
        return whole, own.frame(linked_countries("each_step", "each_country", "$1", "$2"), span)


def _partial(name: str, coverage: float) -> str:
    share = f"{min(coverage, 0.999):.1%}"
    return f"The return of {name} is measured in full on {share} of its exposure; the rest adds only what is known"


def _side_by_side(own: Mapping[str, Any], benchmark: Mapping[str, Any]) -> pl.DataFrame:
    rows = [(part, own[part], benchmark.get(part)) for part in (*PARTS, "total_return")]
    parts = pl.DataFrame(rows, {"part": pl.String, "portfolio": pl.Float64, "benchmark": pl.Float64}, orient="row")
    return parts.with_columns(active=pl.col("portfolio") - pl.col("benchmark"))
