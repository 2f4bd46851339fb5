"""What kind of line each is, and what a derivative or cash holds."""

import polars as pl
import pytest

from sov_pipeline.common.errors import UserError
from sov_pipeline.common.futures import contract_named, contracts_coded
from sov_pipeline.feeds.parsing.containers.files import grid_of_frame
from sov_pipeline.feeds.reading import read_grids
from sov_pipeline.settings import Feed
from tests.feeds.reading_support import reading


def lines(text, *columns, **options):
    rows = reading(text, "holdings", **options).quotes
    return rows.select(columns).rows() if columns else rows


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("EAGLE FUNDING LUXCO S.A.R.L.,Sovereign,Mexico,5,2030-08-17", "fixed sovereign MX"),
        ("Acme Sukuk Fund Ltd,Sovereign,Oman,5,2030-08-17", "fixed sovereign OM"),
        ("Argentina Par Option A,Sovereign,Argentina,5,2038-12-31", "fixed sovereign AR"),
        ("Greece PSI swap bond,Sovereign,Greece,3,2038-02-24", "fixed sovereign GR"),
        ("BONOS DE LA TESORERIA 2031,Treasuries,Chile,5,2031-03-01", "fixed sovereign CL"),
        ("Tesorería General de la República,,Chile,5,2031-03-01", "fixed sovereign CL"),
        ("Tesorería,,,,", "cash None none"),
        ("BLK CSH FND TREASURY SL AGENCY,Cash and/or Derivatives,United States,4,", "cash None none"),
        ("CASH COLLATERAL USD FUTURES,Cash and/or Derivatives,,,", "cash None none"),
        ("TREASURY BILL,Cash and/or Derivatives,United States,,2026-01-15", "fixed sovereign US"),
        ("US Cash Management Bill,,United States,,2026-01-15", "fixed sovereign US"),
        ("EUROPEAN UNION,Government Related,Belgium,3,2053-03-04", "fixed supranational supranational"),
        ("EFSF 2031,,,3,2031-03-04", "fixed supranational supranational"),
        ("KFW,,,3,2031-03-04", "fixed agency DE"),
        ("Land Nordrhein-Westfalen,Staatsanleihen,,3,2031-03-04", "fixed agency DE"),
        ("City of Oslo,,Norway,3,2031-03-04", "fixed agency NO"),
        ("STATE OF ISRAEL,,,3,2031-03-04", "fixed sovereign IL"),
        ("Acme,Media,France,3,2031-03-04", "fixed firm FR"),
        ("Acme Motors BV,,,3,2031-03-04", "fixed firm none"),
        ("Forward Air Corp,Industrial,US,3,2031-03-04", "fixed firm US"),
        ("CCT Holdings Ltd,,Hong Kong,3,2031-03-04", "fixed firm HK"),
        ("Tips Industries Ltd,,India,3,2031-03-04", "fixed firm IN"),
        ("BONOS Y OBLI,Treasury,Spain,3,2031-03-04", "fixed sovereign ES"),
        ("Chile Sustainability-Linked,Sovereign,Chile,3,2031-03-04", "fixed sovereign CL"),
        ("BTP Futura,,,1,2031-03-04", "fixed sovereign IT"),
        ("Euro Bund 2031,,Germany,0,2031-03-04", "fixed sovereign DE"),
        ("Long gilt,,GB,4,2055-03-04", "fixed sovereign GB"),
        ("BTP Dec 25,,,,2025-12-01", "fixed sovereign IT"),
        ("OAT€i 2031,,,1,2031-07-25", "linker sovereign FR"),
        ("BTP Italia,,,1,2031-07-25", "linker sovereign IT"),
        ("UDIBONOS 2035,,,4,2035-11-22", "linker sovereign MX"),
        ("NTN-B 2035,,,6,2035-05-15", "linker sovereign BR"),
        ("Canada Real Return Bond,Treasury,Canada,2,2041-12-01", "linker sovereign CA"),
        ("CCTeu 2030,,,,2030-10-15", "floater sovereign IT"),
        ("Acme Bank FRN,,Spain,3M+50,2030-10-15", "floater firm ES"),
        ("EURO-BUND DEC 25,,,,", "bond_future sovereign DE"),
        ("Euro-BTP,Futures,Germany,6,", "bond_future sovereign IT"),
        ("US 10YR NOTE (CBT),Treasury,,0,2025-12-19", "bond_future sovereign US"),
        ("LONG GILT,,,,", "bond_future sovereign GB"),
        ("TYH6 Comdty,,,,", "bond_future sovereign US"),
        ("KOREA 10YR BOND FUT,,,,", "bond_future sovereign KR"),
        ("3MO EURIBOR DEC 25,Futures,,,", "other None none"),
        ("EURO-BUND DEC 25 CALL 130,,,,", "other None none"),
        ("Italy Government Bond ETF,,Italy,,", "other None none"),
        ("Acme SA,Equity,France,n/a,whenever", "other None none"),
        ("EUR/USD,,,,2025-12-19", "fx_forward None none"),
        ("IRS EUR 10Y,,,-0.2,2035-12-19", "swap None none"),
        ("EUR HICP,Inflation swaps,,2,2035-12-19", "other None none"),
        ("Cross-currency swap,,,2,2035-12-19", "other None none"),
        ("ITALY CDS USD SR 5Y D14,,,100,2030-12-20", "cds sovereign IT"),
        ("CDS Acme SpA,,Italy,100,2030-12-20", "cds firm IT"),
        ("iTraxx Europe S44,CDS,,100,2030-12-20", "other None none"),
        ("Repo BTP,,,2,2025-12-20", "other None none"),
    ],
)
def test_a_line_is_told_by_its_words(line, expected):
    text = f"As of 2025-08-21\nName,Sector,Country,Coupon,Maturity,Weight\n{line},100%\n"
    assert " ".join(map(str, lines(text, "instrument", "issuer_type", "country")[0])) == expected


def test_columns_mark_linkers_and_floaters():
    head = "Issuer,Notional,Duration,Coupon Type,Inflation Linked,Index Ratio\n"
    text = head + "DE,1,5,Fixed,Yes,\nDE,1,5,,,1.28\nDE,1,5,Floating,No,\nDE,1,5,,No,1\n"
    expected = [("linker", None), ("linker", 1.28), ("floater", None), ("fixed", None)]
    assert lines(text, "instrument", "index_ratio") == expected


def test_a_column_headed_instrument_holds_our_kinds_or_a_providers_or_names():
    text = "Name,Instrument,Issuer,Notional,Duration\nBTP Italia,{},IT,5,4\nOurs,{},,5,\n"
    assert lines(text.format("fixed", "cash"), "instrument") == [("fixed",), ("cash",)]
    assert lines(text.format("Bond", "Deposit"), "instrument") == [("linker",), ("cash",)]
    names = "Instrument,Notional,Duration\nBund 2034,5,8\nCash,5,\n"
    assert lines(names, "name", "instrument") == [("Bund 2034", "fixed"), ("Cash", "cash")]
    for slip in (("linkr", "cash"), ("fixed", "money")):
        with pytest.raises(UserError, match=r"column B: '\w+' is no known instrument"):
            lines(text.format(*slip))
    with pytest.raises(UserError, match="'soverign' is no known type of issuer"):
        lines("Issuer,issuer_type,Notional,Duration\nIT,soverign,5,4\n")


def test_a_name_that_a_bond_and_a_future_share_is_asked_about():
    with pytest.raises(UserError, match="'Long gilt' could be a bond or a future"):
        lines("Name,Country,Notional,Duration\nLong gilt,GB,5000000,15\n")


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("Euro-Schatz Fut Dec25", "FGBS"),
        ("EURO-BUXL 30Y BND DEC 25", "FGBX"),
        ("Short Euro-BTP Fu Dec25", "FBTS"),
        ("Euro-OAT Future", "FOAT"),
        ("US 2YR NOTE (CBT) DEC 25", "ZT"),
        ("5-Year T-Note Futures", "ZF"),
        ("U.S. Treasury 10 Year Note", "ZN"),
        ("US 10YR ULTRA FUT", "TN"),
        ("Ultra 10-Year U.S. Treasury Note", "TN"),
        ("US LONG BOND(CBT)", "ZB"),
        ("US ULTRA BOND CBT", "UB"),
        ("JPN 10Y BOND(OSE)", "JGB"),
        ("CAN 10YR BOND FUT", "CGB"),
        ("10-Year Government of Canada Bond", "CGB"),
        ("AUST 10YR BOND", None),
        ("ULTRA LONG GILT", None),
        ("Australian 3 Year Treasury Bond", None),
        ("Mini JGB", None),
        ("CAN 5YR BOND", None),
    ],
)
def test_a_contract_is_known_by_its_name(name, code):
    assert contract_named(name) == code


def test_a_ticker_that_two_contracts_share_is_settled_by_its_vendor_or_its_currency():
    assert [contracts_coded(text) for text in ("RXZ5", "G Z5 Comdty", "UBZ5 Comdty")] == [["FGBL"], ["R"], ["FGBX"]]
    text = "Name,Currency,Contracts\nUBZ5,USD,1\nUBZ5,EUR,1\nUBZ5,,1\n"
    assert lines(text, "contract") == [("UB",), ("FGBX",), ("UBZ5",)]


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("Par Value", "-60", (-60, None)),
        ("Par Value,Side", "60,Short", (-60, None)),
        ("Par Value,Notional Value", "60,-7800000", (-60, None)),
        ("Notional", "30000000", (None, 30_000_000)),
        ("Notional Value", "7800000", (None, 6_000_000)),
        ("Notional,Quantity", "6000000,60", (60, None)),
    ],
)
def test_a_future_has_contracts_or_a_face_amount(header, cells, expected):
    text = f"Name,Price,{header}\nEURO-BUND DEC 25,130,{cells}\n"
    assert lines(text, "contracts", "notional", "contract", "currency") == [(*expected, "FGBL", "EUR")]


def test_contracts_must_come_to_the_notional_value():
    with pytest.raises(UserError, match="don't come to the notional value of 780,000"):
        lines("Name,Price,Par Value,Notional Value\nEURO-BUND DEC 25,130,60,780000\n")


@pytest.mark.parametrize(
    ("name", "side", "sign"),
    [
        ("Payer swap", "", -1),
        ("IRS pay 2.5% rec EURIBOR", "", -1),
        ("IRS pay floating", "", 1),
        ("Swap", "Receive", 1),
        ("Swap", "Pay fixed", -1),
        ("CDS Italy", "Buy", -1),
        ("CDS Italy", "Sell protection", 1),
        ("Buy protection on Italy", "", -1),
    ],
)
def test_words_give_a_swaps_side_and_leave_its_value_alone(name, side, sign):
    text = f"Name,Side,Notional,Market Value\n{name},{side},1000000,2500\n"
    assert lines(text, "notional", "market_value") == [(sign * 1e6, 2500)]


def test_a_cds_coupon_may_be_in_basis_points():
    text = "Name,Notional,Coupon,Maturity\nBTP,1,4,10y\nCDS Italy,1,100,5y\nCDS Spain,1,25bp,5y\nCDS Peru,1,1,5y\n"
    assert lines(text, "coupon_pct") == [(4,), (1,), (0.25,), (1,)]


def test_a_forward_has_the_legs_that_the_file_gives():
    text = "Name,Buy Currency,Buy Amount,Sell Currency,Sell Amount\nHedge,EUR,100,USD,-117\nEUR/GBP,EUR,50,,\n"
    expected = [("fx_forward", "EUR", 100, "USD", 117), ("fx_forward", "EUR", 50, None, None)]
    assert lines(text, "instrument", "currency", "notional", "sell_currency", "sell_amount") == expected


def test_cash_has_an_amount_in_its_own_currency():
    head = "Name,Quantity,Price,Market Value,Coupon,Maturity\nBund,1000,100,1000,0,2030-08-15\n"
    text = head + "GBP CASH,400,115,460,0.5,00/00/0000\nEUR Liquidity Fund,10,99,,,\nEUR Liquidity Fund,10,99,990,,\n"
    expected = [("GBP", 400, None), ("EUR", 990, None), ("EUR", None, None)]
    assert lines(text, "currency", "notional", "price")[1:] == expected
    assert set(lines(text, "sized_by", "value_currency")) == {("market_value", "EUR")}


def test_a_line_with_no_size_is_refused():
    with pytest.raises(UserError, match="row 3, column B: the notional is missing"):
        lines("Name,Notional,Duration\nBund,5,8\nPayer swap,,4\n")


def test_issuers_and_amounts_alone_are_enough():
    assert lines("issuer,market_value\nIT,5\n", "instrument", "duration", "maturity") == [("fixed", None, None)]


BOOK = """\
As of 2025-08-21
name,instrument,issuer,issuer_type,currency,notional,coupon,maturity,price,market_value,index_ratio,factor,contract,\
contracts,sell_currency,sell_amount
Bund,fixed,DE,,EUR,2000,0.05,10y,,,,,,,,
Bund,fixed,DE,,EUR,1000,2,2034-02-15,97,735,,0.75,,,,
Linked,linker,IT,,EUR,800,0.1,2033-05-15,90,,1.2,,,,,
Ours,fixed,European Union,supranational,EUR,500,3,2053-03-04,83,,,,,,,
Acme,fixed,,firm,USD,-500,6,perpetual,90,,,,,,,
Hedge,fx_forward,,,EUR,-100,,2025-09-30,,,,,,,USD,117
Short,bond_future,,,,,,2025-09-08,129,,,,FGBL,-6,,
Unlisted,bond_future,,,AUD,,,,95,,,,XT,2,,
Payer,swap,,,EUR,1000,2.3,2030-08-21,,,,,,,,
Protection,cds,IT,,EUR,-500,100,2030-06-20,,-15,,,,,,
Cash,cash,,,GBP,300,,,,,,,,,,
Option,other,,,EUR,,,,,50,,,,,,
"""


def test_our_own_rows_read_back_unchanged():
    rows, feed = lines(BOOK), Feed(kind="holdings", path="frame")
    assert rows["sized_by"][0] == "notional"
    assert read_grids("frame", [grid_of_frame("frame", rows, feed)], feed).quotes.equals(rows)
    assert lines(rows.write_csv()).equals(rows)
    as_traded = rows.drop("sized_by", "value_currency", "factor", "portfolio", "weight", "duration").with_columns(
        pl.format("{}%", "coupon_pct").alias("coupon_pct"), factor=rows["factor"]
    )
    assert lines(as_traded.rename({"coupon_pct": "coupon", "market_value": "market value (EUR)"}).write_csv()).equals(
        rows
    )


def test_only_keeps_the_lines_of_its_countries():
    assert lines(BOOK, "name", only=["IT"]) == [("Linked",), ("Protection",)]
    assert lines(BOOK, only=["GR"]).is_empty()
