"""The reader's choices of portfolio, structure and the like: their order, their labels and where they start."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from sov_pipeline.report.charts.palette import country_name
from sov_pipeline.report.scope import Scope

_TITLES = {"tenor_years": "Tenor", "volatility_case": "Junior claims' volatility"}
_CASES = {
    1: "1: of local debt and base money",
    2: "2: of the stock index",
    3: "3: stock index × own size parameter",
    4: "4: stock index × common size parameter",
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
    usual = {
        "portfolio": scope.settings.benchmark,
        "tenor_years": scope.settings.bond_tenor,
        "structure": "70:20:10",
        "volatility_case": 3,
    }
    first = min(combinations, key=lambda row: [value != usual.get(c) for c, value in zip(columns, row, strict=True)])
    return Choices(
        columns,
        [_TITLES.get(column, column.capitalize()) for column in columns],
        combinations,
        [[label(column, value) for column, value in zip(columns, row, strict=True)] for row in combinations],
        combinations.index(first),
    )


def label(column: str, value: Any) -> str:
    if column == "tenor_years":
        return f"{value:g}-year"
    if column == "volatility_case":
        return _CASES[value]
    return country_name(value) if column in ("country", "asset") and len(value) == 2 else str(value)


def asset_order(name: str) -> tuple[int, str]:
    """The tranches from the top, the pool, then the countries."""
    kinds = ("senior", "mezzanine", "junior", "pool")
    return next(((k, name) for k, kind in enumerate(kinds) if name.startswith(kind)), (len(kinds), country_name(name)))


def portfolio_order(scope: Scope, name: str) -> tuple[int, str]:
    """The schemes as the settings list them, then the user's own portfolios."""
    schemes = list(scope.settings.schemes)
    return (schemes.index(name) if name in schemes else len(schemes)), name


def _rank(scope: Scope, column: str, value: Any, arrival: list[Any]) -> tuple[float, str]:
    if column == "portfolio":
        return portfolio_order(scope, value)
    if column in ("country", "asset"):
        return asset_order(value)
    if column == "structure":
        return value.count(":"), value
    return (arrival.index(value) if isinstance(value, str) else value), ""
