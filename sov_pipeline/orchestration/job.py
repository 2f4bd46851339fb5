"""An asset for each table, with its checks, and the job that builds them.

It is made from an outline, so that the process that only records a run needn't import the models.
"""

import warnings
from collections.abc import Callable, Iterator
from datetime import date, datetime, timedelta
from typing import Any

import dagster as dg

from sov_pipeline.orchestration import partitions
from sov_pipeline.orchestration.work.news import STEP, Node, Outline
from sov_pipeline.settings import Settings
from sov_pipeline.store.meta import SIMULATED_LABEL

JOB = "build_warehouse"
REPORT = dg.AssetKey(["report", "html"])
_IO_MANAGER = "sov_warehouse"

StepEvents = Callable[[dg.AssetExecutionContext], Iterator[Any]]


def asset_key(name: str) -> dg.AssetKey:
    return dg.AssetKey(name.split("."))


def job_defs(
    settings: Settings,
    outline: Outline,
    events: StepEvents,
    io_manager: dg.IOManager | None = None,
    followers: str | None = None,
) -> dg.Definitions:
    """`events` is the step's work. Other people's assets read ours by `io_manager`, and join the job if they have the
    tag `followers`.
    """
    with warnings.catch_warnings():  # single-run backfills and virtual assets are marked as new
        warnings.simplefilter("ignore", dg.BetaWarning)
        warnings.simplefilter("ignore", dg.PreviewWarning)
        tables = _tables(settings, outline.tables, events)
        views = [_spec(settings, view, is_virtual=True) for view in outline.views]
        selection = (
            dg.AssetSelection.assets(tables) | dg.AssetSelection.tag_string(followers) if followers else [tables]
        )
    job = dg.define_asset_job(JOB, selection, description="Load the feeds, build every table, and publish them.")
    return dg.Definitions(
        assets=[tables, *views],
        jobs=[job],
        resources={_IO_MANAGER: io_manager or dg.mem_io_manager},
        executor=dg.in_process_executor,
    )


def _tables(settings: Settings, nodes: list[Node], events: StepEvents) -> dg.AssetsDefinition:
    periods, freshness = partitions.partitions_of(settings), _freshness(settings)
    specs = [
        _spec(settings, node, partitions_def=periods, code_version=node.code_version, freshness_policy=freshness)
        for node in nodes
    ]
    read = {name for node in nodes for name in node.inputs}
    report = dg.AssetSpec(
        REPORT,
        group_name="report",
        description="The HTML report of the published warehouse. Every run that publishes refreshes it.",
        kinds={"html"},
        deps=[asset_key(node.table.name) for node in nodes if node.table.name not in read],
        partitions_def=periods,
    )
    checks = [
        dg.AssetCheckSpec(
            check.name, asset=asset_key(node.table.name), description=check.claim, blocking=check.blocking
        )
        for node in nodes
        for check in node.checks
    ]

    @dg.multi_asset(
        name=STEP,
        specs=[*specs, report],
        check_specs=checks,
        can_subset=True,
        backfill_policy=dg.BackfillPolicy.single_run(),
    )
    def build(context: dg.AssetExecutionContext) -> Iterator[Any]:
        yield from events(context)

    return build


def _spec(settings: Settings, node: Node, **more: Any) -> dg.AssetSpec:
    table, simulated = node.table, settings.simulated
    columns = [
        dg.TableColumn(c.name, c.type, c.comment, dg.TableColumnConstraints(nullable=c.nullable)) for c in table.columns
    ]
    return dg.AssetSpec(
        asset_key(table.name),
        deps=list(map(asset_key, node.inputs)),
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


def _freshness(settings: Settings) -> dg.FreshnessPolicy | None:
    """Each table is due three hours after each tick, until the history has reached its `end`."""
    if settings.as_of < settings.today:
        return None
    due = datetime.combine(date.min, settings.schedule.at) + timedelta(hours=3)
    days = "1-5" if due.date() == date.min else "2-6"
    return dg.FreshnessPolicy.cron(
        f"{due.minute} {due.hour} * * {days}", timedelta(hours=22), settings.schedule.timezone
    )
