"""`market_risk.limits`: each of the user's limits, on each day. A limit is kept only if that is known."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl

from sov_pipeline.assets.default_risk import portfolios as defaults
from sov_pipeline.assets.inputs import raw
from sov_pipeline.assets.market_risk.columns import DATE, MONEY
from sov_pipeline.assets.market_risk.horizons import over_days
from sov_pipeline.assets.market_risk.inputs import TRANCHES_IF_HELD
from sov_pipeline.assets.market_risk.portfolios import contributions, portfolios
from sov_pipeline.assets.risk import credit
from sov_pipeline.common.calendar import Days
from sov_pipeline.common.countries import country_code
from sov_pipeline.common.instruments import NO_COUNTRY, SUPRANATIONAL
from sov_pipeline.common.measures import MONEY_MEASURES
from sov_pipeline.common.numbers import limited_value
from sov_pipeline.engine.columns import PORTFOLIO
from sov_pipeline.engine.panels import stacked
from sov_pipeline.engine.recipe import Build, Recipe, builds, daily_data
from sov_pipeline.settings import Settings
from sov_pipeline.settings.market_risk import (
    MEASURES,
    RELATIVE_MEASURES,
    STATUSES,
    TAIL_MEASURES,
    Limit,
)
from sov_pipeline.settings.model import OTHERS
from sov_pipeline.store.schema import Column, Table, number, text
from sov_pipeline.valuation.overdue import OVERDUE_COLUMNS, OVERDUE_SETTINGS, overdue_since

_UNIT = "years for duration; `market_risk.currency` for DV01s; a ratio for the relative VaR; otherwise a fraction"
_ROUNDING = 1e-12
LIMITS = Table(
    "market_risk.limits",
    "Each entry of `[[limits]]` on each day.",
    (DATE, text("name", "The limit's name.")),
    (
        PORTFOLIO,
        text("measure", "What is limited.", *MEASURES),
        text("country", "The country or group whose part is limited.", nullable=True),
        number(
            "value",
            "The limited measure's value at the close; null if there is none. VaR and shortfall are losses, as shares"
            " of the portfolio's `capital`. A weight is the net exposure, as a share of the market value.",
            _UNIT,
            nullable=True,
        ),
        number("maximum", "The most that the limit allows.", _UNIT, nullable=True),
        Column(
            "breached", "BOOLEAN", "Whether the value is outside the limit; null if it is unchecked.", nullable=True
        ),
        text("status", "A limit is `unchecked` unless it is known to be kept, or is seen to be breached.", *STATUSES),
        number("minimum", "The least that the limit allows.", _UNIT, nullable=True),
        text("reason", "Why the limit is unchecked, or why a breach rests on partial figures.", nullable=True),
        Column("days", "INTEGER", "The horizon of a limit on VaR or shortfall.", "trading days", 1, nullable=True),
    ),
)


@dataclass(frozen=True)
class Evidence:
    """What limits are judged on: the tables, or the rows that they would have for other holdings."""

    settings: Settings
    days: Days
    tables: Collection[str]  # the names of those that there are
    rows: Callable[[Recipe, str], pl.DataFrame]  # a table's, for one portfolio on the days
    overdue: Callable[[str], Days]  # as `overdue_since`, for one portfolio


@dataclass(frozen=True)
class Gauge:
    """Where a measure comes from. `figures` gives date, value, coverage and unsized_lines on the portfolio's days."""

    table: Recipe
    needs: Callable[[Settings], str]  # what is lacking, if the table is
    figures: Callable[[Evidence, Limit], pl.DataFrame]


def unit_of(measure: str) -> str:
    """That of a limit's value and bounds."""
    return (
        MONEY if measure in MONEY_MEASURES else {"duration": "years", "relative_var": "ratio"}.get(measure, "fraction")
    )


def described(limit: Limit) -> str:
    """What is limited, as in "the weight of IT in fund"."""
    horizon, part = f"{limit.days}-day " * (limit.days > 1), f"{limit.country} in " * bool(limit.country)
    return f"the {horizon}{limit.measure} of {part}{limit.portfolio}"


def relative_var(own: pl.DataFrame, benchmark: pl.DataFrame) -> pl.DataFrame:
    """Rows of `market_risk.portfolios`, with their `relative_var`: the VaR over the benchmark's, each per unit held."""
    loss = pl.col("var").abs() / pl.col("capital")
    rows = own.join(benchmark.select("date", theirs=loss), on="date", how="left")
    return rows.with_columns(relative_var=pl.when(pl.col("theirs") > 0).then(loss / pl.col("theirs"))).drop("theirs")


def _of_credit(evidence: Evidence, limit: Limit) -> pl.DataFrame:
    value = pl.coalesce("sovereign_risk", pl.when(risk_coverage=1).then(0.0))  # cash, or the reference's bonds
    rows = evidence.rows(credit.portfolios, limit.portfolio)
    return rows.select("date", value=value, coverage="risk_coverage", unsized_lines=0)


def _of_defaults(evidence: Evidence, limit: Limit) -> pl.DataFrame:
    rows = evidence.rows(defaults.portfolios, limit.portfolio)
    return rows.select("date", "coverage", "unsized_lines", value=0 - pl.col("expected_shortfall") / pl.col("capital"))


def _of_market(evidence: Evidence, limit: Limit) -> pl.DataFrame:
    rows = evidence.rows(portfolios, limit.portfolio)
    if limit.measure == "weight":  # a line counts whether its risk is measured or not
        rows = rows.with_columns(coverage=1.0)
    if limit.measure in RELATIVE_MEASURES:
        theirs = evidence.rows(portfolios, evidence.settings.market_risk.benchmarks[limit.portfolio])
        rows = relative_var(rows, theirs).join(theirs["date", "coverage"], on="date", how="left")
        rows = rows.with_columns(pl.min_horizontal("coverage", "coverage_right"))
    if (target := _target(evidence.settings, limit)) is not None:
        rows = rows.join(_of_countries(evidence, limit, target), on="date", how="left")
    elif limit.measure in ("var", "expected_shortfall"):
        rows = rows.with_columns(value=over_days(pl.col(limit.measure).abs() / pl.col("capital"), limit.days))
    else:
        rows = rows.with_columns(value=limit.measure)
    return rows.select("date", "value", "coverage", "unsized_lines")


def _of_countries(evidence: Evidence, limit: Limit, target: str) -> pl.DataFrame:
    groups, country = evidence.settings.groups, pl.col("country")
    grouped = country.is_in([NO_COUNTRY, *(member for members in groups.values() for member in members)])
    inside = ~grouped if target == OTHERS else country.is_in(groups.get(target, [target]))
    part = pl.col("exposure_weight" if limit.measure == "weight" else limit.measure)
    rows = evidence.rows(contributions, limit.portfolio)
    return rows.group_by("date").agg(value=pl.when(part.is_not_null().any()).then(part.filter(inside).sum()))


_MARKET = Gauge(portfolios, lambda settings: daily_data(settings) or "a `yields` feed", _of_market)
_OTHER_GAUGES = {
    "sovereign_risk": Gauge(credit.portfolios, lambda _: "a feed of spreads", _of_credit),
    "default_shortfall": Gauge(defaults.portfolios, lambda _: "a portfolio", _of_defaults),
}
_SETTINGS = ("limits", "groups", "calendar", "market_risk.min_coverage", "market_risk.benchmarks", *OVERDUE_SETTINGS)


@builds(
    LIMITS,
    optional=[portfolios, contributions, credit.portfolios, *defaults.DEFAULT_INPUTS],
    only_with=TRANCHES_IF_HELD,
    settings=(*_SETTINGS, *defaults.DEFAULT_SETTINGS),
    warnings={"breached": "No limit is breached.", "unchecked": "Every limit was checked."},
    alerts=["breached", "unchecked"],
    needs=lambda settings: None if settings.limits else "an entry in `[[limits]]`",
)
def limits(build: Build) -> pl.DataFrame:
    def overdue(name: str) -> Days:
        holdings = build.read(raw.holdings, None, *OVERDUE_COLUMNS, portfolio=name)
        return overdue_since(holdings, build.days, build.settings)

    @cache
    def rows(table: Recipe, name: str) -> pl.DataFrame:
        if table is defaults.portfolios:  # which has only month ends
            return defaults.measured_on(build, build.days, [name]).rows[table.table]
        return build.read(table, build.days, portfolio=name)

    tables = {*build.inputs, defaults.portfolios.name}
    evidence, parts = Evidence(build.settings, build.days, tables, rows, overdue), []
    for limit in build.settings.limits:
        parts.append(judged(limit, evidence))
        _report(build, limit, parts[-1])
    return stacked(LIMITS, parts)


def judged(limit: Limit, evidence: Evidence) -> pl.DataFrame:
    """The limit's rows of the table."""
    labels: dict[str, object] = {"name": limit.name, "portfolio": limit.portfolio, "measure": limit.measure}
    labels |= {"country": _target(evidence.settings, limit), "maximum": limit.max, "minimum": limit.lowest}
    labels |= {"days": limit.days if limit.measure in TAIL_MEASURES else None}
    breached = pl.when(pl.col("status") != "unchecked").then(pl.col("status") == "breached")
    rows = _values(evidence, limit).with_columns(status=_status(limit))
    return rows.with_columns(**{name: pl.lit(label) for name, label in labels.items()}, breached=breached)


def _status(limit: Limit) -> pl.Expr:
    value, near_from = pl.col("value"), limit.near_from
    above = pl.lit(False) if limit.max is None else value > limit.max + _ROUNDING
    below = pl.lit(False) if limit.lowest is None else value < limit.lowest - _ROUNDING
    near = pl.lit(False)
    if near_from is not None:
        near = (
            value <= near_from
            if limit.warns_of_minimum
            else (value.abs() if limit.is_symmetric else value) >= near_from
        )
    return (
        pl.when(above | below)
        .then(pl.lit("breached"))
        .when(pl.col("reason").is_not_null())
        .then(pl.lit("unchecked"))
        .when(near)
        .then(pl.lit("near"))
        .otherwise(pl.lit("kept"))
    )


def _target(settings: Settings, limit: Limit) -> str | None:
    """The limit's group, or its country's code."""
    is_group = limit.country is None or limit.country in (*settings.groups, OTHERS, SUPRANATIONAL)
    return limit.country if is_group else country_code(str(limit.country))


def _values(evidence: Evidence, limit: Limit) -> pl.DataFrame:
    """Each day's date and value, with the `reason` why that value can't show the limit to be kept, if there is one."""
    days, gauge = pl.DataFrame({"date": evidence.days}), _OTHER_GAUGES.get(limit.measure, _MARKET)
    if gauge.table.name not in evidence.tables:
        lacks = gauge.needs(evidence.settings)
        return days.with_columns(value=pl.lit(None, pl.Float64), reason=pl.lit(f"it needs {lacks}"))
    days = days.with_columns(overdue=evidence.overdue(limit.portfolio))
    rows = days.join(gauge.figures(evidence, limit), on="date", how="left", maintain_order="left")
    coverage, least = pl.col("coverage"), evidence.settings.market_risk.min_coverage
    covered = (1000 * coverage + 1e-6).floor() / 10
    reason = (
        pl.when(coverage.is_null())
        .then(pl.lit("the portfolio holds nothing"))
        .when(pl.col("unsized_lines") > 0)
        .then(pl.lit("the value or the size of some lines isn't known"))
        .when(coverage < least - _ROUNDING)
        .then(pl.format("the measure covers only {}% of the portfolio", covered))
        .when(pl.col("value").is_null())
        .then(pl.lit("the history is too short, or the benchmark isn't measured"))
        .when(pl.col("overdue").is_not_null())
        .then(pl.format("the holdings are overdue: the last are of {}", "overdue"))
    )
    return rows.select("date", "value", reason=reason)


def _report(build: Build, limit: Limit, rows: pl.DataFrame) -> None:
    what = described(limit)

    def breach(value: float, reason: str | None) -> str:
        side, bound = (
            ("above", limit.max) if value > (np.inf if limit.max is None else limit.max) else ("below", limit.lowest)
        )
        doubt = f", though {reason}" if reason else ""
        found, allowed = limited_value(limit.measure, value), limited_value(limit.measure, bound or 0)
        return f"{what} is {found}, {side} its limit of {allowed}{doubt}"

    breaches, unchecked = rows.filter(status="breached"), rows.filter(status="unchecked")
    messages = (breach(value, reason) for value, reason in breaches["value", "reason"].rows())
    build.report("breached", limit.name, messages, breaches["date"].to_numpy())
    messages = (f"{what} isn't checked: {reason}" for reason in unchecked["reason"])
    build.report("unchecked", limit.name, messages, unchecked["date"].to_numpy())
