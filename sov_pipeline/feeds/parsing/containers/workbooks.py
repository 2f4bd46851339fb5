"""xlsx, xlsb, ods and xls workbooks.

Calamine reads their values, but not their formats or formulas. So a cell that is shown as a percentage, or that has
a formula and no result, is first rewritten as marked text, which `_cell` knows.
"""

import io
import re
import struct
import zipfile
from collections.abc import Iterator
from fnmatch import fnmatch
from functools import lru_cache
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum

from sov_pipeline.common.errors import UserError, suggest
from sov_pipeline.feeds.parsing import limits
from sov_pipeline.feeds.parsing.containers.cells import Table, cell_of
from sov_pipeline.feeds.parsing.containers.damage import damaged
from sov_pipeline.feeds.parsing.grid import Cell, Percent, Uncomputed, column_number
from sov_pipeline.settings import Feed

WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}

_PERCENT, _UNCOMPUTED = "\ue000", "\ue001"  # from Unicode's private area
_BUILT_IN_PERCENT = {b"9", b"10"}
_FROM_1904 = re.compile(rb'date1904="(1|true)"|null-date [^>]*date-value="1904')
_CELL = rb"<(?P<ns>\w+:|)c(?P<head>(?: [^>]*)?)(?<!/)>"
_FORMULA = rb"\s*<(?P=ns)f(?: [^>]*)?(?:/>|(?<!/)>[^<]*</(?P=ns)f>)\s*"
_END = rb"\s*</(?P=ns)c>"
_NO_RESULT = re.compile(_CELL + _FORMULA + rb"(?P<result><(?P=ns)v ?/>|<(?P=ns)v></(?P=ns)v>)?" + _END)
_ZERO_RESULT = re.compile(_CELL + _FORMULA + rb"(?P<result><(?P=ns)v>0</(?P=ns)v>)" + _END)
_ANY_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_SIGN_OF_A_FORMULA = re.compile(rb"f(?<=[<:]f)[ >/]")  # much quicker to look for, as it starts with a rare letter
_ODS_CELL = re.compile(rb"<table:table-cell [^>]*(?:value-type=\"percentage\"|table:formula=)[^>]*>")


def shows_percent(number_format: str) -> bool:
    """Whether a format multiplies by 100. A percent sign in quotes, or after a backslash, is only text."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format) or number_format == "Percent"


def zipped_sheets(name: str, data: bytes, archive: zipfile.ZipFile, feed: Feed) -> Iterator[Table]:
    """The sheets of an xlsx, xlsb or ods file."""
    with damaged(name, "workbook"):
        members = archive.namelist()
        about, styles = (
            archive.read(part) if part in members else b"" for part in ("xl/workbook.xml", "xl/styles.xml")
        )
        from_1904, percent_styles = bool(_FROM_1904.search(about)), _percent_styles(styles)
        marked: dict[str, bytes] = {}
        for member in members:
            if member == "content.xml" or fnmatch(member, "xl/worksheets/*.[xb][mi][ln]"):
                part = archive.read(member)
                _require_small(name, member, part)
                if member == "content.xml":
                    from_1904, new = bool(_FROM_1904.search(part)), _ODS_CELL.sub(_marked_ods_cell, part)
                else:
                    new = _marked_xlsx(part, percent_styles, b"fullCalcOnLoad" in about) if member[-1] == "l" else part
                marked |= {member: new} if new != part else {}
        if marked:
            with zipfile.ZipFile(buffer := io.BytesIO(), "w") as copy:
                for member in members:
                    copy.writestr(member, marked.get(member) or archive.read(member))
            data = buffer.getvalue()
    yield from _sheets(name, data, feed, from_1904)


def old_sheets(name: str, data: bytes, feed: Feed) -> Iterator[Table]:
    """The sheets of an xls file, whose formats xlrd reads."""
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=data, formatting_info=True, on_demand=True, logfile=io.StringIO())
        styles = {xf.xf_index for xf in book.xf_list if shows_percent(book.format_map[xf.format_key].format_str or "")}
    except Exception:  # xlrd is stricter than calamine, which will say if the file is damaged
        yield from _sheets(name, data, feed, False)
        return
    for label, rows, facts in _sheets(name, data, feed, book.datemode == 1):
        if styles:
            with damaged(name, "workbook"):
                sheet = book.sheet_by_name(facts["sheet"])
                for i, row in enumerate(rows[: sheet.nrows]):
                    for j, value in enumerate(row[: sheet.ncols]):
                        if type(value) is float and sheet.cell_xf_index(i, j) in styles:
                            row[j] = Percent(value)
        yield label, rows, facts


def chosen_sheets(name: str, sheets: list[str], feed: Feed) -> list[str]:
    """All the sheets, or the one that `sheet` names."""
    if feed.sheet is None:
        return sheets
    wanted = str(feed.sheet)
    numbered = sheets[feed.sheet - 1 : feed.sheet] if isinstance(feed.sheet, int) else []
    matches = [s for s in sheets if s == wanted] or [s for s in sheets if s.strip().casefold() == wanted.casefold()]
    if not matches + numbered:
        raise UserError(name, f"there is no sheet '{wanted}'", suggest(wanted, sheets))
    return (matches + numbered)[:1]


def _sheets(name: str, data: bytes, feed: Feed, from_1904: bool) -> Iterator[Table]:
    with damaged(name, "workbook"):
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = [sheet.name for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    for title in chosen_sheets(name, sheets, feed):
        label = f"{name}, sheet '{title}'"
        with damaged(name, "workbook"):
            sheet = workbook.get_sheet_by_name(title)
            limits.require_shape(label, *(last + 1 for last in sheet.end or (0, 0)))
            cell = lru_cache(1024, typed=True)(_cell)  # most that aren't numbers are empty, or one mark of a gap
            rows = [[v if type(v) is float else cell(v) for v in row] for row in sheet.to_python(skip_empty_area=False)]
        yield label, rows, {"sheet": title} | ({"days counted from": "1904"} if from_1904 else {})


def _cell(value: Any) -> Cell:
    if isinstance(value, str) and value.startswith((_PERCENT, _UNCOMPUTED)):
        return Percent(value[1:]) if value[0] == _PERCENT else Uncomputed("=?")
    return cell_of(value)


def _percent_styles(styles: bytes) -> list[bytes]:
    """The numbers of an xlsx file's cell styles that show a percentage."""

    def attribute(tag: bytes, key: bytes) -> bytes:
        found = re.search(key + rb'="([^"]*)"', tag)
        return found[1] if found else b""

    formats = set(_BUILT_IN_PERCENT)
    for tag in re.findall(rb'<(?:\w+:)?numFmt (?:[^>"]|"[^"]*")*>', styles):
        if shows_percent(attribute(tag, b"formatCode").decode(errors="replace").replace("&quot;", '"')):
            formats.add(attribute(tag, b"numFmtId"))
    listed = re.search(rb"cellXfs.*cellXfs>", styles, re.DOTALL)
    tags = re.findall(rb"<(?:\w+:)?xf[ />][^>]*", listed[0]) if listed else []
    return [b"%d" % number for number, tag in enumerate(tags) if attribute(tag, b"numFmtId") in formats]


def _marked_xlsx(sheet: bytes, percent_styles: list[bytes], to_be_computed: bool) -> bytes:
    def as_text(cell: re.Match[bytes], text: bytes) -> bytes:
        head = re.sub(rb' t="\w*"', b"", cell["head"])
        return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % (cell["ns"], head, cell["ns"], text, cell["ns"], cell["ns"])

    def uncomputed(cell: re.Match[bytes]) -> bytes:
        gives_empty_text = b't="str"' in cell["head"] and cell["result"]
        return cell[0] if gives_empty_text else as_text(cell, _UNCOMPUTED.encode())

    if _SIGN_OF_A_FORMULA.search(sheet) and (formulas := len(_ANY_FORMULA.findall(sheet))):
        sheet = _NO_RESULT.sub(uncomputed, sheet)
        # Some libraries store 0 for every formula, and ask the spreadsheet to compute them all on opening.
        if to_be_computed and len(_ZERO_RESULT.findall(sheet)) == formulas:
            sheet = _ZERO_RESULT.sub(uncomputed, sheet)
    if used := [style for style in percent_styles if b' s="%b"' % style in sheet]:
        styled = rb'<(?P<ns>\w+:|)c(?P<head>(?: [^>]*)? s="(?:%b)"[^>]*)(?<!/)>' % b"|".join(used)
        number = rb"(?:%b)?\s*<(?P=ns)v>(?P<number>-?[\d.]+(?:[eE][-+]?\d+)?)</(?P=ns)v>" % _FORMULA

        def percent(cell: re.Match[bytes]) -> bytes:
            return (
                cell[0] if re.search(rb' t="[^n]', cell["head"]) else as_text(cell, _PERCENT.encode() + cell["number"])
            )

        sheet = re.sub(styled + number + _END, percent, sheet)
    return sheet


def _marked_ods_cell(cell: re.Match[bytes]) -> bytes:
    value = re.search(rb' office:value="([^"]+)"', cell[0])
    if b'value-type="percentage"' in cell[0] and value:
        text = _PERCENT.encode() + value[1]
    elif b"value-type" not in cell[0] and cell[0].endswith(b"/>"):
        text = _UNCOMPUTED.encode()
    else:
        return cell[0]
    rest = re.sub(rb' (office|calcext):value(-type)?="[^"]*"', b"", cell[0].removeprefix(b"<table:table-cell"))
    return b'<table:table-cell office:value-type="string" office:string-value="%b"%b' % (text, rest)


def _require_small(name: str, member: str, part: bytes) -> None:
    """Calamine makes room for a sheet's whole rectangle, so one stray cell far away could exhaust memory."""
    if member == "content.xml":
        shapes = _ods_shapes(part)
    else:
        shapes = _xlsb_shapes(part) if member.endswith(".bin") else _xlsx_shapes(name, part)
    for rows, columns in shapes:
        limits.require_shape(name, rows, columns)


def _xlsx_shapes(name: str, xml: bytes) -> Iterator[tuple[int, int]]:
    if len(xml) > limits.CELLS:  # a shorter text can't hold too many
        limits.require_cells(name, xml.count(b"c>") - xml.count(b"<c>"))
    letters = {found[1] for found in re.finditer(rb' r="([A-Z]{2,3})\d+"[^>/]*>', xml)}
    last_value = max(xml.rfind(b"v>"), xml.rfind(b"is>"), 0)
    row = re.compile(rb'row [^>]*?r="(\d{1,9})"').match(xml, max(xml.rfind(b"row ", 0, last_value), 0))
    yield int(row[1]) if row else 0, max((column_number(each.decode()) for each in letters), default=0) + 1


def _xlsb_shapes(part: bytes) -> Iterator[tuple[int, int]]:
    if found := re.search(rb"\x94\x01\x10(.{16})", part[:1000], re.DOTALL):  # the record of the sheet's extent
        _, last_row, _, last_column = struct.unpack("<4I", found[1])
        yield last_row + 1, last_column + 1


def _ods_shapes(xml: bytes) -> Iterator[tuple[int, int]]:
    def extent(part: bytes, tag: bytes, repeats: bytes) -> int:
        """How many rows or cells there are, up to the last with a value."""
        used = part[: part.find(b">", last) if (last := part.rfind(b"value-type")) >= 0 else 0]
        return used.count(tag) + sum(int(n) - 1 for n in re.findall(repeats + rb'-repeated="(\d{1,12})"', used))

    for sheet in xml.split(b"<table:table ")[1:]:
        widths = (extent(row, b"<table:table-cell", b"columns") for row in sheet.split(b"<table:table-row")[1:])
        yield extent(sheet, b"<table:table-row", b"rows"), max(widths, default=0)
