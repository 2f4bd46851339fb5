"""Principal components of standardised changes, and correlations with their p-values."""

from dataclasses import dataclass

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats
from sov_pipeline.models.numerics.regression import least_squares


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
    from statsmodels.multivariate.pca import PCA

    found = PCA(changes, ncomp=min(count, *changes.shape), standardize=True, normalize=False)
    variances = found.eigenvals
    kept = int((variances > 1e-14 * variances[0]).sum())  # a direction with no variance is arbitrary
    loadings = found.eigenvecs[:, :kept]
    signs = np.where(np.r_[loadings[:, 0].sum(), loadings[0, 1:]] < 0, -1, 1)
    return Components(variances[:kept] / changes.size, signs * loadings, signs * found.factors[:, :kept])


def correlation_test(x: Floats, y: Floats, *, ranks: bool = False) -> tuple[float | None, float | None]:
    """Pearson's or Spearman's correlation over the steps that both have, and its two-sided p-value, if there is one."""
    both = ~np.isnan(x + y)
    if both.sum() < 4 or not np.ptp(x[both]) or not np.ptp(y[both]):
        return None, None
    from scipy.stats import rankdata, zscore

    first, second = (zscore(rankdata(values[both]) if ranks else values[both]) for values in (x, y))
    fit = least_squares(second, np.column_stack([first, np.ones(len(first))]))  # the slope is the correlation
    with np.errstate(divide="ignore"):  # a perfect fit has no error
        return float(np.clip(fit.params[0], -1, 1)), float(fit.pvalues[0])
