"""A service's observations through the file reader, for their dates, countries, units, tenors and checks."""

import csv
import io
from dataclasses import replace

import polars as pl

from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.feeds.parsing.labels import renamed
from sov_pipeline.feeds.parsing.reader import read_series
from sov_pipeline.feeds.parsing.results import Reading
from sov_pipeline.feeds.parsing.selection import unused_only
from sov_pipeline.feeds.services.faults import ServiceFault
from sov_pipeline.feeds.services.publishers import PUBLISHERS
from sov_pipeline.feeds.services.replies import Observation
from sov_pipeline.settings import Feed

_LONG_FORM = {"date_column": "date", "series_column": "series", "value_column": "value", "decimal": ".", "series": None}
_UNSELECTED = {"only": None, "first": None, "until": None}  # a reply is judged whole, and selected from afterwards


def read_reply(name: str, data: bytes, feed: Feed) -> Reading:
    """Only values come out. A gap in a reply lists nothing, so a reply of gaps can withdraw nothing."""
    observations = PUBLISHERS[str(feed.service)].observations(data)
    if not any(row.value for row in observations):
        raise ServiceFault("the reply has no values")
    if feed.series and len(keys := sorted({row.country or row.key for row in observations})) > 1 and not feed.where:
        raise UserError(name, f"`series` names one series, but the reply has {listing(keys)}", "Use `rename`")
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


def _label(row: Observation, feed: Feed) -> str:
    by_country = feed.expects.series == "country" and renamed(row.key, feed) == row.key
    return feed.series or (by_country and row.country) or row.key
