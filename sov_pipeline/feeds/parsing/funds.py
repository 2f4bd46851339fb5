"""A fund's price file: its net asset values, and the distributions that they leave out."""

import math
import re
from datetime import date

from sov_pipeline.feeds.parsing.stated import without_units

_WITH_INCOME = re.compile(r"adj(usted)? (close|nav|price)|(nav )?total return( nav| index| level)?|reinvested nav")
_NAV = re.compile(
    r"(fund )?(nav|net asset value|niw|nettoinventarwert|anteilswert|anteilspreis|rucknahmepreis|valeur liquidative|vl|"
    r"valor liquidativo|valore quota|valore della quota)( (per|pro|par|por) \w+| price)?"
)
_PRICE = re.compile(r"close|price|last|last price|px last|kurs|schlusskurs|cours|precio|prezzo")
_DISTRIBUTION = re.compile(
    r"(ex |total |cash |income )?(dividends?|distributions?|dividenden?|dividendes|dividendos?|dividendi|"
    r"ausschuttung(en)?|distribucion(es)?|distribuzion[ei]|capital gains?)( (per|pro|par|por) \w+| amount| paid)?"
)


def price_rank(header: str) -> int | None:
    """How good a column with this header is as the fund's value, 0 being the best; None if it is something else."""
    key = without_units(header) if "%" not in header else ""
    return next((rank for rank, words in enumerate((_WITH_INCOME, _NAV, _PRICE)) if words.fullmatch(key)), None)


def is_distribution(header: str) -> bool:
    return "%" not in header and _DISTRIBUTION.fullmatch(without_units(header)) is not None


def reinvested(values: dict[date, float], paid: dict[date, float]) -> dict[date, float]:
    """Values whose changes include what was paid out on each ex-date, reinvested at that day's value or the next.

    The last value stays as it is and earlier ones are lowered, so that a file of later days continues the series.

    >>> days = date(2011, 9, 1), date(2011, 9, 2)
    >>> list(reinvested(dict(zip(days, [100.0, 98.0])), {days[1]: 2.0}).values())
    [98.0, 98.0]
    """
    due = sorted(paid.items())
    days = sorted(day for day, value in values.items() if not math.isnan(value))
    adjusted, factor = dict(values), 1.0
    for k in reversed(range(len(days))):
        adjusted[days[k]] = float(f"{values[days[k]] * factor:.15g}")
        amount = 0.0
        while k and due and due[-1][0] > days[k - 1]:
            day, each = due.pop()
            amount += each if day <= days[k] else 0.0
        factor *= values[days[k]] / (values[days[k]] + amount)
    return adjusted
