"""Each feature through each interface, on a usual desk and on one ten times its size. Times are by the clock."""

import statistics
import subprocess
import sys
import tempfile
from datetime import date
from functools import partial
from pathlib import Path

from desks import Desk
from harness import hardware
from large_desk import clocked, measured
from scheduled_run import backfill_and_tick

import sov_pipeline

DAYS, PORTFOLIOS, LINES, LISTED = 390, 4, 120, 80  # of the usual desk; the last three grow
QUERIES = {
    "SQL: a year's attribution of every portfolio": "FROM attribution.between('2023-11-30', '2024-11-29')",
    "SQL: DV01 by country and month": """SELECT country, date_trunc('month', date), avg(dv01)
        FROM market_risk.positions GROUP BY ALL""",
}


def commands(desk):
    """Each row's command."""
    asked = desk.folder / "asked.csv"
    return {
        "`sov risk`, against an index": ["risk", asked, "--benchmark", "bonds"],
        "`sov trades`": ["trades", asked, "--to", "budgeted"],
        "`sov trades --hedge`": ["trades", asked, "--hedge", "FGBL,FBTP"],
        "`sov returns`, of a file over a year": ["returns", asked, "--from", "2023-11-30"],
        "`sov report`": ["report", "--out", "again.html"],
        "`sov export`": ["export", "exported"],
        "`sov compare`": ["compare", "warehouse", "warehouse"],
    }


def calls(desk, warehouse):
    """Each row's call on an open warehouse."""
    asked = desk.folder / "asked.csv"
    return {
        "`Warehouse.risk`, against an index": partial(warehouse.risk, asked, benchmark="bonds"),
        "`Warehouse.trades`": partial(warehouse.trades, asked, to="budgeted"),
        "`Warehouse.returns`, of a file over a year": partial(warehouse.returns, asked, "2023-11-30"),
    } | {name: partial(warehouse.sql, query) for name, query in QUERIES.items()}


def costs(folder, scale):
    """Each row's name, its seconds, and its megabytes if it is a process of its own."""
    desk = Desk(folder, DAYS, seed=scale).hold(PORTFOLIOS * scale, LINES).list_bonds(LISTED * scale)
    desk.bonds(LINES * scale).write_csv(folder / "asked.csv")

    def command(*arguments):
        seconds, (_, megabytes) = clocked(partial(measured, folder, *arguments))
        return seconds, megabytes

    yield "`sov run`, from nothing", *command("run")
    desk.deliver()
    yield "`sov run`, a new day", *command("run")
    desk.deliver()
    backfill, tick = backfill_and_tick(folder, date(2024, 9, 1), date(2024, 11, 1))
    yield "The schedule, from its tick", tick, None
    yield "A backfill of three months in the UI", backfill, None
    for name, arguments in commands(desk).items():
        yield name, *command(*arguments)
    with sov_pipeline.connect(folder / "warehouse") as warehouse:
        for name, call in calls(desk, warehouse).items():
            yield name, statistics.median(clocked(call)[0] for _ in range(3)), None


def written(seconds, megabytes):
    return f"{seconds:.{2 if seconds < 1 else 1}f} s" + (f", {megabytes:,.0f} MB" if megabytes else "")


if __name__ == "__main__":
    subprocess.run([sys.executable, "-m", "sov_pipeline.models.precompile"], check=True)
    print(f"{hardware()}\n\n| Work | Usual | Ten times the size | Times as long |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as work:
        for (name, *usual), (_, *large) in zip(*(costs(Path(work, str(n)), n) for n in (1, 10)), strict=True):
            print(f"| {name} | {written(*usual)} | {written(*large)} | {large[0] / usual[0]:.1f} |", flush=True)
