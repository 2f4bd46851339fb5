"""Portfolios in batches that are valued together, and days in spans over which a batch's book fits in memory.

Much of a small book's cost is the same whatever its size, and its portfolios share their scenarios. A batch is also
what a thread or a cluster's worker is given.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol, TypeVar

import polars as pl

from sov_pipeline.common.calendar import Days, as_date
from sov_pipeline.models.numerics.arrays import Ints
from sov_pipeline.valuation.book import Book
from sov_pipeline.valuation.listed_terms import as_terms_became_known
from sov_pipeline.valuation.market import Market
from sov_pipeline.valuation.statements import most_lines, standing_from

# In a larger batch each portfolio would pay for too many risk factors that only the others hold.
_MOST_PORTFOLIOS, _MOST_LINES = 40, 1_000
_POSITIONS_AT_ONCE, _FEWEST_DAYS = 60_000, 3  # each position takes about two kilobytes


class Held(Protocol):
    """What some portfolios hold: rows with a `date` and a `portfolio`, and the book that they make."""

    def __init__(self, names: Sequence[str], rows: pl.DataFrame) -> None: ...

    @property
    def names(self) -> Sequence[str]: ...

    @property
    def rows(self) -> pl.DataFrame: ...

    def book(self, market: Market, days: Ints) -> Book: ...


_Held = TypeVar("_Held", bound=Held)
HeldByKind = dict[type[Held], pl.DataFrame]  # the rows of any number of portfolios, under the kind that they are


def holdings_from(rows: pl.DataFrame, days: Days, market: Market) -> pl.DataFrame:
    """The rows of holdings that stand on these days, with the terms that they lack."""
    return as_terms_became_known(standing_from(rows, as_date(days[0])), market.listings)


def held_by(name: str, held: HeldByKind) -> Held | None:
    """One portfolio alone; None if it has no rows."""
    found = ((kind, rows.filter(portfolio=name)) for kind, rows in held.items())
    return next((kind([name], own) for kind, own in found if len(own)), None)


def in_batches(kind: type[_Held], rows: pl.DataFrame, beside: int = 0) -> list[_Held]:
    """The rows' portfolios, in order of name. Each is valued `beside` so many lines, such as its benchmark's."""
    groups, size = list[list[str]](), 0
    for name, lines in sorted(most_lines(rows).items()):
        if not groups or len(groups[-1]) == _MOST_PORTFOLIOS or size + lines + beside > _MOST_LINES:
            groups, size = [*groups, []], 0
        groups[-1].append(name)
        size += lines + beside
    each = rows.partition_by("portfolio", as_dict=True)
    return [kind(names, pl.concat(each[(name,)] for name in names)) for names in groups]


def lines_of(held: Held) -> int:
    """The most that it may have on a day."""
    return sum(most_lines(held.rows).values())


def spans_for(lines: int, first: int, stop: int, most_days: int = _POSITIONS_AT_ONCE) -> Iterator[range]:
    """The places from `first` to before `stop`, in spans over which a book of so many lines a day fits in memory."""
    size = max(min(_POSITIONS_AT_ONCE // max(lines, 1), most_days), _FEWEST_DAYS)
    return (range(start, min(start + size, stop)) for start in range(first, stop, size))


def read_bonds_of(rows: Iterable[pl.DataFrame], market: Market) -> None:
    """Give the market all that the feeds say of these rows' bonds, so that they can be valued on it anywhere."""
    market.listings.settle(pl.concat([pl.Series(dtype=pl.String), *(own["isin"] for own in rows if "isin" in own)]))
