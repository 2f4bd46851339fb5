"""Portfolios that are valued together."""

import polars as pl
import pytest

from sov_pipeline.store.folder import Folder
from sov_pipeline.valuation import batches
from sov_pipeline.valuation.statements import Statements, standing_from
from tests.support import assert_same_rows, day
from tests.valuation.many_portfolios import ManyPortfolios


def statements(**lines_by_date):
    rows = [(name, day(date)) for name, own in lines_by_date.items() for date, n in own.items() for _ in range(n)]
    return pl.DataFrame(rows, ["portfolio", "date"], orient="row")


@pytest.mark.slow
def test_a_portfolios_rows_do_not_depend_on_which_others_and_which_days_it_is_valued_with(tmp_path, monkeypatch):
    desk = ManyPortfolios(tmp_path)
    desk.settle()
    desk.build()
    assert desk.value("SELECT count(DISTINCT portfolio) FROM market_risk.portfolios WHERE tracking_error > 0") == 5
    assert desk.value("SELECT count(DISTINCT instrument) FROM market_risk.positions WHERE portfolio LIKE 'P_'") == 8
    assert desk.value("SELECT count(DISTINCT portfolio) FROM attribution.portfolios WHERE selection <> 0") > 7
    monkeypatch.setattr(batches, "_MOST_PORTFOLIOS", 1)
    monkeypatch.setattr(batches, "_POSITIONS_AT_ONCE", 2_000)
    desk.build(last="2021-05-03", folder=(alone := Folder(tmp_path / "alone")))
    desk.build(folder=alone)
    assert_same_rows(desk.folder, alone)


def test_a_batch_ends_at_so_many_lines_with_the_benchmarks_counted_for_each():
    rows = statements(c={"2021-01-04": 200}, a={"2021-01-04": 500, "2021-01-05": 600}, b={"2021-01-04": 400})
    assert [batch.names for batch in batches.in_batches(Statements, rows)] == [["a", "b"], ["c"]]
    assert [batch.names for batch in batches.in_batches(Statements, rows, beside=100)] == [["a"], ["b", "c"]]
    assert [batch.names for batch in batches.in_batches(Statements, rows, beside=5_000)] == [["a"], ["b"], ["c"]]


def test_each_portfolio_keeps_its_own_last_statement_and_those_that_follow():
    rows = statements(a={"2020-01-06": 1, "2020-06-01": 1, "2021-02-01": 1}, b={"2019-01-07": 1}, c={"2021-03-01": 1})
    assert standing_from(rows, day("2021-01-04")).equals(rows[1:])
