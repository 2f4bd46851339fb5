"""The definitions that Dagster's own processes load.

The UI plans a run from the graph that it loaded, and the run's process then loads the definitions again. That process
makes its graph from the settings as the UI saw them, and its steps work with the settings as they are now.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import dagster as dg

from sov_pipeline.assets.subjects import catalog_of
from sov_pipeline.common.errors import UserError
from sov_pipeline.orchestration.graph import build_defs
from sov_pipeline.orchestration.specs import built_specs, check_specs
from sov_pipeline.orchestration.storage.loading import keep, kept
from sov_pipeline.orchestration.work import stages
from sov_pipeline.orchestration.work.alerts import Webhook
from sov_pipeline.settings import Settings
from sov_pipeline.settings.load import settings_from_json
from sov_pipeline.store.folder import Folder

_SETTINGS, _GRAPH = "sov/settings", "sov/graph"
_RELOAD = 'Choose "Reload definitions", and run again'


def served_defs(read_settings: Callable[[], Settings], file: Path | None, folder: Folder) -> dg.Definitions:
    if (shown := kept(_SETTINGS)) is None:
        settings = read_settings()
        keep(_SETTINGS, settings.as_json())
        keep(_GRAPH, _digest(settings))
        return build_defs(settings, folder)
    try:
        settings = settings_from_json(shown, file)
        if _digest(settings) != kept(_GRAPH):
            raise UserError("the UI", "the code now gives other tables or checks than it shows", _RELOAD)
        return build_defs(settings, folder, read_settings=read_settings)
    except UserError as error:
        present = None
        with suppress(UserError):
            present = read_settings()
        Webhook(present, folder, print).announce_failure(str(error))
        raise


def _digest(settings: Settings) -> str:
    """A digest of what a planned run rests on: the steps, the assets and the checks."""
    catalog = catalog_of(settings)
    keys = [spec.key for spec in built_specs(catalog)], [spec.key for spec in check_specs(catalog)]
    return hashlib.sha256(repr([*stages.loads(catalog), *stages.subjects(catalog), keys]).encode()).hexdigest()
