import gzip
import io
import zipfile
from datetime import date

import openpyxl
import pytest

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.deliveries.units import check_level
from sov_pipeline.feeds.parsing import limits
from sov_pipeline.feeds.parsing.labels import country_in
from sov_pipeline.feeds.parsing.reader import read_series
from sov_pipeline.settings import Feed


def reading(text, kind="cds", **options):
    return read_series(
        "file.csv", text.encode() if isinstance(text, str) else text, Feed(kind=kind, path="file.csv", **options)
    )


def rows(text, kind="cds", **options):
    return [(str(day), name, value) for day, name, value in reading(text, kind, **options).quotes.drop_nulls().rows()]


TWO_DAYS = [
    ("2011-09-13", "DE", 76),
    ("2011-09-14", "DE", 77.5),
    ("2011-09-13", "IT", 384),
    ("2011-09-14", "IT", 1390.25),
]


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\nDatum;Deutschland;Italien\n14.09.2011;77,5;1.390,25\n13.09.2011;76;384\n",
        "country|2011-09-13|2011-09-14|Notes\rDEU|76|77.5|fine\rITA|384|1 390.25|\r",
        'value,flag,geo,day\n76,p,DE,13/09/2011\n384,,IT,13/09/2011\n77.5,,DE,14/09/2011\n"1,390.25",,IT,14/09/2011\n',
        (
            "Spreads as of,2011-09-15\n\n,,\nDate,,Germany,,Italy\n9/13/11 5:00 PM,,76 bp,e,384bp\n9/14/11 5:00"
            " PM,,77.5 bp,,1390.25bp\n\nSource: a vendor\nAverage,,76.75,,887\n"
        ),
        "Date,DE,Date,IT\n20110913,76,20110912,#N/A\n20110914,77.5,20110913,384\n,,20110914,1390.25\n",
        (
            "GERMAN CDS USD SR 5Y D14 Corp,,,ITALY CDS USD SR 5Y D14"
            " Corp,\nDate,PX_LAST,,Date,PX_LAST\n40799,76,,40799,384\n40800,77.5,,40800,1390.25\n"
        ),
        (
            "Name,FEDERAL REP GERMANY SNR CR14 5Y $ - CDS PREM. MID,REPUBLIC OF ITALY SNR CR14 5Y $ - CDS PREM."
            " MID\nCode,BDG5$AC(SM),ITG5$AC(SM)\n13-Sep-11,76,384\n14-Sep-11,77.5,1390.25\n"
        ),
        'id,date,de,it,EA20,Atlantis\n1,"Sep 13, 2011",76,384,1,2\n2,"Sep 14, 2011",77.5,1390.25,1,2\n',
        "2011-09-14,2011-09-13,country\n77.5,76,DE\n１３９０.２５,384,IT\n",
        "Спреды по облигациям\ndate,DE,IT\n2011-09-13,76,384\n2011-09-14,77.5,1390.25\n".encode("cp1251"),
        "Data,CDS\nDecimals,2\n,DE,IT\n2011-09-13,76,384\n2011-09-14,77.5,1390.25\n",
        "date DE IT\n2011-09-13  76  384\n2011-09-14 77.5 1390.25\n",
        "date,maturity,DE,IT\n2011-09-13,2016-09-20,76,384\n2011-09-14,2016-09-20,77.5,1390.25\n",
    ],
)
def test_layouts_give_the_same_rows(text):
    assert rows(text) == TWO_DAYS


@pytest.mark.parametrize(
    "text",
    [
        "date,DE,IT\n2011-09-13,76,384",
        "country,2011-09-13\nDE,76\nIT,384",
        "date,country,cds\n2011-09-13,DE,76\n2011-09-13,IT,384",
    ],
)
def test_a_file_of_one_day_is_read_in_each_layout(text):
    assert rows(text) == TWO_DAYS[::2]


@pytest.mark.parametrize(
    ("labels", "ends"),
    [
        (["2010", "2011"], ["2010-12-31", "2011-12-31"]),
        (["2010 [YR2010]", "2011 [YR2011]"], ["2010-12-31", "2011-12-31"]),
        (["2010-01-01", "2011-01-01"], ["2010-12-31", "2011-12-31"]),
        (["2010-10-01", "2011-01-01"], ["2010-12-31", "2011-03-31"]),
        (["2010-Q4", "Q1 2011"], ["2010-12-31", "2011-03-31"]),
        (["2012M01", "2012-02"], ["2012-01-31", "2012-02-29"]),
        (["2012Jan", "févr. 2012"], ["2012-01-31", "2012-02-29"]),
    ],
)
def test_a_period_is_dated_at_its_last_day(labels, ends):
    assert [row[0] for row in rows(f"period,EL\n{labels[0]},2000\n{labels[1]},2010\n", "gdp")] == ends


@pytest.mark.parametrize(
    ("label", "code"),
    [
        ("UK", "GB"),
        ("grèce", "GR"),
        ("PAÍSES BAJOS", "NL"),
        ("Oesterreich", "AT"),
        ("Spagna", "ES"),
        ("Czech Republic", "CZ"),
        ("GDBR10 Index", "DE"),
        ("IT_10Y", "IT"),
        ("Rate (IRS.M.PT.L.L40.CI.0000.EUR.N.Z)", "PT"),
        ("EL:Greece", "GR"),
        ("Germany (until 1990 former territory of the FRG)", "DE"),
        ("Germny", None),
        ("Fälligkeit AT", None),
        ("Italy (FR)", None),
        ("IT-DE", None),
    ],
)
def test_labels_are_known_or_left_alone(label, code):
    assert country_in(label) == code


def test_unknown_labels_and_duplicates_leave_notes():
    text = "date,DE,Germny\n2011-09-13 17:00,76,1\n2011-09-13 09:00,75,1\n2011-09-14,70,1\n2011-09-14,77.5,1\n"
    assert rows(text) == TWO_DAYS[:2]
    assert [note.topic for note in reading(text).notes] == ["unknown_labels", "duplicates", "duplicates"]


def test_a_yield_of_another_tenor_is_not_taken_for_the_feeds():
    assert rows("date,IT 2Y,IT 10Y\n2011-09-13,−0.5%,5.7%\n", "yields", tenor_years=2) == [("2011-09-13", "IT", -0.5)]


@pytest.mark.parametrize(
    ("text", "message", "setting", "value"),
    [
        (
            "date,IT\n01/02/2011,384\n",
            "day first or month first.*`day_first",
            {"day_first": True},
            ("2011-02-01", "IT", 384),
        ),
        (
            'date,IT\n2011-09-13,"1,384"\n',
            "thousands separator.*`decimal",
            {"decimal": "."},
            ("2011-09-13", "IT", 1384),
        ),
        (
            "date;IT\n2011-09-13;1.384\n2011-09-14;990\n",
            "thousands separator",
            {"decimal": ","},
            ("2011-09-13", "IT", 1384),
        ),
        (
            "date,IT,IT\n2011-09-13,384,5\n",
            "both column B and column C.*`columns`",
            {"columns": "A:B"},
            ("2011-09-13", "IT", 384),
        ),
        (
            "date,geo,clause,value\n2011-09-13,IT,old,9\n2011-09-13,IT,new,384\n",
            "two values.*`where",
            {"where": {"clause": "new"}},
            ("2011-09-13", "IT", 384),
        ),
        (
            "date,geo,bid,ask\n2011-09-13,IT,383,384\n",
            "`value_column`",
            {"value_column": "ask"},
            ("2011-09-13", "IT", 384),
        ),
        (
            "date,IT\n21-09-13,384\n21-09-14,385\n",
            "year first or last.*`date_format",
            {"date_format": "%y-%m-%d"},
            ("2021-09-13", "IT", 384),
        ),
        (
            "kind,new,,old,\ndate,IT,PT,IT,PT\n2011-09-13,384,9,5,6\n",
            'as with `where = { "kind" = "new" }`',
            {"where": {"kind": "new"}},
            ("2011-09-13", "IT", 384),
        ),
        ("date,Close\n2011-09-13,384\n", "`series`", {"series": "Italy"}, ("2011-09-13", "IT", 384)),
        (
            "date,IT\n2011-09-13,384\n2011-09-14,closed\n",
            "row 3, column B.*`missing`",
            {"missing": ["closed"]},
            ("2011-09-13", "IT", 384),
        ),
        (
            "date,IT\n2011|256,384\n",
            "no table with dates.*`date_format`",
            {"date_format": "%Y|%j", "delimiter": ","},
            ("2011-09-13", "IT", 384),
        ),
    ],
)
def test_an_ambiguous_file_names_the_setting_that_settles_it(text, message, setting, value):
    with pytest.raises(UserError, match=message):
        rows(text)
    assert rows(text, **setting)[0] == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,IT\n2011-09-13,384\n2011-02-30,385\n", "row 3, column A: '2011-02-30' is not a real date"),
        ("date,IT\n2011-09-13,384\n2011-09-1x,385\n", "row 3, column A: '2011-09-1x' is not a date"),
        ("date,IT\n2011-09-1x,384\n2011-09-14,385\n", "row 2, column A"),
        ("date,IT\n2011-09-13,384\n,385\n2011-09-15,386\n", "row 3, column A: there are values but no date"),
        ("country,2011-09-13,2011-09-14\nIT,384,3x5\n", "row 2, column C: '3x5' is not a number"),
        ("date,DE,IT\n2011-09-13,76,oops\n2011-09-14,76,oops\n", "row 2, column C"),
        ("date,IT\n2011-09-13,inf\n", "not a number"),
        ("date,DE,IT\n2011-09-13,76,384\n2011-09-14,77,5,385\n", "row 3.*more cells than"),
        ("date,IT\n13-Sep,384\n14-Sep,385\n", "no table with dates"),
        ("<!DOCTYPE html><html>", "web page"),
        (b"\x89PNG\0\0\x01\x02" * 9, "neither text nor"),
        (gzip.compress(b"date,IT\n2011-09-13,384\n", mtime=0)[:-9], "damaged"),
    ],
)
def test_a_fault_is_refused_with_its_place(text, message):
    with pytest.raises(UserError, match=message):
        rows(text)


def series(*values):
    return "date,DE\n" + "".join(f"2020-06-{k + 1:02d},{value}\n" for k, value in enumerate(values))


@pytest.mark.parametrize(
    ("kind", "text", "unit", "first"),
    [
        ("cds", series(0.76, 0.8, 0.9), "percent", 76),
        ("cds", series(0.0076, 0.008), "fraction", 76),
        ("yields", series(215, 220), "bp", 2.15),
        ("yields", series(0.0215, 0.0219, 0.0213, 0.021, 0.0216, 0.022), "fraction", 2.15),
    ],
)
def test_a_level_in_another_unit_is_refused_until_the_unit_is_set(kind, text, unit, first):
    with pytest.raises(UserError, match="Set `unit`"):
        check_level("file.csv", reading(text, kind).quotes, Feed(kind=kind, path="file.csv"))
    assert rows(text, kind, unit=unit)[0][2] == first


def test_yields_near_zero_are_real():
    quotes = reading(series(0.021, 0.035, 0.012, -0.004, 0.018, 0.04), "yields").quotes
    check_level("file.csv", quotes, Feed(kind="yields", path="file.csv"))
    assert quotes["value"].max() == 0.04


def test_an_archive_with_two_tables_asks_which():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in (("a.csv", series(76)), ("b.csv", series(77)), ("README.txt", "Spreads.")):
            archive.writestr(name, text)
    with pytest.raises(UserError, match=r"'a\.csv', 'b\.csv'\. Set `member`"):
        rows(buffer.getvalue())
    assert reading(buffer.getvalue(), member="b.csv").quotes.row(0) == (date(2020, 6, 1), "DE", 77)


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ("FILE_BYTES", "larger"),
        ("UNPACKED_BYTES", "unpacked"),
        ("ROWS", "rows"),
        ("COLUMNS", "columns"),
        ("CELLS", "cells"),
    ],
)
def test_each_limit_is_enforced(monkeypatch, limit, message):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(UserError, match=message):
        rows(gzip.compress(series(76, 77).encode()))


def test_one_stray_cell_far_away_is_refused_before_it_exhausts_memory():
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(out)
    with pytest.raises(UserError, match="limit of 30,000,000 cells"):
        rows(out.getvalue())


def test_an_ods_file_of_repeated_cells_is_refused_before_it_exhausts_memory():
    cell = '<table:table-cell table:number-columns-repeated="9000" office:value-type="float" office:value="1"/>'
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("content.xml", f'<table:table a=""><table:table-row table:number-rows-repeated="9000">{cell}')
    with pytest.raises(UserError, match="limit of 30,000,000 cells"):
        rows(out.getvalue())


def test_a_debt_of_zero_is_real_but_an_index_level_of_zero_is_missing():
    assert rows("year,DE\n2010,0\n", "debt") == [("2010-12-31", "DE", 0)]
    index = reading(series(0, 101), "equity")
    assert (index.quotes["value"].to_list(), index.notes[0].topic) == ([None, 101], "implausible")
    with pytest.raises(UserError, match="row 2, column B: '-1' is negative"):
        rows(series(-1), "equity")
