"""Yields of sovereign bond-backed securities (De Sola Perea, Dunne, Puhl and Reininger 2018)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from sov_pipeline.models.numerics.arrays import Floats, ModelError, finite, shares
from sov_pipeline.models.numerics.covariance import in_order, labels_of
from sov_pipeline.models.tranches.default_losses import excess_losses

_HIGHEST_CORRELATION = 0.9999  # short of 1, which is solved apart; beyond it the quadrature is too fine


@dataclass(frozen=True)
class TranchePrices:
    """Days × tranches, senior first. Losses are fractions of the tranche."""

    yields: Floats
    expected_loss: Floats
    loss_probability: Floats


@dataclass(frozen=True)
class Pool:
    """Checked inputs: days × countries, apart from `lgd` (countries) and `risk_free` (days)."""

    yields: Floats
    weights: Floats
    lgd: Floats
    risk_free: Floats
    stacked: bool

    @cached_property
    def premium(self) -> Floats:
        return np.asarray((self.weights * (self.yields - self.risk_free[:, None])).sum(axis=1))

    @property
    def thresholds(self) -> Floats:
        return np.asarray(ndtri(self.default_probability))

    @property
    def default_probability(self) -> Floats:
        return np.clip((self.yields - self.risk_free[:, None]) / self.lgd, 0, 1)

    def prices(self, sizes: Floats, excess: Floats, loss_probability: Floats) -> TranchePrices:
        """Share the pool's premium by expected loss, given the loss beyond each attachment point."""
        loss = np.maximum(np.diff(excess, axis=1, prepend=0), 0)
        part = np.where(loss.any(axis=1, keepdims=True), shares(loss), sizes)
        yields = self.risk_free[:, None] + self.premium[:, None] * part / sizes
        return TranchePrices(yields, np.minimum(loss / sizes, 1), np.minimum(loss_probability, 1))


def tranche_yields(
    yields: ArrayLike,
    weights: ArrayLike,
    structure: Sequence[float],
    *,
    correlation: float = 0.6,
    lgd: ArrayLike = 1.0,
    risk_free: ArrayLike | None = None,
) -> Floats:
    """Price the tranches of a pool of sovereign bonds under a Gaussian copula, with no simulation noise.

    A country's default probability is (yield − risk-free rate) / LGD, kept between 0 and 1. The tranches share the
    pool's premium over the risk-free rate in proportion to their expected losses.

    Args:
        yields: Fractions a year: one a country, or days × countries.
        weights: Each country's part of the pool, in either shape. They are scaled to sum to 1.
        structure: The tranches' sizes, senior first, which sum to 100 or to 1.
        correlation: Between any two countries' default drivers: from 0 to 0.9999, or 1.
        lgd: The loss given default, above 0 and at most 1: one number, or one a country.
        risk_free: A fraction a year: one number, or one a day. By default the lowest yield in the pool.

    Returns:
        Yields as fractions, senior first: one a tranche, or days × tranches.

    Source:
        De Sola Perea, Dunne, Puhl and Reininger (2018).

    Example:
        >>> tranche_yields([0.01, 0.05], weights=[1, 1], structure=(50, 50)).round(4).tolist()
        [0.01, 0.05]
    """
    pool = check_pool(yields, weights, lgd, risk_free)
    (prices,) = price_tranches(pool, [structure], correlation)
    return prices.yields if pool.stacked else prices.yields[0]


def price_tranches(pool: Pool, structures: Sequence[Sequence[float]], correlation: float) -> list[TranchePrices]:
    """Price several structures at once; they share the work on the loss distribution."""
    if not (0 <= correlation <= _HIGHEST_CORRELATION or correlation == 1):
        raise ModelError(f"the correlation must be from 0 to {_HIGHEST_CORRELATION}, or 1, not {correlation}")
    sizes = [tranche_sizes(structure) for structure in structures]
    attachments = [attachment_points(size) for size in sizes]
    points = np.array(sorted(set(np.concatenate(attachments).tolist())))
    excess, loss_probability = np.empty((2, len(pool.yields), len(points)))
    thresholds = pool.thresholds
    changes = np.flatnonzero(np.diff(pool.weights, axis=0, prepend=np.nan).any(axis=1)).tolist()
    for first, end in pairwise([*changes, len(thresholds)]):
        days, mix = slice(first, end), pool.weights[first]
        held = mix > 0
        own = np.ascontiguousarray(thresholds[days][:, held])
        excess[days], loss_probability[days] = excess_losses(own, (mix * pool.lgd)[held], points, float(correlation))
    columns = [np.searchsorted(points, own) for own in attachments]
    return [pool.prices(size, excess[:, at], loss_probability[:, at]) for size, at in zip(sizes, columns, strict=True)]


def tranche_sizes(structure: Sequence[float]) -> Floats:
    sizes = finite(structure, "the structure")
    if (
        sizes.ndim != 1
        or (sizes <= 0).any()
        or not any(abs(sizes.sum() - whole) <= 1e-8 + 1e-9 * whole for whole in (1, 100))
    ):
        raise ModelError(f"the structure must be positive sizes that sum to 100, senior first, not {structure}")
    return shares(sizes)


def attachment_points(sizes: Floats) -> Floats:
    """The pool's loss at which each tranche starts to lose."""
    return np.abs(np.round(1 - np.cumsum(sizes), 14))


def check_pool(yields: ArrayLike, weights: ArrayLike, lgd: ArrayLike, risk_free: ArrayLike | None) -> Pool:
    labels = labels_of(yields)
    rates = finite(in_order(yields, labels, "the yields"), "the yields")
    if rates.ndim not in (1, 2) or not rates.shape[-1]:
        raise ModelError(f"the yields must be one per country, or days × countries, not of shape {rates.shape}")
    table = np.atleast_2d(rates)

    def fitted(values: object, what: str, shapes: list[tuple[int, ...]]) -> Floats:
        array = finite(values, what)
        if array.shape not in shapes:
            raise ModelError(f"{what} have shape {array.shape}, but the yields have {rates.shape}")
        return np.broadcast_to(array, shapes[-1])

    mix = fitted(in_order(weights, labels, "the weights"), "the weights", [table.shape[1:], table.shape])
    if (mix < 0).any() or not mix.any(axis=1).all():
        raise ModelError("the pool's weights must not be negative, nor all zero")
    severity = fitted(in_order(lgd, labels, "the LGDs"), "the LGDs", [(), table.shape[1:]])
    if ((severity <= 0) | (severity > 1)).any():
        raise ModelError(f"the loss given default (lgd) must be above 0 and at most 1, not {lgd!r}")
    held = np.where(mix > 0, table, np.inf)
    floor = held.min(axis=1) if risk_free is None else fitted(risk_free, "the risk-free rates", [(), table.shape[:1]])
    pool = Pool(table, shares(np.array(mix)), severity, floor, rates.ndim == 2)
    if table.max(initial=0) > 1 and (np.median(table, axis=1) > 1).any():
        raise ModelError("most yields are above 100%: give them as fractions, 0.03 for 3%")
    if (pool.premium < -1e-15).any():
        day = int((pool.premium < -1e-15).argmax())
        raise ModelError(f"the risk-free rate is above the pool's yield on day {day}, so there is no premium to share")
    return pool
