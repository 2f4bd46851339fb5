"""Spreads through time, and the stand-in for one that has no quote. Spreads are fractions.

The stand-in moves in proportion to its level, as in Bruder, Hereil and Roncalli (2011): by the median relative change
of the spreads that are known.
"""

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, Mask, any_in_row, lagged, last_true
from sov_pipeline.models.series.changes import quote_to_quote

_NARROWEST, _WIDEST = 0.0025, 0.2
_LARGEST_FALL = -0.9  # a spread at its floor can fall by more than that floor


def counted(spread: Floats) -> Floats:
    """The level that a spread moves in proportion to. Near zero it would never move, and in default without bound."""
    return np.clip(spread, _NARROWEST, _WIDEST)


def relative_changes(quotes: Floats, breaks: Mask, holiday: int) -> Floats:
    """From quote to quote, days × spreads. NaN after a gap of over `holiday` days, unless all the spreads had it."""
    moves = quote_to_quote(quotes, breaks)
    since_any = np.arange(len(quotes)) - lagged(last_true(any_in_row(~np.isnan(quotes))), -1)
    recent = moves.steps <= since_any[:, None] + holiday
    return np.where(recent, moves.change / counted(moves.start), np.nan)


def median_change(changes: Floats) -> Floats:
    """Each day's median of the relative changes (days × spreads) that are known; NaN if none is."""
    ordered = np.sort(np.c_[changes, np.full(len(changes), np.nan)], axis=1)  # NaN comes last
    known, days = (~np.isnan(changes)).sum(axis=1), np.arange(len(changes))
    middle = (ordered[days, np.maximum(known - 1, 0) // 2] + ordered[days, known // 2]) / 2
    return np.asarray(np.maximum(middle, _LARGEST_FALL))


def moved_like(spread: Floats, growth: Floats) -> Floats:
    """A spread after the known ones have grown by a factor of `growth`."""
    return np.asarray(spread + counted(spread) * (growth - 1))


def follow_spreads(quotes: Floats, growth: Floats, breaks: Mask) -> tuple[Floats, Floats]:
    """Each day's levels and changes, from `quotes` (days × spreads, NaN where there is none).

    Between quotes, and before the first, a spread follows `growth`, its stand-in's compounded changes. So a change on
    the day that quotes resume is the move since the last one, less what stood in. No change spans one of `breaks`.
    """
    known = ~np.isnan(quotes)
    last = last_true(known)
    nearest = np.where(last < 0, known.argmax(axis=0), last)
    levels = moved_like(np.take_along_axis(quotes, nearest, 0), growth / np.take_along_axis(growth, nearest, 0))
    new_bond = known & (last_true(breaks) > lagged(last, -1))
    return levels, np.where(new_bond, 0.0, np.nan_to_num(levels - lagged(levels)))
