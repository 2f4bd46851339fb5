"""Telling that a run would change nothing, without the cost of starting one.

A successful run leaves a receipt: a digest of all that went into it, and of the state that it left. If both are still
the same, so are the rows. No row depends on the receipt, and deleting it only costs a run.
"""

import hashlib
import json
import os
from contextlib import suppress
from datetime import datetime
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo

from sov_pipeline.common.errors import UserError
from sov_pipeline.common.files import Stamp, stamp_of, write_whole
from sov_pipeline.common.source import source_digest
from sov_pipeline.feeds.deliveries.ledger import stored_decisions
from sov_pipeline.feeds.paths import feed_files
from sov_pipeline.settings import Settings
from sov_pipeline.store.folder import Folder


class Receipt:
    """Make it before the run. With a feed that is to be asked for news, there is always something to do."""

    def __init__(self, settings: Settings, folder: Folder, *, offline: bool) -> None:
        self._settings, self._folder = settings, folder
        self._file = folder.private.with_name("receipt.json")
        self._checksum = cache(_checksum)
        self._inputs = self._read_inputs() if offline or not any(feed.is_fetched for feed in settings.feeds) else None

    def holds(self) -> bool:
        with suppress(OSError, ValueError, TypeError):
            if self._inputs and not (self._folder.unfinished_run() or self._folder.last_failure() or self._folder.lag):
                inputs, state = json.loads(self._file.read_bytes())
                return bool(inputs == self._inputs and state == self._state())
        return False

    def write(self) -> None:
        """After the run, unless an input changed while it was under way."""
        if self._inputs and self._inputs == self._read_inputs():
            with suppress(OSError):
                write_whole(self._file, json.dumps([self._inputs, self._state()]).encode())

    def _read_inputs(self) -> str | None:
        """A digest of all that a run depends on, or None if that can't be told.

        Today's date counts, as freshness depends on it. So does the scheduled time: Dagster expects a run then.
        """
        settings, now = self._settings, datetime.now(ZoneInfo(self._settings.schedule.timezone))
        try:
            decisions = {name: made for name, made in stored_decisions(self._folder.deliveries).items() if made}
            contents = [(str(path), self._checksum(str(path), stamp_of(path))) for path in self._files()]
        except (OSError, UserError):  # the run will say what is wrong
            return None
        when = (now.date(), now.time() >= settings.schedule.at)
        return _digest(source_digest(), str(settings.file), settings.as_json(), when, decisions, contents)

    def _files(self) -> list[Path]:
        if (file := self._settings.file) is None:
            return []
        found = feed_files(self._settings)
        for name in self._settings.plugins:
            from sov_pipeline.engine.plugins import load_plugin

            found += sorted(load_plugin(name, file).files)
        return found

    def _state(self) -> str:
        folder = self._folder
        paths = [folder.published, folder.private, folder.report, folder.dagster_home / "dagster.yaml"]
        names = [str(path.resolve()) for path in paths]
        names += sorted(f"{at}/{name}" for at, _, files in os.walk(folder.deliveries.resolve()) for name in files)
        return _digest([(name, (status := os.stat(name)).st_size, status.st_mtime_ns) for name in names])  # noqa: PTH116


def _checksum(path: str, stamp: Stamp) -> str:
    """The file's SHA-256. `stamp` is only a key of the cache, so that an unchanged file isn't read again."""
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
