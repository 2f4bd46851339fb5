import numpy as np

from sov_pipeline.models.portfolio.shortfall_budgets import shortfall_budgets
from sov_pipeline.models.tail.filtered import forecast_next_tails

BUDGETS, LEVEL, DAYS, SCENARIOS = np.array([0.3, 0.7]), 0.025, 40, 400


def first_assets_share(gains, weights):
    """Of the shortfall, for each row of weights."""
    tails = forecast_next_tails(weights @ gains, np.full(len(weights), SCENARIOS), LEVEL, LEVEL)
    return weights[:, 0] * (tails.weights_on(SCENARIOS) @ gains[0]) / tails.expected_shortfall


def test_no_weights_come_a_tenth_of_a_point_nearer_to_the_budgets():
    """With two assets every weight can be tried. A share jumps over its budget as a day enters the tail."""
    gains = np.array([[1, 0], [0.5, 2]]) @ np.random.default_rng(0).standard_t(4, (DAYS, 2, SCENARIOS))

    def rule(_, marginal):
        return BUDGETS / marginal / (BUDGETS / marginal).sum(axis=1, keepdims=True)

    found = shortfall_budgets(gains, np.full(DAYS, SCENARIOS), LEVEL, gains.std(axis=2), rule)
    first = np.linspace(0.001, 0.999, 4000)
    every_weight = np.column_stack([first, 1 - first])
    least = np.array([np.abs(first_assets_share(own, every_weight) - BUDGETS[0]).min() for own in gains])
    ours = [
        first_assets_share(own, weights[None])[0] for own, weights in zip(gains, rule(0, found.marginal), strict=True)
    ]
    np.testing.assert_allclose(np.abs(np.array(ours) - BUDGETS[0]), found.miss, atol=1e-12)
    assert (found.miss <= least + 1e-3).all()
    assert least.max() > 0.01
    assert (found.miss < 1e-8).sum() > DAYS / 3
