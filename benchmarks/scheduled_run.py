"""What a tick of the schedule sets off, in a running `sov ui` of any release.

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

QUEUE_SECONDS = 1  # between two looks of Dagster's daemon at its queue
_SETTLING = 10  # seconds, in which the daemon starts too
_WHERE = 'repositoryLocationName: "sov_pipeline.definitions", repositoryName: "__repository__"'
_TICK = """mutation ($now: Float) { scheduleDryRun(selectorData: {WHERE, scheduleName: "weekdays"}, timestamp: $now) {
    ... on DryRunInstigationTick { evaluationResult { runRequests { runConfigYaml tags { key value } } } } } }"""
_SUBMIT = """mutation ($runConfigYaml: RunConfigData, $tags: [ExecutionTag!]) { launchRun(executionParams: {
    selector: {WHERE, jobName: "build_warehouse"}, runConfigData: $runConfigYaml, executionMetadata: {tags: $tags}
    }) { ... on LaunchRunSuccess { run { id } } } }"""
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
        (request,) = ask(_TICK, now=(tick := time.time()))["evaluationResult"]["runRequests"]
        run = ask(_SUBMIT, **request)["run"]
        while not (state := ask(_STATUS, **run))["endTime"]:
            time.sleep(2)
        if state["status"] != "SUCCESS":
            sys.exit(f"The scheduled run ended as {state['status']}.")
        first = {
            event["__typename"]: int(event["timestamp"]) / 1000 for event in reversed(ask(_EVENTS, **run)["events"])
        }
    moments = first["RunStartingEvent"], first["ExecutionStepStartEvent"], state["endTime"]
    return Timeline(*(moment - tick for moment in moments))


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
