"""A random table, saved in a random form, reads back as itself. Damaged, it gives rows or our own error."""

import contextlib
import csv
import gettext
import gzip
import io
import random
import zipfile
from datetime import date, datetime, timedelta

import openpyxl
import polars as pl
import pycountry
import pytest
import xlwt
from odf import opendocument, table, text

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.reading import read
from sov_pipeline.settings import Feed

DATE_FORMS = [
    "%Y-%m-%d",
    "%d.%m.%Y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d-%b-%y",
    "%B %d, %Y",
    "%Y%m%d",
    "%Y-%m-%d 17:30:00",
    "%d/%m/%y",
    "serial",
]


def label(rng, code, style):
    country = pycountry.countries.get(alpha_2=code)
    if style in ("de", "fr", "es", "it"):
        name = gettext.translation("iso3166-1", pycountry.LOCALES_DIR, [style]).gettext(country.name)
        return rng.choice([str, str.upper, str.lower])(name)
    return {
        "key": f"IRS.M.{code}.L.L40.CI.0000.EUR.N.Z",
        "ticker": f"{country.name.upper()} CDS USD SR 5Y D14 Corp",
    }.get(style) or getattr(country, style)


def random_table(rng, container):
    codes = rng.sample(["AT", "BE", "FI", "FR", "DE", "GR", "IE", "IT", "NL", "PT", "ES", "GB"], rng.randint(1, 6))
    first = date(rng.randint(1999, 2025), rng.randint(1, 12), rng.randint(13, 28))
    days = [first + timedelta(k) for k in range(rng.randint(2, 25))][:: rng.choice([1, -1])]
    values = {(d, c): round(rng.uniform(5, 3000), 2) for d in days for c in codes if d == first or rng.random() > 0.15}
    typed = container != "text" and rng.random() < 0.7
    date_form, style = (
        rng.choice(DATE_FORMS),
        rng.choice(["alpha_2", "alpha_3", "name", "de", "fr", "es", "it", "key", "ticker"]),
    )
    decimal, thousands = rng.choice([(".", ""), (".", ","), (",", ""), (",", "."), (",", " "), (".", "'")])
    suffix, gap = rng.choice(["", "", " bp"]), rng.choice(["", "NA", "#N/A N/A", ":", ".", "n/a", "-"])

    def when(d):
        return (
            datetime(d.year, d.month, d.day)
            if typed
            else str((d - date(1899, 12, 30)).days)
            if date_form == "serial"
            else d.strftime(date_form)
        )

    def cell(d, c):
        if (d, c) not in values:
            return gap
        return values[d, c] if typed else f"{values[d, c]:,.2f}".translate({44: thousands, 46: decimal}) + suffix

    names = {c: label(rng, c, style) for c in codes}
    layout = rng.choice(["down", "across", "long", "paired", "flags"])
    if layout == "long":
        order = rng.sample(range(3), 3)
        rows = [["Date", "Country", "Value"], *([when(d), names[c], cell(d, c)] for d in days for c in codes)]
        rows = [[row[k] for k in order] for row in rows]
    elif layout == "paired":
        rows = [
            [x for c in codes for x in ("Date", names[c])],
            *([x for c in codes for x in (when(d), cell(d, c))] for d in days),
        ]
    elif layout == "flags":
        rows = [
            ["", *(x for c in codes for x in (names[c], ""))],
            *([when(d), *(x for c in codes for x in (cell(d, c), rng.choice(["", "p"])))] for d in days),
        ]
    else:
        rows = [[rng.choice(["Date", ""]), *names.values()], *([when(d), *(cell(d, c) for c in codes)] for d in days)]
        rows = [list(row) for row in zip(*rows, strict=True)] if layout == "across" else rows
    rows = [["Sovereign spreads"], []] * rng.randint(0, 1) + rows + [[], ["Source: our desk"]] * rng.randint(0, 1)
    margin = [""] * rng.choice([0, 0, 2])
    return [margin + row for row in rows], sorted((c, d, v) for (d, c), v in values.items())


def save_text(rng, rows):
    out = io.StringIO()
    csv.writer(
        out,
        delimiter=rng.choice(",;\t|"),
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
        quoting=rng.choice([0, 0, 1]),
    ).writerows(rows)
    data = out.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]))
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr(zipfile.ZipInfo("quotes.csv"), data)
    return rng.choice([data, data, data, gzip.compress(data, mtime=0), packed.getvalue()])


def save_xlsx(rng, rows):
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes on the data"])
    sheet = book.create_sheet("Data")
    for row in rows:
        sheet.append(row)
    book.save(out)
    return out.getvalue()


def save_xls(rng, rows):
    book, out, as_date = xlwt.Workbook(), io.BytesIO(), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    sheet = book.add_sheet("Data")
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            sheet.write(i, j, value, *([as_date] if isinstance(value, datetime) else []))
    book.save(out)
    return out.getvalue()


def save_ods(rng, rows):
    book, sheet, out = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Data"), io.BytesIO()
    for row in rows:
        sheet.addElement(line := table.TableRow())
        for value in row:
            kinds = {
                float: {"valuetype": "float", "value": value},
                datetime: {"valuetype": "date", "datevalue": str(value)[:10]},
            }
            line.addElement(cell := table.TableCell(**kinds.get(type(value), {"valuetype": "string"})))
            cell.addElement(text.P(text=str(value)))
    book.spreadsheet.addElement(sheet)
    book.write(out)
    return out.getvalue()


SAVERS = {"text": save_text, "xlsx": save_xlsx, "xls": save_xls, "ods": save_ods}


def quotes(data, kind="cds"):
    return read("file", data, Feed(kind=kind, path="file")).quotes


@pytest.mark.parametrize(("container", "cases"), [("text", 600), ("xlsx", 80), ("xls", 80), ("ods", 40)])
def test_a_table_reads_back_from_any_form(container, cases):
    for seed in range(cases):
        rng = random.Random(seed)
        rows, expected = random_table(rng, container)
        found = quotes(SAVERS[container](rng, rows)).drop_nulls()
        assert found.select("series", "date", "value").rows() == expected, f"seed {seed}: {rows[:5]}"


def test_parquet_reads_back():
    out = io.BytesIO()
    pl.DataFrame({"date": [date(2011, 9, 1)], "IT": pl.Series([384.1], dtype=pl.Float32), "DE": [76]}).write_parquet(
        out
    )
    assert quotes(out.getvalue())["value"].to_list() == [76, 384.1]


HOLDINGS = [
    ["date", "issuer", "notional", "coupon", "maturity"],
    ["2011-09-01", "IT", "16.5", "4.5", "2021-03-01"],
    ["2011-09-01", "DE", "-2", "3", "2019-07-04"],
]


@pytest.mark.parametrize("container", SAVERS)
def test_holdings_read_back_from_any_container(container):
    expected = quotes("\n".join(map(",".join, HOLDINGS)).encode(), "holdings")
    for seed in range(10):
        assert quotes(
            SAVERS[container](
                random.Random(seed), [["Our bonds"], [], HOLDINGS[0], ["", "", "EUR", "%", ""], *HOLDINGS[1:]]
            ),
            "holdings",
        ).equals(expected)


@pytest.mark.parametrize(("container", "cases"), [("text", 1500), ("xlsx", 60), ("xls", 150), ("ods", 30)])
def test_a_damaged_file_gives_rows_or_our_own_error(container, cases):
    junk = [b'"', b",", b";", b"\n", b"\0", b"-", b"9" * 30, b"1e999", b"0000", "²".encode(), b"IT", b"2011", b"\xff"]
    answered = 0
    for seed in range(cases):
        rng = random.Random(seed)
        kind = rng.choice(["cds", "cds", "gdp", "funds", "holdings"])
        data = bytearray(SAVERS[container](rng, HOLDINGS if kind == "holdings" else random_table(rng, container)[0]))
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(data) + 1)
            data[at : at + rng.choice([0, 1, 1, 5, 10_000])] = rng.choice([*junk, b"", rng.randbytes(1)])
        with contextlib.suppress(UserError):
            answered += len(quotes(bytes(data), kind)) >= 0
    assert answered < cases
