"""A run's tags: the partitions that it shows as, the dates that it builds, and whether it asks services for news."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import date, timedelta
from typing import Any, cast

from sov_pipeline.common.dates import last_weekday
from sov_pipeline.common.errors import UserError
from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.session import history_end
from sov_pipeline.feeds.load import Fetch, Inbox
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
    """A run of the latest partition asks the services for news. A backfill works from the archive."""
    if (given := tags.get(FETCH_TAG)) in ("recent", "missing", "never"):
        return cast(Fetch, given)
    last = tags.get("dagster/asset_partition_range_end") or tags.get("dagster/partition") or ""
    latest = last >= str(partition_of(settings, settings.as_of))
    return "recent" if latest and "dagster/backfill" not in tags else "missing"


def first_due(catalog: Catalog, published: Mapping[str, Mapping[str, Any]]) -> date:
    """The first day that the published warehouse lacks, or has under other settings or code.

    This only chooses the partitions that a run shows as. Each table goes further back itself if its inputs changed.
    """
    start, due = catalog.settings.start, []
    for recipe in catalog.recipes:
        row = published.get(recipe.name)
        if not recipe.table.raw:
            current = row and row["fingerprint"] == catalog.fingerprint(recipe) and row["current_through"]
            due.append(current + timedelta(days=1) if current else start)
    return max(min(due), start)


def catch_up_tags(catalog: Catalog, folder: Folder) -> dict[str, str]:
    """For a run of whatever is missing. The files aren't read here: a tick has a minute, and they may be arriving."""
    first, last = catalog.settings.start, catalog.settings.as_of
    with suppress(UserError):  # the run itself will say what is wrong
        first = first_due(catalog, published_tables(folder))
    return range_tags(catalog.settings, min(first, last), last) | CATCH_UP


def last_quoted(settings: Settings, folder: Folder) -> date:
    """Where the history will end once the feeds are loaded. If they can't be read, the run itself will say why."""
    if any(feed.is_fetched for feed in settings.feeds if feed.kind in ("cds", "yields")):
        return settings.as_of  # only the run, which holds the lock, asks a service
    with suppress(UserError, OSError):  # another run may be tidying the archive
        inbox = Inbox(settings, folder, writable=False)
        inbox.receive("cds", "yields")
        histories = [history for kind in ("cds", "yields") for _, history in inbox.histories(kind)]
        if not any(history.stops for history in histories):
            return history_end(settings, (history.rows for history in histories))
    return settings.as_of
