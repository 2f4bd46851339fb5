"""Which published deliveries the feeds no longer have, and why."""

import json
from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from functools import cached_property

import polars as pl

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.deliveries.archive import Archive
from sov_pipeline.feeds.deliveries.history import History
from sov_pipeline.feeds.deliveries.ledger import Delivery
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
        """By raw table. Records of no date, such as exposures, are left out: each delivery of them is whole."""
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
        if not (missing := self._missing(published, feeds)):
            return
        with open_published(self._folder) as warehouse:
            rows = warehouse.frame(f"FROM raw.{kind}")
        digests, sources = {each.sha256 for each in published}, {each.source for each in published}
        unclaimed = {source for source in sources if not any(archive.owns(source) for archive, _ in feeds)}
        for archive, history in feeds:
            if archive.feed.history == "replace":
                continue
            own = set(filter(archive.owns, sources))
            if not own and not archive.feed.service:  # a new feed, which may be a feed that is gone under a new path
                own = unclaimed
            spans = [span for delivery, span in history.spans.items() if delivery.sha256 not in digests]
            newer = [(first or date.min, last or date.max) for first, last in spans]
            for error, group in _by_cause(archive, history, [each for each in missing if each.source in own]):
                history.at_risk.append(AtRisk(_of(rows, group), error, newer))

    def _missing(self, published: list[Published], feeds: Sequence[tuple[Archive, History]]) -> list[Published]:
        """The published deliveries that are now neither applied nor rejected."""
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


def _by_cause(
    archive: Archive, history: History, missing: Sequence[Published]
) -> list[tuple[UserError, list[Published]]]:
    """The missing deliveries, grouped by what is to be said of them."""
    known: dict[tuple[str, str | None], Delivery] = {}
    for delivery in archive.ledger.deliveries.values():
        if delivery.kind == archive.feed.kind:
            known[delivery.source, delivery.sha256] = delivery
            if delivery.inherited and not (delivery in history.outcomes and history.outcomes[delivery].applied):
                known[delivery.source, None] = delivery
    groups: dict[str, tuple[UserError, list[Published]]] = {}
    for each in missing:
        if error := _why_missing(archive, history, each, known.get((each.source, each.sha256))):
            groups.setdefault(str(error), (error, []))[1].append(each)
    return list(groups.values())


def _why_missing(
    archive: Archive, history: History, published: Published, delivery: Delivery | None
) -> UserError | None:
    """The error for a published delivery that is missing; None for a service that is now asked for other series.

    `delivery` is the ledger's entry for it.
    """
    feed = archive.feed
    if delivery in history.outcomes:
        return held_error(delivery, history.outcomes[delivery].verdict, present=False)
    if delivery is None and archive.owns(published.source):
        cause = "the archive lacks the files that they came from, or its copies are damaged"
        return UserError(feed.name, cause, f"Restore {archive.ledger.root} from a backup. {_GIVE_UP}")
    if feed.service:
        return None
    path = (delivery and delivery.path) or published.source
    remedy = f"If this feed had that path, add `formerly = [{json.dumps(path, ensure_ascii=False)}]` to it. {_GIVE_UP}"
    return UserError(feed.name, f"they came from {path}, which no feed names any more", remedy)
