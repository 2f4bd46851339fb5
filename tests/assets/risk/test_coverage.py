"""A spread that stops must never pass for a fall in risk."""

import numpy as np
import polars as pl
import pytest

from sov_pipeline.store.folder import Folder
from tests.support import Project, assert_same_rows, day

ONLY = ("raw", "market.", "calibrated", "indices", "risk")
LAST_MEASURED, FIRST_CARRIED = day("2011-05-13"), day("2011-05-16")
LAST_CARRIED, FIRST_MISSING = day("2011-08-12"), day("2011-08-15")  # the 65th weekday, and the next


@pytest.fixture(scope="module")
def lapsed(tmp_path_factory):
    """Spain, the riskiest member by far, has no CDS quote after 6 May."""
    project = Project(tmp_path_factory.mktemp("lapsed"))
    project.change("cds", "ES", "2011-01-03", "2011-05-06", to=pl.col("ES") * 8)
    project.change("cds", "ES", "2011-05-09", "2011-09-30")
    project.build(only=ONLY)
    return project


def row(project, table, when):
    return project.sql(f"FROM risk.{table} WHERE portfolio = 'debt' AND date = ?", when).row(0, named=True)


def test_the_missing_risk_is_the_last_share_scaled_by_the_weight(lapsed):
    share, then = lapsed.sql(
        "SELECT risk_share, weight FROM risk.contributions WHERE portfolio = 'debt' AND country = 'ES' ORDER BY date"
    ).row(-1)
    for when in (FIRST_MISSING, day("2011-09-30")):
        now = lapsed.value(
            "SELECT weight FROM indices.weights WHERE scheme = 'debt' AND country = 'ES' AND date = ?", when
        )
        assert row(lapsed, "portfolios", when)["risk_coverage"] == pytest.approx(1 - share * now / then)
    assert row(lapsed, "portfolios", LAST_MEASURED)["risk_coverage"] == 1
    assert row(lapsed, "portfolios", day("2011-02-01"))["risk_coverage"] == 0
    assert lapsed.findings("low_coverage").filter(subject="debt", date=FIRST_MISSING)["severity"].item() == "warning"


def test_the_last_spread_volatility_and_correlations_stand_for_a_while(lapsed):
    before, after = (row(lapsed, "portfolios", when) for when in (LAST_MEASURED, FIRST_CARRIED))
    assert (after["sovereign_risk"], after["coverage"]) == pytest.approx((before["sovereign_risk"], 1), rel=0.01)
    spain = lapsed.sql("FROM risk.contributions WHERE portfolio = 'debt' AND country = 'ES' ORDER BY date")
    carried = spain.filter(status="carried")
    assert (carried["date"][0], carried["date"][-1]) == (FIRST_CARRIED, LAST_CARRIED)
    np.testing.assert_allclose(carried["bond_volatility"], spain.filter(date=LAST_MEASURED)["bond_volatility"].item())
    assert lapsed.value("SELECT max(date) FROM market.cds_spreads WHERE country = 'ES'") == LAST_MEASURED
    ratings = [row(lapsed, "portfolios", when)["implied_rating"] for when in (LAST_CARRIED, FIRST_MISSING)]
    assert [rating is None for rating in ratings] == [False, True]


def test_an_issuer_that_goes_is_told_apart_from_real_changes(lapsed):
    change = row(lapsed, "changes", FIRST_MISSING)
    assert change["from_coverage"] == pytest.approx(change["from_weights"], rel=0.01)
    assert change["from_coverage"] < 0
    assert lapsed.sql("SELECT DISTINCT date FROM risk.changes WHERE from_coverage <> 0").item() == FIRST_MISSING


def test_the_countries_changes_sum_to_the_change(lapsed):
    gaps = lapsed.sql(
        """SELECT change - total AS gap FROM risk.changes FULL JOIN (
            SELECT date, portfolio, sum(change) AS total FROM risk.country_changes GROUP BY ALL
        ) USING (date, portfolio)"""
    )["gap"]
    assert gaps.null_count() == 0
    assert gaps.abs().max() < 1e-12


@pytest.mark.slow
def test_runs_that_stop_inside_the_gap_give_the_rows_of_one_run(lapsed, tmp_path):
    for last in ("2011-05-20", "2011-08-12", "2100-01-01"):
        lapsed.build(last=last, only=ONLY, folder=Folder(tmp_path))
    assert_same_rows(lapsed.folder, Folder(tmp_path))


def test_the_backtest_sets_yesterdays_risk_beside_todays_spread_return(built):
    held = built.sql("FROM risk.contributions WHERE portfolio = 'gdp' ORDER BY date, country")
    weights, parts = (held[name].to_numpy().reshape(-1, 4)[:-1] for name in ("weight", "risk_contribution"))
    changes = np.diff(built.tables["cds"].drop("date").to_numpy(), axis=0)[-len(weights) :] / 10_000
    realised = np.sqrt(260 * np.mean((6.1 * weights * changes).sum(axis=1) ** 2))
    forecast = np.sqrt(np.mean(parts.sum(axis=1) ** 2))
    result = built.sql("SELECT forecast, realised, ratio FROM risk.backtests WHERE portfolio = 'gdp'").row(0)
    assert result == pytest.approx((forecast, realised, realised / forecast))
