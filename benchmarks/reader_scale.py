"""The reader's time and memory as files grow, beside Polars' CSV parser, which is told the layout.

Run: python benchmarks/reader_scale.py
"""

import io
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import polars as pl

from sov_pipeline.feeds.parsing.reader import read_series
from sov_pipeline.settings import Feed

SERIES = 50


def table(days):
    dates = pl.DataFrame({"date": np.datetime64("1800-01-01") + np.arange(days)})
    values = np.random.default_rng(0).uniform(10, 900, (days, SERIES))
    return dates.hstack(pl.DataFrame(values)).write_csv(float_precision=3).encode()


def measure(data):
    """In a new process, so that its peak memory is its own."""
    feed = Feed(kind="corporate_cds", path="file.csv")
    read_series("file.csv", table(100), feed)
    before, started = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    rows = len(read_series("file.csv", data, feed).quotes)
    ours, grown = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    started = time.perf_counter()
    pl.read_csv(io.BytesIO(data), try_parse_dates=True).unpivot(index="date").sort("variable", "date")
    return (
        f"{len(data) / 1e6:5.1f} MB, {rows:>9,} values: {ours:5.1f} s, {grown / 1024:5.0f} MB more memory,"
        f" {ours / (time.perf_counter() - started):.0f}× Polars' time"
    )


if __name__ == "__main__":
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for days in (10_000, 100_000):
            print(pool.submit(measure, table(days)).result())
