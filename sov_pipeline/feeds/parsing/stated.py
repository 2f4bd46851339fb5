"""What a header, a cell, a title or a service's reply says of the numbers that it stands over."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, lru_cache

from sov_pipeline.common.countries import country_code, plain
from sov_pipeline.feeds.parsing.labels import words

NATIONAL = "national"  # each country's own currency

_EXPONENT_HEADERS = words("unit mult|powercode code|power code|powercode|scale code|scalar id")  # SDMX's 1 is tens
_CURRENCY_HEADERS = words("currency|ccy|curr|wahrung|waehrung|devise|monnaie|divisa|moneda|valuta")
_UNIT_HEADERS = words(
    "unit|units|unit measure|unit of measure|unit code|measure|einheit|masseinheit|unite|unite de mesure|unidad|"
    "unidades|unita|unita di misura"
)
SCALE_HEADERS = _EXPONENT_HEADERS | words(
    "multiplier|unit multiplier|scale|scaling|scale factor|scaling factor|scalar factor|magnitude|skala|echelle|escala|"
    "scala"
)
STATING_HEADERS = SCALE_HEADERS | _CURRENCY_HEADERS | _UNIT_HEADERS

# Currencies that are known in any text. The other ISO codes, such as ALL and TOP, are words too.
_CODES = (
    "eur|usd|gbp|chf|jpy|cad|aud|nzd|sek|nok|dkk|isk|pln|huf|czk|ron|bgn|hrk|rub|uah|cny|krw|inr|idr|brl|mxn|zar|"
    "sgd|hkd|ils|clp|myr|thb|sdr|pps"
)
_SYMBOLS = str.maketrans({"%": " pct ", "€": " eur ", "£": " gbp ", "¥": " jpy ", "$": " dollar ", "/": " / "})
_CURRENCY_NAMES = {
    "EUR": r"euros?(?! (area|zone|countries))|ecu",
    "USD": r"(?<!international )(?<!canadian )(?<!australian )dollar[si]?|dolares",
    "GBP": r"pounds? sterling|sterling",
    "JPY": r"yen",
}
_NATIONAL = re.compile(
    r"\b((national|local|domestic|own) currenc(y|ies)|[mk]?nac|lcu|xdc|ncu|natcur|"
    r"(landes|nationaler? )wa?e?hrung\w*|monnaies? (nationale|locale)s?|moneda (nacional|local)|"
    r"(valuta|moneta) (nazionale|locale))\b"
)
# Largest first, since "mil millones" holds "millones". A German Billion and a Spanish billón are 10^12.
_SCALE_WORDS = {
    12: r"trillions?|trn|tn|billionen|billon(es)?",
    9: r"billions?|bn|bln|bil|mrds?|mds?|mld|milliard(s|en?)?|miliard[io]|mil(es de)? millones|thousand millions?",
    6: r"million(s|en|es)?|millon|milion[ie]|mn|mio|mln|mill?|mm",
    3: r"thousands?|ths|thsd|tsd|tausend|milliers?|miles|migliaia|000s",
    2: r"hundreds",
}
_SCALES = [(re.compile(rf"\b(?:(10|100) )?(?:{names})\b"), power) for power, names in _SCALE_WORDS.items()]
_MONEY = rf"(?:{_CODES}|nac|lcu|euros?|dollars?)"
_LETTER_POWERS = {"b": 9, "m": 6, "k": 3, "t": 3, "000": 3, "1000": 3}
_BESIDE_MONEY = re.compile(rf"\b(?:(b|m|k|t(?=eur)|1?000) ?{_MONEY}|{_MONEY} ?(b|m|k|1?000))\b")
_BRACKETED = re.compile(r"[(\[](?:in )?['’]?(b|m|k|000)[)\]]|['’](000)\b", re.IGNORECASE)
_UNITS = {
    "percent": re.compile(
        r"\b(pct|pc|pcpa|percent(age)?s?|per cent|prozent|pourcent(age)?|pour cent|porcentaje|por ciento|"
        r"percentuale|per cento)\b"
    ),
    "bp": re.compile(r"\b(bps?|basis ?points?|basispunkten?|points? de base|puntos? basicos?|punti base)\b"),
    "fraction": re.compile(r"\b(in|as|as a) (decimals?|fractions?)\b|^fraction$"),
}
_OUTPUT = r"(gdp|gni|bip|pib|pil|b1gq)"
_NO_AMOUNT = re.compile(
    rf"\b(per (capita|head|person|inhabitant)|(pro|je) (kopf|einwohner)|par (habitant|tete)|por habitante|pro ?capite|"
    rf"per abitante|hab|pcap|{_MONEY} cap|(to|of|r|pt) {_OUTPUT}|debt {_OUTPUT} ratio|ratio|schuldenquote|"
    r"growth|a?grwth|pch|wachstum\w*|croissance|crecimiento|crescita|deflator|(?<!price )(?<!bond )index|indice)\b"
)
_OVER_OUTPUT = re.compile(rf"(debt|schulden|dette|deuda|debito) ?/ ?{_OUTPUT}|/ ?(capita|head|kopf)|= ?100\b", re.I)
_NO_UNIT = re.compile(r"\d ?(%|bps?\b)|(?<=[A-Z0-9]{4}) Index$")  # a figure, or a ticker's end
_LONGEST = 250  # a longer text is a definition, and names units that aren't these numbers'


@dataclass(frozen=True)
class Stated:
    """Each part is None where nothing is said."""

    power: int | None = None  # of ten: 9 for billions
    currency: str | None = None  # an ISO code, or NATIONAL
    unit: str | None = None  # of a rate: percent, bp or fraction
    ratio: bool = False  # a share, a change, an index or an amount per head
    words: str = ""  # where it was said, for messages

    def __bool__(self) -> bool:
        return self.power is not None or bool(self.currency or self.unit or self.ratio)


@lru_cache(maxsize=1 << 12)
def stated_in(text: str, header: str = "") -> Stated:
    """What one text says. Under a `header` such as "Unit" or "Currency", a bare code or number says something too.

    >>> stated_in("GDP (EUR bn)")
    Stated(power=9, currency='EUR', unit=None, ratio=False, words='GDP (EUR bn)')
    """
    role = plain(header)
    if role in SCALE_HEADERS and (power := _multiplier(text, role)) is not None:
        return Stated(power=power, words=f"{header} {text}")
    if role in STATING_HEADERS and (found := re.fullmatch(r"1((?:[ ,.]?000)*)|(?i:units?|ones?|eins)", text)):
        return Stated(power=(found[1] or "").count("0"), words=text)
    if len(text) > _LONGEST:
        return Stated()
    key = plain(_NO_UNIT.sub(" ", text).translate(_SYMBOLS))
    key = re.sub(rf"\b({_CODES})(bn|mn|mm|mio)\b", r"\1 \2", key)
    units = [unit for unit, pattern in _UNITS.items() if pattern.search(key)]
    ratio = "percent" in units or bool(_NO_AMOUNT.search(key) or _OVER_OUTPUT.search(text))
    currency = _currency(text, key, role in STATING_HEADERS)
    stated = Stated(_power(text, key), currency, units[0] if len(units) == 1 else None, ratio, text)
    if not stated or (role not in STATING_HEADERS and "%" not in text and country_code(text)):
        return Stated()
    return stated


def _multiplier(text: str, role: str) -> int | None:
    """The power of ten in a cell, which may hold it as it is, like 6, or raised, like 1, 0.01 or 1e+06."""
    is_small = re.fullmatch(r"-?\d\d?", text)
    if is_small and (role in _EXPONENT_HEADERS or text not in ("1", "10")):
        return int(text)
    if re.fullmatch(r"(10*(\.0)?|0\.0*1)([eE][+-]?\d\d?)?", text):
        return round(math.log10(float(text)))
    return None


def _power(text: str, key: str) -> int | None:
    if (found := re.match(r"([A-Z]{2})\b", text)) and country_code(found[1]) and not re.search(_MONEY, key):
        key = key[2:]  # BN is Brunei
    powers = set()
    for pattern, power in _SCALES:
        powers |= {power + (found[1] or "").count("0") for found in pattern.finditer(key)}
        key = pattern.sub(" ", key)
    is_a_key = text.count(".") > 3 and " " not in text  # its single letters are codes
    if not powers and not is_a_key and (found := _BESIDE_MONEY.search(key) or _BRACKETED.search(text)):
        return _LETTER_POWERS[(found[1] or found[2]).lower()]
    return powers.pop() if len(powers) == 1 else None


def _currency(text: str, key: str, announced: bool) -> str | None:
    if _NATIONAL.search(key):
        return NATIONAL
    named = {code.upper() for code in re.findall(rf"\b[bmkt]?({_CODES})[bmk]?\b", key)}
    named |= {code for code, names in _CURRENCY_NAMES.items() if re.search(rf"\b({names})\b", key)}
    if announced and not named:
        named = set(re.findall(r"\b[A-Z]{3}\b", text)) & _iso_currencies()
    return named.pop() if len(named) == 1 else None


@cache
def _iso_currencies() -> set[str]:
    import pycountry

    return {currency.alpha_3 for currency in pycountry.currencies}


def stated_by(own: Iterable[tuple[str, str]], titles: Iterable[str] = ()) -> Stated:
    """What a series' own labels say, each given with its header; and where they are silent, what the titles say.

    A label under "Unit" or the like comes before the others. Titles that disagree say nothing.
    """
    labels = sorted(own, key=lambda pair: plain(pair[0]) not in STATING_HEADERS)
    near = [said for header, text in labels if (said := stated_in(text, header))]
    far = [said for title in titles if (said := stated_in(title))]
    of_amounts = any(said.power is not None or said.currency for said in near)
    ratios = [said for said in (near if of_amounts else near + far) if said.ratio]

    def speaking_of(part: str) -> list[Stated]:
        close, distant = ([said for said in tier if getattr(said, part) is not None] for tier in (near, far))
        national = [said for said in close or distant if getattr(said, part) == NATIONAL]
        return (national or close or (distant if len({getattr(said, part) for said in distant}) == 1 else []))[:1]

    power, currency, unit = (speaking_of(part) for part in ("power", "currency", "unit"))
    return Stated(
        power[0].power if power else None,
        currency[0].currency if currency else None,
        unit[0].unit if unit else None,
        bool(ratios),
        ", ".join(dict.fromkeys(said.words for said in ratios[:1] or currency + power + unit)),
    )


def without_units(header: str) -> str:
    """A header's key, less the words of a scale, a currency or a percentage: `notional` for "Notional (EUR m)"."""
    scales = "|".join(_SCALE_WORDS.values())
    units = (
        rf"\b({scales}|[bmkt]?{_MONEY}[bmk]?|{_MONEY}(bn|mn)|us|[bmk]|1?000|pct|percent|prozent|in|en|years|yrs|y)\b"
    )
    return " ".join(re.sub(units, " ", plain(header.translate(_SYMBOLS))).split())
