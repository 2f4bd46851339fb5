"""Each table's checks as Dagster lists them, and what they find."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache

import polars as pl

from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.checks import DECLARED_RULES, Outcome
from sov_pipeline.engine.health import open_warnings_sql
from sov_pipeline.engine.recipe import Recipe, Rule
from sov_pipeline.store.published import Reader

VALID = "valid"
_EXAMPLES = 5


@dataclass(frozen=True)
class Verdict:
    table: str
    check: str
    blocking: bool
    faults: int = 0
    examples: str = ""


def _own_checks(recipe: Recipe) -> Sequence[Rule]:
    """The rules that users know by name: a feed's audit, and those that a plugin declares."""
    return [rule for rule in recipe.rules if rule.name != VALID] if recipe.table.raw or recipe.plugin else ()


def blocking_claims(recipe: Recipe) -> dict[str, str]:
    """What each blocking check claims, by its name. Rules that have no check of their own share one."""
    shared = [rule for rule in (*DECLARED_RULES, *recipe.rules) if rule not in _own_checks(recipe)]
    own = {rule.name: rule.description for rule in _own_checks(recipe)}
    return {VALID: " ".join(rule.description for rule in shared)} | own


def blocking_verdicts(recipe: Recipe, outcomes: Iterable[Outcome]) -> list[Verdict]:
    """The shared check's examples start with the names of the rules that they break."""
    own, verdicts, faults, examples = {rule.name for rule in _own_checks(recipe)}, [], 0, []
    for outcome in outcomes:
        if outcome.name in own:
            verdicts.append(
                Verdict(recipe.name, outcome.name, True, len(outcome.faults), "\n".join(_lines(outcome.faults)))
            )
        else:
            faults += len(outcome.faults)
            examples += [f"{outcome.name}: {line}" for line in _lines(outcome.faults)]
    return [Verdict(recipe.name, VALID, True, faults, "\n".join(examples)), *verdicts]


def warning_verdicts(catalog: Catalog, warehouse: Reader) -> list[Verdict]:
    """Of every table that the warehouse holds. Each fails while a warning of its topic is open."""
    calendar = warehouse.about()["calendar"]

    @cache
    def open_on(day: date) -> dict[tuple[str, ...], pl.DataFrame]:
        found = warehouse.frame(f"{open_warnings_sql(warehouse, calendar, day)} ORDER BY subject, message")
        found = found.select("table_name", "topic", "date", "subject", "message")
        return found.partition_by("table_name", "topic", as_dict=True, include_key=False)

    warned = warehouse.value("SELECT list(DISTINCT table_name) FROM meta.findings WHERE severity = 'warning'") or []
    through, verdicts = warehouse.built_through(), []
    for recipe in (recipe for recipe in catalog.recipes if recipe.name in through):
        found = open_on(through[recipe.name]) if recipe.name in warned else {}
        for topic in catalog.warnings(recipe):
            faults = found.get((recipe.name, topic), pl.DataFrame())
            verdicts.append(Verdict(recipe.name, topic, False, len(faults), "\n".join(_lines(faults))))
    return verdicts


def _lines(faults: pl.DataFrame) -> list[str]:
    return [" | ".join(str(value) for value in row if value is not None) for row in faults.head(_EXAMPLES).rows()]
