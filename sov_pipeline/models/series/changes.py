"""Changes from quote to quote in series with gaps and breaks."""

from dataclasses import dataclass

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, Mask, lagged, last_true


@dataclass(frozen=True)
class Changes:
    """Steps × series, at the step where each change ends; NaN where none does."""

    start: Floats  # the earlier quote
    change: Floats
    steps: Floats  # between the two quotes


def quote_to_quote(quotes: Floats, breaks: Mask) -> Changes:
    """The change to each quote from the one before, unless a break lies after that one."""
    before = lagged(last_true(~np.isnan(quotes)), -1)
    valid = ~np.isnan(quotes) & (before >= 0) & (last_true(breaks) <= before)
    start = np.where(valid, np.take_along_axis(quotes, np.maximum(before, 0), axis=0), np.nan)
    steps = np.where(valid, np.arange(len(quotes))[:, None] - before, np.nan)
    return Changes(start, quotes - start, steps)
