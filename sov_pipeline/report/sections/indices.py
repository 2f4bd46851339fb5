"""The indices' performance and characteristics."""

from sov_pipeline.report.charts.exhibits import Chart, Field, Listing, Section
from sov_pipeline.report.scope import Scope
from sov_pipeline.report.sections.notes import adrift

_COMPARABLE = 0.95  # the share of its days on which a scheme must have had a target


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
        tuple(exhibit(scope) for exhibit in (_levels, _drawdowns, _statistics, _funds)),
    )


def _levels_sql(scope: Scope) -> str:
    """SQL for the charts of levels and of drawdowns."""
    return f"""
        SELECT scheme AS portfolio, date, 100 * level / base AS rebased, level,
            100 * net_level / net_base AS net_rebased,
            100 * (level / max(level) OVER (PARTITION BY scheme ORDER BY date) - 1) AS drawdown_pct
        FROM indices.levels LEFT JOIN (
            SELECT scheme, level AS base, net_level AS net_base FROM indices.levels
            WHERE date = (
                SELECT min(date) FROM indices.levels WHERE date <= {scope.until} AND {scope.covers("scheme")}
                GROUP BY scheme ORDER BY 1 DESC LIMIT 1
            )
        ) USING (scheme)
        WHERE date <= {scope.until}
        ORDER BY scheme, date"""


def _levels(scope: Scope) -> Chart:
    return Chart(
        name="levels",
        title="Index levels",
        reading="Total return. The rebased levels are 100 on the period's first day that all the indices have.",
        tables=("indices.levels",),
        sql=_levels_sql(scope),
        kind="lines",
        by=("portfolio",),
        lead=tuple(scope.leading_portfolios),
        compares=True,
        fields=(
            Field("rebased", "Rebased level", "index points", 2, rebased=True),
            Field("net_rebased", "Rebased level after costs", "index points", 2, rebased=True),
            Field("level", "Published level", "index points", 2),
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
        compares=True,
        fields=(Field("drawdown_pct", "Drawdown", "%", 2),),
    )


def _statistics(scope: Scope) -> Listing:
    benchmark = str(scope.settings.benchmark)
    relative = (
        Field("tracking_error_pct", "Tracking error", "% a year", 2),
        Field("information_ratio", "Information ratio", "", 2),
        Field("correlation", "Correlation", "", 2),
        Field("beta", "Beta", "", 2),
    )
    against = f" Tracking error, information ratio and beta are against “{scope.title(benchmark)}”."
    return Listing(
        name="statistics",
        title="Statistics",
        reading=f"Returns are before costs.{against * (benchmark in scope.schemes)} The Sharpe ratio takes a risk-free"
        " rate of"
        f" {100 * scope.settings.performance.risk_free_rate:g}%. The common history is the longest spell in which every"
        " scheme had a target, but for gaps of up to a month. Without one a scheme only keeps its holdings, so it is"
        f" compared with the benchmark only where it had one on {_COMPARABLE:.0%} of its {scope.step}s.",
        tables=("indices.levels", "indices.weights"),
        sql=f"""
            WITH targeted AS (
                SELECT scheme, date, count(target_weight) > 0 AS has_target
                FROM indices.weights WHERE date <= {scope.until} AND {scope.covers("scheme")} GROUP BY scheme, date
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
                UNION ALL SELECT 2, 'Last 12 months', {scope.months_ago(12)}, {scope.until}
                UNION ALL SELECT 3, 'Each from its start', DATE '{scope.first}', {scope.until}
            ),
            figures AS (
                SELECT place, period, s.*, (
                    SELECT 100 * avg(has_target::INTEGER) FROM targeted t
                    WHERE t.scheme = s.scheme AND t.date > s.sample_start AND t.date <= s.sample_end
                ) AS target_pct
                FROM periods, indices.statistics(first_day, last_day) s
            )
            SELECT period, scheme AS portfolio, sample_start, sample_end, 100 * annual_return AS return_pct,
                100 * volatility AS volatility_pct, sharpe,
                if(compared, 100 * tracking_error, NULL) AS tracking_error_pct,
                if(compared, information_ratio, NULL) AS information_ratio,
                if(compared, correlation, NULL) AS correlation, if(compared, beta, NULL) AS beta,
                100 * max_drawdown AS drawdown_pct, 100 * annual_turnover AS turnover_pct, target_pct
            FROM (SELECT *, target_pct >= {100 * _COMPARABLE:g} AS compared FROM figures)
            ORDER BY place, scheme""",
        choices=("period",),
        compares=True,
        fields=(
            Field("portfolio", "Index"),
            Field("return_pct", "Return", "% a year", 2),
            Field("volatility_pct", "Volatility", "% a year", 2),
            Field("sharpe", "Sharpe ratio", "", 2),
            *relative * (benchmark in scope.schemes),
            Field("drawdown_pct", "Largest drawdown", "%", 1),
            Field("turnover_pct", "Turnover", "% a year", 0),
            Field("target_pct", "With a target", "%", 0),
            Field("sample_start", "From"),
            Field("sample_end", "To"),
        ),
        notes=adrift(scope),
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
        compares=True,
        axis="Level (index points)",
        fields=(
            Field("q10", "Funds, 10% to 90%", "points", 2, "band", upper="q90", backdrop=True),
            Field("q25", "Funds, 25% to 75%", "points", 2, "band", upper="q75", backdrop=True),
            Field("median", "Median fund", "points", 2, "dashed", backdrop=True),
            Field("level", "Index", "points", 2),
        ),
    )
