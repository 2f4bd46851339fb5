"""The volatility of a portfolio and its Euler decomposition (Bruder, Hereil and Roncalli 2011)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sov_pipeline.models.numerics.arrays import Floats, ModelError, finite
from sov_pipeline.models.numerics.covariance import check_covariance, main_parts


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


def risk_contributions(weights: ArrayLike, covariance: ArrayLike) -> RiskContributions:
    """Split σ = √(x'Σx) among the assets: marginal risk Σx/σ, contribution x·Σx/σ.

    `weights` may be negative and need not sum to 1. `covariance` is assets × assets, or a stack of days.
    """
    checked = check_covariance(covariance)
    x = checked.per_asset(weights, "the weights")
    exposure = x * checked.volatility
    pull = np.einsum("dij,dj->di", checked.correlation, exposure)
    variance = (exposure * pull).sum(axis=1)
    riskless = variance <= 1e-15 * (exposure**2).sum(axis=1)
    if riskless.any():
        day = int(riskless.argmax())
        cause = "it holds nothing with a variance"
        if exposure[day].any():
            cause = f"{main_parts(exposure[day], checked.names)} are a perfect hedge"
        raise ModelError(f"the portfolio has no risk to split{checked.on(day)}: {cause}")
    volatility = np.sqrt(variance)[:, None]
    marginal = checked.volatility * pull / volatility
    parts = (volatility[:, 0], marginal, x * marginal, x * marginal / volatility)
    return RiskContributions(*(checked.shaped(part) for part in parts))


def implied_returns(weights: ArrayLike, covariance: ArrayLike, sharpe_ratio: float) -> ImpliedReturns:
    """Excess returns μ = SR·Σx/σ, which make the portfolio optimal with that Sharpe ratio."""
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
