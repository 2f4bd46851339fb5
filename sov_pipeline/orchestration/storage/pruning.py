"""Keeping Dagster's history small: old runs go, and each partition keeps its latest materialisation."""

from collections.abc import Collection
from pathlib import Path

import dagster as dg
import sqlalchemy as sql
from dagster._core.storage.event_log import SqlEventLogStorage, SqliteEventLogStorage
from dagster._core.storage.event_log.schema import AssetCheckExecutionsTable as checks
from dagster._core.storage.event_log.schema import AssetEventTagsTable as tags
from dagster._core.storage.event_log.schema import SqlEventLogStorageTable as events

_AT_ONCE = 500  # run IDs in one statement


def prune_runs(instance: dg.DagsterInstance, run_ids: Collection[str]) -> None:
    """Delete these runs and their events, but for what the UI shows of each asset, partition and check today."""
    log = instance.event_log_storage
    remaining = set(instance.get_run_ids()).intersection(run_ids)
    if not remaining or not isinstance(log, SqlEventLogStorage):
        return
    listed = sorted(run_ids)  # all of them: what one left behind may have been superseded since
    for first in range(0, len(listed), _AT_ONCE):
        _delete_superseded(log, listed[first : first + _AT_ONCE])
    for run_id in remaining:
        if isinstance(log, SqliteEventLogStorage):  # it has a file for each run
            for suffix in ("", "-wal", "-shm"):
                Path(log.path_for_shard(run_id) + suffix).unlink(missing_ok=True)
        instance.run_storage.delete_run(run_id)


def _delete_superseded(log: SqlEventLogStorage, run_ids: list[str]) -> None:
    materialised = events.c.dagster_event_type == dg.DagsterEventType.ASSET_MATERIALIZATION.value
    latest_events = sql.select(sql.func.max(events.c.id)).where(materialised)
    latest_events = latest_events.group_by(events.c.asset_key, events.c.partition)
    old_events = sql.and_(events.c.run_id.in_(run_ids), events.c.id.not_in(latest_events))
    latest_checks = sql.select(sql.func.max(checks.c.id)).group_by(checks.c.asset_key, checks.c.check_name)
    with log.index_transaction() as connection:
        connection.execute(tags.delete().where(tags.c.event_id.in_(sql.select(events.c.id).where(old_events))))
        connection.execute(events.delete().where(old_events))
        connection.execute(checks.delete().where(checks.c.run_id.in_(run_ids), checks.c.id.not_in(latest_checks)))
