"""The mathematics: arrays in, results out. Rates and yields are fractions.

The names below are public; the modules that hold them are not.
"""

from sov_pipeline.models.bonds.analytics import BondAnalytics, bond_analytics
from sov_pipeline.models.bonds.fitted_curve import FittedCurve, fit_curve
from sov_pipeline.models.credit.contingent_claims import ContingentClaims, solve_contingent_claims
from sov_pipeline.models.credit.factor_model import asset_correlations, fit_r_squared
from sov_pipeline.models.credit.portfolio_losses import DefaultLosses, default_losses
from sov_pipeline.models.numerics.arrays import ModelError
from sov_pipeline.models.portfolio.optimised import (
    mean_variance_weights,
    minimum_variance_weights,
    most_diversified_weights,
)
from sov_pipeline.models.portfolio.risk import ImpliedReturns, RiskContributions, implied_returns, risk_contributions
from sov_pipeline.models.portfolio.risk_budget import risk_budget_weights
from sov_pipeline.models.series.sabr import SabrFit, fit_sabr_beta
from sov_pipeline.models.tail.backtest import Backtest, backtest_var
from sov_pipeline.models.tail.filtered import TailForecast, forecast_tail
from sov_pipeline.models.tail.garch import DccFit, GarchFit, fit_dcc, fit_gjr_garch
from sov_pipeline.models.tail.shortfall import marginal_expected_shortfall, tail_expectations
from sov_pipeline.models.tail.var_for_var import VarForVarFit, fit_var_for_var
from sov_pipeline.models.tranches.pricing import tranche_yields
from sov_pipeline.models.tranches.simulation import SimulatedYields, simulate_tranche_yields

__all__ = [
    "Backtest",
    "BondAnalytics",
    "ContingentClaims",
    "DccFit",
    "DefaultLosses",
    "FittedCurve",
    "GarchFit",
    "ImpliedReturns",
    "ModelError",
    "RiskContributions",
    "SabrFit",
    "SimulatedYields",
    "TailForecast",
    "VarForVarFit",
    "asset_correlations",
    "backtest_var",
    "bond_analytics",
    "default_losses",
    "fit_curve",
    "fit_dcc",
    "fit_gjr_garch",
    "fit_r_squared",
    "fit_sabr_beta",
    "fit_var_for_var",
    "forecast_tail",
    "implied_returns",
    "marginal_expected_shortfall",
    "mean_variance_weights",
    "minimum_variance_weights",
    "most_diversified_weights",
    "risk_budget_weights",
    "risk_contributions",
    "simulate_tranche_yields",
    "solve_contingent_claims",
    "tail_expectations",
    "tranche_yields",
]
