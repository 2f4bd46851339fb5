"""Dagster's events as rows. A backfill has one for each asset and partition, and serialising each is slow."""

import json
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from itertools import groupby
from typing import Any

from dagster import EventLogEntry
from dagster._core.events import AssetMaterializationPlannedData, StepMaterializationData

Row = dict[str, Any]


def with_rows(
    events: Iterable[EventLogEntry], row_of: Callable[[EventLogEntry], Row]
) -> Iterator[tuple[EventLogEntry, Row]]:
    """Each event with its `row_of`. Where events differ only in their partition and time, the first's is copied."""
    for _, alike in groupby(events, _apart_from_partition):
        first, *others = alike
        yield first, (model := row_of(first))
        marks = _marks(model["partition"], first)
        can_copy = others and all(model["event"].count(mark) == 1 for mark in marks)
        for event in others:
            yield event, _copied(model, marks, event) if can_copy else row_of(event)


def _copied(model: Row, marks: tuple[str, str], event: EventLogEntry) -> Row:
    text, partition = model["event"], event.get_dagster_event().partition
    for old, new in zip(marks, _marks(partition, event), strict=True):
        text = text.replace(old, new)
    moment = datetime.fromtimestamp(event.timestamp, UTC).replace(tzinfo=None)
    return model | {"event": text, "partition": partition, "timestamp": moment}


def _apart_from_partition(event: EventLogEntry) -> object:
    """Equal for the materialisations of one asset, or the plans for them, that say the same of each partition."""
    happening: Any = event.dagster_event
    data: Any = happening and happening.event_specific_data
    if not isinstance(data, StepMaterializationData | AssetMaterializationPlannedData):
        return object()
    about = data.materialization if isinstance(data, StepMaterializationData) else data
    return (
        event._replace(dagster_event=None, timestamp=0),
        happening._replace(event_specific_data=None),
        about._asdict() | {"partition": None},
    )


def _marks(partition: str | None, event: EventLogEntry) -> tuple[str, str]:
    return f'"partition": {json.dumps(partition)}', f'"timestamp": {event.timestamp!r}'
