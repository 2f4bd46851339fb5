from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import ndtr, ndtri

from sov_pipeline.models import ModelError, default_losses
from sov_pipeline.models.credit.portfolio_losses import Copula, Slice, Stakes


def tail(losses, chances, level=0.001):
    """The VaR, and each state's weight in the shortfall, by Acerbi and Tasche's definition."""
    losses = losses.round(9)
    var = min(x for x in np.unique(losses)[-3000:] if chances[losses > x].sum() <= level)
    beyond, at = chances * (losses > var), chances * (losses == var)
    return var, (beyond + at * (level - beyond.sum()) / at.sum()) / level


def every_state(probabilities, loadings):
    """By Gauss-Hermite quadrature over each factor."""
    nodes, mass = np.polynomial.hermite_e.hermegauss(150 if loadings.shape[1] == 1 else 40)
    factors = np.array(list(product(nodes, repeat=loadings.shape[1])))
    mass = np.prod(list(product(mass / mass.sum(), repeat=loadings.shape[1])), axis=1)
    given = ndtr((ndtri(probabilities) - factors @ loadings.T) / np.sqrt(1 - (loadings**2).sum(axis=1)))
    states = np.array(list(product((0, 1), repeat=len(probabilities))))
    return states, np.array([np.where(state, given, 1 - given).prod(axis=1) @ mass for state in states])


def matrix_of(loadings):
    return np.where(np.eye(len(loadings)), 1, loadings @ loadings.T)


def portfolio(seed, count=8):
    random = np.random.default_rng(seed)
    losses = random.lognormal(size=count) * np.where(np.arange(count) < seed % 3, -1, 1)
    loadings = np.column_stack([random.uniform(0.1, 0.8, count), random.uniform(-0.5, 0.5, count)])
    return losses, np.exp(random.uniform(np.log(3e-4), np.log(0.2), count)), loadings


@pytest.mark.parametrize(("seed", "correlation"), [(0, 0), (1, 0.2), (2, 0.5), (3, 0.8)])
def test_one_factor_and_few_names_are_summed_exactly(seed, correlation):
    losses, probabilities, _ = portfolio(seed)
    states, chances = every_state(probabilities, np.full((8, 1), correlation**0.5))
    var, weights = tail(states @ losses, chances)
    result = default_losses(losses, probabilities, correlation)
    assert (result.var, result.std_error) == (pytest.approx(-var), 0)
    assert result.expected_loss == pytest.approx(-losses @ probabilities)
    assert result.contributions == pytest.approx(-losses * (weights @ states), rel=1e-6, abs=1e-9)


def test_with_two_factors_the_shortfall_is_within_a_percent_and_its_error_is_honest():
    errors = []
    for seed in range(12):
        losses, probabilities, loadings = portfolio(seed)
        states, chances = every_state(probabilities, loadings)
        exact = -losses * (tail(states @ losses, chances)[1] @ states)
        result = default_losses(losses, probabilities, matrix_of(loadings))
        assert result.expected_shortfall == pytest.approx(exact.sum(), rel=0.01)
        assert result.contributions == pytest.approx(exact, abs=0.03 * -exact.sum())
        assert result.contributions.sum() == pytest.approx(result.expected_shortfall)
        errors.append((result.expected_shortfall - exact.sum()) / result.std_error)
    assert 0.3 < np.sqrt(np.mean(np.square(errors))) < 2


@pytest.mark.parametrize("correlation", [-0.6, 0.3, 0.9, 0.9999])
def test_two_names_default_together_as_scipys_bivariate_normal_says(correlation):
    probabilities = np.array([0.02, 0.3])
    normal = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]], abseps=1e-12, releps=1e-12)
    result = default_losses([10, 1], probabilities, correlation, level=0.02)  # the tail is the first name's default
    assert result.contributions == pytest.approx([-10, -normal.cdf(ndtri(probabilities)) / 0.02], rel=1e-5)


@pytest.mark.parametrize(("count", "correlation"), [(40, 0), (500, 0.2), (60, 0.99)])
def test_many_equal_names_lose_as_a_mixture_of_binomials(count, correlation):
    factor, defaults = np.linspace(-8, 8, 4001), np.arange(count + 1)
    given = ndtr((ndtri(0.002) - correlation**0.5 * factor) / (1 - correlation) ** 0.5).clip(1e-100)
    chances = stats.binom.pmf(defaults[:, None], count, given) @ stats.norm.pdf(factor) * 0.004
    result = default_losses(np.ones(count), 0.002, correlation)
    assert result.expected_shortfall == pytest.approx(-tail(defaults, chances)[1] @ defaults, rel=0.01)


def test_five_hundred_names_are_near_vasiceks_limit():
    def quantile(level):
        return ndtr((ndtri(0.02) - 0.4**0.5 * ndtri(level)) / 0.6**0.5)

    result = default_losses(np.full(500, 1 / 500), 0.02, 0.4)
    assert result.var == pytest.approx(-quantile(0.001), rel=0.015)
    assert result.expected_shortfall == pytest.approx(-integrate.quad(quantile, 0, 0.001)[0] / 0.001, rel=0.015)


@pytest.mark.parametrize(
    ("losses", "probabilities", "correlation", "var", "shortfall"),
    [
        ([60], [0.0003], 0.5, 0, -18),
        ([60], [0.001], 0.5, 0, -60),
        ([60], [0.01], [[1]], -60, -60),
        ([-60], [0.01], 0.5, 0, 0),
        ([-60, 5], [1, 0], 0.5, 60, 60),
        ([5, 7], 0, 0.5, 0, 0),
        ([0, 0], 0.1, 0.5, 0, 0),
        ([5, 7, 60], [1, 0, 0.0005], 0.9, -5, -35),
        ([1, 2, 4], [0.01, 0.0005, 0.0002], 1, -1, -2.8),
        ([1, 2, 4], [0.01, 0.0005, 0.0002], 1 - 1e-12, -1, -2.8),
        ([3, 3], 0.4, -1, -3, -3),
        ([1] * 20, 1, 0.3, -20, -20),
        ([-1] * 20, 0.01, 0.3, 0, 0),
    ],
)
def test_cases_that_can_be_worked_by_hand(losses, probabilities, correlation, var, shortfall):
    result = default_losses(losses, probabilities, correlation)
    figures = [result.var, result.expected_shortfall, result.contributions.sum()]
    assert figures == pytest.approx([var, shortfall, shortfall], abs=1e-6)


def test_names_that_move_as_one_in_a_singular_matrix_are_one_name():
    twins = default_losses([2, 3, 4], [0.0005, 0.0005, 0.01], [[1, 1, 0.4], [1, 1, 0.4], [0.4, 0.4, 1]])
    merged = default_losses([5, 4], [0.0005, 0.01], 0.4)
    assert twins.expected_shortfall == pytest.approx(merged.expected_shortfall, rel=0.01)


def test_the_answer_repeats_and_moves_smoothly_with_the_probabilities():
    losses, probabilities, loadings = portfolio(0, 30)

    def shortfall(times):
        return default_losses(losses, times * probabilities, matrix_of(loadings)).expected_shortfall

    path = np.array([shortfall(1.02**step) for step in range(8)])
    assert shortfall(1) == path[0]
    assert ((path[1:] / path[:-1] > 1) & (path[1:] / path[:-1] < 1.015)).all()


def test_labelled_inputs_are_matched_by_name():
    losses, probabilities, loadings = portfolio(1, 3)
    matrix = pd.DataFrame(matrix_of(loadings), index=list("abc"), columns=list("abc"))
    chances = pd.Series(probabilities, list("abc"))[::-1]
    labelled = default_losses(dict(zip("abc", losses, strict=True)), chances, matrix.loc[list("bca"), list("cab")])
    assert labelled.contributions == pytest.approx(default_losses(losses, probabilities, matrix.values).contributions)


def test_tranches_take_the_pools_loss_through_the_waterfall():
    losses, probabilities, loadings = portfolio(3)
    pool, (states, chances) = 0.6 * losses / losses.sum(), every_state(probabilities, loadings)
    copula, expected = Copula(probabilities, matrix_of(loadings), np.ones(8), 0.001), 0
    for low, high in ((0, 0.1), (0.1, 0.3), (0.3, 1)):
        of_tranche = np.clip(states @ pool - low, 0, high - low)
        loss = copula.loss(Stakes(np.zeros(8), pool, [Slice(low, high, high - low)]))
        assert loss.shortfall == pytest.approx(tail(of_tranche, chances)[1] @ of_tranche, rel=0.01)
        assert loss.contributions.sum() == pytest.approx(loss.shortfall)
        assert loss.expected == pytest.approx(chances @ of_tranche, rel=0.02)
        expected += loss.expected
    assert expected == pytest.approx(probabilities @ pool, rel=0.005)
    assert loss.chance_of_a_default == pytest.approx(1 - chances[0], rel=0.01)


@pytest.mark.parametrize(
    ("probabilities", "correlation", "level", "message"),
    [
        (0.01, [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], 0.001, "correlation matrix is not positive semi"),
        (0.01, [[1, 0.2, 0], [0.5, 1, 0], [0, 0, 1]], 0.001, "not symmetric"),
        (0.01, 0.5 * np.eye(3), 0.001, "ones on its diagonal"),
        (0.01, np.eye(2), 0.001, "3 × 3"),
        (0.01, -0.6, 0.001, "not positive semi"),
        (0.01, 50, 0.001, "from -1 to 1, not 50"),
        (0.01, np.nan, 0.001, "finite"),
        ([0.1, 2, 0.1], 0.5, 0.001, "from 0 to 1, not 2"),
        ([0.1, np.nan, 0.1], 0.5, 0.001, "finite"),
        ([0.1, 0.1], 0.5, 0.001, "one probability a name"),
        (0.01, 0.5, 0.999, "as in 0.001"),
    ],
)
def test_input_with_no_answer_is_refused(probabilities, correlation, level, message):
    with pytest.raises(ModelError, match=message):
        default_losses([1, 2, 3], probabilities, correlation, level=level)
