"""Each portfolio's lines on its last day with a value, with their names and terms."""

from sov_pipeline.report.scope import Scope

_TERMS = ("isin", "name", "coupon_pct", "maturity")


def lines_sql(scope: Scope) -> str:
    """SQL for those rows of `market_risk.positions`, with `title`, `isin`, `coupon_pct`, `maturity` and `contract`.

    A line is `itemised` unless it stands for a whole country's bonds in an index. `unit` turns an amount into null
    where the portfolio's value is only 1. A term that the holdings lack is taken from the `securities` feed.
    """
    held = "SELECT " + ", ".join(f"NULL AS {name}" for name in ("date", "portfolio", "bond", "contract", *_TERMS))
    listed = "SELECT " + ", ".join(f"NULL AS {name}" for name in _TERMS)
    if scope.has("raw.holdings"):
        held = """SELECT holdings.* FROM raw.holdings JOIN latest l USING (portfolio) WHERE holdings.date <= l.date
                    QUALIFY holdings.date = max(holdings.date) OVER (PARTITION BY portfolio)"""
    if scope.has("raw.securities"):
        listed = securities_sql(scope)
    return f"""
                WITH latest AS (
                    SELECT portfolio, max(date) AS date, if(arg_max(market_value, date) = 1, NULL, 1) AS unit
                    FROM market_risk.portfolios WHERE date <= {scope.until} AND market_value IS NOT NULL GROUP BY ALL
                ),
                held AS ({held}),
                listed AS ({listed})
                SELECT p.*, unit, coalesce(nullif(coalesce(p.name, s.name::VARCHAR), p.country), p.bond) AS title,
                    h.contract::VARCHAR AS contract,
                    coalesce(h.isin, s.isin)::VARCHAR AS isin, coalesce(h.maturity, s.maturity)::DATE AS maturity,
                    coalesce(h.coupon_pct, s.coupon_pct)::DOUBLE AS coupon_pct,
                    p.price_source IS DISTINCT FROM 'index' AS itemised
                FROM market_risk.positions p JOIN latest USING (portfolio, date)
                LEFT JOIN held h ON h.portfolio = p.portfolio AND h.bond = p.bond
                LEFT JOIN listed s ON s.isin = coalesce(h.isin::VARCHAR, p.bond)"""


def securities_sql(scope: Scope) -> str:
    """SQL for each bond's terms, as they were known on the report's day."""
    return f"FROM raw.securities WHERE date <= {scope.until} QUALIFY date = max(date) OVER (PARTITION BY isin)"
