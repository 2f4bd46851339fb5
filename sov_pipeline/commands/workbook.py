"""Results as an Excel workbook, a sheet a table. Text is always text: never a formula, a link or markup."""

import io
import json
import math
import re
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from sov_pipeline.commands.output import Row, say
from sov_pipeline.common.errors import UserError
from sov_pipeline.common.files import write_whole
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.schema import Table

if TYPE_CHECKING:
    import polars as pl

BY_ROW = "as in the column `unit`"  # the unit of a column whose rows differ
_MARK = "Written by sov_pipeline"  # in the file's properties, which tells an output from any other workbook
_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT, _LONGEST_NAME, _MOST_DIGITS = 1_048_575, 16_384, 32_767, 31, 15  # Excel's
_FIRST_DAY = date(1900, 3, 1)  # Excel's calendar is wrong before it
_NUMBER_FORMATS = {
    "percent": '0.000"%"',
    "bp": '#,##0.0" bp"',
    "years": '0.00" years"',
    "per 100": "0.000",
    "count": "#,##0",
    "the line's currency": "#,##0.00",
}


@dataclass(frozen=True)
class Sheet:
    """A table. `units` are by column, in the data dictionary's words, or a currency's code."""

    name: str
    columns: Sequence[str]
    rows: Sequence[Row]
    units: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of_frame(cls, name: str, frame: "pl.DataFrame", units: Mapping[str, str]) -> Self:
        return cls(name, frame.columns, frame.rows(), units)

    @classmethod
    def of_figures(cls, name: str, units: Mapping[str, str], **columns: Mapping[str, Any]) -> Self:
        """A row for each figure, with its value in each of `columns` and its unit. Lists and tables are left out."""
        figures = {key: None for own in columns.values() for key, v in own.items() if not isinstance(v, list | dict)}
        rows = [(key, *(own.get(key) for own in columns.values()), units.get(key)) for key in figures]
        return cls(name, ["figure", *columns, "unit"], rows, dict.fromkeys(columns, BY_ROW))

    @classmethod
    def of_notes(cls, notes: Iterable[str]) -> Self:
        return cls("notes", ["note"], [(note,) for note in notes])


def units_of(currency: str, *tables: Table) -> dict[str, str]:
    """The units of the tables' columns, with amounts in `currency`."""
    return {c.name: in_currency(c.unit, currency) for table in tables for c in table.columns if c.unit}


def in_currency(unit: str, currency: str) -> str:
    return unit.replace("`market_risk.currency`", currency)


def workbook_path(form: str, out: Path | None, folder: Folder, *inputs: Path) -> Path | None:
    """Where the workbook goes, if the options ask for one. Only an earlier output may be replaced."""
    if out is None:
        if form == "xlsx":
            raise UserError("--format", "a workbook can't be printed", "Add --out FILE.xlsx")
        return None
    if form != "xlsx" and not (form == "table" and is_workbook(out)):
        raise UserError("--out", "it names a workbook to write", "Add --format xlsx, or send the output on with > FILE")
    if not is_workbook(out):
        raise UserError("--out", f"Excel wouldn't open a workbook named {out}", "End the name with .xlsx")
    if is_taken(out, folder, *inputs) and not _is_ours(out):
        raise UserError("--out", f"{out} exists, and `sov` didn't write it", "Give another name, or remove it")
    return out


def is_workbook(out: Path) -> bool:
    return out.suffix.lower() == ".xlsx"


def is_taken(out: Path, folder: Folder, *inputs: Path) -> bool:
    """Whether a file with some content is there. A place that no output may take is an error."""
    try:
        if out.resolve().is_relative_to(folder.root.resolve()):
            raise UserError("--out", f"{out} is in the warehouse's folder", "Give a file outside it")
        if out.resolve() in map(Path.resolve, inputs):
            raise UserError("--out", f"{out} is the file of holdings itself", "Give another name")
        with out.open("rb") as file:
            return bool(file.read(1))
    except FileNotFoundError:
        return False
    except OSError as error:
        raise _unwritable(out, error) from None


def write_output(out: Path, data: bytes) -> None:
    try:
        write_whole(out, data)
    except OSError as error:
        raise _unwritable(out, error) from None


def write_workbook(path: Path, sheets: Sequence[Sheet]) -> None:
    """Write the sheets, each with one row of headers, and a last one of their units. The file is whole or untouched."""
    from xlsxwriter import Workbook

    for sheet in sheets:
        if len(sheet.rows) > _MOST_ROWS or len(sheet.columns) > _MOST_COLUMNS:
            size = f"{len(sheet.rows):,} rows and {len(sheet.columns):,} columns"
            cause = f"the {sheet.name} has {size}, and a sheet holds {_MOST_ROWS:,} and {_MOST_COLUMNS:,}"
            raise UserError(path, cause, "Ask for fewer, or give --format csv")
    names, data = _sheet_names([*(sheet.name for sheet in sheets), "units"]), io.BytesIO()
    units = [
        (name, column, sheet.units[column])
        for name, sheet in zip(names, sheets, strict=False)
        for column in sheet.columns
        if sheet.units.get(column, BY_ROW) != BY_ROW
    ]
    legend = [Sheet("units", ["sheet", "column", "unit"], units)] if units else []
    with Workbook(data, {"in_memory": True}) as book:
        book.set_properties({"comments": _MARK})
        for name, sheet in zip(names, [*sheets, *legend], strict=False):
            _fill(book, book.add_worksheet(name), sheet)
    write_output(path, data.getvalue())
    say(f"Wrote {path}")


def _unwritable(out: Path, error: OSError) -> UserError:
    return UserError("--out", f"{out} can't be written ({error.strerror})", "Give another name")


def _is_ours(path: Path) -> bool:
    with suppress(zipfile.BadZipFile, KeyError), zipfile.ZipFile(path) as parts:
        return _MARK.encode() in parts.read("docProps/core.xml")
    return False


def _sheet_names(wanted: Sequence[str]) -> list[str]:
    """The nearest names that Excel allows: short, different in more than case, and without its reserved signs."""
    names: list[str] = []
    for text in wanted:
        stem = re.sub(r"[\[\]:*?/\\\x00-\x1f]", "_", text)[:_LONGEST_NAME].strip("' ") or "sheet"
        name, copies = stem, 1
        while name.lower() in ("history", *map(str.lower, names)):
            copies += 1
            name = f"{stem[: _LONGEST_NAME - 5]} {copies}"
        names.append(name)
    return names


def _fill(book: Any, page: Any, sheet: Sheet) -> None:
    style = cache(lambda number_format: book.add_format({"num_format": number_format}))
    header = book.add_format({"bold": True, "bottom": 1, "bg_color": "#EEF2F6", "num_format": "@"})
    for k, column in enumerate(sheet.columns):
        _write_text(page, 0, k, column, header)
        units, width = _units_by_row(sheet, column), len(column) + 2  # with room for the filter's button
        for number, (row, unit) in enumerate(zip(sheet.rows, units, strict=True), 1):
            value, number_format = _typed(row[k], unit)
            if isinstance(value, str):
                _write_text(page, number, k, value, style(number_format))
            elif value is not None:
                page.write(number, k, value, style(number_format))
            width = max(width, _width(value, number_format))
        page.set_column(k, k, min(width + 2, 120 if len(sheet.columns) == 1 else 50))
    page.freeze_panes(1, 0)
    page.autofilter(0, 0, len(sheet.rows), max(len(sheet.columns) - 1, 0))


def _units_by_row(sheet: Sheet, column: str) -> list[str]:
    if (unit := sheet.units.get(column, "")) != BY_ROW:
        return [unit] * len(sheet.rows)
    return [row[sheet.columns.index("unit")] or "" for row in sheet.rows]


def _write_text(page: Any, row: int, column: int, text: str, style: Any) -> None:
    if len(text) > _LONGEST_TEXT:
        text = f"{text[: _LONGEST_TEXT - 50]}... ({len(text):,} characters in all)"
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it whole for its own markup
        page.write_rich_string(row, column, text[0], text[1], text[2:], style)
    else:
        page.write_string(row, column, text, style)


def _typed(value: Any, unit: str) -> tuple[Any, str]:
    """The value as Excel can hold it, and its number format. What Excel has no type for is text, and NaN is blank."""
    match value:
        case None | bool():
            return value, "General"
        case int() if abs(value) < 10**_MOST_DIGITS:
            return value, _number_format(unit, value) if unit else "0"
        case float() | Decimal() if not math.isinf(value):
            return None if math.isnan(value) else float(value), _number_format(unit, float(value))
        case datetime() if _FIRST_DAY <= value.date() < date.max:
            if value.tzinfo:
                return value.astimezone(UTC).replace(tzinfo=None), 'yyyy-mm-dd hh:mm:ss" UTC"'
            return value, "yyyy-mm-dd hh:mm:ss"
        case date() if not isinstance(value, datetime) and value >= _FIRST_DAY:
            return value, "yyyy-mm-dd"
        case time(tzinfo=None):
            return value, "hh:mm:ss"
        case timedelta() if value >= timedelta(0):
            return value / timedelta(days=1), "[h]:mm:ss"
        case list() | tuple() | dict():
            return json.dumps(_with_text_keys(value), default=str, ensure_ascii=False), "@"
    return str(value), "@" if len(str(value)) <= 255 else "General"  # old Excels show longer text of "@" as ####


def _with_text_keys(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _with_text_keys(item) for key, item in value.items()}
    return [_with_text_keys(item) for item in value] if isinstance(value, list | tuple) else value


def _number_format(unit: str, value: float) -> str:
    if unit in ("fraction", "fraction a year"):
        return "0.0000%" if 0 < abs(value) < 1e-4 else "0.00%"
    if re.fullmatch("[A-Z]{3}", unit):
        return f'#,##0.{"000000" if 0 < abs(value) < 1 else "00"}" {unit}"'
    return _NUMBER_FORMATS.get(unit, "#,##0.00" if abs(value) >= 1e6 else "General")


def _width(value: Any, number_format: str) -> int:
    """At least the characters that the cell shows, since Excel hides a number that doesn't fit."""
    if isinstance(value, int | float):
        return len(f"{value * (100 if number_format.endswith('%') else 1):,.0f}") + len(number_format.lstrip("#,"))
    return len(value if isinstance(value, str) else number_format)
