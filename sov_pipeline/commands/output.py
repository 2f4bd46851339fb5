"""Printing results. Text from users' files is never markup, a terminal code or a spreadsheet formula."""

import csv
import io
import json
import math
import re
import sys
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from tabulate import SEPARATING_LINE, DataRow, Line, TableFormat, tabulate

from sov_pipeline.common.numbers import significant

Row = Sequence[Any]

SIMULATED = "SIMULATED DATA: these figures come from the demo's market, and are not real."
_NUMBER = re.compile(r"([-+]?\d[\d,]*(\.\d+)?(e[-+]\d+)?%?|-|NULL)?")
_COLUMNS = TableFormat(None, Line("", "-", "  ", ""), None, None, None, DataRow("", "  ", ""), 0, None)
_AS_GIVEN: dict[str, Any] = {"disable_numparse": True, "preserve_whitespace": True}


def say(message: str) -> None:
    """Progress and messages go to standard error, so that results can be piped."""
    print(printable(message) + "\n", end="", file=sys.stderr, flush=True)  # in one piece, as threads may speak at once


def printable(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def print_rows(names: Sequence[str], rows: Iterable[Row], form: str) -> None:
    if form == "csv":
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(map(_inert, names))
        writer.writerows([_inert(value) for value in row] for row in rows)
    elif form == "json":
        unique = [name if names.index(name) == k else f"{name}_{names[:k].count(name)}" for k, name in enumerate(names)]
        print_json([dict(zip(unique, row, strict=True)) for row in rows])
    else:
        print_table(names, rows)


def csv_cell(text: str) -> str:
    """A text as `print_rows` writes it in a row of CSV."""
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow([_inert(text), ""])
    return line.getvalue().removesuffix(",\n")


def print_json(value: Any) -> None:
    print(json.dumps(_plain(value), indent=1, default=str))


def print_table(names: Sequence[str], rows: Iterable[Row], title: str | None = None) -> None:
    """Aligned columns, never cut short: a number that doesn't fit the terminal wraps, and isn't altered."""
    header, body = list(map(printable, names)), [list(map(_shown, row)) for row in rows]
    sides = ["right" if all(_NUMBER.fullmatch(row[k]) for row in body) else "left" for k in range(len(header))]
    if title:
        print(f"\n{printable(title)}")
    # The header goes as a row, since tabulate would pad it.
    print(tabulate([header, SEPARATING_LINE, *body], tablefmt=_COLUMNS, colalign=sides, **_AS_GIVEN))


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return significant(value, 6, 1e6, grouped=False)
    return "NULL" if value is None else printable(str(value))


def _inert(value: Any) -> Any:
    """The value, after an apostrophe if a spreadsheet would run it as a formula."""
    risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if risky else value


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    return value
