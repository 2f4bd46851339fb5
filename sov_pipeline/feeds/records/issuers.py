"""Telling a government from an agency, a supranational or a firm, by the words that providers use."""

import re
from functools import lru_cache

from sov_pipeline.common.countries import country_code, plain
from sov_pipeline.feeds.parsing.labels import words

SOVEREIGN, AGENCY, SUPRANATIONAL, FIRM = "sovereign", "agency", "supranational", "firm"
# Classes that leave room for the name: either may hold a government's own bonds, and its agencies'.
GOVERNMENT, RELATED = "government", "government related"


def any_of(text: str) -> re.Pattern[str]:
    """A pattern for whole words, in a text as `plain` spells it."""
    return re.compile(rf"\b(?:{text})\b")


_GOVERNMENT = (
    r"treasur(y|ies)|sovereigns?|governments?|govts?|gov|govies|gilts?|t bills?|staat|staaten|staats\w+|"
    r"bundesanleihen?|schatz\w+|etats?|souverain\w*|gouvernement\w*|tresor|gobiernos?|soberan\w+|tesoro|estado|"
    r"tesoreria general|"
    r"deuda publica|stato|governativ\w+|governo|sovran\w+"
)
# What a column of classes or sectors says. The first that matches holds, so "Government Related" is not sovereign.
_CLASSES = [
    (any_of(r"(government|govt|sovereign) related|staatsnah\w*|ssa|sovereigns? (and )?(supra|agenc)\w+"), RELATED),
    (any_of(r"supra\w*|sovranazional\w+|multilateral\w*"), SUPRANATIONAL),
    (any_of(r"non (gov|sov|treas)\w*"), FIRM),
    (
        any_of(
            r"(government|govt|sovereign|state) (guaranteed?|sponsored|owned)|(quasi|sub|semi) ?(gov|sov)\w*|"
            r"agenc\w+|agenzi[ae]|agentur\w*|local (auth|gov)\w*|region\w*|provinc\w+|municipal\w*|kommun\w+|"
            r"lander\w*|gebietskorperschaft\w*|collectivites|enti locali|comunidades|development banks?|forderbank\w*"
        ),
        AGENCY,
    ),
    (
        any_of(
            r"corp(orates?|orativ\w+)?|industri\w+|financ\w+|finanz\w+|utilit\w+|bank(s|ing|en)?|banques?|banc\w+|"
            r"insurance|covered|pfandbrief\w*|commercial paper|certificates? of deposit|securiti[sz]ed|abs|mbs|cmbs|"
            r"mortgages?|consumer|energ\w+|te(ch|c)nolog\w+|communications?|telecom\w*|telekom\w*|media|medien|"
            r"health ?care|pharma\w*|real estate|reits?|immobili\w+|materials|chemi\w+|auto\w*|transport\w*|retail\w+|"
            r"capital goods|electric|natural gas|oil|mining|metals|brokerage|food|tobacco|leisure|airlines|"
            r"unternehmen\w*|versorger|versicherung\w*|assurances?|seguros|entreprises?|empresas?|societari\w*|"
            r"aziend\w+|firms?"
        ),
        FIRM,
    ),
    (any_of(r"sovereigns?|treasur(y|ies)|souverain\w*|soberan\w+|sovran\w+"), SOVEREIGN),
    (any_of(_GOVERNMENT), GOVERNMENT),
]
_SUPRANATIONALS = any_of(
    r"^eu(?! (gov|sov))|european union|europaische union|union europ\w+|unione europea|supranationals?|^snat|"
    r"eib|^bei|european inv\w* b\w*k|europaische investitionsbank|(banque|banco|banca) europe\w+|"
    r"esm|efsf|efsm|european stability mech\w*|european fin\w* stab\w*|euratom|eurofima|council of europe|"
    r"ibrd|world bank|weltbank|banque mondiale|banco mundial|ebrd|(int\w*|european) (bank|bk) (for )?recon\w*|"
    r"^ifc|int(l|ernational) (finance corp\w*|development assoc\w*)|^adb|afdb|iadb|aiib|isdb|nordic investment bank|"
    r"(asian|african|inter ?american|islamic|new|caribbean|west african) dev\w* (bank|bk)|asian infrastructure|"
    r"corp\w* andina de fomento|central american bank|african export import bank"
)
_AGENCIES = {
    "AT": "oekb|oesterreichische kontrollbank|asfinag|oe?bb infra\\w*",
    "AU": "(?:queensland|new south wales|western australian?) treasury|treasury corp\\w* (?:of )?victoria",
    "BE": "flemish community|region wallonne|communaute francaise",
    "CA": "ontario|quebec|british columbia|alberta|canada housing trust",
    "DE": (
        "kfw|kreditanstalt|rentenbank|nrw ?bank|l bank|fms wertmanagement|freistaat|hansestadt|bundesland|"
        "(?:land|state) (?:of )?(?:baden|berlin|brandenburg|bremen|hamburg|hessen?|mecklenburg|niedersachsen|"
        "lower saxony|nordrhein|north rhine|nrw|rheinland|saarland|sachsen|saxony|schleswig|thue?ringen)"
    ),
    "ES": "ico|instituto de credito oficial|adif|fade|comunidad (?:de|autonoma)|junta de|generalitat|gobierno vasco",
    "FI": "municipality finance|finnvera",
    "FR": "cades|caisse d amortissement|unedic|bpifrance|sncf|agence francaise|caisse des depots|ile de france",
    "IT": "cassa depositi|ferrovie dello stato",
    "JP": "jbic|japan bank for international",
    "MX": "pemex|petroleos mexicanos",
    "NL": "bng|nwb|\\w*waterschapsbank|bank nederlandse gemeenten",
    "NO": "kommunalbanken",
    "SE": "kommuninvest",
    "US": "fannie mae|freddie mac|ginnie mae|fnma|fhlmc|fhlb|gnma|federal (?:home loan|farm credit|national mortgage)",
}
_KNOWN_AGENCY = re.compile("|".join(rf"\b(?P<{code}>{names})\b" for code, names in _AGENCIES.items()))
_ANY_AGENCY = any_of(
    r"(city|region|province|state|canton|county|municipality) of|ville de|region|regione|provincia|comune|ciudad|"
    r"stadt|kanton|(local|regional|metropolitan) government|development bank|export import bank|agency|agence|agencia"
)
# A legal form follows the name, so that "SA 2030" may be South Africa's.
_LEGAL_FORMS = (
    r"ag|gmbh|kgaa|sa|s a|sas|sarl|spa|s p a|srl|nv|n v|bv|b v|plc|ltd|limited|llc|inc|corp|corporation|oyj|asa|"
    r"p?jsc|bhd|holdings?|group"
)
_FIRM = re.compile(
    rf"(?<=\w )(?<! of )({_LEGAL_FORMS})\b|\b(?!bond|gov)[a-z]{{5,}} (se|ab)\b|\b(\w*bank|banque|banco|banca|land)\b"
)
_NAMED_AS_A_FIRM = re.compile(rf"(?<=[a-z] )(?<! of )(?!corp\b)({_LEGAL_FORMS})\b")  # Bloomberg ends bonds in "Corp"
# Governments' bonds by their tickers and everyday names.
_TICKERS = {
    "AT": "ragb",
    "BE": "bgb|olo",
    "BR": "ntn ?[bf]|ltn|lft|tesouro (?:ipca|selic|prefixado)",
    "CL": "bonos (?:de la )?tesoreria",
    "DE": "dbr|dbri|dbrei|obl|obli(?= \\d)|bko|bund|bunds|bobl|schatz|bubill|"
    "bundesanleihe|bundesobligation|bundesschatzanweisung",
    "ES": "spgb|spgbei|spgei|sglt|bonos y oblig del estado|letras del tesoro",
    "FI": "rfgb",
    "FR": "frtr|oat|oati|oatei|btan|btf",
    "GB": "ukt|ukti|ukgi|gilt|gilts|uk treasury",
    "GR": "ggb",
    "HU": "hgb|rephun",
    "IE": "irish (?:government|govt|treasury|tsy)",
    "IT": "btp|btps|btpei|bots|cct|ccts|ccteu|ctz|buoni poliennali|buoni ordinari",
    "JP": "jgb|jgbi",
    "MX": "mbonos?|udibonos?|bondes|cetes",
    "NL": "nether|dsl",
    "PL": "polgb",
    "RO": "romgb|romani",
    "PT": "pgb|ot|obrigacoes do tesouro",
    "US": "ust|t(?= \\d)|tii|tips(?= \\d|$)|tnote|tbond|us treasury|u s treasury",
}
_TICKER = re.compile("|".join(rf"^(?P<{code}>{names})\b" for code, names in _TICKERS.items()))
_GOVERNMENTAL = any_of(_GOVERNMENT)
_AROUND_A_COUNTRY = words(
    "the|of|de|del|della|di|du|la|der|republic|rep|republik|republique|republica|repubblica|kingdom|konigreich|"
    "royaume|reino|regno|federal|fed|federative|federation|bundesrepublik|bundesrepub|grand|duchy|commonwealth|"
    "confederation|peoples|people|s|state|regs|reg|144a|mtn|emtn|bond|bonds|note|notes|bill|bills|anleihe|green|"
    "international|intl|global|sr|unsecured|inflation|index|linked|i|l|n|b|frn|strip|strips|zero|coupon|due|corp|"
    "linker|floater|floating|rate|perp|perpetual|sukuk|"
    "oat|btp|bot|cct|buoni|poliennali|ordinari|bonos|obligaciones|letras|obligation|bundesanl|bundesobligation|anl|v|eo|"
    "eur|usd|gbp|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
)
_ISIN = re.compile(r"[A-Z]{2}[A-Z0-9]{9}\d")


def is_isin(text: str) -> bool:
    return len(text) == 12 and _ISIN.fullmatch(text.upper()) is not None


@lru_cache(maxsize=1 << 12)
def sovereign_named(text: str) -> str | None:
    """The country whose government a name stands for. Every other word in it must be one that goes with such names.

    >>> tuple(map(sovereign_named, ["FRANCE (REPUBLIC OF) RegS", "BTPS 4.5 2031", "France Telecom"]))
    ('FR', 'IT', None)
    """
    key = plain(text[:200])
    if found := _TICKER.match(key):
        return None if _NAMED_AS_A_FIRM.search(key) else found.lastgroup
    for name in (key, plain(re.sub(r"\(.*", "", text[:200]))):
        parts = [word for word in name.split() if not word[0].isdigit()][:12]
        telling = [k for k, word in enumerate(parts) if word not in _AROUND_A_COUNTRY and not _GOVERNMENTAL.match(word)]
        for first in range(telling[0] + 1) if telling else ():
            for last in range(len(parts), telling[-1], -1):
                span = " ".join(parts[first:last])
                if (len(span) > 3 or span in ("us", "usa", "uk")) and (code := country_code(span)):
                    return code
    return None


@lru_cache(maxsize=1 << 12)
def issuer_of_class(text: str) -> str | None:
    """What an asset class or a sector says of the issuer; None if it doesn't say."""
    key = plain(text)
    return next((kind for pattern, kind in _CLASSES if pattern.search(key)), None)


@lru_cache(maxsize=1 << 12)
def issuer_of_name(text: str) -> str | None:
    """The type of issuer that a name gives away; None if it doesn't."""
    key = plain(text)
    if _SUPRANATIONALS.search(key):
        return SUPRANATIONAL
    if _KNOWN_AGENCY.search(key):
        return AGENCY
    if sovereign_named(text):
        return SOVEREIGN
    if _ANY_AGENCY.search(key):
        return AGENCY
    if _FIRM.search(key):
        return FIRM
    return SOVEREIGN if _GOVERNMENTAL.search(key) else None


def agency_country(text: str) -> str | None:
    """The country of a well-known agency, or the one that ends a name such as "Export-Import Bank of India"."""
    key = plain(text)
    if found := _KNOWN_AGENCY.search(key):
        return found.lastgroup
    found = re.search(r"\bbank of ([a-z ]{4,})", key)
    return sovereign_named(found[1]) if found else None
