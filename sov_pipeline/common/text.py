"""Bytes to text, for settings and feeds alike."""

import codecs
import re
import unicodedata

from charset_normalizer import from_bytes

from sov_pipeline.common.errors import UserError

_LOOK_ALIKES = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | dict.fromkeys(
    (0xA0, 0x2009, 0x202F, 0x3000), 32
)
_LOOK_ALIKE = re.compile(f"[{''.join(map(chr, _LOOK_ALIKES))}]+")
# A table has too few words to tell encodings apart by its language. So of those that fit, the best-ranked is taken.
_RANKS = {"utf_32": 0, "utf_16": 0, "utf_8": 1, "cp1252": 2, "latin_1": 3, "utf_16_le": 4, "utf_16_be": 4}
_MOST_MESS = 3.0  # on the library's scale: it lets digits and signs pass for text, but not UTF-16's zero bytes


def decode(data: bytes, name: object, encoding: str | None = None) -> tuple[str, str]:
    """The text and its encoding, which is detected unless it is given."""
    if not encoding:
        fitting = from_bytes(data, cp_isolation=list(_RANKS), threshold=_MOST_MESS, preemptive_behaviour=False)
        encoding = min((match.encoding for match in fitting), key=lambda each: _RANKS.get(each, 1), default="latin_1")
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        place = f"{name}, byte {getattr(error, 'start', 0)}"
        raise UserError(place, f"this isn't {encoding} text", "Save the file as UTF-8, or set `encoding`") from None
    if "\0" in text.rstrip("\0"):
        raise UserError(name, "this is neither text nor a known kind of file", "Save it as CSV, xlsx or Parquet")
    return text.lstrip("\ufeff").rstrip("\0\x1a"), codecs.lookup(encoding).name


def tidy(text: str) -> str:
    """One spelling for text that looks alike: composed accents, plain spaces, and no full-width letters or digits."""
    if text.isascii():
        return text
    return _LOOK_ALIKE.sub(lambda found: found[0].translate(_LOOK_ALIKES), unicodedata.normalize("NFC", text))
