"""Run as a script, this fills Numba's cache. A first build starts each of its parts while the feeds are read.

The models are called in the order in which a build needs them, and with the types that it passes.
"""

import sys
from pathlib import Path
from typing import Any, cast

import numpy as np

from sov_pipeline import models
from sov_pipeline.models.bonds.curves import follow_curves
from sov_pipeline.models.numerics.arrays import Floats
from sov_pipeline.models.portfolio.index import held_weights
from sov_pipeline.models.series.cleaning import CleaningRules, clean
from sov_pipeline.models.tail import search
from sov_pipeline.models.tail.filtered import forecast_next_tails


def _spreads_and_indices(returns: Floats) -> None:
    weights, never = np.full_like(returns, 0.5), np.zeros(returns.shape, dtype=bool)
    clean(returns, never, never, CleaningRules(5, 20, 8.0, 4.0, 2, 60, 20, 0.02))
    models.fit_sabr_beta([100, 110, 99, 108.9], [0, 1, 2, 3])
    models.solve_contingent_claims(3, 0.8, 10, 0.05)
    models.risk_budget_weights(np.ones((2, 2)), [1, 2], upper=0.6)  # singular and capped, so it needs every solver
    models.tranche_yields([0.01, 0.02], [1, 1], (70, 30))
    held_weights(weights, returns / 100, never[:, 0].copy(), never, never)


def _bonds_and_tails(returns: Floats) -> None:
    never = np.zeros(returns.shape, dtype=bool)
    models.bond_analytics("2020-01-01", "2030-01-01", 0.03, price=100)
    models.fit_curve("2020-01-01", [f"{year}-01-01" for year in range(2022, 2028)], 0.03, 100)
    follow_curves(returns[:, :, None].copy(), np.ones(1), never, np.zeros(2, dtype=np.int64), np.arange(2), 65)
    forecast_next_tails(returns.T, np.array([200, 200]), 0.01, 0.025)
    models.forecast_tail(returns[:, 0])
    models.marginal_expected_shortfall(returns)
    models.fit_var_for_var(returns, constrained=True)
    models.default_losses([1, 2, 3], 0.1, -0.1, level=0.1)  # no one factor gives this, so it is simulated


PARTS = {"early": _spreads_and_indices, "late": _bonds_and_tails}


def has_run() -> bool:
    """Whether Numba's cache has the search, which is among the last to be compiled, and since its source changed."""
    source, compiled = Path(search.__file__), cast(Any, search.search)
    indices = Path(compiled.stats.cache_path).glob(f"{source.stem}.*.nbi")
    return any(index.stat().st_mtime >= source.stat().st_mtime for index in indices)


if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part](np.random.RandomState(0).standard_normal((200, 2)))
