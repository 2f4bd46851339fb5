"""Credit risk by portfolio and country."""

from sov_pipeline.common.measures import LEVELS_DIFFER
from sov_pipeline.report import windows
from sov_pipeline.report.charts.exhibits import Chart, Field, Listing, Section
from sov_pipeline.report.scope import Scope
from sov_pipeline.report.sections.notes import adrift, ends_carried, window_rings
from sov_pipeline.report.summary.changes import causes
from sov_pipeline.report.summary.facts import queries

_RATING = "The rating is implied by the spread, and is no agency's. Without your own scale, only 2010 to 2012 have one."


def section(scope: Scope) -> Section:
    return Section(
        "risk",
        "Credit risk",
        f"Sovereign risk is the yearly volatility of a portfolio's value that comes from {scope.measure}."
        " After Bruder, Hereil and Roncalli (2011)." + f" {LEVELS_DIFFER}" * scope.from_yields,
        tuple(
            exhibit(scope)
            for exhibit in (
                _levels,
                _characteristics,
                _contributions,
                _weights,
                _weight_against_risk,
                _causes,
                _backtests,
                _spreads,
                _correlations,
            )
        ),
    )


def _levels(scope: Scope) -> Chart:
    return Chart(
        name="sovereign-risk",
        title=f"Sovereign risk, from {scope.measure}",
        reading="Higher is riskier. A country whose risk can't be measured adds nothing, so check a sudden step"
        " against the coverage." + window_rings(f"{scope.settings.calibration.window} {scope.step}s"),
        tables=("risk.portfolios",),
        sql=f"""
            SELECT portfolio, date, 100 * sovereign_risk AS risk_pct, 100 * coverage AS coverage_pct,
                points IS NOT NULL AS {windows.COLUMN}
            FROM risk.portfolios LEFT JOIN (
                {windows.risk_falls(scope)}
            ) USING (portfolio, date)
            WHERE date <= {scope.until} AND sovereign_risk IS NOT NULL
            ORDER BY portfolio, date""",
        kind="lines",
        by=("portfolio",),
        fields=(Field("risk_pct", "Sovereign risk", "% a year", 2), Field("coverage_pct", "Coverage", "%", 1)),
        one_field=True,
        knee=1,
        lead=tuple(scope.leading_portfolios),
        compares=True,
        window=True,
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
        compares=True,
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


def _contributions(scope: Scope) -> Chart:
    sample = scope.sample("risk.contributions")
    return Chart(
        name="contributions",
        title=f"Risk contributions, from {scope.measure}",
        reading="Each band is a country's part, and together they make the portfolio's risk. Choose shares to"
        " compare calm years with a crisis.",
        tables=("risk.contributions",),
        sql=f"""
            SELECT portfolio, country, date,
                100 * risk_contribution AS contribution_pct, 100 * risk_share AS share_pct
            FROM risk.contributions
            WHERE {sample.sql}
            ORDER BY portfolio, country, date""",
        weekly_until=sample.weekly_until,
        kind="stack",
        by=("country",),
        choices=("portfolio",),
        fields=(Field("contribution_pct", "Contribution", "% a year", 3), Field("share_pct", "Share of risk", "%", 1)),
        one_field=True,
    )


def _weights(scope: Scope) -> Chart:
    sample = scope.sample("indices.weights")
    return Chart(
        name="weights",
        title="Index weights",
        reading="What each index held at the close. A risk-budgeted index sells a country as its risk rises.",
        tables=("indices.weights",),
        notes=adrift(scope),
        sql=f"""
            SELECT scheme AS portfolio, country, date, 100 * weight AS weight_pct
            FROM indices.weights
            WHERE {sample.sql}
            ORDER BY scheme, country, date""",
        weekly_until=sample.weekly_until,
        kind="stack",
        by=("country",),
        choices=("portfolio",),
        fields=(Field("weight_pct", "Weight", "%", 2),),
    )


def _weight_against_risk(scope: Scope) -> Chart:
    return Chart(
        name="weight-against-risk",
        title=f"Weight against share of risk, from {scope.measure}",
        reading="Where the solid bar is longer than the hollow one, a country brings more risk than its weight"
        " suggests. A country whose risk can't be measured isn't shown.",
        tables=("risk.contributions", "risk.portfolios"),
        sql=f"""
            SELECT portfolio, date, country, 100 * weight AS weight_pct, 100 * risk_share AS share_pct
            FROM risk.contributions
            JOIN ({scope.last_days("risk.portfolios", "sovereign_risk")}) USING (portfolio, date)
            ORDER BY portfolio, risk_share DESC, country""",
        kind="bars",
        by=("country",),
        choices=("portfolio",),
        axis="Share of the portfolio (%)",
        fields=(Field("weight_pct", "Weight", "%", 1), Field("share_pct", "Share of risk", "%", 1)),
    )


def _causes(scope: Scope) -> Chart:
    return Chart(
        name="causes",
        title=f"Why the risk from {scope.measure} moved, month by month",
        reading="Parts above zero raised the risk, and parts below lowered it. A country that starts or ceases to be"
        " measured counts under coverage, which is no change in the true risk.",
        tables=("risk.changes",),
        sql=f"""
            SELECT portfolio, max(date) AS date, 100 * sum(from_spreads) AS spreads,
                100 * sum(from_volatilities) AS volatilities, 100 * sum(from_correlations) AS correlations,
                100 * sum(from_weights - {scope.coverage_change}) AS weights,
                100 * sum({scope.coverage_change}) AS from_coverage
            FROM risk.changes
            WHERE date <= {scope.until}
            GROUP BY portfolio, last_day(date)
            ORDER BY portfolio, date""",
        kind="columns",
        choices=("portfolio",),
        monthly=True,
        axis="Change in risk (percentage points)",
        fields=tuple(Field(column, label, "points", 3) for column, label in causes(scope).items()),
    )


def _backtests(scope: Scope) -> Listing:
    return Listing(
        name="risk-backtests",
        title=f"Forecast against realised risk, from {scope.measure}",
        reading="Each year's sovereign risk, beside the volatility of what the same holdings then made from spreads."
        " A ratio above 1 means that the forecast was too low.",
        tables=("risk.backtests",),
        sql=f"""
            SELECT portfolio, year::VARCHAR AS year, 100 * forecast AS forecast_pct, 100 * realised AS realised_pct,
                ratio, sample_start, sample_end
            FROM risk.backtests
            WHERE sample_end <= {scope.until}
            ORDER BY portfolio, year""",
        choices=("portfolio",),
        fields=(
            Field("year", "Year"),
            Field("forecast_pct", "Forecast", "% a year", 2),
            Field("realised_pct", "Realised", "% a year", 2),
            Field("ratio", "Ratio", "", 2),
            Field("sample_start", "From"),
            Field("sample_end", "To"),
        ),
    )


def _spreads(scope: Scope) -> Chart:
    shares = scope.rows(sql) if (sql := queries(scope).get("credit_shares")) else []
    of_leaders = ([row for row in shares if row["portfolio"] == name] for name in scope.leading_portfolios)
    largest = next(filter(None, of_leaders), [])[:4]
    return Chart(
        name="spreads",
        title=f"The members' {scope.measure}",
        reading="The cleaned spreads behind the risk. A break in a line is a spell with no usable quote.",
        tables=(scope.spread_table,),
        sql=f"""
            SELECT country, date, spread_bp
            FROM {scope.spread_table}
            WHERE date <= {scope.until} AND country IN {scope.members}
            ORDER BY country, date""",
        kind="lines",
        by=("country",),
        fields=(Field("spread_bp", "Spread", "bp", 1),),
        knee=20,
        notes=ends_carried(scope),
        lead=tuple(row["country"] for row in largest),
    )


def _correlations(scope: Scope) -> Chart:
    return Chart(
        name="spread-correlations",
        title=f"Correlations of changes in {scope.measure}",
        reading="The darker the blue, the more two spreads move together, and the less one diversifies the other."
        " This is the matrix that the risk measure used.",
        tables=("calibrated.spread_correlations",),
        sql=f"""
            SELECT date, country_a, country_b, correlation
            FROM calibrated.spread_correlations
            WHERE date = {scope.latest("calibrated.spread_correlations")}
            ORDER BY country_a, country_b""",
        kind="matrix",
        by=("country_a", "country_b"),
        fields=(Field("correlation", "Correlation", "", 2),),
    )
