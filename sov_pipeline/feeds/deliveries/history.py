"""Folding a feed's deliveries into one history. A delivery speaks only for what it covers."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from sov_pipeline.common.calendar import is_month_end
from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.deliveries.archive import Delivery
from sov_pipeline.feeds.deliveries.cache import ReadingCache
from sov_pipeline.feeds.deliveries.units import check_continuity, check_level
from sov_pipeline.feeds.parsing.reader import Note, Reading
from sov_pipeline.feeds.reading import read
from sov_pipeline.settings import Feed


@dataclass(frozen=True)
class History:
    """`rows` has the reading's columns and `source`. `parts` are the deliveries that no later ones cover."""

    rows: pl.DataFrame
    parts: dict[Delivery, pl.DataFrame]
    notes: list[Note] = field(default_factory=list)

    @property
    def needed(self) -> set[Delivery]:
        return set(self.parts)


Read = Callable[[str, bytes, Feed], Reading]


def fold(deliveries: Sequence[Delivery], feed: Feed, cache: ReadingCache, reader: Read = read) -> History:
    if feed.history == "replace":
        latest = {delivery.file: delivery for delivery in deliveries}
        deliveries = [delivery for delivery in deliveries if delivery.on_disk] or list(latest.values())
    readings = {delivery: _read_delivery(delivery, feed, cache, reader) for delivery in reversed(deliveries)}
    if feed.expects.series == "records":
        return _fold_records(readings, feed)
    coverage = _Coverage(feed)
    parts, notes = {}, []
    for delivery, reading in readings.items():
        if (uncovered := coverage.add(reading.quotes)) is not None:
            parts[delivery] = (
                reading.quotes.filter(uncovered).drop_nulls("value").with_columns(source=pl.lit(delivery.source))
            )
            notes += reading.notes
    nothing = next(iter(readings.values())).quotes.clear().with_columns(source=pl.lit(""))
    rows = pl.concat([nothing, *parts.values()])
    if not any(readings[delivery].unit_stated for delivery in parts):
        check_level(feed.name, rows, feed)
    check_continuity(parts, feed)
    return History(rows, parts, list(dict.fromkeys(notes)))


def _read_delivery(delivery: Delivery, feed: Feed, cache: ReadingCache, reader: Read) -> Reading:
    try:
        return cache.get(delivery.source, delivery.data, feed, reader)
    except UserError as error:
        if delivery.on_disk:
            raise
        remedy = (
            "Restore the settings that read it and give the new file a feed of its own, "
            'or set `history = "replace"` to drop earlier deliveries'
        )
        raise UserError(delivery.label, f"the feed's settings no longer read it ({error.cause})", remedy) from None


class _Coverage:
    """The days of each series that the deliveries seen so far, newest first, speak for."""

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._days: dict[str, NDArray[Any]] = defaultdict(lambda: np.empty(0, dtype=np.int64))

    def add(self, quotes: pl.DataFrame) -> NDArray[np.bool_] | None:
        """Which of a delivery's rows, sorted by series, no later one covers; None if later ones cover it all."""
        days = quotes["date"].cast(pl.Int64).to_numpy()
        distinct = quotes["date"].unique().sort().cast(pl.Int64).to_numpy()
        uncovered = np.ones(len(days), dtype=bool)
        adds, row = False, 0
        for count, series in quotes["series"].rle().struct.unnest().iter_rows():
            own, covered = days[row : row + count], self._days[series]
            uncovered[row : row + count] = ~np.isin(own, covered)
            spoken = self._spoken_for(own, distinct)
            self._days[series] = np.concatenate([covered, spoken[~np.isin(spoken, covered)]])
            adds, row = adds or len(self._days[series]) > len(covered), row + count
        return uncovered if adds else None

    def _spoken_for(self, own: NDArray[Any], distinct: NDArray[Any]) -> NDArray[Any]:
        """A series listed on most dates of a span speaks for the span: a date left out is withdrawn.

        Month ends speak for month ends. Scattered dates are corrections, and speak for themselves alone.
        A series in a reply speaks only from its own first value to its last, so one cut short withdraws nothing.
        """
        spans = [(distinct[0], distinct[-1])] * (not self._feed.service) + [(own[0], own[-1])]
        monthly = len(distinct) > 3 and np.diff(distinct).min() <= 31 and is_month_end(distinct).all()
        for first, last in spans:
            if self._feed.expects.periodic or monthly:
                steps = round((last - first) / np.diff(distinct).min(initial=366)) + 1
            else:
                steps = np.busday_count(np.datetime64(int(first), "D"), np.datetime64(int(last) + 1, "D"))
            if 2 * len(own) > steps:
                span = np.arange(first, last + 1)
                return span[is_month_end(span)] if monthly else span
        return own


def _fold_records(readings: dict[Delivery, Reading], feed: Feed) -> History:
    """A delivery replaces the records that share its keys; one with no dates replaces everything."""
    parts: dict[Delivery, pl.DataFrame] = {}
    notes: list[Note] = []
    key = feed.expects.replaced_by
    for delivery, reading in readings.items():
        rows = reading.quotes.with_columns(source=pl.lit(delivery.source))
        whole = not key or rows[key[0]].null_count() > 0
        if parts and whole:
            break
        for later in parts.values():
            rows = rows.join(later, on=key, how="anti")
        if not parts or not rows.is_empty():
            parts[delivery] = rows
            notes += reading.notes
        if whole:
            break
    return History(pl.concat(parts.values()), parts, notes)
