"""One scheme's rule, applied to each day's data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sov_pipeline.common.calendar import Days
from sov_pipeline.common.countries import country_code
from sov_pipeline.common.ratings import SCALE
from sov_pipeline.models.numerics.arrays import Floats, Mask, ModelError, distinct_rows, shares
from sov_pipeline.models.portfolio.limits import Limits
from sov_pipeline.models.portfolio.optimised import minimum_variance_weights, most_diversified_weights
from sov_pipeline.models.portfolio.risk_budget import risk_budget_weights
from sov_pipeline.settings import Scheme

_OPTIMISERS = {"min_variance": minimum_variance_weights, "most_diversified": most_diversified_weights}


@dataclass(frozen=True)
class Targets:
    """Days × countries; NaN on a day with no target, for which `faults` gives the reason."""

    weights: Floats
    limited: Mask  # by day: a cap or floor binds
    faults: dict[str, list[int]] = field(default_factory=dict)


def own_budgets(scheme: Scheme, countries: Sequence[str]) -> Floats:
    """The user's budgets, in which a member that isn't listed has none; or all ones."""
    return np.array([scheme.budgets.get(country, 0.0) if scheme.budgets else 1.0 for country in countries])


def excluded(scheme: Scheme, days: Days, countries: Sequence[str]) -> Mask:
    since = np.array([scheme.exclude.get(country, "9999-12-31") for country in countries], dtype="datetime64[D]")
    return np.asarray(days[:, None] >= since)


def lacks_rating(scheme: Scheme, notches: Floats) -> Mask:
    """Where a country isn't known to have the scheme's `min_rating`. `notches` is NaN where it has no rating."""
    if scheme.min_rating is None:
        return np.zeros(notches.shape, dtype=bool)
    return ~(notches <= SCALE.index(scheme.min_rating))


def scheme_limits(scheme: Scheme, countries: Sequence[str], groups: Mapping[str, Sequence[str]]) -> Limits:
    """A scheme's caps and floors among the countries that it can hold. A floor on none of them lapses."""
    lower, upper = np.zeros(len(countries)), np.ones(len(countries))
    rows, levels, names = [], [], []
    for limits, bound, sign, what in ((scheme.max_weight, upper, 1, "cap"), (scheme.min_weight, lower, -1, "floor")):
        by_name = limits if isinstance(limits, dict) else dict.fromkeys(countries, limits)
        for name, level in by_name.items():
            members = np.isin(countries, groups.get(name) or [country_code(name) or ""])
            if name not in groups:
                bound[members] = level
            elif members.any():
                rows.append(sign * members)
                levels.append(sign * level)
                names.append(f"the {what} on {name} ({level:g})")
    matrix = np.array(rows, dtype=float).reshape(-1, len(countries))
    return Limits(lower, upper, matrix, np.array(levels, dtype=float), list(countries), names)


def solve_targets(
    scheme: Scheme,
    budgets: Floats,
    covariance: Floats,
    countries: Sequence[str],
    groups: Mapping[str, Sequence[str]],
    reference: Mask,
) -> Targets:
    """Weights for the countries with a positive budget. Days with the same such countries are solved together."""
    targets = Targets(np.full(budgets.shape, np.nan), np.zeros(len(budgets), dtype=bool))
    patterns, pattern_of_day = distinct_rows(budgets > 0)
    for number, held in enumerate(patterns):
        if not held.any():
            continue
        limits = scheme_limits(scheme, [c for c, inside in zip(countries, held, strict=True) if inside], groups)
        pending = [np.flatnonzero(pattern_of_day == number)]
        try:
            limits.require_feasible(np.ones(held.sum(), dtype=bool))
        except ModelError as error:
            targets.faults.setdefault(str(error), []).extend(pending.pop())
        while pending:
            days = pending.pop()
            try:
                matrices = covariance[days] if held.all() else covariance[np.ix_(days, held, held)]
                problem = scheme, budgets[days][:, held], matrices, limits
                solved = _solve_around(*problem, reference[held]) if reference[held].any() else _solve(*problem)
            except ModelError as error:  # halve the days until the fault is found, so that it costs only its own
                if len(days) > 1:
                    pending += np.array_split(days, 2)
                else:
                    targets.faults.setdefault(str(error).replace(" on day 0", ""), []).extend(days)
                continue
            targets.weights[days] = 0.0
            targets.weights[np.ix_(days, held)] = solved
            matrix, levels, _ = limits.rows()
            targets.limited[days] = (solved @ matrix.T > levels - 1e-8).any(axis=1)
    return targets


def _solve_around(scheme: Scheme, budgets: Floats, covariance: Floats, limits: Limits, reference: Mask) -> Floats:
    """The weights when a reference country has no measurable risk.

    The reference country holds its budget, as far as its own limits allow, and the others share the rest by risk.
    """
    weights, rest = np.empty(budgets.shape), ~reference
    fixed = np.clip(budgets[:, reference], limits.lower[reference], limits.upper[reference])[:, 0]
    for weight in np.unique(fixed):
        days, room = fixed == weight, 1 - weight
        scaled = replace(
            limits,
            lower=limits.lower[rest] / room,
            upper=np.minimum(limits.upper[rest] / room, 1),
            matrix=limits.matrix[:, rest],
            levels=(limits.levels - weight * limits.matrix[:, reference][:, 0]) / room,
        )
        weights[np.ix_(days, reference)] = weight
        weights[np.ix_(days, rest)] = room * _solve(
            scheme, budgets[days][:, rest], covariance[np.ix_(days, rest, rest)], scaled
        )
    return weights


def _solve(scheme: Scheme, budgets: Floats, covariance: Floats, limits: Limits) -> Floats:
    within: dict[str, Any] = {
        "lower": limits.lower,
        "upper": limits.upper,
        "constraints": (limits.matrix, limits.levels),
    }
    if scheme.method in _OPTIMISERS:
        return _OPTIMISERS[scheme.method](covariance, **within)
    if scheme.method == "risk_budget":
        return risk_budget_weights(covariance, budgets, **(within if len(limits.rows()[1]) else {}))
    if limits.met_by(shares(budgets)).all():
        return shares(budgets)
    # With equal, perfectly correlated risks, risk budgets are weights, and what a cap cuts off is shared pro rata.
    return risk_budget_weights(np.ones_like(covariance), budgets, **within)
