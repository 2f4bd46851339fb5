"""The history of a feed of series. Each series and day has the value of the delivery that ranks highest."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from sov_pipeline.feeds.deliveries.audit import Comparison
from sov_pipeline.feeds.deliveries.books import Book, Entry, Span
from sov_pipeline.feeds.deliveries.cells import Cells, Integers, SeriesNames, cells_of
from sov_pipeline.feeds.deliveries.ledger import Delivery, Verdict
from sov_pipeline.settings import Feed


class QuoteBook(Book):
    def __init__(self, feed: Feed) -> None:
        super().__init__(feed)
        self._names = SeriesNames()
        self._cells = Cells(np.empty(0, dtype=np.int64), np.empty(0))
        self._ranks: Integers = np.empty(0, dtype=np.int64)  # of the delivery behind each cell
        self._audited: dict[Delivery, Cells] = {}  # the last one, which is usually added next

    def add(self, entries: Sequence[Entry]) -> None:
        if not entries:
            return
        self.deliveries |= {entry.rank: entry.delivery for entry in entries}
        parts = [self._cells_of(entry) for entry in entries]
        if len(parts) == 1:  # its cells are in order, and each is there once
            self._merge(parts[0], np.full(len(parts[0]), entries[0].rank))
            return
        new = Cells(np.concatenate([part.keys for part in parts]), np.concatenate([part.values for part in parts]))
        ranks = np.repeat([entry.rank for entry in entries], [len(part) for part in parts])
        order = np.lexsort((ranks, new.keys))
        new, ranks = new[order], ranks[order]
        beaten = np.flatnonzero(np.diff(new.keys) == 0)
        self._note_covers(ranks[beaten], ranks[beaten + 1])
        best = np.delete(np.arange(len(new)), beaten)
        self._merge(new[best], ranks[best])

    def _cells_of(self, entry: Entry) -> Cells:
        return self._audited.pop(entry.delivery, None) or cells_of(entry.reading.quotes, self._names, self.feed)

    def _merge(self, new: Cells, ranks: Integers) -> None:
        if not len(self._cells):
            self._cells, self._ranks = Cells(new.keys, new.values.copy()), ranks
            return
        places, found = self._cells.find(new.keys)
        shared, theirs, ours = places[found], ranks[found], self._ranks[places[found]]
        self._note_covers(np.minimum(ours, theirs), np.maximum(ours, theirs))
        self._cells.values[shared] = np.where(theirs > ours, new.values[found], self._cells.values[shared])
        self._ranks[shared] = np.maximum(ours, theirs)
        self._cells = self._cells.merged(new[~found])
        self._ranks = np.insert(self._ranks, places[~found], ranks[~found])

    def _note_covers(self, losers: Integers, winners: Integers) -> None:
        for pair in np.unique(losers << 32 | winners).tolist():
            self._covers[pair >> 32].add(pair & 0xFFFFFFFF)

    def audit(self, entry: Entry, *, whole: bool = False) -> Verdict:
        given = self._cells_of(entry)
        self._audited = {entry.delivery: given}
        places, found = self._cells.find(given.keys)
        ranks, old = np.full(len(given), -1), np.full(len(given), np.nan)
        ranks[found], old[found] = self._ranks[places[found]], self._cells.values[places[found]]
        beaten = (ranks > entry.rank) & (not whole)
        comparison = Comparison(self.feed, self._names, self._cells.filled, given[~beaten], old[~beaten])
        verdict = comparison.of_whole(entry.delivery) if whole else comparison.of_addition()
        overriding = np.unique(ranks[beaten & ~np.isnan(given.values) & (old != given.values)])
        verdict.overridden_by = [self.deliveries[rank].id for rank in overriding.tolist()]
        if len(days := given.filled.days):
            verdict.first_date, verdict.last_date = str(days.min()), str(days.max())
        return verdict

    def continues(self, entry: Entry) -> bool:
        """Whether the history has values of any series that a delivery gives."""
        start, stop = self._cells.filled.bounds(np.unique(self._names.of(entry.reading.quotes.drop_nulls("value"))))
        return bool((stop > start).any())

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
