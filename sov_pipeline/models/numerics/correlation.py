"""Checking a matrix of correlations."""

from typing import Any

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, ModelError, finite
from sov_pipeline.models.numerics.covariance import check_covariance, in_order, labels_of


def check_correlation(correlation: Any, count: int, labels: list[Any] | None = None) -> Floats:
    """The matrix of `count` assets, from itself or from the one number that all pairs have. It may be singular."""
    if (own := labels_of(correlation)) and labels:
        if hasattr(correlation, "loc") and set(correlation.index) == set(own):
            correlation = correlation.loc[own]
        order = in_order(dict(zip(own, range(len(own)), strict=True)), labels, "the correlations")
        correlation = np.asarray(correlation)[order][:, order] if len(correlation) == len(own) else correlation
    given = finite(correlation, "the correlation")
    if (np.abs(given) > 1 + 1e-10).any():
        raise ModelError(f"a correlation must be from -1 to 1, not {given.flat[np.abs(given).argmax()]:g}")
    matrix = np.where(np.eye(count), 1.0, given) if given.ndim == 0 else given
    if matrix.shape != (count, count) or not np.allclose(np.diag(matrix), 1):
        raise ModelError(f"the correlation must be one number, or a {count} × {count} matrix with ones on its diagonal")
    try:
        return np.asarray(check_covariance(matrix).correlation[0])
    except ModelError as error:
        raise ModelError(str(error).replace("the covariance", "the correlation matrix")) from None
