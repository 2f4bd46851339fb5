"""Statistics by group leave gaps out, as Polars does."""

import numpy as np
import polars as pl
import pytest

from sov_pipeline.feeds.arrays import Groups, as_days, as_texts


@pytest.mark.parametrize("statistic", ["sum", "max", "min", "median"])
@pytest.mark.parametrize("count", [0, 1, 60])
def test_a_statistic_by_group_is_that_of_polars(statistic, count):
    random = np.random.default_rng(0)
    names = as_texts(random.choice(as_texts([*"ABCDEF", None]), count))
    days = as_days(None if k % 3 else np.datetime64("2011-09-01").item() for k in range(count))
    values = np.where((random.random(count) < 0.3) | (names == "A"), np.nan, random.normal(size=count))
    frame = pl.DataFrame({"name": pl.Series(names.tolist(), dtype=pl.String), "day": days, "value": values})
    expected = frame.fill_nan(None).select(getattr(pl.col("value"), statistic)().over("name", "day"))
    np.testing.assert_allclose(getattr(Groups(names, days), statistic)(values), expected["value"].to_numpy())
