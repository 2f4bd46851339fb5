"""A run's steps: opening the warehouse, loading each kind of feed, building each subject, publishing, checks."""

from collections.abc import Sequence
from itertools import count

from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.recipe import Recipe

WAREHOUSE, OPEN, PUBLISH, CHECKS = "warehouse", "open", "publish", "warehouse_checks"


def loads(catalog: Catalog) -> dict[str, Recipe]:
    """The raw tables, by their steps' names."""
    return {f"load_{recipe.feed_kind}": recipe for recipe in catalog.recipes if recipe.table.raw}


def subjects(catalog: Catalog) -> dict[str, list[Recipe]]:
    """The other tables, by their steps' names, in an order in which they can be built.

    A schema has one step, unless it and another read each other's tables, as a plugin's may.
    """
    to_do, steps = [recipe for recipe in catalog.recipes if not recipe.table.raw], dict[str, list[Recipe]]()
    while to_do:
        schemas = [name for name in catalog.declared.schemas if any(each.table.schema == name for each in to_do)]
        ready = {name: _ready(catalog, name, to_do) for name in schemas}
        whole = [name for name in schemas if len(ready[name]) == sum(each.table.schema == name for each in to_do)]
        schema = whole[0] if whole else to_do[0].table.schema
        names = (f"build_{schema}" + f"_{number}" * (number > 1) for number in count(1))
        steps[next(name for name in names if name not in steps)] = ready[schema]
        to_do = [recipe for recipe in to_do if recipe not in ready[schema]]
    return steps


def _ready(catalog: Catalog, schema: str, to_do: Sequence[Recipe]) -> list[Recipe]:
    """The tables of a schema that wait for none of another."""
    ready: list[Recipe] = []
    for recipe in to_do:
        if recipe.table.schema == schema and all(each in ready or each not in to_do for each in catalog.inputs(recipe)):
            ready.append(recipe)
    return ready
