"""Whole commands beside release 0.2, turn by turn. Name `daily`, `schedule` or `scale` to run one part.

The release is taken from the git history, and runs on the same dependencies.
"""

import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import psutil
import pycountry
from harness import hardware
from reader_scale import Cost
from real_files import DAILY_KINDS, REAL, deliver, real_settings
from scheduled_run import QUEUE_SECONDS, scheduled_run

from sov_pipeline.common.calendar import weekdays

ROOT, RELEASE = Path(__file__).resolve().parents[1], "ee727be"
# Each is the eve of some new days. The history is at its longest in the first; later days have more gaps to report.
EVES = date(2016, 7, 29), date(2012, 10, 15)
ROUNDS = 3  # a time is the median of so many
COLUMNS = ["Work", "Release 0.2", "Now", "Times as long", "Target", "Processor time now", "Memory then", "Memory now"]
HEADER = f"| {' | '.join(COLUMNS)} |\n{'|---' * len(COLUMNS)}|"


@contextmanager
def watching_memory(pid):
    """The MB that a process and its helpers hold together. Pages that they share count once.

    Looking takes time from the process, so only a long one is looked at often.
    """
    found, over = [0], threading.Event()

    def watch():
        while not over.wait(1 if len(found) < 12 else 0.25):
            with suppress(psutil.Error):
                family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
                found.append(sum(each.memory_full_info().pss for each in family) / 1e6)

    threading.Thread(target=watch).start()
    try:
        yield found
    finally:
        over.set()


class Race:
    def __init__(self, work):
        self.work, self.sources = work, {"then": work / "release", "now": ROOT}
        source = subprocess.check_output(["git", "archive", RELEASE, "sov_pipeline"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(source)) as archive:
            archive.extractall(self.sources["then"], filter="data")

    def sides(self, warehouse):
        """For each, the options of its command and of its process. Each has its own warehouse and Numba cache."""
        for side, source in self.sources.items():
            own = {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(self.work / f"numba-{side}")}
            where = ["--warehouse", self.work / f"{warehouse}-{side}"] if warehouse else []
            yield where, {"cwd": source, "env": os.environ | own}

    def turn(self, *arguments, warehouse):
        """Each side's cost, with its helpers'."""
        results = []
        for where, how in self.sides(warehouse):
            with tempfile.TemporaryFile() as output:
                started = time.perf_counter()
                command = [sys.executable, "-m", "sov_pipeline", *arguments, *where]
                process = subprocess.Popen(command, stdout=output, stderr=output, **how)
                with watching_memory(process.pid) as together:
                    _, status, usage = os.wait4(process.pid, 0)
                    seconds = time.perf_counter() - started
                process.returncode = os.waitstatus_to_exitcode(status)
                results.append(Cost(seconds, usage.ru_utime + usage.ru_stime, max(usage.ru_maxrss / 1000, *together)))
                if process.returncode:
                    output.seek(0)
                    sys.exit(output.read().decode())
        return results


def report(label, turns, target=None):
    then, now = (statistics.median(turn[side].clock for turn in turns) for side in (0, 1))
    memory = " | ".join(f"{max(turn[side].megabytes for turn in turns):,.0f} MB" for side in (0, 1))
    verdict = f"at most {target:g}×, {'met' if now / then <= target else '**missed**'}" if target else ""
    busy = statistics.median(turn[1].processor for turn in turns)
    times = f"{then:.2f} s | {now:.2f} s | {now / then:.2f}×"
    print(f"| {label} | {times} | {verdict} | {busy:.2f} s | {memory} |", flush=True)


def daily(race):
    print(HEADER)
    files = deliver(race.work / "files")

    def run(end, again=()):
        deliver(files, again)
        settings = real_settings("full.toml", race.work / "sov.toml", files, end=end)
        return race.turn("run", "--config", settings, warehouse="full")

    report("full.toml from nothing, compiling included", [run("2016-10-31")])
    (bonds := race.work / "bonds.csv").write_text("country,notional,duration\nDE,50,6\nIT,30,5\nES,20,7\n")
    for command in (["sql", "FROM risk.portfolios LIMIT 5"], ["status"], ["risk", bonds]):
        report(f"`sov {command[0]}`", [race.turn(*command, warehouse="full") for _ in range(ROUNDS)])
    for eve in EVES:
        run(eve)
        days = iter(weekdays(eve + timedelta(days=1), eve + timedelta(days=90)).tolist())
        report(f"One new day after {eve}", [run(next(days)) for _ in range(ROUNDS)], 1.6)
    report("With every daily file sent again", [run(next(days), DAILY_KINDS) for _ in range(ROUNDS)], 1.6)
    run(last := next(days))
    report("Nothing new", [run(last) for _ in range(ROUNDS)])


def schedule(race, rounds=10):
    """The ticks are spread evenly between two looks at the queue, so a time is a mean."""
    file, turns = race.work / "scheduled.toml", []
    days = weekdays(EVES[-1], EVES[-1] + timedelta(days=90)).tolist()
    for day in days[:2]:  # the second compiles what only a new day needs
        race.turn("run", "--config", real_settings("full.toml", file, end=day), warehouse="scheduled")
    for number, day in enumerate(days[2:][:rounds]):
        options, delay = ["--config", real_settings("full.toml", file, end=day)], QUEUE_SECONDS * number / rounds
        turns.append([scheduled_run(options + where, delay, **how) for where, how in race.sides("scheduled")])
    then, now = np.diff(np.mean(turns, axis=0), prepend=0)
    print("| A new day from the schedule | Release 0.2 | Now | Times as long |\n|---|---|---|---|")
    stages = ["From the tick to the launch", "Starting the run's process", "Its steps", "In all"]
    for stage, before, after in zip(stages, [*then, sum(then)], [*now, sum(now)], strict=True):
        print(f"| {stage} | {before:.2f} s | {after:.2f} s | {after / before:.2f}× |")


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


def scale(race):
    print(HEADER)
    race.turn(*simulate_market(race.work / "warm", 130), warehouse="warm")  # to compile
    report("100 sovereigns over 25 years", [race.turn(*simulate_market(race.work / "long", 6500), warehouse="long")])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (daily, schedule, scale)}
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    print(hardware())
    with tempfile.TemporaryDirectory() as folder:
        race = Race(Path(folder))
        for name in sys.argv[1:] or parts:
            print()
            if name == "scale" or REAL.is_dir():
                parts[name](race)
            else:
                print(f"Skipped {name}: the vendors' files aren't here.")
