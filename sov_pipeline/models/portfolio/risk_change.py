"""Why a portfolio's credit risk moved from one day to the next."""

from dataclasses import dataclass, fields, replace
from itertools import product
from math import factorial

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, Mask, any_in_row, zero_if_nan


@dataclass(frozen=True)
class RiskDrivers:
    """What the risk measure depends on: days × countries, NaN where a country isn't measured."""

    exposure: Floats  # weight × duration; 0 where not measured
    spread: Floats
    volatility: Floats  # of the spread's own changes, at that spread
    beta: Floats
    correlation: Floats  # days × countries × countries

    def on(self, days: slice | Mask) -> "RiskDrivers":
        return RiskDrivers(*(getattr(self, field.name)[days] for field in fields(self)))


def explain_risk_change(before: RiskDrivers, after: RiskDrivers) -> Floats:
    """Split a change in risk among exposures, spreads, volatilities and correlations: days × 4.

    Each part is the driver's effect averaged over every order of changing the four (its Shapley value),
    so the parts sum to the change. A country measured on one day only is a change of exposure.
    """

    def both(field: str) -> tuple[Floats, Floats]:
        old, new = getattr(before, field), getattr(after, field)
        return _filled(old, new), _filled(new, old)

    exposure, spread, volatility, beta = map(both, ("exposure", "spread", "volatility", "beta"))
    scaled = [
        exposure[e] * volatility[v] * spread[s] ** beta[v] / spread[v] ** beta[v]
        for e, s, v in product((0, 1), repeat=3)
    ]
    x = zero_if_nan(np.stack(scaled, axis=1))  # days × 8 mixes of the first three drivers × countries
    variances = np.stack([((x @ _filled(matrix, 0.0)) * x).sum(axis=2) for matrix in both("correlation")], axis=2)
    risks = np.sqrt(np.maximum(variances, 0)).reshape(len(x), 16)
    parts = np.zeros((len(x), 4))
    for moved, risk in zip(product((0, 1), repeat=4), risks.T, strict=True):
        for driver, has_moved in enumerate(moved):
            others = sum(moved) - has_moved
            orders = factorial(others) * factorial(3 - others) / factorial(4)
            parts[:, driver] += (orders if has_moved else -orders) * risk
    return parts


def _filled(values: Floats, others: Floats | float) -> Floats:
    return np.where(gaps, others, values) if (gaps := np.isnan(values)).any() else values


def part_due_to(countries: Mask, before: RiskDrivers, after: RiskDrivers) -> Floats:
    """Of the part that `explain_risk_change` gives to exposures, what is due to some countries': one value a day.

    It is the mean of their effect when they change before the other exposures, and when they change after them.
    """
    part, days = np.zeros(len(countries)), any_in_row(countries)
    chosen, before, after = countries[days], before.on(days), after.on(days)
    first = explain_risk_change(before, replace(after, exposure=np.where(chosen, after.exposure, before.exposure)))
    last = explain_risk_change(replace(before, exposure=np.where(chosen, before.exposure, after.exposure)), after)
    part[days] = (first[:, 0] + last[:, 0]) / 2
    return part
