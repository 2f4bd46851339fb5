"""Which published deliveries the feeds no longer have, and why."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from functools import cached_property

import polars as pl

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.deliveries.archive import Archive
from sov_pipeline.feeds.deliveries.history import History
from sov_pipeline.feeds.deliveries.losses import AtRisk, Published
from sov_pipeline.feeds.deliveries.outcomes import held_error
from sov_pipeline.store.deliveries import published_deliveries
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import open_published

_GIVE_UP = 'To give those rows up, set `history = "replace"` for one run'


class LastPublication:
    """The raw tables as they were last published. A warehouse with nothing readable has nothing to lose."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder

    @cached_property
    def deliveries(self) -> dict[str, list[Published]]:
        """By raw table. Undated records are left out: each delivery of them is whole."""
        found = defaultdict(list)
        for table, source, sha256, first, last in published_deliveries(self._folder):
            if first is not None:
                found[table].append(Published(source, sha256, first, last))
        return found

    @property
    def checksums(self) -> set[str | None]:
        return {each.sha256 for deliveries in self.deliveries.values() for each in deliveries}

    def mark_risks(self, kind: str, feeds: Sequence[tuple[Archive, History]]) -> None:
        """Give each history the published rows that it must still account for, although their delivery is missing."""
        published = self.deliveries[f"raw.{kind}"]
        missing = self._missing(published, feeds)
        if not missing:
            return
        with suppress(UserError), open_published(self._folder) as warehouse:
            rows = warehouse.frame(f"FROM raw.{kind}")
            digests, sources = {each.sha256 for each in published}, {each.source for each in published}
            orphans = {source for source in sources if not any(archive.owns(source) for archive, _ in feeds)}
            for archive, history in feeds:
                if archive.feed.history == "replace":
                    continue
                spans = [span for delivery, span in history.spans.items() if delivery.sha256 not in digests]
                newer = [(first or date.min, last or date.max) for first, last in spans]
                is_new = not archive.feed.service and not any(map(archive.owns, sources))
                groups: dict[tuple[str, str, str, bool], list[Published]] = defaultdict(list)
                for each in missing:
                    if (moved := is_new and each.source in orphans) or archive.owns(each.source):
                        error = _moved(archive, each) if moved else _unavailable(archive, history, each)
                        groups[error.place, error.cause, error.remedy, moved].append(each)
                for (place, cause, remedy, moved), group in groups.items():
                    successor = {delivery.source for delivery in history.spans} if moved else None
                    history.at_risk.append(AtRisk(_of(rows, group), UserError(place, cause, remedy), newer, successor))

    def _missing(self, published: list[Published], feeds: Sequence[tuple[Archive, History]]) -> list[Published]:
        """Those that are neither applied nor rejected."""
        outcomes = [item for _, history in feeds for item in history.outcomes.items()]
        rejected = [d for d in feeds[0][0].ledger.deliveries.values() if d.decision == "rejected"]
        accounted = [*rejected, *(delivery for delivery, outcome in outcomes if outcome.applied)]
        digests = {delivery.sha256 for delivery in accounted}
        refused = {d.source for d, outcome in outcomes if d.inherited and not outcome.applied and not d.decision}
        sources = {delivery.source for delivery in accounted if delivery.inherited} - refused
        return [each for each in published if not (each.sha256 in digests if each.sha256 else each.source in sources)]


def _of(rows: pl.DataFrame, deliveries: Sequence[Published]) -> pl.DataFrame:
    """The published rows that may have come from these deliveries."""
    spans = pl.DataFrame(
        [(each.source, each.first_date, each.last_date) for each in deliveries],
        ["source", "first", "last"],
        orient="row",
    )
    days = spans.select("source", date=pl.date_ranges("first", "last")).explode("date", empty_as_null=False)
    return rows.join(days, on=["source", "date"], how="semi")


def _moved(archive: Archive, published: Published) -> UserError:
    known = (d for d in archive.ledger.deliveries.values() if d.source == published.source and d.path)
    path = next((delivery.path for delivery in known), published.source)
    remedy = f'If this feed had that path, add `formerly = ["{path}"]` to it. {_GIVE_UP}'
    return UserError(archive.feed.name, f"they came from {path}, which no feed names any more", remedy)


def _unavailable(archive: Archive, history: History, published: Published) -> UserError:
    for delivery, outcome in history.outcomes.items():
        inherited = published.sha256 is None and delivery.inherited and delivery.source == published.source
        if not outcome.applied and (inherited or delivery.sha256 == published.sha256):
            return held_error(delivery, outcome.verdict, present=False)
    cause = "the archive lacks the files that they came from, or its copies are damaged"
    return UserError(archive.feed.name, cause, f"Restore {archive.ledger.root} from a backup. {_GIVE_UP}")
