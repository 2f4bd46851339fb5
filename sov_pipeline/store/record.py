"""Keeping `meta.as_reported`: what was reported stays on record, whatever is restated later."""

import json
from collections.abc import Iterator

from sov_pipeline.settings.market_risk import MarketRisk
from sov_pipeline.store.published import Reader
from sov_pipeline.store.schema import quoted

# The headline figures of the tables that have a row for each date and portfolio. A table or a column that a warehouse
# lacks is passed over. A name that an earlier table has taken gets its schema, so add new tables at the end.
HEADLINES = {
    "market_risk.portfolios": (
        *("market_value", "capital", "coverage", "duration", "dv01", "spread_dv01"),
        *("volatility", "tracking_error", "var", "expected_shortfall", "pnl"),
    ),
    "risk.portfolios": ("sovereign_risk", "risk_coverage"),
    "attribution.portfolios": ("total_return", "benchmark_return", "level", "coverage"),
    "default_risk.portfolios": ("expected_loss", "var", "expected_shortfall", "probability_of_default", "coverage"),
}
_LIMITS = "market_risk.limits"


def keep_reported(store: Reader, database: str | None = None) -> None:
    """Add the figures that aren't on record yet, under the publication that their `meta.warehouse` names.

    They are those of an attached `database`, or by default the store's own.
    """
    database = database or store.value("SELECT current_database()")
    if not (queries := list(_figures(store, database))):
        return
    (about,) = store.rows(f"FROM {quoted(database)}.meta.warehouse")
    options = MarketRisk().model_dump() | json.loads(about["settings"] or "{}").get("market_risk", {})
    store.connection.execute(
        f"""INSERT INTO meta.as_reported BY NAME
        SELECT *, ? AS snapshot, ? AS published_at, ? AS currency, ? AS var_level
        FROM ({" UNION ALL BY NAME ".join(queries)}) ANTI JOIN meta.as_reported USING (date, portfolio, measure)
        ORDER BY date, portfolio, measure""",
        [about["snapshot"], about["published_at"], options["currency"], options["var_level"]],
    )


def _figures(store: Reader, database: str) -> Iterator[str]:
    """Queries for rows of date, portfolio, measure and value."""
    found = store.rows(
        """SELECT schema_name || '.' || table_name AS name, list(column_name) AS names FROM duckdb_columns()
        WHERE database_name = ? GROUP BY 1""",
        [database],
    )
    stored: dict[str, list[str]] = {row["name"]: row["names"] for row in found}
    taken: set[str] = set()
    for table, names in HEADLINES.items():
        measures = {name: f"{table.partition('.')[0]}.{name}" if name in taken else name for name in names}
        taken.update(names)
        if cells := [f"{quoted(name)} AS {quoted(measures[name])}" for name in names if name in stored.get(table, ())]:
            figures = f"SELECT date, portfolio, {', '.join(cells)} FROM {quoted(database)}.{table}"
            yield f"(FROM ({figures}) UNPIVOT (value FOR measure IN (COLUMNS(* EXCLUDE (date, portfolio)))))"
    if _LIMITS in stored:
        in_format_3 = "if(breached, 'breached', 'kept') AS status"
        state = "status, minimum" if "status" in stored[_LIMITS] else in_format_3
        yield f"""(SELECT date, portfolio, 'limit:' || name AS measure, value, maximum, {state}
            FROM {quoted(database)}.{_LIMITS})"""
