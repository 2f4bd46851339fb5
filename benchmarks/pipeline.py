"""Whole commands, and a backfill beside Dagster's stock way. Name `commands`, `scale` or `backfill` to run one."""

import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from datetime import date
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
import pycountry
from harness import hardware

from sov_pipeline.common.calendar import weekdays

REAL = Path(__file__).resolve().parents[2] / "shared" / "real"
SHARES = ("start-up", "reading", "computing", "writing", "report", "Dagster")
HEADER = f"| Command | Time | Target | Memory | {' | '.join(SHARES)} |\n{'|---' * (4 + len(SHARES))}|"


def timed(label, target, work, *arguments, cache="numba"):
    """Print a command's row. Each `cache` is empty when it is first named, so that the time includes compiling."""
    command = [sys.executable, Path(__file__).with_name("timed_command.py"), work / "times.json", *arguments]
    started = time.perf_counter()
    result = subprocess.run(
        command, env=os.environ | {"NUMBA_CACHE_DIR": str(work / cache)}, capture_output=True, text=True
    )
    seconds = time.perf_counter() - started
    if result.returncode:
        sys.exit(result.stderr)
    found = json.loads((work / "times.json").read_text())
    shares = " | ".join(f"{found['seconds'].get(share, 0) / sum(found['seconds'].values()):.0%}" for share in SHARES)
    print(
        f"| {label} | {seconds:.1f} s | {verdict(seconds, target)} | {found['megabytes']:,.0f} MB | {shares} |",
        flush=True,
    )
    return seconds, found["megabytes"]


def verdict(seconds, target):
    return f"{target} s, {'met' if seconds <= target else '**missed**'}" if target else ""


def real_settings(name, file, **keys):
    """A copy of a settings file for the real data, with some of its top keys replaced."""
    text = re.sub(r'(?m)^path = "', f'path = "{REAL}/', (REAL / name).read_text())
    for key, value in keys.items():
        text = f"{key} = {value}\n" + re.sub(rf"(?m)^{key} = .*\n", "", text, count=1)
    file.write_text(text)
    return file


def commands(work):
    print(HEADER)
    timed("`sov demo`, compiling included", 90, work, "demo", "--warehouse", work / "demo", cache="for the demo")
    if REAL.is_dir():
        timed(
            "`sov run` on full.toml from nothing, compiling included",
            90,
            work,
            "run",
            "--config",
            REAL / "full.toml",
            "--warehouse",
            work / "full",
        )
        for before, day, what in (
            ("2008-10-14", "2008-10-15", "One new day after 6 years"),
            ("2012-10-16", "2012-10-17", "One new day after 10 years"),
            ("2012-10-30", "2012-10-31", "One new day that ends a month"),
            ("2012-12-28", "2012-12-31", "One new day that ends a year"),
            ("2016-10-27", "2016-10-28", "One new day after 14 years, with no CDS"),
        ):
            run = ["run", "--config", real_settings("full.toml", work / "sov.toml", end=before)]
            environment = os.environ | {"NUMBA_CACHE_DIR": str(work / "numba")}
            subprocess.run(
                [sys.executable, "-m", "sov_pipeline", *run], env=environment, check=True, capture_output=True
            )
            real_settings("full.toml", work / "sov.toml", end=day)
            timed(what, 15, work, *run)
    else:
        print("| full.toml | skipped: the vendors' files aren't here |")
    where = ["--warehouse", work / ("full" if REAL.is_dir() else "demo")]
    for light in (["--help"], ["sql", "FROM risk.portfolios LIMIT 5", *where], ["status", *where]):
        times = []
        for _ in range(5):
            started = time.perf_counter()
            subprocess.run([Path(sys.executable).with_name("sov"), *light], check=True, capture_output=True)
            times.append(time.perf_counter() - started)
        print(
            f"| `sov {light[0]}`, median of five | {statistics.median(times):.2f} s |"
            f" {verdict(statistics.median(times), 1)} |"
        )


def simulate_market(folder, n_days, n=100):
    folder.mkdir()
    rng, countries = np.random.default_rng(0), sorted(country.alpha_2 for country in pycountry.countries)[:n]
    days = weekdays(date(1999, 1, 1), date(2024, 12, 31))[:n_days]
    shocks = 0.015 * rng.normal(size=(n_days, 1)) + 0.015 * rng.normal(size=(n_days, n))
    for day in range(1, n_days):
        shocks[day] += 0.998 * shocks[day - 1]
    spreads = rng.uniform(30, 400, n) * np.exp(shocks)
    years = [date(year, 12, 31) for year in range(1997, 2025)]
    tables = {
        "cds": (days, spreads),
        "yields": (days, 2 + spreads / 100),
        "gdp": (years, np.tile(rng.uniform(1e4, 2e6, n), (len(years), 1))),
        "debt": (years, np.tile(rng.uniform(1e4, 2e6, n), (len(years), 1))),
    }
    text = f"start = {days[0]}\nend = {days[-1]}\ncountries = {countries}\n"
    for kind, (dates, values) in tables.items():
        pl.DataFrame({"date": dates} | dict(zip(countries, values.round(4).T, strict=True))).write_csv(
            folder / f"{kind}.csv"
        )
        text += f'[[feeds]]\nkind = "{kind}"\npath = "{kind}.csv"\n'
    (folder / "sov.toml").write_text(text)
    return ["run", "--only", "risk", "--config", folder / "sov.toml"]


def scale(work):
    print(HEADER)
    timed("100 sovereigns over half a year, to compile", None, work, *simulate_market(work / "warm", 130))
    short = timed("100 sovereigns over 2.5 years", None, work, *simulate_market(work / "short", 650))
    long = timed("100 sovereigns over 25 years", None, work, *simulate_market(work / "long", 6500))
    print(
        f"\nTen times the days: {long[0] / short[0]:.1f} times the time, and {long[1] / short[1]:.2f} times the memory."
    )


def backfill(work):
    """In this process. Only the time that day partitions and the stock storage add to a year is scaled up."""
    if not REAL.is_dir():
        print("The backfill is skipped: the vendors' files aren't here.")
        return
    import dagster as dg

    from sov_pipeline.orchestration.graph import JOB, build_defs
    from sov_pipeline.orchestration.partitions import range_tags
    from sov_pipeline.orchestration.runner import run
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
    parts = {part.__name__: part for part in (commands, scale, backfill)}
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    print(hardware())
    for name in sys.argv[1:] or parts:
        print()
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))
