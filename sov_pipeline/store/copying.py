"""Copying the private file into a snapshot. A day changes little of it, so most is copied while the run computes."""

import shutil
import threading
from contextlib import suppress
from pathlib import Path

from sov_pipeline.common.files import flush

_BLOCK = 2**18  # as large as DuckDB's


class NextSnapshot:
    """The file that is to become a snapshot. Whatever it holds at first, `finish` makes it an exact copy."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._copying: threading.Thread | None = None

    def start_from(self, similar: Path) -> None:
        """Only a saving of time, so the file may be missing, damaged or in use."""

        def copy() -> None:
            try:
                shutil.copyfile(similar, self._path)
                flush(self._path)
            except OSError:
                self._delete()

        self._copying = threading.Thread(target=copy)
        self._copying.start()

    def finish(self, source: Path, target: Path) -> None:
        self._wait()
        try:
            if self._path.exists():
                _write_differences(source, self._path)
            else:
                shutil.copyfile(source, self._path)
            flush(self._path)
            self._path.replace(target)
        finally:
            self._delete()  # on a full disk, to make room for the record of the failure

    def discard(self) -> None:
        self._wait()
        self._delete()

    def _delete(self) -> None:
        with suppress(OSError):  # the run's own error matters more
            self._path.unlink()

    def _wait(self) -> None:
        if self._copying:
            self._copying.join()


def _write_differences(source: Path, target: Path) -> None:
    with source.open("rb") as wanted, target.open("rb+") as copy:
        while block := wanted.read(_BLOCK):
            if copy.read(len(block)) != block:
                copy.seek(wanted.tell() - len(block))
                copy.write(block)
        copy.truncate(wanted.tell())
