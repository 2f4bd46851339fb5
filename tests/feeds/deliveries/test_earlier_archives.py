"""Archives that the releases without a ledger really wrote."""

import io
import json
import shutil
import subprocess
import sys
import tarfile

import polars as pl
import pytest

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds import load
from tests.feeds.deliveries.desk import scaled
from tests.support import ROOT, Project

pytestmark = pytest.mark.slow
FEEDS = '[[feeds]]\nkind = "cds"\npath = "{}"\n{}\n[[feeds]]\nkind = "yields"\npath = "yields/*.csv"\n'
ROWS = """SELECT date, country, spread_bp, source FROM raw.cds
    UNION ALL SELECT date, country, yield_pct, source FROM raw.yields ORDER BY ALL"""


@pytest.fixture(scope="module", params=["8a65b41", "6ad2a1c"])
def earlier(request, tmp_path_factory):
    """A history, a file that withdraws 40 days of it, which today's audit would hold, and one day's file."""
    source = subprocess.run(["git", "archive", request.param, "sov_pipeline"], cwd=ROOT, capture_output=True)
    if source.returncode:
        pytest.skip("needs the git history")
    release = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(source.stdout)) as archive:
        archive.extractall(release, filter="data")
    project = Project(tmp_path_factory.mktemp("earlier"))
    project.configure(feeds=FEEDS.format("cds.csv", ""))
    cds = project.tables["cds"]
    gap = cds[50:91].select("date", pl.when(pl.col("date") == cds["date"][90]).then("FR"))
    for k, table in enumerate((cds[:190], gap, cds[190])):
        project.write("cds", table)
        project.write(f"yields/{2 - k}", scaled(project.tables["yields"][60 * k : 60 * k + 70], 1 + k / 100))
        command = [sys.executable, "-m", "sov_pipeline", "run", "--only", "raw", "--config", project.config]
        subprocess.run(command, cwd=release, check=True)
    return project.root


@pytest.fixture
def site(project, earlier):
    shutil.copytree(earlier, project.root, symlinks=True, dirs_exist_ok=True)
    return project


def listed(cli):
    return json.loads(cli("deliveries", "--format", "json").out)


@pytest.mark.parametrize(
    ("path", "options"), [("cds.csv", ""), ("{}/cds.csv", ""), ("new.csv", 'formerly = ["cds.csv"]')]
)
def test_what_was_applied_stays_applied_under_the_same_ids(site, cli, path, options):
    rows, before = site.sql(ROWS), listed(cli)
    shutil.copy(site.root / "cds.csv", site.root / "new.csv")
    site.configure(feeds=FEEDS.format(path.format(site.root), options))
    site.build(only="raw")
    assert site.sql(ROWS).equals(rows)
    assert [(row["id"], row["status"]) for row in listed(cli)] == [(row["id"], "applied") for row in before]
    assert (len(before), len(site.findings("suspect"))) == (6, 0)


@pytest.mark.parametrize("mishap", ["renamed", "restored without the archive"])
def test_the_first_run_after_the_upgrade_loses_no_published_row(site, mishap):
    if mishap == "renamed":
        (site.root / "cds.csv").rename(site.root / "new.csv")
        site.configure(feeds=FEEDS.format("new.csv", ""))
    else:
        shutil.rmtree(site.folder.deliveries)
    with pytest.raises(UserError, match="720 published rows"):
        site.build(only="raw")


def test_a_delivery_that_the_reader_now_refuses_is_named_and_can_be_rejected(site, cli, monkeypatch):
    def stricter(name, data, feed):
        if feed.kind == "cds" and data.count(b"\n") > 100:
            raise UserError(name, "it is too long", "Shorten it")
        return read(name, data, feed)

    read = load.read
    monkeypatch.setattr(load, "read", stricter)
    refused = [row["id"] for row in listed(cli) if row["kind"] == "cds"][-1]
    said = f"delivery {refused}.*an earlier release applied it, but this one refuses it: it is too long"
    with pytest.raises(UserError, match=f"{said}.*`sov deliveries reject {refused}`"):
        site.build(only="raw")
    assert cli("deliveries", "reject", refused).code == 0
    site.build(only="raw")
    assert (site.value("SELECT count(*) FROM raw.cds"), len(site.findings("suspect"))) == (5, 0)
