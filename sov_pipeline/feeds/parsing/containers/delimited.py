"""Text with one row a line."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.parsing import limits
from sov_pipeline.feeds.parsing.dates import written
from sov_pipeline.feeds.parsing.grid import Cell
from sov_pipeline.feeds.parsing.labels import DATE_WORDS, key_of
from sov_pipeline.feeds.parsing.numbers import looks_numeric
from sov_pipeline.settings import Feed

DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
_SAMPLE_LINES = 200
_BLOCK = 1_000_000  # characters
_HEADER_WORDS = DATE_WORDS | {"country", "issuer"}


def read_delimited(name: str, text: str, feed: Feed) -> tuple[list[list[Cell]], str]:
    """The rows, and the delimiter's name. Too large a file is refused at its first row that shows its width."""
    declared = re.match(r'"?sep=(.)"?[;,\t|]*(?=[\r\n])', text[:20_000], re.IGNORECASE)
    text = text[declared.end() :] if declared else text
    text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    limits.require_shape(name, height := text.count("\n"), 1)
    delimiter = feed.delimiter or (declared[1] if declared else _sniff(text))
    limits.require_shape(name, 1, max((line.count(delimiter) for line in _lines(text)), default=0))
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=delimiter != "\t", strict=False)
    rows: list[list[Cell]] = []
    width = 0
    try:
        for row in reader:
            if reader.line_num - len(rows) > 1 and any(cell.count("\n") > 20 for cell in row):
                raise csv.Error("a quotation mark isn't closed")
            rows.append([cell.strip() for cell in row])
            if len(row) > width:
                limits.require_shape(name, height, width := len(row))
    except csv.Error as error:
        remedy = "Mend its quotation marks, or set `delimiter`"
        raise UserError(f"{name}, row {len(rows) + 1}", f"the row can't be split ({error})", remedy) from None
    _refuse_split_cells(name, rows, delimiter)
    return rows, DELIMITERS.get(delimiter, delimiter)


def _refuse_split_cells(name: str, rows: list[list[Cell]], delimiter: str) -> None:
    """A row of numbers longer than the header has a delimiter inside a cell, and its values would slip a column."""
    headers = [row for row in rows[:_SAMPLE_LINES] if _may_be_header(row)]
    width = max(map(len, headers), default=0)
    for number, row in enumerate(rows):
        if len(row) > width > 1 and any(map(looks_numeric, row[width:])):
            cause = f"it has more cells than the header: {len(row)} against {width}"
            raise UserError(
                f"{name}, row {number + 1}",
                cause,
                f"Put quotes round any cell that holds a {delimiter!r}, or set `delimiter`",
            )


def _may_be_header(row: list[Cell]) -> bool:
    """Any row but one of plain values: it has no number, or a header's word, or dates across."""
    numbers = [cell for cell in row if looks_numeric(cell)]
    return not numbers or all(map(written, numbers)) or any(key_of(cell) in _HEADER_WORDS for cell in row[:20])


def _lines(text: str) -> Iterator[str]:
    """A block at a time, since a `StringIO` takes four bytes for each character."""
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
