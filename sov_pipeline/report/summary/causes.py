"""Why a portfolio's market risk moved from day to day: what was traded, what aged, and what the market did.

The tables give each line's part in the volatility, which is its size times its risk per unit. From those:

- Ageing is each line's part times the share of its duration that time took off. What yields did to the duration is
  taken out, by its convexity. A line that matures leaves the same risk on less value.
- Trades are the changes in size times the mean risk per unit before and after. In an unchanged market that is exact
  for lines held on both days. If much was opened or closed it isn't, so the market is given what the day's gain adds
  to the window, and trades the rest.
- The market is what remains, so that the three sum to the change.
"""

from sov_pipeline.report.scope import Scope
from sov_pipeline.report.windows import MARKET_DAYS
from sov_pipeline.store.schema import literal

LEAST_COVERAGE_CHANGE = 0.005
_MOST_TURNED_OVER = 0.05  # of the gross exposure, opened or closed in a day


def daily_causes(scope: Scope) -> str:
    """SQL that follows a WITH of `latest`, and ends in `causes`: the parts of each day's change, for a year or so."""
    sources = {
        "raw.holdings": "SELECT DISTINCT portfolio, date FROM raw.holdings",
        "indices.levels": "SELECT scheme, date FROM indices.levels WHERE turnover > 0",
    }
    trading = " UNION ".join(["SELECT '', NULL::DATE", *(sql for table, sql in sources.items() if scope.has(table))])
    return f"""trading(portfolio, date) AS ({trading}),
        steps AS (
            SELECT portfolio, p.date, lag(p.date) OVER own AS eve, capital, volatility,
                lag(volatility) OVER own AS volatility_then, lag(capital) OVER own AS capital_then,
                lag(from_currencies) OVER own AS currencies_then,
                lag(-var / capital / volatility) OVER own AS var_ratio,
                pnl / capital_then AS gain, abs(coverage - lag(coverage) OVER own) >= {LEAST_COVERAGE_CHANGE} AS unlike
            FROM market_risk.portfolios p JOIN latest USING (portfolio)
            WHERE p.date BETWEEN latest.date - 380 AND latest.date AND volatility > 0 AND {scope.covers("portfolio")}
            WINDOW own AS (PARTITION BY portfolio ORDER BY p.date)
        ),
        days AS (
            SELECT steps.*, coalesce(t.date > eve, false) AS may_trade
            FROM steps ASOF LEFT JOIN trading t ON t.portfolio = steps.portfolio AND t.date <= steps.date
        ),
        lines AS (
            SELECT portfolio, date, bond, instrument, notional, exposure, market_value, yield_pct, convexity,
                modified_duration AS duration, volatility_contribution AS part,
                price_source IS NOT DISTINCT FROM 'index' AS of_index,
                1e4 * greatest(abs(dv01), abs(spread_dv01)) / nullif(abs(exposure), 0) AS years,
                if(currency <> {literal(scope.currency)} AND instrument <> 'fx_forward', abs(market_value), 0) AS abroad
            FROM market_risk.positions SEMI JOIN days USING (portfolio, date)
            WHERE measured <> 'none' AND date >= (SELECT min(date) FROM days)
        ),
        pairs AS (
            SELECT portfolio, date, may_trade, a.exposure AS x0, b.exposure AS x1, b.market_value AS v1, a.abroad,
                a.part AS part, a.part * capital_then / nullif(x0, 0) AS k0, b.part * capital / nullif(x1, 0) AS k1,
                coalesce((volatility_then * k0 + volatility * k1) / (volatility_then + volatility), k0, k1) AS k,
                -- What the line would be today, had it not been traded.
                CASE WHEN NOT may_trade THEN 1 ELSE a.notional / nullif(b.notional, 0) END AS kept,
                coalesce(x1 * kept, x0) AS untraded, coalesce(v1 * kept, a.market_value) AS untraded_value,
                b.duration - a.duration
                    - coalesce((a.duration ^ 2 - a.convexity) * (b.yield_pct - a.yield_pct) / 100, 0) AS shortened,
                -- Two files may give one name to different bonds.
                may_trade AND abs(shortened) > 0.1 + 0.1 * abs(a.duration) AS replaced,
                CASE WHEN a.instrument IN ('floater', 'swap', 'cds')
                    THEN -least((date - eve) / 365.25 / nullif(a.years, 0), 1)
                    WHEN a.instrument <> 'bond_future' THEN shortened / nullif(a.duration, 0) END AS growth,
                coalesce(a.of_index OR replaced, false) AS by_trade,
                NOT may_trade AND x1 IS NULL AND coalesce(a.years, 0) < 0.3 AS matured, a.market_value AS v0,
                (x0 IS NULL OR x1 IS NULL OR replaced) AND coalesce(a.instrument, b.instrument) <> 'cash' AS turned
            FROM (
                SELECT days.date, l.* EXCLUDE (date)
                FROM lines l JOIN days ON days.portfolio = l.portfolio AND eve = l.date
            ) a
            FULL JOIN lines b USING (portfolio, date, bond) JOIN days USING (portfolio, date)
        ),
        sums AS (
            SELECT portfolio, date, sum(k * x1) AS held, sum(k * untraded) AS if_untraded,
                if(sum(untraded_value) > 0, sum(untraded_value), sum(abs(untraded))) AS untraded_capital,
                sum(part * growth) FILTER (by_trade) AS changed, sum(part * growth) FILTER (NOT by_trade) AS aged,
                sum(abroad * growth) FILTER (NOT by_trade) / nullif(sum(abroad), 0) AS aged_abroad,
                sum(v0) FILTER (matured) AS repaid,
                sum(abs(coalesce(x1, x0))) FILTER (turned AND NOT matured)
                    > {_MOST_TURNED_OVER} * sum(abs(coalesce(x1, x0))) AS overhauled
            FROM pairs GROUP BY ALL
        ),
        causes AS (
            SELECT portfolio, date, gain, var_ratio,
                -- A currency's risk doesn't age.
                coalesce(aged, 0) - coalesce(currencies_then * aged_abroad, 0)
                    + coalesce(volatility * repaid / capital_then, 0) AS ageing,
                volatility - sqrt(volatility_then ^ 2 * (1 - 1 / {MARKET_DAYS}) + coalesce(gain, 0) ^ 2)
                    - ageing AS rest,
                CASE WHEN unlike AND NOT may_trade THEN 0 WHEN overhauled OR unlike THEN rest
                    ELSE coalesce(changed, 0) + if(may_trade, held / capital - if_untraded / untraded_capital, 0)
                    END AS trades,
                if(unlike AND NOT may_trade, rest, 0) AS from_coverage
            FROM days JOIN sums USING (portfolio, date) WHERE eve IS NOT NULL
        )"""
