"""Questions about a whole column of cells. In a large text file, Polars answers them without a loop over the rows."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence, Sized
from datetime import date
from itertools import chain
from typing import Any, overload

import numpy as np
import polars as pl
from numpy.typing import NDArray

Cell = str | float | date  # text is stripped; an empty cell is ""
Column = Sequence[Cell]
Indices = NDArray[np.int64]

_HEAD = 64  # cells at the top, which are asked for again and again while the header is looked for
_BLOCK, _SHARED = 10_000, 200_000
_FEW = 2_000  # cells, which Python goes through sooner than Polars starts
_MANY = 50  # cells, from which on the plain ones are dealt with all at once


def are_many(cells: Sized) -> bool:
    """Whether a quick way is worth trying. It must give what going cell by cell does."""
    return len(cells) >= _MANY


class TextColumn(Sequence[str]):
    """Cells that stay in Polars. It behaves as a tuple of them would, so the same rules read small and large files."""

    def __init__(self, texts: pl.Series) -> None:
        self.texts = texts
        self._head: list[str] = texts.head(_HEAD).to_list()

    def __len__(self) -> int:
        return len(self.texts)

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[str]: ...
    def __getitem__(self, index: int | slice) -> str | Sequence[str]:
        if isinstance(index, slice):
            return tuple(self.at(range(len(self))[index]).to_list())
        return self._head[index] if 0 <= index < _HEAD else self.texts.item(index)

    def __iter__(self) -> Iterator[str]:
        for start in range(0, len(self), _BLOCK):
            yield from self.texts.slice(start, _BLOCK).to_list()

    def at(self, rows: Sequence[int]) -> pl.Series:
        if isinstance(rows, range) and rows.step == 1:
            return self.texts.slice(rows.start, len(rows))
        return self.texts[as_array(rows)]


def as_array(indices: Sequence[int]) -> Indices:
    if isinstance(indices, range):
        return np.arange(indices.start, indices.stop, indices.step, dtype=np.int64)
    return np.asarray(indices, dtype=np.int64)


def as_index(indices: Sequence[int]) -> Indices | slice:
    """For an array. A slice, where one will do, copies nothing."""
    if isinstance(indices, range) and indices.step > 0:
        return slice(indices.start, indices.stop, indices.step)
    return as_array(indices)


def as_sequence(rising: NDArray[Any]) -> Sequence[int]:
    """Rising indices as Python's integers, in little memory."""
    if len(rising) and rising[-1] - rising[0] == len(rising) - 1:
        return range(rising[0], rising[-1] + 1)
    return array("q", rising.astype(np.int64, copy=False).tobytes())


def picked(indices: Sequence[int], positions: Sequence[int]) -> Sequence[int]:
    """The rising indices that stand at some rising positions."""
    if len(positions) == len(indices):
        return indices
    if isinstance(indices, list):
        return [indices[position] for position in positions]
    if isinstance(indices, range):
        return as_sequence(indices.start + indices.step * as_array(positions))
    return as_sequence(as_array(indices)[as_array(positions)])


def transposed(columns: Sequence[Column]) -> Sequence[Column]:
    texts = {str(k): column.texts for k, column in enumerate(columns) if isinstance(column, TextColumn)}
    if len(texts) > _HEAD:  # the new columns are long enough to gain by staying in Polars
        return [TextColumn(row) for row in pl.DataFrame(texts).transpose()]
    return list(zip(*columns, strict=True))


def in_python(column: Column) -> tuple[Cell, ...]:
    """For a reader that goes cell by cell. A text that recurs nearby is kept once, which saves most of the memory."""
    if not isinstance(column, TextColumn):
        return tuple(column)
    blocks = (column.texts.slice(start, _SHARED).to_list() for start in range(0, len(column), _SHARED))
    return tuple(chain.from_iterable(map(dict[str, str]().setdefault, block, block) for block in blocks))


def cells_at(column: Column, rows: Sequence[int]) -> Sequence[Cell]:
    return column.at(rows).to_list() if isinstance(column, TextColumn) else [column[row] for row in rows]


def distinct(column: Column, rows: Sequence[int]) -> set[Cell]:
    if isinstance(column, TextColumn):
        return set(column.at(rows).unique().to_list())
    return set(cells_at(column, rows))


def rows_with(
    column: Column, rows: Sequence[int], suits: Callable[[Cell], object], surely: str | None = None
) -> Sequence[int]:
    """The positions, among some rows, of the cells that suit. Text that matches the pattern `surely` does."""
    if not isinstance(column, TextColumn):
        return [position for position, row in enumerate(rows) if suits(column[row])]
    texts, lengths = _runs(column.at(rows))
    doubtful = texts.unique()
    doubtful = doubtful.filter(~doubtful.str.contains(surely)) if surely else doubtful
    unsuited = pl.Series([text for text in doubtful.to_list() if not suits(text)], dtype=pl.String)
    return _where(pl.Series(_repeated((~texts.is_in(unsuited.implode())).to_numpy(), lengths)))


def _runs(texts: pl.Series) -> tuple[pl.Series, Indices | None]:
    """One cell of each run of equal ones, and the runs' lengths; or all cells, if the runs seem short.

    A long table is sorted by its dates or its names, so a question needs asking of few of them.
    """
    if len(texts) < _FEW or 4 * len(texts.head(_FEW).rle()) > _FEW:
        return texts, None
    runs = texts.rle().struct
    return runs.field("value"), runs.field("len").to_numpy().astype(np.int64)


def _repeated(answers: NDArray[Any], lengths: Indices | None) -> NDArray[Any]:
    """An answer for each cell, from those for `_runs`."""
    return answers if lengths is None else np.repeat(answers, lengths)


def filled_rows(column: Column, rows: Sequence[int]) -> Sequence[int]:
    if isinstance(column, TextColumn):
        return picked(rows, _where(column.at(rows) != ""))
    return [row for row in rows if column[row] != ""]


def _where(holds: pl.Series) -> Sequence[int]:
    """The places at which it is true. Usually they are one stretch, and needn't be listed."""
    first, count = holds.arg_max() or 0, int(holds.sum())
    if holds.slice(first, count).all():
        return range(first, first + count)
    return as_sequence(np.flatnonzero(holds.to_numpy()))


def grouped(columns: Sequence[Column], rows: Sequence[int]) -> dict[tuple[Cell, ...], Sequence[int]]:
    """The positions among some rows, by their cells in some columns, in order of first appearance."""
    texts = {str(k): column.at(rows) for k, column in enumerate(columns) if isinstance(column, TextColumn)}
    if len(texts) < len(columns):
        positions: dict[tuple[Cell, ...], list[int]] = defaultdict(list)
        for position, key in enumerate(zip(*(cells_at(column, rows) for column in columns), strict=True)):
            positions[key].append(position)
        return dict(positions)
    groups = pl.DataFrame(texts).with_row_index().group_by(*texts, maintain_order=True).agg("index")
    own = (as_sequence(indices.to_numpy()) for indices in groups["index"])
    return dict(zip(groups.drop("index").iter_rows(), own, strict=True))


def numbered(column: TextColumn, rows: Sequence[int]) -> tuple[list[str], Indices]:
    """The different cells of some rows in order of first appearance, and which of them each row has."""
    texts = column.at(rows)
    if len(texts) < _FEW:
        numbers: dict[str, int] = {}
        which = [numbers.setdefault(text, len(numbers)) for text in texts.to_list()]
        return list(numbers), as_array(which)
    texts, lengths = _runs(texts)
    different = texts.unique(maintain_order=True)
    entries = texts.cast(pl.Enum(different)).to_physical().to_numpy().astype(np.int64)
    return different.to_list(), _repeated(entries, lengths)
