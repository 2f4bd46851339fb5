"""Starting the UI's runs from a process that has already imported Dagster.

Dagster's code server starts a new Python for each run, and has no setting for that. So its private choice of start
method is replaced. If a release of Dagster moves that, runs start in the slow way again.
"""

import gc
import multiprocessing
import os
import sys
from contextlib import suppress

# Nothing of ours: each run must load the code and the settings as they are on the disk then.
_IMPORTED_AHEAD = ["dagster._grpc.impl", "dagster._core.storage.sqlite_storage", "upath"]


def start_runs_warm() -> None:
    """It does something only in the code server of `dagster dev`, and only on Linux, where a fork is safe."""
    if sys.platform != "linux" or not os.environ.get("DAGSTER_IS_DEV_CLI") or multiprocessing.parent_process():
        return
    from multiprocessing import forkserver

    from dagster._grpc.server import DagsterApiServer

    for server in gc.get_referrers(DagsterApiServer):  # it is loading our definitions, and nothing public leads to it
        if isinstance(server, DagsterApiServer):
            with suppress(OSError):  # such as a temporary folder whose path is too long for a socket
                forkserver.set_forkserver_preload(_IMPORTED_AHEAD)
                forkserver.ensure_running()
                vars(server)["_mp_ctx"] = multiprocessing.get_context("forkserver")
