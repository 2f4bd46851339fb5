"""Keeping to the number of requests a minute that a service allows."""

import threading
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import contextmanager

REQUESTS_PER_MINUTE = {"fred.stlouisfed.org": 120, "api.stlouisfed.org": 120, "api.riksbank.se": 5}

_ended: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=60))  # when each server's last requests ended
_turn = threading.Lock()


@contextmanager
def paced(server: str, per_minute: int | None) -> Iterator[None]:
    """Wait for a request's turn. Fewer than one a second are counted by the minute, and more are evenly spaced."""
    if per_minute is None:
        yield
        return
    count, seconds = (per_minute, 60.0) if per_minute < 60 else (1, 60 / per_minute)
    with _turn:
        if len(ended := _ended[server]) >= count:
            time.sleep(max(ended[-count] + seconds - time.monotonic(), 0))
        try:
            yield
        finally:
            ended.append(time.monotonic())
