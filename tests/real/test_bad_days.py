"""The days on which the real files have gaps and wrong rows, and the forecasts against what then happened."""

import numpy as np
import polars as pl
import pytest

from sov_pipeline.settings import load_settings
from sov_pipeline.store.folder import Folder
from tests.support import build, day, query_warehouse

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def curves(shared, tmp_path_factory):
    folder = Folder(tmp_path_factory.mktemp("curves"))
    only = ("raw", "market.", "sbbs.pool", "sbbs.tranche", "sbbs.yield_changes", "sbbs.filtered")
    build(load_settings(shared / "real" / "book.toml"), folder, only=only)
    return folder


def test_greeces_cds_stopping_is_no_fall_in_risk(full):
    before, after, next_day = query_warehouse(
        full,
        "FROM risk.portfolios WHERE portfolio = 'debt' AND date BETWEEN '2011-09-23' AND '2011-09-27' ORDER BY date",
    ).to_dicts()
    assert [after["risk_coverage"], next_day["risk_coverage"]] == [1, 1]
    assert after["sovereign_risk"] == pytest.approx(before["sovereign_risk"], rel=0.06)
    assert after["implied_rating"] == before["implied_rating"]


def test_once_greece_is_no_longer_carried_the_risk_is_partial(full):
    row = "FROM risk.{} WHERE portfolio = 'debt' AND date = '2012-01-27'"
    after, change = (query_warehouse(full, row.format(name)).row(0, named=True) for name in ("portfolios", "changes"))
    assert (after["risk_coverage"], after["implied_rating"]) == (pytest.approx(0.7, abs=0.05), None)
    assert change["from_coverage"] == pytest.approx(change["change"], rel=0.1)
    warning = "SELECT severity FROM meta.findings WHERE topic = 'low_coverage' AND subject = 'debt' AND date = ?"
    assert query_warehouse(full, warning, day("2012-01-27")).item() == "warning"


def test_germanys_frozen_cds_sells_no_bunds(full):
    weights = query_warehouse(
        full,
        """SELECT scheme, min(weight) AS least, max(weight) AS most FROM indices.weights
        WHERE scheme LIKE '%rb%' AND country = 'DE' AND date BETWEEN '2008-04-30' AND '2008-07-30' GROUP BY scheme""",
    )
    assert len(weights) == 4
    assert (weights["least"] > 0.97 * weights["most"]).all()


def test_the_repeated_row_of_september_2015_is_held_and_no_other(full, curves):
    copies = "SELECT DISTINCT date FROM meta.findings WHERE topic = 'held_quotes' AND message LIKE '%copy%'"
    assert query_warehouse(full, copies)["date"].to_list() == [day("2015-09-28")]
    assert query_warehouse(curves, copies).is_empty()
    volatility = "SELECT volatility FROM indices.yearly_statistics WHERE scheme = 'debt' AND year = 2015"
    assert query_warehouse(full, volatility).item() == pytest.approx(0.052, abs=0.001)
    greece = (
        "SELECT daily_return FROM indices.bond_returns WHERE country = 'GR' AND date IN ('2015-09-28', '2015-09-29')"
    )
    assert query_warehouse(full, greece)["daily_return"].abs().max() < 0.005


def test_no_real_crisis_leaves_a_shifted_level_open(full, curves, monthly):
    longest = """SELECT coalesce(max(steps), 0)
        FROM (SELECT count(*) AS steps FROM meta.findings WHERE topic = 'shifted_level' GROUP BY subject, message)"""
    assert all(query_warehouse(folder, longest).item() <= 2 for folder in (full, curves, monthly))


def test_statistics_say_that_seven_schemes_had_no_target_after_2012(full):
    shares = query_warehouse(full, "FROM indices.statistics('2013-01-31', '2016-10-31')")["target_share"]
    assert sorted(shares) == [0] * 7 + [1] * 4


def test_the_sharpe_band_is_in_order(full):
    rows = query_warehouse(full, "FROM sbbs.reward_for_risk WHERE sharpe IS NOT NULL")
    assert rows["sharpe"].is_between(rows["sharpe_low"], rows["sharpe_high"]).all()


def test_a_beta_of_minus_33_is_unidentified(full):
    beta, status = query_warehouse(full, "SELECT beta, status FROM calibrated.sabr_beta ORDER BY beta").row(0)
    assert (round(beta), status) == (-33, "unidentified")


@pytest.mark.parametrize(("warehouse", "series"), [("full", 20), ("curves", 51)])
def test_the_filtered_tail_passes_its_backtests(full, curves, warehouse, series):
    tests = query_warehouse(full if warehouse == "full" else curves, "FROM sbbs.filtered_backtests")
    assert len(tests) == series
    assert 0.006 <= tests["hit_rate"].mean() <= 0.014
    assert (tests["kupiec_p_value"] < 0.05).mean() <= 0.15
    assert (tests["dynamic_quantile_p_value"] < 0.05).mean() <= 0.35
    assert 0.9 <= tests["shortfall_ratio"].mean() <= 1.1


def test_sovereign_risk_is_about_what_spreads_then_did(full):
    ratios = query_warehouse(full, "FROM risk.backtests WHERE portfolio = 'debt' AND year >= 2007")["ratio"]
    assert len(ratios) == 6
    assert ratios.is_between(0.65, 1.45).all()


def test_modelled_returns_follow_the_indices_of_standard_and_poors(full, shared):
    levels = pl.read_csv(shared / "reference" / "sp_total_return.csv", try_parse_dates=True)
    theirs = levels.with_columns(pl.exclude("date").pct_change()).unpivot(index="date", variable_name="country")
    ours = query_warehouse(
        full,
        """SELECT date, country, daily_return, lag(weight) OVER (PARTITION BY country ORDER BY date) AS weight
        FROM indices.bond_returns JOIN indices.weights USING (date, country)
        WHERE scheme = 'debt' AND country IN ('DE', 'ES', 'FR', 'IT') QUALIFY date > '2010-10-29'""",
    )
    returns = pl.col("daily_return", "value").fill_null(0)
    days = (
        ours.join(theirs, on=["date", "country"], how="left")
        .group_by("date")
        .agg((returns * pl.col("weight")).sum() / pl.sum("weight"))
    )
    months = days.group_by(pl.col("date").dt.truncate("1mo")).agg((returns + 1).product() - 1).drop("date")
    assert len(months) == 72
    assert np.corrcoef(months.to_numpy().T)[0, 1] >= 0.93
