import numpy as np
import pytest

from sov_pipeline.models.bonds.curves import follow_curves

TENORS = np.array([1.0, 2, 5, 10, 30])


def followed(quotes, tenors=TENORS, currencies=(0, 0, 0, 1), valid_days=10):
    never, currencies = np.zeros(quotes.shape[:2], dtype=bool), np.array(currencies)
    return follow_curves(
        quotes, tenors, never, currencies, (currencies[:, None] == currencies).argmax(axis=1), valid_days
    )


@pytest.fixture
def quotes():
    return np.random.default_rng(0).normal(size=(60, 4, 5)).cumsum(axis=0)


def test_a_missing_tenor_takes_its_neighbours_change_and_a_missing_issuer_its_peers(quotes):
    changes = quotes[30] - quotes[29]
    quotes[30, 0, [0, 2]] = quotes[30, 2] = quotes[30, 3] = np.nan
    ours = followed(quotes).changes[30]
    np.testing.assert_allclose(ours[0], np.interp(TENORS, TENORS[[1, 3, 4]], changes[0, [1, 3, 4]]))
    np.testing.assert_allclose(ours[2], (ours[0] + ours[1]) / 2)
    assert not ours[3].any()


@pytest.mark.parametrize("seed", range(5))
def test_whatever_the_gaps_the_changes_add_up_to_the_move_and_no_day_sees_a_later_one(quotes, seed):
    random = np.random.default_rng(seed)
    gaps = (random.random(quotes.shape) < 0.3) | (random.random((60, 4, 1)) < 0.3)
    gaps[[0, -1]] = False
    curves = followed(np.where(gaps, np.nan, quotes))
    np.testing.assert_allclose(curves.changes.sum(axis=0), quotes[-1] - quotes[0])
    np.testing.assert_allclose(curves.yields[~gaps], quotes[~gaps])
    np.testing.assert_array_equal(followed(np.where(gaps, np.nan, quotes)[:40]).yields, curves.yields[:40])


def test_a_tenor_that_nobody_quotes_changes_nothing(quotes):
    quotes[np.random.default_rng(1).random(quotes.shape) < 0.3] = np.nan
    finer = followed(np.insert(quotes, 3, np.nan, axis=2), np.insert(TENORS, 3, 7))
    at = np.full(4, 50), np.arange(4), np.array([0.5, 6, 8, 40])
    np.testing.assert_allclose(finer.yield_at(*at), followed(quotes).yield_at(*at))
    assert 7 not in np.concatenate(finer.key_tenors(*at)[:2])


@pytest.mark.parametrize(("times", "scaled"), [(3.0, 3.0), (0.5, 1.0)])
def test_a_late_publishers_stand_in_is_no_calmer_than_its_own_quotes_were(quotes, times, scaled):
    quotes[:, 2] = times * (quotes[:, 0] + quotes[:, 1]) / 2
    quotes[40:, 2] = np.nan
    curves = follow_curves(
        quotes, TENORS, np.zeros((60, 4), dtype=bool), np.array([0, 0, 0, 1]), np.array([0, 0, 0, 3]), 30, late=[2]
    )
    np.testing.assert_allclose(curves.changes[40:, 2], scaled * curves.changes[40:, :2].mean(axis=1))


def test_beyond_its_last_tenor_a_curve_keeps_its_spread_over_the_reference(quotes):
    whole = quotes.copy()
    quotes[:, 1, 4] = np.nan
    curves = followed(quotes)
    expected = whole[:, 1, 3] + whole[:, 0, 4] - whole[:, 0, 3]
    np.testing.assert_allclose(curves.yields[:, 1, 4], expected)
    np.testing.assert_allclose(curves.changes[1:, 1, 4], np.diff(expected))
    assert curves.key_tenors(np.array([5]), np.array([1]), np.array([25.0])) == (10, 30, 0.75)
