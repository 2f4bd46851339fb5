"""`sov run`: one Dagster run, from the command line."""

import os
import uuid
from contextlib import AbstractContextManager, ExitStack, closing
from datetime import date
from functools import partial

from sov_pipeline.assets.subjects import catalog_of
from sov_pipeline.common.errors import UserError, suggest
from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.recipe import Recipe
from sov_pipeline.feeds.load import Fetch, Inbox
from sov_pipeline.orchestration import due
from sov_pipeline.orchestration.instance import prepare_instance
from sov_pipeline.orchestration.recorder import Plan, Recorder
from sov_pipeline.orchestration.tags import Command
from sov_pipeline.orchestration.watcher import Watcher, explaining
from sov_pipeline.orchestration.work.alerts import announcing_failure
from sov_pipeline.orchestration.work.building import Building, Request
from sov_pipeline.orchestration.work.news import Loaded, Published
from sov_pipeline.orchestration.work.outline import outline_of
from sov_pipeline.settings import Settings
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.private import open_private
from sov_pipeline.store.published import KeptOpen, published_tables


def run(
    settings: Settings,
    folder: Folder,
    watcher: Watcher,
    start: date | None = None,
    end: date | None = None,
    only: str | None = None,
    offline: bool = False,
    recorder: Recorder | None = None,
) -> None:
    """Build what is missing or out of date, or the given dates. Raises the run's first error.

    With a `recorder`, this process builds the tables, and that one tells Dagster.
    """
    _check_dates(settings, start, end)
    with closing(KeptOpen(folder)) as snapshot:
        if recorder:
            snapshot.open()
        published = published_tables(folder)
        with announcing_failure(settings, folder, watcher):
            catalog = _checked_catalog(settings, folder, watcher)
        fetch: Fetch = "never" if offline else "missing" if start or end else "recent"
        recipes = _select(catalog, only) if only else catalog.recipes
        command = Command(start, end, fetch, start or due.first_due(catalog, published))
        request = Request(str(uuid.uuid4()), recipes, start or date.max, end or settings.as_of, fetch, report=not only)
        selection = [recipe.name for recipe in recipes] if only else None
        with announcing_failure(settings, folder, watcher):
            environment = prepare_instance(settings, folder)
            del environment["DAGSTER_HOME"]
        if recorder:
            plan = Plan(request.run_id, outline_of(catalog), selection, command, environment)
            _beside_dagster(catalog, folder, watcher, request, recorder.recording(plan), snapshot)
            return
    with announcing_failure(settings, folder, watcher):
        os.environ.update(environment)
        tags = command.tags(settings, due.last_quoted(settings, folder))
        follower_error = _within_dagster(settings, folder, watcher, request.run_id, selection, tags)
    if error := next(iter(watcher.errors), follower_error):
        raise error
    watcher.done()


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


def _within_dagster(
    settings: Settings, folder: Folder, watcher: Watcher, run_id: str, only: list[str] | None, tags: dict[str, str]
) -> UserError | None:
    """The job's step builds the tables, as it does for the schedule and the UI."""
    from sov_pipeline.orchestration.execution import Execution
    from sov_pipeline.orchestration.graph import build_defs

    return Execution(build_defs(settings, folder, watcher), folder, watcher).run(run_id, only, lambda: tags)


def _beside_dagster(
    catalog: Catalog,
    folder: Folder,
    watcher: Watcher,
    request: Request,
    recording: AbstractContextManager[Recorder],
    snapshot: KeptOpen,
) -> None:
    interrupted = UserError(folder.root, f"run {request.run_id} was interrupted", "Run again")
    reporting = partial(announcing_failure, catalog.settings, folder, watcher, interrupted)
    with explaining(folder), ExitStack() as lock, recording as recorder:
        with reporting():
            for news in Building(catalog, folder, watcher, request, lock).news():
                recorder.tell(news)
                if isinstance(news, Loaded):
                    snapshot.close()  # the audit has read it, and publishing will attach it
                elif isinstance(news, Published):
                    snapshot.open()  # the new one, for the report and the summary
        recorder.tell(None)
        watcher.done()
        with reporting():
            recorder.wait()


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
