"""Weights whose risk contributions equal given budgets (Roncalli 2012; Richard and Roncalli 2019)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sov_pipeline.models.numerics.arrays import Floats, Mask, ModelError, shares
from sov_pipeline.models.numerics.covariance import Covariance, check_covariance, labels_of, main_parts
from sov_pipeline.models.portfolio.limits import Limits, check_limits
from sov_pipeline.models.portfolio.quick_budgets import solve_quickly
from sov_pipeline.models.portfolio.risk_budget_solvers import solve_free, solve_limited

_FLOAT = np.dtype(np.float64)


def risk_budget_weights(
    covariance: ArrayLike,
    budgets: ArrayLike,
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    constraints: tuple[Any, Any] | None = None,
) -> Floats:
    """Find the long-only weights at which each asset's share of the portfolio's volatility is its budget.

    Where limits bind, the weights minimise σ(w) − λ Σ bᵢ ln wᵢ within them, at the λ that makes them sum to 1.

    Args:
        covariance: Of the returns, in any unit: assets × assets, or days × assets × assets. If it is a data frame,
            the other arguments are matched to its columns by name where they have names.
        budgets: One an asset, or days × assets. They are scaled to sum to 1. A zero budget gives a weight of exactly 0.
        lower: The least weight, as a fraction: one number, or one an asset. By default 0.
        upper: The greatest weight, likewise. By default 1.
        constraints: `(A, b)`, meaning `A @ weights <= b`. A is constraints × assets.

    Returns:
        Weights that sum to 1: one an asset, or days × assets.

    Source:
        Roncalli (2012); with limits, Richard and Roncalli (2019).

    Example:
        >>> covariance = [[0.04, 0.036, 0.003], [0.036, 0.09, 0.0045], [0.003, 0.0045, 0.0225]]
        >>> risk_budget_weights(covariance, [60, 20, 20]).round(4).tolist()
        [0.485, 0.1317, 0.3832]
    """
    unlimited = lower is None and upper is None and constraints is None
    if unlimited and (weights := _if_plain(covariance, budgets)) is not None:
        return weights
    checked = check_covariance(covariance)
    budget = _check_budgets(checked, budgets)
    checked.require_variance(budget > 0)
    limits = check_limits(checked, lower, upper, constraints)
    weights, solved, failures = solve_quickly(checked.matrices, budget)
    if failures:
        weights[~solved] = _by_newton(checked, budget, ~solved)
    if not (free := limits.met_by(weights)).all():
        weights[~free] = _within_limits(checked, budget, limits, weights, ~free)
    return checked.shaped(weights)


def _if_plain(covariance: ArrayLike, budgets: ArrayLike) -> Floats | None:
    """The weights, if the input is unlabelled and the quick solver vouches for every day.

    It makes its own tests of each matrix. The full checks, which can name a fault, cost several times the solve.
    """
    if type(covariance) is not np.ndarray or covariance.dtype != _FLOAT or labels_of(budgets) is not None:
        return None
    shape, given = covariance.shape, np.asarray(budgets)
    if len(shape) not in (2, 3) or not shape[-1] == shape[-2] > 0 or given.shape not in (shape[-1:], shape[:-1]):
        return None
    if given.dtype != _FLOAT:
        if given.dtype.kind not in "fi":
            return None
        given = given.astype(_FLOAT)
    stacked = len(shape) == 3
    weights, _, failures = solve_quickly(
        covariance if stacked else covariance[None], given if given.ndim == 2 else given[None]
    )
    if failures:
        return None
    return weights if stacked else weights[0]


def _by_newton(checked: Covariance, budget: Floats, days: Mask) -> Floats:
    exposure, solved = solve_free(checked.correlation[days], budget[days])
    if not solved.all():
        failed = int(solved.argmin())
        raise ModelError(
            f"no weights meet the budgets{checked.on(int(np.flatnonzero(days)[failed]))}: "
            f"{main_parts(exposure[failed], checked.names)} are a perfect hedge, or too near one: "
            "a long mix of them has no risk"
        )
    return shares(exposure / np.where(budget > 0, checked.volatility, 1.0)[days])


def _check_budgets(checked: Covariance, budgets: ArrayLike) -> Floats:
    budget = checked.per_asset(budgets, "the budgets")
    if (budget < 0).any():
        day, asset = np.argwhere(budget < 0)[0]
        raise ModelError(f"the budget of {checked.names[asset]} is negative{checked.on(day)}")
    if not (funded := budget.any(axis=1)).all():
        raise ModelError(f"the budgets are all zero{checked.on(int(funded.argmin()))}")
    return shares(budget)


def _within_limits(checked: Covariance, budget: Floats, limits: Limits, start: Floats, days: Mask) -> Floats:
    funded = budget[days] > 0
    for held in np.unique(funded, axis=0):
        limits.require_feasible(held)
        if name := limits.first_of(held & (limits.upper == 0)):
            raise ModelError(f"{name} has a budget but an upper bound of 0: give it a zero budget")
    matrix, levels, names = limits.rows()
    weights, solved = solve_limited(checked.matrices[days], budget[days], matrix, levels, start[days])
    for held in np.unique(funded[~solved], axis=0):
        # Floors that sum to 1 leave one portfolio, though no λ may lead to it.
        if (only := limits.only_portfolio(held)) is not None:
            alike = ~solved & (funded == held).all(axis=1)
            weights[alike], solved[alike] = only, True
    if not solved.all():
        failed = int(solved.argmin())
        binding = [name for name, slack in zip(names, levels - matrix @ weights[failed], strict=True) if slack < 1e-6]
        raise ModelError(
            f"no risk-budget portfolio exists{checked.on(int(np.flatnonzero(days)[failed]))} under "
            f"{' and '.join(binding or names)}: at no λ do the weights sum to 1 within them, so loosen them"
        )
    return np.clip(weights, limits.lower, limits.upper)
