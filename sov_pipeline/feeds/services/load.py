"""A service feed's history: the archived replies, and a new one if it is due and sound."""

import json
from dataclasses import asdict, dataclass, replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import polars as pl

from sov_pipeline.common.errors import UserError
from sov_pipeline.common.files import write_whole
from sov_pipeline.feeds.deliveries.archive import Archive
from sov_pipeline.feeds.deliveries.cache import ReadingCache
from sov_pipeline.feeds.deliveries.history import History, fold
from sov_pipeline.feeds.parsing.reader import Note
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


class ServiceFeed:
    def __init__(self, feed: Feed, settings: Settings, archives: Path, cache: ReadingCache) -> None:
        self.feed, self.settings, self.cache = feed, settings, cache
        self.archive = Archive(archives, feed)
        self.members = list(settings.countries) if feed.of_members else []
        # Statistics are read whole. Quotes start a year early, for the rates and levels that stand on the first day.
        self.wanted = _Asked(1 if feed.expects.periodic else settings.start.year - 1, self.members)
        self._record = self.archive.folder / "asked.json"

    def history(self, *, refresh: bool, online: bool) -> History:
        """Without `refresh`, the service is asked only for what the archive has never held."""
        try:
            stored, asked = self._fold({}), self._asked()
        except (ServiceFault, ValueError) as fault:
            cause = f"an archived reply can't be read ({fault})"
            raise UserError(self.archive.folder, cause, "Restore the folder, or delete it to fetch anew") from None
        complete = asked is not None and asked.covers(self.wanted)
        history, failure = stored, asked.failure if asked else None
        if online and (refresh or not stored or not complete):
            try:
                history, failure = self._fetched(stored if complete else None), None
            except ServiceFault as fault:
                if not stored:
                    raise self._nothing_stored(f"{self.feed.service} gave no data: {fault}") from None
                failure = f"at {datetime.now(UTC):%Y-%m-%d %H:%M} UTC, {fault}"
            except UserError as error:
                if not stored:
                    raise
                failure = f"at {datetime.now(UTC):%Y-%m-%d %H:%M} UTC, its reply was refused: {error.cause}"
            asked = self.wanted if not failure else asked or _Asked(date.max.year, [])
            write_whole(self._record, json.dumps(asdict(replace(asked, failure=failure))).encode())
        elif not complete:
            failure = "it hasn't been asked for all the members and years that the settings now want"
        if not history:
            raise self._nothing_stored("the run is offline")
        return self._selected(history, failure)

    def _asked(self) -> _Asked | None:
        try:
            return _Asked(**json.loads(self._record.read_bytes()))
        except (OSError, ValueError, TypeError):
            return None

    def _fold(self, current: dict[str, bytes]) -> History | None:
        deliveries = self.archive.deliveries(current)
        if not deliveries:
            return None
        history = fold(deliveries, self.feed, self.cache, read_reply)
        if current:
            self.archive.keep(deliveries, history.needed)
        return history

    def _fetched(self, stored: History | None) -> History | None:
        """A window starts with a year, so that each reply covers the one before, and few need to be read."""
        feed, year = self.feed, self.wanted.first_year
        if stored and feed.history == "add":
            recent = stored.rows["date"].unique().sort().tail(_FEWEST_DATES)
            first = min(recent[0], min(recent[-1], self.settings.today) - timedelta(days=feed.window_days))
            year = max(year, first.year)
        since = date(year, 1, 1) if year > 1 else None
        request = Request(feed.full_query, self.members, since, feed.base_url, self.settings.services)
        return self._fold({_REPLY: PUBLISHERS[str(feed.service)].fetch(request)})

    def _nothing_stored(self, cause: str) -> UserError:
        remedy = "Check `query`, `base_url` and the network, and run again"
        place = f"{self.settings.file}, the {self.feed.kind} feed '{self.feed.name}'"
        return UserError(place, f"{cause}, and no earlier reply is stored", remedy)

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
