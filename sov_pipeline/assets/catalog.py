"""Every table and view that the package declares, and those that given settings switch on."""

import hashlib
import pkgutil
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property, reduce
from graphlib import TopologicalSorter
from importlib import import_module
from types import SimpleNamespace
from typing import Any, cast

from sov_pipeline import assets
from sov_pipeline.assets.recipe import Recipe, View
from sov_pipeline.measures import measure_note
from sov_pipeline.settings import Settings
from sov_pipeline.settings.schemes import DEFAULT_SCHEMES
from sov_pipeline.source import source_digest
from sov_pipeline.store.schema import Query, Table


@cache
def declared() -> tuple[list[Recipe], list[View]]:
    """All recipes, inputs first, and all views. Declaring one in any module of `assets` is enough."""
    modules = [import_module(module.name) for module in pkgutil.iter_modules(assets.__path__, f"{assets.__name__}.")]
    found = dict.fromkeys(
        item for module in modules for item in vars(module).values() if isinstance(item, Recipe | View)
    )
    graph = {item: [*item.inputs, *item.optional] for item in found}
    ordered = list(TopologicalSorter(graph).static_order())
    return [item for item in ordered if isinstance(item, Recipe)], [item for item in ordered if isinstance(item, View)]


@dataclass(frozen=True)
class Catalog:
    settings: Settings
    recipes: list[Recipe]
    views: list[View]
    switched_off: dict[str, str]  # what would switch each on

    @classmethod
    def of(cls, settings: Settings) -> "Catalog":
        recipes, views = declared()
        lacks: dict[Recipe | View, list[str]] = {}
        items: list[Recipe | View] = [*recipes, *views]
        for item in items:
            own = item.needs(settings) if isinstance(item, Recipe) else None
            lacks[item] = list(
                dict.fromkeys([*(need for source in item.inputs for need in lacks[source]), *filter(None, [own])])
            )
        off = {item.name: "needs " + "; and ".join(needs) for item, needs in lacks.items() if needs}
        for name, scheme in DEFAULT_SCHEMES.items() if settings.indices is None else ():
            if missing := settings.lacks(scheme):
                off[f"scheme {name}"] = "needs " + "; and ".join(f"a `{kind}` feed" for kind in missing)
        return cls(settings, [r for r in recipes if not lacks[r]], [v for v in views if not lacks[v]], off)

    def inputs(self, item: Recipe | View) -> list[Any]:
        """Those that are switched on. A recipe's are recipes."""
        return [source for source in (*item.inputs, *item.optional) if source.name not in self.switched_off]

    def dependents(self, recipe: Recipe) -> list[Recipe]:
        return [other for other in self.recipes if recipe in self.inputs(other)]

    def with_upstream(self, recipes: Iterable[Recipe]) -> list[Recipe]:
        wanted = set(recipes)
        for recipe in reversed(self.recipes):
            wanted |= set(self.inputs(recipe)) if recipe in wanted else set()
        return [recipe for recipe in self.recipes if recipe in wanted]

    def described(self, item: Recipe | View) -> Table:
        """A table as these settings make it: its description says which calendar and which measure it holds."""
        notes = [item.table.description]
        if self.settings.calendar != "weekdays" and not item.table.raw:
            notes.append("Its steps are month ends: read a month for a day.")
        if item in self._from_spreads:
            notes.append(measure_note(self.settings.spreads.source, self.settings.spreads.reference))
        return replace(item.table, description=" ".join(notes))

    def warnings(self, recipe: Recipe) -> dict[str, str]:
        """The warning checks that can fail under these settings: a table of files has no service."""
        served = any(feed.service for feed in self.settings.feeds_of(recipe.name.removeprefix("raw.")))
        return {topic: claim for topic, claim in recipe.warnings.items() if served or topic != "service"}

    def query(self, view: View) -> Query:
        return replace(view.query(self.settings), table=self.described(view))

    @cached_property
    def _from_spreads(self) -> set[Recipe | View]:
        found: set[Recipe | View] = set()
        items: list[Recipe | View] = [*self.recipes, *self.views]
        for item in items:
            if "spreads" in getattr(item, "settings", ()) or found.intersection(self.inputs(item)):
                found.add(item)
        return found

    def visible_settings(self, recipe: Recipe) -> Settings:
        """Just the settings that a recipe declares, so that it can't depend on one that its fingerprint omits."""
        visible = SimpleNamespace()
        for path in ("start", "steps", *recipe.settings):
            *sections, name = path.split(".")
            holder: Any = visible
            for section in sections:
                holder = vars(holder).setdefault(section, SimpleNamespace())
            setattr(holder, name, reduce(getattr, path.split("."), self.settings))
        return cast(Settings, visible)

    def fingerprint(self, recipe: Recipe) -> str:
        """A digest of all that a table's rows depend on, apart from its inputs' rows."""
        feeds = self.settings.feeds_of(recipe.name.removeprefix("raw."))
        parts = (
            source_digest(),
            self.described(recipe).description,
            self.visible_settings(recipe),
            feeds,
            self.settings.countries if any(feed.of_members for feed in feeds) else (),
            [source.name for source in self.inputs(recipe)],
        )
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
