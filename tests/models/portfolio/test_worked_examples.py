"""The figures printed in Bruder, Hereil and Roncalli (2011), Roncalli (2012), and Richard and Roncalli (2019)."""

import numpy as np
import pytest

from sov_pipeline.models import implied_returns, mean_variance_weights, risk_budget_weights, risk_contributions
from sov_pipeline.models.portfolio.risk import gini
from tests.models.examples import assert_printed, covariance

TABLE_7 = covariance([0.2, 0.3, 0.15], [0.6, 0.1, 0.1])
SLIDES = covariance([0.3, 0.2, 0.15], [0.8, 0.5, 0.3])


@pytest.mark.parametrize(
    ("matrix", "weights", "marginal", "absolute", "share", "volatility"),
    [
        (TABLE_7, [0.6, 0.2, 0.2], [18.80, 23.94, 4.26], [11.28, 4.79, 0.85], [66.67, 28.30, 5.03], 16.92),
        (SLIDES, [0.5, 0.2, 0.3], [29.40, 16.63, 9.49], [14.70, 3.33, 2.85], [70.43, 15.93, 13.64], 20.87),
    ],
)
def test_contributions_of_given_weights(matrix, weights, marginal, absolute, share, volatility):
    risk = risk_contributions(weights, matrix)
    assert_printed(
        [*risk.marginal, *risk.absolute, *risk.share, risk.volatility], [*marginal, *absolute, *share, volatility], 2
    )


@pytest.mark.parametrize(
    ("matrix", "budgets", "weights", "marginal", "absolute", "volatility"),
    [
        (TABLE_7, [0.6, 0.2, 0.2], [48.50, 13.17, 38.32], [17.69, 21.71, 7.46], [8.58, 2.86, 2.86], 14.30),
        (SLIDES, [0.5, 0.2, 0.3], [31.15, 21.90, 46.96], [28.08, 15.97, 11.17], [8.74, 3.50, 5.25], 17.49),
        (SLIDES, [1, 1, 1], [19.69, 32.44, 47.87], [27.31, 16.57, 11.23], [5.38, 5.38, 5.38], 16.13),
    ],
)
def test_weights_for_given_budgets(matrix, budgets, weights, marginal, absolute, volatility):
    solved = risk_budget_weights(matrix, budgets)
    risk = risk_contributions(solved, matrix)
    assert_printed(
        [*solved, *risk.marginal, *risk.absolute, risk.volatility], [*weights, *marginal, *absolute, volatility], 2
    )


@pytest.mark.parametrize(
    ("correlation", "printed"),
    [
        (-0.999, [50.0, 50.0, 50.0, 50.0, 75.0, 75.0, 75.0, 75.0]),
        (-0.5, [41.9, 50.0, 55.2, 61.6, 68.4, 75.0, 78.7, 82.8]),
        (0, [33.3, 50.0, 60.4, 75.0, 60.0, 75.0, 82.1, 90.0]),
        (0.25, [29.3, 50.0, 63.0, 80.6, 55.5, 75.0, 83.6, 92.6]),
        (0.5, [25.7, 50.0, 65.5, 84.9, 51.0, 75.0, 85.1, 94.4]),
        (0.75, [22.6, 50.0, 67.8, 87.9, 46.7, 75.0, 86.3, 95.6]),
        (0.9, [21.0, 50.0, 69.1, 89.2, 44.4, 75.0, 87.1, 96.1]),
    ],
)
def test_two_asset_table(correlation, printed):
    cases = [(ratio, budget) for ratio in (1, 3) for budget in (0.2, 0.5, 0.7, 0.9)]
    assert_printed(
        [risk_budget_weights(covariance([1, r], [correlation]), [b, 1 - b])[0] for r, b in cases], printed, 1
    )


@pytest.mark.parametrize(
    ("budgets", "weights", "marginal", "returns"),
    [
        ([20, 25, 40, 15], [40.9, 25.1, 25.3, 8.7], [7.1, 14.5, 23.0, 25.0], [5.2, 10.5, 16.7, 18.2]),
        ([10, 10, 10, 70], [35.9, 17.9, 10.2, 36.0], [5.3, 10.5, 18.6, 36.7], [5.0, 9.9, 17.5, 34.7]),
    ],
)
def test_four_assets_with_implied_returns(budgets, weights, marginal, returns):
    matrix = covariance([0.1, 0.2, 0.3, 0.4], [0.8, 0.2, 0.2, 0.2, 0.2, 0.5])
    solved = risk_budget_weights(matrix, budgets)
    risk = risk_contributions(solved, matrix)
    assert_printed([*solved, *risk.marginal], [*weights, *marginal], 1)
    # The slides don't state their scale. One Sharpe ratio must round all four returns to the printed ones.
    lowest, highest = ((np.array(returns) + edge) / 100 / risk.marginal for edge in (-0.05, 0.05))
    implied = implied_returns(solved, matrix, sharpe_ratio=(lowest.max() + highest.min()) / 2)
    assert_printed([*implied.returns, *implied.share], [*returns, *budgets], 1)


@pytest.mark.parametrize(("hedge", "marginal"), [(-0.25, -1.44), (0.25, 1.44)])
def test_a_zero_budget_gives_no_weight_even_to_a_hedge(hedge, marginal):
    matrix = covariance([0.2, 0.1, 0.05], [0.5, hedge, hedge])
    weights = risk_budget_weights(matrix, [0.5, 0.5, 0])
    assert weights[2] == 0
    assert_printed(
        [*weights, *risk_contributions(weights, matrix).marginal], [33.33, 66.67, 0, 17.32, 8.66, marginal], 2
    )


def test_a_small_budget_on_a_hedge_gives_a_large_weight():
    assert_printed(
        risk_budget_weights(covariance([0.2, 0.1, 0.05], [0.5, -0.25, -0.25]), [49.5, 49.5, 1]),
        [19.23, 38.46, 42.31],
        2,
    )


@pytest.mark.parametrize(
    ("correlation", "second_volatility", "first_return", "optimised", "budgeted"),
    [
        (0.8, 0.21, 0.08, [38.3, 20.2, 41.5], [38.3, 20.2, 41.5]),
        (0.7, 0.21, 0.08, [38.3, 25.9, 35.8], [37.7, 20.4, 41.9]),
        (0.9, 0.21, 0.08, [44.6, 8.9, 46.5], [38.9, 20.0, 41.1]),
        (0.8, 0.18, 0.08, [13.7, 56.1, 30.2], [37.1, 22.8, 40.1]),
        (0.9, 0.18, 0.08, [0.0, 65.8, 34.2], [37.7, 22.6, 39.7]),
        (0.8, 0.21, 0.09, [56.4, 0.0, 43.6], [38.3, 20.2, 41.5]),
    ],
)
def test_mean_variance_is_more_sensitive_than_risk_budgets(
    correlation, second_volatility, first_return, optimised, budgeted
):
    base = covariance([0.2, 0.21, 0.1], [0.8] * 3)
    budgets = risk_contributions(mean_variance_weights(base, [0.08, 0.08, 0.05], 0.15), base).share
    assert_printed(budgets, [49.0, 25.8, 25.2], 1)
    matrix = covariance([0.2, second_volatility, 0.1], [correlation] * 3)
    assert_printed(mean_variance_weights(matrix, [first_return, 0.08, 0.05], 0.15), optimised, 1)
    assert_printed(risk_budget_weights(matrix, budgets), budgeted, 1)


def test_four_bonds():
    volatility = np.array([8.2 * 0.66 * 76, 7.1 * 0.709 * 166, 6.5 * 0.742 * 356, 5.9 * 0.742 * 356]) / 10_000
    matrix = covariance(volatility, [0.86, 0.73, 0.8, 0.73, 0.8, 1])
    assert_printed(volatility, [4.11, 8.36, 17.17, 15.58], 2)
    assert_printed(risk_contributions(np.array([12, 15, 16]) / 43, matrix[:3, :3]).volatility, 9.8433, 4)
    assert_printed(risk_contributions(np.array([12, 15, 16, 8]) / 51, matrix).volatility, 10.6892, 4)


def test_bounds_follow_richard_and_roncalli():
    matrix = covariance([0.15, 0.2, 0.25, 0.3, 0.1], [0.1, 0.4, 0.7, 0.5, 0.4, 0.8, 0.5, 0.4, 0.05, 0.1])
    lower, upper = np.array([0.2, 0.2, 0.05, 0.05, 0.25]), np.array([0.3, 0.3, 0.15, 0.15, 0.35])
    as_rows = (np.vstack([-np.eye(5), np.eye(5)]), np.r_[-lower, upper])
    for limits in ({"lower": lower, "upper": upper}, {"constraints": as_rows}):
        assert_printed(risk_budget_weights(matrix, np.ones(5), **limits), [22.89, 20, 11.69, 10.42, 35], 2)


@pytest.mark.parametrize(
    ("column", "printed"),
    [
        ([4.2, 6.2, 1.5, 22.5, 21.5, 2.5, 1.4, 22.5, 6.0, 1.6, 10.1], 48.8),
        ([1.5, 5.8, 0.2, 13.2, 4.7, 13.0, 2.4, 40.2, 1.3, 3.9, 13.6], 56.6),
        ([3.2, 4.0, 2.1, 21.5, 27.9, 2.4, 1.7, 17.0, 6.6, 1.9, 11.8], 50.7),
        ([1.3, 4.0, 0.3, 13.8, 6.7, 13.8, 3.3, 32.6, 1.6, 5.1, 17.5], 52.6),
        ([3.8, 2.0, 6.1, 15.3, 50.2, 0.3, 0.5, 4.7, 12.5, 0.4, 4.2], 65.4),
        ([5.5, 3.4, 5.0, 17.7, 43.9, 0.3, 0.4, 6.7, 12.7, 0.4, 4.0], 61.2),
        ([4.3, 6.4, 1.6, 23.1, 22.1, 0.0, 1.4, 23.1, 6.2, 1.6, 10.3], 51.9),
        ([1.8, 6.7, 0.3, 15.5, 5.5, 0.0, 2.7, 46.3, 1.5, 4.4, 15.5], 64.0),
        ([5.5, 3.4, 5.0, 17.7, 43.9, 0.0, 0.4, 6.8, 12.8, 0.4, 4.0], 61.6),
    ],
)
def test_gini_coefficients_of_table_11(column, printed):
    assert 100 * gini(np.array(column)) == pytest.approx(printed, abs=1.2)
