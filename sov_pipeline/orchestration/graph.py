"""The Dagster definitions: one asset per table, with its checks, a job and the daily schedule."""

import warnings
from collections.abc import Callable, Iterator
from datetime import date, datetime, timedelta
from typing import Any

import dagster as dg

from sov_pipeline.assets.subjects import catalog_of
from sov_pipeline.common.source import source_digest
from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.recipe import Load, Recipe, View
from sov_pipeline.engine.session import DECLARED_RULES, Outcome
from sov_pipeline.orchestration import partitions
from sov_pipeline.orchestration.io_manager import (
    WarehouseIOManager,
    Watcher,
    asset_key,
    reporting,
    step_key,
    warehouse_io_manager,
)
from sov_pipeline.orchestration.reports import REPORT, refresh_report
from sov_pipeline.settings import Settings
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.meta import SIMULATED_LABEL
from sov_pipeline.store.schema import Table

JOB = "build_warehouse"
_EXAMPLES = 5


def build_defs(settings: Settings, folder: Folder, watcher: Watcher | None = None) -> dg.Definitions:
    catalog, periods = catalog_of(settings), partitions.partitions_of(settings)
    with warnings.catch_warnings():  # single-run backfills and virtual assets are marked as new
        warnings.simplefilter("ignore", dg.BetaWarning)
        warnings.simplefilter("ignore", dg.PreviewWarning)
        tables = [_asset(recipe, catalog, periods) for recipe in catalog.recipes]
        tables.append(_report(catalog, folder, periods, watcher))
        views = [_view(view, catalog) for view in catalog.views]
    job = dg.define_asset_job(JOB, tables, description="Load the feeds, build every table, and publish the warehouse.")
    return dg.Definitions(
        assets=[*tables, *views],
        jobs=[job],
        schedules=[_schedule(catalog, folder, job)],
        resources={"warehouse": warehouse_io_manager(catalog, folder, watcher)},
        executor=dg.in_process_executor,
    )


def _described(table: Table, settings: Settings) -> dict[str, Any]:
    columns = [
        dg.TableColumn(c.name, c.type, c.comment, dg.TableColumnConstraints(nullable=c.nullable)) for c in table.columns
    ]
    return {
        "key": asset_key(table.name),
        "group_name": table.schema,
        "description": (SIMULATED_LABEL if settings.simulated else "") + table.description,
        "kinds": {"duckdb", "simulated"} if settings.simulated else {"duckdb"},
        "metadata": {
            "dagster/column_schema": dg.TableSchema(columns),
            "dagster/table_name": table.name,
            "key": ", ".join(table.key_names),
        },
    }


def _view(view: View, catalog: Catalog) -> dg.AssetSpec:
    return dg.AssetSpec(
        **_described(catalog.described(view), catalog.settings),
        deps=[asset_key(source.name) for source in catalog.inputs(view)],
        is_virtual=True,
    )


def _asset(recipe: Recipe, catalog: Catalog, periods: dg.PartitionsDefinition) -> dg.AssetsDefinition:
    key, sources = asset_key(recipe.name), {step_key(source): source for source in catalog.inputs(recipe)}
    checks = [
        dg.AssetCheckSpec(r.name, asset=key, description=r.description, blocking=True)
        for r in (*DECLARED_RULES, *recipe.rules)
    ]
    checks += [
        dg.AssetCheckSpec(topic, asset=key, description=claim) for topic, claim in catalog.warnings(recipe).items()
    ]

    def materialise(context: dg.AssetExecutionContext, **inputs: Load) -> Iterator[Any]:
        warehouse: WarehouseIOManager = context.resources.warehouse
        warehouse.watcher.starting(recipe.name)
        with warehouse.reporting():
            loaders = {sources[name].name: load for name, load in inputs.items()}
            built = warehouse.session.build(recipe, loaders, *_requested(context))
            # Dagster would block only after the write, so a failed check is reported and raised before it.
            yield from (_result(outcome) for outcome in built.outcomes if outcome.blocking and len(outcome.faults))
            built.require_valid()
        yield dg.Output(built)
        yield from (_result(outcome) for outcome in built.outcomes if outcome.blocking)
        for topic in catalog.warnings(recipe):
            faults = warehouse.open_warnings.filter(topic=topic).select("date", "subject", "message")
            yield _result(Outcome(topic, False, faults))

    materialise.__annotations__ = {"context": dg.AssetExecutionContext}
    decorate: Callable[..., dg.AssetsDefinition] = dg.asset(
        **_described(catalog.described(recipe), catalog.settings),
        ins={name: dg.AssetIn(asset_key(source.name)) for name, source in sources.items()},
        check_specs=checks,
        partitions_def=periods,
        backfill_policy=dg.BackfillPolicy.single_run(),
        io_manager_key="warehouse",
        required_resource_keys={"warehouse"},
        code_version=source_digest(),
        freshness_policy=_freshness(catalog.settings),
        op_tags={"dagster/priority": int(recipe.table.raw)},  # where the history ends depends on all the feeds
    )
    return decorate(materialise)


def _report(
    catalog: Catalog, folder: Folder, periods: dg.PartitionsDefinition, watcher: Watcher | None
) -> dg.AssetsDefinition:
    @dg.asset(
        key=REPORT,
        group_name="report",
        description="The HTML report of the published warehouse. Every run that publishes refreshes it.",
        kinds={"html"},
        deps=[asset_key(recipe.name) for recipe in catalog.recipes if not catalog.dependents(recipe)],
        partitions_def=periods,
        backfill_policy=dg.BackfillPolicy.single_run(),
        op_tags={"dagster/priority": -1},  # after the last write, whichever tables the run has
    )
    def report() -> dg.MaterializeResult[None]:
        with reporting(catalog.settings, folder, watcher or Watcher()):
            return dg.MaterializeResult(metadata=refresh_report(folder))

    return report


def _freshness(settings: Settings) -> dg.FreshnessPolicy | None:
    """Each table is due three hours after each tick, until the history has reached its `end`."""
    if settings.as_of < settings.today:
        return None
    due = datetime.combine(date.min, settings.schedule.at) + timedelta(hours=3)
    days = "1-5" if due.date() == date.min else "2-6"
    return dg.FreshnessPolicy.cron(
        f"{due.minute} {due.hour} * * {days}", timedelta(hours=22), settings.schedule.timezone
    )


def _requested(context: dg.AssetExecutionContext) -> tuple[date, date]:
    """The days of the run's partitions, or those in its tags. Current rows are built anew from the first."""
    window, tags = context.partition_time_window, context.run.tags
    first = tags.get(partitions.START_TAG) or str(window.start.date())
    last = tags.get(partitions.END_TAG) or str(window.end.date() - timedelta(days=1))
    return date.fromisoformat(first), date.fromisoformat(last)


def _result(outcome: Outcome) -> dg.AssetCheckResult:
    metadata: dict[str, Any] = {"count": len(outcome.faults)}
    if len(outcome.faults):
        lines = (
            " | ".join(str(value) for value in row if value is not None)
            for row in outcome.faults.head(_EXAMPLES).rows()
        )
        metadata["examples"] = dg.MetadataValue.text("\n".join(lines))
    severity = dg.AssetCheckSeverity.ERROR if outcome.blocking else dg.AssetCheckSeverity.WARN
    return dg.AssetCheckResult(
        check_name=outcome.name, passed=not len(outcome.faults), severity=severity, metadata=metadata
    )


def _schedule(catalog: Catalog, folder: Folder, job: Any) -> dg.ScheduleDefinition:
    settings = catalog.settings

    def catch_up(context: dg.ScheduleEvaluationContext) -> dg.RunRequest:
        last = settings.as_of  # the files aren't read here: a tick has a minute, and they may be arriving
        tags = partitions.range_tags(settings, min(partitions.first_due(catalog, folder), last), last)
        return dg.RunRequest(tags=tags | {partitions.START_TAG: str(date.max)})

    return dg.ScheduleDefinition(
        name="weekdays",
        description="Each weekday, load the feeds and build every day that is missing or out of date.",
        job=job,
        cron_schedule=f"{settings.schedule.at.minute} {settings.schedule.at.hour} * * 1-5",
        execution_timezone=settings.schedule.timezone,
        execution_fn=catch_up,
        default_status=dg.DefaultScheduleStatus.RUNNING,
    )
