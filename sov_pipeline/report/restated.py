"""The figures that the last publication restated, in words."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

from sov_pipeline.store.published import Reader

# The figures that people act on come first.
_HEADLINES = {
    "market_risk.portfolios.var": "Value at risk",
    "market_risk.portfolios.market_value": "Market value",
    "risk.portfolios.sovereign_risk": "Sovereign risk, as a fraction",
    "indices.levels.level": "Index levels",
    "indices.weights.weight": "Index weights, as fractions",
    "sbbs.tranche_yields.yield_pct": "Tranche yields",
}


def last_restated(warehouse: Reader) -> list[dict[str, Any]]:
    """Its rows of `meta.restatements`, which formats before 3 lack."""
    about = warehouse.about()
    if about["format_version"] < 3:
        return []
    return warehouse.rows("FROM meta.restatements WHERE snapshot = ? ORDER BY ALL", [about["snapshot"]])


def headline_first(rows: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    places = {name: place for place, name in enumerate(_HEADLINES)}
    return sorted(rows, key=lambda row: places.get(f"{row['table_name']}.{row['column_name']}", len(places)))


def restated_lines(rows: Iterable[dict[str, Any]], most: int = 4) -> Iterator[str]:
    """For each cause an empty line, a heading, and up to `most` of the columns that it changed."""

    def cause(row: dict[str, Any]) -> str:
        return str(row["cause"])

    for why, group in groupby(sorted(rows, key=cause), cause):
        columns = headline_first(group)
        yield from ("", f"Published figures were restated by {why}:", *(f"  {describe(row)}" for row in columns[:most]))
        if len(columns) > most:
            yield f"  meta.restatements lists {len(columns) - most} more columns."


def describe(row: dict[str, Any], *, plain: bool = False) -> str:
    """With `plain`, the figures that people act on go by their everyday names."""
    old, new = row["old_value"], row["new_value"]
    digits = next((n for n in range(5, 17) if new is None or f"{old:.{n}g}" != f"{new:.{n}g}"), 17)
    move = (
        f"was {old:.{digits}g} and is withdrawn" if new is None else f"went from {old:.{digits}g} to {new:.{digits}g}"
    )
    figure = f"{row['table_name']}.{row['column_name']}"
    figure = _HEADLINES.get(figure, figure) if plain else figure
    if row["figures"] == 1:
        return f"{figure}: {row['example']} {move}"
    dates = row["last_date"] if row["first_date"] == row["last_date"] else f"{row['first_date']} to {row['last_date']}"
    return f"{figure}: {row['figures']:,} figures of {dates}. The largest change: {row['example']} {move}"
