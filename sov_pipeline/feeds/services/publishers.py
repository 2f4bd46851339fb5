"""What to ask each publisher, and how a reply of several pages or series is kept as one delivery."""

import json
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from urllib.parse import quote

import pycountry

from sov_pipeline.feeds.services import replies
from sov_pipeline.feeds.services.client import FRED_KEY, Client
from sov_pipeline.feeds.services.faults import ServiceFault
from sov_pipeline.feeds.services.replies import Observation
from sov_pipeline.settings.feeds import MEMBERS
from sov_pipeline.settings.operations import Services

_MOST_PAGES = 200


@dataclass(frozen=True)
class Request:
    query: str
    members: Sequence[str]
    since: date | None  # a first of January; None for the whole history
    base_url: str | None
    options: Services

    def client(self, host: str, check: Callable[[bytes], object]) -> Client:
        return Client(self.base_url or host, self.options, check)

    def path(self, codes: Sequence[str], joint: str) -> str:
        return quote(re.sub(MEMBERS, joint.join(codes), self.query).strip("/"), safe="/+;,$")

    def start_period(self) -> dict[str, str]:
        """In the form of the key's frequency, which is its first part."""
        rest = {"D": "-01-01", "B": "-01-01", "M": "-01", "Q": "-Q1"}.get(
            self.query.partition("/")[2].split(".")[0], ""
        )
        return {"startPeriod": f"{self.since.year}{rest}"} if self.since else {}


@dataclass(frozen=True)
class Publisher:
    fetch: Callable[[Request], bytes]
    observations: Callable[[bytes], list[Observation]]


def _sdmx(
    host: str,
    prefix: str,
    form: Mapping[str, str],
    parse: Callable[[bytes], list[Observation]],
    codes: Mapping[str, str],
) -> Publisher:
    def fetch(request: Request) -> bytes:
        key = request.path([codes.get(country, country) for country in request.members], "+")
        return request.client(host, parse).get(prefix + key, {**form, **request.start_period()})

    return Publisher(fetch, parse)


def _bundled(
    pages: Callable[[Request], Iterator[tuple[bytes, dict[str, str]]]], parse: Callable[..., list[Observation]]
) -> Publisher:
    """The delivery is a JSON list of the replies as they came, each with what it was the answer to."""

    def fetch(request: Request) -> bytes:
        return json.dumps([{"asked": asked, "reply": body.decode()} for body, asked in pages(request)]).encode()

    def observations(data: bytes) -> list[Observation]:
        return [row for page in json.loads(data) for row in parse(page["reply"].encode(), **page["asked"])]

    return Publisher(fetch, observations)


def _paged(
    get: Callable[[int, int], bytes], total: str, parse: Callable[[bytes], list[Observation]]
) -> Iterator[bytes]:
    """Pages until they hold as many rows as the service says there are. `get` takes the pages and rows so far."""
    rows, seen = 0, set[tuple[str, ...]]()
    for number in range(_MOST_PAGES):
        body = get(number, rows)
        found = {(row.key, row.period, *row.dimensions.values()) for row in parse(body)}
        rows += len(found)
        if found & seen:
            raise ServiceFault("its pages overlap, so rows may be missing")
        seen |= found
        yield body
        if rows >= replies.paging(body, total)[0]:
            return
        if not found:
            raise ServiceFault("its pages end before the rows that it announced do")
    raise ServiceFault(f"the reply has more than {_MOST_PAGES} pages")


def _fred_pages(request: Request) -> Iterator[tuple[bytes, dict[str, str]]]:
    """FRED has one series a request."""
    for country in request.members or [""]:
        asked = {"series": request.path([country], "")} | ({"country": country} if country else {})
        yield from ((body, asked) for body in _fred_series(request, asked["series"]))


def _fred_series(request: Request, series: str) -> Iterator[bytes]:
    parse = partial(replies.fred, series=series)
    if not (key := os.environ.get(FRED_KEY, "").strip()):
        asked = {"id": series} | ({"cosd": str(request.since)} if request.since else {})
        yield request.client("https://fred.stlouisfed.org", parse).get("/graph/fredgraph.csv", asked)
        return
    client = request.client("https://api.stlouisfed.org", parse)
    asked = {"series_id": series, "api_key": key, "file_type": "json"}
    asked |= {"observation_start": str(request.since)} if request.since else {}
    yield from _paged(
        lambda _, rows: client.get("/fred/series/observations", asked | {"offset": str(rows)}), "count", parse
    )


def _world_bank_pages(request: Request) -> Iterator[tuple[bytes, dict[str, str]]]:
    client = request.client("https://api.worldbank.org", replies.world_bank)
    codes = [getattr(pycountry.countries.get(alpha_2=code), "alpha_3", code) for code in request.members]
    path = "/v2/country/" + request.path(codes, ";").removeprefix("country/")
    asked = {"format": "json", "per_page": "1000"}
    asked |= {"date": f"{request.since.year}:{date.today().year}"} if request.since else {}
    for body in _paged(
        lambda pages, _: client.get(path, asked | {"page": str(pages + 1)}), "total", replies.world_bank
    ):
        yield body, {}


PUBLISHERS = {
    "ecb": _sdmx("https://data-api.ecb.europa.eu", "/service/data/", {"format": "csvdata"}, replies.ecb, {}),
    "eurostat": _sdmx(
        "https://ec.europa.eu",
        "/eurostat/api/dissemination/sdmx/2.1/data/",
        {"format": "SDMX-CSV"},
        replies.eurostat,
        {"GR": "EL", "GB": "UK"},
    ),
    "bundesbank": _sdmx(
        "https://api.statistiken.bundesbank.de", "/rest/data/", {"format": "csv", "lang": "en"}, replies.bundesbank, {}
    ),
    "fred": _bundled(_fred_pages, replies.fred),
    "world_bank": _bundled(_world_bank_pages, replies.world_bank),
}
