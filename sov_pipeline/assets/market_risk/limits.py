"""`market_risk.limits`: each of the user's limits, on each day."""

import polars as pl

from sov_pipeline.assets.market_risk.columns import DATE
from sov_pipeline.assets.market_risk.portfolios import contributions, portfolios
from sov_pipeline.assets.risk import credit
from sov_pipeline.common.countries import country_code
from sov_pipeline.engine.columns import PORTFOLIO
from sov_pipeline.engine.panels import stacked
from sov_pipeline.engine.recipe import Build, builds, daily_data
from sov_pipeline.settings.market_risk import MEASURES, Limit
from sov_pipeline.settings.model import OTHERS
from sov_pipeline.store.schema import Column, Table, number, text

_UNIT = "years for duration; otherwise a fraction"
LIMITS = Table(
    "market_risk.limits",
    "Each entry of `[[limits]]` on each day. On a day when its measure is unknown it has no row, and a warning.",
    (DATE, text("name", "The limit's name.")),
    (
        PORTFOLIO,
        text("measure", "What is limited.", *MEASURES),
        text("country", "The country or group whose weight or share of market risk is limited.", nullable=True),
        number(
            "value",
            "The limited measure's value at the close. VaR and shortfall are losses, as shares of the"
            " portfolio's `capital`.",
            _UNIT,
        ),
        number("maximum", "The most that the limit allows.", _UNIT, 0),
        Column("breached", "BOOLEAN", "Whether the value is above the maximum."),
    ),
)


@builds(
    LIMITS,
    optional=[portfolios, contributions, credit.portfolios],
    settings=("limits", "groups", "calendar", "risk.low_coverage"),
    warnings={
        "breached": "No limit is breached.",
        "low_coverage": "Every limit was checked, and on nearly all of its portfolio.",
    },
    alerts=["breached"],
    needs=lambda settings: None if settings.limits else "an entry in `[[limits]]`",
)
def limits(build: Build) -> pl.DataFrame:
    parts = []
    for limit in build.settings.limits:
        rows = _values(build, limit).with_columns(breached=pl.col("value") > limit.max + 1e-12).sort("date")
        _report(build, limit, rows)
        labels = {"name": limit.name, "portfolio": limit.portfolio, "measure": limit.measure, "maximum": limit.max}
        labels["country"] = _target(build, limit)
        parts.append(
            rows.drop("coverage").drop_nulls().with_columns(pl.lit(text).alias(name) for name, text in labels.items())
        )
    return stacked(LIMITS, parts)


def _target(build: Build, limit: Limit) -> str | None:
    """The limit's group, or its country's code."""
    is_group = limit.country is None or limit.country in (*build.settings.groups, OTHERS)
    return limit.country if is_group else country_code(str(limit.country))


def _values(build: Build, limit: Limit) -> pl.DataFrame:
    """The date, value and coverage on each day that the portfolio exists."""
    source = credit.portfolios if limit.measure == "sovereign_risk" else portfolios
    if source.name not in build.inputs:
        unknown = pl.lit(None, pl.Float64)
        return pl.DataFrame({"date": build.days}).with_columns(value=unknown, coverage=unknown)
    rows = build.read(source, build.days, portfolio=limit.portfolio)
    if limit.measure in ("var", "expected_shortfall"):
        return rows.select("date", "coverage", value=pl.col(limit.measure).abs() / pl.col("capital"))
    if (target := _target(build, limit)) is None:
        return rows.select("date", "coverage", value=limit.measure)
    groups, country = build.settings.groups, pl.col("country")
    grouped = country.is_in([member for members in groups.values() for member in members])
    inside = ~grouped if target == OTHERS else country.is_in(groups.get(target, [target]))
    part = pl.col(limit.measure)
    sums = (
        build.read(contributions, build.days, portfolio=limit.portfolio)
        .group_by("date")
        .agg(value=pl.when(part.is_not_null().any()).then(part.filter(inside).sum()))
    )
    return rows.select("date", "coverage").join(sums, on="date", how="left")


def _report(build: Build, limit: Limit, rows: pl.DataFrame) -> None:
    def shown(value: float) -> str:
        return f"{value:.2f}" if limit.measure == "duration" else f"{value:.2%}"

    what = f"the {limit.measure} of {f'{limit.country} in ' if limit.country else ''}{limit.portfolio}"
    breaches = rows.filter("breached")
    messages = (f"{what} is {shown(value)}, above its limit of {shown(limit.max)}" for value in breaches["value"])
    build.report("breached", limit.name, messages, breaches["date"].to_numpy())
    lacks = limit.measure != "sovereign_risk" and daily_data(build.settings)
    why = f"needs {lacks}" if lacks else "can't be measured"
    unknown = rows.filter(pl.col("value").is_null())
    build.report("low_coverage", limit.name, f"not checked: {what} {why}", unknown["date"].to_numpy())
    partial = rows.drop_nulls("value").filter(pl.col("coverage") < build.settings.risk.low_coverage)
    messages = (f"checked on only {coverage:.0%} of {limit.portfolio}" for coverage in partial["coverage"])
    build.report("low_coverage", limit.name, messages, partial["date"].to_numpy())
