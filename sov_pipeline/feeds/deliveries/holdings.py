"""The history of a holdings feed, and its audit. A delivery replaces the portfolios that it has, on their dates."""

from bisect import insort
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date

import polars as pl

from sov_pipeline.feeds.deliveries.archive import Archive
from sov_pipeline.feeds.deliveries.books import Book, Entry, Span
from sov_pipeline.feeds.deliveries.ledger import Delivery, Verdict
from sov_pipeline.feeds.deliveries.names import without_dates
from sov_pipeline.feeds.deliveries.record_audit import change_of_unit, count_changes, shrinks
from sov_pipeline.feeds.deliveries.records import (
    Delivered,
    combinations_in,
    dates_near,
    loss_of_whole,
)
from sov_pipeline.feeds.parsing import limits

_KEY = ["date", "portfolio"]
_COMBINE = 'Set `combine = "add"` if the files are parts of the portfolio, or `"latest"` if they are versions of it'


class HoldingsBook(Book):
    """Its rows gain `account`: under `combine = "add"`, which part of the portfolio their file gives; else "".

    A portfolio's first undated holdings come twice: on their own day, and with no date, to be carried back.
    """

    def __init__(self, archive: Archive) -> None:
        super().__init__(archive.feed)
        self._archive = archive
        self._records = Delivered(_KEY)
        self._ranks: dict[str, dict[date, list[int]]] = defaultdict(dict)  # of the deliveries that stand, by portfolio
        self._dates: dict[str, list[date]] = defaultdict(list)  # each portfolio's, in order
        self._undated: dict[int, date] = {}  # the day of each delivery that has only its arrival's
        self._carried_back: dict[str, list[int]] = defaultdict(list)
        self._provisional: set[int] = set()  # undated, and archived when any later file replaced such holdings

    def add(self, entries: Sequence[Entry]) -> None:
        if not entries:
            return
        claims = defaultdict(list)
        for *key, rank in self._records.add(entries, account=[self._account(entry.delivery) for entry in entries]):
            claims[rank].append(key)
        for entry in entries:
            rank, own = entry.rank, sorted(claims[entry.rank])
            self.deliveries[rank] = entry.delivery
            if _is_undated(entry.reading.quotes):
                self._undated[rank] = own[0][0]
            for day, portfolio in own:
                if rank in self._undated:
                    self._carry_back(portfolio, rank)
                self._claim(portfolio, day, rank)
            if entry.delivery.batch is None:
                self._keep_earlier_order(rank)

    def _account(self, delivery: Delivery) -> str:
        return (part := self._part(delivery)) and without_dates(part)

    def _part(self, delivery: Delivery) -> str:
        return self._archive.name_in_glob(delivery) if self.feed.combine == "add" else ""

    def _rivals(self, delivery: Delivery, ranks: Iterable[int]) -> list[int]:
        """The ranks of the deliveries that can't share a date with this one: all but the other parts of a sum."""
        part = self._part(delivery)
        return [rank for rank in ranks if not part or self._part(self.deliveries[rank]) in ("", part)]

    def _contest(self, standing: list[int], rank: int) -> None:
        rivals = self._rivals(self.deliveries[rank], standing)
        if (top := max(rivals, default=rank)) > rank:
            self._covers[rank].add(top)
            return
        for rival in rivals:
            standing.remove(rival)
            self._covers[rival].add(rank)
        standing.append(rank)

    def _claim(self, portfolio: str, day: date, rank: int) -> None:
        if day not in self._ranks[portfolio]:
            insort(self._dates[portfolio], day)
        self._contest(self._ranks[portfolio].setdefault(day, []), rank)

    def _carry_back(self, portfolio: str, rank: int) -> None:
        """Let this delivery compete to be carried back, if it arrived with the earliest ones.

        A later run's file may hold a purchase even if no quote came with it, so it replaces none of them.
        """
        first, delivery = self._carried_back[portfolio], self.deliveries[rank]
        is_earliest = not first or self._undated[first[0]] == self._undated[rank]
        together = all(self.deliveries[rival].batch == delivery.batch for rival in self._rivals(delivery, first))
        if together and (is_earliest or delivery.batch is None):
            self._contest(first, rank)

    def _keep_earlier_order(self, rank: int) -> None:
        """Undated holdings that a later file replaced before format 4 stay replaced, whatever their day is now."""
        self._provisional |= {rank} & self._undated.keys()
        for loser in sorted(self._provisional):
            later = (other for other in self.deliveries if other > loser and self.deliveries[other].batch is None)
            if winners := self._rivals(self.deliveries[loser], later):
                self._provisional.remove(loser)
                self._covers[loser].add(max(winners))
                for portfolio in self._records[loser]["portfolio"].unique():
                    for standing in (self._carried_back[portfolio], self._ranks[portfolio][self._undated[loser]]):
                        standing[:] = [other for other in standing if other != loser]

    def needed(self) -> set[int]:
        lists = [ranks for by_date in self._ranks.values() for ranks in by_date.values()]
        return {rank for ranks in (*lists, *self._carried_back.values()) for rank in ranks}

    def rows(self) -> tuple[pl.DataFrame, dict[Delivery, Span]]:
        keys = [
            (self._undated[rank], portfolio, rank)
            for portfolio, ranks in self._carried_back.items()
            for rank in ranks
            if not self._has_dated_past(portfolio, rank)
        ]
        copies = self._records.standing(keys).with_columns(date=pl.lit(None, pl.Date), date_source=pl.lit("start"))
        rows, spans = self._with_sources(pl.concat([copies, self._standing(self._dates)]))
        for day, _, rank in keys:
            spans[self.deliveries[rank]] = min(self._archive.dating.settings.start, day), day
        return rows, spans

    def _has_dated_past(self, portfolio: str, rank: int) -> bool:
        """Whether files with dates say what was held up to an undated one's day, so that nothing need be assumed."""
        earlier = (ranks for day, ranks in self._ranks[portfolio].items() if day <= self._undated[rank])
        dated = (other for ranks in earlier for other in ranks if other not in self._undated)
        return bool(self._rivals(self.deliveries[rank], dated))

    def _standing(self, dates: Mapping[str, Sequence[date]]) -> pl.DataFrame:
        """Each portfolio's records on its `dates`, with their delivery's `rank`."""
        keys = [(day, name, rank) for name, days in dates.items() for day in days for rank in self._ranks[name][day]]
        return self._records.standing(keys)

    def audit(self, entry: Entry, *, whole: bool = False) -> Verdict:
        given = entry.reading.quotes
        if not self.deliveries:
            return Verdict(added=len(given), restated=0, withdrawn=0)
        given = given.hstack([pl.Series("account", [self._account(entry.delivery)]).new_from_index(0, len(given))])
        if whole:
            before = replaced = self._standing(self._dates)
        else:
            days = _days_by_portfolio(given)
            before = self._standing({name: dates_near(self._dates[name], own) for name, own in days.items()})
            replaced = self._replaced(entry.delivery, days)
            self._require_lines(entry.delivery, given, before)
        verdict, compared = count_changes("holdings", given, replaced)
        if not whole and (clash := self._clash(entry.delivery, replaced)):
            verdict.fault, verdict.remedy = clash, _COMBINE
            return verdict
        verdict.fault, verdict.doubt = change_of_unit("holdings", compared, before)
        fault, doubt = _loss_of_history(entry, replaced) if whole else (None, _loss_of_lines(given, replaced))
        verdict.fault, verdict.doubt = verdict.fault or fault, verdict.doubt or doubt
        return verdict

    def _replaced(self, delivery: Delivery, days: dict[str, list[date]]) -> pl.DataFrame:
        """The records that a delivery takes the place of, if it gives these portfolios on these days."""
        keys = [
            (day, name, rank)
            for name, own in days.items()
            for day in own
            for rank in self._rivals(delivery, self._ranks[name].get(day, ()))
        ]
        return self._records.standing(keys)

    def _require_lines(self, delivery: Delivery, given: pl.DataFrame, before: pl.DataFrame) -> None:
        """Refuse a part of a portfolio that makes it too large, with the other parts of its date."""
        if self._part(delivery) and len(given) + len(before) > limits.LINES:
            others = before.filter(~pl.col("rank").is_in(self._rivals(delivery, before["rank"].unique())))
            counts = pl.concat([given[_KEY], others[_KEY]]).group_by(_KEY).len().join(given, on=_KEY, how="semi")
            for day, portfolio, count in counts.filter(pl.col("len") > limits.LINES).sort(_KEY).rows():
                raise limits.too_many_lines(delivery.source, count, portfolio, day, alone=False)

    def _clash(self, delivery: Delivery, replaced: pl.DataFrame) -> str | None:
        """Whether a file of another name gives the same portfolio and date, with nothing to say which counts."""
        if self.feed.combine or replaced.is_empty() or not (name := self._archive.name_in_glob(delivery)):
            return None
        for day, portfolio, rank in replaced.select(*_KEY, "rank").unique().sort(*_KEY, "rank").rows():
            if self._archive.name_in_glob(other := self.deliveries[rank]) not in ("", name):
                return f"{other.label} also gives the holdings of '{portfolio}' on {day}"
        return None


def _days_by_portfolio(records: pl.DataFrame) -> dict[str, list[date]]:
    days = defaultdict(list)
    for day, portfolio in combinations_in(records, _KEY):
        days[portfolio].append(day)
    return days


def _is_undated(records: pl.DataFrame) -> bool:
    return len(records) > 0 and (records["date_source"] == "arrival").all()


def _loss_of_lines(given: pl.DataFrame, replaced: pl.DataFrame) -> str | None:
    """The doubt if a portfolio is restated with under half its lines. Undated holdings may follow a day's sales."""
    if replaced.is_empty() or _is_undated(given):
        return None
    has, had = (rows.group_by("portfolio").len() for rows in (given.join(replaced, on=_KEY, how="semi"), replaced))
    for portfolio, now, then in has.join(had, on="portfolio").sort("portfolio").rows():
        if 2 * now < then:
            return f"{shrinks(now, then)} for '{portfolio}'"
    return None


def _loss_of_history(entry: Entry, replaced: pl.DataFrame) -> tuple[str | None, str | None]:
    """The fault and the doubt of a delivery that takes the place of the whole history."""
    given = entry.reading.quotes
    if _is_undated(replaced) or replaced.is_empty():
        return None, None
    if _is_undated(given):
        days = replaced["date"].unique().sort()
        span = f"{len(days):,} dates from {days[0]} to {days[-1]}"
        return f"it has no dates, so it would replace the holdings of all {span}", None
    return loss_of_whole(entry, replaced, _KEY)
