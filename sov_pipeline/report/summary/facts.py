"""The rows behind the first screen. Each measure is taken on the portfolio's last day that has it."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any

from sov_pipeline.common.calendar import DAYS_PER_YEAR
from sov_pipeline.report import windows
from sov_pipeline.report.lines import lines_sql
from sov_pipeline.report.scope import Scope, tidy_sql

Row = dict[str, Any]
CREDIT_TABLES = ("risk.portfolios", "risk.contributions")
MARKET_TABLES = ("market_risk.portfolios", "market_risk.contributions")
WHOLE = 0.9995  # a coverage that rounds to 100.0%


@dataclass
class Facts:
    """One portfolio's rows of each of the `queries`, by the query's name."""

    portfolio: str
    rows: dict[str, list[Row]] = field(default_factory=dict)

    def __getitem__(self, query: str) -> list[Row]:
        return self.rows.get(query, [])

    @property
    def credit(self) -> Row | None:
        return next(iter(self["credit"]), None)

    @property
    def market(self) -> Row | None:
        return next(iter(self["market"]), None)

    @property
    def default(self) -> Row | None:
        return next(iter(self["default"]), None)

    @property
    def is_measured(self) -> bool:
        return bool(self.credit or self.market or self.default)

    @property
    def in_money(self) -> bool:
        """An index, or a file of weights, has a value of 1, which is no amount."""
        return self.market is not None and self.market["market_value"] != 1


def facts(scope: Scope) -> list[Facts]:
    """For each portfolio that the report is about, in the order of the page."""
    found = {name: Facts(name) for name in scope.portfolios if scope.only in (None, name)}
    for name, sql in queries(scope).items():
        for row in scope.rows(sql):
            if row["portfolio"] in found:
                found[row["portfolio"]].rows.setdefault(name, []).append(row)
    return list(found.values())


def index_weights(scope: Scope, days: set[date]) -> dict[tuple[str, date], dict[str, Row]]:
    """For each scheme on each of the days, its countries' weights and budgets."""
    found: dict[tuple[str, date], dict[str, Row]] = {}
    if days and scope.has("indices.weights"):
        listed = ", ".join(f"DATE '{day}'" for day in sorted(days))
        for row in scope.rows(
            f"SELECT scheme, date, country, weight, budget FROM indices.weights WHERE date IN ({listed})"
        ):
            found.setdefault((row["scheme"], row["date"]), {})[row["country"]] = row
    return found


def queries(scope: Scope) -> dict[str, str]:
    found = _market(scope) if scope.has(*MARKET_TABLES) else {}
    found |= _credit(scope) if scope.has(*CREDIT_TABLES) else {}
    found |= _defaults(scope) if scope.has("default_risk.portfolios", "default_risk.issuers") else {}
    found |= _holdings(scope)
    if scope.has("attribution.portfolios"):
        found["returns"] = f"""
        SELECT portfolio, total_return, benchmark_return, coverage, first_step,
            first_step > {scope.step_after(scope.months_ago(1))} AS starts_late
        FROM attribution.between({scope.months_ago(1)}, {scope.until})
        WHERE last_step = {scope.until} AND total_return IS NOT NULL"""
    return {name: tidy_sql(sql) for name, sql in found.items()}


def _periods(scope: Scope) -> str:
    """SQL for a day, a month and a year before each date in `latest`."""
    if scope.month_ends:
        periods, start = "('1 month', 1), ('1 year', 12)", "last_day(date - to_months(months))"
    else:
        periods, start = "('1 day', 0), ('1 month', 1), ('1 year', 12)", "least(date - to_months(months), date - 1)"
    return f"""periods AS (
            SELECT portfolio, date, period, months, ({start})::DATE AS start
            FROM latest, (VALUES {periods}) p(period, months)
        )"""


def _market(scope: Scope) -> dict[str, str]:
    latest = f"WITH latest AS ({scope.last_days('market_risk.portfolios', 'capital')})"
    found = {
        "market": f"""
        {latest}
        SELECT * FROM market_risk.portfolios JOIN latest USING (portfolio, date)""",
        "market_shares": f"""
        {latest}
        SELECT portfolio, country, weight, risk_share, weight - active_weight AS benchmark_weight
        FROM market_risk.contributions JOIN latest USING (portfolio, date)
        WHERE risk_share IS NOT NULL
        ORDER BY abs(risk_share) DESC, country""",
        "market_moves": f"""
        {latest},
        {_periods(scope)},
        windows AS (
            SELECT portfolio, period, list(f.date ORDER BY f.date) AS window_days, sum(points) AS from_window
            FROM periods JOIN (
                {windows.market_falls(scope)}
            ) f USING (portfolio) WHERE f.date > start AND f.date <= periods.date GROUP BY ALL
        )
        SELECT periods.portfolio, period, past.date AS since, past.coverage AS coverage_then,
            past.volatility AS volatility_then, 100 * (now.volatility - past.volatility) AS change,
            -past.var / past.capital AS var_then, 100 * (-now.var / now.capital - var_then) AS var_change,
            window_days, from_window
        FROM periods LEFT JOIN windows USING (portfolio, period) JOIN market_risk.portfolios now USING (portfolio, date)
        ASOF JOIN market_risk.portfolios past ON past.portfolio = periods.portfolio AND past.date <= start
        WHERE now.volatility IS NOT NULL AND past.volatility IS NOT NULL
        ORDER BY periods.portfolio, months""",
    }
    if scope.has("market_risk.changes"):
        found["market_causes"] = f"""
        {latest},
        {_periods(scope)},
        steps AS (
            SELECT portfolio, date, pnl / lag(capital) OVER own AS gain,
                lag(-var / capital / volatility) OVER own AS var_ratio
            FROM market_risk.portfolios WHERE volatility > 0 WINDOW own AS (PARTITION BY portfolio ORDER BY date)
        )
        SELECT portfolio, period, 100 * sum(from_trades) AS trades, 100 * sum(from_ageing) AS ageing,
            100 * sum(from_coverage) AS from_coverage, 100 * sum(from_trades * var_ratio) AS var_trades,
            100 * sum(from_ageing * var_ratio) AS var_ageing, 100 * sum(from_coverage * var_ratio) AS var_from_coverage,
            first(c.date ORDER BY abs(gain) DESC NULLS LAST, c.date) AS wildest_day,
            first(gain ORDER BY abs(gain) DESC NULLS LAST, c.date) AS wildest_gain
        FROM periods JOIN (FROM market_risk.changes JOIN steps USING (portfolio, date)) c USING (portfolio)
        WHERE c.date > start AND c.date <= periods.date GROUP BY ALL"""
    if scope.has_whole_books:
        found["lines"] = f"""
        SELECT portfolio, instrument, country, currency, contract, itemised, measured <> 'none' AS is_measured,
            count(*) AS lines, list(isin) FILTER (isin IS NOT NULL) AS isins,
            list(DISTINCT round(coalesce((maturity - date) / {DAYS_PER_YEAR}, modified_duration), 2)) AS years
        FROM ({lines_sql(scope)})
        GROUP BY ALL ORDER BY portfolio, instrument, country"""
        found["unmeasured"] = f"""
        {latest}
        SELECT portfolio, coalesce(name, bond) AS line, sum(weight) AS weight
        FROM market_risk.positions JOIN latest USING (portfolio, date)
        WHERE measured = 'none' AND price_source IS DISTINCT FROM 'index'
        GROUP BY portfolio, line ORDER BY sum(abs(exposure)) DESC NULLS FIRST, line"""
    if scope.has("market_risk.stress"):
        found["stress"] = f"""
        {latest}
        SELECT portfolio, scenario, pnl, pnl_share, coverage
        FROM market_risk.stress JOIN latest USING (portfolio, date)
        ORDER BY pnl NULLS LAST, scenario"""
    return found


def _holdings(scope: Scope) -> dict[str, str]:
    """The countries that each portfolio holds. The user's own have their files, and the date of the oldest."""
    found = {}
    if scope.has("raw.holdings"):
        dated = "if(dated, priced_on, NULL)" if scope.has_column("raw.holdings", "priced_on") else "date"
        found["holdings"] = f"""
        SELECT portfolio, min({dated}) AS dated, list(DISTINCT country) AS countries, list(DISTINCT source) AS files
        FROM (FROM raw.holdings WHERE date <= {scope.until} QUALIFY date = max(date) OVER (PARTITION BY portfolio))
        GROUP BY portfolio"""
    if scope.has("indices.weights"):
        found["members"] = f"""
        SELECT scheme AS portfolio, list(country ORDER BY country) AS countries
        FROM indices.weights WHERE date = {scope.latest("indices.weights")} AND weight <> 0 GROUP BY scheme"""
    return found


def _defaults(scope: Scope) -> dict[str, str]:
    latest = f"WITH latest AS ({scope.last_days('default_risk.portfolios', 'expected_shortfall / capital')})"
    return {
        "default": f"""
        {latest}
        SELECT * FROM default_risk.portfolios JOIN latest USING (portfolio, date)""",
        "default_issuers": f"""
        {latest}
        SELECT portfolio, issuer, jump_to_default, default_probability, shortfall_contribution
        FROM default_risk.issuers JOIN latest USING (portfolio, date)
        ORDER BY shortfall_contribution NULLS LAST, issuer""",
    }


def _credit(scope: Scope) -> dict[str, str]:
    latest = f"WITH latest AS ({scope.last_days('risk.portfolios', 'sovereign_risk')})"
    found = {
        "credit": f"""
        {latest}
        SELECT portfolio, date, sovereign_risk, coverage, spread_bp, duration, yield_pct, (
                SELECT min(message) FROM meta.findings
                WHERE table_name = 'risk.portfolios' AND topic = 'low_coverage'
                    AND subject = portfolio AND date = p.date
            ) AS left_out
        FROM risk.portfolios p JOIN latest USING (portfolio, date)""",
        "credit_shares": f"""
        {latest}
        SELECT portfolio, country, weight, risk_share, (
                SELECT max(s.date) FROM {scope.spread_table} s
                WHERE s.country = c.country AND s.date <= c.date AND status = 'quoted'
            ) AS last_quoted
        FROM risk.contributions c JOIN latest USING (portfolio, date)
        WHERE weight <> 0 OR risk_share <> 0
        ORDER BY abs(risk_share) DESC, country""",
    }
    return found | ({"credit_moves": _credit_moves(scope, latest)} if scope.has("risk.changes") else {})


def _credit_moves(scope: Scope, latest: str) -> str:
    coverage = scope.coverage_change
    return f"""
        {latest},
        {_periods(scope)},
        spans AS (
            SELECT periods.*, p.date AS since, p.sovereign_risk AS risk_then
            FROM periods ASOF JOIN risk.portfolios p ON p.portfolio = periods.portfolio AND p.date <= start
            WHERE p.sovereign_risk IS NOT NULL
        ),
        causes AS (
            SELECT portfolio, period, sum(change) AS total, 100 * sum(from_spreads) AS spreads,
                100 * sum(from_volatilities) AS volatilities, 100 * sum(from_correlations) AS correlations,
                100 * sum(from_weights - {coverage}) AS weights, 100 * sum({coverage}) AS from_coverage
            FROM spans JOIN risk.changes c USING (portfolio) WHERE c.date > since AND c.date <= spans.date GROUP BY ALL
        ),
        windows AS (
            SELECT portfolio, period, list(f.date ORDER BY f.date) AS window_days, sum(points) AS from_window
            FROM spans JOIN (
                {windows.risk_falls(scope)}
            ) f USING (portfolio) WHERE f.date > since AND f.date <= spans.date GROUP BY ALL
        ),
        ends AS (SELECT portfolio, period, since, unnest([since, date]) AS date FROM spans),
        countries AS (
            SELECT portfolio, period, country, count(*) = 2 AS on_both_days, bool_or(date = since) AS was_there,
                100 * sum(if(date = since, -risk_contribution, risk_contribution)) AS moved
            FROM ends JOIN risk.contributions USING (portfolio, date) GROUP BY ALL
        ),
        movers AS (
            SELECT portfolio, period,
                first(country ORDER BY abs(moved) DESC, country) FILTER (on_both_days) AS country,
                first(moved ORDER BY abs(moved) DESC, country) FILTER (on_both_days) AS country_change,
                list(country ORDER BY country) FILTER (NOT on_both_days AND was_there AND moved <> 0) AS gone,
                list(country ORDER BY country) FILTER (NOT on_both_days AND NOT was_there AND moved <> 0) AS added
            FROM countries GROUP BY ALL
        )
        SELECT portfolio, period, since, 100 * (sovereign_risk - risk_then) AS change,
            -- Across days with no measured risk, the daily causes don't add up to the change.
            coalesce(abs(total - (sovereign_risk - risk_then)) < 1e-9, false) AS explained,
            spreads, volatilities, correlations, weights, from_coverage, window_days, from_window,
            country, country_change, gone, added
        FROM spans JOIN risk.portfolios USING (portfolio, date) LEFT JOIN causes USING (portfolio, period)
        LEFT JOIN windows USING (portfolio, period) LEFT JOIN movers USING (portfolio, period)
        ORDER BY portfolio, months"""
