"""The one Dagster step that builds the selected tables.

It tells Dagster of them only once they are published. So a run that fails materialises nothing, and an asset
downstream of ours never starts before readers can see the rows. One step also costs far less than one for each table.
"""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, cast

import dagster as dg
from sqlalchemy.exc import OperationalError

from sov_pipeline.common.errors import UserError
from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.orchestration import partitions, tags
from sov_pipeline.orchestration.io_manager import asset_key
from sov_pipeline.orchestration.pruning import prune_runs
from sov_pipeline.orchestration.watcher import Watcher, announcing_failure, explaining, interrupts_as
from sov_pipeline.orchestration.work.building import Building, Request
from sov_pipeline.orchestration.work.news import Check, Checked, News, Opened, Published, Reported, Stopped, Written
from sov_pipeline.settings import Settings
from sov_pipeline.store.folder import Folder

REPORT = dg.AssetKey(["report", "html"])


@contextmanager
def reporting(settings: Settings, folder: Folder, watcher: Watcher) -> Iterator[None]:
    """Record why a run fails, and show a user's error in the UI as its message alone."""
    try:
        with (
            announcing_failure(settings, folder, watcher),
            interrupts_as(dg.DagsterExecutionInterruptedError()),
            explaining(folder, OperationalError),
        ):
            yield
    except UserError as error:
        raise dg.Failure(str(error), allow_retries=False) from None


class Step:
    def __init__(
        self, context: dg.AssetExecutionContext, catalog: Catalog, folder: Folder, watcher: Watcher | None
    ) -> None:
        self.context, self.catalog, self.folder, self.settings = context, catalog, folder, catalog.settings
        self.watcher = watcher or Watcher(
            say=context.log.info, starting=lambda name: context.log.info(f"Building {name}")
        )
        self._selected_checks = {(key.asset_key, key.name) for key in context.selected_asset_check_keys}

    def events(self) -> Iterator[Any]:
        if self.watcher.elsewhere:
            yield from self._record(self.watcher.elsewhere)
            return
        with ExitStack() as stack, reporting(self.settings, self.folder, self.watcher):
            self._require_partitions()
            yield from self._record(Building(self.catalog, self.folder, self.watcher, self._request(), stack).news())

    def _request(self) -> Request:
        run, selected = self.context.run, self.context.selected_asset_keys
        recipes = [recipe for recipe in self.catalog.recipes if asset_key(recipe.name) in selected]
        first, last = partitions.requested(self.context)
        return Request(run.run_id, recipes, first, last, tags.fetch_of(self.settings, run.tags), REPORT in selected)

    def _record(self, all_news: Iterable[News]) -> Iterator[Any]:
        for news in all_news:
            match news:
                case Opened():
                    self._tidy_history(news)
                case Checked(name, checks):
                    yield from self._check_results(name, checks)
                case Published(tables, withheld):
                    self._require_published(withheld)
                    yield from map(self._materialisation, tables)
                case Reported(path):
                    size = round(path.stat().st_size / 1e6, 1)
                    about: dict[str, Any] = {"path": dg.MetadataValue.path(path), "megabytes": size}
                    if REPORT in self.context.selected_asset_keys:
                        yield dg.MaterializeResult(asset_key=REPORT, metadata=about)
                    else:
                        self.context.log_event(dg.AssetMaterialization(REPORT, metadata=about))
                case Stopped(why):
                    raise dg.Failure(why, allow_retries=False)

    def _tidy_history(self, opened: Opened) -> None:
        instance, killed = self.context.instance, opened.killed_run
        dead = instance.get_run_by_id(killed) if killed and killed != self.context.run.run_id else None
        if dead and not dead.is_finished:
            instance.report_run_failed(dead, "Its process ended before it finished.")
        prune_runs(instance, opened.old_runs)

    def _require_published(self, withheld: str | None) -> None:
        if not withheld:
            self.context.log.info(f"Published {self.folder.published}")
        elif self.context.job_def.asset_layer.selected_asset_keys - self.context.selected_asset_keys:
            self.watcher.errors.append(failure := dg.Failure(withheld, allow_retries=False))
            raise failure  # or the run's other assets would read the rows of the last publication
        else:
            self.context.log.warning(withheld)

    def _materialisation(self, table: Written) -> dg.MaterializeResult[Any]:
        metadata: dict[str, Any] = {
            "dagster/row_count": table.rows,
            "rows_built": table.rows_built,
            "dates_built": table.dates_built,
            "seconds": round(table.seconds, 2),
        }
        if table.preview:
            metadata["preview"] = dg.MetadataValue.md(table.preview)
        checks = self._check_results(table.name, table.checks)
        return dg.MaterializeResult(asset_key=asset_key(table.name), metadata=metadata, check_results=checks)

    def _check_results(self, name: str, checks: Iterable[Check]) -> list[dg.AssetCheckResult]:
        key = asset_key(name)
        return [_result(key, check) for check in checks if (key, check.name) in self._selected_checks]

    def _require_partitions(self) -> None:
        """A run that was launched with no partition gets those that are missing, as if the schedule had started it."""
        if not (self.context.has_partition_key or self.context.has_partition_key_range):
            missing = tags.catch_up_tags(self.catalog, self.folder)
            self.context.instance.add_run_tags(self.context.run.run_id, missing)
            cast(dict[str, str], self.context.run.tags).update(missing)  # Dagster reads the partitions from this copy


def _result(key: dg.AssetKey, check: Check) -> dg.AssetCheckResult:
    metadata: dict[str, Any] = {"count": check.faults}
    if check.faults:
        metadata["examples"] = dg.MetadataValue.text(check.examples)
    severity = dg.AssetCheckSeverity.ERROR if check.blocking else dg.AssetCheckSeverity.WARN
    return dg.AssetCheckResult(
        asset_key=key, check_name=check.name, passed=not check.faults, severity=severity, metadata=metadata
    )
