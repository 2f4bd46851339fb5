"""A web address, of which all but the host is secret, and the name that stands for it where it is shown or stored."""

import hashlib
import re
from urllib.parse import quote, unquote, unquote_plus, urlsplit

START, END = "{start}", "{end}"
# These prove who asks, and don't say what is asked for. Stored names depend on this pattern.
_CREDENTIAL = re.compile(
    r"(api|access|subscription|app|user)[_-]?key|token|secret|passw|pwd|signature|credential|^(sig|auth)$|^x-amz-", re.I
)
_NAME = re.compile(r"([^/@?]+/…[0-9a-f]{8})(/[\w.-]+)?")  # release 0.2 added the path's last part
_IN_TEXT = re.compile(
    r"[a-z][a-z0-9+]*:[/\\]{2}\S*|\b[\w-]+(\.[\w-]+)+(:\d+)?[/?]\S+|[^\s'\"]*[?&][\w-]+=\S*", re.IGNORECASE
)


def is_address(text: str) -> bool:
    return bool(re.match(r"\s*[a-z][a-z0-9+]+://", text, re.IGNORECASE))


def is_sound_address(text: str) -> bool:
    try:
        parts = urlsplit(text)
        return bool(re.match("(?i)https?://", text) and parts.hostname and parts.port != 0 and text.isprintable())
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
    """The host, and a digest of the rest. The digest leaves out the credentials, so a new key keeps the name.

    >>> name_of("https://me:pw@example.org/private/yields.csv?token=abc")
    'example.org/…8580bee5'
    """
    if _NAME.fullmatch(stored := address.partition("://")[2]):
        return current_name(stored)
    parts = urlsplit(address)
    asked = [pair for pair in parts.query.split("&") if pair and not _CREDENTIAL.search(pair.partition("=")[0])]
    digest = hashlib.sha256(repr((parts.port, parts.path, asked)).encode()).hexdigest()[:8]
    return f"{parts.hostname}/…{digest}"


def current_name(stored: str) -> str:
    """An address's name as any release stored it, in today's form. A file's path is returned as it is."""
    return found[1] if (found := _NAME.fullmatch(stored)) else stored


def stored_form(address: str) -> str:
    """An address that has the same name and no secret. It passes the settings' checks, and leads nowhere."""
    return address and f"https://{name_of(address)}"


def without_addresses(text: str) -> str:
    """A message, less whatever in it looks like an address, however badly written."""
    return _IN_TEXT.sub(lambda found: "***" + found[0][len(found[0].rstrip("'\"),")) :], text)


def parameters_of(address: str) -> list[tuple[str, str]]:
    """Each name and value, as written. A parameter with no `=` is a value with no name."""
    pairs = (pair.partition("=") for pair in urlsplit(address).query.split("&") if pair)
    return [(name, value) if equals else ("", name) for name, equals, value in pairs]


def credentials_in(address: str) -> set[str]:
    parts = urlsplit(address)
    named = {value for name, value in parameters_of(address) if _CREDENTIAL.search(name)}
    return {parts.password or parts.username or "", *named} - {""}


def private_parts(address: str) -> set[str]:
    """All but the host and the parameters' names, piece by piece. A file's name also counts without its ending."""
    parts = urlsplit(address)
    folders = parts.path.split("/")
    values = (value for _, value in parameters_of(address))
    found = {parts.username or "", parts.password or "", *folders, folders[-1].rpartition(".")[0], *values}
    return found - {""}


def spellings(part: str) -> set[str]:
    """The ways in which a server may repeat a piece of an address: decoded, encoded, or escaped for HTML or JSON."""
    plain = {part, unquote(part), unquote_plus(part), quote(part, safe="")}
    return plain | {each.replace("&", "&amp;") for each in plain} | {each.replace("/", r"\/") for each in plain}
