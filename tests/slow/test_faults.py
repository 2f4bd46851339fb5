"""Real `sov run` processes that are killed, crowded or starved of disk."""

import json
import os
import random
import shutil
import signal
import subprocess
import sys
import time

import dagster as dg
import polars as pl
import pytest

from sov_pipeline.store.folder import Folder
from tests.browsing import wait_for
from tests.replay import Reply
from tests.support import FEEDS, assert_same_rows, query_warehouse

pytestmark = pytest.mark.slow
END = "end = 2011-09-30\n"


def start_run(project, *options):
    command = [sys.executable, "-m", "sov_pipeline", "run", *options]
    return subprocess.Popen(command, cwd=project.root, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def wait_for_tables(run, count):
    for _ in range(count):
        while (line := run.stderr.readline()) and " rows " not in line:
            pass


class Versions:
    """Two states of the yields file, and the rows that a first run gives on each."""

    def __init__(self, project):
        self.project, self.tables, self.folders = project, [], []
        for number in range(2):
            project.change("yields", "IT", "2011-05-04", "2011-05-31", to=pl.col("IT") + 0.02)
            self.tables.append(project.tables["yields"])
            self.folders.append(Folder(project.root / f"reference{number}"))
            project.build(folder=self.folders[-1])

    def deliver(self, number):
        self.project.write("yields", self.tables[number])

    def published(self, folder):
        """Which of the two the warehouse is; it must be wholly one of them."""
        total = "SELECT round(sum(yield_pct), 6) FROM raw.yields"
        number = [query_warehouse(f, total).item() for f in self.folders].index(query_warehouse(folder, total).item())
        assert_same_rows(folder, self.folders[number])
        return number


@pytest.mark.parametrize("seed", range(5))
def test_ten_kills_each_leave_a_whole_warehouse_that_the_next_run_completes(project, seed):
    project.configure(END)
    versions, rng, folder = Versions(project), random.Random(seed), project.folder
    project.build()
    tables = project.value("SELECT count(*) FROM meta.tables")
    for attempt in range(10):
        versions.deliver(attempt % 2)
        with start_run(project) as run:
            if attempt % 3 == 0:  # while it publishes
                wait_for_tables(run, tables)
                while run.poll() is None and not folder.drafts() and folder.unfinished_run():
                    time.sleep(0.0005)
                time.sleep(rng.uniform(0, 0.12))
            else:
                wait_for_tables(run, done := rng.randrange(tables - 2))
                time.sleep(rng.uniform(0, 0.15 if done else 3))
            run.kill()
        assert run.returncode == -signal.SIGKILL
        versions.published(folder)
        project.build()
        assert versions.published(folder) == attempt % 2
    assert project.sov("run").returncode == project.sov("status", "--check").returncode == 0


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_run_is_reported_and_holds_nobody_up(project, server, stop):
    server.routes["/hook"] = Reply()
    project.configure(f"{END}[alerts]\nwebhook = '{server.url}/hook/secret'")
    project.build()
    with start_run(project, "--start", "2011-01-03") as first:
        wait_for_tables(first, 2)
        first.send_signal(signal.SIGSTOP)
        assert project.sov("status", "--check").returncode == 0
        killed = project.folder.unfinished_run()
        first.send_signal(stop)
        first.send_signal(signal.SIGCONT)
        assert "Traceback" not in first.stderr.read()
    status = project.sov("status", "--check")
    assert (status.returncode, killed in status.stdout) == (1, True)
    assert project.sov("run").returncode == project.sov("status", "--check").returncode == 0
    assert killed in json.loads(server.requests[0].body)["text"]
    with dg.DagsterInstance.from_config(str(project.folder.dagster_home)) as instance:
        assert [run.is_finished for run in instance.get_runs()] == [True, True]
    assert "secret" not in project.value("SELECT string_agg(settings) FROM meta.runs")


def test_runs_at_once_take_turns_and_a_killed_one_lets_the_next_in(project, server):
    rates = b"DATE,R\n2011-01-03,1.5\n"
    server.faults, server.routes["/"] = [Reply(rates, pause=90)], rates  # the first run waits here, with the lock
    project.configure(
        feeds=f"{FEEDS}[[feeds]]\nkind = 'rates'\nservice = 'fred'\nquery = 'R'\nbase_url = '{server.url}'"
    )
    with start_run(project) as first:
        wait_for(lambda: server.requests, 120)
        with start_run(project) as second, start_run(project) as third:
            for waiting in (second, third):
                assert "Waiting for another run" in waiting.stderr.readline()
            first.kill()
            assert [(run.stderr.read().count("Done"), run.wait()) for run in (second, third)] == [(1, 0)] * 2
    assert project.value("SELECT snapshot FROM meta.warehouse") == 2
    project.assert_as_a_first_run()


def test_a_deleted_dagster_history_loses_nothing_else(project):
    assert project.sov("run", "--end", "2011-06-30").returncode == 0
    shutil.rmtree(project.folder.dagster_home)
    assert project.sov("run").returncode == 0
    assert project.value("SELECT count(*) FROM meta.builds WHERE table_name = 'indices.levels'") == 2
    project.assert_as_a_first_run()


def test_a_backup_of_the_deliveries_and_one_snapshot_restores_everything(project):
    project.build()
    project.write("cds", "date,country,spread\n2011-09-30,IT,333\n")
    project.build()
    restored = Folder(project.root / "restored")
    shutil.copytree(project.folder.deliveries, restored.deliveries)
    shutil.copyfile(project.folder.published, restored.published)
    assert project.sov("run", "--warehouse", restored.root).returncode == 0
    assert_same_rows(restored, project.folder)
    for table in ("raw.revisions", "meta.as_published"):
        assert query_warehouse(restored, f"FROM {table} ORDER BY ALL").equals(project.sql(f"FROM {table} ORDER BY ALL"))


@pytest.fixture
def small_disk(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=240m", "none", disk]
    if sys.platform != "linux" or os.geteuid() or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs the right to mount a small file system")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_full_disk_gives_one_message_and_needs_only_space(project, small_disk):
    versions, folder = Versions(project), Folder(small_disk / "warehouse")
    assert project.sov("run", "--warehouse", folder.root).returncode == 0
    failures, ballast = 0, small_disk / "ballast"
    for attempt, free_mb in enumerate([0, 0.2, 1, 2.5, 5, 9]):
        versions.deliver(attempt % 2)
        ballast.write_bytes(bytes(shutil.disk_usage(small_disk).free - int(free_mb * 1e6)))
        result = project.sov("run", "--warehouse", folder.root)
        assert "Traceback" not in result.stderr, result.stderr
        assert result.returncode == result.stderr.count("Error: ") == result.stderr.count("space and permissions")
        failures += result.returncode
        versions.published(folder)
        ballast.unlink()
        assert project.sov("run", "--warehouse", folder.root).returncode == 0
        assert versions.published(folder) == attempt % 2
    assert failures >= 4
