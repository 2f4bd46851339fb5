"""The credit risk of bonds, each of which moves with its issuer's spread."""

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, Ints
from sov_pipeline.models.portfolio.risk import RiskContributions, risk_contributions


def bond_contributions(weight: Floats, duration: Floats, issuer: Ints, covariance: Floats) -> RiskContributions:
    """Split the risk among the bonds. `issuer` is each one's place in `covariance`, that of the spreads' changes."""
    by_issuer = risk_contributions(np.bincount(issuer, weight * duration, len(covariance)), covariance)
    marginal = duration * by_issuer.marginal[issuer]
    return RiskContributions(
        by_issuer.volatility, marginal, weight * marginal, weight * marginal / by_issuer.volatility
    )
