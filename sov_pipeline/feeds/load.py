"""All the feeds of one kind, from their files, their services and their archives."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from sov_pipeline.feeds import simulated
from sov_pipeline.feeds.deliveries.archive import Archive, Delivery, files_of, not_found
from sov_pipeline.feeds.deliveries.cache import ReadingCache
from sov_pipeline.feeds.deliveries.history import History, fold
from sov_pipeline.feeds.parsing.reader import Note
from sov_pipeline.settings import Feed, Settings

# When a service is asked: for its recent window, only for what the archive has never held, or not at all.
Fetch = Literal["recent", "missing", "never"]


def load_feeds(
    settings: Settings, kind: str, archives: Path, *, keep: bool, fetch: Fetch = "never"
) -> list[tuple[Feed, History]]:
    """Each feed's history, in the settings' order. With `keep`, new files are archived once all have been read."""
    feeds = settings.feeds_of(kind)
    paths: dict[Path, tuple[Archive, Sequence[Delivery], set[Delivery]]] = {}
    histories, cache = [], ReadingCache(archives / "cache" / kind)
    for feed in feeds:
        if feed.service:
            from sov_pipeline.feeds.services.load import ServiceFeed  # a run on files needs no HTTP client

            service = ServiceFeed(feed, settings, archives, cache)
            histories.append((feed, service.history(refresh=fetch == "recent", online=fetch != "never")))
            continue
        archive = Archive(archives, feed)
        if archive.folder not in paths:
            current = (
                files_of(feed, settings.file.parent) if settings.file else simulated.files_of(feed, settings.as_of)
            )
            paths[archive.folder] = archive, archive.deliveries(current), set()
        _, deliveries, needed = paths[archive.folder]
        if not deliveries:
            raise not_found(feed, settings.file or Path())
        history = fold(deliveries, feed, cache)
        needed |= history.needed
        if not any(delivery.on_disk for delivery in deliveries):
            history.notes.append(
                Note("missing_file", feed.path, f"{feed.path} is missing; its earlier deliveries stand")
            )
        if history.rows.is_empty():
            history.notes.append(
                Note("missing_file", feed.path, f"{feed.path} gives no values within the feed's settings")
            )
        histories.append((feed, history))
    if keep:
        for archive, deliveries, needed in paths.values():
            archive.keep(deliveries, needed)
        cache.drop_unused()
    return histories
