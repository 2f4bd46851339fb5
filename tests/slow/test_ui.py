"""`sov ui` in a real browser, with the real daemon."""

import json
import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import dagster as dg
import httpx
import polars as pl
import psutil
import pytest
import websockets.sync.client as websockets
from filelock import FileLock
from playwright.sync_api import expect

from sov_pipeline.store.folder import Folder
from tests.browsing import serving, wait_for
from tests.support import FEEDS, assert_same_rows, code_blocks, day

pytestmark = pytest.mark.slow


def test_the_ui_is_on_loopback_and_shows_a_run_its_freshness_and_users_names_as_text(project, page):
    names = ["<script>window.ran=1</script>", "<img src=x onerror=window.ran=1>", "'; DROP TABLE x;--", "=1+1"]
    project.configure(
        "[indices]\n" + "".join(f'"{name}" = {{ basis = "gdp", method = "risk_budget" }}\n' for name in names)
    )
    project.write("cds", project.tables["cds"].head(150))  # so that the schemes' warnings are open
    assert project.sov("run").returncode == 0
    with serving(project.root) as url:
        port = int(url.rpartition(":")[2])
        assert {c.laddr.ip for c in psutil.net_connections() if c.status == "LISTEN" and c.laddr.port == port} == {
            "127.0.0.1"
        }
        page.goto(f"{url}/assets/indices/weights")
        for text in ("Each index's weights", "target_weight", "Row count", "Freshness policy", "Passing"):
            page.get_by_text(text).first.wait_for()
        page.goto(f"{url}/assets/indices/weights?view=checks&checkDetail=valid")
        page.get_by_text("No two rows have the same key").first.wait_for()
        page.goto(f"{url}/assets/raw/cds?view=checks&checkDetail=fresh")
        page.get_by_text("the feeds are stale").first.wait_for()
        page.goto(f"{url}/assets/indices/targets?view=checks&checkDetail=no_target")
        page.get_by_text(names[0]).first.wait_for()
        assert page.evaluate("window.ran") is None
        page.goto(f"{url}/assets/indices/levels")
        page.get_by_text("Show Markdown").first.click()
        for name in names:
            page.get_by_role("dialog").get_by_text(name).first.wait_for()
        assert page.evaluate("window.ran") is None


def test_the_daemon_fires_a_tick_that_catches_up_and_publishes(project):
    project.configure("end = 2011-09-30")
    project.build(last="2011-08-17")
    due = datetime.now(UTC) + timedelta(seconds=130)
    clocks = (due.astimezone(ZoneInfo(zone)) for zone in ("UTC", "Pacific/Pago_Pago", "Pacific/Kiritimati"))
    if (due := next((local for local in clocks if local.weekday() < 5), None)) is None:
        pytest.skip("the schedule doesn't fire while it is the weekend everywhere")
    project.configure(f"end = 2011-09-30\n[schedule]\ntime = '{due:%H:%M}'\ntimezone = '{due.tzinfo}'")
    with serving(project.root):
        wait_for(lambda: project.value("SELECT max(date) FROM indices.levels") == day("2011-09-30"), 240)
    project.assert_as_a_first_run()


def graphql(url, query):
    return httpx.post(f"{url}/graphql", json={"query": query}, timeout=60).json()["data"]


LOCATION = 'repositoryLocationName: "sov_pipeline.definitions", repositoryName: "__repository__"'
EVENTS = """subscription { pipelineRunLogs(runId: "%s") {
    ... on PipelineRunLogsSubscriptionSuccess { messages { __typename } } } }"""


def launch(url):
    query = f"""mutation {{ launchRun(executionParams: {{selector: {{{LOCATION}, jobName: "build_warehouse"}}}}) {{
        ... on LaunchRunSuccess {{ run {{ id }} }} }} }}"""
    return graphql(url, query)["launchRun"]["run"]["id"]


def events_on_the_runs_page(url, run_id):
    """As the page gets them, through its subscription, up to the run's end."""
    events = []
    with websockets.connect(
        f"ws{url.removeprefix('http')}/graphql", subprotocols=["graphql-ws"], max_size=None
    ) as page:
        page.send(json.dumps({"type": "connection_init"}))
        page.send(json.dumps({"type": "start", "id": "1", "payload": {"query": EVENTS % run_id}}))
        while not {"RunSuccessEvent", "RunFailureEvent"} & set(events):
            if (message := json.loads(page.recv(timeout=120)))["type"] == "data":
                events += [event["__typename"] for event in message["payload"]["data"]["pipelineRunLogs"]["messages"]]
    return events


@pytest.mark.timeout(900)
def test_a_launch_with_no_partition_is_followed_to_its_end_and_the_sensor_runs_on_arrival(project):
    def runs():
        return graphql(url, "{ runsOrError { ... on Runs { results { status tags { value } } } } }")["runsOrError"][
            "results"
        ]

    for kind in ("cds", "yields"):
        project.write(kind, project.tables[kind].head(150))
    (project.root / "desk.py").write_text(code_blocks("extending.md", "python")[0])
    project.configure('end = 2011-09-30\nplugins = ["desk"]')
    with serving(project.root) as url:
        run_id = launch(url)
        events = events_on_the_runs_page(url, run_id)
        with dg.DagsterInstance.from_config(str(project.folder.dagster_home)) as instance:
            stored = [entry.dagster_event_type for entry in instance.all_logs(run_id)]
        assert events.index("RunSuccessEvent") == stored.index(dg.DagsterEventType.RUN_SUCCESS) > 200
        assert project.value("SELECT max(date) FROM desk.excess_risk") == project.tables["cds"]["date"][149]
        assert (project.root / "morning_note.csv").exists()

        graphql(
            url,
            f'mutation {{ startSensor(sensorSelector: {{{LOCATION}, sensorName: "on_arrival"}}) {{ __typename }} }}',
        )
        for kind in ("cds", "yields"):
            project.write(kind, project.tables[kind].tail(-150))
        wait_for(lambda: [run["status"] for run in runs()] == ["SUCCESS"] * 2, 300)
        assert "9999" not in str(runs())
    assert project.value("SELECT max(date) FROM desk.excess_risk") == day("2011-09-30")


def outcome(url, run_id):
    """A run's status and its tag `sov/outcome`, once it has ended."""

    def ask():
        query = f'{{ runOrError(runId: "{run_id}") {{ ... on Run {{ status endTime tags {{ key value }} }} }} }}'
        return graphql(url, query)["runOrError"]

    wait_for(lambda: ask()["endTime"], 240)
    run = ask()
    return run["status"], {tag["key"]: tag["value"] for tag in run["tags"]}.get("sov/outcome")


def checks_shown(url):
    """Each check's status, as the assets' pages ask for it."""
    query = """{ assetNodes { assetKey { path } assetChecksOrError { ... on AssetChecks {
        checks { name executionForLatestMaterialization { status } } } } } }"""
    return {
        f"{'.'.join(node['assetKey']['path'])} {check['name']}": check["executionForLatestMaterialization"]["status"]
        for node in graphql(url, query)["assetNodes"]
        for check in node["assetChecksOrError"]["checks"]
    }


def months_shown(url, *path):
    query = f"""{{ assetNodeOrError(assetKey: {{path: {json.dumps(path)}}}) {{ ... on AssetNode {{
        partitionStats {{ numMaterialized numFailed numPartitions }} }} }} }}"""
    return tuple(graphql(url, query)["assetNodeOrError"]["partitionStats"].values())


@pytest.mark.timeout(900)
def test_a_run_can_be_cancelled_or_killed_and_works_with_settings_that_the_ui_has_not_loaded(project):
    def waiting_run():
        run_id = launch(url)
        wait_for(lambda: any("Waiting for another run" in e.user_message for e in instance.all_logs(run_id)), 120)
        (started,) = (e for e in instance.all_logs(run_id) if "Started process for run" in e.message)
        return run_id, psutil.Process(int(re.search(r"pid: (\d+)", started.message)[1]))

    project.change("cds", "IT", "2011-07-20", "2011-09-30")  # so that a warning is open
    project.configure("end = 2011-08-17")
    assert project.sov("run").returncode == 0
    with serving(project.root) as url, dg.DagsterInstance.from_config(str(project.folder.dagster_home)) as instance:
        before = checks_shown(url)
        with FileLock(project.folder.lock):
            run_id, _ = waiting_run()
            graphql(url, f'mutation {{ terminateRun(runId: "{run_id}") {{ __typename }} }}')
            assert outcome(url, run_id) == ("CANCELED", "published nothing")
            assert checks_shown(url) == before
            run_id, process = waiting_run()
            process.kill()
            assert outcome(url, run_id)[0] == "FAILURE"

        project.configure("end = tomorrow")
        assert outcome(url, launch(url)) == ("FAILURE", "published nothing")
        status = project.sov("status", "--check")
        assert (status.returncode, "isn't valid TOML" in status.stdout) == (1, True)

        project.write("rates", "date,euribor\n2011-01-03,1.2\n")
        feeds = FEEDS.replace('"debt"\npath = "debt.csv"', '"rates"\npath = "rates.csv"')
        project.configure("end = 2011-08-19", feeds)
        run_id = launch(url)
        assert outcome(url, run_id) == ("SUCCESS", "published snapshot 2")
        assert any("Reload definitions" in entry.user_message for entry in instance.all_logs(run_id))
    assert project.value("SELECT max(date) FROM indices.levels") == day("2011-08-19")
    project.assert_as_a_first_run()


@pytest.mark.timeout(900)
def test_the_pages_name_a_bad_file_plot_each_month_execute_a_check_and_tell_of_restatements(project, page, capfd):
    project.change("cds", "IT", "2011-09-01", "2011-09-30")
    project.configure("end = 2011-12-30")
    assert project.sov("run").returncode == 0
    with serving(project.root) as url:
        before = checks_shown(url)
        assert (months_shown(url, "risk", "portfolios"), set(before.values())) == ((9, 0, 12), {"SUCCEEDED", "FAILED"})
        page.goto(f"{url}/assets/risk/portfolios")
        page.get_by_role("button", name="Plots").click()
        page.get_by_role("button", name="Events").click()  # by partition, Dagster plots only the last ten years
        for title in ("dagster/partition_row_count", "sovereign_risk: debt"):
            page.get_by_text(title).first.wait_for()
        page.goto(f"{url}/assets/indices/statistics")
        page.get_by_text(re.compile("ago$")).first.wait_for()
        expect(page.get_by_text("Never materialized")).to_have_count(0)

        page.goto(f"{url}/assets/market/cds_spreads?view=checks&checkDetail=missing_quotes")
        with page.expect_response(lambda reply: "LaunchPipelineExecution" in (reply.request.post_data or "")) as reply:
            page.get_by_text("Execute", exact=True).click()
        assert outcome(url, reply.value.json()["data"]["launchPipelineExecution"]["run"]["id"]) == ("SUCCESS", None)
        assert checks_shown(url) == before

        project.write("yields", "date,IT\n2011-09-30,oops\n")
        backfill(page, url, None, "2011-02-01", "2011-08-01", "Failed")
        (failed,) = graphql(url, "{ runsOrError(limit: 1) { ... on Runs { results { id } } } }")["runsOrError"][
            "results"
        ]
        page.goto(f"{url}/runs/{failed['id']}?logs=type%3ASTEP_FAILURE")
        for text in ("load_yields", "'oops' is not a number"):
            page.get_by_text(text).first.wait_for()
        assert checks_shown(url) == before | {"raw.yields audit": "FAILED"}
        assert months_shown(url, "risk", "portfolios") == (2, 7, 12)

        project.write("yields", project.tables["yields"])
        assert project.sov("run").returncode == 0
        assert (months_shown(url, "risk", "portfolios"), checks_shown(url)) == ((9, 0, 12), before)

        project.change("cds", "IT", "2011-05-04", to=pl.col("IT") + 5)
        run_id = launch(url)
        assert outcome(url, run_id)[0] == "SUCCESS"
        page.goto(f"{url}/runs/{run_id}?levels=warning")
        page.get_by_text("Published figures were restated by delivery").first.wait_for()
        page.goto(f"{url}/assets/risk/portfolios?view=events")
        page.get_by_text("risk.portfolios.sovereign_risk: ").first.wait_for()
    assert "DEBUG" not in "".join(capfd.readouterr())


def backfill(page, url, selection, first, last, status="Succeeded"):
    """Launch a range of months for the selected assets, and wait until the UI shows the backfill as done."""
    page.goto(f"{url}/asset-groups")
    if selection:
        button = page.get_by_role("button", name="Materialize").first
        expect(button).to_contain_text(re.compile(r"\(\d+\)"), timeout=90_000)
        everything = button.inner_text()
        page.locator(".CodeMirror").first.click()
        page.keyboard.insert_text(selection)
        page.keyboard.press("Escape")
        page.keyboard.press("Enter")
        expect(button).not_to_have_text(everything, timeout=30_000)
    page.get_by_role("button", name="Materialize").first.click()
    page.get_by_role("button", name="Failed and missing").wait_for()
    page.wait_for_timeout(2000)
    expect(page.get_by_text("is not advised")).to_have_count(0)
    if (older := page.get_by_text("Show all partitions")).count():
        older.click()
    months = page.get_by_role("dialog").get_by_role("textbox").first
    months.fill(f"[{first}...{last}]")
    months.press("Enter")
    with page.expect_response(lambda reply: "LaunchPartitionBackfill" in (reply.request.post_data or "")) as launched:
        page.get_by_role("button", name="Launch backfill").click()
    page.goto(f"{url}/runs/b/{launched.value.json()['data']['launchPartitionBackfill']['backfillId']}")
    expect(page.locator("body")).to_contain_text(re.compile(rf"Status\s*{status}"), timeout=240_000)


@pytest.mark.timeout(900)
def test_backfills_from_the_ui_of_all_assets_and_after_a_restated_quote(project, page):
    def spread():
        return project.value(
            "SELECT spread_bp FROM calibrated.spread_dynamics WHERE country = 'IT' AND date = '2011-05-04'"
        )

    project.configure("end = 2011-09-30")
    with serving(project.root) as url:
        backfill(page, url, None, "2011-03-01", "2011-06-01")
        assert (
            project.sql("SELECT DISTINCT run_id, current_through FROM meta.tables WHERE name NOT LIKE 'raw.%'").height
            == 1
        )
        assert project.value("SELECT max(date) FROM risk.portfolios") == day("2011-06-30")
        old, reported = spread(), project.folder.report.stat().st_mtime

        project.change("cds", "IT", "2011-05-04", to=old + 5)
        assert "market.cds_spreads" in project.build(only="raw")
        backfill(page, url, 'key:"market/cds_spreads"', "2011-04-01", "2011-05-01", "Failed")
        assert spread() == old  # alone, it would leave the tables downstream at odds with it
        message = project.folder.last_failure()["message"]
        assert ("calibrated.spread_dynamics" in message, "market.cds_spreads" in message) == (True, False)

        backfill(page, url, 'key:"market/cds_spreads"+', "2011-04-01", "2011-05-01")
        assert spread() == old + 5
        assert project.folder.report.stat().st_mtime > reported
    project.build(last="2011-06-30", folder=(fresh := Folder(project.root / "fresh")))
    assert_same_rows(project.folder, fresh)
