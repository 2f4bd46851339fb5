"""Changes from quote to quote in series with gaps and breaks."""

from dataclasses import dataclass, replace

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, lagged, last_true


@dataclass(frozen=True)
class Changes:
    """Steps × series, at the step where each change ends; NaN where none does."""

    start: Floats  # the earlier quote
    change: Floats
    steps: Floats  # between the two quotes


def spans_break(breaks: Mask, earlier: Ints, later: Ints) -> Mask:
    """Whether a credit event lies after each `earlier` step, up to the `later` one. No change may span one.

    `breaks` is steps × series, and the other two are any number of rows × series.
    """
    return np.asarray(np.take_along_axis(last_true(breaks), np.maximum(later, 0), axis=0) > earlier)


def sample_to_sample(values: Floats, quoted_at: Ints, breaks: Mask) -> Floats:
    """Changes between samples, such as month ends. A value may be carried, so `quoted_at` gives its quote's step."""
    return np.where(spans_break(breaks, lagged(quoted_at, -1), quoted_at), np.nan, values - lagged(values))


def quote_to_quote(quotes: Floats, breaks: Mask, least: int = 1) -> Changes:
    """The change to each quote from the last that is at `least` so many steps older, unless a break lies between."""
    before = np.full(quotes.shape, -1)
    before[least:] = last_true(~np.isnan(quotes))[:-least]
    now = np.arange(len(quotes))[:, None]
    valid = ~np.isnan(quotes) & (before >= 0) & ~spans_break(breaks, before, now)
    start = np.where(valid, np.take_along_axis(quotes, np.maximum(before, 0), axis=0), np.nan)
    steps = np.where(valid, now - before, np.nan)
    return Changes(start, quotes - start, steps)


def as_between_month_ends(changes: Changes, averaged: Mask, steps_per_month: float) -> Changes:
    """With the changes between `averaged` values, which are months' means, scaled up to those between the months' ends.

    A random walk's means that are k months apart differ with a variance of k − 1/3 months' (Working 1960).
    """
    months = np.maximum(np.round(changes.steps / steps_per_month), 1)
    return replace(changes, change=changes.change * np.where(averaged, np.sqrt(months / (months - 1 / 3)), 1))
