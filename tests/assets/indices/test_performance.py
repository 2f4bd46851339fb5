"""The statistics macro, on levels whose answers are known."""

import duckdb
import numpy as np
import polars as pl
import pytest

from sov_pipeline.assets.indices import performance
from sov_pipeline.common.calendar import weekdays
from sov_pipeline.settings import load_settings
from tests.support import day, query_warehouse


@pytest.fixture
def statistics(project):
    def of(days, returns, call):
        levels = pl.concat(
            pl.DataFrame(
                {"date": days, "scheme": name, "daily_return": r, "level": 100 * np.cumprod(1 + r), "turnover": 0.0}
            )
            for name, r in returns.items()
        )
        with duckdb.connect() as connection:
            connection.register("given", levels.to_arrow())
            connection.execute(
                "CREATE SCHEMA indices; CREATE TABLE indices.levels AS SELECT *, level AS net_level FROM given;"
                "CREATE TABLE indices.weights AS SELECT date, scheme, 1.0 AS target_weight FROM given;"
                "CREATE MACRO guard() AS true"
            )
            for view in (performance.statistics, performance.yearly_statistics):
                connection.execute(";".join(view.query(load_settings(project.config)).ddl("", "guard")))
            return pl.DataFrame(connection.sql(f"FROM indices.{call} ORDER BY ALL").to_arrow_table())

    return of


def test_a_first_return_of_minus_ten_percent_is_a_drawdown(statistics):
    days = weekdays(day("2011-01-03"), day("2011-01-06"))
    result = statistics(days, {"debt": np.array([0, -0.1, 0.05, 0.2])}, "statistics('2011-01-01', '2011-12-31')")
    assert result["max_drawdown"].item() == pytest.approx(0.1)


def test_21_percent_over_two_calendar_years_is_ten_a_year(statistics):
    days = weekdays(day("2010-12-31"), day("2012-12-31"))
    returns = {"debt": np.where(np.isin(days, np.array(["2011-03-01", "2012-03-01"], dtype=days.dtype)), 0.1, 0)}
    assert statistics(days, returns, "statistics('2010-12-31', '2012-12-31')")["annual_return"].item() == pytest.approx(
        0.1, abs=1e-12
    )
    yearly = statistics(days, returns, "yearly_statistics")
    assert yearly["year"].to_list() == [2011, 2012]
    np.testing.assert_allclose(yearly["total_return"], 0.1)


def test_statistics_against_a_benchmark_match_numpy(statistics):
    days, rng = weekdays(day("2010-12-31"), day("2012-12-31")), np.random.default_rng(0)
    base = np.r_[0, rng.normal(2e-4, 0.003, len(days) - 1)]
    own = np.r_[0, 0.8 * base[1:] + rng.normal(1e-4, 0.001, len(days) - 1)]
    call = "statistics(DATE '2010-12-31', DATE '2012-12-31', benchmark := 'b', risk_free := 0.01)"
    row = statistics(days, {"a": own, "b": base}, call).row(0, named=True)
    own, base = own[1:], base[1:]
    annual, other = (np.prod(1 + r) ** 0.5 - 1 for r in (own, base))
    tracking = (own - base).std(ddof=1) * np.sqrt(260)
    expected = {
        "sharpe": (annual - 0.01) / (own.std(ddof=1) * np.sqrt(260)),
        "tracking_error": tracking,
        "information_ratio": (annual - other) / tracking,
        "correlation": np.corrcoef(own, base)[0, 1],
        "beta": np.polyfit(base, own, 1)[0],
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected)


def test_an_unknown_benchmark_is_an_error(statistics):
    with pytest.raises(Exception, match="the benchmark nope is not a scheme"):
        statistics(
            weekdays(day("2011-01-03"), day("2011-01-04")),
            {"debt": np.zeros(2)},
            "statistics('2011-01-01', '2012-01-01', benchmark := 'nope')",
        )


def test_the_implied_fee_is_the_index_less_the_median_fund(demo):
    fee, index, median, years = query_warehouse(
        demo,
        """SELECT implied_fee_bp, r.level, q.level AS median,
            (date - (SELECT min(date) FROM indices.fund_ranks)) / 365.25
        FROM indices.fund_ranks r JOIN indices.fund_quantiles q USING (date)
        WHERE scheme = 'debt' AND quantile = 0.5 AND date = '2025-12-31'""",
    ).row(0)
    assert fee == pytest.approx(10_000 * ((index / 100) ** (1 / years) - (median / 100) ** (1 / years)))
    assert 0 < fee < 80  # the simulated funds charge 40 bp


@pytest.mark.slow
def test_a_revision_of_history_can_be_seen(project):
    project.build()
    first = project.value("SELECT level FROM indices.levels WHERE scheme = 'gdp' AND date = '2011-06-06'")
    assert project.sql("FROM indices.restatements").is_empty()
    project.change("yields", "IT", "2011-06-06", to=pl.col("IT") + 0.1)
    project.build()
    revised = project.sql("FROM indices.restatements WHERE scheme = 'gdp' AND measure = 'level' ORDER BY date").row(
        0, named=True
    )
    assert (revised["date"], revised["first_value"]) == (day("2011-06-06"), first)
    assert revised["value"] < first
