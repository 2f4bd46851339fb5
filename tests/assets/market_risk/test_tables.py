import json
from datetime import date

import numpy as np
import polars as pl
import pytest

from sov_pipeline.common.errors import UserError
from sov_pipeline.models import bond_analytics, forecast_tail
from sov_pipeline.settings import load_settings
from sov_pipeline.store.folder import Folder
from tests.bond_market import FUND, ISSUERS, LAST, TENORS, BondMarket
from tests.replay import Reply
from tests.support import assert_same_rows, day

SETTINGS = """
[market_risk]
benchmarks = { fund = "debt" }
[groups]
south = ["IT", "ES"]
[[scenarios]]
name = "spring"
from = 2021-03-01
until = 2021-04-03
[[scenarios]]
name = "mixed"
yields_bp = { all = 50, Italy = { 2 = 300, 10 = 100 } }
fx = { usd = -0.1 }
haircuts = { FR = 0.25 }
[[scenarios]]
name = "before_the_data"
from = 2008-09-12
until = 2008-10-10
[[limits]]
name = "tail"
portfolio = "fund"
measure = "var"
max = 0.016
[[limits]]
name = "south"
portfolio = "fund"
measure = "weight"
country = "south"
max = 0.1
[[limits]]
name = "credit"
portfolio = "debt"
measure = "sovereign_risk"
max = 0.5
"""


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    market = BondMarket(tmp_path_factory.mktemp("market"))
    market.settle(SETTINGS)
    market.build()
    return market


@pytest.fixture
def own(tmp_path):
    return BondMarket(tmp_path)


def test_the_risk_is_that_of_pricing_each_bond_anew_under_each_past_day(market):
    values, gains = market.history(FUND)
    row, total = market.row("portfolios"), gains.sum(axis=0)
    bonds = market.rows("positions").sort(
        pl.col("bond").replace_strict(["Bund", "OAT", "BTP", "BTP short", "Note"], range(5))
    )
    assert (row["market_value"], row["coverage"]) == pytest.approx((values.sum(), 1))
    covariance = np.cov(gains[:, -260:]) * 260 / values.sum() ** 2
    assert row["volatility"] == pytest.approx(covariance.sum() ** 0.5, rel=1e-4)
    np.testing.assert_allclose(bonds["volatility_contribution"], covariance.sum(axis=1) / row["volatility"], rtol=1e-3)
    tail = forecast_tail(total)
    assert (row["var"], row["expected_shortfall"]) == pytest.approx((tail.next_var, tail.next_expected_shortfall), 1e-4)
    changes = np.diff(market.yields, axis=0)
    rates = market.revalued(FUND, changes[:, [0, 0, 0, 3]])[1].sum(axis=0)
    currencies = total - market.revalued(FUND, changes)[1].sum(axis=0)
    for name, part in (("from_rates", rates), ("from_currencies", currencies)):
        share = np.cov(part[-260:], total[-260:])[0, 1] / total[-260:].var(ddof=1)
        assert row[name] / row["volatility"] == pytest.approx(share, abs=1e-4)


def test_the_parts_sum_to_their_wholes_on_every_day(market):
    parts = {
        "positions": {"dv01": "dv01", "volatility": "volatility_contribution", "market_value": "market_value"},
        "contributions": {
            "expected_shortfall": "shortfall_contribution",
            "tracking_error": "tracking_error_contribution",
        },
        "key_rates": {"dv01": "dv01"},
    }
    parts["positions"]["expected_shortfall"] = "shortfall_contribution"
    for table, columns in parts.items():
        for whole, part in columns.items():
            sums = f"SELECT date, portfolio, sum({part}) AS parts FROM market_risk.{table} GROUP BY ALL"
            both = market.sql(f"FROM market_risk.portfolios LEFT JOIN ({sums}) USING (date, portfolio)")
            assert both[whole].count() > 100
            np.testing.assert_allclose(both["parts"], both[whole], rtol=1e-9)


def test_a_bonds_dv01_is_split_between_the_tenors_around_it(market):
    years = (date(2036, 5, 25) - day(LAST)).days / 365.25
    dv01 = market.rows("positions").filter(bond="OAT")["dv01"].item()
    split = dict(market.rows("key_rates").filter(country="FR")["tenor_years", "dv01"].rows())
    assert split == pytest.approx({10: dv01 * (30 - years) / 20, 30: dv01 * (years - 10) / 20})


def test_an_index_moves_with_its_tenor_and_the_tracking_error_is_the_difference(market):
    weights = market.sql("SELECT weight FROM indices.weights WHERE scheme = 'debt' AND date = ? ORDER BY country", LAST)
    change = np.diff(market.yields[:, :3, 2], axis=0) / 100
    index = (-6.1 * change + 6.1**2 * change**2 / 2) @ weights["weight"].to_numpy()
    row = market.row("portfolios", portfolio="debt")
    assert (row["market_value"], row["var"]) == pytest.approx((1, forecast_tail(index).next_var))
    values, gains = market.history(FUND)
    active = gains.sum(axis=0) / values.sum() - index
    assert market.row("portfolios")["tracking_error"] == pytest.approx(active[-260:].std(ddof=1) * 260**0.5, rel=1e-3)


def test_the_gain_is_the_day_befores_positions_under_the_days_moves_and_the_backtest_counts_it(market):
    gain = market.history(FUND)[1].sum(axis=0)[-1]
    assert market.row("portfolios")["pnl"] == pytest.approx(gain, rel=0.02)
    rows = market.sql("FROM market_risk.portfolios WHERE portfolio = 'fund' ORDER BY date")
    hits = (rows["pnl"] < rows["var"].shift()).drop_nulls()
    test = market.sql("FROM market_risk.backtests WHERE portfolio = 'fund'").row(0, named=True)
    assert (test["observations"], test["hits"], test["basel_zone"]) == (len(hits), hits.sum(), None)


def test_stress_revalues_in_full_and_a_replay_starts_when_it_has_ended(market):
    first, last = np.searchsorted(market.days, np.array(["2021-03-01", "2021-04-02"], dtype="datetime64[D]"))
    change, dollar = market.yields[[last]] - market.yields[[first]], market.dollars[first] / market.dollars[last] - 1
    moves = np.full((1, 4, 4), 0.5)
    moves[0, ISSUERS.index("IT")] = np.interp(TENORS, [2, 10], [3, 1])
    values, gains = market.revalued(FUND, moves, -0.1)
    expected = {"spring": market.revalued(FUND, change, dollar)[1].sum(), "before_the_data": None}
    expected["mixed"] = gains.sum() - 0.25 * (values + gains[:, 0])[1]
    assert dict(market.rows("stress")["scenario", "pnl"].rows()) == pytest.approx(expected)
    assert market.value("SELECT min(date) FROM market_risk.stress WHERE scenario = 'spring'") == day("2021-04-05")
    assert market.findings("no_data").filter(subject="fund")["message"][-1].endswith("no data for: DE, FR, IT, US")


def test_a_breach_is_a_row_and_a_warning_and_a_limit_that_cant_be_checked_says_so(market):
    limits, fund = market.sql("FROM market_risk.limits ORDER BY date, name"), market.row("portfolios")
    today = dict(limits.filter(date=day(LAST))["name", "value"].rows())
    assert today["tail"] == pytest.approx(-fund["var"] / fund["market_value"])
    assert today["south"] == pytest.approx(market.rows("contributions").filter(country="IT")["weight"].item())
    assert 0 < today["credit"] < 0.5
    assert 0 < limits.filter(name="tail")["breached"].mean() < 1
    assert market.findings("breached")["date", "subject"].rows() == limits.filter("breached")["date", "name"].rows()
    unchecked = market.findings("unchecked").filter(subject="tail")["date"]
    assert unchecked.to_list() == limits.filter(name="tail", status="unchecked")["date"].to_list()
    assert (len(unchecked), len(limits.filter(name="tail"))) == (280, len(market.days))


@pytest.mark.slow
def test_day_by_day_and_without_the_future_the_rows_are_the_same(own, tmp_path):
    own.settle(SETTINGS)
    own.write("fund", "Holdings as of 2020-01-01\n" + FUND)  # undated ones would be of the day when they arrived
    whole = Folder(tmp_path / "whole")
    own.build(folder=whole)
    own.write_curves(own.yields[:-3])
    own.build()
    assert_same_rows(own.folder, whole, until=own.days[-4].item())
    own.write_curves(own.yields)
    own.build()
    assert_same_rows(own.folder, whole)


def test_a_gap_in_an_issuers_quotes_is_no_fall_in_risk_and_a_long_one_counts_against_coverage(market, own):
    quotes = own.yields.copy()
    quotes[-50:-10, ISSUERS.index("FR")] = quotes[120:220, ISSUERS.index("IT")] = quotes[-30:-5, 0, 2] = np.nan
    own.write_curves(quotes)
    own.build()
    for when in (str(own.days[-11]), LAST):
        ours, whole = own.row("portfolios", when), market.row("portfolios", when)
        assert (ours["coverage"], ours["var"]) == pytest.approx((1, whole["var"]), rel=0.15)
    assert own.row("portfolios")["market_value"] == pytest.approx(whole["market_value"])
    assert own.row("portfolios", str(own.days[184]))["coverage"] == 1
    assert 0.6 < own.row("portfolios", str(own.days[185]))["coverage"] < 0.8
    assert (
        "the issuer has no quotes"
        in own.findings("left_out").filter(subject="fund", date=own.days[185].item())["message"][0]
    )
    assert set(own.findings("stand_ins")["subject"]) == {"DE", "FR", "IT"}
    assert set(own.rows("stress")["scenario"]) == {"march_2020", "yields_up_100bp", "yields_down_100bp"}


def test_a_dated_feed_keeps_its_prices_spread_and_names_what_leaves_it(own):
    own.write(
        "fund",
        """date,bond,issuer,notional,coupon,maturity,price,currency
2021-03-01,Distressed,IT,100,3,2029-08-01,20,EUR
2021-03-01,Due,DE,100,1,2021-03-04,100.01,EUR
2021-03-01,OAT€i 2030,FR,100,0.7,2030-07-25,120,EUR
2021-03-01,CCTeu 2026,IT,100,0.5,2026-04-15,101,EUR
2021-03-01,Dollar bond,IT,100,2.4,2029-10-17,99,USD
2021-03-01,Slovene,SI,100,1,2030-01-15,100,EUR
2021-03-01,Irish,IE,100,1,2030-01-15,100,EUR
""",
    )
    own.settle('[market_risk]\nproxies = { SI = "FR" }')
    own.build()
    assert own.value("SELECT min(date) FROM market_risk.portfolios WHERE portfolio = 'fund'") == day("2021-03-01")
    first, last = own.rows("positions", "2021-03-01"), own.rows("positions")
    assert first["clean_price"].to_list() == [101, 20, 99, 100.01, 100, 100, 100]
    assert first.filter(pl.col("price_source") != "file")["bond", "price_source"].rows() == [("OAT€i 2030", "par")]
    maturity, then = date(2029, 8, 1), np.searchsorted(own.days, np.datetime64("2021-03-01"))
    start = bond_analytics("2021-03-01", maturity, 0.03, price=20, frequency=2).bond_yield
    move = own.along(own.yields[-1:], "IT", maturity) - own.along(own.yields[[then]], "IT", maturity, "2021-03-01")
    assert dict(last["bond", "measured"].rows()) == {
        "CCTeu 2026": "own",
        "Distressed": "own",
        "Dollar bond": "own",
        "Irish": "stand_in",
        "OAT€i 2030": "none",
        "Slovene": "stand_in",
    }
    assert last["yield_pct"][1] == pytest.approx(100 * (start + move[0]))
    assert own.findings("matured")["date", "message"].rows() == [
        (day("2021-03-04"), "matured, and left the portfolio: Due")
    ]
    (left_out,) = own.findings("left_out").filter(subject="fund", date=day(LAST))["message"]
    assert left_out.startswith("not measured (a linker needs an index ratio")
    assert own.row("portfolios")["coverage"] == pytest.approx(1 - 100 / last["market_value"].sum())
    assert "Distressed" in own.findings("prices")["message"][-1]


@pytest.mark.slow
def test_awkward_portfolios_get_their_rows_or_a_finding_and_stop_no_run(own):
    lines = {
        "empty": "A,IT,0,1,2030-01-01,100",
        "linkers": "BTPei 2030,IT,100,1,2030-01-01,100",
        "last_days": "A,IT,100,0,2021-07-02,20",
        "no_yield": "A,IT,100,0,2021-07-01,150",
        "hedged": "A,IT,100,1,2030-01-01,99\n2021-06-30,B,IT,-100,1,2030-01-01,99",
    }
    for name, line in lines.items():
        own.write(name, f"date,bond,issuer,notional,coupon,maturity,price\n2021-06-30,{line}\n")
        with own.config.open("a") as settings:
            settings.write(f'[[feeds]]\nkind = "holdings"\npath = "{name}.csv"\nportfolio = "{name}"\n')
    own.build()
    figures = {name: own.rows("portfolios", portfolio=name)["market_value", "coverage", "var"].rows() for name in lines}
    assert figures == {
        "empty": [],
        "linkers": [(100, 0, None)],
        "last_days": [pytest.approx((20, 1, 0), abs=1e-9)],
        "no_yield": [(150, 0, None)],
        "hedged": [(0, 1, 0)],
    }
    assert set(own.findings("left_out").filter(date=day(LAST))["subject"]) == {"linkers", "no_yield"}


@pytest.mark.slow
def test_no_scenario_spans_a_credit_event_but_the_days_gain_has_its_return(market, own):
    quotes = own.yields.copy()
    quotes[:-20, ISSUERS.index("IT")] += 15
    own.write_curves(quotes)
    own.settle(f'[[credit_events]]\ncountry = "IT"\ndate = {own.days[-20]}\nbond_return = -0.5')
    own.build()
    assert own.row("portfolios")["volatility"] == pytest.approx(market.row("portfolios")["volatility"], rel=0.02)
    italy = own.rows("positions", str(own.days[-21])).filter(country="IT")["market_value"].sum()
    assert own.row("portfolios", str(own.days[-20]))["pnl"] == pytest.approx(-italy / 2, rel=0.1)


@pytest.mark.slow
def test_on_monthly_data_the_tables_are_off_and_a_limit_says_that_it_isnt_checked(own):
    own.settle('calendar = "month-ends"\n' + SETTINGS)
    own.build()
    assert own.sql("SELECT name FROM meta.tables WHERE name LIKE 'market_risk%'")["name"].to_list() == [
        "market_risk.limits"
    ]
    assert "needs daily data" in own.findings("unchecked").filter(subject="tail")["message"][-1]


@pytest.mark.slow
def test_a_new_breach_calls_the_webhook_once_and_a_rebuild_calls_nothing(own, server, cli, monkeypatch):
    monkeypatch.setenv("SOV_WEBHOOK_URL", f"{server.url}/hook")
    server.routes["/hook"] = Reply()
    header, *bonds = FUND.splitlines()
    dated = [f"2020-06-01,{bond}" for bond in bonds] + [f"{own.days[-2]},{bond}" for bond in bonds[1:3]]
    own.write("fund", "\n".join([f"date,{header}", *dated]))
    limit = LIMIT + 'measure = "weight"\ncountry = "FR"\nmax = 0.5\n'
    for end, options, calls in ((-3, (), 0), (-2, (), 1), (-2, ("--start", "2021-01-04"), 1), (-1, (), 1)):
        own.settle(f"end = {own.days[end]}\n{limit}")
        assert cli("run", "--only", "market_risk", *options).code == 0
        assert len(server.requests) == calls
    assert "the weight of FR in fund is" in json.loads(server.requests[0].body)["text"]
    assert "above its limit of 50.00%" in cli("status").out


LIMIT = '[[limits]]\nname = "a"\nportfolio = "fund"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[market_risk]\nbenchmarks = { fund = "dept" }', "nearest known one is 'debt'"),
        ('[market_risk]\nproxies = { SI = "AT", AT = "DE" }', "has a proxy itself"),
        ('[market_risk]\ncurrency = "euro"', "not a currency"),
        ('[[scenarios]]\nname = "a"', "either replays"),
        ('[[scenarios]]\nname = "a"\nfrom = 2020-03-04', "both `from` and `until`"),
        ('[[scenarios]]\nname = "a"\nyields_bp = { Atlantis = 1 }', "not a country"),
        ('[[scenarios]]\nname = "a"\nyields_bp = { IT = { ten = 1 } }', "yields_bp"),
        ('[[scenarios]]\nname = "a"\nhaircuts = { IT = 50 }', "haircuts"),
        ('[[scenarios]]\nname = "a"\nfx = { EUR = 0.1 }', "amounts are in EUR"),
        (LIMIT + 'measure = "var"\nmax = 1.5', "Write 0.015"),
        (LIMIT + 'measure = "weight"\nmax = 0.5', "needs `country`"),
        (LIMIT + 'measure = "duration"', "needs `max`, `min` or both"),
        (LIMIT + 'measure = "duration"\nmin = 9\nmax = 8', r"`min` \(9\) is above `max`"),
        (LIMIT + 'measure = "var"\nwarn = 1.2\nmax = 0.015', "`warn` is a fraction"),
        (LIMIT + 'measure = "weight"\ncountry = "north"\nmax = 0.5', "neither a country nor a group"),
        (LIMIT + 'measure = "tracking_error"\nmax = 0.5', "has no benchmark"),
        ((LIMIT + 'measure = "duration"\nmax = 8\n') * 2, "two limits are named"),
    ],
)
def test_settings_that_make_no_sense_are_refused(own, text, message):
    own.settle(text)
    with pytest.raises(UserError, match=message):
        load_settings(own.config)
