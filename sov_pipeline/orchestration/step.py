"""The one Dagster step that builds the selected tables.

It tells Dagster of them only once they are published. So a run that fails materialises nothing, and an asset
downstream of ours never starts before readers can see the rows. One step also costs far less than one for each table.
"""

import time
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, cast

import dagster as dg
import polars as pl

from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.health import open_warnings_sql
from sov_pipeline.engine.plugins import blaming_plugin
from sov_pipeline.engine.recipe import Recipe
from sov_pipeline.engine.session import Session, open_session
from sov_pipeline.orchestration import partitions
from sov_pipeline.orchestration.alerts import announce_failure, announcing_news
from sov_pipeline.orchestration.io_manager import asset_key
from sov_pipeline.orchestration.pruning import prune_runs
from sov_pipeline.orchestration.watcher import Watcher, reporting
from sov_pipeline.report.page import write_report
from sov_pipeline.report.previews import preview
from sov_pipeline.store.folder import KILLED, Folder

REPORT = dg.AssetKey(["report", "html"])
_EXAMPLES = 5


@dataclass(frozen=True)
class _Written:
    key: dg.AssetKey
    metadata: dict[str, Any]
    checks: list[dg.AssetCheckResult]


class Step:
    def __init__(
        self, context: dg.AssetExecutionContext, catalog: Catalog, folder: Folder, watcher: Watcher | None
    ) -> None:
        self.context, self.catalog, self.folder, self.settings = context, catalog, folder, catalog.settings
        self.watcher = watcher or Watcher(
            say=context.log.info, starting=lambda name: context.log.info(f"Building {name}")
        )

    def events(self) -> Iterator[Any]:
        selected = self.context.selected_asset_keys
        recipes = [recipe for recipe in self.catalog.recipes if asset_key(recipe.name) in selected]
        recipes.sort(key=lambda recipe: not recipe.table.raw)  # where the history ends depends on all the feeds
        with ExitStack() as stack, reporting(self.settings, self.folder, self.watcher):
            self._require_partitions()
            written = (yield from self._build_and_publish(self._open(stack), recipes)) if recipes else []
            wants_report = REPORT in selected or (recipes and not self.watcher.withheld)
            # The report's queries run on another core while Dagster stores the tables' events.
            report = stack.enter_context(ThreadPoolExecutor(1)).submit(self._refresh_report) if wants_report else None
            for table in written:
                yield dg.MaterializeResult(asset_key=table.key, metadata=table.metadata, check_results=table.checks)
            if report and REPORT in selected:
                yield dg.MaterializeResult(asset_key=REPORT, metadata=report.result())
            elif report:
                self.context.log_event(dg.AssetMaterialization(REPORT, metadata=report.result()))

    def _open(self, stack: ExitStack) -> Session:
        run, instance = self.context.run, self.context.instance
        fetch = partitions.fetch_of(self.settings, run.tags)
        session = stack.enter_context(open_session(self.catalog, self.folder, run.run_id, self.watcher.say, fetch))
        if killed := self.folder.unfinished_run():  # we hold the lock, so a run that left its mark is dead
            announce_failure(self.settings, self.folder, KILLED.format(killed), self.watcher.say)
            if killed != run.run_id and (dead := instance.get_run_by_id(killed)) and not dead.is_finished:
                instance.report_run_failed(dead, "Its process ended before it finished.")
        self.folder.mark_run(run.run_id)
        stack.callback(self._unmark_if_announced)
        prune_runs(instance, session.store.runs_older_than(self.settings.dagster.keep_days))
        return session

    def _unmark_if_announced(self) -> None:
        if self.watcher.errors or self.watcher.withheld:
            self.folder.mark_run(None)

    def _build_and_publish(self, session: Session, recipes: Sequence[Recipe]) -> Generator[Any, None, list[_Written]]:
        written: list[_Written] = []
        for recipe in recipes:
            yield from self._build(session, recipe, written)
        with announcing_news(self.catalog, self.folder, self.watcher.say):
            self.watcher.withheld = session.publish()
        if withheld := self.watcher.withheld:
            announce_failure(self.settings, self.folder, withheld, self.watcher.say)
            if self.context.job_def.asset_layer.selected_asset_keys - self.context.selected_asset_keys:
                self.watcher.errors.append(failure := dg.Failure(withheld, allow_retries=False))
                raise failure  # or the run's other assets would read the rows of the last publication
            self.context.log.warning(withheld)
        else:
            self.context.log.info(f"Published {self.folder.published}")
        return written

    def _build(self, session: Session, recipe: Recipe, written: list[_Written]) -> Iterator[dg.AssetCheckResult]:
        """Write a table, and add it to `written`. Only a check that fails is reported at once."""
        self.watcher.starting(recipe.name)
        started, key = time.perf_counter(), asset_key(recipe.name)
        inputs = {source.name: session.loader(source) for source in self.catalog.inputs(recipe)}
        with blaming_plugin(recipe):
            built = session.build(recipe, inputs, *partitions.requested(self.context))
        checks = [_check(key, outcome.name, outcome.faults, dg.AssetCheckSeverity.ERROR) for outcome in built.outcomes]
        yield from (check for check in self._selected(checks) if not check.passed)
        rows = session.write(built)
        seconds = time.perf_counter() - started
        self.watcher.wrote(recipe.name, rows, seconds)
        metadata: dict[str, Any] = {
            "dagster/row_count": rows,
            "rows_built": built.rows,
            "dates_built": f"{built.start or 'the start'} to {built.batch.end}",
            "seconds": round(seconds, 2),
        }
        if text := preview(session.store, recipe.table):
            metadata["preview"] = dg.MetadataValue.md(text)
        checks = self._selected([*checks, *self._warning_checks(session, recipe)])
        written.append(_Written(key, metadata, checks))

    def _warning_checks(self, session: Session, recipe: Recipe) -> Iterator[dg.AssetCheckResult]:
        """Each fails while a warning of its topic is open."""
        if not (topics := self.catalog.warnings(recipe)):
            return
        day = session.store.progress(recipe.table).current_through or self.settings.start
        query = open_warnings_sql(session.store, self.settings.steps, day)
        found = session.store.frame(f"FROM ({query}) WHERE table_name = ? ORDER BY subject, message", [recipe.name])
        for topic in topics:
            faults = found.filter(topic=topic).select("date", "subject", "message")
            yield _check(asset_key(recipe.name), topic, faults, dg.AssetCheckSeverity.WARN)

    def _selected(self, checks: list[dg.AssetCheckResult]) -> list[dg.AssetCheckResult]:
        selected = {(key.asset_key, key.name) for key in self.context.selected_asset_check_keys}
        return [check for check in checks if (check.asset_key, check.check_name) in selected]

    def _require_partitions(self) -> None:
        """A run that was launched with no partition gets those that are missing, as if the schedule had started it."""
        if not (self.context.has_partition_key or self.context.has_partition_key_range):
            tags = partitions.catch_up_tags(self.catalog, self.folder)
            self.context.instance.add_run_tags(self.context.run.run_id, tags)
            cast(dict[str, str], self.context.run.tags).update(tags)  # Dagster reads the partitions from this copy

    def _refresh_report(self) -> dict[str, Any]:
        write_report(self.folder, path := self.folder.report)
        return {"path": dg.MetadataValue.path(path), "megabytes": round(path.stat().st_size / 1e6, 1)}


def _check(key: dg.AssetKey, name: str, faults: pl.DataFrame, severity: dg.AssetCheckSeverity) -> dg.AssetCheckResult:
    metadata: dict[str, Any] = {"count": len(faults)}
    if len(faults):
        lines = (" | ".join(str(value) for value in row if value is not None) for row in faults.head(_EXAMPLES).rows())
        metadata["examples"] = dg.MetadataValue.text("\n".join(lines))
    return dg.AssetCheckResult(
        asset_key=key, check_name=name, passed=faults.is_empty(), severity=severity, metadata=metadata
    )
