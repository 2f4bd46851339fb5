"""What `workspace.yaml` and `sov ui` load: the settings' assets or, with no settings file, the demo's."""

from sov_pipeline.api.workspace import Workspace
from sov_pipeline.orchestration.graph import build_defs
from sov_pipeline.orchestration.warm_start import start_runs_warm

_workspace = Workspace.find()
defs = build_defs(_workspace.settings(or_demo=True), _workspace.folder)
start_runs_warm()
