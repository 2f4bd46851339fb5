from itertools import product

import numpy as np
import pytest

from sov_pipeline.models.bonds.hedging import Band, whole_hedge


@pytest.mark.parametrize("with_band", [False, True])
def test_no_whole_numbers_do_better_and_rounding_often_does_worse(with_band):
    random, beats_rounding = np.random.default_rng(3), 0
    grid = np.array(list(product(range(-14, 15), repeat=3)))
    for _ in range(30):
        contracts = (random.normal(size=200) + 0.15 * random.normal(size=(3, 200))) * random.uniform(0.3, 2, (3, 1))
        fractions, each = random.uniform(-3, 3, 3), contracts.std(axis=1)
        covariance = np.cov([0.1 * random.normal(size=200) - fractions @ contracts, *contracts])
        band = Band(each, fractions @ each + random.uniform(-3, 3), each.min() / 2) if with_band else None
        found = whole_hedge(covariance, band)
        tried = np.vstack([found, grid + found])
        allowed = np.abs(tried @ each - band.total) <= band.tolerance if band else np.ones(len(tried), dtype=bool)
        sizes = np.c_[np.ones(len(tried)), tried]
        variance = np.einsum("ni,ij,nj->n", sizes, covariance, sizes)
        assert allowed[0]
        assert variance[0] == pytest.approx(variance[allowed].min(), rel=1e-12)
        beats_rounding += (found != np.linalg.solve(covariance[1:, 1:], -covariance[1:, 0]).round()).any()
    assert beats_rounding > 10


def test_a_band_between_two_whole_numbers_has_no_hedge():
    covariance = np.array([[9.0, 2.9], [2.9, 1]])
    assert whole_hedge(covariance, Band(np.ones(1), -1.5, 0.25)) is None
    assert whole_hedge(covariance, Band(np.ones(1), -1.2, 0.25)).tolist() == [-1]
