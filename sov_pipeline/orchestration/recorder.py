"""Dagster's half of `sov run`, in a process of its own.

Importing Dagster and storing a run's events take seconds of Python, which can't share a process with the building.
The recorder executes the same job and step as any run, but the step is told the news instead of making it.
"""

import gc
import multiprocessing
import os
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date
from multiprocessing.connection import Connection
from types import TracebackType

from sov_pipeline.common.errors import UserError
from sov_pipeline.engine.recipe import Recipe
from sov_pipeline.orchestration.watcher import Watcher
from sov_pipeline.orchestration.work.news import Loaded, News, Opened, Ready, Stopped
from sov_pipeline.settings import Settings
from sov_pipeline.store.folder import Folder

Tags = Callable[[date | None], Mapping[str, str]]  # from the history's end, if it is known
_STARTED, _FINISHED = "started", "finished"


def can_record_apart() -> bool:
    """A fork is safe only on Linux and with one thread. It saves nothing once Dagster is imported."""
    return sys.platform == "linux" and threading.active_count() == 1 and "dagster" not in sys.modules


class Recorder:
    """Make it before the warehouse's lock is taken, or the new process would hold that too."""

    def __init__(
        self, settings: Settings, folder: Folder, run_id: str, only: Sequence[Recipe] | None, tags: Tags
    ) -> None:
        self._settings, self._folder, self._run_id, self._only, self._tags = settings, folder, run_id, only, tags
        forking = multiprocessing.get_context("fork")
        self._line, theirs = forking.Pipe()
        self._process = forking.Process(target=self._record, args=(theirs,))
        self._process.start()
        theirs.close()

    def tell(self, news: News) -> None:
        """Nothing is published until Dagster has a record of the run."""
        self._send(news)
        if isinstance(news, Ready):
            self._expect(_STARTED)

    def finish(self) -> None:
        """Wait until the run is recorded."""
        self._send(None)
        self._expect(_FINISHED)

    def __enter__(self) -> "Recorder":
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        if error:
            self._send(Stopped(str(error) or type(error).__name__))
        self._line.close()
        self._process.join()

    def _send(self, news: News | None) -> None:
        with suppress(OSError):  # the recorder has ended, and its reply says why
            self._line.send(news)

    def _expect(self, wanted: str) -> None:
        try:
            reply = self._line.recv()
        except (EOFError, OSError):
            cause = f"the process that records run {self._run_id} in Dagster was killed"
            reply = UserError(self._folder.root, cause, "Check that there is free memory, and run again")
        if reply != wanted:
            raise reply

    def _record(self, line: Connection) -> None:
        """In the new process. It must not compute with Polars or DuckDB, whose threads it hasn't inherited."""
        self._line.close()  # so that it sees the line close if the builder is killed
        os.setpgid(0, 0)  # Ctrl-C is for the builder, which then says that it has stopped
        for stream in (1, 2):  # the builder tells the user of any fault, once
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        gc.disable()  # the process is short, and Dagster keeps most of what it makes until the end
        listener = _Listener(line)
        reply: object
        try:
            from sov_pipeline.orchestration.execution import Execution

            execution = Execution(self._settings, self._folder, Watcher(elsewhere=listener.news()))
            reply = execution.run(self._run_id, self._only, lambda: self._tags(listener.history_end())) or _FINISHED
        except UserError as error:
            reply = error
        except Exception:
            reply = RuntimeError(f"The run couldn't be recorded in Dagster:\n{traceback.format_exc()}")
        listener.reply(reply)


class _Listener:
    """The recorder's end of the line."""

    def __init__(self, line: Connection) -> None:
        self._line, self._early = line, list[News | None]()

    def history_end(self) -> date | None:
        """Wait for it, since the run's partitions depend on it. None if the feeds couldn't be loaded."""
        while not self._early or isinstance(self._early[-1], Opened):
            self._early.append(self._receive())
        return last.history_end if isinstance(last := self._early[-1], Loaded) else None

    def news(self) -> Iterator[News]:
        while news := self._early.pop(0) if self._early else self._receive():
            if isinstance(news, Ready):
                self.reply(_STARTED)
            yield news

    def reply(self, reply: object) -> None:
        with suppress(OSError):
            self._line.send(reply)

    def _receive(self) -> News | None:
        try:
            news: News | None = self._line.recv()
        except (EOFError, OSError):
            return Stopped("Its process ended before it finished.")
        return news
