"""A run's file, set up like the index, against one that Dagster sets up."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

from dagster._core.storage.event_log import SqliteEventLogStorage

from sov_pipeline.orchestration.event_files import is_set_up
from sov_pipeline.orchestration.event_log import QuickEventLogStorage


def layout(file):
    questions = ("SELECT name, sql FROM sqlite_master", "SELECT * FROM alembic_version", "PRAGMA journal_mode")
    with closing(sqlite3.connect(file)) as connection:
        return [sorted(connection.execute(question).fetchall()) for question in questions]


def opened(log, run):
    assert log.get_logs_for_run(run) == []
    return layout(log.path_for_shard(run))


def test_a_runs_file_is_the_one_that_dagster_would_make(tmp_path, monkeypatch):
    stock, ours = SqliteEventLogStorage(str(tmp_path)), QuickEventLogStorage(str(tmp_path))
    monkeypatch.setattr(ours, "_initdb", None)
    assert opened(ours, "ours") == opened(stock, "theirs")
    assert all(layout(ours.path_for_shard("ours")))
    ours.dispose()


def test_dagster_sets_it_up_if_the_index_has_gone(tmp_path):
    stock, ours = SqliteEventLogStorage(str(tmp_path)), QuickEventLogStorage(str(tmp_path))
    Path(ours.path_for_shard("index")).unlink()
    assert opened(ours, "ours") == opened(stock, "theirs")
    ours.dispose()


def test_readers_that_open_a_new_run_at_once_leave_one_whole_file(tmp_path):
    index = SqliteEventLogStorage(str(tmp_path)).path_for_shard("index")
    logs = [QuickEventLogStorage(str(tmp_path)) for _ in range(4)]
    with ThreadPoolExecutor(len(logs)) as pool:
        for run in "abcde":
            assert not any(pool.map(QuickEventLogStorage.get_logs_for_run, logs, run * len(logs)))
            assert opened(logs[0], run) == layout(index)
    for log in logs:
        log.dispose()


def test_a_file_that_is_no_database_is_left_as_it_is(tmp_path):
    index, file = SqliteEventLogStorage(str(tmp_path)).path_for_shard("index"), tmp_path / "run.db"
    file.write_text("damaged " * 100)
    assert not is_set_up(str(file), like=index)
    assert file.read_text() == "damaged " * 100
