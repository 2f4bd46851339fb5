"""What Dagster keeps of the definitions that the UI has loaded, for the process of each run that it launches."""

from dagster._core.definitions.definitions_load_context import DefinitionsLoadContext, DefinitionsLoadType


def keep(name: str, text: str) -> None:
    """Give `kept` a text to return. It is stored in Dagster's history, so it must hold no secret."""
    DefinitionsLoadContext.get().add_to_pending_reconstruction_metadata(name, text)


def kept(name: str) -> str | None:
    """A text that was given to `keep`, in a run's process; None in the process that serves the UI."""
    loading = DefinitionsLoadContext.get()
    is_run = loading.load_type is DefinitionsLoadType.RECONSTRUCTION
    return loading.reconstruction_metadata.get(name) if is_run else None
