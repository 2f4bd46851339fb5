"""Dagster's half of `sov run`, in a process of its own.

Importing Dagster and storing a run's events take seconds of Python, which can't share a process with the building.
The recorder executes the same job as any run, but its step is told the news instead of making it. It starts before the
builder imports the models, and never imports them itself.
"""

import gc
import multiprocessing
import os
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any

from sov_pipeline.common.errors import UserError
from sov_pipeline.orchestration.tags import Command
from sov_pipeline.orchestration.watcher import Watcher
from sov_pipeline.orchestration.work.news import Loaded, News, Opened, Outline, Ready, Stopped
from sov_pipeline.settings import Settings
from sov_pipeline.store.folder import Folder

_STARTED, _FINISHED = "started", "finished"


@dataclass(frozen=True)
class Plan:
    """The recorder's first message."""

    run_id: str
    outline: Outline
    only: list[str] | None
    command: Command
    environment: dict[str, str]


@contextmanager
def recorder_for(settings: Settings, folder: Folder) -> Iterator["Recorder | None"]:
    """None if the run must record itself. Enter it before the warehouse's lock is taken, or it would hold that too.

    A fork is safe only on Linux and with one thread. It saves nothing if this process imports Dagster anyway.
    """
    needs_dagster = "dagster" in sys.modules or settings.plugins or settings.dagster.postgres_url_env
    if needs_dagster or sys.platform != "linux" or threading.active_count() > 1:
        yield None
        return
    recorder = Recorder(settings, folder)
    try:
        yield recorder
    finally:
        recorder.dismiss()


class Recorder:
    def __init__(self, settings: Settings, folder: Folder) -> None:
        self._settings, self._folder = settings, folder
        forking = multiprocessing.get_context("fork")
        self._line, theirs = forking.Pipe()
        self._process = forking.Process(target=self._serve, args=(theirs,))
        self._process.start()
        theirs.close()

    @contextmanager
    def recording(self, plan: Plan) -> Iterator["Recorder"]:
        """However the run ends, Dagster has been told on leaving."""
        self._send(plan)
        try:
            yield self
        except BaseException as error:
            self._send(Stopped(str(error) or type(error).__name__))
            raise
        finally:
            self._send(None)
            self._process.join()

    def tell(self, news: News | None) -> None:
        """None says that there is no more. Nothing is published until Dagster has a record of the run."""
        self._send(news)
        if isinstance(news, Ready):
            self._expect(_STARTED)

    def wait(self) -> None:
        """Until the run is recorded."""
        self._expect(_FINISHED)

    def dismiss(self) -> None:
        """It is still there only if no run began."""
        self._line.close()
        self._process.kill()
        self._process.join()

    def _send(self, message: Plan | News | None) -> None:
        with suppress(OSError):  # the recorder has ended, and its reply says why
            self._line.send(message)

    def _expect(self, wanted: str) -> None:
        try:
            reply = self._line.recv()
        except (EOFError, OSError):
            cause = "the process that records the run in Dagster was killed"
            reply = UserError(self._folder.root, cause, "Check that there is free memory, and run again")
        if reply != wanted:
            raise reply

    def _serve(self, line: Connection) -> None:
        """In the new process."""
        self._line.close()  # so that it sees the line close if the builder is killed
        os.setpgid(0, 0)  # Ctrl-C is for the builder, which then says that it has stopped
        for stream in (1, 2):  # the builder tells the user of any fault, once
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        gc.disable()  # the process is short, and Dagster keeps most of what it makes until the end
        listener = _Listener(line)
        reply: object
        try:
            reply = _record(self._settings, self._folder, listener) or _FINISHED
        except UserError as error:
            reply = error
        except Exception:
            reply = RuntimeError(f"The run couldn't be recorded in Dagster:\n{traceback.format_exc()}")
        listener.reply(reply)


class _Listener:
    """The recorder's end of the line. A thread takes each message at once, so that the builder never waits to send."""

    def __init__(self, line: Connection) -> None:
        self._line, self._messages, self._early = line, SimpleQueue[Any](), list[News | None]()
        threading.Thread(target=self._listen, daemon=True).start()

    def plan(self) -> Plan | None:
        """None if the builder stopped before it had one."""
        return first if isinstance(first := self._messages.get(), Plan) else None

    def history_end(self) -> date | None:
        """Wait for it, since the run's partitions depend on it. None if the feeds couldn't be loaded."""
        while not self._early or isinstance(self._early[-1], Opened):
            self._early.append(self._messages.get())
        return last.history_end if isinstance(last := self._early[-1], Loaded) else None

    def news(self) -> Iterator[News]:
        while news := self._early.pop(0) if self._early else self._messages.get():
            if isinstance(news, Ready):
                self.reply(_STARTED)
            yield news

    def reply(self, reply: object) -> None:
        with suppress(OSError):
            self._line.send(reply)

    def _listen(self) -> None:
        try:
            while True:
                self._messages.put(self._line.recv())
        except Exception:  # the line has closed, perhaps in the middle of a message
            self._messages.put(Stopped("Its process ended before it finished."))


def _record(settings: Settings, folder: Folder, listener: _Listener) -> UserError | None:
    from sov_pipeline.orchestration.events import Events
    from sov_pipeline.orchestration.execution import Execution
    from sov_pipeline.orchestration.job import job_defs

    if not (plan := listener.plan()):
        return None
    os.environ.update(plan.environment)
    watcher = Watcher()
    defs = job_defs(settings, plan.outline, lambda context: Events(context, folder, watcher).of(listener.news()))
    execution = Execution(defs, folder, watcher)
    return execution.run(plan.run_id, plan.only, lambda: plan.command.tags(settings, listener.history_end()))
