"""Cautions under a chart whose latest rows are less than they seem."""

from sov_pipeline.common.errors import listing
from sov_pipeline.report.scope import Scope


def adrift(scope: Scope) -> tuple[str, ...]:
    """An index with no target keeps its holdings, so its returns are no longer those of its rule."""
    if not scope.has("indices.weights"):
        return ()
    rows = scope.reader.rows(f"""SELECT scheme, max(date) FILTER (target_weight IS NOT NULL) AS since
        FROM indices.weights WHERE date <= {scope.until} GROUP BY scheme HAVING since < max(date) ORDER BY scheme""")
    if not rows:
        return ()
    schemes, since = listing(row["scheme"] for row in rows), max(row["since"] for row in rows)
    return (f"With no target after {since}, these have kept their holdings and not followed their rule: {schemes}.",)


def outlives_cds(scope: Scope, table: str) -> tuple[str, ...]:
    """A table fitted over a long window goes on for as long as the window holds enough quotes."""
    if not scope.has(table, "market.cds_spreads"):
        return ()
    quotes, rows = (scope.reader.value(f"SELECT {scope.latest(name)}") for name in ("market.cds_spreads", table))
    if not (quotes and rows and quotes < rows):
        return ()
    return (f"The CDS spreads end on {quotes}. Later figures rest on the part of their window up to that day.",)
