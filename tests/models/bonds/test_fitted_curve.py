import numpy as np
import pytest

from sov_pipeline.models import ModelError, bond_analytics, fit_curve
from tests.models.bonds.priced_bonds import TODAY, moved, par_yield, priced_bonds, zero_rate
from tests.models.bonds.quantlib_curve import QuantLibCurve

TENORS = np.array([2, 3, 5, 7, 10, 15, 20, 30])
CURVES = {
    "rising": (0.04, -0.02, -0.015, 0.02, 1.8, 9.0),
    "negative": (0.002, -0.009, -0.012, 0.004, 2.5, 12.0),
    "inverted": (0.035, 0.02, -0.01, 0.015, 1.1, 7.0),
    "distressed": (0.12, 0.25, 0.1, -0.05, 2.0, 8.0),
}


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def gap_bp(curve, other):
    return 10_000 * np.abs(curve.yield_at(TENORS) - other.yield_at(TENORS)).max()


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize("n_bonds", [12, 60])
def test_the_curve_behind_exact_prices_is_found(name, n_bonds):
    known, within = CURVES[name], 5e-4 if name == "distressed" else 1e-4
    curve = fit_curve(TODAY, *priced_bonds(n_bonds, curve=known))
    assert curve.yield_at(TENORS) == pytest.approx([par_yield(years, known) for years in TENORS], abs=within)
    assert curve.zero_rate_at(TENORS) == pytest.approx(zero_rate(TENORS, known), abs=2 * within)
    assert curve.weights.min() > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_it_fits_as_closely_as_quantlib(seed):
    bonds = priced_bonds(15, noise_bp=3, seed=seed)
    peer = QuantLibCurve(TODAY, *bonds)
    assert rms(fit_curve(TODAY, *bonds).errors_bp) < rms(peer.errors_bp(peer.fit())) + 0.1


@pytest.mark.parametrize("factor", [0.01, 0.9, 1.1, 100])
@pytest.mark.parametrize("place", [0, 1, 12, 28, 29])
def test_a_wrong_price_counts_for_nothing_and_shows_in_its_error(place, factor):
    maturity, coupon, price = priced_bonds(30, noise_bp=2)
    is_wrong = np.arange(30) == place
    curve = fit_curve(TODAY, maturity, coupon, np.where(is_wrong, factor * price, price))
    assert gap_bp(curve, fit_curve(TODAY, maturity[~is_wrong], coupon[~is_wrong], price[~is_wrong])) < 1
    assert np.abs(curve.errors_bp).argmax() == place
    assert (curve.errors_bp[place] > 0) == (factor < 1)


@pytest.mark.parametrize("factor", [0.97, 1.03])
@pytest.mark.parametrize("seed", range(4))
def test_the_free_end_of_a_small_market_does_not_follow_a_price_that_is_a_few_percent_off(seed, factor):
    maturity, coupon, price = priced_bonds(17, noise_bp=4, seed=seed)
    curve = fit_curve(TODAY, maturity, coupon, np.r_[factor * price[0], price[1:]])
    assert curve.weights[0] == 0
    assert gap_bp(curve, fit_curve(TODAY, maturity[1:], coupon[1:], price[1:])) < 1


@pytest.mark.parametrize("points", [-1, 1])
@pytest.mark.parametrize(("n_bonds", "within"), [(12, 35e-4), (17, 1e-4), (25, 1e-4)])
@pytest.mark.parametrize("seed", range(3))
def test_a_shortest_bond_that_is_one_point_off_is_not_followed(seed, n_bonds, within, points):
    """A point is about 85 bp of its yield."""
    maturity, coupon, price = priced_bonds(n_bonds, noise_bp=3, seed=seed)
    curve = fit_curve(TODAY, maturity, coupon, np.r_[price[0] + points, price[1:]])
    without = fit_curve(TODAY, maturity[1:], coupon[1:], price[1:])
    assert curve.weights[0] < 0.5
    assert curve.yield_at(1.2) == pytest.approx(without.yield_at(1.2), abs=within)


@pytest.mark.parametrize("place", range(12))
def test_no_error_in_any_one_price_bends_a_small_market_much(place):
    maturity, coupon, price = priced_bonds(12, noise_bp=3)
    years = np.geomspace(1.2, 31, 12)
    sound = fit_curve(TODAY, maturity, coupon, price).yield_at(years)
    for wrong in (*(price[place] + np.array([-20, -2, -0.5, 0.5, 1, 5, 20])), price[place] / 10, price[place] * 10):
        curve = fit_curve(TODAY, maturity, coupon, np.where(np.arange(12) == place, wrong, price))
        assert curve.yield_at(years) == pytest.approx(sound, abs=40e-4)


@pytest.mark.parametrize(
    "percent",
    [
        pytest.param([5.25, 4.45, 4.10, 3.80, 3.75, 3.70, 4.05, 3.90], id="inverted"),
        pytest.param([1.65, 2.30, 2.45, 2.40, 2.40, 2.30, 2.60, 2.45], id="humped"),
        pytest.param([2.25, 3.15, 3.70, 4.45, 4.90, 5.15, 5.80, 5.55], id="steep"),
        pytest.param([60.0, 45.0, 37.0, 29.0, 25.5, 22.5, 20.0, 19.5], id="distressed"),
    ],
)
def test_a_short_end_that_is_far_from_the_next_bond_is_followed_where_the_others_lead_to_it(percent):
    maturity = [f"{2024 + years}-06-14" for years in (1, 2, 3, 5, 7, 10, 20, 30)]
    curve = fit_curve(TODAY, maturity, np.array(percent) / 100, 100)
    assert curve.weights[0] > 0.9
    assert 100 * curve.yield_at(1) == pytest.approx(percent[0], abs=0.05, rel=0.01)


@pytest.mark.parametrize("place", [0, 1, 11])
def test_the_curve_does_not_jump_as_a_price_goes_from_sound_to_wrong(place):
    maturity, coupon, price = priced_bonds(12, noise_bp=3)
    prices = [moved(maturity, coupon, price, by_bp * (np.arange(12) == place)) for by_bp in range(0, 120, 2)]
    curves = [fit_curve(TODAY, maturity, coupon, each) for each in prices]
    assert (curves[0].weights[place] > 0.99, curves[-1].weights[place]) == (True, 0)
    assert np.abs(np.diff([curve.yield_at([1.2, *TENORS]) for curve in curves], axis=0)).max() < 10e-4


def test_several_wrong_prices_count_for_nothing():
    maturity, coupon, price = priced_bonds(40, noise_bp=2)
    wrong = price + 4 * np.isin(np.arange(40), [5, 6, 20, 33])
    assert gap_bp(fit_curve(TODAY, maturity, coupon, wrong), fit_curve(TODAY, maturity, coupon, price)) < 2


@pytest.mark.parametrize("n_bonds", [8, 25])
def test_small_moves_in_the_prices_make_small_moves_in_the_curve(n_bonds):
    """Between two unrelated sets of errors, the best decay times change several times."""
    maturity, coupon, price = priced_bonds(n_bonds, noise_bp=3)
    whole_move = 5 * np.random.default_rng(1).standard_normal(n_bonds)
    steps = np.linspace(0, 1, 41)
    curves = [fit_curve(TODAY, maturity, coupon, moved(maturity, coupon, price, step * whole_move)) for step in steps]
    assert max(map(gap_bp, curves, curves[1:])) < 3 * np.abs(whole_move).max() * steps[1]


def test_the_order_of_the_bonds_is_of_no_account():
    bonds, order = priced_bonds(20, noise_bp=3), np.random.default_rng(0).permutation(20)
    shuffled = fit_curve(TODAY, *(column[order] for column in bonds))
    assert shuffled.errors_bp == pytest.approx(fit_curve(TODAY, *bonds).errors_bp[order], abs=1e-3)


@pytest.mark.parametrize("frequency", [1, 2, 4])
def test_par_bonds_of_one_coupon_give_that_yield_at_their_own_frequency(frequency):
    maturity = TODAY + np.array([400, 900, 1500, 2500, 3650, 7000])
    price = bond_analytics(TODAY, maturity, 0.05, bond_yield=0.05, frequency=frequency).clean_price
    curve = fit_curve(TODAY, maturity, 0.05, price, frequency=frequency)
    assert curve.yield_at([1, 10, 100]) == pytest.approx(0.05, abs=1e-7)
    assert curve.yield_at(7.3) == pytest.approx(0.05, abs=1e-4)


def test_six_bonds_give_a_plain_curve():
    curve = fit_curve(TODAY, *priced_bonds(6, noise_bp=3))
    assert curve.yield_at(TENORS) == pytest.approx([par_yield(years) for years in TENORS], abs=8e-4)


def test_what_has_no_curve_is_refused():
    maturity, coupon, price = priced_bonds(8)
    with pytest.raises(ModelError, match="at least 6 different maturities, and has 5"):
        fit_curve(TODAY, maturity[:5], coupon[:5], price[:5])
    with pytest.raises(ModelError, match="and has 1"):
        fit_curve(TODAY, maturity[3], coupon, price)
    with pytest.raises(ModelError, match="and has 0"):
        fit_curve(TODAY, [], [], [])
    with pytest.raises(ModelError, match="one settlement date"):
        fit_curve(TODAY + np.arange(8), maturity, coupon, price)
    with pytest.raises(ModelError, match="the price must be finite"):
        fit_curve(TODAY, maturity, coupon, np.r_[np.nan, price[1:]])
    with pytest.raises(ModelError, match="the years must be above 0"):
        fit_curve(TODAY, maturity, coupon, price).yield_at(0)
