"""Sovereign asset correlations."""

from sov_pipeline.report.charts.exhibits import Chart, Field, Section
from sov_pipeline.report.scope import Scope
from sov_pipeline.report.sections.notes import outlives_cds


def section(scope: Scope) -> Section:
    return Section(
        "factor",
        "Asset correlations",
        "How far sovereigns' credit quality, implied by CDS spreads, moves together. After Sesum (Moody's Analytics);"
        " stock indices or your own factors stand in for Moody's proprietary ones.",
        (_pairs(scope), _r_squared(scope), _fit(scope), _means(scope)),
        "Correlations",
    )


def _pairs(scope: Scope) -> Chart:
    return Chart(
        name="asset-correlations",
        title="One country's asset correlations",
        reading="With each other sovereign, highest first. A pair has no modelled value unless both have an R².",
        tables=("factor.correlations",),
        notes=outlives_cds(scope, "factor.correlations"),
        sql=f"""
            WITH pairs AS (FROM factor.correlations WHERE date = {scope.latest("factor.correlations")})
            SELECT * FROM (
                SELECT country_a AS country, date, country_b, empirical, modelled FROM pairs
                UNION ALL SELECT country_b, date, country_a, empirical, modelled FROM pairs
            )
            WHERE coalesce(modelled, empirical) IS NOT NULL
            ORDER BY country, modelled DESC, empirical DESC, country_b""",
        kind="bars",
        by=("country_b",),
        choices=("country",),
        monthly=True,
        axis="Asset correlation",
        fields=(Field("empirical", "Empirical", "", 2), Field("modelled", "Modelled", "", 2)),
    )


def _r_squared(scope: Scope) -> Chart:
    return Chart(
        name="r-squared",
        title="R² by country",
        reading="The share of a sovereign's credit risk that its country and region explain; the rest is its own."
        " Whiskers are one standard error, and an estimate above 100% is cut to that.",
        tables=("factor.r_squared",),
        notes=outlives_cds(scope, "factor.r_squared"),
        sql=f"""
            SELECT date, country, 100 * r_squared AS r_squared_pct, 100 * std_error AS std_error_pct
            FROM factor.r_squared
            WHERE date = {scope.latest("factor.r_squared")}
            ORDER BY r_squared DESC, country""",
        kind="bars",
        by=("country",),
        monthly=True,
        fields=(Field("r_squared_pct", "R²", "%", 1, error="std_error_pct"),),
    )


def _fit(scope: Scope) -> Chart:
    return Chart(
        name="correlation-fit",
        title="Empirical against modelled correlations",
        reading="Each point is a pair of sovereigns. On the diagonal the model matches the data; above it, the pair"
        " moves together more than the model says.",
        tables=("factor.correlations",),
        notes=outlives_cds(scope, "factor.correlations"),
        sql=f"""
            SELECT date, country_a, country_b, modelled, empirical
            FROM factor.correlations
            WHERE date <= {scope.until} AND modelled IS NOT NULL AND empirical IS NOT NULL
            QUALIFY date = max(date) OVER ()
            ORDER BY country_a, country_b""",
        kind="scatter",
        by=("country_a", "country_b"),
        monthly=True,
        fields=(Field("modelled", "Modelled correlation", "", 3), Field("empirical", "Empirical correlation", "", 3)),
    )


def _means(scope: Scope) -> Chart:
    return Chart(
        name="mean-correlations",
        title="The model's fit over time",
        reading="The fit is the correlation, across pairs, of empirical with modelled values: at 1, every point of the"
        " chart above lies on a line. The model is estimated on these same pairs, so close means prove little.",
        tables=("factor.validation_fit",),
        notes=outlives_cds(scope, "factor.validation_fit"),
        sql=f"""
            SELECT date, mean_empirical, mean_modelled, correlation
            FROM factor.validation_fit
            WHERE date <= {scope.until} AND sample = 'all'
            ORDER BY date""",
        kind="lines",
        monthly=True,
        axis="Correlation",
        fields=(
            Field("mean_empirical", "Mean empirical", "", 3),
            Field("mean_modelled", "Mean modelled", "", 3),
            Field("correlation", "Fit", "", 3, "dashed"),
        ),
    )
