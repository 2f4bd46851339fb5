"""Large CSV files: `sov inspect` beside a Polars script, and a history delivered again beside a small file.

python benchmarks/reader_scale.py [--megabytes 40] [--rounds 9] [--only inspect|again]

Every figure is of a whole process, and is the median of rounds in which the sides take turns.
"""

import argparse
import filecmp
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import date, timedelta
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import NamedTuple

SOV = [sys.executable, "-m", "sov_pipeline"]
# It is told the layout, and checks nothing.
POLARS = """
import sys, polars as pl
rows = pl.read_csv(sys.argv[1], schema_overrides={"date": pl.Date})
rows = rows if "series" in rows else rows.unpivot(index="date", variable_name="series")
rows.drop_nulls().sort("series", "date").write_csv(sys.stdout.buffer)
"""
YEARS_25 = 6500  # weekdays
LAST_DAY = date(2024, 12, 20)


class Cost(NamedTuple):
    clock: float
    processor: float
    megabytes: float

    def __str__(self):
        return f"{self.clock:.1f} s, {self.processor:.1f} s, {self.megabytes:.0f} MB"

    def over(self, other):
        return f"{self.clock / other.clock:.2f}, {self.processor / other.processor:.2f}"


def cost_of(command, output):
    started = time.perf_counter()
    with output.open("wb") as out, output.with_suffix(".log").open("wb") as log:
        _, status, used = os.wait4(subprocess.Popen(command, stdout=out, stderr=log, cwd=output.parent).pid, 0)
    if status:
        sys.exit(output.with_suffix(".log").read_text())
    peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(time.perf_counter() - started, used.ru_utime + used.ru_stime, peak / 1e6)


def middle(costs):
    return Cost(*map(median, zip(*costs, strict=True)))


def apart(function, *arguments):
    """Call it in a new process, since a child's peak memory starts from its parent's."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def write_spreads(path, days, names, long):
    apart(_write_spreads, path, days, names, long)


def _write_spreads(path, days, names, long):
    import numpy as np
    import polars as pl

    dates = np.busday_offset(LAST_DAY, np.arange(1 - days, 1))
    waves = np.sin(np.arange(days)[:, None] / 200 + np.arange(len(names)))
    spreads = 250 * np.exp(0.5 * waves + 0.01 * np.random.default_rng(0).normal(size=waves.shape))
    table = pl.DataFrame({"date": dates}).hstack(pl.DataFrame(spreads, schema=names, orient="row"))
    if long:
        table = table.unpivot(index="date", variable_name="series").sort("date", maintain_order=True)
    table.write_csv(path, float_precision=2)


def firms(count):
    return [f"Firm {number:03d}" for number in range(count)]


def inspecting(home, megabytes, rounds):
    print("| File | `sov inspect`: clock, processor, memory | Polars | Ratios (target 5) |\n|---|---|---|---|")
    file, ours, theirs = home / "file.csv", home / "ours.csv", home / "theirs.csv"
    for size in (megabytes / 10, megabytes):
        for days, series, long in (
            (YEARS_25, round(size * 5.9), True),
            (YEARS_25, round(size * 22), False),
            (round(size * 2770), 50, False),
        ):
            write_spreads(file, days, firms(series), long)
            inspect = [*SOV, "inspect", file, "--kind", "corporate_cds", "--format", "csv"]
            turns = [(cost_of(inspect, ours), cost_of([sys.executable, "-c", POLARS, file], theirs)) for _ in rounds]
            if not filecmp.cmp(ours, theirs, shallow=False):
                sys.exit("The two outputs differ.")
            we, they = map(middle, zip(*turns, strict=True))
            shape = f"{file.stat().st_size / 1e6:.0f} MB, {'long' if long else 'wide'}: {series} × {days:,} days"
            print(f"| {shape} | {we} | {they} | {we.over(they)} |", flush=True)


def seconds_to_read(path):
    """The reader alone, without its imports."""
    from sov_pipeline.feeds.reading import read
    from sov_pipeline.settings import Feed

    data, feed, started = path.read_bytes(), Feed(kind="corporate_cds", path=path.name), time.perf_counter()
    read(path.name, data, feed)
    return time.perf_counter() - started


def delivering_again(home, megabytes, rounds):
    print("\n| History | `sov run`, with all of it again | With the new day alone | Ratios (target 1.3) | Reading it |")
    print("|---|---|---|---|---|")
    for size in (megabytes / 10, megabytes / 2, megabytes):
        for series, long in ((round(size * 5.9), True), (round(size * 22), False)):
            with tempfile.TemporaryDirectory(dir=home) as folder:
                _deliver_again(Path(folder), series, long, rounds)


def _deliver_again(home, series, long, rounds):
    """Two warehouses with one history. Each day one gets the whole file again, and the other just the new day."""
    whole, daily, first = home / "whole", home / "daily", home / "all.csv"
    before = (LAST_DAY - timedelta(days=number) for number in range(40, -1, -1))
    days = [str(day) for day in before if day.weekday() < 5][-len(rounds) :]
    write_spreads(first, YEARS_25, firms(series), long)
    whole.mkdir()
    write_spreads(whole / "cds.csv", 60, ["DE", "FR", "IT", "ES"], long=False)
    (whole / "sov.toml").write_text(
        f"start = {date.fromisoformat(days[0]) - timedelta(days=30)}\nend = {LAST_DAY}\n"
        '[[feeds]]\nkind = "cds"\npath = "cds.csv"\n'
        '[[feeds]]\nkind = "corporate_cds"\npath = "firms.csv"\n'
    )
    with first.open() as lines, (whole / "firms.csv").open("w") as history:
        header, later = next(lines), []
        history.write(header)
        for line in lines:
            later.append(line) if line >= days[0] else history.write(line)
    cost_of([*SOV, "run"], whole / "run.txt")
    shutil.copytree(whole, daily)
    costs = {whole: [], daily: []}
    for number, day in enumerate(days):
        new = "".join(line for line in later if line.startswith(day))
        with (whole / "firms.csv").open("a") as history:
            history.write(new)
        (daily / "firms.csv").write_text(header + new)
        for folder in (daily, whole) if number % 2 else (whole, daily):  # so that neither always goes first
            costs[folder].append(cost_of([*SOV, "run"], folder / "run.txt"))
    again, small = map(middle, costs.values())
    reading = median(apart(seconds_to_read, whole / "firms.csv") for _ in range(3))
    shape = f"{first.stat().st_size / 1e6:.0f} MB, {'long' if long else 'wide'}"
    print(f"| {shape} | {again} | {small} | {again.over(small)} | {reading:.2f} s |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=40)
    parser.add_argument("--rounds", type=int, default=9, choices=range(1, 26))
    parser.add_argument("--only", choices=["inspect", "again"])
    options = parser.parse_args()
    for name, measure in {"inspect": inspecting, "again": delivering_again}.items():
        if options.only in (None, name):
            with tempfile.TemporaryDirectory() as folder:
                measure(Path(folder), options.megabytes, range(options.rounds))
