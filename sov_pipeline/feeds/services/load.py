"""The history of a `service` or `url` feed: the archived replies, and a new one if it is due."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from datetime import UTC, date, datetime, timedelta
from pathlib import PurePath
from urllib.parse import urlsplit

import polars as pl

from sov_pipeline.common.countries import EURO_AREA_CODE
from sov_pipeline.common.errors import UserError
from sov_pipeline.common.files import write_whole
from sov_pipeline.feeds.deliveries.archive import Archive
from sov_pipeline.feeds.deliveries.cache import ReadingCache
from sov_pipeline.feeds.deliveries.history import History, Replay
from sov_pipeline.feeds.deliveries.ledger import now
from sov_pipeline.feeds.deliveries.outcomes import DAMAGED, held_error, is_held
from sov_pipeline.feeds.parsing.results import Note, Reading
from sov_pipeline.feeds.reading import read
from sov_pipeline.feeds.services.downloads import download
from sov_pipeline.feeds.services.faults import ServiceFault
from sov_pipeline.feeds.services.publishers import PUBLISHERS, Request
from sov_pipeline.feeds.services.reading import read_reply
from sov_pipeline.settings import Feed, Settings
from sov_pipeline.settings.addresses import END, START, current_name

_REPLY = "reply"
_YEARS_OF_STATISTICS = 4  # before the start, so that a figure has been published by then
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
    if feed.url:
        return read(name, data, _with_stem(feed))
    try:
        return read_reply(name, data, feed)
    except (ServiceFault, ValueError) as fault:
        raise UserError(name, str(fault), "Check `query` and `base_url`, and run again") from None


def _with_stem(feed: Feed) -> Feed:
    """The feed with `{stem}` in its `series` filled in from the address, since a download's name hides its file's."""
    if not feed.series or "{stem}" not in feed.series:
        return feed
    stem = PurePath(urlsplit(feed.url).path.replace(START, "").replace(END, "")).name.split(".")[0]
    return feed.model_copy(update={"series": feed.series.replace("{stem}", stem)})


def _rename_earlier_downloads(archive: Archive) -> None:
    """Release 0.2 put the end of an address into its name. Those deliveries stay the feed's, under today's name."""
    names = {archive.feed.name, *archive.feed.formerly}
    for delivery in archive.ledger.deliveries.values():
        if delivery.path and delivery.path not in names and (name := current_name(delivery.path)) in names:
            delivery.path, delivery.source, delivery.file = name, name, PurePath(name).name


def _is_whole(history: History) -> bool:
    """Whether there are stored data, and no reply that they need has lost its copy."""
    damaged = (o.verdict.reader == DAMAGED and is_held(d, o) and not d.expired for d, o in history.outcomes.items())
    return not history.rows.is_empty() and not any(damaged)


def _first_year(feed: Feed, settings: Settings) -> int:
    """The first year to ask for, or 1 for the whole history.

    Quotes start a year early, for the rates and levels of the first day.
    """
    if feed.url and START not in feed.url:
        return 1
    if feed.expects.periodic:
        return 1 if feed.service else settings.start.year - _YEARS_OF_STATISTICS
    return settings.start.year - 1


def _members(feed: Feed, settings: Settings) -> list[str]:
    """The countries that `{country}` stands for in the feed's query."""
    members = settings.countries if feed.of_members else ()
    return [country for country in members if feed.expects.series != "country" or feed.wants(country)]


def _dates_in(rows: pl.DataFrame) -> list[date]:
    """The rows' distinct dates, sorted. Some kinds of record have none."""
    return rows["date"].drop_nulls().unique().sort().to_list() if "date" in rows.columns else []


def _series_in(rows: pl.DataFrame) -> set[str]:
    return set(rows["series"].unique()) if "series" in rows.columns else set()


class FetchedFeed:
    def __init__(self, archive: Archive, settings: Settings, cache: ReadingCache, *, lenient: bool) -> None:
        self.archive, self.feed, self.settings = archive, archive.feed, settings
        self.members = _members(self.feed, settings)
        # Feeds of one query share their replies, so each asks for what any of them wants.
        self._sharing = [feed for feed in settings.feeds_of(self.feed.kind) if feed.name == self.feed.name]
        asked = sorted({country for feed in self._sharing for country in _members(feed, settings)})
        self.wanted = _Asked(_first_year(self.feed, settings), asked)
        _rename_earlier_downloads(archive)
        self._replay = Replay(archive, cache, _read, lenient=lenient)
        self._record = archive.folder / "asked.json"

    def history(self, *, refresh: bool, online: bool) -> History:
        """Without `refresh`, the service is asked only for what the archive has never held."""
        history, asked = self._replay.history(), self._asked()
        if self.feed.of_members and not self.members:
            history.stops.append(UserError(self._place, "`only` names no member", "Mend `only` or `countries`"))
            return history
        complete = asked is not None and asked.covers(self.wanted) and _is_whole(history)
        failure, fault = asked.failure if asked else None, "the run is offline"
        if online and (refresh or not complete):
            try:
                history, failure = self._fetched(history if complete else None), None
            except ServiceFault as error:
                fault = f"{self.feed.service or 'the server'} gave no data: {error}"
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
        history = self._selected(history) if self.feed.service else history
        return replace(history, notes=[*history.notes, *self._shortfalls(history.rows, failure)])

    def _asked(self) -> _Asked | None:
        try:
            return _Asked(**json.loads(self._record.read_bytes()))
        except (OSError, ValueError, TypeError):
            return None

    def _fetched(self, stored: History | None) -> History:
        """The history after asking for a recent window, or for everything if nothing is stored.

        A window starts with a year, so that each reply covers the one before, and few need to be read.
        """
        feed, year = self.feed, self.wanted.first_year
        recent = _dates_in(stored.rows)[-_FEWEST_DATES:] if stored else []
        if recent and feed.history == "add" and (feed.service or START in feed.url):
            end = self.settings.as_of if feed.url else self.settings.today
            first = min(recent[0], min(recent[-1], end) - timedelta(days=feed.window_days))
            year = max(year, first.year)
        self.archive.receive({PurePath(feed.name).name if feed.url else _REPLY: self._reply(year)}, now())
        history = self._replay.history()
        if stored and year > self.wanted.first_year and _series_in(history.rows) - _series_in(stored.rows):
            return self._fetched(None)  # a series that is new to the archive may have a past too
        return history

    def _reply(self, year: int) -> bytes:
        feed, options, since = self.feed, self.settings.services, date(year, 1, 1)
        if feed.url:
            return download(feed, since, self.settings.as_of, options, self._data_in)
        request = Request(feed.full_query, self.wanted.members, since if year > 1 else None, feed.base_url, options)
        return PUBLISHERS[str(feed.service)].fetch(request)

    def _data_in(self, body: bytes) -> list[object]:
        """What each feed of this address makes of a download: its rows, or None."""
        found: list[object] = []
        for feed in self._sharing:
            try:
                found.append(_read(feed.name, body, feed).quotes.write_csv())
            except UserError:
                found.append(None)
        return found

    def _held_reply(self, history: History) -> UserError | None:
        for last in self.archive.present():
            if is_held(last, history.outcomes[last]):
                reply = replace(last, path=None)  # or the remedy would speak of replacing a file
                return held_error(reply, history.outcomes[last].verdict, present=True)
        return None

    def _refused(self, held: UserError) -> UserError:
        return UserError(self._place, f"{held.cause}, and no earlier reply is stored", held.remedy)

    @property
    def _place(self) -> str:
        return f"{self.settings.file}, the {self.feed.kind} feed '{self.feed.name}'"

    def _nothing_stored(self, cause: str) -> UserError:
        remedy = f"Check `{'url' if self.feed.url else 'query'}`, `base_url` and the network, or take the feed out"
        return UserError(self._place, f"{cause}, and no earlier reply is stored", remedy)

    def _selected(self, history: History) -> History:
        """A service's rows within the feed's settings, with a warning for each member that it lacks."""
        feed, notes, present = self.feed, list(history.notes), _series_in(history.rows)
        members = set(self.members) if feed.expects.series == "country" else set()
        wanted = [name for name in present if feed.wants(name) and (name in {*members, EURO_AREA_CODE} or not members)]
        for country in sorted(members - self._in_last_reply(history) if members else ()):
            stored = " in its last reply; the stored ones stand" if country in present else ""
            notes.append(Note("missing_file", country, f"{feed.name} has no values for {country}{stored}"))
        within = pl.col("date").is_between(feed.first or date.min, feed.until or date.max)
        return replace(history, rows=history.rows.filter(pl.col("series").is_in(wanted), within), notes=notes)

    def _in_last_reply(self, history: History) -> set[str]:
        for last in self.archive.present():
            applied = history.outcomes[last].applied
            if applied and (reading := self._replay.reading_of(last)):
                return _series_in(reading.quotes)
        return _series_in(history.rows)

    def _shortfalls(self, rows: pl.DataFrame, failure: str | None) -> Iterator[Note]:
        name = self.feed.name
        if failure:
            stored = f"its stored data to {dates[-1]}" if (dates := _dates_in(rows)) else "its stored data"
            yield Note("service", name, f"the feed is stale, and {stored} stand: {failure}")
        if rows.is_empty():
            yield Note("missing_file", name, f"{name} gives no values within the feed's settings")
