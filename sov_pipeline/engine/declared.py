"""Every table and view that some packages and plugins declare, in the order in which they can be built."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from graphlib import CycleError, TopologicalSorter
from importlib import import_module
from types import ModuleType

from sov_pipeline.common.errors import UserError, listing, suggest
from sov_pipeline.engine.plugins import Plugin, modules_of
from sov_pipeline.engine.recipe import Recipe, View
from sov_pipeline.store.published import is_keyword

_NAME = r"[a-z][a-z0-9_]*"
# The store's and the report's own, and DuckDB's.
_CLOSED_SCHEMAS = "raw meta report warehouse last_published temp system information_schema pg_catalog".split()  # noqa: SIM905


@dataclass(frozen=True)
class Declared:
    """Recipes and views, each after those that it reads."""

    recipes: list[Recipe]
    views: list[View]
    schemas: list[str]  # in the order of their packages
    plugins: Sequence[Plugin] = ()

    @property
    def items(self) -> list[Recipe | View]:
        return [*self.recipes, *self.views]


@cache
def declared(packages: tuple[str, ...]) -> Declared:
    """All that these modules or packages declare. To be found, a declaration only has to be in one of their files."""
    found = _found_in(module for name in packages for module in modules_of(import_module(name)))
    ordered = list(TopologicalSorter({item: [*item.inputs, *item.optional] for item in found}).static_order())
    return Declared(
        [item for item in ordered if isinstance(item, Recipe)],
        [item for item in ordered if isinstance(item, View)],
        list(dict.fromkeys(item.table.schema for item in sorted(found, key=lambda item: not item.table.raw))),
    )


def _found_in(modules: Iterable[ModuleType]) -> list[Recipe | View]:
    return list(dict.fromkeys(x for module in modules for x in vars(module).values() if isinstance(x, Recipe | View)))


def with_plugins(ours: Declared, plugins: Sequence[Plugin]) -> Declared:
    """Add the plugins' tables, with the inputs that they name looked up."""
    known = {item.name: item for item in ours.items}
    theirs: dict[str, Recipe] = {}
    for plugin in plugins:
        for item in _found_in(plugin.modules):
            if isinstance(item, Recipe) and item is not known.get(item.name):  # and not just one that it imports
                if item.name in theirs and theirs[item.name].build is item.build:
                    continue
                _require_sound(item, plugin, taken=item.name in known or item.name in theirs)
                theirs[item.name] = replace(item, plugin=plugin.name)
    recipes = {recipe.name: recipe for recipe in ours.recipes}
    for name in _in_order(theirs):
        recipe = theirs[name]
        inputs, optional = (_look_up(recipe, names, recipes) for names in recipe.source_names)
        recipes[name] = replace(recipe, inputs=inputs, optional=optional)
    schemas = dict.fromkeys([*ours.schemas, *(recipe.table.schema for recipe in theirs.values())])
    return Declared(list(recipes.values()), ours.views, list(schemas), plugins)


def _require_sound(recipe: Recipe, plugin: Plugin, *, taken: bool) -> None:
    table, place = recipe.table, f"the plugin {plugin.name}"
    own_schema = "Give it a schema of your own, as in desk.my_table"
    if taken:
        raise UserError(place, f"the name {table.name} is taken by another table", own_schema)
    if not re.fullmatch(rf"{_NAME}\.{_NAME}", table.name):
        raise UserError(place, f"'{table.name}' is not a table's name", "Write SCHEMA.TABLE, in a-z, digits and _")
    if table.schema in _CLOSED_SCHEMAS or is_keyword(table.schema):
        raise UserError(place, f"the schema of {table.name} is reserved", own_schema)
    if not table.key or len({name.casefold() for name in table.names}) < len(table.names):
        raise UserError(place, f"{table.name} has no key, or has a column twice", "Mend its `Table`")


def _in_order(recipes: dict[str, Recipe]) -> list[str]:
    graph = {name: [n for names in r.source_names for n in names if n in recipes] for name, r in recipes.items()}
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        cause = f"these tables read each other in a circle: {listing(error.args[1][1:])}"
        raise UserError("the plugins", cause, "Mend their `inputs`") from None


def _look_up(recipe: Recipe, names: Sequence[str], recipes: dict[str, Recipe]) -> list[Recipe]:
    place = f"the plugin {recipe.plugin}"
    for name in names:
        if name not in recipes:
            raise UserError(place, f"{recipe.name} reads {name}, which is no stored table", suggest(name, recipes))
        if recipe.table.dated and not (recipes[name].table.dated or recipes[name].table.raw):
            cause = f"{recipe.name} has dates, but reads {name}, which uses the whole sample and so looks ahead"
            raise UserError(place, cause, "Read a dated table instead")
    return [recipes[name] for name in names]
