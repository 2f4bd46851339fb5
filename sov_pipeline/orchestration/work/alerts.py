"""The webhook: word of a run that published nothing, or of a warning that is news, kept until it is taken."""

import os
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from urllib.parse import urlsplit

from filelock import FileLock

from sov_pipeline.common.errors import UserError
from sov_pipeline.engine.health import health_of
from sov_pipeline.engine.outbox import Outbox
from sov_pipeline.feeds.services.faults import ServiceFault
from sov_pipeline.orchestration.work import posts
from sov_pipeline.settings import Settings
from sov_pipeline.settings.addresses import is_sound_address
from sov_pipeline.settings.operations import Services
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import QUERY_ERROR, open_published

WEBHOOK = "SOV_WEBHOOK_URL"
_TIMEOUT_SECONDS = 10.0
_LONGEST_SILENCE = 3600.0  # seconds, whatever `Retry-After` asks for


@dataclass
class Webhook:
    """A call that fails is mentioned, and never hides the run's own error."""

    settings: Settings | None  # None if they can't be read
    folder: Folder
    say: Callable[[str], None]

    @property
    def is_new(self) -> bool:
        """Whether it is set, and no run has yet noted which warnings it is to hear of."""
        return bool(self._address) and not (Outbox.read(self.folder) or Outbox()).day

    def announce_failure(self, message: str) -> None:
        self.folder.record_failure(message)
        self._announce(lambda outbox: outbox.add_failure(message))

    def announce_changes(self, watched: dict[str, list[str]] | None = None) -> None:
        """Of the published warehouse. `watched` has the topics that alert, by table; by default the last run's."""

        def add(outbox: Outbox) -> None:
            outbox.watched = outbox.watched if watched is None else watched
            with open_published(self.folder) as warehouse:
                outbox.add_changes(warehouse)

        self._announce(add)

    @property
    def _address(self) -> str | None:
        return os.environ.get(WEBHOOK, "").strip() or (self.settings.alerts.webhook if self.settings else None)

    def _announce(self, add: Callable[[Outbox], None]) -> None:
        """Once a warehouse has had a webhook, a run that lacks the address leaves its news for one that has it."""
        if not (self._address or self.folder.outbox.exists()):
            return
        with ExitStack() as stack:
            with suppress(OSError):  # a folder that can't be written is itself worth a call
                stack.enter_context(FileLock(self.folder.outbox_lock))  # a run may fail without the warehouse's lock
            outbox = Outbox.read(self.folder) or Outbox()
            add(outbox)
            outbox.write(self.folder)
            if outbox.waiting and not 0 < outbox.not_before - time.time() <= _LONGEST_SILENCE:
                self._empty(outbox)
        if outbox.waiting:
            self.say(f"{outbox.obstacle}. {len(outbox.waiting)} still to be announced; the next run tries again.")

    def _empty(self, outbox: Outbox) -> None:
        outbox.obstacle = None
        try:
            while outbox.failures:
                self._post(posts.failure_post(outbox.failures[0]))
                del outbox.failures[0]
                outbox.write(self.folder)
            while batch := posts.next_alerts(outbox.alerts):
                self._post(posts.alerts_post(batch))
                del outbox.alerts[: len(batch)]
                outbox.write(self.folder)
        except ServiceFault as fault:
            outbox.obstacle = f"The webhook {_outcome(fault)}"
            if fault.wait > 0:
                outbox.not_before = time.time() + min(fault.wait, _LONGEST_SILENCE)
                until = datetime.fromtimestamp(outbox.not_before, UTC)
                outbox.obstacle += f", and isn't called again before {until:%Y-%m-%d %H:%M:%S} UTC"
            outbox.write(self.folder)

    def _post(self, post: posts.Body) -> None:
        from sov_pipeline.feeds.services.client import post_json  # a run with nothing to say needs no HTTP client

        if not (address := self._address):
            remedy = f"If it is no longer wanted, delete {self.folder.outbox}"
            raise ServiceFault(f"the run had neither {WEBHOOK} nor `alerts.webhook`. {remedy}")
        if not is_sound_address(address):
            raise ServiceFault(f"it is no http or https address. Mend {WEBHOOK} or `alerts.webhook`")
        options = self.settings.services if self.settings else Services()
        patience = {"timeout_seconds": min(options.timeout_seconds, _TIMEOUT_SECONDS)}
        body = posts.addressed(post, str(urlsplit(address).hostname), str(self.folder.root), self._open_warnings)
        post_json(address, body, options.model_copy(update=patience))

    @cached_property
    def _open_warnings(self) -> list[str]:
        with suppress(UserError, QUERY_ERROR), open_published(self.folder) as warehouse:
            return list(map(str, health_of(warehouse).causes))
        return []


def _outcome(fault: ServiceFault) -> str:
    return f"answered with HTTP {fault.status}" if fault.status else f"couldn't be called: {fault}"
