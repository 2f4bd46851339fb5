"""What a run tells its caller, and how it fails."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import dagster as dg
from sqlalchemy.exc import OperationalError

from sov_pipeline.common.errors import UserError
from sov_pipeline.orchestration.alerts import announce_failure
from sov_pipeline.settings import Settings
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.private import DISK_ERRORS, OUT_OF_MEMORY


@dataclass
class Watcher:
    """What a caller in the same process hears of a run."""

    say: Callable[[str], None] = lambda message: None
    starting: Callable[[str], None] = lambda table: None
    wrote: Callable[[str, int, float], None] = lambda table, rows, seconds: None
    errors: list[BaseException] = field(default_factory=list)
    withheld: str | None = None


@contextmanager
def reporting(settings: Settings, folder: Folder, watcher: Watcher) -> Iterator[None]:
    """Record why a run fails, and show a user's error in the UI as its message alone."""
    try:
        try:
            yield
        except (*DISK_ERRORS, OperationalError) as error:
            raise UserError(
                folder.root,
                f"the warehouse can't be written ({getattr(error, 'orig', error)})",
                "Check the disk's space and permissions, and run again",
            ) from error
        except OUT_OF_MEMORY as error:
            raise UserError(folder.root, "DuckDB ran out of memory", "Raise `compute.duckdb_memory_mb`") from error
    except Exception as error:
        if _hides_an_interrupt(error):
            raise dg.DagsterExecutionInterruptedError from None
        if not watcher.errors:
            announce_failure(settings, folder, str(error), watcher.say)
        watcher.errors.append(error)
        if isinstance(error, UserError):
            raise dg.Failure(str(error), allow_retries=False) from None
        raise


def _hides_an_interrupt(error: BaseException | None) -> bool:
    """DuckDB and Polars turn a Ctrl-C that strikes inside them into errors of their own."""
    signs = (dg.DagsterExecutionInterruptedError.__name__, "Query interrupted")
    return error is not None and (any(sign in repr(error) for sign in signs) or _hides_an_interrupt(error.__context__))
