"""The checks' verdicts as Dagster's results."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

import dagster as dg

from sov_pipeline.common.errors import UserError
from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.checks import check_published
from sov_pipeline.orchestration.specs import asset_key
from sov_pipeline.orchestration.work.building import Building
from sov_pipeline.orchestration.work.verdicts import (
    VALID,
    Verdict,
    blocking_claims,
    blocking_verdicts,
    warning_verdicts,
)
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import QUERY_ERROR, Reader, open_published

Keys = Collection[dg.AssetCheckKey]


def key_of(verdict: Verdict) -> dg.AssetCheckKey:
    return dg.AssetCheckKey(asset_key(verdict.table), verdict.check)


def results(
    selected: Keys, catalog: Catalog, folder: Folder, warehouse: Reader, building: Building | None
) -> Iterator[dg.AssetCheckResult]:
    """Of the selected checks, on the published warehouse. Rows that the run has just checked aren't checked again."""
    verdicts = warning_verdicts(catalog, warehouse)
    for recipe in catalog.recipes:
        if any(dg.AssetCheckKey(asset_key(recipe.name), name) in selected for name in blocking_claims(recipe)):
            outcomes = building.outcomes.get(recipe.name) if building else None
            verdicts += blocking_verdicts(recipe, outcomes or check_published(catalog, folder, warehouse, recipe))
    yield from (dg.AssetCheckResult(**_fields(verdict)) for verdict in verdicts if key_of(verdict) in selected)


def culprits(catalog: Catalog, building: Building) -> list[Verdict]:
    """The blocking checks that the run has failed. A table that couldn't be built isn't valid."""
    verdicts = [Verdict(name, VALID, True, 1, str(error)) for name, error in building.errors.items()]
    for recipe in (recipe for recipe in catalog.recipes if recipe.name in building.outcomes):
        verdicts += [each for each in blocking_verdicts(recipe, building.outcomes[recipe.name]) if each.faults]
    return verdicts


def as_published(catalog: Catalog, folder: Folder) -> list[Verdict]:
    """The verdicts on the warehouse that stands. No table was published without passing its blocking checks."""
    with suppress(UserError, QUERY_ERROR), open_published(folder) as warehouse:
        stored = warehouse.built_through()
        published = (recipe for recipe in catalog.recipes if recipe.name in stored)
        passed = [Verdict(recipe.name, name, True) for recipe in published for name in blocking_claims(recipe)]
        return [*passed, *warning_verdicts(catalog, warehouse)]
    return []


def evaluation(verdict: Verdict, description: str | None = None) -> dg.AssetCheckEvaluation:
    return dg.AssetCheckEvaluation(**_fields(verdict), blocking=verdict.blocking, description=description)


def _fields(verdict: Verdict) -> dict[str, Any]:
    examples = {"examples": dg.MetadataValue.text(verdict.examples)} if verdict.faults else {}
    return {
        "asset_key": asset_key(verdict.table),
        "check_name": verdict.check,
        "passed": not verdict.faults,
        "severity": dg.AssetCheckSeverity.ERROR if verdict.blocking else dg.AssetCheckSeverity.WARN,
        "metadata": {"count": verdict.faults, **examples},
    }
