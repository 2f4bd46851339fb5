"""Dagster's SQLite event log, without the cost that dominates a backfill.

The stock class makes a new engine, and commits to disk, several times for every event. This one keeps a few
engines, and stores a batch in one transaction. It stores the same rows, but for the stock class's
placeholder of each check in each partition.
"""

import threading
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import Any

import sqlalchemy
from dagster import EventLogEntry
from dagster._core.event_api import EventHandlerFn
from dagster._core.events import ASSET_CHECK_EVENTS, ASSET_EVENTS, EVENT_TYPE_TO_PIPELINE_RUN_STATUS
from dagster._core.storage.event_log import SqlEventLogStorage, SqliteEventLogStorage
from dagster._core.storage.event_log.polling_event_watcher import SqlPollingEventWatcher
from dagster._core.storage.event_log.schema import SqlEventLogStorageTable
from dagster._core.storage.sqlite import SQLITE_BUSY_TIMEOUT_SECONDS
from dagster._record import copy
from dagster._serdes import ConfigurableClassData
from sqlalchemy.engine import Connection, Engine

_ENGINES_KEPT = 8  # there is a file for each run
_INDEXED = {*ASSET_EVENTS, *ASSET_CHECK_EVENTS, *EVENT_TYPE_TO_PIPELINE_RUN_STATUS}
# In write-ahead mode this can lose the last events to a power cut, but never corrupts the file.
_PRAGMAS = "PRAGMA synchronous=NORMAL; PRAGMA wal_autocheckpoint=10000"
_INSERT = SqlEventLogStorageTable.insert()


def _subject(event: EventLogEntry) -> tuple[object, object]:
    return event.dagster_event_type, event.get_dagster_event().asset_key


class WholeRunChecks(SqlEventLogStorage):
    def _store_asset_check_evaluation_planned(self, event: EventLogEntry, event_id: int | None) -> None:
        """Our checks cover a whole run. Dagster would plan each once per partition, and never settle those rows."""
        planned: Any = event.get_dagster_event().event_specific_data
        whole = event.get_dagster_event()._replace(event_specific_data=copy(planned, partitions_subset=None))
        super()._store_asset_check_evaluation_planned(event._replace(dagster_event=whole), event_id)


class QuickEventLogStorage(WholeRunChecks, SqliteEventLogStorage):
    def __init__(self, base_dir: str, inst_data: ConfigurableClassData | None = None) -> None:
        self._engines: OrderedDict[str, Engine] = OrderedDict()
        self._engines_lock = threading.Lock()
        self._open: dict[tuple[int, str], Connection] = {}  # by thread and file
        self._known: set[str] = set()  # the tables and columns that the index is known to have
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
                self._initdb(engine)
                self._engines[shard] = engine
            self._engines.move_to_end(shard)
            while len(self._engines) > _ENGINES_KEPT:
                self._engines.popitem(last=False)[1].dispose()
            return self._engines[shard]

    @contextmanager
    def _connect(self, shard: str) -> Iterator[Connection]:
        """A transaction. One that is asked for within it, on the same file, is the same."""
        if (own := threading.get_ident(), shard) in self._open:
            yield self._open[own, shard]
            return
        with self._db_lock, self._engine(shard).begin() as self._open[own, shard]:
            try:
                yield self._open[own, shard]
            finally:
                del self._open[own, shard]

    def has_table(self, table_name: str) -> bool:
        if table_name not in self._known and super().has_table(table_name):
            self._known.add(table_name)
        return table_name in self._known

    def _has_asset_key_col_on_connection(self, conn: Connection, column_name: str) -> bool:
        if column_name not in self._known and super()._has_asset_key_col_on_connection(conn, column_name):
            self._known.add(column_name)
        return column_name in self._known

    def store_event(self, event: EventLogEntry) -> None:
        self.store_event_batch([event])

    def store_event_batch(self, events: Sequence[EventLogEntry]) -> None:
        for run_id, of_run in groupby(events, lambda event: event.run_id):
            rows = [(event, self._event_to_row(event)) for event in of_run]
            with self.run_connection(run_id) as connection:
                connection.execute(_INSERT, [row for _, row in rows])
            if indexed := [(event, row) for event, row in rows if event.dagster_event_type in _INDEXED]:
                self._index(*zip(*indexed, strict=True))

    def _index(self, events: Sequence[EventLogEntry], rows: Sequence[dict[str, Any]]) -> None:
        """Of an asset's events of one type in a row, only the last leaves a trace in the asset's own record."""
        with self.index_transaction() as connection:
            connection.execute(_INSERT, rows)
            last = connection.exec_driver_sql("SELECT last_insert_rowid()").scalar_one()
            numbered = zip(events, range(last - len(rows) + 1, last + 1), strict=True)  # nobody else can be writing
            for (kind, _), alike in groupby(numbered, lambda pair: _subject(pair[0])):
                own, ids = zip(*alike, strict=True)
                if kind in ASSET_EVENTS:
                    self._store_asset_event_tags(connection, own, ids)
                    self._store_asset_event(connection, own[-1], ids[-1])
                for event, event_id in zip(own, ids, strict=True) if kind in ASSET_CHECK_EVENTS else ():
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
        if self._poller:
            self._poller.close()
        super().dispose()
        self._close_engines()

    def _close_engines(self) -> None:
        with self._engines_lock:
            while self._engines:
                self._engines.popitem()[1].dispose()
