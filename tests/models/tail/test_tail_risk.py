import numpy as np
import polars as pl
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import chi2, norm
from statsmodels.regression.linear_model import OLS

from sov_pipeline.models import (
    ModelError,
    backtest_var,
    fit_dcc,
    fit_gjr_garch,
    fit_var_for_var,
    marginal_expected_shortfall,
    simulate_tranche_yields,
    tail_expectations,
    tranche_yields,
)
from sov_pipeline.models.tail import fitting, quantile_recursions, var_for_var, variance_recursions
from sov_pipeline.models.tail.garch import Dcc, Garch, dcc_drivers, dcc_targets
from sov_pipeline.models.tail.reward import dynamic_sharpe, fitted_coupon
from sov_pipeline.models.tail.search import evaluate, in_stretches, search
from tests.models.tranches.test_tranches import WEIGHTS, YIELDS


def simulated(seed=0, n=1500, rho=0.5):
    """Two GJR-GARCH series with α 0.04, γ 0.1 and β 0.88."""
    shocks = np.random.default_rng(seed).multivariate_normal([0, 0], [[1, rho], [rho, 1]], n)
    variance = np.ones(2)
    for row in shocks:
        row *= np.sqrt(variance)
        variance = 0.03 + (0.04 + 0.1 * (row < 0)) * row**2 + 0.88 * variance
    return shocks


RETURNS = simulated()


def reference(shared, name):
    return pl.read_csv(shared / "reference" / f"{name}.csv")[:, 1:].to_numpy()


def test_garch_and_dcc_match_arch_and_multiarch(shared):
    fit = fit_dcc(reference(shared, "sp500_nasdaq"))
    sp500 = fit.margins[0]
    assert (sp500.alpha, sp500.gamma, sp500.beta, fit.a, fit.b) == pytest.approx(
        (0, 0.198, 0.875, 0.0604, 0.890), abs=1e-3
    )
    assert sp500.log_likelihood == pytest.approx(-4576.65, abs=0.05)


def test_var_for_var_reaches_a_lower_loss_than_quantilemodels(shared):
    assert fit_var_for_var(reference(shared, "europe_barclays")).loss <= 322.9


def test_garch_recovers_its_parameters_and_follows_the_plain_recursion():
    returns = simulated(n=30_000)[:, 0] + 5
    fit = fit_gjr_garch(returns)
    assert (fit.alpha, fit.gamma, fit.beta) == pytest.approx((0.04, 0.1, 0.88), abs=0.025)
    variance = [fit.first_variance]
    for shock in returns - returns.mean():
        variance.append(fit.omega + (fit.alpha + fit.gamma * (shock < 0)) * shock**2 + fit.beta * variance[-1])
    np.testing.assert_allclose([*fit.volatility, fit.next_volatility], np.sqrt(variance))
    assert fit.log_likelihood == pytest.approx(norm.logpdf(returns, returns.mean(), fit.volatility).sum())


def test_dcc_follows_the_plain_recursion():
    a, b, g = 0.05, 0.85, 0.08
    falls = np.minimum(RETURNS, 0)
    q = mean = RETURNS.T @ RETURNS / len(RETURNS)
    expected = []
    for z, n in zip(RETURNS, falls, strict=True):
        expected.append(q[0, 1] / np.sqrt(q[0, 0] * q[1, 1]))
        q = (1 - a - b) * mean - g * falls.T @ falls / len(falls) + a * np.outer(z, z) + g * np.outer(n, n) + b * q
    np.testing.assert_allclose(Dcc(a, b, g).forecasts(RETURNS, dcc_targets(RETURNS))[:-1], expected)


@pytest.mark.parametrize("constrained", [False, True])
def test_var_for_var_follows_the_plain_recursion_and_hits_its_level(constrained):
    fit = fit_var_for_var(RETURNS, 0.05, constrained=constrained)
    c, a, b = fit.coefficients[:, 0], fit.coefficients[:, 1:3], fit.coefficients[:, 3:]
    path = [np.quantile(RETURNS[:100], 0.05, axis=0)]
    for row in RETURNS:
        path.append(c + a @ np.abs(row) + b @ path[-1])
    np.testing.assert_allclose([*fit.quantiles, fit.next_quantiles], path)
    np.testing.assert_allclose((fit.quantiles > RETURNS).mean(axis=0), 0.05, atol=0.004)
    if constrained:
        assert max(c.max(), a.max()) <= 0 <= b.min()
        assert np.abs(np.linalg.eigvals(b)).max() < 1


def test_var_for_vars_standard_errors_match_the_spread_of_its_estimates():
    fits = [fit_var_for_var(simulated(seed, 3000), 0.05, constrained=True) for seed in range(30)]
    estimates, errors = np.array([(fit.coefficients[0, 1], fit.std_errors[0, 1]) for fit in fits]).T
    assert 0.5 < np.nanmedian(errors) / estimates.std() < 2


QUANTILE_TERMS = [-0.1, -0.2, -0.05, 0.8, 0.05, -0.1, -0.03, -0.25, 0.1, 0.7]
QUANTILE_SETTINGS = [-2, -1.5, 0.4, 0.6, 0.05, 0.2]
TARGETS = dcc_targets(RETURNS)
LOSSES = {  # a point, the series and the fixed terms
    variance_recursions.GARCH_LOSS: ([-3, 0.95, 0.1, 0.7], variance_recursions.squared(RETURNS[:, 0]), [1.0]),
    variance_recursions.DCC_LOSS: ([0.9, 0.1, 0.3], dcc_drivers(RETURNS, TARGETS), [*TARGETS[:3], 0.6]),
    quantile_recursions.QUANTILE_LOSS: (QUANTILE_TERMS, RETURNS.T, QUANTILE_SETTINGS),
}
LOSSES[quantile_recursions.STABLE_LOSS] = LOSSES[quantile_recursions.QUANTILE_LOSS]


def loss_and_gradient(kind, point, series, fixed):
    gradient, data = np.zeros(len(point)), in_stretches(kind, series)
    return evaluate(kind.address, np.array(point), data, np.array([*fixed, series.shape[1]]), gradient), gradient


@pytest.mark.parametrize("kind", LOSSES)
def test_gradients_match_finite_differences(kind):
    point, *rest = LOSSES[kind]
    numeric = approx_fprime(point, lambda p: loss_and_gradient(kind, p, *rest)[0], 1e-7)
    np.testing.assert_allclose(loss_and_gradient(kind, point, *rest)[1], numeric, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("unit", [1e-5, 1, 1e3])  # the running product of variances must not leave the floats
@pytest.mark.parametrize("n_days", [100, 128, 129, 1500])
@pytest.mark.parametrize("persistence", [0, 0.01, 0.95, 0.9999])
def test_the_garch_loss_is_the_plain_likelihood(unit, n_days, persistence):
    point, shocks = np.array([-3 + 2 * np.log(unit), persistence, 0.1, 0.7]), unit * RETURNS[:n_days, 0]
    volatility = Garch(0.0, *variance_recursions.garch_terms(point), unit**2).forecasts(shocks)[:-1]
    loss, _ = loss_and_gradient(
        variance_recursions.GARCH_LOSS, point, variance_recursions.squared(shocks), [unit**2 * 1.0]
    )
    assert loss == pytest.approx(-norm.logpdf(shocks, 0, volatility).mean() - np.log(2 * np.pi) / 2, abs=1e-12)


@pytest.mark.parametrize("n_days", [100, 128, 129, 1500])
def test_the_dcc_loss_is_the_plain_likelihood(n_days):
    point, drivers, fixed = LOSSES[variance_recursions.DCC_LOSS]
    rho = Dcc(*variance_recursions.dcc_terms(np.array(point), fixed[3])).forecasts(RETURNS[:n_days], TARGETS)[:-1]
    (x, y), data = RETURNS[:n_days].T, drivers[:, :n_days]
    plain = -(norm.logpdf(x) + norm.logpdf(y, rho * x, np.sqrt(1 - rho**2))).mean() - np.log(2 * np.pi)
    assert loss_and_gradient(variance_recursions.DCC_LOSS, point, data, fixed)[0] == pytest.approx(plain, abs=1e-12)


@pytest.mark.parametrize("n_days", [100, 704, 705, 1472, 1500])
def test_the_check_loss_in_stretches_is_the_plain_one_however_the_days_divide(n_days):
    y, (*first, w1, w2, level, _) = RETURNS[:n_days], QUANTILE_SETTINGS
    errors = y - quantile_recursions.quantile_path(y, np.array(QUANTILE_TERMS), np.array(first))[:-1]
    fixed = [*first, w1, w2, level, 1e-12]
    loss, _ = loss_and_gradient(quantile_recursions.QUANTILE_LOSS, QUANTILE_TERMS, y.T, fixed)
    assert loss == pytest.approx((errors * (level - (errors < 0)) @ [w1, w2]).mean() / level, rel=1e-12)


def test_the_quantiles_slopes_match_finite_differences():
    terms, first, slopes = np.array(QUANTILE_TERMS), np.array([-2.0, -1.5]), np.empty((2, 10, len(RETURNS)))
    path = quantile_recursions.quantile_path(RETURNS, terms, first)[:-1]
    quantile_recursions.quantile_slopes(np.array([np.ones(len(path)), *np.abs(RETURNS.T), *path.T]), terms, slopes)
    numeric = approx_fprime(terms, lambda p: quantile_recursions.quantile_path(RETURNS, p, first)[-2], 1e-8)
    np.testing.assert_allclose(slopes[:, :, -1], numeric, rtol=1e-5, atol=1e-6)


def test_a_fit_that_explodes_on_the_real_data_loses_to_an_earlier_one(monkeypatch):
    sound = np.array(QUANTILE_TERMS)
    explosive = np.where(np.arange(10) == 3, 1.02, sound)
    monkeypatch.setattr(var_for_var, "_search", lambda *_: [sound, explosive])
    assert fit_var_for_var(RETURNS).coefficients[0, 3] == pytest.approx(sound[3])


@pytest.mark.parametrize("unit", [1e-4, 100])
def test_fits_do_not_depend_on_the_unit(unit):
    scaled, plain = fit_dcc(RETURNS * unit, asymmetric=True), fit_dcc(RETURNS, asymmetric=True)
    np.testing.assert_allclose(scaled.correlation, plain.correlation, rtol=1e-9)
    np.testing.assert_allclose(scaled.margins[0].volatility, unit * plain.margins[0].volatility, rtol=1e-9)
    np.testing.assert_allclose(
        fit_var_for_var(RETURNS * unit).quantiles, unit * fit_var_for_var(RETURNS).quantiles, rtol=1e-9
    )


@pytest.mark.parametrize(
    "fit", [lambda r: fit_gjr_garch(r[:, 1]), fit_dcc, fit_var_for_var, marginal_expected_shortfall]
)
@pytest.mark.parametrize(
    ("returns", "cause"),
    [(RETURNS[:30], "too short"), (RETURNS * [1, 0] + 3, "constant"), (RETURNS * [1, np.nan], "NaN")],
)
def test_a_series_with_no_answer_names_the_cause(fit, returns, cause):
    with pytest.raises(ModelError, match=cause):
        fit(returns)


@pytest.mark.parametrize("fit", [lambda r: fit_gjr_garch(r[:, 1]), fit_var_for_var])
def test_a_search_that_does_not_settle_is_an_error_and_not_a_result(fit, monkeypatch):
    for module in (fitting, var_for_var):
        monkeypatch.setattr(module, "search", lambda *given: search(*given[:-1], 2))
    with pytest.raises(ModelError, match="didn't converge"):
        fit(RETURNS)


def test_tail_expectations_are_the_kernel_formula_and_stay_finite_beyond_the_sample():
    x, y = RETURNS.T
    bandwidth = 0.9 * min(x.std(ddof=1), np.ptp(np.quantile(x, [0.25, 0.75])) / 1.34) * len(x) ** -0.2
    expected = [np.average(y, weights=norm.cdf((threshold - x) / bandwidth)) for threshold in (-2.5, 0)]
    np.testing.assert_allclose(tail_expectations(x, y, [-2.5, 0]), expected)
    assert tail_expectations(x, x, -1e6) == pytest.approx(x.min(), abs=0.05)


@pytest.mark.parametrize("rho", [-0.6, 0.6])
def test_marginal_expected_shortfall_of_normal_returns(rho):
    returns = np.random.default_rng(1).multivariate_normal([0, 0], [[1, 3 * rho], [3 * rho, 9]], 6000)
    assert marginal_expected_shortfall(returns).mean() == pytest.approx(
        -3 * rho * norm.pdf(norm.ppf(0.01)) / 0.01, rel=0.12
    )


def test_backtests_match_hand_arithmetic_and_catch_clusters():
    hits = np.zeros(1000)
    hits[100:1000:50] = -5
    spread = backtest_var(hits, np.full(1000, -1.0))
    assert (spread.hits, spread.hit_rate) == (18, 0.018)
    assert spread.kupiec_p_value == pytest.approx(chi2.sf(2 * (18 * np.log(1.8) + 982 * np.log(0.982 / 0.99)), 1))
    clustered = backtest_var(np.r_[np.zeros(500), np.full(10, -5), np.zeros(490)], np.full(1000, -1.0))
    assert clustered.kupiec_p_value == pytest.approx(1)
    assert (
        max(clustered.christoffersen_p_value, clustered.dynamic_quantile_p_value)
        < 1e-6
        < 0.3
        < spread.independence_p_value
    )


def test_the_dynamic_quantile_test_is_statsmodels_regression():
    var = np.random.default_rng(0).uniform(-2, -1, len(RETURNS))
    surprise = (RETURNS[:, 0] < var) - 0.07
    known = np.column_stack([np.ones(len(var) - 4), var[4:], *(surprise[4 - lag : -lag] for lag in range(1, 5))])
    statistic = np.sum(OLS(surprise[4:], known).fit().fittedvalues ** 2) / (0.07 * 0.93)
    assert backtest_var(RETURNS[:, 0], var, 0.07).dynamic_quantile_p_value == pytest.approx(
        chi2.sf(statistic, 6), rel=1e-9, abs=0
    )


def test_true_quantiles_are_rejected_about_as_often_as_they_should_be():
    rng = np.random.default_rng(0)
    scale = rng.uniform(1, 2, 2000)
    tests = [backtest_var(scale * rng.normal(size=2000), scale * norm.ppf(0.05), 0.05) for _ in range(200)]
    for name in ("kupiec_p_value", "christoffersen_p_value", "dynamic_quantile_p_value"):
        assert 0.01 <= np.mean([getattr(test, name) < 0.05 for test in tests]) <= 0.1


def test_the_coupon_rule_rounds_and_is_capped():
    coupons = fitted_coupon(np.array([0.01, 0.01]), np.array([0.02, 0.3]), 0.0308, 0.42, 0.105)
    np.testing.assert_allclose(coupons, [0.05, 0.105])


def test_the_sharpe_ratio_of_a_par_bond_whose_yield_stands_still():
    def constant(value):
        return np.full(300, value)

    sharpe = dynamic_sharpe(constant(0.04), constant(0), constant(0.0005), constant(0.04), constant(0.01), 10, 260)
    duration = 1.04 * (1 - 1.04**-10) / 0.04
    assert np.isnan(sharpe[:260]).all()
    assert sharpe[260] == pytest.approx(
        0.03 / 12 / (1 - (1 + 0.0005 * np.sqrt(260 / 12) / 1.04) ** -duration) * np.sqrt(12)
    )


def test_the_simulation_agrees_with_the_exact_price_within_its_standard_error():
    exact = tranche_yields(YIELDS, WEIGHTS, (70, 20, 10))
    runs = [simulate_tranche_yields(YIELDS, WEIGHTS, (70, 20, 10), seed=seed) for seed in range(40)]
    scores = np.array([(run.yields - exact) / run.std_error for run in runs])
    assert np.abs(scores.mean(axis=0)).max() < 0.6
    assert scores.std(axis=0) == pytest.approx(1, abs=0.35)


def test_a_full_matrix_and_a_student_copula():
    def senior(**options):
        return simulate_tranche_yields(YIELDS, WEIGHTS, (70, 30), scenarios=200_000, **options).yields[0]

    assert senior(correlation=np.where(np.eye(11), 1, 0.6)) == senior() < senior(degrees_of_freedom=3)
    with pytest.raises(ModelError, match="semi-definite"):
        senior(correlation=-0.5)


def test_a_pool_of_100_countries_agrees_with_simulation():
    rng = np.random.default_rng(0)
    yields, weights = rng.uniform(0, 0.1, 100), rng.dirichlet(np.ones(100))
    simulation = simulate_tranche_yields(yields, weights, (70, 20, 10), scenarios=100_000)
    assert (np.abs(tranche_yields(yields, weights, (70, 20, 10)) - simulation.yields) < 4 * simulation.std_error).all()
