"""One run, which its steps share. It holds the warehouse's lock from the first step until the last has told Dagster."""

import sys
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any

import dagster as dg
from sqlalchemy.exc import OperationalError

from sov_pipeline.common.errors import UserError
from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.recipe import Recipe
from sov_pipeline.engine.session import open_session
from sov_pipeline.orchestration import check_results, partitions
from sov_pipeline.orchestration.announcements import Announcements
from sov_pipeline.orchestration.history import OUTCOME_TAG, RESTATED_TAG, UNDER_WAY, History, outcome
from sov_pipeline.orchestration.specs import REPORT, asset_key, check_specs
from sov_pipeline.orchestration.storage.pruning import prune_runs
from sov_pipeline.orchestration.tags import fetch_of
from sov_pipeline.orchestration.watcher import Watcher, explained, explaining, interrupts_as
from sov_pipeline.orchestration.work.alerts import Webhook
from sov_pipeline.orchestration.work.building import Building
from sov_pipeline.orchestration.work.stages import PUBLISH, WAREHOUSE
from sov_pipeline.report.page import write_report
from sov_pipeline.report.restated import last_restated, restated_lines
from sov_pipeline.settings import Settings
from sov_pipeline.store.folder import KILLED, Folder
from sov_pipeline.store.published import Reader, open_published, published_about

Context = dg.AssetExecutionContext


class Run:
    """`shown` is the catalog of Dagster's graph, and `current` returns that of the settings as they are now."""

    def __init__(
        self,
        context: dg.InitResourceContext,
        shown: Catalog,
        current: Callable[[], Catalog],
        folder: Folder,
        watcher: Watcher,
    ) -> None:
        assert context.instance and context.run and context.log  # noqa: PT018
        self._instance, self._id, self._log = context.instance, context.run.run_id, context.log
        self._shown, self._current, self._folder, self._watcher = shown, current, folder, watcher
        self._lock = ExitStack()
        self._settings: Settings | None = None  # until they have been read
        self._building: Building | None = None
        self._has_marked = self._is_complete = self._wants_tables = False
        self._unanswered: set[dg.AssetCheckKey] | None = None

    @cached_property
    def _catalog(self) -> Catalog:
        catalog = self._current()
        self._settings = catalog.settings
        if [each.name for each in catalog.recipes] != [each.name for each in self._shown.recipes]:
            self._log.warning('The settings now give other tables than the UI shows. Choose "Reload definitions".')
        return catalog

    def open(self, context: Context) -> None:
        with self._failing(context):
            self._started(context)

    def build(self, context: Context, tables: Collection[str] | None = None) -> None:
        """Those of the tables that are selected, or all that are left."""
        with self._failing(context):
            for written in building.build(tables) if (building := self._started(context)) else ():
                context.log.info(str(written))

    def publish(self, context: Context) -> Iterator[Any]:
        self.build(context)
        with self._failing(context):
            if self._building:
                self._publish(context, self._building)
            with open_published(self._folder) as warehouse:
                yield from self._materialisations(context, warehouse)
        self._is_complete = True
        if not self._unanswered:
            self.close()

    def check(self, context: dg.AssetCheckExecutionContext) -> Iterator[dg.AssetCheckResult]:
        with self._failing(context), open_published(self._folder) as warehouse:
            selected = context.selected_asset_check_keys
            results = list(check_results.results(selected, self._catalog, self._folder, warehouse, self._building))
        yield from results
        self._unanswered = set()
        self.close()

    def close(self) -> None:
        """Say what became of the run, and let go of the warehouse. Dagster may have stopped it between two steps."""
        with self._lock:
            snapshot, watcher = self._watcher.snapshot, self._watcher
            if self._has_marked and snapshot is None:
                if not watcher.errors:  # it was cancelled, or Dagster couldn't write its own history
                    stopped = UserError(self._folder.root, f"run {self._id} was interrupted", "Run again")
                    self._announce_failure(explained(sys.exception(), self._folder, OperationalError) or stopped)
                self._folder.mark_run(None)
            if self._wants_tables:
                ended = outcome(snapshot, stopped=not self._is_complete)
                if not self._is_complete:
                    self._log.warning(f"The run {ended}." + " The last publication stands." * (snapshot is None))
                if self._unanswered:
                    self._keep_checks_true()
                self._instance.add_run_tags(self._id, {OUTCOME_TAG: ended})
            self._has_marked = self._wants_tables = False

    def _started(self, context: Context) -> Building | None:
        """The run's building, begun if need be; None if no table is selected.

        Any step may be the first, as when a run is re-executed from its failure.
        """
        if self._building is None and self._wants_tables:
            catalog, tags = self._catalog, context.run.tags
            opening = open_session(catalog, self._folder, self._id, self._say, fetch_of(catalog.settings, tags))
            session = self._lock.enter_context(opening)
            self._take_over()
            prune_runs(self._instance, session.store.runs_older_than(catalog.settings.dagster.keep_days))
            dates = partitions.requested_dates(context)
            self._building = Building(session, self._watcher, self._selected(context), *dates)
        return self._building

    def _selected(self, context: Context) -> list[Recipe]:
        """The recipes to build.

        A run of all the tables also builds those that the settings have switched on since the UI loaded them.
        """
        selected = context.selected_asset_keys
        everything = all(asset_key(recipe.name) in selected for recipe in self._shown.recipes)
        return [recipe for recipe in self._catalog.recipes if everything or asset_key(recipe.name) in selected]

    def _selected_checks(self, context: Context) -> set[dg.AssetCheckKey]:
        if (named := context.run.asset_check_selection) is not None:
            return {spec.key for spec in check_specs(self._shown)} & set(named)
        return {spec.key for spec in check_specs(self._shown) if spec.asset_key in context.selected_asset_keys}

    def _take_over(self) -> None:
        """Close any run that was killed, and mark this one as under way.

        We hold the lock, so a run that has left its mark is dead.
        """
        killed, published = self._folder.unfinished_run(), published_about(self._folder)
        if killed and killed != published.get("run_id"):
            self._webhook.announce_failure(KILLED.format(killed))
        for run_id in (killed, published.get("run_id")):
            History(self._instance).close_killed(run_id, published)
        self._instance.add_run_tags(self._id, {OUTCOME_TAG: UNDER_WAY})
        self._folder.mark_run(self._id)
        self._has_marked = True

    def _publish(self, context: Context, building: Building) -> None:
        self._watcher.withheld = building.session.publish()
        if not (publication := building.session.publication):
            raise dg.Failure(self._watcher.withheld, allow_retries=False)
        self._watcher.snapshot = publication.snapshot
        context.log.info(f"Published snapshot {publication.snapshot} as {self._folder.published}")
        self._webhook.announce_changes({each.name: list(each.alerts) for each in self._catalog.recipes if each.alerts})

    def _materialisations(self, context: Context, warehouse: Reader) -> Iterator[Any]:
        """The events of the tables and the report.

        The report is drawn on another core while Dagster records the tables.
        """
        building, path = self._building, self._folder.report
        announcements = Announcements(
            context, self._catalog, warehouse, building.session.publication if building else None
        )
        with ThreadPoolExecutor(1) as beside:
            report = beside.submit(write_report, self._folder, path)
            if building:
                self._tell_of_restatements(context, warehouse)
                yield from announcements.tables(building.written)
            report.result()
        context.log.info(f"Wrote {path}")
        size = round(path.stat().st_size / 1e6, 1)
        yield from announcements.report({"path": dg.MetadataValue.path(path), "megabytes": size})

    def _tell_of_restatements(self, context: Context, warehouse: Reader) -> None:
        if rows := last_restated(warehouse):
            context.log.warning("\n".join(restated_lines(rows)).strip())
            self._instance.add_run_tags(self._id, {RESTATED_TAG: f"{sum(row['figures'] for row in rows)} figures"})

    @contextmanager
    def _failing(self, context: Context | dg.AssetCheckExecutionContext) -> Iterator[None]:
        """Record why the run fails, fail the culprit's check, and show a user's error as its message alone."""
        if self._unanswered is None and isinstance(context, Context):
            _require_publishing(context)
            self._unanswered = self._selected_checks(context)
            self._wants_tables = bool(context.selected_asset_keys - {REPORT})
        try:
            with interrupts_as(dg.DagsterExecutionInterruptedError()), explaining(self._folder, OperationalError):
                yield
        except Exception as error:
            if self._wants_tables:
                self._announce_failure(error)
            if isinstance(context, Context):
                self._fail_culprits(context)
            if isinstance(error, UserError):
                raise dg.Failure(str(error), allow_retries=False) from None
            raise

    def _fail_culprits(self, context: Context) -> None:
        for verdict in check_results.culprits(self._catalog, self._building) if self._building else ():
            if self._unanswered and (key := check_results.key_of(verdict)) in self._unanswered:
                self._unanswered.remove(key)
                context.log_event(check_results.evaluation(verdict))

    def _announce_failure(self, error: Exception) -> None:
        """Only the first of a run is announced."""
        if not self._watcher.errors:
            self._webhook.announce_failure(str(error))
        self._watcher.errors.append(error)

    def _keep_checks_true(self) -> None:
        """Give each check that the run didn't reach its verdict on the published tables.

        Otherwise Dagster would show it as failed or skipped, and hide open warnings.
        """
        note = f"Of the published tables. Run {self._id} stopped before it reached this check."
        for verdict in check_results.as_published(self._shown, self._folder):
            if check_results.key_of(verdict) in (self._unanswered or ()):
                self._instance.report_runless_asset_event(check_results.evaluation(verdict, note))

    @property
    def _webhook(self) -> Webhook:
        return Webhook(self._settings, self._folder, self._say)

    def _say(self, message: str) -> None:
        self._watcher.say(message)
        self._log.info(message)


def _require_publishing(context: Context) -> None:
    """The UI can re-execute any steps, and would show a success that no reader sees."""
    if (steps := context.run.step_keys_to_execute) and f"{WAREHOUSE}.{PUBLISH}" not in steps:
        raise dg.Failure(f"Nothing would be published. Re-execute the step {PUBLISH} too.", allow_retries=False)
