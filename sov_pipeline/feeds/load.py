"""A run's feeds: archiving what has arrived, and working out each feed's history."""

import threading
from collections import defaultdict
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Literal

import polars as pl

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds import simulated
from sov_pipeline.feeds.deliveries.archive import Archive
from sov_pipeline.feeds.deliveries.cache import ReadingCache
from sov_pipeline.feeds.deliveries.dating import Dating, last_step
from sov_pipeline.feeds.deliveries.history import History, Replay
from sov_pipeline.feeds.deliveries.ledger import Delivery, Ledger, now
from sov_pipeline.feeds.deliveries.outcomes import Outcome, held_error, is_held, record
from sov_pipeline.feeds.deliveries.published import LastPublication
from sov_pipeline.feeds.parsing.results import Note
from sov_pipeline.feeds.paths import files_of, not_found, read_file
from sov_pipeline.feeds.reading import read
from sov_pipeline.settings import Feed, Settings
from sov_pipeline.settings.kinds import QUOTES
from sov_pipeline.store.folder import Folder

# When a service or a `url` is asked: for its recent window, only for what the archive has never held, or not at all.
Fetch = Literal["recent", "missing", "never"]


def anything_new(settings: Settings, folder: Folder) -> bool:
    """Whether a feed's file holds something that no run has archived. Nothing is parsed or written."""
    return bool(Inbox(settings, folder, writable=False).receive())


class Inbox:
    """The deliveries of one run. With `writable` false it only looks: nothing is archived or recorded."""

    def __init__(self, settings: Settings, folder: Folder, fetch: Fetch = "never", *, writable: bool = True) -> None:
        self.settings, self._fetch = settings, fetch
        self.ledger = Ledger(folder.deliveries, writable=writable)
        self.published = LastPublication(folder)
        self._home = settings.file.parent if settings.file else folder.root
        dating = Dating(settings, self._history_end)
        self._archives = [Archive(self.ledger, feed, self._home, dating) for feed in settings.feeds]
        self._quoted: dict[str, list[pl.DataFrame | None]] = {}  # by kind, each feed's dates; None if it stops the run
        self._read_ahead: dict[str, list[tuple[Feed, History]]] = {}  # so that no service is asked twice
        self._faults: dict[Archive, UserError] = {}
        self._caches: list[ReadingCache] = []
        self._needed: set[Delivery] = set()
        self._read: set[Delivery] = set()
        self._compressing: threading.Thread | None = None

    def receive(self, *kinds: str) -> list[Delivery]:
        """Archive and return the new files of these kinds, or of all. A file that can't be opened stops no other."""
        at, received = now(), []
        for archive in self._archives:
            if not archive.feed.is_fetched and (not kinds or archive.feed.kind in kinds):
                received += archive.receive(self._files(archive), at)
        for delivery in received if self.settings.simulated else ():
            delivery.decision = "accepted"  # the demo's files are our own, and a release may simulate them otherwise
        self.ledger.save()
        return received

    def _files(self, archive: Archive) -> dict[str, bytes]:
        if self.settings.simulated:
            return simulated.files_of(archive.feed, self.settings.as_of)
        files = {}
        for name, path in files_of(archive.feed, self._home).items():
            try:
                files[name] = read_file(path)
            except UserError as error:
                self._faults.setdefault(archive, error)
        return files

    def histories(self, kind: str) -> list[tuple[Feed, History]]:
        """The history of each feed of a kind, in the settings' order."""
        if kind in self._read_ahead:
            return self._read_ahead.pop(kind)
        self._caches.append(cache := ReadingCache(self.ledger.root / "cache" / kind))
        feeds = [(each, self._history(each, cache)) for each in self._archives if each.feed.kind == kind]
        cache.save()
        self._record(kind, feeds)
        if feeds and self.ledger.writable and not self.settings.simulated:
            self.published.mark_risks(kind, feeds)
        if kind in QUOTES and "holdings" in self.settings.kinds:
            self._quoted[kind] = [None if history.stops else history.rows.select("date") for _, history in feeds]
        return [(archive.feed, history) for archive, history in feeds]

    def _history_end(self) -> date | None:
        for kind in QUOTES:
            if kind not in self._quoted:
                self._read_ahead[kind] = self.histories(kind)
        feeds = [dates for kind in QUOTES for dates in self._quoted[kind]]
        sound = [dates for dates in feeds if dates is not None]
        return last_step(self.settings, sound) if len(sound) == len(feeds) else None

    def _history(self, archive: Archive, cache: ReadingCache) -> History:
        feed, lenient = archive.feed, self.settings.deliveries.suspect == "warn"
        if feed.is_fetched:
            from sov_pipeline.feeds.services.load import FetchedFeed  # a run on files needs no HTTP client

            fetched = FetchedFeed(archive, self.settings, cache, lenient=lenient)
            return fetched.history(refresh=self._fetch == "recent", online=self._fetch != "never")
        history, present = Replay(archive, cache, read, lenient=lenient).history(), archive.present()
        history.stops += [self._faults[archive]] if archive in self._faults else []
        for delivery in present:
            if is_held(delivery, outcome := history.outcomes[delivery]):
                history.stops.append(held_error(delivery, outcome.verdict, present=True))
        if not history.rows.columns and not history.stops:
            history.stops.append(self._nothing_applied(feed, history, bool(present)))
        if not present:
            history.notes.append(
                Note("missing_file", feed.path, f"{feed.path} is missing; its earlier deliveries stand")
            )
        if history.rows.is_empty():
            history.notes.append(
                Note("missing_file", feed.path, f"{feed.path} gives no values within the feed's settings")
            )
        return history

    def _nothing_applied(self, feed: Feed, history: History, present: bool) -> UserError:
        for delivery, outcome in reversed(history.outcomes.items()):
            if is_held(delivery, outcome) and not delivery.expired:
                return held_error(delivery, outcome.verdict, present=False)
        if present:
            remedy = "Put a sound file in its place, or take the feed out of the settings"
            return UserError(feed.path, "every delivery of the feed is rejected", remedy)
        return not_found(feed, self.settings.file or Path())

    def _record(self, kind: str, feeds: list[tuple[Archive, History]]) -> None:
        outcomes: dict[Delivery, list[Outcome]] = defaultdict(list)
        for archive, history in feeds:
            self._needed.update(archive.present())
            feed = archive.feed
            # What lies outside the settings is kept, so that asking for less can be undone. A reading of records
            # doesn't show what it left out, so of such a feed everything is kept.
            selects = feed.expects.series == "records" and any((feed.only, feed.first, feed.until))
            for delivery, outcome in history.outcomes.items():
                outcomes[delivery].append(outcome)
                if outcome.applied and not delivery.expired and (selects or not outcome.verdict.replaced_by):
                    self._needed.add(delivery)
        self._read.update(outcomes)
        for delivery in self.ledger.deliveries.values():
            if delivery.kind == kind or delivery.kind not in self.settings.kinds:
                record(delivery, outcomes.get(delivery, []))

    def tidy(self) -> None:
        """Once the run has published, put away the copies and the readings that its feeds no longer need."""
        self.ledger.tidy(self._needed, self._read - self._needed, self.settings.deliveries.keep_days)
        for cache in self._caches:
            cache.tidy()
        self._compressing = threading.Thread(target=self._compress_idle)  # beside the rest of the run
        self._compressing.start()

    def _compress_idle(self) -> None:
        with suppress(OSError):  # the next run tries again
            self.ledger.compress_idle()

    def close(self) -> None:
        """Finish tidying, or save the statuses of a run that didn't publish."""
        if self._compressing:
            self._compressing.join()
            return
        with suppress(OSError):  # on a full disk, the run's own error matters more
            self.ledger.save()
