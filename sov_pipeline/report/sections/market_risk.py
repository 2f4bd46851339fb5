"""Market risk: rates, spreads and currencies together."""

from sov_pipeline.report import windows
from sov_pipeline.report.charts.exhibits import Chart, Field, Listing, Section
from sov_pipeline.report.names import capital, limited
from sov_pipeline.report.scope import Scope
from sov_pipeline.report.sections.notes import P_VALUES, P_VALUES_READING, amounts, latest_values, window_rings
from sov_pipeline.report.summary.limits import STATES, TABLE, status_sql

_PORTFOLIOS = "market_risk.portfolios"


def section(scope: Scope) -> Section:
    exhibits = [_var, _backtests, _volatility, _limits, _limit_history, _countries, _key_rates, _stress]
    return Section(
        "market-risk",
        "Market risk",
        "What a portfolio could lose as interest rates, spreads and currencies move. Losses are negative. An index has"
        " no size, so its figures are shares of its value.",
        tuple(exhibit(scope) for exhibit in exhibits),
    )


def _level(scope: Scope) -> str:
    return f"{100 * scope.settings.market_risk.var_level:g}%"


def _days_sql(scope: Scope) -> str:
    """SQL for the charts of the value at risk and of the volatility. A day's forecast is made the day before."""
    return f"""
        SELECT portfolio, date, 100 * pnl / lag(capital) OVER days AS gain_pct,
            100 * lag(var / capital) OVER days AS var_pct, if(pnl < lag(var) OVER days, gain_pct, NULL) AS hit_pct,
            100 * volatility AS volatility_pct, 100 * from_rates AS rates_pct, 100 * from_spreads AS spreads_pct,
            100 * nullif(from_currencies, 0) AS currencies_pct, 100 * tracking_error AS tracking_error_pct,
            100 * nullif({scope.column(_PORTFOLIOS, "from_real_yields", "0")}, 0) AS real_yields_pct,
            points IS NOT NULL AS {windows.COLUMN}
        FROM {_PORTFOLIOS} LEFT JOIN (
                {windows.market_falls(scope)}
        ) USING (portfolio, date)
        WHERE date <= {scope.until}
        WINDOW days AS (PARTITION BY portfolio ORDER BY date)
        QUALIFY capital IS NOT NULL
        ORDER BY portfolio, date"""


def _var(scope: Scope) -> Chart:
    return Chart(
        name="value-at-risk",
        title="Value at risk, and what each day then brought",
        reading=f"About {_level(scope)} of days should fall below the line, which was forecast the day before. A day's"
        " gain is what the day before's positions made from its moves, without interest.",
        tables=(_PORTFOLIOS,),
        sql=_days_sql(scope),
        kind="lines",
        choices=("portfolio",),
        axis="Gain in a day (% of value)",
        fields=(
            Field("gain_pct", "Day's gain", "%", 2, "dots", backdrop=True),
            Field("var_pct", f"{_level(scope)} VaR", "%", 2),
            Field("hit_pct", "Below the VaR", "%", 2, "crosses"),
        ),
    )


def _volatility(scope: Scope) -> Chart:
    return Chart(
        name="market-volatility",
        title="Volatility, and where it comes from",
        reading="The parts sum to the whole. A part below zero offsets the others, as spreads do when they widen on"
        " the days that rates fall." + window_rings(f"{windows.MARKET_DAYS} days"),
        window=True,
        tables=(_PORTFOLIOS,),
        sql=_days_sql(scope),
        kind="lines",
        choices=("portfolio",),
        axis="Volatility (% a year)",
        fields=(
            Field("volatility_pct", "The whole", "% a year", 2),
            Field("rates_pct", "From interest rates", "% a year", 2),
            Field("real_yields_pct", "From real yields", "% a year", 2),
            Field("spreads_pct", "From spreads", "% a year", 2),
            Field("currencies_pct", "From currencies", "% a year", 2),
            Field("tracking_error_pct", "Tracking error", "% a year", 2, "dashed"),
        ),
    )


def _backtests(scope: Scope) -> Listing:
    reading = f"A hit is a day below the VaR, and {_level(scope)} of days should be."
    table, columns = "market_risk.backtests", "sample_start, sample_end, observations, hits, 100 * hit_rate"
    results: tuple[Field, ...] = (
        *P_VALUES,
        Field("shortfall_ratio", "Expected shortfall", "realised over forecast", 2),
        Field("basel_zone", "Basel zone", written=capital),
    )
    sql = f"""
        SELECT portfolio, {columns} AS hit_rate_pct,
            {", ".join(field.column for field in results)}
        FROM {table}
        ORDER BY portfolio"""
    if scope.earlier:
        table, results = _PORTFOLIOS, ()
        sql = f"""
        SELECT portfolio, min(date) AS sample_start, max(date) AS sample_end, count(*) AS observations,
            count(*) FILTER (pnl < forecast) AS hits, 100 * hits / observations AS hit_rate_pct
        FROM (SELECT *, lag(var) OVER (PARTITION BY portfolio ORDER BY date) AS forecast FROM {table})
        WHERE date <= {scope.until} AND pnl IS NOT NULL AND forecast IS NOT NULL
        GROUP BY portfolio
        ORDER BY portfolio"""
    return Listing(
        name="market-backtests",
        title="Backtests of the value at risk",
        reading=reading if scope.earlier else f"{reading} {P_VALUES_READING}",
        tables=(table,),
        sql=sql,
        fields=(
            Field("portfolio", "Portfolio"),
            Field("observations", "Days", "", 0),
            Field("hits", "Hits", "", 0),
            Field("hit_rate_pct", "Hit rate", "%", 2),
            *results,
            Field("sample_start", "From"),
            Field("sample_end", "To"),
        ),
        notes=(f"Hits are counted up to {scope.day}. The tests use later days, and are left out.",) * scope.earlier,
    )


def _has_minimum(scope: Scope) -> bool:
    return any(limit.lowest is not None for limit in scope.limits)


def _limit_figures(scope: Scope) -> str:
    """SQL for a limit's value and bounds, with fractions in percent."""
    return f"""if(measure IN ('duration', 'dv01', 'spread_dv01'), 1, 100) AS scale, scale * value AS now,
                scale * maximum AS most, scale * {scope.column(TABLE, "minimum", "NULL::DOUBLE")} AS least"""


def _limits(scope: Scope) -> Listing:
    what = {limit.name: limited(limit.measure, limit.country, limit.days) for limit in scope.limits}
    return Listing(
        name="limit-list",
        title="Limits",
        reading="Duration is in years, DV01s in money, and the rest in percent.",
        tables=("market_risk.limits",),
        sql=f"""
            SELECT name, name AS what, portfolio, date AS checked, {_limit_figures(scope)},
                100 * abs(value) / nullif(maximum, 0) AS used_pct, {status_sql(scope)} AS status
            FROM market_risk.limits
            WHERE date <= {scope.until}
            QUALIFY date = max(date) OVER (PARTITION BY name)
            ORDER BY breached DESC NULLS FIRST, used_pct DESC, name""",
        fields=(
            Field("name", "Limit", written=str),
            Field("status", "State", written=STATES.__getitem__),
            Field("what", "On", written=lambda name: what.get(name, name)),
            Field("portfolio", "Portfolio"),
            Field("now", "Value", "", 2),
            *[Field("least", "At least", "", 2)] * _has_minimum(scope),
            Field("most", "At most", "", 2),
            Field("used_pct", "Used", "%", 0),
            Field("checked", "On the day"),
        ),
    )


def _limit_history(scope: Scope) -> Chart:
    return Chart(
        name="limit-history",
        title="Limits over time",
        reading="A limit is broken while the line is beyond the dashes. Today's limit is applied to every day.",
        tables=("market_risk.limits",),
        sql=f"""
            SELECT name, portfolio, date, {_limit_figures(scope)}
            FROM market_risk.limits
            WHERE date <= {scope.until} AND value IS NOT NULL
            ORDER BY arg_max(value / nullif(maximum, 0), date) OVER (PARTITION BY name) DESC, name, date""",
        kind="lines",
        choices=("name",),
        axis="Percent; years of duration; or money",
        fields=(
            Field("now", "Value", "", 2),
            Field("most", "At most", "", 2, "dashed"),
            *[Field("least", "At least", "", 2, "dashed")] * _has_minimum(scope),
        ),
    )


def _countries(scope: Scope) -> Listing:
    return Listing(
        name="market-countries",
        title="Market risk by country",
        reading="Each column sums to the portfolio's own figure.",
        tables=("market_risk.contributions", _PORTFOLIOS),
        sql=f"""
            {latest_values(scope)}
            SELECT portfolio, date, country, 100 * weight AS weight_pct, 100 * risk_share AS share_pct,
                100 * shortfall_contribution / capital AS shortfall_pct, unit * dv01 AS dv01,
                100 * active_weight AS active_pct, 100 * tracking_error_contribution AS tracking_pct
            FROM market_risk.contributions JOIN latest USING (portfolio, date)
            ORDER BY portfolio, risk_share DESC, country""",
        choices=("portfolio",),
        ranked=True,
        sparse=True,
        fields=(
            Field("country", "Country"),
            Field("weight_pct", "Weight", "%", 1),
            Field("share_pct", "Share of risk", "%", 1),
            Field("shortfall_pct", "Part in the expected shortfall", "% of value", 3),
            *amounts(scope, ("dv01", "DV01")),
            Field("active_pct", "Weight over the benchmark's", "points", 1),
            Field("tracking_pct", "Part in the tracking error", "% a year", 2),
        ),
    )


def _key_rates(scope: Scope) -> Listing:
    return Listing(
        name="key-rates",
        title="Exposure along the curve",
        reading="Each line's sensitivity is split between the tenors on each side of its maturity.",
        tables=("market_risk.key_rates", _PORTFOLIOS),
        sql=f"""
            {latest_values(scope)}
            SELECT portfolio, date, tenor_years, sum(10000 * dv01 / capital) AS duration, sum(unit * dv01) AS amount,
                first(country ORDER BY abs(dv01) DESC, country) AS country
            FROM market_risk.key_rates JOIN latest USING (portfolio, date)
            GROUP BY portfolio, date, tenor_years
            ORDER BY portfolio, tenor_years""",
        choices=("portfolio",),
        fields=(
            Field("tenor_years", "Tenor"),
            Field("duration", "Part in the duration", "years", 2),
            *amounts(scope, ("amount", "DV01")),
            Field("country", "Largest issuer"),
        ),
    )


def _stress(scope: Scope) -> Listing:
    return Listing(
        name="scenarios",
        title="Stress scenarios",
        reading="What each would do to these positions, worst first. What a scenario doesn't cover adds nothing.",
        tables=("market_risk.stress", _PORTFOLIOS),
        sql=f"""
            {latest_values(scope)}
            SELECT portfolio, date, scenario, unit * pnl AS gain, 100 * pnl_share AS gain_pct,
                100 * coverage AS coverage_pct
            FROM market_risk.stress JOIN latest USING (portfolio, date)
            ORDER BY portfolio, pnl, scenario""",
        choices=("portfolio",),
        fields=(
            Field("scenario", "Scenario"),
            *amounts(scope, ("gain", "Gain")),
            Field("gain_pct", "Gain", "% of value", 2),
            Field("coverage_pct", "Coverage", "%", 1),
        ),
    )
