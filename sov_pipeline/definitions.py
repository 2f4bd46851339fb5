"""What `workspace.yaml` and `sov ui` load: the settings' assets or, with no settings file, the demo's."""

from sov_pipeline.api.workspace import Workspace
from sov_pipeline.orchestration.graph import build_defs

_workspace = Workspace.find()
defs = build_defs(_workspace.settings(or_demo=True), _workspace.folder)
