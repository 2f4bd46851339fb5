"""`sov run`: one Dagster run, from the command line."""

import gc
import os
import uuid
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date

from sov_pipeline.assets.subjects import catalog_of
from sov_pipeline.common.errors import UserError, suggest
from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.recipe import Recipe
from sov_pipeline.feeds.load import Fetch, Inbox
from sov_pipeline.orchestration import tags
from sov_pipeline.orchestration.instance import prepare_instance
from sov_pipeline.orchestration.recorder import Recorder, can_record_apart
from sov_pipeline.orchestration.watcher import Watcher, announcing_failure, explaining, interrupts_as
from sov_pipeline.orchestration.work.building import Building, Request
from sov_pipeline.settings import Settings
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.private import open_private
from sov_pipeline.store.published import published_tables


@dataclass(frozen=True)
class _Run:
    id: str
    catalog: Catalog
    folder: Folder
    watcher: Watcher
    start: date | None
    end: date | None
    only: Sequence[Recipe] | None
    fetch: Fetch
    first_due: date

    def tags(self, history_end: date | None) -> dict[str, str]:
        settings = self.catalog.settings
        last = min(history_end or settings.as_of, self.end or date.max)
        return {
            **tags.range_tags(settings, min(max(self.first_due, settings.start), last), last),
            **({tags.START_TAG: str(self.start)} if self.start else tags.CATCH_UP),
            tags.END_TAG: str(self.end or settings.as_of),
            tags.FETCH_TAG: self.fetch,
        }


def run(
    settings: Settings,
    folder: Folder,
    watcher: Watcher,
    start: date | None = None,
    end: date | None = None,
    only: str | None = None,
    offline: bool = False,
) -> None:
    """Build what is missing or out of date, or the given dates. Raises the run's first error."""
    _check_dates(settings, start, end)
    published = published_tables(folder)
    with announcing_failure(settings, folder, watcher), explaining(folder):
        catalog = _checked_catalog(settings, folder, watcher)
    fetch: Fetch = "never" if offline else "missing" if start or end else "recent"
    recipes = _select(catalog, only) if only else None
    first_due = start or tags.first_due(catalog, published)
    this = _Run(str(uuid.uuid4()), catalog, folder, watcher, start, end, recipes, fetch, first_due)
    with announcing_failure(settings, folder, watcher), explaining(folder):
        environment = prepare_instance(settings, folder)
        os.environ.update({name: value for name, value in environment.items() if name != "DAGSTER_HOME"})
        if can_record_apart():
            _beside_dagster(this)
            return
        follower_error = _within_dagster(this)
    if error := next(iter(watcher.errors), follower_error):
        raise error


def _checked_catalog(settings: Settings, folder: Folder, watcher: Watcher) -> Catalog:
    try:
        if settings.plugins:  # their own assets must fit into the graph
            from sov_pipeline.orchestration.graph import build_defs

            build_defs(settings, folder)
        return catalog_of(settings)
    except UserError:  # a broken plugin must not cost today's files, which tomorrow's may overwrite
        with open_private(folder, settings.simulated, watcher.say):
            Inbox(settings, folder).receive()
        raise


def _within_dagster(this: _Run) -> UserError | None:
    """The job's step builds the tables, as it does for the schedule and the UI."""
    from sov_pipeline.orchestration.execution import Execution

    settings = this.catalog.settings
    run_tags = this.tags(tags.last_quoted(settings, this.folder))
    return Execution(settings, this.folder, this.watcher).run(this.id, this.only, lambda: run_tags)


def _beside_dagster(this: _Run) -> None:
    """This process builds the tables, and another tells Dagster."""
    settings, folder, watcher = this.catalog.settings, this.folder, this.watcher
    recipes, first, last = this.only or this.catalog.recipes, this.start or date.max, this.end or settings.as_of
    request = Request(this.id, recipes, first, last, this.fetch, report=not this.only)
    gc.freeze()  # what is imported stays, and a collection that walked it would copy the pages that the two share
    interrupted = UserError(folder.root, f"run {this.id} was interrupted", "Run again")
    with (
        ExitStack() as lock,
        Recorder(settings, folder, this.id, this.only, this.tags) as recorder,
        announcing_failure(settings, folder, watcher),
        interrupts_as(interrupted),
        explaining(folder),
    ):
        for news in Building(this.catalog, folder, watcher, request, lock).news():
            recorder.tell(news)
        recorder.finish()


def _select(catalog: Catalog, schema: str) -> list[Recipe]:
    """A schema's tables, with those that they read."""
    chosen = [recipe for recipe in catalog.recipes if recipe.table.schema == schema]
    if not chosen:
        off = [reason for name, reason in catalog.switched_off.items() if name.startswith(f"{schema}.")]
        if off:
            raise UserError("--only", f"the schema {schema} is switched off", f"It {off[0]}")
        raise UserError(
            "--only",
            f"'{schema}' is not a schema",
            suggest(schema, {recipe.table.schema for recipe in catalog.recipes}),
        )
    return catalog.with_upstream(chosen)


def _check_dates(settings: Settings, start: date | None, end: date | None) -> None:
    if start and end and end < start:
        raise UserError("--end", f"the end ({end}) is before the start ({start})", "Swap or mend them")
    if end and end < settings.start:
        raise UserError(
            "--end",
            f"the end ({end}) is before the history's start ({settings.start})",
            f"Give a later date, or move `start` in {settings.file}",
        )
    if start and start > settings.as_of:
        raise UserError(
            "--start", f"the start ({start}) is after the history's end ({settings.as_of})", "Give an earlier date"
        )
