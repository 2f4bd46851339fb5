"""Each model beside the fastest other way to do its job in Python, on one input and one thread.

Run with no arguments for every row, or with the names of some: python benchmarks/models.py garch dcc
It exits with 1 if one of our answers is worse than the peer's. A missed target is only printed.
"""

import argparse
import os
import sys
from functools import partial

# Set before NumPy loads. Our compiled code has one thread, and problems this small only slow a threaded BLAS.
os.environ.update(dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

import harness
from peers import curves, defaults, portfolios, pricing, time_series

RACES = {  # the function that sets each up, and the ratio to reach
    "budgets": (portfolios.small_budgets, 3),
    "budgets-day": (portfolios.one_days_budgets, 0.67),  # at most 1.5 times the peer's time
    "budgets-100": (portfolios.large_budgets, 1),
    "budgets-newton": (portfolios.without_the_quick_solver, 3),
    "bounds": (portfolios.bounded_budgets, 50),
    "shortfall": (portfolios.shortfall_budgets_race, 20),
    "garch": (time_series.garch, 15),
    "garch-crash": (time_series.garch_with_crash, 15),
    "dcc": (time_series.dcc, 15),
    "var-for-var": (time_series.var_for_var, 20),
    "tranches": (pricing.tranches, 500),
    "defaults-10": (partial(defaults.race, 10), 200),
    "defaults": (partial(defaults.race, 60), 200),
    "defaults-500": (partial(defaults.race, 500), 200),
    "claims": (pricing.claims, 100),
    "curve-10": (curves.few_bonds, 25),
    "curve": (curves.one_market, 25),
    "curve-500": (curves.many_bonds, 25),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(RACES))
    names = parser.parse_args().names or list(RACES)
    if unknown := [name for name in names if name not in RACES]:
        parser.error(f"there is no row named {unknown[0]}; choose from {', '.join(RACES)}")
    print(harness.HEADER)
    all_good = True
    for name in names:
        set_up, target = RACES[name]
        try:
            race = set_up()
        except ModuleNotFoundError as error:
            print(f"| {name} | | | | skipped | {target}× | {error.name} is not installed; it is in the `bench` extra |")
            continue
        line, as_good = harness.row(race, target)
        all_good &= as_good
        print(line, flush=True)
    print(f"\nMedian processor times of calls in interleaved turns, one thread on each side. {harness.hardware()}.")
    return 0 if all_good else 1


if __name__ == "__main__":
    sys.exit(main())
