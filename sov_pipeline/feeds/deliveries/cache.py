"""Remembered readings, so that a run parses only the files that are new."""

import io
import json
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import astuple
from datetime import date
from pathlib import Path

import polars as pl

from sov_pipeline.common.files import write_whole
from sov_pipeline.common.source import source_digest
from sov_pipeline.feeds.deliveries.ledger import Delivery, Ledger, checksum
from sov_pipeline.feeds.parsing.results import Note, Reading
from sov_pipeline.settings import Feed

Read = Callable[[str, bytes, Feed], Reading]


class ReadingCache:
    """One file for each delivery and way of reading it. Any of them may be deleted at any time."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._used: set[Path] = set()
        self._writer, self._writing = ThreadPoolExecutor(1), dict[Path, Future[None]]()

    def get(self, ledger: Ledger, delivery: Delivery, feed: Feed, read: Read) -> Reading | None:
        """None if the delivery's archived copy is missing or damaged."""
        if not ledger.is_sound(delivery):
            return None
        key = checksum(repr((source_digest(), delivery.source, delivery.sha256, feed)).encode())
        path = self._folder / f"{key}.parquet"
        self._used.add(path)
        if path in self._writing:
            self._writing[path].result()
        try:
            stored = path.read_bytes()
            facts, notes, unit_stated = json.loads(pl.read_parquet_metadata(io.BytesIO(stored))["reading"])
            notes = [Note(topic, subject, text, day and date.fromisoformat(day)) for topic, subject, text, day in notes]
            return Reading(pl.read_parquet(io.BytesIO(stored)), facts, notes, unit_stated)
        except (OSError, KeyError, ValueError, pl.exceptions.PolarsError):
            data = ledger.content(delivery)
        if data is None:
            return None
        reading = read(delivery.source, data, feed)
        about = json.dumps([reading.facts, list(map(astuple, reading.notes)), reading.unit_stated], default=str)
        self._writing[path] = self._writer.submit(_write, path, reading.quotes.clone(), about)  # while it is audited
        return reading

    def close(self) -> None:
        """Wait until the new readings are stored."""
        self._writer.shutdown()
        for writing in self._writing.values():
            writing.result()

    def drop_unused(self) -> None:
        for path in set(self._folder.glob("*.parquet")) - self._used:
            path.unlink(missing_ok=True)


def _write(path: Path, quotes: pl.DataFrame, about: str) -> None:
    buffer = io.BytesIO()
    quotes.write_parquet(buffer, compression="lz4", statistics=False, metadata={"reading": about})
    write_whole(path, buffer.getvalue())
