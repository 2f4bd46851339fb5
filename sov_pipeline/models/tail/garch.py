"""GJR-GARCH(1,1) (Glosten, Jagannathan and Runkle 1993) and DCC (Engle 2002), by Gaussian quasi-likelihood."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from sov_pipeline.models.numerics.arrays import Floats, ModelError
from sov_pipeline.models.tail import variance_recursions as recursions
from sov_pipeline.models.tail.fitting import Likelihood, check_returns, rounded

_MOST_PERSISTENT = 0.9999
_BACKCAST = 0.94 ** np.arange(75)  # the weights of the first days in the first variance


def _at_unit_variance(*starts: tuple[float, float, float]) -> list[tuple[float, ...]]:
    """Each start with the ln ω at which its long-run variance is the sample's."""
    return [(np.log(1 - start[0]), *start) for start in starts]


# A start is the persistence, the shocks' part of it, and the falls' part of that. They were chosen, from a grid, so
# that some of them reach the highest peak on simulated series with crashes, calms, breaks, heavy tails or plain noise.
_GARCH = Likelihood(
    "GJR-GARCH",
    recursions.GARCH_LOSS,
    lower=(-25, 0, 0, 0),
    upper=(3, _MOST_PERSISTENT, 1, 1),
    curvature=(0.03, 30, 3, 0.1),
    first_starts=_at_unit_variance((0.9, 0.25, 0.5), (0.9999, 0.01, 0.5), (0.3, 0.25, 0.95), (0.995, 0.05, 0.5)),
    further_starts=_at_unit_variance(
        (0.7, 0.6, 0.95),
        (0.9999, 0.25, 0.5),
        (0.97, 0.05, 0.5),
        (0.3, 0.95, 0.05),
        (0.9999, 0.01, 0.05),
        (0.995, 0.95, 0.5),
        (0.97, 0.95, 0.95),
    ),
)
_DCC = Likelihood(
    "DCC",
    recursions.DCC_LOSS,
    lower=(0, 0, 0),
    upper=(_MOST_PERSISTENT, 1, 0),
    curvature=(30, 3, 0.3),
    first_starts=[(0.97, 0.02, 0), (0.9, 0.4, 0), (0.7, 0.95, 0)],
    further_starts=[
        (0.97, 0.003, 0),
        (0.7, 0.4, 0),
        (0.9999, 0.1, 0),
        (0.995, 0.003, 0),
        (0.4, 0.95, 0),
        (0.7, 0.1, 0),
        (0.999, 0.0005, 0),
    ],
)
_ASYMMETRIC_DCC = replace(
    _DCC,
    upper=(_MOST_PERSISTENT, 1, 1),
    first_starts=[(0.97, 0.02, 0.05), (0.9, 0.4, 0.95), (0.4, 0.4, 0.05), (0.995, 0.003, 0.95)],
    further_starts=[
        (persistence, shocks, falls)
        for persistence, shocks in (
            (0.1, 0.95),
            (0.4, 0.01),
            (0.4, 0.5),
            (0.6, 0.99),
            (0.7, 0.1),
            (0.97, 0.005),
            (0.97, 0.3),
            (0.995, 0.1),
            (0.999, 0.0005),
            (0.9999, 0.9),
        )
        for falls in (0.05, 0.95)
    ],
)


@dataclass(frozen=True)
class Garch:
    """The parameters, in the unit of the returns."""

    mean: float
    omega: float
    alpha: float
    gamma: float
    beta: float
    first_variance: float

    def forecasts(self, returns: Floats) -> Floats:
        """The volatility of each day, given those before it, and of the day after the last."""
        terms = (self.omega, self.alpha, self.gamma, self.beta, self.first_variance)
        return np.sqrt(recursions.garch_variance(recursions.squared(returns - self.mean), *terms))


@dataclass(frozen=True)
class GarchFit(Garch):
    """`volatility` is each day's forecast, made the day before, and `next_volatility` the one after the last."""

    volatility: Floats
    next_volatility: float
    log_likelihood: float


@dataclass(frozen=True)
class Dcc:
    a: float
    b: float
    g: float  # the added effect of joint falls; 0 unless asymmetric

    def forecasts(self, residuals: Floats, targets: Floats) -> Floats:
        """The correlation of each day, given those before it, and of the day after the last."""
        q = np.empty((len(residuals) + 1, 3))
        recursions.dcc_moments(dcc_drivers(residuals, targets), self.a, self.b, self.g, targets, q)
        return np.asarray(q[:, 2] / np.sqrt(q[:, 0] * q[:, 1]))


@dataclass(frozen=True)
class DccFit(Dcc):
    """`correlation` is each day's forecast, made the day before. `margins` are the fits of the two series."""

    correlation: Floats
    next_correlation: float
    margins: tuple[GarchFit, GarchFit]


def fit_gjr_garch(returns: ArrayLike) -> GarchFit:
    """Fit a variance that may react more to falls: σ²ₜ = ω + (α + γ·[εₜ₋₁ < 0]) ε²ₜ₋₁ + β σ²ₜ₋₁.

    ε is the return less the sample's mean. The persistence α + γ/2 + β is at most 0.9999.

    Args:
        returns: One a day, in any unit; at least 100.

    Returns:
        The parameters, the Gaussian log-likelihood, and the forecasts of volatility, in the unit of the returns.

    Source:
        Glosten, Jagannathan and Runkle (1993).

    Example:
        >>> calm_then_wild = np.random.RandomState(0).standard_normal(1000) * np.repeat([1, 3], 500)
        >>> fit = fit_gjr_garch(calm_then_wild)
        >>> round(fit.volatility[:500].mean()), round(fit.volatility[500:].mean())
        (1, 3)
    """
    values = check_returns(returns, 1)[:, 0]
    mean, scale = float(values.mean()), float(values.std())
    shocks = rounded((values - mean) / scale)
    first = max(float((shocks[: len(_BACKCAST)] ** 2 * _BACKCAST).sum() / _BACKCAST.sum()), 1e-4)
    best = _GARCH.maximise(recursions.squared(shocks), [first])
    omega, alpha, gamma, beta = recursions.garch_terms(best)
    model = Garch(mean, omega * scale**2, alpha, gamma, beta, first * scale**2)
    path = model.forecasts(values)
    log_likelihood = -np.sum(np.log(2 * np.pi * path[:-1] ** 2) + ((values - mean) / path[:-1]) ** 2) / 2
    return GarchFit(
        **vars(model), volatility=path[:-1], next_volatility=float(path[-1]), log_likelihood=float(log_likelihood)
    )


def fit_dcc(returns: ArrayLike, *, asymmetric: bool = False) -> DccFit:
    """Fit GJR-GARCH to each of two series, and then their dynamic conditional correlation.

    Args:
        returns: Days × 2, each series in any unit; at least 100 days.
        asymmetric: Whether joint falls may raise the correlation by more than joint rises.

    Returns:
        The weights of the latest shock (a), of the last forecast (b) and of joint falls (g); the forecasts of the
        correlation; and the fit of each series.

    Source:
        Engle (2002); the asymmetric form is from Cappiello, Engle and Sheppard (2006).

    Example:
        >>> returns = np.random.RandomState(0).standard_normal((2000, 2)) @ [[1, 0.6], [0, 0.8]]  # correlation 0.6
        >>> round(fit_dcc(returns).next_correlation, 1)
        0.6
    """
    values = check_returns(returns, 2)
    margins = fit_gjr_garch(values[:, 0]), fit_gjr_garch(values[:, 1])
    residuals = np.column_stack([(values[:, k] - margin.mean) / margin.volatility for k, margin in enumerate(margins)])
    model = fit_dcc_residuals(residuals, asymmetric)
    path = model.forecasts(residuals, dcc_targets(residuals))
    return DccFit(**vars(model), correlation=path[:-1], next_correlation=float(path[-1]), margins=margins)


def dcc_targets(residuals: Floats) -> Floats:
    """The long-run second moments of the residuals, and of their falls."""
    return np.asarray(_products(residuals).mean(axis=1))


def dcc_drivers(residuals: Floats, targets: Floats) -> Floats:
    """How far each day's products are from those targets: 6 × days."""
    return _products(residuals) - targets[:, None]


def _products(residuals: Floats) -> Floats:
    series = np.ascontiguousarray(residuals.T)
    pairs = (series, np.minimum(series, 0))
    return np.array([product for x, y in pairs for product in (x * x, y * y, x * y)])


def fit_dcc_residuals(residuals: Floats, asymmetric: bool) -> Dcc:
    products = _products(rounded(residuals))
    targets = products.mean(axis=1)
    if targets[2] ** 2 > (1 - 1e-10) * targets[0] * targets[1]:
        raise ModelError("the two series are perfectly correlated, so there is no correlation to model")
    likelihood, asymmetry_weight = (_ASYMMETRIC_DCC, _asymmetry_weight(targets)) if asymmetric else (_DCC, np.inf)
    best = likelihood.maximise(products - targets[:, None], [*targets[:3], asymmetry_weight])
    return Dcc(*recursions.dcc_terms(best, asymmetry_weight))


def _asymmetry_weight(targets: Floats) -> float:
    whole, falls = targets[[[0, 2], [2, 1]]], targets[[[3, 5], [5, 4]]]
    return float(np.linalg.eigvals(np.linalg.solve(whole, falls)).real.max())
