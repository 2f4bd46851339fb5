"""The processor time that a run spends on a feed, after years of daily files.

python benchmarks/deliveries.py
"""

import tempfile
import time
from datetime import date
from pathlib import Path

import numpy as np

from sov_pipeline.common.calendar import weekdays
from sov_pipeline.common.countries import EURO_ELEVEN
from sov_pipeline.feeds.load import Inbox
from sov_pipeline.settings import load_settings
from sov_pipeline.store.folder import Folder

HISTORY_DAYS = 2500  # in the first file


def run(home: Path, options: str = "") -> float:
    """Seconds to archive, audit and fold the feed."""
    (home / "sov.toml").write_text(f'start = 2000-01-03\n[[feeds]]\nkind = "cds"\npath = "cds.csv"\n{options}')
    settings, started = load_settings(home / "sov.toml"), time.process_time()
    inbox = Inbox(settings, Folder(home))
    inbox.receive()
    ((_, history),) = inbox.histories("cds")
    assert not history.stops
    inbox.tidy()
    inbox.close()
    return time.process_time() - started


def measure(home: Path, files: int) -> tuple[float, float]:
    """Seconds for the next day's run, and for the run after a change of the feed's settings."""
    days = weekdays(date(2000, 1, 3), date(2025, 1, 1))[: HISTORY_DAYS + files + 1]
    spreads = 100 * np.exp(0.01 * np.random.default_rng(0).normal(size=(len(days), len(EURO_ELEVEN))).cumsum(axis=0))
    lines = [",".join([str(day), *(f"{spread:.3f}" for spread in row)]) for day, row in zip(days, spreads, strict=True)]

    def deliver(rows: list[str]) -> None:
        (home / "cds.csv").write_text("\n".join([",".join(["date", *EURO_ELEVEN]), *rows]))

    deliver(lines[:HISTORY_DAYS])
    run(home)
    inbox = Inbox(load_settings(home / "sov.toml"), Folder(home))
    for line in lines[HISTORY_DAYS:-1]:
        deliver([line])
        inbox.receive()
    run(home)
    deliver(lines[-1:])
    return run(home), run(home, 'missing = ["none"]')


if __name__ == "__main__":
    print("| Daily files | A daily run, s | After a change of settings, s |\n|---|---|---|")
    for files in (260, 1300):
        with tempfile.TemporaryDirectory() as folder:
            print("| {:,} | {:.2f} | {:.1f} |".format(files, *measure(Path(folder), files)), flush=True)
