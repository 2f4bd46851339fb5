"""The history of a feed of series. Each series and day has the value of the delivery that ranks highest."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from sov_pipeline.common.calendar import Days
from sov_pipeline.feeds.deliveries.audit import Comparison
from sov_pipeline.feeds.deliveries.books import Book, Entry, Span
from sov_pipeline.feeds.deliveries.cells import Cells, Integers, SeriesNames, cells_of
from sov_pipeline.feeds.deliveries.ledger import Delivery, Verdict
from sov_pipeline.models.numerics.arrays import Mask
from sov_pipeline.settings import Feed


@dataclass(frozen=True)
class _Placed:
    """A delivery's cells against the history as it stands."""

    delivery: Delivery
    cells: Cells
    places: Integers  # where each stands in the history, or would
    found: Mask

    def beside(self, of_history: NDArray[Any], otherwise: float) -> NDArray[Any]:
        """For each of the cells, the entry of the history's cell with the same key."""
        entries = of_history.take(self.places, mode="clip") if len(of_history) else np.empty(len(self.cells))
        entries[~self.found] = otherwise
        return entries


class QuoteBook(Book):
    def __init__(self, feed: Feed) -> None:
        super().__init__(feed)
        self._names = SeriesNames()
        self._cells = Cells(np.empty(0, dtype=np.int64), np.empty(0))
        self._ranks: Integers = np.empty(0, dtype=np.int64)  # of the delivery behind each cell
        self._audited: _Placed | None = None  # the last one, which is usually added next

    def add(self, entries: Sequence[Entry]) -> None:
        if not entries:
            return
        self.deliveries |= {entry.rank: entry.delivery for entry in entries}
        if len(entries) == 1:
            self._add_one(entries[0])
            return
        new, of_entry = cells_of([entry.reading.quotes for entry in entries], self._names, self.feed)
        ranks = np.array([entry.rank for entry in entries])[of_entry]
        order = np.lexsort((ranks, new.keys))
        new, ranks = new[order], ranks[order]
        beaten = np.flatnonzero(np.diff(new.keys) == 0)
        self._note_covers(ranks[beaten], ranks[beaten + 1])
        best = np.delete(np.arange(len(new)), beaten)
        self._merge(new[best], ranks[best], *self._cells.find(new.keys[best]))

    def _add_one(self, entry: Entry) -> None:
        """Add one delivery, whose cells are sorted and distinct.

        One that covers the whole history simply replaces it.
        """
        given, before = self._placed(entry), self.needed()
        ranks = np.full(len(given.cells), entry.rank)
        if np.count_nonzero(given.found) < len(self._cells) or entry.rank < max(before, default=0):
            self._merge(given.cells, ranks, given.places, given.found)
            return
        for rank in before:
            self._covers[rank].add(entry.rank)
        self._cells, self._ranks, self._audited = given.cells, ranks, None

    def _placed(self, entry: Entry) -> _Placed:
        if self._audited and self._audited.delivery is entry.delivery:
            return self._audited
        cells, _ = cells_of([entry.reading.quotes], self._names, self.feed)
        return _Placed(entry.delivery, cells, *self._cells.find(cells.keys))

    def _merge(self, new: Cells, ranks: Integers, places: Integers, found: Mask) -> None:
        self._audited = None
        if not len(self._cells):
            self._cells, self._ranks = new, ranks
            return
        shared, theirs = places[found], ranks[found]
        ours = self._ranks[shared]
        winners = np.maximum(ours, theirs)
        self._note_covers(np.minimum(ours, theirs), winners)
        self._cells.values[shared] = np.where(theirs > ours, new.values[found], self._cells.values[shared])
        self._ranks[shared] = winners
        self._cells = self._cells.merged(new[~found])
        self._ranks = np.insert(self._ranks, places[~found], ranks[~found])

    def _note_covers(self, losers: Integers, winners: Integers) -> None:
        for pair in _distinct(losers << 32 | winners):
            self._covers[pair >> 32].add(pair & 0xFFFFFFFF)

    def audit(self, entry: Entry, *, whole: bool = False) -> Verdict:
        self._audited = self._placed(entry)
        given = self._audited.cells
        old, overriding = self._audited.beside(self._cells.values, np.nan), []
        if not whole and entry.rank < max(self.deliveries, default=0):
            ranks = self._audited.beside(self._ranks, -1)
            beaten = ranks > entry.rank
            overriding = _distinct(ranks[beaten & ~np.isnan(given.values) & (old != given.values)])
            given, old = given[~beaten], old[~beaten]
        comparison = Comparison(self.feed, self._names, self._cells.filled, given, old)
        verdict = comparison.of_whole(entry.delivery) if whole else comparison.of_addition()
        verdict.overridden_by = [self.deliveries[rank].id for rank in overriding]
        return verdict

    def continues(self, entry: Entry) -> bool:
        """Whether the history has values of any series that a delivery gives."""
        given = self._placed(entry).cells
        return any(given.has_values(series) and self._cells.has_values(series) for series in range(len(self._names)))

    def needed(self) -> set[int]:
        return set(_distinct(self._ranks))

    def rows(self) -> tuple[pl.DataFrame, dict[Delivery, Span]]:
        has_value = ~np.isnan(self._cells.values)
        filled, ranks = self._cells.where(has_value), self._ranks[has_value]
        days, sources = filled.days, [""] * (max(self.deliveries, default=0) + 1)
        for rank, delivery in self.deliveries.items():
            sources[rank] = delivery.source
        columns = [pl.Series("date", days), pl.Series("value", filled.values), pl.Series("source", sources)[ranks]]
        return self._names.columns(filled.series).hstack(columns), self._spans(days, ranks)

    def _spans(self, days: Days, ranks: Integers) -> dict[Delivery, Span]:
        numbers, size = days.view(np.int64), max(self.deliveries, default=0) + 1
        first, last = np.full(size, numbers.max(initial=0)), np.full(size, numbers.min(initial=0))
        np.minimum.at(first, ranks, numbers)
        np.maximum.at(last, ranks, numbers)
        first, last = first.view(days.dtype), last.view(days.dtype)
        return {self.deliveries[rank]: (first[rank].item(), last[rank].item()) for rank in _distinct(ranks)}


def _distinct(numbers: Integers) -> list[int]:
    """The distinct numbers, sorted. It is quick where they come in long runs."""
    starts = np.ones(len(numbers), dtype=bool)
    starts[1:] = numbers[1:] != numbers[:-1]
    return list(np.unique(numbers[starts]).tolist())
