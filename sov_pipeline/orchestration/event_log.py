"""The event log, under the path that `dagster.yaml` names."""

from sov_pipeline.orchestration.storage.event_log import QuickEventLogStorage

__all__ = ["QuickEventLogStorage"]
