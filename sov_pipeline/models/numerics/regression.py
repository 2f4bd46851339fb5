"""Least squares, by statsmodels. It takes a second to import, so only a regression imports it."""

import warnings
from typing import Any

from sov_pipeline.models.numerics.arrays import Floats


def least_squares(outcome: Floats, regressors: Floats, *, full_rank: bool = False) -> Any:
    """The fitted `OLS` of observations × regressors. It is quicker if they are known to be of `full_rank`."""
    from statsmodels.regression.linear_model import OLS

    with warnings.catch_warnings(action="ignore"):  # regressors may repeat each other; the fit counts their rank
        return OLS(outcome, regressors, hasconst=False).fit("qr" if full_rank else "pinv")
