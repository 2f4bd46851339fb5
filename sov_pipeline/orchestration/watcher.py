"""What a run tells its caller, and how it fails."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from sov_pipeline.common.errors import UserError
from sov_pipeline.store.errors import DISK_ERRORS, OUT_OF_MEMORY
from sov_pipeline.store.folder import Folder

_SIGNS_OF_AN_INTERRUPT = ("KeyboardInterrupt", "DagsterExecutionInterruptedError", "Query interrupted")


@dataclass
class Watcher:
    """What a caller in the same process hears of a run."""

    say: Callable[[str], None] = lambda message: None
    starting: Callable[[str], None] = lambda table: None
    wrote: Callable[[str, int, float], None] = lambda table, rows, seconds: None
    errors: list[BaseException] = field(default_factory=list)
    withheld: str | None = None  # why the tables that were built weren't published
    snapshot: int | None = None  # the one that the run published


def explained(error: BaseException | None, folder: Folder, *more_disk_errors: type[Exception]) -> UserError | None:
    """A want of disk or memory, as an error that the user can mend; None for any other."""
    # A broken pipe means that whoever reads the output has had enough, and the disk is fine.
    if isinstance(error, (*DISK_ERRORS, *more_disk_errors)) and not isinstance(error, BrokenPipeError):
        reason = re.sub(r"\b\w+ Error: ", "", str(getattr(error, "orig", error)))  # without DuckDB's names of classes
        cause = f"the warehouse can't be written ({reason})"
        return UserError(folder.root, cause, "Check the disk's space and permissions, and run again")
    if isinstance(error, OUT_OF_MEMORY):
        return UserError(folder.root, "DuckDB ran out of memory", "Raise `compute.duckdb_memory_mb`")
    return None


@contextmanager
def explaining(folder: Folder, *more_disk_errors: type[Exception]) -> Iterator[None]:
    """Raise an error as it is `explained`, if it can be."""
    try:
        yield
    except Exception as error:
        if mendable := explained(error, folder, *more_disk_errors):
            raise mendable from error
        raise


@contextmanager
def interrupts_as(replacement: BaseException) -> Iterator[None]:
    """Also where DuckDB or Polars has turned a Ctrl-C that struck inside it into an error of its own."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if _is_interrupt(error):
            raise replacement from None
        raise


def _is_interrupt(error: BaseException | None) -> bool:
    if error is None:
        return False
    return any(sign in repr(error) for sign in _SIGNS_OF_AN_INTERRUPT) or _is_interrupt(error.__context__)
