"""Bytes to text, for settings and feeds alike."""

import codecs
import re
import unicodedata

from sov_pipeline.common.errors import UserError

_LOOK_ALIKES = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | dict.fromkeys(
    (0xA0, 0x2009, 0x202F, 0x3000), 32
)
_LOOK_ALIKE = re.compile(f"[{''.join(map(chr, _LOOK_ALIKES))}]+")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def decode(data: bytes, name: object, encoding: str | None = None) -> tuple[str, str]:
    """The text and its encoding: the one given, the one its mark declares, UTF-8, or a code page."""
    encoding = encoding or _detect(data)
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        place = f"{name}, byte {getattr(error, 'start', 0)}"
        raise UserError(place, f"this isn't {encoding} text", "Save the file as UTF-8, or set `encoding`") from None
    if "\0" in text.rstrip("\0"):
        raise UserError(name, "this is neither text nor a known kind of file", "Save it as CSV, xlsx or Parquet")
    return text.lstrip("\ufeff").rstrip("\0\x1a"), encoding


def _detect(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros):
            return encoding
    if data.isascii():  # much quicker than decoding
        return "utf-8"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return _code_page(data)
    return "utf-8"


def _code_page(data: bytes) -> str:
    """Windows-1252 where accents stand among plain letters: tables hold too few words for a detector to do better."""
    sample = b"\n".join([line for line in data.splitlines() if not line.isascii()][:1000])
    as_utf8 = sample.decode("utf-8", "replace")
    if 3 * as_utf8.count("\ufffd") < len(as_utf8) - len(as_utf8.encode("ascii", "ignore")):
        return "utf-8"  # with a stray byte, which is then reported
    if not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample).best()
    return best.encoding if best else "latin-1"


def tidy(text: str) -> str:
    """One spelling for text that looks alike: composed accents, plain spaces, and no full-width letters or digits."""
    if text.isascii():
        return text
    return _LOOK_ALIKE.sub(lambda found: found[0].translate(_LOOK_ALIKES), unicodedata.normalize("NFC", text))
