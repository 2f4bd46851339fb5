import csv
import io
import json
import re
import subprocess
import sys
import tomllib

import dagster as dg
import polars as pl
import pytest

from sov_pipeline.assets.subjects import SUBJECTS
from sov_pipeline.engine.declared import declared
from sov_pipeline.feeds.simulated import demo_settings
from sov_pipeline.store.folder import Folder
from tests.support import FEEDS, ROOT, assert_same_rows, build, day, query_warehouse


@pytest.mark.slow
def test_init_then_run_then_status(project, cli):
    assert cli("init", "mine").code == 0
    for kind in project.tables:
        (project.root / f"{kind}.csv").rename(project.root / "mine" / "data" / f"{kind}.csv")
    result = cli("run", "--config", "mine/sov.toml", "--start", "2011-09-01")
    assert result.code == 0
    assert "Tranche yields, 2011-09-30" in result.out
    assert "DEBUG" not in result.err
    with dg.DagsterInstance.from_config(str(project.root / "mine" / "warehouse" / "dagster")) as instance:
        months = instance.get_materialized_partitions(dg.AssetKey(["risk", "portfolios"]))
    assert (min(months), max(months), len(months)) == ("2008-01-01", "2011-09-01", 45)
    status = cli("status", "--config", "mine/sov.toml", "--check")
    assert status.code == 1
    assert re.search(r"risk.portfolios .* 2011-09-30 .* stale", status.out)
    assert "needs a `funds` feed" in status.out
    assert "is left as it is" in cli("init", "mine").err


@pytest.mark.slow
def test_only_builds_a_schema_with_its_inputs_and_dates_never_delete(project, cli):
    project.configure("end = 2011-09-30")
    assert cli("run", "--only", "market", "--end", "2011-06-15").code == 0
    through = dict(project.sql("SELECT name, current_through FROM meta.tables").rows())
    assert (through["market.cds_spreads"], through["risk.portfolios"]) == (day("2011-06-15"), None)
    project.build()
    assert cli("run", "--only", "market", "--start", "2011-03-01", "--end", "2011-03-04").code == 0
    assert cli("status", "--check").code == 0
    project.assert_as_a_first_run()


def scaled(kind, factor):
    return lambda project: project.write(kind, project.tables[kind].with_columns(pl.exclude("date") * factor))


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (
            lambda p: p.configure(feeds=FEEDS.replace("cds.csv", "cdss.csv")),
            (),
            "sov.toml.*no file at .*nearest known one is 'cds.csv'",
        ),
        (
            lambda p: (p.root / "cds.csv").write_bytes(b"PK\x03\x04junk"),
            (),
            "cds.csv: the zip file or workbook is damaged",
        ),
        (lambda p: p.write("cds", ""), (), "cds.csv: the file is empty"),
        (
            lambda p: p.write("cds", "date,IT\n2011-10-03,oops\n"),
            (),
            "cds.csv, row 2, column B: 'oops' is not a number",
        ),
        (scaled("cds", 1e-4), (), "cds.csv: the delivery is held.* 1/10,000 of what it was"),
        (scaled("yields", 100), (), "yields.csv: the delivery is held.* 100 times what it was"),
        (lambda p: p.configure("end = 2010-01-01"), (), "before the start"),
        (lambda p: None, ("--start", "2011-06-01", "--end", "2011-05-01"), "before the start"),
        (lambda p: None, ("--only", "risks"), "nearest known one is 'risk'"),
    ],
)
def test_bad_input_gets_one_message_and_changes_nothing(project, cli, spoil, options, message):
    project.build(only="raw")
    before = project.folder.published.resolve(), project.folder.published.read_bytes()
    spoil(project)
    result = cli("run", "--only", "raw", *options)
    assert (result.code, result.out, result.err.count("Error")) == (1, "", 1)
    assert re.search(message, result.err)
    assert (project.folder.published.resolve(), project.folder.published.read_bytes()) == before


def test_sql_prints_each_format(built, cli):
    def sql(query, form):
        return cli("sql", query, "--warehouse", built.folder.root, "--format", form).out

    query = "SELECT DATE '2011-01-03' AS d, -0.1::DOUBLE AS x, '=1+1' AS t, NULL AS n"
    assert json.loads(sql(query, "json")) == [{"d": "2011-01-03", "x": -0.1, "t": "=1+1", "n": None}]
    assert sql(query, "csv") == "d,x,t,n\n2011-01-03,-0.1,'=1+1,\n"
    assert sql(query, "table").splitlines()[2].split() == ["2011-01-03", "-0.1", "=1+1", "NULL"]
    assert sql("PIVOT raw.gdp ON country USING sum(amount) GROUP BY date", "csv").startswith("date,DE,ES")
    assert sql("SELECT now() AS t", "csv").startswith("t\n20")


@pytest.mark.parametrize(
    "query",
    [
        "DROP TABLE raw.cds",
        "CREATE TABLE x AS SELECT 1",
        "COPY raw.cds TO 'out.csv'",
        "COPY (PIVOT raw.gdp ON country) TO 'out.csv'",
        "SELECT 1; DELETE FROM raw.cds",
        "ATTACH 'other.duckdb'",
        "FROM query('DELETE FROM raw.cds')",
        "EXPLAIN ANALYZE DELETE FROM raw.cds",
        "SELEC 1",
        "FROM raw.cdss",
    ],
)
def test_sql_cannot_change_anything_and_explains_mistakes(built, cli, tmp_path, query):
    result = cli("sql", query, "--warehouse", built.folder.root)
    assert (result.code, result.err.count("\n")) == (1, 1)
    assert not list(tmp_path.iterdir())


def test_names_from_the_settings_stay_text(project, cli):
    name = "'; DROP TABLE raw.cds;--"
    project.configure(f'[indices]\n"{name}" = {{ basis = "gdp" }}')
    project.build()
    assert project.sql("SELECT scheme, beta FROM indices.yearly_statistics").row(0) == (name, pytest.approx(1))


def test_names_from_files_stay_text_in_sql_and_csv(project, cli):
    names = ["'; DROP TABLE x;--", "<script>", "=1+1"]
    project.add_feed("holdings", pl.DataFrame({"bond": names, "country": "IT", "notional": 1, "duration": 5}))
    project.build()
    assert project.sql("SELECT DISTINCT bond FROM raw.holdings ORDER BY 1")["bond"].to_list() == names
    for command in (["sql", "SELECT bond FROM raw.holdings"], ["risk", "holdings.csv"]):
        rows = csv.DictReader(io.StringIO(cli(*command, "--format", "csv").out))
        assert {row["bond"] for row in rows} - {""} == {*names[:2], "'=1+1"}


def test_light_commands_import_neither_dagster_nor_numba(built):
    script = (
        "import sys\nfrom sov_pipeline.cli import app\nfor command in (['status'], ['sql', 'SELECT 1']):"
        f" app([*command, '--warehouse', {str(built.folder.root)!r}], standalone_mode=False)\nassert not {{'dagster',"
        " 'numba', 'polars'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


def test_the_demo_fills_every_table_up_to_today_and_says_it_is_simulated(demo, cli):
    tables = dict(query_warehouse(demo, "SELECT name, rows FROM meta.tables").rows())
    assert tables.keys() == {recipe.name for recipe in declared(SUBJECTS).recipes} - {"market.yield_spreads"}
    assert all(tables.values())
    output = (demo.root / "output.txt").read_text()
    assert all(
        part in output
        for part in ("SIMULATED", "Risk contributions", "Index weights", "Tranche yields", "What to try next")
    )
    ending = output[output.rindex("SIMULATED") :]
    assert all(part in ending for part in ("sample_fund on", "Limits on", "to teach something", "sov ui"))
    status = cli("status", "--check", "--warehouse", demo.root)
    assert (status.code, status.out[:9]) == (0, "SIMULATED")
    assert "SIMULATED" in cli("sql", "SELECT 1", "--warehouse", demo.root).err
    assert query_warehouse(demo, "FROM duckdb_tables() WHERE comment NOT LIKE 'SIMULATED%'").is_empty()


@pytest.mark.slow
def test_the_demos_history_does_not_change_as_days_are_added(demo, tmp_path):
    shorter = Folder(tmp_path)
    build(demo_settings(end=day("2022-02-16")), shorter)
    assert_same_rows(demo, shorter, until=day("2021-12-31"))


@pytest.mark.slow
def test_every_table_built_day_by_day_over_a_month_end_is_as_a_first_run(tmp_path):
    daily, whole = Folder(tmp_path / "daily"), Folder(tmp_path / "whole")
    for end in ("2022-06-27", "2022-06-29", "2022-06-30", "2022-07-01", "2022-07-13"):
        build(demo_settings(end=day(end)), daily)
    build(demo_settings(end=day(end)), whole)
    assert_same_rows(daily, whole)
    last_built = dict(query_warehouse(daily, "SELECT table_name, max(last_date) FROM meta.builds GROUP BY 1").rows())
    assert (last_built["factor.r_squared"], last_built["risk.portfolios"]) == (day("2022-06-30"), day(end))


@pytest.mark.slow
def test_the_workspace_loads_the_demo_where_there_are_no_settings(tmp_path):
    command = [sys.executable, "-m", "dagster", "definitions", "validate", "-w", ROOT / "workspace.yaml"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_version_is_the_packages(cli):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert cli("--version").out == f"sov_pipeline {declared}\n"


def test_the_report_replaces_a_page_and_no_other_file(built, cli, tmp_path):
    backup = built.folder.backup(1)
    for name, text in (("cds.csv", "date,IT\n"), ("sov.toml", "start = 2011-01-03"), ("page", "<!DOCTYPE html>")):
        (tmp_path / name).write_text(text)
    codes = [
        cli("report", "--warehouse", built.folder.root, "--out", out).code
        for out in ("cds.csv", "sov.toml", backup, "page")
    ]
    assert (codes, backup.exists(), (tmp_path / "cds.csv").read_text()) == ([1, 1, 1, 0], False, "date,IT\n")


@pytest.mark.parametrize(
    "text",
    [
        "countries = " + "[" * 5000 + "]" * 5000,
        "a = " + "{a = " * 5000 + "1" + "}" * 5000,
        "#" * 3_000_000,
        "a." * 5000 + "a = 1",
    ],
    ids=["lists", "tables", "size", "dotted keys"],
)
def test_absurd_settings_get_one_clear_refusal(cli, tmp_path, text):
    (tmp_path / "sov.toml").write_text(text)
    result = cli("run")
    assert (result.code, result.err.startswith("Error: sov.toml"), len(result.err) < 600) == (1, True, True)
