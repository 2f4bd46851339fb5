"""`sov run`: one run of the job, in this process, recorded where the UI shows it."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date

import dagster as dg
from sqlalchemy.exc import OperationalError

from sov_pipeline.assets.subjects import catalog_of
from sov_pipeline.common.errors import UserError, suggest
from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.recipe import Recipe
from sov_pipeline.feeds.load import Fetch, Inbox
from sov_pipeline.orchestration.graph import JOB, build_defs
from sov_pipeline.orchestration.history import outcome
from sov_pipeline.orchestration.instance import prepare_instance
from sov_pipeline.orchestration.specs import asset_key
from sov_pipeline.orchestration.tags import run_tags
from sov_pipeline.orchestration.watcher import Watcher, explaining, interrupts_as
from sov_pipeline.orchestration.work.alerts import Webhook
from sov_pipeline.orchestration.work.stages import CHECKS, WAREHOUSE
from sov_pipeline.settings import Settings
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.private import open_private
from sov_pipeline.store.published import published_tables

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
    """Build what is missing or out of date, or the given dates. Raises the first error, unless that is `withheld`."""
    _check_dates(settings, start, end)
    published = published_tables(folder)
    with _starting(settings, folder, watcher):
        catalog, job = catalog_of(settings), build_defs(settings, folder, watcher).resolve_job_def(JOB)
    recipes = _select(catalog, only) if only else catalog.recipes
    fetch: Fetch = "never" if offline else "missing" if start or end else "recent"
    tags = run_tags(settings, recipes, published, fetch, start, end)
    with _starting(settings, folder, watcher):
        result = _execute(job, settings, folder, [asset_key(recipe.name) for recipe in recipes] if only else None, tags)
    if watcher.errors and not watcher.withheld:
        raise watcher.errors[0]
    if not (result.success or watcher.withheld):
        raise _why_it_failed(result, watcher)


def _execute(
    job: dg.JobDefinition,
    settings: Settings,
    folder: Folder,
    selection: Sequence[dg.AssetKey] | None,
    tags: Mapping[str, str],
) -> dg.ExecuteInProcessResult:
    environment = prepare_instance(settings, folder)
    home = environment.pop("DAGSTER_HOME")
    os.environ.update(environment)
    with dg.DagsterInstance.from_config(home) as instance:
        return job.execute_in_process(_QUIET, instance, raise_on_error=False, asset_selection=selection, tags=tags)


@contextmanager
def _starting(settings: Settings, folder: Folder, watcher: Watcher) -> Iterator[None]:
    """Announce a failure outside the job's steps. It must not cost today's files, which tomorrow's may overwrite."""
    interrupted = UserError(folder.root, "the run was interrupted", "Run again")
    try:
        with interrupts_as(interrupted), explaining(folder, OperationalError):
            yield
    except Exception as error:
        if watcher.errors:
            raise watcher.errors[0] from None
        if watcher.snapshot is None and error is not interrupted:
            Webhook(settings, folder, watcher.say).announce_failure(str(error))
            with explaining(folder), open_private(folder, settings.simulated, watcher.say):
                Inbox(settings, folder).receive()
        raise


def _why_it_failed(result: dg.ExecuteInProcessResult, watcher: Watcher) -> UserError:
    """The error for a failed run in which none of our steps met one."""
    for event in result.get_step_failure_events():
        if (error := event.step_failure_data.error) and not str(event.step_key).startswith((f"{WAREHOUSE}.", CHECKS)):
            why = (error.cause or error).message.strip().splitlines()[0]
            cause = f"the warehouse is published, but this asset then failed ({why})"
            return UserError(event.step_key, cause, "See its log in `sov ui`, mend it, and run again")
    cause = f"it was interrupted or failed in Dagster, and {outcome(watcher.snapshot)}"
    return UserError(f"run {result.run_id}", cause, "See its log in `sov ui`, and run again")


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
