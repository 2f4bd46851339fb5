"""Falls in a measured risk that are no news: a turbulent spell has only grown too old for the window.

One more observation can lower a volatility of n observations by at most about 1/(2n). So in a full window with equal
weights, a much larger fall can only come from the observation that left.
"""

from sov_pipeline.report.scope import Scope

LEAST_FALL = 0.05
MARKET_DAYS = 260  # the window of the volatility in `market_risk.portfolios`
COLUMN = "left_window"
LEGEND = "A turbulent spell left the window"


def risk_falls(scope: Scope) -> str:
    """SQL for the portfolios and dates on which the window took 5% or more off the sovereign risk, and the `points`."""
    options = scope.settings.calibration
    if options.half_life or not scope.has("risk.changes", "calibrated.spread_dynamics"):  # old days then fade slowly
        return "SELECT '' AS portfolio, NULL::DATE AS date, 0.0 AS points WHERE false"
    # Where β isn't 1, a CDS spread's volatility also moves with its level.
    sigma = "volatility" if scope.from_yields else "volatility / pow(spread_bp, beta - 1)"
    return f"""SELECT portfolio, date, 100 * from_volatilities AS points
                FROM risk.changes JOIN risk.portfolios USING (portfolio, date)
                WHERE from_volatilities < -{LEAST_FALL} * (sovereign_risk - change) AND date IN (
                    SELECT date FROM calibrated.spread_dynamics
                    WINDOW past AS (PARTITION BY country ORDER BY date)
                    QUALIFY {sigma} < {1 - LEAST_FALL} * lag({sigma}) OVER past
                        AND observations <= lag(observations) OVER past
                        AND beta IS NOT DISTINCT FROM lag(beta) OVER past
                )"""


def market_falls(scope: Scope) -> str:
    """The same for market risk. A day on which the positions may have changed doesn't count."""
    trades = {
        "indices.weights": "SELECT scheme AS portfolio, date FROM indices.weights WHERE rebalanced",
        "raw.holdings": "SELECT portfolio, date + (CASE isodow(date) WHEN 6 THEN 2 WHEN 7 THEN 1 ELSE 0 END) AS date"
        " FROM raw.holdings",
    }
    untraded = "".join(
        f"\n                ANTI JOIN ({sql}) USING (portfolio, date)"
        for table, sql in trades.items()
        if scope.has(table)
    )
    return f"""SELECT * FROM (
                    SELECT portfolio, date, 100 * (volatility - lag(volatility) OVER past) AS points
                    FROM market_risk.portfolios
                    WINDOW past AS (PARTITION BY portfolio ORDER BY date)
                    QUALIFY volatility < {1 - LEAST_FALL} * lag(volatility) OVER past
                        AND abs(duration / lag(duration) OVER past - 1) < 0.01
                        AND abs(coverage - lag(coverage) OVER past) < 0.001
                ){untraded}"""


def claims_fall() -> str:
    """SQL for whether a row of `cca.indicators` is such a month. In case 1 the mix of claims may be the cause."""
    own, past = "junior_volatility / size_parameter", "OVER (PARTITION BY volatility_case, country ORDER BY date)"
    return f"""coalesce(volatility_case > 1 AND date - lag(date) {past} < 40
                    AND {own} < {1 - LEAST_FALL} * lag({own}) {past}, false)"""
