"""1,000 bonds of 20 issuers over 10 years of days: a first run beside that of full.toml, and `sov risk`.

Times are processor times, and nothing is compiled in them.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
from harness import hardware
from real_files import REAL

from sov_pipeline.common.calendar import weekdays

ISSUERS = "AT BE CY DE EE ES FI FR GR HR IE IT LT LU LV MT NL PT SI SK".split()  # noqa: SIM905
TENORS = np.array([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 15, 20, 25, 30])
FIRST, LAST, BONDS = date(2015, 1, 1), date(2024, 12, 31), 1000
SETTINGS = f"""start = {FIRST}
end = {LAST}
countries = {ISSUERS}
spreads = {{ source = "yields", reference = "DE" }}
feeds = [
    {{ kind = "yields", path = "curves.csv", tenor_years = "all" }},
    {{ kind = "holdings", path = "bonds.csv", portfolio = "book" }},
]
"""


def write_book(folder):
    random, days = np.random.default_rng(0), weekdays(FIRST, LAST)
    shapes = ((len(days), 1, 1), (len(days), len(ISSUERS), 1), (len(days), len(ISSUERS), len(TENORS)))
    steps = sum(size * random.normal(size=shape) for size, shape in zip((0.03, 0.015, 0.005), shapes, strict=True))
    curves = (2 + 0.04 * TENORS + steps.cumsum(axis=0)).round(3).reshape(len(days), -1)
    names = [f"{issuer}_{tenor}Y" for issuer in ISSUERS for tenor in TENORS]
    pl.DataFrame({"date": days} | dict(zip(names, curves.T, strict=True))).write_csv(folder / "curves.csv")
    bonds = pl.DataFrame(
        {
            "bond": [f"Bond {number}" for number in range(BONDS)],
            "issuer": np.resize(ISSUERS, BONDS),
            "notional": 1000 * random.integers(100, 5000, BONDS),
            "coupon": random.integers(0, 25, BONDS) / 4,
            "maturity": np.datetime64(LAST) + random.integers(30, 25 * 365, BONDS),
        }
    )
    bonds.write_csv(folder / "bonds.csv")
    bonds.head(3).write_csv(folder / "three.csv")
    (folder / "sov.toml").write_text(SETTINGS)


def measured(folder, *arguments):
    """A command's processor seconds, with its workers', and the most megabytes that one of its processes held."""
    with (folder / "output.txt").open("w") as output:
        command = [sys.executable, "-m", "sov_pipeline", *map(str, arguments)]
        process = subprocess.Popen(command, cwd=folder, stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit((folder / "output.txt").read_text())
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def report(work, ours, peer, name, most):
    verdict = "met" if ours[0] <= most * peer[0] and ours[1] <= 2000 else "**missed**"
    cells = (work, f"{ours[0]:.1f} s", f"{ours[1]:,.0f} MB", f"{name}: {peer[0]:.1f} s", f"{ours[0] / peer[0]:.2f}")
    print(f"| {' | '.join(cells)} | at most {most}, in 2 GB: {verdict} |", flush=True)


def main(folder):
    write_book(folder)
    subprocess.run([sys.executable, "-m", "sov_pipeline.models.precompile"], check=True)
    print(f"{hardware()}\n\n| Work | Time | Memory | Beside | Ratio | Target |\n{'|---' * 6}|")
    run = measured(folder, "run")
    if REAL.is_dir():
        full = measured(folder, "run", "--config", REAL / "full.toml", "--warehouse", folder / "full")
        report(f"`sov run` from nothing, {BONDS:,} bonds", run, full, "full.toml", 1)
    else:
        print(f"| `sov run` from nothing, {BONDS:,} bonds | {run[0]:.1f} s | {run[1]:,.0f} MB | no vendors' files |")
    rounds = [[measured(folder, "risk", file) for file in ("bonds.csv", "three.csv")] for _ in range(3)]
    report(f"`sov risk`, {BONDS:,} bonds", *map(statistics.median_low, zip(*rounds, strict=True)), "three bonds", 2)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as work:
        main(Path(work))
