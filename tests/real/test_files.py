"""Each real file loads with a few settings, and gives what its own cells hold, as a plain parser reads them."""

import csv
import io
import zipfile
from datetime import date

import openpyxl
import pytest
from python_calamine import CalamineWorkbook

from sov_pipeline.feeds.reading import read
from sov_pipeline.settings import Feed

pytestmark = pytest.mark.slow
EUROSTAT = {"where": {"unit": "MIO_EUR", "sector": "S1", "na_item": "B1GQ"}}


def own_cell(path, sheet, row, column):
    """Rows and columns count from 1."""
    if path.suffix == ".xlsx":
        book = openpyxl.load_workbook(path, read_only=True, data_only=True)
        return (book[sheet] if sheet else book.worksheets[-1]).cell(row, column).value
    if path.suffix == ".xls":
        return (
            CalamineWorkbook.from_path(path)
            .get_sheet_by_name(sheet)
            .to_python(skip_empty_area=False)[row - 1][column - 1]
        )
    data = path.read_bytes()
    if path.suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            data = archive.read(archive.namelist()[0])
    lines = io.StringIO(data.decode("utf-8-sig"), newline=None)
    return list(csv.reader(lines, delimiter="\t" if path.suffix == ".tsv" else ","))[row - 1][column - 1]


@pytest.mark.parametrize(
    ("name", "kind", "options", "count", "series", "when", "cell"),
    [
        ("cds/world_by_row.csv", "cds", {}, 61, "AT", "2012-12-28", (5, 4)),
        ("cds/eu_workbook.xlsx", "cds", {"sheet": "CDS EU"}, 26, "GR", "1999-01-05", (7, 14)),
        ("cds/bloomberg_emerging.xlsx", "cds", {}, 21, "ID", "2021-03-09", (5533, 3)),
        (
            "yields/euro_10y.xls",
            "yields",
            {"sheet": "historisch", "columns": "A:R", "rename": {"IR": "IE"}},
            16,
            "IE",
            "2020-09-01",
            (5338, 9),
        ),
        ("yields/eurostat_browser_daily.xlsx", "yields", {}, 19, "DE", "2015-01-02", (11, 6)),
        ("yields/ecb_portal_monthly.csv", "yields", {}, 21, "BE", "2026-05-31", (486, 4)),
        ("yields/investing_italy_10y.csv", "yields", {"series": "IT"}, 1, "IT", "2025-08-28", (3, 2)),
        ("macro/eurostat_gov_10dd_edpt1.tsv", "gdp", EUROSTAT, 27, "GR", "1996-12-31", (12, 3)),
        (
            "macro/world_bank_public_external_debt.csv",
            "debt",
            {},
            None,
            "AF",
            "2012-12-31",
            (2, 57),
        ),
        *(
            (f"equity/{code}.txt", "equity", {"series": "{stem}"}, 1, code, None, (0, 8))
            for code in ("BE", "BG", "DE", "ES", "FI", "FR", "GR", "HU", "IT", "NL", "PT", "RO", "US")
        ),
        ("equity/vix.csv", "volatility", {"series": "VIX"}, 1, "VIX", "2026-07-23", (0, 5)),
        (
            "equity/oecd_monthly.csv",
            "equity",
            {"where": {"FREQUENCY": "M"}},
            None,
            "HR",
            "2023-01-31",
            (0, 7),
        ),
        ("rates/euribor_1m.txt", "rates", {"series": "EURIBOR_1M"}, 1, "EURIBOR_1M", "1989-01-04", (3, 8)),
        ("rates/ecb_fx.zip", "fx", {"base": "EUR"}, 41, "JPY", "2026-11-20", (3, 3)),
        ("corporate/cdx_names.xlsx", "corporate_cds", {}, None, "CAIG1U5 INDEX", "2006-01-03", (3, 3)),
    ],
)
def test_a_real_file_gives_its_own_cells(shared, name, kind, options, count, series, when, cell):
    path = shared / "real" / name
    quotes = read(name, path.read_bytes(), Feed(kind=kind, path=name, **options)).quotes
    assert count in (None, quotes.drop_nulls()["series"].n_unique())
    values = {str(day): value for day, _, value in quotes.filter(series=series).rows()}
    assert values[when or max(values)] == float(own_cell(path, options.get("sheet"), *cell))


def test_each_banks_curve_loads_from_its_sheet(shared):
    path = shared / "real" / "corporate" / "datastream_banks.xlsx"
    for sheet in ("Bank_1", "Bank_10"):
        quotes = read(path.name, path.read_bytes(), Feed(kind="corporate_cds", path=path.name, sheet=sheet)).quotes
        rows = list(openpyxl.load_workbook(path, read_only=True, data_only=True)[sheet].values)
        names = next(row for row in rows if row[0] == "Name")
        assert quotes.filter(series=names[1], date=rows[-1][0].date())["value"].item() == rows[-1][1]


@pytest.mark.parametrize(
    ("name", "count", "first_row", "day"),
    [("ishares_euro_7_10.csv", 25, 4, date(2020, 10, 9)), ("ishares_treasury_7_10.csv", 17, 2, None)],
)
def test_a_funds_holdings_load_with_no_settings(shared, name, count, first_row, day):
    path = shared / "real" / "holdings" / name
    lines = read(name, path.read_bytes(), Feed(kind="holdings", path=name)).quotes
    bonds = lines.filter(instrument="fixed")
    assert len(lines.filter(instrument="cash")) == len(lines) - count == 2
    assert (len(bonds), set(bonds["date"]), set(bonds["sized_by"])) == (count, {day}, {"weight"})
    assert bonds["notional"][0] == float(own_cell(path, None, first_row, 6).replace(".", ""))
    assert bonds["country"].to_list() == [isin[:2] for isin in bonds["isin"]]
    assert bonds["weight"].sum() == pytest.approx(1, abs=0.002)  # the rest is cash
    value_of_a_weight = bonds["market_value"] / bonds["weight"]
    assert value_of_a_weight.max() / value_of_a_weight.min() < 1.02


def test_whole_curves_load_as_one_feed(shared):
    path = shared / "real" / "yields" / "euro_curves.csv"
    quotes = read(path.name, path.read_bytes(), Feed(kind="yields", path=path.name, tenor_years="all")).quotes
    with path.open() as file:
        cells = {
            (row["Date"], key): float(cell)
            for row in csv.DictReader(file)
            for key, cell in row.items()
            if cell and key != "Date"
        }
    assert {(str(day), f"{code}_{years:g}Y"): value for day, code, value, years in quotes.drop_nulls().rows()} == cells


def test_the_balance_sheets_load(shared):
    path = shared / "real" / "macro" / "balance_sheets.csv"
    sheets = read(path.name, path.read_bytes(), Feed(kind="balance_sheets", path=path.name)).quotes
    assert (len(sheets), sheets["local_debt"][1]) == (36, float(own_cell(path, None, 3, 6)))
