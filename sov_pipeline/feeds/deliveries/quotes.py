"""The history of a feed of series. Each series and day has the value of the delivery that ranks highest."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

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
        if len(entries) == 1:  # its cells are in order, and each is there once
            given = self._placed(entries[0])
            self._merge(given.cells, np.full(len(given.cells), entries[0].rank), given.places, given.found)
            return
        parts = [cells_of(entry.reading.quotes, self._names, self.feed) for entry in entries]
        new = Cells(np.concatenate([part.keys for part in parts]), np.concatenate([part.values for part in parts]))
        ranks = np.repeat([entry.rank for entry in entries], [len(part) for part in parts])
        order = np.lexsort((ranks, new.keys))
        new, ranks = new[order], ranks[order]
        beaten = np.flatnonzero(np.diff(new.keys) == 0)
        self._note_covers(ranks[beaten], ranks[beaten + 1])
        best = np.delete(np.arange(len(new)), beaten)
        self._merge(new[best], ranks[best], *self._cells.find(new.keys[best]))

    def _placed(self, entry: Entry) -> _Placed:
        if self._audited and self._audited.delivery is entry.delivery:
            return self._audited
        cells = cells_of(entry.reading.quotes, self._names, self.feed)
        return _Placed(entry.delivery, cells, *self._cells.find(cells.keys))

    def _merge(self, new: Cells, ranks: Integers, places: Integers, found: Mask) -> None:
        self._audited = None
        shared, theirs = places[found], ranks[found]
        ours = self._ranks[shared]
        winners = np.maximum(ours, theirs)
        self._note_covers(np.minimum(ours, theirs), winners)
        if len(shared) == len(self._cells) and (theirs > ours).all():  # nothing of the history, if any, is left
            self._cells, self._ranks = Cells(new.keys, new.values.copy()), ranks
            return
        self._cells.values[shared] = np.where(theirs > ours, new.values[found], self._cells.values[shared])
        self._ranks[shared] = winners
        self._cells = self._cells.merged(new[~found])
        self._ranks = np.insert(self._ranks, places[~found], ranks[~found])

    def _note_covers(self, losers: Integers, winners: Integers) -> None:
        pairs = losers << 32 | winners
        for pair in np.unique(pairs[np.diff(pairs, prepend=-1) != 0]).tolist():  # they come in long runs
            self._covers[pair >> 32].add(pair & 0xFFFFFFFF)

    def audit(self, entry: Entry, *, whole: bool = False) -> Verdict:
        self._audited = self._placed(entry)
        given = self._audited.cells
        ranks, old = self._audited.beside(self._ranks, -1), self._audited.beside(self._cells.values, np.nan)
        beaten = (ranks > entry.rank) & (not whole)
        comparison = Comparison(self.feed, self._names, self._cells.filled, given.where(~beaten), old[~beaten])
        verdict = comparison.of_whole(entry.delivery) if whole else comparison.of_addition()
        overriding = np.unique(ranks[beaten & ~np.isnan(given.values) & (old != given.values)])
        verdict.overridden_by = [self.deliveries[rank].id for rank in overriding.tolist()]
        if len(days := entry.reading.quotes["date"].filter(entry.reading.quotes["value"].is_not_nan())):
            verdict.first_date, verdict.last_date = str(days.min()), str(days.max())
        return verdict

    def continues(self, entry: Entry) -> bool:
        """Whether the history has values of any series that a delivery gives."""
        given = self._placed(entry).cells
        return any(given.has_values(series) and self._cells.has_values(series) for series in range(len(self._names)))

    def needed(self) -> set[int]:
        return set(np.flatnonzero(np.bincount(self._ranks)).tolist())

    def rows(self) -> tuple[pl.DataFrame, dict[Delivery, Span]]:
        filled, ranks = self._cells.filled, self._ranks[~np.isnan(self._cells.values)]
        known = np.array(sorted(self.deliveries), dtype=np.int64)
        sources = pl.Series([self.deliveries[rank].source for rank in known.tolist()], dtype=pl.String)
        rows = self._names.columns(filled.series).with_columns(
            date=pl.Series(filled.days), value=filled.values, source=sources[np.searchsorted(known, ranks)], rank=ranks
        )
        spans = rows.group_by("rank").agg(first=pl.min("date"), last=pl.max("date")).sort("rank")
        return rows.drop("rank"), {self.deliveries[rank]: (first, last) for rank, first, last in spans.rows()}
