"""A feed's part of the archive: which of the ledger's deliveries are its own, and of which of its files."""

import glob
import os
import re
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

from sov_pipeline.common.errors import UserError, suggest
from sov_pipeline.feeds.deliveries.dating import Dating
from sov_pipeline.feeds.deliveries.ledger import Delivery, Ledger, checksum
from sov_pipeline.feeds.deliveries.names import dates_in, puts_day_first
from sov_pipeline.feeds.parsing import limits
from sov_pipeline.settings import Feed, Settings

Slot = tuple[bool, str]


def _is_glob(path: str) -> bool:
    return bool(re.search(r"[*?\[]", path))


def split_path(path: str) -> tuple[Path, str]:
    """The folder before the first wildcard, and the pattern under it."""
    parts = Path(path).expanduser().parts
    fixed = next((i for i, part in enumerate(parts) if _is_glob(part)), len(parts) - 1)
    return Path(*parts[:fixed]), "/".join(parts[fixed:])


def read_file(path: Path) -> bytes:
    try:
        limits.require_bytes(path, path.stat().st_size, limits.FILE_BYTES)
        return path.read_bytes()
    except OSError as error:
        raise UserError(path, f"the file can't be read ({error.strerror})", "Check its path and permissions") from None


def files_of(feed: Feed, home: Path) -> dict[str, Path]:
    """The feed's files by their names under its folder. Spreadsheets' lock files don't count."""
    folder, pattern = split_path(feed.path)
    root = home / folder
    names = [pattern] if (root / pattern).exists() else glob.glob(pattern, root_dir=root, recursive=True)  # noqa: PTH207
    return {
        Path(name).as_posix(): root / name
        for name in sorted(names)
        if (root / name).is_file() and not Path(name).name.startswith("~$")
    }


def feed_files(settings: Settings) -> list[Path]:
    """The files that the feeds point at now. None of them is opened."""
    if settings.file is None:
        return []
    files = (files_of(feed, settings.file.parent) for feed in settings.feeds if feed.path)
    return sorted({path for found in files for path in found.values()})


def not_found(feed: Feed, settings_file: Path) -> UserError:
    path = settings_file.parent / Path(feed.path).expanduser()
    remedy = "Mend `path`, which is relative to the settings file"
    if path.is_dir():
        remedy = f"It is a folder: name a file, or give a glob such as '{feed.path.rstrip('/')}/*.csv'"
    elif path.parent.is_dir() and (hint := suggest(path.name, os.listdir(path.parent))).startswith("The nearest"):  # noqa: PTH208
        remedy += f". {hint}"
    return UserError(f"{settings_file}, the {feed.kind} feed '{feed.path}'", f"there is no file at {path}", remedy)


class Archive:
    """One feed's deliveries, in order of arrival: those to its path, however spelt, and to its earlier paths."""

    def __init__(self, ledger: Ledger, feed: Feed, home: Path, dating: Dating) -> None:
        self.ledger, self.feed, self.dating, self._home = ledger, feed, dating, home.resolve()
        self._located = cache(self._locate)
        self._paths = [] if feed.service else [feed.name, *feed.formerly]  # a download's name serves as its path
        self._path = None if feed.service else self._portable(feed.name)
        self._pattern = split_path(feed.path)[1] if _is_glob(feed.path) else None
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
            return (False, delivery.file) if _is_glob(delivery.path or "") else (True, "")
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
        return puts_day_first(d.file for d in self.deliveries() if (d.batch or 0) <= (delivery.batch or 0))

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
        """The ledger knows such a copy only by its folder, which is named after the path as it was spelt."""
        spellings = {
            self._folder_of(spelling): spelling
            for path in self._paths
            for spelling in (self._located(path), self._portable(path), Path(path).as_posix())
        } or {self._folder: ""}
        for delivery in self.ledger.deliveries.values():
            if delivery.path is None and (path := spellings.get(delivery.folder)) is not None:
                delivery.path = self._portable(path) if path else None
                delivery.source = self._source(path, delivery.file)
