"""Users' tables and assets, with the plugin in docs/extending.md as the example."""

import re
import sys

import dagster as dg
import polars as pl
import pytest

from sov_pipeline.assets.subjects import catalog_of
from sov_pipeline.common.errors import UserError
from sov_pipeline.engine.plugins import load_plugin
from sov_pipeline.feeds.load import anything_new
from sov_pipeline.orchestration.graph import build_defs
from sov_pipeline.settings import load_settings
from tests.support import code_blocks, day

(DESK,), (PLUGINS,) = code_blocks("extending.md", "python"), code_blocks("extending.md", "toml")
SMALL = """from sov_pipeline.extend import *
import polars as pl
@builds(Table("{name}", "Mine.", (DATE, COUNTRY), (number("x", "Mine.", "bp"),)), inputs=["{source}"])
def mine(build):
    return {body}
"""


def small(name="desk.mine", source="market.cds_spreads", body=None):
    body = body or f"build.read('{source}').select('date', 'country', x='spread_bp')"
    return SMALL.format(name=name, source=source, body=body)


def plug(project, source, settings=""):
    (project.root / "desk.py").write_text(source)
    project.configure(f"end = 2011-09-30\n{PLUGINS}{settings}")


@pytest.mark.slow
def test_the_documented_plugin_gets_all_that_our_tables_get(project, cli):
    def noted():
        worst = project.sql("FROM desk.excess_risk WHERE date = '2011-09-30' ORDER BY excess DESC LIMIT 1")
        assert pl.read_csv(project.root / "morning_note.csv")["excess"].item() == worst["excess"].item()
        return worst["excess"].item()

    plug(project, DESK)
    assert cli("run").code == 0
    first = noted()
    assert project.value("SELECT count(*) FROM desk.excess_risk") == project.value(
        "SELECT count(*) FROM risk.contributions"
    )
    assert "raw.cds" in project.sql("FROM meta.trace('desk.excess_risk', '2011-09-01')")["raw_table"]
    assert "The share of risk less the weight" in cli("dictionary").out
    assert re.search(r"desk.excess_risk .* fresh", cli("status").out)
    with dg.DagsterInstance.from_config(str(project.folder.dagster_home)) as instance:
        key = dg.AssetCheckKey(dg.AssetKey(["desk", "excess_risk"]), "not_all_in_excess")
        assert instance.get_latest_asset_check_evaluation_record(key).evaluation.passed

    project.change("cds", "IT", "2011-09-29", "2011-09-30", to=pl.col("IT") * 1.1)
    assert cli("run").code == 0
    assert noted() != first
    assert "cds.csv" in project.value("SELECT cause FROM meta.restatements WHERE table_name = 'desk.excess_risk'")

    published = project.value("SELECT published_at FROM meta.warehouse")
    plug(project, DESK.replace('"risk_share") - pl', '"risk_share") + pl'))
    project.build()
    rebuilt = project.sql("FROM meta.builds WHERE built_at > ? AND table_name NOT LIKE 'raw.%'", published)
    assert rebuilt["table_name"].to_list() == ["desk.excess_risk"]
    project.assert_as_a_first_run()


def test_a_change_in_a_module_that_the_plugin_imports_rebuilds_its_table(project):
    plug(
        project,
        "from desk_scale import SCALE\n"
        + small(body="build.read('market.cds_spreads').select('date', 'country', x=SCALE)"),
    )
    for scale in (2.0, 3.0):
        (project.root / "desk_scale.py").write_text(f"SCALE = {scale}")
        project.build(only=("raw", "market.", "desk"))
        assert project.sql("SELECT DISTINCT x FROM desk.mine").item() == scale


BY_PATH = """from importlib import util
spec = util.spec_from_file_location("any", HOME + "/helpers/scale.py")
scale = util.module_from_spec(spec)
spec.loader.exec_module(scale)
"""


@pytest.mark.parametrize(
    ("top", "value"),
    [
        ("from helpers import scale", "scale.X"),
        ("def late():\n    from helpers.scale import X\n    return X", "late()"),
        ("import importlib", "importlib.import_module('helpers.scale').X"),
        ("import sys\nsys.path.append(HOME + '/helpers')\nfrom scale import X", "X"),
        (BY_PATH, "scale.X"),
    ],
    ids=["at the top", "in a builder", "by name", "on the path", "by its file"],
)
def test_a_helper_in_a_plain_folder_is_watched(project, monkeypatch, top, value):
    monkeypatch.setattr(sys, "path", list(sys.path))
    plug(project, f"HOME = {str(project.root)!r}\n{top}\n" + small(body=value))
    (project.root / "helpers").mkdir()
    digests = set()
    for number in (2, 30):
        (project.root / "helpers" / "scale.py").write_text(f"X = {number}")
        plugin = load_plugin("desk", project.config)
        assert plugin.modules[0].mine.build(None) == number
        assert {file.name for file in plugin.files} == {"desk.py", "scale.py"}
        digests.add(plugin.digest)
    assert (len(digests), load_plugin("desk", project.config) is plugin) == (2, True)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def broken(:\n", r"desk.py, line 1: .*SyntaxError"),
        ("x = 1\nimport not_installed\n", r"desk.py, line 2: .*No module named 'not_installed'"),
        ("raise SystemExit", r"desk.py, line 1: .*SystemExit"),
        ("x = 1", "declares no table"),
        (small(name="risk.contributions"), "risk.contributions is taken"),
        (small(name="indices.statistics"), "indices.statistics is taken"),
        (small(name="meta.findings"), "reserved"),
        (small(name="order.mine"), "reserved"),
        (small(name="desk.x; DROP TABLE raw.cds"), "is not a table's name"),
        (small(source="risk.contribution"), "nearest known one is 'risk.contributions'"),
        (small(source="sbbs.backtests"), "looks ahead"),
        (small(source="desk.mine"), "in a circle"),
        (
            "import dagster as dg\ndefs = dg.Definitions(assets=[dg.asset(key=['raw', 'cds'])(lambda: 1)])",
            "don't fit into the graph.*raw.*cds",
        ),
    ],
    ids=range(13),
)
def test_a_broken_plugin_is_one_clear_error_and_the_days_files_are_kept(project, cli, source, message):
    plug(project, source)
    for command in ("run", "ui"):
        result = cli(command)
        assert (result.code, result.err.count("\n")) == (1, 1)
        assert re.search(message, result.err), result.err
    assert not project.folder.published.exists()
    assert not anything_new(load_settings(project.config), project.folder)


def test_a_missing_plugin_is_named(project):
    project.configure('plugins = ["nowhere"]')
    with pytest.raises(UserError, match="there is no module 'nowhere'"):
        catalog_of(load_settings(project.config))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("1 / 0", r"desk.py, line 5: desk.mine can't be built \(ZeroDivisionError"),
        ("build.read('market.cds_spreads')", r"declares \['country', 'date', 'x'\], but was given"),
        ("build.read('raw.cds')", "reads raw.cds without declaring it"),
        ("build.settings.countries", "`countries` is read without being declared"),
        ("build.report('odd', 'IT', 'hm')", "reports 'odd' without declaring it"),
    ],
)
def test_a_builder_that_fails_is_named_and_nothing_is_published(project, cli, body, message):
    plug(project, small())
    project.build(only=("raw", "market.", "desk"))
    before = project.folder.published.resolve()
    plug(project, small(body=body))
    result = cli("run", "--only", "desk")
    assert (result.code, project.folder.published.resolve()) == (1, before)
    assert re.search(message, result.err), result.err


FOLLOWERS = """import dagster as dg, pathlib, sov_pipeline
HOME = pathlib.Path(__file__).parent

@dg.asset(deps=[["market", "cds_spreads"]], tags={"sov/after_publication": ""})
def by_deps():
    with sov_pipeline.connect(HOME / "warehouse") as warehouse:
        return warehouse.table("market.cds_spreads", start="2011-09-30", country="IT")["spread_bp"].item()

@dg.asset(ins={"rows": dg.AssetIn(["market", "cds_spreads"])})
def whole(rows):
    return len(rows)

DAYS = dg.DailyPartitionsDefinition("2011-01-03", "2011-09-30", timezone="Europe/Berlin")

@dg.asset(ins={"rows": dg.AssetIn(["market", "cds_spreads"])}, partitions_def=DAYS)
def daily(rows):
    return rows["date"].unique().to_list()

defs = dg.Definitions(assets=[by_deps, whole, daily])
"""


@pytest.mark.slow
def test_an_asset_downstream_never_gets_stale_rows_in_silence(project):
    def materialise(*keys, **options):
        definitions = build_defs(load_settings(project.config), project.folder)
        job = definitions.get_implicit_global_asset_job_def()
        selection = [dg.AssetKey(key.split(".")) for key in keys]
        quiet = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
        return job.execute_in_process(quiet, asset_selection=selection, raise_on_error=False, **options)

    def why(result):
        (failure,) = result.get_step_failure_events()
        return str(failure.event_specific_data.error)

    plug(project, FOLLOWERS)
    project.build(last="2011-06-30", only=("raw", "market."))
    assert "current only through 2011-06-30" in why(materialise("whole"))
    days = materialise("daily", partition_key="2011-06-15").output_for_node("daily")
    assert (min(days), max(days)) == (day("2011-06-01"), day("2011-06-30"))

    project.change("cds", "IT", "2011-09-30", to=pl.col("IT") + 1)
    result = materialise("raw.cds", "market.cds_spreads", "by_deps", "whole")
    assert result.output_for_node("by_deps") == project.tables["cds"]["IT"][-1]
    assert result.output_for_node("whole") == 4 * len(project.tables["cds"])

    project.build()
    project.change("cds", "IT", "2011-09-30", to=pl.col("IT") + 1)
    result = materialise("raw.cds", "market.cds_spreads", "by_deps")  # which leaves later tables out of date
    assert ("Nothing was published" in why(result), result.get_asset_materialization_events()) == (True, [])
    assert "the last run failed" in why(materialise("whole"))
