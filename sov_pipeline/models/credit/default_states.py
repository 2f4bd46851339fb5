"""Which names default together under a Gaussian copula, and how likely each such state is.

A name defaults when its standard normal variable is under the quantile of its default probability. The states don't
depend on what a portfolio holds, so portfolios of the same names can share them.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, compiled, ratio, shares, vectorised

FEW_NAMES = 16  # so few that every state can be listed
BATCH = 2048  # draws
_REUSE = 8  # how many draws share one set of normals, with alternate signs
_JITTER = 1e-9  # lets a singular matrix be factorised
_FAR = 9.0  # standard deviations, beyond which 1e-19 of the probability is left
_DEPTHS = np.array([60, 8, 1.3, 0.2, 0.03])  # the chances of the main factor's events, as multiples of the level
_TO_NAMES, _TO_DEPTHS, _TO_PLAIN = 0.26, 0.7, 0.04  # shares of the draws
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(8)
_BITS = 1.0 * (np.arange(256)[:, None] >> np.arange(8) & 1)  # of each value of a byte

Singles = NDArray[np.float32]
Bits = NDArray[np.uint8]


@dataclass(frozen=True)
class States:
    names: int
    defaults: Bits  # states × bytes. Bit i of a row says whether name i defaults
    chances: Floats
    # Of a simulation, batches × draws: each draw's state, and its weight. The batches are independent.
    drawn: tuple[Ints, Floats] | None = None

    def totals(self, amounts: Floats) -> Floats:
        """In each state, the sum of the defaulted names' amounts."""
        padded = np.zeros(8 * self.defaults.shape[1])
        padded[: self.names] = amounts
        return _totals(self.defaults, padded.reshape(-1, 8) @ _BITS.T)

    def by_name(self, amounts: Floats) -> Floats:
        """For each name, the sum of the amounts of the states in which it defaults."""
        return (_by_byte(self.defaults, amounts) @ _BITS).ravel()[: self.names]

    def given_default(self, values: Floats) -> Floats:
        """For each name, the mean of the states' values if it defaults."""
        return ratio(self.by_name(self.chances * values), self.by_name(self.chances), 0.0)

    def std_error(self, values: Floats) -> float:
        """That of the mean of the states' values."""
        if self.drawn is None:
            return 0.0
        state, weight = self.drawn
        by_batch = np.einsum("bd,bd->b", values[state], weight)
        return float(by_batch.std(ddof=1) / math.sqrt(len(by_batch)))


def exact_states(probabilities: Floats, correlation: Floats) -> States | None:
    """Every state, by quadrature over the one factor. None with many names, or unless all pairs correlate alike."""
    count, pairs = len(probabilities), correlation[np.triu_indices(len(probabilities), 1)]
    common = min(float(pairs[0]), 1.0) if len(pairs) else 0.0
    if count > FEW_NAMES or (np.abs(pairs - common) > 1e-12).any() or (common < 0 and count > 2):
        return None
    loadings = math.sqrt(abs(common)) * np.sign(common) ** np.arange(count)
    thresholds, own = ndtri(probabilities), math.sqrt(max(1 - abs(common), 1e-30))
    # Gauss-Legendre, on panels that are narrow where a name turns from safe to defaulted.
    turns = (thresholds[:, None] + own * np.arange(-8, 9)) / loadings[:, None] if abs(common) > 0.5 else []
    edges = np.unique(np.clip(np.append(np.arange(-_FAR, _FAR + 0.1, 0.5), turns), -_FAR, _FAR))
    half_widths = np.diff(edges)[:, None] / 2
    factor = (edges[:-1, None] + half_widths * (1 + _NODES)).ravel()
    mass = shares((half_widths * _NODE_WEIGHTS).ravel() * np.exp(-(factor**2) / 2))
    given_factor = ndtr((thresholds[:, None] - loadings[:, None] * factor) / own)
    first, second = _independent(given_factor[: count // 2]), _independent(given_factor[count // 2 :])
    return States(count, _listed(np.arange(1 << count)), ((second * mass) @ first.T).ravel())


def _independent(probabilities: Floats) -> Floats:
    """The chance of each state at each node, from each name's at each node."""
    chances = np.ones((1, probabilities.shape[1]))
    for default in probabilities:
        chances = np.vstack([chances * (1 - default), chances * default])
    return chances


def _listed(codes: Ints) -> Bits:
    """States of few names, from their numbers."""
    return codes.astype("<u2").view(np.uint8).reshape(-1, 2)


class Sampler:
    """Importance sampling from a mixture of rare events (Owen, Maximov and Chertkov 2019), with a fixed seed.

    Each draw is made on the condition of one event: a given name defaults, or the main factor is beyond one of several
    depths. The first kind finds the tail of a concentrated portfolio, and the second that of a wide one. A draw's
    weight undoes the condition. `focus` is roughly what each default costs: it steers the draws, and biases nothing.
    """

    def __init__(self, probabilities: Floats, correlation: Floats, focus: Floats, level: float) -> None:
        count = self._count = len(probabilities)
        root = np.linalg.cholesky((correlation + _JITTER * np.eye(count)) / (1 + _JITTER))
        main = (focus * (probabilities * (1 - probabilities) + 1e-30) ** 0.25) @ root
        lines = np.vstack([root, np.tile(main / np.linalg.norm(main), (len(_DEPTHS) + 1, 1))])
        self._chances = np.r_[probabilities, np.minimum(_DEPTHS * level, 1), 1]
        near_level = np.sqrt(np.minimum(probabilities, level) / np.maximum(probabilities, level))
        of_names = _TO_NAMES * shares(np.maximum(focus, 0) * near_level)
        self._shares = shares(np.r_[of_names, np.full(len(_DEPTHS), _TO_DEPTHS / len(_DEPTHS)), _TO_PLAIN])
        self._lines, self._between = lines.T.astype(np.float32), (lines @ lines.T).astype(np.float32)
        self._thresholds = np.asarray(ndtri(self._chances), dtype=np.float32)
        self._density = ratio(self._shares, self._chances, 0.0).clip(max=1e30).astype(np.float32)
        self._batches: list[tuple[Bits, Floats]] = []

    def states(self, batches: int) -> States:
        """Those of the first so many batches. With few names, the draws of one state are merged."""
        self._batches += [self._batch(number) for number in range(len(self._batches), batches)]
        drawn, weights = (np.array(part) for part in zip(*self._batches[:batches], strict=True))
        if self._count > FEW_NAMES:
            state = np.arange(weights.size).reshape(weights.shape)
            return States(self._count, drawn.reshape(weights.size, -1), weights.ravel() / batches, (state, weights))
        codes = drawn.view(f"<u{drawn.shape[2]}")[..., 0]
        chances = np.bincount(codes.ravel(), weights.ravel()) / batches
        seen = np.flatnonzero(chances)
        return States(self._count, _listed(seen), chances[seen], ((np.cumsum(chances > 0) - 1)[codes], weights))

    def _batch(self, number: int) -> tuple[Bits, Floats]:
        """Each draw's defaults, and its weight."""
        spot, normals = (_random_numbers if self._count > FEW_NAMES else _kept_random_numbers)(number, self._count)
        # A draw's spot chooses both its event and how far beyond the event's threshold it lies.
        ends = np.cumsum(self._shares)
        event = np.searchsorted(ends[:-1], spot, side="right")
        within = np.clip((ends[event] - spot) / self._shares[event], 1e-12, 1 - 1e-12)
        depth = ndtri(within * self._chances[event]).astype(np.float32)
        plain = normals @ self._lines
        happened, density = _conditioned(plain, event, depth, self._between, self._thresholds, self._density)
        defaults = np.zeros((BATCH, -(-self._count // 8) * 8), dtype=bool)  # whole bytes pack many times faster
        defaults[:, : self._count] = happened[:, : self._count]
        return np.packbits(defaults, bitorder="little").reshape(BATCH, -1), 1 / (BATCH * density)


def _random_numbers(batch: int, count: int) -> tuple[Floats, Singles]:
    """Spots that are evenly spread from 0 to 1, and a standard normal for each name in each set."""
    random = np.random.default_rng(batch)
    spots = (np.arange(BATCH) + random.random(BATCH)) / BATCH
    return spots, random.standard_normal((BATCH // _REUSE, count), dtype=np.float32)


_kept_random_numbers = lru_cache(1024)(_random_numbers)  # 32 MB at most, with few names


@vectorised
def _conditioned(
    plain: Singles, event: Ints, depth: Singles, between: Singles, thresholds: Singles, density: Singles
) -> tuple[Mask, Floats]:
    """Move each plain draw until its event's variable is at its depth, and the others by their correlation with it.

    Returns which events then happen, draws × events, and the mixture's density over the plain one.
    """
    happened, total = np.empty((len(event), len(thresholds)), dtype=np.bool_), np.empty(len(event))
    for draw in range(len(event)):
        turn, row = divmod(draw, len(plain))
        sign, chosen = np.float32(1 - 2 * (turn % 2)), event[draw]
        move, mixture = depth[draw] - sign * plain[row, chosen], np.float32(0)
        for j in range(len(thresholds)):
            happens = (sign * plain[row, j] + move * between[chosen, j] < thresholds[j]) | (j == chosen)
            happened[draw, j] = happens
            mixture += density[j] if happens else np.float32(0)
        total[draw] = mixture
    return happened, total


@compiled
def _totals(defaults: Bits, of_byte: Floats) -> Floats:
    """`of_byte` is bytes × 256: the sum that each value of each byte stands for."""
    totals = np.zeros(len(defaults))
    for state in range(len(defaults)):
        for byte in range(len(of_byte)):
            totals[state] += of_byte[byte, defaults[state, byte]]
    return totals


@compiled
def _by_byte(defaults: Bits, amounts: Floats) -> Floats:
    """The sum of the states' amounts for each value of each byte: bytes × 256."""
    sums = np.zeros((defaults.shape[1], 256))
    for state in range(len(defaults)):
        for byte in range(len(sums)):
            sums[byte, defaults[state, byte]] += amounts[state]
    return sums
