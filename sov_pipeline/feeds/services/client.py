"""The HTTP client that every service shares: time-outs, bounded retries, and a cap on a reply's size."""

import logging
import os
import time
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from importlib.metadata import version

import httpx
import tenacity

from sov_pipeline.feeds.services.faults import ServiceFault, complaint
from sov_pipeline.settings.operations import Services

FRED_KEY = "FRED_API_KEY"
_WORTH_RETRYING = (408, 425, 429, 500, 502, 503, 504)


def without_keys(text: str) -> str:
    key = os.environ.get(FRED_KEY, "").strip()
    return text.replace(key, "***").replace(str(httpx.QueryParams(k=key))[2:], "***") if key else text


def _scrub(record: logging.LogRecord) -> bool:
    record.msg, record.args = without_keys(record.getMessage()), ()
    return True


for _name in ("httpx", "httpcore.http11"):  # they log addresses, and FRED takes its key in the address
    logging.getLogger(_name).addFilter(_scrub)


@dataclass(frozen=True)
class Client:
    host: str  # with its scheme
    options: Services
    check: Callable[[bytes], object]  # raises ServiceFault for a body that isn't data, whatever the status

    def get(self, path: str, parameters: Mapping[str, str]) -> bytes:
        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception(self._worth_retrying),
            stop=tenacity.stop_after_attempt(self.options.attempts),
            wait=self._wait,
            reraise=True,
        )
        return retrying(self._once, self.host.rstrip("/") + path, parameters)

    def _worth_retrying(self, error: BaseException) -> bool:
        """A service that asks for a longer pause than we would make isn't asked again in this run."""
        return isinstance(error, ServiceFault) and error.passing and error.wait <= self.options.max_wait_seconds

    def _wait(self, state: tenacity.RetryCallState) -> float:
        fault = state.outcome.exception() if state.outcome else None
        backoff = min(self.options.backoff_seconds * 2.0 ** (state.attempt_number - 1), self.options.max_wait_seconds)
        return max(backoff, fault.wait if isinstance(fault, ServiceFault) else 0)

    def _once(self, url: str, parameters: Mapping[str, str]) -> bytes:
        seconds = self.options.timeout_seconds
        try:
            with httpx.stream(
                "GET",
                url,
                params=parameters,
                headers={"User-Agent": f"sov_pipeline/{version('sov_pipeline')}"},
                timeout=httpx.Timeout(seconds, connect=min(seconds, 15)),
                follow_redirects=True,
            ) as reply:
                body = self._body(reply, time.monotonic() + seconds)
        except httpx.TimeoutException:
            raise ServiceFault(f"there was no whole reply within {seconds:g} s", passing=True) from None
        except (httpx.HTTPError, httpx.InvalidURL, zlib.error) as error:
            raise ServiceFault(without_keys(f"the request failed ({error})"), passing=True) from None
        if reply.status_code != httpx.codes.OK:
            cause = f"it answered with HTTP {reply.status_code}" + (f" ({why})" if (why := complaint(body)) else "")
            raise ServiceFault(cause, passing=reply.status_code in _WORTH_RETRYING, wait=_retry_after(reply))
        if not {"content-length", "transfer-encoding"} & set(reply.headers) and body[-1:] not in b"\n]}":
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
        return without_keys(body.decode("latin-1")).encode("latin-1") if self._may_echo(reply) else bytes(body)

    @staticmethod
    def _may_echo(reply: httpx.Response) -> bool:
        """Whether the request carried a key, which an error page might repeat."""
        return any("api_key" in step.request.url.params for step in (*reply.history, reply))


def _retry_after(reply: httpx.Response) -> float:
    """The seconds that the service asks us to wait, given as a number or as a date."""
    text = reply.headers.get("Retry-After", "").strip()
    with suppress(ValueError, TypeError):
        return float(text) if text.isdecimal() else (parsedate_to_datetime(text) - datetime.now(UTC)).total_seconds()
    return 0.0
