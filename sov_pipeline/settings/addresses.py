"""A feed's web address, which may hold a secret, and the name that stands for it wherever it is shown or stored."""

import hashlib
import re
from urllib.parse import unquote, urlsplit

START, END = "{start}", "{end}"
_SECRET_PARAMETER = re.compile(
    r"(api|access|subscription|app|user)[_-]?key|token|secret|passw|pwd|signature|credential|^(sig|auth)$|^x-amz-", re.I
)
_TOKEN = re.compile(r"(?=[A-Za-z]*\d)(?=\d*[A-Za-z])[A-Za-z0-9]{16,}")
_FILE_OR_CODE = re.compile(r"[\w.-]+\.(?i:csv|tsv|txt|json|xml|xlsx?|ods|zip|gz|parquet)|[A-Z][A-Z0-9._]+", re.ASCII)
_NAME = re.compile(r"[^/@?]+/…[0-9a-f]{8}/[\w.-]+")


def is_address(text: str) -> bool:
    return text.lower().startswith(("http://", "https://"))


def is_sound_address(text: str) -> bool:
    try:
        parts = urlsplit(text)
        return bool(is_address(text) and parts.hostname and parts.port != 0 and text.isprintable())
    except ValueError:
        return False


def checked_address(value: object) -> str:
    """No message repeats the address."""
    text = value if isinstance(value, str) else ""
    if not is_sound_address(text) and value != "":
        raise ValueError(
            "it is no http or https address. Write it as in 'https://example.org/yields.csv', or use `path`"
        )
    if set(re.findall(r"\{\w+\}", text)) - {START, END}:
        raise ValueError(f"only {START} and {END} are filled in. Write out whatever else is in braces")
    return text


def name_of(address: str) -> str:
    """The host, a digest of the rest, and the file's name or the series' code if the path ends with one.

    The digest leaves out the password and the parameters that are named as secrets, so a new key keeps the name.

    >>> name_of("https://me:pw@example.org/private/yields.csv?token=abc")
    'example.org/…8580bee5/yields.csv'
    """
    if _NAME.fullmatch(stored := address.partition("://")[2]):
        return stored
    parts = urlsplit(address)
    asked = [pair for pair in parts.query.split("&") if pair and not _SECRET_PARAMETER.search(pair.partition("=")[0])]
    digest = hashlib.sha256(repr((parts.port, parts.path, asked)).encode()).hexdigest()[:8]
    last = next((part for part in reversed(parts.path.split("/")) if part not in ("", START, END)), "")
    shown = _FILE_OR_CODE.fullmatch(last) and not _TOKEN.search(last)
    return f"{parts.hostname}/…{digest}/{last if shown else 'download'}"


def stored_form(address: str) -> str:
    """An address that has the same name and no secret. It passes the settings' checks, and leads nowhere."""
    return address and f"https://{name_of(address)}"


def secrets_in(address: str) -> set[str]:
    """The parts that are surely secret, as written and decoded: the password, named secrets and long tokens."""
    parts = urlsplit(address)
    pairs = [pair.partition("=") for pair in parts.query.split("&")]
    found = {parts.password or parts.username or "", *_TOKEN.findall(f"{parts.path}?{parts.query}")}
    found |= {value for name, _, value in pairs if _SECRET_PARAMETER.search(name)}
    return {form for secret in found - {""} for form in (secret, unquote(secret))}


def private_parts(address: str) -> set[str]:
    """Every part that could be secret: all but the host and the parameters' names."""
    parts = urlsplit(address)
    values = (pair.partition("=")[2] or pair for pair in parts.query.split("&"))
    found = {parts.username or "", *parts.path.split("/"), *values} - {""}
    return secrets_in(address) | found | set(map(unquote, found))
