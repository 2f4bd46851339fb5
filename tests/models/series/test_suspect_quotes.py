import numpy as np
import pytest

from sov_pipeline.models.series.suspect_quotes import _median_size


@pytest.mark.parametrize("seed", range(5))
def test_the_median_size_of_a_row_is_numpys_where_enough_cells_are_known(seed):
    rng = np.random.default_rng(seed)
    moves = rng.normal(scale=20, size=(200, rng.integers(1, 12)))
    moves[rng.random(moves.shape) < rng.random((200, 1))] = np.nan
    for fewest in (1, 6):
        enough, found = (~np.isnan(moves)).sum(axis=1) >= fewest, _median_size(moves, fewest)
        assert np.isnan(found[~enough]).all()
        assert found[enough].tolist() == [np.nanmedian(np.abs(row)).round(2) for row in moves[enough]]
