"""What spreadsheets and exports do to data is undone or refused, and sound files that look like theirs still load."""

import io
import json
import os
import subprocess
import sys
import zipfile
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import polars as pl
import pytest
import xlwt
from odf import opendocument, table
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.parsing import limits
from sov_pipeline.feeds.parsing.containers import delimited
from tests.feeds.reading_support import notes, reading, rows

DAYS = [day for k in range(56) if (day := date(2021, 3, 1) + timedelta(k)).weekday() < 5]  # over a change of clocks
TRUTH = [(str(day), "IT", 100 + k) for k, day in enumerate(DAYS)]


def spreads(dates):
    return [["date", "IT"], *([when, 100.0 + k] for k, when in enumerate(dates))]


def csv(lines):
    return "".join(",".join(map(str, line)) + "\n" for line in lines)


def in_utc(days, zone, hour=0):
    return [datetime(day.year, day.month, day.day, hour, tzinfo=ZoneInfo(zone)).astimezone(UTC) for day in days]


def xlsx(lines, from_1904=False):
    """A cell in a tuple is shown as a percentage."""
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.epoch = CALENDAR_MAC_1904 if from_1904 else book.epoch
    for i, line in enumerate(lines, 1):
        for j, value in enumerate(line, 1):
            cell = book.active.cell(i, j, value[0] if isinstance(value, tuple) else value)
            if isinstance(value, tuple):
                cell.number_format = value[1] if len(value) > 1 else "0.000%"
    book.save(out)
    return out.getvalue()


def xls(lines, from_1904=False):
    book, out = xlwt.Workbook(), io.BytesIO()
    book.dates_1904, sheet = from_1904, book.add_sheet("Data")
    for i, line in enumerate(lines):
        for j, value in enumerate(line):
            form = "0.00%" if isinstance(value, tuple) else "YYYY-MM-DD" if isinstance(value, date) else "General"
            sheet.write(i, j, value[0] if isinstance(value, tuple) else value, xlwt.easyxf(num_format_str=form))
    book.save(out)
    return out.getvalue()


def ods(lines):
    book, sheet, out = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Data"), io.BytesIO()
    for line in lines:
        sheet.addElement(row := table.TableRow())
        for value in line:
            about = {"valuetype": "string", "stringvalue": str(value)}
            if isinstance(value, tuple | float):
                about = (
                    {"valuetype": "percentage", "value": value[0]}
                    if isinstance(value, tuple)
                    else {"valuetype": "float", "value": value}
                )
            row.addElement(table.TableCell(**({"formula": value} if str(value).startswith("=") else about)))
    book.spreadsheet.addElement(sheet)
    book.write(out)
    return out.getvalue()


def xml(lines):
    def cell(value):
        if isinstance(value, tuple):
            return f'<Cell ss:StyleID="p"><Data ss:Type="Number">{value[0]}</Data></Cell>'
        if str(value).startswith("="):
            return f'<Cell ss:Formula="{value}"/>'
        kind = "Number" if isinstance(value, float) else "DateTime" if isinstance(value, date) else "String"
        return f'<Cell><Data ss:Type="{kind}">{value}</Data></Cell>'

    body = "".join(f"<Row>{''.join(map(cell, line))}</Row>" for line in lines)
    styles = '<Styles><Style ss:ID="p"><NumberFormat ss:Format="Percent"/></Style></Styles>'
    notes = '<Worksheet ss:Name="About"><Table><Row><Cell><Data>Bills & Bonds</Data></Cell></Row></Table></Worksheet>'
    data = f'<Worksheet ss:Name="Data"><Table>{body}</Table></Worksheet>'
    return f'\ufeff\ufeff<?xml version="1.0"?><Workbook>{styles}{notes}{data}</Workbook>'


def parquet(lines):
    pl.DataFrame(lines[1:], schema=lines[0], orient="row").write_parquet(out := io.BytesIO())
    return out.getvalue()


@pytest.mark.parametrize("save", [csv, parquet])
@pytest.mark.parametrize(
    ("zone", "hour"),
    [("Europe/Rome", 0), ("Europe/Athens", 0), ("Europe/London", 0), ("America/New_York", 0), ("America/New_York", 18)],
)
def test_times_in_utc_keep_their_local_days(save, zone, hour):
    assert rows(save(spreads(in_utc(DAYS, zone, hour))), "cds") == TRUTH


@pytest.mark.parametrize(("zone", "days"), [("Europe/Rome", DAYS[1:2]), ("Asia/Tokyo", DAYS)])
def test_midnights_that_nothing_proves_are_settled_by_timezone(zone, days):
    text = csv(spreads(in_utc(days, zone)))
    with pytest.raises(UserError, match=r"local midnights.*`timezone`"):
        rows(text, "cds")
    assert [row[0] for row in rows(text, "cds", timezone=zone)] == list(map(str, days))
    assert rows(text, "cds", timezone="UTC")[0][0] == str(days[0] - timedelta(1))


def test_the_latest_quote_of_a_local_day_wins():
    text = "date,IT\n14/09/2011 15:00Z,384\n14/09/2011 08:00Z,380\n13/09/2011 22:30Z,379\n"
    assert rows(text, "cds", timezone="Europe/Rome") == [("2011-09-14", "IT", 384)]


@pytest.mark.parametrize("save", [xlsx, xls, csv])
@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y"])
@pytest.mark.parametrize("step", [1, -1])
def test_half_swapped_dates_are_swapped_back(save, form, step):
    head, *lines = spreads(date(day.year, day.day, day.month) if day.day <= 12 else day.strftime(form) for day in DAYS)
    data = save([head, *lines[::step]])
    assert rows(data, "cds") == TRUTH
    assert "swapped back" in notes(data, "cds", "assumed")


def test_sound_dates_of_two_forms_are_left_alone_and_doubtful_maturities_refused():
    assert rows(xlsx(spreads(day if day.day <= 12 else f"{day:%d/%m/%Y}" for day in DAYS)), "cds") == TRUTH
    bonds = [["issuer", "notional", "coupon", "maturity"], ["IT", 1, 4, date(2031, 1, 3)], ["FR", 1, 3, "25/05/2030"]]
    with pytest.raises(UserError, match=r"row 2, column D.*swapped day and month"):
        reading(xlsx(bonds), "holdings")
    with pytest.raises(UserError, match="first twelve days of a January"):
        rows(csv(spreads(date(year, 1, month) for year in (2010, 2011) for month in range(1, 13))), "cds")


def test_a_long_yearly_series_may_be_dated_at_the_start_of_each_year():
    years = range(2000, 2021)

    def dates(kind, days):
        return [row[0] for row in rows(csv([["date", "DE"], *([str(day), 2_000_000] for day in days)]), kind)]

    assert dates("gdp", (date(year, 1, 1) for year in years)) == [f"{year}-12-31" for year in years]
    working = [str(np.busday_offset(f"{year}-01-02", 0, roll="forward")) for year in years]
    assert dates("debt", working) == working
    for swapped_months in ([7], [1, 7], [1, 4, 7, 10]):
        with pytest.raises(UserError, match="first twelve days of a January"):
            dates("debt", (date(year, 1, month) for year in years for month in swapped_months))


@pytest.mark.parametrize("save", [xlsx, xls])
def test_a_workbook_may_count_its_days_from_1904(save):
    assert rows(save(spreads(DAYS), from_1904=True), "cds") == TRUTH
    assert rows(save(spreads((day - date(1904, 1, 1)).days for day in DAYS), from_1904=True), "cds") == TRUTH


@pytest.mark.parametrize("save", [xlsx, xls, ods, xml])
def test_a_cell_shown_as_a_percentage_is_one(save):
    data = save([["date", "DE", "IT"], ["2011-09-13", 1.8, (0.057,)], ["2011-09-14", (0.019,), 5.6]])
    assert [row[2] for row in rows(data, "yields")] == [1.8, 1.9, 5.7, 5.6]
    assert rows(save([["date", "IT"], ["2011-09-13", (0.057,)]]), "yields", unit="fraction")[0][2] == 5.7
    bonds = [["issuer", "weight", "coupon", "maturity"], ["IT", (0.3,), (0.0015,), 5.0], ["DE", (0.1,), 2.5, 5.0]]
    assert reading(save(bonds), "holdings").quotes.select("weight", "coupon_pct").rows() == [(0.3, 0.15), (0.1, 2.5)]


def test_a_percent_sign_that_is_only_text_in_a_format_scales_nothing():
    data = xlsx([["date", "DE", "IT"], ["2011-09-13", (1.8, '0.00"%"'), (5.7, r"0.00\%")]])
    assert [row[2] for row in rows(data, "yields")] == [1.8, 5.7]


@pytest.mark.parametrize("lines", [[[(0.018,), (0.057,)], [(0.019,), 0.056]], [[0.018, (0.057,)], [0.0181, (0.056,)]]])
def test_fractions_that_lost_their_percent_format_are_refused_until_unit_is_set(lines):
    data = xlsx([["date", "DE", "IT"], ["2011-09-13", *lines[0]], ["2011-09-14", *lines[1]]])
    with pytest.raises(UserError, match=r"another unit.*`unit`"):
        rows(data, "yields")
    assert [row[2] for row in rows(data, "yields", unit="fraction")][::3] == [1.8, 5.6]


@pytest.mark.parametrize("save", [xlsx, ods, xml])
def test_a_formula_with_no_result_is_refused_where_it_is_needed(save):
    lines = [["date", "DE", "IT"], ["2011-09-13", 76.0, "=B2+100"], ["2011-09-14", 77.0, "=B3+100"], ["Mean", "=B2"]]
    for kind in ("cds", "corporate_cds"):
        with pytest.raises(UserError, match="row 2, column C: the cell has a formula with no stored result"):
            rows(save(lines), kind)
    assert len(rows(save(lines), "cds", only=["DE"])) == 2
    with pytest.raises(UserError, match="row 3, column A: the cell has a formula"):
        rows(save([["date", "DE"], ["2011-09-13", 76.0], ["=A2+1", 77.0]]), "cds")
    with pytest.raises(UserError, match="row 2, column B: the cell has a formula"):
        reading(save([["issuer", "weight", "notional", "duration"], ["IT", "=C2/5", 5.0, 7.0]]), "holdings")


def rewritten(data, old, new):
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(out := io.BytesIO(), "w") as copy:
        for member in source.namelist():
            copy.writestr(
                member, source.read(member).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>").replace(old, new)
            )
    return out.getvalue()


def test_a_formulas_stored_result_is_read_unless_it_is_a_librarys_zero():
    data = xlsx([["date", "DE"], ["2011-09-13", ("=1/50",)]])
    assert rows(rewritten(data, b"<v></v>", b"<v>0.02</v>"), "yields") == [("2011-09-13", "DE", 2)]
    with pytest.raises(UserError, match="no stored result"):
        rows(rewritten(data, b"<v></v>", b"<v>0</v>"), "yields")


RECORDS = [{"date": str(day), "country": {"id": "IT"}, "value": value} for day, _, value in TRUTH]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(RECORDS, indent=1),
        json.dumps({"unit": "bp", "links": [{"next": None}], "result": {"rows": RECORDS}}),
        "\n".join(map(json.dumps, RECORDS)),
        json.dumps([{"date": 1000 * int(t.timestamp()), "IT": 100 + k} for k, t in enumerate(in_utc(DAYS, "UTC"))]),
        xml(spreads(DAYS)),
        "<html><table>" + "".join(f"<tr><td>{a}<td><b>{b}</b>&nbsp;" for a, b in spreads(DAYS)) + "</table>",
    ],
    ids=["list", "wrapped", "lines", "epoch", "xml", "html"],
)
def test_json_and_marked_up_tables_load_and_are_refused_if_cut_short(text):
    assert rows(text, "cds") == TRUTH
    with pytest.raises(UserError, match="cut short"):
        rows(text[:-40], "cds")


def test_an_xml_spreadsheets_skipped_and_merged_cells_keep_their_columns():
    text = xml([["x", "Germany", "Italy"], ["date", "1Y", "5Y", "5Y"], [DAYS[0], 9.0, 76.0, 384.0]])
    text = text.replace('<Cell><Data ss:Type="String">x</Data></Cell><Cell>', '<Cell ss:Index="2" ss:MergeAcross="1">')
    assert rows(text, "cds") == [("2021-03-01", "DE", 76), ("2021-03-01", "IT", 384)]


PRICES = (
    "As Of,Currency,NAV per Share,Ex-Dividends,Shares\n"
    "2011-09-02,EUR,99,--,5\n2011-09-01,EUR,98,2,5\n2011-08-31,EUR,100,,5\n"
)


def test_a_funds_distribution_is_reinvested_once():
    assert rows(PRICES, "funds") == [("2011-08-31", "file", 98), ("2011-09-01", "file", 98), ("2011-09-02", "file", 99)]
    assert "were reinvested" in notes(PRICES, "funds", "assumed", series="A")
    adjusted = PRICES.replace("NAV per Share", "Adj Close").replace("Shares", "Close")
    assert [row[2] for row in rows(adjusted, "funds")] == [100, 98, 99]
    assert {row[1] for row in rows("Date,Alpha,Dividend Fund\n2011-09-01,1,2\n", "funds")} == {"Alpha", "Dividend Fund"}
    with pytest.raises(UserError, match="'A dividend' holds distributions"):
        rows("Date,A,A dividend,B\n2011-09-01,100,2,50\n", "funds")


def test_too_many_cells_are_refused_before_the_rows_are_split(monkeypatch):
    monkeypatch.undo()  # of the fixture that reads each file both ways
    split = []
    reader = delimited.csv.reader
    monkeypatch.setattr(limits, "CELLS", 60)
    monkeypatch.setattr(
        delimited.csv, "reader", lambda lines, **form: reader((split.append(x) or x for x in lines), **form)
    )
    with pytest.raises(UserError, match="limit of 60 cells"):
        rows(csv(spreads(DAYS)), "cds")
    assert len(split) == 1


@pytest.mark.parametrize("save", [xlsx, xls, ods, xml, parquet, lambda lines: json.dumps(RECORDS)])
def test_every_container_has_the_limit_of_cells(monkeypatch, save):
    monkeypatch.setattr(limits, "CELLS", 60)
    with pytest.raises(UserError, match="limit of 60 cells"):
        rows(save(spreads(DAYS)), "cds")


def test_no_name_crashes_a_stream_that_cannot_spell_it(tmp_path):
    (tmp_path / "bonds.csv").write_text("Bond,Country,Notional,Duration\nBTPS 4⅜ 国債,IT,40,7\n", encoding="utf-8")
    command = [sys.executable, "-m", "sov_pipeline", "inspect", "bonds.csv", "--kind", "holdings", "--format", "csv"]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True)
    assert (done.returncode, rb"BTPS 4\u215c \u56fd\u50b5" in done.stdout) == (0, True), done.stderr
