import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

from sov_pipeline.models import ModelError, fit_sabr_beta
from sov_pipeline.models.bonds.returns import shock_loss
from sov_pipeline.models.portfolio.index import held_weights, performance
from sov_pipeline.models.portfolio.risk_change import RiskDrivers, explain_risk_change
from sov_pipeline.models.series.calibration import Fault, Window, repair_correlation, window_moments
from sov_pipeline.models.series.changes import quote_to_quote
from tests.models.examples import covariance


def sabr_path(seed, beta, n=1500):
    rng = np.random.default_rng(seed)
    steps = rng.choice([1, 1, 1, 3, 9], n) / 2600
    spreads = [0.02]
    for step, shock in zip(steps, rng.normal(size=n), strict=True):
        spreads.append(abs(spreads[-1] + 0.5 * 0.02 ** (1 - beta) * spreads[-1] ** beta * np.sqrt(step) * shock))
    return np.array(spreads), np.r_[0, steps.cumsum()]


@pytest.mark.parametrize("beta", [0.5, 1.0, 1.2])
def test_beta_is_recovered_with_honest_standard_errors(beta):
    fits = [fit_sabr_beta(*sabr_path(seed, beta)) for seed in range(60)]
    scores = np.array([(fit.beta - beta) / fit.std_error for fit in fits])
    assert abs(scores.mean()) < 0.4
    assert 0.75 < scores.std() < 1.25


def test_the_fit_maximises_the_likelihood_in_any_unit():
    spreads, times = sabr_path(1, 0.8)

    def loss(p):
        return -norm.logpdf(np.diff(spreads), scale=np.exp(p[1]) * spreads[:-1] ** p[0] * np.sqrt(np.diff(times))).sum()

    best, fit = minimize(loss, [1, 0], method="Nelder-Mead", tol=1e-9), fit_sabr_beta(spreads, times)
    assert (fit.beta, fit.volatility, fit.log_likelihood) == pytest.approx(
        (best.x[0], np.exp(best.x[1]), -best.fun), rel=1e-5
    )
    assert fit_sabr_beta(spreads * 10_000, times).beta == pytest.approx(fit.beta, abs=1e-9)


@pytest.mark.parametrize(
    ("spreads", "times", "message"),
    [
        ([1, 1, 1, 1, 1], range(5), "constant"),
        ([1, 2], [0, 1], "too short"),
        ([1, 2, 0, 1, 2], range(5), "positive"),
        ([1, 2, np.nan, 1, 2], range(5), "NaN"),
        ([1, 2, 3, 1, 2], [0, 1, 1, 2, 3], "increase"),
        ([1, 1, 1, 1, 2], range(5), "too few levels"),
    ],
)
def test_a_series_with_no_beta_is_refused(spreads, times, message):
    with pytest.raises(ModelError, match=message):
        fit_sabr_beta(spreads, times)


def moments(quotes, window):
    changes = quote_to_quote(quotes, np.zeros(quotes.shape, dtype=bool))
    one_day = np.ones((1, quotes.shape[1]))
    return window_moments(changes, np.array([len(quotes) - 1]), one_day, one_day > 0, window)


def walks(n=3):
    return np.exp(np.cumsum(0.03 * np.random.default_rng(3).normal(size=(150, n)), axis=0))


@pytest.mark.parametrize("half_life", [None, 20])
def test_moments_are_numpys_on_complete_series(half_life):
    quotes, window = walks(), Window(100, 30, 10, half_life)
    expected = np.cov((quotes[1:] / quotes[:-1] - 1)[-100:].T, aweights=window.weights)
    result = moments(quotes, window)
    np.testing.assert_allclose(result.correlation[0] * np.outer(result.volatility, result.volatility), expected)


def test_a_change_over_a_gap_is_scaled_and_is_no_zero_return():
    quotes = walks()
    quotes[120:123, 0] = np.nan
    at = np.flatnonzero(~np.isnan(quotes[:, 0]))[-98:]
    expected = (quotes[at[1:], 0] / quotes[at[:-1], 0] - 1) / np.sqrt(np.diff(at))
    result = moments(quotes, Window(100, 30, 10))
    assert result.observations[0, 0] == 97
    assert result.volatility[0, 0] == pytest.approx(expected.std(ddof=1))


def test_series_that_cannot_be_measured_get_a_reason_and_no_number():
    quotes = walks(5)
    quotes[:, 1] = 2.0
    quotes[:130, 2] = quotes[100:, 3] = quotes[:105, 4] = np.nan
    result = moments(quotes, Window(100, 30, 10))
    assert list(result.fault[0]) == [Fault.NONE, Fault.FLAT, Fault.TOO_FEW, Fault.NONE, Fault.NO_OVERLAP]
    assert list(np.isnan(result.volatility[0])) == [False, True, True, False, True]


def test_repair_makes_a_correlation_matrix_and_leaves_a_good_one_alone():
    good, bad = covariance(np.ones(3), 0.5), covariance(np.ones(3), [0.9, 0.9, 0.5])
    repaired = repair_correlation(np.array([good, bad]))
    np.testing.assert_array_equal(repaired[0], good)
    np.testing.assert_allclose(np.diag(repaired[1]), 1)
    assert np.linalg.eigvalsh(bad)[0] < 0 < np.linalg.eigvalsh(repaired[1])[0]
    assert np.abs(repaired[1] - bad).max() < 0.05


def test_weights_drift_and_a_rebalance_trades_the_difference():
    targets, returns, no = np.full((3, 2), 0.5), np.array([[0.5, 0], [0.1, 0], [0, 0]]), np.zeros((3, 2), dtype=bool)
    weights = held_weights(targets, returns, np.array([True, False, True]), no, no)
    np.testing.assert_allclose(weights, [[0.5, 0.5], [0.5238, 0.4762], [0.5, 0.5]], atol=5e-5)
    earned = performance(weights, returns, cost=0.001)
    np.testing.assert_allclose(earned.turnover, [0, 0, 0.0238], atol=5e-5)
    np.testing.assert_allclose(earned.level, [100, 105, 105])  # the first day's return came before the first close
    assert earned.net_level[-1] == pytest.approx(105 * (1 - 0.001 * 2 * 0.025 / 1.05))


def test_weights_set_at_a_close_first_earn_the_next_day():
    targets, no = np.array([[1.0, 0], [0, 1], [0, 1]]), np.zeros((3, 2), dtype=bool)
    returns = np.array([[0, 0], [0.01, 0.5], [0.5, 0.02]])
    weights = held_weights(targets, returns, np.ones(3, dtype=bool), no, no)
    np.testing.assert_allclose(performance(weights, returns).daily_return, [0, 0.01, 0.02])


def test_a_shock_has_the_indices_duration_and_convexity_and_never_loses_everything():
    assert shock_loss(6.1, 0.001) == pytest.approx(6.1 * 0.001 - 6.1 * 7.1 * 0.001**2 / 2, rel=1e-4)
    assert 0.9 < shock_loss(6.1, 0.5) < 1


@pytest.mark.parametrize(("field", "part"), [("exposure", 0), ("spread", 1), ("volatility", 2), ("correlation", 3)])
def test_a_move_in_one_driver_is_laid_at_its_door(field, part):
    before = {
        "exposure": [2, 3.0],
        "spread": [0.01, 0.03],
        "volatility": [0.5, 0.7],
        "beta": [1, 1.0],
        "correlation": [[1, 0.5], [0.5, 1]],
    }
    after = before | {field: [[1, 0.8], [0.8, 1]] if part == 3 else np.multiply(before[field], [1.1, 1.3])}

    def risk(d):
        x = np.prod([d["exposure"], d["spread"], d["volatility"]], axis=0)
        return np.sqrt(x @ d["correlation"] @ x)

    split = explain_risk_change(
        *(
            RiskDrivers(
                **{k: np.array([v]) for k, v in (d | {"volatility": np.multiply(d["volatility"], d["spread"])}).items()}
            )
            for d in (before, after)
        )
    )
    np.testing.assert_allclose(split[0], np.eye(4)[part] * (risk(after) - risk(before)), atol=1e-15)
