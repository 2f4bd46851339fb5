"""A service's observations through the file reader, for their dates, countries, units, tenors and checks."""

import csv
import io
import re
from dataclasses import replace
from functools import cache

import polars as pl

from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.feeds.parsing.labels import country_in, renamed, tenor_in
from sov_pipeline.feeds.parsing.reader import read_series
from sov_pipeline.feeds.parsing.results import Reading
from sov_pipeline.feeds.parsing.selection import unused_only
from sov_pipeline.feeds.services.faults import ServiceFault
from sov_pipeline.feeds.services.publishers import PUBLISHERS
from sov_pipeline.feeds.services.replies import Observation
from sov_pipeline.settings import Feed

_LONG_FORM = {"date_column": "date", "series_column": "series", "value_column": "value", "decimal": ".", "series": None}
_UNSELECTED = {"only": None, "first": None, "until": None}  # a reply is judged whole, and selected from afterwards
# Keys whose tenor isn't written as one: the long-term rates of the ECB, Eurostat and the OECD, and a German half year.
_IMPLIED_TENORS = {r"^IRS\..*\.L40\.|\bMCBY\b|^IRLTLT01": "10Y", r"^BBSIS\..*\.R005X\.": "6M", r"^GS(\d)M$": r"\1M"}


def read_reply(name: str, data: bytes, feed: Feed) -> Reading:
    """Only values come out. A gap in a reply lists nothing, so a reply of gaps can withdraw nothing."""
    observations = PUBLISHERS[str(feed.service)].observations(data)
    if not any(row.value for row in observations):
        raise ServiceFault("the reply has no values")
    if feed.expects.has_tenors:
        observations = [_with_tenor(row) for row in observations]
    if feed.series and not feed.where:
        _require_one_series(name, observations, feed)
    dimensions = list(dict.fromkeys(key for row in observations for key in row.dimensions))
    table = io.StringIO()
    writer = csv.writer(table)
    writer.writerow(["date", "series", "value", *dimensions])
    writer.writerows(
        [row.period, _label(row, feed), row.value, *map(row.dimensions.get, dimensions)] for row in observations
    )
    reading = read_series(name, table.getvalue().encode(), feed.model_copy(update=_LONG_FORM | _UNSELECTED))
    if (quotes := reading.quotes.filter(pl.col("value").is_not_null())).is_empty():
        raise ServiceFault("the reply has no values")
    return replace(reading, quotes=quotes, notes=reading.notes + unused_only(name, feed, quotes["series"].unique()))


def _with_tenor(row: Observation) -> Observation:
    tenor = _implied_tenor(row.key)
    return replace(row, dimensions=row.dimensions | {"implied by the key": tenor}) if tenor else row


@cache
def _implied_tenor(key: str) -> str | None:
    return next(
        (found.expand(tenor) for form, tenor in _IMPLIED_TENORS.items() if (found := re.search(form, key))), None
    )


def _require_one_series(name: str, observations: list[Observation], feed: Feed) -> None:
    """The keys of one curve count as one series, since their tenors tell them apart."""
    keys = sorted({row.country or country_in(row.key) or row.key for row in observations})
    is_curve = feed.expects.has_tenors and len(set(filter(None, map(tenor_in, keys)))) == len(keys)
    if len(keys) > 1 and not is_curve:
        raise UserError(name, f"`series` names one series, but the reply has {listing(keys)}", "Use `rename`")


def _label(row: Observation, feed: Feed) -> str:
    by_country = feed.expects.series == "country" and renamed(row.key, feed) == row.key
    return feed.series or (by_country and row.country) or row.key
