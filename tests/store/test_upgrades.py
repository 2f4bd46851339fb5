"""Older warehouses open whole, newer ones are left alone, and other programs can read ours."""

import io
import json
import os
import subprocess
import sys
import tarfile
from dataclasses import replace

import duckdb
import polars as pl
import pytest

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds import load
from sov_pipeline.feeds.parsing.results import Note
from sov_pipeline.store import meta, migrations
from sov_pipeline.store.folder import Folder
from tests.support import FEEDS, ROOT, query_warehouse

RELEASES = {1: "8a65b41", 2: "6ad2a1c", 3: "ee727be"}  # a commit that writes each format
SHAPE = (
    "SELECT table_name, column_name, data_type, is_nullable FROM duckdb_columns() WHERE NOT internal ORDER BY 1,"
    " column_index"
)


def files_of(folder):
    return {path: path.read_bytes() for path in folder.root.rglob("*") if path.is_file()}


def test_there_is_a_migration_to_every_format():
    assert sorted(migrations.MIGRATIONS) == list(range(2, meta.FORMAT_VERSION + 1))


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    """A format, and a function that runs a project with the release that wrote it."""
    source = subprocess.run(["git", "archive", RELEASES[request.param], "sov_pipeline"], cwd=ROOT, capture_output=True)
    if source.returncode:
        pytest.skip("needs the git history")
    old = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(source.stdout)) as archive:
        archive.extractall(old, filter="data")

    def run(project, *options):
        command = [sys.executable, "-m", "sov_pipeline", "run", "--config", project.config, *options]
        subprocess.run(command, cwd=old, check=True)

    return request.param, run


@pytest.mark.slow
def test_a_released_warehouse_opens_and_is_migrated_whole(project, cli, release):
    stored, run_release = release
    for _ in range(2):
        project.change("yields", "IT", "2011-05-31", to=pl.col("IT") + 0.05)
        run_release(project)
    kept, restated = ("raw.revisions", "meta.as_published"), "SELECT * EXCLUDE value FROM indices.restatements"
    before = [project.sql(f"FROM {name} ORDER BY ALL") for name in kept]
    assert project.value("SELECT format_version FROM meta.warehouse") == stored
    restated_before = set(project.sql(restated).rows())
    assert all(map(len, [*before, restated_before]))
    reported = project.sql("SELECT date, portfolio, sovereign_risk FROM risk.portfolios ORDER BY ALL").drop_nulls()
    project.write("bonds", "country,notional,duration\nIT,60,5\n")
    for command in (["status"], ["sql", "FROM risk.portfolios"], ["report"], ["export", "out"]):
        assert cli(*command).code == 0, command
    risk = cli("risk", "bonds.csv")
    assert risk.code == 0, risk.err

    run, migrated = cli("run"), stored < meta.FORMAT_VERSION
    assert (run.code, f"Upgrading the warehouse from format {stored}" in run.err) == (0, migrated)
    assert cli("risk", "bonds.csv").out == risk.out
    assert project.value("SELECT format_version FROM meta.warehouse") == meta.FORMAT_VERSION
    for name, rows in zip(kept, before, strict=True):
        assert project.sql(f"FROM {name} ORDER BY ALL").equals(rows)
    record = "SELECT date, portfolio, value FROM meta.as_reported WHERE measure = ? AND snapshot = 2 ORDER BY ALL"
    assert project.sql(record, "sovereign_risk").rows() == reported.rows() != []
    assert restated_before <= set(project.sql(restated).rows())  # and more, as this release corrects the bonds' returns
    causes = project.sql("SELECT DISTINCT cause FROM meta.restatements WHERE snapshot > 2")["cause"]
    assert set(causes) <= {"a new release"}
    if migrated:
        with duckdb.connect(project.folder.backup(stored), read_only=True) as backup:
            assert backup.sql("SELECT format_version, snapshot FROM meta.warehouse").fetchall() == [(stored, 2)]
    project.assert_as_a_first_run()
    assert project.sql(SHAPE).equals(query_warehouse(Folder(project.root / "fresh0"), SHAPE))


@pytest.mark.slow
def test_archived_holdings_are_read_again_and_what_was_applied_or_replaced_stays_so(project, release, monkeypatch):
    def doubting(name, data, feed):
        reading = read(name, data, feed)
        return replace(reading, notes=[Note("disagrees", name, "its values are off")] * (name == "book.csv"))

    def sizes(portfolio):
        query = "SELECT date::VARCHAR, sum(notional) FROM raw.holdings WHERE portfolio = ? GROUP BY 1"
        return dict(project.sql(query, portfolio).rows())

    feeds = {"book": "book.csv", "mended": "mended.csv", "accounts": "accounts/*.csv"}
    text = "".join(
        f'[[feeds]]\nkind = "holdings"\nportfolio = "{name}"\npath = "{path}"\n' for name, path in feeds.items()
    )
    project.configure(feeds=FEEDS + text)
    for size, dated in ((1, False), (2, True)):
        bonds = f"bond,issuer,notional,duration\nA,IT,{size},5"
        project.write("book", bonds)
        project.write("mended", f"date,{bonds}".replace("\n", "\n2011-06-30,") if dated else bonds)
        project.write(f"accounts/{size}", bonds)
        release[1](project, "--only", "raw")
    read = load.read
    monkeypatch.setattr(load, "read", doubting)
    project.change("yields", "IT", "2011-05-31", to=pl.col("IT") + 0.05)
    for _ in range(2):
        project.build(only="raw")
        assert sizes("book") == sizes("accounts") == {"2011-01-03": 2, "2011-09-30": 2}
        assert sizes("mended") == {"2011-06-30": 2}
        assert "its values are off" in project.findings("disagrees")["message"].item()
        assert 'Set `combine = "add"`' in project.findings("suspect")["message"].item()
    assert project.value("SELECT count(*) FROM raw.revisions WHERE table_name = 'raw.yields'") == 1
    project.configure(feeds=FEEDS + text + 'combine = "add"')
    project.build(only="raw")
    assert sizes("accounts") == {"2011-01-03": 3, "2011-09-30": 3}


@pytest.mark.slow
@pytest.mark.parametrize("release", [3], indirect=True)
def test_an_upgrade_keeps_the_limits_and_the_market_risk_that_were_published(project, release):
    limit = '[[limits]]\nname = "long"\nportfolio = "debt"\nmeasure = "duration"\nmax = {}'
    project.configure(limit.format(1))
    release[1](project)
    volatility = project.sql("SELECT date, portfolio, volatility FROM market_risk.portfolios ORDER BY ALL").drop_nulls()
    project.configure(limit.format(50))
    project.change("yields", "IT", "2011-05-31", to=pl.col("IT") + 0.05)
    project.build()
    record = project.sql("FROM meta.as_reported WHERE snapshot = 1 ORDER BY ALL")
    assert record.filter(measure="volatility")["date", "portfolio", "value"].rows() == volatility.rows() != []
    assert set(record.filter(measure="limit:long")["status", "maximum"].rows()) == {("breached", 1)}
    assert project.value("SELECT status FROM market_risk.limits ORDER BY date DESC LIMIT 1") == "kept"


def test_migrations_run_in_order_and_a_failed_one_changes_nothing(project, monkeypatch):
    project.build(only="raw")
    now = meta.FORMAT_VERSION
    steps = {now + 2: "INSERT INTO meta.later VALUES (error('it failed'))", now + 1: "CREATE TABLE meta.later (x INT)"}
    monkeypatch.setattr(migrations, "MIGRATIONS", steps)
    with pytest.raises(UserError, match=r"it failed.*The warehouse is as it was"):
        project.build(only="raw")
    with duckdb.connect(project.folder.private) as private:
        assert private.sql("SELECT format_version FROM meta.warehouse").fetchall() == [(now,)]
        assert not private.sql("FROM duckdb_tables() WHERE table_name = 'later'").fetchall()
    steps[now + 2] = "INSERT INTO meta.later VALUES (7)"
    project.build(only="raw")
    assert project.sql("SELECT x, format_version FROM meta.later, meta.warehouse").rows() == [(7, now + 2)]
    assert project.folder.backup(now).exists()


def test_a_newer_format_is_refused_untouched(project, cli):
    project.build(only="raw")
    for file in (project.folder.private, project.folder.published.resolve()):
        with duckdb.connect(file) as connection:
            connection.execute("UPDATE meta.warehouse SET format_version = 99")
    before = files_of(project.folder)
    for command in (["run"], ["ui"], ["status"], ["sql", "SELECT 1"], ["export", "out"]):
        result = cli(*command)
        assert (result.code, "has format 99" in result.err) == (1, True)
    with pytest.raises(UserError, match="has format 99"):
        project.build()
    assert files_of(project.folder) == before


def test_a_stock_duckdb_1_client_reads_every_table_view_and_macro(demo):
    if not (client := ROOT / ".venv" / "duckdb-1").is_dir():
        pytest.skip("`make test-slow` installs the old client")
    script = f"""import duckdb, json
c = duckdb.connect({str(demo.published)!r}, read_only=True)
names = c.sql("SELECT table_schema || '.' || table_name FROM information_schema.tables").fetchall()
names += [("indices.statistics('2020-01-01', '2021-01-01')",), ("meta.trace('risk.groups', '2021-01-04')",)]
names += [(f"attribution.{{macro}}('2020-01-01', '2021-01-01')",) for macro in ("between", "countries_between")]
counts = {{n: len(c.sql(f"SELECT * FROM {{n}} LIMIT 5000").fetchall()) for n, in names}}
print(json.dumps([duckdb.__version__, counts]))"""
    result = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"PYTHONPATH": str(client)}, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    version, counts = json.loads(result.stdout)
    assert (version[:2], len(counts) > 65) == ("1.", True)
    assert counts == {name: len(query_warehouse(demo, f"FROM {name} LIMIT 5000")) for name in counts}


@pytest.mark.slow
def test_the_export_holds_every_table_and_replaces_an_earlier_one(project, cli):
    def exported(name):
        return pl.read_parquet(out / name / "**/*.parquet", hive_partitioning=False)

    out = project.root / "it's here"
    project.build()
    assert cli("export", out).code == 0
    manifest = json.loads((out / "manifest.json").read_text())
    assert {*project.sql("FROM meta.tables")["name"], "meta.findings", "raw.revisions"} <= manifest["tables"].keys()
    for name in manifest["tables"]:
        rows = exported(name.replace(".", "/"))
        assert rows.sort(pl.all()).equals(project.sql(f"FROM {name}").sort(pl.all())), name
    assert sorted(path.name for path in (out / "raw" / "gdp").iterdir()) == ["year=2009", "year=2010"]
    described = pl.read_parquet_metadata(next(out.glob("risk/portfolios/*/*.parquet")))["description"]
    assert "measured from CDS spreads" in described

    (out / "notes.txt").write_text("mine")
    project.write("gdp", project.tables["gdp"].tail(1))
    project.configure(
        feeds="".join(f'[[feeds]]\nkind = "{k}"\npath = "{k}.csv"\nhistory = "replace"\n' for k in ("yields", "gdp"))
    )
    project.build()
    assert cli("export", out).code == 0
    assert [path.name for path in (out / "raw" / "gdp").iterdir()] == ["year=2010"]
    assert (list(out.glob("risk/*")), (out / "notes.txt").read_text()) == ([], "mine")
    assert "holds files, and no earlier export" in cli("export", project.root).err
