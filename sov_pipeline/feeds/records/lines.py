"""What each line of a holdings file says of itself, and what kind of line that makes it."""

import re
from difflib import get_close_matches
from typing import NamedTuple

from sov_pipeline.common.countries import plain
from sov_pipeline.common.futures import contract_named, contracts_coded
from sov_pipeline.common.instruments import INSTRUMENTS, ISSUER_TYPES
from sov_pipeline.common.tranches import tranche_named
from sov_pipeline.feeds.parsing.grid import shown
from sov_pipeline.feeds.parsing.labels import renamed, series_name
from sov_pipeline.feeds.records.fields import Records
from sov_pipeline.feeds.records.instruments import (
    BOND,
    FUTURE,
    MONEY_FUND,
    OTHER,
    TRANCHE,
    Clues,
    instrument_of,
    is_a_class,
    is_said_to_be_other,
)
from sov_pipeline.feeds.records.issuers import any_of, is_isin

CLASS_FIELDS = ("asset_class", "sector", "security_type", "issuer_type", "instrument")
_FIGURES = re.compile(r"\d+")
_JUST_A_BOND = re.compile(r"bond|(t-?)?bill|strip|zero", re.IGNORECASE)  # the rest of its line tells which kind
_ONLY_OURS = {"fixed", "linker", "floater", "bond_future", "fx_forward"}  # nobody names a line so
_COUPON_IN_NAME = re.compile(r"[\d¼-¾⅛-⅞] ?%|\d[.,]\d|\d \d/\d\b")
_NOUGHT = re.compile(r"[0.,% ]*")
_ON_A_BOND = any_of(
    r"bonds?|t?notes?|treasury|gilt|bund|btp|oat|bono|jgb|ktb|govt|government|anleihe\w*|\d+ ?(y|yr|year)s?"
)
_ON_NO_BOND = any_of(
    r"euribor|sofr|sonia|estr|saron|libor|euro ?dollar|fed funds?|bank bills?|\d+ ?(m|mo|months?|days?)|swap\w*|eris|"
    r"index|stoxx|s p|dax|ftse|msci|nasdaq|nikkei|equity|crude|brent|gold|fx|currency|curr"
)


class Line(NamedTuple):
    """What one line says of itself. A text is empty where the file has none."""

    bond: str
    name: str
    isin: str
    issuer: str
    country: str
    ticker: str
    contract: str
    instrument: str  # one of ours, if the file states it
    issuer_type: str  # the same
    classes: dict[str, str]  # by field
    clues: Clues
    is_renamed: bool  # `rename` maps it to a country
    states_length: bool  # it has a maturity or a duration

    @property
    def title(self) -> str:
        return self.name or self.bond or self.issuer or self.isin or self.contract or self.country

    @property
    def tranche(self) -> str | None:
        """The first of its texts that names a tranche."""
        return next((text for text in (self.name, self.bond, self.issuer, self.country) if tranche_named(text)), None)


def lines_of(records: Records) -> list[Line]:
    instruments, issuer_types = _stated_instruments(records), _stated_issuer_types(records)
    classes = {field: records.labels(field) for field in CLASS_FIELDS if field in records.columns}
    classes["section"] = records.sections()
    texts = (records.labels(field) for field in ("bond", "name", "isin", "id", "issuer", "country"))
    codes = zip(records.labels("ticker"), records.labels("contract"), instruments, issuer_types, strict=True)
    terms = zip(*map(records.labels, ("coupon", "maturity", "maturity_years", "duration")), strict=True)
    feed, lines = records.feed, []
    labels = {*records.labels("issuer"), *records.labels("country")}
    no_countries = {text for text in labels if text and not series_name(text, feed)}
    for k, (bond, name, isin, code, issuer, country) in enumerate(zip(*texts, strict=True)):
        (ticker, contract, instrument, issuer_type), (coupon, day, years, duration) = next(codes), next(terms)
        if not (name or bond) and isin.casefold().startswith("cash"):  # a file of ISINs has nowhere else to say so
            name = isin
        isin = next((text.upper() for text in (isin, code, bond, issuer, name) if text and is_isin(text)), "")
        bond, issuer = bond or ("" if name or isin else code), "" if is_isin(issuer) else issuer
        own = {field: column[k] for field, column in classes.items() if column[k] not in ("", instrument, issuer_type)}
        names = [text for text in (name, bond) if text and text.upper() != isin]
        names += [text for text in (issuer or ("" if names else country),) if text in no_countries]
        pays = not _NOUGHT.fullmatch(coupon) if coupon else bool(_COUPON_IN_NAME.search(name or bond))
        clues = Clues(tuple(map(without_figures, names)), tuple(own.values()), pays, bool(day or years), bool(duration))
        mapped = (bond, name, isin, issuer) if feed.rename else ()
        is_renamed = any(text and renamed(text, feed) != text for text in mapped)
        lines.append(
            Line(
                bond,
                name,
                isin,
                issuer,
                country,
                ticker,
                contract,
                instrument,
                issuer_type,
                own,
                clues,
                is_renamed,
                bool(day or years or duration),
            )
        )
    return lines


def without_figures(name: str) -> str:
    """One spelling for the names of all an issuer's bonds, so that it is judged once."""
    return _FIGURES.sub("0", name)


def _spelt_as_ours(text: str) -> str:
    return plain(text).replace(" ", "_")


def _is_misspelt(key: str, ours: tuple[str, ...]) -> bool:
    return key.removesuffix("s") not in ours and key not in ours and bool(get_close_matches(key, ours, 1, 0.8))


def settle_instrument_column(records: Records) -> None:
    """A column headed "Instrument" holds our kinds, a provider's classes, or else the lines' names."""
    if "instrument" not in records.columns or _holds_our_instruments(records):
        return
    if free := next((field for field in ("name", "bond") if field not in records.columns), None):
        is_classes = "name" in records.columns and not any(map(_FIGURES.search, records.labels("instrument")))
        if not is_classes and not (free == "bond" and "isin" in records.columns):
            records.columns[free] = records.columns.pop("instrument")


def _holds_our_instruments(records: Records) -> bool:
    texts = set(records.labels("instrument")) - {""}
    keys = map(_spelt_as_ours, texts)
    return bool(texts & _ONLY_OURS) or all(key in INSTRUMENTS or _is_misspelt(key, INSTRUMENTS) for key in keys)


def _stated_instruments(records: Records) -> list[str]:
    texts = records.labels("instrument")
    if not _holds_our_instruments(records):
        return [""] * len(texts)
    keys = {text: "" if _JUST_A_BOND.fullmatch(text) else _spelt_as_ours(text) for text in dict.fromkeys(texts)}
    for text, key in keys.items():
        if key and key not in INSTRUMENTS:
            cause = f"{shown(text)} is no known instrument"
            raise records.error(texts.index(text), "instrument", cause, f"Use one of: {', '.join(INSTRUMENTS)}")
    return [keys[text] for text in texts]


def _stated_issuer_types(records: Records) -> list[str]:
    """Each line's stated type of issuer. It is empty for any other word, which is left to be read as a sector."""
    texts = records.labels("issuer_type")
    keys = {text: _spelt_as_ours(text) for text in dict.fromkeys(texts)}
    for text, key in keys.items():
        if _is_misspelt(key, ISSUER_TYPES) and not is_a_class(text):
            cause = f"{shown(text)} is no known type of issuer"
            raise records.error(texts.index(text), "issuer_type", cause, f"Use one of: {', '.join(ISSUER_TYPES)}")
    return [keys[text] if keys[text] in ISSUER_TYPES else "" for text in texts]


def kinds_of(records: Records, lines: list[Line]) -> list[str]:
    """Each line's stored instrument; but BOND for any bond whose kind isn't stated, and MONEY_FUND for such cash."""
    counts, sold = records.labels("contracts"), records.labels("sell_currency")
    kinds = [_kind(line, bool(count), bool(sale)) for line, count, sale in zip(lines, counts, sold, strict=True)]
    if None in kinds:
        index = kinds.index(None)
        cause = f"{shown(lines[index].title)} could be a bond or a future"
        remedy = "Add a column 'instrument' that says 'fixed' or 'bond_future'"
        raise records.error(index, title_field(records), cause, remedy)
    return list(filter(None, kinds))


def _kind(line: Line, has_contracts: bool, has_a_sale: bool) -> str | None:
    if line.instrument:
        is_a_fund = line.instrument == "cash" and instrument_of(line.clues) == MONEY_FUND
        return MONEY_FUND if is_a_fund else line.instrument
    if ":" in line.title and tranche_named(line.title):
        return TRANCHE
    kind = instrument_of(line.clues._replace(names=()) if line.is_renamed and line.clues.pays else line.clues)
    if kind in (BOND, None) and has_a_sale:
        return "fx_forward"
    if kind in (BOND, None, OTHER) and _is_coded_as_a_future(line, has_contracts, kind):
        kind = FUTURE
    if kind == FUTURE:
        return "bond_future" if _is_on_a_bond(line) else OTHER
    return kind


def _is_coded_as_a_future(line: Line, has_contracts: bool, kind: str | None) -> bool:
    """Whether a count of contracts or a ticker shows a future that no word names."""
    if kind == OTHER and (is_said_to_be_other(line.clues) or line.clues.pays):
        return False
    if line.contract and (contracts_coded(line.contract) or contract_named(line.contract)):
        return True
    if line.clues.pays:
        return False
    texts = filter(None, (line.name, line.bond, line.ticker))
    return has_contracts or any(contracts_coded(text, dated=True) for text in texts)


def _is_on_a_bond(line: Line) -> bool:
    if any(contracts_coded(text) for text in (line.contract, line.ticker, line.name, line.bond)):
        return True
    names = " ".join((line.contract, line.name, line.bond))
    if _ON_NO_BOND.search(plain(names)):
        return False
    said = (text for text in line.classes.values() if instrument_of(Clues((), (text,), False, False, False)) == FUTURE)
    return bool(contract_named(names) or _ON_A_BOND.search(plain(" ".join((names, *said)))))


def title_field(records: Records) -> str:
    """The field at which an error about a whole line points."""
    fields = ("name", "bond", "issuer", "isin", "id", "contract", "country", "instrument")
    return next(field for field in fields if field in records.columns)
