"""Inputs on the very edge of what is feasible have an answer, and those just beyond it a clear error."""

import numpy as np
import pytest
from scipy.stats import norm

from sov_pipeline import models
from sov_pipeline.models import ModelError
from tests.models.examples import covariance, random_covariance

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SEEDS = range(12)
RETURNS = np.random.default_rng(0).standard_normal((100, 2))
PORTFOLIOS = {
    "budgets": lambda matrix, **limits: models.risk_budget_weights(matrix, np.arange(len(matrix)) + 1, **limits),
    "least variance": models.minimum_variance_weights,
    "most diversified": models.most_diversified_weights,
    "best return": lambda matrix, **limits: models.mean_variance_weights(matrix, np.arange(len(matrix)), 10, **limits),
}
each_portfolio = pytest.mark.parametrize("weights_of", PORTFOLIOS.values(), ids=PORTFOLIOS)


def market(seed):
    """A covariance of 2 to 13 assets, and some weights."""
    rng = np.random.default_rng(seed)
    return random_covariance(rng, n := 2 + seed % 12), rng.dirichlet(np.ones(n))


def volatility(weights, matrix):
    return np.sqrt(weights @ matrix @ weights)


@each_portfolio
@pytest.mark.parametrize("bounds", [["lower"], ["upper"], ["lower", "upper"]])
def test_bounds_that_sum_to_one_are_the_weights(weights_of, bounds):
    for matrix, pinned in map(market, SEEDS):
        n = len(pinned)
        np.testing.assert_allclose(weights_of(matrix, **dict.fromkeys(bounds, pinned)), pinned, atol=1e-9)
        np.testing.assert_allclose(weights_of(matrix, **dict.fromkeys(bounds, 1 / n)), 1 / n, atol=1e-9)


@each_portfolio
@pytest.mark.parametrize(("bound", "factor"), [("lower", 1 + 1e-9), ("upper", 1 - 1e-9)])
def test_bounds_that_just_miss_one_are_refused(weights_of, bound, factor):
    matrix, pinned = market(3)
    with pytest.raises(ModelError, match=f"{bound} bounds"):
        weights_of(matrix, **{bound: factor * pinned})


@each_portfolio
@pytest.mark.parametrize("sign", [1, -1])
def test_constraints_that_leave_one_portfolio_give_it(weights_of, sign):
    for matrix, pinned in map(market, SEEDS):
        weights = weights_of(matrix, constraints=(sign * np.eye(len(pinned)), sign * pinned))
        np.testing.assert_allclose(weights, pinned, atol=1e-9)


@each_portfolio
def test_caps_on_two_groups_that_sum_to_one_both_bind(weights_of):
    for matrix, pinned in map(market, SEEDS):
        groups = np.arange(len(pinned)) % 2 == [[0], [1]]
        weights = weights_of(matrix, constraints=(groups, groups @ pinned))
        np.testing.assert_allclose(groups @ weights, groups @ pinned, atol=1e-9)


@each_portfolio
def test_limits_that_the_free_answer_just_meets_change_nothing(weights_of):
    for matrix, _ in map(market, SEEDS):
        free = weights_of(matrix)
        for limits in ({"lower": free}, {"upper": free}, {"upper": free.max()}, {"lower": 0, "upper": 1}):
            np.testing.assert_allclose(weights_of(matrix, **limits), free, atol=1e-9)
        everything = (np.ones((1, len(free))), [1])
        np.testing.assert_allclose(weights_of(matrix, constraints=everything), free, atol=1e-9)


@each_portfolio
def test_one_asset_takes_everything(weights_of):
    for limits in ({}, {"lower": 1}, {"upper": 1}, {"lower": 1, "upper": 1}):
        assert weights_of(np.array([[0.04]]), **limits) == pytest.approx([1])


@each_portfolio
@pytest.mark.parametrize("correlation", [0, 1])
def test_correlations_of_zero_and_one_have_weights(weights_of, correlation):
    weights = weights_of(covariance([0.1, 0.2, 0.4], correlation))
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)


@pytest.mark.parametrize(("correlation", "power"), [(0, 0.5), (1, 1)])
def test_budgets_at_those_correlations_have_a_closed_form(correlation, power):
    budgets, volatilities = np.array([0.5, 0.3, 0.2]), np.array([0.1, 0.2, 0.4])
    expected = budgets**power / volatilities
    weights = models.risk_budget_weights(covariance(volatilities, correlation), budgets)
    np.testing.assert_allclose(weights, expected / expected.sum())


def test_one_budget_takes_everything():
    assert models.risk_budget_weights(market(1)[0], [0, 1, 0], upper=[0, 1, 0]).tolist() == [0, 1, 0]


@pytest.mark.parametrize("limits", [{}, {"upper": 0.6}, {"lower": 0.02}])
def test_a_target_of_the_least_volatility_gives_the_least_variance(limits):
    for matrix, returns in map(market, range(40)):
        least = models.minimum_variance_weights(matrix, **limits)
        for target in (volatility(least, matrix), models.risk_contributions(least, matrix).volatility):
            weights = models.mean_variance_weights(matrix, returns, target, **limits)
            np.testing.assert_allclose(weights, least, atol=1e-6)
        with pytest.raises(ModelError, match="below the least possible"):
            models.mean_variance_weights(matrix, returns, target * (1 - 1e-7), **limits)


@pytest.mark.parametrize("room", [1, 1e3, 1e9])
def test_a_target_that_the_best_asset_meets_gives_that_asset(room):
    for matrix, returns in map(market, range(40)):
        best = np.eye(len(returns))[returns.argmax()]
        weights = models.mean_variance_weights(matrix, returns, room * volatility(best, matrix))
        np.testing.assert_allclose(weights, best, atol=1e-8)


def test_equal_returns_give_the_least_variance():
    matrix, _ = market(4)
    weights = models.mean_variance_weights(matrix, np.full(len(matrix), 0.03), 5)
    np.testing.assert_allclose(weights, models.minimum_variance_weights(matrix), atol=1e-9)


def test_risk_is_split_for_one_asset_a_riskless_one_and_perfect_correlation():
    assert models.risk_contributions([2], [[0.04]]).volatility == pytest.approx(0.4)
    assert models.risk_contributions([0.5, 0.5], [[0.04, 0], [0, 0]]).share == pytest.approx([1, 0])
    assert models.risk_contributions([0.5, 0.5], covariance([0.1, 0.3], 1)).share == pytest.approx([0.25, 0.75])
    assert models.risk_contributions([0.5, 0.5], covariance([0.1, 0.3], -1)).share == pytest.approx([-0.5, 1.5])
    assert models.implied_returns([1], [[0.04]], 0).returns == pytest.approx([0])


def simulated_yields(*arguments, **options):
    return models.simulate_tranche_yields(*arguments, **options).yields


@pytest.mark.parametrize("price", [models.tranche_yields, simulated_yields])
@pytest.mark.parametrize("correlation", [0, 0.9999, 1])
@pytest.mark.parametrize(
    ("yields", "weights", "structure", "options", "expected"),
    [
        ([0.03], [1], (70, 30), {}, [0.03, 0.03]),  # one country
        ([0.03], [1], (70, 30), {"risk_free": 0.01}, [0.03, 0.03]),
        ([0.01, 0.05], [1, 1], (100,), {}, [0.03]),  # one tranche
        ([0.01, 0.05], [1, 0], (70, 30), {}, [0.01, 0.01]),
        ([0.01, 0.05], [1, 1], (50, 50), {}, [0.01, 0.05]),  # a loss that just reaches the senior tranche
        ([0.0, 0.0], [1, 1], (70, 30), {}, [0, 0]),
        ([0.0, 1.0], [1, 1], (50, 50), {}, [0, 1]),  # a certain default
        ([0.0, 0.4], [1, 1], (80, 20), {"lgd": 0.4}, [0, 1]),
        ([0.1, 0.7], [1, 1], (70, 30), {"risk_free": 0.4}, [0.4, 0.4]),  # no premium
    ],
)
def test_tranches_of_the_simplest_pools(price, correlation, yields, weights, structure, options, expected):
    assert price(yields, weights, structure, correlation=correlation, **options) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("correlation", [0, 1])
def test_simulation_agrees_with_the_exact_price_at_either_end_of_correlation(correlation):
    pool = ([0.01, 0.1, 0.2, 0.3], [4, 3, 2, 1], (70, 20, 10))
    simulated = models.simulate_tranche_yields(*pool, correlation=correlation)
    assert (
        abs(simulated.yields - models.tranche_yields(*pool, correlation=correlation)) < 4 * simulated.std_error
    ).all()


def test_the_fewest_scenarios_and_the_lowest_correlation_can_be_simulated():
    yields = simulated_yields([0.0, 0.2, 0.3], [1, 1, 1], (70, 30), correlation=-0.5, scenarios=100)
    assert yields @ [0.7, 0.3] == pytest.approx(0.5 / 3)


ONE_MOVE = np.column_stack([np.arange(100) == 99, RETURNS[:, 1]])
NEARLY_ALIKE = RETURNS @ [[1, 1], [0, 1e-3]]
FITS = {
    "garch": lambda returns: models.fit_gjr_garch(returns[:, 0]).volatility,
    "dcc": lambda returns: models.fit_dcc(returns).correlation,
    "asymmetric dcc": lambda returns: models.fit_dcc(returns, asymmetric=True).correlation,
    "var": lambda returns: models.fit_var_for_var(returns).quantiles,
    "constrained var": lambda returns: models.fit_var_for_var(returns, constrained=True).quantiles,
    "shortfall": models.marginal_expected_shortfall,
    "tails": lambda returns: models.tail_expectations(*returns.T, returns[:, 0]),
}


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
@pytest.mark.parametrize(
    "returns",
    [RETURNS, np.sign(RETURNS), abs(RETURNS), ONE_MOVE, -ONE_MOVE[::-1], NEARLY_ALIKE, 1e-30 * RETURNS, 1e30 * RETURNS],
    ids=["plain", "two values", "only rises", "last day moves", "first day moves", "nearly alike", "tiny", "huge"],
)
def test_the_shortest_sample_is_fitted(fit, returns):
    assert np.isfinite(fit(returns)).all()
    with pytest.raises(ModelError, match="too short"):
        fit(returns[1:])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_series_paired_with_itself_has_quantiles_but_no_correlation_to_model(sign):
    twins = RETURNS[:, :1] * [1, 2 * sign]
    assert np.isfinite(models.fit_var_for_var(twins, 0.05).quantiles).all()
    with pytest.raises(ModelError, match="perfectly correlated"):
        models.fit_dcc(twins)


@pytest.mark.parametrize("level", [1e-9, 0.5, 1 - 1e-9])
def test_levels_from_the_least_to_the_greatest(level):
    assert np.isfinite(models.marginal_expected_shortfall(RETURNS, level)).all()
    assert (models.fit_var_for_var(RETURNS, level).quantiles > RETURNS).mean() == pytest.approx(level, abs=0.06)


def test_tail_expectations_at_no_threshold_and_at_one_above_the_sample():
    assert models.tail_expectations(*RETURNS.T, []).shape == (0,)
    assert models.tail_expectations(*RETURNS.T, 1e300) == pytest.approx(RETURNS[:, 1].mean())


@pytest.mark.parametrize("beta", [0, 1, 2])
@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_three_changes_give_sabrs_beta(beta, unit):
    spreads = [1.0]
    for sign in (1, 1, -1):
        spreads.append(spreads[-1] + sign * 0.1 * spreads[-1] ** beta)
    assert models.fit_sabr_beta(unit * np.array(spreads), range(4)).beta == pytest.approx(beta, abs=1e-9)


@pytest.mark.parametrize("junior", [1e-6, 1, 1e6])
@pytest.mark.parametrize("junior_volatility", [1e-6, 5])
@pytest.mark.parametrize(("rate", "horizon"), [(0, 1e-6), (-0.05, 30)])
def test_claims_from_nearly_worthless_to_nearly_riskless(junior, junior_volatility, rate, horizon):
    claims = models.solve_contingent_claims(junior, junior_volatility, 1, rate, horizon)
    delta = norm.cdf(claims.d2 + claims.asset_volatility * np.sqrt(horizon))
    assert claims.asset_volatility * claims.asset_value * delta == pytest.approx(junior_volatility * junior, rel=1e-6)
    assert 0 <= claims.default_probability <= 1
    assert claims.spread >= 0


def test_no_claims_give_no_results():
    assert models.solve_contingent_claims([], [], [], 0.02).spread.shape == (0,)


@pytest.mark.parametrize(("r_squared", "expected"), [(0, np.eye(3)), (1, np.ones((3, 3)))])
def test_correlations_at_either_end_of_r_squared(r_squared, expected):
    np.testing.assert_allclose(models.asset_correlations([[1], [2], [3]], [[0.04]], [r_squared] * 3), expected)


def test_one_name_and_three_names_that_their_factor_explains_in_full():
    assert models.asset_correlations([[1]], [[1]], [0.5]).tolist() == [[1]]
    assert models.fit_r_squared(np.ones((3, 3)), np.ones((3, 3))) == pytest.approx(1)


@pytest.mark.parametrize(("var", "hits"), [(-1, 0), (0, 0), (1, 20)])
def test_the_shortest_backtest_with_no_hits_or_only_hits(var, hits):
    test = models.backtest_var(np.zeros(20), np.full(20, var))
    assert test.hits == hits
    assert all(0 <= value <= 1 for name, value in vars(test).items() if name.endswith("p_value"))


@pytest.mark.parametrize("n_days", [0, 1, 279, 280, 281])
@pytest.mark.parametrize("level", [1e-9, 0.01, 1 - 1e-9])
def test_a_tail_is_forecast_from_the_first_day_with_enough_history(n_days, level):
    forecast = models.forecast_tail(np.resize([1.0, -1.0], n_days), level, shortfall_level=level)
    assert np.isfinite(forecast.var).sum() == max(n_days - 280, 0)
    assert np.isfinite([forecast.next_var, forecast.next_expected_shortfall]).tolist() == [n_days >= 280] * 2


@pytest.mark.parametrize("maturity", ["2024-02-29", "2025-02-28", "2124-02-28"])
@pytest.mark.parametrize("coupon", [0, 0.2])
@pytest.mark.parametrize("bond_yield", [-0.02, 0, 1e-12, 0.9])
def test_a_bonds_price_gives_its_yield_back_from_a_day_to_a_century(maturity, coupon, bond_yield):
    price = models.bond_analytics("2024-02-28", maturity, coupon, bond_yield=bond_yield).clean_price
    bond = models.bond_analytics("2024-02-28", maturity, coupon, price=price)
    assert bond.bond_yield == pytest.approx(bond_yield, abs=1e-9)
    assert bond.modified_duration > 0
