"""Telling a government's bond from cash, a fund, a derivative or a firm's bond, by the words that providers use."""

import re
from functools import lru_cache

from sov_pipeline.common.countries import country_code, plain
from sov_pipeline.feeds.parsing.labels import words

SOVEREIGN = "a government's bond"
BOND = "a bond"
CASH, FUND, DERIVATIVE, CASH_OR_DERIVATIVE = "cash", "a fund", "a derivative", "cash or a derivative"
OTHER_ISSUER, OTHER_ASSET = "not a government's", "no bond"


def _any_of(text: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{text})\b")


_CASH = (
    r"cash|kasse|barmittel|bankguthaben|liquiditat|liquidites?|liquidita|liquidez|liquidity|tresorerie|especes|"
    r"efectivo|tesoreria|contanti|deposits?|repos?|margin|collateral|receivables?|payables?|current account|"
    r"liquide mittel|tagesgeld|festgeld|disponibilit\w+|other assets|money market|geldmarkt"
)
_DERIVATIVES = (
    r"futures?|fut|forwards?|fwd|swaps?|swaptions?|irs|cds|options?|optionen|opciones|opzioni|futuros|"
    r"deriv(atives?|ate?|ati|es?|ados?)|termin(geschafte?|kontrakte?)|devisentermin\w*|a terme"
)
_FUNDS = r"(?<!sinking )funds?|fonds|fondos?|fondi|\w+fonds|etfs?|ucits|sicav|opcvm|oicr|mmf"
_GOVERNMENT = (
    r"treasur(y|ies)|sovereigns?|governments?|govts?|gov|govies|gilts?|t bills?|staat|staaten|staats\w+|"
    r"bundesanleihen?|schatz\w+|etats?|souverain\w*|gouvernement\w*|tresor|gobiernos?|soberan\w+|tesoro|estado|"
    r"deuda publica|stato|governativ\w+|governo|sovran\w+"
)
# What a column of classes or sectors says. The first that matches holds, so "Government Related" is not sovereign.
_CLASSES = [
    (_any_of(r"cash (and|und|et|y|e|or)\b.*"), CASH_OR_DERIVATIVE),
    (_any_of(rf"{_DERIVATIVES}|fx"), DERIVATIVE),
    (_any_of(_FUNDS), FUND),
    (
        _any_of(
            r"equit(y|ies)|^(common |preferred )?stocks?|shares?|aktien?|"
            r"actions?|acciones|azion\w+|renta variable|commodit\w+"
        ),
        OTHER_ASSET,
    ),
    (
        _any_of(r"(government|govt|sovereign) (related|guaranteed|sponsored|owned)|(quasi|sub|non|semi) \w+"),
        OTHER_ISSUER,
    ),
    (
        _any_of(
            r"corp(orates?|orativ\w+)?|industri\w+|financ\w+|finanz\w+|utilit\w+|bank(s|ing|en)?|banques?|banc\w+|"
            r"insurance|covered|pfandbrief\w*|agenc\w+|agenzie|supra\w*|local (auth|gov)\w*|regional|municipal\w*|"
            r"commercial paper|securiti[sz]ed|"
            r"abs|mbs|cmbs|mortgages?|consumer|energy|technology|communications?|telecom\w*|"
            r"unternehmen\w*|versorger|entreprises?|empresas?|societari\w*|aziend\w+"
        ),
        OTHER_ISSUER,
    ),
    (_any_of(_GOVERNMENT), SOVEREIGN),
    (_any_of(rf"{_CASH}|money markets?|geldmarkt|monetaire|monetario|^(foreign )?currenc(y|ies)$|devisen"), CASH),
    (
        _any_of(
            r"bonds?|notes?|bills?|fixed|debt|rates|\w*anleihen?|renten|schuldverschreibung\w*|festverzinsl\w+|"
            r"obligation\w*|obligacion\w*|obbligazion\w*|bonos?|renta fija|reddito fisso|revenu fixe|taux|"
            r"inflation|linkers?|index linked|floating|floaters?|frns?|zero|strips?"
        ),
        BOND,
    ),
]
# What a name gives away. A legal form follows the name, so that "SA 2030" may be South Africa's.
_NAMES = [
    (_any_of(rf"{_DERIVATIVES}|euro (bund|bobl|schatz|buxl|btp|oat|bono)"), DERIVATIVE),
    (
        re.compile(r"^(eur|usd|gbp|chf|jpy) (?!\d)(eur|usd|gbp|chf|jpy)\b|\b(eur|usd|gbp|chf|jpy) (eur|usd)$"),
        DERIVATIVE,
    ),
    (_any_of(_FUNDS), FUND),
    (re.compile(rf"\b({_CASH})\b|^(eur|usd|gbp|chf|jpy|euro|us dollar)$"), CASH),
    (
        re.compile(
            r"(?<=\w )(ag|gmbh|sa|s a|sas|spa|s p a|srl|nv|n v|bv|b v|plc|ltd|llc|inc|corp|corporation|oyj|asa)\b"
            r"|\b(\w*bank|banque|banco|banca|kfw|eib|efsf|esm|cades|european union|land|(city|region|province) of)\b"
        ),
        OTHER_ISSUER,
    ),
]
# Governments' bonds by their tickers and everyday names.
_TICKERS = {
    "AT": "ragb",
    "BE": "bgb|olo",
    "DE": "dbr|dbri|obl|bko|bund|bunds|bobl|bubill|bundesanleihe|bundesobligation|bundesschatzanweisung",
    "ES": "spgb|spgbei|sglt|bonos y oblig del estado|letras del tesoro",
    "FI": "rfgb",
    "FR": "frtr|oat|oati|oatei|btan|btf",
    "GB": "ukt|ukti|gilt|gilts|uk treasury",
    "GR": "ggb",
    "HU": "hgb|rephun",
    "IE": "irish (?:government|govt|treasury|tsy)",
    "IT": "btp|btps|btpei|bots|cct|ccts|ccteu|ctz|buoni poliennali|buoni ordinari",
    "JP": "jgb",
    "NL": "nether|dsl",
    "PL": "polgb",
    "RO": "romgb|romani",
    "PT": "pgb|ot|obrigacoes do tesouro",
    "US": "ust|tnote|tbond|us treasury|u s treasury",
}
_TICKER = re.compile("|".join(rf"^(?P<{code}>{names})\b" for code, names in _TICKERS.items()))
_GOVERNMENTAL = _any_of(_GOVERNMENT)
_AROUND_A_COUNTRY = words(
    "the|of|de|del|della|di|du|la|der|republic|rep|republik|republique|republica|repubblica|kingdom|konigreich|"
    "royaume|reino|regno|federal|fed|federative|federation|bundesrepublik|bundesrepub|grand|duchy|commonwealth|"
    "confederation|peoples|people|s|state|regs|reg|144a|mtn|emtn|bond|bonds|note|notes|bill|bills|anleihe|green|"
    "international|intl|global|sr|unsecured|inflation|index|linked|i|l|n|b|frn|strip|strips|zero|coupon|due|corp|"
    "oat|btp|bot|cct|buoni|poliennali|ordinari|bonos|obligaciones|letras|obligation|bundesanl|bundesobligation|anl|v|eo|"
    "eur|usd|gbp|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
)
_ISIN = re.compile(r"[A-Z]{2}[A-Z0-9]{9}\d")


def is_isin(text: str) -> bool:
    return _ISIN.fullmatch(text.upper()) is not None


@lru_cache(maxsize=1 << 12)
def sovereign_named(text: str) -> str | None:
    """The country whose government a name stands for. Every other word in it must be one that goes with such names.

    >>> tuple(map(sovereign_named, ["FRANCE (REPUBLIC OF) RegS", "BTPS 4.5 2031", "France Telecom"]))
    ('FR', 'IT', None)
    """
    key = plain(text[:200])
    if found := _TICKER.match(key):
        return found.lastgroup
    for name in (key, plain(re.sub(r"\(.*", "", text[:200]))):
        parts = [word for word in name.split() if not word[0].isdigit()][:12]
        telling = [k for k, word in enumerate(parts) if word not in _AROUND_A_COUNTRY and not _GOVERNMENTAL.match(word)]
        for first in range(telling[0] + 1) if telling else ():
            for last in range(len(parts), telling[-1], -1):
                span = " ".join(parts[first:last])
                if (len(span) > 3 or span in ("us", "usa", "uk")) and (code := country_code(span)):
                    return code
    return None


def mentions_government(text: str) -> bool:
    return _GOVERNMENTAL.search(plain(text)) is not None


@lru_cache(maxsize=1 << 12)
def kind_of_class(text: str) -> str | None:
    """What an asset class or a sector says that a position is; None if its words aren't known."""
    key = plain(text)
    return next((kind for pattern, kind in _CLASSES if pattern.search(key)), None)


@lru_cache(maxsize=1 << 12)
def kind_of_name(text: str) -> str | None:
    """What a position's name says that it is; None if it doesn't say."""
    key = plain(text)
    kind = next((kind for pattern, kind in _NAMES if pattern.search(key)), None)
    if kind in (DERIVATIVE, FUND):  # "Bund future", "Italy Government Bond Fund"
        return kind
    if sovereign_named(text) or (_GOVERNMENTAL.search(key) and (kind is None or "cash management" in key)):
        return SOVEREIGN
    return kind
