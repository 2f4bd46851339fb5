"""How large a file and a desk may be. Anything larger is refused before it can exhaust memory."""

from collections.abc import Callable, Iterable
from datetime import date
from typing import TypeVar

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.parsing.grid import Grid

FILE_BYTES = 200_000_000
UNPACKED_BYTES = 500_000_000
ROWS = 5_000_000
COLUMNS = 50_000
CELLS = 30_000_000
LINES = 100_000  # of one portfolio on one date
PORTFOLIOS = 5_000
SECURITIES = 200_000

# For the kinds of feed with a limit on what their rows name, the column of the names.
NAMES = {"holdings": "portfolio", "securities": "isin", "bond_prices": "series"}

_Read = TypeVar("_Read")

REMEDY = "Split it into several files and give a glob as `path`, or save only the part you need"


class _TooMany(UserError):
    """Too many lines, portfolios or securities."""


def within(limit: int, tables: Iterable[Grid], read: Callable[[list[Grid]], _Read]) -> _Read:
    """What `read` makes of the tables; it checks a limit.

    A file that is far over the limit shows that in its first rows, so those go first: the rest may not fit in memory.
    """
    grids, height = list(tables), limit + limit // 10
    if any(grid.height > 2 * height for grid in grids):
        try:
            read([grid.head(height) for grid in grids])
        except UserError as error:
            if isinstance(error, _TooMany):  # the later rows may settle any other fault
                raise
    return read(grids)


def require_bytes(name: object, size: int, limit: int, what: str = "the file is") -> None:
    if size > limit:
        raise UserError(name, f"{what} larger than the limit of {limit // 1_000_000} MB", REMEDY)


def require_shape(name: object, rows: int, columns: int) -> None:
    for count, limit, what in ((rows, ROWS, "rows"), (columns, COLUMNS, "columns")):
        if count > limit:
            raise UserError(name, f"it has more than the limit of {limit:,} {what}", REMEDY)
    require_cells(name, rows * columns)


def require_cells(name: object, count: int) -> None:
    if count > CELLS:
        raise UserError(name, f"it has more than the limit of {CELLS:,} cells", REMEDY)


def too_many_lines(name: object, count: int, portfolio: str | None, day: date | None, *, alone: bool) -> UserError:
    """`alone` says that one file gives all of them."""
    whose, when = f"'{portfolio}'" if portfolio else "the portfolio", f" on {day}" if day else ""
    gives = "it gives" if alone else "with other files, it gives"
    cause = f"{gives} {whose} {count:,} lines{when}, more than the limit of {LINES:,}"
    return _TooMany(name, cause, "Add up each bond's lots, or divide the lines among several portfolios")


def most_names(kind: str) -> int:
    return PORTFOLIOS if kind == "holdings" else SECURITIES


def too_many_names(name: object, kind: str, count: int, *, alone: bool) -> UserError:
    what = "portfolios" if kind == "holdings" else "securities"
    has = "it has" if alone else "with other files, it makes"
    cause = f"{has} {count:,} {what}, more than the limit of {most_names(kind):,} for a warehouse"
    return _TooMany(name, cause, "Choose those you need with `where`, or divide them among several warehouses")


def require_names(name: object, kind: str, count: int, *, alone: bool = True) -> None:
    if count > most_names(kind):
        raise too_many_names(name, kind, count, alone=alone)
