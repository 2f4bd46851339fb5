"""Keeping the secrets of an address out of logs, messages and archived replies."""

import logging
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_SHORTEST = 4  # anything shorter would be found in ordinary words
_in_logs: ContextVar[Collection[str] | None] = ContextVar("secrets", default=())


def masked(text: str, secrets: Collection[str]) -> str:
    for secret in sorted(secrets, key=len, reverse=True):
        text = text.replace(secret, "***") if len(secret) >= _SHORTEST else text
    return text


def masked_reply(body: bytes, secrets: Collection[str]) -> bytes:
    """A reply may repeat the request. A secret that could be a number, a date or a word of the data is left alone."""
    distinct = [s for s in secrets if len(s) >= 8 and s.isascii() and not re.fullmatch(r"[\d.,/-]+|[A-Za-z]{,12}", s)]
    return masked(body.decode("latin-1"), distinct).encode("latin-1") if distinct and is_text(body) else body


def is_text(body: bytes) -> bool:
    return b"\0" not in body[:2000]


@contextmanager
def kept_from_logs(secrets: Collection[str] | None) -> Iterator[None]:
    """Mask these in what the HTTP libraries log meanwhile. With None, any part may be secret, and they log nothing."""
    token = _in_logs.set(secrets)
    try:
        yield
    finally:
        _in_logs.reset(token)


def _scrub(record: logging.LogRecord) -> bool:
    if secrets := _in_logs.get():
        record.msg, record.args = masked(record.getMessage(), secrets), ()
    return secrets is not None


for _name in ("httpx", "httpcore.http11", "httpcore.http2"):  # they log addresses, and the headers of redirects
    logging.getLogger(_name).addFilter(_scrub)
