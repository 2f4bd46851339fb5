"""On the vendors' files: where a new day's time goes, files that arrive again, and a backfill beside Dagster's own way.

Name `commands`, `again` or `backfill` to run one part.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from datetime import date
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
from harness import hardware
from real_files import DAILY_KINDS, REAL, DailyFiles, deliver, real_settings

from sov_pipeline.common.calendar import weekdays

STAGES = {
    "open": "Opening, and the check for damage",
    "load": "Feeds",
    "build": "Tables",
    "publish": "Publishing, the report, and the materialisations",
    "checks": "The checks' verdicts",
}
DAYS = weekdays(date(2012, 10, 16), date(2013, 3, 29)).tolist()


def timed(work, *arguments):
    """A command's seconds by the clock."""
    command, started = [sys.executable, "-m", "sov_pipeline", *arguments], time.perf_counter()
    result = subprocess.run(
        command, env=os.environ | {"NUMBA_CACHE_DIR": str(work / "numba")}, capture_output=True, text=True
    )
    if result.returncode:
        sys.exit(result.stderr)
    return time.perf_counter() - started


def real_runs(folder):
    """A function that builds full.toml to a day, on a copy of its files. The days before `DAYS` are built."""
    deliver(folder)

    def run(end):
        return timed(folder.parent, "run", "--config", real_settings("full.toml", folder / "sov.toml", folder, end=end))

    run("2012-10-15")
    return run


def commands(work):
    """From the times of the steps in Dagster's history."""
    import dagster as dg

    run, times = real_runs(folder := work / "commands"), defaultdict(list)
    for day in DAYS[:9]:
        whole, spent = run(day), dict.fromkeys(STAGES, 0.0)
        with dg.DagsterInstance.from_config(str(folder / "warehouse" / "dagster")) as instance:
            for step in instance.get_run_step_stats(instance.get_run_ids(limit=1)[0]):
                spent[step.step_key.removeprefix("warehouse")[1:].partition("_")[0]] += step.end_time - step.start_time
        for stage, seconds in spent.items():
            times[STAGES[stage]].append(seconds)
        times["Imports, starting the run, and the summary"].append(whole - sum(spent.values()))
        times["In all"].append(whole)
    print("| Part of a new day, median of nine | By the clock |\n|---|---|")
    for stage, seconds in times.items():
        print(f"| {stage} | {np.median(seconds):.2f} s |")


def again(work):
    files, run = DailyFiles(work / "cut"), real_runs(work / "again")

    def with_one_more_day(day, kinds):
        return timed(work, "run", "--config", files.deliver(day, kinds))

    def as_the_vendors_wrote_them(day, kinds):
        deliver(work / "again", kinds)
        return run(day)

    with_one_more_day(date(2012, 10, 15), DAILY_KINDS)
    ours, theirs = _beside_other_days(with_one_more_day), _beside_other_days(as_the_vendors_wrote_them)
    print("| Delivered whole | As CSV, over a day of small files | The vendors' files, over a day of none |")
    print("|---|---|---|")
    for label in ours:
        print(f"| {label} | {np.median(ours[label]):.2f} | {np.median(theirs[label]):.2f} |")


def _beside_other_days(run):
    """Each new day on which some kinds arrive whole stands between two on which none does. Three ratios for each."""
    cases = {kind: [kind] for kind in ("cds", "yields", "equity", "corporate_cds")} | {"every daily feed": DAILY_KINDS}
    days, ratios = iter(DAYS), defaultdict(list)
    after = run(next(days), ())
    for _ in range(3):
        for label, kinds in cases.items():
            before, seconds, after = after, run(next(days), kinds), run(next(days), ())
            ratios[label].append(2 * seconds / (before + after))
    return ratios


def backfill(work):
    """In this process. Only the time that day partitions and the stock storage add to a year is scaled up."""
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
    parts = {part.__name__: part for part in (commands, again, backfill)}
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    print(hardware())
    if not REAL.is_dir():
        print("Skipped: the vendors' files aren't here.")
        sys.exit()
    for name in sys.argv[1:] or parts:
        print()
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))
