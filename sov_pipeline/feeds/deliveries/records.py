"""The history of a feed of records other than holdings. A delivery replaces the records that share its keys."""

from bisect import bisect_left, bisect_right, insort
from collections import Counter
from collections.abc import Sequence
from datetime import date
from itertools import accumulate
from typing import Any

import numpy as np
import polars as pl

from sov_pipeline.feeds.deliveries.books import Book, Entry, Span, a_little, ends_early
from sov_pipeline.feeds.deliveries.ledger import Delivery, Verdict
from sov_pipeline.feeds.deliveries.record_audit import NEIGHBOURS, change_of_unit, count_changes, shrinks
from sov_pipeline.settings import Feed


class RecordBook(Book):
    """Of a kind with no dates, such as exposures, the delivery that ranks highest is the whole history."""

    def __init__(self, feed: Feed) -> None:
        super().__init__(feed)
        self._key = list(feed.expects.replaced_by)  # the date comes first
        self._records = Delivered(self._key)
        self._ranks: dict[date, dict[tuple[Any, ...], int]] = {}  # of the delivery behind each key, by date
        self._dates: list[date] = []  # in order

    def add(self, entries: Sequence[Entry]) -> None:
        if not entries:
            return
        self.deliveries |= {entry.rank: entry.delivery for entry in entries}
        claims = self._records.add(entries)
        for *key, rank in claims if self._key else [(date.min, entry.rank) for entry in entries]:
            self._claim(tuple(key), rank)

    def _claim(self, key: tuple[Any, ...], rank: int) -> None:
        if key[0] not in self._ranks:
            insort(self._dates, key[0])
        ranks = self._ranks.setdefault(key[0], {})
        if key in ranks:
            self._covers[min(rank, ranks[key])].add(max(rank, ranks[key]))
        ranks[key] = max(rank, ranks.get(key, rank))

    def needed(self) -> set[int]:
        return {rank for ranks in self._ranks.values() for rank in ranks.values()}

    def rows(self) -> tuple[pl.DataFrame, dict[Delivery, Span]]:
        return self._with_sources(self._standing(self._dates))

    def _standing(self, dates: Sequence[date]) -> pl.DataFrame:
        """The history's records on these dates, each with its delivery's `rank`."""
        keys = [(*key, rank) for day in dates for key, rank in self._ranks[day].items()]
        return self._records.standing(keys)

    def audit(self, entry: Entry, *, whole: bool = False) -> Verdict:
        given, kind, overriding = entry.reading.quotes, self.feed.kind, []
        if not self.deliveries:
            return Verdict(added=len(given), restated=0, withdrawn=0)
        if whole or not self._key:
            before = replaced = self._standing(self._dates)
        else:
            before = self._standing(dates_near(self._dates, given["date"].to_list()))
            beaten = before.filter(pl.col("rank") > entry.rank).join(given, on=self._key, how="semi")
            overriding = beaten.join(given, on=given.columns, how="anti", nulls_equal=True)["rank"].to_list()
            given = given.join(beaten, on=self._key, how="anti")
            replaced = before.join(given, on=self._key, how="semi")
        verdict, compared = count_changes(kind, given, replaced)
        verdict.overridden_by = [self.deliveries[rank].id for rank in sorted(set(overriding))]
        verdict.fault, verdict.doubt = change_of_unit(kind, compared, before)
        if whole and self._key:
            fault, doubt = loss_of_whole(entry, replaced, self._key)
        else:
            fault, doubt = None, shrinks(len(given), len(replaced)) if 2 * len(given) < len(replaced) else None
        verdict.fault, verdict.doubt = verdict.fault or fault, verdict.doubt or doubt
        return verdict


class Delivered:
    """The records of each delivery in a book. A claim is a delivery's `key` for some of them, and then its rank."""

    def __init__(self, key: Sequence[str]) -> None:
        self._claim = [*key, "rank"]
        self._records: dict[int, pl.DataFrame] = {}  # by rank
        self._counts: Counter[int] = Counter()  # of claims, by rank

    def __getitem__(self, rank: int) -> pl.DataFrame:
        return self._records[rank]

    def add(self, entries: Sequence[Entry], **texts: list[str]) -> list[tuple[Any, ...]]:
        """Keep the deliveries' records, each with its entry in each of `texts` and its `rank`. Returns their claims."""
        counts = [len(entry.reading.quotes) for entry in entries]
        of_entry = np.repeat(np.arange(len(entries), dtype=np.uint32), counts)
        labels = [pl.Series(name, own, pl.String).gather(of_entry) for name, own in texts.items()]
        ranks = pl.Series("rank", np.array([entry.rank for entry in entries])[of_entry])
        stacked = pl.concat([entry.reading.quotes for entry in entries], rechunk=True).hstack([*labels, ranks])
        for entry, first, count in zip(entries, accumulate(counts, initial=0), counts, strict=False):
            self._records[entry.rank] = stacked.slice(first, count)
        claims = combinations_in(stacked, self._claim)
        self._counts.update(claim[-1] for claim in claims)
        return claims

    def standing(self, claims: list[tuple[Any, ...]]) -> pl.DataFrame:
        """The records of these claims, those of the highest rank first."""
        if not (ranks := sorted({claim[-1] for claim in claims}, reverse=True)):
            return next(iter(self._records.values())).clear()
        rows = pl.concat([self._records[rank] for rank in ranks], rechunk=True)
        if len(self._claim) == 1 or len(set(claims)) == sum(self._counts[rank] for rank in ranks):
            return rows
        wanted = pl.DataFrame(claims, rows[self._claim].schema, orient="row")
        return rows.join(wanted, on=self._claim, how="semi", maintain_order="left")


def combinations_in(records: pl.DataFrame, names: Sequence[str]) -> list[tuple[Any, ...]]:
    """The values that occur together in these columns, in the records' order."""
    return records[list(names)].unique(maintain_order=True).rows()


def dates_near(dates: Sequence[date], given: Sequence[date]) -> Sequence[date]:
    """Those of the history's rising `dates` that a delivery with the `given` ones is compared with."""
    if not given:
        return []
    first, last = bisect_left(dates, min(given)), bisect_right(dates, max(given))
    return dates[max(first - NEIGHBOURS, 0) : last + NEIGHBOURS]


def loss_of_whole(entry: Entry, replaced: pl.DataFrame, key: list[str]) -> tuple[str | None, str | None]:
    """The fault and the doubt, if a delivery that is the whole history has much less than the last."""
    given = entry.reading.quotes
    had, has = (rows.select(key).n_unique() for rows in (replaced, given))
    fault = ends_early(replaced["date"].to_numpy(), given["date"].to_numpy(), entry.delivery)
    return fault, shrinks(len(given), len(replaced)) if had - has > a_little(had) else None
