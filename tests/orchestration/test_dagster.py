import json
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import dagster as dg
import duckdb
import numpy as np
import polars as pl
import pytest
import sqlalchemy
from dagster._core.storage.event_log import SqliteEventLogStorage
from dagster._utils.schedules import schedule_execution_time_iterator

from sov_pipeline.assets.indices import levels, schemes
from sov_pipeline.assets.risk import changes, credit
from sov_pipeline.assets.sbbs import pricing
from sov_pipeline.assets.subjects import catalog_of
from sov_pipeline.common.calendar import weekdays
from sov_pipeline.engine.session import open_session
from sov_pipeline.orchestration.event_log import QuickEventLogStorage
from sov_pipeline.orchestration.graph import JOB, build_defs
from sov_pipeline.orchestration.partitions import partitions_of
from sov_pipeline.orchestration.tags import fetch_of, range_tags
from sov_pipeline.orchestration.watcher import interrupts_as
from sov_pipeline.settings import load_settings
from sov_pipeline.store.folder import Folder
from tests.support import Project, assert_same_rows, day, wide

QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def execute(project, first=None, last=None, tags=None, instance=None):
    settings = load_settings(project.config)
    job = build_defs(settings, project.folder).resolve_job_def(JOB)
    tags = tags or range_tags(settings, day(first), day(last))
    return job.execute_in_process(QUIET, instance, tags=tags, raise_on_error=False)


def test_each_table_is_a_partitioned_asset_with_its_lineage_and_columns(project):
    settings = load_settings(project.config)
    definitions = build_defs(settings, project.folder)
    dg.Definitions.validate_loadable(definitions)
    graph = definitions.resolve_asset_graph()
    assert len(graph.materializable_asset_keys) == len(catalog_of(settings).recipes) + 1  # and the report
    node = graph.get(dg.AssetKey(["indices", "levels"]))
    assert {key.to_user_string() for key in node.parent_keys} == {"indices/weights", "indices/bond_returns"}
    assert (node.group_name, node.partitions_def.get_first_partition_key()) == ("indices", "2011-01-01")
    assert [column.name for column in node.metadata["dagster/column_schema"].columns] == levels.LEVELS.names


@pytest.mark.parametrize(("partition", "last_key"), [("month", "2011-09-01"), ("day", "2011-09-30")])
def test_partitions_end_with_the_history(project, partition, last_key):
    project.configure(f"end = 2011-09-30\npartition = '{partition}'")
    assert partitions_of(load_settings(project.config)).get_last_partition_key() == last_key


@pytest.mark.parametrize("partition", ["month", "day"])
def test_the_open_partition_exists(project, partition):
    project.configure(f"partition = '{partition}'")
    settings = load_settings(project.config)
    keys = partitions_of(settings).get_partition_keys()
    assert set(range_tags(settings, settings.today, settings.today).values()) <= set(keys[-2:])


@pytest.mark.parametrize("partition", ["month", "day"])
@pytest.mark.slow
def test_partitions_out_of_order_give_the_rows_of_one_backfill(project, built, partition):
    project.configure(f"partition = '{partition}'")
    for when in ("2011-06-15", "2011-09-30", "2011-02-15"):
        result = execute(project, when, when)
        assert result.success
    assert_same_rows(project.folder, built.folder)
    events = result.get_asset_materialization_events()
    levels = [event.materialization for event in events if event.asset_key.path[1] == "levels"][-1]
    assert levels.metadata["dagster/row_count"].value == built.value("SELECT count(*) FROM indices.levels")


@pytest.mark.slow
def test_one_tick_catches_up_on_missed_days(project):
    project.configure("end = 2011-09-30\n[schedule]\ntime = '07:30'\ntimezone = 'Europe/Athens'")
    project.build(last="2011-07-20")
    definitions = build_defs(load_settings(project.config), project.folder)
    schedule = definitions.resolve_schedule_def("weekdays")
    assert (schedule.cron_schedule, schedule.execution_timezone) == ("30 7 * * 1-5", "Europe/Athens")
    assert schedule.default_status == dg.DefaultScheduleStatus.RUNNING
    now = datetime.now(ZoneInfo("Europe/Athens"))
    context = dg.build_schedule_context(scheduled_execution_time=now, repository_def=definitions.get_repository_def())
    (request,) = schedule.evaluate_tick(context).run_requests
    assert request.tags["dagster/asset_partition_range_start"] == "2011-07-01"
    assert "9999" not in str(request.tags)
    assert execute(project, tags=request.tags).success
    project.assert_as_a_first_run()


@pytest.mark.slow
def test_the_job_with_no_partition_builds_what_is_missing_and_shows_its_partitions(project):
    project.configure("end = 2011-09-30")
    project.build(last="2011-07-20")
    with dg.instance_for_test() as instance:
        job = build_defs(load_settings(project.config), project.folder).resolve_job_def(JOB)
        assert job.execute_in_process(QUIET, instance).success
        built = instance.get_materialized_partitions(dg.AssetKey(["indices", "levels"]))
    assert built == {f"2011-{month:02}-01" for month in range(1, 10)}
    project.assert_as_a_first_run()


def test_the_sensor_is_off_at_first_and_asks_for_one_run_once_the_files_are_still(project):
    definitions = build_defs(load_settings(project.config), project.folder)
    sensor, cursor = definitions.resolve_sensor_def("on_arrival"), [None]

    def look():
        context = dg.build_sensor_context(cursor=cursor[-1], repository_def=definitions.get_repository_def())
        tick = sensor.evaluate_tick(context)
        cursor.append(tick.cursor)
        return len(tick.run_requests)

    assert sensor.default_status == dg.DefaultSensorStatus.STOPPED
    project.build(only="raw")
    assert [look(), look(), look()] == [0, 0, 0]  # these files aren't new
    for kind, rows in (("cds", 50), ("cds", 120), ("yields", 120)):
        project.write(kind, project.tables[kind].tail(rows))
        assert look() == 0
    assert [look(), look(), look()] == [1, 0, 0]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Africa/Cairo"])
@pytest.mark.parametrize("at", ["00:30", "19:00", "23:30"])
def test_summer_time_neither_drops_nor_repeats_a_tick_or_a_day(project, zone, at):
    """Cairo's clocks change at midnight on a weekday."""
    project.configure(f"partition = 'day'\n[schedule]\ntime = '{at}'\ntimezone = '{zone}'", start="2024-01-01")
    settings = load_settings(project.config)
    schedule = build_defs(settings, project.folder).resolve_schedule_def("weekdays")
    year = [str(when) for when in weekdays(day("2024-01-01"), day("2024-12-31"))]
    start = datetime(2024, 1, 1, tzinfo=ZoneInfo(zone)).timestamp()
    ticks = schedule_execution_time_iterator(start, schedule.cron_schedule, zone)
    assert [str(next(ticks).date()) for _ in year] == partitions_of(settings).get_partition_keys()[: len(year)] == year


@pytest.mark.slow
def test_a_holiday_and_a_late_file_do_no_harm(project):
    def tick(today, *delivered):
        for kind in delivered:
            project.write(kind, project.tables[kind].filter(date=day(today)))
        project.configure(f"end = {today}")
        assert execute(project, today, today).success
        return project.sql(
            "SELECT date::VARCHAR, status FROM market.cds_spreads WHERE country = 'IT' AND date > '2011-09-26'"
        ).rows()

    for kind in ("cds", "yields"):
        project.write(kind, project.tables[kind].filter(pl.col("date") <= day("2011-09-26")))
    assert tick("2011-09-26") == tick("2011-09-27") == []
    assert tick("2011-09-28", "yields") == [("2011-09-27", "carried"), ("2011-09-28", "carried")]
    assert tick("2011-09-28", "cds") == [("2011-09-27", "carried"), ("2011-09-28", "quoted")]
    for kind in ("cds", "yields"):
        project.write(
            kind, project.tables[kind].filter(pl.col("date") != day("2011-09-27"), pl.col("date") <= day("2011-09-28"))
        )
    project.assert_as_a_first_run()


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_over_4096_day_partitions_give_the_rows_of_months(tmp_path):
    project = Project(tmp_path)
    days = weekdays(day("1995-10-02"), day("2011-09-30"))
    yields = 5 + np.cumsum(0.02 * np.random.default_rng(3).normal(size=(len(days), 4)), axis=0)
    project.write("yields", wide(days, yields.round(3)))
    for partition in ("day", "month"):
        text = f"end = 2011-09-30\npartition = '{partition}'\n[indices]\nequal = {{ basis = 'equal' }}"
        project.configure(text, '[[feeds]]\nkind = "yields"\npath = "yields.csv"', start="1995-10-02")
        result = project.sov("run", "--warehouse", partition)
        assert result.returncode == 0, result.stderr
    assert_same_rows(Folder(tmp_path / "day"), Folder(tmp_path / "month"))
    with dg.DagsterInstance.from_config(str(tmp_path / "day" / "dagster")) as instance:
        assert len(instance.get_materialized_partitions(dg.AssetKey(["indices", "levels"]))) == len(days) > 4096


@pytest.mark.slow
def test_a_failed_run_calls_the_webhook_once_and_fails_the_status_check(project, server, cli, monkeypatch):
    project.configure("end = 2011-09-30")
    project.build()
    assert cli("status", "--check").code == 0
    monkeypatch.setenv("SOV_WEBHOOK_URL", f"{server.url}/secret")
    for kind in ("cds", "yields"):
        project.write(kind, "date,IT\n2011-09-30,oops\n")
    result = cli("run")
    (alert,) = (json.loads(asked.body) for asked in server.requests)
    assert ("'oops' is not a number" in alert["text"], alert["warehouse"]) == (True, str(project.folder.root))
    assert ("webhook answered with HTTP 404" in result.err, "secret" in result.err) == (True, False)
    assert cli("status", "--check").code == result.code == 1


@pytest.mark.slow
def test_a_run_of_some_tables_refreshes_the_report_too(project, cli):
    project.configure("end = 2011-09-30")
    project.change("cds", "IT", "2011-09-30", to=pl.col("IT") * 3)
    project.build()
    assert (cli("status", "--check").code, cli("status", "--strict").code) == (0, 1)
    assert cli("run", "--only", "market").code == 0
    assert "2011" in project.folder.report.read_text()


@pytest.mark.parametrize(
    ("tags", "fetch"),
    [
        ({"dagster/asset_partition_range_end": "2011-09-01"}, "recent"),
        ({"dagster/partition": "2011-09-01"}, "recent"),
        ({"dagster/partition": "2011-08-01"}, "missing"),
        ({"dagster/asset_partition_range_end": "2011-09-01", "dagster/backfill": "x"}, "missing"),
    ],
)
def test_only_a_run_of_the_latest_partition_asks_the_services_for_news(project, tags, fetch):
    project.configure("end = 2011-09-30")
    assert fetch_of(load_settings(project.config), tags) == fetch


@pytest.mark.slow
def test_a_failed_check_blocks_the_write_and_a_warning_does_not(project, monkeypatch):
    project.change("cds", "IT", "2011-06-30", to=pl.col("IT") * 3)
    project.change("yields", "IT", "2011-06-06", to=pl.col("IT") * 3)  # no longer open by the month's end
    result = execute(project, "2011-06-01", "2011-06-01")
    (held,) = (e for e in result.get_asset_check_evaluations() if e.check_name == "held_quotes" and not e.passed)
    assert (result.success, held.severity, held.asset_key.path[1]) == (True, dg.AssetCheckSeverity.WARN, "cds_spreads")
    before, honest = project.folder.published.resolve(), schemes.held_weights
    monkeypatch.setattr(schemes, "held_weights", lambda *given: 0.9 * honest(*given))
    with dg.DagsterInstance.ephemeral() as instance:
        result = execute(project, "2011-07-01", "2011-07-01", instance=instance)
        logged = instance.all_logs(result.run_id, of_type=dg.DagsterEventType.ASSET_CHECK_EVALUATION)
    (failed,) = (entry.dagster_event.event_specific_data for entry in logged)
    assert (result.success, failed.asset_key.path, failed.check_name) == (False, ["indices", "weights"], "valid")
    assert failed.metadata["examples"].text.startswith("weights_sum_to_one: 2011-07-01 | ")
    assert result.get_failed_step_keys() == {"warehouse.build_indices"}
    assert not result.get_asset_materialization_events()
    assert project.folder.published.resolve() == before
    assert "weights_sum_to_one" in project.folder.last_failure()["message"]


def test_an_interrupt_that_duckdb_wraps_is_still_an_interrupt():
    wrapped = duckdb.InvalidInputException("reading the schema failed: DagsterExecutionInterruptedError: ")
    with pytest.raises(dg.DagsterExecutionInterruptedError), interrupts_as(dg.DagsterExecutionInterruptedError()):
        raise wrapped


def swapped(column, first, second):
    return lambda rows: rows.with_columns(pl.col(column).replace({first: second, second: first}))


@pytest.mark.parametrize(
    ("recipe", "spoil", "check"),
    [
        (levels.levels, lambda rows: pl.concat([rows, rows.tail(1)]), "unique_key"),
        (levels.levels, lambda rows: rows.with_columns(-pl.col("level")), "ranges"),
        (levels.levels, lambda rows: rows.with_columns(level=float("nan")), "ranges"),
        (schemes.targets, lambda rows: rows.with_columns(pl.col("budget") + 1e-9), "budgets_are_met"),
        (credit.contributions, lambda rows: rows.filter(pl.col("country") != "IT"), "risk_shares_sum_to_one"),
        (
            credit.portfolios,
            lambda rows: rows.with_columns(pl.col("sovereign_risk") * 1.0001),
            "contributions_sum_to_risk",
        ),
        (changes.changes, lambda rows: rows.with_columns(from_spreads=0.0), "parts_sum_to_change"),
        (pricing.tranche_yields, swapped("tranche", "mezzanine", "junior"), "yields_are_ordered"),
        (pricing.tranche_yields, lambda rows: rows.with_columns(pl.col("yield_pct") + 1e-6), "yields_average_to_pool"),
    ],
)
@pytest.mark.slow
def test_each_blocking_check_catches_its_fault(project, recipe, spoil, check):
    project.build(last="2011-04-29")
    catalog = catalog_of(load_settings(project.config))
    with open_session(catalog, project.folder, "test", print) as session:
        inputs = {source.name: session.loader(source) for source in catalog.inputs(recipe)}
        spoilt = replace(recipe, build=lambda build: spoil(recipe.build(build)))
        outcomes = session.build(spoilt, inputs, day("2011-04-01"), day("2011-04-29")).outcomes
    assert [outcome.name for outcome in outcomes if len(outcome.faults)] == [check]


@pytest.mark.parametrize("batched", [0, 1000])
@pytest.mark.slow
def test_the_quick_event_log_stores_what_the_stock_one_does(project, tmp_path, batched):
    settings = load_settings(project.config)
    with dg.instance_for_test() as instance:
        job = build_defs(settings, project.folder).resolve_job_def(JOB)
        tags = range_tags(settings, day("2011-01-03"), day("2011-04-29"))
        result = job.execute_in_process(QUIET, instance, asset_selection=[dg.AssetKey(["raw", "cds"])], tags=tags)
        events = instance.all_logs(result.run_id)
    stored = []
    for kind in (SqliteEventLogStorage, QuickEventLogStorage):
        storage = kind(str(tmp_path / kind.__name__))
        storage.store_event_batch(events[:batched])
        for event in events[batched:]:
            storage.store_event(event)
        logs = storage.get_logs_for_run(result.run_id)
        with storage.index_connection() as connection:
            queries = (
                "SELECT * FROM event_logs",
                "SELECT * FROM asset_event_tags",
                "SELECT asset_key, last_materialization, last_run_id, last_materialization_timestamp FROM asset_keys",
                (
                    "SELECT asset_key, check_name, execution_status, evaluation_event, evaluation_event_storage_id,"
                    " evaluation_event_timestamp, materialization_event_storage_id FROM asset_check_executions"
                    " WHERE partition IS NULL ORDER BY check_name"
                ),
            )
            stored.append(
                [
                    logs,
                    *(connection.execute(sqlalchemy.text(q)).all() for q in queries),
                ]
            )
        storage.dispose()
    assert all(stored[0])
    assert stored[0] == stored[1]


def test_the_quick_event_log_keeps_few_engines(tmp_path):
    storage = QuickEventLogStorage(str(tmp_path))
    for run in range(12):
        storage.get_logs_for_run(f"run{run}")
    assert len(storage._engines) == 8
