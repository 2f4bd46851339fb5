"""Which lines of a holdings file are governments' bonds, and whose."""

import re
from itertools import compress
from typing import NamedTuple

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
    DERIVATIVE,
    FUND,
    OTHER_ISSUER,
    SOVEREIGN,
    is_isin,
    kind_of_class,
    kind_of_name,
    mentions_government,
    sovereign_named,
)

_FIGURES = re.compile(r"\d+")
_CLASS_FIELDS = ("asset_class", "sector", "security_type")


class Identity(NamedTuple):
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
    classes["section"] = records.sections()
    texts = zip(*map(records.labels, ("bond", "name", "isin", "id", "issuer", "country")), strict=True)
    return [
        Identity(
            bond or ("" if name or isin else code),
            name,
            next((text.upper() for text in (isin, code, bond, issuer, name) if text and is_isin(text)), ""),
            "" if is_isin(issuer) else issuer,
            country,
            {field: column[k] for field, column in classes.items() if column[k]},
        )
        for k, (bond, name, isin, code, issuer, country) in enumerate(texts)
    ]


def kinds_of(records: Records, lines: list[Identity]) -> list[str]:
    """SOVEREIGN for each line that is a government's bond, and otherwise what it is. Doubt is an error."""
    kinds = [_kind(records, line) for line in lines]
    unclear = [index for index, kind in enumerate(kinds) if kind is None]
    for index in unclear:
        if field := _doubtful_class(records, lines[index]):
            raise _ask(records, index, field, lines, kinds)
    named = [k for k in unclear if (lines[k].name or lines[k].bond) and not (lines[k].issuer or _vouched_for(records))]
    if named and OTHER_ISSUER in kinds:
        cause = f"the file holds other issuers' bonds too, and doesn't say whose {shown(lines[named[0]].title)} is"
        remedy = "If it is a government's, map its name to the country with `rename`; or add a column 'sector'"
        raise records.error(named[0], "name" if "name" in records.columns else "bond", cause, remedy)
    if named and any(kinds):
        titles = listing(dict.fromkeys(lines[k].title for k in named))
        message = f"{records.grid.name}: taken for governments' bonds, as nothing says otherwise: {titles}"
        records.notes.append(Note("assumed", "issuers", message))
    return [kind or SOVEREIGN for kind in kinds]


def _vouched_for(records: Records) -> bool:
    """Whether `where` picks the lines by their class or issuer, which is the user's word that they are wanted."""
    fields = (field for field in (*_CLASS_FIELDS, "issuer") if field in records.columns)
    return any(key_of(records.header(field)) in map(key_of, records.feed.where) for field in fields)


def _kind(records: Records, line: Identity) -> str | None:
    """None if nothing in the line says what it is."""
    own = (line.bond, line.name, line.isin, "" if line.classes else line.issuer)
    if records.feed.rename and any(text and renamed(text, records.feed) != text for text in own):
        return SOVEREIGN
    classes = {kind_of_class(text) for text in line.classes.values()} - {None, BOND}
    issuer = "" if series_name(line.issuer, records.feed) else line.issuer
    texts = [_without_figures(text) for text in (line.name, line.bond, issuer) if text]
    names = [kind for text in texts if (kind := kind_of_name(text))]
    named = next((kind for kind in names if kind != SOVEREIGN), names[0] if names else None)
    by_country = any(map(sovereign_named, texts))
    if stated := sorted(filter(None, classes - {SOVEREIGN, CASH, OTHER_ISSUER})):
        return named if named in (CASH, FUND, DERIVATIVE) else stated[0]
    if named not in (None, SOVEREIGN):
        return named
    if OTHER_ISSUER in classes:  # a government's bond in a foreign currency is filed under "Government Related"
        related = all(
            mentions_government(text) for text in line.classes.values() if kind_of_class(text) == OTHER_ISSUER
        )
        return SOVEREIGN if related and (by_country or SOVEREIGN in classes) else OTHER_ISSUER
    if CASH in classes:  # and its bills under "Money Market"
        return SOVEREIGN if SOVEREIGN in classes or named == SOVEREIGN else CASH
    return SOVEREIGN if SOVEREIGN in classes else named


def _without_figures(name: str) -> str:
    """One spelling for the names of all an issuer's bonds, so that it is judged once."""
    return _FIGURES.sub("0", name)


def _doubtful_class(records: Records, line: Identity) -> str | None:
    """The field that gives a line a class or an issuer which may or may not be a government's."""
    chosen = {key_of(key) for key in records.feed.where}
    unknown = [field for field, text in line.classes.items() if kind_of_class(text) is None]
    if any(key_of(records.header(field)) in chosen for field in unknown):
        return None
    if line.issuer and not series_name(line.issuer, records.feed):
        return "issuer" if (line.country or line.isin) and key_of(records.header("issuer")) not in chosen else None
    return next((field for field in unknown if field != "security_type" or not line.issuer), None)


def _ask(records: Records, index: int, field: str, lines: list[Identity], kinds: list[str | None]) -> UserError:
    header, values = records.header(field), records.texts(field)
    cause = f"{shown(lines[index].title)} has {header} {shown(values[index])}, which may not be a government's bond"
    plain_cases = (
        kind == SOVEREIGN or not (kind or _doubtful_class(records, line))
        for line, kind in zip(lines, kinds, strict=True)
    )
    sure = sorted(set(compress(values, plain_cases)))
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
            field = next(
                field for field in ("issuer", "country", "isin", "name", "bond", "id") if field in records.columns
            )
            if line.issuer:
                cause, remedy = f"{shown(line.issuer)} is no known country", _RENAME
            elif text := records.labels("isin")[index]:
                cause, remedy = f"{shown(text)} is no ISIN", "Mend the cell, or add a column 'country'"
            elif field in ("issuer", "country", "isin"):
                cause, remedy = "the bond has no issuer", "Give its country, or delete the row"
            else:
                cause = f"no column gives the issuer, and {shown(line.title)} names none"
                remedy = "Head a column 'issuer', or name its header in `fields`"
            raise records.error(index, field, cause, remedy)
        if (by_name := sovereign_named(_without_figures(line.name))) not in (None, code) and renamed(
            line.name, records.feed
        ) == line.name:
            doubt = f"{shown(line.name)} counts as a bond of {code}, though its name suggests {by_name}"
            message = f"{records.grid.name}: {doubt}"
            records.notes.append(Note("implausible", line.name, f"{message}. If that is wrong, map it with `rename`"))
        codes.append(code)
    if from_isins:
        message = f"{records.grid.name}: the countries of {from_isins} of {len(lines)} bonds came from their ISINs"
        records.notes.append(Note("assumed", "issuers", f"{message}, and the bonds were taken for their governments'"))
    return codes


_RENAME = "If this is a government's bond, use an ISO 3166 code or map it with `rename`; if not, delete the row"


def _named_country(records: Records, index: int, line: Identity) -> str | None:
    feed = records.feed
    for text in (line.bond, line.name, line.isin):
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
    if code := country_code(line.isin[:2]):
        return code
    field = next(
        field for field in ("isin", "id", "bond", "issuer", "name") if records.texts(field)[index].upper() == line.isin
    )
    cause = f"the ISIN {line.isin} is international, and names no country"
    raise records.error(index, field, cause, "Add a column 'country', or map the ISIN to its country with `rename`")
