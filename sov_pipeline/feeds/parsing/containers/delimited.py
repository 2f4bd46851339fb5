"""Text with one row a line."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.parsing import limits
from sov_pipeline.feeds.parsing.grid import Cell, Rows
from sov_pipeline.feeds.parsing.labels import DATE_WORDS, key_of
from sov_pipeline.feeds.parsing.values.dates import written
from sov_pipeline.feeds.parsing.values.numbers import looks_numeric
from sov_pipeline.settings import Feed

if TYPE_CHECKING:
    from _csv import Reader

DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
_SAMPLE_LINES = 200
_BLOCK = 1_000_000  # characters
_HEADER_WORDS = DATE_WORDS | {"country", "issuer"}
_MANY_LINES = 1_000  # from here on, Polars splits the file
_RECENT_TEXTS = 200_000
_LONGEST_CELL = 2_000  # bytes
_SPACES = "".join(filter(str.isspace, map(chr, range(0x3001))))  # what `str.strip` removes


def read_delimited(name: str, text: str, feed: Feed) -> tuple[Rows, str]:
    """The rows, and the delimiter's name. Too large a file is refused at its first row that shows its width."""
    declared = re.match(r'"?sep=(.)"?[;,\t|]*(?=[\r\n])', text[:20_000], re.IGNORECASE)
    text = text[declared.end() :] if declared else text
    text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    limits.require_shape(name, height := text.count("\n"), 1)
    delimiter = feed.delimiter or (declared[1] if declared else _sniff(text))
    frame = _split_at_once(text, delimiter, height) if height >= _MANY_LINES else None
    rows = _split_by_line(name, text, delimiter, height) if frame is None else frame
    return rows, DELIMITERS.get(delimiter, delimiter)


def _reader(lines: Iterable[str], delimiter: str) -> "Reader":
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t", strict=False)


def _split_by_line(name: str, text: str, delimiter: str, height: int) -> list[list[Cell]]:
    limits.require_shape(name, 1, max((line.count(delimiter) for line in _lines(text)), default=0))
    reader = _reader(_lines(text), delimiter)
    rows: list[list[Cell]] = []
    width = 0
    recent: dict[str, str] = {}  # a text that recurs is kept once, which saves most of a large file's memory
    try:
        for row in reader:
            if reader.line_num - len(rows) > 1 and any(cell.count("\n") > 20 for cell in row):
                raise csv.Error("a quotation mark isn't closed")
            cells = list(map(str.strip, row))
            rows.append(list(map(recent.setdefault, cells, cells)))
            if len(recent) > _RECENT_TEXTS:
                recent.clear()
            if len(row) > width:
                limits.require_shape(name, height, width := len(row))
    except csv.Error as error:
        remedy = "Mend its quotation marks, or set `delimiter`"
        raise UserError(f"{name}, row {len(rows) + 1}", f"the row can't be split ({error})", remedy) from None
    _refuse_split_cells(name, rows, delimiter)
    return rows


def _split_at_once(text: str, delimiter: str, height: int) -> pl.DataFrame | None:
    """The cells that `_split_by_line` would give, or None if it might give others or refuse the file."""
    if delimiter not in "\t;|," or not _is_simply_quoted(text, delimiter):
        return None
    try:
        head = [[cell.strip() for cell in row] for row in islice(_reader(_lines(text), delimiter), _SAMPLE_LINES)]
        foot = text[-_BLOCK // 10 :].split("\n")[1:][-_SAMPLE_LINES:]
        width = max(map(len, [*head, *_reader(foot, delimiter)]), default=0)
        limits.require_shape("", height, width + 1)
        frame = _cells(text, delimiter, width) if width > 1 else None
    except (csv.Error, UserError, UnicodeError, pl.exceptions.PolarsError):
        return None
    if frame is None or not _holds_all_of(text, delimiter, height, frame):
        return None
    bare = "\n" if '"' in text else "\n" + delimiter  # these can't be inside a cell
    if spaces := "".join(space for space in _SPACES if space not in bare and space in text):
        frame = _stripped(frame, spaces)
    beyond = frame.get_columns()[width:] if (width := _header_width(head)) > 1 else []
    return None if any(looks_numeric(cell) for texts in beyond for cell in texts.unique()) else frame


def _is_simply_quoted(text: str, delimiter: str) -> bool:
    """Whether any quotation marks stand round whole cells of one line. Parsers differ on all other uses of them."""
    cell = f'(?:"[^"\\n]*"|[^"\\n{delimiter}]*)'
    return '"' not in text or bool(pl.Series([text]).str.contains(rf"\A{cell}(?:[\n{delimiter}]{cell})*\z").item())


def _cells(text: str, delimiter: str, width: int) -> pl.DataFrame:
    """A line with fewer cells than `width` is filled up, and one with more is an error."""
    data = io.BytesIO()
    data.write(f"{delimiter.join(map(str, range(width)))}\n".encode())
    for start in range(0, len(text), _BLOCK):  # or the header would cost a second copy of the text
        data.write(text[start : start + _BLOCK].encode())
    return pl.read_csv(data.getvalue(), separator=delimiter, infer_schema=False).fill_null("")


def _stripped(frame: pl.DataFrame, spaces: str) -> pl.DataFrame:
    """The frame without spaces around its cells. Only columns that have any are copied, which saves time."""
    texts, padded = pl.all().str, pl.lit(False)
    for space in spaces:
        padded = texts.starts_with(space) | texts.ends_with(space) | padded
    names = [column.name for column in frame.select(padded.any()) if column.item()]
    return frame.with_columns(pl.col(names).str.strip_chars(spaces))


def _holds_all_of(text: str, delimiter: str, lines: int, frame: pl.DataFrame) -> bool:
    """Whether the frame has a row for each line, and every character but the delimiters and quotation marks."""
    lengths = frame.select(pl.all().str.len_bytes())
    quotes = text.count('"') if '"' in text else 0  # looking is much quicker than counting
    quoted = sum(frame.select(pl.all().str.count_matches(delimiter, literal=True).sum()).row(0)) if quotes else 0
    size = delimiters = 0
    for start in range(0, len(text), _BLOCK):  # NumPy counts several times as fast as Python
        block = np.frombuffer(text[start : start + _BLOCK].encode(), dtype=np.uint8)
        size, delimiters = size + len(block), delimiters + int(np.count_nonzero(block == ord(delimiter)))
    return (
        len(frame) == lines + (not text.endswith("\n"))
        and sum(lengths.sum().row(0)) == size - lines - quotes - delimiters + quoted
        and max(lengths.max().row(0)) <= _LONGEST_CELL
    )


def _header_width(rows: Sequence[Sequence[Cell]]) -> int:
    return next((len(row) for row in sorted(rows[:_SAMPLE_LINES], key=len, reverse=True) if _may_be_header(row)), 0)


def _refuse_split_cells(name: str, rows: list[list[Cell]], delimiter: str) -> None:
    """A row of numbers longer than the header has a delimiter inside a cell, and its values would slip a column."""
    width = _header_width(rows)
    for number, row in enumerate(rows):
        if len(row) > width > 1 and any(map(looks_numeric, row[width:])):
            cause = f"it has more cells than the header: {len(row)} against {width}"
            raise UserError(
                f"{name}, row {number + 1}",
                cause,
                f"Put quotes round any cell that holds a {delimiter!r}, or set `delimiter`",
            )


def _may_be_header(row: Sequence[Cell]) -> bool:
    """Any row but one of plain values: it has no number, or a header's word, or dates across."""
    return all(map(written, filter(looks_numeric, row))) or any(key_of(cell) in _HEADER_WORDS for cell in row[:20])


def _lines(text: str) -> Iterator[str]:
    """The text's lines. They are split a block at a time, since a `StringIO` takes four bytes for each character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        yield from io.StringIO(text[start:end])
        start = end


def _sniff(text: str) -> str:
    """The first delimiter that splits about as many lines as any other.

    Commas come late, because decimal commas and Eurostat's joined dimensions split every line too.
    """
    sample = [line[:50_000] for line in islice(_lines(text[:2_000_000]), _SAMPLE_LINES) if line.strip()]
    split = Counter[str]()
    for line in sample:
        split.update(set(re.sub(r'"[^"]*"', "", line).strip("\n ")) & set(DELIMITERS))
    most = max(split[delimiter] for delimiter in "\t;|,")
    if not most:
        return " " if split[" "] else ","
    return next(delimiter for delimiter in DELIMITERS if split[delimiter] > 0.6 * most)
