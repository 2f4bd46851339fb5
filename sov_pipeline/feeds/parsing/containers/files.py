"""Opening a file of any supported kind, known by its content and not its name."""

import gzip
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from decimal import Decimal
from fnmatch import fnmatch
from pathlib import PurePosixPath
from typing import Any

import polars as pl
from python_calamine import CalamineWorkbook, SheetTypeEnum

from sov_pipeline.common.errors import UserError, listing, suggest
from sov_pipeline.common.text import tidy
from sov_pipeline.feeds.parsing import limits
from sov_pipeline.feeds.parsing.containers.delimited import read_delimited
from sov_pipeline.feeds.parsing.grid import Cell, Grid, column_number
from sov_pipeline.settings import Feed

Table = tuple[str, list[list[Cell]], dict[str, str]]

_ZIP, _GZIP, _OLD_EXCEL, _PARQUET = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"PAR1"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DEEPEST = 2


def open_grids(name: str, data: bytes, feed: Feed) -> Iterator[Grid]:
    """Each table in a file: one, or a workbook's sheets, or an archive's members."""
    limits.require_bytes(name, len(data), limits.FILE_BYTES)
    for label, rows, facts in _tables(name, data, feed, 0):
        yield Grid.of(label, rows, facts, feed.skip_rows, feed.columns)


def _tables(name: str, data: bytes, feed: Feed, depth: int) -> Iterator[Table]:
    if depth > _DEEPEST:
        raise UserError(name, "archives are nested too deeply", "Unpack the file")
    if data.startswith(_GZIP):
        with _damaged(name, "gzip file"):
            inner = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.UNPACKED_BYTES + 1)
        limits.require_bytes(name, len(inner), limits.UNPACKED_BYTES, "unpacked, it is")
        yield from _tables(name, inner, feed, depth + 1)
    elif data.startswith(_ZIP):
        yield from _zipped(name, data, feed, depth)
    elif data.startswith(_OLD_EXCEL):
        yield from _sheets(name, data, feed)
    elif data.startswith(_PARQUET):
        yield name, _parquet(name, data), {"format": "Parquet"}
    else:
        yield name, *read_delimited(name, data, feed)


@contextmanager
def _damaged(name: str, what: str) -> Iterator[None]:
    try:
        yield
    except (UserError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the parsers raise many things, and a Rust panic isn't an Exception
        cause = f"the {what} is damaged, cut short or locked by a password ({str(error)[:100] or type(error).__name__})"
        raise UserError(name, cause, "Save or download it again") from None


def _zipped(name: str, data: bytes, feed: Feed, depth: int) -> Iterator[Table]:
    with _damaged(name, "zip file or workbook"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    size = sum(entry.file_size for entry in archive.infolist())
    limits.require_bytes(name, size, limits.UNPACKED_BYTES, "unpacked, it is")
    if _WORKBOOK_PARTS & set(archive.namelist()):
        _require_small_sheets(name, archive)
        yield from _sheets(name, data, feed)
        return
    hidden = ("__MACOSX", ".")
    members = [
        m for m in archive.namelist() if m[-1:] != "/" and not any(p.startswith(hidden) for p in PurePosixPath(m).parts)
    ]
    chosen = [m for m in members if feed.member is None or m == feed.member or fnmatch(m, feed.member)]
    if not chosen:
        raise UserError(
            name, f"the archive holds no file {feed.member or 'at all'}", f"Set `member` to one of: {listing(members)}"
        )
    for member in chosen:
        with _damaged(name, "zip file"):
            inner = archive.read(member)
        for label, rows, facts in _tables(f"{name}, member '{member}'", inner, feed, depth + 1):
            yield label, rows, {"member": member} | facts


def _require_small_sheets(name: str, archive: zipfile.ZipFile) -> None:
    """The parser makes room for a sheet's whole rectangle, so one stray cell far away could exhaust memory."""
    for member in archive.namelist():
        if member == "content.xml" or fnmatch(member, "xl/worksheets/*.xml"):
            with _damaged(name, "workbook"):
                xml = archive.read(member)
            for rows, columns in _ods_shapes(xml) if member == "content.xml" else _xlsx_shapes(xml):
                limits.require_shape(name, rows, columns)


def _xlsx_shapes(xml: bytes) -> Iterator[tuple[int, int]]:
    columns = {column_number(letters.decode()) for letters in set(re.findall(rb' r="([A-Z]{2,3})\d+"[^>/]*>', xml))}
    last_value = max(xml.rfind(b"v>"), xml.rfind(b"is>"), 0)
    row = re.compile(rb'row [^>]*?r="(\d{1,9})"').match(xml, max(xml.rfind(b"row ", 0, last_value), 0))
    yield int(row[1]) if row else 0, max(columns, default=0) + 1


def _ods_shapes(xml: bytes) -> Iterator[tuple[int, int]]:
    def extent(part: bytes, tag: bytes, repeats: bytes) -> int:
        """How many rows or cells there are, up to the last with a value."""
        used = part[: part.find(b">", last) if (last := part.rfind(b"value-type")) >= 0 else 0]
        return used.count(tag) + sum(int(n) - 1 for n in re.findall(repeats + rb'-repeated="(\d{1,12})"', used))

    for sheet in xml.split(b"<table:table ")[1:]:
        widths = (extent(row, b"<table:table-cell", b"columns") for row in sheet.split(b"<table:table-row")[1:])
        yield extent(sheet, b"<table:table-row", b"rows"), max(widths, default=0)


def _sheets(name: str, data: bytes, feed: Feed) -> Iterator[Table]:
    with _damaged(name, "workbook"):
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = [sheet.name for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if feed.sheet is not None:
        wanted = str(feed.sheet)
        numbered = sheets[feed.sheet - 1 : feed.sheet] if isinstance(feed.sheet, int) else []
        matches = [s for s in sheets if s == wanted] or [s for s in sheets if s.strip().casefold() == wanted.casefold()]
        if not matches + numbered:
            raise UserError(name, f"there is no sheet '{wanted}'", suggest(wanted, sheets))
        sheets = (matches + numbered)[:1]
    for title in sheets:
        label = f"{name}, sheet '{title}'"
        with _damaged(name, "workbook"):
            sheet = workbook.get_sheet_by_name(title)
            limits.require_shape(label, *(last + 1 for last in sheet.end or (0, 0)))
            rows = sheet.to_python(skip_empty_area=False)
        yield label, [[v if type(v) is float else _cell(v) for v in row] for row in rows], {"sheet": title}


def _parquet(name: str, data: bytes) -> list[list[Cell]]:
    from pyarrow.parquet import read_metadata

    with _damaged(name, "Parquet file"):
        about = read_metadata(io.BytesIO(data))
        limits.require_shape(name, about.num_rows, about.num_columns)
        size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        limits.require_bytes(name, size, limits.UNPACKED_BYTES, "unpacked, it is")
        frame = pl.read_parquet(io.BytesIO(data))
        frame = frame.with_columns(pl.col(pl.Float32).cast(pl.String).cast(pl.Float64))  # 0.1, not 0.10000000149
        return [list(frame.columns), *([_cell(value) for value in row] for row in frame.iter_rows())]


def _cell(value: Any) -> Cell:
    if value is None or value != value:
        return ""
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        return float(value)
    return value if isinstance(value, date) else tidy(str(value)).strip()
