"""A feed's part of the archive: which of the ledger's deliveries are its own, and of which of its files."""

import re
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

from sov_pipeline.feeds.deliveries.dating import Dating
from sov_pipeline.feeds.deliveries.ledger import Delivery, Ledger, checksum
from sov_pipeline.feeds.deliveries.names import customs_in, dates_in
from sov_pipeline.feeds.paths import is_glob, split_path
from sov_pipeline.settings import Feed

Slot = tuple[bool, str]


class Archive:
    """One feed's deliveries, in order of arrival: those to its path, however spelt, and to its earlier paths."""

    def __init__(self, ledger: Ledger, feed: Feed, home: Path, dating: Dating) -> None:
        self.ledger, self.feed, self.dating, self._home = ledger, feed, dating, home.resolve()
        self._located, self._customs_since = cache(self._locate), cache(self._first_batches)
        self._paths = [] if feed.service else [feed.name, *feed.formerly]  # a download's name serves as its path
        self._path = None if feed.service else self._portable(feed.name)
        self._pattern = split_path(feed.path)[1] if is_glob(feed.path) else None
        self._folder = self._folder_of(self._path or "")
        self._on_disk: set[Slot] = set()  # the files that the feed points at now
        self._claim_unlisted_copies()

    @property
    def folder(self) -> Path:
        return self.ledger.root / self._folder

    def deliveries(self) -> list[Delivery]:
        places = set(map(self._located, self._paths))
        return [
            delivery
            for delivery in self.ledger.deliveries.values()
            if delivery.kind == self.feed.kind
            and (self._located(delivery.path) in places if delivery.path else delivery.folder == self._folder)
        ]

    def receive(self, files: dict[str, bytes], at: str) -> list[Delivery]:
        """Archive the files that are new or have changed, and return their deliveries. Mend the others' copies."""
        latest = {self.slot(delivery): delivery for delivery in self.deliveries()}
        received: list[Delivery] = []
        for file, data in files.items():
            slot, digest = (True, file if self._pattern else ""), checksum(data)
            self._on_disk.add(slot)
            if slot not in latest or latest[slot].sha256 != digest:
                source, batch = self._source(self.feed.name, file), received[0].batch if received else None
                received.append(self.ledger.receive(self._folder, self._path, file, source, data, at, digest, batch))
            elif not self.ledger.is_sound(latest[slot]):
                self.ledger.restore(latest[slot], data)
        return received

    def slot(self, delivery: Delivery) -> Slot:
        """Which of the feed's files a delivery is a content of: whether it fits the present path, and its name."""
        if not self._pattern:
            return (False, delivery.file) if is_glob(delivery.path or "") else (True, "")
        own = self._located(str(delivery.path)) == self._located(self.feed.name)
        return own or fnmatchcase(delivery.file, self._pattern), delivery.file

    def name_in_glob(self, delivery: Delivery) -> str:
        """Empty if the feed has one file, or the delivery came under an earlier path."""
        fits, name = self.slot(delivery)
        return name if fits else ""

    def day_first(self, delivery: Delivery) -> bool | None:
        """How to read a date in its name: as the settings say, or as the names that had arrived by then show."""
        if self.feed.day_first is not None or all(len(found.days) == 1 for found in dates_in(delivery.file)):
            return self.feed.day_first
        since = self._customs_since(len(self.ledger.deliveries))
        shown = [custom for custom, batch in since.items() if batch <= (delivery.batch or 0)]
        return shown[0] if len(shown) == 1 else None

    def _first_batches(self, deliveries: int) -> dict[bool, int]:
        """The first batch with a name that puts the day first, and the month. It changes only with `deliveries`."""
        latest_first = sorted(self.deliveries(), key=lambda each: -(each.batch or 0))
        return {custom: each.batch or 0 for each in latest_first for custom in customs_in(each.file)}

    def has_file(self, delivery: Delivery) -> bool:
        """Whether a file of the delivery's name is there now, with whatever content."""
        return self.slot(delivery) in self._on_disk

    def present(self) -> list[Delivery]:
        """The deliveries that the feed's files hold now; of a service or a `url`, the last reply."""
        latest = {self.slot(delivery): delivery for delivery in self.deliveries()}
        return [
            delivery for slot, delivery in latest.items() if slot in self._on_disk or (self.feed.is_fetched and slot[0])
        ]

    def owns(self, source: str) -> bool:
        """Whether the `source` of a raw table's row is this feed, under any of its paths."""
        if self.feed.service:
            return source == self.feed.name
        place = self._located(source)
        patterns = [self._located(path) for path in self._paths]
        return any(place == pattern or fnmatchcase(place, pattern.replace("**/", "*")) for pattern in patterns)

    def _locate(self, path: str) -> str:
        """A path in the one form that all its spellings share. A link to the day's file keeps its own name."""
        folder, pattern = split_path(path)
        return ((self._home / folder).resolve() / pattern).as_posix()

    def _portable(self, path: str) -> str:
        """A path as the ledger records it: from the settings' folder if it lies there, so that the folder can move."""
        place = Path(self._located(path))
        inside = Path(path).expanduser().is_absolute() and place.is_relative_to(self._home)
        return (place.relative_to(self._home) if inside else Path(path)).as_posix()

    def _folder_of(self, path: str) -> str:
        feed = self.feed
        name, identity = (feed.name, f"{feed.name} {feed.where}") if feed.service else (Path(path).name, path)
        slug = re.sub(r"\W+", "_", name, flags=re.ASCII)[:40]
        return f"{feed.kind}/{slug}-{checksum(identity.encode())[:8]}"

    def _source(self, path: str, file: str) -> str:
        return self.feed.name if self.feed.service else (split_path(path)[0] / file).as_posix()

    def _claim_unlisted_copies(self) -> None:
        """Give this feed's path to its copies that have none in the ledger.

        The ledger knows such a copy only by its folder, which is named after the path as it was spelt.
        """
        spellings = {
            self._folder_of(spelling): spelling
            for path in self._paths
            for spelling in (self._located(path), self._portable(path), Path(path).as_posix())
        } or {self._folder: ""}
        for delivery in self.ledger.deliveries.values():
            if delivery.path is None and (path := spellings.get(delivery.folder)) is not None:
                delivery.path = self._portable(path) if path else None
                delivery.source = self._source(path, delivery.file)
