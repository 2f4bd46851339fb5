"""What a label says of an exchange rate: its currencies, which way round it is, and for how many units."""

import re
from dataclasses import dataclass
from functools import cache, lru_cache

from sov_pipeline.common.countries import plain
from sov_pipeline.feeds.parsing.labels import words

# Codes that ISO 4217 has withdrawn or only lately added, and the offshore yuan's.
_OTHER_CODES = (
    "ATS BEF BGL BGN BYR CNH CSK CYP DEM EEK ESP FIM FRF GRD HRK IEP ITL LTL LUF LVL MTL NLG PLZ PTE ROL RUR SIT SKK "
    "TRL VEB VEF XCG XEU ZMK ZWG ZWL"
)
# Everyday names, beside those of ISO 4217. A bare "dollar", "peso" or "krone" names no one currency.
_NAMES = {
    "USD": "u s dollar|united states dollar", "EUR": "euro area euro", "JPY": "japanese yen",
    "GBP": "sterling|british pound|british pound sterling|uk pound|uk pound sterling|u k pound|u k pound sterling|"
    "united kingdom pound",
    "CNY": "yuan|renminbi|chinese yuan|chinese renminbi|chinese yuan renminbi", "CHF": "schweizer franken",
    "PLN": "polish zloty|polish złoty", "HUF": "hungarian forint", "KRW": "korean won|south korean won",
    "ZAR": "south african rand", "IDR": "indonesian rupiah", "THB": "thai baht", "ISK": "icelandic krona",
    "ILS": "israeli shekel|israeli new shekel", "RON": "new romanian leu", "BGN": "bulgarian lev",
    "TWD": "taiwan dollar", "PEN": "peruvian sol", "UAH": "ukrainian hryvnia", "RUB": "russian rouble",
    "SEK": "swedish kronor", "NOK": "norwegian kroner", "DKK": "danish kroner", "BRL": "brazilian reais",
    "DEM": "deutsche mark|german mark", "XDR": "sdr",
}  # fmt: skip
_LONGEST_NAME = 4  # words
_SYMBOLS = {"US$": " USD ", "€": " EUR ", "£": " GBP ", "/": " slash ", "=": " equals "}
_NOISE = words(
    "spot|exchange|rate|rates|fx|foreign|reference|ecb|close|closing|last|px|mid|bid|ask|price|daily|monthly|average|"
    "fixing|noon|curncy|historical|data|kurs|of|the|in|a|x"
)
_ANY_CURRENCY = {"unit", "units", "currency", "currencies", "national", "local", "domestic"}
# The Federal Reserve's own codes, which are not ISO's: its CH is China.
_FED = {
    "US": "USD", "EU": "EUR", "UK": "GBP", "JP": "JPY", "JA": "JPY", "CH": "CNY", "SZ": "CHF", "CA": "CAD", "AL": "AUD",
    "NZ": "NZD", "MX": "MXN", "BZ": "BRL", "IN": "INR", "KO": "KRW", "SF": "ZAR", "SD": "SEK", "NO": "NOK", "DN": "DKK",
    "SI": "SGD", "HK": "HKD", "TA": "TWD", "TH": "THB", "MA": "MYR", "SL": "LKR",
}  # fmt: skip
# Dealers write the earlier of two currencies first, as the one that is priced. The yen comes after all others.
_DEALERS_ORDER = ("EUR", "GBP", "AUD", "NZD", "USD", "CAD", "CHF")


@dataclass(frozen=True)
class Rate:
    """So much of `paid` buys `units` of `priced`. An empty code stands for the currency that is named elsewhere."""

    priced: str
    paid: str
    units: int = 1
    doubtful: bool = False  # it could as well be the other way round


@dataclass(frozen=True)
class Currency:
    """One currency by itself, with the count that is written beside it, as in "100 JPY"."""

    code: str
    units: int | None = None


@cache
def _currencies() -> tuple[set[str], dict[str, str]]:
    """The codes, and the code of each name."""
    import pycountry

    known = [each for each in pycountry.currencies if each.alpha_3 not in ("XXX", "XTS")]
    names = {plain(each.name): each.alpha_3 for each in known}
    names |= {name: code for code, spelt in _NAMES.items() for name in spelt.split("|")}
    return {each.alpha_3 for each in known} | set(_OTHER_CODES.split()), names


def rate_in_key(text: str) -> Rate | None:
    """By a publisher's or a vendor's code, which leaves no doubt.

    >>> rate_in_key("DEXUSEU") == rate_in_key("EURUSD=X") == rate_in_key("EXR.D.USD.EUR.SP00.A") == Rate("EUR", "USD")
    True
    """
    text = text.upper()
    if found := re.search(r"\b(?:EXR|BBEX3)\.[A-Z]\.([A-Z]{3})\.([A-Z]{3})\.(?:SP00|[A-Z]{2}\.A)", text):
        return _if_known(found[2], found[1])
    if found := re.fullmatch(r"[DA]?EX([A-Z]{2})([A-Z]{2})", text):
        return _if_known(_FED.get(found[2], ""), _FED.get(found[1], ""))
    if found := re.search(r"\bRXI(\$US)?_N\.[A-Z]\.([A-Z]{2})$", text):
        own = _FED.get(found[2], "")
        return Rate(own, "USD") if found[1] else Rate("USD", own)
    if found := re.fullmatch(r"(?:FX|\^)?([A-Z]{3})([A-Z]{3})(?:=[XR]?)?", text):
        return _if_known(found[1], found[2])
    if found := re.fullmatch(r"([A-Z]{3})=X", text):
        return _if_known("USD", found[1])
    if found := re.fullmatch(r"([A-Z]{3})(?:=|(?: BGN| CMPN)? CURNCY)", text):
        return _if_known(found[1], "USD") if _comes_first(found[1], "USD") else _if_known("USD", found[1])
    return None


def _if_known(priced: str, paid: str) -> Rate | None:
    return Rate(priced, paid) if priced != paid and {priced, paid} <= _currencies()[0] else None


def _comes_first(one: str, other: str) -> bool:
    def rank(code: str) -> int:
        return _DEALERS_ORDER.index(code) if code in _DEALERS_ORDER else len(_DEALERS_ORDER) + (code == "JPY")

    return rank(one) < rank(other)


@lru_cache(maxsize=1 << 12)
def said_by(text: str) -> Rate | Currency | None:
    """None if the label has other words too, as a forward's, a volume's or an index's has.

    >>> said_by("USD per 100 Japanese yen"), said_by("Swiss franc"), said_by("USD 3M forward")
    (Rate(priced='JPY', paid='USD', units=100, doubtful=False), Currency(code='CHF', units=None), None)
    """
    if rate := rate_in_key(text):
        return rate
    if len(text) > 200 or "GBp" in text:
        return None
    tokens = _tokens(text)
    codes = list(dict.fromkeys(token for token in tokens if token.isupper()))
    others = {token for token in tokens if not token.isupper() and not _count([token])} - _NOISE - _ANY_CURRENCY
    if not codes or len(codes) > 2 or others - {"per", "slash", "equals", "to", "into", "vs", "against"}:
        return None
    if rate := rate_in_words(text):
        return rate
    if len(codes) == 1:
        return Currency(codes[0], _count(tokens))
    return _pair(text, tokens, *codes)


def _pair(text: str, tokens: list[str], first: str, second: str) -> Rate:
    """The rate that a label with two currencies stands for.

    A dealer writes GBP/USD for dollars a pound, but a statistician writes USD/EUR for dollars a euro.
    """
    at = tokens.index(second)
    if units := _count(tokens[tokens.index(first) + 1 : at]) if "equals" not in tokens else None:
        return Rate(second, first, units)  # "Yen to one dollar", "CHF/100 JPY"
    if units := _count(tokens[: tokens.index(first)]):
        return Rate(first, second, units)  # "1 EUR = x USD", "100 JPY in CHF"
    if first + second in text.upper() or "in" in tokens[:at]:
        return Rate(first, second, _count(tokens) or 1)
    as_dealers_do = re.search(rf"{first} ?[/_.: -] ?{second}", text.upper()) and _comes_first(first, second)
    return Rate(first, second, _count(tokens) or 1, doubtful=not as_dealers_do)


@lru_cache(maxsize=1 << 12)
def rate_in_words(text: str) -> Rate | None:
    """By a "per" anywhere in a text, as in the title "Exchange rates, US dollars per unit of currency"."""
    tokens = _tokens(text[:300])
    if "per" not in tokens:
        return None
    at = tokens.index("per")
    paid, priced = _side(tokens[:at][::-1]), _side(tokens[at + 1 :])
    units = _count(tokens[at + 1 : at + 2]) or 1
    if units > 1:  # "JPY per 100" counts the currency itself
        paid, priced = (paid or "", priced) if priced is not None else ("", paid)
    if priced is None or (paid is None and not priced) or (paid == priced and units == 1):
        return None
    return Rate(priced, paid or "", units)


def _side(tokens: list[str]) -> str | None:
    """The currency nearest to the "per"; empty if it is any currency, and None if it is something else."""
    near = []
    for token in tokens:
        if token.isupper():
            return token
        if not (token in _ANY_CURRENCY or token in _NOISE or _count([token])):
            break
        near.append(token)
    return "" if _ANY_CURRENCY.intersection(near) else None


def _count(tokens: list[str]) -> int | None:
    counts = (1 if token == "one" else int(token) for token in tokens if re.fullmatch("one|10{,6}", token))
    return next(counts, None)


def _tokens(text: str) -> list[str]:
    """Words in lower case, with each currency as its code in upper case."""
    codes, names = _currencies()
    text = re.sub(r"(?i) (BGN|CMPN) (?=Curncy)|(?<=\d)[ ,.'](?=000)", lambda found: " " * bool(found[1]), text)
    for symbol, word in _SYMBOLS.items():
        text = text.replace(symbol, word)
    spelt = plain(re.sub(r"(?<=[A-Z]{3})(?=10*\b)|(?<=0)(?=[A-Z]{3}\b)", " ", text)).split()
    in_capitals, tokens = set(re.findall("[A-Z]{3}", text)), []
    while spelt:
        phrases = ((n, " ".join(spelt[:n])) for n in range(min(_LONGEST_NAME, len(spelt)), 0, -1))
        named = ((n, names.get(phrase) or names.get(phrase.removesuffix("s"))) for n, phrase in phrases)
        length, code = next(((n, code) for n, code in named if code), (1, None))
        word = spelt[0].upper()
        if code:
            tokens.append(code)
        elif word in codes and (word in in_capitals or word not in ("ALL", "TOP", "TRY", "CUP", "GEL", "MAD", "SIT")):
            tokens.append(word)
        elif word[:3] in codes and word[3:] in codes:
            tokens += [word[:3], word[3:]]
        else:
            tokens.append(spelt[0])
        del spelt[:length]
    return tokens
