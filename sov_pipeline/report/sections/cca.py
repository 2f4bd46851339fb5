"""Contingent claims, and the principal components of CDS changes."""

from sov_pipeline.report import windows
from sov_pipeline.report.charts.exhibits import Chart, Field, Section
from sov_pipeline.report.scope import Scope
from sov_pipeline.report.sections.notes import outlives_cds, window_rings


def section(scope: Scope) -> Section:
    return Section(
        "cca",
        "Contingent claims",
        "Default indicators from Merton's model of a sovereign's balance sheet, and what CDS spreads have in common."
        " It needs the volatility of junior claims, for which there are four proxies. After Oprea (2013).",
        (_distance(scope), _spread(scope), _components(scope), _loadings(scope)),
        "Claims",
    )


def _indicators_sql(scope: Scope) -> str:
    """SQL for the charts of the distance and of the spread."""
    return f"""
        SELECT volatility_case, country, date, distance_to_default, spread_bp, cds_bp,
            {windows.claims_fall()} AS {windows.COLUMN}
        FROM cca.indicators
        WHERE date <= {scope.until}
        ORDER BY volatility_case, country, date"""


def _nearest_to_default(scope: Scope) -> tuple[str, ...]:
    if not scope.has("cca.indicators"):
        return ()
    rows = scope.rows(f"""SELECT country FROM cca.indicators WHERE date = {scope.latest("cca.indicators")}
        GROUP BY country ORDER BY min(distance_to_default), country LIMIT 4""")
    return tuple(row["country"] for row in rows)


def _rings(scope: Scope) -> str:
    return window_rings(f"{scope.settings.cca.window_months} months over which the stock market's volatility is taken")


def _distance(scope: Scope) -> Chart:
    return Chart(
        name="distance-to-default",
        title="Distance to default",
        reading="How far the sovereign's implied assets stand above its distress barrier. Lower is riskier."
        + _rings(scope),
        tables=("cca.indicators",),
        sql=_indicators_sql(scope),
        lead=_nearest_to_default(scope),
        window=True,
        kind="lines",
        by=("country",),
        choices=("volatility_case",),
        monthly=True,
        fields=(Field("distance_to_default", "Distance to default", "standard deviations", 3),),
    )


def _spread(scope: Scope) -> Chart:
    return Chart(
        name="model-spread",
        title="Model spread against CDS",
        reading="Look for turns that the two lines share. Where the volatility is scaled to fit the CDS known at each"
        " date, a similar level is no independent evidence." + _rings(scope),
        tables=("cca.indicators",),
        sql=_indicators_sql(scope),
        window=True,
        kind="lines",
        choices=("volatility_case", "country"),
        monthly=True,
        axis="Spread (bp)",
        fields=(Field("spread_bp", "Model spread", "bp", 1), Field("cds_bp", "CDS spread", "bp", 1)),
        knee=50,
    )


def _components(scope: Scope) -> Chart:
    return Chart(
        name="components",
        title="Principal components of monthly CDS changes",
        reading="The more the first component explains, the more spreads move as one. Its correlations with stocks"
        " and with volatility show whether that common move is the world's appetite for risk. Each point rests on"
        f" the last {scope.settings.cca.pca_window_months} months, so a line may jump as a crisis leaves that window.",
        tables=("cca.components",),
        notes=outlives_cds(scope, "cca.components"),
        sql=f"""
            SELECT 'Component ' || component AS component, date, 100 * variance_explained AS explained_pct,
                equity_correlation, volatility_correlation
            FROM cca.components
            WHERE date <= {scope.until}
            ORDER BY component, date""",
        kind="lines",
        by=("component",),
        monthly=True,
        fields=(
            Field("explained_pct", "Variance explained", "%", 1),
            Field("equity_correlation", f"Correlation with {scope.settings.cca.pca_equity} stocks", "", 2),
            Field("volatility_correlation", f"Correlation with {scope.settings.cca.pca_volatility}", "", 2),
        ),
        one_field=True,
    )


def _loadings(scope: Scope) -> Chart:
    return Chart(
        name="loadings",
        title="Loadings of the principal components",
        reading="Similar loadings mean that a component moves every spread alike; opposite signs, that it sets one"
        " group against another.",
        tables=("cca.component_loadings",),
        notes=outlives_cds(scope, "cca.component_loadings"),
        sql=f"""
            SELECT component, date, country, loading
            FROM cca.component_loadings
            WHERE date = {scope.latest("cca.component_loadings")}
            ORDER BY component, loading DESC, country""",
        kind="bars",
        by=("country",),
        choices=("component",),
        monthly=True,
        fields=(Field("loading", "Loading", "", 3),),
    )
