"""Yield curves through time, with stand-ins for the changes of quotes that are missing.

A curve is linear in yield between its tenors, and flat before the first. Beyond the last it keeps its spread over its
reference curve. Every issuer's is held on one grid of tenors, which changes nothing, as a point between two of its own
lies on the line that joins them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sov_pipeline.common.calendar import WEEKDAYS_PER_YEAR
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, compiled, inner, last_true, ratio
from sov_pipeline.models.series.changes import quote_to_quote


@dataclass(frozen=True)
class Curves:
    """Days × issuers × tenors. Yields are fractions."""

    tenors: Floats  # in years, rising
    yields: Floats  # NaN where the issuer has no curve
    changes: Floats  # from the day before; 0 where there is nothing to go by
    age: Ints  # days since the tenor's last quote; very large if it has had none
    key: Mask  # the tenors that make up the curve: those whose last quote is recent enough
    own: Mask  # days × issuers: the changes come from the issuer's own quotes
    reference: Ints  # for each issuer, the place of its reference curve

    def yield_at(self, day: Ints, issuer: Ints, years: Floats) -> Floats:
        lower, upper, share = between(self.tenors, years)
        return (1 - share) * self.yields[day, issuer, lower] + share * self.yields[day, issuer, upper]

    def key_tenors(self, day: Ints, issuer: Ints, years: Floats) -> tuple[Floats, Floats, Floats]:
        """The key tenors on each side of a maturity, and the share of its yield that comes from the longer."""
        places = np.arange(len(self.tenors))
        beyond = ~np.logical_or.accumulate(self.key[..., ::-1], axis=2)[..., ::-1]
        key = self.key | (beyond & self.key[:, self.reference])
        below = np.maximum.accumulate(np.where(key, places, -1), axis=2)
        above = np.minimum.accumulate(np.where(key, places, len(places))[..., ::-1], axis=2)[..., ::-1]
        lower, upper, _ = between(self.tenors, years)
        lower, upper = below[day, issuer, lower], above[day, issuer, upper]
        shorter = self.tenors[np.where(lower < 0, upper, lower)]
        longer = self.tenors[np.where(upper == len(places), lower, upper)]
        return shorter, longer, _share(shorter, longer, years)


def between(tenors: Floats, years: Floats) -> tuple[Ints, Ints, Floats]:
    """The places of the tenors on each side of a maturity, and the share of its yield that comes from the longer."""
    lower = np.maximum(np.searchsorted(tenors, years, side="right") - 1, 0)
    upper = np.minimum(lower + 1, len(tenors) - 1)
    return lower, upper, _share(tenors[lower], tenors[upper], years)


def _share(shorter: Floats, longer: Floats, years: Floats) -> Floats:
    return np.clip((years - shorter) / np.where(longer > shorter, longer - shorter, np.inf), 0, 1)


def follow_curves(
    quotes: Floats,
    tenors: Floats,
    breaks: Mask,
    currency: Ints,
    reference: Ints,
    valid_days: int,
    late: Sequence[int] = (),
) -> Curves:
    """Each day's curves and their changes, from `quotes` (days × issuers × tenors, NaN where there is none).

    A tenor with no quote takes its neighbours' change, and an issuer with none the mean change of the others that
    have its number in `currency`, or else its `reference`'s. When quotes resume, the change is the move since the last
    quote less what stood in for it. A reference that has a reference itself must come before its curves.

    No change spans one of `breaks` (days × issuers). A tenor leaves its curve `valid_days` after its last
    quote. The issuers at the places in `late` miss weeks at a time, so their stand-ins keep their own volatility.
    """
    series = quotes.reshape(len(quotes), -1)
    moves = quote_to_quote(series, np.repeat(breaks, len(tenors), axis=1)).change.reshape(quotes.shape)
    last = last_true(~np.isnan(quotes))
    age = np.where(last < 0, np.iinfo(np.int64).max, np.arange(len(quotes))[:, None, None] - last)
    yields, changes = np.full(quotes.shape, np.nan), np.zeros(quotes.shape)
    own = np.asarray((~np.isnan(moves)).any(axis=2))
    key, scale = age <= valid_days, np.ones(own.shape)
    _follow(quotes, moves, own, key, tenors, currency, reference, scale, yields, changes)
    if late:
        for issuer in late:
            peers = own & (currency == currency[issuer]) & (np.arange(len(currency)) != issuer)
            scale[:, issuer] = _volatility_ratio(moves[:, issuer], changes, peers)
        yields[:], changes[:] = np.nan, 0.0
        _follow(quotes, moves, own, key, tenors, currency, reference, scale, yields, changes)
    return Curves(tenors, yields, changes, age, key, own, reference)


def _volatility_ratio(moves: Floats, changes: Floats, peers: Mask) -> Floats:
    """By day, the size of an issuer's `moves` over that of its peers' mean change in the last year; at least 1."""
    mean = np.einsum("di,dik->dk", peers, changes) / np.maximum(peers.sum(axis=1, keepdims=True), 1)
    both = ~np.isnan(moves) & peers.any(axis=1, keepdims=True)
    ours, theirs = (
        np.convolve(np.where(both, part**2, 0).sum(axis=1), np.ones(WEEKDAYS_PER_YEAR))[: len(moves)]
        for part in (moves, mean)
    )
    return np.asarray(np.sqrt(np.maximum(ratio(ours, theirs, 1.0), 1.0)))


@compiled
def _follow(
    quotes: Floats,
    moves: Floats,
    own: Mask,
    key: Mask,
    tenors: Floats,
    currency: Ints,
    reference: Ints,
    scale: Floats,
    yields: Floats,
    changes: Floats,
) -> None:
    days, issuers, points = quotes.shape
    last_quote, stood_in = np.zeros((issuers, points)), np.zeros((issuers, points))
    for day in range(days):
        for i in range(issuers):
            if own[day, i]:
                for k in range(points):
                    changes[day, i, k] = moves[day, i, k] - stood_in[i, k]
                _fill_between(changes[day, i], tenors)
        for i in range(issuers):
            if own[day, i] and own[day, reference[i]]:
                _extend(changes[day, i], changes[day, reference[i]], key[day, i])
        for i in range(issuers):
            if not own[day, i]:
                if not _take_mean_of_peers(changes[day], own[day], currency, i):
                    changes[day, i] = changes[day, reference[i]]
                for k in range(points):
                    changes[day, i, k] *= scale[day, i]
            for k in range(points):
                if np.isnan(quotes[day, i, k]):
                    stood_in[i, k] += changes[day, i, k]
                else:
                    last_quote[i, k], stood_in[i, k] = quotes[day, i, k], 0.0
                if key[day, i, k]:
                    yields[day, i, k] = last_quote[i, k] + stood_in[i, k]
            _fill_between(yields[day, i], tenors)
        for i in range(issuers):
            _extend(yields[day, i], yields[day, reference[i]], key[day, i])


@inner
def _extend(values: Floats, reference: Floats, key: Mask) -> None:
    """Beyond the last `key` tenor, keep the distance from the reference's values."""
    last = len(key) - 1
    while last >= 0 and not key[last]:
        last -= 1
    if last >= 0 and not np.isnan(reference[last]):
        spread = values[last] - reference[last]
        for k in range(last + 1, len(key)):
            values[k] = reference[k] + spread


@inner
def _take_mean_of_peers(changes: Floats, own: Mask, currency: Ints, issuer: int) -> int:
    """Returns how many peers there are."""
    peers = 0
    for other in range(len(own)):
        if own[other] and currency[other] == currency[issuer]:
            peers += 1
            for k in range(changes.shape[1]):
                changes[issuer, k] += (changes[other, k] - changes[issuer, k]) / peers
    return peers


@inner
def _fill_between(values: Floats, tenors: Floats) -> None:
    """Replace NaN by the line between the known values on each side, or by the nearest one."""
    before = -1
    for k in range(len(values)):
        if not np.isnan(values[k]):
            for gap in range(before + 1, k):
                if before < 0:
                    values[gap] = values[k]
                else:
                    share = (tenors[gap] - tenors[before]) / (tenors[k] - tenors[before])
                    values[gap] = values[before] + share * (values[k] - values[before])
            before = k
    for gap in range(before + 1 if before >= 0 else len(values), len(values)):
        values[gap] = values[before]
