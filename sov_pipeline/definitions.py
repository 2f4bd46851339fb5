"""What `workspace.yaml` and `sov ui` load: the settings' assets or, with no settings file, the demo's."""

from sov_pipeline.api.workspace import Workspace
from sov_pipeline.common.garbage import collect_rarely

collect_rarely()  # before the long imports: each run of the schedule or the UI starts by loading this module

from sov_pipeline.orchestration.graph import build_defs  # noqa: E402
from sov_pipeline.orchestration.warm_start import start_runs_warm  # noqa: E402

_workspace = Workspace.find()
defs = build_defs(_workspace.settings(or_demo=True), _workspace.folder)
start_runs_warm()
