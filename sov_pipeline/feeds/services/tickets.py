"""Eurostat answers a large request with a ticket, and has the data ready some time later."""

import re
import time
from dataclasses import replace

from sov_pipeline.feeds.services.client import Client
from sov_pipeline.feeds.services.faults import Queued, ServiceFault, refuse_markup

_QUEUE = "/eurostat/api/dissemination/1.0/async"
_WAITING = ("SUBMITTED", "PROCESSING")
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.05, 20.0  # seconds


def collect(client: Client, queued: Queued) -> bytes:
    """Ask after a ticket until its data are ready. Sending the request again would only lengthen the queue."""
    options, asking = client.options, replace(client, check=_status)
    patience = min(options.max_wait_seconds, options.timeout_seconds)
    deadline, pause = time.monotonic() + patience, max(options.backoff_seconds, _SHORTEST_PAUSE)
    while (status := _status(asking.get(f"{_QUEUE}/status/{queued.ticket}"))) in _WAITING:
        if (left := deadline - time.monotonic()) <= 0:
            raise ServiceFault(f"it queued the request, and its ticket wasn't ready within {patience:g} s")
        time.sleep(min(pause, left))
        pause = min(2 * pause, _LONGEST_PAUSE)
    if status != "AVAILABLE":
        raise ServiceFault(f"it queued the request, and its ticket ended as {status}")
    return client.get(f"{_QUEUE}/data/{queued.ticket}")


def _status(body: bytes) -> str:
    if found := re.search(rb"status>\s*([A-Z_]{1,30})\s*<", body):
        return found[1].decode()
    refuse_markup(body)
    raise ServiceFault("it queued the request, and didn't say what became of its ticket", passing=True)
