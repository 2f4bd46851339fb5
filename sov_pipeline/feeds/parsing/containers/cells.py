"""Values of any type as a grid's cells."""

from datetime import date
from decimal import Decimal
from typing import Any

from sov_pipeline.common.text import tidy
from sov_pipeline.feeds.parsing.grid import Cell

Table = tuple[str, list[list[Cell]], dict[str, str]]  # its name, its rows, and how it was opened


def cell_of(value: Any) -> Cell:
    if value is None or value != value:
        return ""
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        return float(value)
    return value if isinstance(value, date) else tidy(str(value)).strip()
