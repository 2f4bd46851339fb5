"""Dagster's way into the warehouse. The run's last write also publishes."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

import dagster as dg
import polars as pl
from sqlalchemy.exc import OperationalError

from sov_pipeline.common.errors import UserError
from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.health import open_warnings_sql
from sov_pipeline.engine.recipe import Load, Recipe
from sov_pipeline.engine.session import Built, Session, open_session
from sov_pipeline.orchestration.alerts import announce_failure, announcing_news
from sov_pipeline.orchestration.partitions import fetch_of
from sov_pipeline.orchestration.pruning import prune_runs
from sov_pipeline.orchestration.reports import REPORT, refresh_report
from sov_pipeline.report.previews import preview
from sov_pipeline.settings import Settings
from sov_pipeline.store.folder import KILLED, Folder
from sov_pipeline.store.private import DISK_ERRORS, OUT_OF_MEMORY


@dataclass
class Watcher:
    """What a caller in the same process hears of a run."""

    say: Callable[[str], None] = lambda message: None
    starting: Callable[[str], None] = lambda table: None
    wrote: Callable[[str, int, float], None] = lambda table, rows, seconds: None
    errors: list[BaseException] = field(default_factory=list)
    withheld: str | None = None


def asset_key(name: str) -> dg.AssetKey:
    return dg.AssetKey(name.split("."))


def step_key(recipe: Recipe) -> str:
    return asset_key(recipe.name).to_python_identifier()


@contextmanager
def reporting(settings: Settings, folder: Folder, watcher: Watcher) -> Iterator[None]:
    """Record why a run fails, and show a user's error in the UI as its message alone."""
    try:
        try:
            yield
        except (*DISK_ERRORS, OperationalError) as error:
            raise UserError(
                folder.root,
                f"the warehouse can't be written ({getattr(error, 'orig', error)})",
                "Check the disk's space and permissions, and run again",
            ) from error
        except OUT_OF_MEMORY as error:
            raise UserError(folder.root, "DuckDB ran out of memory", "Raise `compute.duckdb_memory_mb`") from error
    except Exception as error:
        if _hides_an_interrupt(error):
            raise dg.DagsterExecutionInterruptedError from None
        if not watcher.errors:
            announce_failure(settings, folder, str(error), watcher.say)
        watcher.errors.append(error)
        if isinstance(error, UserError):
            raise dg.Failure(str(error), allow_retries=False) from None
        raise


def _hides_an_interrupt(error: BaseException | None) -> bool:
    """DuckDB and Polars turn a Ctrl-C that strikes inside them into errors of their own."""
    signs = (dg.DagsterExecutionInterruptedError.__name__, "Query interrupted")
    return error is not None and (any(sign in repr(error) for sign in signs) or _hides_an_interrupt(error.__context__))


class WarehouseIOManager(dg.IOManager):
    def __init__(self, session: Session, planned: set[str], watcher: Watcher) -> None:
        self.session, self.watcher = session, watcher
        self._pending = planned & set(map(step_key, session.catalog.recipes))
        self._report_follows = REPORT.to_python_identifier() in planned
        self._recipes = {asset_key(recipe.name): recipe for recipe in session.catalog.recipes}
        self._since = time.perf_counter()
        self.open_warnings = pl.DataFrame()  # of the table that was written last

    def load_input(self, context: dg.InputContext) -> Load:
        """A way to read the table, and not its rows: each builder knows how far it must look back."""
        return self.session.loader(self._recipes[context.asset_key])

    def handle_output(self, context: dg.OutputContext, obj: Built) -> None:
        with self.reporting():
            rows = self.session.write(obj)
            started, self._since = self._since, time.perf_counter()
            self.watcher.wrote(obj.recipe.name, rows, self._since - started)
            built = f"{obj.start or 'the start'} to {obj.batch.end}"
            metadata: dict[str, Any] = {"dagster/row_count": rows, "rows_built": obj.rows, "dates_built": built}
            if text := preview(self.session.store, obj.recipe.table):
                metadata["preview"] = dg.MetadataValue.md(text)
            context.add_output_metadata(metadata)
            self.open_warnings = self._open_warnings(obj.recipe)
            self._pending.discard(step_key(obj.recipe))
            if not self._pending:
                self._publish(context)

    def _open_warnings(self, recipe: Recipe) -> pl.DataFrame:
        store = self.session.store
        day = store.progress(recipe.table).current_through or self.session.settings.start
        warnings = open_warnings_sql(store, self.session.settings.steps, day)
        return store.frame(
            f"FROM ({warnings}) WHERE table_name = ? ORDER BY date DESC, subject, message", [recipe.name]
        )

    def reporting(self) -> AbstractContextManager[None]:
        return reporting(self.session.settings, self.session.store.folder, self.watcher)

    def _publish(self, context: dg.OutputContext) -> None:
        folder = self.session.store.folder
        with announcing_news(self.session.catalog, folder, self.watcher.say):
            self.watcher.withheld = self.session.publish()
        if self.watcher.withheld:
            announce_failure(self.session.settings, folder, self.watcher.withheld, self.watcher.say)
            context.log.warning(self.watcher.withheld)
            return
        context.log.info(f"Published {folder.published}")
        if not self._report_follows:
            context.log_event(dg.AssetMaterialization(REPORT, metadata=refresh_report(folder)))


def warehouse_io_manager(catalog: Catalog, folder: Folder, watcher: Watcher | None) -> dg.IOManagerDefinition:
    def hold_warehouse(context: dg.InitResourceContext) -> Iterator[WarehouseIOManager]:
        run, listener = context.run, watcher or Watcher(say=context.log.info if context.log else print)
        assert run is not None, "the warehouse is only opened within a run"
        keys = run.asset_selection or [REPORT, *(asset_key(recipe.name) for recipe in catalog.recipes)]
        planned = set(run.step_keys_to_execute or (key.to_python_identifier() for key in keys))
        with ExitStack() as stack:
            with reporting(catalog.settings, folder, listener):
                fetch = fetch_of(catalog.settings, run.tags)
                session = stack.enter_context(open_session(catalog, folder, run.run_id, listener.say, fetch))
                _close_killed_run(session, context.instance, listener)
                folder.mark_run(run.run_id)
                if context.instance:
                    prune_runs(context.instance, session.store.runs_older_than(catalog.settings.dagster.keep_days))
            try:
                yield WarehouseIOManager(session, planned, listener)
            finally:
                if listener.errors or listener.withheld:
                    folder.mark_run(None)

    resource: Any = hold_warehouse
    return dg.IOManagerDefinition(resource, description="The DuckDB warehouse: one writer, and snapshots for readers.")


def _close_killed_run(session: Session, instance: dg.DagsterInstance | None, watcher: Watcher) -> None:
    """We hold the lock, so a run that left its mark is dead. Dagster would show it as running for ever."""
    if killed := session.store.folder.unfinished_run():
        announce_failure(session.settings, session.store.folder, KILLED.format(killed), watcher.say)
        if instance and (run := instance.get_run_by_id(killed)) and not run.is_finished and killed != session.run_id:
            instance.report_run_failed(run, "Its process ended before it finished.")
