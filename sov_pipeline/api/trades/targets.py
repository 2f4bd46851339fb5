"""The weights that meet risk budgets, or follow a scheme's rule, on a portfolio's own bonds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from sov_pipeline.api.risk.inputs import RiskInputs, code_of
from sov_pipeline.assets.calibrated.spread_risk import is_reference
from sov_pipeline.assets.indices import schemes
from sov_pipeline.assets.indices.rules import solve_targets
from sov_pipeline.common.errors import UserError, listing, suggest
from sov_pipeline.models.bonds.trades import weights_beside_fixed_lines
from sov_pipeline.models.numerics.arrays import Floats, ModelError, shares
from sov_pipeline.settings import Scheme

_GAPS = {
    "no_basis": "no GDP or debt figure",
    "no_price": "no price",
    "no_risk": "no measured risk",
    "no_rating": "no rating",
    "no_bonds": "no bonds",
}


@dataclass(frozen=True)
class Aim:
    """A rule, and each country's budget under it. A country that is held and isn't listed is sold."""

    option: str  # what errors call it
    scheme: Scheme
    budgets: dict[str, float]
    notes: list[str]


def aim_at_budgets(inputs: RiskInputs, given: Mapping[str, float], held: list[str]) -> Aim:
    budgets = {code_of("--budgets", country): float(budget) for country, budget in given.items()}
    total = sum(budgets.values())
    if len(budgets) < len(given) or not (0 < total < math.inf and min(budgets.values()) >= 0):
        remedy = "Give each country once, with a share from 0 to 100, as in DE=60,IT=40"
        raise UserError("--budgets", "a budget is negative or given twice, or all are zero", remedy)
    if absent := [country for country, budget in budgets.items() if budget and country not in held]:
        cause = f"{inputs.source} holds no bond of {listing(absent)}, so there is nothing to scale to that budget"
        raise UserError("--budgets", cause, "Add a small position in the bond that you would buy, or drop the budget")
    whole = abs(total - 100) <= 0.5 or abs(total - 1) <= 0.005
    if not whole and (unlisted := [country for country in held if country not in budgets]):
        cause = f"the budgets sum to {total:g}, not 100, and leave out {listing(unlisted)}"
        raise UserError("--budgets", cause, "Give each country that is held a budget; one of 0 sells it")
    notes = [] if whole else [f"The budgets sum to {total:g}, and were scaled to sum to 100"]
    return Aim("--budgets", Scheme(method="risk_budget", basis="equal"), budgets, notes)


def aim_at_scheme(inputs: RiskInputs, name: str, held: list[str]) -> Aim:
    """The scheme's rule among the countries that are held, with its budgets of the day."""
    known = inputs.settings.schemes
    if name not in known:
        remedy = suggest(name, known) if known else "Add one to `[indices]`, or give --budgets"
        raise UserError("--to", f"'{name}' is not a scheme", remedy)
    rows = inputs.read(schemes.targets, inputs.days, scheme=name).filter(pl.col("status") != "excluded")
    own = rows.filter(pl.col("country").is_in(held))
    remedy = "Give another --date, or give --budgets"
    for country, status in own.filter(pl.col("status").is_in(list(_GAPS)))["country", "status"].rows():
        raise UserError("--to", f"{name} has {_GAPS[status]} for {country} on {inputs.day}", remedy)
    if own.is_empty() or "no_target" in own["status"]:
        raise UserError("--to", f"{name} has no target for these countries on {inputs.day}", remedy)
    absent = [country for country in rows["country"] if country not in held]
    notes = [f"{name}'s rule was applied without {listing(absent, most=50)}, which the portfolio doesn't hold"]
    budgets = dict(own.select("country", pl.col("budget").fill_null(1)).rows())
    return Aim("--to", known[name], budgets, notes if absent else [])


def target_weights(inputs: RiskInputs, aim: Aim, countries: list[str], covariance: Floats, measure: str) -> Floats:
    """Shares of the countries' joint value.

    `covariance` is that of the returns on each one's traded bonds. Then come the gains on each one's other lines, and
    last those on all the rest, over that joint value.
    """
    whole, covariance = covariance, covariance[: len(countries), : len(countries)]
    budgets = shares(np.array([aim.budgets.get(country, 0.0) for country in countries]))
    riskless = is_reference(inputs.settings, countries) & (measure == "credit") & (aim.scheme.method != "weight")
    if not (budgets @ ~riskless):
        raise UserError(aim.option, "no country with a budget has any risk", "Give --measure market, or other budgets")
    idle = (budgets > 0) & ~riskless & (np.diag(covariance) <= 1e-16 * covariance.max())
    if idle.any():
        cause = f"the bonds of {listing(np.array(countries)[idle])} have no {measure} risk, so can meet no budget"
        raise UserError(aim.option, cause, "Leave them out of the budgets, or check their durations")
    groups = inputs.settings.member_groups
    solved = solve_targets(aim.scheme, budgets[None], covariance[None], countries, groups, riskless)
    for fault in solved.faults:
        cause = f"the target can't be met with the bonds of {listing(countries)}: {fault}"
        raise UserError(aim.option, cause, "Change the budgets or the scheme's limits, or the bonds")
    if aim.scheme.method != "risk_budget" or aim.scheme.max_weight or aim.scheme.min_weight:
        return np.asarray(solved.weights[0])
    try:
        return weights_beside_fixed_lines(solved.weights[0], budgets * ~riskless, whole)
    except ModelError:
        cause = "no long positions in the bonds meet the budgets beside the lines that aren't traded"
        raise UserError(aim.option, cause, "Change the budgets, or the futures, swaps and CDS") from None
