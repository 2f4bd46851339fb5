"""The tables, the views and the report as Dagster's assets, with their checks."""

from datetime import date, datetime, timedelta
from typing import Any

import dagster as dg

from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.recipe import Recipe, View
from sov_pipeline.orchestration.work.verdicts import blocking_claims
from sov_pipeline.settings import Settings
from sov_pipeline.store.meta import SIMULATED_LABEL

REPORT = dg.AssetKey(["report", "html"])
IO_MANAGER = "sov_warehouse"


def asset_key(name: str) -> dg.AssetKey:
    return dg.AssetKey(name.split("."))


def built_specs(catalog: Catalog) -> list[dg.AssetSpec]:
    """The stored tables and the report, each after those that it reads."""
    freshness = _freshness(catalog.settings)
    tables = [
        _spec(catalog, recipe, code_version=catalog.code_version(recipe), freshness_policy=freshness)
        for recipe in catalog.recipes
    ]
    report = dg.AssetSpec(
        REPORT,
        group_name="report",
        description="The HTML report of the published warehouse. Every run that publishes refreshes it.",
        kinds={"html"},
        deps=[asset_key(recipe.name) for recipe in catalog.recipes if not catalog.dependents(recipe)],
    )
    return [*tables, report]


def view_specs(catalog: Catalog) -> list[dg.AssetSpec]:
    return [_spec(catalog, view, is_virtual=True).with_io_manager_key(IO_MANAGER) for view in catalog.views]


def check_specs(catalog: Catalog) -> list[dg.AssetCheckSpec]:
    return [
        dg.AssetCheckSpec(name, asset=asset_key(recipe.name), description=claim, blocking=blocking)
        for recipe in catalog.recipes
        for blocking, claims in ((True, blocking_claims(recipe)), (False, catalog.warnings(recipe)))
        for name, claim in claims.items()
    ]


def _spec(catalog: Catalog, item: Recipe | View, **more: Any) -> dg.AssetSpec:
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
    )


def _freshness(settings: Settings) -> dg.FreshnessPolicy | None:
    """Each table is due three hours after each tick, until the history has reached its `end`."""
    if settings.as_of < settings.today:
        return None
    due = datetime.combine(date.min, settings.schedule.at) + timedelta(hours=3)
    days = "1-5" if due.date() == date.min else "2-6"
    return dg.FreshnessPolicy.cron(
        f"{due.minute} {due.hour} * * {days}", timedelta(hours=22), settings.schedule.timezone
    )
