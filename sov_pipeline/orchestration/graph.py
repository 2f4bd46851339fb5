"""The Dagster definitions: our assets and their job, its triggers, and the plugins' own."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import cache

import dagster as dg

from sov_pipeline.assets.subjects import catalog_of
from sov_pipeline.common.errors import UserError
from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.recipe import Recipe
from sov_pipeline.orchestration import specs, triggers
from sov_pipeline.orchestration.io_manager import PublishedTables
from sov_pipeline.orchestration.job import JOB, RUN, warehouse_assets, warehouse_checks
from sov_pipeline.orchestration.run import Run
from sov_pipeline.orchestration.watcher import Watcher
from sov_pipeline.settings import Settings
from sov_pipeline.store.folder import Folder

__all__ = ["AFTER_PUBLICATION", "JOB", "build_defs"]

AFTER_PUBLICATION = "sov/after_publication"  # the tag that adds a user's asset to the job


def build_defs(
    settings: Settings,
    folder: Folder,
    watcher: Watcher | None = None,
    read_settings: Callable[[], Settings] | None = None,
) -> dg.Definitions:
    """The graph is that of `settings`. With `read_settings`, a run works with those that it returns."""
    catalog = catalog_of(settings)
    current = cache(lambda: catalog_of(read_settings()) if read_settings else catalog)
    theirs = _definitions_of_plugins(catalog)

    @dg.resource(description="The run's hold on the warehouse, which its steps share.")
    def run(context: dg.InitResourceContext) -> Iterator[Run]:
        with closing(Run(context, catalog, current, folder, watcher or Watcher())) as shared:
            yield shared

    with warnings.catch_warnings():  # single-run backfills and virtual assets are marked as new
        warnings.simplefilter("ignore", dg.BetaWarning)
        warnings.simplefilter("ignore", dg.PreviewWarning)
        tables, views = warehouse_assets(catalog), specs.view_specs(catalog)
        selection = dg.AssetSelection.assets(tables) | dg.AssetSelection.tag_string(AFTER_PUBLICATION)
    job = dg.define_asset_job(JOB, selection, description="Load the feeds, build every table, and publish them.")
    ours = dg.Definitions(
        assets=[tables, *views],
        asset_checks=[warehouse_checks(catalog)],
        jobs=[job],
        schedules=[triggers.schedule(catalog, folder, job)],
        sensors=[] if settings.simulated else [triggers.sensor(catalog, folder, job)],
        resources={RUN: run, specs.IO_MANAGER: PublishedTables(current, folder)},
        executor=dg.in_process_executor,
    )
    return _merged(ours, theirs) if theirs else ours


def _definitions_of_plugins(catalog: Catalog) -> dict[str, dg.Definitions]:
    found: dict[str, dg.Definitions] = {}
    for plugin in catalog.declared.plugins:
        for module in plugin.modules:
            defs = vars(module).get("defs")
            if isinstance(defs, dg.Definitions) and not any(defs is other for other in found.values()):
                found[module.__name__] = defs
        names = [vars(module) for module in plugin.modules]
        has_tables = any(isinstance(item, Recipe) for own in names for item in own.values())
        if not has_tables and not any(isinstance(own.get("defs"), dg.Definitions) for own in names):
            remedy = "Declare a table with `builds`, or name its `dagster.Definitions` `defs`"
            raise UserError(f"the plugin {plugin.name}", "it declares no table, and has no `defs`", remedy)
    return found


def _merged(ours: dg.Definitions, theirs: dict[str, dg.Definitions]) -> dg.Definitions:
    try:
        merged = dg.Definitions.merge(ours, *theirs.values())
        dg.Definitions.validate_loadable(merged)
    except dg.DagsterError as error:
        cause = f"its `defs` don't fit into the graph ({' '.join(str(error).split()).rstrip('.')})"
        raise UserError(f"the plugin {', '.join(theirs)}", cause, "Mend it, or take it out of `plugins`") from None
    return merged
