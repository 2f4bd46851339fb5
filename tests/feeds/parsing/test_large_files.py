"""A large file is read in bulk, and must give just what reading it cell by cell gives."""

import io
import random
from collections import Counter
from datetime import date, timedelta

import numpy as np
import openpyxl
import polars as pl
import pytest

from sov_pipeline.commands.inspect import csv_lines, print_reading
from sov_pipeline.commands.output import print_rows
from sov_pipeline.feeds.parsing.reader import _Reader
from sov_pipeline.feeds.parsing.values import bulk
from sov_pipeline.feeds.parsing.values.numbers import are_bare_texts, is_bare_number
from sov_pipeline.feeds.paths import files_of
from sov_pipeline.settings import Feed, load_settings
from tests.feeds.parsing.both_ways import compare
from tests.feeds.reading_support import reading

WORKBOOKS = (".xls", ".xlsx")  # slow to open, so each real one is compared once, as its settings read it
NAMES = ["DE", "Italy", "ES", "Euro area"]
DATE_FORMS = ["%Y-%m-%d", "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%y", "%Y-%m-%dT23:00:00Z"]
ODD_VALUES = [
    *("", "NA", "#N/A N/A", ":", "nan", "inf", "-", "see note", "bp", "0", "-0", "-0.0", "-12.5", "+12.5", "(12.5)"),
    *("12,5", "12.5", "1,234", "1.234", "1,234.5", "1.234,5", "1 234", "12.5%", "12 bp", "12.5 p", ".5", "5.", "007"),
    *("1e3", "1E-7", "1e999", "1_000", "0x1F", "9" * 70, "0.1234567890123456789", "-999", "\u0661\u0662", "\uff11"),
    *(" 12.5 ", "\t12.5", "12.5\x1c", "\u200312", '"12.5"', '"1,5"', '"12', '1"2', '"1""2"', ' "12"', '"1\n2"', '""'),
    *("2011-09-13", "=1+1", "#", "12\r13", "\ufeff12"),
]
ODD_DATES = ["", "Total", "2011-02-30", "13/25/2011", "25/12/2011", "12/25/2011", "3 Jan 2011", "2011-Q1", "40800"]
EDGES_OF_PLAIN_DAYS = [
    *("2011-02-30", "20110230", "20110100", "2011-00-13", "20120913", "2012-09-13"),
    *("17890501", "1789-05-01", "17000100", "16991231", "19000229"),
]
ODD_LINES = ["", " ", "Source: a bank", "Source: a, b; c, d; e, f; g, h", "in percent", "Unit,bp,bp", "Total,1,2"]
SETTINGS = [
    {"missing": ["-999", "0"]},
    {"only": ["DE", "FR"]},
    {"from": date(2011, 2, 1), "until": date(2011, 9, 1)},
    {"skip_rows": 1},
    {"columns": "A:C"},
    {"decimal": ","},
    {"day_first": True},
    {"rename": {"ES": "DE"}},
    {"where": {"source": "bank"}},
    {"period": "month"},
    {"timezone": "Europe/Rome"},
]
KINDS = [
    {"kind": "cds"},
    {"kind": "cds", "unit": "percent"},
    {"kind": "corporate_cds"},
    {"kind": "equity"},
    {"kind": "funds"},
    {"kind": "yields", "unit": "bp"},
    {"kind": "yields", "tenor_years": "all"},
    {"kind": "gdp", "unit": "billions"},
]


def sound_table(rng, decimal):
    """Longer than any sample that the reader takes: wide, long, or with dates across."""
    form, step = rng.choice(DATE_FORMS), rng.choice([1, 1, -1])
    days = [f"{date(2011, 1, 3) + timedelta(k):{form}}" for k in range(rng.choice([70, 330]))][::step]
    places = rng.choice([0, 2, 2, 3, 3, 14])

    def value():
        return f"{rng.uniform(10, 900):.{places}f}".replace(".", decimal)

    layout = rng.choice(["wide", "wide", "long", "curve", "across", "one"])
    if layout == "long":
        sources = ["bank", rng.choice(["bank", "desk"])]
        body = [[day, name, value(), rng.choice(sources)] for day in days for name in NAMES[:2]]
        return [["date", "country", "value", "source"], *body]
    if layout == "curve":
        return [["date", "country", "value", "tenor"], *([d, "DE", value(), t] for d in days for t in ("5Y", "2Y"))]
    names = {"one": ["close", "dividend"], "across": [*NAMES, *map("Firm {}".format, range(65))]}.get(layout, NAMES)
    table = [
        ["date", *names],
        *([day, *(value() for _ in names)] for day in days[: 20 if layout == "across" else None]),
    ]
    return list(map(list, zip(*table, strict=True))) if layout == "across" else table


def surprise(rng, table):
    """One change, anywhere below the header."""
    at = rng.choice([rng.randrange(1, len(table)), len(table) - 1])
    row = table[at]
    match rng.choice(["value"] * 5 + ["date", "swap", "twice", "line", "title", "footer", "short", "long", "unit"]):
        case "value":
            row[rng.randrange(len(row))] = rng.choice(ODD_VALUES)
        case "date":
            row[0] = rng.choice(ODD_DATES)
        case "swap":
            row[0] = row[0][3:6] + row[0][:3] + row[0][6:]
        case "twice":
            table.insert(
                rng.randrange(1, len(table)), [rng.choice(["77", ""]) if k == 2 else c for k, c in enumerate(row)]
            )
        case "line":
            table.insert(at, [rng.choice(ODD_LINES)])
        case "title":
            table.insert(0, [rng.choice(ODD_LINES)])
        case "footer":
            table.append([rng.choice(ODD_LINES)])
        case "short":
            del row[max(1, len(row) - 1) :]
        case "long":
            row.append(rng.choice(["", "5", "revised"]))
        case "unit":
            for later in table[at:]:
                later[-1] += "%"


def random_file(seed):
    rng = random.Random(seed)
    delimiter, decimal = rng.choice([",.", ",.", ";,", ";.", "\t.", "|."])
    table = sound_table(rng, decimal)
    if rng.random() < 0.2:
        table = [[f'"{cell}"' if k < 2 else cell for k, cell in enumerate(row)] for row in table]
    for _ in range(rng.choice([0, 1, 1, 2, 4])):
        surprise(rng, table)
    end = rng.choice(["\n", "\r\n"])
    text = end.join(map(delimiter.join, table)) + rng.choice(["", end, 2 * end])
    options = rng.choice(KINDS) | (rng.choice(SETTINGS) if rng.random() < 0.4 else {})
    return text.encode(), Feed.model_validate({"path": "file.csv"} | options)


@pytest.mark.parametrize("seeds", [range(150), pytest.param(range(150, 900), marks=pytest.mark.slow)])
def test_files_with_surprises_read_the_same_both_ways(seeds):
    ways = Counter(compare(*random_file(seed)) for seed in seeds)
    assert ways[True, True] > len(seeds) / 4
    assert ways[True, False] > len(seeds) / 10
    assert ways[False, True]


@pytest.mark.parametrize("decimal", ".,")
def test_each_odd_cell_reads_the_same_both_ways(decimal):
    for cell in ODD_VALUES:
        text = f"date;DE;IT\n2011-09-13;76{decimal}5;384\n2011-09-14;{cell};390\n"
        compare(text.encode(), Feed(kind="equity", path="file.csv"))
        compare(text.encode(), Feed(kind="cds", path="file.csv", unit="percent", missing=("-999",)))


def test_cells_are_bare_numbers_together_only_if_each_is_one():
    for odd in [*ODD_VALUES, "1\n2", "1\n", "\n1", "1.2.3", "1" * 26, 12.5, date(2011, 1, 3)]:
        for cells in ([odd], [odd, "1.5"], ["1", odd, "-2,5"], ["12", odd]):
            assert are_bare_texts(cells) == (isinstance(odd, str) and is_bare_number(odd)), cells
    assert not are_bare_texts([])


@pytest.mark.parametrize("at_once", [1, 70, 150, 1000])
def test_columns_that_are_read_together_keep_their_own_cells(monkeypatch, at_once):
    monkeypatch.setattr(bulk, "_CELLS_AT_ONCE", at_once)
    rows = [[f"{date(2011, 1, 3) + timedelta(k)}", *(f"{1000 * j + k}.5" for j in range(1, 6))] for k in range(60)]
    rows[0][2], rows[59][3], rows[59][4], rows[30][5] = "NA", " 7.5", "0", "12 bp"
    text = "\n".join(map(",".join, [["date", "Société A", "B", "C", "D", "E"], *rows]))
    assert compare(text.encode(), Feed(kind="corporate_cds", path="file.csv", unit="bp")) == (True, True)


@pytest.mark.slow
def test_others_files_read_the_same_both_ways(shared):
    files = [path for folder in ("cases", "real") for path in sorted((shared / folder).rglob("*")) if path.is_file()]
    feeds = [Feed(kind=kind, path="file.csv") for kind in ("yields", "gdp", "funds")]
    ways = Counter(compare(path.read_bytes(), feed) for path in files if path.suffix not in WORKBOOKS for feed in feeds)
    assert ways[True, True] > 20


@pytest.mark.slow
def test_others_records_read_the_same_both_ways(shared):
    kinds = {"cases": "holdings", "real/holdings": "holdings", "real/bonds": "securities"}
    files = [(path, kind) for folder, kind in kinds.items() for path in sorted((shared / folder).glob("*.csv"))]
    ways = Counter(compare(path.read_bytes(), Feed(kind=kind, path="file.csv")) for path, kind in files)
    assert ways[True, True] > 10


@pytest.mark.slow
def test_the_real_feeds_read_the_same_both_ways(shared):
    settings = load_settings(shared / "real" / "full.toml")
    for feed in (feed for feed in settings.feeds if feed.expects.series != "records"):
        for name, path in files_of(feed, shared / "real").items():
            assert compare(path.read_bytes(), feed, name)[1]


@pytest.mark.parametrize("seed", range(25))
def test_workbooks_with_surprises_read_the_same_both_ways(seed):
    rng, book = random.Random(seed), openpyxl.Workbook()
    book.active.append(["date", *NAMES])
    for k in range(60):
        book.active.append([date(2011, 1, 3) + timedelta(k), *(round(rng.uniform(10, 900), 2) for _ in NAMES)])
    for _ in range(rng.choice([1, 2, 4])):
        cell = book.active.cell(rng.randint(2, 61), rng.randint(1, 5))
        cell.value = rng.choice([None, 0, -999, -3, 0.5, 40800, True, date(2011, 1, 9), "=1+1", "NA", "12 bp", "1,5"])
        cell.number_format = rng.choice([cell.number_format, cell.number_format, "0.00%"])
    book.save(file := io.BytesIO())
    for options in KINDS:
        compare(file.getvalue(), Feed.model_validate({"path": "file.xlsx"} | options | rng.choice([{}, *SETTINGS])))


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y%m%d"])
@pytest.mark.parametrize("step", [1, 31, 366])
@pytest.mark.parametrize("odd", [None, *EDGES_OF_PLAIN_DAYS])
def test_plain_days_read_the_same_both_ways(form, step, odd):
    days = [date(2011, 1, 1) + timedelta(step * k) for k in range(20)]
    cells = [f"{day if step == 1 else day.replace(day=1):{form}}" for day in days] + [odd] * bool(odd)
    text = "\n".join(["date,DE", *(f"{cell},{100 + k}.5" for k, cell in enumerate(cells))])
    assert compare(text.encode(), Feed(kind="cds", path="file.csv"))[1] or odd


def test_advice_on_two_values_for_a_day_draws_on_the_whole_series():
    lines = ["2011-09-12,DE,75,bank", "2011-09-13,DE,76,desk", "2011-09-13,DE,77,bank"]
    text = "\n".join(["date,country,value,source", *lines])
    assert compare(text.encode(), Feed(kind="cds", path="file.csv")) == (True, False)


def test_a_large_file_is_not_read_cell_by_cell(monkeypatch):
    cells_read, one_by_one = [], _Reader._value
    monkeypatch.setattr(_Reader, "_value", lambda *given: cells_read.append(given[1]) or one_by_one(*given))
    lines = [f"{date(1990, 1, 1) + timedelta(k)},{100 + k}.25,{k}" for k in range(6000)]
    read = reading("\n".join(["date,FR,DE", *lines]), "equity")
    assert cells_read == ["0"]
    assert "row 2, column C: equity can't be zero" in read.notes[0].message
    assert read.quotes.row(-1) == (date(2006, 6, 5), "FR", 6099.25)
    assert len(read.quotes) == 12_000


def hard_numbers(count):
    """Of every size, with few digits and with many, and beside the powers of ten."""
    rng = np.random.default_rng(0)
    full = rng.normal(size=count) * 10.0 ** rng.integers(-12, 20, count)
    powers = 10.0 ** np.arange(-20, 25)
    edges = [*powers, *np.nextafter(powers, 0), *np.nextafter(powers, np.inf), 0.0, -0.0, 5e-324, 1e300]
    return np.concatenate([full, rng.uniform(-900, 900, count).round(3), 2.0**49 + np.arange(64) / 8, edges])


@pytest.mark.parametrize("factor", [100, 0.01, 1e-4, 1e3, 1e-6])
def test_a_column_is_scaled_to_the_last_bit_as_one_value_is(factor):
    values = hard_numbers(10_000)
    expected = np.array([bulk.scaled(value, factor) for value in values.tolist()])
    assert bulk.all_scaled(values, factor).tobytes() == expected.tobytes()


def test_inspect_prints_a_header_and_inert_names(tmp_path, capsys):
    (file := tmp_path / "firms.csv").write_text('date,=A1,"Smith, Inc"\n2011-09-13,76,384.5\n2011-09-14,,390\n')
    print_reading(Feed(kind="corporate_cds", path=str(file)), "csv")
    assert capsys.readouterr().out.splitlines() == [
        "date,series,value",
        "2011-09-13,'=A1,76.0",
        '2011-09-13,"Smith, Inc",384.5',
        '2011-09-14,"Smith, Inc",390.0',
    ]


def test_polars_prints_series_as_any_rows_are_printed(capsys):
    values = hard_numbers(5_000)
    names = ["DE", "=1+1", "-A", "@x", "+", "a,b", 'say "no"', "two\nlines", "\rx", "\ty", "Société", " a"]
    quotes = pl.DataFrame(
        {
            "date": [date(987, 1, 2) + timedelta(60 * k) for k in range(len(values))],
            "series": np.resize(names, len(values)),
            "value": values,
            "tenor_years": np.resize([1 / 12, 10], len(values)),
        }
    )
    for rows in (quotes, quotes.filter(pl.col("value").abs().is_between(1e-4, 9e14))):
        print_rows(rows.columns, rows.iter_rows(), "csv")
        assert capsys.readouterr().out.partition("\n")[2] == csv_lines(rows)
