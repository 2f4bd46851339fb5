"""Telling a bond from cash, a fund or a derivative, and one kind of bond from another, by providers' words."""

import re
from functools import lru_cache
from typing import NamedTuple

from sov_pipeline.common.countries import plain
from sov_pipeline.common.currencies import REFERENCE_ISSUERS
from sov_pipeline.feeds.records.issuers import (
    FIRM,
    GOVERNMENT,
    SOVEREIGN,
    any_of,
    issuer_of_class,
    issuer_of_name,
    sovereign_named,
)

# What words can say. A BOND, a FUTURE and a MONEY_FUND are narrowed to one of the stored instruments later.
BOND, FUTURE, MONEY_FUND = "bond", "future", "money fund"
CASH, FORWARD, SWAP, CDS, TRANCHE, OTHER = "cash", "fx_forward", "swap", "cds", "tranche", "other"
_FUND, _REPO, _MONEY_MARKET, _DERIVATIVE, _NO_BOND, _REST = "fund", "repo", "money", "derivative", "no bond", "rest"
_DERIVATIVES = (OTHER, CDS, FUTURE, SWAP, FORWARD)  # the more telling first

_CODES = "|".join(code.lower() for code in REFERENCE_ISSUERS if code != "ALL")
_PAIR = rf"(?P<first>{_CODES}) ?(?!(?P=first))({_CODES})(?! cash)"
_MARGIN = r"margins?|collateral|sicherheit\w*|futures? (offset|cash)|reverse repos?"
_CASH = (
    r"cash|kasse|barmittel|bankguthaben|liquiditat|liquidites?|liquidita|liquidez|liquidity|tresorerie|especes|"
    r"efectivo|tesoreria|contanti|deposits?|depositos?|receivables?|payables?|(current|bank|call) account|"
    r"compte courant|cuenta corriente|conto corrente|liquide mittel|tagesgeld|festgeld|call money|disponibilit\w+|"
    r"other assets|net current assets"
)
_MONEY = r"money markets?|geldmarkt\w*|monetaires?|monetari[oa]s?"
_FUNDS = r"(?<!sinking )funds?|fnd|fonds|fondos?|fondi|\w+fonds|etfs?|ucits|sicav|opcvm|oicr"
_BONDS = (
    r"bonds?|notes?|bills?|debt|sukuk|\w*anleihen?|renten|schuldverschreibung\w*|festverzinsl\w+|obligation\w*|"
    r"obligacion\w*|obbligazion\w*|bonos?|letras?|linkers?|floaters?|frns?|strips?"
)
# What a name and a class say alike. The first that matches holds.
_EITHER = [
    (any_of(_MARGIN), CASH),
    (any_of(r"options?|swaptions?|optionen|optionsschein\w*|opcion(es)?|opzion[ei]|warrants?|itraxx|cdx"), OTHER),
    (any_of(r"cds|credit default|kreditausfall\w*|(?<!inflation )(?<!capital )protection"), CDS),
    (
        any_of(r"devisentermin\w*|change a terme|(cambi|valut[ae]|divisas?) a (termine|plazo)|seguros? de cambio"),
        FORWARD,
    ),
    (any_of(r"futures?|fut|futuros?|\w*terminkontrakte?|contrats? a terme|\w+futures?"), FUTURE),
    (any_of(r"\w*swaps?|irs|ois|trs|ccs|ccirs|xccy|zcis|permutas?"), SWAP),
    (any_of(rf"forwards?|fwd|ndfs?|termingeschafte?|a terme|{_PAIR}"), FORWARD),
    (any_of(r"repos?|repurchase agreements?|pensionsgeschaft\w*|pronti contro termine"), _REPO),
    (re.compile(rf"^(?=.*\b({_FUNDS})\b).*\b({_CASH}|{_MONEY}|csh|liq|liquid)\b|\b(mmf|[lc]v?nav)\b"), MONEY_FUND),
    (any_of(_FUNDS), _FUND),
]
_CLASSES = [
    (any_of(r"cash (and )?equivalents?"), _MONEY_MARKET),
    (re.compile(rf"\b({_CASH}) (and|und|et|y|e|or|o|ou|oder|deriv\w+)\b"), _NO_BOND),
    *_EITHER,
    (any_of(r"fx|foreign exchange"), FORWARD),
    (any_of(r"deriv(atives?|ate?|ati|es?|ados?)"), _DERIVATIVE),
    (
        any_of(r"equit(y|ies)|^(common |preferred )?stocks?|shares?|aktien?|actions?|acciones|azion\w+|renta variable"),
        OTHER,
    ),
    (any_of(r"commodit\w+"), OTHER),
    (any_of(r"certificates? of deposit|commercial paper"), BOND),
    (any_of(_MONEY), _MONEY_MARKET),
    (any_of(rf"{_CASH}|^(foreign )?currenc(y|ies)$|devisen"), CASH),
    (
        any_of(
            rf"{_BONDS}|fixed|rates|renta fija|reddito fisso|revenu fixe|taux|inflation\w*|index linked|tips|floating|"
            r"zero|perpetual"
        ),
        BOND,
    ),
    (re.compile(r"^(others?|sonstige\w*|autres?|otros?|altr[oi])$"), _REST),
]
_NAMES = [
    *_EITHER,
    (any_of(_MONEY), MONEY_FUND),
    (re.compile(rf"\b({_CASH})\b|^({_CODES}|euro|us dollar|pound sterling|japanese yen|swiss franc)$"), CASH),
]
_SIDE = any_of(r"(long|short) positions?|short sales?|sold short|leerverkauf\w*|a decouvert|^(longs|shorts)$")
_BOND_WORDS = any_of(_BONDS)
_ONLY_OF_DERIVATIVES = any_of("irs|cds|trs|credit default|total return|asset swap|swaptions?|itraxx|cdx|call|put")
_CALL_OR_PUT = re.compile(r"\b(call|put)s?\b(?! (account|money|date))")
_UNUSUAL = {
    SWAP: any_of(
        r"infl\w*|cpi|hicp\w*|rpi|zcis|cross|currency|wahrungs\w*|devisen\w*|fx|xccy|ccs|ccirs|basis|total return|trs|"
        r"equity|variance|commodity|asset swap|credit"
    ),
    CDS: any_of(r"index|indices|basket|tranche"),
    FORWARD: any_of(r"bonds?|tba|fra|rate agreement|btp|bund|oat|gilt|treasury|commodity|gold"),
}
# Exchanges' names for their futures, which a bond may bear too; and what shows that a name is a contract's.
_EXCHANGE_NAME = any_of(
    r"euro ?(bund|bobl|schatz|buxl|btp|oat|bono)|long gilt|us (long|ultra)( t)? bond|"
    r"(us|can|jpn|aust?) \d+ ?yr? (ultra|(t )?note|bond)"
)
_DELIVERY = any_of(r"(mar|mrz|jun|giu|sep|sept|set|dec|dez|dic)[a-z]* ?\d+|cbo?t|cme|eurex|ose|liffe|comdty")

_NEGATED = r"(?<!non )(?<!not )(?<!ex )"
_LINKED = any_of(
    rf"{_NEGATED}(infl|inflat\w*|inflacion|inflazione|linkers?|(index|idx) (linked|lkd|lnkd)|indexee?s?|"
    r"indexiert\w*|indexad[oa]s?|indicizzat[oaie]|i l|ilbs?|cpi|hicp\w*|rpi|ipca|real return)"
)
_LINKED_GOVERNMENTS = any_of(
    r"tips|tii|ukti|ukgi|il (gilt|treasury|tsy)|(gilt|treasury|tsy) il|(oat|btps?|bund|bono|obligacion) ?e?i|"
    r"btp italia|dbre?i|^obli(?= \d)|spgb?ei|jgbi|rrb|udibonos?|mudi|ntn ?b|cpi linked"
)
_FLOATING = any_of(
    rf"{_NEGATED}(float|floaters?|floating|flt|frns?|flottante?s?|flotantes?|variab(le|les|ile|el|ler)|euribor|sofr)"
)
_FLOATING_GOVERNMENTS = any_of(r"ccts?|ccteu|lft|selic|bondes|letras? financeiras?|certificati di credito")
_PARTLY_FIXED = any_of(r"fix(ed)?(?! (income|interest))|nominal and|and nominal")
_NO_COUPON = any_of(
    r"t?bills?|zeros?|zc|strips?|stripped|discount|bubills?|bots?|ctz|btf|sglt|letras?|cetes|ltn|nullkupon\w*|"
    r"unverzinslich\w*|buoni ordinari|commercial paper|coupon zero"
)


class Clues(NamedTuple):
    """What tells a line's kind. The names have a 0 for each figure, so that an issuer's bonds are judged once."""

    names: tuple[str, ...]
    classes: tuple[str, ...]
    pays: bool  # it has a coupon above nought
    matures: bool
    has_duration: bool


def is_a_class(text: str) -> bool:
    """Whether a text says what kind of line, or whose, is meant."""
    return bool(_of_class(text) or issuer_of_class(text) or is_a_side(text))


def is_a_side(text: str) -> bool:
    """Whether a heading stands over long or short positions."""
    return _SIDE.search(plain(text)) is not None


@lru_cache(maxsize=1 << 12)
def _of_class(text: str) -> str | None:
    key = plain(text)
    return next((kind for pattern, kind in _CLASSES if pattern.search(key)), None)


def _of_name(text: str) -> str | None:
    key = plain(text)
    return next((kind for pattern, kind in _NAMES if pattern.search(key)), None)


@lru_cache(maxsize=1 << 12)
def instrument_of(clues: Clues) -> str | None:
    """BOND, FUTURE, MONEY_FUND or a stored instrument. None if the line could as well be a bond as a future."""
    classes = set(map(_of_class, clues.classes))
    named = next(filter(None, map(_of_name, clues.names)), None)
    words = plain(" ".join(clues.names))
    if stated := next((kind for kind in _DERIVATIVES if kind in classes), None):
        if named == CASH and stated != OTHER:  # a future's margin, or the cash leg of a forward
            return FORWARD if stated == FORWARD and not re.search(_MARGIN, words) else CASH
        return _narrowed(named if named in (OTHER, CDS) else stated, clues)
    if named and _is_a_bond_despite(named, clues, classes):
        named = None
    if named in _DERIVATIVES:
        return _narrowed(named, clues)
    if _CALL_OR_PUT.search(words) and not (clues.pays or named or (BOND in classes and clues.matures)):
        return OTHER
    could_be_a_future = classes & {_DERIVATIVE, _NO_BOND} or not (clues.pays or _NO_COUPON.search(words))
    if could_be_a_future and not named and _EXCHANGE_NAME.search(words):
        return _future_or_bond(clues, classes, words)
    return _cash_or_bond(named, clues, classes)


def _narrowed(kind: str, clues: Clues) -> str:
    """Options, and swaps and forwards on other things than rates and currencies, are OTHER."""
    if _CALL_OR_PUT.search(plain(" ".join(clues.names))):
        return OTHER
    texts = (*clues.names, *(text for text in clues.classes if _of_class(text) == kind))
    return OTHER if kind in _UNUSUAL and _UNUSUAL[kind].search(plain(" ".join(texts))) else kind


def _is_a_bond_despite(named: str, clues: Clues, classes: set[str | None]) -> bool:
    """Whether a word in a name is only part of the issuer's: "Forward Air Corp", "Bonos de la Tesorería"."""
    if classes & {CASH, MONEY_FUND, _FUND, _REPO, _DERIVATIVE} or named == _REPO:
        return False
    words = plain(" ".join(clues.names))
    issuers = set(map(issuer_of_class, clues.classes)) - {None}
    has_terms = clues.pays and clues.matures
    if named in _DERIVATIVES:
        if not has_terms or _NO_BOND in classes or _ONLY_OF_DERIVATIVES.search(words):
            return False
        if named in (SWAP, CDS):  # a restructuring's bonds are named after it
            return bool(issuers and _BOND_WORDS.search(words))
        return FIRM in (*issuers, issuer_of_name(clues.names[0])) or bool(issuers and named == OTHER)
    if named != CASH:
        return has_terms and bool(issuers or BOND in classes or named == _FUND)
    if re.search(_MARGIN, words) and not has_terms:
        return False
    if _BOND_WORDS.search(words) or "tesoreria general" in words:
        return True
    if "tesoreria" in words:  # Spanish for cash, and Chile's treasury
        return has_terms or bool(issuers & {SOVEREIGN, GOVERNMENT} and _NO_BOND not in classes)
    return clues.matures and bool(issuers or any(map(sovereign_named, clues.names))) and _NO_BOND not in classes


def _future_or_bond(clues: Clues, classes: set[str | None], words: str) -> str | None:
    """What a line with no coupon and a name such as "Euro-Bund" or "Long gilt" is; None if that is unclear."""
    if _DELIVERY.search(words) or classes & {_DERIVATIVE, _NO_BOND}:
        return FUTURE
    has_a_year = re.search(r"\d(?! ?y)", words) is not None
    if has_a_year or (any(map(is_a_class, clues.classes)) and (clues.has_duration or clues.matures)):
        return BOND
    return None if clues.has_duration or clues.matures else FUTURE


def _cash_or_bond(named: str | None, clues: Clues, classes: set[str | None]) -> str:
    as_cash = bool(classes & {CASH, _MONEY_MARKET})
    if MONEY_FUND in (named, *classes) or (as_cash and _FUND in (named, *classes)):
        return MONEY_FUND
    if _REPO in (named, *classes):
        return CASH if as_cash else OTHER
    if named == CASH:
        return CASH
    if named == _FUND or (_FUND in classes and not (clues.pays and clues.matures)):
        return OTHER
    if _DERIVATIVE in classes:
        return OTHER
    if as_cash or _NO_BOND in classes:
        return BOND if _is_short_paper(clues, classes) else CASH if as_cash else OTHER
    is_unknown = not (clues.matures or BOND in classes or any(map(issuer_of_name, clues.names)))
    return OTHER if _REST in classes and is_unknown and not any(map(issuer_of_class, clues.classes)) else BOND


def _is_short_paper(clues: Clues, classes: set[str | None]) -> bool:
    """Whether a line is a bill, which providers file under cash or the money market."""
    if any(map(sovereign_named, clues.names)) and (clues.matures or _MONEY_MARKET in classes):
        return True
    if {SOVEREIGN, GOVERNMENT} & set(map(issuer_of_class, clues.classes)) or BOND in classes:
        return clues.matures or clues.has_duration
    return has_no_coupon(" ".join(clues.names))


@lru_cache(maxsize=1 << 12)
def kind_of_bond(texts: tuple[str, ...], *, sovereign: bool) -> str:
    """Whether a bond is a linker, a floater or fixed, by its names and classes. Only governments have the tickers."""
    keys = [plain(text) for text in texts]
    if sovereign and any(map(_LINKED_GOVERNMENTS.search, keys)):
        return "linker"
    if sovereign and any(map(_FLOATING_GOVERNMENTS.search, keys)):
        return "floater"
    if any(_LINKED.search(key) and "nominal" not in key for key in keys):
        return "linker"
    return "floater" if any(_FLOATING.search(key) and not _PARTLY_FIXED.search(key) for key in keys) else "fixed"


def has_no_coupon(text: str) -> bool:
    """Whether a name or a class is that of a bill, a strip or a zero."""
    return _NO_COUPON.search(plain(text)) is not None


def is_said_to_be_other(clues: Clues) -> bool:
    """Whether a line is OTHER by a word such as "option" or "fund", and not just for want of a better one."""
    said = {*map(_of_class, clues.classes), *map(_of_name, clues.names)}
    return bool(said - {None, BOND, _DERIVATIVE, _NO_BOND, _REST} or _CALL_OR_PUT.search(plain(" ".join(clues.names))))
