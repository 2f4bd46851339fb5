"""The ledger: every delivery that has arrived, what the audit made of it, and what the user decided.

It is one JSON file beside the archived copies, so that the two are backed up together. It has a lock of its own,
held only while it is read and written, so that a user can decide on a delivery while a run is under way.
"""

import gzip
import hashlib
import json
import os
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path
from typing import Any, Literal, TypeVar
from urllib.parse import quote, unquote

from filelock import FileLock
from isal import igzip

from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.common.files import Stamp, stamp_of, write_whole

Status = Literal["applied", "held", "rejected", "superseded"]
Decision = Literal["accepted", "rejected"]
_Made = TypeVar("_Made")

# A copy's name. Releases without a ledger put no ID in it.
_COPY = re.compile(r"(?P<number>\d{8})(?:\.(?P<id>d[0-9a-f]{7}))?-(?P<file>.+)", re.DOTALL)
_FILE_NAME = "ledger.json"
_COMPRESSION = 2  # the default level takes twice as long, and saves next to nothing on tables


@dataclass
class Verdict:
    """What the audit found when it compared a feed's history with a delivery against the history without it."""

    fault: str | None = None  # why the delivery is held
    remedy: str | None = None  # what cures the fault, if a setting or an edit can
    acceptable: bool = True  # false if no table could hold its rows
    doubt: str | None = None  # why it is applied with a warning
    reader: str | None = None  # the version of the code that couldn't read it, or not soundly; another may
    topic: str = "suspect"  # of the warning, if it is applied in spite of a fault or a doubt
    first_date: str | None = None
    last_date: str | None = None
    added: int | None = None
    restated: int | None = None
    withdrawn: int | None = None
    overridden_by: list[str] = field(default_factory=list)  # with no batch: those whose other values prevail by name
    replaced_by: list[str] | None = None  # the deliveries that cover all of it; None while the history needs it


@dataclass(eq=False)
class Delivery:
    """One content of one file, or one reply of a service."""

    id: str
    archived_as: str  # KIND/FEED/NAME, under the archive's folder
    sha256: str
    received_at: str
    path: str | None  # the feed's `path`; None for a reply, and for a copy that no feed has yet claimed
    file: str  # its name under the feed's folder
    source: str  # the file as the settings named it
    inherited: bool = False  # a release without a ledger applied it
    decision: Decision | None = None
    status: Status = "held"  # as of the last run
    reason: str | None = "no run has audited it yet"
    idle_since: str | None = None  # since when no history has needed it
    expired: bool = False  # its copy has been deleted
    # One for each feed that reads it, under a digest of the settings and the earlier deliveries that it rests on.
    verdicts: dict[str, Verdict] = field(default_factory=dict)
    batch: int | None = None  # shared by a feed's files that arrived together. Before format 4 there was none
    was_applied: bool = False  # by a release before format 4, so no later rule takes it out
    history_day: str | None = None  # for holdings, the history's last day when they arrived
    ends: dict[str, str] = field(default_factory=dict)  # its last date, by a digest of the settings that read it

    @property
    def kind(self) -> str:
        return self.archived_as.partition("/")[0]

    @property
    def folder(self) -> str:
        return self.archived_as.rpartition("/")[0]

    @property
    def number(self) -> int:
        """It rises with each arrival."""
        return int(self.archived_as.rpartition("/")[2][:8])

    @property
    def label(self) -> str:
        return f"{self.source} (delivery {self.id})"

    @property
    def acceptable(self) -> bool:
        return not self.verdicts or any(verdict.acceptable for verdict in self.verdicts.values())

    @property
    def replaced_by(self) -> set[str] | None:
        covers = [verdict.replaced_by for verdict in self.verdicts.values()]
        return None if not covers or None in covers else {other for cover in covers for other in cover or ()}


def checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def now() -> str:
    return f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S}"


class Ledger:
    """`deliveries` are by ID, in order of arrival. With `writable` false, nothing on the disk is changed."""

    def __init__(self, root: Path, *, writable: bool = True) -> None:
        self.root, self.writable = root, writable
        self._file = root / _FILE_NAME
        self._in_hand: dict[str, bytes] = {}  # new copies until they are read, and any that we may not write
        # The IDs whose copies we have written or checked. A plain copy with the same stamp needn't be hashed again.
        self._sound: dict[str, Stamp | None] = {}
        self.deliveries = _by_id(self._file, _delivery)
        self._adopt_unlisted_copies()
        self._last_number = max((delivery.number for delivery in self.deliveries.values()), default=0)

    def receive(
        self,
        folder: str,
        path: str | None,
        file: str,
        source: str,
        data: bytes,
        at: str,
        digest: str | None = None,
        batch: int | None = None,
    ) -> Delivery:
        """Archive a new delivery. If the run dies before `save`, the next one finds the copy and lists it.

        `digest` is the data's checksum, if the caller has it. `batch` is that of a file that came with this one.
        """
        self._last_number += 1
        number, digest = self._last_number, digest or checksum(data)
        name = self._new_id(f"{folder}/{number}/{digest}")
        copy = f"{folder}/{number:08d}.{name}-{quote(file, safe=' ')}"
        delivery = Delivery(name, copy, digest, at, path, file, source, batch=batch or number)
        self.restore(delivery, data)
        self.deliveries[name], self._in_hand[name] = delivery, data
        return delivery

    def restore(self, delivery: Delivery, data: bytes) -> None:
        """Write a delivery's copy."""
        if self.writable:
            write_whole(self._plain(delivery), data)
            self._sound[delivery.id] = stamp_of(self._plain(delivery))
        else:
            self._in_hand[delivery.id] = data
        delivery.expired = False

    def is_sound(self, delivery: Delivery) -> bool:
        """Whether a delivery's copy is there and matches its checksum. A sound one is read only once for this."""
        return delivery.id in self._sound or self.content(delivery) is not None

    def content(self, delivery: Delivery) -> bytes | None:
        """A delivery's bytes; None if its copy is missing or doesn't match its checksum."""
        if delivery.id in self._in_hand:
            return self._in_hand.pop(delivery.id) if self.writable else self._in_hand[delivery.id]
        with suppress(OSError):
            data, stamp = (copy := self._plain(delivery)).read_bytes(), stamp_of(copy)
            if self._sound.get(delivery.id) == stamp or checksum(data) == delivery.sha256:
                self._sound[delivery.id] = stamp
                return data
        with suppress(OSError, EOFError, zlib.error):
            if checksum(data := gzip.decompress(self._compressed(delivery).read_bytes())) == delivery.sha256:
                self._sound[delivery.id] = None
                return data
        return None

    def save(self) -> None:
        if self.writable:
            with self._locked():
                self._write(stored_decisions(self.root))

    def tidy(self, needed: Iterable[Delivery], idle: Iterable[Delivery], keep_days: int) -> None:
        """Keep the needed copies plain, and delete those idle for `keep_days`."""
        for delivery in needed:
            delivery.idle_since = None
            is_plain = self._sound.get(delivery.id) or self._plain(delivery).exists()
            if not is_plain and (data := self.content(delivery)) is not None:
                self.restore(delivery, data)
                self._compressed(delivery).unlink()
        idle = [delivery for delivery in idle if not delivery.expired]
        for delivery in idle:
            delivery.idle_since = delivery.idle_since or now()
        with self._locked():
            decisions, today = stored_decisions(self.root), datetime.fromisoformat(now())
            # A decision taken during the run may need any of them again.
            settled = all(decisions.get(d.id, d.decision) == d.decision for d in self.deliveries.values())
            for delivery in idle if settled else ():
                age = today - datetime.fromisoformat(str(delivery.idle_since))
                delivery.expired = age / timedelta(days=1) >= keep_days
            self._write(decisions)
        for delivery in idle:
            if delivery.expired:
                self._plain(delivery).unlink(missing_ok=True)
                self._compressed(delivery).unlink(missing_ok=True)

    def compress_idle(self) -> None:
        """After `tidy`. The ledger itself doesn't change, so it may be read meanwhile."""
        for delivery in self.deliveries.values():
            if delivery.idle_since and self._plain(delivery).exists() and (data := self.content(delivery)) is not None:
                write_whole(self._compressed(delivery), igzip.compress(data, _COMPRESSION))
                self._plain(delivery).unlink()

    @classmethod
    def decide(cls, root: Path, name: str, decision: Decision) -> Delivery:
        """Record the user's decision on the delivery with that ID, for the next run to act on."""
        if name not in cls(root).deliveries:
            raise UserError(root, f"no delivery has the ID '{name}'", "`sov deliveries` lists them")
        try:
            with FileLock(root / ".lock"):
                ledger = cls(root)
                delivery = ledger.deliveries[name]
                (ledger._require_acceptable if decision == "accepted" else ledger._require_rejectable)(delivery)
                delivery.decision = decision
                ledger._write({})
        except OSError as error:
            cause = f"the ledger can't be written ({error.strerror})"
            raise UserError(root, cause, "Check the disk's space and permissions") from None
        return delivery

    def _require_acceptable(self, delivery: Delivery) -> None:
        if delivery.expired and delivery.status != "superseded":
            cause = "it can't be accepted, since its copy was deleted after `deliveries.keep_days`"
            raise UserError(delivery.label, cause, "Deliver the file again")
        if not delivery.acceptable and delivery.decision != "rejected":
            verdict = next(iter(delivery.verdicts.values()))
            raise UserError(delivery.label, f"it can't be accepted: {verdict.fault}", str(verdict.remedy))

    def _require_rejectable(self, delivery: Delivery) -> None:
        """Refuse if a history would need a file that is no longer there."""
        if delivery.expired and delivery.status == "superseded":
            cause = "later deliveries replaced all of it, and its copy was deleted after `deliveries.keep_days`"
            raise UserError(delivery.label, cause, "No row rests on it, so there is nothing to reject")
        applied = [
            d for d in self.deliveries.values() if d.status in ("applied", "superseded") and d.decision != "rejected"
        ]
        uncovered = [d for d in applied if delivery.id in (d.replaced_by or ())]
        lost = {d.id for d in applied if d.expired} | {d.id for d in uncovered if self.content(d) is None}
        intact = {d.id for d in applied} - lost
        if gone := lost & (self._covered(intact) - self._covered(intact - {delivery.id})):
            cause = f"it can't be rejected, since the files that it replaced are gone ({listing(sorted(gone), most=3)})"
            raise UserError(delivery.label, cause, "Deliver a file with the right values instead")

    def _covered(self, intact: set[str]) -> set[str]:
        """The IDs of these deliveries, and of all those that they replace, directly or through others."""
        covered, size = set(intact), -1
        while len(covered) > size:
            size = len(covered)
            for delivery in reversed(self.deliveries.values()):
                if (cover := delivery.replaced_by) is not None and cover <= covered:
                    covered.add(delivery.id)
        return covered

    def _plain(self, delivery: Delivery) -> Path:
        return self.root / delivery.archived_as

    def _compressed(self, delivery: Delivery) -> Path:
        return self.root / delivery.folder / "superseded" / f"{self._plain(delivery).name}.gz"

    def _new_id(self, seed: str) -> str:
        names = (f"d{checksum(f'{seed}/{attempt}'.encode())[:7]}" for attempt in count())
        return next(name for name in names if name not in self.deliveries)

    def _adopt_unlisted_copies(self) -> None:
        """List the copies that an earlier release archived, or that a killed run had no time to list."""
        listed = {delivery.archived_as for delivery in self.deliveries.values()}
        for folder in sorted(self.root.glob("*/*/")):
            prefix = folder.relative_to(self.root).as_posix()
            for name in sorted(os.listdir(folder)):  # noqa: PTH208
                if (archived_as := f"{prefix}/{name}") not in listed and (named := _COPY.fullmatch(name)):
                    with suppress(FileNotFoundError):  # a run is tidying the archive
                        self._adopt(archived_as, named["id"], unquote(named["file"]))
        ordered = sorted(self.deliveries.values(), key=lambda delivery: (not delivery.inherited, delivery.number))
        self.deliveries = {delivery.id: delivery for delivery in ordered}

    def _adopt(self, archived_as: str, name: str | None, file: str) -> None:
        copy = self.root / archived_as
        received_at = f"{datetime.fromtimestamp(copy.stat().st_mtime, UTC):%Y-%m-%d %H:%M:%S}"
        digest = checksum(copy.read_bytes())
        delivery = Delivery(name or self._new_id(archived_as), archived_as, digest, received_at, None, file, file)
        if name is None:
            delivery.inherited, delivery.was_applied, delivery.status, delivery.reason = True, True, "applied", None
        else:
            delivery.batch = delivery.number
        self.deliveries[delivery.id] = delivery

    @contextmanager
    def _locked(self) -> Iterator[None]:
        self.root.mkdir(parents=True, exist_ok=True)
        with FileLock(self.root / ".lock"):
            yield

    def _write(self, decisions: dict[str, Decision | None]) -> None:
        """One line a delivery. `decisions` are those on the disk, which may be newer than ours."""
        lines = (
            json.dumps(vars(delivery) | {"decision": decisions.get(name, delivery.decision)}, default=vars)
            for name, delivery in self.deliveries.items()
        )
        write_whole(self._file, ("[\n" + ",\n".join(lines) + "\n]\n").encode())


def stored_decisions(root: Path) -> dict[str, Decision | None]:
    """By ID, as the ledger in that folder has them now."""
    return _by_id(root / _FILE_NAME, lambda entry: entry.get("decision"))


def _by_id(file: Path, made: Callable[[dict[str, Any]], _Made]) -> dict[str, _Made]:
    """What is `made` of each of a ledger's lines."""
    try:
        return {entry["id"]: made(entry) for entry in json.loads(file.read_bytes())}
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        remedy = "Restore it from a backup. Or delete it: the files in use are listed again, without your decisions"
        raise UserError(file, f"the ledger can't be read ({error})", remedy) from None


def _delivery(entry: dict[str, Any]) -> Delivery:
    """The delivery that a line of the ledger describes, in this format or an earlier one."""
    delivery = Delivery(**entry)
    delivery.verdicts = {key: Verdict(**each) for key, each in entry["verdicts"].items()}
    if "batch" not in entry:
        covered = delivery.status == "superseded" and delivery.replaced_by is not None
        delivery.was_applied = delivery.inherited or delivery.status == "applied" or covered
    return delivery
