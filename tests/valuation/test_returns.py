"""Each kind of line's return, step by step, against QuantLib and against the book's own values."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import sov_pipeline
from sov_pipeline.common.errors import UserError
from sov_pipeline.valuation.returns import PARTS
from tests.bond_market import ISSUERS, LAST, TENORS
from tests.support import day
from tests.valuation.desk import BUND, EARLIER, Oracle, file_of, line, years_to

BTP = line("BTP", "fixed", "IT", 1_000_000, 3, "2029-05-01", 108)  # its coupon of 1 May falls on a Saturday
CASH = line("Cash", "cash", "", 1_000_000, currency="EUR")
BALLAST = CASH | {"notional": 1e13}  # beside it a portfolio's value stands still, so returns show gains in money
FUTURE = line("Future", "bond_future", maturity="2021-06-08", price=170, contract="FGBL", contracts=10)
LINKER = line("TIPS", "linker", "US", 1_000_000, 0.5, "2028-01-15", 110, index_ratio=1.1)
OPTION = line("Option", "other", "", 1_000_000, price=50, currency="EUR", market_value=500_000)


def returns(desk, *files, start=EARLIER, end=LAST):
    """Each of `files` is a date and its lines."""
    texts = [file_of(*lines, dated=dated).split("\n", 1) for dated, *lines in files]
    desk.write("held", texts[0][0] + "\n" + "".join(rows for _, rows in texts))
    with sov_pipeline.connect(desk.folder.root) as warehouse:
        return warehouse.returns(desk.root / "held.csv", start, end)


def parts_of(result):
    return {part for part in PARTS if abs(getattr(result, part)) > 1e-12}


def on_curve(desk, issuer, years, when):
    return np.interp(years, TENORS, desk.yields[desk.place(when), ISSUERS.index(issuer)]) / 100


@pytest.mark.parametrize(
    ("issuer", "coupon", "maturity", "frequency", "price"),
    [("IT", 3, "2029-05-01", 2, 108), ("FR", 1.25, "2036-05-25", 1, 101), ("US", 2, "2027-11-15", 2, 99)],
)
def test_each_step_is_quantlibs(desk, issuer, coupon, maturity, frequency, price):
    result = returns(desk, (EARLIER, line("Bond", "fixed", issuer, 1_000_000, coupon, maturity, price)))
    oracle, reference = Oracle(coupon, maturity, frequency), "US" if issuer == "US" else "DE"
    spread, expected = oracle.yield_at(price, EARLIER) - desk.curve(issuer, maturity, EARLIER), []
    for before, today in pairwise(map(str, desk.days[desk.place(EARLIER) :])):
        years, was = years_to(maturity, today), desk.curve(issuer, maturity, before) + spread
        paid = sum(c.amount() for c in oracle.bond.cashflows() if day(before) < c.date().to_date() <= day(today))
        rolled = on_curve(desk, issuer, years, before) + spread
        with_rates = rolled + on_curve(desk, reference, years, today) - on_curve(desk, reference, years, before)
        yields = (was, rolled, with_rates, desk.curve(issuer, maturity, today) + spread)
        values = [oracle.dirty(was, before), *(oracle.dirty(each, today) + paid for each in yields)]
        exchange = desk.dollars[desk.place(before)] / desk.dollars[desk.place(today)] if issuer == "US" else 1
        expected.append(np.diff([*values, values[-1] * exchange]) / values[0])
    ours = result.days["carry", "roll_down", "rates", "spreads", "currencies"].to_numpy()
    np.testing.assert_allclose(ours, expected, atol=1e-11)
    assert result.total_return == pytest.approx(np.prod(1 + np.sum(expected, axis=1)) - 1, abs=1e-10)
    assert sum(getattr(result, part) for part in PARTS) == pytest.approx(result.total_return, abs=1e-14)


@pytest.mark.parametrize(
    "one",
    [
        line("Bill", "fixed", "IT", 1_000_000, "", "2022-02-14", 99),
        line("Brazil", "fixed", "BR", 1_000_000, 5, "2031-01-20", 103, currency="USD"),
        line("EU", "fixed", "European Union", 1_000_000, 1, "2035-01-20", 98, currency="EUR"),
        line("Sinking", "fixed", "IT", 1_000_000, 3, "2035-01-20", 104, duration=6, factor=0.8),
        LINKER,
    ],
    ids=lambda one: one["name"],
)
def test_with_no_coupon_due_the_return_is_the_change_in_the_books_value(desk, one):
    before, after = (desk.position(one, dated=EARLIER, date=when)["market_value"] for when in (EARLIER, LAST))
    result = returns(desk, (EARLIER, one))
    assert result.total_return == pytest.approx(after / before - 1, abs=1e-10)
    assert ("inflation" in parts_of(result), result.coverage) == (one is LINKER, 1)


def gain_of(desk, one, **options):
    """In money, over the steps from `EARLIER` on."""
    result = returns(desk, (EARLIER, one, BALLAST), **options)
    return {part: 1e13 * result.days[part].sum() for part in ("total_return", *PARTS)}


def interest(desk, issuer, end=LAST):
    """What 1 earns at the short rate from `EARLIER` on."""
    days = desk.days[desk.place(EARLIER) : desk.place(end) + 1]
    rates = desk.yields[desk.place(EARLIER) : desk.place(end), ISSUERS.index(issuer), 0] / 100
    return np.log1p(rates) @ np.diff(days).astype(float) / 365.25


def change_in_value(desk, one):
    before, after = (desk.position(one, dated=EARLIER, date=when)["market_value"] for when in (EARLIER, LAST))
    return after - before


def test_a_swap_gains_its_change_in_value_and_its_coupon_less_the_floating_rate(desk):
    swap = line("Swap", "swap", "", 1_000_000, 1, "2031-04-15", currency="EUR", market_value=90_000)
    reset = 250_000 * (on_curve(desk, "DE", 0.25, LAST) - on_curve(desk, "DE", 0.25, EARLIER))
    expected = change_in_value(desk, swap) + 10_000 - 1e6 * interest(desk, "DE") + reset
    assert gain_of(desk, swap)["total_return"] == pytest.approx(expected, abs=3)


def test_a_cds_gains_its_change_in_value_and_its_premium(desk):
    cds = line("CDS", "cds", "BR", 1_000_000, 1, "2026-06-20", currency="EUR")
    premium = 10_000 * (day(LAST) - day(EARLIER)).days / 360
    gains = gain_of(desk, cds)
    assert gains["total_return"] == pytest.approx(change_in_value(desk, cds) + premium, abs=10)


def test_a_floater_earns_the_short_rate_and_its_spread(desk):
    floater = line("Floater", "floater", "DE", 1_000_000, "", "2026-01-15", 100)
    gains = gain_of(desk, floater)
    assert gains["carry"] == pytest.approx(1e6 * interest(desk, "DE"), rel=0.01)
    assert gains["spreads"] == pytest.approx(0, abs=1e-3)


def test_a_forward_earns_the_difference_of_the_short_rates_until_it_settles(desk):
    dollars = 1e6 * desk.dollars[desk.place(EARLIER)]
    forward = line("Hedge", "fx_forward", "", 1_000_000, currency="EUR", sell_currency="USD", sell_amount=dollars)
    gains = gain_of(desk, forward | {"maturity": "2021-12-31"})
    assert gains["carry"] == pytest.approx(1e6 * (interest(desk, "DE") - interest(desk, "US")), rel=0.05)
    assert gains["currencies"] == pytest.approx(change_in_value(desk, forward), abs=10)
    assert gain_of(desk, forward | {"maturity": "2021-03-31"}, start="2021-03-31")["carry"] == 0


def test_a_future_earns_what_its_bond_does_over_cash(desk):
    """At these low yields a par bond is close to one with no coupon."""
    exposure, week = 1_700_000, {"end": "2021-03-08"}
    strip = line("Strip", "fixed", "DE", 1, 0, "2029-09-01")
    bond = gain_of(
        desk, strip | {"notional": exposure / desk.position(strip, dated=EARLIER, date=EARLIER)["market_value"]}, **week
    )
    future = gain_of(desk, FUTURE, **week)
    financing = exposure * interest(desk, "DE", week["end"])
    assert future["carry"] == pytest.approx(bond["carry"] - financing, abs=5)
    assert [future["roll_down"], future["rates"]] == pytest.approx([bond["roll_down"], bond["rates"]], rel=0.06)


def test_trades_and_redemptions_are_no_return(desk):
    unpriced = BTP | {"price": ""}
    held = returns(desk, (EARLIER, unpriced))
    halved, tripled = (unpriced | {"notional": notional} for notional in (500_000, 3_000_000))
    traded = returns(desk, (EARLIER, unpriced), ("2021-04-01", halved), ("2021-05-03", tripled))
    assert traded.total_return == pytest.approx(held.total_return, abs=1e-13)
    switched = returns(desk, (EARLIER, BTP), ("2021-04-01", BUND | {"price": 90}))
    assert switched.selection == 0
    assert switched.days.head(23).equals(returns(desk, (EARLIER, BTP)).days.head(23))


def test_a_bond_that_matures_earns_its_last_coupon_and_no_more(desk):
    bond = line("Short", "fixed", "IT", 1_000_000, 4, "2021-05-01", 100.3)
    paid = 100.3 + Oracle(4, "2021-05-01", 2).accrued(EARLIER)
    result = returns(desk, (EARLIER, bond))
    assert (result.total_return, result.end) == (pytest.approx(102 / paid - 1, abs=1e-12), day("2021-05-03"))
    assert "has returns only from 2021-03-01 to 2021-05-03" in result.notes[-1]


@pytest.mark.parametrize("expiries", [("2021-06-08", "2021-09-08"), ("", "")])
def test_a_futures_roll_is_no_return(desk, expiries):
    near, far = (FUTURE | {"maturity": expiry} for expiry in expiries)
    result = returns(desk, (EARLIER, near, CASH), ("2021-06-01", far | {"price": 150}, CASH))
    assert result.selection == 0


def test_a_futures_own_new_price_settles_its_gain(desk):
    result = returns(
        desk, (EARLIER, FUTURE, BALLAST), ("2021-06-01", FUTURE | {"price": 172}, BALLAST), end="2021-06-01"
    )
    assert 1e13 * result.total_return == pytest.approx(20_000, abs=50)


@pytest.mark.parametrize("between", [[], [("2021-03-15", BTP | {"price": ""})], [("2021-03-15", BTP | {"price": 105})]])
def test_from_one_price_to_the_next_the_gain_is_that_of_the_prices(desk, between):
    files = (EARLIER, BTP), *between, ("2021-04-15", BTP | {"price": 106.5})
    result = returns(desk, *((*file, BALLAST) for file in files), end="2021-04-15")
    oracle = Oracle(3, "2029-05-01", 2)
    expected = 10_000 * (106.5 + oracle.accrued("2021-04-15") - 108 - oracle.accrued(EARLIER))
    assert 1e13 * result.days["total_return"].sum() == pytest.approx(expected, abs=0.01)
    assert (result.days["selection"] != 0).sum() == sum(bool(bond["price"]) for _, bond in files[1:])


def test_a_price_is_compared_with_one_from_before_the_period(desk):
    bond = line("Any", "fixed", "IT", 1_000_000, price=101, duration=6)
    files = (EARLIER, bond), ("2021-04-15", bond | {"price": 99})
    whole, late = (returns(desk, *files, start=start, end="2021-04-15") for start in (EARLIER, "2021-04-14"))
    assert late.selection == pytest.approx(whole.days["selection"][-1], abs=1e-14)
    assert (whole.days["total_return"] - whole.days["carry"]).sum() == pytest.approx(99 / 101 - 1, abs=1e-12)


def test_a_long_period_in_spans_gives_the_same_days(desk, monkeypatch):
    files = (EARLIER, BTP, OPTION), ("2021-04-13", BTP | {"price": 106}, OPTION), (LAST, BTP, OPTION | {"price": 51})
    whole = returns(desk, *files)
    monkeypatch.setattr("sov_pipeline.valuation.batches._POSITIONS_AT_ONCE", 60)
    in_spans = returns(desk, *files)
    assert_frame_equal(in_spans.days, whole.days, rel_tol=0, abs_tol=1e-14)
    assert in_spans.notes == whole.notes


def test_a_files_new_index_ratio_is_inflation(desk):
    linker = line("BTPei", "linker", "IT", 1_000_000, 0.1, "2030-01-15", 100, index_ratio=1.1)
    result = returns(desk, (EARLIER, linker), (LAST, linker | {"index_ratio": 1.122}))
    assert result.days["inflation"].sum() == pytest.approx(0.02, rel=0.02)
    assert (result.coverage, "needs a `price_index` feed" in result.notes[0]) == (0, True)


def test_a_line_that_is_not_measured_is_named_and_adds_only_its_new_prices(desk):
    cash = CASH | {"notional": 1_500_000}
    result = returns(desk, (EARLIER, OPTION, cash), (LAST, OPTION | {"price": 40, "market_value": 400_000}, cash))
    assert (result.total_return, result.selection, result.coverage) == pytest.approx((-0.05, -0.05, 0.75))
    assert result.days["total_return"].null_count() == len(result.days) - 1
    assert "no model covers this kind of line): Option" in " ".join(result.notes)
    with pytest.raises(UserError, match=r"it has no return .*no model covers"):
        returns(desk, (EARLIER, OPTION))


def test_cash_earns_only_from_its_currency(desk):
    dollars = returns(desk, (EARLIER, CASH | {"currency": "USD"}))
    assert parts_of(dollars) == {"currencies"}
    assert dollars.total_return == pytest.approx(desk.dollars[desk.place(EARLIER)] / desk.dollars[-1] - 1)


def test_undated_holdings_in_a_frame_are_held_throughout(desk):
    frame = pl.DataFrame([BUND])
    with sov_pipeline.connect(desk.folder.root) as warehouse:
        result = warehouse.returns(frame, EARLIER, LAST)
    assert result.total_return == pytest.approx(returns(desk, (EARLIER, BUND)).total_return, abs=1e-14)
    assert "held throughout" in result.notes[0]
