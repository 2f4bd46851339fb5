"""Keeping addresses and keys out of logs and messages."""

import logging
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from sov_pipeline.settings.addresses import spellings

MASK = "***"
_SHORTEST = 4  # anything shorter would be found in ordinary words
_asking: ContextVar[bool] = ContextVar("asking", default=False)


def masked(text: str, secrets: Collection[str]) -> str:
    for secret in sorted({spelt for each in secrets for spelt in spellings(each)}, key=len, reverse=True):
        text = text.replace(secret, MASK) if len(secret) >= _SHORTEST else text
    return text


def is_text(body: bytes) -> bool:
    return b"\0" not in body[:2000]


@contextmanager
def kept_from_logs() -> Iterator[None]:
    """The HTTP libraries log addresses, and the headers of redirects. Meanwhile they log nothing."""
    token = _asking.set(True)
    try:
        yield
    finally:
        _asking.reset(token)


for _name in ("httpx", "httpcore.http11", "httpcore.http2"):
    logging.getLogger(_name).addFilter(lambda record: not _asking.get())
