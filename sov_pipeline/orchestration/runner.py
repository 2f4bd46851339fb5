"""`sov run`: one Dagster run in this process, recorded where the UI shows it."""

import os
from contextlib import suppress
from datetime import date

import dagster as dg

from sov_pipeline.assets.subjects import catalog_of
from sov_pipeline.common.errors import UserError, suggest
from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.recipe import Recipe
from sov_pipeline.feeds.load import Inbox
from sov_pipeline.orchestration import partitions
from sov_pipeline.orchestration.graph import JOB, STEP, build_defs
from sov_pipeline.orchestration.instance import prepare_instance
from sov_pipeline.orchestration.io_manager import asset_key
from sov_pipeline.orchestration.watcher import Watcher, reporting
from sov_pipeline.settings import Settings
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.private import open_private
from sov_pipeline.store.published import refuse_newer_format

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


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
    refuse_newer_format(folder)
    with suppress(dg.Failure), reporting(settings, folder, watcher):
        try:
            catalog, job = catalog_of(settings), build_defs(settings, folder, watcher).resolve_job_def(JOB)
        except UserError:  # a broken plugin must not cost today's files, which tomorrow's may overwrite
            with open_private(folder, settings.simulated, watcher.say):
                Inbox(settings, folder).receive()
            raise
    if watcher.errors:
        raise watcher.errors[0]
    selection = [asset_key(recipe.name) for recipe in _select(catalog, only)] if only else None
    with suppress(dg.Failure), reporting(settings, folder, watcher):
        environment = prepare_instance(settings, folder)
        home = environment.pop("DAGSTER_HOME")
        os.environ.update(environment)
        tags = _tags(catalog, folder, start, end, offline)
        with dg.DagsterInstance.from_config(home) as instance:
            result = job.execute_in_process(
                _QUIET, instance, raise_on_error=False, asset_selection=selection, tags=tags
            )
        if not (result.success or watcher.errors or result.is_node_success(STEP)):
            cause = f"run {result.run_id} was interrupted or failed in Dagster"
            raise UserError(folder.root, cause, "See its log in `sov ui`, and run again")
    if watcher.errors:
        raise watcher.errors[0]
    if not result.success:
        raise _follower_failed(result)


def _tags(catalog: Catalog, folder: Folder, start: date | None, end: date | None, offline: bool) -> dict[str, str]:
    settings = catalog.settings
    last = min(partitions.last_quoted(settings, folder), end or date.max)
    first = max(start or partitions.first_due(catalog, folder), settings.start)
    return {
        **partitions.range_tags(settings, min(first, last), last),
        **({partitions.START_TAG: str(start)} if start else partitions.CATCH_UP),
        partitions.END_TAG: str(end or settings.as_of),
        partitions.FETCH_TAG: "never" if offline else "missing" if start or end else "recent",
    }


def _follower_failed(result: dg.ExecuteInProcessResult) -> UserError:
    """For a run that went wrong after our tables were published."""
    for event in result.get_step_failure_events():
        if error := event.step_failure_data.error:
            why = (error.cause or error).message.strip().splitlines()[0]
            cause = f"the warehouse is published, but this asset then failed ({why})"
            return UserError(event.step_key, cause, "See its log in `sov ui`, mend it, and run again")
    return UserError(f"run {result.run_id}", "it was interrupted after it had published", "Run again")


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
