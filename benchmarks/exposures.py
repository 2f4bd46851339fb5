"""One sovereign against 42,000 firms: the SQL macro beside the same sum in NumPy.

Run after `sov demo`: python benchmarks/exposures.py warehouse/warehouse.duckdb
"""

import resource
import shutil
import sys
import tempfile
import time

import duckdb
import numpy as np
import polars as pl

from sov_pipeline.models import asset_correlations

FIRMS = 42_000
ADD_FIRMS = f"""
INSERT INTO raw.exposures
SELECT 'firm ' || i, kind, names[1 + (i + shift) % len(names)], weight, 0.1 + i % 50 / 100, 'benchmark'
FROM range({FIRMS}) firms(i), (VALUES (0, 0.7), (1, 0.3)) parts(shift, weight), (VALUES
    ('country', ['DE', 'FR', 'IT', 'ES', 'IE', 'HU', 'US']), ('industry', ['Banks', 'Cars', 'Property'])
) kinds(kind, names)"""


def timed(work):
    started = time.perf_counter()
    return work(), time.perf_counter() - started


with tempfile.TemporaryDirectory() as folder, duckdb.connect(shutil.copy(sys.argv[1], folder)) as warehouse:

    def frame(query):
        return pl.DataFrame(warehouse.sql(query).to_arrow_table())

    warehouse.execute(ADD_FIRMS)
    by_sql, sql_seconds = timed(lambda: frame("FROM factor.asset_correlations('IT')"))
    loadings = (
        frame("FROM factor.entity_loadings()")
        .pivot("factor", index=["entity", "r_squared"], values="loading")
        .fill_null(0)
        .sort("entity")
    )
    factors = loadings.columns[2:]
    latest = frame("FROM factor.covariances WHERE date = (SELECT max(date) FROM factor.r_squared)")
    cells = {(a, b): value for _, a, b, value in latest.rows()}
    arrays = loadings[factors].to_numpy(), [[cells[a, b] for b in factors] for a in factors], loadings["r_squared"]
    by_numpy, numpy_seconds = timed(lambda: asset_correlations(*arrays, rows=loadings["entity"].index_of("IT"))[0])

print(
    f"{len(by_sql):,} correlations, differing by at most"
    f" {np.abs(by_sql['correlation'].to_numpy() - by_numpy).max():.0e}"
)
print(f"SQL {sql_seconds:.2f} s, NumPy {numpy_seconds:.3f} s: {sql_seconds / numpy_seconds:.0f}×")
print(f"Peak memory of the whole process: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
