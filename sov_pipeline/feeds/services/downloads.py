"""Fetching the file of a `url` feed."""

import re
from collections.abc import Callable
from datetime import date
from urllib.parse import urlsplit

from sov_pipeline.feeds.services.client import Client
from sov_pipeline.feeds.services.echoes import without_echoes
from sov_pipeline.feeds.services.faults import refuse_markup
from sov_pipeline.settings import Feed
from sov_pipeline.settings.addresses import END, START, private_parts
from sov_pipeline.settings.operations import Services

_PAGE = re.compile(rb"(\xef\xbb\xbf)?\s*(<!doctype|<html|<\?xml|<\w+:|\Z)", re.I)


def download(feed: Feed, start: date, end: date, options: Services, data_in: Callable[[bytes], object]) -> bytes:
    """The file, less what it repeats of the address. `data_in` reads it, to show that its data stay as they are."""
    address = feed.url.replace(START, str(start)).replace(END, str(end))
    parts = urlsplit(address)
    client = Client(
        f"{parts.scheme}://{parts.netloc}", feed.base_url, options, _refuse_pages, private=private_parts(address)
    )
    return without_echoes(client.get(parts.path + (f"?{parts.query}" if parts.query else "")), address, data_in)


def _refuse_pages(body: bytes) -> None:
    """The reader takes tables in HTML and XML. A page without one is an error or a notice, and is no delivery."""
    if _PAGE.match(body) and not re.search(rb"<(\w+:)?table", body, re.I):
        refuse_markup(body)
