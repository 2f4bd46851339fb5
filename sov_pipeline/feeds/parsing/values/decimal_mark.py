"""Settling whether a table's numbers have a decimal point or a decimal comma."""

from collections.abc import Callable, Iterator

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.parsing.grid import Cell, Grid, shown
from sov_pipeline.feeds.parsing.values.numbers import NumberFormat, decimal_evidence, looks_numeric
from sov_pipeline.settings import Feed


def number_format(grid: Grid, feed: Feed, cells: Callable[[], Iterator[Cell]], small: bool = False) -> NumberFormat:
    """The decimal mark that the cells prove. Without proof, one that can't be a mistake, or an error.

    `small` says that no value can reach a thousand, so that no mark can be a thousands separator.
    """
    decimal, doubtful = (feed.decimal, None) if feed.decimal else decimal_evidence(cells())
    if doubtful is not None:
        mark = "," if "," in doubtful else "."
        continental = grid.facts.get("delimiter") == "semicolon"
        unmarked = (cell for cell in cells() if isinstance(cell, str) and mark not in cell)
        wholes = (cell for cell in unmarked if looks_numeric(cell) and cell != "0")
        if continental or doubtful.endswith("0"):  # what writes 2.400 for 2.4 doesn't write 950 beside it
            lone = not any(wholes)
        else:  # amounts with three decimals are seldom whole, but 950 is just what stands beside 2.401 thousand
            lengths = {len(cell) for cell in wholes} if feed.kind in ("gdp", "debt") else set()
            lone = not lengths or max(lengths) > 3
        if not (small or (lone and (continental or mark == "."))):
            cause = f"{shown(doubtful)} could have a decimal mark or a thousands separator, and no number settles it"
            raise UserError(grid.name, cause, 'Set `decimal = "."` or `decimal = ","`')
        decimal = mark
    return NumberFormat(decimal or ".", feed.missing)
