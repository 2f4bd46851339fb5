"""Whose risk each line is: the type of its issuer, and the country. Real doubt is an error."""

import json
import re

from sov_pipeline.common.countries import country_code, plain
from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.common.futures import CONTRACTS
from sov_pipeline.common.instruments import BONDS, NO_COUNTRY
from sov_pipeline.feeds.parsing.grid import shown
from sov_pipeline.feeds.parsing.labels import is_aggregate, key_of, renamed, series_name
from sov_pipeline.feeds.records.fields import Records
from sov_pipeline.feeds.records.instruments import BOND, CDS, TRANCHE, is_a_class
from sov_pipeline.feeds.records.issuers import (
    AGENCY,
    FIRM,
    GOVERNMENT,
    RELATED,
    SOVEREIGN,
    SUPRANATIONAL,
    agency_country,
    any_of,
    issuer_of_class,
    issuer_of_name,
    sovereign_named,
)
from sov_pipeline.feeds.records.lines import CLASS_FIELDS, Line, title_field, without_figures

_AROUND_A_REFERENCE = any_of(
    r"cds|credit|default|swaps?|protection|on|auf|sur|sobre|su|buy|buyer|bought|sell|seller|sold|long|short|"
    r"sr|snr|senior|[dc]r?\d+|\d\w*|y|yr|years?|bps?|single|name|eur|usd"
)
_RENAME = "Use an ISO 3166 code, or map it with `rename`"


def issuer_types_of(records: Records, lines: list[Line], kinds: list[str]) -> list[str | None]:
    """For bonds, futures and CDS. A bond that says nothing of its issuer but its country is that government's."""
    types: list[str | None] = []
    unclear = []
    for index, (line, kind) in enumerate(zip(lines, kinds, strict=True)):
        if kind not in (BOND, *BONDS, CDS) or kind == TRANCHE:
            types.append(SOVEREIGN if kind == "bond_future" else None)
            continue
        told = line.issuer_type or _issuer_type(line, _names(line, kind))
        if told is None:
            _refuse_doubt(records, index, line, kind)
            unclear.append(index)
        types.append(told)
    _settle_unknown_names(records, lines, types, [k for k in unclear if kinds[k] != CDS])
    for index in unclear:
        types[index] = SOVEREIGN
    return types


def issuer_names_of(records: Records, lines: list[Line], kinds: list[str], types: list[str | None]) -> list[str | None]:
    """For the lines whose country doesn't say whose default they bear: the file's issuer, or the tranche's name."""
    names: list[str | None] = []
    for index, (line, kind, issuer_type) in enumerate(zip(lines, kinds, types, strict=True)):
        if kind == TRANCHE and not line.tranche:
            remedy = "Name it like '70:30 senior', with sizes that sum to 100, senior first; or 'pool'"
            raise records.error(index, title_field(records), f"{shown(line.title)} names no tranche", remedy)
        is_named = issuer_type in (SUPRANATIONAL, FIRM) and not series_name(line.issuer, records.feed)
        names.append(line.tranche if kind == TRANCHE else line.issuer or None if is_named else None)
    return names


def _names(line: Line, kind: str) -> tuple[str, ...]:
    """A line's names; for a CDS, what they leave for its reference."""
    if kind != CDS:
        return line.clues.names
    return tuple(filter(None, (" ".join(_AROUND_A_REFERENCE.sub(" ", plain(n)).split()) for n in line.clues.names)))


def _issuer_type(line: Line, names: tuple[str, ...]) -> str | None:
    """The line's type of issuer; None if nothing in the line says."""
    classes = set(map(issuer_of_class, line.clues.classes))
    if line.is_renamed:
        return next((kind for kind in (AGENCY, FIRM) if kind in classes and SOVEREIGN not in classes), SOVEREIGN)
    named = set(map(issuer_of_name, names))
    if SUPRANATIONAL in classes | named or line.isin.startswith("EU"):
        return SUPRANATIONAL
    if AGENCY in classes:
        return AGENCY
    if SOVEREIGN in classes:  # a government may borrow through a vehicle with a firm's name
        return SOVEREIGN
    if AGENCY in named:
        return AGENCY
    if FIRM in classes:
        return FIRM
    if GOVERNMENT in classes:
        return SOVEREIGN
    if RELATED in classes:  # a government's bond in a foreign currency is filed there too
        return SOVEREIGN if any(map(sovereign_named, names)) else AGENCY
    if told := next((kind for kind in (FIRM, SOVEREIGN) if kind in named), None):
        return told
    return SUPRANATIONAL if issuer_of_name(line.country) == SUPRANATIONAL else None


def _is_chosen(records: Records, field: str) -> bool:
    """Whether `where` picks the lines by this field, which is the user's word that they are governments'."""
    return field in records.columns and key_of(records.header(field)) in map(key_of, records.feed.where)


def _refuse_doubt(records: Records, index: int, line: Line, kind: str) -> None:
    """A line has a class or an issuer which may or may not be a government's."""
    unknown = [field for field, text in line.classes.items() if field != "instrument" and not is_a_class(text)]
    if any(_is_chosen(records, field) for field in unknown):
        return
    if line.issuer and not series_name(line.issuer, records.feed):
        unknown = ["issuer"] if (line.country or line.isin) and not _is_chosen(records, "issuer") else []
    for field in unknown:
        if field != "security_type" or not line.issuer:
            said = f"{records.header(field)} {shown(records.texts(field)[index])}"
            raise _ask(records, index, line, field, f"{shown(line.title)} has {said}, which may not be a government's")
    if kind == CDS and not line.issuer and _names(line, kind):
        raise _ask(records, index, line, title_field(records), f"{shown(line.title)} may not be on a government")


def _ask(records: Records, index: int, line: Line, field: str, cause: str) -> UserError:
    code = series_name(line.country, records.feed) or country_code(line.isin[:2]) or "its country"
    entries = ", ".join(
        f"{json.dumps(old, ensure_ascii=False)} = {json.dumps(new, ensure_ascii=False)}"
        for old, new in (records.feed.rename | {line.title: code}).items()
    )
    remedy = "Add a column 'issuer_type' that says sovereign, agency, supranational or firm"
    if line.title != line.country:
        remedy += f". If it is a government's, `rename = {{ {entries} }}` will do too"
    return records.error(index, field, cause, remedy)


def _settle_unknown_names(records: Records, lines: list[Line], types: list[str | None], unclear: list[int]) -> None:
    """Refuse names that tell no type of issuer if firms or agencies are held too, and otherwise note them."""
    if any(line.issuer_type for line in lines) or any(_is_chosen(records, f) for f in (*CLASS_FIELDS, "issuer")):
        return
    named = [k for k in unclear if (lines[k].name or lines[k].bond) and not lines[k].issuer]
    if named and {FIRM, AGENCY} & set(types):
        line = lines[named[0]]
        cause = f"the file holds other issuers' bonds too, and doesn't say whose {shown(line.title)} is"
        raise _ask(records, named[0], line, title_field(records), cause)
    if named and any(types):
        titles = listing(dict.fromkeys(lines[k].title for k in named))
        records.note("assumed", "issuers", f"taken for governments' bonds, as nothing says otherwise: {titles}")


def countries_of(
    records: Records, lines: list[Line], kinds: list[str], types: list[str | None], contracts: list[str | None]
) -> list[str]:
    """Each line's country: from its contract, its issuer, its country, its name, or last of all its ISIN."""
    codes, from_isins, doubtful = [], 0, []
    for index, (line, kind, issuer_type) in enumerate(zip(lines, kinds, types, strict=True)):
        code: str | None
        if issuer_type in (None, SUPRANATIONAL):
            code = issuer_type or NO_COUNTRY
        elif kind == "bond_future":
            code = _future_country(records, line, contracts[index])
        elif not (code := _named_country(records, index, line, _names(line, kind), issuer_type)):
            code = country_code(line.isin[:2]) if line.isin else None
            awaits_terms = bool(line.isin) and not line.states_length  # `securities` gives its country with them
            from_isins += code is not None and not awaits_terms
            if code is None and issuer_type != FIRM and not awaits_terms:
                raise _no_country(records, index, line)
        elif issuer_type == SOVEREIGN and not line.is_renamed:
            by_name = sovereign_named(without_figures(line.name))
            if by_name not in (None, code):
                doubtful.append(f"{shown(line.name)} counts as a bond of {code}, though its name suggests {by_name}")
        codes.append(code or NO_COUNTRY)
    if doubtful:
        records.note("implausible", "issuers", f"{listing(doubtful, most=3)}. If that is wrong, map it with `rename`")
    if from_isins:
        count = len(list(filter(None, types)))
        records.note("assumed", "issuers", f"the countries of {from_isins} of {count} bonds came from their ISINs")
    return codes


def _future_country(records: Records, line: Line, contract: str | None) -> str | None:
    if contract in CONTRACTS:
        return CONTRACTS[contract].country
    in_name = (country_code(word) for word in re.findall(r"[^\W\d]{4,}", line.name))
    given = (series_name(text, records.feed) for text in (line.issuer, line.country) if text)
    return next(filter(None, (*given, *in_name)), None)


def _named_country(
    records: Records, index: int, line: Line, names: tuple[str, ...], issuer_type: str | None
) -> str | None:
    feed = records.feed
    for text in (line.bond, line.name, line.isin) if line.is_renamed else ():
        if text and renamed(text, feed) != text:
            return series_name(text, feed)
    for text in (line.issuer, line.country):
        if text and (code := series_name(text, feed) or sovereign_named(text)):
            return code
    if code := next(filter(None, map(agency_country if issuer_type == AGENCY else sovereign_named, names)), None):
        return code
    if line.country and not (issuer_type == FIRM and is_aggregate(line.country)):
        raise records.error(index, "country", f"{shown(line.country)} is no known country", _RENAME)
    return None


def _no_country(records: Records, index: int, line: Line) -> UserError:
    if line.isin:
        fields = ("isin", "id", "bond", "issuer", "name")
        holder = next(field for field in fields if records.texts(field)[index].upper() == line.isin)
        cause = f"the ISIN {line.isin} is international, and names no country"
        return records.error(
            index, holder, cause, "Add a column 'country', or map the ISIN to its country with `rename`"
        )
    field = next((field for field in ("issuer", "country", "isin") if field in records.columns), None)
    if line.issuer:
        cause = f"{shown(line.issuer)} is no known country"
        remedy = f"{_RENAME}. If it is no government, say what it is in a column 'issuer_type'"
    elif text := records.labels("isin")[index]:
        cause, remedy = f"{shown(text)} is no ISIN", "Mend the cell, or add a column 'country'"
    elif field:
        cause, remedy = "the bond has no issuer", "Give its country, or say what it is in a column 'instrument'"
    else:
        cause = f"no column gives the issuer, and {shown(line.title)} names none"
        remedy = "Head a column 'issuer', or name its header in `fields`"
    return records.error(index, field or title_field(records), cause, remedy)
