"""The parts of Roncalli's (2012) slides on performance."""

import numpy as np
import pytest

from tests.support import wide


def test_implied_returns_are_marginal_risks_at_the_sharpe_ratio(built):
    rows = built.sql(
        """SELECT implied_return, performance_share, weight, risk_share, sovereign_risk
        FROM indices.implied_returns implied JOIN risk.contributions parts
            ON (implied.date, scheme, implied.country) = (parts.date, portfolio, parts.country)
        JOIN risk.portfolios whole ON (whole.date, whole.portfolio) = (parts.date, parts.portfolio)"""
    )
    assert len(rows) > 1000
    assert rows["performance_share"].to_numpy() == pytest.approx(rows["risk_share"].to_numpy())
    earned, risk = rows["weight"] * rows["implied_return"], rows["risk_share"] * rows["sovereign_risk"]
    assert earned.to_numpy() == pytest.approx(0.5 * risk.to_numpy())


def test_risk_budgets_are_performance_budgets_at_a_rebalance(built):
    rows = built.sql(
        """SELECT performance_share, budget FROM indices.implied_returns
        JOIN indices.weights USING (date, scheme, country) WHERE scheme = 'gdp_rb' AND rebalanced"""
    )
    assert len(rows) >= 12
    assert rows["performance_share"].to_numpy() == pytest.approx(rows["budget"].to_numpy())


@pytest.mark.slow
def test_costs_lower_an_indexs_rank_among_funds(project):
    settings = 'indices.even = { basis = "equal", cost_bp = 500 }'
    project.configure(settings)
    project.build(only=("raw", "market", "calibrated", "indices"))
    levels = project.sql("FROM indices.levels ORDER BY date")
    gross, net = levels["level"].to_numpy(), levels["net_level"].to_numpy()
    navs = np.column_stack([gross * (gross / net), (gross + net) / 2, net * (net / gross)])
    project.add_feed("funds", wide(levels["date"], navs, ["Better", "Between", "Worse"]), settings)
    project.build(only=("raw", "market", "calibrated", "indices"))
    last = project.sql("SELECT rank, net_rank, net_level FROM indices.fund_ranks ORDER BY date").row(-1)
    assert last == (2, 3, pytest.approx(net[-1]))
