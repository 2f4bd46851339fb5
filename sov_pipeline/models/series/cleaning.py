"""Which quotes to trust: the carried, frozen and held rules. Each day is decided from that day and earlier."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, compiled

ABSENT, QUOTED, CARRIED, HELD, FROZEN = range(5)


class CleaningRules(NamedTuple):
    """Lengths are in steps; `scale_floor` is in the unit of the levels."""

    carry: int
    frozen: int
    jump_scales: float
    shared_scales: float
    shared_peers: int
    scale_window: int
    scale_minimum: int
    scale_floor: float


@dataclass(frozen=True)
class Cleaned:
    """Steps × series."""

    status: Ints
    source: Ints  # the step whose quote stands; -1 where the series has no value
    jump: Floats  # the quote's move, in scales; NaN if it couldn't be judged


def clean(levels: Floats, trusted: Mask, breaks: Mask, rules: CleaningRules) -> Cleaned:
    """Clean series that are each other's peers: steps × series, NaN where there is no quote.

    A `trusted` quote is never held or frozen. After a step in `breaks` the series is a new instrument:
    its next quote is trusted, and the move to it is no change.
    """
    return Cleaned(*_clean(np.ascontiguousarray(levels), trusted, breaks, rules))


@compiled
def _clean(levels: Floats, trusted: Mask, breaks: Mask, rules: CleaningRules) -> tuple[Ints, Ints, Floats]:
    n_steps, n = levels.shape
    status = np.zeros((n_steps, n), dtype=np.int64)
    source = np.full((n_steps, n), -1)
    jump = np.full((n_steps, n), np.nan)
    last = np.full(n, -1)  # the step of the last accepted quote
    moved = np.full(n, -1)  # the step at which the accepted value last changed
    suspect = np.full(n, np.nan)  # the quote held last, until the next one settles it
    broken = np.zeros(n, dtype=np.bool_)
    squares = np.zeros((n, rules.scale_window))
    changes = np.zeros(n, dtype=np.int64)
    change = np.empty(n)
    for t in range(n_steps):
        rising = falling = 0
        for i in range(n):
            broken[i] |= breaks[t, i]
            change[i] = np.nan
            if last[i] >= 0 and not broken[i]:
                change[i] = (levels[t, i] - levels[last[i], i]) / np.sqrt(t - last[i])
            if changes[i] >= rules.scale_minimum:
                scale = np.sqrt(squares[i].sum() / min(changes[i], rules.scale_window))
                jump[t, i] = change[i] / max(scale, rules.scale_floor)
            if np.isnan(suspect[i]):  # a move that waits to be confirmed isn't today's news
                rising += jump[t, i] >= rules.shared_scales
                falling += jump[t, i] <= -rules.shared_scales
        for i in range(n):
            quote = levels[t, i]
            standing = last[i] >= 0 and t - last[i] <= rules.carry
            if np.isnan(quote):
                status[t, i] = CARRIED if standing else ABSENT
                if t > 0 and status[t - 1, i] == FROZEN:
                    status[t, i] = FROZEN
            elif change[i] == 0 and t - moved[i] > rules.frozen and not trusted[t, i]:
                status[t, i] = FROZEN
            else:
                peers = (rising if jump[t, i] > 0 else falling) - np.isnan(suspect[i])
                alone = abs(jump[t, i]) > rules.jump_scales and peers < rules.shared_peers
                confirms = abs(quote - suspect[i]) < abs(quote - levels[last[i], i])
                status[t, i] = HELD if alone and not confirms and not trusted[t, i] else QUOTED
                suspect[i] = quote if status[t, i] == HELD else np.nan
            if status[t, i] == QUOTED:
                if not np.isnan(change[i]):
                    squares[i, changes[i] % rules.scale_window] = change[i] ** 2
                    changes[i] += 1
                if change[i] != 0:
                    moved[i] = t
                last[i], broken[i] = t, False
            if status[t, i] == QUOTED or (standing and status[t, i] != FROZEN):
                source[t, i] = last[i]
    return status, source, jump
