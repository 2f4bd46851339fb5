"""Faults that a series' own jumps don't reveal: a copied row, a feed that repeats itself, and a shifted level.

Arrays are steps × series, with NaN where there is no quote. Each day is decided from that day and earlier.
"""

from typing import NamedTuple

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, any_in_row, lagged, last_true
from sov_pipeline.models.series.changes import quote_to_quote
from sov_pipeline.models.series.cleaning import HELD, QUOTED, Cleaned

_YOUNGEST_COPY, _OLDEST_COPY = 5, 260  # weekdays
_FEWEST_IN_COMMON = 6
_FEWEST_UNMOVED = 3  # fewer may all stand still by chance


class RepeatRules(NamedTuple):
    move_bp: float  # the median move that makes a row suspect
    match_bp: float  # the median distance from an older row that makes it a copy
    carry: int  # how many weekdays old the quotes that it moves from may be


def repeated_rows(yields_bp: Floats, rules: RepeatRules, one_curve: Mask | None = None) -> Ints:
    """For each weekday whose row of yields jumps to a copy of an older row, that row's step; -1 for the others.

    When all yields move in parallel, they can land on an old row by chance. So the old row must fit at least as well as
    a parallel shift of the last one does. On the day after a copy, only an exact match is another. So it is on the
    days of `one_curve`, when a single issuer is quoted: its tenors move together, and often pass near an old day's.
    """
    copied = np.full(len(yields_bp), -1)
    changes = quote_to_quote(yields_bp, np.zeros(yields_bp.shape, dtype=bool))
    jumps = _median_size(np.where(changes.steps <= rules.carry + 1, changes.change, np.nan), 1) >= rules.move_bp
    trusted = yields_bp.copy()
    for t in range(_YOUNGEST_COPY, len(yields_bp)):
        follows_copy = copied[t - 1] >= 0
        if not (jumps[t] or follows_copy):
            continue
        recent = trusted[max(t - rules.carry - 1, 0) : t]
        standing = np.take_along_axis(recent, last_true(~np.isnan(recent))[-1:], axis=0)
        move = yields_bp[t] - standing
        if not _median_size(move, 1)[0] >= rules.move_bp:
            continue
        first = max(t - _OLDEST_COPY, 0)
        distance = _median_size(yields_bp[t] - trusted[first : t - _YOUNGEST_COPY + 1], _FEWEST_IN_COMMON)
        from_parallel = _median_size(move - np.nanmedian(move), 1)[0]
        exactly = follows_copy or (one_curve is not None and one_curve[t])
        if (distance <= (0 if exactly else min(rules.match_bp, from_parallel))).any():
            copied[t], trusted[t] = first + np.nanargmin(distance), np.nan
    return copied


def _median_size(differences_bp: Floats, fewest: int) -> Floats:
    """The median absolute value of each row's known cells, to 0.01 bp; NaN where it has too few."""
    sizes = np.sort(np.abs(differences_bp), axis=1)  # NaN comes last; `nanmedian` is several times slower
    known = np.count_nonzero(~np.isnan(sizes), axis=1)
    middle = np.take_along_axis(sizes, np.column_stack([(known - 1) // 2, known // 2]), axis=1)
    return np.where(known >= fewest, np.round(middle.mean(axis=1), 2), np.nan)


def unmoved_feeds(yields: Floats, feeds: Floats) -> Mask:
    """The quotes of each step on which none of their feed's yields moves. `feeds` has each quote's feed's number.

    Feeds that give too few yields to tell are judged as one.
    """
    change = quote_to_quote(yields, np.zeros(yields.shape, dtype=bool)).change
    compared, moved = ~np.isnan(change), np.abs(change) > 0
    unmoved, small = np.zeros(yields.shape, dtype=bool), compared.copy()
    for feed in np.unique(feeds[compared]):
        own = compared & (feeds == feed)
        own &= own.sum(axis=1, keepdims=True) >= _FEWEST_UNMOVED
        unmoved |= own & ~any_in_row(own & moved)[:, None]
        small &= ~own
    return np.asarray(
        unmoved | (small & ((small.sum(axis=1) >= _FEWEST_UNMOVED) & ~any_in_row(small & moved))[:, None])
    )


class Shift(NamedTuple):
    """A series that stands at several times, or a fraction of, its old level from step `first` to before `stop`."""

    series: int
    old: float
    first: int
    stop: int


def shifted_levels(
    quotes: Floats, cleaned: Cleaned, accepted: Mask, breaks: Mask, *, times: float, jump_scales: float, least: float
) -> list[Shift]:
    """Where the cleaning followed a jump of at least `least`, to `times` the old level or from `times` the new one.

    A move that the market shares is a crisis. So the jump must have been held first, or be mirrored by another series'
    jump the other way, as when columns change places. The shift ends when the series is back, at an `accepted` quote,
    or at a credit event.
    """
    followed = np.where(cleaned.status == QUOTED, quotes, np.nan)
    move = quote_to_quote(followed, breaks)
    several = _several_times(move.start, followed, times) & (np.abs(move.change) >= least)
    was_held = lagged(last_true(cleaned.status == HELD), -1) > lagged(last_true(cleaned.status == QUOTED), -1)
    up, down = (several & (sign * cleaned.jump > jump_scales) for sign in (1, -1))
    mirrored = (up | down) & (any_in_row(up) & any_in_row(down))[:, None]
    shifts, settled = [], np.full(quotes.shape[1], -1)
    for t, j in np.argwhere(several & (was_held | mirrored) & ~accepted).tolist():
        if t > settled[j]:  # or this is the jump back
            old, later = move.start[t, j], followed[t:, j]
            back = _nearer(later, old, quotes[t, j]) | (several[t:, j] & (move.change[t:, j] * move.change[t, j] < 0))
            ends = back | accepted[t:, j] | np.r_[False, breaks[t + 1 :, j]]
            settled[j] = t + ends.argmax() if ends.any() else len(quotes)
            shifts.append(Shift(j, float(old), t, int(settled[j])))
    return shifts


def _several_times(old: Floats, new: Floats, times: float) -> Mask:
    """Whether one level is `times` the other. It compares the change with the smaller level, so any signs will do."""
    return np.asarray(np.abs(new - old) >= (times - 1) * np.minimum(np.abs(old), np.abs(new)))


def _nearer(values: Floats, old: float, new: float) -> Mask:
    """Whether values are nearer the old level than the new one: in proportion, if both are positive."""
    middle = np.sqrt(old * new) if min(old, new) > 0 else (old + new) / 2
    return np.asarray((values - middle) * (new - old) < 0)
