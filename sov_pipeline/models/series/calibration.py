"""Volatilities and correlations over a moving window, for series that start, stop and have gaps."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask
from sov_pipeline.models.series.changes import Changes

SMALLEST_EIGENVALUE = 1e-4
_CELLS_AT_ONCE = 500_000


class Fault(IntEnum):
    """Why a series can't be measured on a day."""

    NONE = 0
    NO_LEVEL = 1
    TOO_FEW = 2
    FLAT = 3
    NO_OVERLAP = 4


@dataclass(frozen=True)
class Window:
    length: int
    minimum: int
    pair_minimum: int
    half_life: float | None = None

    @property
    def weights(self) -> Floats:
        """Oldest first."""
        return np.asarray(0.5 ** (np.arange(self.length)[::-1] / (self.half_life or np.inf)))


@dataclass(frozen=True)
class Moments:
    """Days × series (× series); NaN where `fault` isn't NONE."""

    volatility: Floats  # of ΔS / S^β, per √step
    correlation: Floats  # pair by pair, so not always positive definite
    observations: Ints
    fault: Ints


def window_moments(changes: Changes, days: Ints, beta: Floats, present: Mask, window: Window) -> Moments:
    """Sample moments of ΔS / (S^β √steps) over the window that ends on each of `days`.

    `beta` and `present` are days × series. A change counts if both of its quotes lie within the window.
    """
    n = present.shape[1]

    def windows(values: Floats) -> Floats:
        padded = np.vstack([np.full((window.length - 1, n), np.nan), values])
        return sliding_window_view(padded, window.length, axis=0)

    level = changes.start if beta.any() else np.ones_like(changes.start)  # with β = 0 a spread may be negative
    scaled, log_start = changes.change / np.sqrt(changes.steps), np.log(level)
    if one_beta := bool(beta.size and (beta == beta.flat[0]).all()):  # then a change is the same in every window
        scaled = scaled * np.exp(-beta.flat[0] * log_start)
    scaled, log_start = windows(scaled), windows(log_start)
    steps, room = windows(changes.steps), np.arange(1, window.length + 1)
    parts = []
    for chunk in np.array_split(np.arange(len(days)), 1 + len(days) * n * window.length // _CELLS_AT_ONCE):
        at = days[chunk]
        returns = scaled[at] if one_beta else scaled[at] * np.exp(-beta[chunk, :, None] * log_start[at])
        parts.append(_moments(returns, (steps[at] <= room) & np.isfinite(returns), present[chunk], window))
    return Moments(*(np.concatenate(part) for part in zip(*parts, strict=True)))


def with_overlapping(single: Moments, overlapping: Moments, steps: int, noisy: Mask) -> Moments:
    """For the `noisy` series (days × series) and their pairs, the moments of overlapping changes of so many `steps`.

    Noise in a level adds as much variance to a long change as to a short one, so it hardly shows in the long ones.
    Their variance is corrected for their common mean as by Lo and MacKinlay (1988).
    """
    count = overlapping.observations
    unbiased = overlapping.volatility * np.sqrt((count + steps - 1) / np.maximum(count, 1))
    fault = np.where(noisy & (single.fault == Fault.NONE), overlapping.fault, single.fault)
    good = fault == Fault.NONE
    either = (noisy[:, :, None] | noisy[:, None, :]) & ~np.isnan(overlapping.correlation)
    correlation = np.where(either, overlapping.correlation, single.correlation)
    return Moments(
        np.where(good, np.where(noisy, unbiased, single.volatility), np.nan),
        np.where(good[:, :, None] & good[:, None, :], correlation, np.nan),
        np.where(noisy, count, single.observations),
        fault,
    )


def _moments(returns: Floats, counts: Mask, present: Mask, window: Window) -> tuple[Floats, Floats, Ints, Ints]:
    """`returns`, and which of them `counts`, are days × series × window."""
    seen, x = counts.astype(np.float64), np.where(counts, returns, 0.0)
    weighted_seen, weighted_x = (seen * window.weights, x * window.weights) if window.half_life else (seen, x)
    correlation, spread, total = pairwise_correlation(x, seen, weighted_x, weighted_seen)
    overlap = seen @ seen.transpose(0, 2, 1) if window.half_life else total
    own_total, observations = np.einsum("dii->di", total), np.einsum("dii->di", overlap).astype(np.int64)
    with np.errstate(divide="ignore", invalid="ignore"):
        degrees = own_total - weighted_seen @ window.weights / own_total  # n − 1 for equal weights
        volatility = np.sqrt(np.einsum("dii->di", spread) / degrees)
    faults = [~present, observations < window.minimum, np.isnan(np.einsum("dii->di", correlation))]
    fault = np.select(faults, [Fault.NO_LEVEL, Fault.TOO_FEW, Fault.FLAT], Fault.NONE)
    _drop_unpaired(fault, (overlap < window.pair_minimum) | np.isnan(correlation), observations)
    good = fault == Fault.NONE
    pairs = good[:, :, None] & good[:, None, :]
    return np.where(good, volatility, np.nan), np.where(pairs, correlation, np.nan), observations, fault


def pairwise_correlation(
    x: Floats, seen: Floats, weighted_x: Floats, weighted_seen: Floats
) -> tuple[Floats, Floats, Floats]:
    """Over the steps that each pair shares: the correlation, the first's squared deviations, the weight.

    Inputs are … × series × steps, with zero where a step is unseen. A series that is flat gives NaN.
    """
    total, sums, squares = (_over_shared_steps(values, seen) for values in (weighted_seen, weighted_x, weighted_x * x))
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = squares - sums**2 / total
        spread = np.where(spread > 1e-12 * squares, spread, np.nan)
        covariance = weighted_x @ x.swapaxes(-1, -2) - sums * sums.swapaxes(-1, -2) / total
        correlation = np.clip(covariance / np.sqrt(spread * spread.swapaxes(-1, -2)), -1, 1)
    return correlation, np.broadcast_to(spread, correlation.shape), np.broadcast_to(total, correlation.shape)


def _over_shared_steps(values: Floats, seen: Floats) -> Floats:
    """Each series' sum over the steps that each other has. With no gap, one sum serves for all the others."""
    if seen.min(initial=1) == 1:
        return np.asarray(values.sum(axis=-1, keepdims=True))
    return values @ seen.swapaxes(-1, -2)


def _drop_unpaired(fault: Ints, unpaired: Mask, observations: Ints) -> None:
    """Leave out the series in most unmeasurable pairs, the shorter on a tie, until no such pair remains."""
    while True:
        good = fault == Fault.NONE
        misses = (unpaired & good[:, :, None] & good[:, None, :]).sum(axis=2)
        days = np.flatnonzero(misses.any(axis=1))
        if not len(days):
            return
        worst = (misses[days] + 1 / (2 + observations[days])).argmax(axis=1)
        fault[days, worst] = Fault.NO_OVERLAP


def smallest_eigenvalue_below(matrices: Floats, least: float) -> Mask:
    """For each of a stack of symmetric matrices. Cholesky's method clears a sound stack in a fraction of the time."""
    try:
        np.linalg.cholesky(matrices - least * np.eye(matrices.shape[-1]))
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.eigvalsh(matrices)[:, 0] <= least)
    return np.zeros(len(matrices), dtype=bool)


def repair_correlation(correlation: Floats) -> Floats:
    """Make each matrix of a stack positive definite: raise small eigenvalues, then restore the diagonal.

    Series whose diagonal is NaN stay out, and a matrix that needs no repair is unchanged.
    """
    missing = np.isnan(correlation)
    filled = np.where(missing, np.eye(correlation.shape[-1]), correlation)
    faulty = smallest_eigenvalue_below(filled, SMALLEST_EIGENVALUE)
    values, vectors = np.linalg.eigh(filled[faulty])
    raised = (vectors * np.maximum(values, SMALLEST_EIGENVALUE)[:, None, :]) @ vectors.transpose(0, 2, 1)
    scale = np.sqrt(np.einsum("dii->di", raised))
    filled[faulty] = raised / scale[:, :, None] / scale[:, None, :]
    return np.where(missing, np.nan, filled)
