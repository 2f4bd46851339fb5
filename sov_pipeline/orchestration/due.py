"""The days that a run is due to build, as far as can be told before it starts."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import date, timedelta
from typing import Any

from sov_pipeline.common.errors import UserError
from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.session import history_end
from sov_pipeline.feeds.load import Inbox
from sov_pipeline.orchestration.tags import CATCH_UP, range_tags
from sov_pipeline.settings import Settings
from sov_pipeline.settings.kinds import QUOTES
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import published_tables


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
    if any(feed.is_fetched for feed in settings.feeds if feed.kind in QUOTES):
        return settings.as_of  # only the run, which holds the lock, asks a service
    with suppress(UserError, OSError):  # another run may be tidying the archive
        inbox = Inbox(settings, folder, writable=False)
        inbox.receive(*QUOTES)
        histories = [history for kind in QUOTES for _, history in inbox.histories(kind)]
        if not any(history.stops for history in histories):
            return history_end(settings, (history.rows for history in histories))
    return settings.as_of
