"""Where commands spend their time, and a backfill beside Dagster's stock way. Name either part to run it alone."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
from harness import hardware

from sov_pipeline.common.calendar import weekdays

REAL = Path(__file__).resolve().parents[2] / "shared" / "real"
STAGES = {  # each with the news that ends it
    "Imports": "Imported",
    "Opening": "Opened",
    "Feeds": "Loaded",
    "Tables": "Ready",
    "Publishing": "Published",
    "Dagster's events and the report": None,
}
HEADER = f"| Command | Time | Cores in use | {' | '.join(STAGES)} |\n{'|---' * (3 + len(STAGES))}|"


def timed(work, *arguments):
    """Seconds by the clock, cores in use, and each stage's share. Numba's cache is empty at the first call."""
    command = [sys.executable, Path(__file__).with_name("timed_command.py"), work / "times.json", *arguments]
    started, used = time.time(), sum(os.times()[2:4])
    result = subprocess.run(
        command, env=os.environ | {"NUMBA_CACHE_DIR": str(work / "numba")}, capture_output=True, text=True
    )
    ended, used = time.time(), sum(os.times()[2:4]) - used
    if result.returncode:
        sys.exit(result.stderr)
    ends = json.loads((work / "times.json").read_text())
    shares = np.diff([started, *(ends[news] if news else ended for news in STAGES.values())]) / (ended - started)
    return ended - started, used / (ended - started), *shares


def show(label, *timings):
    seconds, cores, *shares = np.median(timings, axis=0)
    print(f"| {label} | {seconds:.1f} s | {cores:.1f} | {' | '.join(f'{share:.0%}' for share in shares)} |", flush=True)


def real_settings(name, file, **keys):
    """A copy of a settings file for the real data, with some of its top keys replaced."""
    text = re.sub(r'(?m)^path = "', f'path = "{REAL}/', (REAL / name).read_text())
    for key, value in keys.items():
        text = f"{key} = {value}\n" + re.sub(rf"(?m)^{key} = .*\n", "", text, count=1)
    file.write_text(text)
    return file


def commands(work):
    print(HEADER)
    show("`sov demo`, compiling included", timed(work, "demo", "--warehouse", work / "demo"))
    if not REAL.is_dir():
        print("| full.toml | skipped: the vendors' files aren't here |")
        return

    def run(end, *options):
        return timed(work, "run", "--config", real_settings("full.toml", work / "sov.toml", end=end), *options)

    show("full.toml to 2012, from nothing", run("2012-10-15"))
    days = [f"2012-10-{day}" for day in (16, 17, 18, 19, 22)]
    new_day, none = zip(*((run(day), run(day, "--end", day)) for day in days), strict=True)
    show("One new day, median of five", *new_day)
    show("The same run with no table to compute", *none)


def backfill(work):
    """In this process. Only the time that day partitions and the stock storage add to a year is scaled up."""
    if not REAL.is_dir():
        print("The backfill is skipped: the vendors' files aren't here.")
        return
    import dagster as dg

    from sov_pipeline.orchestration.graph import JOB, build_defs
    from sov_pipeline.orchestration.runner import run
    from sov_pipeline.orchestration.tags import range_tags
    from sov_pipeline.orchestration.watcher import Watcher
    from sov_pipeline.settings import load_settings
    from sov_pipeline.store.folder import Folder

    def ours(name, **keys):
        settings, started = load_settings(real_settings("core.toml", work / "core.toml", **keys)), time.perf_counter()
        run(settings, Folder(work / name), Watcher())
        return time.perf_counter() - started, len(weekdays(settings.start, settings.end))

    def stock(**keys):
        settings = load_settings(real_settings("core.toml", work / "core.toml", partition='"day"', **keys))
        os.environ.pop("DAGSTER_EVENT_BATCH_SIZE", None)
        started, job = time.perf_counter(), build_defs(settings, Folder(work / "stock")).resolve_job_def(JOB)
        with dg.DagsterInstance.local_temp(str(work), {"telemetry": {"enabled": False}}) as instance:
            quiet = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
            job.execute_in_process(quiet, instance, tags=range_tags(settings, settings.start, settings.end))
        return time.perf_counter() - started

    year = {"start": "2011-01-01", "end": "2011-12-31"}
    ours("warm")
    (first, days), (our_year, days_in_year), stock_year = ours("first"), ours("year", **year), stock(**year)
    whole = (first + ours("second")[0]) / 2
    scaled = whole + (stock_year - our_year) * days / days_in_year
    compared = same_rows(work / "year", work / "stock")
    print(
        f"Backfill of core.toml: {whole:.1f} s. With day partitions on the stock storage one year takes"
        f" {stock_year:.0f} s against our {our_year:.1f} s, so {days:,} days would take {scaled:,.0f} s:"
        f" {scaled / whole:.0f}× (target 30×). The year's {compared:,} rows are the same."
    )


def same_rows(first, second):
    from polars.testing import assert_frame_equal

    compared = 0
    with (
        duckdb.connect(first / "warehouse.duckdb", read_only=True) as one,
        duckdb.connect(second / "warehouse.duckdb", read_only=True) as other,
    ):
        for (name,) in one.sql("SELECT name FROM meta.tables WHERE name NOT LIKE 'raw.%'").fetchall():
            ours, theirs = (
                pl.DataFrame(side.sql(f"FROM {name} ORDER BY ALL").to_arrow_table()) for side in (one, other)
            )
            assert_frame_equal(ours, theirs, rel_tol=1e-9, abs_tol=1e-9)
            compared += len(ours)
    return compared


if __name__ == "__main__":
    parts = {part.__name__: part for part in (commands, backfill)}
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    print(hardware())
    for name in sys.argv[1:] or parts:
        print()
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))
