"""The HTTP client of every service, download and webhook: time-outs, retries, pacing, and a cap on a reply's size."""

import time
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from importlib.metadata import version
from urllib.parse import urlsplit

import httpx
import tenacity

from sov_pipeline.feeds.services.environment import open_client, suspects
from sov_pipeline.feeds.services.faults import ServiceFault, complaint
from sov_pipeline.feeds.services.pacing import REQUESTS_PER_MINUTE, paced
from sov_pipeline.feeds.services.secrets import is_text, kept_from_logs, masked
from sov_pipeline.settings.addresses import private_parts, without_addresses
from sov_pipeline.settings.operations import Services

_WORTH_RETRYING = (408, 425, 429, 500, 502, 503, 504)
_MOST_REDIRECTS = 10


@dataclass(frozen=True, repr=False)
class Client:
    host: str  # the publisher's, with its scheme
    mirror: str | None  # asked in its place
    options: Services
    check: Callable[[bytes], object]  # raises ServiceFault for a body that isn't data, whatever the status
    keys: Collection[str] = ()  # masked in replies and messages
    private: Collection[str] = ()  # the parts of an address that a user wrote: masked in messages

    def get(self, path: str, parameters: Mapping[str, str] | None = None) -> bytes:
        try:
            with kept_from_logs():
                return _retrying(self.options)(self._once, self._server + path, parameters)
        except ServiceFault as fault:
            raise _discreet(fault, {*self.keys, *self.private, *private_parts(self.mirror or "")}) from None

    @property
    def _server(self) -> str:
        """A mirror takes the place of the scheme and the host, and gets the same user and password."""
        login, at, _ = urlsplit(self.host).netloc.rpartition("@")
        return self.mirror.rstrip("/").replace("://", f"://{login}{at}", 1) if self.mirror else self.host

    def _once(self, url: str, parameters: Mapping[str, str] | None) -> bytes:
        seconds, host = self.options.timeout_seconds, str(urlsplit(self.host).hostname)
        rate = (REQUESTS_PER_MINUTE | self.options.requests_per_minute).get(host)
        with _explained(url, seconds), paced(f"{host} {self.mirror}", rate), _opened(url, parameters, seconds) as reply:
            body = self._body(reply, time.monotonic() + seconds)
        if reply.status_code != httpx.codes.OK:
            raise _refusal(reply, complaint(body))
        framed = {"content-length", "transfer-encoding"} & set(reply.headers)
        if not framed and is_text(body) and body[-1:] not in b"\n]}>":
            raise ServiceFault("the reply breaks off in the middle of a line", passing=True)
        self.check(body)
        return body

    def _body(self, reply: httpx.Response, deadline: float) -> bytes:
        body, cap = bytearray(), int(self.options.max_reply_mb * 1e6)
        for chunk in reply.iter_bytes():
            body += chunk
            if len(body) > cap:
                break
            if time.monotonic() > deadline:
                raise httpx.ReadTimeout("too slow")
        if len(body) <= cap and body.startswith(b"\x1f\x8b"):  # Eurostat may compress without saying so
            unpacker = zlib.decompressobj(wbits=31)
            body = bytearray(unpacker.decompress(body, cap + 1))
            if len(body) <= cap and not unpacker.eof:
                raise zlib.error("the compressed reply is incomplete")
        if len(body) > cap:
            raise ServiceFault(f"the reply is larger than `services.max_reply_mb` ({self.options.max_reply_mb:g} MB)")
        return masked(body.decode("latin-1"), self.keys).encode("latin-1") if self.keys else bytes(body)


def post_json(address: str, body: Mapping[str, object], options: Services) -> None:
    """Returns once the receiver has taken it. A redirect isn't followed, since most would turn it into a GET."""

    def once() -> None:
        with (
            _explained(address, options.timeout_seconds),
            _session(options.timeout_seconds) as session,
            session.stream("POST", address, json=body) as reply,
        ):
            if not reply.is_success:
                raise _refusal(reply)

    try:
        with kept_from_logs():
            _retrying(options)(once)
    except ServiceFault as fault:
        raise _discreet(fault, private_parts(address)) from None


def _retrying(options: Services) -> tenacity.Retrying:
    def worth_it(error: BaseException) -> bool:
        """A server that asks for a longer pause than we would make isn't asked again in this run."""
        return isinstance(error, ServiceFault) and error.passing and error.wait <= options.max_wait_seconds

    backoff = tenacity.wait_exponential(options.backoff_seconds, max=options.max_wait_seconds)

    def pause(state: tenacity.RetryCallState) -> float:
        fault = state.outcome.exception() if state.outcome else None
        return max(backoff(state), fault.wait if isinstance(fault, ServiceFault) else 0)

    stop = tenacity.stop_after_attempt(options.attempts)
    return tenacity.Retrying(retry=tenacity.retry_if_exception(worth_it), stop=stop, wait=pause, reraise=True)


def _discreet(fault: ServiceFault, secrets: Collection[str]) -> ServiceFault:
    ours, bracket, theirs = str(fault).partition("(")  # what a server or a library said stands in brackets
    fault.args = (ours + bracket + masked(without_addresses(theirs), secrets),)
    return fault


def _refusal(reply: httpx.Response, why: str = "") -> ServiceFault:
    status = reply.status_code
    cause = f"it answered with HTTP {status}" + (f" ({why})" if why else "")
    return ServiceFault(cause, passing=status in _WORTH_RETRYING, wait=_retry_after(reply), status=status)


@contextmanager
def _explained(url: str, seconds: float) -> Iterator[None]:
    try:
        yield
    except httpx.TimeoutException as error:
        cause = f"there was no whole reply within {seconds:g} s{suspects(url, error)}"
        raise ServiceFault(cause, passing=True) from None
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError, OverflowError, zlib.error) as error:
        raise ServiceFault(f"the request failed ({error}){suspects(url, error)}", passing=True) from None


def _session(seconds: float) -> httpx.Client:
    return open_client(
        headers={"User-Agent": f"sov_pipeline/{version('sov_pipeline')}"},
        timeout=httpx.Timeout(seconds, connect=min(seconds, 15)),
        event_hooks={"response": [_refuse_other_schemes]},
    )


@contextmanager
def _opened(url: str, parameters: Mapping[str, str] | None, seconds: float) -> Iterator[httpx.Response]:
    """The reply at the end of any redirects. Left to follow them, httpx would read their bodies without a cap."""
    with _session(seconds) as session:
        request, deadline = session.build_request("GET", url, params=parameters), time.monotonic() + seconds
        for _ in range(_MOST_REDIRECTS + 1):
            with closing(session.send(request, stream=True)) as reply:
                if reply.next_request is None:
                    yield reply
                    return
            if time.monotonic() > deadline:
                raise httpx.ReadTimeout("too slow")
            request = reply.next_request
    raise ServiceFault(f"it redirected more than {_MOST_REDIRECTS} times")


def _refuse_other_schemes(reply: httpx.Response) -> None:
    if reply.has_redirect_location:
        try:
            scheme = httpx.URL(reply.headers["Location"]).scheme
        except httpx.InvalidURL:
            scheme = None
        if scheme not in ("", "http", "https"):
            raise ServiceFault("it redirected to an address that isn't http or https")


def _retry_after(reply: httpx.Response) -> float:
    """The seconds that the service asks us to wait, given as a number or as a date."""
    text = reply.headers.get("Retry-After", "").strip()
    with suppress(ValueError, TypeError):
        return float(text) if text.isdecimal() else (parsedate_to_datetime(text) - datetime.now(UTC)).total_seconds()
    return 0.0
