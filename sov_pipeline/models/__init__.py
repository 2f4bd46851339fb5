"""The mathematics: arrays in, results out. Rates and yields are fractions.

The names below are public; the modules that hold them are not.
"""

from sov_pipeline.models.arrays import ModelError
from sov_pipeline.models.optimised import mean_variance_weights, minimum_variance_weights, most_diversified_weights
from sov_pipeline.models.risk import implied_returns, risk_contributions
from sov_pipeline.models.risk_budget import risk_budget_weights
from sov_pipeline.models.sabr import fit_sabr_beta
from sov_pipeline.models.tranches import tranche_yields

__all__ = [
    "ModelError",
    "fit_sabr_beta",
    "implied_returns",
    "mean_variance_weights",
    "minimum_variance_weights",
    "most_diversified_weights",
    "risk_budget_weights",
    "risk_contributions",
    "tranche_yields",
]
