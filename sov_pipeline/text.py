"""Bytes to text, for settings and feeds alike."""

import codecs

from sov_pipeline.errors import UserError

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
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return _code_page(data)
    return "utf-8"


def _code_page(data: bytes) -> str:
    """Windows-1252 if it fits: tables hold too few words for a detector to beat that guess."""
    try:
        data.decode("cp1252")
    except UnicodeDecodeError:
        from charset_normalizer import from_bytes

        best = from_bytes(data[:100_000]).best()
        return best.encoding if best else "latin-1"
    return "cp1252"
