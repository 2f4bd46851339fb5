"""Indices of real bonds, and budgets on market risk."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from sov_pipeline.common.calendar import ends_period
from sov_pipeline.common.errors import UserError
from sov_pipeline.settings import load_settings
from tests.bond_market import LAST, BondMarket
from tests.listed_bonds import BONDS, BTP, CONFLICTING, DOLLAR, NEW, NO_TERMS, SHORT, TABLES, TAP, ListedBonds
from tests.support import day

SCHEMES = """[indices]
all = { basis = "market_value", bonds = {}, cost_bp = 10 }
band = { basis = "debt", bonds = { min_years = 9, max_years = 15.5, min_amount = 10 }, rebalance = "quarterly" }
dollar = { basis = "market_value", bonds = { currency = "USD" } }
credit = { method = "risk_budget", basis = "market_value", bonds = { min_years = 1 } }
market = { method = "risk_budget", measure = "market", budgets = { DE = 5, FR = 3, IT = 2 }, bonds = { min_years = 1 } }
tail = { method = "risk_budget", measure = "shortfall", budgets = { DE = 5, FR = 3, IT = 2 } }
capped = { method = "risk_budget", measure = "shortfall", basis = "equal", max_weight = { DE = 0.3 } }
calm = { method = "min_variance", measure = "market" }
[market_risk]
benchmarks = { fund = "all" }
"""
REBALANCE = "2021-03-31"


def amounts_on(today):
    amounts = {
        isin: bond.amount for isin, bond in BONDS.items() if bond.known <= today < bond.maturity and isin != DOLLAR
    }
    return amounts | ({BTP: TAP[2]} if today >= TAP[0] else {})


def listed(root):
    desk = ListedBonds(root)
    desk.write(
        "fund", "date,isin,notional\n" + "".join(f"{REBALANCE},{i},{n}\n" for i, n in amounts_on(REBALANCE).items())
    )
    desk.settle(SCHEMES)
    return desk


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    desk = listed(tmp_path_factory.mktemp("listed"))
    desk.build()
    return desk


def weights_on(desk, scheme, today):
    query = "SELECT isin, weight FROM indices.constituents WHERE scheme = ? AND date = ?"
    return dict(desk.sql(query, scheme, day(today)).rows())


def worth(desk, amounts, since, today):
    """Each bond's value, and the cash that QuantLib says they have all paid since."""
    values = {isin: n * desk.dirty(isin, today) for isin, n in amounts.items() if today < BONDS[isin].maturity}
    flows = [(n, flow) for isin, n in amounts.items() for flow in BONDS[isin].oracle.bond.cashflows()]
    return values, sum(n * flow.amount() for n, flow in flows if since < flow.date().ISO() <= today)


def test_the_level_is_that_of_buying_the_amounts_outstanding_and_holding_their_coupons_as_cash(desk):
    rebalances = ["2020-01-01", *desk.days[ends_period(desk.days)].astype(str)]
    level, expected, turnover = 100.0, [], []
    for since, today in pairwise(rebalances):
        (before, _), (after, cash) = (worth(desk, amounts_on(since), since, when) for when in (since, today))
        level *= (sum(after.values()) + cash) / sum(before.values())
        new = worth(desk, amounts_on(today), today, today)[0]
        gaps = (
            value / sum(new.values()) - after.get(isin, 0) / (sum(after.values()) + cash) for isin, value in new.items()
        )
        expected.append(level)
        turnover.append(sum(max(gap, 0) for gap in gaps))
    rows = desk.sql(
        "FROM indices.levels WHERE scheme = 'all' AND date IN ? ORDER BY date", list(map(day, rebalances[1:]))
    )
    assert rows["level"].to_list() == pytest.approx(expected, rel=1e-8)
    assert rows["turnover"].to_list() == pytest.approx(turnover, abs=1e-8)
    assert rows["net_level"][-1] == pytest.approx(level * np.prod(1 - 0.002 * np.array(turnover)), rel=1e-8)


def test_between_rebalances_a_repaid_bond_is_cash(desk):
    values, cash = worth(desk, amounts_on(REBALANCE), REBALANCE, "2021-04-20")
    expected = {isin: value / (sum(values.values()) + cash) for isin, value in (values | {"cash DE": cash}).items()}
    assert SHORT not in expected
    assert weights_on(desk, "all", "2021-04-20") == pytest.approx(expected, abs=1e-9)


def test_the_rules_are_applied_at_each_rebalance_with_what_is_known_then(desk):
    spans = desk.sql("SELECT isin, min(date), max(date) FROM indices.constituents WHERE scheme = 'band' GROUP BY 1")
    spans = {isin: (str(first), str(last)) for isin, first, last in spans.rows()}
    assert spans[BTP] == ("2020-01-01", "2020-09-29")
    assert spans[NEW] == (REBALANCE, LAST)
    assert spans["FR0000020360"] == ("2020-12-31", LAST)
    query = "SELECT DISTINCT status FROM indices.weights WHERE scheme = 'band' AND country = 'IT' AND weight = 0"
    assert desk.value(query) == "no_bonds"
    assert weights_on(desk, "dollar", LAST) == {DOLLAR: 1}


def test_bonds_without_sound_terms_are_named_and_left_out(desk):
    assert not desk.value("SELECT count(*) FROM indices.constituents WHERE isin IN ?", [CONFLICTING, NO_TERMS])
    assert set(desk.findings("no_terms")["subject"]) == {CONFLICTING, NO_TERMS}


def test_a_fund_of_the_constituents_has_the_indexs_risks_and_returns(desk):
    both = "WHERE portfolio IN ('all', 'fund') AND date = '2021-03-31'"
    assert desk.row("portfolios", REBALANCE)["tracking_error"] < 1e-10
    for query in (
        f"SELECT volatility, duration, var / capital FROM market_risk.portfolios {both}",
        f"SELECT sovereign_risk, duration, yield_pct FROM risk.portfolios {both}",
        f"SELECT expected_loss / capital, expected_shortfall / capital FROM default_risk.portfolios {both}",
        """SELECT total_return, carry, rates, spreads, selection FROM attribution.between('2021-03-31', '2021-04-13')
        WHERE portfolio IN ('all', 'fund')""",
    ):
        first, second = desk.sql(query).rows()
        assert first == pytest.approx(second, rel=1e-7)


@pytest.mark.parametrize("scheme", ["all", "market", "dollar"])
def test_the_published_constituents_can_be_read_as_holdings(desk, scheme):
    weights = weights_on(desk, scheme, "2021-04-20")
    holdings = pl.DataFrame({"isin": list(weights), "weight": list(weights.values())})
    risk = desk.ask("risk", holdings, date="2021-04-20", benchmark=scheme).market_risk
    assert risk.tracking_error < 1e-9


def test_a_foreign_indexs_level_is_in_its_own_currency(desk):
    row = desk.sql("FROM attribution.portfolios WHERE portfolio = 'dollar' AND date = ?", day(LAST)).row(0, named=True)
    local = desk.dirty(DOLLAR, LAST) / desk.dirty(DOLLAR, "2021-06-29")
    assert 1 + row["total_return"] - row["currencies"] == pytest.approx(local, abs=1e-8)
    assert 1 + row["total_return"] == pytest.approx(local * desk.dollars[-2] / desk.dollars[-1], abs=1e-8)


def shares_at_rebalances(desk, scheme, part):
    return desk.sql(
        f"""SELECT date, country, budget, w.weight, {part} / sum({part}) OVER (PARTITION BY date) AS share
        FROM indices.weights w JOIN market_risk.contributions c USING (date, country)
        WHERE scheme = portfolio AND scheme = ? AND rebalanced""",
        scheme,
    )


def test_budgets_on_market_volatility_are_met_in_the_tables_of_market_risk(desk):
    rows = shares_at_rebalances(desk, "market", "volatility_contribution")
    assert rows["date"].n_unique() == 17
    assert rows["share"].to_list() == pytest.approx(rows["budget"].to_list(), abs=1e-9)


def test_budgets_on_the_shortfall_are_met_in_the_tables_of_market_risk(desk):
    rows = shares_at_rebalances(desk, "tail", "shortfall_contribution")
    misses = (rows["share"] - rows["budget"]).abs()
    assert rows["date"].n_unique() == 7
    assert (misses.median() < 1e-8, misses.max() < 0.01) == (True, True)


@pytest.mark.slow
def test_a_finding_names_each_rebalance_at_which_the_tables_show_a_missed_shortfall_budget(tmp_path, monkeypatch):
    monkeypatch.setattr("sov_pipeline.assets.indices.schemes._LARGE_MISS", 1e-5)
    desk, rule, missed = BondMarket(tmp_path), 'method = "risk_budget", measure = "shortfall"', 0
    desk.settle(
        "[indices]" + "".join(f"\ns{n} = {{ {rule}, budgets = {{ DE = 2, FR = 1, IT = {n} }} }}" for n in range(1, 9))
    )
    desk.build()
    for name in (f"s{n}" for n in range(1, 9)):
        rows = shares_at_rebalances(desk, name, "shortfall_contribution")
        days = set(rows.filter((rows["share"] - rows["budget"]).abs() > 1e-5)["date"])
        assert set(desk.findings("budgets_missed").filter(subject=name)["date"]) & set(rows["date"]) == days
        missed += len(days)
    assert missed


def test_under_a_cap_the_other_countries_share_the_shortfall_by_their_budgets(desk):
    rows = shares_at_rebalances(desk, "capped", "shortfall_contribution").sort("date")
    assert rows.filter(country="DE")["weight"].to_list() == pytest.approx([0.3] * 7)
    france, italy = (rows.filter(country=country)["share"].to_list() for country in ("FR", "IT"))
    assert france == pytest.approx(italy, abs=0.02)


def test_minimum_variance_on_market_risk_has_the_least_volatility(desk):
    query = "SELECT arg_min(portfolio, volatility) FROM market_risk.portfolios WHERE date = ? AND portfolio IN ?"
    assert desk.value(query, day(LAST), ["calm", "tail", "capped"]) == "calm"


@pytest.mark.slow
def test_no_row_rests_on_later_data_and_daily_runs_give_the_same_rows(desk, tmp_path):
    short = listed(tmp_path)
    for until in ("2021-02-09", "2021-03-30", REBALANCE, "2021-04-01"):
        short.write_bonds(until)
        short.write_curves(short.yields[: short.place(until) + 1])
        short.write("embi", pl.read_csv(desk.root / "embi.csv").filter(pl.col("date") <= until))
        short.build()
    for table in (
        "indices.constituents",
        "indices.levels",
        "indices.targets",
        "market_risk.portfolios",
        "attribution.countries",
    ):
        ours, theirs = (each.sql(f"FROM {table} WHERE date <= ? ORDER BY ALL", day(until)) for each in (short, desk))
        assert_frame_equal(ours, theirs, rel_tol=1e-8, abs_tol=1e-9)


def test_a_credit_event_is_booked_once_and_bonds_with_no_price_since_are_dropped(tmp_path):
    desk = listed(tmp_path)
    for isin, bond in BONDS.items():
        if bond.country == "IT":
            desk.quotes[isin][desk.place("2020-03-10") :] = np.nan
    desk.write_bonds()
    event = '[[credit_events]]\ncountry = "IT"\ndate = 2020-03-10\nbond_return = -0.5'
    desk.settle(f'end = 2020-04-30\nindices.all = {{ basis = "market_value", bonds = {{}} }}\n{event}')
    desk.build(only=("raw", "market.", "calibrated", "indices"))
    assert desk.value("SELECT min(daily_return) FROM indices.baskets WHERE country = 'IT'") == pytest.approx(-0.5)
    assert desk.value("SELECT max(date) FROM indices.constituents WHERE country = 'IT'") == day("2020-03-30")
    assert any("since its country's credit event" in message for message in desk.findings("left_out")["message"])


@pytest.mark.parametrize(
    ("scheme", "error"),
    [
        ('basis = "market_value"', "real bonds"),
        ('basis = "equal", bonds = {}', "needs a bond_prices feed"),
        ('basis = "equal", bonds = { min_years = 5, max_years = 3 }', "no bond can pass"),
        ('basis = "equal", measure = "market"', "a method that uses risk"),
        ('method = "min_variance", measure = "shortfall"', "works on a volatility"),
    ],
)
def test_a_scheme_that_cannot_work_is_refused(project, scheme, error):
    project.configure(f"indices.wrong = {{ {scheme} }}")
    with pytest.raises(UserError, match=error):
        load_settings(project.config)


@pytest.mark.parametrize("calendar", ["weekdays", "month-ends"])
def test_an_index_whose_last_bond_is_repaid_is_cash(tmp_path, calendar):
    desk = listed(tmp_path)
    desk.settle(f'calendar = "{calendar}"\nindices.short = {{ basis = "market_value", bonds = {{ max_years = 1 }} }}')
    desk.build(only=tuple(table for table in TABLES if table != "default_risk"))
    rows = desk.sql("FROM indices.levels ORDER BY date")
    assert rows["date"][0] == day("2020-04-30")
    assert rows["level"][-1] == pytest.approx(100 * 102 / desk.dirty(SHORT, "2020-04-30"))
    assert weights_on(desk, "short", LAST) == {"cash DE": 1}
    assert desk.findings("no_target")["date"][-1] == day(LAST)
