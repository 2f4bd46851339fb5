"""A run's work, without Dagster: build the tables, publish them and draw the report, with news of each stage."""

import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date
from functools import cache

import polars as pl

from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.health import open_warnings_sql
from sov_pipeline.engine.plugins import blaming_plugin
from sov_pipeline.engine.recipe import Recipe
from sov_pipeline.engine.session import Built, Session, open_session
from sov_pipeline.feeds.load import Fetch
from sov_pipeline.orchestration.watcher import Watcher
from sov_pipeline.orchestration.work.alerts import announce_failure, announcing_news
from sov_pipeline.orchestration.work.news import (
    Check,
    Checked,
    Loaded,
    News,
    Opened,
    Published,
    Ready,
    Reported,
    Written,
)
from sov_pipeline.report.page import write_report
from sov_pipeline.report.previews import preview
from sov_pipeline.store.folder import KILLED, Folder

_EXAMPLES = 5
_WAITING_ROWS = 200_000  # of several tables that are yet to be written; one table alone may have more


@dataclass(frozen=True)
class Request:
    run_id: str
    recipes: Sequence[Recipe]
    first: date  # the first day to build even if it is current
    last: date
    fetch: Fetch
    report: bool  # whether to draw it even if nothing is published


@dataclass(frozen=True)
class _Waiting:
    recipe: Recipe
    rows: int
    write: Future[Written]


def _too_many(waiting: Sequence[_Waiting]) -> bool:
    return len(waiting) > 1 and sum(each.rows for each in waiting) > _WAITING_ROWS


class Building:
    """The warehouse's lock is held until `stack` closes, so that the run is recorded before another starts."""

    def __init__(self, catalog: Catalog, folder: Folder, watcher: Watcher, request: Request, stack: ExitStack) -> None:
        self.catalog, self.folder, self.settings = catalog, folder, catalog.settings
        self.watcher, self.request, self._stack = watcher, request, stack

    def news(self) -> Iterator[News]:
        """The work goes on as the caller asks for the next news."""
        written = (yield from self._build_and_publish()) if self.request.recipes else None
        wants_report = self.request.report or (written is not None and not self.watcher.withheld)
        # The report's queries run on another core while the caller records the tables.
        pool = self._stack.enter_context(ThreadPoolExecutor(1))
        report = pool.submit(write_report, self.folder, self.folder.report) if wants_report else None
        if written is not None:
            yield Published(written, self.watcher.withheld)
        if report:
            report.result()
            yield Reported(self.folder.report)

    def _build_and_publish(self) -> Generator[News, None, list[Written]]:
        request, say = self.request, self.watcher.say
        session = self._stack.enter_context(open_session(self.catalog, self.folder, request.run_id, say, request.fetch))
        if killed := self.folder.unfinished_run():  # we hold the lock, so a run that left its mark is dead
            announce_failure(self.settings, self.folder, KILLED.format(killed), say)
        self.folder.mark_run(request.run_id)
        self._stack.callback(self._unmark_if_announced)
        yield Opened(killed, session.store.runs_older_than(self.settings.dagster.keep_days))
        written = yield from self._build(session, [recipe for recipe in request.recipes if recipe.table.raw])
        yield Loaded(session.history_end)
        session.store.next_snapshot.start_from(self.folder.current)
        written += yield from self._build(session, [recipe for recipe in request.recipes if not recipe.table.raw])
        self._add_warning_checks(session, written)
        yield Ready()
        with announcing_news(self.catalog, self.folder, say):
            self.watcher.withheld = session.publish()
        if self.watcher.withheld:
            announce_failure(self.settings, self.folder, self.watcher.withheld, say)
        return written

    def _unmark_if_announced(self) -> None:
        if self.watcher.errors or self.watcher.withheld:
            self.folder.mark_run(None)

    def _build(self, session: Session, recipes: Sequence[Recipe]) -> Generator[News, None, list[Written]]:
        """Each table is written on another core while the next is computed, unless the next one reads it."""
        written: list[Written] = []
        waiting: deque[_Waiting] = deque()
        with ThreadPoolExecutor(1) as writer:
            for recipe in recipes:
                sources = self.catalog.inputs(recipe)
                while _too_many(waiting) or any(earlier.recipe in sources for earlier in waiting):
                    written.append(waiting.popleft().write.result())
                self.watcher.starting(recipe.name)
                started, inputs = time.perf_counter(), {source.name: session.loader(source) for source in sources}
                with blaming_plugin(recipe):
                    built = session.build(recipe, inputs, self.request.first, self.request.last)
                if not built.valid:
                    writer.shutdown()
                    yield Checked(recipe.name, [check for check in _blocking_checks(built) if check.faults])
                    built.require_valid()
                write = writer.submit(self._write, session, built, time.perf_counter() - started)
                waiting.append(_Waiting(recipe, len(built.batch.rows), write))
                del built  # or its rows would stay in memory while the next table is computed
            return written + [each.write.result() for each in waiting]

    def _write(self, session: Session, built: Built, seconds: float) -> Written:
        started, name = time.perf_counter(), built.recipe.name
        rows = session.write(built)
        seconds += time.perf_counter() - started
        self.watcher.wrote(name, rows, seconds)
        with session.store.apart() as reader:
            text = preview(reader, built.recipe.table)
        dates = f"{built.start or 'the start'} to {built.batch.end}"
        return Written(name, rows, built.rows, dates, seconds, text, _blocking_checks(built))

    def _add_warning_checks(self, session: Session, written: Sequence[Written]) -> None:
        """Each fails while a warning of its topic is open."""
        store, recipes = session.store, {recipe.name: recipe for recipe in self.request.recipes}

        @cache
        def open_on(day: date) -> dict[tuple[str, ...], pl.DataFrame]:
            found = store.frame(f"{open_warnings_sql(store, self.settings.calendar, day)} ORDER BY subject, message")
            found = found.select("table_name", "topic", "date", "subject", "message")
            return found.partition_by("table_name", "topic", as_dict=True, include_key=False)

        warned = store.frame("SELECT DISTINCT table_name FROM meta.findings WHERE severity = 'warning'")[
            "table_name"
        ].to_list()
        for table in written:
            recipe = recipes[table.name]
            day = store.progress(recipe.table).current_through or self.settings.start
            found = open_on(day) if table.name in warned else {}
            for topic in self.catalog.warnings(recipe):
                table.checks.append(_check(topic, found.get((table.name, topic), pl.DataFrame()), blocking=False))


def _blocking_checks(built: Built) -> list[Check]:
    return [_check(outcome.name, outcome.faults, blocking=True) for outcome in built.outcomes]


def _check(name: str, faults: pl.DataFrame, *, blocking: bool) -> Check:
    lines = (" | ".join(str(value) for value in row if value is not None) for row in faults.head(_EXAMPLES).rows())
    return Check(name, blocking, len(faults), "\n".join(lines))
