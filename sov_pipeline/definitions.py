"""What `workspace.yaml` and `sov ui` load: the settings' assets or, with no settings file, the demo's."""

from sov_pipeline.api.workspace import Workspace
from sov_pipeline.orchestration.served import served_defs

_workspace = Workspace.find()
defs = served_defs(lambda: _workspace.settings(or_demo=True), _workspace.config, _workspace.folder)
