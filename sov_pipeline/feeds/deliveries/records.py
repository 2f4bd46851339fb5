"""The history of a feed of records, and its audit. A delivery replaces the records that share its keys."""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

import polars as pl

from sov_pipeline.feeds.deliveries.books import RESCALED, Book, Entry, Span, a_little, ends_early, times
from sov_pipeline.feeds.deliveries.ledger import Delivery, Verdict
from sov_pipeline.settings import Feed

_NEIGHBOURS = 4  # the dates on each side of a delivery that it is compared with
# What tells a record from the others of its date.
_IDENTITY = {"holdings": ["bond", "country"], "balance_sheets": ["country"], "exposures": ["entity", "kind", "name"]}


class _Measure(NamedTuple):
    """What shows a record's unit."""

    name: str
    columns: Sequence[str]  # which sum to it
    factor: float  # by which it doesn't move
    floor: float = 0.0  # smaller values count as this: a bill's duration shrinks by any factor


_MEASURES = {
    "holdings": [
        _Measure("duration", ["duration"], 5, floor=0.2),
        _Measure("time to maturity", ["maturity_years"], 5, floor=0.2),
        _Measure("coupon", ["coupon_pct"], 20),
        _Measure("price", ["price"], 20),
        _Measure("weight", ["weight"], 50),
        _Measure("notional", ["notional"], 50),
        _Measure("market value", ["market_value"], 50),
    ],
    "balance_sheets": [
        _Measure("local liabilities", ["base_money", "local_debt"], 8),
        _Measure("foreign debt", ["short_term_foreign_debt", "long_term_foreign_debt"], 8),
    ],
    "exposures": [_Measure("R²", ["r_squared"], 50)],
}


class RecordBook(Book):
    """Records without dates stand alone: they replace all others, and any later delivery replaces them."""

    def __init__(self, feed: Feed) -> None:
        super().__init__(feed)
        self._key = list(feed.expects.replaced_by)  # the date comes first
        self._identity = _IDENTITY[feed.kind]
        self._records: dict[int, pl.DataFrame] = {}  # by rank
        self._ranks: dict[date, dict[tuple[Any, ...], int]] = {}  # of the delivery behind each key, by date
        self._dates: list[date] = []  # in order
        self._undated: int | None = None

    def add(self, entries: Sequence[Entry]) -> None:
        for entry in entries:
            rank, records = entry.rank, entry.reading.quotes
            self.deliveries[rank], self._records[rank] = entry.delivery, records
            if self._undated is not None or not self._is_dated(records):
                if (top := max(standing := self.needed(), default=-1)) > rank:
                    self._covers[rank].add(top)
                    continue
                for other in standing:
                    self._covers[other].add(rank)
                self._ranks, self._dates, self._undated = {}, [], None if self._is_dated(records) else rank
            for key in records.select(self._key).unique().rows() if self._undated is None else ():
                self._claim(key, rank)

    def _claim(self, key: tuple[Any, ...], rank: int) -> None:
        if key[0] not in self._ranks:
            insort(self._dates, key[0])
        ranks = self._ranks.setdefault(key[0], {})
        if key in ranks:
            self._covers[min(rank, ranks[key])].add(max(rank, ranks[key]))
        ranks[key] = max(rank, ranks.get(key, rank))

    def _is_dated(self, records: pl.DataFrame) -> bool:
        return bool(self._key) and not records["date"].has_nulls()

    def needed(self) -> set[int]:
        if self._undated is not None:
            return {self._undated}
        return {rank for ranks in self._ranks.values() for rank in ranks.values()}

    def rows(self) -> tuple[pl.DataFrame, dict[Delivery, Span]]:
        rows = self._standing(self._dates)
        day = pl.col("date") if self._key else pl.lit(None)
        spans = rows.group_by("rank").agg(first=day.min(), last=day.max()).sort("rank")
        sources = {rank: delivery.source for rank, delivery in self.deliveries.items()}
        rows = rows.with_columns(source=pl.col("rank").replace_strict(sources, return_dtype=pl.String)).drop("rank")
        return rows, {self.deliveries[rank]: (first, last) for rank, first, last in spans.rows()}

    def _standing(self, dates: Sequence[date]) -> pl.DataFrame:
        """The history's records on these dates, or the undated ones, each with its delivery's `rank`."""
        keys = [(*key, rank) for day in dates for key, rank in self._ranks[day].items()]
        ranks = sorted({key[-1] for key in keys}, reverse=True) if self._undated is None else [self._undated]
        nothing = next(iter(self._records.values())).clear().with_columns(rank=pl.lit(0, pl.Int64))
        rows = pl.concat([nothing, *(self._records[rank].with_columns(rank=pl.lit(rank, pl.Int64)) for rank in ranks)])
        if self._undated is not None:
            return rows
        standing = pl.DataFrame(keys, rows.select(*self._key, "rank").schema, orient="row")
        return rows.join(standing, on=standing.columns, how="semi", maintain_order="left")

    def audit(self, entry: Entry, *, whole: bool = False) -> Verdict:
        given = entry.reading.quotes
        verdict, dated = Verdict(added=len(given), restated=0, withdrawn=0), self._is_dated(given)
        if dated and len(given):
            verdict.first_date, verdict.last_date = str(given["date"].min()), str(given["date"].max())
        if not self._records:
            return verdict
        replaces_all = whole or not dated or self._undated is not None
        before = self._standing(self._dates if replaces_all else self._dates_near(given))
        if not replaces_all:
            beaten = before.filter(pl.col("rank") > entry.rank)
            differing = beaten.join(given, on=self._key, how="semi").join(
                given, on=given.columns, how="anti", nulls_equal=True
            )
            verdict.overridden_by = [self.deliveries[rank].id for rank in differing["rank"].unique().sort()]
            given = given.join(beaten, on=self._key, how="anti")
        replaced = before if replaces_all else before.join(given, on=self._key, how="semi")
        identity = list(dict.fromkeys([*self._key, *self._identity]))
        changed = given.join(replaced, on=[c for c in given.columns if c != "file_row"], how="anti", nulls_equal=True)
        verdict.added = len(given.join(replaced, on=identity, how="anti", nulls_equal=True))
        verdict.restated = len(changed) - verdict.added
        verdict.withdrawn = len(replaced.join(given, on=identity, how="anti", nulls_equal=True))
        compared = given.join(changed, on="date", how="semi", nulls_equal=True) if self._key else given
        unit_fault, unit_doubt = self._change_of_unit(compared, before)
        loss_fault, loss_doubt = self._loss(entry, given, replaced, whole)
        verdict.fault, verdict.doubt = unit_fault or loss_fault, unit_doubt or loss_doubt
        return verdict

    def _dates_near(self, given: pl.DataFrame) -> list[date]:
        days = given["date"].unique().sort()
        if days.is_empty():
            return []
        first, last = bisect_left(self._dates, days[0]), bisect_right(self._dates, days[-1])
        return self._dates[max(first - _NEIGHBOURS, 0) : last + _NEIGHBOURS]

    def _loss(
        self, entry: Entry, given: pl.DataFrame, replaced: pl.DataFrame, whole: bool
    ) -> tuple[str | None, str | None]:
        """The fault and the doubt, if a delivery takes much away."""
        shrinks = f"it has {len(given):,} records in place of {len(replaced):,}"
        if not self._dates:  # one undated portfolio may well be smaller than the last
            return None, shrinks if not self._key and 2 * len(given) < len(replaced) else None
        if not self._is_dated(given):
            span = f"{len(self._dates):,} dates from {self._dates[0]} to {self._dates[-1]}"
            return f"it has no dates, so it would replace the records of all {span}", None
        if not whole:
            return None, shrinks if 2 * len(given) < len(replaced) else None
        had, has = (rows.select(self._key).n_unique() for rows in (replaced, given))
        fault = ends_early(replaced["date"].to_numpy(), given["date"].to_numpy(), entry.delivery)
        return fault, shrinks if had - has > a_little(had) else None

    def _change_of_unit(self, given: pl.DataFrame, before: pl.DataFrame) -> tuple[str | None, str | None]:
        """The fault if most records are out of scale with their own nearest earlier values; else any doubt."""
        measures = _MEASURES[self.feed.kind]
        sizes = [pl.sum_horizontal(m.columns).abs().replace(0, None).clip(m.floor).alias(m.name) for m in measures]
        day = (pl.col("date") if self._key else pl.lit(None, pl.Date)).fill_null(date.min).alias("date")
        new, old = (rows.with_columns(day).select("date", *self._identity, *sizes) for rows in (given, before))
        pairs, doubt = self._pairs(new, old), None
        for name, _, factor, _ in measures:
            ratios = pairs.select(*self._identity, ratio=pl.col(name) / pl.col(f"{name}_old")).drop_nulls("ratio")
            if ratios.is_empty():  # other bonds altogether: only the two portfolios as wholes compare
                now, then = (rows.select(pl.median(name)).item() for rows in (new, old))
                if now and then and max(now / then, then / now) >= 2 * factor:
                    doubt = f"the unit may have changed: the typical {name} is {times(now / then)} the last one"
                continue
            for leaping in (ratios.filter(pl.col("ratio") >= factor), ratios.filter(pl.col("ratio") <= 1 / factor)):
                if len(leaping):
                    example = leaping.row(0)
                    found = f"it makes the {name} of {example[0]} {times(example[-1])} the last figure"
                    if 2 * len(leaping) > len(ratios) and 4 * len(leaping) > new.n_unique(self._identity):
                        return f"the unit seems to have changed: {found}", None
                    if self.feed.kind == "balance_sheets":  # whereas any one position may be traded
                        doubt = f"the unit may have changed: {found}"
        return self._rescaling(new, old, [measure.name for measure in measures]), doubt

    def _pairs(self, new: pl.DataFrame, old: pl.DataFrame) -> pl.DataFrame:
        """For each record's identity, its new row that is nearest in time to an old one, beside that one."""
        if "bond" in self._identity:  # a bond that is known only by its line in the file may be another one now
            new = new.filter(~pl.col("bond").str.starts_with("#"))
        old = old.sort("date").with_columns(date_old="date")
        pairs = new.sort("date").join_asof(
            old, on="date", by=self._identity, strategy="nearest", suffix="_old", check_sortedness=False
        )
        nearest = pairs.drop_nulls("date_old").sort((pl.col("date") - pl.col("date_old")).abs(), maintain_order=True)
        return nearest.unique(self._identity, keep="first", maintain_order=True)

    def _rescaling(self, new: pl.DataFrame, old: pl.DataFrame, measures: list[str]) -> str | None:
        """Whether most of one country's balance sheets are multiplied or divided."""
        if self.feed.kind != "balance_sheets":
            return None
        pairs = old.join(new, on=["date", "country"], how="left", suffix="_new")
        for name in measures:
            ratio = pl.col(f"{name}_new") / pl.col(name)
            leaps = ((ratio >= RESCALED) | (ratio <= 1 / RESCALED)).fill_null(False)
            most = pairs.filter(leaps & (leaps.mean().over("country") > 0.5)).select("country", ratio)
            if len(most):
                country, factor = most.row(0)
                return f"it makes most of the history of the {name} of {country} {times(factor)} what it was"
        return None
