"""What the webhook has been told, and what it has yet to take. It is one small file, with no address in it."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime

from sov_pipeline.common.files import write_whole
from sov_pipeline.engine.alerts import Alert, changes, standing_alerts
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import Reader

_MOST_FAILURES = 10


@dataclass(frozen=True)
class Failure:
    message: str
    at: str


@dataclass
class Outbox:
    """An alert joins `alerts` when it is found, so a breach that ends while the receiver is down still arrives."""

    watched: dict[str, list[str]] = field(default_factory=dict)  # the topics that alert, by table
    day: str = ""  # the last day of the history that was last looked at
    standing: list[Alert] = field(default_factory=list)  # the warnings that were open then
    alerts: list[Alert] = field(default_factory=list)  # not yet taken, oldest first
    failures: list[Failure] = field(default_factory=list)  # likewise
    obstacle: str | None = None  # why the last call failed
    not_before: float = 0.0  # the receiver's `Retry-After`, in seconds since 1970

    @classmethod
    def read(cls, folder: Folder) -> "Outbox | None":
        """None if there is no sound record. Starting anew announces the standing warnings again."""
        with suppress(OSError, ValueError, TypeError, KeyError):
            stored = json.loads(folder.outbox.read_bytes())
            alerts = {name: [Alert(**each) for each in stored[name]] for name in ("standing", "alerts")}
            return cls(**stored | alerts | {"failures": [Failure(**each) for each in stored["failures"]]})
        return None

    def write(self, folder: Folder) -> None:
        with suppress(OSError):  # on a full disk the call must still be made; at worst it is made again
            write_whole(folder.outbox, json.dumps(asdict(self), indent=1).encode())

    def add_changes(self, warehouse: Reader) -> None:
        about = warehouse.about()
        if about["settings_end"] and str(about["settings_end"]) < self.day:
            return  # `end` was moved back, to look at the past
        standing = standing_alerts(warehouse, self.watched, self.standing)
        self.alerts += changes(warehouse, self.standing, standing)
        self.standing, self.day = standing, str(about["history_end"])

    def add_failure(self, message: str) -> None:
        """A long outage ends in no flood: one failure waits only once, and of many the first and the latest."""
        if all(message != failure.message for failure in self.failures):
            self.failures.append(Failure(message, datetime.now(UTC).isoformat(timespec="seconds")))
        del self.failures[1 : 1 - _MOST_FAILURES]

    @property
    def waiting(self) -> list[str]:
        """Each announcement that is due, in words."""
        return [f"the run of {failure.at} failed: {failure.message}" for failure in self.failures] + [
            f"{alert.subject}, {alert.date}: {alert.message}" for alert in self.alerts
        ]
