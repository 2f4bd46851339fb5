"""One feed's history: its deliveries, audited in order of arrival, and folded.

A verdict rests on the feed's settings and on the deliveries that were applied before. The ledger keeps it under a
digest of those, so a run audits only what is new, unless a setting or a decision has changed. A delivery that later
ones cover isn't read at all.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from sov_pipeline.common.errors import UserError
from sov_pipeline.common.source import source_digest
from sov_pipeline.feeds.deliveries.archive import Archive
from sov_pipeline.feeds.deliveries.books import Book, Entry, Span
from sov_pipeline.feeds.deliveries.cache import ReadingCache
from sov_pipeline.feeds.deliveries.future import dated_ahead
from sov_pipeline.feeds.deliveries.holdings import HoldingsBook
from sov_pipeline.feeds.deliveries.ledger import Delivery, Verdict, checksum
from sov_pipeline.feeds.deliveries.losses import AtRisk
from sov_pipeline.feeds.deliveries.order import ranked
from sov_pipeline.feeds.deliveries.outcomes import DAMAGED, Outcome, findings
from sov_pipeline.feeds.deliveries.quotes import QuoteBook
from sov_pipeline.feeds.deliveries.records import RecordBook
from sov_pipeline.feeds.deliveries.units import check_level
from sov_pipeline.feeds.parsing import limits
from sov_pipeline.feeds.parsing.results import DISAGREES, Note, Reading
from sov_pipeline.settings import Feed

Read = Callable[[str, bytes, Feed], Reading]

_NOT_FOR_READING = {"path", "url", "formerly", "base_url", "revision_days", "averaged"}


@dataclass
class History:
    """`rows` has the readings' columns and `source`. If no delivery is applied, it has no columns."""

    rows: pl.DataFrame
    spans: dict[Delivery, Span]  # the dates for which each delivery gives rows
    outcomes: dict[Delivery, Outcome]
    notes: list[Note]
    currencies: set[str]  # those that the files say their amounts are in
    stops: list[UserError] = field(default_factory=list)  # why the run may not publish
    at_risk: list[AtRisk] = field(default_factory=list)


class _ReadOtherwise(Exception):
    """A delivery that the ledger has as applied can't be read now, so the verdicts after it don't hold."""


class Replay:
    """Works out one feed's history. With `lenient`, a suspect delivery is applied with a warning."""

    def __init__(self, archive: Archive, cache: ReadingCache, reader: Read, *, lenient: bool) -> None:
        self.archive, self.feed = archive, archive.feed
        self._cache, self._reader, self._lenient = cache, reader, lenient
        self._settings = self.feed.model_dump_json(exclude=_NOT_FOR_READING, exclude_defaults=True)
        if self.feed.kind == "holdings":
            self._settings += str(self.feed.names_portfolio)
        self._settings_key = checksum(self._settings.encode())[:8]
        self._way_of_reading = checksum(f"{source_digest()} {self.feed!r}".encode())

    def history(self) -> History:
        self._unreadable: dict[Delivery, Verdict] = {}
        self._plausible: dict[str, bool] = {}  # of the files that arrived at one time, together
        self._ranks = ranked(self.archive, self._last_date)
        while True:
            try:
                self._judge_all()
                return self._folded()
            except _ReadOtherwise:
                continue

    def _last_date(self, delivery: Delivery) -> date:
        """The delivery's last date. The ledger keeps it, so that one that others cover needn't be read for its rank."""
        key = self._settings_key
        if key not in delivery.ends and not delivery.expired and (reading := self._reading(delivery)):
            delivery.ends[key] = str(Entry(delivery, 0, reading).span[1] or date.min)
        return date.fromisoformat(delivery.ends.get(key, str(date.min)))

    def _judge_all(self) -> None:
        self._book = self._new_book()
        self._outcomes: dict[Delivery, Outcome] = {}
        self._applied: dict[str, Delivery] = {}
        self._waiting: list[Delivery] = []  # applied, and not yet in the book
        self._names: set[str] = set()  # the book's portfolios or ISINs, which have a limit
        self._last_audited: Entry | None = None  # it is usually wanted again at once
        self._remarks: dict[Delivery, tuple[list[Note], str | None]] = {}
        basis = self._settings
        for delivery in self._ranks:
            day = f" {self.archive.dating.history_day(delivery)}" if self.feed.kind == "holdings" else ""
            key = checksum(f"{basis} {delivery.id} {self.archive.slot(delivery)}{day}".encode())[:16]
            verdict = self._verdict(delivery, key)
            self._outcomes[delivery] = Outcome(key, verdict, applied := self._applies(delivery, verdict))
            if applied:
                basis, self._applied[delivery.id] = key, delivery
                self._waiting.append(delivery)

    def _verdict(self, delivery: Delivery, key: str) -> Verdict:
        stored = delivery.verdicts.get(key)
        if delivery.expired:
            return stored or Verdict(fault=None if delivery.status == "superseded" else delivery.reason or "held")
        if delivery in self._unreadable:
            return self._unreadable[delivery]
        if stored and stored.reader in (None, source_digest()):
            return stored
        entry = self._entry(delivery)
        return self._audit(entry) if entry else self._unreadable[delivery]

    def _applies(self, delivery: Delivery, verdict: Verdict) -> bool:
        if delivery.decision == "rejected" or not verdict.acceptable:
            return False
        return not verdict.fault or delivery.decision == "accepted" or delivery.was_applied or self._lenient

    def _audit(self, entry: Entry) -> Verdict:
        if self.feed.history == "replace":
            book, (last, whole) = self._new_book(), self._predecessor(entry.delivery)
            book.add(self._entries(last))
        else:
            book, whole = self._catch_up(), False
        try:
            if names := self._names_in([entry]) - self._names:
                limits.require_names(entry.delivery.source, self.feed.kind, len(self._names) + len(names), alone=False)
            verdict, self._last_audited = book.audit(entry, whole=whole), entry
        except UserError as error:
            return _refusal(entry.delivery, error)
        verdict.first_date, verdict.last_date = (str(day) if day else None for day in entry.span)
        if verdict.acceptable and (notes := [note for note in entry.reading.notes if note.topic == DISAGREES]):
            verdict.fault = notes[0].message.removeprefix(entry.delivery.source).lstrip(":, ")
            verdict.remedy, verdict.topic, verdict.reader = None, DISAGREES, source_digest()
        elif verdict.acceptable and (fault := dated_ahead(entry, self.archive)):
            verdict.fault, verdict.remedy = fault, "Mend the date, or set `day_first` or `until`"
        judged_alone = isinstance(book, QuoteBook) and not entry.reading.unit_stated and not book.continues(entry)
        if judged_alone and verdict.acceptable and not verdict.fault and (odd := self._odd_level([entry])):
            if not self._plausible_together(entry.delivery, book):
                verdict.fault, verdict.remedy = odd.cause, odd.remedy
            elif any(other.received_at != entry.delivery.received_at for other in book.deliveries.values()):
                verdict.doubt = odd.cause
        return verdict

    def _names_in(self, entries: Sequence[Entry]) -> set[str]:
        if not entries or not (column := limits.NAMES.get(self.feed.kind)):
            return set()
        return set(pl.concat(entry.reading.quotes[column] for entry in entries).unique().to_list())

    def _predecessor(self, delivery: Delivery) -> tuple[list[Delivery], bool]:
        """Under `replace`, the delivery to compare with, and whether the new one takes its place."""
        slot = self.archive.slot(delivery)
        for other in reversed(self._applied.values()):
            if self.archive.slot(other) == slot and not other.expired:
                return [other], True
        last = next(reversed(self._applied.values()), None)
        return ([], False) if last is None or last.expired else ([last], not self.archive.has_file(last))

    def _odd_level(self, entries: Sequence[Entry], *history: pl.DataFrame) -> UserError | None:
        quotes = [*(entry.reading.quotes.drop_nulls("value") for entry in entries), *history]
        try:
            check_level(self.feed.name, pl.concat(quotes, how="diagonal"), self.feed)
        except UserError as error:
            return error
        return None

    def _plausible_together(self, delivery: Delivery, book: Book) -> bool:
        """Whether the level is plausible, judged with the history and the files that arrived with this one.

        One country or one year alone may look like another unit.
        """
        if (at := delivery.received_at) not in self._plausible:
            beside = [
                other
                for other in self._ranks
                if other.received_at == at and (other is delivery or other.decision != "rejected")
                if other is delivery or self.archive.slot(other) != self.archive.slot(delivery)
            ]
            entries = [entry for other in beside if (entry := self._entry(other))]
            if len(entries) == 1:
                return not self._odd_level(entries, book.rows()[0])
            self._plausible[at] = not self._odd_level(entries, book.rows()[0])
        return self._plausible[at]

    def _new_book(self) -> Book:
        if self.feed.kind == "holdings":
            return HoldingsBook(self.archive)
        return RecordBook(self.feed) if self.feed.expects.series == "records" else QuoteBook(self.feed)

    def _catch_up(self) -> Book:
        """Fold in the applied deliveries, but for those that other applied ones are known to cover."""
        waiting, self._waiting = self._waiting, []
        entries = self._entries([d for d in waiting if not d.expired and not self._is_covered(d)])
        self._book.add(entries)
        self._names.update(self._names_in(entries))
        return self._book

    def _is_covered(self, delivery: Delivery) -> bool:
        cover = self._outcomes[delivery].verdict.replaced_by
        return cover is not None and all(name in self._applied for name in cover)

    def _entries(self, deliveries: Sequence[Delivery]) -> list[Entry]:
        entries = [entry for delivery in deliveries if (entry := self._entry(delivery))]
        if len(entries) < len(deliveries):
            raise _ReadOtherwise
        return entries

    def _entry(self, delivery: Delivery) -> Entry | None:
        if self._last_audited and self._last_audited.delivery is delivery:
            return self._last_audited
        if (reading := self._reading(delivery)) is None:
            return None
        notes = [note for note in reading.notes if note.topic != DISAGREES]  # the verdict tells of those
        self._remarks[delivery] = notes, reading.facts.get("currency")
        return Entry(delivery, self._ranks[delivery], reading)

    def _reading(self, delivery: Delivery) -> Reading | None:
        """A delivery as it is read now. If it can't be, the reason becomes its verdict."""
        try:
            reading = self.reading_of(delivery)
        except UserError as error:
            self._unreadable[delivery] = _refusal(delivery, error)
            return None
        if reading is None:
            remedy = f"Restore {self.archive.ledger.root / delivery.archived_as} from a backup"
            fault = "its archived copy is missing or damaged"
            self._unreadable[delivery] = Verdict(fault, remedy, acceptable=False, reader=DAMAGED)
        return reading

    def reading_of(self, delivery: Delivery) -> Reading | None:
        """None if its archived copy is missing or damaged."""
        ledger, dating, is_holdings = self.archive.ledger, self.archive.dating, self.feed.kind == "holdings"
        if not ledger.is_sound(delivery):
            return None
        grounds: list[object] = [self._way_of_reading, delivery.source, delivery.sha256]
        if is_holdings:
            day_first = self.archive.day_first(delivery)
            grounds += [delivery.id, dating.arrival(delivery), dating.history_day(delivery), day_first]
        key = checksum(repr(grounds).encode())[:32]
        if (reading := self._cache.get(key)) is None and (data := ledger.content(delivery)) is not None:
            reading = self._reader(delivery.source, data, self.feed)
            reading = dating.dated(reading, delivery, self.feed, day_first) if is_holdings else reading
            self._cache.put(key, reading)
        return reading

    def _folded(self) -> History:
        if self.feed.history == "replace":
            self._book.add(self._entries(self._whole_truth()))
        else:
            self._catch_up()
        book, needed = self._book, self._book.needed()
        for rank, delivery in book.deliveries.items():
            self._outcomes[delivery].verdict.replaced_by = None if rank in needed else book.replaced_by(rank)
        in_use = [book.deliveries[rank] for rank in sorted(needed, reverse=True)]
        rows, spans = book.rows() if book.deliveries else (pl.DataFrame(), {})
        notes = [*self._readers_notes(in_use), *findings(self.archive, self._outcomes, in_use)]
        currencies = {currency for delivery in in_use if (currency := self._remarks[delivery][1])}
        return History(rows, spans, self._outcomes, notes, currencies)

    def _whole_truth(self) -> list[Delivery]:
        """Under `replace`, the last applied content of each file that is there; of every file, if none is."""
        latest: dict[object, Delivery] = {}
        for delivery in self._applied.values():
            if earlier := latest.get(slot := self.archive.slot(delivery)):
                self._outcomes[earlier].verdict.replaced_by = [delivery.id]
            latest[slot] = delivery
        kept = [delivery for delivery in latest.values() if not delivery.expired]
        truth = [delivery for delivery in kept if self.archive.has_file(delivery)] or kept
        for delivery in set(kept) - set(truth):
            self._outcomes[delivery].verdict.replaced_by = [truth[-1].id]
        return truth

    def _readers_notes(self, in_use: Sequence[Delivery]) -> list[Note]:
        """The reader's notes on these deliveries. A setting counts as unused only if all the files say so."""
        notes = [note for delivery in in_use for note in dict.fromkeys(self._remarks[delivery][0])]
        unused = Counter(
            subject
            for delivery in in_use
            for subject in {note.subject for note in self._remarks[delivery][0] if note.topic == "unused_setting"}
        )
        shown = {
            note.subject if note.topic == "unused_setting" else note: note
            for note in notes
            if note.topic != "unused_setting" or unused[note.subject] == len(in_use)
        }
        return list(shown.values())


def _refusal(delivery: Delivery, error: UserError) -> Verdict:
    """The verdict on a delivery that no decision can apply. Another release may judge otherwise."""
    place = error.place.removeprefix(delivery.source).lstrip(", ")
    fault = f"{place}: {error.cause}" if place else error.cause
    return Verdict(fault, error.remedy, acceptable=False, reader=source_digest())
