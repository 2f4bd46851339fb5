"""What several subjects say: how to read a test or a mark, and cautions where rows are less than they seem."""

from sov_pipeline.report.charts.exhibits import Field
from sov_pipeline.report.formats import amount
from sov_pipeline.report.names import joined
from sov_pipeline.report.scope import Scope

P_VALUES = (
    Field("kupiec_p_value", "Kupiec", "p-value", 3),
    Field("christoffersen_p_value", "Christoffersen", "p-value", 3),
    Field("dynamic_quantile_p_value", "Dynamic quantile", "p-value", 3),
)
P_VALUES_READING = (
    "A p-value under 0.05 rejects the forecasts: Kupiec's for the rate, Christoffersen's for the rate and for hits in a"
    " row, the dynamic quantile test's for hits that could be foreseen."
)


def amounts(scope: Scope, *columns: tuple[str, str]) -> list[Field]:
    """Columns of money, if there is a portfolio that may have any."""
    return [Field(column, label, scope.currency, 0, written=amount) for column, label in columns if scope.own]


def latest_values(scope: Scope) -> str:
    """SQL for each portfolio's last day with a value. `unit` turns an amount into null where the value is only 1."""
    return f"""WITH latest AS (
                SELECT portfolio, date, capital, if(market_value = 1, NULL, 1) AS unit FROM market_risk.portfolios
                JOIN ({scope.last_days("market_risk.portfolios", "capital")}) USING (portfolio, date)
            )"""


def adrift(scope: Scope) -> tuple[str, ...]:
    """An index with no target keeps its holdings, so its returns are no longer those of its rule."""
    if not scope.has("indices.weights"):
        return ()
    rows = scope.rows(f"""SELECT scheme, max(date) FILTER (target_weight IS NOT NULL) AS since
        FROM indices.weights WHERE date <= {scope.until} AND {scope.covers("scheme")}
        GROUP BY scheme HAVING since < max(date) ORDER BY scheme""")
    if not rows:
        return ()
    schemes, since = joined((f"“{scope.title(row['scheme'])}”" for row in rows), 12), max(row["since"] for row in rows)
    return (f"With no target after {since}, these have kept their holdings and not followed their rule: {schemes}.",)


def ends_carried(scope: Scope) -> tuple[str, ...]:
    """The members' spreads have rows for a while after their last quote."""
    if not scope.has(scope.spread_table):
        return ()
    quotes = scope.last_quote(scope.spread_table)
    return (
        (f"The last quote is of {quotes}. Any later value only carries it.",) if quotes and quotes < scope.day else ()
    )


def outlives_cds(scope: Scope, table: str) -> tuple[str, ...]:
    """A table fitted over a long window goes on for as long as the window holds enough quotes."""
    if not scope.has(table, "market.cds_spreads"):
        return ()
    quotes = scope.last_quote("market.cds_spreads", of_members=False)
    rows = scope.rows(f"SELECT {scope.latest(table)} AS last")[0]["last"]
    if not (quotes and rows and quotes < rows):
        return ()
    return (f"The last CDS quote is of {quotes}. Later figures rest on the part of their window up to that day.",)


def window_rings(steps: str) -> str:
    """How to read the marks of `windows`, where the window is `steps` long, as in "60 months"."""
    return f" A ring marks a jump that is no news: a turbulent spell has only left the window of {steps}."
