"""Text with one row a line."""

import csv
import io
import re
from collections import Counter
from itertools import islice

from sov_pipeline.common.errors import UserError
from sov_pipeline.common.text import decode, tidy
from sov_pipeline.feeds.parsing import limits
from sov_pipeline.feeds.parsing.dates import written
from sov_pipeline.feeds.parsing.grid import Cell
from sov_pipeline.feeds.parsing.labels import DATE_WORDS, key_of
from sov_pipeline.feeds.parsing.numbers import looks_numeric
from sov_pipeline.settings import Feed

DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
_SAMPLE_LINES = 200
_HEADER_WORDS = DATE_WORDS | {"country", "issuer"}


def read_delimited(name: str, data: bytes, feed: Feed) -> tuple[list[list[Cell]], dict[str, str]]:
    text, encoding = decode(data, name, feed.encoding)
    text = tidy(text)
    if re.match(r"\s*<(!doctype|html|\?xml)", text[:200], re.IGNORECASE):
        raise UserError(name, "this is a web page or XML, not a table", "Download it again, or save it as CSV or xlsx")
    declared = re.match(r'"?sep=(.)"?[;,\t|]*(?=[\r\n])', text[:20_000], re.IGNORECASE)
    text = text[declared.end() :] if declared else text
    limits.require_shape(name, max(text.count("\n"), text.count("\r")), 1)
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
            if len(row) > width or not len(rows) % 1000:
                limits.require_shape(name, len(rows), width := max(width, len(row)))
    except csv.Error as error:
        remedy = "Mend its quotation marks, or set `delimiter`"
        raise UserError(f"{name}, row {len(rows) + 1}", f"the row can't be split ({error})", remedy) from None
    _refuse_split_cells(name, rows, delimiter)
    return rows, {"encoding": encoding, "delimiter": DELIMITERS.get(delimiter, delimiter)}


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


def _lines(text: str) -> io.StringIO:
    return io.StringIO(text, newline=None)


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
