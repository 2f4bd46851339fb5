"""Standard output and error, whatever their encoding."""

import codecs
import io
import sys


def prepare_streams() -> None:
    """Let any text be printed: a character that a stream's encoding lacks is written as an escape, such as \\u215c."""
    codecs.register_error("escape", _escaped)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="escape")


def _escaped(error: UnicodeError) -> tuple[str, int]:
    """Escapes for the characters that can't be encoded, in TOML's form, since `sov inspect` prints settings."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    codes = map(ord, error.object[error.start : error.end])
    return "".join(f"\\u{code:04x}" if code < 0x10000 else f"\\U{code:08x}" for code in codes), error.end
