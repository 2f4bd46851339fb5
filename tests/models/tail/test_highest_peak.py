"""On awkward series the fits reach the highest peak of the likelihood, as other searches find it."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.signal import lfilter

from sov_pipeline.models import fit_dcc, fit_gjr_garch
from tests.models.tail import awkward

MOST_PERSISTENT = 0.9999
CLOSE = 0.05  # in log-likelihood
each_family = pytest.mark.parametrize("family", awkward.FAMILIES)
SEEDS = [(0, 1), pytest.param(range(2, 12), marks=pytest.mark.slow)]


def decayed(drivers, decay, first=0.0):
    """xₜ = driverₜ₋₁ + decay·xₜ₋₁ along the last axis."""
    return lfilter([1], [1, -decay], np.insert(drivers[..., :-1], 0, first, axis=-1))


def highest(likelihood, grid, bounds, persistence_weights):
    """SciPy's search in the papers' own parameters, from the best point of a grid at each value of the last one."""
    feasible = [point for point in grid if np.dot(persistence_weights, point) < MOST_PERSISTENT]
    limit = {"type": "ineq", "fun": lambda point: MOST_PERSISTENT - np.dot(persistence_weights, point)}
    best = -np.inf
    for decay in {point[-1] for point in feasible}:
        start = max((point for point in feasible if point[-1] == decay), key=likelihood)
        with np.errstate(all="ignore"):
            end = minimize(lambda p: -likelihood(p) / 500, start, method="SLSQP", bounds=bounds, constraints=limit).x
        best = max(best, likelihood(start), likelihood(end) if limit["fun"](end) > -1e-9 else -np.inf)
    return best


@each_family
@pytest.mark.parametrize("seeds", SEEDS)
def test_no_other_search_beats_the_garch_fit(family, seeds):
    for seed in seeds:
        returns = awkward.series(family, seed, (1000, 250)[seed % 2])
        shocks = (returns - returns.mean()) / returns.std()
        fit = fit_gjr_garch(shocks)

        def likelihood(point, shocks=shocks, first=fit.first_variance):
            log_omega, rise, fall, beta = point
            variance = decayed(np.exp(log_omega) + np.where(shocks < 0, fall, rise) * shocks**2, beta, first)
            return -np.sum(np.log(2 * np.pi * variance) + shocks**2 / variance) / 2

        own = likelihood([np.log(fit.omega), fit.alpha, fit.alpha + fit.gamma, fit.beta])
        assert own == pytest.approx(fit.log_likelihood)
        grid = itertools.product((-7, -4, -2, -0.5), *[(0, 0.1, 0.9)] * 2, (0, 0.4, 0.8, 0.94, 0.995))
        assert own > highest(likelihood, grid, [(-25, 3), (0, 2), (0, 2), (0, 1)], [0, 0.5, 0.5, 1]) - CLOSE


@each_family
@pytest.mark.parametrize("seeds", SEEDS)
def test_no_other_search_beats_the_dcc_fit(family, seeds):
    for seed in seeds:
        returns = awkward.pair(family, seed + awkward.FAMILIES.index(family), (1000, 250)[seed % 2])
        fit, asymmetric = fit_dcc(returns), fit_dcc(returns, asymmetric=True)
        x, y = ((returns[:, k] - margin.mean) / margin.volatility for k, margin in enumerate(fit.margins))
        products = np.array([x * x, y * y, x * y])

        def at_correlation(rho, products=products):
            return -np.sum(np.log(1 - rho**2) + (products[0] + products[1] - 2 * rho * products[2]) / (1 - rho**2)) / 2

        def likelihood(point, products=products):
            mean = products.mean(axis=1, keepdims=True)
            q = mean + decayed(point[0] * (products - mean), point[1])
            return at_correlation(q[2] / np.sqrt(q[0] * q[1]))

        grid = itertools.product((0.001, 0.005, 0.02, 0.08, 0.3), (0, 0.4, 0.8, 0.94, 0.995))
        assert at_correlation(fit.correlation) > highest(likelihood, grid, [(0, 1)] * 2, [1, 1]) - CLOSE
        assert at_correlation(asymmetric.correlation) > at_correlation(fit.correlation) - CLOSE


@pytest.mark.parametrize(("seed", "n_days", "a", "b"), [(1049, 2500, 0.0008, 0.997), (5023, 1000, 0.512, 0)])
def test_jumps_can_put_the_highest_dcc_peak_in_a_far_corner(seed, n_days, a, b):
    """The figures are the best of 100 searches from random starts."""
    fit = fit_dcc(awkward.pair(awkward.jumps, seed, n_days), asymmetric=b == 0)
    assert (fit.a, fit.b) == pytest.approx((a, b), rel=0.05)


def test_one_crash_day_does_not_leave_the_fit_on_a_lower_peak():
    returns = awkward.garch(np.random.default_rng(23).standard_normal(1000))
    returns[600] = -20
    assert fit_gjr_garch(returns).log_likelihood == pytest.approx(-1552.1, abs=0.05)  # another peak has -1570.3


@each_family
def test_an_awkward_fit_is_the_same_in_any_unit(family):
    returns = awkward.pair(family, 0, 500)
    plain, scaled = fit_dcc(returns, asymmetric=True), fit_dcc(returns * [1e-4, 100], asymmetric=True)
    np.testing.assert_allclose(scaled.correlation, plain.correlation, rtol=1e-9)
    np.testing.assert_allclose(scaled.margins[1].volatility, 100 * plain.margins[1].volatility, rtol=1e-9)
