"""Contingent claims analysis of a sovereign's balance sheet (Gray, Merton and Bodie 2007; Oprea 2013)."""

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
    """Solve J = A N(d1) − B e^(−rT) N(d2) and σ_J J = σ_A A N(d1) for the assets' value and volatility.

    Amounts are in any one unit, and `rate` is a continuously compounded fraction. The arguments broadcast.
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
    cover, risk = np.ravel(np.log(junior) - np.log(debt) + r * years), np.ravel(volatility * np.sqrt(years))
    d2, width = _by_newton(cover, risk)
    if (hard := ~(width >= _NARROW)).any():
        d2[hard] = _by_bracketing(cover[hard], risk[hard])
        if np.isnan(d2).any():
            raise ModelError(
                f"the equations have no solution within floating point at position {np.isnan(d2).argmax()}"
            )
        width[hard] = _asset_risk(d2[hard], cover[hard], risk[hard])
    return _indicators((width * (d2 + width / 2)).reshape(debt.shape), width.reshape(debt.shape), debt, r, years)


@np.errstate(all="ignore")
def _by_newton(cover: Floats, risk: Floats) -> tuple[Floats, Floats]:
    """d2 and σ_A√T, starting from riskless debt; NaN where Newton's method doesn't settle. Each case stops alone."""
    roots, widths = np.full((2, len(cover)), np.nan)
    claim, cases = np.exp(cover), np.arange(len(cover))  # J/K
    exposure = risk * claim
    width = exposure / (claim + 1)
    d2 = np.log1p(claim) / width - width / 2
    for _ in range(12):
        paid, density = cdf_and_density(d2)
        delta_value = claim + paid  # A N(d1) / K, by the first equation
        width, growth = exposure / delta_value, density / delta_value
        d1 = d2 + width
        delta, gamma = cdf_and_density(d1)
        error = width * (d2 + width / 2) + np.log(delta / delta_value)
        step = error / (width - growth * (1 + width * d1) + gamma / delta * (1 - width * growth))
        d2 = d2 - step
        roots[cases], widths[cases] = d2, width * (1 + growth * step)
        going = np.flatnonzero(np.abs(step) > 1e-8)  # the error left is about the square of the step
        cases, claim, exposure, d2 = cases[going], claim[going], exposure[going], d2[going]
        if not len(cases):
            break
    widths[cases] = np.nan
    return roots, widths


def _by_bracketing(cover: Floats, risk: Floats) -> Floats:
    """d2, or NaN. Slow, but safe for claims that are nearly worthless or nearly riskless."""
    from scipy.optimize.elementwise import find_root  # slow to import

    highest = 1 + 2 * np.logaddexp(0, cover) * (1 + np.exp(-cover)) / risk
    root = find_root(_first_equation, (-40 - risk, highest), args=(cover, risk), tolerances={"xatol": 1e-14})
    return np.where(root.success, root.x, np.nan)


def _asset_risk(d2: Floats, cover: Floats, risk: Floats) -> Floats:
    """σ_A√T, from both equations: σ_J√T · J / (J + K N(d2)). `cover` is ln(J/K), and K the discounted barrier."""
    return np.asarray(risk * np.exp(-np.logaddexp(0, log_ndtr(d2) - cover)))


def _first_equation(d2: Floats, cover: Floats, risk: Floats) -> Floats:
    """ln(A N(d1) / (J + K N(d2))) over σ_A√T: with the second equation substituted, d2 is the one unknown."""
    width = _asset_risk(d2, cover, risk)
    return np.asarray(d2 + width / 2 + (_log_ndtr_rise(d2, width) - np.logaddexp(0, cover - log_ndtr(d2))) / width)


def _log_ndtr_rise(x: Floats, step: Floats) -> Floats:
    """ln N(x + step) − ln N(x). A small step is integrated, since the difference would be all rounding."""
    rise = np.asarray(log_cdf(x + step) - log_cdf(x))
    if (small := np.abs(step) < _NARROW).any():
        x, step = x[small], step[small]
        slope = [np.sqrt(2 / np.pi) / erfcx(-(x + part * step) / np.sqrt(2)) for part in (0, 0.5, 1)]
        rise[small] = step * (slope[0] + 4 * slope[1] + slope[2]) / 6
    return rise


def _indicators(log_cover: Floats, width: Floats, barrier: Floats, rate: Floats, years: Floats) -> ContingentClaims:
    """From ln(A/K) and σ_A√T, which have one shape."""
    d2 = log_cover / width - width / 2
    recovered = np.minimum(log_cover + _log_ndtr_rise(-d2, -width), 0)  # ln of the mean recovery, given default
    default, _ = cdf_and_density(-d2)
    loss = -default * np.expm1(recovered)
    log_repaid = np.asarray(np.log1p(-np.minimum(loss, 0.5)))
    if (large := loss >= 0.5).any():
        log_repaid[large] = np.logaddexp(log_ndtr(d2[large]), log_ndtr(-d2[large]) + recovered[large])
    volatility, over_barrier = width / np.sqrt(years), log_cover - rate * years
    values = (
        barrier * np.exp(over_barrier),
        volatility,
        -np.expm1(-over_barrier) / volatility,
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

    def excess(assets: Floats, claim: Floats, width: Floats) -> Floats:
        d1 = np.log(assets) / width + width / 2
        return np.asarray(assets * ndtr(d1) - ndtr(d1 - width) - claim)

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
