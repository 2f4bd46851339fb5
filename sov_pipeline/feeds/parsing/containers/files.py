"""Opening a file of any supported kind, known by its content and not its name."""

import gzip
import io
import zipfile
from collections.abc import Callable, Iterable, Iterator
from fnmatch import fnmatch
from pathlib import PurePosixPath
from typing import TypeVar

import polars as pl

from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.common.text import decode, tidy
from sov_pipeline.feeds.parsing import limits
from sov_pipeline.feeds.parsing.containers.cells import cell_of
from sov_pipeline.feeds.parsing.containers.damage import damaged
from sov_pipeline.feeds.parsing.containers.delimited import read_delimited
from sov_pipeline.feeds.parsing.containers.json_records import is_json, json_rows
from sov_pipeline.feeds.parsing.containers.markup import is_markup, marked_up_sheets
from sov_pipeline.feeds.parsing.containers.workbooks import WORKBOOK_PARTS, old_sheets, zipped_sheets
from sov_pipeline.feeds.parsing.grid import Cell, Grid, Rows
from sov_pipeline.feeds.parsing.results import NoTable
from sov_pipeline.settings import Feed

_ZIP, _GZIP, _OLD_EXCEL, _PARQUET = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"PAR1"
_DEEPEST = 2
_Found = TypeVar("_Found")
_Table = tuple[str, Rows, dict[str, str]]  # its name, its rows, and how it was opened


def open_grids(name: str, data: bytes, feed: Feed) -> Iterator[Grid]:
    """Each table in a file: one, or a workbook's sheets, or an archive's members."""
    limits.require_bytes(name, len(data), limits.FILE_BYTES)
    for label, rows, facts in _tables(name, data, feed, 0):
        yield Grid.of(label, rows, facts, feed.skip_rows, feed.columns)


def grid_of_frame(name: str, frame: pl.DataFrame, feed: Feed) -> Grid:
    """A data frame as the table that a file of it would give."""
    limits.require_shape(name, *frame.shape)
    return Grid.of(name, _rows_of(frame), {"format": "data frame"}, feed.skip_rows, feed.columns)


def the_one_table(name: str, grids: Iterable[Grid], find: Callable[[Grid], _Found]) -> _Found:
    """What `find` makes of the only sheet or archive member that suits it."""
    found: list[tuple[Grid, _Found]] = []
    faults: list[tuple[int, NoTable]] = []
    for grid in grids:
        try:
            found.append((grid, find(grid)))
        except NoTable as fault:
            faults.append((grid.height, fault))
    if len(found) > 1:
        key = "member" if len({grid.facts.get("member") for grid, _ in found}) > 1 else "sheet"
        choices = listing(repr(grid.facts[key]) for grid, _ in found)
        raise UserError(name, f"more than one {key} holds such a table: {choices}", f"Set `{key}` to one of them")
    if found:
        return found[0][1]
    height, worst = max(faults, key=lambda pair: pair[0], default=(0, None))
    raise worst if worst and height else UserError(name, "the file is empty", "Save or download it again")


def _tables(name: str, data: bytes, feed: Feed, depth: int) -> Iterator[_Table]:
    if depth > _DEEPEST:
        raise UserError(name, "archives are nested too deeply", "Unpack the file")
    if data.startswith(_GZIP):
        with damaged(name, "gzip file"):
            inner = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.UNPACKED_BYTES + 1)
        limits.require_bytes(name, len(inner), limits.UNPACKED_BYTES, "unpacked, it is")
        yield from _tables(name, inner, feed, depth + 1)
    elif data.startswith(_ZIP):
        yield from _zipped(name, data, feed, depth)
    elif data.startswith(_OLD_EXCEL):
        yield from old_sheets(name, data, feed)
    elif data.startswith(_PARQUET):
        yield name, _parquet(name, data), {"format": "Parquet"}
    else:
        yield from _text(name, data, feed)


def _text(name: str, data: bytes, feed: Feed) -> Iterator[_Table]:
    text, encoding = decode(data, name, feed.encoding)
    if is_markup(text):
        for label, rows, facts in marked_up_sheets(name, text, feed):
            yield label, rows, {"encoding": encoding} | facts
    elif is_json(text):
        yield name, json_rows(name, text), {"encoding": encoding, "format": "JSON"}
    else:
        cells, delimiter = read_delimited(name, tidy(text), feed)
        del text  # it would be held for as long as the table is read
        yield name, cells, {"encoding": encoding, "delimiter": delimiter}


def _zipped(name: str, data: bytes, feed: Feed, depth: int) -> Iterator[_Table]:
    with damaged(name, "zip file or workbook"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    size = sum(entry.file_size for entry in archive.infolist())
    limits.require_bytes(name, size, limits.UNPACKED_BYTES, "unpacked, it is")
    if WORKBOOK_PARTS & set(archive.namelist()):
        yield from zipped_sheets(name, data, archive, feed)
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
        with damaged(name, "zip file"):
            inner = archive.read(member)
        for label, rows, facts in _tables(f"{name}, member '{member}'", inner, feed, depth + 1):
            yield label, rows, {"member": member} | facts


def _parquet(name: str, data: bytes) -> list[list[Cell]]:
    from pyarrow.parquet import read_metadata

    with damaged(name, "Parquet file"):
        about = read_metadata(io.BytesIO(data))
        limits.require_shape(name, about.num_rows, about.num_columns)
        size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        limits.require_bytes(name, size, limits.UNPACKED_BYTES, "unpacked, it is")
        return _rows_of(pl.read_parquet(io.BytesIO(data)))


def _rows_of(frame: pl.DataFrame) -> list[list[Cell]]:
    frame = frame.with_columns(pl.col(pl.Float32).cast(pl.String).cast(pl.Float64))  # 0.1, not 0.10000000149
    return [
        [cell_of(name) for name in frame.columns],
        *([cell_of(value) for value in row] for row in frame.iter_rows()),
    ]
