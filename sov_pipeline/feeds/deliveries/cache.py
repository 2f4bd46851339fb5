"""Remembered readings, so that a run parses only the files that are new."""

import io
import json
from collections import defaultdict
from contextlib import suppress
from dataclasses import astuple
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from sov_pipeline.common.files import write_whole
from sov_pipeline.feeds.deliveries.ledger import checksum
from sov_pipeline.feeds.parsing.results import Note, Reading

_PACK_BYTES = 16_000_000  # of the readings that share a file, as they are in memory
_MOST_SMALL_PACKS = 10
_UNREADABLE = (OSError, KeyError, ValueError, pl.exceptions.PolarsError)


class ReadingCache:
    """The readings of one kind of feed. Any of its files may be deleted at any time.

    Opening a file costs more than reading a day's rows. So a file is a pack of many readings, and lists each one's key,
    rows and remarks in its metadata.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._stored: dict[str, tuple[Path, list[Any]]] = {}
        self._loaded: dict[Path, pl.DataFrame] = {}
        self._new: dict[str, Reading] = {}
        self._new_bytes = 0.0
        self._used: dict[str, None] = {}  # in order
        for pack in folder.glob("*.parquet"):
            with suppress(*_UNREADABLE), pack.open("rb") as file:
                self._list(pack, pl.read_parquet_metadata(file)["readings"])

    def get(self, key: str) -> Reading | None:
        self._used[key] = None
        if key in self._new:
            return self._new[key]
        with suppress(*_UNREADABLE):
            pack, (first, count, facts, notes, unit_stated) = self._stored[key]
            if (rows := self._loaded.get(pack)) is None:
                rows = pl.read_parquet(io.BytesIO(pack.read_bytes()))
                self._loaded |= {pack: rows} if count < len(rows) else {}  # one large reading isn't wanted again
            notes = [Note(topic, subject, text, day and date.fromisoformat(day)) for topic, subject, text, day in notes]
            return Reading(rows.slice(first, count), facts, notes, unit_stated)
        return None

    def put(self, key: str, reading: Reading) -> None:
        size = reading.quotes.estimated_size()
        if self._new_bytes + size > _PACK_BYTES:
            self.save()
        self._new[key] = reading
        self._new_bytes += size

    def save(self) -> None:
        """Store the new readings, in a pack for each set of columns."""
        alike: dict[str, dict[str, Reading]] = defaultdict(dict)
        for key, reading in self._new.items():
            alike[str(reading.quotes.schema)][key] = reading
        for readings in alike.values():
            self._write(readings)
        self._new, self._new_bytes = {}, 0

    def tidy(self) -> None:
        """Forget the readings that this run didn't ask for, and merge the packs of earlier runs once they are many."""
        keys_of = defaultdict(list)
        for key, (pack, _) in self._stored.items():
            keys_of[pack].append(key)
        packs = {pack for pack, keys in keys_of.items() if all(key in self._used for key in keys)}
        small = {pack for pack in packs if pack.stat().st_size < _PACK_BYTES / 100}
        packs -= small if len(small) > _MOST_SMALL_PACKS else set()
        for key in list(self._used):
            if key in self._stored and self._stored[key][0] not in packs and (reading := self.get(key)):
                self.put(key, reading)
        self.save()
        kept = {self._stored[key][0] for key in self._used if key in self._stored}
        for pack in set(self._folder.glob("*.parquet")) - kept:
            pack.unlink(missing_ok=True)

    def _write(self, readings: dict[str, Reading]) -> None:
        listed, first = {}, 0
        for key, each in readings.items():
            listed[key] = first, len(each.quotes), each.facts, list(map(astuple, each.notes)), each.unit_stated
            first += len(each.quotes)
        contents, buffer = json.dumps(listed, default=str), io.BytesIO()
        rows = pl.concat((each.quotes for each in readings.values()), rechunk=True)
        rows.write_parquet(buffer, compression="lz4", statistics=False, metadata={"readings": contents})
        write_whole(pack := self._folder / f"{checksum(contents.encode())}.parquet", buffer.getvalue())
        self._list(pack, contents)

    def _list(self, pack: Path, contents: str) -> None:
        self._stored |= {key: (pack, about) for key, about in json.loads(contents).items()}
