"""Dagster's history, which `sov run` and the UI share: in the warehouse folder, or on PostgreSQL."""

import json
import os
from importlib.util import find_spec

from sov_pipeline.common.errors import UserError
from sov_pipeline.common.files import write_whole
from sov_pipeline.settings import Settings
from sov_pipeline.store.folder import Folder

_CONFIG = """\
# Written by sov_pipeline, and rewritten on each run while this line is here. Delete the line to keep your edits.
telemetry:
  enabled: false
nux:
  enabled: false
compute_logs:
  module: dagster._core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager
# Or every event of a run is printed. The UI shows them regardless.
python_logs:
  python_log_level: INFO
# The warehouse's lock lets one run write at a time. A limit here would count killed runs for ever.
run_queue:
  max_concurrent_runs: -1
  dequeue_interval_seconds: 1
"""
_STORAGE = "{}_storage:\n  module: {}\n  class: {}\n  config:\n    {}\n"
_URL = "SOV_DAGSTER_URL"  # the user's URL, with the driver that SQLAlchemy must be told of
_ON_POSTGRES = (
    ("event_log", "sov_pipeline.orchestration.postgres", "EventLogStorage"),
    ("run", "dagster_postgres.run_storage", "PostgresRunStorage"),
    ("schedule", "dagster_postgres.schedule_storage", "PostgresScheduleStorage"),
)


def prepare_instance(settings: Settings, folder: Folder) -> dict[str, str]:
    """Write `dagster.yaml` if it is ours, and return the environment that points Dagster at it."""
    home = folder.dagster_home.absolute()
    environment = {"DAGSTER_HOME": str(home), "DAGSTER_EVENT_BATCH_SIZE": "1000"}
    if variable := settings.dagster.postgres_url_env:
        environment[_URL] = _postgres_url(variable)
        storage = "".join(_STORAGE.format(*part, f"postgres_url: {{env: {_URL}}}") for part in _ON_POSTGRES)
    else:
        events = f"base_dir: {json.dumps(str(home / 'history' / 'runs'), ensure_ascii=False)}"
        storage = _STORAGE.format("event_log", "sov_pipeline.orchestration.event_log", "QuickEventLogStorage", events)
    file, wanted = home / "dagster.yaml", (_CONFIG + storage).encode()
    current = file.read_bytes() if file.exists() else None
    if current != wanted and (current is None or current.startswith(wanted.splitlines()[0])):
        write_whole(file, wanted)
    return environment


def _postgres_url(variable: str) -> str:
    scheme, _, rest = os.environ.get(variable, "").partition("://")
    if not scheme.startswith("postgres"):
        cause = f"the environment variable {variable} holds no PostgreSQL URL"
        raise UserError("dagster.postgres_url_env", cause, "Set it, as in postgresql://USER:PASSWORD@HOST/DATABASE")
    if not find_spec("dagster_postgres"):
        raise UserError("dagster.postgres_url_env", "its driver is missing", "Install the `postgres` extra")
    from sov_pipeline.orchestration.storage.postgres import require_server

    require_server(f"postgresql://{rest}", variable)
    return f"postgresql+psycopg2://{rest}"
