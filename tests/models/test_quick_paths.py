"""Each tuned path beside the plain or careful one that it stands in for."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.special import log_ndtr, ndtr
from scipy.stats import norm

from sov_pipeline.models import ModelError, risk_budget_weights, risk_contributions, tranche_yields
from sov_pipeline.models.credit import contingent_claims
from sov_pipeline.models.numerics import normal
from sov_pipeline.models.numerics.arrays import shares
from sov_pipeline.models.numerics.covariance import check_covariance
from sov_pipeline.models.portfolio.quick_budgets import solve_quickly
from sov_pipeline.models.portfolio.risk_budget_solvers import solve_free
from tests.models.credit.test_factor_and_claims import wide_inputs
from tests.models.examples import covariance, random_covariance
from tests.models.tranches.test_tranches import WEIGHTS, YIELDS


def markets(n, n_days=19):
    rng = np.random.default_rng(n)
    stack = np.array([random_covariance(rng, n, common=2) for _ in range(n_days)])
    return stack, shares(rng.uniform(0.1, 1, (n_days, n)) * (np.arange(n) != 2))


@pytest.mark.parametrize("n", [1, 2, 3, 4, 11, 33, 70])
def test_quick_budgets_agree_with_newtons_method(n):
    stack, budgets = markets(n)
    weights, solved, _ = solve_quickly(stack, budgets)
    checked = check_covariance(stack)
    assert solved.all()
    np.testing.assert_allclose(weights, shares(solve_free(checked.correlation, budgets)[0] / checked.volatility), 1e-10)


def test_quick_budgets_settle_on_unrelated_blocks():
    matrix = np.kron(np.eye(2), covariance(np.ones(30), 0.8))
    weights, solved, _ = solve_quickly(matrix[None], np.repeat([[0.8, 0.2]], 30, axis=1) / 30)
    assert solved.all()
    np.testing.assert_allclose(weights[0], np.repeat([2, 1], 30) / 90, rtol=1e-11)


@pytest.mark.parametrize("n", [5, 11, 42])
@pytest.mark.parametrize("least", [-1e-8, 1e-8])
def test_the_quick_test_of_a_matrix_finds_the_edge_of_definiteness(n, least):
    stack, budgets = markets(n)
    values, vectors = np.linalg.eigh(check_covariance(stack[9]).correlation[0])
    stack[9] = vectors * np.r_[least, values[1:]] @ vectors.T
    assert solve_quickly(stack, budgets)[1].tolist() == [day != 9 or least > 0 for day in range(len(stack))]


@pytest.mark.parametrize("cell", [(0, 0), (2, 2), (2, 5), (10, 9), (0, 10)])  # asset 2 has no budget
@pytest.mark.parametrize(("factor", "cause"), [(np.nan, "finite"), (np.inf, "finite"), (-1, "symmetric|definite")])
def test_one_bad_cell_in_a_stack_is_still_refused(cell, factor, cause):
    stack, budgets = markets(11)
    stack[17][cell] *= factor
    with pytest.raises(ModelError, match=f"({cause}).* on day 17"):
        risk_budget_weights(stack, budgets)


def by_the_general_path(matrix, budgets):
    return risk_budget_weights(matrix, budgets, lower=0)  # any limit takes the full checks


def read_only(values):
    return np.broadcast_to(values, values.shape)


@pytest.mark.parametrize("n", [1, 2, 11, 40])
@pytest.mark.parametrize("layout", [np.array, np.asfortranarray, read_only, lambda values: values.astype(">f8")])
@pytest.mark.parametrize("kind", [np.array, np.float32, np.int64, list, read_only, lambda row: row.repeat(2)[::2]])
def test_one_day_is_the_same_by_either_path_however_it_is_given(n, layout, kind):
    stack, budgets = markets(n, 1)
    matrix, budget = layout(stack[0]), kind(1000 * budgets[0])
    weights = risk_budget_weights(matrix, budget)
    assert weights.shape == (n,)
    np.testing.assert_allclose(weights, by_the_general_path(matrix, budget), rtol=1e-11)
    np.testing.assert_allclose(risk_contributions(weights, matrix).share, shares(np.array(budget, float)), atol=1e-12)
    np.testing.assert_array_equal(matrix, markets(n, 1)[0][0])


THREE = covariance([0.1, 0.2, 0.3], 0.5)


@pytest.mark.parametrize(
    ("matrix", "budgets"),
    [
        *((THREE, row) for row in ([1, -1e-300, 1], [-1, -1, -1], [0, 0, 0], [1, np.nan, 1], [1, np.inf, 1], [1, 1])),
        (THREE, [[1, 1, 1]] * 2),
        (THREE, ["a", "b", "c"]),
        (THREE[:2], [1, 1, 1]),
        (np.triu(THREE), [1, 1, 1]),
        (THREE * [1, np.nan, 1], [1, 0, 1]),
        (covariance([0.1, 0, 0.3], 0.5), [1, 1, 1]),
        (covariance([0.1, 0.2, 0.3], -0.5), [1, 1, 1]),
        (covariance([0.1, 0.2, 0.3], [0.9, 0.9, -0.9]), [1, 1, 1]),
    ],
)
def test_one_bad_day_gets_the_same_error_by_either_path(matrix, budgets):
    with pytest.raises(ModelError) as general:
        by_the_general_path(matrix, np.array(budgets))
    with pytest.raises(ModelError) as quick:
        risk_budget_weights(matrix, np.array(budgets))
    assert str(quick.value) == str(general.value)


def test_a_day_near_a_hedge_changes_no_other_day():
    stack, budgets = markets(5)
    stack[3], budgets[3] = covariance(np.ones(5), 1e-9 - 0.25), 0.2
    weights = risk_budget_weights(stack, budgets)
    np.testing.assert_allclose(weights[3], 0.2)
    np.testing.assert_allclose(weights[4:], risk_budget_weights(stack[4:], budgets[4:]), rtol=1e-12)


def test_the_normal_distribution_is_scipys_far_into_the_tail():
    x = np.r_[np.linspace(-37, 9, 4001), 0, -np.inf, np.inf, np.nan]
    cdf, density = normal.cdf_and_density(x)
    np.testing.assert_allclose(cdf, ndtr(x), rtol=5e-13)  # exp(−x²/2) rounds so, on either side
    np.testing.assert_allclose(cdf, ndtr(x), rtol=0, atol=2e-15)
    np.testing.assert_allclose(density, norm.pdf(x), rtol=1e-13)
    np.testing.assert_allclose(normal.log_cdf(3 * x), log_ndtr(3 * x), rtol=2e-15, atol=4e-15)


def test_newtons_claims_agree_with_bracketing(monkeypatch):
    inputs, newton = wide_inputs(2000), contingent_claims._by_newton
    junior, volatility, _, rate, years = inputs
    assert (newton(np.log(junior) + rate * years, volatility * np.sqrt(years))[1] > 0).mean() > 0.9
    quick = contingent_claims.solve_contingent_claims(*inputs)
    monkeypatch.setattr(contingent_claims, "_by_newton", lambda cases, _: np.full((2, len(cases)), np.nan))
    for name, careful in vars(contingent_claims.solve_contingent_claims(*inputs)).items():
        np.testing.assert_allclose(getattr(quick, name), careful, rtol=1e-9, atol=1e-10, err_msg=name)


def test_a_claim_is_the_same_alone_as_in_an_array():
    inputs = np.array(wide_inputs(40))
    alone = [contingent_claims.solve_contingent_claims(*case).spread for case in inputs.T]
    np.testing.assert_allclose(contingent_claims.solve_contingent_claims(*inputs).spread, alone, rtol=1e-10)


def test_a_days_tranches_are_the_same_alone_as_in_a_stack_whose_pool_changes():
    yields = YIELDS * np.random.default_rng(0).uniform(0.5, 3, (150, 11))
    weights = np.tile(WEIGHTS, (150, 1))
    weights[70:73, 5] = weights[-1, 0] = 0
    alone = [tranche_yields(*day, (70, 20, 10)) for day in zip(yields, weights, strict=True)]
    np.testing.assert_allclose(tranche_yields(yields, weights, (70, 20, 10)), alone, rtol=1e-13)


EVERY_MODEL = """
import sys
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from sov_pipeline import models

def results(seed):
    rng = np.random.default_rng(seed)
    returns = rng.standard_t(5, (1200, 60)) + rng.standard_t(5, (1200, 1))
    covariance, quantiles = np.einsum("ti,tj->ij", returns, returns), models.fit_var_for_var(returns[:, :2], 0.05)
    return np.concatenate([np.ravel(part) for part in (
        models.risk_budget_weights(covariance, rng.random(60)),
        models.fit_dcc(returns[:, :2], asymmetric=True).correlation, quantiles.quantiles, quantiles.std_errors,
        models.tranche_yields(rng.uniform(0, 0.1, (300, 11)), np.ones(11), (70, 30)),
        models.solve_contingent_claims(*rng.uniform(0.3, 1, (3, 5000)), 0.02).spread,
    )])

with ThreadPoolExecutor(int(sys.argv[1])) as pool:
    np.save(sys.argv[2], list(pool.map(results, range(4))))
"""


def test_results_do_not_depend_on_the_number_of_threads(tmp_path):
    for n in "14":
        limits = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"), n)
        subprocess.run([sys.executable, "-c", EVERY_MODEL, n, tmp_path / n], env=os.environ | limits, check=True)
    np.testing.assert_array_equal(np.load(tmp_path / "1.npy"), np.load(tmp_path / "4.npy"))
