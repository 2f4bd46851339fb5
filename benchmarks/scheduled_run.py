"""What a tick of the schedule or a backfill sets off, in a running `sov ui` of any release.

A tick can't be brought forward. So the web server is asked to evaluate one and to submit its run, as the daemon would.
"""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from typing import NamedTuple

import httpx
import polars as pl

QUEUE_SECONDS = 1  # between two looks of Dagster's daemon at its queue
_SETTLING = 10  # seconds, in which the daemon starts too
_WHERE = 'repositoryLocationName: "sov_pipeline.definitions", repositoryName: "__repository__"'
_TICK = """mutation ($now: Float) { scheduleDryRun(selectorData: {WHERE, scheduleName: "weekdays"}, timestamp: $now) {
    ... on DryRunInstigationTick { evaluationResult { runRequests { runConfigYaml tags { key value } } } } } }"""
_SUBMIT = """mutation ($runConfigYaml: RunConfigData, $tags: [ExecutionTag!]) { launchRun(executionParams: {
    selector: {WHERE, jobName: "build_warehouse"}, runConfigData: $runConfigYaml, executionMetadata: {tags: $tags}
    }) { ... on LaunchRunSuccess { run { id } } } }"""
_ASSETS = "{ assetNodes { assetKey { path } isPartitioned } }"
_BACKFILL = """mutation ($assets: [AssetKeyInput!], $months: [String!]) {
    launchPartitionBackfill(backfillParams: {assetSelection: $assets, partitionNames: $months}) {
    ... on LaunchBackfillSuccess { backfillId } } }"""
_BACKFILLS_RUNS = """query ($backfillId: String!) {
    partitionBackfillOrError(backfillId: $backfillId) { ... on PartitionBackfill { runs { id } } } }"""
_STATUS = "query ($id: ID!) { runOrError(runId: $id) { ... on Run { status endTime } } }"
_EVENTS = """query ($id: ID!) { logsForRun(runId: $id) {
    ... on EventConnection { events { __typename ... on MessageEvent { timestamp } } } } }"""


class Timeline(NamedTuple):
    """Seconds from the tick."""

    launched: float  # the run has left the queue, if there is one
    step_begun: float  # its process has loaded Dagster and the definitions
    ended: float


def scheduled_run(options, delay, **process):
    """`sov ui` is started with `options`, and the tick comes `delay` seconds after it has settled."""
    with _serving(options, **process) as ask:
        time.sleep(_SETTLING + delay)
        return _tick(ask)


def backfill_and_tick(folder, first, last):
    """The seconds from the launch of a backfill of some months to its end, and those of a tick before it."""
    with _serving([], cwd=folder) as ask:
        time.sleep(_SETTLING)
        tick, months = _tick(ask), pl.date_range(first, last, "1mo", eager=True).cast(pl.String).to_list()
        assets = [node["assetKey"] for node in ask(_ASSETS) if node["isPartitioned"]]
        launched, backfill = time.time(), ask(_BACKFILL, assets=assets, months=months)
        while not (runs := ask(_BACKFILLS_RUNS, **backfill)["runs"]):
            time.sleep(2)
        return _end_of(ask, runs[0]) - launched, tick.ended


def _tick(ask):
    (request,) = ask(_TICK, now=(tick := time.time()))["evaluationResult"]["runRequests"]
    ended = _end_of(ask, run := ask(_SUBMIT, **request)["run"])
    first = {event["__typename"]: int(event["timestamp"]) / 1000 for event in reversed(ask(_EVENTS, **run)["events"])}
    return Timeline(*(moment - tick for moment in (first["RunStartingEvent"], first["ExecutionStepStartEvent"], ended)))


def _end_of(ask, run):
    while not (state := ask(_STATUS, **run))["endTime"]:
        time.sleep(2)
    if state["status"] != "SUCCESS":
        sys.exit(f"The run ended as {state['status']}.")
    return state["endTime"]


@contextmanager
def _serving(options, **process):
    """A function that puts a question to the server, once that is up."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "sov_pipeline", "ui", "--port", str(port), *options]
    output = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with (
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60) as client,
        subprocess.Popen(command, start_new_session=True, **output, **process) as server,
    ):

        def ask(query, **variables):
            reply = client.post("/graphql", json={"query": query.replace("WHERE", _WHERE), "variables": variables})
            (answer,) = reply.json()["data"].values()
            return answer

        try:
            while not _is_up(client):
                if server.poll() is not None:
                    sys.exit("`sov ui` didn't start.")
                time.sleep(0.1)
            yield ask
        finally:
            with suppress(ProcessLookupError):
                os.killpg(server.pid, signal.SIGINT)


def _is_up(client):
    with suppress(httpx.TransportError):
        return client.get("/server_info").is_success
    return False
