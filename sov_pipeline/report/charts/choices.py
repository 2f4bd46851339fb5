"""The reader's choices of portfolio, structure and the like: their order, their labels and where they start."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from sov_pipeline.report.names import country_name, scenario_title
from sov_pipeline.report.scope import Scope

_TITLES = {"tenor_years": "Tenor", "volatility_case": "Volatility of junior claims", "name": "Limit"}
SPREAD_FEEDS = {"market.cds_spreads": "CDS", "market.bond_spreads": "Spreads on dollar bonds"}
_CASES = {
    1: "Local debt and money",
    2: "Stocks",
    3: "Stocks, scaled to its own CDS",
    4: "Stocks, scaled to all CDS",
}


@dataclass(frozen=True)
class Choices:
    columns: Sequence[str]
    titles: list[str]
    combinations: list[tuple[Any, ...]]
    labels: list[list[str]]
    first: int  # the combination shown at first


def offer(scope: Scope, columns: Sequence[str], found: Iterable[tuple[Any, ...]]) -> Choices:
    """`found` are the combinations that have rows."""
    found = list(found)
    arrival = [list(dict.fromkeys(values)) for values in zip(*found, strict=True)]
    combinations = sorted(
        found, key=lambda row: [_rank(scope, *each) for each in zip(columns, row, arrival, strict=True)]
    )
    usual: dict[str, list[Any]] = {
        "portfolio": scope.leading_portfolios[:1] + scope.own + scope.leading_portfolios,
        "tenor_years": [scope.settings.bond_tenor],
        "structure": ["70:20:10"],
        "volatility_case": [3],
        "asset": ["senior"],
        "country": list(scope.settings.countries),
        "feed": [*SPREAD_FEEDS.values(), f"{scope.settings.bond_tenor:g}-year yields"],
    }

    def unusual(column: str, value: Any) -> int:
        preferred = usual.get(column, [])
        return preferred.index(value) if value in preferred else len(preferred)

    first = min(combinations, key=lambda row: list(map(unusual, columns, row)))
    return Choices(
        columns,
        [_TITLES.get(column, column.capitalize()) for column in columns],
        combinations,
        [[label(scope, column, value) for column, value in zip(columns, row, strict=True)] for row in combinations],
        combinations.index(first),
    )


def with_values(rows: pl.DataFrame, columns: Sequence[str]) -> tuple[str, ...]:
    """The columns that offer anything to choose."""
    return tuple(name for name in columns if rows[name].count())


def with_shared_rows(rows: pl.DataFrame, columns: Sequence[str]) -> pl.DataFrame:
    """A row with a null among its choices is repeated under each value that the column has."""
    for column in (name for name in columns if rows[name].has_nulls()):
        values = rows.select(pl.col(column).drop_nulls().unique(maintain_order=True))
        shared = rows.filter(pl.col(column).is_null()).drop(column).join(values, how="cross", maintain_order="left")
        rows = pl.concat([rows.drop_nulls(column), shared], how="diagonal")
    return rows


def label(scope: Scope, column: str, value: Any) -> str:
    if column in ("portfolio", "benchmark"):
        return scope.title(value)
    if column == "scenario":
        return scenario_title(value)
    if column == "name":
        owner = next((limit.portfolio for limit in scope.limits if limit.name == value), None)
        return f"{value}, on {scope.title(owner)}" if owner and scope.only is None else str(value)
    if column == "tenor_years":
        return f"{value:g}-year"
    if column == "volatility_case":
        return _CASES[value]
    return country_name(value) if column in ("country", "asset") else str(value)


def asset_order(name: str) -> tuple[int, str]:
    """The tranches from the top, the pool, then the countries."""
    kinds = ("senior", "mezzanine", "junior", "pool")
    return next(((k, name) for k, kind in enumerate(kinds) if name.startswith(kind)), (len(kinds), country_name(name)))


def _rank(scope: Scope, column: str, value: Any, arrival: list[Any]) -> tuple[float, str]:
    if column == "portfolio":
        return scope.portfolio_order(value)
    if column in ("country", "asset"):
        return asset_order(value)
    if column == "structure":
        return value.count(":"), value
    return (arrival.index(value) if isinstance(value, str) else value), ""
