"""Numbers as text, for the terminal, messages, notebooks and the report."""

import math

from sov_pipeline.common.measures import MONEY_MEASURES


def figure(value: float | None, decimals: int, unit: str = "", *, signed: bool = False, typeset: bool = False) -> str:
    """As in "-1,234.50", or a dash for no value. What rounds to zero has no sign.

    `typeset` is for a page: it has a true minus sign, and the dash stands for an infinite value too.
    """
    if value is None or math.isnan(value) or (typeset and math.isinf(value)):
        return "–" if typeset else "-"
    sign = "+" if signed and round(value, decimals) else ""
    text = f"{value:{sign}z,.{decimals}f}{unit}"
    return text.replace("-", "−") if typeset else text


def percent(fraction: float | None, decimals: int = 1, *, signed: bool = False, typeset: bool = False) -> str:
    return figure(None if fraction is None else 100 * fraction, decimals, "%", signed=signed, typeset=typeset)


def significant(value: float, digits: int, whole_from: float, *, grouped: bool = True) -> str:
    """To so many significant digits, but as a whole number from the size `whole_from`.

    Without `grouped` it has no commas, so that a program can read it, and an exponent where a float's digits end.
    """
    if abs(value) >= whole_from and (grouped or abs(value) < 1e16):
        return f"{value:{',' * grouped}.0f}"
    return f"{value:.{digits}g}"


def limited_value(measure: str, value: float) -> str:
    """The value of a measure that a limit is on, in its unit."""
    if measure in MONEY_MEASURES:
        return significant(value, 4, 100)
    return f"{value:.2f}" if measure == "duration" else f"{value:.2%}"
