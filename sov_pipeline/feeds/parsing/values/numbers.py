"""Numbers as people write them."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import cast

from sov_pipeline.feeds.parsing.grid import Cell, Percent, Uncomputed

_MISSING = re.compile(
    r"|[-–—−.:…?*x/_]+|: ?[a-z@]+|n[./ ]?[adv]\.?|nan|nat|null|none|nil|missing|<na>|k\.?a\.?|\\n"
    r"|#(n/?[adv]|nv|value|wert|valeur|valor|valore|ref|div/0|null|num|name|calc|error|spill)\b.*|\$\$er.*|@na",
    re.IGNORECASE,
)
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+])? ?(?:[€$£] ?)?(?P<late_sign>-)?"
    r"(?P<digits>\d{1,3}(?:[ '’_]\d{3})+(?:[.,]\d*)?|[.,]?\d[\d.,]*)(?P<exponent>[eE][-+]?\d{1,3})?(?P<last_sign>-)?"
    r"(?: ?(?P<unit>%|(?i:bps?|pct))| ?[€$£]| (?P<flag>[bcdefinprsuz]{1,3}))?(?(open)\))",
    re.ASCII,
)
_USUAL = {
    ".": re.compile(r"-?(?:\d+|[1-9]\d{0,2}(?:,\d{3}){1,7})(?:\.\d+)?", re.ASCII),
    ",": re.compile(r"-?(?:\d+|[1-9]\d{0,2}(?:\.\d{3}){1,7})(?:,\d+)?", re.ASCII),
}
_SHORT = re.compile(r"-?\d{1,25}(?:[.,]\d{1,25})?", re.ASCII)  # most numbers, and much quicker to match
_SHORT_LINES = re.compile(rf"{_SHORT.pattern}(?:\n{_SHORT.pattern})*", re.ASCII)
_MINUS_SIGNS = str.maketrans("−–‑", "---")
_GROUPED = {
    ".": re.compile(r"(?:[1-9]\d{0,2}(?:,\d{3})+|\d*)(?:\.\d*)?"),
    ",": re.compile(r"(?:[1-9]\d{0,2}(?:\.\d{3})+|\d*)(?:,\d*)?"),
}
_EITHER_WAY = re.compile(r"-?[1-9][0-9]{0,2}[.,][0-9]{3}")
_NUMERIC = (float, Uncomputed)
_UNITS = {"%": "percent", "pct": "percent", "bp": "bp", "bps": "bp"}


def _match(text: str) -> re.Match[str] | None:
    text = text.translate(_MINUS_SIGNS).removeprefix("'")
    text = text[2:-1] if text.startswith('="') and text.endswith('"') else text
    return _NUMBER.fullmatch(text) if len(text) < 60 else None


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell[:1].isdigit() and _MISSING.fullmatch(cell) is not None


def is_bare_number(cell: Cell) -> bool:
    return isinstance(cell, float) or (isinstance(cell, str) and _SHORT.fullmatch(cell) is not None)


def are_bare_texts(cells: Sequence[Cell]) -> bool:
    """Whether every cell is a bare number written as text. It is asked of many cells at once, for speed."""
    if set(map(type, cells)) != {str}:
        return False
    lines = "\n".join(cast(Sequence[str], cells))
    return lines.count("\n") == len(cells) - 1 and _SHORT_LINES.fullmatch(lines) is not None


def looks_numeric(cell: Cell) -> bool:
    return isinstance(cell, _NUMERIC) or (isinstance(cell, str) and bool(_SHORT.fullmatch(cell) or _match(cell)))


def decimal_evidence(cells: Iterable[Cell]) -> tuple[str | None, str | None]:
    """The decimal mark that most cells prove, or else a cell such as `1,234` that could go either way."""
    votes: list[str] = []
    doubtful = None
    for cell in cells:
        if not isinstance(cell, str) or not ("." in cell or "," in cell):
            continue
        marks = _decimal_marks(cell)
        if len(marks) == 2:
            doubtful = doubtful or cell
        elif marks:
            votes.append(marks)
            if len(votes) > 500:
                break
    return (Counter(votes).most_common(1)[0][0], None) if votes else (None, doubtful)


@lru_cache(maxsize=1 << 12)
def _decimal_marks(text: str) -> str:
    """The decimal marks under which a text is a number: one, both or none."""
    if _EITHER_WAY.fullmatch(text):  # quick, for files of three decimals
        return ".,"
    if not (found := _match(text)):
        return ""
    digits = re.sub(r"[ '’_]", "", found["digits"])
    fits = "".join(mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(digits))
    return ("," if "," in digits else ".") if len(fits) == 2 and found["exponent"] else fits


@dataclass(frozen=True)
class NumberFormat:
    decimal: str = "."
    missing: tuple[str, ...] = ()

    def read(self, cell: Cell) -> tuple[float, str | None]:
        """The value, NaN if marked missing, and the unit written beside it. Anything else is a ValueError."""
        unit = None
        if type(cell) is float:
            value = math.nan if self.missing and f"{cell:.15g}" in self.missing else cell
        elif isinstance(cell, Percent):
            value, unit = float(f"{100 * cell:.15g}"), "percent"
        elif not isinstance(cell, str):
            raise ValueError
        elif not cell or cell in self.missing:
            value = math.nan
        elif _USUAL[self.decimal].fullmatch(cell):
            value = float(self._with_a_point(cell))
        elif found := _match(cell):
            digits = re.sub(r"[ '’_]", "", found["digits"])
            if not _GROUPED[self.decimal].fullmatch(digits):
                raise ValueError
            negative = found["open"] or "-" in (found["sign"], found["late_sign"], found["last_sign"])
            value = float(self._with_a_point(digits) + (found["exponent"] or "")) * (-1 if negative else 1)
            unit = _UNITS.get((found["unit"] or "").lower())
        elif is_missing(cell):
            value = math.nan
        else:
            raise ValueError
        if math.isinf(value):
            raise ValueError
        return value, unit

    def _with_a_point(self, digits: str) -> str:
        return digits.replace(",", "") if self.decimal == "." else digits.replace(".", "").replace(",", ".")
