"""Finding series that have changed places, as they do when a file's columns and headers come apart."""

from typing import NamedTuple

import numpy as np

from sov_pipeline.feeds.deliveries.cells import Cells, Integers
from sov_pipeline.feeds.deliveries.units import RATES
from sov_pipeline.models.numerics.arrays import Floats, Mask

_JUMP = 8.0  # times a series' usual change, as in the cleaning
_MANY_SERIES = 100  # among more, two jumps would meet by chance
_USUAL_CHANGES, _FEWEST_CHANGES = 60, 5  # those that set the usual one
_SMALLEST_MOVE = 0.02  # the least that counts as a usual change: in points for a rate, and else in the logarithm
_SMALLEST_MOVE_OF_PRICES = 0.005
_SPREADS = ("cds", "corporate_cds", "bond_spreads")
_LANDS_WITHIN = 0.25  # of the jump, from the level that the other series left


class Jump(NamedTuple):
    series: int
    day: np.datetime64
    old: float
    new: float


def exchanged(kind: str, after: Cells, changed: Cells, replaced: Floats) -> list[Jump]:
    """The jumps of the first day on which series each take the level that another leaves, and so go round.

    Args:
        kind: The kind of feed.
        after: The history with the delivery applied, with no empty cells; only a rate may be zero or less.
        changed: The cells that the delivery adds or restates.
        replaced: The value that each of them replaces, or NaN. A series' first value jumps from that.
    """
    if kind == "bond_returns" or not len(changed):
        return []
    places = after.find(changed.keys)[0]
    is_first = (places == 0) | (after[places - 1].series != changed.series)
    old = np.where(is_first, replaced, after.values[places - 1])
    left, taken = _levels(kind, old), _levels(kind, changed.values)
    least = _least_jump(int(np.count_nonzero(np.diff(changed.series))) + 1)
    large = np.flatnonzero(np.abs(taken - left) > least * _floor(kind))  # which spares most cells the rest
    if len(large) < 2:
        return []
    jumps = large[np.abs(taken - left)[large] > least * _usual_moves(kind, after, places[large])]
    days = changed[jumps].days
    for day in np.unique(days):
        own = jumps[days == day]
        if len(own := own[_in_a_circle(left[own], taken[own])]):
            return [Jump(int(changed.series[k]), day, old[k], changed.values[k]) for k in own]
    return []


def _least_jump(n_series: int) -> float:
    """The smallest move that counts as a jump, as a multiple of the usual change.

    It grows with the cube root of the number of series. Markets' large moves thin out with the cube of their size, so
    chance matches stay as rare.
    """
    return float(_JUMP * max(n_series / _MANY_SERIES, 1) ** (1 / 3))


def _levels(kind: str, values: Floats) -> Floats:
    return values if kind in RATES else np.log(np.where(values > 0, values, np.nan))


def _floor(kind: str) -> float:
    return _SMALLEST_MOVE if kind in (*RATES, *_SPREADS) else _SMALLEST_MOVE_OF_PRICES


def _usual_moves(kind: str, cells: Cells, places: Integers) -> Floats:
    """For the cells at these places, the size of an ordinary move since the value before; NaN if too few tell.

    That is the root mean square of the series' last changes, or near its start of the next ones, each per √weekday.
    """
    start, stop = cells.bounds(cells[places].series)
    is_early = places - start <= _FEWEST_CHANGES
    first = np.where(is_early, places + 1, np.maximum(places - _USUAL_CHANGES, start + 1))
    end = np.where(is_early, np.minimum(first + _USUAL_CHANGES, stop), places)
    days = cells.days
    weekdays = np.r_[1, np.maximum(np.busday_count(days[:-1], days[1:]), 1)]
    squares = np.r_[0, 0, np.cumsum(np.diff(_levels(kind, cells.values)) ** 2 / weekdays[1:])]
    usual = np.sqrt((squares[end] - squares[first]) / np.where(end - first >= _FEWEST_CHANGES, end - first, np.nan))
    return np.asarray(np.maximum(usual * np.sqrt(weekdays[places]), _floor(kind)))


def _in_a_circle(left: Floats, taken: Floats) -> Mask:
    """Which of a day's jumps land where another starts, and start where another lands. A shared move has none."""
    sizes = np.abs(taken - left)
    lands_on = np.abs(taken[:, None] - left) <= _LANDS_WITHIN * np.minimum(sizes[:, None], sizes)
    kept = np.ones(len(left), dtype=bool)
    while not np.array_equal(linked := kept & lands_on[:, kept].any(axis=1) & lands_on[kept].any(axis=0), kept):
        kept = linked
    return kept
