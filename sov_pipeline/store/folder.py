"""The warehouse folder, and the swap that publishes a snapshot without disturbing readers."""

import json
import shutil
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from sov_pipeline.common.files import flush, write_whole

FILE_NAME = "warehouse.duckdb"
SNAPSHOTS_KEPT = 2
KILLED = "run {} was stopped before it finished."


@dataclass(frozen=True)
class Folder:
    root: Path

    @property
    def published(self) -> Path:
        return self.root / FILE_NAME

    @property
    def current(self) -> Path:
        """The file for our own readers to open: the latest snapshot, and never a copy that a run must replace."""
        if self._no_links.exists() and not self.published.is_symlink() and (snapshots := self.snapshots()):
            return (snapshots[-1] / FILE_NAME).resolve()
        return self.published.resolve()

    @property
    def lag(self) -> str | None:
        """What to tell the user if the public name is a copy that couldn't be brought up to date."""
        if not (self._no_links.exists() and self._next.exists()):
            return None
        return (
            f"{self.published} still holds an earlier run's tables, because another program has it open. Close that"
            f" program and run again, or open {self.current}, as `sov` does."
        )

    @property
    def _no_links(self) -> Path:
        return self.root / "snapshots" / "no-links"

    @property
    def _next(self) -> Path:
        return self.root / f".{FILE_NAME}.next"

    @property
    def private(self) -> Path:
        return self.root / "private" / FILE_NAME

    @property
    def lock(self) -> Path:
        return self.root / "private" / "lock"

    @property
    def deliveries(self) -> Path:
        return self.root / "deliveries"

    @property
    def dagster_home(self) -> Path:
        return self.root / "dagster"

    @property
    def report(self) -> Path:
        return self.root / "report.html"

    @property
    def demo_mark(self) -> Path:
        return self.root / "SIMULATED"

    @property
    def outbox(self) -> Path:
        return self.root / "alerts.json"

    @property
    def outbox_lock(self) -> Path:
        return self.root / "private" / "alerts.lock"

    @property
    def _failure(self) -> Path:
        return self.root / "last_failure.json"

    @property
    def _unfinished(self) -> Path:
        return self.root / "private" / "unfinished_run"

    def backup(self, format_version: int) -> Path:
        """The private file as it was before it was migrated from that format."""
        return self.root / "backups" / f"format-{format_version}.duckdb"

    def snapshots(self) -> list[Path]:
        """The complete ones, oldest first."""
        return sorted((self.root / "snapshots").glob("[0-9]" * 8))

    def draft(self, number: int) -> Path:
        """Where a snapshot is assembled. While this exists, the snapshot has not been published."""
        return self.root / "snapshots" / f"draft-{number:08d}"

    def drafts(self) -> dict[int, Path]:
        return {int(path.name[6:]): path for path in (self.root / "snapshots").glob("draft-" + "[0-9]" * 8)}

    def publish(self, number: int) -> None:
        """Copy the private file into its draft, make that a snapshot, and point the public name at it.

        Renaming a file over the public name would let a reader's leftover log be replayed onto it.
        """
        draft = self.draft(number)
        try:
            flush(shutil.copyfile(self.private, draft / FILE_NAME))
        except OSError:  # on a full disk, make room for the record of the failure
            (draft / FILE_NAME).unlink(missing_ok=True)
            raise
        draft.rename(draft.with_name(f"{number:08d}"))
        self.point_at_latest()
        self._failure.unlink(missing_ok=True)
        self.mark_run(None)
        for old in self.snapshots()[:-SNAPSHOTS_KEPT]:
            shutil.rmtree(old, ignore_errors=True)

    def point_at_latest(self) -> None:
        latest = self.snapshots()[-1] / FILE_NAME
        self._next.unlink(missing_ok=True)
        try:
            self._next.symlink_to(latest.relative_to(self.root))
        except OSError:  # no symbolic links here, so a copy stands in
            self._no_links.touch()
            shutil.copyfile(latest, self._next)
            flush(self._next)
            with suppress(PermissionError):  # Windows won't replace an open file; `lag` tells of it
                self._take_public_name()
        else:
            self._take_public_name()
            self._no_links.unlink(missing_ok=True)

    def _take_public_name(self) -> None:
        self.published.with_name(f"{FILE_NAME}.wal").unlink(missing_ok=True)  # or it would be replayed onto a copy
        self._next.replace(self.published)

    def record_failure(self, message: str) -> None:
        """Leave word of a run that published nothing, where `sov status` will see it."""
        record = {"at": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC", "message": message}
        try:
            write_whole(self._failure, json.dumps(record).encode())
        except OSError:  # a full disk: the run's own error matters more
            return

    def last_failure(self) -> dict[str, str] | None:
        if self._unfinished.exists():
            from filelock import FileLock  # not at the top: `sov sql` must start quickly

            with suppress(OSError), FileLock(self.lock, timeout=0):  # a run that holds the lock is still under way
                began = datetime.fromtimestamp(self._unfinished.stat().st_mtime, UTC)
                return {"at": f"{began:%Y-%m-%d %H:%M} UTC", "message": KILLED.format(self.unfinished_run())}
        return dict(json.loads(self._failure.read_bytes())) if self._failure.exists() else None

    def mark_run(self, run_id: str | None) -> None:
        """Note the run that holds the lock, or that it came to an end. A killed one leaves its mark."""
        if run_id:
            write_whole(self._unfinished, run_id.encode())
        else:
            self._unfinished.unlink(missing_ok=True)

    def unfinished_run(self) -> str | None:
        return self._unfinished.read_text(encoding="utf-8") if self._unfinished.exists() else None
