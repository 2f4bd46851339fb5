"""`sov run` as a process: what it leaves when it is refused, fails, or loses its reader."""

import re
import subprocess
import sys

import dagster as dg
import pytest

from sov_pipeline.orchestration.history import OUTCOME_TAG

pytestmark = pytest.mark.slow
SPOIL = """
from sov_pipeline.assets.indices import schemes
honest = schemes.held_weights
schemes.held_weights = lambda *given: 0.9 * honest(*given)
"""


def start(project, before, *options):
    command = [sys.executable, "-c", f"{before}\nfrom sov_pipeline.cli import main\nmain()", "run", *options]
    return subprocess.Popen(command, cwd=project.root, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def finish(run):
    said = re.sub(r"delivery \w{8}", "a delivery", run.communicate()[1])
    return run.returncode, [line for line in said.splitlines() if line.startswith(("Error", "Traceback"))]


def history(project):
    """Each run's status and outcome, and how many materialisations it has; the latest first."""
    with dg.DagsterInstance.from_config(str(project.folder.dagster_home)) as instance:
        materialised = dg.DagsterEventType.ASSET_MATERIALIZATION
        return [
            (run.status.value, run.tags.get(OUTCOME_TAG), len(instance.all_logs(run.run_id, of_type=materialised)))
            for run in instance.get_runs()
        ]


def test_a_run_that_is_refused_leaves_no_history(project):
    code, (error,) = finish(start(project, "", "--only", "risks"))
    assert (code, "is not a schema" in error) == (1, True)
    assert not project.folder.dagster_home.exists()


@pytest.mark.parametrize(
    "fault", [SPOIL, "from sov_pipeline.assets.indices import schemes; schemes.held_weights = None"]
)
def test_a_fault_in_a_table_that_is_built_beside_another_publishes_nothing(project, fault):
    project.build(last="2011-09-28")
    code, said = finish(start(project, fault))
    assert (code, len(said)) == (1, 1)
    assert project.value("SELECT snapshot FROM meta.warehouse") == 1
    assert history(project) == [("FAILURE", "published nothing", 0)]
    assert finish(start(project, "")) == (0, [])
    project.assert_as_a_first_run()


@pytest.mark.parametrize("signal", ["SIGKILL", "SIGINT"])
def test_a_run_that_is_stopped_after_it_has_published_says_so_and_the_next_tells_of_its_tables(project, signal):
    stop = f"""import os, signal, time
from sov_pipeline.orchestration.announcements import Announcements
Announcements.tables = lambda *given: (os.kill(os.getpid(), signal.{signal}), time.sleep(60))"""
    code, said = finish(start(project, stop))
    assert code
    assert signal == "SIGKILL" or "published snapshot 1" in said[0]
    assert (project.value("SELECT snapshot FROM meta.warehouse"), project.folder.last_failure()) == (1, None)
    assert finish(start(project, "")) == (0, [])
    latest, stopped = history(project)
    assert stopped == ("FAILURE", "published snapshot 1, then stopped", 0)
    assert latest[2] > 9 * project.value("SELECT count(*) FROM meta.tables")


def test_a_history_that_cannot_be_written_stops_the_run_before_it_publishes(project):
    project.build(last="2011-06-30")
    project.folder.dagster_home.mkdir()
    (project.folder.dagster_home / "history").write_text("a file, where a folder must be")
    code, (error,) = finish(start(project, ""))
    assert (code, "can't be written" in error) == (1, True)
    assert project.value("SELECT snapshot FROM meta.warehouse") == 1


def test_a_reader_that_stops_reading_the_summary_does_not_fail_the_run(project):
    project.build(last="2011-09-28")
    command = [sys.executable, "-u", "-m", "sov_pipeline", "run"]
    run = subprocess.Popen(command, cwd=project.root, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    run.stdout.close()
    with run:
        said = run.stderr.read()
    assert said.splitlines()[-1].startswith("Done in")
    assert [status for status, *_ in history(project)] == ["SUCCESS"]
    assert project.folder.last_failure() is None
