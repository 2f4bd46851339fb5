"""The tables of settings that say how the pipeline runs, and not what it computes."""

from datetime import time
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field

from sov_pipeline.settings.addresses import is_sound_address
from sov_pipeline.settings.base import AtLeastZero, Count, Positive, Section


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"'{name}' is not a time zone. Use a name such as Europe/Berlin or UTC") from None
    return name


def _webhook(address: str) -> str:
    if not is_sound_address(address):
        raise ValueError("it is no http or https address. Write it as in 'https://example.org/hook'")
    return address


class Schedule(Section):
    at: time = Field(time(19, 0), alias="time")
    """The local time at which the schedule runs, on weekdays."""
    timezone: Annotated[str, AfterValidator(_zone)] = "Europe/Berlin"
    """The schedule's time zone. It also decides which day is today."""
    stale_after_weekdays: AtLeastZero = 3
    """How many weekdays a table may be behind `end`, or today, and still be fresh."""


class Deliveries(Section):
    keep_days: AtLeastZero = 90
    """How many days a replaced, held or rejected file stays in the archive, compressed."""
    suspect: Literal["hold", "warn"] = "hold"
    """With `"hold"`, a delivery that fails the audit is kept out. With `"warn"`, it is applied with a warning, provided
    that it can be read and is in range."""


class Services(Section):
    timeout_seconds: Positive = 180.0
    """How long to wait for a reply to start, and again for it to finish."""
    attempts: Annotated[int, Field(ge=1, le=10)] = 4
    """How many times to try, after a time-out, HTTP 429, a passing 5xx error, or a web page in place of data."""
    backoff_seconds: Annotated[float, Field(ge=0)] = 1.0
    """The pause before the second attempt. It doubles each time, and a `Retry-After` header lengthens it."""
    max_wait_seconds: Annotated[float, Field(ge=0)] = 120.0
    """The longest pause. A service that asks for more is left until the next run. Eurostat's ticket for a queued
    request is polled for this long, or for `timeout_seconds` if that is less."""
    max_reply_mb: Annotated[float, Field(gt=0, le=200)] = 100.0
    """The largest reply that is accepted, in megabytes after unpacking."""
    requests_per_minute: dict[str, Count] = {}
    """The most requests a minute, by host, as in `{ "api.riksbank.se" = 200 }`. Without an entry, FRED has 120, the
    Riksbank 5, and other hosts no limit."""


class Alerts(Section):
    webhook: Annotated[str, AfterValidator(_webhook)] | None = Field(None, exclude=True, repr=False)  # a secret
    """The address that gets a POST when a run publishes nothing or a limit's state changes. The environment variable
    `SOV_WEBHOOK_URL` can give it instead."""


class Compute(Section):
    threads: Count | None = None
    """How many threads value portfolios, and fit β and the tail models. Without it, one for each core.
    With 1, tables are also computed one at a time."""
    scheduler: Annotated[str, Field(pattern=r"^(tcp|tls)://[^@\s]+$")] | None = None
    """A Dask scheduler to take that work, as `"tcp://HOST:8786"`. It needs the `dask` extra."""
    wait_seconds: Positive = 60.0
    """How long to wait for the Dask scheduler, or for a worker, before the run fails."""
    duckdb_memory_mb: Annotated[int, Field(ge=100)] = 400
    """The memory of the DuckDB writer, in megabytes. What doesn't fit spills to disk."""


class Dagster(Section):
    postgres_url_env: Annotated[str, Field(pattern=r"^[A-Za-z_]\w*$")] | None = None
    """The environment variable that holds a `postgresql://` URL for Dagster's history. It needs the `postgres`
    extra."""
    keep_days: Count = 90
    """This warehouse's runs are pruned from Dagster's history after so many days. Each partition and check keeps its
    status."""
