"""A parser's complaint as our own error."""

from collections.abc import Iterator
from contextlib import contextmanager

from sov_pipeline.common.errors import UserError


@contextmanager
def damaged(name: str, what: str) -> Iterator[None]:
    try:
        yield
    except (UserError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # the parsers raise many things, and a Rust panic isn't an Exception
        cause = f"the {what} is damaged, cut short or locked by a password ({str(error)[:100] or type(error).__name__})"
        raise UserError(name, cause, "Save or download it again") from None
