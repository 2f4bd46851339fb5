"""The scale of long-term credit ratings, and the agencies' ways of writing it."""

import re

SCALE = (
    *("AAA", "AA+", "AA", "AA-", "A+", "A", "A-", "BBB+", "BBB", "BBB-"),
    *("BB+", "BB", "BB-", "B+", "B", "B-", "CCC+", "CCC", "CCC-", "CC", "C", "D"),
)
LOWEST_INVESTMENT_GRADE = "BBB-"

_OTHER_LETTERS = {"BAA": "BBB", "BA": "BB", "CAA": "CCC", "CA": "CC", "SD": "D", "RD": "D", "DD": "D", "DDD": "D"}
_NOTCHES = {"1": "+", "2": "", "3": "-", "(HIGH)": "+", "(LOW)": "-", "(H)": "+", "(L)": "-", "H": "+", "L": "-"}
# After the rating may come a mark for an unsolicited one, and then an outlook, a watch or a short-term rating.
_RATING = re.compile(
    r"(?:\(P\) ?)?(?P<letters>[A-DRS]{1,3})(?P<notch> ?[+-](?= |$|[U(/*,;])|[123HL]| ?\((?:HIGH|LOW|H|L)\))?U?"
    r"(?:(?: |(?=[(/*,;]))(?![\d+-]).*)?"
)


def rating_in(text: str) -> str | None:
    """A rating in the letters of `SCALE`; None if the text doesn't start with one.

    >>> tuple(map(rating_in, ["Baa3", "BB+ (Negative)", "A (high)", "SD", "A-1+"]))
    ('BBB-', 'BB+', 'A+', 'D', None)
    """
    found = _RATING.fullmatch(re.sub("[\N{HYPHEN}-\N{HORIZONTAL BAR}\N{MINUS SIGN}]", "-", text).strip().upper())
    if not found:
        return None
    notch = (found["notch"] or "").strip()
    rating = _OTHER_LETTERS.get(found["letters"], found["letters"]) + _NOTCHES.get(notch, notch)
    return rating if rating in SCALE else None
