"""Times to maturity as people write them: `10Y`, `3 Mo`, `10-year`, `5 Jahre`."""

import re

_PER_YEAR = {
    r"y|yt|yrs?|years?|j|jahren?|jahre?|j[aä]hrig\w*|ans?|ann[io]|a[nñ]os?": 1,
    r"m|mt|mos?|mths?|months?|monate?n?|mois|mes[ei]|meses|mes": 12,
    r"w|wks?|weeks?|wochen?|semaines?|semanas?|settiman[ae]": 52,
}
_NUMBER = r"(?<![\d.,])(\d{1,3}(?:[.,]\d\d?)?)"
_PATTERNS = [(re.compile(rf"{_NUMBER}[ _-]?(?:{words})(?![^\W_])"), count) for words, count in _PER_YEAR.items()]
# Spans of time that are no maturity: "the last 5 years", "3-month average".
_NO_TENOR = re.compile(
    r"\b(last|past|letzten?|derni\w+|[uú]ltim\w+) \d+[ -]?\w+"
    r"|\bp\d+[ymw]\b"  # how often a series is observed, in SDMX
    r"|\d+[ -]?\w+ (history|chart|average|avg|mean|moving|rolling|high|low|change|range|of data)\b"
)
_SPELT = {
    "1": "one|ein", "2": "two|zwei|deux|dos|due", "3": "three|drei|trois|tres|tre", "5": "five|fünf|cinq|cinco|cinque",
    "6": "six|sechs|seis|sei", "7": "seven|sieben|sept|siete|sette", "10": "ten|zehn|dix|diez|dieci",
    "20": "twenty|zwanzig|vingt|veinte|venti", "30": "thirty|dreissig|trente|treinta|trenta",
}  # fmt: skip
_FIGURE_OF = {word: figure for figure, words in _SPELT.items() for word in words.split("|")}
_SPELT_COUNT = re.compile(
    rf"\b({'|'.join(_FIGURE_OF)})(?=[ -]?(year|month|jahr|jähr|monat|ans|mois|años|meses|anni|mesi))"
)


def _in_figures(text: str) -> str:
    """In lower case, with "two-year" as "2-year"."""
    return _SPELT_COUNT.sub(lambda found: _FIGURE_OF[found[1]], text.casefold())


def in_years(count: float, per_year: int = 1) -> float:
    return round(count / per_year, 4)


def tenors_in(text: str) -> set[float]:
    """The tenors that a text names, in years. Where it counts in years, its months and weeks are something else.

    >>> tenors_in("DE10YT=RR"), tenors_in("3 Mo"), tenors_in("the last 5 years")
    ({10.0}, {0.25}, set())
    """
    text = _NO_TENOR.sub(" ", _in_figures(text))
    for pattern, per_year in _PATTERNS:
        if found := {in_years(float(count.replace(",", ".")), per_year) for count in pattern.findall(text)} - {0}:
            return found
    return set()


def without_tenor(label: str) -> str:
    """A label in lower case, less its tenor: `es_` for `ES_10Y`."""
    label = _in_figures(label)
    for pattern, _ in _PATTERNS:
        label = pattern.sub("", label)
    return label


def tenor_name(years: float) -> str:
    return f"{years:g}-year" if years >= 1 else f"{12 * years:.2g}-month"
