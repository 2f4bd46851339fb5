"""The volatility of a portfolio and its Euler decomposition (Bruder, Hereil and Roncalli 2011)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sov_pipeline.models.numerics.arrays import Floats, ModelError, finite
from sov_pipeline.models.numerics.covariance import Covariance, check_covariance, main_parts

# The solvers compile these in, so after changing one, delete Numba's cache.
NO_RISK = 1e-12  # a variance under this share of the positions' own variances is a perfect hedge
SHARE_TOLERANCE = 1e-12  # how far a solver may leave a risk share from its budget, relative to that budget


@dataclass(frozen=True)
class RiskContributions:
    """`absolute` sums to `volatility`, and `share` to 1. A stack of days adds a first axis to each."""

    volatility: float | Floats
    marginal: Floats
    absolute: Floats
    share: Floats


@dataclass(frozen=True)
class ImpliedReturns:
    """The excess returns at which a portfolio is optimal, and each asset's part in its performance."""

    returns: Floats
    absolute: Floats
    share: Floats


def risk_contributions(weights: ArrayLike, covariance: ArrayLike | Covariance) -> RiskContributions:
    """Split a portfolio's volatility σ = √(x'Σx) among its assets.

    Args:
        weights: One an asset, or days × assets. They may be negative, and need not sum to 1.
        covariance: Of the returns, in any unit: assets × assets, or days × assets × assets. If it is a data frame,
            the other arguments are matched to its columns by name where they have names.

    Returns:
        The volatility, and each asset's marginal risk Σx/σ, contribution x·Σx/σ and share of the total.

    Source:
        Bruder, Hereil and Roncalli (2011).

    Example:
        >>> risk = risk_contributions([0.5, 0.5], [[0.36, 0], [0, 0.64]])
        >>> round(float(risk.volatility), 4), risk.share.round(4).tolist()
        (0.5, [0.36, 0.64])
    """
    checked = check_covariance(covariance)
    x = checked.per_asset(weights, "the weights")
    exposure = x * checked.volatility
    marginal_variance = np.einsum("dij,dj->di", checked.correlation, exposure)
    variance = (exposure * marginal_variance).sum(axis=1)
    riskless = variance <= 1e-15 * (exposure**2).sum(axis=1)
    if riskless.any():
        day = int(riskless.argmax())
        cause = "it holds nothing with a variance"
        if exposure[day].any():
            cause = f"{main_parts(exposure[day], checked.names)} are a perfect hedge"
        raise ModelError(f"the portfolio has no risk to split{checked.on(day)}: {cause}")
    volatility = np.sqrt(variance)[:, None]
    marginal = checked.volatility * marginal_variance / volatility
    parts = (volatility[:, 0], marginal, x * marginal, x * marginal / volatility)
    return RiskContributions(*(checked.shaped(part) for part in parts))


def implied_returns(weights: ArrayLike, covariance: ArrayLike, sharpe_ratio: float) -> ImpliedReturns:
    """Find the excess returns μ = SR·Σx/σ at which a portfolio is the optimal one.

    Args:
        weights: One an asset, or days × assets. They may be negative, and need not sum to 1.
        covariance: Of the returns, in any unit: assets × assets, or days × assets × assets. If it is a data frame,
            the other arguments are matched to its columns by name where they have names.
        sharpe_ratio: The portfolio's, over the same period as the covariance.

    Returns:
        Each asset's excess return, in the unit of the volatility, and its part in the portfolio's.

    Source:
        Roncalli (2012).

    Example:
        >>> implied_returns([0.5, 0.5], [[0.36, 0], [0, 0.64]], sharpe_ratio=0.25).returns.round(4).tolist()
        [0.09, 0.16]
    """
    risk = risk_contributions(weights, covariance)
    ratio = finite(sharpe_ratio, "the Sharpe ratio")
    return ImpliedReturns(ratio * risk.marginal, ratio * risk.absolute, risk.share)


def gini(values: Floats) -> Floats:
    """Concentration along the last axis: 0 if all are equal, 1 − 1/n if one holds everything.

    NaN entries aren't counted. The result is NaN where the rest are all zero or any is negative.
    """
    ordered = np.sort(values, axis=-1)
    n = (~np.isnan(values)).sum(axis=-1)
    total = np.nansum(ordered, axis=-1)
    ranked = np.nansum(ordered * np.arange(1, values.shape[-1] + 1), axis=-1)
    defined = (total > 0) & ~(ordered[..., 0] < 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(defined, np.maximum(2 * ranked / (n * total) - (n + 1) / n, 0), np.nan)
