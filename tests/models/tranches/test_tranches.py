from itertools import product

import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.stats import norm

from sov_pipeline.models import ModelError, tranche_yields
from sov_pipeline.models.tranches import default_losses

# De Sola Perea, Dunne, Puhl and Reininger (2018), footnote 5: 31 October 2016.
YIELDS = np.array([0.34, 0.43, 0.32, 0.45, 0.08, 8.33, 0.66, 1.64, 0.28, 3.36, 1.22]) / 100
WEIGHTS = np.array([3.19, 3.90, 2.04, 21.35, 28.51, 2.16, 2.01, 17.05, 6.82, 1.83, 11.13])


@pytest.mark.parametrize(("lgd", "senior", "junior"), [(0.3, 0.08, 2.63), (0.6, 0.09, 2.61), (1.0, 0.13, 2.52)])
def test_footnote_5(lgd, senior, junior):
    priced = 100 * tranche_yields(YIELDS, WEIGHTS, (70, 30), lgd=lgd)
    assert priced[0] == pytest.approx(senior, abs=0.01)
    assert priced[1] == pytest.approx(junior, abs=0.03)


@pytest.mark.parametrize("correlation", [0, 0.3, 0.6, 0.95])
def test_prices_are_the_sum_over_every_state(correlation):
    weights, lgd = WEIGHTS / WEIGHTS.sum(), np.linspace(0.5, 1, 11)
    states = np.array(list(product((0, 1), repeat=11)))
    losses, thresholds = states @ (weights * lgd), norm.ppf((YIELDS - YIELDS.min()) / lgd)

    def tranche_losses(factor):
        p = norm.cdf((thresholds - np.sqrt(correlation) * factor) / np.sqrt(1 - correlation))
        return (
            norm.pdf(factor)
            * np.where(states, p, 1 - p).prod(axis=1)
            @ np.clip(losses[:, None] - [0.3, 0.1, 0], 0, [0.7, 0.2, 0.1])
        )

    expected = YIELDS.min() + quad_vec(tranche_losses, -9, 9, epsabs=1e-12)[0] / [0.7, 0.2, 0.1]
    np.testing.assert_allclose(
        tranche_yields(YIELDS, WEIGHTS, (70, 20, 10), correlation=correlation, lgd=lgd), expected, rtol=0, atol=1e-9
    )


@pytest.mark.parametrize("seed", range(20))
def test_yields_are_ordered_and_average_to_the_pool(seed):
    rng = np.random.default_rng(seed)
    n = rng.choice([1, 2, 11, 19, 40])
    yields, weights = rng.uniform(-0.01, rng.choice([0.02, 0.6]), (3, n)), rng.dirichlet(np.ones(n), 3)
    sizes = rng.dirichlet(np.full(rng.integers(2, 5), 3))
    priced = tranche_yields(
        yields, weights, 100 * sizes, correlation=rng.choice([0, 0.6, 0.99, 1]), lgd=rng.choice([0.3, 1])
    )
    np.testing.assert_allclose(priced @ sizes, (yields * weights).sum(axis=1), atol=1e-12)
    assert (np.diff(priced, axis=1) >= -1e-12).all()
    assert (priced[:, 0] >= yields.min(axis=1) - 1e-12).all()


def test_the_loss_grid_for_large_pools_matches_the_exact_sum(monkeypatch):
    rng = np.random.default_rng(0)
    yields, weights = rng.uniform(0, 0.08, 26), rng.dirichlet(np.ones(26))
    on_grid = tranche_yields(yields, weights, (70, 20, 10))
    monkeypatch.setattr(default_losses, "LARGEST_EXACT_POOL", 26)
    np.testing.assert_allclose(on_grid, tranche_yields(yields, weights, (70, 20, 10)), rtol=0, atol=1e-6)


def test_perfect_correlation_is_the_limit_of_high_correlation():
    limit, near = (tranche_yields(YIELDS, WEIGHTS, (70, 20, 10), correlation=rho) for rho in (1, 0.9999))
    np.testing.assert_allclose(near, limit, atol=1e-5)


def test_with_no_premium_every_tranche_yields_the_risk_free_rate():
    np.testing.assert_allclose(tranche_yields([0.02, 0.02], [1, 1], (70, 30)), 0.02)


def test_a_country_outside_the_pool_does_not_set_the_risk_free_rate():
    np.testing.assert_allclose(
        tranche_yields([-0.05, *YIELDS], [0, *WEIGHTS], (70, 30)), tranche_yields(YIELDS, WEIGHTS, (70, 30))
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"structure": (70, 20)}, "sum to 100"),
        ({"weights": -WEIGHTS}, "negative"),
        ({"weights": WEIGHTS[:5]}, "shape"),
        ({"yields": np.r_[np.nan, YIELDS[1:]]}, "NaN"),
        ({"yields": 100 * YIELDS + 2}, "as fractions"),
        ({"lgd": 0}, "loss given default"),
        ({"correlation": 1.2}, "correlation"),
        ({"risk_free": 0.05}, "above the pool's yield"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(ModelError, match=message):
        tranche_yields(**{"yields": YIELDS, "weights": WEIGHTS, "structure": (70, 30)} | changes)
