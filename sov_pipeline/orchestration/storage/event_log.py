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
from typing import Any

import sqlalchemy
from dagster import DagsterEventType, EventLogEntry
from dagster._core.event_api import EventHandlerFn
from dagster._core.events import ASSET_CHECK_EVENTS, ASSET_EVENTS, EVENT_TYPE_TO_PIPELINE_RUN_STATUS
from dagster._core.storage.event_log import SqlEventLogStorage, SqliteEventLogStorage
from dagster._core.storage.event_log.polling_event_watcher import SqlPollingEventWatcher
from dagster._core.storage.event_log.schema import SqlEventLogStorageTable
from dagster._core.storage.sqlite import SQLITE_BUSY_TIMEOUT_SECONDS
from dagster._record import copy
from dagster._serdes import ConfigurableClassData
from sqlalchemy.engine import Connection, Engine

from sov_pipeline.orchestration.work.stages import CHECKS, PUBLISH, WAREHOUSE

_ENGINES_KEPT = 8  # there is a file for each run
_MOST_WAITING = 1000
_INDEXED = {kind.value for kind in (*ASSET_EVENTS, *ASSET_CHECK_EVENTS, *EVENT_TYPE_TO_PIPELINE_RUN_STATUS)}
_PUBLISHING = (f"{WAREHOUSE}.{PUBLISH}", CHECKS)
_MAY_WAIT = {
    DagsterEventType.STEP_OUTPUT,
    DagsterEventType.ASSET_MATERIALIZATION,
    DagsterEventType.ASSET_CHECK_EVALUATION,
}
# In write-ahead mode this can lose the last events to a power cut, but never corrupts the file.
_PRAGMAS = "PRAGMA synchronous=NORMAL; PRAGMA wal_autocheckpoint=10000"
_INSERT = SqlEventLogStorageTable.insert()


class WholeRunChecks(SqlEventLogStorage):
    def _store_asset_check_evaluation_planned(self, event: EventLogEntry, event_id: int | None) -> None:
        """Our checks cover a whole run. Dagster would plan each once per partition, and never settle those rows."""
        planned: Any = event.get_dagster_event().event_specific_data
        whole = event.get_dagster_event()._replace(event_specific_data=copy(planned, partitions_subset=None))
        super()._store_asset_check_evaluation_planned(event._replace(dagster_event=whole), event_id)


class QuickEventLogStorage(WholeRunChecks, SqliteEventLogStorage):
    def __init__(self, base_dir: str, inst_data: ConfigurableClassData | None = None) -> None:
        self._engines: OrderedDict[str, Engine] = OrderedDict()
        self._open: dict[tuple[int, str], Connection] = {}  # by thread and file
        self._known: set[str] = set()
        self._waiting: list[EventLogEntry] = []
        self._poller: SqlPollingEventWatcher | None = None
        super().__init__(base_dir, inst_data)

    @classmethod
    def from_config_value(cls, inst_data: ConfigurableClassData | None, config_value: Any) -> "QuickEventLogStorage":
        return cls(inst_data=inst_data, **config_value)

    def _engine(self, shard: str) -> Engine:
        if shard in self._engines and not Path(self.path_for_shard(shard)).exists():
            self._engines.pop(shard).dispose()
        if shard not in self._engines:
            arguments = {"timeout": SQLITE_BUSY_TIMEOUT_SECONDS, "check_same_thread": False}
            engine = sqlalchemy.create_engine(self.conn_string_for_shard(shard), connect_args=arguments)
            sqlalchemy.event.listen(engine, "connect", lambda raw, _: raw.executescript(_PRAGMAS))
            self._initdb(engine)
            self._engines[shard] = engine
        self._engines.move_to_end(shard)
        self._keep_engines(_ENGINES_KEPT)
        return self._engines[shard]

    def _keep_engines(self, most: int) -> None:
        while len(self._engines) > most:
            self._engines.popitem(last=False)[1].dispose()

    @contextmanager
    def _connect(self, shard: str) -> Iterator[Connection]:
        """A transaction that sees every event so far. One asked for within it, on the same file, is the same."""
        if (key := (threading.get_ident(), shard)) in self._open:
            yield self._open[key]
            return
        self.store_event_batch([])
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
        """A publication's events come in thousands. They wait for the next other event, or the next read."""
        is_of_publication = event.step_key in _PUBLISHING and event.dagster_event_type in _MAY_WAIT
        if is_of_publication and len(self._waiting) < _MOST_WAITING:
            self._waiting.append(event)
        else:
            self.store_event_batch([event])

    def store_event_batch(self, events: Sequence[EventLogEntry]) -> None:
        waiting, self._waiting = self._waiting, []
        for run_id, of_run in groupby([*waiting, *events], lambda event: event.run_id):
            stored = [(event, self._event_to_row(event)) for event in of_run]
            with self.run_connection(run_id) as connection:
                connection.execute(_INSERT, [row for _, row in stored])
            if indexed := [(event, row) for event, row in stored if row["dagster_event_type"] in _INDEXED]:
                self._index(*zip(*indexed, strict=True))

    def _index(self, events: Sequence[EventLogEntry], rows: Sequence[dict[str, Any]]) -> None:
        """Of an asset's events of one type in a row, only the last leaves a trace in the asset's own record."""
        with self.index_transaction() as connection:
            connection.execute(_INSERT, rows)
            last = connection.exec_driver_sql("SELECT last_insert_rowid()").scalar_one()
            numbered = enumerate(events, last - len(events) + 1)  # nobody else can be writing, so the IDs have no gap
            for (kind, _), alike in groupby(numbered, lambda each: _about(each[1])):
                ids, same = zip(*alike, strict=True)
                if kind in ASSET_EVENTS:
                    self._store_asset_event_tags(connection, same, ids)
                    self._store_asset_event(connection, same[-1], ids[-1])
                elif kind in ASSET_CHECK_EVENTS:
                    for event_id, event in zip(ids, same, strict=True):
                        self.store_asset_check_event(event, event_id)

    def watch(self, run_id: str, cursor: str | None, callback: EventHandlerFn) -> None:
        """By polling. The stock class watches the run's file, but our writes stay in its write-ahead log."""
        self._poller = self._poller or SqlPollingEventWatcher(self)
        self._poller.watch_run(run_id, cursor, callback)

    def end_watch(self, run_id: str, handler: EventHandlerFn) -> None:
        if self._poller:
            self._poller.unwatch_run(run_id, handler)

    def wipe(self) -> None:
        self._keep_engines(0)
        super().wipe()

    def dispose(self) -> None:
        self.store_event_batch([])
        if self._poller:
            self._poller.close()
        super().dispose()
        self._keep_engines(0)


def _about(event: EventLogEntry) -> tuple[DagsterEventType | None, object]:
    return event.dagster_event_type, event.get_dagster_event().asset_key
