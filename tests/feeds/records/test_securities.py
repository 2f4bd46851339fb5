from datetime import date

import pytest

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.deliveries.units import check_level
from sov_pipeline.feeds.reading import read
from sov_pipeline.settings import Feed

CLOSES = """Bezeichnung;Stand;ISIN;Type;Coupon;Maturity;Dirty Price;Clean Price;Yield;Amount outstanding (bn)
DBR 2,5 02/35;21.08.2025;DE0000000011;Conventional;2,5;15.02.2035;99,9;98,6;2,67;35
DBR 08/32;21.08.2025;DE0000000029;Conventional;N/A;15.08.2032;87,1;87,1;2,34;30,5
BUB 08/26;21.08.2025;DE0000000037;Conventional;N/A;19.08.2026;98,1;98,1;1,9;
OATEI 0,1 07/53;21.08.2025;FR0000000010;Conventional;0,1;25.07.2053;75,2;59,2;2,03;12
CCT 3,294 04/34;21.08.2025;IT0000000015;Conventional;3,294;15.04.2034;102,2;101,1;3,05;9
EU 3 10/54;21.08.2025;EU0000000014;Conventional;N/A;05.10.2054;N/A;N/A;N/A;8
"""
FIELDS = {"date": "Stand", "name": "Bezeichnung", "price": "Clean Price"}
TERMS = "date,isin,issuer,coupon,maturity,amount,price\n"


def reading(kind, text, **options):
    return read("b.csv", text.encode(), Feed(kind=kind, path="b.csv", **options))


def test_one_file_gives_terms_and_prices():
    terms = reading("securities", CLOSES, fields=FIELDS).quotes
    assert terms.select("country", "instrument", "coupon_pct", "amount").rows() == [
        ("DE", "fixed", 2.5, 35_000),
        ("DE", "fixed", 0, 30_500),
        ("DE", "fixed", 0, None),
        ("supranational", "fixed", 3, 8_000),
        ("FR", "linker", 0.1, 12_000),
        ("IT", "floater", 3.294, 9_000),
    ]
    for fields in (FIELDS, {"date": "Stand"}):
        prices = reading("bond_prices", CLOSES, fields=fields).quotes
        assert prices["value"].to_list() == [98.6, 87.1, 98.1, None, 59.2, 101.1]
        assert set(prices["date"]) == set(terms["date"]) == {date(2025, 8, 21)}


def test_prices_may_have_a_column_or_a_row_for_each_bond():
    expected = [(date(2025, 8, 20), "DE0000000011", 98.5), (date(2025, 8, 21), "DE0000000011", 98.6)]
    down = reading("bond_prices", "date,DE0000000011 Govt,Bund future\n2025-08-20,98.5,130\n2025-08-21,98.6,131\n")
    assert down.quotes.rows() == expected
    assert "'Bund future' is no ISIN" in down.notes[0].message
    assert reading("bond_prices", "isin,2025-08-20,2025-08-21\nde0000000011,98.5,98.6\n").quotes.rows() == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,isin,dirty price\n2025-08-21,DE0000000011,99.9\n", "'dirty price' is no clean price"),
        ("date,isin,yield\n2025-08-21,DE0000000011,2.5\n", "'yield' is no clean price"),
        ("date,Bund\n2025-08-21,99.9\n", "no series is named by an ISIN"),
        ("date,isin,side,price\n2025-08-21,DE0000000011,bid,99\n2025-08-21,DE0000000011,ask,100\n", "two values"),
    ],
)
def test_what_is_no_one_clean_price_is_refused(text, cause):
    with pytest.raises(UserError, match=cause):
        reading("bond_prices", text)


def test_prices_in_another_unit_need_it_stated():
    text = "date,isin,price\n2025-08-21,DE0000000011,0.986\n"
    with pytest.raises(UserError, match="looks like a fraction"):
        check_level("b.csv", reading("bond_prices", text).quotes, Feed(kind="bond_prices", path="b.csv"))
    assert reading("bond_prices", text, unit="fraction").quotes["value"].item() == 98.6


def test_a_bond_with_missing_or_conflicting_terms_is_named_and_stops_no_other():
    text = TERMS + (
        "2025-08-21,DE0000000011,DE,2.5,2035-02-15,100,98\n"
        "2025-08-21,DE0000000011,DE,2.5,2035-02-15,,98\n"
        "2025-08-21,DE0000000029,DE,2.5,2035-02-15,100,98\n"
        "2025-08-21,DE0000000029,DE,2.6,2036-02-15,100,97\n"
        "2025-08-22,DE0000000029,DE,2.6,2036-02-15,100,97\n"
        "2025-08-21,DE0000000037,DE,,2035-02-15,100,98\n"
        "2025-08-21,DE0000000045,DE,2.5,,100,98\n"
        "2025-08-21,DE0000000052,DE,250,2035-02-15,100,98\n"
        "2025-08-21,,DE,2.5,2035-02-15,100,98\n"
    )
    terms = reading("securities", text)
    usable = terms.quotes.drop_nulls("maturity").select("date", "isin", "amount").rows()
    assert usable == [(date(2025, 8, 21), "DE0000000011", 100), (date(2025, 8, 22), "DE0000000029", 100)]
    assert [note.message.removeprefix("b.csv: ") for note in terms.notes] == [
        "these rows have no ISIN, and are left out: 10",
        "DE0000000029 is left out: its rows of 2025-08-21 differ in coupon_pct and maturity",
        "DE0000000037 is left out: the bond has no coupon",
        "DE0000000045 is left out: the bond has no date of maturity",
        "DE0000000052 is left out: the coupon must be from 0 to 100%",
    ]
    assert len(reading("bond_prices", text).quotes) == 6


def test_settings_choose_among_the_bonds():
    assert reading("securities", CLOSES, fields=FIELDS, only=["France"]).quotes["isin"].to_list() == ["FR0000000010"]
    assert reading("securities", CLOSES, fields=FIELDS, until="2025-01-01").quotes.is_empty()
    assert len(reading("bond_prices", CLOSES, fields=FIELDS, where={"Coupon": "N/A"}).quotes) == 3


def with_accrued(new, others=(1.308219, 0.082192, 2.326027)):
    """Bunds on 2025-08-21, for settlement on the 25th. The first is the one under test."""
    terms = ["2.6,2035-08-15", "2.5,2034-02-15", "3,2033-08-15", "3,2030-11-15"]
    isins = ["DE0000000011", "DE0000000029", "DE0000000037", "DE0000000045"]
    lines = [
        f"2025-08-21,{isin},{each},{value}" for isin, each, value in zip(isins, terms, (new, *others), strict=True)
    ]
    return reading("securities", "\n".join(["date,isin,coupon,maturity,accrued interest", *lines]))


@pytest.mark.parametrize(("accrued", "issued"), [(0.370411, date(2025, 7, 4)), (0.014247, date(2025, 8, 23))])
def test_accrued_interest_shows_a_long_or_a_short_first_coupon(accrued, issued):
    found = with_accrued(accrued)
    odd = [(issued, date(2026, 8, 15))]
    assert found.quotes.select("issue_date", "first_coupon").rows() == odd + [(None, None)] * 3
    assert any("DE0000000011" in note.message for note in found.notes if note.topic == "assumed")


@pytest.mark.parametrize("accrued", [0.071233, 0.07, 0.072222, 0, -0.05, "N/A", "soon", 37041.1])
def test_accrued_interest_that_is_regular_or_says_nothing_changes_no_terms(accrued):
    assert with_accrued(accrued).quotes["issue_date"].count() == 0


def test_accrued_interest_in_another_unit_changes_no_terms():
    assert with_accrued(0.00370411, (0.01308219, 0.00082192, 0.02326027)).quotes["issue_date"].count() == 0


@pytest.mark.parametrize(("second", "issued"), [("0.38,", date(2025, 7, 4)), ("0.37,2025-07-02", date(2025, 7, 2))])
def test_two_rows_of_a_new_bond_do_not_conflict_in_the_dates_that_they_imply(second, issued):
    text = f"""date,isin,coupon,maturity,accrued,issue date
2025-08-21,DE0000000011,2.6,2035-08-15,0.370411,
2025-08-21,DE0000000011,2.6,2035-08-15,{second}
2025-08-21,DE0000000029,2.5,2034-02-15,1.308219,
2025-08-21,DE0000000037,3,2033-08-15,0.082192,
"""
    assert reading("securities", text).quotes.select("issue_date", "fault").row(0) == (issued, None)
