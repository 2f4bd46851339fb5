"""What the ways of folding deliveries into a history share: those of quotes, holdings and other records."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import cast

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import Days
from sov_pipeline.feeds.deliveries.ledger import Delivery, Verdict
from sov_pipeline.feeds.parsing.results import Reading
from sov_pipeline.settings import Feed

Span = tuple[date | None, date | None]

RESCALED = 5.0  # no revision multiplies or divides most of a series' history by this much
_WELL_BEFORE = timedelta(days=10)


@dataclass(frozen=True)
class Entry:
    """A delivery as a feed reads it. Where two give the same value, the higher `rank` prevails."""

    delivery: Delivery
    rank: int
    reading: Reading

    @property
    def span(self) -> Span:
        """The first and the last date for which it gives anything."""
        rows = self.reading.quotes
        if "date" not in rows.columns:
            return None, None
        days = rows["date"].filter(rows["value"].is_not_nan()) if "value" in rows.columns else rows["date"]
        return cast(Span, (days.min(), days.max()))


class Book(ABC):
    """A feed's history while it is being folded."""

    def __init__(self, feed: Feed) -> None:
        self.feed = feed
        self.deliveries: dict[int, Delivery] = {}  # by rank
        self._covers: dict[int, set[int]] = defaultdict(set)  # the ranks that took something over from each rank

    @abstractmethod
    def add(self, entries: Sequence[Entry]) -> None:
        """Apply deliveries, given in the order of their audits."""

    @abstractmethod
    def audit(self, entry: Entry, *, whole: bool = False) -> Verdict:
        """Compare the history with a delivery against the present one. A `whole` one withdraws all that it lacks."""

    @abstractmethod
    def needed(self) -> set[int]:
        """The ranks of the deliveries that still give or withdraw something."""

    @abstractmethod
    def rows(self) -> tuple[pl.DataFrame, dict[Delivery, Span]]:
        """The history, with the readings' columns and `source`; and the dates for which each delivery gives rows."""

    def _with_sources(self, records: pl.DataFrame) -> tuple[pl.DataFrame, dict[Delivery, Span]]:
        """What `rows` gives, from records that have their delivery's `rank`."""
        day = pl.col("date") if "date" in records.columns else pl.lit(None)
        spans = records.group_by("rank").agg(first=day.min(), last=day.max()).sort("rank")
        sources = {rank: delivery.source for rank, delivery in self.deliveries.items()}
        rows = records.with_columns(source=pl.col("rank").replace_strict(sources, return_dtype=pl.String)).drop("rank")
        return rows, {self.deliveries[rank]: (first, last) for rank, first, last in spans.rows()}

    def replaced_by(self, rank: int) -> list[str]:
        return sorted(self.deliveries[other].id for other in self._covers[rank])


def a_little(values: int) -> float:
    """How many of a series' values a delivery may withdraw without being held."""
    return min(max(values / 10, 1), 25)


def times(ratio: float) -> str:
    """A ratio in words, as in "100 times" or "1/100 of"."""
    if ratio == 0 or not np.isfinite(ratio):
        return "out of all scale with"
    rounded = float(f"{max(ratio, 1 / ratio):.2g}")
    return f"{rounded:,g} times" if ratio > 1 else f"1/{rounded:,g} of"


def ends_early(before: Days, after: Days, delivery: Delivery) -> str | None:
    """The fault of a whole history that ends well before the last one did, as a half-written file does."""
    before = np.unique(before[before <= np.datetime64(delivery.received_at[:10])])  # a mistyped year sets no mark
    if not len(before):
        return None
    if not len(after):
        return f"it has no values, and the last delivery had them until {before[-1]}"
    step = float(np.median(np.diff(before[-12:]).astype(int))) if len(before) > 1 else 0.0
    if (before[-1] - after.max()).item() > max(_WELL_BEFORE, timedelta(days=1.5 * step)):
        return f"it ends on {after.max()}, and the last delivery ended on {before[-1]}"
    return None
