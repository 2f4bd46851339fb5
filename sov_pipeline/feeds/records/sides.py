"""Which lines are short: by a column, a heading, a name, or the sign of one of their sizes."""

import re
from functools import lru_cache

import numpy as np

from sov_pipeline.common.countries import plain
from sov_pipeline.feeds.arrays import as_floats, as_mask, is_among
from sov_pipeline.feeds.parsing.grid import shown
from sov_pipeline.feeds.parsing.labels import key_of
from sov_pipeline.feeds.parsing.values.numbers import looks_numeric
from sov_pipeline.feeds.records.fields import Records
from sov_pipeline.feeds.records.instruments import Clues
from sov_pipeline.feeds.records.issuers import any_of
from sov_pipeline.feeds.records.lines import Line, title_field
from sov_pipeline.feeds.records.notation import YES_OR_NO
from sov_pipeline.feeds.records.rows import Rows
from sov_pipeline.models.numerics.arrays import Floats, Mask, first_known

LONG, SHORT = 1, -1
_SHORT = r"short|shorts|shrt|sht|sh|leerverkauf\w*|courte?|cort[oa]|decouvert|scoperto|liability"
_LONG = r"long|lng|lg|longue|larg[oa]|lung[oa]|asset"
_SELL = r"sell|sells|seller|sold|sale|written|verkauf\w*|vente|vendeu\w+|vendu|venta|vendid[oa]|vendita|vendut[oa]"
_BUY = r"buy|buys|buyer|bought|purchased?|kauf\w*|gekauft|achat|acheteu\w+|achete|compra\w*|acquist\w+"
_IS_SHORT, _IS_LONG, _SELLS, _BUYS = map(any_of, (_SHORT, _LONG, rf"{_SELL}|^(s|ss|v)$", rf"{_BUY}|^(b|k)$"))
_A_SIDE = re.compile(rf"((position|posicion|posizione|net) )?({_SHORT}|{_LONG}|{_SELL}|{_BUY}|l|s|b)( \w+)?")
_OF_SIDES = any_of(r"side|long|short|l s|buy|sell|direction|sign|pos|position\w*|posicion|posizione|type|typ|tipo")
_OF_SIGNS = re.compile("sign|vorzeichen|signe|signo|segno|")  # "+/-" has no words
_OF_TERMS = any_of(r"matur\w+|bucket|term|tenor|duration|laufzeit\w*|segment|horizon|band|curve|rating|outlook")
_SOLD_SHORT = re.compile(r"\b(short (positions?|sales?)|sold short|leerverkauf\w*|a decouvert)\b|^shorts$", re.I)
_SHORT_IN_NAME = re.compile(rf"{_SOLD_SHORT.pattern}|[(\[]short[)\]]|(?<=\d)\W+short$", re.I)
_LEG = re.compile(
    r"\b(?:(pay|pays|paying|payer|payeur|zahler|pagador)|rec|rcv|recv|receiv\w+|receveur|empfanger)\b ?(\w*)"
)
_FLOATING_LEG = re.compile(r"float\w*|flt|var\w*|\w*ibor|e?str|sofr|sonia|saron|tona|\d+m")


def find_side_column(records: Records) -> None:
    """Take as `side` a column of words such as Long and Short, under a header that isn't one of its usual ones."""
    if "side" in records.columns:
        return
    doubtful = {field: records.columns[field] for field in ("notional", "security_type") if field in records.columns}
    columns = [(j, records.header(field), records.cells(field)) for field, j in doubtful.items()]
    for j, header, cells in (*columns, *records.other_columns()):
        if any(map(looks_numeric, cells[:20])) or _OF_TERMS.search(key_of(header)):
            continue
        if "-" in cells and header.replace(" ", "") in ("+/-", "-/+", "±"):
            records.reassign(j, "side")
            return
        keys = {key_of(cell) for cell in set(cells) if not records.is_gap(cell)}
        if not all(map(_A_SIDE.fullmatch, keys)) or not any(_side(key) == SHORT for key in keys):
            continue
        if any(map(_OF_TERMS.search, keys)) or (keys <= {"s", "b"} and not _OF_SIDES.search(key_of(header))):
            continue
        if not _OF_SIDES.search(key_of(header)):
            remedy = f'If it does, set `fields = {{ side = "{header}" }}`. If not, leave it out with `columns`'
            cause = f"the column {shown(header)} may mark short positions"
            raise records.grid.error(records.header_row, j, cause, remedy)
        records.reassign(j, "side")
        return


def _side(key: str) -> int | None:
    if _IS_SHORT.search(key) or _SELLS.search(key):
        return SHORT
    return LONG if _IS_LONG.search(key) or _BUYS.search(key) or key == "l" else None


def _swap_side(key: str) -> int | None:
    """Long receives the fixed leg."""
    if not (found := _LEG.search(key)):
        return None
    return LONG if bool(found[1]) == bool(_FLOATING_LEG.fullmatch(found[2])) else SHORT


def _protection_side(key: str) -> int | None:
    """Long sells protection."""
    if _BUYS.search(key) or "long protection" in key:
        return SHORT
    return LONG if _SELLS.search(key) or "short protection" in key else None


def _stated_side(records: Records, index: int, text: str, instrument: str) -> int | None:
    key, header = plain(text), set(key_of(records.header("side")).split())
    if text in ("-", "-1", "+", "+1"):
        return SHORT if text.startswith("-") else LONG
    if key in YES_OR_NO and len(header & {"short", "long"}) == 1:
        return SHORT if YES_OR_NO[key] == ("short" in header) else LONG
    if text == "1":
        return LONG
    if instrument == "swap" and (_BUYS.search(key) or _SELLS.search(key)) and not _swap_side(key):
        raise records.error(index, "side", f"{shown(text)} doesn't say which leg is paid", "Write 'pay' or 'receive'")
    side = {"swap": _swap_side, "cds": _protection_side}.get(instrument, _side)(key) or _side(key)
    if side is None and instrument != "cash":
        remedy = "Write 'long' or 'short'. If the column means something else, leave it out with `columns`"
        raise records.error(index, "side", f"{shown(text)} is neither long nor short", remedy)
    return side


def _named_side(line: Line, instrument: str, currency: str | None) -> int | None:
    name = line.name or line.bond
    if instrument in ("swap", "cds"):
        texts = map(plain, (name, *line.clues.classes))
        return next(filter(None, map(_swap_side if instrument == "swap" else _protection_side, texts)), None)
    if instrument == "fx_forward" and currency and re.search(rf"\b({_SELL}|short) {currency.lower()}\b", plain(name)):
        return SHORT
    if instrument == "bond_future" and re.match(rf"(?i)({_SELL})\b|short (?!.*btp)", name):  # a Short BTP is a contract
        return SHORT
    return SHORT if _is_called_short(line.clues) else None


@lru_cache(maxsize=1 << 12)
def _is_called_short(clues: Clues) -> bool:
    return any(map(_SHORT_IN_NAME.search, clues.names)) or any(map(_SOLD_SHORT.search, clues.classes))


def give_signs(records: Records, lines: list[Line], rows: Rows) -> None:
    """Makes the sizes of short lines negative. A derivative's value has a sign of its own."""
    instruments, known = rows.instrument.tolist(), dict[tuple[str, str], int | None]()
    pairs = list(zip(records.texts("side"), instruments, strict=True))
    of_signs = "side" in records.columns and _OF_SIGNS.fullmatch(key_of(records.header("side"))) is not None
    dash_is_short = of_signs or any(text == "+" for text, _ in pairs)
    for index, (text, instrument) in enumerate(pairs):
        if (text, instrument) not in known:
            is_gap = records.is_gap(text) and text.lower() != "x" and not (text == "-" and dash_is_short)
            known[text, instrument] = None if is_gap else _stated_side(records, index, text, instrument)
    stated = as_floats(known[pair] for pair in pairs)
    named = as_floats(map(_named_side, lines, instruments, rows.currency))
    has_legs, is_ours = is_among(rows.instrument, ("swap", "cds")), as_mask(line.instrument for line in lines)
    records.refuse_where(
        title_field(records),
        has_legs & (named == LONG) & np.isnan(stated) & (rows.notional < 0) & ~is_ours,
        "the name says that the line receives the fixed rate or sells protection, and its notional that it doesn't",
        "Add a column 'side' that says pay, receive, buy protection or sell protection",
    )
    one_is_negative = rows.is_bond & ((rows.weight < 0) | (rows.market_value < 0) | (rows.notional < 0))
    is_short = (first_known(stated, named) == SHORT) | one_is_negative
    is_held = rows.is_bond | rows.is_cash | (rows.instrument == "other")
    for name in ("weight", "market_value"):
        rows[name] = _negative(rows[name], is_short & is_held)
    for name in ("contracts", "quantity", "notional_value"):
        rows[name] = _negative(rows[name], is_short)
    just_long = {text for text, _ in known if _IS_LONG.fullmatch(plain(text))}
    says_leg = as_mask(text not in just_long for text, _ in pairs)
    turned = has_legs & (stated == LONG) & says_leg  # some providers write what they have sold as negative
    rows.notional = np.where(turned, abs(rows.notional), _negative(rows.notional, is_short))


def _negative(sizes: Floats, where: Mask) -> Floats:
    return np.where(where, 0 - abs(sizes), sizes)
