"""A service feed's history: the archived replies, and a new one if it is due."""

import json
from dataclasses import asdict, dataclass, replace
from datetime import UTC, date, datetime, timedelta

import polars as pl

from sov_pipeline.common.errors import UserError
from sov_pipeline.common.files import write_whole
from sov_pipeline.feeds.deliveries.archive import Archive
from sov_pipeline.feeds.deliveries.cache import ReadingCache
from sov_pipeline.feeds.deliveries.history import History, Replay
from sov_pipeline.feeds.deliveries.ledger import now
from sov_pipeline.feeds.deliveries.outcomes import DAMAGED, held_error, is_held
from sov_pipeline.feeds.parsing.reader import Note, Reading
from sov_pipeline.feeds.services.faults import ServiceFault
from sov_pipeline.feeds.services.publishers import PUBLISHERS, Request
from sov_pipeline.feeds.services.reading import read_reply
from sov_pipeline.settings import Feed, Settings

_REPLY = "reply"
_FEWEST_DATES = 5  # FRED dates a period at its first day, and only several dates tell its length


@dataclass(frozen=True)
class _Asked:
    """What the archived replies answer, and why the last request failed, if it did."""

    first_year: int
    members: list[str]
    failure: str | None = None

    def covers(self, other: "_Asked") -> bool:
        return self.first_year <= other.first_year and set(self.members) >= set(other.members)


def _read(name: str, data: bytes, feed: Feed) -> Reading:
    try:
        return read_reply(name, data, feed)
    except (ServiceFault, ValueError) as fault:
        raise UserError(name, str(fault), "Check `query` and `base_url`, and run again") from None


def _is_whole(history: History) -> bool:
    """Whether there are stored data, and no reply that they need has lost its copy."""
    damaged = (o.verdict.reader == DAMAGED and is_held(d, o) and not d.expired for d, o in history.outcomes.items())
    return not history.rows.is_empty() and not any(damaged)


class ServiceFeed:
    def __init__(self, archive: Archive, settings: Settings, cache: ReadingCache, *, lenient: bool) -> None:
        self.archive, self.feed, self.settings = archive, archive.feed, settings
        self.members = list(settings.countries) if self.feed.of_members else []
        # Statistics are read whole. Quotes start a year early, for the rates and levels that stand on the first day.
        self.wanted = _Asked(1 if self.feed.expects.periodic else settings.start.year - 1, self.members)
        self._replay = Replay(archive, cache, _read, lenient=lenient)
        self._record = archive.folder / "asked.json"

    def history(self, *, refresh: bool, online: bool) -> History:
        """Without `refresh`, the service is asked only for what the archive has never held."""
        history, asked = self._replay.history(), self._asked()
        complete = asked is not None and asked.covers(self.wanted) and _is_whole(history)
        failure, fault = asked.failure if asked else None, "the run is offline"
        if online and (refresh or not complete):
            try:
                history, failure = self._fetched(history if complete else None), None
            except ServiceFault as error:
                fault = f"{self.feed.service} gave no data: {error}"
                failure = f"at {datetime.now(UTC):%Y-%m-%d %H:%M} UTC, {error}"
            answered = not failure and all(history.outcomes[last].applied for last in self.archive.present())
            asked = self.wanted if answered else asked or _Asked(date.max.year, [])
            write_whole(self._record, json.dumps(asdict(replace(asked, failure=failure))).encode())
        elif not complete:
            failure = "it hasn't been asked for all the members and years that the settings now want"
        held = self._held_reply(history)
        if not history.rows.columns:
            history.stops.append(
                self._refused(held) if held and not (online and failure) else self._nothing_stored(fault)
            )
            return history
        if held:
            refusal = f"its last reply was refused: {held.cause}. {held.remedy}"
            failure = f"{failure}; and {refusal}" if failure else refusal
        return self._selected(history, failure)

    def _asked(self) -> _Asked | None:
        try:
            return _Asked(**json.loads(self._record.read_bytes()))
        except (OSError, ValueError, TypeError):
            return None

    def _fetched(self, stored: History | None) -> History:
        """A window starts with a year, so that each reply covers the one before, and few need to be read."""
        feed, year = self.feed, self.wanted.first_year
        if stored and feed.history == "add":
            recent = stored.rows["date"].unique().sort().tail(_FEWEST_DATES)
            first = min(recent[0], min(recent[-1], self.settings.today) - timedelta(days=feed.window_days))
            year = max(year, first.year)
        since = date(year, 1, 1) if year > 1 else None
        request = Request(feed.full_query, self.members, since, feed.base_url, self.settings.services)
        self.archive.receive({_REPLY: PUBLISHERS[str(feed.service)].fetch(request)}, now())
        return self._replay.history()

    def _held_reply(self, history: History) -> UserError | None:
        for last in self.archive.present():
            if is_held(last, history.outcomes[last]):
                return held_error(last, history.outcomes[last].verdict, present=True)
        return None

    def _refused(self, held: UserError) -> UserError:
        return UserError(self._place, f"{held.cause}, and no earlier reply is stored", held.remedy)

    @property
    def _place(self) -> str:
        return f"{self.settings.file}, the {self.feed.kind} feed '{self.feed.name}'"

    def _nothing_stored(self, cause: str) -> UserError:
        remedy = "Check `query`, `base_url` and the network, and run again"
        return UserError(self._place, f"{cause}, and no earlier reply is stored", remedy)

    def _selected(self, history: History, failure: str | None) -> History:
        feed, notes = self.feed, list(history.notes)
        present = set(history.rows["series"].unique())
        members = set(self.members) if feed.expects.series == "country" else set()
        wanted = [name for name in present if feed.wants(name) and (name in members or not members)]
        if failure:
            last = history.rows.select(pl.col("date").max()).item()
            notes.append(
                Note("service", feed.name, f"the feed is stale, and its stored data to {last} stand: {failure}")
            )
        for country in sorted(filter(feed.wants, members - present)):
            notes.append(Note("missing_file", country, f"{feed.name} has no values for {country}"))
        within = pl.col("date").is_between(feed.first or date.min, feed.until or date.max)
        return replace(history, rows=history.rows.filter(pl.col("series").is_in(wanted), within), notes=notes)
