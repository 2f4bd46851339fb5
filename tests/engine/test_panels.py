from functools import partial

import duckdb
import numpy as np
import polars as pl
import pytest

from sov_pipeline.common.calendar import weekdays
from sov_pipeline.engine.columns import DATE
from sov_pipeline.engine.panels import long_rows, panel
from sov_pipeline.engine.recipe import Build, builds
from sov_pipeline.models.numerics.arrays import distinct_rows
from sov_pipeline.store.published import Reader
from sov_pipeline.store.schema import Table, number, text
from tests.support import day

TABLE = Table("main.cells", "", (DATE, text("row", ""), text("place", "")), (number("value", "", "", nullable=True),))
NAMES = ["DE", "de", "it's", "'); DROP TABLE cells; --", 'a "b"', "é ", *(f"n{k}" for k in range(300))]


@pytest.mark.parametrize("seed", range(5))
def test_a_panel_from_the_database_is_the_panel_of_the_rows(seed):
    random, days = np.random.default_rng(seed), weekdays(day("2011-01-03"), day("2011-01-14"))
    values = np.where(random.random((10, 8, len(NAMES))) < 0.1, np.nan, random.normal(size=(10, 8, len(NAMES))))
    axes = {"row": NAMES[:8], "place": NAMES}
    rows = long_rows(days, axes, random.random(values.shape) < 0.8, value=values).fill_nan(None)
    wanted = {name: [*random.permutation(labels)[seed:].tolist(), "absent"] for name, labels in axes.items()}
    source = builds(TABLE)(pl.DataFrame)
    recipe = builds(TABLE, inputs=[source])(pl.DataFrame)
    with duckdb.connect() as connection:
        connection.from_arrow(rows.to_arrow()).create("cells")
        inputs = {TABLE.name: partial(Reader(connection).read, TABLE)}
        build = Build(recipe, None, day("2011-01-03"), day("2011-01-14"), inputs, "", None, None)
        found = build.panel(source, "value", days[2:7], **wanted)
        assert build.panel(source, "value", days, row=[], place=NAMES).shape == (10, 0, len(NAMES))
    assert 0.5 < np.isfinite(found).mean() < 0.8
    np.testing.assert_array_equal(found, panel(rows, "value", days[2:7], **wanted))


@pytest.mark.parametrize("days", [0, 1, 200])
def test_distinct_rows_are_numpys(days):
    mask = np.repeat(np.random.default_rng(days).random((days, 3)) < 0.5, 2, axis=0)
    for ours, theirs in zip(distinct_rows(mask), np.unique(mask, axis=0, return_inverse=True), strict=True):
        np.testing.assert_array_equal(ours, theirs)
