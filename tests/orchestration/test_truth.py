"""What Dagster's history says of runs, partitions and checks, against what the warehouse holds."""

from collections import Counter
from dataclasses import replace

import dagster as dg
import duckdb
import polars as pl
import pytest

from sov_pipeline.assets.indices import levels
from sov_pipeline.assets.risk import credit
from sov_pipeline.assets.subjects import catalog_of
from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.orchestration.graph import JOB, build_defs
from sov_pipeline.orchestration.history import OUTCOME_TAG, RESTATED_TAG
from sov_pipeline.orchestration.instance import prepare_instance
from sov_pipeline.orchestration.partitions import partitions_of
from sov_pipeline.orchestration.specs import asset_key
from sov_pipeline.orchestration.tags import catch_up_tags, range_tags
from sov_pipeline.orchestration.work import stages
from sov_pipeline.settings import load_settings
from tests.support import day

QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
MONTHS = [f"2011-{month:02}-01" for month in range(1, 10)]
RISK, SPREADS = asset_key("risk.portfolios"), asset_key("market.cds_spreads")


class Operator:
    """Launches runs as the schedule and the UI do, and reads their history. The settings run past the data's end."""

    def __init__(self, project, instance):
        self.project, self.instance = project, instance

    @property
    def settings(self):
        return load_settings(self.project.config)

    def run(self, tags=None, assets=None, checks=None):
        job = build_defs(self.settings, self.project.folder).resolve_job_def(JOB)
        if assets is not None:
            job = job.get_subset(asset_selection=set(map(asset_key, assets)), asset_check_selection=checks)
        tags = catch_up_tags(catalog_of(self.settings), self.project.folder) if tags is None else tags
        return job.execute_in_process(QUIET, self.instance, raise_on_error=False, tags=tags)

    def backfill(self, first, last, assets=None):
        return self.run(range_tags(self.settings, day(first), day(last)), assets)

    def months(self, key):
        periods = partitions_of(self.settings)
        shown = self.instance.get_status_by_partition(key, periods.get_partition_keys(), periods)
        return {month: status.value for month, status in shown.items() if status}

    def metadata(self, key):
        """Of each month's latest materialisation."""
        records = self.instance.fetch_materializations(key, limit=1000, ascending=True).records
        return {r.partition_key: {k: v.value for k, v in r.asset_materialization.metadata.items()} for r in records}

    def checks(self):
        """Whether each check passed when it was last planned; None if it wasn't evaluated."""
        keys = build_defs(self.settings, self.project.folder).resolve_asset_graph().asset_check_keys
        latest = {key.to_user_string(): self.instance.get_latest_asset_check_evaluation_record(key) for key in keys}
        return {name: getattr(record.evaluation, "passed", None) for name, record in latest.items()}

    def tag(self, result, name):
        return self.instance.get_run_by_id(result.run_id).tags.get(name)

    def log(self, result):
        return [(entry.step_key, entry.user_message) for entry in self.instance.all_logs(result.run_id)]

    def assert_months_hold_the_tables_rows(self):
        for recipe in catalog_of(self.settings).recipes:
            shown = self.metadata(asset_key(recipe.name))
            counts = Counter({month: about["dagster/partition_row_count"] for month, about in shown.items()})
            rows = self.project.sql(f"FROM {recipe.name}")
            if recipe.table.dated:
                months = rows["date"].dt.strftime("%Y-%m-01")
                assert counts == Counter(month for month in months if month >= MONTHS[0]), recipe.name
            else:
                assert counts.total() == len(rows), recipe.name


@pytest.fixture
def operator(project, monkeypatch):
    project.configure("end = 2011-12-30")
    for name, value in prepare_instance(load_settings(project.config), project.folder).items():
        monkeypatch.setenv(name, value)
    with dg.DagsterInstance.get() as instance:
        yield Operator(project, instance)


def announced(result, key):
    return [event.partition for event in result.get_asset_materialization_events() if event.asset_key == key]


def deliver(project, last):
    for kind in ("cds", "yields"):
        project.write(kind, project.tables[kind].filter(pl.col("date") <= day(last)))


@pytest.mark.slow
def test_the_months_that_are_built_are_green_with_their_own_rows_and_figures_and_no_others(project, operator):
    deliver(project, "2011-07-29")
    first = operator.run()
    assert operator.months(RISK) == dict.fromkeys(MONTHS[:7], "MATERIALIZED")
    assert operator.tag(first, OUTCOME_TAG) == "published snapshot 1"
    rows = project.value("SELECT count(*) FROM risk.portfolios")
    logged = [step for step, line in operator.log(first) if line.startswith(f"risk.portfolios: {rows:,} rows")]
    assert logged == ["warehouse.build_risk"]

    deliver(project, "2011-09-30")
    second = operator.run()
    assert announced(second, RISK) == MONTHS[6:]
    assert operator.tag(second, RESTATED_TAG) is None
    for key in (RISK, asset_key("raw.gdp"), asset_key("risk.backtests"), asset_key("report.html")):
        assert operator.months(key) == dict.fromkeys(MONTHS, "MATERIALIZED")
    operator.assert_months_hold_the_tables_rows()
    shown = operator.metadata(RISK)
    risk = project.value("SELECT sovereign_risk FROM risk.portfolios WHERE date = '2011-08-31' AND portfolio = 'gdp'")
    assert shown["2011-08-01"]["sovereign_risk: gdp"] == risk
    assert "dagster/row_count" not in shown["2011-08-01"]
    assert shown["2011-09-01"]["dagster/row_count"] == project.value("SELECT count(*) FROM risk.portfolios")
    for view in catalog_of(operator.settings).views:
        assert operator.instance.get_latest_materialization_event(asset_key(view.name)).run_id == second.run_id

    empty = operator.backfill("2011-11-01", "2011-11-01", ["risk.portfolios"])
    assert operator.metadata(RISK)["2011-11-01"]["dagster/partition_row_count"] == 0
    assert announced(empty, SPREADS) == []


@pytest.mark.slow
def test_a_bad_file_fails_its_own_step_and_check_and_the_next_run_clears_the_red_months(project, operator):
    project.change("cds", "IT", "2011-09-01", "2011-09-30")  # so that a warning is open
    operator.run()
    before = operator.checks()
    assert set(before.values()) == {True, False}
    project.write("yields", "date,IT\n2011-09-30,oops\n")
    failed = operator.backfill("2011-02-01", "2011-08-01")
    assert failed.get_failed_step_keys() == {"warehouse.load_yields"}
    assert not failed.get_asset_materialization_events()
    assert operator.checks() == before | {"raw/yields:audit": False}
    assert operator.tag(failed, OUTCOME_TAG) == "published nothing"
    assert Counter(operator.months(RISK).values()) == {"FAILED": 7, "MATERIALIZED": 2}

    project.write("yields", project.tables["yields"])
    assert operator.run().success
    assert operator.months(RISK) == operator.months(asset_key("report.html")) == dict.fromkeys(MONTHS, "MATERIALIZED")
    assert operator.checks() == before


@pytest.mark.slow
def test_a_run_that_publishes_nothing_fails_and_the_one_that_does_tells_of_the_restatement(project, operator):
    operator.run()
    project.change("cds", "IT", "2011-05-04", to=pl.col("IT") + 5)
    project.change("cds", "ES", "2011-03-15")
    alone = operator.backfill("2011-05-01", "2011-05-01", ["raw.cds"])
    assert (alone.get_failed_step_keys(), alone.get_asset_materialization_events()) == ({"warehouse.publish"}, [])
    assert "Nothing was published" in project.folder.last_failure()["message"]

    rest = [recipe.name for recipe in catalog_of(operator.settings).recipes if not recipe.table.raw]
    result = operator.backfill("2011-05-01", "2011-05-01", rest)
    assert announced(result, asset_key("raw.cds")) == MONTHS[2:5]
    assert announced(result, RISK) == MONTHS[2:]
    assert operator.tag(result, RESTATED_TAG).endswith(" figures")
    assert any(line.startswith("Published figures were restated by delivery") for _, line in operator.log(result))
    assert "risk.portfolios.sovereign_risk: " in operator.metadata(RISK)["2011-09-01"]["restated"]
    operator.assert_months_hold_the_tables_rows()


@pytest.mark.slow
def test_checks_that_run_alone_judge_the_published_rows_and_publish_nothing(project, operator):
    def execute(*keys):
        result = operator.run({}, [], set(keys))
        assert not result.get_asset_materialization_events()
        return result.success, {each.asset_check_key: each.passed for each in result.get_asset_check_evaluations()}

    project.change("cds", "IT", "2011-09-01", "2011-09-30")
    passed = {each.asset_check_key: each.passed for each in operator.run().get_asset_check_evaluations()}
    assert execute(*passed) == (True, passed)
    warning = dg.AssetCheckKey(SPREADS, "missing_quotes")
    assert execute(warning) == (True, {warning: False})

    with duckdb.connect(project.folder.current) as meddler:
        meddler.execute("UPDATE indices.weights SET weight = weight / 2 WHERE date = '2011-05-04'")
    project.write("yields", "date,IT\n2011-09-30,oops\n")
    spoilt = dg.AssetCheckKey(asset_key("indices.weights"), "valid"), dg.AssetCheckKey(asset_key("raw.yields"), "audit")
    assert execute(*spoilt) == (False, dict.fromkeys(spoilt, False))
    assert (project.value("SELECT snapshot FROM meta.warehouse"), project.folder.last_failure()) == (1, None)


def test_each_subject_has_one_step_unless_two_read_each_others_tables(project):
    catalog = catalog_of(load_settings(project.config))
    steps = stages.subjects(catalog)
    assert list(stages.loads(catalog)) == ["load_cds", "load_yields", "load_gdp", "load_debt"]
    assert all({f"build_{recipe.table.schema}" for recipe in recipes} == {name} for name, recipes in steps.items())

    theirs = replace(levels.levels, table=replace(levels.LEVELS, name="indices.theirs"), inputs=[credit.portfolios])
    tangled = Catalog.of(catalog.settings, replace(catalog.declared, recipes=[*catalog.declared.recipes, theirs]))
    steps = stages.subjects(tangled)
    order = [recipe for recipes in steps.values() for recipe in recipes]
    assert (steps["build_indices_2"], len(order)) == ([theirs], len(tangled.recipes) - 4)
    for place, recipe in enumerate(order):
        assert all(source.table.raw or source in order[:place] for source in tangled.inputs(recipe))
