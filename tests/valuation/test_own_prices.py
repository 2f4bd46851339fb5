"""Holdings that give an ISIN and a size, on the feeds of securities and of bonds' prices."""

import numpy as np
import polars as pl
import pytest

from tests.bond_market import LAST
from tests.listed_bonds import BONDS, BTP, DOLLAR, FLOATER, LINKER, NEW, NO_TERMS, THIN, TWIN, ListedBonds
from tests.support import day
from tests.valuation.desk import EARLIER, volatility

FUND = {BTP: 2e6, THIN: 1e6, DOLLAR: 1e6, NEW: 1e6, FLOATER: 1e6, LINKER: 1e6}


def frame(sizes, size="notional", **more):
    return pl.DataFrame({"isin": list(sizes), size: list(sizes.values())}).with_columns(**more)


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    desk = ListedBonds(tmp_path_factory.mktemp("listed"))
    desk.write("fund", frame(FUND, date=day("2021-01-04")))
    desk.settle('indices.even = { basis = "equal" }')
    desk.build()
    return desk


def positions(desk, holdings, **options):
    rows = desk.ask("risk", holdings, **options).market_risk.bonds
    return {row["bond"]: row for row in rows.to_dicts()}


def test_an_isin_and_a_size_give_every_kind_of_bond_its_terms_and_its_price(desk):
    rows = positions(desk, frame(FUND))
    for isin in (BTP, THIN, NEW, DOLLAR):
        rate = desk.dollars[-1] if isin == DOLLAR else 1
        assert rows[isin]["market_value"] == pytest.approx(FUND[isin] * desk.dirty(isin, LAST) / 100 / rate, rel=1e-8)
    assert (rows[DOLLAR]["country"], rows[DOLLAR]["currency"]) == ("IT", "USD")
    assert [rows[isin]["price_source"] for isin in (BTP, THIN)] == ["quoted", "curve_and_spread"]
    for isin, kind in ((FLOATER, "floater"), (LINKER, "linker")):
        assert (rows[isin]["instrument"], rows[isin]["clean_price"]) == (kind, desk.quotes[isin][-1])
    assert rows[LINKER]["index_ratio"] == pytest.approx(1.002**41.5, rel=0.01)
    assert {row["measured"] for row in rows.values()} == {"own"}


def test_a_feed_and_a_frame_give_the_same_risk(desk):
    risk, row = desk.ask("risk", frame(FUND)), desk.row("portfolios")
    for name in ("market_value", "volatility", "var", "duration"):
        assert getattr(risk.market_risk, name) == pytest.approx(row[name], rel=1e-9)
    query = "SELECT sovereign_risk FROM risk.portfolios WHERE portfolio = 'fund' AND date = ?"
    assert risk.sovereign_risk == pytest.approx(desk.value(query, day(LAST)))


def test_a_held_bond_has_no_terms_before_they_are_known(desk):
    query = "SELECT min(date) FROM market_risk.positions WHERE bond = ? AND measured <> 'none'"
    assert desk.value(query, NEW) == day(BONDS[NEW].known)


def test_a_bond_with_no_terms_is_not_measured_and_says_so(desk):
    risk = desk.ask("risk", frame({BTP: 1e6, NO_TERMS: 1e6, "XS0000099990": 1e6}))
    assert risk.market_risk.bonds.sort("bond")["measured"].to_list() == ["none", "own", "none"]
    assert any(NO_TERMS in note and "terms" in note for note in risk.notes)


def test_the_files_price_stands_on_its_own_date_and_a_later_quote_after_it(desk):
    holdings = frame({BTP: 1e6}, date=day(EARLIER), price=101.0)
    assert positions(desk, holdings, date=EARLIER)[BTP]["clean_price"] == 101
    assert positions(desk, holdings)[BTP]["clean_price"] == desk.quotes[BTP][-1]


@pytest.mark.parametrize("isin", [BTP, THIN, DOLLAR])
def test_a_market_value_stands_on_its_date_and_then_follows_the_price(desk, isin):
    holdings = frame({isin: 1e6}, "market_value", date=day(EARLIER), value_currency=pl.lit(BONDS[isin].currency))
    for when in (EARLIER, LAST):
        rate = desk.dollars[desk.place(when)] if isin == DOLLAR else 1
        expected = 1e6 * desk.dirty(isin, when) / desk.dirty(isin, EARLIER) / rate
        assert positions(desk, holdings, date=when)[isin]["market_value"] == pytest.approx(expected, rel=1e-8)


def test_terms_that_contradict_the_securities_are_named(desk):
    holdings = frame({BTP: 1e6}, coupon=4.0, maturity=day("2029-08-03"))
    assert any("differ from those" in note and BTP in note for note in desk.ask("risk", holdings).notes)


def test_a_hedge_between_two_bonds_has_the_risk_of_their_own_spreads(desk):
    risk = desk.ask("risk", frame({BTP: 1e6, TWIN: -1e6, "Cash EUR": 1e6})).market_risk
    bond, gains = BONDS[BTP], 0
    for isin, size in ((BTP, 1e4), (TWIN, -1e4)):
        today = desk.on_curve(bond, -1) + desk.own[isin][-1]
        gains += size * bond.oracle.gains(today, np.diff(desk.own[isin]) + desk.moves("IT", 8.1))
    assert risk.volatility * risk.capital == pytest.approx(volatility(gains), rel=0.01)
    assert risk.from_spreads == pytest.approx(risk.volatility, rel=0.02)


def test_a_foreign_bonds_own_spread_leaves_out_its_issuers(desk):
    changes = desk.sql("SELECT own_change_bp FROM market.bond_prices WHERE isin = ? ORDER BY date", DOLLAR)
    assert changes["own_change_bp"][1:].to_numpy() == pytest.approx(1e4 * np.diff(desk.own[DOLLAR]), abs=1e-4)


@pytest.mark.parametrize("isin", [BTP, THIN])
def test_the_return_is_that_of_the_prices_and_selection_that_of_the_own_spread(desk, isin):
    first, last = "2021-02-15", "2021-05-14"  # with no coupon between them
    earned = desk.ask("returns", frame({isin: 1e6}), first, last)
    assert earned.total_return == pytest.approx(desk.dirty(isin, last) / desk.dirty(isin, first) - 1, abs=1e-8)
    quoted = np.flatnonzero(~np.isnan(desk.quotes[isin]))
    before, after = (desk.own[isin][quoted[quoted <= desk.place(when)][-1]] for when in (first, last))
    duration = BONDS[isin].oracle.duration(desk.on_curve(BONDS[isin], desk.place(last)), last)
    assert earned.selection == pytest.approx(-duration * (after - before), rel=0.1, abs=2e-5)


def test_quotes_between_two_files_prices_are_counted_once(desk):
    dates, prices = ["2021-02-15", "2021-05-14"], [104.0, 109.0]
    holdings = pl.DataFrame({"date": dates, "isin": BTP, "notional": 1e6, "price": prices})
    first, last = (price + BONDS[BTP].oracle.accrued(when) for when, price in zip(dates, prices, strict=True))
    assert desk.ask("returns", holdings, *dates).total_return == pytest.approx(last / first - 1, abs=2e-4)


def test_trades_need_only_isins(desk):
    holdings = frame({BTP: 2e6, THIN: 1e6})
    after = desk.ask("risk", holdings, trades=frame({BTP: -5e5, DOLLAR: 5e5})).after.market_risk
    assert dict(after.bonds.filter(instrument="fixed")["bond", "notional"].rows()) == {
        BTP: 1.5e6,
        THIN: 1e6,
        DOLLAR: 5e5,
    }
    plan = desk.ask("trades", holdings, budgets={"IT": 50, "FR": 50}, measure="market")
    again = desk.ask("risk", plan.holdings).market_risk.countries
    assert again["risk_share"].to_list() == pytest.approx([0.5, 0.5], abs=1e-6)


def test_a_quoted_bond_with_no_terms_has_its_price_and_its_return(desk):
    prices = desk.quotes[NO_TERMS]
    row = positions(desk, frame({BTP: 1e6, NO_TERMS: 1e6}))[NO_TERMS]
    assert (row["market_value"], row["measured"]) == (pytest.approx(1e4 * prices[-1]), "none")
    earned = desk.ask("returns", frame({NO_TERMS: 1e6}), EARLIER, LAST)
    assert earned.selection == pytest.approx(prices[-1] / prices[desk.place(EARLIER)] - 1)


def test_a_line_that_moves_by_its_duration_alone_gains_nothing_from_quotes(desk):
    holdings = frame({NO_TERMS: 1e6}, date=day(EARLIER), duration=5.0, price=90.0)
    assert desk.ask("returns", holdings, EARLIER, LAST).selection == 0
