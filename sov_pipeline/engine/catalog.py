"""The tables and views that given settings switch on."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from sov_pipeline.common.measures import measure_note
from sov_pipeline.common.source import source_digest
from sov_pipeline.engine.declared import Declared
from sov_pipeline.engine.recipe import Recipe, View
from sov_pipeline.settings import Feed, Settings
from sov_pipeline.settings.schemes import DEFAULT_SCHEMES
from sov_pipeline.store.schema import Query, Table


@dataclass(frozen=True)
class Catalog:
    settings: Settings
    recipes: list[Recipe]
    views: list[View]
    switched_off: dict[str, str]  # what would switch each on
    declared: Declared

    @classmethod
    def of(cls, settings: Settings, everything: Declared) -> "Catalog":
        recipes, views = everything.recipes, everything.views
        lacks: dict[Recipe | View, list[str]] = {}
        for item in everything.items:
            own = item.needs(settings) if isinstance(item, Recipe) else None
            lacks[item] = list(
                dict.fromkeys([*(need for source in item.inputs for need in lacks[source]), *filter(None, [own])])
            )
        off = {item.name: "needs " + "; and ".join(needs) for item, needs in lacks.items() if needs}
        for name, scheme in DEFAULT_SCHEMES.items() if settings.indices is None else ():
            if missing := settings.lacks(scheme):
                off[f"scheme {name}"] = "needs " + "; and ".join(f"a `{kind}` feed" for kind in missing)
        return cls(settings, [r for r in recipes if not lacks[r]], [v for v in views if not lacks[v]], off, everything)

    def inputs(self, item: Recipe | View) -> list[Any]:
        """Those that are switched on, and that it needs with these feeds. A recipe's are recipes."""
        sources = (source for source in (*item.inputs, *item.optional) if source.name not in self.switched_off)
        return [source for source in sources if self._matters(item, source)]

    def _matters(self, item: Recipe | View, input_or_setting: Any) -> bool:
        kind = item.only_with.get(input_or_setting) if isinstance(item, Recipe) else None
        return kind is None or kind in self.settings.kinds

    def dependents(self, recipe: Recipe) -> list[Recipe]:
        return self._dependents[recipe.name]

    @cached_property
    def _dependents(self) -> dict[str, list[Recipe]]:
        found: dict[str, list[Recipe]] = {recipe.name: [] for recipe in self.recipes}
        for recipe in self.recipes:
            for source in self.inputs(recipe):
                found[source.name].append(recipe)
        return found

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
        key = item.table.key
        if isinstance(item, Recipe) and item.ends_history:
            key = tuple(replace(column, every="step") if column.name == "date" else column for column in key)
        return replace(item.table, description=" ".join(notes), key=key)

    def warnings(self, recipe: Recipe) -> dict[str, str]:
        """The warning checks that can fail under these settings: a table of files has no service."""
        served = any(feed.is_fetched for feed in self.feeds(recipe))
        return {topic: claim for topic, claim in recipe.warnings.items() if served or topic != "service"}

    def query(self, view: View) -> Query:
        return replace(view.query(self.settings), table=self.described(view))

    @cached_property
    def _from_spreads(self) -> set[Recipe | View]:
        found: set[Recipe | View] = set()
        items: list[Recipe | View] = [*self.recipes, *self.views]
        for item in items:
            if (isinstance(item, Recipe) and "spreads" in item.settings) or found.intersection(self.inputs(item)):
                found.add(item)
        return found

    def feeds(self, recipe: Recipe) -> list[Feed]:
        return self.settings.feeds_of(recipe.feed_kind) if recipe.feed_kind else []

    def code_version(self, recipe: Recipe) -> str:
        """A digest of our source and, for a plugin's table, of the plugins'."""
        if not recipe.plugin:
            return source_digest()
        return hashlib.sha256(repr([source_digest(), *(p.digest for p in self.declared.plugins)]).encode()).hexdigest()[
            :12
        ]

    def fingerprint(self, recipe: Recipe) -> str:
        """A digest of all that a table's rows depend on, apart from its inputs' rows."""
        feeds = self.feeds(recipe)
        parts = (
            self.code_version(recipe),
            self.described(recipe).description,
            self.settings.values_at(name for name in recipe.settings if self._matters(recipe, name)),
            feeds,
            self.settings.countries if any(feed.of_members for feed in feeds) else (),
            [source.name for source in self.inputs(recipe)],
        )
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
