"""The tables of returns, the macros, and `sov returns`."""

import io
import json

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from python_calamine import CalamineWorkbook

import sov_pipeline
from sov_pipeline.store.folder import Folder
from sov_pipeline.valuation.returns import PARTS
from tests.bond_market import FUND, ISSUERS, LAST, BondMarket
from tests.support import FEEDS, assert_same_rows, day, query_warehouse

TABLES = ("raw", "market.", "calibrated", "indices", "attribution")
SETTINGS = '[indices]\ndebt = { basis = "debt" }\n[market_risk]\nbenchmarks = { fund = "debt" }'
PERIOD = ("2021-03-31", "2021-04-30")
PRICED = """date,bond,issuer,notional,coupon,maturity,price
2021-03-01,BTP,IT,2000000,3,2029-08-01,108
2021-03-01,Note,US,1500000,2,2027-11-15,99
2021-06-27,BTP,IT,1000000,3,2029-08-01,106
2021-06-27,Note,US,1500000,2,2027-11-15,
2021-06-30,Note,US,1500000,2,2027-11-15,100
"""


def settled(root, text=SETTINGS):
    market = BondMarket(root)
    market.settle(text)
    return market


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    market = settled(tmp_path_factory.mktemp("returns"))
    market.build(only=TABLES)
    return market


def between(project, first, last, portfolio="fund"):
    query = "FROM attribution.between(?, ?) WHERE portfolio = ?"
    return project.sql(query, first, last, portfolio).row(0, named=True)


def test_parts_and_countries_sum_to_the_compounded_return_over_any_period(market):
    days = market.sql("FROM attribution.portfolios WHERE portfolio = 'fund' ORDER BY date")
    assert days.select(pl.sum_horizontal(PARTS) - pl.col("total_return")).to_series().abs().max() < 1e-15
    random = np.random.default_rng(0)
    for first, last in (np.sort(random.choice(len(days), 2, replace=False)).tolist() for _ in range(5)):
        dates = days["date"][first], days["date"][last]
        whole = between(market, *dates)
        countries = market.sql("FROM attribution.countries_between(?, ?) WHERE portfolio = 'fund'", *dates)
        assert whole["total_return"] == pytest.approx(days["level"][last] / days["level"][first] - 1, abs=1e-13)
        assert sum(whole[part] for part in PARTS) == pytest.approx(whole["total_return"], abs=1e-13)
        assert whole["benchmark_return"] == pytest.approx(between(market, *dates, "debt")["total_return"], abs=1e-13)
        for name in (*PARTS, "total_return", "benchmark_return", "active_return"):
            assert countries[name].sum() == pytest.approx(whole[name], abs=1e-13)
        steps = days[first + 1 : last + 1]
        scales = np.log1p(steps["total_return"]) / steps["total_return"]
        carino = (scales * steps["rates"]).sum() * whole["total_return"] / np.log1p(whole["total_return"])
        assert whole["rates"] == pytest.approx(carino, abs=1e-12)


def test_the_command_python_and_the_macro_agree(market, cli, tmp_path):
    expected = between(market, *PERIOD)
    figures = {name: expected[name] for name in ("total_return", *PARTS, "benchmark_return", "active_return")}
    options = ("--from", PERIOD[0], "--until", PERIOD[1], "--warehouse", market.folder.root)
    market.write("two", pl.concat(pl.read_csv(FUND.encode()).with_columns(portfolio=pl.lit(name)) for name in "ab"))
    of_file = (market.root / "two.csv", "--set", 'where={portfolio="a"}', "--benchmark", "debt")
    results = [json.loads(cli("returns", *what, *options, "--format", "json").out) for what in (["fund"], of_file)]
    results.append(
        pl.read_csv(io.StringIO(cli("returns", "fund", *options, "--format", "csv").out)).row(-1, named=True)
    )
    assert cli("returns", "fund", *options, "--format", "xlsx", "--out", "r.xlsx").code == 0
    summary = CalamineWorkbook.from_path(tmp_path / "r.xlsx").get_sheet_by_name("summary").to_python()
    results.append({figure: value for figure, value, _ in summary})
    with sov_pipeline.connect(market.folder.root) as warehouse:
        results += [warehouse.returns("fund", *PERIOD).to_dict(), warehouse.returns("fund", end=PERIOD[1]).to_dict()]
    for result in results:
        assert {name: result[name] for name in figures} == pytest.approx(figures, abs=1e-14)
    assert f"to 2021-04-30, in EUR: {expected['total_return']:.2%}" in cli("returns", "fund", *options).out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fnud"], "The nearest known one is 'fund'"),
        (["fund", "--benchmark", "gdp"], "gdp: no portfolio or index of this name"),
        (["fund", "--from", "2021-07-01"], "the history ends on 2021-06-30"),
        (["fund", "--from", "2021-05-01", "--until", "2021-04-01"], "no close after 2021-05-01"),
        (["fund", "--from", "2019-01-01", "--until", "2019-06-01"], "it held nothing then"),
        (["missing.csv"], "missing.csv"),
    ],
)
def test_what_has_no_answer_is_a_clear_error(market, cli, arguments, message):
    result = cli("returns", *arguments, "--warehouse", market.folder.root)
    assert (result.code, message in result.err) == (1, True), result.err


def test_a_period_beyond_the_history_is_cut_short_with_a_note(market):
    with sov_pipeline.connect(market.folder.root) as warehouse:
        result = warehouse.returns("debt", "2019-01-01", "2022-01-01")
    assert result.notes == ["debt has returns only from 2020-01-01 to 2021-06-30"]


@pytest.mark.parametrize("weekdays", [pytest.param(3, marks=pytest.mark.slow), 150])
def test_a_gap_in_the_quotes_loses_no_move(market, tmp_path, weekdays):
    """A bond with no coupon reinvests nothing, so its return over the gap must be that of a market without one."""
    gapped = settled(tmp_path, "")
    gapped.write("fund", "bond,issuer,notional,coupon,maturity\nStrip,IT,1000000,0,2035-01-15\n")
    gap, curves = slice(200, 200 + weekdays), gapped.yields.copy()
    curves[gap, ISSUERS.index("IT")] = np.nan
    gapped.write_curves(curves)
    gapped.build(only=TABLES)
    first, last = str(gapped.days[gap.start - 1]), str(gapped.days[gap.stop])
    with sov_pipeline.connect(market.folder.root) as warehouse:
        expected = warehouse.returns(gapped.root / "fund.csv", first, last)
    result = between(gapped, first, last)
    assert result["total_return"] == pytest.approx(expected.total_return, abs=1e-12)
    assert (result["selection"], result["coverage"] < 1) == (0, weekdays == 150)
    lapsed = gapped.sql("FROM meta.findings WHERE table_name = 'attribution.countries' AND severity = 'warning'")
    assert lapsed["message"].str.contains("lapsed").any() == (weekdays == 150)


@pytest.mark.slow
def test_a_gap_in_exchange_rates_loses_no_move(tmp_path):
    gapped = settled(tmp_path, "")
    gapped.write("fund", "name,instrument,currency,notional\nDollars,cash,USD,1000000\n")
    rates = pl.DataFrame({"date": gapped.days, "USD": gapped.dollars})
    gapped.write("fx", pl.concat([rates[:100], rates[300:]]))
    gapped.build(only=TABLES)
    assert between(gapped, "2020-01-01", LAST)["currencies"] == pytest.approx(
        gapped.dollars[0] / gapped.dollars[-1] - 1
    )


def test_an_index_has_its_published_return_through_gaps_events_and_given_returns(project):
    event = '[[credit_events]]\ncountry = "ES"\ndate = 2011-06-15\nbond_return = -0.4'
    project.change("yields", "IT", "2011-04-04", "2011-05-13")
    project.write("given", "date,FR\n2011-08-01,0.004\n2011-08-02,-0.003\n")
    project.write("book", "bond,issuer,notional,coupon,maturity\nBono,ES,100,4,2020-01-31\n")
    feeds = '[[feeds]]\nkind = "bond_returns"\npath = "given.csv"\nunit = "fraction"\n'
    project.configure(event, FEEDS + feeds + '[[feeds]]\nkind = "holdings"\npath = "book.csv"\n')
    project.build(only=TABLES)
    ours = project.sql("SELECT date, portfolio, level FROM attribution.portfolios WHERE portfolio <> 'holdings'")
    published = project.sql("SELECT date, scheme AS portfolio, level FROM indices.levels")
    assert_frame_equal(ours.sort(pl.all()), published.sort(pl.all()), rel_tol=1e-12)
    rows = project.sql("FROM attribution.countries WHERE portfolio = 'debt' ORDER BY date")
    assert rows.filter(pl.col("selection") != 0)["country"].to_list() == ["FR", "FR"]
    assert not rows.filter(country="DE")["spreads"].abs().sum()
    struck = project.sql("FROM attribution.countries WHERE date = '2011-06-15' AND country = 'ES'")
    assert (struck["spreads"] / struck["weight"]).to_list() == pytest.approx([-0.4] * 5)
    assert struck["total_return"].equals(struck["spreads"])


@pytest.mark.slow
def test_day_by_day_gives_the_rows_of_one_build(tmp_path):
    project = settled(tmp_path)
    project.write("fund", PRICED)
    project.build(only=TABLES, folder=(whole := Folder(tmp_path / "whole")))
    for last in ("2021-06-25", "2021-06-28", LAST):
        project.build(last=last, only=TABLES)
    assert_same_rows(project.folder, whole)
    selected = query_warehouse(whole, "SELECT date, country FROM attribution.countries WHERE selection <> 0")
    assert sorted(selected.rows()) == [(day("2021-06-28"), "IT"), (day(LAST), "US")]


@pytest.mark.slow
def test_on_month_ends_a_step_is_a_month(market, tmp_path):
    monthly = settled(tmp_path, f'calendar = "month-ends"\n{SETTINGS}')
    monthly.write("fund", "".join(FUND.splitlines(keepends=True)[:4]))
    monthly.build(only=TABLES)
    period = "2020-06-30", LAST
    with sov_pipeline.connect(market.folder.root) as daily, sov_pipeline.connect(monthly.folder.root) as by_month:
        expected, result = daily.returns(monthly.root / "fund.csv", *period), by_month.returns("fund", *period)
    assert (len(result.days), result.total_return) == (12, pytest.approx(expected.total_return, abs=5e-4))
    assert result.carry == pytest.approx(expected.carry, abs=5e-4)
