"""Reading one file both as a small file is read, cell by cell, and as a large one is, by Polars."""

import math
from unittest.mock import patch

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.parsing import columns
from sov_pipeline.feeds.parsing.columns import TextColumn
from sov_pipeline.feeds.parsing.containers import delimited
from sov_pipeline.feeds.parsing.containers.files import open_grids
from sov_pipeline.feeds.reading import read_grids


def outcome(name, data, feed, large_from, many_from, few=columns._FEW):
    """All that a caller can see of a reading or a refusal, and whether Polars split the file."""
    grids = []
    try:
        with patch.object(delimited, "_MANY_LINES", large_from), patch.multiple(columns, _MANY=many_from, _FEW=few):
            grids += open_grids(name, data, feed)
            reading = read_grids(name, grids, feed)
        seen = reading.quotes.schema, repr(reading.quotes.rows()), reading.facts, reading.notes, reading.unit_stated
    except UserError as error:
        seen = type(error), str(error)
    return seen, any(isinstance(column, TextColumn) for grid in grids for column in grid.columns)


def compare(data, feed, name="file.csv"):
    """Require the same of every way. Returns whether Polars could split the file, and whether it gave rows."""
    cell_by_cell = outcome(name, data, feed, math.inf, math.inf)[0]
    quick, split = outcome(name, data, feed, 0, 1)
    assert quick == cell_by_cell
    if split:
        assert outcome(name, data, feed, math.inf, 1)[0] == cell_by_cell
        assert outcome(name, data, feed, 0, 1, few=0)[0] == cell_by_cell  # by runs of equal cells
    return split, len(quick) > 2
