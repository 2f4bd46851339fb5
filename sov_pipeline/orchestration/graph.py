"""The Dagster definitions: our assets and their job, its triggers, and the plugins' own."""

import dagster as dg

from sov_pipeline.assets.subjects import catalog_of
from sov_pipeline.common.errors import UserError
from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.recipe import Recipe
from sov_pipeline.orchestration import triggers
from sov_pipeline.orchestration.io_manager import PublishedTables
from sov_pipeline.orchestration.job import JOB, job_defs
from sov_pipeline.orchestration.step import Step
from sov_pipeline.orchestration.watcher import Watcher
from sov_pipeline.orchestration.work.outline import outline_of
from sov_pipeline.settings import Settings
from sov_pipeline.store.folder import Folder

__all__ = ["AFTER_PUBLICATION", "JOB", "build_defs"]

AFTER_PUBLICATION = "sov/after_publication"  # the tag that adds a user's asset to the job


def build_defs(settings: Settings, folder: Folder, watcher: Watcher | None = None) -> dg.Definitions:
    catalog = catalog_of(settings)
    theirs = _definitions_of_plugins(catalog)
    assets = job_defs(
        settings,
        outline_of(catalog),
        lambda context: Step(context, catalog, folder, watcher).events(),
        PublishedTables(catalog, folder),
        AFTER_PUBLICATION if theirs else None,
    )
    (job,) = assets.jobs or ()
    starters = dg.Definitions(
        schedules=[triggers.schedule(catalog, folder, job)],
        sensors=[] if settings.simulated else [triggers.sensor(catalog, folder, job)],
    )
    ours = dg.Definitions.merge(assets, starters)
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
