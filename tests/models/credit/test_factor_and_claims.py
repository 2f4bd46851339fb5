import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm, pearsonr, spearmanr
from statsmodels.multivariate.pca import PCA
from statsmodels.regression.linear_model import OLS

from sov_pipeline.models import ModelError, asset_correlations, fit_r_squared, solve_contingent_claims
from sov_pipeline.models.credit.contingent_claims import assets_behind, claims_of_assets, pricing_errors
from sov_pipeline.models.credit.factor_model import implied_default, regress_r_squared
from sov_pipeline.models.series.components import correlation_test, principal_components
from tests.models.examples import covariance, random_covariance


def test_greek_spreads_give_finite_ordered_probabilities():
    implied = implied_default(np.array([1, 100, 10_000, 20_000, 50_000, 500_000]) / 10_000, 0.6, 1, 0.4)
    assert implied.risk_neutral_pd[1] == pytest.approx(1 - np.exp(-0.01 / 0.6))
    assert implied.distance_to_default[1] == pytest.approx(0.4 - norm.ppf(implied.risk_neutral_pd[1]))
    assert np.isfinite(implied.distance_to_default).all()
    assert (np.diff(implied.distance_to_default) < 0).all()
    assert (implied.edf[:-1] < implied.risk_neutral_pd[:-1]).all()


def planted(seed, n=8):
    rng = np.random.default_rng(seed)
    r_squared, factor = rng.uniform(0.05, 0.95, n), covariance(np.ones(n), rng.uniform(0.3, 0.9, n * (n - 1) // 2))
    return r_squared, np.where(np.eye(n), 1, np.sqrt(np.outer(r_squared, r_squared)) * factor), factor


@pytest.mark.parametrize("seed", range(5))
def test_planted_r_squared_is_recovered_exactly_without_the_pairs_that_are_not_positive(seed):
    r_squared, empirical, factor = planted(seed)
    empirical[0, 1] = empirical[1, 0] = -0.2
    empirical[2, 3] = empirical[3, 2] = np.nan
    np.testing.assert_allclose(fit_r_squared(empirical, factor), r_squared, rtol=1e-12)
    fit = regress_r_squared(empirical, factor)
    assert (list(fit.pairs[:5]), list(fit.pairs_left_out[:5])) == ([6, 6, 6, 6, 7], [1, 1, 0, 0, 0])


def test_names_that_the_pairs_do_not_identify_get_no_r_squared():
    r_squared, empirical, factor = planted(0, 6)
    empirical[:3, 3:] = empirical[3:, :3] = empirical[3, 5] = empirical[5, 3] = -0.1  # a triangle, and a chain
    np.testing.assert_allclose(fit_r_squared(empirical, factor), [*r_squared[:3], *[np.nan] * 3])
    with pytest.raises(ModelError, match="identify no R²"):
        fit_r_squared(empirical[3:, 3:], factor[3:, 3:])


def test_r_squared_and_its_error_are_those_of_statsmodels_regression_on_dummies():
    _, empirical, factor = planted(0, 12)
    noise = np.triu(np.random.default_rng(1).normal(0, 0.05, (12, 12)), 1)
    empirical *= np.exp(noise + noise.T)
    empirical[0, 1:4] = empirical[1:4, 0] = np.nan
    pairs = np.nonzero(np.triu(empirical > 0, 1))
    plain = OLS(np.log(empirical / factor)[pairs], np.eye(12)[pairs[0]] + np.eye(12)[pairs[1]]).fit()
    fit = regress_r_squared(empirical, factor)
    np.testing.assert_allclose(fit.r_squared, np.exp(2 * plain.params), rtol=1e-12)
    np.testing.assert_allclose(fit.std_error, 2 * fit.r_squared * plain.bse, rtol=1e-12)


def test_r_squared_is_at_most_one():
    assert list(fit_r_squared(covariance(np.ones(3), 0.9), covariance(np.ones(3), 0.5))) == [1, 1, 1]


def test_asset_correlations_are_semi_definite_and_a_row_needs_no_matrix():
    rng = np.random.default_rng(0)
    loadings, factors, r_squared = rng.random((30, 5)), random_covariance(rng, 5), rng.random(30)
    matrix = asset_correlations(loadings, factors, r_squared)
    composite = loadings[:2] @ factors @ loadings[:2].T
    assert matrix[0, 1] == pytest.approx(np.sqrt(r_squared[:2].prod() / np.diag(composite).prod()) * composite[0, 1])
    assert np.linalg.eigvalsh(matrix)[0] > 0
    np.testing.assert_allclose(asset_correlations(loadings, factors, r_squared, rows=7), matrix[[7]])


def test_hulls_example():
    claims = solve_contingent_claims(3, 0.8, 10, 0.05)
    assert claims.asset_value == pytest.approx(12.40, abs=0.005)
    assert claims.asset_volatility == pytest.approx(0.2123, abs=5e-5)
    assert claims.default_probability == pytest.approx(0.127, abs=5e-4)
    assert claims.distance_to_default == pytest.approx(
        (claims.asset_value - 10) / (claims.asset_value * claims.asset_volatility)
    )
    assert claims.spread == pytest.approx(np.log(10 / (claims.asset_value - 3)) - 0.05)


def wide_inputs(n=5000, lowest=-4):
    rng = np.random.default_rng(0)
    return (
        10 ** rng.uniform(lowest, 8, n),
        10 ** rng.uniform(-2, 0.6, n),
        np.ones(n),
        rng.uniform(-0.03, 0.15, n),
        rng.uniform(0.25, 10, n),
    )


def test_both_equations_hold_from_worthless_claims_to_no_debt():
    junior, volatility, barrier, rate, years = wide_inputs()
    claims = solve_contingent_claims(junior, volatility, barrier, rate, years)
    delta = claims.asset_value * norm.cdf(claims.d2 + claims.asset_volatility * np.sqrt(years))
    np.testing.assert_allclose(delta - barrier * np.exp(-rate * years) * norm.cdf(claims.d2), junior, rtol=1e-10)
    np.testing.assert_allclose(delta * claims.asset_volatility, volatility * junior, rtol=1e-10)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_money_unit_changes_nothing_and_the_tails_stay_sound(unit):
    junior, volatility, barrier, rate, years = wide_inputs(lowest=-14)
    plain, scaled = (solve_contingent_claims(junior * u, volatility, barrier * u, rate, years) for u in (1, unit))
    np.testing.assert_allclose(scaled.spread, plain.spread, rtol=1e-7, atol=1e-300)
    assert all(np.isfinite(values).all() for values in vars(plain).values())
    assert (plain.spread >= 0).all()


@pytest.mark.parametrize(("junior", "volatility"), [(5, 0.15), (1e-7, 0.2), (1, 0.05)])
def test_a_spread_far_in_the_tail_is_accurate(junior, volatility):
    claims = solve_contingent_claims(junior, volatility, 1, 0.0)
    d2, width = claims.d2, claims.asset_volatility
    loss = (
        norm.pdf(d2)
        * quad(
            lambda u: -np.expm1(-width * u) * np.exp(-d2 * u - u * u / 2),
            0,
            40,
            epsabs=0,
            epsrel=1e-12,
            points=[1 / d2],
        )[0]
    )
    assert 0 < claims.spread == pytest.approx(loss, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, 0.3, 1, 0), "junior value"),
        ((1, -0.3, 1, 0), "junior volatility"),
        ((1, 0.3, [1, 0], 0), "barrier.*position 1"),
        ((1, 0.3, 1, np.nan), "rate"),
    ],
)
def test_claims_with_no_answer_are_refused(arguments, message):
    with pytest.raises(ModelError, match=message):
        solve_contingent_claims(*arguments)


def test_given_assets_reproduce_the_solution():
    junior, barrier, rate = np.array([3.0, 50]), np.full(2, 10.0), np.full(2, -0.01)
    claims = solve_contingent_claims(junior, 0.8, barrier, rate, 2)
    np.testing.assert_allclose(assets_behind(junior, claims.asset_volatility, barrier, rate, 2), claims.asset_value)
    np.testing.assert_allclose(
        claims_of_assets(claims.asset_value, claims.asset_volatility, barrier, rate, 2).spread, claims.spread
    )


def test_a_planted_size_parameter_is_recovered():
    rng = np.random.default_rng(0)
    junior, volatility, barrier, rate = rng.uniform(1, 3, 24), rng.uniform(0.2, 0.4, 24), np.ones(24), np.full(24, 0.02)
    sizes, errors = pricing_errors(
        junior, volatility, barrier, rate, 1, solve_contingent_claims(junior, 2.6 * volatility, barrier, rate).spread
    )
    assert sizes[errors.sum(axis=0).argmin()] == pytest.approx(2.6, rel=1e-3)


def test_components_are_the_correlation_matrixs_with_a_stable_sign():
    rng = np.random.default_rng(0)
    changes = (rng.normal(size=(60, 1)) + 0.5 * rng.normal(size=(60, 5))) * [1, 10, 100, 1, 1]
    found, mirrored = principal_components(changes, 3), principal_components(-changes, 3)
    np.testing.assert_allclose(found.variance_explained, np.linalg.eigvalsh(np.corrcoef(changes.T))[::-1][:3] / 5)
    np.testing.assert_allclose(found.loadings, mirrored.loadings)
    assert np.corrcoef(found.scores[:, 0], changes[:, 0])[0, 1] > 0.8
    plain = PCA(changes, ncomp=3, standardize=True, normalize=False)
    np.testing.assert_allclose(found.scores @ found.loadings.T, plain.factors @ plain.eigenvecs.T, atol=1e-12)


def test_series_that_repeat_each_other_have_no_component_without_variance():
    changes = np.random.default_rng(0).normal(size=(30, 2))[:, [0, 1, 0]]
    shares = principal_components(changes, 3).variance_explained
    assert (len(shares), shares.sum()) == (2, pytest.approx(1))


def test_correlation_tests_match_scipy():
    x, y = np.random.default_rng(0).normal(size=(2, 30))
    assert correlation_test(x, x + 3 * y) == pytest.approx(tuple(pearsonr(x, x + 3 * y)))
    assert correlation_test(np.r_[x, np.nan], np.r_[y.round(), 1], ranks=True) == pytest.approx(
        tuple(spearmanr(x, y.round()))
    )
