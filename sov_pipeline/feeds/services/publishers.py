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

from sov_pipeline.feeds.services import replies, tickets
from sov_pipeline.feeds.services.client import Client
from sov_pipeline.feeds.services.faults import Queued, ServiceFault
from sov_pipeline.feeds.services.replies import Observation
from sov_pipeline.settings.feeds import MEMBERS
from sov_pipeline.settings.operations import Services

_FRED_KEY = "FRED_API_KEY"
_MOST_PAGES = 200
_Page = tuple[bytes, dict[str, str]]  # a reply, and what it was the answer to


@dataclass(frozen=True)
class Request:
    query: str
    members: Sequence[str]
    since: date | None  # a first of January; None for the whole history
    base_url: str | None
    options: Services

    def client(self, host: str, check: Callable[[bytes], object], *keys: str) -> Client:
        return Client(host, self.base_url, self.options, check, keys)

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
        client, asked = request.client(host, parse), [codes.get(country, country) for country in request.members]
        while True:
            try:
                return client.get(prefix + request.path(asked, "+"), {**form, **request.start_period()})
            except Queued as queued:
                return tickets.collect(client, queued)
            except ServiceFault as fault:  # Eurostat refuses a whole request for one country that it lacks
                lacking = re.findall(r"\w+", str(fault).partition("GEO=")[2])
                rest = [code for code in asked if code not in lacking]
                if not rest or rest == asked:
                    raise
                asked = rest

    return Publisher(fetch, parse)


def _each_member(members: Sequence[str], pages: Callable[[str], Iterator[_Page]]) -> Iterator[_Page]:
    """The pages of the members that the service knows. Any other fault spoils the whole delivery."""
    unknown = []
    for country in members:
        try:
            yield from list(pages(country))
        except ServiceFault as fault:
            if not _is_unknown(fault):
                raise
            unknown.append(country)
            if len(unknown) == len(members):
                raise ServiceFault(f"it has nothing for {', '.join(unknown)}: {fault}") from None


def _is_unknown(fault: ServiceFault) -> bool:
    """Whether FRED or the World Bank says that it has no such series or country."""
    return fault.status == 404 or bool(re.search("series does not exist|parameter value is not valid", str(fault)))


def _bundled(pages: Callable[[Request], Iterator[_Page]], parse: Callable[..., list[Observation]]) -> Publisher:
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


def _fred_pages(request: Request) -> Iterator[_Page]:
    """FRED has one series a request. A query joins several with `+`."""

    def pages(country: str) -> Iterator[_Page]:
        for series in re.split("[+,]", request.path([country], "")):
            asked = {"series": series} | ({"country": country} if country else {})
            yield from ((body, asked) for body in _fred_series(request, series))

    return _each_member(request.members, pages) if request.members else pages("")


def _fred_series(request: Request, series: str) -> Iterator[bytes]:
    parse = partial(replies.fred, series=series)
    if not (key := os.environ.get(_FRED_KEY, "").strip()):
        asked = {"id": series} | ({"cosd": str(request.since)} if request.since else {})
        yield request.client("https://fred.stlouisfed.org", parse).get("/graph/fredgraph.csv", asked)
        return
    client = request.client("https://api.stlouisfed.org", parse, key)
    asked = {"series_id": series, "api_key": key, "file_type": "json"}
    asked |= {"observation_start": str(request.since)} if request.since else {}
    yield from _paged(
        lambda _, rows: client.get("/fred/series/observations", asked | {"offset": str(rows)}), "count", parse
    )


def _world_bank_pages(request: Request) -> Iterator[_Page]:
    """The pages for all the members at once, or else for each in turn.

    The World Bank refuses a whole request for one country that it doesn't know, and doesn't say which.
    """
    try:
        yield from list(_world_bank_countries(request, request.members))
    except ServiceFault as fault:
        if len(request.members) < 2 or not _is_unknown(fault):
            raise
        yield from _each_member(request.members, lambda country: _world_bank_countries(request, [country]))


def _world_bank_countries(request: Request, countries: Sequence[str]) -> Iterator[_Page]:
    client = request.client("https://api.worldbank.org", replies.world_bank)
    codes = [getattr(pycountry.countries.get(alpha_2=code), "alpha_3", code) for code in countries]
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
