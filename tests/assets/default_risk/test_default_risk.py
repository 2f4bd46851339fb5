"""The `default_risk` tables on a small market of CDS and yields."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

from sov_pipeline.common.errors import UserError
from sov_pipeline.models import default_losses
from sov_pipeline.store.folder import Folder
from tests.support import COUNTRIES, FEEDS, Project, assert_same_rows, day, wide

ONLY = ("raw", "market.", "calibrated", "indices", "factor", "default_risk")
LAST = "2011-09-30"
BANKS = """date,portfolio,name,instrument,issuer,market_value
2011-06-30,home,,fixed,IT,100
2011-06-30,spread,,fixed,IT,100
2011-06-30,spread,,fixed,DE,50
2011-06-30,spread,,fixed,ES,-20
2011-06-30,spread,Cash,cash,,70
2011-06-30,senior,70:30 senior,tranche,,100
2011-06-30,whole,70:20:10 senior,tranche,,70
2011-06-30,whole,Mezzanine 70:20:10,tranche,,20
2011-06-30,whole,90:10 junior,tranche,,10
2011-06-30,abroad,,fixed,BR,75
2011-06-30,abroad,,fixed,FR,25
2011-06-30,unknown,,fixed,BR,100
2011-06-30,cash,Cash,cash,,100
"""
HOLDINGS = '[[feeds]]\nkind = "holdings"\npath = "banks.csv"\n'


def probability(spread_bp):
    return np.maximum(norm.cdf(norm.ppf(1 - np.exp(-np.asarray(spread_bp) / 10_000 / 0.6)) - 0.4), 0.0003)


def rows(project, table, portfolio, when=LAST):
    sql = f"FROM default_risk.{table} WHERE portfolio = ? AND date = ? ORDER BY ALL"
    return project.sql(sql, portfolio, day(when))


def total(project, portfolio, when=LAST):
    return rows(project, "portfolios", portfolio, when).row(0, named=True)


def spreads(project, *countries, kind="cds", when=LAST):
    return np.array(project.tables[kind].filter(date=day(when))[countries].row(0))


@pytest.fixture(scope="module")
def banks(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("banks"))
    project.write("banks", BANKS)
    project.configure(feeds=FEEDS + HOLDINGS)
    project.build(only=(*ONLY, "risk", "market_risk"))
    return project


def test_a_portfolios_figures_are_the_models_on_its_spreads(banks):
    chances = probability(spreads(banks, "DE", "ES", "IT"))
    expected, row = default_losses([30, -12, 60], chances, 0.5), total(banks, "spread")
    issuers = rows(banks, "issuers", "spread")
    assert issuers["jump_to_default"].to_list() == pytest.approx([-30, 12, -60])
    assert issuers["default_probability"].to_list() == pytest.approx(chances)
    assert issuers["shortfall_contribution"].to_list() == pytest.approx(expected.contributions)
    assert [row["expected_loss"], row["var"]] == pytest.approx([expected.expected_loss, expected.var])
    assert chances.max() < row["probability_of_default"] < chances.sum()
    assert [row[name] for name in ("coverage", "capital", "measure", "correlations")] == [1, 200, "cds", "assumed"]
    assert rows(banks, "distribution", "spread").filter(probability=0.001)["loss"].item() == row["var"]


def test_an_index_is_worth_one_and_has_rows_at_month_ends(banks):
    weights = banks.sql(
        "SELECT weight FROM indices.weights WHERE scheme = 'debt' AND date = ? ORDER BY country", day(LAST)
    )
    expected = default_losses(0.6 * weights["weight"], probability(spreads(banks, *COUNTRIES)), 0.5)
    assert total(banks, "debt")["expected_shortfall"] == pytest.approx(expected.expected_shortfall)
    dates = banks.sql("SELECT date::VARCHAR FROM default_risk.portfolios WHERE portfolio = 'home' ORDER BY 1")
    assert dates.to_series().to_list() == ["2011-06-30", "2011-07-29", "2011-08-31", LAST]


def test_holding_a_tranche_is_what_the_swap_shows(banks):
    swapped = rows(banks, "swapped", "home").filter(structure="70:30")
    for tranche, portfolio in (("senior", "senior"), ("pool", "whole"), ("pool", "gdp")):
        row, (loss, shortfall) = total(banks, portfolio), swapped.filter(tranche=tranche).row(0)[-2:]
        figures = 100 * np.array([row["expected_loss"], row["expected_shortfall"]]) / row["capital"]
        assert figures == pytest.approx([loss, shortfall], rel=0.05 if portfolio == "gdp" else 1e-9)
    junior, pool, senior = swapped["expected_loss"]
    assert 0.3 * junior + 0.7 * senior == pytest.approx(pool)
    shares = np.array([2550, 1070, 2000, 1600]) / 7220
    assert rows(banks, "issuers", "whole")["jump_to_default"].to_list() == pytest.approx(-60 * shares)
    assert rows(banks, "issuers", "senior")["jump_to_default"].to_list() == [0, 0, 0, 0]


def test_an_issuer_with_no_spread_has_a_jump_and_lowers_the_coverage(banks):
    brazil = rows(banks, "issuers", "abroad").row(0, named=True)
    assert [brazil[name] for name in ("jump_to_default", "default_probability", "source")] == [-45, None, None]
    assert (total(banks, "abroad")["coverage"], total(banks, "abroad")["capital"]) == (0.25, 25)
    assert (total(banks, "unknown")["coverage"], total(banks, "unknown")["expected_shortfall"]) == (0, None)
    assert (total(banks, "cash")["coverage"], total(banks, "cash")["expected_shortfall"]) == (1, 0)
    assert rows(banks, "distribution", "unknown").is_empty()
    warned = banks.findings("low_coverage").filter(table_name="default_risk.portfolios", date=day(LAST))
    assert warned["subject"].to_list() == ["abroad", "unknown"]
    assert "covers 25% of the portfolio: there is no spread for BR" in warned["message"][0]


def test_lines_with_no_terms_raise_no_warning_and_have_no_other_risk(banks):
    warnings = "FROM meta.findings WHERE severity = 'warning' AND subject IN ('home', 'spread', 'senior')"
    assert banks.sql(warnings).is_empty()
    line = banks.sql("FROM market_risk.positions WHERE portfolio = 'home' AND date = ?", day(LAST)).row(0, named=True)
    assert (line["market_value"], line["measured"], "default risk and no other" in line["reason"]) == (
        100,
        "none",
        True,
    )
    credit = banks.sql("SELECT DISTINCT sovereign_risk, coverage FROM risk.portfolios WHERE portfolio = 'home'")
    assert credit.rows() == [(None, 0)]


def test_a_lapsed_spread_never_lowers_the_risk_while_it_may_be_relied_on(project):
    project.change("cds", "IT", "2011-01-03", LAST, to=2 * pl.col("IT"))
    project.change("cds", "ES", "2011-01-03", LAST, to=pl.col("ES") / 4)
    last = spreads(project, "IT", when="2011-05-31")[0]
    for country in ("ES", "IT"):
        project.change("cds", country, "2011-06-01", LAST)
    project.build(only=ONLY)
    july, september = (rows(project, "issuers", "debt", when).filter(issuer="IT") for when in ("2011-07-29", LAST))
    assert july["spread_bp", "source", "status"].row(0) == (pytest.approx(last), "cds", "carried")
    assert rows(project, "issuers", "debt", "2011-07-29").filter(issuer="ES")["source"].item() == "yields"
    over_germany = 100 * spreads(project, "IT", "DE", kind="yields") @ [1, -1]
    assert september["spread_bp", "source", "status"].row(0) == (pytest.approx(over_germany), "yields", "quoted")
    assert (total(project, "debt")["coverage"], total(project, "debt")["measure"]) == (1, "cds, yields")


@pytest.mark.slow
def test_the_factor_models_correlations_are_used_and_each_month_stands_on_its_own_day(project, tmp_path):
    days = project.tables["cds"]["date"]
    noise = np.random.default_rng(0).normal(0, 0.01, (len(days), 4)).cumsum(axis=0)
    project.add_feed("equity", wide(days, 100 * np.exp(noise)), "[factor]\nmin_weeks = 20\n")
    project.build(only=ONLY)
    matrix, issuers = np.eye(4), rows(project, "issuers", "debt")
    pairs = project.sql(
        "SELECT modelled FROM factor.correlations WHERE date = ? ORDER BY country_a, country_b", day(LAST)
    )
    matrix[np.triu_indices(4, 1)] = pairs["modelled"]
    expected = default_losses(-issuers["jump_to_default"], issuers["default_probability"], np.fmax(matrix, matrix.T))
    assert total(project, "debt")["expected_shortfall"] == pytest.approx(expected.expected_shortfall, rel=0.01)
    assert [total(project, "debt", d)["correlations"] for d in ("2011-04-29", LAST)] == ["assumed", "factor_model"]
    in_steps = Folder(tmp_path / "steps")
    for last in ("2011-07-15", LAST):
        project.build(last=last, only=ONLY, folder=in_steps)
    assert_same_rows(project.folder, in_steps)


def test_a_years_forecast_stands_beside_the_loss_up_to_the_default(tmp_path):
    project = Project(tmp_path, last="2012-12-31")
    project.configure('[[credit_events]]\ncountry = "ES"\ndate = 2012-03-12\nbond_return = -0.5\n')
    project.build(only=ONLY)
    row = rows(project, "backtests", "debt", "2012-12-31").row(0, named=True)
    loss = project.value("""SELECT (product(1 + daily_return) - 1) * (
            SELECT weight FROM indices.weights WHERE scheme = 'debt' AND country = 'ES' AND date = '2011-12-30')
        FROM indices.bond_returns WHERE country = 'ES' AND date BETWEEN '2012-01-01' AND '2012-03-12'""")
    assert (row["defaulted"], row["worst_country"], row["default_loss"]) == ("ES", "ES", pytest.approx(loss))
    assert row["expected_shortfall"] == total(project, "debt", "2011-12-30")["expected_shortfall"]


@pytest.mark.parametrize("name", ["70:40 senior", "70:30 mezzanine", "senior", "70:30"])
def test_a_tranche_that_its_name_does_not_give_is_refused(project, name):
    project.write("banks", f"name,instrument,market_value\n{name},tranche,100\n")
    project.configure(feeds=FEEDS + HOLDINGS)
    with pytest.raises(UserError, match="names no tranche"):
        project.build(only="raw")
