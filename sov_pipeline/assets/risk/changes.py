"""`risk.changes`: why each portfolio's credit risk moved, by cause and by country."""

import polars as pl

from sov_pipeline.assets.risk.credit import YEARLY, contributions, portfolios
from sov_pipeline.assets.risk.portfolios import (
    PORTFOLIO_INPUTS,
    builds_from_portfolios,
)
from sov_pipeline.assets.risk.portfolios import portfolios as each_portfolio
from sov_pipeline.engine.columns import COUNTRY, DATE, PORTFOLIO
from sov_pipeline.engine.panels import long_rows
from sov_pipeline.engine.recipe import Build, Rule, View
from sov_pipeline.models.portfolio.risk_change import RiskDrivers, explain_risk_change, part_due_to
from sov_pipeline.store.rows import ROUNDING, empty
from sov_pipeline.store.schema import Query, Table, number

_DRIVERS = {
    "from_weights": "The part of the change in risk that is due to weights and durations, and to countries that start"
    " or cease to be measured.",
    "from_spreads": "The part of the change in risk that is due to the spreads' levels.",
    "from_volatilities": "The part of the change in risk that is due to the spreads' volatilities.",
    "from_correlations": "The part of the change in risk that is due to the spreads' correlations.",
}
CHANGES = Table(
    "risk.changes",
    "Why each portfolio's risk moved since the step before. Each part is averaged over every order of the four.",
    (DATE, PORTFOLIO),
    (
        number(
            "change",
            "The change in the portfolio's sovereign risk since the step before. The parts from weights,"
            " spreads, volatilities and correlations sum to it.",
            YEARLY,
        ),
        *(number(name, why, YEARLY) for name, why in _DRIVERS.items()),
        number(
            "from_coverage",
            "The part of `from_weights` that is due to held issuers starting or ceasing to be measured. It is no change"
            " in the true risk.",
            YEARLY,
        ),
    ),
)


def _parts_miss_the_change(rows: pl.DataFrame, build: Build) -> pl.DataFrame:
    return rows.filter((pl.sum_horizontal(*_DRIVERS) - pl.col("change")).abs() > ROUNDING)


@builds_from_portfolios(
    CHANGES,
    rules=[
        Rule("parts_sum_to_change", "The four parts sum to the change in the published risk.", _parts_miss_the_change)
    ],
    inputs=[*PORTFOLIO_INPUTS, portfolios],
)
def changes(build: Build) -> pl.DataFrame:
    days = build.looking_back(1)
    risks = (
        build.read(portfolios, days)
        .sort("date")
        .select("date", "portfolio", change=pl.col("sovereign_risk").diff().over("portfolio"))
    )
    parts = []
    for portfolio in each_portfolio(build, days):
        held, risk, known = portfolio.held, portfolio.risk, portfolio.is_measured
        drivers = RiskDrivers(portfolio.measured_exposure, risk.spread, risk.volatility, risk.beta, risk.correlation)
        before, after = drivers.on(slice(-1)), drivers.on(slice(1, None))
        split = dict(zip(_DRIVERS, explain_risk_change(before, after).T, strict=True))
        unmeasured = (held.gross > 0) & ~risk.measured
        coming_or_going = (unmeasured[:-1] & risk.measured[1:]) | (risk.measured[:-1] & unmeasured[1:])
        split["from_coverage"] = part_due_to(coming_or_going, before, after)
        parts.append(long_rows(days[1:], {}, known[1:] & known[:-1], portfolio=portfolio.name, **split))
    return pl.concat(parts).join(risks, on=["date", "portfolio"]) if parts else empty(CHANGES)


country_changes: View = View(
    Table(
        "risk.country_changes",
        "Each country's part in the change of a portfolio's risk since the step before.",
        (DATE, PORTFOLIO, COUNTRY),
        (
            number(
                "change",
                "The change in the country's risk contribution since the step before. A contribution counts as 0 on"
                " a day when there is none. The countries' changes sum to the change in `risk.changes`.",
                YEARLY,
            ),
        ),
    ),
    lambda settings: Query(
        country_changes.table,
        """WITH steps AS (
            SELECT portfolio, date, lag(date) OVER (PARTITION BY portfolio ORDER BY date) AS before FROM risk.portfolios
        ),
        parts AS (
            SELECT date, portfolio, country, risk_contribution AS part FROM risk.contributions
            UNION ALL
            SELECT steps.date, steps.portfolio, country, -risk_contribution
            FROM steps JOIN risk.contributions earlier ON earlier.portfolio = steps.portfolio AND earlier.date = before
        )
        SELECT date, portfolio, country, sum(part) AS change
        FROM parts SEMI JOIN risk.changes USING (date, portfolio) GROUP BY ALL""",
    ),
    [contributions, portfolios, changes],
)
