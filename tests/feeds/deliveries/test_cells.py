import numpy as np
import pytest

from sov_pipeline.feeds.deliveries.cells import Cells


@pytest.mark.parametrize("held", [0, 0.1, 0.9, 1])
@pytest.mark.parametrize("asked", [0, 0.1, 0.9, 1])
def test_keys_are_found_as_a_binary_search_finds_them(held, asked):
    rng = np.random.default_rng(0)
    for _ in range(50):
        spans = (np.arange(*sorted(rng.integers(0, 60, 2))) for _ in range(2))
        known, keys = (span[rng.random(len(span)) < share] for span, share in zip(spans, (held, asked), strict=True))
        places, found = Cells(known, np.zeros(len(known))).find(keys)
        assert places.tolist() == np.searchsorted(known, keys).tolist()
        assert found.tolist() == np.isin(keys, known).tolist()
