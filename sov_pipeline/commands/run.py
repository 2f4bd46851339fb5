"""`sov run` and `sov demo`."""

import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import date
from functools import partial
from pathlib import Path

import typer

from sov_pipeline.api.receipt import Receipt
from sov_pipeline.api.workspace import Workspace
from sov_pipeline.commands.output import say
from sov_pipeline.commands.shell import shell_word
from sov_pipeline.commands.summary import print_demo_summary, print_summary
from sov_pipeline.common.errors import UserError
from sov_pipeline.orchestration.watcher import Watcher
from sov_pipeline.orchestration.work.alerts import Webhook
from sov_pipeline.settings import Settings
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import refuse_newer_format


def run_pipeline(workspace: Workspace, start: date | None, end: date | None, only: str | None, offline: bool) -> None:
    try:
        settings = workspace.settings()
    except UserError as error:
        if workspace.config and workspace.folder.published.exists():  # its readers are waiting for today's figures
            refuse_newer_format(workspace.folder)
            Webhook(None, workspace.folder, say).announce_failure(str(error))
        raise
    _build(settings, workspace.folder, print_summary, start, end, only, offline)


def run_demo(warehouse: Path | None) -> None:
    folder = Workspace.find(None, warehouse).folder
    if (default := Workspace.find()).config and folder == default.folder and not warehouse:
        folder = Folder(Path("warehouse", "demo").absolute())  # the default place is for the user's own data
    _build(Workspace(None, folder).settings(or_demo=True), folder, print_demo_summary)
    sov = "sov" if shutil.which("sov") or not sys.argv[0].endswith("sov") else shell_word(sys.argv[0])
    where = "" if folder == Workspace.find().folder else f" --warehouse {shell_word(folder.root)}"
    print(
        f"""
What to try next
  Open the report in a browser: {folder.report}
  Follow docs/tutorial.md, from a fund's holdings to its risk and trades.
  See the asset graph and its checks:
    {sov} ui{where}"""
    )


@contextmanager
def _compiling_ahead(wanted: bool) -> Iterator[None]:
    """Compile the models in other processes meanwhile. Whatever isn't ready in time is compiled when it is needed."""
    from sov_pipeline.models import precompile  # not at the top: a run with nothing new needs no models

    with ExitStack() as stack:
        # Side by side, the parts end before the build needs most memory.
        for part in precompile.PARTS if wanted and not precompile.has_run() else ():
            command = [sys.executable, "-m", precompile.__name__, part]
            helper = stack.enter_context(
                subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            )
            stack.callback(helper.kill)
        yield


def _build(
    settings: Settings,
    folder: Folder,
    summarise: Callable[[Folder], None],
    start: date | None = None,
    end: date | None = None,
    only: str | None = None,
    offline: bool = False,
) -> None:
    receipt = None if start or end or only else Receipt(settings, folder, offline=offline)
    webhook = Webhook(settings, folder, say)
    if receipt and receipt.holds() and not webhook.is_new:
        say("Nothing is new since the last run, so the warehouse stands as it is.")
        webhook.announce_changes()
    else:
        _run(settings, folder, start, end, only, offline)
        if receipt:
            receipt.write()
    summarise(folder)


def _run(
    settings: Settings,
    folder: Folder,
    start: date | None,
    end: date | None,
    only: str | None,
    offline: bool,
) -> None:
    started = time.perf_counter()
    with _compiling_ahead(not folder.private.exists() and not only), _progress() as show:
        from sov_pipeline.orchestration.runner import run  # a run with nothing new needs neither Dagster nor the models

        watcher = Watcher(
            say=say,
            starting=lambda table: show(f"Building {table}"),
            wrote=lambda table, rows, seconds: say(f"  {table:<32} {rows:>11,} rows {seconds:6.1f} s"),
        )
        run(settings, folder, watcher, start, end, only, offline)
    if watcher.withheld:
        say(watcher.withheld)
        raise typer.Exit(1)
    say(f"Done in {time.perf_counter() - started:.1f} s.")


@contextmanager
def _progress() -> Iterator[Callable[[str], None]]:
    """On a terminal, a line that says what is under way."""
    if not sys.stderr.isatty():
        yield lambda text: None
        return
    from rich.console import Console
    from rich.live import Live

    with Live("Reading the feeds", console=Console(stderr=True), auto_refresh=False, transient=True) as line:
        yield partial(line.update, refresh=True)
