"""Our tables as the inputs of other people's assets."""

from collections.abc import Callable
from datetime import date, timedelta

import dagster as dg
import polars as pl

from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.orchestration.specs import asset_key
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import Reader, open_published


class PublishedTables(dg.IOManager):
    """Gives an `AssetIn` the published rows, as a Polars frame: those of the partitions that it maps to, or all."""

    def __init__(self, catalog: Callable[[], Catalog], folder: Folder) -> None:
        self._catalog, self._folder = catalog, folder

    def handle_output(self, context: dg.OutputContext, obj: object) -> None:
        """The step has written the rows itself, before it tells Dagster of them."""

    def load_input(self, context: dg.InputContext) -> pl.DataFrame:
        tables = {asset_key(item.name): item.table for item in self._catalog().declared.items}
        table, first, last = tables[context.asset_key], None, None
        if context.step_context.entity_partitions_def and context.has_asset_partitions:
            window = context.asset_partitions_time_window
            first, last = window.start.date(), window.end.date() - timedelta(days=1)
        with open_published(self._folder) as warehouse:
            self._require_current(warehouse, table.name, last)
            return warehouse.read(table, first, last)

    def _require_current(self, warehouse: Reader, name: str, last: date | None) -> None:
        if failure := self._folder.last_failure():
            cause = f"the last run failed at {failure['at']}, so the published rows may be out of date"
            raise dg.Failure(f"{name}: {cause}. Mend that first: {failure['message']}", allow_retries=False)
        catalog = self._catalog()
        due = catalog.settings.steps.on_or_before(min(warehouse.about()["history_end"], last or date.max))
        for recipe in (recipe for recipe in catalog.recipes if recipe.name == name):
            stored = next(iter(warehouse.rows("FROM meta.tables WHERE name = ?", [name])), {})
            through = (
                stored.get("current_through") if stored.get("fingerprint") == catalog.fingerprint(recipe) else None
            )
            if through is None or (through < due and not recipe.table.raw):
                state = f"current only through {through}" if through else "not built under these settings"
                raise dg.Failure(f"{name} is {state}. Materialise it too, or use `sov run`.", allow_retries=False)
