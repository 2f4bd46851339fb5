"""The Dagster definitions: an asset for each table, with its checks; the job, its triggers, and the plugins' own."""

import warnings
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from typing import Any

import dagster as dg

from sov_pipeline.assets.subjects import catalog_of
from sov_pipeline.common.errors import UserError
from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.recipe import Recipe, View
from sov_pipeline.engine.session import DECLARED_RULES
from sov_pipeline.orchestration import partitions, triggers
from sov_pipeline.orchestration.io_manager import PublishedTables, asset_key
from sov_pipeline.orchestration.step import REPORT, Step
from sov_pipeline.orchestration.watcher import Watcher
from sov_pipeline.orchestration.work.news import STEP
from sov_pipeline.settings import Settings
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.meta import SIMULATED_LABEL

JOB = "build_warehouse"
AFTER_PUBLICATION = "sov/after_publication"  # the tag that adds a user's asset to the job
_IO_MANAGER = "sov_warehouse"


def build_defs(settings: Settings, folder: Folder, watcher: Watcher | None = None) -> dg.Definitions:
    catalog = catalog_of(settings)
    theirs = _definitions_of_plugins(catalog)
    with warnings.catch_warnings():  # single-run backfills and virtual assets are marked as new
        warnings.simplefilter("ignore", dg.BetaWarning)
        warnings.simplefilter("ignore", dg.PreviewWarning)
        tables = _tables(catalog, folder, watcher)
        views = [_spec(view, catalog, is_virtual=True) for view in catalog.views]
        followers = dg.AssetSelection.tag_string(AFTER_PUBLICATION)
    selection = dg.AssetSelection.assets(tables) | followers if theirs else [tables]
    job = dg.define_asset_job(JOB, selection, description="Load the feeds, build every table, and publish them.")
    ours = dg.Definitions(
        assets=[tables, *views],
        jobs=[job],
        schedules=[triggers.schedule(catalog, folder, job)],
        sensors=[] if settings.simulated else [triggers.sensor(catalog, folder, job)],
        resources={_IO_MANAGER: PublishedTables(catalog, folder)},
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


def _tables(catalog: Catalog, folder: Folder, watcher: Watcher | None) -> dg.AssetsDefinition:
    periods, freshness = partitions.partitions_of(catalog.settings), _freshness(catalog.settings)
    specs = [
        _spec(
            recipe,
            catalog,
            partitions_def=periods,
            code_version=catalog.code_version(recipe),
            freshness_policy=freshness,
        )
        for recipe in catalog.recipes
    ]
    report = dg.AssetSpec(
        REPORT,
        group_name="report",
        description="The HTML report of the published warehouse. Every run that publishes refreshes it.",
        kinds={"html"},
        deps=[asset_key(recipe.name) for recipe in catalog.recipes if not catalog.dependents(recipe)],
        partitions_def=periods,
    )

    @dg.multi_asset(
        name=STEP,
        specs=[*specs, report],
        check_specs=[check for recipe in catalog.recipes for check in _checks(recipe, catalog)],
        can_subset=True,
        backfill_policy=dg.BackfillPolicy.single_run(),
    )
    def build(context: dg.AssetExecutionContext) -> Iterator[Any]:
        yield from Step(context, catalog, folder, watcher).events()

    return build


def _spec(item: Recipe | View, catalog: Catalog, **more: Any) -> dg.AssetSpec:
    table, simulated = catalog.described(item), catalog.settings.simulated
    columns = [
        dg.TableColumn(c.name, c.type, c.comment, dg.TableColumnConstraints(nullable=c.nullable)) for c in table.columns
    ]
    return dg.AssetSpec(
        asset_key(table.name),
        deps=[asset_key(source.name) for source in catalog.inputs(item)],
        group_name=table.schema,
        description=SIMULATED_LABEL * simulated + table.description,
        kinds={"duckdb", "simulated"} if simulated else {"duckdb"},
        metadata={
            "dagster/column_schema": dg.TableSchema(columns),
            "dagster/table_name": table.name,
            "key": ", ".join(table.key_names),
        },
        **more,
    ).with_io_manager_key(_IO_MANAGER)


def _checks(recipe: Recipe, catalog: Catalog) -> Iterator[dg.AssetCheckSpec]:
    key = asset_key(recipe.name)
    for rule in (*DECLARED_RULES, *recipe.rules):
        yield dg.AssetCheckSpec(rule.name, asset=key, description=rule.description, blocking=True)
    for topic, claim in catalog.warnings(recipe).items():
        yield dg.AssetCheckSpec(topic, asset=key, description=claim)


def _freshness(settings: Settings) -> dg.FreshnessPolicy | None:
    """Each table is due three hours after each tick, until the history has reached its `end`."""
    if settings.as_of < settings.today:
        return None
    due = datetime.combine(date.min, settings.schedule.at) + timedelta(hours=3)
    days = "1-5" if due.date() == date.min else "2-6"
    return dg.FreshnessPolicy.cron(
        f"{due.minute} {due.hour} * * {days}", timedelta(hours=22), settings.schedule.timezone
    )
