"""Deliveries: the files that a feed points at now, and the earlier ones kept in the warehouse folder."""

import glob
import gzip
import hashlib
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote, unquote

from sov_pipeline.common.errors import UserError, suggest
from sov_pipeline.common.files import write_whole
from sov_pipeline.feeds.parsing import limits
from sov_pipeline.settings import Feed


@dataclass(frozen=True)
class Delivery:
    file: str  # relative to the feed's folder
    number: int  # in order of arrival
    source: str  # the file as the settings would name it
    data: bytes = field(repr=False, compare=False)
    archived_as: Path = field(compare=False)
    fresh: bool = False  # not archived yet
    on_disk: bool = False  # it is what the file holds now

    @property
    def label(self) -> str:
        return self.source if self.on_disk else f"{self.source} (as archived, delivery {self.number})"


def split_path(path: str) -> tuple[Path, str]:
    """The folder before the first wildcard, and the pattern under it."""
    parts = Path(path).expanduser().parts
    fixed = next((i for i, part in enumerate(parts) if re.search(r"[*?\[]", part)), len(parts) - 1)
    return Path(*parts[:fixed]), "/".join(parts[fixed:])


def read_file(path: Path) -> bytes:
    try:
        limits.require_bytes(path, path.stat().st_size, limits.FILE_BYTES)
        return path.read_bytes()
    except OSError as error:
        raise UserError(path, f"the file can't be read ({error.strerror})", "Check its path and permissions") from None


def files_of(feed: Feed, home: Path) -> dict[str, bytes]:
    """The contents of the feed's files by their names under its folder. Spreadsheets' lock files don't count."""
    folder, pattern = split_path(feed.path)
    root = home / folder
    names = [pattern] if (root / pattern).exists() else glob.glob(pattern, root_dir=root, recursive=True)  # noqa: PTH207
    return {
        Path(name).as_posix(): read_file(root / name)
        for name in sorted(names)
        if (root / name).is_file() and not Path(name).name.startswith("~$")
    }


def not_found(feed: Feed, settings_file: Path) -> UserError:
    path = settings_file.parent / Path(feed.path).expanduser()
    remedy = "Mend `path`, which is relative to the settings file"
    if path.is_dir():
        remedy = f"It is a folder: name a file, or give a glob such as '{feed.path.rstrip('/')}/*.csv'"
    elif path.parent.is_dir() and (hint := suggest(path.name, os.listdir(path.parent))).startswith("The nearest"):  # noqa: PTH208
        remedy += f". {hint}"
    return UserError(f"{settings_file}, the {feed.kind} feed '{feed.path}'", f"there is no file at {path}", remedy)


class Archive:
    """The deliveries to one path, for the feeds of one kind that read it; or one service feed's replies."""

    def __init__(self, root: Path, feed: Feed) -> None:
        path = Path(feed.path).as_posix()
        name, identity = (feed.name, f"{feed.name} {feed.where}") if feed.service else (Path(path).name, path)
        slug = re.sub(r"\W+", "_", name, flags=re.ASCII)[:40]
        self.folder = root / feed.kind / f"{slug}-{hashlib.sha256(identity.encode()).hexdigest()[:8]}"
        self._feed = feed

    def deliveries(self, current: dict[str, bytes]) -> list[Delivery]:
        """The archived ones and the changed files, by name and then by arrival: later ones prevail.

        Ordering by name first makes a glob give the same rows whichever of its files came first.
        """
        stored = sorted(
            (unquote(path.name[9:]), int(path.name[:8]), path) for path in self.folder.glob("[0-9]" * 8 + "-*")
        )
        latest = {file: number for file, number, _ in stored}
        found = []
        for file, number, path in stored:
            data = path.read_bytes()
            on_disk = number == latest[file] and current.get(file) == data
            found.append(Delivery(file, number, self._source(file), data, path, on_disk=on_disk))
        known = {delivery.file for delivery in found if delivery.on_disk}
        number = max(latest.values(), default=0)
        for file in sorted(current.keys() - known):
            number += 1
            path = self.folder / f"{number:08d}-{quote(file, safe=' ')}"
            found.append(Delivery(file, number, self._source(file), current[file], path, fresh=True, on_disk=True))
        return sorted(found, key=lambda delivery: (delivery.file, delivery.number))

    def keep(self, deliveries: Iterable[Delivery], needed: set[Delivery]) -> None:
        """Archive the fresh deliveries, and then drop those that later ones cover."""
        deliveries = list(deliveries)
        for delivery in deliveries:
            if delivery.fresh:
                write_whole(delivery.archived_as, delivery.data)
        for delivery in deliveries:
            if delivery not in needed and not delivery.on_disk:
                if self._feed.service:  # a publisher keeps no old values, so this is the only copy
                    name = f"{delivery.archived_as.name}.gz"
                    write_whole(self.folder / "superseded" / name, gzip.compress(delivery.data))
                delivery.archived_as.unlink()

    def _source(self, file: str) -> str:
        return self._feed.name if self._feed.service else (split_path(self._feed.path)[0] / file).as_posix()
