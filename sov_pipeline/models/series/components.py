"""Principal components of standardised changes, and correlations with their p-values."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc

from sov_pipeline.models.numerics.arrays import Floats


@dataclass(frozen=True)
class Components:
    variance_explained: Floats
    loadings: Floats  # series × components, each of unit length
    scores: Floats  # steps × components


def principal_components(changes: Floats, count: int) -> Components:
    """Of complete series that vary, steps × series.

    So that signs are stable from window to window, the first component's loadings sum to a positive number, and each
    later one has a positive loading on the first series.
    """
    standard = (changes - changes.mean(axis=0)) / changes.std(axis=0)
    _, singular, vectors = np.linalg.svd(standard, full_matrices=False)
    kept = min(count, int((singular > 1e-7 * singular[0]).sum()))  # a direction with no variance is arbitrary
    loadings = vectors[:kept].T
    loadings = loadings * np.where(np.r_[loadings[:, 0].sum(), loadings[0, 1:]] < 0, -1, 1)
    return Components(singular[:kept] ** 2 / changes.size, loadings, standard @ loadings)


def correlation_test(x: Floats, y: Floats, *, ranks: bool = False) -> tuple[float | None, float | None]:
    """Pearson's or Spearman's correlation over the steps that both have, and its two-sided p-value, if there is one."""
    both = ~np.isnan(x + y)
    if both.sum() < 4 or not np.ptp(x[both]) or not np.ptp(y[both]):
        return None, None
    first, second = (_ranks(v[both]) if ranks else v[both] for v in (x, y))
    r = float(np.corrcoef(first, second)[0, 1])
    return r, float(betainc((both.sum() - 2) / 2, 0.5, max(1 - r * r, 0)))  # Student's t, as an incomplete beta


def _ranks(values: Floats) -> Floats:
    """Ties share their mean rank. SciPy's own is in a package that takes most of a second to import."""
    _, group, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - (counts - 1) / 2)[group])
