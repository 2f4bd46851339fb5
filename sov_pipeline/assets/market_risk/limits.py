"""`market_risk.limits`: each of the user's limits, on each day. A limit is kept only if that is known."""

import numpy as np
import polars as pl

from sov_pipeline.assets.inputs import raw
from sov_pipeline.assets.market_risk.columns import DATE
from sov_pipeline.assets.market_risk.portfolios import contributions, portfolios
from sov_pipeline.assets.risk import credit
from sov_pipeline.common.countries import country_code
from sov_pipeline.common.instruments import NO_COUNTRY, SUPRANATIONAL
from sov_pipeline.engine.columns import PORTFOLIO
from sov_pipeline.engine.panels import stacked
from sov_pipeline.engine.recipe import Build, builds, daily_data
from sov_pipeline.settings.market_risk import MEASURES, STATUSES, Limit, shown
from sov_pipeline.settings.model import OTHERS
from sov_pipeline.store.schema import Column, Table, number, text
from sov_pipeline.valuation.overdue import OVERDUE_COLUMNS, OVERDUE_SETTINGS, overdue_since

_UNIT = "years for duration; `market_risk.currency` for DV01s; otherwise a fraction"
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
    ),
)


@builds(
    LIMITS,
    optional=[portfolios, contributions, credit.portfolios, raw.holdings],
    settings=("limits", "groups", "calendar", "market_risk.min_coverage", *OVERDUE_SETTINGS),
    warnings={"breached": "No limit is breached.", "unchecked": "Every limit was checked."},
    alerts=["breached", "unchecked"],
    needs=lambda settings: None if settings.limits else "an entry in `[[limits]]`",
)
def limits(build: Build) -> pl.DataFrame:
    parts = []
    for limit in build.settings.limits:
        rows = _evidence(build, limit).with_columns(status=_status(limit))
        _report(build, limit, rows)
        labels: dict[str, object] = {"name": limit.name, "portfolio": limit.portfolio, "measure": limit.measure}
        labels |= {"country": _target(build, limit), "maximum": limit.max, "minimum": limit.lowest}
        breached = pl.when(pl.col("status") != "unchecked").then(pl.col("status") == "breached")
        parts.append(rows.with_columns(**{name: pl.lit(label) for name, label in labels.items()}, breached=breached))
    return stacked(LIMITS, parts)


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


def _target(build: Build, limit: Limit) -> str | None:
    """The limit's group, or its country's code."""
    is_group = limit.country is None or limit.country in (*build.settings.groups, OTHERS, SUPRANATIONAL)
    return limit.country if is_group else country_code(str(limit.country))


def _evidence(build: Build, limit: Limit) -> pl.DataFrame:
    """Each day's date and value, with the `reason` why that value can't show the limit to be kept, if there is one."""
    days, of_credit = pl.DataFrame({"date": build.days}), limit.measure == "sovereign_risk"
    if (credit.portfolios if of_credit else portfolios).name not in build.inputs:
        lacks = "a feed of spreads" if of_credit else daily_data(build.settings) or "a `yields` feed"
        return days.with_columns(value=pl.lit(None, pl.Float64), reason=pl.lit(f"it needs {lacks}"))
    holdings = build.read(raw.holdings, None, *OVERDUE_COLUMNS, portfolio=limit.portfolio)
    days = days.with_columns(overdue=overdue_since(holdings, build.days, build.settings))
    rows = days.join(_figures(build, limit), on="date", how="left", maintain_order="left")
    coverage, least = pl.col("coverage"), build.settings.market_risk.min_coverage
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


def _figures(build: Build, limit: Limit) -> pl.DataFrame:
    """The value, its coverage and the number of unsized lines, on each day that the portfolio exists."""
    if limit.measure == "sovereign_risk":
        rows = build.read(credit.portfolios, build.days, portfolio=limit.portfolio)
        value = pl.coalesce("sovereign_risk", pl.when(risk_coverage=1).then(0.0))  # cash, or the reference's bonds
        return rows.select("date", value=value, coverage="risk_coverage", unsized_lines=0)
    rows = build.read(portfolios, build.days, portfolio=limit.portfolio)
    if limit.measure == "weight":  # a line counts whether its risk is measured or not
        rows = rows.with_columns(coverage=1.0)
    if limit.measure == "tracking_error":
        benchmarks = rows["benchmark"].drop_nulls().unique().to_list() or [limit.portfolio]
        theirs = build.read(portfolios, build.days, "date", "coverage", portfolio=benchmarks)
        rows = rows.join(theirs, on="date", how="left").with_columns(pl.min_horizontal("coverage", "coverage_right"))
    if (target := _target(build, limit)) is not None:
        rows = rows.join(_of_countries(build, limit, target), on="date", how="left")
    elif limit.measure in ("var", "expected_shortfall"):
        rows = rows.with_columns(value=pl.col(limit.measure).abs() / pl.col("capital"))
    else:
        rows = rows.with_columns(value=limit.measure)
    return rows.select("date", "value", "coverage", "unsized_lines")


def _of_countries(build: Build, limit: Limit, target: str) -> pl.DataFrame:
    groups, country = build.settings.groups, pl.col("country")
    grouped = country.is_in([NO_COUNTRY, *(member for members in groups.values() for member in members)])
    inside = ~grouped if target == OTHERS else country.is_in(groups.get(target, [target]))
    part = pl.col("exposure_weight" if limit.measure == "weight" else limit.measure)
    return (
        build.read(contributions, build.days, portfolio=limit.portfolio)
        .group_by("date")
        .agg(value=pl.when(part.is_not_null().any()).then(part.filter(inside).sum()))
    )


def _report(build: Build, limit: Limit, rows: pl.DataFrame) -> None:
    what = f"the {limit.measure} of {f'{limit.country} in ' if limit.country else ''}{limit.portfolio}"

    def breach(value: float, reason: str | None) -> str:
        side, bound = (
            ("above", limit.max) if value > (np.inf if limit.max is None else limit.max) else ("below", limit.lowest)
        )
        doubt = f", though {reason}" if reason else ""
        return f"{what} is {shown(limit.measure, value)}, {side} its limit of {shown(limit.measure, bound or 0)}{doubt}"

    breaches, unchecked = rows.filter(status="breached"), rows.filter(status="unchecked")
    messages = (breach(value, reason) for value, reason in breaches["value", "reason"].rows())
    build.report("breached", limit.name, messages, breaches["date"].to_numpy())
    messages = (f"{what} isn't checked: {reason}" for reason in unchecked["reason"])
    build.report("unchecked", limit.name, messages, unchecked["date"].to_numpy())
