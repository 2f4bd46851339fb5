import zipfile
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal

import pytest
from python_calamine import CalamineWorkbook

from sov_pipeline.commands.workbook import Sheet, workbook_path, write_workbook
from sov_pipeline.common.errors import UserError
from sov_pipeline.store.folder import Folder


def written(path, *sheets):
    write_workbook(path, sheets)
    book = CalamineWorkbook.from_path(path)
    return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


def test_text_stays_text(tmp_path):
    texts = ["=1+1", "{=SUM(A1)}", "+1", "@x", "https://example.invalid/a", "007", "<r><t>a & b</t></r>", "<r>&</r>"]
    (sheet,) = written(tmp_path / "a.xlsx", Sheet("a", texts, [texts])).values()
    assert sheet == [texts, texts]
    with zipfile.ZipFile(tmp_path / "a.xlsx") as parts:
        page = parts.read("xl/worksheets/sheet1.xml")
    assert b"<f" not in page
    assert b"hyperlink" not in page


def test_each_value_has_its_type_or_is_text_if_excel_has_none(tmp_path):
    kept = [1, -2.5e-9, True, date(2020, 2, 29), datetime(2020, 1, 2, 3, 4, 5), time(1, 2, 3), timedelta(hours=30)]
    changed = [
        (float("nan"), ""),
        (None, ""),
        (float("-inf"), "-inf"),
        (Decimal("1.25"), 1.25),
        (2**63, str(2**63)),
        (date(1850, 1, 1), "1850-01-01"),
        (datetime(2020, 1, 1, 12, tzinfo=timezone(timedelta(hours=2))), datetime(2020, 1, 1, 10)),
        ([{date(2020, 1, 1): "é"}], '[{"2020-01-01": "é"}]'),
        ("x" * 40_000, "x" * 32_717 + "... (40,000 characters in all)"),
    ]
    row = [*kept, *(given for given, _ in changed)]
    found = written(tmp_path / "a.xlsx", Sheet("a", [f"c{k}" for k in range(len(row))], [row]))
    assert found["a"][1] == [*kept, *(shown for _, shown in changed)]


def test_units_are_in_the_cells_formats_and_on_a_sheet(tmp_path):
    units = {"weight": "fraction", "var": "USD"}
    figures = Sheet.of_figures("summary", units, before={"var": -5.0, "bonds": []}, after={"var": -6.0})
    found = written(tmp_path / "a.xlsx", figures, Sheet("bonds", ["bond", "weight"], [("a", 0.25)], units))
    assert found["summary"] == [["figure", "before", "after", "unit"], ["var", -5, -6, "USD"]]
    assert found["units"][1:] == [["bonds", "weight", "fraction"]]
    with zipfile.ZipFile(tmp_path / "a.xlsx") as parts:
        assert b"USD" in parts.read("xl/styles.xml")


def test_any_name_gives_a_sheet(tmp_path):
    names = ["a/b[1]", "A/B[1]", "", "'q'", "History", "x" * 40, "x" * 41]
    found = written(tmp_path / "a.xlsx", *(Sheet(name, ["a"], []) for name in names))
    assert list(found) == ["a_b_1_", "A_B_1_ 2", "sheet", "q", "History 2", "x" * 31, "x" * 26 + " 2"]


def test_what_cannot_be_written_is_refused_and_only_an_earlier_output_is_replaced(tmp_path):
    folder, ours, theirs = Folder(tmp_path / "warehouse"), tmp_path / "ours.xlsx", tmp_path / "theirs.xlsx"
    written(ours, Sheet("a", ["a"], [(1,)]))
    theirs.write_text("precious")
    assert workbook_path("xlsx", ours, folder) == workbook_path("table", ours, folder) == ours
    for form, out, message in (
        ("xlsx", None, "Add --out"),
        ("json", ours, "Add --format xlsx"),
        ("xlsx", tmp_path / "a.csv", "End the name"),
        ("xlsx", theirs, "didn't write it"),
        ("xlsx", theirs / "a.xlsx", "can't be written"),
        ("xlsx", folder.root / "a.xlsx", "warehouse's folder"),
        ("xlsx", ours, "holdings itself"),
    ):
        with pytest.raises(UserError, match=message):
            workbook_path(form, out, folder, ours)
    with pytest.raises(UserError, match="1,048,576 rows"):
        write_workbook(ours, [Sheet("result", ["a"], [(1,)] * 1_048_576)])
    with pytest.raises(UserError, match="can't be written"):
        write_workbook(theirs / "a.xlsx", [Sheet("a", ["a"], [])])
