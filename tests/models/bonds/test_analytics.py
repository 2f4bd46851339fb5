from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

from sov_pipeline.models import ModelError
from sov_pipeline.models.bonds.analytics import bond_analytics


def by_quantlib(settlement, maturity, coupon, frequency, bond_yield, issued=None, first_coupon=None):
    """Clean price, accrued interest, modified duration and convexity."""
    day, end = ql.Date.from_date(settlement), ql.Date.from_date(maturity)
    start = ql.Date.from_date(issued) if issued else day - 800
    first = ql.Date.from_date(first_coupon) if first_coupon else ql.Date()
    rules = (ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, ql.Date.isEndOfMonth(end))
    schedule = ql.Schedule(start, end, ql.Period(12 // frequency, ql.Months), *rules, first)
    basis = ql.ActualActual(ql.ActualActual.ISMA)
    bond = ql.FixedRateBond(0, 100, schedule, [coupon], basis, ql.Unadjusted)
    rate = ql.InterestRate(bond_yield, basis, ql.Compounded, frequency)
    return (
        ql.BondFunctions.cleanPrice(bond, rate, day),
        bond.accruedAmount(day),
        ql.BondFunctions.duration(bond, rate, ql.Duration.Modified, day),
        ql.BondFunctions.convexity(bond, rate, day),
    )


def figures(result):
    return np.column_stack([result.clean_price, result.accrued, result.modified_duration, result.convexity])


def test_the_reference_bonds_have_quantlibs_figures(shared):
    cases = pl.read_csv(shared / "reference" / "bond_cases.csv", try_parse_dates=True)
    terms = cases["settlement"], cases["maturity"], cases["coupon_pct"] / 100
    ours = bond_analytics(*terms, price=cases["clean_price"], frequency=cases["frequency"])
    expected = cases.select("clean_price", "accrued", "modified_duration", "convexity").to_numpy()
    np.testing.assert_allclose(figures(ours), expected, rtol=0, atol=1e-7)
    np.testing.assert_allclose(100 * ours.bond_yield, cases["yield_pct"], rtol=0, atol=1e-7)
    back = bond_analytics(*terms, bond_yield=cases["yield_pct"] / 100, frequency=cases["frequency"])
    np.testing.assert_allclose(back.clean_price, cases["clean_price"], rtol=0, atol=1e-7)


def test_random_bonds_have_quantlibs_figures_and_their_prices_give_their_yields_back():
    random, n = np.random.default_rng(0), 400
    settlement = np.datetime64("1995-01-01") + random.integers(0, 12_000, n)
    maturity = settlement + np.exp(random.uniform(0, 10.3, n)).astype(int)
    maturity[::4] = (maturity[::4].astype("datetime64[M]") + 2).astype("datetime64[D]") - random.integers(1, 4, n // 4)
    coupon, frequency = random.integers(0, 40, n) / 400, random.choice([1, 2, 4, 12], n)
    yields = random.uniform(-0.02, 0.4, n)
    ours = bond_analytics(settlement, maturity, coupon, bond_yield=yields, frequency=frequency)
    cases = zip(*(column.tolist() for column in (settlement, maturity, coupon, frequency, yields)), strict=True)
    np.testing.assert_allclose(figures(ours), [by_quantlib(*case) for case in cases], rtol=1e-9, atol=1e-9)
    priced = ours.clean_price > 0
    terms = settlement[priced], maturity[priced], coupon[priced]
    back = bond_analytics(*terms, price=ours.clean_price[priced], frequency=frequency[priced])
    np.testing.assert_allclose(back.bond_yield, yields[priced], rtol=0, atol=1e-11)


@pytest.mark.parametrize("frequency", [1, 2])
@pytest.mark.parametrize(
    ("issued", "first_coupon"), [(date(2020, 6, 19), date(2021, 2, 15)), (date(2020, 1, 10), None)]
)
@pytest.mark.parametrize("age", [0, 20, 100, 241, 300])
def test_a_long_or_short_first_coupon_is_quantlibs(frequency, issued, first_coupon, age):
    if first_coupon and frequency == 1:
        issued = date(2020, 1, 10)
    terms = issued + timedelta(age), date(2030, 2, 15), 0.04
    ours = bond_analytics(*terms, bond_yield=0.03, frequency=frequency, issue_date=issued, first_coupon=first_coupon)
    assert figures(ours)[0] == pytest.approx(by_quantlib(*terms, frequency, 0.03, issued, first_coupon), abs=1e-9)


def test_on_a_coupon_day_the_coupon_is_the_sellers():
    bond = bond_analytics(date(2023, 9, 1), date(2033, 9, 1), 0.05, bond_yield=0.05)
    assert (bond.accrued, bond.clean_price) == pytest.approx((0, 100))
    assert bond.modified_duration == pytest.approx((1 - 1.05**-10) / 0.05)


def test_arguments_are_broadcast():
    result = bond_analytics("2020-01-15", ["2025-01-15", "2030-01-15"], 0, price=[[80], [110]])
    np.testing.assert_allclose(result.bond_yield, (100 / np.array([[80], [110]])) ** (1 / np.array([5, 10])) - 1)
    assert bond_analytics([], [], [], price=[]).convexity.shape == (0,)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"maturity": ["2030-01-01", "2020-01-01"]}, r"after the settlement \(at position 1\)"),
        ({"maturity": 10}, "not a number"),
        ({"maturity": "20300101"}, "must be a date"),
        ({"maturity": None}, "missing"),
        ({"coupon": 4.5}, "as 0.05 is for 5%"),
        ({"price": 0}, "positive"),
        ({"price": np.nan}, "finite"),
        ({"price": None}, "either a price or a yield"),
        ({"bond_yield": 0.02}, "either a price or a yield"),
        ({"frequency": 5}, "frequency"),
        ({"price": [99, 98], "coupon": [0, 0, 0]}, "shapes"),
        ({"maturity": "2020-01-02", "price": 1, "coupon": 0}, "too extreme"),
    ],
)
def test_a_bond_with_no_answer_is_refused(change, cause):
    with pytest.raises(ModelError, match=cause):
        bond_analytics(**{"settlement": "2020-01-01", "maturity": "2030-01-01", "coupon": 0.03, "price": 99} | change)


@pytest.mark.parametrize("settlement", [date(2020, 8, 20), date(2024, 12, 31), date(2029, 8, 1), date(2029, 10, 1)])
def test_coupons_that_step_on_from_the_first_end_with_a_short_period_as_in_quantlib(settlement):
    issued, first, maturity = date(2020, 9, 1), date(2021, 3, 1), date(2029, 12, 15)
    rules = (ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Forward, False)
    schedule = ql.Schedule(*map(ql.Date.from_date, (issued, maturity)), ql.Period("6M"), *rules)
    basis, day = ql.ActualActual(ql.ActualActual.ISMA), ql.Date.from_date(settlement)
    bond, rate = ql.FixedRateBond(0, 100, schedule, [0.04], basis), ql.InterestRate(0.03, basis, ql.Compounded, 2)
    theirs = (
        ql.BondFunctions.cleanPrice(bond, rate, day),
        bond.accruedAmount(day),
        ql.BondFunctions.duration(bond, rate, ql.Duration.Modified, day),
        ql.BondFunctions.convexity(bond, rate, day),
    )
    ours = bond_analytics(
        settlement, maturity, 0.04, bond_yield=0.03, frequency=2, issue_date=issued, first_coupon=first
    )
    assert figures(ours)[0] == pytest.approx(theirs, rel=1e-9 if settlement > issued else 1e-4)
