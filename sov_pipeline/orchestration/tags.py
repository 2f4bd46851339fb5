"""A run's tags: the partitions that it shows as, the dates that it builds, and whether it asks services for news."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, cast

from sov_pipeline.common.dates import last_weekday
from sov_pipeline.settings import Settings

if TYPE_CHECKING:
    from sov_pipeline.feeds.load import Fetch

START_TAG, END_TAG, FETCH_TAG = "sov/start", "sov/end", "sov/fetch"
CATCH_UP = {"sov/builds": "what is missing or out of date"}  # and not all the dates of the run's partitions


def partition_of(settings: Settings, day: date) -> date:
    return day.replace(day=1) if settings.partition == "month" else last_weekday(day)


def range_tags(settings: Settings, first: date, last: date) -> dict[str, str]:
    return {
        "dagster/asset_partition_range_start": str(partition_of(settings, first)),
        "dagster/asset_partition_range_end": str(partition_of(settings, last)),
    }


def fetch_of(settings: Settings, tags: Mapping[str, str]) -> "Fetch":
    """A run of the latest partition asks the services for news. A backfill works from the archive."""
    if (given := tags.get(FETCH_TAG)) in ("recent", "missing", "never"):
        return cast("Fetch", given)
    last = tags.get("dagster/asset_partition_range_end") or tags.get("dagster/partition") or ""
    latest = last >= str(partition_of(settings, settings.as_of))
    return "recent" if latest and "dagster/backfill" not in tags else "missing"


@dataclass(frozen=True)
class Command:
    """What `sov run` was asked for, and the first day that it is expected to build."""

    start: date | None
    end: date | None
    fetch: "Fetch"
    first_due: date

    def tags(self, settings: Settings, history_end: date | None) -> dict[str, str]:
        last = min(history_end or settings.as_of, self.end or date.max)
        return {
            **range_tags(settings, min(max(self.first_due, settings.start), last), last),
            **({START_TAG: str(self.start)} if self.start else CATCH_UP),
            END_TAG: str(self.end or settings.as_of),
            FETCH_TAG: self.fetch,
        }
