"""All or nothing, and readers that never block."""

import shutil
import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path

import duckdb
import polars as pl
import pytest

from sov_pipeline.assets.inputs import market
from sov_pipeline.assets.sbbs import pricing
from sov_pipeline.assets.subjects import catalog_of
from sov_pipeline.common.errors import UserError
from sov_pipeline.engine.session import open_session
from sov_pipeline.feeds.simulated import demo_settings
from sov_pipeline.settings import load_settings
from sov_pipeline.store.meta import FORMAT_VERSION
from sov_pipeline.store.rows import conform
from tests.support import build, day


def test_rows_are_written_by_name_and_never_rounded_to_fit():
    rows = pl.DataFrame(
        {"countries": [4], "risk_free_pct": [1.0], "yield_pct": [2.0], "tenor_years": [10], "date": [day("2011-01-03")]}
    )
    assert conform(pricing.POOL_YIELDS, rows).row(0) == (day("2011-01-03"), 10, 2, 1, 4)
    with pytest.raises(TypeError, match="countries is INTEGER"):
        conform(pricing.POOL_YIELDS, rows.with_columns(countries=0.4))


def test_a_write_that_fails_half_way_loses_nothing(project):
    project.build(only=("raw", "market"))
    catalog = catalog_of(load_settings(project.config))
    with open_session(catalog, project.folder, "test", print) as session:
        before = session.store.read(market.CDS_SPREADS)
        inputs = {source.name: session.loader(source) for source in catalog.inputs(market.cds_spreads)}
        batch = session.build(market.cds_spreads, inputs, day("2011-01-03"), day("2011-09-30")).batch
        with pytest.raises(duckdb.ConstraintException):
            session.store.write(
                replace(batch, rows=batch.rows.with_columns(status=pl.lit(None, pl.String))), [], "test"
            )
        assert session.store.read(market.CDS_SPREADS).equals(before)


@pytest.mark.parametrize("read_only", [True, False])
def test_a_reader_keeps_its_snapshot_and_blocks_nobody(project, cli, read_only):
    project.build(only="raw")
    script = f"""import duckdb
c = duckdb.connect({str(project.folder.published)!r}, read_only={read_only})
{"" if read_only else "c.execute('CREATE TABLE scribble AS SELECT 1')"}
print('open', flush=True); input(); print(c.sql('SELECT max(spread_bp) < 999 FROM raw.cds').fetchall()[0][0])"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as reader:
        assert reader.stdout.readline() == "open\n"
        assert cli("sql", "SELECT count(*) FROM raw.gdp", "--format", "csv").out.split()[1] == "8"
        project.change("cds", "IT", "2011-05-04", to=999.0)
        for _ in range(3):
            project.build(only="raw")
        assert reader.communicate("\n")[0] == "True\n"
    assert project.value("SELECT max(spread_bp) FROM raw.cds") == 999
    assert project.sql("FROM duckdb_tables() WHERE table_name = 'scribble'").is_empty()
    assert len(project.folder.snapshots()) == 2


@pytest.mark.slow
def test_two_runs_at_once_take_turns(project):
    runs = [threading.Thread(target=project.build) for _ in range(2)]
    for step in (threading.Thread.start, threading.Thread.join):
        for run in runs:
            step(run)
    assert project.value("SELECT snapshot FROM meta.warehouse") == 2
    project.assert_as_a_first_run()


@pytest.mark.slow
def test_a_failure_while_publishing_leaves_the_last_snapshot_and_no_false_record(project, monkeypatch):
    project.build(last="2011-08-31")

    def full_disk(source, target):
        Path(target).write_bytes(b"half a file")
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(shutil, "copyfile", full_disk)
        with pytest.raises(OSError, match="No space"):
            project.build()
    assert project.value("SELECT max(date) FROM indices.levels") == day("2011-08-31")
    project.change("yields", "IT", "2011-09-05", to=pl.col("IT") + 0.1)
    project.build()
    assert project.sql("FROM indices.restatements").is_empty()


@pytest.mark.parametrize("damage", ["deleted", "header", "middle"])
@pytest.mark.slow
def test_a_lost_private_file_is_rebuilt_with_its_revisions(project, damage):
    project.build()
    project.change("cds", "IT", "2011-05-04", to=pl.col("IT") + 5)
    project.build()
    data = project.folder.private.read_bytes()
    project.folder.private.unlink()
    if damage != "deleted":
        project.folder.private.write_bytes(
            b"junk" if damage == "header" else data[: len(data) // 2] + bytes(len(data) // 2)
        )
    project.build()
    assert len(project.sql("FROM raw.revisions")) == 1
    project.assert_as_a_first_run()


def test_publishing_works_without_symbolic_links(project, monkeypatch):
    def refuse(self, target):
        raise PermissionError

    monkeypatch.setattr(Path, "symlink_to", refuse)
    project.build(last="2011-02-28")
    project.build()
    assert not project.folder.published.is_symlink()
    assert project.value("SELECT max(date) FROM indices.levels") == day("2011-09-30")


def test_simulated_rows_never_mix_with_real_ones(project):
    project.build(only="raw")
    with pytest.raises(UserError, match="holds real data"):
        build(demo_settings(), project.folder)


def test_every_table_and_column_has_a_comment_and_the_file_suits_old_clients(built):
    assert built.sql("FROM duckdb_columns() WHERE NOT internal AND comment IS NULL").is_empty()
    assert built.sql("FROM duckdb_tables() WHERE comment IS NULL").is_empty()
    assert built.sql(
        "FROM duckdb_columns() WHERE NOT internal AND data_type = 'DOUBLE' AND comment NOT LIKE '%Unit: %'"
    ).is_empty()
    assert built.value("SELECT format_version FROM meta.warehouse") == FORMAT_VERSION
    assert int.from_bytes(built.folder.published.read_bytes()[12:20], "little") == 64  # DuckDB 1.0's storage version
