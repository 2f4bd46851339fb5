"""A portfolio's loss under correlated defaults: its mean, its tail, and each name's part in them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sov_pipeline.models.credit.default_states import Sampler, States, exact_states
from sov_pipeline.models.numerics.arrays import Floats, Ints, ModelError, finite, ratio
from sov_pipeline.models.numerics.correlation import check_correlation
from sov_pipeline.models.numerics.covariance import in_order, labels_of

ACCURACY = 0.0025  # the standard error that is aimed at, as a share of the shortfall
_FEWEST_BATCHES, _MOST_BATCHES = 32, 1024
_SPARE = 1.1  # times the batches that seem to be needed, since the error is itself an estimate
_ROUNDING = 1e-12


@dataclass(frozen=True)
class DefaultLosses:
    """In the unit of the losses. All but `std_error` are negative for a loss."""

    expected_loss: float
    var: float
    expected_shortfall: float
    contributions: Floats  # each name's part of the expected shortfall
    std_error: float  # of the expected shortfall; 0 where the sum is exact


def default_losses(
    losses: ArrayLike, probabilities: ArrayLike, correlation: ArrayLike, *, level: float = 0.001
) -> DefaultLosses:
    """Find what correlated defaults may cost a portfolio, under a Gaussian copula.

    Up to 16 names with one correlation are summed exactly. Otherwise a simulation with a fixed seed, tilted towards
    the tail, runs until the standard error is 0.25% of the shortfall, or it has made two million draws.

    Args:
        losses: What each name's default would cost the holder. It is negative for a short position.
        probabilities: Each name's probability of default, from 0 to 1; or one number for all.
        correlation: Of the names' asset returns: one number, or names × names. The matrix may be singular.
        level: The share of worst outcomes that make up the tail, above 0 and at most 0.5.

    Returns:
        The expected loss; the value at risk, which the loss exceeds with a probability of at most `level`; the mean
        loss in the tail, and each name's part of it; and that mean's standard error.

    Source:
        Acerbi and Tasche (2002), for the shortfall of a loss that has atoms.

    Example:
        >>> result = default_losses([60, 30], [0.0005, 0.02], 0.0)
        >>> round(result.expected_loss, 2), result.var, round(result.expected_shortfall, 2)
        (-0.63, -30.0, -45.3)
    """
    labels = labels_of(losses) or labels_of(correlation)
    amounts = np.atleast_1d(finite(in_order(losses, labels, "the losses"), "the losses"))
    chances = finite(in_order(probabilities, labels, "the probabilities"), "the probabilities")
    if amounts.ndim != 1 or not len(amounts) or chances.shape not in ((), amounts.shape):
        raise ModelError(f"give one loss and one probability a name, not shapes {amounts.shape} and {chances.shape}")
    if (outside := (chances < 0) | (chances > 1)).any():
        raise ModelError(f"the probabilities must be fractions from 0 to 1, not {chances[outside][0]:g}")
    if not 0 < level <= 0.5:
        raise ModelError(f"the level is the tail's probability, above 0 and at most 0.5, as in 0.001; not {level}")
    matrix, chances = check_correlation(correlation, len(amounts), labels), np.broadcast_to(chances, amounts.shape)
    at = np.flatnonzero((amounts != 0) & (chances > 0))
    loss = Copula(chances[at], matrix[np.ix_(at, at)], amounts[at], level).loss(Stakes(amounts, 0 * amounts, ()).of(at))
    contributions = np.zeros(len(amounts))
    contributions[at] = 0 - loss.contributions
    return DefaultLosses(0 - loss.expected, 0 - loss.var, 0 - loss.shortfall, contributions, loss.std_error)


class Slice(NamedTuple):
    """An amount of the tranche that bears a pool's losses from `attachment` to `detachment`, as shares of the pool."""

    attachment: float
    detachment: float
    amount: float

    def loss(self, of_pool: Floats) -> Floats:
        size = self.detachment - self.attachment
        return np.asarray(self.amount * np.clip(of_pool - self.attachment, 0, size) / size)


@dataclass(frozen=True)
class Stakes:
    """What each name's default costs: directly, and as a share of the pool of which `slices` are held."""

    direct: Floats
    pool: Floats
    slices: Sequence[Slice]

    def of(self, names: Ints) -> "Stakes":
        return Stakes(self.direct[names], self.pool[names], self.slices)

    def through_slices(self, of_pool: Floats) -> Floats:
        return sum((held.loss(of_pool) for held in self.slices), np.zeros(len(of_pool)))

    @property
    def jumps(self) -> Floats:
        """The loss if each name alone defaults."""
        return self.direct + self.through_slices(self.pool)

    @property
    def at_most(self) -> Floats:
        """What each default may cost, together with others; negative if it only gains, and 0 if it can't matter."""
        through_pool = self.pool * sum(abs(held.amount) / (held.detachment - held.attachment) for held in self.slices)
        return np.where(through_pool > 0, np.abs(self.direct) + through_pool, self.direct)


class Loss:
    """The distribution of what some stakes lose. Losses are positive here.

    A tranche's loss in a state is shared among the defaulted names by their parts in the pool's.
    """

    def __init__(self, stakes: Stakes, states: States, probabilities: Floats, level: float) -> None:
        self._stakes, self._states, self._probabilities, self._level = stakes, states, probabilities, level
        self._losses, self._passed_on = states.totals(stakes.direct), None
        if stakes.slices:
            of_pool = states.totals(stakes.pool)
            sliced = stakes.through_slices(of_pool)
            self._losses, self._passed_on = self._losses + sliced, ratio(sliced, of_pool, 0.0)
        self._order = np.argsort(-self._losses)
        self._at_least = np.cumsum(states.chances[self._order])
        self.var = float(self.quantiles(np.array([level]))[0])
        excess = np.maximum(self._losses - self.var, 0) / level
        self.shortfall, self.std_error = self.var + float((states.chances * excess).sum()), states.std_error(excess)

    def quantiles(self, levels: Floats) -> Floats:
        """The least losses that are exceeded with no more than these probabilities."""
        place = np.searchsorted(self._at_least, levels * (1 + 1e-9), side="right")
        return np.asarray(self._losses[self._order[np.minimum(place, len(self._order) - 1)]])

    @cached_property
    def contributions(self) -> Floats:
        """Each name's part of the shortfall. The states at the VaR fill what those beyond it leave of the tail."""
        chances, gap = self._states.chances, self._losses - self.var
        tie = _ROUNDING * np.abs(self._losses).max()
        beyond, at_var = chances * (gap > tie), chances * (np.abs(gap) <= tie)
        tail = (beyond + at_var * (self._level - beyond.sum()) / at_var.sum()) / self._level
        parts = self._stakes.direct * self._states.by_name(tail)
        if self._passed_on is None:
            return parts
        return np.asarray(parts + self._stakes.pool * self._states.by_name(tail * self._passed_on))

    @cached_property
    def expected_parts(self) -> Floats:
        """Each name's part of the expected loss. That of direct stakes is exact."""
        if self._passed_on is None:
            return self._probabilities * self._stakes.direct
        through_pool = self._stakes.pool * self._states.given_default(self._passed_on)
        return np.asarray(self._probabilities * (self._stakes.direct + through_pool))

    @property
    def expected(self) -> float:
        return float(self.expected_parts.sum())

    @property
    def chance_of_a_default(self) -> float:
        """That at least one of the names defaults."""
        count = self._states.totals(np.ones(len(self._probabilities)))
        chance = self._probabilities @ self._states.given_default(1 / np.maximum(count, 1))
        return float(np.clip(chance, self._probabilities.max(initial=0), 1))


class Copula:
    """Names whose defaults are correlated. Its states are found once, for all the stakes that it is asked about."""

    def __init__(self, probabilities: Floats, correlation: Floats, focus: Floats, level: float) -> None:
        self._probabilities, self._level = probabilities, level
        self._exact = exact_states(probabilities, correlation)
        if self._exact is None:
            self._simulated = lru_cache(4)(
                Sampler(probabilities, correlation, focus / np.abs(focus).max(), level).states
            )

    def loss(self, stakes: Stakes) -> Loss:
        """From as many draws as these stakes need, whatever others have needed."""
        batches = _FEWEST_BATCHES
        while True:
            loss = Loss(stakes, self._exact or self._simulated(batches), self._probabilities, self._level)
            allowed = ACCURACY * abs(loss.shortfall) + _ROUNDING * np.abs(stakes.direct).sum()
            if loss.std_error <= allowed or batches == _MOST_BATCHES:
                return loss
            needed = _SPARE * batches * (loss.std_error / max(allowed, 1e-100)) ** 2
            batches = min(_FEWEST_BATCHES * math.ceil(needed / _FEWEST_BATCHES), _MOST_BATCHES)
