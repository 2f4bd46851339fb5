"""Month-end values, and their changes."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import Days, ends_period
from sov_pipeline.engine.panels import breaks, carried, panel, quoted
from sov_pipeline.engine.recipe import Build
from sov_pipeline.models.numerics.arrays import Floats, lagged, last_true
from sov_pipeline.models.series.changes import sample_to_sample


def month_ends(build: Build) -> Days:
    """All of the history's."""
    return build.history[ends_period(build.history)]


def at_month_ends(build: Build, rows: pl.DataFrame, value: str, **axis: Sequence[str]) -> Floats:
    """Each month end's latest recent value of a raw series."""
    inside = rows.filter(pl.col("date") >= build.settings.start)
    return carried(inside, value, month_ends(build), build.settings.rate_valid_weekdays, **axis)


def monthly_changes(build: Build, rows: pl.DataFrame, value: pl.Expr, **axis: Sequence[str]) -> Floats:
    """Changes between month ends, per √month. A value that merely still stands is no change."""
    rows = rows.with_columns(value=value, day=pl.col("date").cast(pl.Int64))
    change, gap = (
        values - lagged(values) for values in (at_month_ends(build, rows, name, **axis) for name in ("value", "day"))
    )
    return np.where(gap > 0, change / np.sqrt(np.maximum(np.round(gap / 30.44), 1)), np.nan)


def spread_changes(build: Build, spreads: pl.DataFrame, countries: Sequence[str]) -> Floats:
    """From rows of `market.cds_spreads`, in bp. No change spans a credit event."""
    levels = panel(spreads, "spread_bp", month_ends(build), country=countries)
    quoted_at = last_true(~np.isnan(quoted(spreads, "spread_bp", build.history, countries)))
    events = breaks(build.settings, build.history, countries)
    return sample_to_sample(levels, quoted_at[ends_period(build.history)], events)
