from itertools import count

import pytest

from sov_pipeline.feeds import reading
from sov_pipeline.feeds.parsing import reader
from sov_pipeline.feeds.parsing.containers.files import open_grids
from tests.feeds.parsing.both_ways import compare

MOST_IN_A_TEST = 150


@pytest.fixture(autouse=True)
def _also_as_a_large_file(monkeypatch):
    """Whatever small text a test in this folder reads must come out the same when Polars splits it."""

    turns = count()

    def compared(name, data, feed):
        is_small_text = len(data) < 100_000 and not data.startswith((b"PK", b"\xd0\xcf"))
        if feed.expects.series != "records" and is_small_text and next(turns) < MOST_IN_A_TEST:
            compare(data, feed)
        return open_grids(name, data, feed)

    monkeypatch.setattr(reader, "open_grids", compared)
    monkeypatch.setattr(reading, "open_grids", compared)
