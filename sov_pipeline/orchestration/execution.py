"""Executing the job in this process, recorded where the UI shows it."""

from collections.abc import Callable, Mapping, Sequence

import dagster as dg
from sqlalchemy.exc import OperationalError

from sov_pipeline.common.errors import UserError
from sov_pipeline.orchestration.job import JOB, asset_key
from sov_pipeline.orchestration.watcher import Watcher, explaining
from sov_pipeline.orchestration.work.news import STEP
from sov_pipeline.store.folder import Folder

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


class Execution:
    def __init__(self, defs: dg.Definitions, folder: Folder, watcher: Watcher) -> None:
        self._folder, self._watcher = folder, watcher
        self._job = defs.resolve_job_def(JOB)

    def run(self, run_id: str, only: Sequence[str] | None, tags: Callable[[], Mapping[str, str]]) -> UserError | None:
        """Returns the error of an asset that follows ours, as the warehouse is published all the same."""
        selection = list(map(asset_key, only)) if only else None
        home = str(self._folder.dagster_home.absolute())
        with explaining(self._folder, OperationalError), dg.DagsterInstance.from_config(home) as instance:
            result = self._job.execute_in_process(
                _QUIET, instance, raise_on_error=False, asset_selection=selection, run_id=run_id, tags=tags()
            )
        if result.success or self._watcher.errors:
            return None
        if not result.is_node_success(STEP):
            cause = f"run {run_id} was interrupted or failed in Dagster"
            raise UserError(self._folder.root, cause, "See its log in `sov ui`, and run again")
        for event in result.get_step_failure_events():
            if error := event.step_failure_data.error:
                why = (error.cause or error).message.strip().splitlines()[0]
                cause = f"the warehouse is published, but this asset then failed ({why})"
                return UserError(event.step_key, cause, "See its log in `sov ui`, mend it, and run again")
        return UserError(f"run {run_id}", "it was interrupted after it had published", "Run again")
