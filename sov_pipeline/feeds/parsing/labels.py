"""What a header means: a country under any of its vendors' names, or a column's role."""

import re
from collections.abc import Collection
from functools import lru_cache

from sov_pipeline.common.countries import EURO_AREA_CODE, country_code, plain
from sov_pipeline.common.tenors import in_years, tenors_in, without_tenor
from sov_pipeline.feeds.parsing.grid import Cell, text_of
from sov_pipeline.settings import Feed


def words(text: str) -> frozenset[str]:
    return frozenset(text.split("|"))


DATE_WORDS = words(
    "date|dates|datum|fecha|data|day|tag|jour|time|time period|period|periode|periodo|year|jahr|annee|ano|anno|month|"
    "quarter|observation date|period end|timestamp|datetime|as of|asof|as of date|trade date|stichtag"
)
NAME_WORDS = words("series|name|fund|entity|firm|company|currency|fund name|factor|ticker|symbol|id|variable|series id")
# Best first: a file with both a close and a price means the close.
VALUE_WORDS = [
    words("obs value|value|wert|valeur|valor|valore"),
    words("close|px last|last price|last|schluss|schlusskurs|zuletzt|dernier|ultimo|cierre|nav"),
    words("price|mid|px mid|rate|amount|level|kurs"),
]
# Beside an exchange rate: the currency that it prices, the one that it is paid in, and how many units it prices.
PRICED_WORDS = words("base|base cur|base currency|base ccy|currency denom|currency denominator|from|from currency")
PAID_WORDS = words("currency|quote|quote cur|quote currency|quote ccy|to|to currency|counter currency|target currency")
COUNT_WORDS = words("unit|units|amount|quantity|nominal|per|einheit|menge")
# A header with one of these words holds the values of that kind of feed.
KIND_WORDS = {
    "cds": words("cds|spread|spreads"),
    "corporate_cds": words("cds|spread|spreads"),
    "yields": words("yield|yields|rendite|rendement|rendimento|rendimiento"),
    "real_yields": words("yield|yields|rendite|rendement|rendimento|rendimiento"),
    "bond_spreads": words("embi|spread|spreads"),
    "price_index": words("index|cpi|hicp|rpi|indice"),
    "gdp": words("gdp|bip|pib|pil"),
    "debt": words("debt|schulden|dette|deuda|debito"),
    "durations": words("duration"),
    "bond_prices": words("clean"),
    "bond_returns": words("return|returns"),
}

# Words that vendors put around a country's name.
_NOISE = re.compile(
    r"\b(ecu eur|cds|usd|eur|sr|snr|sen|senior|d14|cr|cr14|mr|mm|corp|curncy|index|govt|gvt|gov|government|"
    r"sovereign|bmk|benchmark|bonds?|yields?|yld|red|ry|ytm|bid|ask|mid|last|close|px|prem|spreads?|bps?|pct|percent|gdp|debt|"
    r"embig?( global)?( diversified)?|real|tips|cpi|hicp|rpi|nsa|durations?|returns?|"
    r"rendite|rendement|rendimento|rendimiento|historical|data|generic|mio|millions?|bn|"
    r"billions?|mrd|mn|tr|rf)\b"
)
_EURO_AREA = re.compile(r"^ea ?\d*\b|^cp0000ez|\b(u2|euro ?(area|zone|raum)|zone euro|(zona|area) (del )?euro)\b")
_TITLES = re.compile(r"\b(the|of|republic|rep|kingdom|federal|fed|federative|state|commonwealth)\b")
_TENOR_HEADER = re.compile(
    r"((residual|remaining|original|constant|time to|years to|months to) )?"
    r"(tenors?|maturity|maturities|term|(rest)?laufzeit|echeance|maturite|plazo|vencimiento|scadenza|durata)"
    r"( in| en)?( (?P<months>months?|monaten?|mois|meses|mesi|m)| years?| yrs| y| jahren?| ans| annees| anos| anni)?"
)
_ISIN = re.compile(r"(?<![A-Z0-9])[A-Z]{2}[A-Z0-9]{9}\d(?![A-Z0-9])")
_REMARKS = words("flag|flags|status|note|notes|comment|comments|time|update|definition|footnote|footnotes")
# Keys that hold a tenor in years: the Bundesbank's, and FRED's for Treasuries.
_TENOR_KEY = re.compile(r"\.R(\d\d)XX\.|0WT(\d\d)\2\.|(?:^D?GS|^D?FII|RIFLGFCY)(\d\d?)(?:$|_)")
# The Federal Reserve's and the BLS's codes for Treasuries and consumer prices, and FRED's for Eurostat's.
_US_KEY = re.compile(r"(D?GS|D?FII)\d\d?(MO?)?|(H15/H15/)?RIFLGFC[YM]\d\d_\S+|CPIAUC(NS|SL)(_\w+)?|CU[US]R0000SA0")
_HICP_KEY = re.compile(r"CP0000([A-Z]{2})(\d\d|CC)?M086NEST(_\w+)?")
# Reuters' and the Riksbank's codes for benchmark yields: DE10YT=RR, DEGVB10Y.
_BENCHMARK_CODE = re.compile(r"([A-Z]{2})(?:GVB)?\d{1,3}[YM]T?(?:=[A-Z]*)?")
_SERIES_KEY = re.compile(
    r"\b[A-Z][A-Z0-9_]+\.[ABDHMQW]\.(?:[A-Z]\.)?([A-Z][A-Z0-9]\d?)\.[A-Z0-9_]|\bIRLTLT01([A-Z]{2})[MQA]156N"
)
_AGGREGATE = re.compile(
    r"(ea|eu|emu|u|i) ?\d*( \d+)?|ez|eea|oecd|wld|g ?\d+"
    r"|(euro|european|zone euro|zona euro|eurozone|euroraum|world|total|average|mean|south asia)\b.*"
    r"|.*\b(income|countries|developing|small states|union|economic area)\b.*"
    r"|(embig? )?(global|composite)( diversified)?"  # an index of emerging markets, its regions, and gaps over them
    r"|(\w{1,4} )?(latino?|latam|latin america|america latina|asia|africa|europe|middle east)"
)

# Bloomberg's tickers for sovereign CDS, where they aren't the country's name, and for generic yields.
_CDS_TICKERS = {
    "ARGENT": "AR", "AUST": "AT", "AUSTLA": "AU", "BELG": "BE", "BGARIA": "BG", "BTUN": "TN", "COLOM": "CO",
    "CROATB": "HR", "CROATI": "HR", "DENK": "DK", "ESTONI": "EE", "FINL": "FI", "GERMAN": "DE", "ICELND": "IS",
    "INDON": "ID", "IRELND": "IE", "JGB": "JP", "KAZAKS": "KZ", "LITHUN": "LT", "MALAYS": "MY", "MOROC": "MA",
    "NETHER": "NL", "NETHRS": "NL", "PHILIP": "PH", "PORTUG": "PT", "REPHUN": "HU", "REPSOU": "ZA", "ROMANI": "RO",
    "SLOVAK": "SK", "SLOVEN": "SI", "SOAF": "ZA", "SWED": "SE", "THAI": "TH", "UKIN": "GB", "UKRAIN": "UA",
    "VENZ": "VE", "VIETNM": "VN",
}  # fmt: skip
_YIELD_TICKERS = {
    "GAGB": "AT", "GBGB": "BE", "GBTPGR": "IT", "GDBR": "DE", "GFIN": "FI", "GFRN": "FR", "GGGB": "GR", "GIGB": "IE",
    "GJGB": "JP", "GNTH": "NL", "GSPG": "ES", "GSPT": "PT", "GUKG": "GB", "USGG": "US",
    "GTATS": "AT", "GTBEF": "BE", "GTDEM": "DE", "GTESP": "ES", "GTFIM": "FI", "GTFRF": "FR", "GTGBP": "GB",
    "GTGRD": "GR", "GTIEP": "IE", "GTITL": "IT", "GTJPY": "JP", "GTNLG": "NL", "GTPTE": "PT",
}  # fmt: skip
_YIELD_TICKER = re.compile(rf"({'|'.join(_YIELD_TICKERS)})(\d\d?)(?:YR|Y)?(?: INDEX| GOVT)?")


def key_of(cell: Cell) -> str:
    """A header reduced for comparison."""
    return plain(text_of(cell))


@lru_cache(maxsize=1 << 14)
def country_in(label: str) -> str | None:
    """The country that a label names once the known words around it are gone. Near misses are never taken."""
    if len(label) > 300 or (code := country_code(label)):
        return code if len(label) <= 300 else None
    if found := _SERIES_KEY.search(label):
        return country_code(found[1] or found[2])
    if found := _YIELD_TICKER.fullmatch(label.upper()):
        return _YIELD_TICKERS[found[1]]
    if _US_KEY.fullmatch(label.upper()):
        return "US"
    if found := _HICP_KEY.fullmatch(label.upper()):
        return country_code(found[1])
    if found := _BENCHMARK_CODE.fullmatch(label.upper()):
        return country_code(found[1])
    if (found := re.match(r"(\w+) CDS\b", label.upper())) and found[1] in _CDS_TICKERS:
        return _CDS_TICKERS[found[1]]
    bare = _NOISE.sub(" ", plain(without_tenor(re.sub(r"(?<=\dY) [E$](?= )", "", label))))
    if code := country_code(bare) or country_code(_TITLES.sub(" ", bare)):
        return code
    # "Germany (DE)", "DE:Germany", "Germany (until 1990 former territory of the FRG)"
    outside, inside = re.sub(r"\(.*\)|\[.*\]", "", label).strip(), re.findall(r"\((.*)\)", label)
    if outside and outside != label and not is_aggregate(outside):
        code = country_in(outside)
        return code if not inside or country_code(inside[0]) in (None, code) else None
    parts = {country_code(part) for part in label.split(":")}
    return parts.pop() if len(parts) == 1 else None


@lru_cache(maxsize=1 << 14)
def tenor_in(label: str) -> frozenset[float]:
    """The tenors that a label or a vendor's code names, in years."""
    if found := _YIELD_TICKER.fullmatch(label.upper()):
        return frozenset([float(found[2])])
    if found := _TENOR_KEY.search(label.upper()):
        return frozenset([float(found[1] or found[2] or found[3])])
    return frozenset(tenors_in(label[:300]))


def is_tenor_header(header: str) -> bool:
    return _TENOR_HEADER.fullmatch(plain(header)) is not None


def tenors_under(header: str, texts: Collection[str]) -> dict[str, float]:
    """The tenor of each cell under a header such as "Tenor", where a bare number is one too.

    It is empty if the column holds something else, such as each bond's maturity date or its exact life.
    """
    found = _TENOR_HEADER.fullmatch(plain(header))
    bare = {text: float(text.replace(",", ".")) for text in texts if re.fullmatch(r"[0-9]{1,3}([.,][0-9]+)?", text)}
    in_months = (found and found["months"]) or "months to" in plain(header) or max(bare.values(), default=0) > 100
    tenors = {text: in_years(number, 12 if in_months else 1) for text, number in bare.items()}
    tenors = {text: years for text, years in tenors.items() if years and abs(12 * years - round(12 * years)) < 0.05}
    for text in texts:
        given = tenors_in(re.sub(r"^P(?=\d)", "", re.sub(r"^([YM])(\d+)$", r"\2\1", text)))
        if len(given) == 1 and len(text) < 40:
            tenors[text] = min(given)
    return tenors if 2 * len(tenors) > len(set(texts) - {""}) else {}


@lru_cache(maxsize=1 << 10)
def is_remark(header: str) -> bool:
    """Whether a header stands over flags, notes or times, which don't tell one series from another."""
    return not _REMARKS.isdisjoint(plain(header).split()) and not is_tenor_header(header)


def is_aggregate(label: str) -> bool:
    found = _SERIES_KEY.search(label)
    return _AGGREGATE.fullmatch(plain(found[1] or found[2] if found else label[:300])) is not None


def renamed(label: str, feed: Feed) -> str:
    for old, new in feed.rename.items():
        if old.strip().casefold() == label.casefold():
            return new
    return label


def series_name(label: Cell, feed: Feed) -> str | None:
    """The series that a label stands for in a feed: a country's code, an ISIN, or the label itself."""
    text = renamed(text_of(label), feed)
    if feed.kind == "bond_prices":
        return found[0] if (found := _ISIN.search(text.upper())) else None
    if feed.expects.series == "name":
        return text or None
    if feed.kind == "price_index" and _EURO_AREA.search(plain(text)):
        return EURO_AREA_CODE
    return country_in(text) if isinstance(label, str) or feed.rename else None
