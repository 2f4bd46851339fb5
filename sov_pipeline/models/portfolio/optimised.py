"""Long-only portfolios that solve a quadratic programme: the ones that risk budgets are compared with."""

from collections.abc import Callable
from typing import Any

import daqp
import numpy as np
from numpy.typing import ArrayLike

from sov_pipeline.models.numerics.arrays import Floats, ModelError, finite, shares
from sov_pipeline.models.numerics.covariance import Covariance, check_covariance, main_parts
from sov_pipeline.models.portfolio.limits import best_corner, check_limits
from sov_pipeline.models.portfolio.risk import NO_RISK

_EQUALITY = 5  # DAQP's code for a row that holds with equality
_RIDGE = 1e-12  # picks one of the equally good answers where assets are duplicates
_SAME_VOLATILITY = 1e-11  # a target this near the least possible, relative to it, is the least possible

Rule = Callable[[int, Floats, Floats], Floats]


def minimum_variance_weights(
    covariance: ArrayLike,
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    constraints: tuple[Any, Any] | None = None,
) -> Floats:
    """Find the long-only weights with the least volatility.

    Args:
        covariance: Of the returns, in any unit: assets × assets, or days × assets × assets. If it is a data frame,
            the other arguments are matched to its columns by name where they have names.
        lower: The least weight, as a fraction: one number, or one an asset. By default 0.
        upper: The greatest weight, likewise. By default 1.
        constraints: `(A, b)`, meaning `A @ weights <= b`. A is constraints × assets.

    Returns:
        Weights that sum to 1: one an asset, or days × assets.

    Source:
        Roncalli (2012), who compares it with risk budgets.

    Example:
        >>> minimum_variance_weights([[0.01, 0], [0, 0.04]]).round(4).tolist()
        [0.8, 0.2]
    """
    checked = check_covariance(covariance)

    def rule(day: int, matrix: Floats, levels: Floats) -> Floats:
        return _fully_invested(checked, day, matrix, levels, np.zeros(matrix.shape[1]))

    return _each_day(checked, rule, lower, upper, constraints)


def most_diversified_weights(
    covariance: ArrayLike,
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    constraints: tuple[Any, Any] | None = None,
) -> Floats:
    """Find the long-only weights with the highest ratio of the assets' mean volatility to the portfolio's.

    Args:
        covariance: Of the returns, in any unit: assets × assets, or days × assets × assets. If it is a data frame,
            the other arguments are matched to its columns by name where they have names.
        lower: The least weight, as a fraction: one number, or one an asset. By default 0.
        upper: The greatest weight, likewise. By default 1.
        constraints: `(A, b)`, meaning `A @ weights <= b`. A is constraints × assets.

    Returns:
        Weights that sum to 1: one an asset, or days × assets.

    Source:
        Roncalli (2012), who compares it with risk budgets.

    Example:
        >>> most_diversified_weights([[0.01, 0], [0, 0.09]]).round(4).tolist()
        [0.75, 0.25]
    """
    checked = check_covariance(covariance)

    def rule(day: int, matrix: Floats, levels: Floats) -> Floats:
        # The ratio ignores scale: fix its numerator, and restate the limits relative to the total.
        volatility = checked.volatility[day]
        cone = (matrix - levels[:, None]) / volatility
        zero, one = np.zeros_like(volatility), np.ones_like(volatility)
        return shares(_programme(checked.correlation[day], zero, one, cone, 0 * levels) / volatility)

    return _each_day(checked, rule, lower, upper, constraints)


def mean_variance_weights(
    covariance: ArrayLike,
    expected_returns: ArrayLike,
    target_volatility: float,
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    constraints: tuple[Any, Any] | None = None,
) -> Floats:
    """Find the long-only weights with the highest expected return at a volatility of at most the target.

    Args:
        covariance: Of the returns, in any unit: assets × assets, or days × assets × assets. If it is a data frame,
            the other arguments are matched to its columns by name where they have names.
        expected_returns: One an asset, or days × assets, in any unit.
        target_volatility: In the unit of the covariance's square root. It must be at least the least possible.
        lower: The least weight, as a fraction: one number, or one an asset. By default 0.
        upper: The greatest weight, likewise. By default 1.
        constraints: `(A, b)`, meaning `A @ weights <= b`. A is constraints × assets.

    Returns:
        Weights that sum to 1: one an asset, or days × assets.

    Source:
        Markowitz (1952), as given by Roncalli (2012).

    Example:
        >>> mean_variance_weights([[0.36, 0], [0, 0.64]], [0.03, 0.05], target_volatility=0.5).round(4).tolist()
        [0.5, 0.5]
    """
    from scipy.optimize import brentq  # slow to import

    checked = check_covariance(covariance)
    returns = checked.per_asset(expected_returns, "the expected returns")
    target = float(finite(target_volatility, "the target volatility"))
    matrices = checked.matrices

    def rule(day: int, matrix: Floats, levels: Floats) -> Floats:
        reward = (returns[day] - returns[day].max()) / (np.ptp(returns[day]) or 1.0)
        variances = checked.volatility[day] ** 2

        def frontier(risk_tolerance: float) -> Floats:
            return _fully_invested(checked, day, matrix, levels, risk_tolerance * variances.min() * reward)

        def volatility(weights: Floats) -> float:
            return float(np.sqrt(max(weights @ matrices[day] @ weights, 0)))

        weights = frontier(0)
        if (least := volatility(weights)) > target * (1 + _SAME_VOLATILITY):
            raise ModelError(
                f"the target volatility {target:.12g} is below the least possible, {least:.12g}{checked.on(day)}"
            )
        if least >= target * (1 - _SAME_VOLATILITY):
            return weights
        # Go up the frontier until it passes the target or ends. Beyond its end, a greater tolerance adds only rounding.
        end, low, high = best_corner(reward, matrix, levels), 0.0, 1.0
        while (end is None or reward @ (end - weights) > 1e-11) and high * variances.min() < 1e7 * variances.max():
            weights = frontier(high)
            if volatility(weights) > target:
                return frontier(
                    brentq(lambda at: volatility(frontier(at)) - target, low, high, xtol=1e-15, maxiter=500)
                )
            low, high = high, 10 * high
        return weights

    return _each_day(checked, rule, lower, upper, constraints)


def _each_day(checked: Covariance, rule: Rule, lower: Any, upper: Any, constraints: Any) -> Floats:
    checked.require_variance()
    limits = check_limits(checked, lower, upper, constraints)
    limits.require_feasible(np.ones(len(limits.lower), dtype=bool))
    matrix, levels, _ = limits.rows()
    weights = np.array([rule(day, matrix, levels) for day in range(len(checked.volatility))])
    exposure = weights.reshape(checked.volatility.shape) * checked.volatility
    variance = np.einsum("di,dij,dj->d", exposure, checked.correlation, exposure)
    if (riskless := variance < NO_RISK * (exposure**2).sum(axis=1)).any():
        day = int(riskless.argmax())
        parts = main_parts(exposure[day], checked.names)
        raise ModelError(f"{parts} are a perfect hedge{checked.on(day)}: a long mix of them has no risk")
    return checked.shaped(np.clip(weights, limits.lower, limits.upper))


def _fully_invested(checked: Covariance, day: int, matrix: Floats, levels: Floats, reward: Floats) -> Floats:
    """Minimise ½w'Σw − reward'w over weights that sum to 1, solved in units of risk for conditioning."""
    smallest = checked.volatility[day].min()
    unit = smallest / checked.volatility[day]
    linear = -reward * unit / smallest**2
    return shares(unit * _programme(checked.correlation[day], linear, unit, matrix * unit, levels))


def _programme(quadratic: Floats, linear: Floats, total: Floats, matrix: Floats, levels: Floats) -> Floats:
    """Minimise ½y'Qy + linear'y subject to y ≥ 0, total'y = 1 and matrix @ y <= levels."""
    n = len(linear)
    size = np.abs(matrix).max(axis=1, initial=0)
    matrix, levels = matrix[size > 0] / size[size > 0, None], levels[size > 0] / size[size > 0]
    lower = np.concatenate([np.zeros(n), [1.0], np.full(len(levels), -1e30)])
    sense = np.zeros(len(lower), dtype=np.int32)
    sense[n] = _EQUALITY
    rows = np.vstack([total, matrix])
    quadratic = quadratic + _RIDGE * np.eye(n)
    for margin in (0, 1e-12, 1e-10):  # limits that pin a weight exactly can look infeasible by rounding
        upper = np.concatenate([np.full(n, 1e30), [1.0], levels + margin])
        y, _, status, info = daqp.solve(
            quadratic, linear, rows, upper, lower, sense.copy(), primal_tol=1e-12 + margin, sing_tol=1e-15
        )
        if status >= 1:
            return np.where(info["lam"][:n] < 0, 0.0, np.maximum(y, 0))
    raise ModelError(f"the limits leave too little room to solve for weights (DAQP's status is {status})")
