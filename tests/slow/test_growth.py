"""A Dask cluster and a PostgreSQL server, both real and on loopback."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from sov_pipeline.common.errors import UserError
from sov_pipeline.engine import parallel
from sov_pipeline.settings.operations import Compute
from sov_pipeline.store.folder import Folder
from tests.browsing import serving, wait_for
from tests.support import Project, assert_same_rows, free_port
from tests.valuation.many_portfolios import ManyPortfolios

pytestmark = pytest.mark.slow


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, a client, and each worker's process by its name."""
    distributed = pytest.importorskip("distributed")
    port = free_port()
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    with ExitStack() as stack:

        def start(*arguments):
            process = stack.enter_context(
                subprocess.Popen([sys.executable, "-m", "dask", *arguments, *local], cwd=tmp_path)
            )
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", str(port))
        workers = {name: start("worker", address, "--no-nanny", "--nthreads", "1", "--name", name) for name in "ab"}
        client = stack.enter_context(distributed.Client(address, timeout=120, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield address, client, workers


def test_a_cluster_that_loses_a_worker_gives_the_rows_of_one_thread(tmp_path, cluster):
    def busy():
        names = {place: about["name"] for place, about in client.scheduler_info()["workers"].items()}
        return [names[place] for place, tasks in client.processing().items() if tasks]

    (address, client, workers), project = cluster, Project(tmp_path, last="2013-03-29")
    text = "[tail_risk]\nmin_observations = 200\n[compute]\n"
    project.configure(text + "threads = 1")
    project.build(folder=(local := Folder(tmp_path / "local")))
    project.configure(f"{text}scheduler = '{address}'")
    with subprocess.Popen([sys.executable, "-m", "sov_pipeline", "run"], cwd=project.root) as run:
        while run.poll() is None and "a" not in busy():
            time.sleep(0.01)
        assert run.poll() is None
        workers["a"].kill()
    assert run.returncode == 0
    assert project.value("SELECT count(*) FROM sbbs.tail_risk") > 5000
    assert_same_rows(project.folder, local)
    (done,) = client.run(lambda dask_worker: dask_worker.state.executed_count).values()
    assert done > 50


def test_a_cluster_values_and_simulates_portfolios_to_the_rows_of_one_thread(tmp_path, cluster):
    def executed():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    (address, client, _), desk = cluster, ManyPortfolios(tmp_path)
    desk.settle("[compute]\nthreads = 1")
    desk.build(folder=(local := Folder(tmp_path / "local")))
    desk.settle(f"[compute]\nscheduler = '{address}'")
    desk.build(only=("raw", "market.", "calibrated", "indices"))
    for schema in ("risk", "market_risk", "attribution", "default_risk"):
        before = executed()
        desk.build(only=(schema,))
        assert executed() > before
    assert_same_rows(desk.folder, local)


def test_a_cluster_with_other_code_or_no_workers_is_an_error(cluster, monkeypatch):
    address, _, workers = cluster
    with parallel.workers(Compute(scheduler=address, wait_seconds=5)) as spread:
        assert spread(abs, range(-70, 0)) == list(range(70, 0, -1))
        with monkeypatch.context() as patch:
            patch.setattr(parallel, "source_digest", lambda: "another")
            with pytest.raises(UserError, match="a worker has other code"):
                spread(abs, [1])
        for worker in workers.values():
            worker.kill()
        with pytest.raises(UserError, match="has no working worker"):
            spread(abs, [1])


def test_a_missing_scheduler_is_one_message(project):
    pytest.importorskip("distributed")
    project.configure(f"[compute]\nscheduler = 'tcp://127.0.0.1:{free_port()}'\nwait_seconds = 1")
    result = project.sov("run")
    assert (result.returncode, "Traceback" in result.stderr) == (1, False)
    assert "no Dask scheduler answers" in result.stderr


@pytest.fixture
def postgres():
    """A server's URL. PostgreSQL won't run as root."""
    pytest.importorskip("dagster_postgres")
    if not (initdb := shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)):
        pytest.skip("needs PostgreSQL's server programs")
    user, port = "postgres" if os.geteuid() == 0 else None, free_port()
    with tempfile.TemporaryDirectory() as home:
        (password := Path(home, "password")).write_text("s3cr3t-word")
        if user:
            shutil.chown(home, user)

        def run(program, *arguments):
            subprocess.run(
                [Path(initdb).with_name(program), "-D", f"{home}/data", *arguments], user=user, cwd=home, check=True
            )

        run("initdb", "-U", "sov", "--auth", "scram-sha-256", "--pwfile", password, "--no-sync", "-E", "UTF8")
        run("pg_ctl", "-w", "-l", f"{home}/log", "-o", f"-h 127.0.0.1 -p {port} -k {home}", "start")
        yield f"postgresql://sov:s3cr3t-word@127.0.0.1:{port}/postgres"
        run("pg_ctl", "-m", "immediate", "stop")


def test_dagsters_history_can_live_on_postgresql(project, postgres, page, monkeypatch):
    import psycopg2

    def count(source):
        with psycopg2.connect(postgres) as connection, connection.cursor() as cursor:
            cursor.execute(f"SELECT count(*) FROM {source}")
            return cursor.fetchone()[0]

    project.configure("end = 2011-09-30\n[dagster]\npostgres_url_env = 'HISTORY'")
    assert "HISTORY holds no PostgreSQL URL" in project.sov("run").stderr
    monkeypatch.setenv("HISTORY", postgres.replace("s3cr3t", "wr0ng"))
    refused = project.sov("run").stderr
    assert ("can't be reached" in refused, "wr0ng" in refused, "Traceback" in refused) == (True, False, False)
    monkeypatch.setenv("HISTORY", postgres)
    for options in (["--end", "2011-06-30"], []):
        result = project.sov("run", *options)
        assert result.returncode == 0, result.stderr
    assert count("runs WHERE status = 'SUCCESS'") == 2
    assert count("asset_check_executions WHERE execution_status = 'PLANNED'") == 0
    with serving(project.root) as url:
        page.goto(f"{url}/assets/indices/weights")
        page.get_by_text("Row count").first.wait_for(timeout=90_000)
        wait_for(lambda: count("daemon_heartbeats"), 60)
    assert not list(project.folder.dagster_home.rglob("*.db"))
    assert not [p for p in project.folder.root.rglob("*") if p.is_file() and b"s3cr3t" in p.read_bytes()]
    project.assert_as_a_first_run()
