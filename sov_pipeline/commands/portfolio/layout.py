"""Tables of risk and of trades that fit the terminal."""

import shutil
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl
from rich.cells import cell_len, set_cell_size

from sov_pipeline.commands.output import print_table, printable
from sov_pipeline.common.numbers import figure, percent

_SHORTEST_NAME = 16
_PERCENT = partial(percent, decimals=2)


@dataclass(frozen=True)
class Shown:
    """A column of a printed table. Of those that are `spare`, the highest goes first when room is short."""

    column: str
    header: str
    cell: Callable[[Any], str] = _PERCENT
    spare: int = 0


def name(column: str) -> Shown:
    return Shown(column, column, printable)


def decimals(count: int) -> Callable[[float | None], str]:
    return partial(figure, decimals=count)


def amounts(size: float) -> Callable[[float | None], str]:
    """With as many decimals as amounts need in a portfolio of this size."""
    return decimals(0 if size >= 1e6 else 2 if size >= 1e4 else 4 if size >= 10 else 6)


def _width() -> int:
    return max(shutil.get_terminal_size().columns, 80)


def print_text(text: str) -> None:
    print(textwrap.fill(printable(text), _width(), subsequent_indent="  ", break_on_hyphens=False))


def print_fitted(title: str, rows: pl.DataFrame, columns: Sequence[Shown]) -> None:
    """Spare columns give way, and then the first column's names are cut short. No number is ever cut."""
    present = [shown for shown in columns if shown.column in rows and rows[shown.column].null_count() < len(rows)]
    cells = {shown: [shown.cell(value) for value in rows[shown.column]] for shown in present}
    widths = {shown: max(map(cell_len, [shown.header, *cells[shown]])) + 2 for shown in present}
    while sum(widths.values()) - 2 > _width() and (last := max(widths, key=lambda shown: shown.spare)).spare:
        del widths[last], cells[last]
    room = max(_width() - sum(list(widths.values())[1:]), _SHORTEST_NAME)
    cells[present[0]] = [_shortened(text, room) for text in cells[present[0]]]
    print_table([shown.header for shown in cells], zip(*cells.values(), strict=True), title)


def _shortened(text: str, room: int) -> str:
    """Both ends stay, as a bond's name starts with its issuer and ends with its maturity."""
    return text if cell_len(text) <= room else f"{set_cell_size(text, room - 9)}..{text[-7:]}"
