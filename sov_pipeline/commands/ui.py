"""`sov ui`."""

import os
import socket
import sys

from sov_pipeline.api.workspace import Workspace
from sov_pipeline.commands.output import SIMULATED, say
from sov_pipeline.commands.shell import become, on_windows
from sov_pipeline.common.errors import UserError
from sov_pipeline.orchestration.graph import build_defs
from sov_pipeline.orchestration.instance import prepare_instance
from sov_pipeline.store.published import refuse_newer_format

HOST = "127.0.0.1"


def serve(workspace: Workspace, port: int) -> None:
    """Become Dagster's web server and daemon, on the history that `sov run` writes."""
    settings = workspace.settings(or_demo=not workspace.folder.private.exists())
    build_defs(settings, workspace.folder)  # so that a broken plugin is an error here, and not deep in the UI
    with socket.socket() as probe:
        if not on_windows():  # there it would let us bind a port that is in use
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except OSError as error:
            raise UserError(
                f"{HOST}:{port}", f"the port can't be used ({error.strerror})", "Give another --port"
            ) from None
    refuse_newer_format(workspace.folder)
    environment = os.environ | prepare_instance(settings, workspace.folder)
    environment |= {"SOV_CONFIG": str(settings.file or ""), "SOV_WAREHOUSE": str(workspace.folder.root)}
    if settings.simulated:
        say(SIMULATED)
    when = f"{settings.schedule.at:%H:%M} {settings.schedule.timezone}"
    say(f"Starting the UI at http://{HOST}:{port}. While it runs, the warehouse is updated each weekday at {when}.")
    command = [
        sys.executable,
        "-W",
        "ignore:Function `dev_command`",
        "-m",
        "dagster",
        "dev",
        "--module-name",
        "sov_pipeline.definitions",
    ]
    options = ["--host", HOST, "--port", str(port), "--log-level", "warning", "--code-server-log-level", "warning"]
    os.chdir(workspace.folder.dagster_home)  # so that no sov.toml or dagster.yaml of the working folder is picked up
    become([*command, *options], environment)
