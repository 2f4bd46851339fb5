"""`factor`: the correlation of any sovereign or exposure with any other, from the stored loadings."""

from sov_pipeline.assets.factor import correlations, stand_ins, validation
from sov_pipeline.assets.inputs import market, raw
from sov_pipeline.engine.recipe import View
from sov_pipeline.settings import Settings
from sov_pipeline.store.schema import Query, Table, day, number, text

_DATE = day("date", "The latest month end with an R², on or before `as_of`.")
_AS_OF = "as_of := DATE '9999-12-31'"
_CORRELATION = number(
    "correlation", "The modelled asset correlation; null if one of the two has no factor then.", "fraction"
)

_SOVEREIGNS = """
    SELECT country AS entity, 'sovereign' AS kind, country AS name, 1::DOUBLE AS weight, r_squared
    FROM factor.r_squared SEMI JOIN month USING (date)"""
_EXPOSURES = """
    UNION ALL SELECT entity, kind, name, weight, r_squared FROM raw.exposures"""
_TRADED_FIRMS = """
    UNION ALL SELECT entity, 'country', country, 1, with_firms
    FROM factor.validation_r_squared SEMI JOIN month USING (date)
    JOIN (SELECT entity, arg_min(country, date) AS country FROM market.corporate_cds_spreads GROUP BY entity)
        USING (entity)"""


def _entity_loadings(settings: Settings) -> Query:
    exposures, firms = "exposures" in settings.kinds, "corporate_cds" in settings.kinds
    parts = _SOVEREIGNS + _EXPOSURES * exposures + _TRADED_FIRMS * firms
    parts += " ANTI JOIN raw.exposures USING (entity)" * (exposures and firms)
    sql = f"""
    WITH month AS (SELECT max(date) AS date FROM factor.r_squared WHERE date <= as_of::DATE),
    parts AS ({parts}),
    composites AS (
        SELECT entity, factor, sum(weight * loading) AS loading, any_value(r_squared) AS r_squared
        FROM parts LEFT JOIN (FROM factor.loadings SEMI JOIN month USING (date)) USING (kind, name)
        GROUP BY entity, factor
    ),
    variances AS (
        SELECT a.entity,
            CASE WHEN count(covariance) = count(*) THEN sum(a.loading * b.loading * covariance) END AS variance
        FROM composites a JOIN composites b USING (entity)
        LEFT JOIN (FROM factor.covariances SEMI JOIN month USING (date)) ON factor_a = a.factor AND factor_b = b.factor
        GROUP BY a.entity
    )
    SELECT date, entity, factor, loading * sqrt(r_squared / variance) AS loading, r_squared
    FROM composites JOIN variances USING (entity), month"""
    return Query(entity_loadings.table, sql, _AS_OF)


entity_loadings = View(
    Table(
        "factor.entity_loadings",
        "Each sovereign's and exposure's loadings, scaled so that two entities' correlation is l₁'Σl₂."
        + stand_ins.STAND_IN,
        (
            _DATE,
            correlations.ENTITY,
            text("factor", "The factor, such as `country DE`, `region Western Europe` or `industry Banks`."),
        ),
        (
            number(
                "loading",
                "The entity's loading on the factor; null if a part of its business has no factor.",
                "per weekly return",
            ),
            number(
                "r_squared",
                "The share of the variance of the entity's asset returns that its factors explain.",
                "fraction",
            ),
        ),
    ),
    _entity_loadings,
    [correlations.r_squared, stand_ins.loadings, stand_ins.covariances],
    [raw.exposures, validation.validation_r_squared, market.corporate_cds_spreads],
)

_PAIRS = """
    WITH scaled AS MATERIALIZED (FROM factor.entity_loadings(as_of := as_of) WHERE {universe}),
    unknown AS (SELECT wanted FROM (SELECT unnest({wanted}) AS wanted) ANTI JOIN scaled ON entity = wanted),
    with_factors AS (
        SELECT entity, factor_b AS factor, sum(loading * covariance) AS covariance
        FROM scaled JOIN factor.covariances c ON c.date = scaled.date AND factor_a = factor
        WHERE list_contains({wanted}, entity)
        GROUP BY entity, factor_b
    ),
    pairs AS (
        SELECT any_value(date) AS date, wanted AS entity_a, b.entity AS entity_b,
            CASE WHEN wanted = b.entity THEN 1 ELSE sum(covariance * loading) END AS correlation
        FROM (SELECT DISTINCT unnest({wanted}) AS wanted) CROSS JOIN scaled b
        LEFT JOIN with_factors ON with_factors.entity = wanted AND with_factors.factor = b.factor
        GROUP BY wanted, b.entity
    )
    FROM pairs
    UNION ALL SELECT NULL, error(wanted || ' has no R² and no exposure on that date'), NULL, NULL FROM unknown
    ORDER BY entity_a, entity_b"""
_PAIR_COLUMNS = (
    _DATE,
    text("entity_a", "The first of the pair: a sovereign's country code, or an entity of the `exposures` feed."),
    text("entity_b", "The second of the pair, which may be the same as the first."),
)

asset_correlations: View = View(
    Table(
        "factor.asset_correlations",
        "One sovereign or exposure against every sovereign and exposure." + stand_ins.STAND_IN,
        _PAIR_COLUMNS,
        (_CORRELATION,),
    ),
    lambda settings: Query(
        asset_correlations.table, _PAIRS.format(universe="true", wanted="[subject]"), f"subject, {_AS_OF}"
    ),
    [entity_loadings],
)
correlation_matrix: View = View(
    Table(
        "factor.correlation_matrix",
        "The positive semi-definite matrix of a list of sovereigns and exposures, a cell a row." + stand_ins.STAND_IN,
        _PAIR_COLUMNS,
        (_CORRELATION,),
    ),
    lambda settings: Query(
        correlation_matrix.table,
        _PAIRS.format(universe="list_contains(entities, entity)", wanted="entities"),
        f"entities, {_AS_OF}",
    ),
    [entity_loadings],
)
