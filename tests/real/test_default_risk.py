"""Default risk on the real files."""

import polars as pl
import pytest

from tests.support import query_warehouse

pytestmark = pytest.mark.slow


def test_pooling_halves_the_banks_tail_loss_and_the_senior_tranche_removes_nearly_all(shared, built_once):
    banks = built_once("banks", "run", "--config", shared / "real" / "banks.toml")
    rows = query_warehouse(
        banks,
        """SELECT tranche, count(*), sum(expected_shortfall), sum(expected_loss) FROM (
            FROM default_risk.swapped UNION ALL BY NAME SELECT *, 'held' AS tranche FROM default_risk.portfolios
        ) WHERE date = '2019-12-31' GROUP BY tranche""",
    )
    assert {name: figures for name, *figures in rows.rows()} == {
        "held": pytest.approx([88, -634_036, -1_912], rel=0.005),
        "pool": pytest.approx([88, -326_636, -1_934], rel=0.005),
        "senior": pytest.approx([88, -9_529, -9.5], rel=0.005),
        "junior": pytest.approx([88, -1_066_553, -6_424], rel=0.005),
    }
    assert query_warehouse(banks, "FROM meta.findings WHERE severity = 'warning' AND date = '2019-12-31'").is_empty()


def test_the_debt_index_before_greeces_default(full):
    years = query_warehouse(full, "FROM default_risk.backtests WHERE portfolio = 'debt' ORDER BY date")
    assert years.drop_nulls("defaulted").select(pl.col("date").dt.year(), "defaulted").rows() == [(2012, "GR")]
    assert years.filter(pl.col("date").dt.year().is_between(2010, 2012))["worst_country"].to_list() == ["GR"] * 3
    assert (years["default_loss"] >= years["var"]).all()
    assert years["coverage"].min() == 1


def test_simulation_noise_is_small_beside_a_months_news(full):
    rows = query_warehouse(full, "FROM default_risk.portfolios WHERE portfolio = 'debt' ORDER BY date")
    noise, moves = rows["std_error"] / -rows["expected_shortfall"], rows["expected_shortfall"].pct_change().abs()
    assert noise.max() <= 0.0025 < moves.median() / 4


def test_the_scale_of_ratings_keeps_to_the_crisis_that_it_fits(full):
    years = query_warehouse(full, "SELECT DISTINCT year(date) FROM risk.portfolios WHERE implied_rating IS NOT NULL")
    assert sorted(years.to_series()) == [2010, 2011, 2012]


def test_monthly_yields_alone_give_a_default_risk(monthly):
    rows = query_warehouse(monthly, "FROM default_risk.portfolios WHERE portfolio = 'debt' AND year(date) >= 2005")
    assert rows["measure", "correlations", "coverage"].unique().rows() == [("yields", "assumed", 1)]
    assert rows.sort("expected_loss")["date"][0].year == 2012
