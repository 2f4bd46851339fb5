"""Tranche yields by seeded simulation, for the copulas that quadrature over one factor can't price."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from sov_pipeline.models.numerics.arrays import Floats, ModelError
from sov_pipeline.models.numerics.correlation import check_correlation
from sov_pipeline.models.tranches.default_losses import TIE
from sov_pipeline.models.tranches.pricing import Pool, attachment_points, check_pool, tranche_sizes


@dataclass(frozen=True)
class SimulatedYields:
    """Senior first; days × tranches for a stack of days. NaN where there is a premium but no scenario has a loss."""

    yields: Floats
    std_error: Floats
    loss_probability: Floats


def simulate_tranche_yields(
    yields: ArrayLike,
    weights: ArrayLike,
    structure: Sequence[float],
    *,
    correlation: ArrayLike = 0.6,
    lgd: ArrayLike = 1.0,
    risk_free: ArrayLike | None = None,
    degrees_of_freedom: float | None = None,
    scenarios: int = 30_000,
    seed: int = 0,
) -> SimulatedYields:
    """Price tranches as `tranche_yields` does, but by simulation, which allows other copulas.

    Every day uses the same scenarios, so a day's result doesn't depend on the other days given.

    Args:
        yields: Fractions a year: one a country, or days × countries.
        weights: Each country's part of the pool, in either shape. They are scaled to sum to 1.
        structure: The tranches' sizes, senior first, which sum to 100 or to 1.
        correlation: Of the countries' default drivers: one number, or countries × countries.
        lgd: The loss given default, above 0 and at most 1: one number, or one a country.
        risk_free: A fraction a year: one number, or one a day. By default the lowest yield in the pool.
        degrees_of_freedom: Those of a Student-t copula. By default the copula is Gaussian.
        scenarios: How many to draw; at least 100.
        seed: The same seed gives the same draws.

    Returns:
        Each tranche's yield and its standard error, as fractions, and the probability that it loses anything.

    Source:
        De Sola Perea, Dunne, Puhl and Reininger (2018).

    Example:
        >>> simulated = simulate_tranche_yields([0.01, 0.05], [1, 1], (50, 50), degrees_of_freedom=4)
        >>> simulated.yields.round(4).tolist(), simulated.loss_probability.round(2).tolist()
        ([0.01, 0.05], [0.0, 0.04])
    """
    pool = check_pool(yields, weights, lgd, risk_free)
    (result,) = simulate(pool, [structure], correlation, degrees_of_freedom, scenarios, seed)
    return result if pool.stacked else SimulatedYields(*(values[0] for values in vars(result).values()))


def simulate(
    pool: Pool,
    structures: Sequence[Sequence[float]],
    correlation: ArrayLike,
    degrees_of_freedom: float | None,
    scenarios: int,
    seed: int,
) -> list[SimulatedYields]:
    if scenarios < 100 or (degrees_of_freedom is not None and not degrees_of_freedom > 0):
        raise ModelError("the simulation needs at least 100 scenarios, and positive degrees of degrees_of_freedom")
    generator = np.random.RandomState(seed)  # NumPy's frozen generator: the same draws in every release
    root = _square_root(correlation, pool.yields.shape[1])
    draws = np.einsum("sj,ij->is", generator.standard_normal((scenarios, len(root))), root)
    thresholds, probability = pool.thresholds, pool.default_probability
    if degrees_of_freedom is not None:
        draws /= np.sqrt(generator.chisquare(degrees_of_freedom, scenarios) / degrees_of_freedom)
        thresholds = np.where(np.isfinite(thresholds), stdtrit(degrees_of_freedom, probability), thresholds)
    sizes = [tranche_sizes(structure) for structure in structures]
    results = [np.empty((3, len(thresholds), len(size))) for size in sizes]
    for day, (premium, severity) in enumerate(zip(pool.premium, pool.weights * pool.lgd, strict=True)):
        losses = np.einsum("is,i->s", draws < thresholds[day, :, None], severity)
        losses = losses[losses > 0, None]
        for size, result in zip(sizes, results, strict=True):
            tranche_losses = np.clip(losses - attachment_points(size), 0, size)
            # A tranche's part of the loss is a ratio of two means; its error follows by the delta method.
            part = tranche_losses.sum(axis=0) / losses.sum() if len(losses) else size * (np.nan if premium > 0 else 1)
            error = (
                np.sqrt(((tranche_losses - part * losses) ** 2).sum(axis=0)) / losses.sum() if len(losses) else 0 * part
            )
            result[:, day] = (
                pool.risk_free[day] + premium * part / size,
                premium * error / size,
                (tranche_losses > TIE).sum(axis=0) / scenarios,
            )
    return [SimulatedYields(*result) for result in results]


def _square_root(correlation: ArrayLike, n: int) -> Floats:
    """The symmetric root, which is unique, and exists for a singular matrix too."""
    values, vectors = np.linalg.eigh(check_correlation(correlation, n))
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T)
