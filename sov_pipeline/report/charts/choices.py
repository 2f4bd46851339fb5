"""The reader's choices of portfolio, structure and the like: their order, their labels and where they start."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from sov_pipeline.report.names import country_name, scenario_title
from sov_pipeline.report.scope import Scope

_TITLES = {"tenor_years": "Tenor", "volatility_case": "Volatility of junior claims", "name": "Limit"}
_CASES = {
    1: "That of local debt and money",
    2: "That of the stock market",
    3: "The stock market's, scaled to fit the country's CDS",
    4: "The stock market's, scaled to fit all countries' CDS",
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
        "asset": ["senior", "tranche 30-100"],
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


def label(scope: Scope, column: str, value: Any) -> str:
    if column in ("portfolio", "scheme"):
        return scope.title(value)
    if column == "scenario":
        return scenario_title(value)
    if column in ("asset", "series") and value.startswith("tranche "):
        return f"Tranche with losses of {value.removeprefix('tranche ').replace('-', '% to ')}%"
    if column == "tenor_years":
        return f"{value:g}-year"
    if column == "volatility_case":
        return _CASES[value]
    return country_name(value) if column in ("country", "asset", "series") and len(value) == 2 else str(value)


def asset_order(name: str) -> tuple[int, str]:
    """The tranches from the top, the pool, then the countries."""
    kinds = ("senior", "mezzanine", "junior", "tranche", "pool")
    return next(((k, name) for k, kind in enumerate(kinds) if name.startswith(kind)), (len(kinds), country_name(name)))


def _rank(scope: Scope, column: str, value: Any, arrival: list[Any]) -> tuple[float, str]:
    if column == "portfolio":
        return scope.portfolio_order(value)
    if column in ("country", "asset"):
        return asset_order(value)
    if column == "structure":
        return value.count(":"), value
    return (arrival.index(value) if isinstance(value, str) else value), ""
