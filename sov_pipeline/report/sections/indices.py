"""The indices' performance and characteristics."""

from sov_pipeline.common.measures import LEVELS_DIFFER
from sov_pipeline.report.charts.exhibits import Chart, Field, Listing, Section
from sov_pipeline.report.scope import Scope
from sov_pipeline.report.sections.notes import adrift

_COMPARABLE = 0.95  # the share of its days on which a scheme must have had a target

_RATING = "The rating is implied by the spread, and is no agency's. Without your own scale, only 2010 to 2012 have one."


def section(scope: Scope) -> Section:
    returns = (
        "Returns come from the bond returns feed where it has them, and are otherwise approximated from yields."
        if scope.has("raw.bond_returns")
        else "Returns are approximated from yields."
    )
    return Section(
        "indices",
        "Indices",
        f"Bond indices under each weighting scheme. {returns} After Bruder, Hereil and Roncalli (2011) and"
        " Roncalli (2012).",
        tuple(exhibit(scope) for exhibit in (_levels, _drawdowns, _statistics, _characteristics, _funds)),
    )


def _levels_sql(scope: Scope) -> str:
    """For the charts of levels and of drawdowns."""
    return f"""
        SELECT scheme AS portfolio, date, 100 * level / base AS rebased, level, net_level,
            100 * (level / max(level) OVER (PARTITION BY scheme ORDER BY date) - 1) AS drawdown_pct
        FROM indices.levels LEFT JOIN (
            SELECT scheme, level AS base FROM indices.levels
            WHERE date = (
                SELECT min(date) FROM indices.levels WHERE date <= {scope.until} GROUP BY scheme ORDER BY 1 DESC LIMIT 1
            )
        ) USING (scheme)
        WHERE date <= {scope.until}
        ORDER BY scheme, date"""


def _levels(scope: Scope) -> Chart:
    return Chart(
        name="levels",
        title="Index levels",
        reading="Total return. The indices start on different days, so the rebased view sets each to 100 on the first"
        " day that all of them have.",
        tables=("indices.levels",),
        sql=_levels_sql(scope),
        kind="lines",
        by=("portfolio",),
        lead=tuple(scope.leading_portfolios),
        fields=(
            Field("rebased", "Rebased level", "index points", 2),
            Field("level", "Published level", "index points", 2),
            Field("net_level", "Level after costs", "index points", 2),
        ),
        one_field=True,
        notes=adrift(scope),
    )


def _drawdowns(scope: Scope) -> Chart:
    return Chart(
        name="drawdowns",
        title="Drawdowns",
        reading="How far each index stood below its highest earlier level.",
        tables=("indices.levels",),
        sql=_levels_sql(scope),
        kind="lines",
        by=("portfolio",),
        lead=tuple(scope.leading_portfolios),
        fields=(Field("drawdown_pct", "Drawdown", "%", 2),),
    )


def _statistics(scope: Scope) -> Listing:
    year_ago = f"({scope.until} - INTERVAL 1 YEAR)::DATE"
    if scope.month_ends:
        year_ago = f"last_day({year_ago})"
    return Listing(
        name="statistics",
        title="Statistics",
        reading=f"Returns are before costs. Tracking error, information ratio and beta are against"
        f" “{scope.title(str(scope.settings.benchmark))}”, and the Sharpe ratio takes a risk-free rate of"
        f" {100 * scope.settings.performance.risk_free_rate:g}%. The common history is the longest spell in which every"
        " scheme had a target, but for gaps of up to a month. Without one a scheme only keeps its holdings, so it is"
        f" compared with the benchmark only where it had one on {_COMPARABLE:.0%} of its {scope.step}s.",
        tables=("indices.levels", "indices.weights"),
        sql=f"""
            WITH targeted AS (
                SELECT scheme, date, count(target_weight) > 0 AS has_target
                FROM indices.weights WHERE date <= {scope.until} GROUP BY scheme, date
            ),
            common AS (
                SELECT date, coalesce(date - lag(date) OVER (ORDER BY date) > 35, false) AS after_gap
                FROM targeted GROUP BY date
                HAVING count(*) FILTER (has_target) = (SELECT count(DISTINCT scheme) FROM targeted)
            ),
            longest AS (
                SELECT min(date) AS first_day, max(date) AS last_day
                FROM (SELECT date, count(*) FILTER (after_gap) OVER (ORDER BY date) AS spell FROM common)
                GROUP BY spell ORDER BY count(*) DESC, spell DESC LIMIT 1
            ),
            periods(place, period, first_day, last_day) AS (
                SELECT 1, 'Common history', first_day, last_day FROM longest
                UNION ALL SELECT 2, 'Last 12 months', {year_ago}, {scope.until}
                UNION ALL SELECT 3, 'Each from its start', DATE '{scope.first}', {scope.until}
            ),
            figures AS (
                SELECT place, period, s.*, (
                    SELECT 100 * avg(has_target::INTEGER) FROM targeted t
                    WHERE t.scheme = s.scheme AND t.date > s.sample_start AND t.date <= s.sample_end
                ) AS target_pct
                FROM periods, indices.statistics(first_day, last_day) s
            )
            SELECT period, scheme, sample_start, sample_end, 100 * annual_return AS return_pct,
                100 * volatility AS volatility_pct, sharpe,
                if(compared, 100 * tracking_error, NULL) AS tracking_error_pct,
                if(compared, information_ratio, NULL) AS information_ratio,
                if(compared, correlation, NULL) AS correlation, if(compared, beta, NULL) AS beta,
                100 * max_drawdown AS drawdown_pct, 100 * annual_turnover AS turnover_pct, target_pct
            FROM (SELECT *, target_pct >= {100 * _COMPARABLE:g} AS compared FROM figures)
            ORDER BY place, scheme""",
        choices=("period",),
        fields=(
            Field("scheme", "Index"),
            Field("return_pct", "Return", "% a year", 2),
            Field("volatility_pct", "Volatility", "% a year", 2),
            Field("sharpe", "Sharpe ratio", "", 2),
            Field("tracking_error_pct", "Tracking error", "% a year", 2),
            Field("information_ratio", "Information ratio", "", 2),
            Field("correlation", "Correlation", "", 2),
            Field("beta", "Beta", "", 2),
            Field("drawdown_pct", "Largest drawdown", "%", 1),
            Field("turnover_pct", "Turnover", "% a year", 0),
            Field("target_pct", "With a target", "%", 0),
            Field("sample_start", "From"),
            Field("sample_end", "To"),
        ),
        notes=adrift(scope),
    )


def _characteristics(scope: Scope) -> Listing:
    return Listing(
        name="characteristics",
        title=f"Characteristics, with risk from {scope.measure}",
        reading="A Gini coefficient of 0 means that weight or risk is spread evenly, and 1 that one country has it"
        " all. " + (LEVELS_DIFFER if scope.from_yields else _RATING),
        tables=("risk.portfolios", "risk.groups"),
        sql=f"""
            SELECT portfolio, date, 100 * sovereign_risk AS risk_pct, 100 * coverage AS coverage_pct, yield_pct,
                duration, spread_bp, implied_rating, weight_gini, risk_gini, (
                    SELECT string_agg(format('{{}} {{:.1f}}%', group_name, 100 * risk_share), ', ' ORDER BY group_name)
                    FROM risk.groups g
                    WHERE g.date = p.date AND g.portfolio = p.portfolio AND group_name <> 'others'
                ) AS groups
            FROM (
                FROM risk.portfolios WHERE date <= {scope.until} AND sovereign_risk IS NOT NULL
                QUALIFY date = max(date) OVER (PARTITION BY portfolio)
            ) p
            ORDER BY portfolio""",
        fields=(
            Field("portfolio", "Portfolio"),
            Field("risk_pct", "Sovereign risk", "% a year", 2),
            Field("coverage_pct", "Coverage", "%", 1),
            Field("yield_pct", "Yield", "%", 2),
            Field("duration", "Duration", "years", 1),
            Field("spread_bp", "Spread", "bp", 0),
            *([] if scope.from_yields else [Field("implied_rating", "Implied rating")]),
            Field("weight_gini", "Gini of weights", "", 2),
            Field("risk_gini", "Gini of risk", "", 2),
            Field("groups", "Share of risk"),
            Field("date", "Date"),
        ),
    )


def _funds(scope: Scope) -> Chart:
    return Chart(
        name="funds",
        title="The indices against active funds",
        reading="An index above the grey bands has beaten nine funds in ten. The indices bear no costs or fees, and"
        " funds that close drop out, which flatters the rest.",
        tables=("indices.fund_ranks", "indices.fund_quantiles"),
        sql=f"""
            SELECT scheme AS portfolio, date, level, q10, q25, median, q75, q90
            FROM indices.fund_ranks JOIN (
                SELECT date, max(level) FILTER (quantile = 0.1) AS q10, max(level) FILTER (quantile = 0.25) AS q25,
                    max(level) FILTER (quantile = 0.5) AS median, max(level) FILTER (quantile = 0.75) AS q75,
                    max(level) FILTER (quantile = 0.9) AS q90
                FROM indices.fund_quantiles GROUP BY date
            ) USING (date)
            WHERE date <= {scope.until}
            ORDER BY scheme, date""",
        kind="lines",
        by=("portfolio",),
        lead=tuple(scope.leading_portfolios),
        axis="Level (index points)",
        fields=(
            Field("q10", "Funds, 10% to 90%", "points", 2, "band", upper="q90", backdrop=True),
            Field("q25", "Funds, 25% to 75%", "points", 2, "band", upper="q75", backdrop=True),
            Field("median", "Median fund", "points", 2, "dashed", backdrop=True),
            Field("level", "Index", "points", 2),
        ),
    )
