"""A table's blocking checks, on rows that are about to be written or that are published."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache, partial

import polars as pl

from sov_pipeline.common.calendar import as_date
from sov_pipeline.common.errors import UserError
from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.parallel import workers
from sov_pipeline.engine.recipe import Build, Recipe, Rule
from sov_pipeline.feeds.load import Inbox
from sov_pipeline.settings import Settings
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import Reader
from sov_pipeline.store.rows import out_of_range, repeated_keys

CELLS_AT_ONCE = 1_000_000
DECLARED_RULES = (
    Rule("unique_key", "No two rows have the same key.", lambda rows, build: repeated_keys(build.recipe.table, rows)),
    Rule(
        "ranges",
        "Every value is there, finite and within its column's bounds.",
        lambda rows, build: out_of_range(build.recipe.table, rows),
    ),
)


@dataclass(frozen=True)
class Outcome:
    """A blocking check's result. `faults` are the offending rows."""

    name: str
    faults: pl.DataFrame


def check_rows(rows: pl.DataFrame, build: Build) -> list[Outcome]:
    """A table's own rules run only on rows whose keys and ranges are sound."""
    outcomes = [Outcome(rule.name, rule.offenders(rows, build)) for rule in DECLARED_RULES]
    if are_sound(outcomes):
        outcomes += [
            Outcome(rule.name, rule.offenders(rows, build) if len(rows) or build.recipe.feed_kind else rows)
            for rule in build.recipe.rules
        ]
    return outcomes


def are_sound(outcomes: list[Outcome]) -> bool:
    return not any(len(outcome.faults) for outcome in outcomes)


def pieces(whole: Build, settings: Settings, start: date | None) -> list[tuple[date | None, date]]:
    """The spans of dates in which a table fits in memory. The first has this `start`, which may be the history's."""
    recipe, steps, end = whole.recipe, whole.days, whole.end
    more_cells = recipe.more_cells(whole) if recipe.more_cells else 0
    size = max(CELLS_AT_ONCE // (recipe.cells(settings) + more_cells), 1) if recipe.cells else len(steps) + 1
    stops = [*map(as_date, steps[size - 1 : -1 : size]), end]
    return list(zip([start, *(stop + timedelta(days=1) for stop in stops)], stops, strict=False))


def check_published(catalog: Catalog, folder: Folder, warehouse: Reader, recipe: Recipe) -> list[Outcome]:
    """The outcomes on a table's published rows, or on their first piece that fails. Nothing is written."""
    settings, stored = catalog.settings, warehouse.rows("FROM meta.tables WHERE name = ?", [recipe.name])
    if not (stored and stored[0]["current_through"] and stored[0]["fingerprint"] == catalog.fingerprint(recipe)):
        raise UserError(recipe.name, "it isn't published under these settings", "Materialise it, or use `sov run`")
    inbox = Inbox(settings, folder, writable=False)
    if recipe.feed_kind:
        inbox.receive()  # the audit is of the files that are there now
    inputs = {source.name: partial(warehouse.read, source.table) for source in catalog.inputs(recipe)}
    visible, last = settings.restricted_to(recipe.settings), stored[0]["current_through"]
    with workers(settings.compute) as spread:
        span = settings.start, settings.today if recipe.table.raw else last
        whole = Build(recipe, visible, *span, inputs, str(settings.file), cache(inbox.histories), spread)
        for start, end in [(None, date.max)] if recipe.table.raw else pieces(whole, settings, None):
            build = whole.piece(start, min(end, settings.today))
            if not are_sound(outcomes := check_rows(warehouse.read(recipe.table, start, end), build)):
                break
    return outcomes
