"""Numbers and lists in words."""

import re
from functools import partial

from markupsafe import Markup, escape

from sov_pipeline.common import numbers

number = partial(numbers.figure, typeset=True)
percent = partial(numbers.percent, typeset=True)


def amount(value: float) -> str:
    return number(value, 0 if abs(value) >= 100 or not value else 2)


def money(value: float, currency: str) -> str:
    """As in "EUR 53.44m" or "EUR 257,520"."""
    size, unit = (1e9, "bn") if abs(value) >= 1e9 else (1e6, "m")
    return f"{currency}\N{NO-BREAK SPACE}{number(value / size, 2, unit) if abs(value) >= size else amount(value)}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def prose(text: str) -> Markup:
    """A message as HTML: escaped, with what it puts in backticks set as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))
