"""Sovereign asset correlations from CDS, in a factor model (Sesum, Moody's Analytics)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri_exp

from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, ModelError, finite
from sov_pipeline.models.numerics.covariance import check_covariance
from sov_pipeline.models.numerics.regression import least_squares


@dataclass(frozen=True)
class ImpliedDefault:
    risk_neutral_pd: Floats
    distance_to_default: Floats
    edf: Floats


@dataclass(frozen=True)
class RSquaredFit:
    """One value a name; NaN where the pairs don't identify it."""

    r_squared: Floats
    std_error: Floats
    capped: Mask  # the regression gave more than 1
    pairs: Ints
    pairs_left_out: Ints  # known, but not positive


def implied_default(spreads: Floats, lgd: float, horizon: float, price_of_risk: float) -> ImpliedDefault:
    """From spreads as fractions. The hazard rate is spread / LGD, so no spread gives a probability above 1."""
    log_survival = -spreads * horizon / lgd
    distance = ndtri_exp(log_survival) + price_of_risk * np.sqrt(horizon)
    return ImpliedDefault(-np.expm1(log_survival), distance, ndtr(-distance))


def fit_r_squared(empirical: ArrayLike, factor: ArrayLike) -> Floats:
    """Find how much of each name's risk its factors explain, from correlations that are observed.

    Each R² is such that empirical ≈ √R²ᵢ √R²ⱼ × the correlation of the two names' factors, and is at most 1.

    Args:
        empirical: The correlations of the names' asset returns, names × names. NaN where unknown.
        factor: The correlations of their composite factors, names × names.

    Returns:
        One R² a name, as a fraction. Pairs that are NaN or not positive are left out, and a name that the rest
        don't identify gets NaN.

    Source:
        Sesum (Moody's Analytics), on sovereign asset correlations.

    Example:
        >>> empirical = [[1, 0.30, 0.40], [0.30, 1, 0.48], [0.40, 0.48, 1]]
        >>> fit_r_squared(empirical, [[1, 1, 1]] * 3).round(2).tolist()
        [0.25, 0.36, 0.64]
    """
    r_squared = regress_r_squared(empirical, factor).r_squared
    if np.isnan(r_squared).all():
        raise ModelError("the pairs identify no R²: that takes three names whose correlations are all positive")
    return r_squared


def regress_r_squared(empirical: ArrayLike, factor: ArrayLike) -> RSquaredFit:
    """Regress ln(empirical / factor) on each pair's two dummies; R² = exp(2β)."""
    own, common = _correlations(empirical, "empirical"), _correlations(factor, "factor")
    if own.shape != common.shape:
        raise ModelError(f"the two correlation matrices differ in shape: {own.shape} and {common.shape}")
    known = ~np.isnan(own + common) & ~np.eye(len(own), dtype=bool)
    used = known & (own > 0) & (common > 0)
    # Names in a chain or an even ring can trade R² with their neighbours: they span the null space of X'X.
    counts = used + np.diag(used.sum(axis=1)).astype(float)
    values, vectors = np.linalg.eigh(counts)
    names = np.flatnonzero((vectors[:, values < 1e-9] ** 2).sum(axis=1) < 1e-9)
    estimate, std_error = np.full((2, len(own)), np.nan)
    if len(names):
        among = np.ix_(names, names)
        first, second = np.nonzero(np.triu(used[among]))
        logs = np.log(own[among][first, second] / common[among][first, second])
        dummies = np.eye(len(names))
        fit = least_squares(logs, dummies[first] + dummies[second], full_rank=True)
        estimate[names] = np.exp(2 * fit.params)
        if len(logs) > len(names):
            std_error[names] = 2 * estimate[names] * fit.bse
    return RSquaredFit(
        np.minimum(estimate, 1), std_error, estimate > 1 + 1e-12, used.sum(axis=1), (known & ~used).sum(axis=1)
    )


def _correlations(values: ArrayLike, what: str) -> Floats:
    matrix = np.asarray(values, dtype=np.float64)
    square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1]
    if not square or not np.allclose(matrix, matrix.T, atol=1e-8, equal_nan=True) or (np.abs(matrix) > 1 + 1e-9).any():
        raise ModelError(f"the {what} correlations must be a symmetric matrix of values from -1 to 1")
    return matrix


def asset_correlations(
    loadings: ArrayLike, factor_covariance: ArrayLike, r_squared: ArrayLike, *, rows: ArrayLike | None = None
) -> Floats:
    """Model the correlations of names' asset returns from their factors: √R²ᵢ √R²ⱼ corr(φᵢ, φⱼ).

    Args:
        loadings: Each name's weights on the factors, names × factors. They make its composite factor φ.
        factor_covariance: Of the factors' returns, factors × factors, in any unit.
        r_squared: The share of each name's variance that its composite factor explains, from 0 to 1.
        rows: The positions of some names to set against all, without forming the rest of the matrix.

    Returns:
        A positive semi-definite matrix, names × names; or just its `rows`.

    Source:
        Sesum (Moody's Analytics), on sovereign asset correlations.

    Example:
        >>> asset_correlations([[1, 0], [0, 1]], [[1, 0.5], [0.5, 1]], [0.25, 0.64]).round(2).tolist()
        [[1.0, 0.2], [0.2, 1.0]]
    """
    covariance, weights, share = (
        check_covariance(factor_covariance).matrices[0],
        finite(loadings, "the loadings"),
        finite(r_squared, "R²"),
    )
    if weights.shape != (share.size, len(covariance)) or share.ndim != 1:
        raise ModelError(f"the loadings must be names × factors, {(share.size, len(covariance))}, not {weights.shape}")
    with_factors = weights @ covariance  # the covariance of each composite with each factor
    variance = (with_factors * weights).sum(axis=1)
    if (faulty := (share < 0) | (share > 1) | (variance <= 0)).any():
        raise ModelError(f"name {faulty.argmax()} needs an R² from 0 to 1, and a factor with some variance")
    scale = np.sqrt(share / variance)
    chosen = np.arange(len(share)) if rows is None else np.atleast_1d(np.asarray(rows))
    matrix = (with_factors[chosen] * scale[chosen, None]) @ (weights * scale[:, None]).T
    matrix[np.arange(len(chosen)), chosen] = 1
    return np.asarray(matrix)
