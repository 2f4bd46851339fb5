"""What a large desk costs beside a small one. Name `archive`, `daily_holdings`, `portfolios`, `bonds` or `what_if`.

Runs are timed by the processor, and the what-if by the clock. Nothing is compiled meanwhile.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from against_release import Race
from desks import Desk
from harness import hardware
from real_files import REAL

import sov_pipeline

HEADER = "| Work | Measured | Beside | Ratio | Target |\n|---|---|---|---|---|"
# A process's peak memory starts at its parent's, so each command is started from a small one.
_LAUNCHER = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)"""


def measured(folder, *arguments):
    """A command's processor seconds, with its workers', and the most megabytes that one of its processes held."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, "-m", "sov_pipeline", *map(str, arguments)]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if result.returncode:
        sys.exit(result.stdout + result.stderr)
    seconds, memory = map(float, result.stdout.split()[-2:])
    return seconds, memory * (1 if sys.platform == "darwin" else 1024) / 1e6


def clocked(work):
    """The seconds that it takes by the clock, and its result."""
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def report(work, ours, other, most):
    verdict = "met" if ours <= most * other else "**missed**"
    print(f"| {work} | {ours:.2f} s | {other:.2f} s | {ours / other:.2f} | at most {most:.2g}, {verdict} |", flush=True)


def in_turns(*sides, rounds=3):
    """Each side's median seconds."""
    return map(statistics.median, zip(*([side() for side in sides] for _ in range(rounds)), strict=True))


def morning(desk):
    """A function that delivers the desk's next day and times its run. The history is built first, if need be."""
    if not (desk.folder / "warehouse").exists():
        measured(desk.folder, "run")

    def run():
        desk.deliver()
        return measured(desk.folder, "run")[0]

    return run


def archive(work):
    desks = (Desk(work / str(files), 2500, files).hold(1, 25) for files in (2500, 25))
    report("A morning with 2,500 files of curves, beside 25 files", *in_turns(*map(morning, desks)), 1.2)


def daily_holdings(work):
    many, few = (Desk(work / str(files), 2500, 25).hold_daily(25, files) for files in (2500, 25))
    race, small = Race(work), Desk(work / "small", 300).hold(1, 3)
    race.turn("run", "--config", small.folder / "sov.toml", warehouse="compiled")
    then, now = race.turn("run", "--config", many.folder / "sov.toml", warehouse="first")
    report("A first run on 2,500 files of holdings, beside release 0.2", now.processor, then.processor, 1 / 3)
    (work / "first-now").rename(many.folder / "warehouse")
    report("A morning with those files, beside 25 files", *in_turns(morning(many), morning(few)), 1.2)


def portfolios(work):
    desks = (Desk(work / str(count), 300).hold(count, 25) for count in (200, 20))
    report("A morning with 200 portfolios, beside 20", *in_turns(*map(morning, desks)), 2)


def bonds(work):
    folder = Desk(work, 520).hold(1, 10_000).folder
    for command, most in ((["run"], 1000), (["export", folder / "export"], 500)):
        seconds, megabytes = measured(folder, *command)
        verdict = "met" if megabytes <= most else "**missed**"
        cost = f"{seconds:.0f} s, {megabytes:,.0f} MB"
        print(f"| `sov {command[0]}` on two years of 10,000 bonds | {cost} | | | {most:,} MB, {verdict} |", flush=True)


def what_if(work):
    fund, day = REAL / "holdings" / "ishares_em_dollar.csv", "2025-10-01"
    if not fund.exists():
        print("Skipped what_if: the vendors' files aren't here.")
        return
    measured(work, "run", "--config", REAL / "emerging.toml", "--warehouse", work / "warehouse")
    lines = "".join(f"{country},USD,1000000,5,2035-01-15\n" for country in ("BR", "MX", "CO"))
    (work / "three.csv").write_text(f"issuer,currency,notional,coupon,maturity\n{lines}")

    def command(file):
        return lambda: clocked(partial(measured, work, "risk", file, "--date", day))[0]

    def again():
        return clocked(partial(warehouse.risk, fund, date=day))[0]

    with sov_pipeline.connect(work / "warehouse") as warehouse:
        again()
        whole, three, repeated = in_turns(command(fund), command("three.csv"), again, rounds=5)
    report("`sov risk` on a fund's 650 lines, beside three bonds", whole, three, 1.3)
    report("The same again on an open `Warehouse`, beside the command", repeated, whole, 0.1)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (archive, daily_holdings, portfolios, bonds, what_if)}
    subprocess.run([sys.executable, "-m", "sov_pipeline.models.precompile"], check=True)
    print(f"{hardware()}\n\n{HEADER}")
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))
