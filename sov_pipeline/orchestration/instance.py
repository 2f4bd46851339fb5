"""Dagster's history, kept in the warehouse folder so that `sov run` and the UI share it."""

import json

from sov_pipeline.files import write_whole
from sov_pipeline.store.folder import Folder

_CONFIG = """\
# Written by sov_pipeline, and rewritten on each run while this line is here. Delete the line to keep your edits.
telemetry:
  enabled: false
nux:
  enabled: false
event_log_storage:
  module: sov_pipeline.orchestration.event_log
  class: QuickEventLogStorage
  config:
    base_dir: {events}
compute_logs:
  module: dagster._core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager
# The warehouse's lock lets one run write at a time. A limit here would let a killed run hold up the queue.
concurrency:
  runs:
    max_concurrent_runs: -1
"""


def prepare_instance(folder: Folder) -> dict[str, str]:
    """Write `dagster.yaml` if it is ours, and return the environment that points Dagster at it."""
    home = folder.dagster_home.absolute()
    file = home / "dagster.yaml"
    wanted = _CONFIG.format(events=json.dumps(str(home / "history" / "runs"), ensure_ascii=False)).encode()
    current = file.read_bytes() if file.exists() else None
    if current != wanted and (current is None or current.startswith(wanted.splitlines()[0])):
        write_whole(file, wanted)
    return {"DAGSTER_HOME": str(home), "DAGSTER_EVENT_BATCH_SIZE": "1000"}
