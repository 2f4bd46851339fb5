"""A service's observations through the file reader, for its dates, countries, numbers and checks."""

import csv
import io
from dataclasses import replace

import polars as pl

from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.feeds.parsing.reader import Reading, read_series
from sov_pipeline.feeds.services.faults import ServiceFault
from sov_pipeline.feeds.services.publishers import PUBLISHERS
from sov_pipeline.feeds.services.replies import Observation
from sov_pipeline.settings import Feed

_LONG_FORM = {"date_column": "date", "series_column": "series", "value_column": "value", "decimal": ".", "series": None}
_UNSELECTED = {"only": None, "first": None, "until": None}  # a reply is judged whole, and selected from afterwards


def read_reply(name: str, data: bytes, feed: Feed) -> Reading:
    """Only values come out. A gap in a reply lists nothing, so a reply of gaps can withdraw nothing."""
    observations = PUBLISHERS[str(feed.service)].observations(data)
    if not observations:
        raise ServiceFault("the reply has no values")
    if feed.series and len(keys := sorted({row.country or row.key for row in observations})) > 1 and not feed.where:
        raise UserError(name, f"`series` names one series, but the reply has {listing(keys)}", "Use `rename`")
    dimensions = list(dict.fromkeys(key for row in observations for key in row.dimensions))
    scaled = feed.expects.periodic and feed.unit is None  # a `unit` says what the printed amounts are in
    table = io.StringIO()
    writer = csv.writer(table)
    writer.writerow(["date", "series", "value", *dimensions])
    for row in observations:
        power = 0 if row.power is None or feed.unit else row.power - 6 * scaled
        writer.writerow(
            [row.period, _label(row, feed), _times_ten(row.value, power), *map(row.dimensions.get, dimensions)]
        )
    reading = read_series(name, table.getvalue().encode(), feed.model_copy(update=_LONG_FORM | _UNSELECTED))
    if (quotes := reading.quotes.filter(pl.col("value").is_not_null())).is_empty():
        raise ServiceFault("the reply has no values")
    return replace(reading, quotes=quotes)


def _label(row: Observation, feed: Feed) -> str:
    return feed.series or (row.country if feed.expects.series == "country" and row.country else row.key)


def _times_ten(value: str, power: int) -> str:
    try:
        return f"{float(value) * 10.0**power:.15g}" if power else value
    except (ValueError, OverflowError):  # a mark for a gap, or a fault that the reader will place
        return value
