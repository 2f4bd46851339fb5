"""A file as rows of cells, and each cell's place in it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest

import numpy as np
import polars as pl

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.parsing.columns import Cell as Cell
from sov_pipeline.feeds.parsing.columns import Column, TextColumn, as_sequence, transposed

Rows = list[list[Cell]] | pl.DataFrame  # a frame holds stripped text, and no nulls


class Percent(float):
    """A fraction that its workbook shows as a percentage."""


class Uncomputed(str):
    """A formula whose result the workbook doesn't hold."""

    cause = "the cell has a formula with no stored result"
    remedy = "Open the workbook in a spreadsheet program and save it again, or write values in place of formulas"


@dataclass(frozen=True)
class Grid:
    """A rectangle of cells, without the rows and columns that are empty."""

    name: str  # the file, with its sheet or archive member
    columns: Sequence[Column]
    row_numbers: Sequence[int]  # in the file, from 0
    column_numbers: Sequence[int]
    facts: dict[str, str] = field(default_factory=dict)  # how it was opened
    transposed: bool = False

    @classmethod
    def of(cls, name: str, rows: Rows, facts: dict[str, str], skip: int, keep: str | None) -> "Grid":
        """`skip` rows are dropped from the top; `keep` gives columns by letter, as in `A,C:F`."""
        numbers, filled = _filled_texts(rows, skip) if isinstance(rows, pl.DataFrame) else _filled_cells(rows, skip)
        spans = [(column_number(p.split(":")[0]), column_number(p.split(":")[-1])) for p in (keep or "").split(",")]
        kept = [j for j in filled if not keep or any(first <= j <= last for first, last in spans)]
        return cls(name, [filled[j] for j in kept], numbers, kept, facts)

    @property
    def height(self) -> int:
        return len(self.row_numbers) if self.columns else 0

    @property
    def from_1904(self) -> bool:
        """Whether a number that stands for a date counts days from 1904, as in some workbooks."""
        return self.facts.get("days counted from") == "1904"

    def row(self, i: int) -> list[Cell]:
        return [column[i] for column in self.columns]

    def head(self, height: int) -> "Grid":
        """Its first rows, under a name that says so."""
        name, columns = f"{self.name}, in its first {height:,} rows", [column[:height] for column in self.columns]
        return replace(self, name=name, columns=columns, row_numbers=self.row_numbers[:height])

    def transpose(self) -> "Grid":
        return replace(
            self,
            columns=transposed(self.columns),
            row_numbers=self.column_numbers,
            column_numbers=self.row_numbers,
            transposed=not self.transposed,
        )

    def line(self, column: int) -> str:
        """What the file calls one of our columns."""
        number = self.column_numbers[column]
        return f"row {number + 1}" if self.transposed else f"column {column_letters(number)}"

    def place(self, row: int, column: int) -> str:
        i, j = self.row_numbers[row], self.column_numbers[column]
        i, j = (j, i) if self.transposed else (i, j)
        return f"{self.name}, row {i + 1}, column {column_letters(j)}"

    def error(self, row: int, column: int, cause: str, remedy: str) -> UserError:
        if isinstance(cell := self.columns[column][row], Uncomputed):
            cause, remedy = cell.cause, cell.remedy
        return UserError(self.place(row, column), cause, remedy)


def _filled_cells(rows: list[list[Cell]], skip: int) -> tuple[Sequence[int], dict[int, Column]]:
    """The numbers of the rows that aren't empty, and the columns that aren't, by their numbers."""
    numbers = [i for i, row in enumerate(rows) if i >= skip and row.count("") < len(row)]
    columns = enumerate(zip_longest(*(rows[i] for i in numbers), fillvalue=""))
    return numbers, {j: column for j, column in columns if column.count("") < len(column)}


def _filled_texts(rows: pl.DataFrame, skip: int) -> tuple[Sequence[int], dict[int, Column]]:
    rows = rows.slice(skip)
    filled = rows.select(pl.any_horizontal(pl.all() != "")).to_series()
    numbers: Sequence[int] = range(skip, skip + len(rows))
    if not filled.all():
        rows, numbers = rows.filter(filled), as_sequence(skip + np.flatnonzero(filled.to_numpy()))
    columns = enumerate(rows.rechunk())
    return numbers, {j: TextColumn(texts) for j, texts in columns if texts.first() or (texts != "").any()}


def column_letters(number: int) -> str:
    return "" if number < 0 else column_letters(number // 26 - 1) + chr(ord("A") + number % 26)


def column_number(letters: str) -> int:
    return sum(26**power * (ord(letter) - ord("A") + 1) for power, letter in enumerate(reversed(letters))) - 1


def text_of(cell: Cell) -> str:
    """A cell as its owner sees it: a whole number has no decimals."""
    if isinstance(cell, float):
        return f"{100 * cell:.15g}%" if isinstance(cell, Percent) else f"{cell:.15g}"
    return cell if isinstance(cell, str) else cell.isoformat()


def shown(cell: Cell, most: int = 60) -> str:
    """A cell in quotes, short and on one line, for a message."""
    text = text_of(cell)
    return repr(text if len(text) <= most else text[: most - 3] + "...")
