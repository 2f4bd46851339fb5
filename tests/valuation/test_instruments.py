"""Each kind of line against QuantLib, or against a plain calculation where QuantLib has no such model."""

import numpy as np
import pytest
import QuantLib as ql

from tests.bond_market import LAST
from tests.valuation.desk import BUND, EARLIER, Oracle, in_quantlib, line, schedule, volatility, years_to

MATURITY = "2031-05-15"
YEARS = years_to(MATURITY)


def stress(risk):
    return dict(risk.market_risk.stress["scenario", "pnl"].rows())


def money(risk, name="volatility"):
    return getattr(risk.market_risk, name) * risk.market_risk.capital


def test_a_dollar_bond_moves_with_treasuries_and_its_countrys_spread(desk):
    bond, oracle = line("Brazil", "fixed", "BR", 1e6, 5, MATURITY, 101, currency="USD"), Oracle(5, MATURITY, 2)
    risk, then = desk.risk(bond, dated=EARLIER, currency="USD"), desk.place(EARLIER)
    moved = (
        desk.curve("US", MATURITY) - desk.curve("US", MATURITY, EARLIER) + (desk.embi[-1, 0] - desk.embi[then, 0]) / 1e4
    )
    now = oracle.yield_at(101, EARLIER) + moved
    (row,) = risk.market_risk.bonds.to_dicts()
    assert (row["market_value"], row["modified_duration"]) == pytest.approx(
        (1e4 * oracle.dirty(now), oracle.duration(now))
    )
    assert (row["measured"], row["spread_dv01"]) == ("own", pytest.approx(row["dv01"]))
    changes = desk.moves("US", YEARS) + np.diff(desk.embi[:, 0]) / 1e4
    assert money(risk) == pytest.approx(1e4 * volatility(oracle.gains(now, changes)), rel=1e-4)
    replayed = changes[then : desk.place("2021-04-01")].sum()
    assert stress(risk)["spring"] == pytest.approx(1e4 * oracle.gains(now, [replayed])[0])
    assert stress(risk)["yields"] == stress(risk)["spreads"] == pytest.approx(1e4 * oracle.gains(now, [0.01])[0])


def test_one_issuer_has_bonds_in_two_currencies_and_with_no_other_spread_its_yields_give_one(desk):
    at_home, abroad = (line(code, "fixed", "IT", 1e6, 3, MATURITY, currency=code) for code in ("EUR", "USD"))
    rows = desk.risk(at_home, abroad).market_risk.bonds
    italy = desk.curve("IT", MATURITY)
    expected = [italy, desk.curve("US", MATURITY) + italy - desk.curve("DE", MATURITY)]
    np.testing.assert_allclose(rows["yield_pct"], 100 * np.array(expected))
    assert rows["market_value"][1] == pytest.approx(1e4 * Oracle(3, MATURITY, 2).dirty(expected[1]) / desk.dollars[-1])


@pytest.mark.parametrize(("price", "level"), [(90, None), (140, 0.0025), (15, 0.2)])
def test_an_issuer_with_no_quotes_moves_in_proportion_to_its_own_spread(desk, price, level):
    oracle = Oracle(5, MATURITY, 2)
    risk = desk.risk(line("Kenya", "fixed", "KE", 1e6, 5, MATURITY, price, currency="USD"), currency="USD")
    now = oracle.yield_at(price)
    spread = now - desk.curve("US", MATURITY)
    assert (0.0025 < spread < 0.2) == (level is None)
    changes = desk.moves("US", YEARS) + (level or spread) * np.median(desk.embi[1:] / desk.embi[:-1] - 1, axis=1)
    assert money(risk) == pytest.approx(1e4 * volatility(oracle.gains(now, changes)), rel=1e-3)
    assert (risk.market_risk.stand_in_share, risk.market_risk.coverage, risk.sovereign_risk) == (1, 1, None)


def test_an_agency_moves_as_its_government_and_a_supranational_on_the_reference_curve(desk):
    bund, agency = (
        line("A", "fixed", "DE", 1e6, 1, MATURITY, 110, issuer_type=kind) for kind in ("sovereign", "agency")
    )
    theirs, ours = desk.risk(bund).market_risk, desk.risk(agency).market_risk
    assert (ours.var, ours.stand_in_share, theirs.stand_in_share) == (pytest.approx(theirs.var), 1, 0)
    assert (ours.spread_dv01, theirs.spread_dv01) == (pytest.approx(ours.dv01), 0)
    row = desk.position(line("EU", "fixed", "European Union", 1e6, 1, MATURITY, 100, issuer_type="supranational"))
    oracle = Oracle(1, MATURITY, 1)
    assert (row["country"], row["measured"]) == ("supranational", "stand_in")
    assert row["modified_duration"] == pytest.approx(oracle.duration(oracle.yield_at(100)))


def test_a_linker_takes_quantlibs_index_ratio_and_moves_with_the_real_curve(desk):
    index = ql.USCPI()
    index.clearFixings()
    for month, level in zip(desk.months, desk.prices, strict=True):
        index.addFixing(in_quantlib(f"{month}-01"), float(level))
    ql.Settings.instance().evaluationDate = in_quantlib("2022-01-03")
    now, base = (
        ql.CPI.laggedFixing(index, in_quantlib(d), ql.Period(3, ql.Months), ql.CPI.Linear) for d in (LAST, "2016-07-15")
    )
    tips = line("Linker", "linker", "US", 1e6, 0.5, "2029-01-15", 108, issue_date="2016-07-15")
    risk, oracle, years = (
        desk.risk(tips, dated=EARLIER, currency="USD"),
        Oracle(0.5, "2029-01-15", 2),
        years_to("2029-01-15"),
    )
    real = np.array([np.interp(years, [5, 10], row) for row in desk.real]) / 100
    at_first = np.interp(years_to("2029-01-15", EARLIER), [5, 10], desk.real[desk.place(EARLIER)]) / 100
    real_yield = oracle.yield_at(108, EARLIER) + real[-1] - at_first
    (row,) = risk.market_risk.bonds.to_dicts()
    assert (row["index_ratio"], row["measured"]) == (pytest.approx(now / base), "own")
    assert row["market_value"] == pytest.approx(1e4 * oracle.dirty(real_yield) * now / base)
    expected = 1e4 * now / base * volatility(oracle.gains(real_yield, np.diff(real)))
    assert [money(risk), money(risk, "from_real_yields")] == pytest.approx([expected] * 2, rel=1e-4)
    assert stress(risk)["real"] == stress(risk)["yields"] < 0


def test_without_a_real_curve_a_linker_moves_with_the_nominal_one_and_its_ratio_may_come_from_its_value(desk):
    nominal = desk.risk(line("A", "fixed", "IT", 1.2e6, 0.5, MATURITY, 105)).market_risk
    for given in ({"index_ratio": 1.2}, {"market_value": nominal.market_value}):
        linker = desk.risk(line("A", "linker", "IT", 1e6, 0.5, MATURITY, 105, **given)).market_risk
        assert (linker.market_value, linker.var) == pytest.approx((nominal.market_value, nominal.var))
        assert linker.bonds["index_ratio", "measured"].row(0) == (pytest.approx(1.2), "stand_in")


def test_a_floater_has_a_quarters_rate_risk_and_quantlibs_spread_duration(desk):
    today = ql.Settings.instance().evaluationDate = in_quantlib(LAST)
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.02, ql.Actual365Fixed(), ql.Compounded, 2))
    index = ql.IborIndex(
        "any", ql.Period("6M"), 0, ql.EURCurrency(), ql.NullCalendar(), ql.Unadjusted, False, ql.Actual365Fixed(), flat
    )
    floater = ql.FloatingRateBond(0, 100, schedule("2027-06-30", 2, LAST), index, ql.Actual365Fixed(), ql.Unadjusted)
    up, down = (
        ql.BondFunctions.cleanPrice(floater, flat.currentLink(), shift, ql.Actual365Fixed(), ql.Compounded, 2, today)
        for shift in (1e-4, -1e-4)
    )
    risk = desk.risk(line("CCT", "floater", "IT", 1e6, 2, "2027-06-30", 100))
    assert (risk.market_risk.market_value, risk.market_risk.duration) == pytest.approx((1e6, 0.25))
    assert risk.market_risk.spread_dv01 == pytest.approx(1e4 * (down - up) / 2, rel=2e-3)
    spread = desk.moves("IT", 6) - desk.moves("DE", 6)
    gains = -1e4 * (risk.market_risk.spread_dv01 * spread + 25 * desk.moves("DE", 0.25))
    assert money(risk) == pytest.approx(volatility(gains), rel=2e-3)
    assert stress(risk)["yields"] == pytest.approx(-2500, rel=0.01)
    assert (
        stress(risk)["italy"] == stress(risk)["spreads"] == pytest.approx(-100 * risk.market_risk.spread_dv01, rel=0.04)
    )


def test_a_sinking_bond_has_its_factor_and_the_files_duration(desk):
    ql.Settings.instance().evaluationDate = in_quantlib(LAST)
    notionals, terms = [100 - 10 * year for year in range(10)], (Oracle.BASIS, ql.Compounded, 1)
    sinker = ql.AmortizingFixedRateBond(
        0, notionals, schedule("2031-06-30", 1, LAST), [0.03], Oracle.BASIS, ql.Unadjusted
    )
    duration = ql.BondFunctions.duration(sinker, 0.03, *terms, ql.Duration.Modified)
    risk = desk.risk(line("Sinker", "fixed", "FR", 1e6, 3, "2031-06-30", 100, duration=duration, factor=0.8))
    assert (risk.market_risk.market_value, risk.market_risk.duration) == pytest.approx((8e5, duration))
    assert stress(risk)["yields"] == pytest.approx(
        8e3 * (ql.BondFunctions.cleanPrice(sinker, 0.04, *terms) - 100), rel=0.01
    )


def test_a_bill_is_a_zero_coupon_bond_and_foreign_cash_has_only_its_currencys_risk(desk):
    oracle, row = Oracle(0, "2021-12-15", 2), desk.position(line("Bill", "fixed", "IT", 1e6, "", "2021-12-15", 99.5))
    assert (row["market_value"], row["modified_duration"]) == pytest.approx(
        (995e3, oracle.duration(oracle.yield_at(99.5)))
    )
    risk = desk.risk(line("Dollars", "cash", "", 1e6, currency="USD")).market_risk
    assert (risk.market_value, risk.dv01) == pytest.approx((1e6 / desk.dollars[-1], 0))
    expected = volatility(desk.dollars[:-1] / desk.dollars[1:] - 1)
    assert [risk.volatility, risk.from_currencies] == pytest.approx([expected] * 2)


def test_a_future_is_worth_nothing_and_moves_as_the_par_bond_that_can_be_delivered(desk):
    future = line("ZB", "bond_future", maturity="2021-03-22", price=150, contract="ZB", contracts=-10)  # since rolled
    row = desk.position(future, dated=EARLIER, currency="USD")
    then, now = (np.interp(15, [10, 30], desk.yields[desk.place(when), 3, 2:]) / 100 for when in (EARLIER, LAST))
    price = 1.5 * Oracle(100 * then, "2036-06-30", 2).dirty(now)
    assert (row["market_value"], row["country"]) == (0, "US")
    assert (row["clean_price"], row["exposure"]) == pytest.approx((price, -1e4 * price))
    assert row["modified_duration"] == pytest.approx(Oracle(100 * now, "2036-06-30", 2).duration(now))
    assert desk.position(future | {"duration": 11})["modified_duration"] == pytest.approx(11)


def test_a_forward_is_its_two_legs_and_hedges_what_it_sells(desk):
    hedge = line(
        "Hedge", "fx_forward", "", 9e5, maturity="2021-09-30", currency="EUR", sell_currency="USD", sell_amount=1e6
    )
    assert desk.position(hedge)["market_value"] == pytest.approx(9e5 - 1e6 / desk.dollars[-1])
    hedged, alone = desk.risk(BUND, hedge, line("Dollars", "cash", "", 1e6, currency="USD")), desk.risk(BUND)
    assert (hedged.market_risk.var, stress(hedged)["dollar"]) == pytest.approx((alone.market_risk.var, 0), abs=1e-6)


def test_a_swap_has_quantlibs_value_and_dv01(desk):
    today, rate = in_quantlib(LAST), desk.curve("DE", "2031-06-30")
    ql.Settings.instance().evaluationDate = today

    def worth(shift):
        curve = ql.YieldTermStructureHandle(
            ql.FlatForward(today, rate + shift, ql.Thirty360(ql.Thirty360.BondBasis), ql.Compounded, 1)
        )
        index = ql.IborIndex(
            "any", ql.Period("3M"), 0, ql.EURCurrency(), ql.NullCalendar(), ql.Unadjusted, False, ql.Actual360(), curve
        )
        index.addFixing(today, rate * 360 / 365, True)
        fixed, floating = (schedule("2031-06-30", frequency, LAST) for frequency in (1, 4))
        swap = ql.VanillaSwap(ql.Swap.Receiver, 1e7, fixed, 0.01, Oracle.BASIS, floating, index, 0, ql.Actual360())
        swap.setPricingEngine(ql.DiscountingSwapEngine(curve))
        return swap.NPV()

    swap = line("Swap", "swap", "", 1e7, 1, "2031-06-30", currency="EUR")
    row = desk.position(swap)
    assert (row["market_value"], row["dv01"]) == pytest.approx((worth(0), (worth(-1e-4) - worth(1e-4)) / 2), rel=2e-3)
    assert (row["measured"], row["spread_dv01"], row["country"]) == ("stand_in", 0, "none")
    assert desk.position(swap | {"market_value": 900_000})["market_value"] == pytest.approx(900_000)


def test_a_cds_has_quantlibs_value_and_spread_dv01(desk):
    today, rate = in_quantlib(LAST), desk.curve("US", "2026-06-30")
    ql.Settings.instance().evaluationDate = today
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed(), ql.Compounded, 1))

    def worth(spread):
        def swap(coupon):
            terms = (schedule("2026-06-30", 4, LAST), ql.Unadjusted, ql.Actual360())
            return ql.CreditDefaultSwap(ql.Protection.Seller, 1e7, coupon, *terms)

        hazard = swap(spread).impliedHazardRate(0, curve, ql.Actual365Fixed(), 0.4, 1e-12)
        survival = ql.DefaultProbabilityTermStructureHandle(
            ql.FlatHazardRate(today, ql.makeQuoteHandle(hazard), ql.Actual365Fixed())
        )
        sold = swap(0.01)
        sold.setPricingEngine(ql.MidPointCdsEngine(survival, 0.4, curve))
        return sold.NPV()

    spread, sold = desk.embi[-1, 0] / 1e4, line("CDS", "cds", "BR", 1e7, 1, "2026-06-30", currency="USD")
    row, dv01 = desk.position(sold, currency="USD"), (worth(spread - 1e-4) - worth(spread + 1e-4)) / 2
    assert (row["market_value"], row["spread_dv01"]) == pytest.approx((worth(spread), dv01), rel=0.005)
    assert (row["exposure"], row["dv01"]) == (1e7, 0)
    (given,) = desk.risk(sold | {"market_value": worth(0.02)}, currency="USD").market_risk.bonds.to_dicts()
    assert (given["market_value"], given["spread_dv01"]) == pytest.approx(
        (worth(0.02), worth(0.01995) - worth(0.02005)), rel=0.005
    )


@pytest.mark.parametrize(
    ("odd", "value", "reason"),
    [
        (line("A", "fixed", "GR", 1e6, 3, MATURITY), 1e6, "no price"),
        (line("A", "linker", "IT", 1e6, 1, MATURITY, 90), 1e6, "index ratio"),
        (line("A", "linker", "IT", 1e6, 1, MATURITY, index_ratio=1.2), 1.2e6, "needs a price"),
        (line("A", "fixed", "IT", 1e6, 3, "2020-03-09", 20), 2e5, "matured"),
        (line("A", "fixed", "IT", 1e6, 0, MATURITY, 20, duration=0), 2e5, "duration is 0"),
        (line("A", "fixed", "IT", 1e6, 0, MATURITY, 90, duration=96), 9e5, "longer than"),
        (line("A", "fixed", "IT", 1e6, 0, "2021-07-01", 150), 1.5e6, "no yield"),
        (line("A", "fixed", "IT", 1, 3, MATURITY, market_value=1e6), 1e6, "contradict"),
        (line("A", "fixed", "JP", "", 1, MATURITY, market_value=5e5), 5e5, "reference curve"),
        (line("A", "other", market_value=5e4), 5e4, "no model"),
        (line("A", "bond_future", price=95, contract="XYZ", contracts=5), 0, "contract isn't known"),
        (line("A", "swap", "", 1e6, "", MATURITY, market_value=2e3), 2e3, "terms"),
        (line("A", "cds", "IT", 1e6, 1, MATURITY, market_value=9e5), 9e5, "no yield or spread"),
        (line("A", "fx_forward", "", 1e6, currency="EUR", market_value=300), 300, "terms"),
        (line("A", "fx_forward", "", 1e6, currency="EUR", sell_currency="USD", sell_amount=1100), None, "contradict"),
    ],
)
def test_what_cant_be_measured_has_its_value_and_a_row_that_says_why(desk, odd, value, reason):
    risk, alone = desk.risk(odd, BUND).market_risk, desk.risk(BUND).market_risk
    row = risk.bonds.row(0, named=True)
    assert (row["measured"], row["market_value"], row["dv01"]) == ("none", value and pytest.approx(value), None)
    assert reason in row["reason"]
    assert risk.market_value == pytest.approx(alone.market_value + (value or 0))
    assert (risk.capital, risk.volatility, risk.duration) == pytest.approx(
        (alone.capital, alone.volatility, alone.duration)
    )
    assert risk.coverage < 1 or risk.unsized_lines == 1


def test_a_haircut_reaches_every_exposure_and_needs_no_curve(desk):
    lines = [
        line("Greek", "fixed", "GR", 1e6, 3, MATURITY),
        line("Future", "bond_future", price=150, contract="FBTP", contracts=10),
        line("Protection", "cds", "IT", -4e5, 1, MATURITY),
    ]
    assert stress(desk.risk(BUND, *lines))["defaults"] == pytest.approx(-0.5 * (1e6 + 1.5e6 - 4e5))
