"""A run's tags: the partitions that it shows as, the dates that it builds, and whether it asks services for news."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date
from typing import Any, cast

from sov_pipeline.common.dates import last_weekday
from sov_pipeline.common.errors import UserError
from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.recipe import Recipe
from sov_pipeline.feeds.load import Fetch
from sov_pipeline.settings import Settings
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import published_tables

START_TAG, END_TAG, FETCH_TAG = "sov/start", "sov/end", "sov/fetch"
CATCH_UP = {"sov/builds": "what is missing or out of date"}  # and not all the dates of the run's partitions


def partition_of(settings: Settings, day: date) -> date:
    return day.replace(day=1) if settings.partition == "month" else last_weekday(day)


def range_tags(settings: Settings, first: date, last: date) -> dict[str, str]:
    return {
        "dagster/asset_partition_range_start": str(partition_of(settings, first)),
        "dagster/asset_partition_range_end": str(partition_of(settings, last)),
    }


def fetch_of(settings: Settings, tags: Mapping[str, str]) -> Fetch:
    """A run of the latest partition, or of none, asks the services for news. A backfill works from the archive."""
    if (given := tags.get(FETCH_TAG)) in ("recent", "missing", "never"):
        return cast(Fetch, given)
    last = tags.get("dagster/asset_partition_range_end") or tags.get("dagster/partition")
    latest = not last or last >= str(partition_of(settings, settings.as_of))
    return "recent" if latest and "dagster/backfill" not in tags else "missing"


def run_tags(
    settings: Settings,
    recipes: Iterable[Recipe],
    published: Mapping[str, Mapping[str, Any]],
    fetch: Fetch = "recent",
    start: date | None = None,
    end: date | None = None,
) -> dict[str, str]:
    """For a run that builds what is missing, and anew from `start`, through `end` or the end of the data.

    Dagster turns every partition that a run asks for green, and how far the feeds reach is known only once they are
    read. So the run asks for the partitions in which the published tables end, and announces the others that it builds.
    """
    ends = [published.get(recipe.name, {}).get("current_through") for recipe in recipes if not recipe.table.raw]
    reached = max(filter(None, ends), default=settings.start)
    last = max(min(reached, settings.as_of, end or date.max), settings.start)
    return {
        **range_tags(settings, max(min(start or last, last), settings.start), last),
        **({START_TAG: str(start)} if start else CATCH_UP),
        **({END_TAG: str(end)} if end else {}),
        FETCH_TAG: fetch,
    }


def catch_up_tags(catalog: Catalog, folder: Folder) -> dict[str, str]:
    """For a run of the schedule or the sensor."""
    published = {}
    with suppress(UserError):  # the run itself will say what is wrong
        published = published_tables(folder)
    return run_tags(catalog.settings, catalog.recipes, published)
