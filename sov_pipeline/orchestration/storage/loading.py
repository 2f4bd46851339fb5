"""What Dagster keeps of the definitions that the UI has loaded, for the process of each run that it launches."""

import dagster as dg
from dagster._core.definitions.definitions_load_context import DefinitionsLoadContext, DefinitionsLoadType


def keeping(defs: dg.Definitions, texts: dict[str, str]) -> dg.Definitions:
    """The definitions, with texts for `kept` to return. They are stored in Dagster's history, so hold no secret."""
    return defs.with_reconstruction_metadata(texts)


def kept(name: str) -> str | None:
    """A text that was given to `keeping`, in a run's process; None in the process that serves the UI."""
    loading = DefinitionsLoadContext.get()
    is_run = loading.load_type is DefinitionsLoadType.RECONSTRUCTION
    return loading.reconstruction_metadata.get(name) if is_run else None
