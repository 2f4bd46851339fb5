"""The tables of settings that say how the pipeline runs, and not what it computes."""

from datetime import time
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field

from sov_pipeline.settings.base import AtLeastZero, Count, Positive, Section


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"'{name}' is not a time zone. Use a name such as Europe/Berlin or UTC") from None
    return name


class Schedule(Section):
    at: time = Field(time(19, 0), alias="time")
    timezone: Annotated[str, AfterValidator(_zone)] = "Europe/Berlin"
    stale_after_weekdays: AtLeastZero = 3


class Deliveries(Section):
    keep_days: AtLeastZero = 90  # how long a replaced file stays in the archive
    suspect: Literal["hold", "warn"] = "hold"  # what a run does with a delivery that fails the audit


class Services(Section):
    timeout_seconds: Positive = 180.0
    attempts: Annotated[int, Field(ge=1, le=10)] = 4
    backoff_seconds: Annotated[float, Field(ge=0)] = 1.0
    max_wait_seconds: Annotated[float, Field(ge=0)] = 120.0
    max_reply_mb: Annotated[float, Field(gt=0, le=200)] = 100.0
    requests_per_minute: dict[str, Count] = {}  # by host, in place of the rates that we know


class Alerts(Section):
    webhook: Annotated[str, Field(pattern=r"^https?://\S+$")] | None = Field(None, exclude=True, repr=False)  # a secret


class Compute(Section):
    threads: Count | None = None
    scheduler: Annotated[str, Field(pattern=r"^(tcp|tls)://[^@\s]+$")] | None = None
    wait_seconds: Positive = 60.0
    duckdb_memory_mb: Annotated[int, Field(ge=100)] = 400


class Dagster(Section):
    postgres_url_env: Annotated[str, Field(pattern=r"^[A-Za-z_]\w*$")] | None = None
    keep_days: Count = 90  # the events of older runs are pruned
