"""The one Dagster step that builds the selected tables.

It tells Dagster of them only once they are published. So a run that fails materialises nothing, and an asset
downstream of ours never starts before readers can see the rows. One step also costs far less than one for each table.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, cast

import dagster as dg
from sqlalchemy.exc import OperationalError

from sov_pipeline.common.errors import UserError
from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.orchestration import partitions, tags
from sov_pipeline.orchestration.due import catch_up_tags
from sov_pipeline.orchestration.events import Events
from sov_pipeline.orchestration.job import REPORT, asset_key
from sov_pipeline.orchestration.watcher import Watcher
from sov_pipeline.orchestration.work.alerts import announcing_failure
from sov_pipeline.orchestration.work.building import Building, Request
from sov_pipeline.settings import Settings
from sov_pipeline.store.folder import Folder


@contextmanager
def reporting(settings: Settings, folder: Folder, watcher: Watcher) -> Iterator[None]:
    """Record why a run fails, and show a user's error in the UI as its message alone."""
    try:
        with announcing_failure(settings, folder, watcher, dg.DagsterExecutionInterruptedError(), OperationalError):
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

    def events(self) -> Iterator[Any]:
        with ExitStack() as stack, reporting(self.settings, self.folder, self.watcher):
            self._require_partitions()
            building = Building(self.catalog, self.folder, self.watcher, self._request(), stack)
            yield from Events(self.context, self.folder, self.watcher).of(building.news())

    def _request(self) -> Request:
        run, selected = self.context.run, self.context.selected_asset_keys
        recipes = [recipe for recipe in self.catalog.recipes if asset_key(recipe.name) in selected]
        first, last = partitions.requested(self.context)
        return Request(run.run_id, recipes, first, last, tags.fetch_of(self.settings, run.tags), REPORT in selected)

    def _require_partitions(self) -> None:
        """A run that was launched with no partition gets those that are missing, as if the schedule had started it."""
        if not (self.context.has_partition_key or self.context.has_partition_key_range):
            missing = catch_up_tags(self.catalog, self.folder)
            self.context.instance.add_run_tags(self.context.run.run_id, missing)
            cast(dict[str, str], self.context.run.tags).update(missing)  # Dagster reads the partitions from this copy
