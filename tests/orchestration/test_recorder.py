"""`sov run` with Dagster in a second process, against the same run in one."""

import re
import signal
import subprocess
import sys

import dagster as dg
import psutil
import pytest

from tests.browsing import wait_for
from tests.support import Project, assert_same_rows

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the recorder")]
APART, WITHIN = "", "import dagster"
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
    """Each run's status, tags and events, without what differs between any two runs."""

    def plain(event):
        data = event.event_specific_data
        about = getattr(data, "materialization", data)
        metadata = {k: v for k, v in getattr(about, "metadata", {}).items() if k not in ("seconds", "path", "pid")}
        named = [getattr(about, name, None) for name in ("asset_key", "check_name", "partition", "passed", "severity")]
        target = getattr(about, "target_materialization_data", None)
        return repr([event.event_type_value, named, metadata if named[0] else None, bool(target)])

    with dg.DagsterInstance.from_config(str(project.folder.dagster_home)) as instance:
        return [
            (
                run.status,
                run.tags,
                sorted(plain(log.dagster_event) for log in instance.all_logs(run.run_id) if log.dagster_event),
            )
            for run in instance.get_runs()
        ]


def test_the_recorder_leaves_the_history_and_the_rows_of_a_run_in_one_process(tmp_path):
    projects, outcomes = [Project(tmp_path / name) for name in ("apart", "within")], []
    for project, way in zip(projects, (APART, WITHIN), strict=True):
        project.change("cds", "IT", "2011-09-01", "2011-09-30")  # so that a warning is open
        outcomes.append(
            [
                finish(start(project, way, "--end", "2011-06-30")),
                finish(start(project, way + SPOIL)),
                finish(start(project, way)),
                finish(start(project, way, "--start", "2011-08-15", "--only", "indices")),
            ]
        )
    assert [code for code, _ in outcomes[0]] == [0, 1, 0, 0]
    assert outcomes[0] == outcomes[1]
    assert history(projects[0]) == history(projects[1])
    assert_same_rows(projects[0].folder, projects[1].folder)


def test_the_recorder_imports_no_model():
    """Or it would gain nothing by starting before the builder imports them."""
    modules = ", ".join(f"sov_pipeline.orchestration.{name}" for name in ("recorder", "events", "execution", "job"))
    script = (
        f"import sys, sov_pipeline.commands.run, {modules}; print({{'numba', 'polars', 'scipy'}} & {{*sys.modules}})"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_a_run_that_is_refused_leaves_no_recorder_and_no_history(project):
    check = """import atexit, psutil, sys
atexit.register(lambda: print("Error", psutil.Process().children(), file=sys.stderr))"""
    code, (error, left) = finish(start(project, check, "--only", "risks"))
    assert (code, "is not a schema" in error, left) == (1, True, "Error []")
    assert not project.folder.dagster_home.exists()


@pytest.mark.parametrize(
    "fault", [SPOIL, "from sov_pipeline.assets.indices import schemes; schemes.held_weights = None"]
)
def test_a_fault_in_a_table_that_is_built_beside_another_publishes_nothing(project, fault):
    project.build(last="2011-09-28")
    code, said = finish(start(project, fault))
    assert (code, len(said)) == (1, 1)
    assert project.value("SELECT snapshot FROM meta.warehouse") == 1
    ((status, _, events),) = history(project)
    assert status == dg.DagsterRunStatus.FAILURE
    assert not any(event.startswith("['ASSET_MATERIALIZATION',") for event in events)
    assert finish(start(project, APART)) == (0, [])
    project.assert_as_a_first_run()


def stopped_at_first_table(project):
    run = start(project, APART)
    while " rows " not in run.stderr.readline():
        assert run.poll() is None
    run.send_signal(signal.SIGSTOP)
    return run


def has_ended(process):
    """It has lost its parent, and a container may have nobody else to collect it."""
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_run_whose_recorder_is_killed_publishes_nothing(project):
    project.build(last="2011-06-30")
    run = stopped_at_first_table(project)
    (recorder,) = psutil.Process(run.pid).children()
    recorder.kill()
    run.send_signal(signal.SIGCONT)
    code, (error,) = finish(run)
    assert (code, "in Dagster was killed" in error) == (1, True)
    assert project.value("SELECT snapshot FROM meta.warehouse") == 1
    assert project.sov("status", "--check").returncode == 1
    assert project.sov("run").returncode == 0
    project.assert_as_a_first_run()


def test_the_recorder_of_a_killed_run_marks_it_as_failed_and_ends(project):
    project.build(last="2011-06-30")
    run = stopped_at_first_table(project)
    (recorder,) = psutil.Process(run.pid).children()
    run.kill()
    assert finish(run) == (-signal.SIGKILL, [])
    wait_for(lambda: has_ended(recorder), 120)
    ((status, _, events),) = history(project)
    assert status == dg.DagsterRunStatus.FAILURE
    assert not any(event.startswith("['ASSET_MATERIALIZATION',") for event in events)


def test_a_history_that_cannot_be_written_stops_the_run_before_it_publishes(project):
    project.build(last="2011-06-30")
    project.folder.dagster_home.mkdir()
    (project.folder.dagster_home / "history").write_text("a file, where a folder must be")
    code, (error,) = finish(start(project, APART))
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
    assert [status for status, *_ in history(project)] == [dg.DagsterRunStatus.SUCCESS]
    assert project.folder.last_failure() is None
