"""What a valuation has to say besides its figures."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from sov_pipeline.models.numerics.arrays import Ints

_MOST_NAMED = 3


@dataclass(frozen=True)
class Finding:
    topic: str
    subject: str
    message: str
    days: Ints  # places in the market's days


def findings_by_cause(topic: str, rows: pl.DataFrame, most: int = _MOST_NAMED) -> Iterator[Finding]:
    """One finding for each `portfolio`, `day` and `what`. It gives the `label` of its rows of the largest `size`."""
    if rows.is_empty():
        return
    largest = rows.sort(pl.col("size").abs(), "label", descending=[True, False], nulls_last=True)
    labels = pl.col("label").unique(maintain_order=True)
    days = largest.group_by("portfolio", "day", "what").agg(labels.head(most), more=labels.len().cast(pl.Int64) - most)
    rest = pl.when(pl.col("more") > 0).then(pl.format(" and {} more", "more")).otherwise(pl.lit(""))
    text = pl.format("{}: {}{}", "what", pl.col("label").list.join(", "), rest)
    messages = days.group_by("portfolio", message=text).agg("day").sort("portfolio", "message")
    for portfolio, message, on in messages.iter_rows():
        yield Finding(topic, portfolio, message, np.array(on, dtype=np.int64))
