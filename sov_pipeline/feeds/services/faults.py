"""What goes wrong with a service, and reading its own account of that."""

import html
import re
import textwrap

_LONGEST = 200
_MESSAGE = re.compile(
    r'<faultstring>([^<]+)|<title>([^<]+)|"(?:label|error_message|detail|value)"\s*:\s*"((?:[^"\\]|\\.)+)"', re.I
)


class ServiceFault(Exception):
    """`passing` if another try may succeed, after `wait` seconds if the service said so. `status` is HTTP's."""

    def __init__(self, cause: str, *, passing: bool = False, wait: float = 0.0, status: int | None = None) -> None:
        super().__init__(cause)
        self.passing, self.wait, self.status = passing, wait, status


class Queued(ServiceFault):
    """The service sent a ticket in place of the data."""

    def __init__(self, ticket: str) -> None:
        super().__init__("it queued the request as too large or too frequent, and sent a ticket")
        self.ticket = ticket


def complaint(body: bytes) -> str:
    """The message in an XML fault, a JSON error or a web page; empty if there is none."""
    found = _MESSAGE.search(body[:20_000].decode("utf-8", "replace"))
    text = html.unescape(next(filter(None, found.groups()))).split("<?xml")[0] if found else ""
    whole_words = textwrap.shorten(text, _LONGEST, placeholder="", break_on_hyphens=False, break_long_words=False)
    return whole_words.rstrip(".: ")  # half a secret could no longer be found and masked


def refuse_markup(body: bytes) -> None:
    """Services send errors, tickets and maintenance pages with HTTP 200."""
    head = body[:2000].removeprefix(b"\xef\xbb\xbf").lstrip()
    if not head:
        raise ServiceFault("the reply is empty")
    if b"<faultcode>" in head:
        raise ServiceFault(f"it answered with a fault ({complaint(body)})")
    if ticket := re.search(rb"queued>\s*<(?:\w+:)?id>\s*([\w-]+)\s*<", head):
        raise Queued(ticket[1].decode())
    if head.startswith(b"<"):
        title = f" ('{title}')" if (title := complaint(body)) else ""
        raise ServiceFault(f"it answered with a web page{title}, and not with data", passing=True)
