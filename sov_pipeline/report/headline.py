"""The first screen's answers for each portfolio: how much risk, whose, and what changed it."""

from dataclasses import dataclass
from typing import Any

from sov_pipeline.report.charts.choices import portfolio_order
from sov_pipeline.report.scope import Scope, tidy_sql

CAUSES = {
    "spreads": "Spread levels",
    "volatilities": "Spread volatilities",
    "correlations": "Correlations",
    "weights": "Weights and coverage",
}
TABLES = ("risk.portfolios", "risk.contributions")
_LARGEST = 5

Row = dict[str, Any]


@dataclass(frozen=True)
class Headline:
    """Rows of the three `queries`, for one portfolio."""

    described: str
    figures: Row
    contributions: list[Row]
    moves: list[Row]

    @property
    def largest(self) -> list[Row]:
        return self.contributions[:_LARGEST]

    @property
    def rest(self) -> list[Row]:
        return self.contributions[_LARGEST:]

    @property
    def main_move(self) -> Row | None:
        """The month's, if there is one: a day's is mostly noise."""
        return next((move for move in self.moves if move["period"] == "1 month"), next(iter(self.moves), None))

    @property
    def main_cause(self) -> str | None:
        move = self.main_move
        return max(CAUSES, key=lambda cause: abs(move[cause])) if move and move["explained"] else None


def headlines(scope: Scope) -> list[Headline]:
    figures, contributions, *moves = (scope.reader.rows(sql) for sql in queries(scope))
    return [
        Headline(
            _described(scope, row["portfolio"]),
            row,
            [each for each in contributions if each["portfolio"] == row["portfolio"]],
            [each for rows in moves for each in rows if each["portfolio"] == row["portfolio"]],
        )
        for row in sorted(figures, key=lambda row: portfolio_order(scope, row["portfolio"]))
    ]


def _described(scope: Scope, portfolio: str) -> str:
    if not (scheme := scope.settings.schemes.get(portfolio)):
        return "your own bonds"
    basis = {"debt": "by debt", "gdp": "by GDP", "equal": "equally", None: "as you set"}[scheme.basis]
    rules = {
        "weight": f"an index weighted {basis}",
        "risk_budget": f"an index with risk budgeted {basis}",
        "min_variance": "the minimum-variance index",
        "most_diversified": "the most diversified index",
    }
    return rules[scheme.method] + (", with limits" if scheme.exclude or scheme.max_weight or scheme.min_weight else "")


def queries(scope: Scope) -> list[str]:
    """The figures, the contributions and, if they are built, the moves; on each portfolio's last day with a risk."""
    latest = f"""WITH latest AS (
            SELECT portfolio, max(date) AS date FROM risk.portfolios
            WHERE sovereign_risk IS NOT NULL AND date <= {scope.until} GROUP BY portfolio
        )"""
    figures = f"""
        {latest}
        SELECT portfolio, date, 100 * sovereign_risk AS risk_pct, 100 * coverage AS coverage_pct,
            spread_bp, duration, yield_pct, (
                SELECT min(message) FROM meta.findings
                WHERE table_name = 'risk.portfolios' AND topic = 'low_coverage'
                    AND subject = portfolio AND date = p.date
            ) AS left_out
        FROM risk.portfolios p JOIN latest USING (portfolio, date)"""
    contributions = f"""
        {latest}
        SELECT portfolio, country, 100 * weight AS weight_pct, 100 * risk_share AS share_pct
        FROM risk.contributions JOIN latest USING (portfolio, date)
        WHERE weight <> 0 OR risk_share <> 0
        ORDER BY abs(risk_share) DESC, country"""
    if scope.month_ends:
        periods, start = "('1 month', 1), ('1 year', 12)", "last_day(date - to_months(months))"
    else:
        periods, start = "('1 day', 0), ('1 month', 1), ('1 year', 12)", "least(date - to_months(months), date - 1)"
    moves = f"""
        {latest},
        periods AS (
            SELECT portfolio, date, period, months, ({start})::DATE AS start
            FROM latest, (VALUES {periods}) p(period, months)
        ),
        spans AS (
            SELECT periods.*, p.date AS since, p.sovereign_risk AS risk_then
            FROM periods ASOF JOIN risk.portfolios p ON p.portfolio = periods.portfolio AND p.date <= start
            WHERE p.sovereign_risk IS NOT NULL
        ),
        causes AS (
            SELECT portfolio, period, sum(change) AS total, 100 * sum(from_spreads) AS spreads,
                100 * sum(from_volatilities) AS volatilities, 100 * sum(from_correlations) AS correlations,
                100 * sum(from_weights) AS weights
            FROM spans JOIN risk.changes c USING (portfolio) WHERE c.date > since AND c.date <= spans.date GROUP BY ALL
        ),
        countries AS (
            SELECT portfolio, period, country, count(*) = 2 AS on_both_days, bool_or(c.date = since) AS was_there,
                100 * sum(if(c.date = since, -risk_contribution, risk_contribution)) AS moved
            FROM spans JOIN risk.contributions c USING (portfolio) WHERE c.date IN (since, spans.date) GROUP BY ALL
        ),
        movers AS (
            SELECT portfolio, period, first(country ORDER BY abs(moved) DESC, country) AS country,
                first(moved ORDER BY abs(moved) DESC, country) AS country_change,
                list(country ORDER BY country) FILTER (NOT on_both_days AND was_there AND moved <> 0) AS gone,
                list(country ORDER BY country) FILTER (NOT on_both_days AND NOT was_there AND moved <> 0) AS added
            FROM countries GROUP BY ALL
        )
        SELECT portfolio, period, since, 100 * (sovereign_risk - risk_then) AS change,
            -- Across days with no measured risk, the daily causes don't add up to the change.
            coalesce(abs(total - (sovereign_risk - risk_then)) < 1e-9, false) AS explained,
            spreads, volatilities, correlations, weights, country, country_change, gone, added
        FROM spans JOIN risk.portfolios USING (portfolio, date)
        LEFT JOIN causes USING (portfolio, period) LEFT JOIN movers USING (portfolio, period)
        ORDER BY portfolio, months"""
    return [tidy_sql(sql) for sql in (figures, contributions, *[moves] * scope.has("risk.changes"))]
