"""Which lines of a holdings file are governments' bonds, and whose."""

from dataclasses import dataclass

from sov_pipeline.common.countries import country_code
from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.feeds.parsing.grid import shown
from sov_pipeline.feeds.parsing.labels import key_of, renamed, series_name
from sov_pipeline.feeds.parsing.results import Note
from sov_pipeline.feeds.parsing.selection import where_with
from sov_pipeline.feeds.records.fields import Records
from sov_pipeline.feeds.records.issuers import (
    BOND,
    CASH,
    OTHER_ISSUER,
    SOVEREIGN,
    is_isin,
    kind_of_class,
    kind_of_name,
    sovereign_named,
)

_CLASS_FIELDS = ("asset_class", "sector", "security_type")


@dataclass(frozen=True)
class Identity:
    """What one line says of itself. A text is empty where the file has none."""

    bond: str
    name: str
    isin: str
    issuer: str
    country: str
    classes: dict[str, str]  # by field

    @property
    def title(self) -> str:
        return self.name or self.bond or self.issuer or self.isin or self.country


def identities(records: Records) -> list[Identity]:
    classes = {field: records.labels(field) for field in _CLASS_FIELDS if field in records.columns}
    texts = zip(*(records.labels(field) for field in ("bond", "name", "isin", "issuer", "country")), strict=True)
    return [
        Identity(
            bond,
            name,
            next((text.upper() for text in (isin, bond, issuer) if is_isin(text)), ""),
            "" if is_isin(issuer) else issuer,
            country,
            {field: column[k] for field, column in classes.items() if column[k]},
        )
        for k, (bond, name, isin, issuer, country) in enumerate(texts)
    ]


def kinds_of(records: Records, lines: list[Identity]) -> list[str]:
    """SOVEREIGN for each line that is a government's bond, and otherwise what it is. Doubt is an error."""
    kinds = [_kind(records, line) for line in lines]
    for index, (line, kind) in enumerate(zip(lines, kinds, strict=True)):
        if kind is None and (field := _doubtful_class(records, line)):
            raise _ask(records, index, field, lines, kinds)
    assumed = [line.title for line, kind in zip(lines, kinds, strict=True) if kind is None]
    if assumed and any(kind not in (None, SOVEREIGN) for kind in kinds):
        message = f"{records.grid.name}: taken for governments' bonds, as nothing says otherwise: {listing(assumed)}"
        records.notes.append(Note("assumed", "issuers", message))
    return [kind or SOVEREIGN for kind in kinds]


def _kind(records: Records, line: Identity) -> str | None:
    """None if nothing in the line says what it is."""
    if any(text and renamed(text, records.feed) != text for text in (line.bond, line.name, line.issuer)):
        return SOVEREIGN
    classes = {kind_of_class(text) for text in line.classes.values()} - {None, BOND}
    issuer = "" if series_name(line.issuer, records.feed) else line.issuer
    names = [kind for text in (line.name, line.bond, issuer) if (kind := kind_of_name(text))]
    named = next((kind for kind in names if kind != SOVEREIGN), names[0] if names else None)
    by_country = any(sovereign_named(text) for text in (line.name, line.bond, issuer))
    if stated := sorted(filter(None, classes - {SOVEREIGN, CASH, OTHER_ISSUER})):
        return stated[0]
    if named not in (None, SOVEREIGN) and not (SOVEREIGN in classes and named == CASH and by_country):
        return named
    if OTHER_ISSUER in classes:  # a government's bond in a foreign currency is filed under "Government Related"
        related = any("related" in key_of(text) for text in line.classes.values())
        return SOVEREIGN if related and (by_country or SOVEREIGN in classes) else OTHER_ISSUER
    if CASH in classes:  # and its bills under "Money Market"
        return SOVEREIGN if SOVEREIGN in classes or named == SOVEREIGN else CASH
    return SOVEREIGN if SOVEREIGN in classes else named


def _doubtful_class(records: Records, line: Identity) -> str | None:
    """The field that gives a line a class or an issuer which may or may not be a government's."""
    chosen = {key_of(key) for key in records.feed.where}
    unknown = [field for field, text in line.classes.items() if kind_of_class(text) is None]
    if any(key_of(records.header(field)) in chosen for field in unknown):
        return None
    if line.issuer and not series_name(line.issuer, records.feed):
        return "issuer" if (line.country or line.isin) and key_of(records.header("issuer")) not in chosen else None
    return unknown[0] if unknown and not line.issuer else None


def _ask(records: Records, index: int, field: str, lines: list[Identity], kinds: list[str | None]) -> UserError:
    header, values = records.header(field), records.texts(field)
    cause = f"{shown(lines[index].title)} has {header} {shown(values[index])}, which may not be a government's bond"
    sure = sorted({value for value, kind in zip(values, kinds, strict=True) if kind == SOVEREIGN})
    doubtful = sorted({value for value, kind in zip(values, kinds, strict=True) if kind is None} - {*sure})
    remedy = f"List in `where` the values of {header} that are, from: {listing(map(shown, sure + doubtful))}"
    if sure and values[index] not in sure:
        remedy = f"Keep the plain cases with {where_with(records.feed, {header: sure})}, and add any others that are"
    return records.error(index, field, cause, remedy)


def countries_of(records: Records, lines: list[Identity]) -> list[str]:
    """Each bond's country: from its issuer, its country, its name, or last of all its ISIN."""
    codes, from_isins = [], 0
    for index, line in enumerate(lines):
        code = _named_country(records, index, line)
        if code is None and line.isin:
            code, from_isins = _isin_country(records, index, line), from_isins + 1
        if code is None:
            field = next(field for field in ("issuer", "country", "isin", "name", "bond") if field in records.columns)
            if line.issuer:
                cause, remedy = f"{shown(line.issuer)} is no known country", _RENAME
            elif field in ("issuer", "country", "isin"):
                cause, remedy = "the bond has no issuer", "Give its country, or delete the row"
            else:
                cause = f"no column gives the issuer, and {shown(line.title)} names none"
                remedy = "Head a column 'issuer', or name its header in `fields`"
            raise records.error(index, field, cause, remedy)
        codes.append(code)
    if from_isins:
        message = f"{records.grid.name}: the countries of {from_isins} of {len(lines)} bonds came from their ISINs"
        records.notes.append(Note("assumed", "issuers", f"{message}, and the bonds were taken for their governments'"))
    return codes


_RENAME = "If this is a government's bond, use an ISO 3166 code or map it with `rename`; if not, delete the row"


def _named_country(records: Records, index: int, line: Identity) -> str | None:
    feed = records.feed
    for text in (line.bond, line.name):
        if text and renamed(text, feed) != text:
            return series_name(text, feed)
    for text in (line.issuer, line.country):
        if text and (code := series_name(text, feed) or sovereign_named(text)):
            return code
    if code := sovereign_named(line.name) or sovereign_named(line.bond):
        return code
    if line.country:
        raise records.error(index, "country", f"{shown(line.country)} is no known country", _RENAME)
    return None


def _isin_country(records: Records, index: int, line: Identity) -> str:
    if code := series_name(line.isin, records.feed) or country_code(line.isin[:2]):
        return code
    field = next(field for field in ("isin", "bond", "issuer") if records.texts(field)[index].upper() == line.isin)
    cause = f"the ISIN {line.isin} is international, and names no country"
    raise records.error(index, field, cause, "Add a column 'country', or map the ISIN to its country with `rename`")
