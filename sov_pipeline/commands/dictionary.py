"""`sov dictionary`."""

from sov_pipeline.api.workspace import Workspace
from sov_pipeline.assets.subjects import catalog_of
from sov_pipeline.engine.dictionary import dictionary


def print_dictionary(workspace: Workspace) -> None:
    settings = workspace.settings(or_demo=True)
    print(dictionary(catalog_of(settings).declared, settings), end="")
