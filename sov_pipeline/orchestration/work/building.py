"""A run's work, without Dagster: build the tables, a few at a time, and publish them."""

import time
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from datetime import date

from sov_pipeline.engine.checks import Outcome
from sov_pipeline.engine.plugins import blaming_plugin
from sov_pipeline.engine.recipe import Recipe
from sov_pipeline.engine.session import Built, Session
from sov_pipeline.orchestration.watcher import Watcher

_TABLES_AT_ONCE = 2  # each holds its rows in memory


@dataclass(frozen=True)
class Written:
    name: str
    rows: int
    rows_built: int
    dates_built: str
    seconds: float

    def __str__(self) -> str:
        built = f"{self.rows_built:,} built for {self.dates_built}"
        return f"{self.name}: {self.rows:,} rows, {built}, in {self.seconds:.1f} s"


class Building:
    """Makes some tables current through `last`, and builds them anew from `first`."""

    def __init__(self, session: Session, watcher: Watcher, recipes: Sequence[Recipe], first: date, last: date) -> None:
        self.session, self._watcher, self._span = session, watcher, (first, last)
        self._to_do = sorted(recipes, key=lambda recipe: not recipe.table.raw)
        self.written: dict[str, Written] = {}
        self.outcomes: dict[str, list[Outcome]] = {}  # of each table's blocking checks
        self.errors: dict[str, Exception] = {}  # why a table couldn't be built

    def build(self, names: Collection[str] | None = None) -> Iterator[Written]:
        """Each of these tables as it is written, or each that is left. Whatever they still wait for comes first."""
        named = [recipe for recipe in self._to_do if names is None or recipe.name in names]
        needed = self.session.catalog.with_upstream(named)
        if not all(recipe.table.raw for recipe in needed):  # any raw table may move the history's end
            yield from self._side_by_side([recipe for recipe in self._to_do if recipe.table.raw])
        yield from self._side_by_side([recipe for recipe in self._to_do if recipe in needed])

    def _side_by_side(self, to_do: list[Recipe]) -> Iterator[Written]:
        """A table starts once those that it reads are written.

        Much work is done on this thread, one table at a time, so that it can be interrupted and its memory is bounded.
        """
        under_way, inputs = dict[Future[Written], Recipe](), self.session.catalog.inputs
        with ThreadPoolExecutor(_TABLES_AT_ONCE) as pool:
            while to_do or under_way:
                unwritten = {*to_do, *under_way.values()}
                recipe = next((each for each in to_do if unwritten.isdisjoint(inputs(each))), None)
                if recipe is None or len(under_way) == _TABLES_AT_ONCE or any(task.done() for task in under_way):
                    for task in wait(under_way, return_when=FIRST_COMPLETED).done:
                        self.written[under_way.pop(task).name] = written = task.result()
                        self._watcher.wrote(written.name, written.rows, written.seconds)
                        yield written
                    continue
                to_do.remove(recipe)
                self._to_do.remove(recipe)
                self._watcher.starting(recipe.name)
                if self.session.is_little_work(recipe, *self._span):
                    task = pool.submit(lambda own: self._write(*self._compute(own)), recipe)
                else:
                    task = pool.submit(self._write, *self._compute(recipe))
                under_way[task] = recipe

    def _compute(self, recipe: Recipe) -> tuple[Built, float]:
        """The checked rows, and the seconds that they took."""
        started, session = time.perf_counter(), self.session
        inputs = {source.name: session.loader(source) for source in session.catalog.inputs(recipe)}
        try:
            with blaming_plugin(recipe):
                built = session.build(recipe, inputs, *self._span)
        except Exception as error:
            self.errors[recipe.name] = error
            raise
        self.outcomes[recipe.name] = built.outcomes
        if not built.valid:
            raise built.error
        return built, time.perf_counter() - started

    def _write(self, built: Built, seconds: float) -> Written:
        started = time.perf_counter()
        rows = self.session.write(built)
        dates = f"{built.start or 'the start'} to {built.batch.end}"
        return Written(built.recipe.name, rows, built.rows, dates, seconds + time.perf_counter() - started)
