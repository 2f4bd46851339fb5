"""A run is skipped only if it would change nothing."""

import os
import subprocess
import sys

import duckdb
import pytest

from sov_pipeline.api.receipt import Receipt
from sov_pipeline.feeds.deliveries.ledger import Ledger
from sov_pipeline.settings import load_settings
from tests.support import FEEDS


def same_size_and_time(project):
    path = project.root / "gdp.csv"
    status = path.stat()
    path.write_text(path.read_text().replace("2400000", "2400001"))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def scribble(project):
    with duckdb.connect(project.folder.published) as connection:
        connection.execute("DELETE FROM raw.gdp")


def reject(project):
    Ledger.decide(project.folder.deliveries, next(iter(Ledger(project.folder.deliveries).deliveries)), "rejected")


CHANGES = {
    "a file's content": same_size_and_time,
    "a missing file": lambda project: (project.root / "gdp.csv").unlink(),
    "a setting": lambda project: project.configure("min_coverage = 0.6"),
    "a decision": reject,
    "another run": lambda project: project.build(only="raw"),
    "a failed run": lambda project: project.folder.record_failure("it failed"),
    "a killed run": lambda project: project.folder.mark_run("killed"),
    "the report": lambda project: project.folder.report.unlink(),
    "the published file": scribble,
    "an archived copy": lambda project: next(project.folder.deliveries.glob("gdp/*/*")).write_text("damaged"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_any_change_voids_the_receipt(project, change):
    def receipt():
        return Receipt(load_settings(project.config), project.folder, offline=False)

    before = receipt()
    project.build(only="raw")
    project.folder.dagster_home.mkdir()
    for path in (project.folder.report, project.folder.dagster_home / "dagster.yaml"):
        path.touch()
    before.write()
    assert receipt().holds()
    CHANGES[change](project)
    assert not receipt().holds()


@pytest.mark.slow
def test_a_run_with_nothing_new_starts_no_dagster_unless_a_service_is_to_be_asked(project, server):
    def starts_dagster(*options):
        script = f"import sys; from sov_pipeline.cli import app; app({['run', *options]}, standalone_mode=False)"
        command = [sys.executable, "-c", script + "; print(sorted({'dagster', 'numba'} & set(sys.modules)))"]
        printed = subprocess.check_output(command, cwd=project.root, text=True)
        assert "Risk contributions" in printed
        return not printed.endswith("[]\n")

    server.routes["/"] = b"DATE,R\n2011-01-03,1.5\n"
    project.configure(
        feeds=f"{FEEDS}[[feeds]]\nkind = 'rates'\nservice = 'fred'\nquery = 'R'\nbase_url = '{server.url}'"
    )
    assert [starts_dagster(), starts_dagster("--offline"), starts_dagster("--offline")] == [True, True, False]
    assert starts_dagster()
