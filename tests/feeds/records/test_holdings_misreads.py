"""Files that could pass for something else: by their units, their signs, their totals or their notation."""

from datetime import date

import pytest

from sov_pipeline.common.errors import UserError
from tests.feeds.reading_support import advice, notes, reading

DATED = "As of 2024-12-31\n"
VALUED = DATED + "Name,Country,{},Price,Market Value,Coupon,Maturity,Currency\n"


def lines(text, *columns, **options):
    return reading(text, "holdings", **options).quotes.select(columns).rows()


def disagreement(text):
    return notes(text, "holdings", "disagrees")


# Half a year's coupon of 4% has accrued on these.
@pytest.mark.parametrize(
    ("header", "cells", "said"),
    [
        ("Par", "1000000,98,1000000", None),
        ("Par", "1000000,98,980000", None),
        ("Par", "1000000,0.98,1000000", "per 1"),
        ("Par", "1000000,9800,1000000", "pence"),
        ("Par", "1000,98,1000000", "thousands"),
        ("Quantity", "1000,98,1000000", "pieces of 1,000"),
        ("Quantity", "1000,980,1000000", "pieces of 1,000"),
        ("Quantity", "10000,98,1000000", "pieces of 100"),
        ("Par", "1000000,100,980000", "dirty"),
    ],
)
def test_the_reading_that_makes_a_file_agree_with_itself_is_taken(header, cells, said):
    text = VALUED.format(header) + f"OAT,FR,{cells},4,2034-07-01,EUR\n"
    assert lines(text, "notional", "price") == [(1e6, pytest.approx(98, abs=0.01))]
    assert not disagreement(text)
    assert said in notes(text, "holdings", "assumed") if said else "to agree" not in notes(text, "holdings", "assumed")


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        ("1000,98,1000000", "row 4, column E: 'B' has a market value of 1,000,000.00"),
        ("1000000,98,750000", "'factor'"),
        ("1000000,98,1040000", "2.0% off"),
    ],
)
def test_a_line_that_is_off_among_sound_ones_is_reported_once(cells, said):
    text = VALUED.format("Par") + f"A,FR,1000000,98,1000000,4,2034-07-01,EUR\nB,FR,{cells},4,2034-07-01,EUR\n"
    assert said in disagreement(text)
    assert "|" not in disagreement(text)


def test_a_few_percent_on_a_small_line_and_a_bond_in_default_are_ordinary():
    text = VALUED.format("Par") + "A,FR,9000000,98,9000000,4,2034-07-01,EUR\nB,FR,100000,98,103000,4,2034-07-01,EUR\n"
    text += "C,GR,100000,20,5000,4,2023-07-01,EUR\n"
    assert not disagreement(text)
    assert lines(text, "maturity")[2] == (date(2023, 7, 1),)


def test_values_in_another_currency_need_it_named():
    text = VALUED.format("Par") + "A,FR,1000000,98,1170000,4,2034-07-01,EUR\n"
    assert "'Market Value (USD)'" in disagreement(text)
    assert not disagreement(text.replace("Market Value", "Market Value (USD)"))


FUND = DATED + "Name,Market Value,Par Value,Price,Location,Currency,FX Rate,Maturity,Coupon (%),Market Currency\n"


@pytest.mark.parametrize(("price", "rate"), [(24, 4), (96, 4), (24, 0.25), (96, 0.25)])
def test_a_global_funds_prices_come_out_in_each_bonds_currency(price, rate):
    text = FUND + f"POLAND (REPUBLIC OF),980000,4000000,{price},Poland,USD,{rate},2034-07-01,4,PLN\n"
    assert lines(text, "price", "currency", "value_currency") == [(96, "PLN", "USD")]
    assert not disagreement(text)


def test_prices_in_the_funds_currency_with_no_rate_are_reported():
    text = FUND.replace("FX Rate,", "") + "POLAND (REPUBLIC OF),980000,4000000,24,Poland,USD,2034-07-01,4,PLN\n"
    assert "Add a column 'FX rate'" in disagreement(text)


def test_values_are_not_taken_for_local_where_the_prices_may_be_in_the_funds_currency():
    text = VALUED.format("Par") + "OAT,FR,1000000,98,1000000,4,2034-07-01,EUR\nPOLGB,PL,4000000,{},4,2034-07-01,PLN\n"
    assert lines(text.format("98,4000000"), "value_currency") == [("EUR",), ("PLN",)]
    assert "'POLGB' is in PLN, yet" in disagreement(text.format("24.5,1000000"))


@pytest.mark.parametrize(
    ("header", "cells"),
    [("Par", "1000000,0.75"), ("Par", "1000000,75%"), ("Par", "750000,0.75"), ("Current Face", "750000,0.75")],
)
def test_the_notional_is_the_face_before_the_factor(header, cells):
    text = VALUED.format(f"{header},Factor") + f"Sinker,FR,{cells},98,750000,4,2034-07-01,EUR\n"
    assert lines(text, "notional", "factor") == [(1e6, 0.75)]


def test_prices_per_one_are_known_with_no_market_value_and_a_stray_one_is_refused():
    text = "Issuer,Notional,Duration,Price\nDE,5,8,0.9886\nIT,5,7,{}\n"
    assert lines(text.format(1.0123), "price") == [(98.86,), (101.23,)]
    with pytest.raises(UserError, match=r"row 2, column D: a price of 0\.9886"):
        lines(text.format(101.23), "price")


def test_a_dirty_price_is_made_clean():
    text = DATED + "Issuer,Notional,Coupon,Maturity,Dirty Price\nFR,5,4,2034-07-01,100\n"
    assert lines(text, "price") == [(pytest.approx(100 - 4 * 183 / 365),)]


def test_a_bond_in_an_unknown_currency_is_not_taken_for_a_domestic_one():
    with pytest.raises(UserError, match="row 3, column D: 'Greenback' is no known currency"):
        lines("Issuer,Notional,Duration,Currency\nIT,5,6,EUR\nIT,5,6,Greenback\n", "currency")


def test_pence_become_pounds():
    text = "Issuer,Market Value,Duration,Currency\nGB,99000000,6,GBp\n"
    assert lines(text, "market_value", "currency", "value_currency") == [(990_000, "GBP", "GBP")]
    assert lines(text.replace("Value", "Value (GBp)"), "market_value", "value_currency") == [(990_000, "GBP")]
    assert lines("Issuer,Pence,Duration\nGB,99000,6\n", "market_value", fields={"market_value": "Pence"}) == [(990,)]
    text = "Issuer,Notional,Price,Duration,Currency\nGB,1000,9900,6,GBX\n"
    assert lines(text, "notional", "price") == [(1000, 99)]
    with pytest.raises(UserError, match="in pence or cents"):
        lines(text.replace("9900", ""), "price")


@pytest.mark.parametrize(
    ("header", "long", "short"),
    [
        ("Side", "Long position", "Short position"),
        ("Side", "", "Sold short"),
        ("Side", "1", "-1"),
        ("Side", "+", "-"),
        ("Sign", "1", "-1"),
        ("Sign", "", "-"),
        ("+/-", "+", "-"),
        ("L/S", "L", "S"),
        ("Buy/Sell", "B", "S"),
        ("Position", "Long", "Short"),
        ("Type", "LONG", "SHORT"),
        ("Position Type", "Long", "Short"),
        ("Long/Short Code", "L", "S"),
        ("Short", "No", "Yes"),
        ("Is Short", "FALSE", "TRUE"),
        ("Short", "", "X"),
        ("Richtung", "Kauf", "Verkauf"),
        ("Sens", "Achat", "Vente"),
        ("Posición", "Larga", "Corta"),
        ("Market Value", "1000", "-500"),
    ],
)
def test_a_column_marks_a_short(header, long, short):
    text = f"Name,Quantity,Duration,{header}\nBTP,1000,7,{long}\nBund,500,8,{short}\n"
    assert lines(text, "notional") == [(1000,), (-500,)]


def test_a_heading_or_a_name_marks_a_short_and_a_short_maturity_does_not():
    head = "Name,Notional,Duration,Maturity bucket\nBTP short term,1000,1,Short\n"
    for rest in (
        "Bund 2034 (short),500,8,Long\n",
        *(f"Securities sold short\n{sub}Bund,500,8,Long\n" for sub in ("", "Bonds\n")),
    ):
        assert lines(head + rest, "notional") == [(1000,), (-500,)]


def test_a_side_that_is_unclear_is_asked_about():
    text = "Name,Notional,Duration,Book\nBTP,1000,7,Long\nBund,500,8,Short\n"
    assert lines(text, "notional", **advice(text, "holdings", "may mark short")) == [(1000,), (-500,)]
    with pytest.raises(UserError, match="'Hedge' is neither long nor short"):
        lines(text.replace("Book", "Side").replace("Short", "Hedge"), "notional")


@pytest.mark.parametrize(
    "total",
    [
        "Italy,Subtotal",
        "Italy,Italy Total",
        "Total Italy,",
        "Italy,",
        "Italy,Italy",
        ",Summe",
        "Italy,Summe BTP",
        "Italy,Total 5-10y",
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_a_subtotal_is_no_line(total, order):
    rows = ["Italy,BTP 2030,100,5", "Italy,BTP 2034,200,8", f"{total},300,7"][::order]
    text = "\n".join(["Country,Name,Market Value,Duration", *rows, "France,Total Capital SA,300,4"])
    assert sorted(lines(text, "country", "market_value")) == [("FR", 300), ("IT", 100), ("IT", 200)]


def test_a_total_return_swap_is_no_total():
    text = "Name,Market Value,Duration\nBTP,100,5\nTotal Return Swap,5,\n"
    assert lines(text, "instrument", "market_value") == [("fixed", 100), ("other", 5)]


def stacked(size, header):
    rows = (f"{name},{amount},5,2024-12-{day}\n" for day in (30, 31) for name, amount in (("BTP", 60), ("Bund", 40)))
    return f"Name,{size},Duration,{header}\n" + "".join(rows)


def test_days_stacked_under_an_unknown_header_are_not_added_up():
    days = [(date(2024, 12, day),) for day in (30, 30, 31, 31)]
    assert lines(stacked("Weight (%)", "pulled_on"), "date") == days
    text = stacked("Notional", "pulled_on")
    assert lines(text, "date", **advice(text, "holdings", "recur under several dates")) == days
    assert lines(stacked("Notional", "Trade date"), "date") == [(None,)] * 4
    with pytest.raises(UserError, match="weights sum to 200%"):
        lines(stacked("Weight (%)", "pulled_on"), "date", columns="A:C")


@pytest.mark.parametrize("title", ["", DATED])
def test_a_year_of_two_figures_is_one_to_come(title):
    text = (
        title + "Issuer,Notional,Coupon,Maturity,Duration\nGB,1,1,22-Oct-72,\nAT,1,2,20-Sep-17,40\nLB,1,6,27-Jan-23,0\n"
    )
    assert [day.year for (day,) in lines(text, "maturity")] == [2072, 2117, 2023]


@pytest.mark.parametrize(("cell", "said"), [("20-Sep-17", "or in 2117"), ("1934-02-15", "mistaken its century")])
def test_a_doubtful_century_is_refused(cell, said):
    with pytest.raises(UserError, match=said):
        lines(f"{DATED}Issuer,Notional,Coupon,Maturity\nAT,1,2,{cell}\n", "maturity")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("4 1/4,95-16", (4.25, 95.5)),
        ("3½,95-16+", (3.5, 95 + 16.5 / 32)),
        ("5/8,101 1/2", (0.625, 101.5)),
        ("4⅜%,99'082", (4.375, 99 + 8.25 / 32)),
    ],
)
def test_fractions_and_32nds_are_read(cells, expected):
    assert lines(f"Issuer,Notional,Duration,Coupon,Price\nUS,1,5,{cells}\n", "coupon_pct", "price") == [expected]


@pytest.mark.parametrize(
    ("name", "coupon", "day"),
    [
        ("T 4 1/4 02/15/34", 4.25, "2034-02-15"),
        ("DBR 2.2 15/02/34", 2.2, "2034-02-15"),
        ("BTPS 4 2035-04-30", 4, "2035-04-30"),
        ("3½% Treasury Gilt 22 Oct 2031", 3.5, "2031-10-22"),
        ("Spain Government Bond 1.4% 30 Jul 2028", 1.4, "2028-07-30"),
        ("Btp Fx 3.85% Feb35", 3.85, "2035-02-15"),
        ("US Treasury Bill 06/26/2025", 0, "2025-06-26"),
    ],
)
def test_terms_are_taken_from_the_name(name, coupon, day):
    text = f"Name,Country,Notional\n{name},US,1\n"
    assert lines(text, "coupon_pct", "maturity") == [(coupon, date.fromisoformat(day))]


def test_a_bill_needs_no_coupon_and_a_perpetual_no_maturity_but_a_bond_needs_both():
    head = DATED + "Name,Notional,Coupon,Maturity\n"
    text = head + "BTP,1,,2025-12-14\nOAT strip,1,,2040-04-25\n3½% Treasury Gilt,1,,2031-10-22\nOAT,1,3,Perpetual\n"
    assert lines(text.replace("3½% Treasury Gilt", "Gilt 3½%"), "coupon_pct") == [(0,), (0,), (3.5,), (3,)]
    with pytest.raises(UserError, match="neither a duration nor a coupon and a maturity"):
        lines(head + "BTP 2031,1,,2031-12-14\n", "coupon_pct")


def test_a_bill_or_a_bond_may_stand_among_our_own_instruments():
    text = DATED + "issuer,instrument,notional,coupon,maturity\nIT,floater,5,3,2030-10-15\nIT,Bill,5,,2025-06-13\n"
    assert lines(text + "IT,bond,5,4,2034-07-01\n", "instrument", "coupon_pct") == [
        ("floater", 3),
        ("fixed", 0),
        ("fixed", 4),
    ]


@pytest.mark.parametrize("key", ["Fund", "portfolio"])
def test_where_chooses_a_portfolio_by_its_header_or_by_the_field(key):
    text = "Fund,Country,Notional,Duration\nCore,DE,60,8\nIncome,IT,70,7\n"
    assert lines(text, "country", "portfolio", where={key: "Core"}) == [("DE", None)]


@pytest.mark.parametrize("rows", ["DE00ZZZZ0013,\nIT00ZZZZ0013,5\n", "IT00ZZZZ0013,5\nDE00ZZZZ0013,\n"])
def test_an_isin_without_a_size_is_not_taken_for_a_note(rows):
    with pytest.raises(UserError, match="the notional is missing"):
        lines(f"isin,nominal\n{rows}", "notional")


def test_a_line_with_an_isin_may_leave_its_terms_and_its_country_to_the_securities():
    text = "isin,nominal,coupon,maturity\nIT00ZZZZ0013,5,3,2030-03-01\nXS00ZZZZ0096,4,,\nCash EUR,1,,\n"
    assert lines(text, "country", "instrument") == [("IT", "fixed"), ("none", "fixed"), ("none", "cash")]
