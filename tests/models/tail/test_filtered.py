import numpy as np
import pytest

from sov_pipeline.models import ModelError
from sov_pipeline.models.tail.filtered import forecast_next_tails, forecast_tail, shortfall_ratio


def returns_with_fat_tails(days, seed=0):
    random = np.random.default_rng(seed)
    return random.standard_t(4, days) * np.exp(np.sin(np.arange(days) / 90))


def plain_forecast(returns, level, shortfall_level):
    variances, residuals = np.full(2, np.mean(returns[:20] ** 2)), []
    decays = np.array([0.80, 0.98])
    for value in returns[20:]:
        residuals.append(value / np.sqrt(variances).mean())
        variances = decays * variances + (1 - decays) * value**2
    recent, volatility = np.sort(residuals[-2600:]), np.sqrt(variances).mean()
    tail = recent[: max(int(shortfall_level * len(recent)), 1)]
    return volatility * np.quantile(recent, level, method="weibull"), volatility * tail.mean()


@pytest.mark.parametrize(("level", "shortfall_level"), [(0.01, 0.025), (0.05, 0.01), (0.001, 0.001), (0.999, 0.5)])
def test_each_forecast_is_numpys_quantile_of_the_days_before_it(level, shortfall_level):
    returns = returns_with_fat_tails(2700)
    forecast = forecast_tail(returns, level, shortfall_level=shortfall_level)
    assert np.isnan(forecast.var[:280]).all()
    for day in (280, 281, 1000, 2620, 2699):
        expected = plain_forecast(returns[:day], level, shortfall_level)
        assert (forecast.var[day], forecast.expected_shortfall[day]) == pytest.approx(expected, rel=1e-12)
    expected = plain_forecast(returns, level, shortfall_level)
    assert (forecast.next_var, forecast.next_expected_shortfall) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_a_ranking_that_is_kept_from_day_to_day_is_the_one_made_anew(seed):
    """With ties, a still start, and crashes that leave the window."""
    returns = np.r_[np.zeros(40 * seed), returns_with_fat_tails(3400, seed).round(seed)]
    days = np.arange(len(returns))
    kept = forecast_tail(returns)
    anew = forecast_next_tails(np.tile(returns, (len(days), 1)), days, 0.01, 0.025)
    for name in ("var", "expected_shortfall", "shortfall_threshold"):
        np.testing.assert_array_equal(getattr(kept, name), getattr(anew, name))


def test_many_histories_at_once_give_what_each_gives_alone():
    histories = returns_with_fat_tails(1800).reshape(3, 600)
    lengths = np.array([600, 400, 200])
    tails = forecast_next_tails(histories, lengths, 0.01, 0.025)
    alone = [forecast_tail(row[:n]) for row, n in zip(histories, lengths, strict=True)]
    np.testing.assert_array_equal(tails.var, [forecast.next_var for forecast in alone])
    np.testing.assert_array_equal(tails.expected_shortfall, [forecast.next_expected_shortfall for forecast in alone])
    from_days = (np.take_along_axis(histories, tails.tail_days, axis=1) * tails.tail_weights).sum(axis=1)
    assert from_days[:2] == pytest.approx(tails.expected_shortfall[:2])


def test_the_forecast_holds_on_returns_whose_volatility_moves():
    returns = returns_with_fat_tails(12_000)
    forecast = forecast_tail(returns)
    assert 0.007 < np.mean(returns[280:] < forecast.var[280:]) < 0.013
    assert 0.9 < shortfall_ratio(returns, forecast.expected_shortfall, forecast.shortfall_threshold) < 1.1


def test_a_series_that_never_moves_has_no_risk_and_one_that_has_just_begun_to_has_no_forecast():
    assert forecast_tail(np.zeros(300)).next_var == 0
    assert np.isnan(forecast_tail(np.r_[np.zeros(300), returns_with_fat_tails(50)]).next_var)
    assert np.isnan(forecast_tail([]).next_var)


@pytest.mark.parametrize(
    ("returns", "level", "cause"),
    [([1, np.nan], 0.01, "position 1"), ([[1, 2]], 0.01, "one series"), ([1], 5, "level")],
)
def test_input_with_no_answer_is_refused(returns, level, cause):
    with pytest.raises(ModelError, match=cause):
        forecast_tail(returns, level)
