"""Masking what a download repeats of its address, and never its data, which may well share words with the address."""

import codecs
import re
from collections.abc import Callable, Iterator
from functools import partial, reduce
from urllib.parse import urlsplit

from sov_pipeline.feeds.services.secrets import MASK, is_text
from sov_pipeline.settings.addresses import credentials_in, parameters_of, private_parts, spellings

_SHORTEST = 6  # a shorter piece by itself is more likely a word than an echo
_NUMBER_OR_DATE = re.compile(r"[\d.,/:-]{,10}")
_CELL_OF_FIGURES = re.compile(r"""(^|[,;|\t:>])\s*["']?-?\d""")
_SEPARATORS = ",;|\t\"'<>\r\n"
_Mask = Callable[[str], str]


def without_echoes(body: bytes, address: str, data_in: Callable[[bytes], object]) -> bytes:
    """`data_in` reads a reply as the feeds do. A mask that would change its answer is left out."""
    marks = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
    if not (encoding := marks.get(body[:2], "latin-1" if is_text(body) else None)):
        return body
    try:
        text = body.decode(encoding)
    except UnicodeError:
        return body
    masks = list(_masks(address, text))
    if (wholly := reduce(lambda so_far, mask: mask(so_far), masks, text)) == text:
        return body
    data = data_in(body)
    if data_in(wholly.encode(encoding)) == data:
        return wholly.encode(encoding)
    for mask in masks:
        if (shorter := mask(text)) != text and data_in(shorter.encode(encoding)) == data:
            text = shorter
    return text.encode(encoding)


def _masks(address: str, text: str) -> Iterator[_Mask]:
    """A mask for each piece of the address that the text holds, the longest first."""
    parts, parameters = urlsplit(address), parameters_of(address)
    request = f"{parts.path}?{parts.query}" if parts.query else parts.path
    pairs = {f"{name}={value}" for name, value in parameters if name and value}
    certain = {request, parts.path, *pairs, *credentials_in(address)}
    for piece in sorted(certain | private_parts(address), key=lambda piece: (-len(piece), piece)):
        if (len(piece) < _SHORTEST and piece not in pairs) or _NUMBER_OR_DATE.fullmatch(piece):
            continue
        names = [name for name, value in parameters if name and value == piece]
        for spelt in sorted(filter(text.__contains__, spellings(piece))):
            whole = re.compile(rf"(?<![^\W_])(?=\w){re.escape(spelt)}(?![^\W_])|(?=\W){re.escape(spelt)}(?![^\W_])")
            yield partial(whole.sub, MASK if piece in certain else partial(_unless_a_cell, names))


def _unless_a_cell(names: list[str], found: re.Match[str]) -> str:
    """The mask, or the match itself if it is a cell of the table.

    A series' code is in the address and in the table alike. After its parameter's name, it repeats the address.
    """
    text, (start, end) = found.string, found.span()
    before = text[max(start - 200, 0) : start].rpartition("\n")[2]
    rest, _, below = text[end : end + 400].partition("\n")
    is_whole_cell = before.rstrip(" ")[-1:] in _SEPARATORS and rest.lstrip(" ")[:1] in _SEPARATORS
    in_table = any(map(_CELL_OF_FIGURES.search, (before + rest, below.partition("\n")[0])))
    is_named = any(re.search(rf"\b{re.escape(name)}\W{{1,5}}$", before, re.IGNORECASE) for name in names)
    return found[0] if is_whole_cell and in_table and not is_named else MASK
