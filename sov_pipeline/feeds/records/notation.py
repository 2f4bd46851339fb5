"""How bond markets write numbers and terms: fractions, 32nds, and a coupon and a maturity within a name."""

import re
import unicodedata

from sov_pipeline.feeds.parsing.values.dates import written

YES_OR_NO = dict.fromkeys(("yes", "y", "true", "1", "x", "ja", "j", "oui", "si", "wahr"), True) | dict.fromkeys(
    ("no", "n", "false", "0", "nein", "non", "falsch"), False
)
_VULGAR = "¼½¾⅛⅜⅝⅞"
_FRACTION = (
    rf"(?:(?P<whole>\d{{1,3}})[ -]?)??(?:(?P<sign>[{_VULGAR}])|(?<!\d)(?P<above>\d\d?)[/⁄](?P<below>2|4|8|16|32|64))"
)
_MIXED = re.compile(rf"{_FRACTION} ?%?")
_TICKS = re.compile(rf"(\d{{2,3}})[-':’]([0-2]\d|3[01]) ?([+0-7{_VULGAR}]?)")
_BASIS_POINTS = re.compile(r"(\d+(?:\.\d+)?) ?bps?", re.IGNORECASE)
_MONTH = r"[^\W\d_]{3,9}\.?"
_DAYS = re.compile(
    r"(?<![\d.,/])(?=(\d{4}-\d\d-\d\d|\d\d?([/.-])\d\d?\2(?:\d{4}|\d\d)|"
    rf"\d\d?[ .-]{{0,2}}{_MONTH}[ -]?(?:\d{{4}}|\d\d)|\b{_MONTH} \d\d?,? \d{{4}})(?![\d/%]|[.,]\d))"
)
_MONTHS = re.compile(rf"(?<![\w.,/])(?=(20\d\d-\d\d|\d\d?/20\d\d|{_MONTH}[ -]?(?:\d{{4}}|\d\d))(?![\d/%]|[.,]\d| %))")
_MONTH_AND_YEAR = re.compile(r" (?!11/16)(0[1-9]|1[0-2])/\d\d$")  # 12/32 is no fraction, though 11/16 may be
_COUPON = re.compile(rf"(?<![\d.,/+])(?<!\+ )(?:{_FRACTION}|(?P<plain>\d\d?(?:[.,]\d{{1,5}})?))(?![\d/])")


def fraction(text: str) -> float | None:
    """A number with a fraction.

    >>> fraction("4 1/4"), fraction("3½%"), fraction("5/8")
    (4.25, 3.5, 0.625)
    """
    found = _MIXED.fullmatch(text)
    return _value(found) if found else None


def _value(found: re.Match[str]) -> float | None:
    part = unicodedata.numeric(found["sign"]) if found["sign"] else int(found["above"]) / int(found["below"])
    return int(found["whole"] or 0) + part if part < 1 else None


def coupon(text: str) -> float | None:
    """In percent: a coupon with a fraction, in basis points, or called zero."""
    if found := _BASIS_POINTS.fullmatch(text):
        return float(found[1]) / 100
    return 0.0 if re.fullmatch("zero( coupon)?|zc", text, re.IGNORECASE) else fraction(text)


def price(text: str) -> float | None:
    """A price with a fraction, or in 32nds. A plus is half a 32nd, and a third figure counts eighths of one.

    >>> price("95-16"), price("95-16+"), price("95'162")
    (95.5, 95.515625, 95.5078125)
    """
    if not (found := _TICKS.fullmatch(text)):
        return fraction(text)
    last = found[3] or "0"
    part = 0.5 if last == "+" else int(last) / 8 if last.isascii() else unicodedata.numeric(last)
    return int(found[1]) + (int(found[2]) + part) / 32


def maturity_in(name: str) -> str | None:
    """The last day that a name holds, as it is written; or else its last month."""
    for pattern in (_DAYS, _MONTHS):
        dates = [found[1] for found in pattern.finditer(name) if written(found[1])]
        if dates:
            return max(dates, key=lambda text: (name.rfind(text) + len(text), len(text)))
    return None


def coupon_in(name: str) -> float | None:
    """The one coupon that a name holds: a number with a percent sign, or else one that stands before the maturity.

    >>> coupon_in("3½% Treasury Gilt 2031"), coupon_in("T 4 1/4 02/15/34"), coupon_in("Bund 15 Feb 2034")
    (3.5, 4.25, None)
    """
    day = maturity_in(name)
    rest = name.replace(day, " @ ") if day else _MONTH_AND_YEAR.sub(" @ ", name)
    numbers = list(_COUPON.finditer(rest))
    marked = [found for found in numbers if re.match(" ?%", rest[found.end() :])]
    # A whole number before a bare year may be a tenor or a series.
    placed = [
        found
        for found in numbers
        if re.match(r" +@" if found[0].isdigit() and found[0].isascii() else r" +(@|20\d\d\b)| *$", rest[found.end() :])
        and rest[: found.start()][-1:] in ("", " ")
    ]
    if len(chosen := marked or placed) != 1:
        return None
    return float(chosen[0]["plain"].replace(",", ".")) if chosen[0]["plain"] else _value(chosen[0])
