"""All the portfolios and indices in one table."""

from sov_pipeline.report.charts.exhibits import Field, Listing, Section
from sov_pipeline.report.scope import Scope, sql_list
from sov_pipeline.report.sections.notes import amounts
from sov_pipeline.report.summary import limits

_RISKS = ("var_pct", "default_pct", "sovereign_pct")  # by which the rows are ranked at first


def section(scope: Scope) -> Section:
    parts = {table: sql for table, sql in _parts(scope).items() if scope.has(table)}
    return Section(
        "portfolios",
        "The portfolios, ranked",
        "Each portfolio and index on the report's day. Default risk is that of the last month end.",
        (_ranking(scope, parts),) if len(scope.portfolios) > 1 and parts else (),
        "Ranking",
    )


def _parts(scope: Scope) -> dict[str, str]:
    """For each table, SQL for its columns by portfolio. A figure that is out of date is left out."""
    status = limits.status_sql(scope)
    return {
        "market_risk.portfolios": f"""SELECT portfolio, nullif(market_value, 1) AS value, duration,
                    -100 * var / capital AS var_pct, 100 * volatility AS volatility_pct,
                    100 * tracking_error AS tracking_pct, 100 * coverage AS market_coverage
                FROM market_risk.portfolios WHERE date = {scope.until}""",
        "risk.portfolios": f"""SELECT portfolio, 100 * sovereign_risk AS sovereign_pct,
                    if(sovereign_risk IS NOT NULL AND portfolio IN (
                        SELECT subject FROM meta.findings
                        WHERE table_name = 'risk.portfolios' AND topic = 'low_coverage' AND date = {scope.until}
                    ), 100 * coverage, NULL) AS sovereign_coverage
                FROM risk.portfolios WHERE date = {scope.until}""",
        "default_risk.portfolios": f"""SELECT portfolio, if(capital > 1.000001, capital, NULL) AS covered,
                    -100 * expected_shortfall / capital AS default_pct,
                    if(covered IS NULL, NULL, -expected_shortfall) AS default_loss, 100 * coverage AS default_coverage
                FROM default_risk.portfolios WHERE date = {scope.latest("default_risk.portfolios")}""",
        "attribution.portfolios": f"""SELECT portfolio, 100 * total_return AS return_pct
                FROM attribution.between({scope.months_ago(12)}, {scope.until})
                WHERE last_step = {scope.until} AND first_step <= {scope.step_after(scope.months_ago(12))}""",
        limits.TABLE: f"""SELECT portfolio, count(*) FILTER ({status} = 'breached') AS broken,
                    count(*) FILTER ({status} = 'unchecked') AS unchecked
                FROM {limits.TABLE} WHERE date = {scope.until} GROUP BY portfolio""",
    }


def _ranking(scope: Scope, parts: dict[str, str]) -> Listing:
    has_market = "market_risk.portfolios" in parts
    fields = [
        Field("var_pct", "Value at risk", "% in a day", 2),
        Field("volatility_pct", "Market risk", "% a year", 2),
        Field("sovereign_pct", "Sovereign risk", "% a year", 2),
        Field("default_pct", "Default shortfall", "% of value", 1),
        *amounts(scope, *[("default_loss", "Default shortfall")] * (not has_market)),
        *amounts(scope, ("value", "Value") if has_market else ("covered", "Covered value")),
        Field("duration", "Duration", "years", 1),
        Field("tracking_pct", "Tracking error", "% a year", 2),
        Field("return_pct", "Return", "% in 12 months", 2),
        Field("coverage_pct", "Lowest coverage", "%", 1),
        Field("broken", "Limits broken", "", 0),
        Field("unchecked", "Limits not checked", "", 0),
    ]
    coverages = ("market_coverage", "sovereign_coverage", "default_coverage")
    every = dict.fromkeys([*(field.column for field in fields if field.column != "coverage_pct"), *coverages])
    joins = "".join(f"\n                LEFT JOIN ({sql}) USING (portfolio)" for sql in parts.values())
    return Listing(
        name="ranking",
        title="The riskiest first",
        reading="Losses are given as positive sizes. Click a heading to rank by it, or a name to open its summary. A"
        " risk with a low coverage is partial, and ranks too low.",
        tables=tuple(parts),
        sql=f"""
            SELECT row_number() OVER (ORDER BY {", ".join(f"{risk} DESC" for risk in _RISKS)}, portfolio) AS place, *,
                least({", ".join(coverages)}) AS coverage_pct
            FROM (
                FROM (SELECT unnest([{sql_list(scope.portfolios)[1:-1]}]) AS portfolio){joins}
                -- The columns of the tables that are switched off:
                UNION ALL BY NAME SELECT {", ".join(f"NULL AS {name}" for name in every)} WHERE false
            )
            ORDER BY place""",
        ranked=True,
        sparse=True,
        sortable=True,
        fields=(Field("portfolio", "Portfolio"), *fields),
    )
