import numpy as np
import polars as pl
import pytest
from scipy.optimize import brentq, minimize

from sov_pipeline.models import (
    ModelError,
    mean_variance_weights,
    minimum_variance_weights,
    most_diversified_weights,
    risk_budget_weights,
    risk_contributions,
)
from tests.models.examples import covariance, random_covariance

THREE = covariance([0.3, 0.2, 0.15], [0.8, 0.5, 0.3])
SEEDS = range(25)


def case(seed, common=1.0):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 14)
    return rng, random_covariance(rng, n, common), rng.dirichlet(np.ones(n))


@pytest.mark.parametrize("seed", SEEDS)
def test_budgets_are_met_between_minimum_variance_and_weight_budgets(seed):
    _, matrix, budgets = case(seed, common=seed % 2)
    risk = risk_contributions(risk_budget_weights(matrix, budgets), matrix)
    np.testing.assert_allclose(risk.share, budgets, rtol=0, atol=1e-10)
    least = risk_contributions(minimum_variance_weights(matrix), matrix).volatility
    assert least <= risk.volatility <= risk_contributions(budgets, matrix).volatility


@pytest.mark.parametrize("seed", SEEDS)
def test_closed_forms(seed):
    rng, _, budgets = case(seed)
    n, volatility = len(budgets), rng.uniform(0.05, 0.5, len(budgets))
    for correlation, given, expected, tolerance in [
        (rng.uniform(0, 0.9), np.ones(n), 1 / volatility, 1e-10),
        (0, budgets, np.sqrt(budgets) / volatility, 1e-10),
        (1, budgets, budgets / volatility, 1e-10),
        (1e-5 - 1 / (n - 1), budgets, 1 / volatility, 1e-3),
    ]:
        solved = risk_budget_weights(covariance(volatility, correlation), given)
        np.testing.assert_allclose(solved, expected / expected.sum(), atol=tolerance)
    (s1, s2), rho, b = volatility[:2], rng.uniform(-0.9, 0.9), rng.uniform(0.05, 0.95)
    top = (b - 0.5) * rho * s1 * s2 - b * s2**2 + s1 * s2 * np.sqrt((b - 0.5) ** 2 * rho**2 + b * (1 - b))
    two_assets = top / ((1 - b) * s1**2 - b * s2**2 + 2 * (b - 0.5) * rho * s1 * s2)
    assert risk_budget_weights(covariance([s1, s2], [rho]), [b, 1 - b])[0] == pytest.approx(two_assets)


@pytest.mark.parametrize("seed", SEEDS)
def test_optimised_portfolios_are_risk_budget_portfolios_of_their_own_budgets(seed):
    _, matrix, _ = case(seed)
    volatility = np.sqrt(np.diag(matrix))
    for weights, scale in (
        (minimum_variance_weights(matrix), np.ones(len(matrix))),
        (most_diversified_weights(matrix), volatility),
    ):
        risk = risk_contributions(weights, matrix)
        np.testing.assert_allclose(risk.share, weights * scale / (weights @ scale), atol=1e-8)
        assert (risk.marginal / scale >= risk.volatility / (weights @ scale) * (1 - 1e-8)).all()


@pytest.mark.parametrize(
    ("matrix", "budgets"),
    [
        (THREE * 1e-10, [0.5, 0.2, 0.3]),
        (covariance([1e-7, 1e-3, 1], [0.8, 0.5, 0.3]), [0.5, 0.2, 0.3]),
        (THREE, [1e-7, 0.5, 0.5 - 1e-7]),
        (covariance([0.2, 0.1, 0.05], [0.5, -0.25, -0.25]), [0.5, 0.5 - 1e-7, 1e-7]),
    ],
)
def test_extreme_scales_still_meet_the_budgets(matrix, budgets):
    np.testing.assert_allclose(
        risk_contributions(risk_budget_weights(matrix, budgets), matrix).share, budgets, rtol=1e-7, atol=1e-12
    )


def test_a_stack_gives_each_day_its_own_answer():
    rng = np.random.default_rng(0)
    stack, budgets = np.array([random_covariance(rng, 5) for _ in range(20)]), rng.dirichlet(np.ones(5), 20)
    for limits in ({}, {"upper": 0.4}):
        one_by_one = [risk_budget_weights(matrix, row, **limits) for matrix, row in zip(stack, budgets, strict=True)]
        np.testing.assert_allclose(risk_budget_weights(stack, budgets, **limits), one_by_one, rtol=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_limits_agree_with_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    matrix, budgets = covariance(rng.uniform(0.1, 0.4, 5), rng.uniform(0.3, 0.6, 10)), rng.dirichlet(np.full(5, 3))
    rows, levels = np.array([[1, 1, 0, 0, 0], [0, 0, -1, 0, -1.0]]), np.array([0.25, -0.5])

    def at(lam):
        return minimize(
            lambda x: np.sqrt(x @ matrix @ x) - lam * budgets @ np.log(x),
            np.full(5, 0.2),
            bounds=[(1e-6, 0.35)] * 5,
            constraints={"type": "ineq", "fun": lambda x: levels - rows @ x},
            options={"ftol": 1e-14},
        ).x

    expected = at(brentq(lambda lam: at(lam).sum() - 1, 0.01, 5))
    np.testing.assert_allclose(
        risk_budget_weights(matrix, budgets, upper=0.35, constraints=(rows, levels)), expected, atol=2e-5
    )


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("solve", [risk_budget_weights, minimum_variance_weights, most_diversified_weights])
def test_tight_limits_hold(solve, seed):
    rng, _, budgets = case(seed)
    n = len(budgets)
    matrix, inside = covariance(10 ** rng.uniform(-2, 0, n), 0.5), rng.dirichlet(np.full(n, 2))
    lower, upper = inside * rng.choice([0, 0.5, 1], n), inside * rng.choice([1, 1.5, 100], n)
    group = (rng.random((1, n)) < 0.5) * 1.0
    given = (matrix, budgets) if solve is risk_budget_weights else (matrix,)
    weights = solve(*given, lower=lower, upper=upper, constraints=(group, group @ inside))
    assert weights.sum() == pytest.approx(1, abs=1e-9)
    assert (weights >= lower).all()
    assert (weights <= upper).all()
    assert group @ weights <= group @ inside + 1e-9


def test_labelled_inputs_are_matched_by_name():
    frame = pl.DataFrame(THREE, schema=["IT", "FR", "DE"])
    expected = risk_budget_weights(THREE, [0.5, 0.2, 0.3], upper=[1, 1, 0.4])
    np.testing.assert_array_equal(
        risk_budget_weights(frame, {"DE": 0.3, "IT": 0.5, "FR": 0.2}, upper={"DE": 0.4}), expected
    )
    with pytest.raises(ModelError, match="by name: DE, ES"):
        risk_budget_weights(frame, {"ES": 0.3, "IT": 0.5, "FR": 0.2})


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (covariance([0.2, 0.1, 0.1], [-1, 0, 0]), {}, "asset 0, asset 1 are a perfect hedge"),
        (covariance([0.2, 0.1, 0.3], -0.5), {}, "asset 0, asset 1, asset 2 are a perfect hedge"),
        (covariance([0.2, 0, 0.1], 0.5), {}, "asset 1 has no variance"),
        (covariance([0.2, 0.1, 0.1], [0.9, 0.9, -0.9]), {}, "not positive semi-definite: a mix of asset 0"),
        (np.diag([1, -1, 1.0]), {}, "not positive semi-definite: a mix of asset 1 "),
        (covariance([0.2, 0.1, np.nan], 0.5), {}, "NaN or infinity for asset 2$"),
        (np.triu(THREE), {}, "not symmetric between asset 0 and asset 1"),
        (THREE, {"upper": 0.3}, r"caps\) sum to 90.00%, under 100%: asset 0 0.3"),
        (THREE, {"lower": 0.4}, r"floors\) sum to 120.00%"),
        (
            THREE,
            {"constraints": ([[1, 0, 0], [0, 1, 0], [-1, 0, 0]], [0.2, 0.9, -0.3])},
            "meet constraint 0 and constraint 2$",
        ),
        (
            THREE,
            {"lower": [0.5, 0, 0], "constraints": ([[1, 1, 0]], [0.4])},
            r"lower bound of asset 0 \(0.5\) and constraint 0",
        ),
    ],
)
@pytest.mark.parametrize(
    "solve", [lambda m, **o: risk_budget_weights(m, [1, 1, 1], **o), minimum_variance_weights, most_diversified_weights]
)
def test_an_input_with_no_answer_names_the_cause(solve, matrix, options, message):
    with pytest.raises(ValueError, match=message):
        solve(matrix, **options)


@pytest.mark.parametrize(
    ("budgets", "options", "message"),
    [
        ([1, -1, 1], {}, "budget of asset 1 is negative"),
        ([1, np.nan, 1], {}, "NaN or infinity for asset 1"),
        ([0, 0, 0], {}, "all zero"),
        ([1, 1], {}, "3 assets"),
        ([0, 1, 1], {"lower": 0.1}, "asset 0 has a zero budget"),
        ([1, 1, 1], {"upper": [0, 1, 1]}, "asset 0 has a budget but an upper bound of 0"),
    ],
)
def test_bad_budgets_are_refused(budgets, options, message):
    with pytest.raises(ModelError, match=message):
        risk_budget_weights(THREE, budgets, **options)


def test_limits_that_no_multiplier_can_meet_are_named():
    with pytest.raises(ModelError, match=r"no risk-budget portfolio exists under the lower bound of asset 0"):
        risk_budget_weights(covariance([0.3, 0.05], [-0.5]), [1, 1], lower=[0.6, 0])


def test_mean_variance_at_the_ends_of_the_frontier():
    np.testing.assert_allclose(mean_variance_weights(THREE, [0.05, 0.08, 0.03], 0.5), [0, 1, 0], atol=1e-9)
    with pytest.raises(ModelError, match="below the least possible"):
        mean_variance_weights(THREE, [0.05, 0.08, 0.03], 0.05)
