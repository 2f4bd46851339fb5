"""The event log on PostgreSQL, under the path that `dagster.yaml` names."""

from sov_pipeline.orchestration.storage.postgres import EventLogStorage

__all__ = ["EventLogStorage"]
