"""Contingent claims analysis of a sovereign's balance sheet (Gray, Merton and Bodie 2007; Oprea 2013).

J is the value of the junior claims, A that of the assets, and K the distress barrier, discounted over the horizon T.
`log_junior_to_barrier` is ln(J/K). A "deviation" is a volatility over the whole horizon: σ_J√T or σ_A√T.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, log_ndtr, ndtr

from sov_pipeline.models.numerics.arrays import Floats, ModelError, finite
from sov_pipeline.models.numerics.normal import cdf_and_density, log_cdf

SIZE_RANGE = (0.2, 12.0)
_NARROW = 2e-3  # the σ_A√T below which N(d1) and N(d2) differ by too little to subtract


@dataclass(frozen=True)
class ContingentClaims:
    """Numbers, or arrays of the inputs' shape. `distance_to_default` is (A − B) / (A σ), which is not `d2`."""

    asset_value: Floats
    asset_volatility: Floats
    distance_to_default: Floats
    d2: Floats
    default_probability: Floats
    spread: Floats


def solve_contingent_claims(
    junior_value: ArrayLike, junior_volatility: ArrayLike, barrier: ArrayLike, rate: ArrayLike, horizon: ArrayLike = 1.0
) -> ContingentClaims:
    """Infer the value and volatility of a sovereign's assets from those of its junior claims.

    It solves J = A N(d1) − B e^(−rT) N(d2) and σ_J J = σ_A A N(d1). Each argument is a number or an array, and
    they broadcast against each other.

    Args:
        junior_value: J, the value of the junior claims (base money and local-currency debt), in any unit.
        junior_volatility: σ_J, their volatility, as a fraction a year.
        barrier: B, the distress barrier, in the unit of `junior_value`.
        rate: r, the risk-free rate, as a continuously compounded fraction a year.
        horizon: T, in years.

    Returns:
        The assets' value and volatility, the distance to default, the risk-neutral probability of default over the
        horizon, and the senior debt's spread as a fraction a year.

    Source:
        Gray, Merton and Bodie (2007); Oprea (2013).

    Example:
        >>> claims = solve_contingent_claims(junior_value=3, junior_volatility=0.8, barrier=10, rate=0.05)
        >>> print(f"{claims.asset_value:.2f} {claims.asset_volatility:.4f} {claims.default_probability:.3f}")
        12.40 0.2123 0.127
    """
    names = ("the junior value", "the junior volatility", "the barrier", "the horizon")
    given = [
        finite(v, name) for v, name in zip((junior_value, junior_volatility, barrier, horizon), names, strict=True)
    ]
    for values, name in zip(given, names, strict=True):
        if (values <= 0).any():
            raise ModelError(
                f"{name} must be positive, but is {values.min():g}"
                + (f" at position {values.argmin()}" if values.ndim else "")
            )
    try:
        junior, volatility, debt, years, r = np.broadcast_arrays(*given, finite(rate, "the rate"))
    except ValueError as error:
        raise ModelError(str(error)) from None
    log_junior_to_barrier = np.ravel(np.log(junior) - np.log(debt) + r * years)
    junior_deviation = np.ravel(volatility * np.sqrt(years))
    d2, asset_deviation = _by_newton(log_junior_to_barrier, junior_deviation)
    if (hard := ~(asset_deviation >= _NARROW)).any():
        d2[hard] = _by_bracketing(log_junior_to_barrier[hard], junior_deviation[hard])
        if np.isnan(d2).any():
            raise ModelError(
                f"the equations have no solution within floating point at position {np.isnan(d2).argmax()}"
            )
        asset_deviation[hard] = _asset_deviation(d2[hard], log_junior_to_barrier[hard], junior_deviation[hard])
    log_assets_to_barrier = asset_deviation * (d2 + asset_deviation / 2)
    return _indicators(log_assets_to_barrier.reshape(debt.shape), asset_deviation.reshape(debt.shape), debt, r, years)


@np.errstate(all="ignore")
def _by_newton(log_junior_to_barrier: Floats, junior_deviation: Floats) -> tuple[Floats, Floats]:
    """d2 and σ_A√T, starting from riskless debt; NaN where Newton's method doesn't settle. Each case stops alone."""
    roots, deviations = np.full((2, len(log_junior_to_barrier)), np.nan)
    junior_to_barrier, cases = np.exp(log_junior_to_barrier), np.arange(len(log_junior_to_barrier))
    exposure = junior_deviation * junior_to_barrier
    asset_deviation = exposure / (junior_to_barrier + 1)
    d2 = np.log1p(junior_to_barrier) / asset_deviation - asset_deviation / 2
    for _ in range(12):
        survival, density = cdf_and_density(d2)
        delta_value = junior_to_barrier + survival  # A N(d1) / K, by the first equation
        asset_deviation = exposure / delta_value
        growth = density / delta_value  # the slope of ln(delta_value) in d2
        d1 = d2 + asset_deviation
        delta, density_at_d1 = cdf_and_density(d1)
        error = asset_deviation * (d2 + asset_deviation / 2) + np.log(delta / delta_value)
        slope = (
            asset_deviation
            - growth * (1 + asset_deviation * d1)
            + density_at_d1 / delta * (1 - asset_deviation * growth)
        )
        step = error / slope
        d2 = d2 - step
        roots[cases], deviations[cases] = d2, asset_deviation * (1 + growth * step)
        going = np.flatnonzero(np.abs(step) > 1e-8)  # the error left is about the square of the step
        cases, junior_to_barrier, exposure, d2 = cases[going], junior_to_barrier[going], exposure[going], d2[going]
        if not len(cases):
            break
    deviations[cases] = np.nan
    return roots, deviations


def _by_bracketing(log_junior_to_barrier: Floats, junior_deviation: Floats) -> Floats:
    """d2, or NaN. Slow, but safe for claims that are nearly worthless or nearly riskless."""
    from scipy.optimize.elementwise import find_root  # slow to import

    highest = 1 + 2 * np.logaddexp(0, log_junior_to_barrier) * (1 + np.exp(-log_junior_to_barrier)) / junior_deviation
    root = find_root(
        _first_equation,
        (-40 - junior_deviation, highest),
        args=(log_junior_to_barrier, junior_deviation),
        tolerances={"xatol": 1e-14},
    )
    return np.where(root.success, root.x, np.nan)


def _asset_deviation(d2: Floats, log_junior_to_barrier: Floats, junior_deviation: Floats) -> Floats:
    """σ_A√T, from both equations: σ_J√T · J / (J + K N(d2))."""
    return np.asarray(junior_deviation * np.exp(-np.logaddexp(0, log_ndtr(d2) - log_junior_to_barrier)))


def _first_equation(d2: Floats, log_junior_to_barrier: Floats, junior_deviation: Floats) -> Floats:
    """ln(A N(d1) / (J + K N(d2))) over σ_A√T: with the second equation substituted, d2 is the one unknown."""
    asset_deviation = _asset_deviation(d2, log_junior_to_barrier, junior_deviation)
    rise = _log_ndtr_rise(d2, asset_deviation) - np.logaddexp(0, log_junior_to_barrier - log_ndtr(d2))
    return np.asarray(d2 + asset_deviation / 2 + rise / asset_deviation)


def _log_ndtr_rise(x: Floats, step: Floats) -> Floats:
    """ln N(x + step) − ln N(x). A small step is integrated, since the difference would be all rounding."""
    rise = np.asarray(log_cdf(x + step) - log_cdf(x))
    if (small := np.abs(step) < _NARROW).any():
        x, step = x[small], step[small]
        slope = [np.sqrt(2 / np.pi) / erfcx(-(x + part * step) / np.sqrt(2)) for part in (0, 0.5, 1)]
        rise[small] = step * (slope[0] + 4 * slope[1] + slope[2]) / 6
    return rise


def _indicators(
    log_assets_to_barrier: Floats, asset_deviation: Floats, barrier: Floats, rate: Floats, years: Floats
) -> ContingentClaims:
    """From ln(A/K) and σ_A√T, which have one shape. The recovery is its mean, given default."""
    d2 = log_assets_to_barrier / asset_deviation - asset_deviation / 2
    log_recovery = np.minimum(log_assets_to_barrier + _log_ndtr_rise(-d2, -asset_deviation), 0)
    default, _ = cdf_and_density(-d2)
    loss = -default * np.expm1(log_recovery)
    log_repaid = np.asarray(np.log1p(-np.minimum(loss, 0.5)))
    if (large := loss >= 0.5).any():
        log_repaid[large] = np.logaddexp(log_ndtr(d2[large]), log_ndtr(-d2[large]) + log_recovery[large])
    volatility, log_assets_to_face = asset_deviation / np.sqrt(years), log_assets_to_barrier - rate * years
    values = (
        barrier * np.exp(log_assets_to_face),
        volatility,
        -np.expm1(-log_assets_to_face) / volatility,
        d2,
        default,
        0.0 - log_repaid / years,
    )
    return ContingentClaims(*(np.asarray(value)[()] for value in values))


def claims_of_assets(
    value: Floats, volatility: Floats, barrier: Floats, rate: Floats, horizon: float
) -> ContingentClaims:
    """The indicators for given assets."""
    years = np.full_like(value, horizon)
    return _indicators(np.log(value / barrier) + rate * horizon, volatility * np.sqrt(horizon), barrier, rate, years)


def assets_behind(junior: Floats, volatility: Floats, barrier: Floats, rate: Floats, horizon: float) -> Floats:
    """The asset value at which the junior claims are worth `junior`, at a given asset volatility."""
    from scipy.optimize.elementwise import find_root

    def excess(assets: Floats, claim: Floats, asset_deviation: Floats) -> Floats:
        d1 = np.log(assets) / asset_deviation + asset_deviation / 2
        return np.asarray(assets * ndtr(d1) - ndtr(d1 - asset_deviation) - claim)

    strike = barrier * np.exp(-rate * horizon)
    claim = junior / strike
    return np.asarray(strike * find_root(excess, (claim / 2, claim + 2), args=(claim, volatility * np.sqrt(horizon))).x)


def pricing_errors(
    junior: Floats, volatility: Floats, barrier: Floats, rate: Floats, horizon: float, cds: Floats
) -> tuple[Floats, Floats]:
    """Size parameters 0.1% apart, and each month's absolute percentage error against CDS at each: months × sizes.

    The error has a kink for every month, so it is searched whole. Spreads are interpolated between fewer sizes.
    """
    from scipy.interpolate import CubicSpline

    solved_at, sizes = np.geomspace(*SIZE_RANGE, 100), np.geomspace(*SIZE_RANGE, 4097)
    spreads = solve_contingent_claims(
        junior[:, None], volatility[:, None] * solved_at, barrier[:, None], rate[:, None], horizon
    ).spread
    log_ratio = CubicSpline(np.log(solved_at), np.log(spreads / cds[:, None] + 1e-9), axis=1)(np.log(sizes))
    return sizes, np.abs(np.expm1(log_ratio))
