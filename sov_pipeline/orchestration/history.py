"""What Dagster's list of runs says of each: whether it published, and what became of one that was killed."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import dagster as dg

OUTCOME_TAG, RESTATED_TAG = "sov/outcome", "sov/restated"
UNDER_WAY = "under way"


def outcome(snapshot: int | None, *, stopped: bool = False) -> str:
    """The value of a run's `OUTCOME_TAG` once it has let go of the warehouse."""
    if snapshot is None:
        return "published nothing"
    return f"published snapshot {snapshot}" + ", then stopped" * stopped


@dataclass(frozen=True)
class History:
    instance: dg.DagsterInstance

    def close_killed(self, run_id: str | None, published: dict[str, Any]) -> None:
        """Call it with the warehouse's lock held: a run that is still `UNDER_WAY` has then been killed."""
        run = self.instance.get_run_by_id(run_id) if run_id else None
        if run and run.tags.get(OUTCOME_TAG) == UNDER_WAY:
            ended = outcome(published["snapshot"] if published.get("run_id") == run_id else None, stopped=True)
            self.instance.add_run_tags(run.run_id, {OUTCOME_TAG: ended})
            if not run.is_finished:
                self.instance.report_run_failed(run, f"Its process ended before it finished. It {ended}.")

    def announced_at(self, published: dict[str, Any] | None) -> datetime | None:
        """When the run began that made this publication and told of all of it. None if Dagster knows of no such run."""
        record = self.instance.get_run_record_by_id(published["run_id"] or "") if published else None
        if published and record and record.dagster_run.tags.get(OUTCOME_TAG) == outcome(published["snapshot"]):
            return record.create_timestamp
        return None

    def has_failure_since(self, moment: datetime) -> bool:
        failed = dg.RunsFilter(statuses=[dg.DagsterRunStatus.FAILURE], updated_after=moment)
        return bool(self.instance.get_run_ids(failed, limit=1))
