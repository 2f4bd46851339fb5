"""Principal components of standardised changes, and correlations with their p-values."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc

from sov_pipeline.models.arrays import Floats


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
    from statsmodels.multivariate.pca import PCA  # slow to import

    fit = PCA(changes, ncomp=min(count, *changes.shape), standardize=True, normalize=False, method="eig")
    loadings = np.asarray(fit.eigenvecs)
    sign = np.where(np.r_[loadings[:, 0].sum(), loadings[0, 1:]] < 0, -1, 1)
    return Components(np.asarray(fit.eigenvals) / changes.size, loadings * sign, np.asarray(fit.factors) * sign)


def correlation_test(x: Floats, y: Floats, *, ranks: bool = False) -> tuple[float | None, float | None]:
    """Pearson's or Spearman's correlation over the steps that both have, and its two-sided p-value, if there is one."""
    from scipy.stats import rankdata  # slow to import

    both = ~np.isnan(x + y)
    if both.sum() < 4 or not np.ptp(x[both]) or not np.ptp(y[both]):
        return None, None
    first, second = (rankdata(v[both]) if ranks else v[both] for v in (x, y))
    r = float(np.corrcoef(first, second)[0, 1])
    return r, float(betainc((both.sum() - 2) / 2, 0.5, max(1 - r * r, 0)))  # Student's t, as an incomplete beta
