from itertools import count

import pytest

from sov_pipeline.feeds import reading
from sov_pipeline.feeds.parsing import reader
from sov_pipeline.feeds.parsing.containers.files import open_grids
from tests.feeds.parsing.both_ways import compare

MOST_IN_A_TEST = 150


@pytest.fixture(autouse=True)
def _also_as_a_large_file(monkeypatch):
    """Whatever small file a test in this folder reads must come out the same in the ways that large ones are read."""

    turns = count()

    def compared(name, data, feed):
        if feed.expects.series != "records" and len(data) < 100_000 and next(turns) < MOST_IN_A_TEST:
            compare(data, feed)
        return open_grids(name, data, feed)

    monkeypatch.setattr(reader, "open_grids", compared)
    monkeypatch.setattr(reading, "open_grids", compared)
