"""Gaps in series over time, and fewer rows for a report that would be too large."""

import numpy as np
import polars as pl

from sov_pipeline.report import windows
from sov_pipeline.report.charts.exhibits import Chart

GAP = "after_gap"


def mark_gaps(rows: pl.DataFrame, positions: np.ndarray) -> pl.DataFrame:
    """Flag each row that doesn't follow the one before by one step. Thinned rows can't tell that themselves."""
    return rows.with_columns(pl.Series(GAP, np.diff(positions, prepend=positions[0]) != 1))


def thin(chart: Chart, rows: pl.DataFrame, positions: np.ndarray, steps: int) -> pl.DataFrame:
    """Of every `steps` steps, keep the rows with a highest or lowest value; also both edges of each gap.

    The bands of a stack must share their dates. There the extremes are the total's, and each band's over all time.
    """
    series = [*chart.choices, *chart.by]
    rows = rows.with_columns(
        _series=pl.struct(series).rle_id() if series else pl.lit(0), _spell=pl.Series(positions // steps)
    )
    breaks = pl.col(GAP) | (pl.col("_series") != pl.col("_series").shift()).fill_null(True)
    edges = [breaks, breaks.shift(-1, fill_value=True)]
    crosses = [field.column for field in chart.fields if field.mark == "crosses"]
    for field in chart.fields:
        if field.mark not in ("dots", "crosses"):
            null = pl.col(field.column).is_null()
            edges += [null != null.shift(), null != null.shift(-1)]
    edges += [pl.col(windows.COLUMN)] * chart.window
    marked = pl.any_horizontal(*edges, *(pl.col(column).is_not_null() for column in crosses)).fill_null(False)
    if chart.kind != "stack":
        keep = marked | _extreme(list(chart.decimals), ["_series", "_spell"])
        return rows.filter(keep).drop("_series", "_spell")
    day, total = [*chart.choices, "date"], chart.fields[0].column
    totals = rows.group_by(day).agg(pl.col(total).sum().round(9), pl.col("_spell").first()).sort(day)
    days = pl.concat(
        [
            totals.filter(_extreme([total], [*chart.choices, "_spell"])).select(day),
            rows.filter(marked | _extreme(list(chart.decimals), ["_series"])).select(day),
        ]
    )
    return rows.join(days, on=day, how="semi", maintain_order="left").drop("_series", "_spell")


def _extreme(columns: list[str], within: list[str]) -> pl.Expr:
    place = pl.int_range(pl.len())
    tests = [(place == pl.col(name).arg_min()) | (place == pl.col(name).arg_max()) for name in columns]
    return pl.any_horizontal(tests).over(within).fill_null(False)
