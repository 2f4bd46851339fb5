"""The bond futures that can be measured. `futures.toml` lists them."""

import re
import tomllib
from dataclasses import dataclass
from importlib.resources import files

from sov_pipeline.common.countries import country_code, plain
from sov_pipeline.common.currencies import HOME_CURRENCIES


@dataclass(frozen=True)
class Contract:
    country: str
    size: float
    years: float
    coupon_pct: float
    tickers: list[str]
    name: str

    @property
    def currency(self) -> str:
        return HOME_CURRENCIES[self.country]


CONTRACTS = {
    code: Contract(**terms)
    for code, terms in tomllib.loads(files(__package__).joinpath("futures.toml").read_text("utf-8")).items()
}
_NAMES = {code: re.compile(rf"\b(?:{contract.name})\b") for code, contract in CONTRACTS.items()}
# Other contracts whose names hold those of the listed ones: of another size, or another market.
_UNLISTED = re.compile(
    r"\b(e?mini|micro|yield|aus|aust\w*|kor|korean|ktb|nz|chinese|20 ?y\w*|(3|30) ?y\w* (btp|oat|jgb|bono)|"
    r"ultra.* gilt)\b"
)
_DELIVERY = r"[ _]?[FGHJKMNQUVXZ]\d\d?"
_CODES = {
    dated: {
        code: re.compile(rf"(?:{'|'.join([code, *contract.tickers])})(?:{ending})(?: COMDTY)?")
        for code, contract in CONTRACTS.items()
    }
    for dated, ending in ((True, rf"{_DELIVERY}|[1A](?= COMDTY)"), (False, rf"{_DELIVERY}| ?[1A]|"))
}


def contract_named(name: str) -> str | None:
    """The contract that a future's name stands for. A bond's name may match too, so ask only of futures.

    >>> contract_named("EURO-BUND DEC 25"), contract_named("US 10YR NOTE (CBT)"), contract_named("AUST 10YR BOND")
    ('FGBL', 'ZN', None)
    """
    key = plain(name)
    code = next((code for code, pattern in _NAMES.items() if pattern.search(key)), None)
    if code is None or _UNLISTED.search(key):
        return None
    countries = {country_code(word) for word in key.split() if len(word) > 4} - {None}
    return code if countries <= {CONTRACTS[code].country} else None


def contracts_coded(text: str, *, dated: bool = False) -> list[str]:
    """The contracts that a code or a ticker may stand for; if `dated`, only one with its month of delivery.

    >>> contracts_coded("TYH6 Comdty"), contracts_coded("FGBLU5"), contracts_coded("UBZ5")
    (['ZN'], ['FGBL'], ['FGBX', 'UB'])
    """
    text = text.upper()
    if len(text) > 16 or (dated and not re.search(r"[A-Z]\d\d?$|COMDTY$", text)):
        return []
    if text in CONTRACTS:
        return [text]
    codes = [code for code, pattern in _CODES[dated].items() if pattern.fullmatch(text)]
    return codes[:1] if text.endswith("COMDTY") else codes  # the vendor's UB, listed first, is the Buxl
