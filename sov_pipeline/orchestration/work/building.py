"""A run's work, without Dagster: build the tables, publish them and draw the report, with news of each stage."""

import time
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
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
from sov_pipeline.orchestration.work.alerts import Webhook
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
from sov_pipeline.report.previews import preview
from sov_pipeline.store.folder import KILLED, Folder

_EXAMPLES = 5
_TABLES_AT_ONCE = 2  # each holds its rows in memory


@dataclass(frozen=True)
class Request:
    run_id: str
    recipes: Sequence[Recipe]
    first: date  # the first day to build even if it is current
    last: date
    fetch: Fetch
    report: bool  # whether to draw it even if nothing is published


class _Blocked(Exception):
    def __init__(self, built: Built) -> None:
        self.built = built


class Building:
    """The warehouse's lock is held until `stack` closes, so that the run is recorded before another starts."""

    def __init__(self, catalog: Catalog, folder: Folder, watcher: Watcher, request: Request, stack: ExitStack) -> None:
        self.catalog, self.folder, self.settings = catalog, folder, catalog.settings
        self.watcher, self.request, self._stack = watcher, request, stack

    def news(self) -> Iterator[News]:
        """The work goes on as the caller asks for the next news."""
        pool = self._stack.enter_context(ThreadPoolExecutor(1))
        written = (yield from self._build_and_publish(pool)) if self.request.recipes else None
        wants_report = self.request.report or (written is not None and not self.watcher.withheld)
        # The report's queries run on another core while the caller records the tables.
        report = pool.submit(_draw_report, self.folder) if wants_report else None
        if written is not None:
            yield Published(written, self.watcher.withheld)
        if report:
            report.result()
            yield Reported(self.folder.report)

    def _build_and_publish(self, beside: Executor) -> Generator[News, None, list[Written]]:
        request, say = self.request, self.watcher.say
        session = self._stack.enter_context(open_session(self.catalog, self.folder, request.run_id, say, request.fetch))
        if killed := self.folder.unfinished_run():  # we hold the lock, so a run that left its mark is dead
            Webhook(self.settings, self.folder, say).announce_failure(KILLED.format(killed))
        self.folder.mark_run(request.run_id)
        self._stack.callback(self._unmark_if_announced)
        yield Opened(killed, session.store.runs_older_than(self.settings.dagster.keep_days))
        written = yield from self._build(session, [recipe for recipe in request.recipes if recipe.table.raw])
        yield Loaded(session.history_end)
        preparing = beside.submit(session.prepare_publication)  # a core is free while Numba starts
        self._stack.callback(wait, [preparing])
        written += yield from self._build(session, [recipe for recipe in request.recipes if not recipe.table.raw])
        preparing.result()
        self._add_warning_checks(session, written)
        yield Ready()
        beside.submit(_prepare_report)
        self.watcher.withheld = session.publish()
        webhook = Webhook(self.settings, self.folder, say)
        if self.watcher.withheld:
            webhook.announce_failure(self.watcher.withheld)
        else:
            webhook.announce_changes({each.name: list(each.alerts) for each in self.catalog.recipes if each.alerts})
        return written

    def _unmark_if_announced(self) -> None:
        if self.watcher.errors or self.watcher.withheld:
            self.folder.mark_run(None)

    def _build(self, session: Session, recipes: Sequence[Recipe]) -> Generator[News, None, list[Written]]:
        try:
            written = self._side_by_side(session, recipes)
        except _Blocked as blocked:
            failed = blocked.built
        else:
            return [written[recipe] for recipe in recipes]
        yield Checked(failed.recipe.name, [check for check in _blocking_checks(failed) if check.faults])
        raise failed.error

    def _side_by_side(self, session: Session, recipes: Sequence[Recipe]) -> dict[Recipe, Written]:
        """A table starts once those that it reads are written.

        Much work is done on this thread, one table at a time, so that it can be interrupted and its memory is bounded.
        """
        to_do, under_way, written = list(recipes), dict[Future[Written], Recipe](), dict[Recipe, Written]()
        with ThreadPoolExecutor(_TABLES_AT_ONCE) as pool:
            while to_do or under_way:
                unwritten = {*to_do, *under_way.values()}
                recipe = next((each for each in to_do if unwritten.isdisjoint(self.catalog.inputs(each))), None)
                if recipe is None or len(under_way) == _TABLES_AT_ONCE or any(task.done() for task in under_way):
                    for task in wait(under_way, return_when=FIRST_COMPLETED).done:
                        written[under_way.pop(task)] = task.result()
                    continue
                to_do.remove(recipe)
                self.watcher.starting(recipe.name)
                if session.is_little_work(recipe, self.request.first, self.request.last):
                    task = pool.submit(lambda own: self._write(session, *self._compute(session, own)), recipe)
                else:
                    task = pool.submit(self._write, session, *self._compute(session, recipe))
                under_way[task] = recipe
        return written

    def _compute(self, session: Session, recipe: Recipe) -> tuple[Built, float]:
        """With the seconds that it took."""
        started = time.perf_counter()
        inputs = {source.name: session.loader(source) for source in self.catalog.inputs(recipe)}
        with blaming_plugin(recipe):
            built = session.build(recipe, inputs, self.request.first, self.request.last)
        if not built.valid:
            raise _Blocked(built)
        return built, time.perf_counter() - started

    def _write(self, session: Session, built: Built, seconds: float) -> Written:
        started, name = time.perf_counter(), built.recipe.name
        rows = session.write(built)
        seconds += time.perf_counter() - started
        self.watcher.wrote(name, rows, seconds)
        with session.store.apart() as reader:
            text = preview(reader, self.catalog.described(built.recipe), simulated=self.settings.simulated)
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

        warned = store.value("SELECT list(DISTINCT table_name) FROM meta.findings WHERE severity = 'warning'") or []
        for table in written:
            recipe = recipes[table.name]
            day = store.progress(recipe.table).current_through or self.settings.start
            found = open_on(day) if table.name in warned else {}
            for topic in self.catalog.warnings(recipe):
                table.checks.append(_check(topic, found.get((table.name, topic), pl.DataFrame()), blocking=False))


def _prepare_report() -> None:
    """Its imports and templates are Python's work, which can go on while publishing waits for DuckDB and the disk."""
    from sov_pipeline.report.page import page_template

    page_template()


def _draw_report(folder: Folder) -> None:
    from sov_pipeline.report.page import write_report

    write_report(folder, folder.report)


def _blocking_checks(built: Built) -> list[Check]:
    return [_check(outcome.name, outcome.faults, blocking=True) for outcome in built.outcomes]


def _check(name: str, faults: pl.DataFrame, *, blocking: bool) -> Check:
    lines = (" | ".join(str(value) for value in row if value is not None) for row in faults.head(_EXAMPLES).rows())
    return Check(name, blocking, len(faults), "\n".join(lines))
