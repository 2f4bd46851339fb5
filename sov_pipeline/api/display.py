"""How a result shows in a notebook, and what the parts of a portfolio's risk share."""

from abc import ABC, abstractmethod
from html import escape
from typing import Any, NamedTuple

import polars as pl

from sov_pipeline.common.numbers import significant

_MOST_ROWS = 30


class Displayed:
    """For a dataclass of figures, frames, notes and other results."""

    def _repr_html_(self) -> str:
        figures, parts = [], []
        for name, value in vars(self).items():
            if isinstance(value, pl.DataFrame):
                parts.append(_folded(f"{name} ({len(value):,} rows)", _table(value), shown=name == "countries"))
            elif isinstance(value, Displayed):
                parts.append(_folded(name, value._repr_html_(), shown=name == "market_risk"))
            elif isinstance(value, list):
                parts.append("<ul>" + "".join(f"<li>{_cell(note)}</li>" for note in value) + "</ul>")
            elif value is not None:
                figures.append(f"<tr><th>{name}</th><td>{_cell(value)}</td></tr>")
        label = "<p><strong>SIMULATED DATA</strong></p>" if vars(self).get("simulated") else ""
        return f"{label}<table>{''.join(figures)}</table>{''.join(parts)}"


class Figure(NamedTuple):
    title: str
    value: float | None
    unit: str = "fraction"


class Part(Displayed, ABC):
    """One kind of risk in a result. From these two methods follow its JSON, its sheets, and its before and after."""

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain values, under the keys of `--format json`."""
        return {name: v.to_dicts() if isinstance(v, pl.DataFrame) else v for name, v in vars(self).items()}

    @abstractmethod
    def headline(self) -> list[Figure]:
        """The figures to compare before and after trades."""


def _folded(title: str, content: str, *, shown: bool) -> str:
    return f"<details{' open' * shown}><summary>{title}</summary>{content}</details>"


def _table(rows: pl.DataFrame) -> str:
    head = "".join(f"<th>{escape(name)}</th>" for name in rows.columns)
    lines = ("".join(f"<td>{_cell(value)}</td>" for value in row) for row in rows.head(_MOST_ROWS).rows())
    more = f"<p>These are the first {_MOST_ROWS} rows.</p>" * (len(rows) > _MOST_ROWS)
    return f"<table><tr>{head}</tr>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>{more}"


def _cell(value: object) -> str:
    if isinstance(value, float):
        return significant(value, 4, 1000)
    return "" if value is None else escape(str(value))
