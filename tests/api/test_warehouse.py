"""`connect`, as a notebook uses it."""

import json
import subprocess
import sys
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest

import sov_pipeline
from sov_pipeline import UserError
from sov_pipeline.models import risk_budget_weights


@pytest.fixture
def warehouse(built):
    with sov_pipeline.connect(config=built.config) as opened:
        yield opened


def test_a_table_is_filtered_by_dates_and_values_that_stay_text(warehouse, built):
    rows = warehouse.table("risk.contributions", start="2011-09-01", end=date(2011, 9, 2), portfolio="debt")
    assert rows.equals(
        built.sql("FROM risk.contributions WHERE portfolio = 'debt' AND date IN ('2011-09-01', '2011-09-02')")
    )
    assert set(warehouse.table("raw.gdp", country=["DE", "IT"])["country"]) == {"DE", "IT"}
    assert warehouse.table("raw.gdp", country="' OR true --").is_empty()
    assert len(warehouse.table("meta.tables", name="raw.cds")) == 1
    assert len(warehouse.table("indices.yearly_statistics")) == 4


def test_sql_takes_parameters_by_place_or_name(warehouse):
    assert warehouse.sql("SELECT count(*) FROM raw.gdp WHERE country = ?", ["IT"]).item() == 2
    assert warehouse.sql("SELECT $a || 'x'", {"a": "'"}).item() == "'x"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda w: w.table("risk.contribution"), "nearest known one is 'risk.contributions'"),
        (lambda w: w.table("raw.cds; DROP TABLE raw.cds"), "no such table"),
        (lambda w: w.table("raw.funds"), "switched off.*`funds` feed"),
        (lambda w: w.table("indices.statistics"), "macro"),
        (lambda w: w.table("raw.cds", contry="IT"), "nearest known one is 'country'"),
        (lambda w: w.table("sbbs.backtests", start="2011-01-03"), "has no dates"),
        (lambda w: w.table("raw.cds", start="1/2/2011"), "is not a date"),
        (lambda w: w.sql("DELETE FROM raw.cds"), "only a query that reads"),
        (lambda w: w.covariance("2012-01-02"), "no credit risk for 2012-01-02"),
        (lambda w: w.covariance("2011-01-04"), "no member's risk is measured"),
        (lambda w: w.figure("nothing"), "no chart 'nothing'"),
        (lambda w: w.close() or w.table("raw.cds"), "closed"),
    ],
)
def test_a_slip_gets_its_cause_and_remedy(warehouse, call, message):
    with pytest.raises(UserError, match=message):
        call(warehouse)


def test_the_covariance_gives_the_published_risk_and_weights(warehouse):
    covariance, on_day = warehouse.covariance("2011-09-04"), {"start": "2011-09-02", "end": "2011-09-02"}
    rows = warehouse.table("indices.weights", scheme="gdp_rb", **on_day)
    weights, budgets = rows["weight"].to_numpy(), dict(rows["country", "budget"].reverse().rows())
    assert list(covariance.index) == list(covariance.columns) == rows["country"].to_list()
    risk = warehouse.table("risk.portfolios", portfolio="gdp_rb", **on_day)["sovereign_risk"].item()
    assert np.sqrt(weights @ covariance @ weights) == pytest.approx(risk, rel=1e-12)
    np.testing.assert_allclose(risk_budget_weights(covariance, budgets), rows["target_weight"], atol=1e-9)


@pytest.mark.slow
def test_a_connection_keeps_its_snapshot_through_runs_until_it_is_refreshed(project):
    project.build(last="2011-06-30")
    with sov_pipeline.connect(project.folder.published) as warehouse:
        project.change("cds", "IT", "2011-09-19", "2011-09-30")
        for last in ("2011-07-29", "2011-08-31"):
            project.build(last=last)
        assert project.sov("run").returncode == 0
        assert warehouse.table("risk.portfolios")["date"].max() == date(2011, 6, 30)
        assert warehouse.refresh().table("risk.portfolios")["date"].max() == date(2011, 9, 30)
        with pytest.warns(UserWarning, match="IT can't be measured"):
            assert list(warehouse.covariance("2011-09-30")) == ["DE", "ES", "FR"]


def test_it_imports_no_dagster(built):
    script = f"""import sys, sov_pipeline
warehouse = sov_pipeline.connect({str(built.folder.root)!r})
assert not {{"numba", "polars", "pydantic"}} & set(sys.modules)
warehouse.covariance("2011-09-30"), warehouse.figure(next(iter(warehouse.figures())))
assert "dagster" not in sys.modules and "risk.portfolios" in warehouse._repr_html_()"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_every_chart_of_the_demo_is_a_figure_with_values(demo):
    with sov_pipeline.connect(demo.root) as warehouse:
        for name in warehouse.figures():
            figure = warehouse.figure(name)
            values = [value for trace in figure.data for value in (trace.z if trace.type == "heatmap" else trace.y)]
            assert (any(values), "simulated" in figure.layout.title.text) == (True, True), name


def test_a_figure_shows_the_chosen_portfolios_rows(warehouse):
    name = next(name for name, title in warehouse.figures().items() if "share" in name or "contribution" in name)
    figures = [warehouse.figure(name, portfolio=portfolio, date="2011-08-31") for portfolio in ("debt", "gdp_rb")]
    assert figures[0].data != figures[1].data
    rows = warehouse.table("risk.contributions", portfolio="gdp_rb", start="2011-08-31", end="2011-08-31", country="IT")
    wanted = rows.select(pl.col("risk_share", "risk_contribution") * 100).row(0)
    assert any(pytest.approx(value) in wanted for trace in figures[1].data for value in trace.y if value)


BONDS = {
    "isin": ["DE0001135408", "IT0004594930", "FR0010854182"],
    "notional": [4e6, 3_000_000.125, 1.234],
    "coupon": [3.0, 4.0, 3.5],
    "maturity": [date(2020, 7, 4), date(2020, 9, 1), date(2020, 4, 25)],
    "name": ["<b>Bund</b>", "BTP", None],
}


def test_a_path_a_polars_frame_and_a_pandas_frame_give_the_commands_figures(warehouse, built, cli, tmp_path):
    pl.DataFrame(BONDS).write_csv(path := tmp_path / "bonds.csv")
    options = ["--warehouse", built.folder.root, "--date", "2011-09-01", "--benchmark", "debt", "--format", "json"]
    printed = json.loads(cli("risk", path, *options).out)
    for holdings in (path, pl.DataFrame(BONDS), pd.DataFrame(BONDS), pd.DataFrame(BONDS).set_index("isin")):
        risk = warehouse.risk(holdings, date="2011-09-01", benchmark="debt")
        assert risk.sovereign_risk == printed["sovereign_risk"]
        for name in ("market_value", "var", "tracking_error"):
            assert getattr(risk.market_risk, name) == printed["market_risk"][name]
        assert risk.bonds["notional"].to_list() == BONDS["notional"]
    assert all(hasattr(risk, key) for key in printed)


def test_the_holdings_after_the_trades_meet_the_budgets(warehouse):
    bonds = (
        pl.DataFrame(BONDS).with_columns(notional=1e6, isin=None, country=pl.Series(["DE", "IT", "FR"])).drop("isin")
    )
    trades = warehouse.trades(bonds, budgets={"DE": 20, "Italy": 50, "FR": 30}, measure="credit")
    after = warehouse.risk(trades.holdings, date=trades.date)
    assert dict(after.countries["country", "risk_share"].rows()) == pytest.approx(
        {"DE": 0.2, "IT": 0.5, "FR": 0.3}, abs=1e-6
    )
    page = trades._repr_html_()
    assert ("turnover" in page, "&lt;b&gt;Bund" in page, "<b>" in page) == (True, True, False)


@pytest.mark.parametrize(("dated", "noted"), [("2011-01-31", True), ("2011-08-31", False)])
def test_old_durations_are_pointed_out(warehouse, dated, noted):
    bonds = pl.DataFrame({"date": [dated], "country": ["IT"], "weight": [1.0], "duration": [5.0]})
    assert any("durations, of" in note for note in warehouse.risk(bonds).notes) == noted
