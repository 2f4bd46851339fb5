"""Workbooks that are really text: Excel's XML spreadsheets, and HTML tables.

Providers write both carelessly, with bare ampersands and unclosed tags, so a strict XML parser won't do.
"""

import html
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.parsing import limits
from sov_pipeline.feeds.parsing.containers.cells import Table, cell_of
from sov_pipeline.feeds.parsing.containers.workbooks import chosen_sheets, shows_percent
from sov_pipeline.feeds.parsing.grid import Cell, Percent, Uncomputed
from sov_pipeline.settings import Feed

_START = re.compile(r"\s*<(!doctype|!--|\?xml|\?mso|html|head|meta|body|div|style|table|(\w+:)?workbook)", re.I)
_ATTRIBUTE = re.compile(r"""(\w+)\s*=\s*(?:"([^"]*)"|'([^']*)'|(\w+))""")
_HIDDEN = re.compile(r"<!--.*?(-->|$)|<((?:\w+:)?comment|script)\b.*?(</\2>|$)", re.I | re.DOTALL)


def is_markup(text: str) -> bool:
    return _START.match(text[:2000]) is not None


def marked_up_sheets(name: str, text: str, feed: Feed) -> Iterator[Table]:
    """An XML spreadsheet's sheets; or a page's tables, each as a sheet named by its number."""
    is_workbook = re.search(r"<(\w+:)?Worksheet\s[^>]*Name", text) is not None
    limits.require_cells(name, sum(text.count(tag) for tag in ("<Cell", "<ss:Cell", "<td", "<TD")))
    text = _HIDDEN.sub("", text)
    parts = list(_elements(text, "Worksheet" if is_workbook else "table"))
    if not parts:
        raise UserError(name, "this is a web page or XML with no table", "Download it again, or save it as CSV or xlsx")
    if not re.search(r"</(\w+:)?Workbook>" if is_workbook else r"(?i)</table>", parts[-1][2]):
        raise UserError(name, "the workbook or page is cut short", "Save or download it again")
    sheets = {
        attributes.get("name", str(k)) if is_workbook else str(k): body
        for k, (attributes, body, _) in enumerate(parts, 1)
    }
    percent_styles = {
        attributes.get("id")
        for attributes, body, _ in _elements(text[: text.find("Worksheet ")], "Style")
        if any(shows_percent(each.get("format", "")) for each, _, _ in _elements(body, "NumberFormat"))
    }
    facts = {"format": "XML spreadsheet" if is_workbook else "HTML table"}
    facts |= {"days counted from": "1904"} if is_workbook and "Date1904" in text else {}
    for title in chosen_sheets(name, list(sheets), feed):
        label = f"{name}, sheet '{title}'"
        yield label, _rows(label, sheets[title], percent_styles), facts | {"sheet": title}


def _elements(text: str, tags: str) -> Iterator[tuple[dict[str, str], str, str]]:
    """Each element's attributes, its content, and all that follows its opening tag until the next such element."""
    _, *pieces = re.split(rf"<(?:\w+:)?(?:{tags})((?:\s[^<>]*)?)/?>", text, flags=re.I)
    closing = re.compile(rf"</(?:\w+:)?(?:{tags})>", re.I)
    for head, rest in zip(pieces[::2], pieces[1::2], strict=True):
        attributes = {key.lower(): html.unescape(a or b or c) for key, a, b, c in _ATTRIBUTE.findall(head)}
        yield attributes, closing.split(rest, 1)[0], rest


def _count(attributes: dict[str, str], key: str, default: int) -> int:
    text = attributes.get(key, "")
    return int(text) if re.fullmatch("[0-9]{1,9}", text) else default


def _rows(name: str, sheet: str, percent_styles: set[str | None]) -> list[list[Cell]]:
    rows: list[list[Cell]] = []
    covered: dict[int, tuple[int, Cell]] = {}  # by column: the last row that an HTML cell above reaches, and the cell
    column_styles = _column_styles(name, sheet)
    width = 0
    for about, body, _ in _elements(sheet, "Row|tr"):
        number = max(_count(about, "index", 0), len(rows) + 1)
        limits.require_shape(name, number, width)
        rows += [[] for _ in range(number - len(rows))]
        row = rows[-1]
        for attributes, content, _ in _elements(body, "Cell|td|th"):
            while covered.get(len(row), (0, ""))[0] >= number:
                row.append(covered[len(row)][1])
            first = max(_count(attributes, "index", 0) - 1, len(row))
            span = max(_count(attributes, "colspan", 1 + _count(attributes, "mergeacross", 0)), 1)
            limits.require_shape(name, number, width := max(width, first + span))
            style = attributes.get("styleid") or about.get("styleid") or column_styles.get(first)
            cell = _cell(attributes, content, style in percent_styles)
            row += [""] * (first - len(row)) + [cell] + [""] * (span - 1)
            if (down := _count(attributes, "rowspan", 1)) > 1:
                covered |= dict.fromkeys(range(first, first + span), (number + down - 1, ""))
    return rows


def _column_styles(name: str, sheet: str) -> dict[int, str | None]:
    styles: dict[int, str | None] = {}
    for attributes, _, _ in _elements(sheet, "Column"):
        first = _count(attributes, "index", max(styles, default=-1) + 2) - 1
        limits.require_shape(name, 1, end := first + 1 + _count(attributes, "span", 0))
        styles |= dict.fromkeys(range(first, end), attributes.get("styleid"))
    return styles


def _cell(attributes: dict[str, str], content: str, as_percent: bool) -> Cell:
    content = re.sub(r"<!\[CDATA\[(.*?)\]\]>", lambda found: html.escape(found[1]), content, flags=re.DOTALL)
    text = " ".join(html.unescape(re.sub(r"</?\w[^<>]*>", "", re.sub(r"(?i)<br ?/?>", " ", content))).split())
    kind = found[1] if (found := re.search(r"""Type=["'](\w+)""", content)) else "String"
    if "formula" in attributes and not text and not (found and kind == "String"):
        return Uncomputed("=?")
    with suppress(ValueError):
        if kind == "Number":
            return Percent(text) if as_percent else cell_of(float(text))
        if kind == "DateTime":
            return datetime.fromisoformat(text)
    return cell_of(text)
