"""The graph of steps behind our assets, and the job that runs it.

Only the step that publishes has assets as its outputs. So a run that fails materialises nothing, and an asset
downstream of ours never starts before readers can see the rows.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import dagster as dg

from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.recipe import Recipe
from sov_pipeline.orchestration import specs
from sov_pipeline.orchestration.partitions import partitions_of
from sov_pipeline.orchestration.run import Run
from sov_pipeline.orchestration.work import stages

JOB = "build_warehouse"
RUN = "sov_run"  # the resource that the steps share


def warehouse_assets(catalog: Catalog) -> dg.AssetsDefinition:
    assets = {spec.key.to_python_identifier(): spec for spec in specs.built_specs(catalog)}
    outputs = {name: dg.Out(is_required=False, io_manager_key=specs.IO_MANAGER) for name in assets}

    @dg.op(
        name=stages.PUBLISH,
        description="Publish the tables that were built, and draw the report.",
        ins={"after": dg.In(dg.Nothing)},
        out=outputs,
        required_resource_keys={RUN},
    )
    def publish(context: dg.AssetExecutionContext) -> Iterator[Any]:
        yield from _run_of(context).publish(context)

    @dg.graph(name=stages.WAREHOUSE, out={name: dg.GraphOut() for name in outputs})
    def steps() -> dict[str, Any]:
        opened = _step(stages.OPEN, "Take the warehouse's lock, and archive the new files.", Run.open)(after=[])
        loaded: dict[Recipe, Any] = {}
        for place, (name, raw) in enumerate(stages.loads(catalog).items()):
            loaded[raw] = _building(name, [raw], -place)(after=[opened, *map(loaded.get, catalog.inputs(raw))])
        built = list(loaded.values())
        for name, recipes in stages.subjects(catalog).items():
            built = [_building(name, recipes)(after=built)]
        return dict(zip(outputs, publish(after=built), strict=True))

    bare = dg.AssetsDefinition.from_graph(
        steps,
        keys_by_output_name={name: spec.key for name, spec in assets.items()},
        internal_asset_deps={name: {dep.asset_key for dep in spec.deps} for name, spec in assets.items()},
        partitions_def=(periods := partitions_of(catalog.settings)),
        can_subset=True,
        backfill_policy=dg.BackfillPolicy.single_run(),
    )
    described = {spec.key: spec.replace_attributes(partitions_def=periods) for spec in assets.values()}
    return bare.map_asset_specs(lambda spec: described[spec.key])


def warehouse_checks(catalog: Catalog) -> dg.AssetChecksDefinition:
    """They have a step of their own, since the UI can't execute the checks of a graph's assets alone."""

    @dg.multi_asset_check(
        name=stages.CHECKS,
        specs=specs.check_specs(catalog),
        description="Say what the checks found in the published tables.",
        can_subset=True,
        required_resource_keys={RUN},
        op_tags={"dagster/priority": 1},
    )
    def checks(context: dg.AssetCheckExecutionContext) -> Iterator[dg.AssetCheckResult]:
        yield from _run_of(context).check(context)

    return checks


def _building(name: str, recipes: Sequence[Recipe], priority: int = 0) -> dg.OpDefinition:
    tables = [recipe.name for recipe in recipes]
    description = f"Build and check {', '.join(tables)}."
    return _step(name, description, lambda run, context: run.build(context, tables), priority)


def _step(
    name: str, description: str, work: Callable[[Run, dg.AssetExecutionContext], None], priority: int = 0
) -> dg.OpDefinition:
    @dg.op(
        name=name,
        description=description,
        ins={"after": dg.In(dg.Nothing)},
        out=dg.Out(dg.Nothing),
        required_resource_keys={RUN},
        tags={"dagster/priority": priority},
    )
    def step(context: dg.AssetExecutionContext) -> None:
        work(_run_of(context), context)

    return step


def _run_of(context: dg.AssetExecutionContext | dg.AssetCheckExecutionContext) -> Run:
    run: Run = getattr(context.resources, RUN)
    return run
