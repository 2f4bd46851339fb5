"""Dagster's SQLite event log, without the cost that dominates a backfill.

The stock class makes a new engine, and commits to disk, several times for every event. This one keeps a few
engines, and stores many events in one transaction. It stores the same rows, but for the stock class's
placeholder of each check in each partition.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import sqlalchemy
from dagster import DagsterEventType, EventLogEntry
from dagster._core.definitions.asset_checks.asset_check_evaluation import AssetCheckEvaluation
from dagster._core.event_api import EventHandlerFn
from dagster._core.events import (
    ASSET_CHECK_EVENTS,
    ASSET_EVENTS,
    EVENT_TYPE_TO_PIPELINE_RUN_STATUS,
)
from dagster._core.storage.event_log import SqlEventLogStorage, SqliteEventLogStorage
from dagster._core.storage.event_log.polling_event_watcher import SqlPollingEventWatcher
from dagster._core.storage.event_log.schema import AssetCheckExecutionsTable as checks
from dagster._core.storage.event_log.schema import SqlEventLogStorageTable
from dagster._core.storage.event_log.sqlite.sqlite_event_log import INDEX_SHARD_NAME
from dagster._core.storage.sqlite import SQLITE_BUSY_TIMEOUT_SECONDS
from dagster._record import copy
from dagster._serdes import ConfigurableClassData, serialize_value
from sqlalchemy.engine import Connection, Engine

from sov_pipeline.orchestration.asset_records import QuickAssetRecords
from sov_pipeline.orchestration.event_files import is_set_up
from sov_pipeline.orchestration.event_rows import Row, with_rows
from sov_pipeline.orchestration.work.news import STEP

_ENGINES_KEPT = 8  # there is a file for each run
_INDEXED = {kind.value for kind in (*ASSET_EVENTS, *ASSET_CHECK_EVENTS, *EVENT_TYPE_TO_PIPELINE_RUN_STATUS)}
_MAY_WAIT = (DagsterEventType.STEP_OUTPUT, DagsterEventType.ASSET_CHECK_EVALUATION)
# In write-ahead mode this can lose the last events to a power cut, but never corrupts the file.
_PRAGMAS = "PRAGMA synchronous=NORMAL; PRAGMA wal_autocheckpoint=10000"
_INSERT, _PLAN = SqlEventLogStorageTable.insert(), checks.insert()
_SETTLE = checks.update().where(
    checks.c.asset_key == sqlalchemy.bindparam("asset"),
    checks.c.check_name == sqlalchemy.bindparam("check"),
    checks.c.run_id == sqlalchemy.bindparam("run"),
    checks.c.partition.is_(None),
)


class _Indexed(NamedTuple):
    id: int
    event: EventLogEntry
    row: Row


def _for_whole_run(plan: EventLogEntry) -> EventLogEntry:
    planned: Any = plan.get_dagster_event().event_specific_data
    whole = plan.get_dagster_event()._replace(event_specific_data=copy(planned, partitions_subset=None))
    return plan._replace(dagster_event=whole)


def _plan_check(connection: Connection, event_id: int, event: EventLogEntry, row: Row) -> None:
    """As `WholeRunChecks` does, with a statement that is built once."""
    planned: Any = event.get_dagster_event().event_specific_data
    values = {
        "asset_key": planned.asset_key.to_string(),
        "check_name": planned.check_name,
        "run_id": event.run_id,
        "execution_status": "PLANNED",
        "evaluation_event": serialize_value(_for_whole_run(event)),
        "evaluation_event_timestamp": row["timestamp"],
        "evaluation_event_storage_id": event_id,
    }
    connection.execute(_PLAN, values)


def _settle_planned_check(connection: Connection, event_id: int, event: EventLogEntry, row: Row) -> bool:
    """As the stock class does, with a statement that is built once. False if this isn't a planned check's result."""
    result = event.get_dagster_event().event_specific_data
    if not isinstance(result, AssetCheckEvaluation) or result.partition is not None:
        return False
    target = result.target_materialization_data
    values = {
        "asset": result.asset_key.to_string(),
        "check": result.check_name,
        "run": event.run_id,
        "execution_status": "SUCCEEDED" if result.passed else "FAILED",
        "evaluation_event": row["event"],
        "evaluation_event_timestamp": row["timestamp"],
        "evaluation_event_storage_id": event_id,
        "materialization_event_storage_id": target and target.storage_id,
    }
    return bool(event.run_id and connection.execute(_SETTLE, values).rowcount)


class WholeRunChecks(SqlEventLogStorage):
    def _store_asset_check_evaluation_planned(self, event: EventLogEntry, event_id: int | None) -> None:
        """Our checks cover a whole run. Dagster would plan each once per partition, and never settle those rows."""
        super()._store_asset_check_evaluation_planned(_for_whole_run(event), event_id)


class QuickEventLogStorage(WholeRunChecks, QuickAssetRecords, SqliteEventLogStorage):
    def __init__(self, base_dir: str, inst_data: ConfigurableClassData | None = None) -> None:
        self._engines: OrderedDict[str, Engine] = OrderedDict()
        self._engines_lock = threading.Lock()
        self._open: dict[tuple[int, str], Connection] = {}  # by thread and file
        self._known: set[str] = set()
        self._waiting: list[EventLogEntry] = []
        self._poller: SqlPollingEventWatcher | None = None
        super().__init__(base_dir, inst_data)

    @classmethod
    def from_config_value(cls, inst_data: ConfigurableClassData | None, config_value: Any) -> "QuickEventLogStorage":
        return cls(inst_data=inst_data, **config_value)

    def _engine(self, shard: str) -> Engine:
        with self._engines_lock:
            if shard in self._engines and not Path(self.path_for_shard(shard)).exists():
                self._engines.pop(shard).dispose()
            if shard not in self._engines:
                arguments = {"timeout": SQLITE_BUSY_TIMEOUT_SECONDS, "check_same_thread": False}
                engine = sqlalchemy.create_engine(self.conn_string_for_shard(shard), connect_args=arguments)
                sqlalchemy.event.listen(engine, "connect", lambda raw, _: raw.executescript(_PRAGMAS))
                if not is_set_up(self.path_for_shard(shard), like=self.path_for_shard(INDEX_SHARD_NAME)):
                    self._initdb(engine)
                self._engines[shard] = engine
            self._engines.move_to_end(shard)
            while len(self._engines) > _ENGINES_KEPT:
                self._engines.popitem(last=False)[1].dispose()
            return self._engines[shard]

    @contextmanager
    def _connect(self, shard: str) -> Iterator[Connection]:
        """A transaction. One that is asked for within it, on the same file, is the same."""
        if (key := (threading.get_ident(), shard)) in self._open:
            yield self._open[key]
            return
        with self._db_lock, self._engine(shard).begin() as connection:
            self._open[key] = connection
            try:
                yield connection
            finally:
                del self._open[key]

    def _has(self, name: str, look: Callable[[str], bool]) -> bool:
        """The index never loses a table, a column or a migration, so one that it has isn't looked for again."""
        if name not in self._known and look(name):
            self._known.add(name)
        return name in self._known

    def has_table(self, table_name: str) -> bool:
        return self._has(table_name, super().has_table)

    def has_secondary_index(self, name: str) -> bool:
        return self._has(name, super().has_secondary_index)

    def has_asset_key_col(self, column_name: str) -> bool:
        return self._has(column_name, super().has_asset_key_col)

    def _has_asset_key_col_on_connection(self, conn: Connection, column_name: str) -> bool:
        return self._has(column_name, partial(super()._has_asset_key_col_on_connection, conn))

    def store_event(self, event: EventLogEntry) -> None:
        """Our step's outputs and checks come in hundreds. They wait for its next other event, which is never far."""
        if event.step_key == STEP and event.dagster_event_type in _MAY_WAIT:
            self._waiting.append(event)
        else:
            self.store_event_batch([event])

    def store_event_batch(self, events: Sequence[EventLogEntry]) -> None:
        waiting, self._waiting = self._waiting, []
        for run_id, of_run in groupby([*waiting, *events], lambda event: event.run_id):
            stored = list(with_rows(of_run, self._event_to_row))
            with self.run_connection(run_id) as connection:
                connection.execute(_INSERT, [row for _, row in stored])
            if indexed := [(event, row) for event, row in stored if row["dagster_event_type"] in _INDEXED]:
                self._index(indexed)

    def _index(self, stored: Sequence[tuple[EventLogEntry, Row]]) -> None:
        """Of an asset's events of one type in a row, only the last leaves a trace in the asset's own record."""
        with self.index_transaction() as connection:
            connection.execute(_INSERT, [row for _, row in stored])
            last = connection.exec_driver_sql("SELECT last_insert_rowid()").scalar_one()
            first = last - len(stored) + 1  # nobody else can be writing, so the IDs have no gap
            numbered = (_Indexed(event_id, event, row) for event_id, (event, row) in enumerate(stored, first))
            for _, alike in groupby(numbered, lambda each: (each.row["dagster_event_type"], each.row["asset_key"])):
                ids, events, rows = zip(*alike, strict=True)
                if events[0].dagster_event_type in ASSET_EVENTS:
                    self._store_asset_event_tags(connection, events, ids)
                    self._store_asset_event(connection, events[-1], ids[-1])
                elif events[0].dagster_event_type in ASSET_CHECK_EVENTS:
                    planned = events[0].dagster_event_type == DagsterEventType.ASSET_CHECK_EVALUATION_PLANNED
                    for event_id, event, row in zip(ids, events, rows, strict=True):
                        if planned:
                            _plan_check(connection, event_id, event, row)
                        elif not _settle_planned_check(connection, event_id, event, row):
                            self.store_asset_check_event(event, event_id)

    def watch(self, run_id: str, cursor: str | None, callback: EventHandlerFn) -> None:
        """By polling. The stock class watches the run's file, but our writes stay in its write-ahead log."""
        self._poller = self._poller or SqlPollingEventWatcher(self)
        self._poller.watch_run(run_id, cursor, callback)

    def end_watch(self, run_id: str, handler: EventHandlerFn) -> None:
        if self._poller:
            self._poller.unwatch_run(run_id, handler)

    def wipe(self) -> None:
        self._close_engines()
        super().wipe()

    def dispose(self) -> None:
        self.store_event_batch([])
        if self._poller:
            self._poller.close()
        super().dispose()
        self._close_engines()

    def _close_engines(self) -> None:
        with self._engines_lock:
            while self._engines:
                self._engines.popitem()[1].dispose()
