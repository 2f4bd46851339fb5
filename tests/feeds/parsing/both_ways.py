"""Reading one file both as a small file is read, cell by cell, and as a large one is, by Polars."""

import math
from unittest.mock import patch

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.parsing.columns import TextColumn
from sov_pipeline.feeds.parsing.containers import delimited
from sov_pipeline.feeds.parsing.containers.files import open_grids
from sov_pipeline.feeds.parsing.reader import series_in


def outcome(data, feed, large_from):
    """All that a caller can see of a reading or a refusal, and whether Polars split the file."""
    grids = []
    try:
        with patch.object(delimited, "_MANY_LINES", large_from):
            grids += open_grids("file.csv", data, feed)
        reading = series_in("file.csv", grids, feed)
        seen = reading.quotes.schema, repr(reading.quotes.rows()), reading.facts, reading.notes, reading.unit_stated
    except UserError as error:
        seen = type(error), str(error)
    return seen, any(isinstance(column, TextColumn) for grid in grids for column in grid.columns)


def compare(data, feed):
    """Require the same of both ways. Returns whether the quick one was taken, and whether it gave rows."""
    quick, taken = outcome(data, feed, 0)
    if taken:
        assert quick == outcome(data, feed, math.inf)[0]
    return taken, len(quick) > 2
