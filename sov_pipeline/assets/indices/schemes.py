"""`indices`: each scheme's target weights, and those that it holds."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
import polars as pl

from sov_pipeline.assets.calibrated import dynamics
from sov_pipeline.assets.calibrated.spread_risk import SpreadRisk, is_reference
from sov_pipeline.assets.indices.baskets import baskets
from sov_pipeline.assets.indices.bond_returns import bond_returns
from sov_pipeline.assets.indices.market_measures import UnitRisks, perfectly_correlated
from sov_pipeline.assets.indices.members import has_no_bonds, market_values, of_members
from sov_pipeline.assets.indices.rules import excluded, lacks_rating, own_budgets, scheme_limits, solve_targets
from sov_pipeline.assets.indices.selection import BOND_INPUTS, BOND_SETTINGS, CELLS_OF_BONDS, selections
from sov_pipeline.assets.inputs import raw
from sov_pipeline.assets.inputs.ratings import ratings
from sov_pipeline.assets.market_risk.inputs import market_of, needed_for
from sov_pipeline.common.calendar import MONTHS_IN, ends_period
from sov_pipeline.common.errors import UserError
from sov_pipeline.engine.columns import COUNTRY, DATE, SCHEME, sums_to_one
from sov_pipeline.engine.panels import PUBLICATION, as_published, long_rows, panel, stacked
from sov_pipeline.engine.recipe import Build, Recipe, Rule, builds, matrix_of_members, rows_of_schemes
from sov_pipeline.models.numerics.arrays import (
    Floats,
    Ints,
    Mask,
    ModelError,
    any_in_row,
    lagged,
    last_true,
    ratio,
    shares,
)
from sov_pipeline.models.portfolio.index import held_weights
from sov_pipeline.models.portfolio.risk import risk_contributions
from sov_pipeline.settings import Scheme, Settings
from sov_pipeline.store.schema import Column, Table, number, text

_BUDGET_TOLERANCE = 1e-10
_LARGE_MISS = 0.01  # of a share of the shortfall, before a finding says so
_TARGET_COLUMNS = (
    number(
        "budget",
        "The share of weight or of risk due to the country among those held; null for optimised schemes.",
        "fraction",
        0,
        1,
        nullable=True,
    ),
    number(
        "target_weight",
        "The weight that the scheme's rule gives the country on the day's data; null on a day with no target.",
        "fraction",
        0,
        1,
        nullable=True,
    ),
)
_STATUS = text(
    "status",
    "Whether the rule includes the country (`limited`: on a day when a cap or floor binds), or why not.",
    "included",
    "limited",
    "excluded",
    "no_basis",
    "no_price",
    "no_risk",
    "no_target",
    "no_rating",
    "no_bonds",
)
TARGETS = Table(
    "indices.targets",
    "Each scheme's rule on each day's data, for every member, also before the index starts.",
    (DATE, SCHEME, COUNTRY),
    (*_TARGET_COLUMNS, _STATUS),
)


def _risk_and_durations(build: Build) -> tuple[SpreadRisk, dict[str, Floats]]:
    days, countries = build.days, build.settings.countries
    risk = dynamics.published_risk(build, days, countries)
    return risk, of_members(build, "duration", days)


def _budgets_missed(rows: pl.DataFrame, build: Build) -> pl.DataFrame:
    countries, (risk, durations) = build.settings.countries, build.once(_risk_and_durations)
    misses = [pl.DataFrame()]
    for name, scheme in build.settings.schemes.items():
        own = rows.filter(scheme=name, status="included")
        if (scheme.method, scheme.measure) == ("risk_budget", "credit") and len(own):
            weight, budget = (
                np.nan_to_num(panel(own, c, build.days, country=countries)) for c in ("target_weight", "budget")
            )
            free, reference = any_in_row(weight), is_reference(build.settings, countries)
            share = risk_contributions(weight[free], risk.checked(free, durations[name])).share
            share *= (budget[free] @ ~reference)[:, None]
            miss = np.abs(np.where(reference, weight[free], share) - budget[free])
            misses.append(
                long_rows(build.days[free], {"country": countries}, miss > _BUDGET_TOLERANCE, scheme=name, miss=miss)
            )
    return pl.concat(misses, how="diagonal")


def _cells_of_targets(settings: Settings) -> int:
    values_bonds = any(scheme.measure != "credit" for scheme in settings.bond_schemes.values())
    return matrix_of_members(settings) + CELLS_OF_BONDS * values_bonds


@builds(
    TARGETS,
    inputs=[bond_returns],
    optional=[
        raw.gdp,
        raw.debt,
        ratings,
        dynamics.spread_dynamics,
        dynamics.spread_correlations,
        selections,
        baskets,
        *BOND_INPUTS,
    ],
    settings=(*BOND_SETTINGS, "member_groups", "min_coverage", "spreads", "bond_tenor", *PUBLICATION),
    rules=[
        sums_to_one("target_weight", ["date", "scheme"]),
        Rule(
            "budgets_are_met",
            "Where no limit binds, each share of credit risk, or a reference's weight, is its budget, to 1e-10.",
            _budgets_missed,
        ),
    ],
    warnings={
        "no_target": "Every scheme has a target every day.",
        "left_out": "Every member has a price and a basis, and a rating if a scheme asks for one.",
    },
    notes=["budgets_missed"],
    needs=lambda settings: None if settings.schemes else "a `gdp` or `debt` feed, or a scheme in `[indices]`",
    cells=_cells_of_targets,
)
def targets(build: Build) -> pl.DataFrame:
    settings, days, countries = build.settings, build.days, build.settings.countries
    risk, durations = build.once(_risk_and_durations)
    market = cache(lambda: market_of(build, build.history, settings, needed_for(settings)))
    usual_covariance = cache(lambda: risk.covariance(build.panel(bond_returns, "duration", days, country=countries)))
    priced = of_members(build, "priced", days)
    unpriced = np.logical_or.reduce([each == 0 for each in priced.values()])
    bases, missing = {"equal": np.ones(unpriced.shape)}, {"left out of the targets: it has no bond price": unpriced}
    for kind, source in (("gdp", raw.gdp), ("debt", raw.debt)):
        if any(scheme.basis == kind for scheme in settings.schemes.values()):
            bases[kind] = as_published(build.read(source), "amount", days, countries, settings)
            missing[f"left out of {kind} schemes: no {kind} figure counts on this day"] = np.isnan(bases[kind])
    notches = build.panel(ratings, "notches", days, country=countries)
    if any(scheme.min_rating for scheme in settings.schemes.values()):
        missing["left out of schemes with a `min_rating`: it has no rating"] = np.isnan(notches)
    build.report_each("left_out", countries, days, missing)
    parts = []
    for name, scheme in settings.schemes.items():
        _require_feasible(build, name, scheme)
        no_bonds, ruled_out = has_no_bonds(build, name, days), lacks_rating(scheme, notches)
        if scheme.basis == "market_value":
            bases["market_value"] = np.where(no_bonds, np.nan, market_values(build, name, market()))
            no_rate = f"left out of {name}: its bonds' currency has no rate, so their value can't be compared"
            build.report_each("left_out", countries, days, {no_rate: np.isnan(bases["market_value"]) & ~no_bonds})
        basis = bases[scheme.basis or "equal"] * own_budgets(scheme, countries)
        risks: Floats | UnitRisks
        if scheme.measure == "credit":
            risks = risk.covariance(durations[name]) if scheme.bonds else usual_covariance()
            measured = risk.measured | (is_reference(settings, countries) & (scheme.method == "risk_budget"))
        else:
            risks = UnitRisks.of(build, name, market(), durations[name])
            measured = risks.measured
        faults = {
            "excluded": excluded(scheme, days, countries) | (basis == 0) | (ruled_out & ~np.isnan(notches)),
            "no_bonds": no_bonds,
            "no_rating": ruled_out,
            "no_basis": np.isnan(basis),
            "no_price": priced[name] != 1,
            "no_risk": ~measured & (scheme.method != "weight"),
        }
        parts.append(_scheme_targets(build, name, basis, faults, risks))
    return stacked(TARGETS, parts)


def _scheme_targets(
    build: Build, name: str, basis: Floats, faults: dict[str, Mask], risks: Floats | UnitRisks
) -> pl.DataFrame:
    """`faults` are the statuses that keep a country out, in order of precedence. `risks` may be a covariance."""
    settings, days, scheme = build.settings, build.days, build.settings.schemes[name]
    eligible = np.where(np.logical_or.reduce(list(faults.values())), 0, basis)
    reference = is_reference(settings, settings.countries) & (scheme.method != "weight") & (scheme.measure == "credit")
    not_due = faults["excluded"] | faults["no_bonds"] | reference
    covered, due = eligible @ ~reference, np.nansum(np.where(not_due, 0, basis), axis=1)
    needed = 0 if scheme.method == "weight" else settings.min_coverage
    too_little = (covered == 0) | (covered < needed * due)
    why = f"under {needed:.0%} of its budget has a price and a measurable risk" if needed else "no member qualifies"
    build.report("no_target", name, f"no target: {why}", days[too_little])
    budgets = np.where(too_little[:, None], np.nan, shares(eligible))
    covariance = _market_covariance(build, name, risks, budgets) if isinstance(risks, UnitRisks) else risks
    too_short = np.isnan(covariance[:, 0, 0]) & ~too_little
    build.report("no_target", name, "no target: there are too few scenarios to measure its risk", days[too_short])
    budgets[too_short] = np.nan
    solved = solve_targets(scheme, budgets, covariance, settings.countries, settings.member_groups, reference)
    for fault, at in solved.faults.items():
        build.report("no_target", name, f"no target: {fault}", days[at])
    statuses = faults | {"no_target": np.isnan(solved.weights), "limited": solved.limited[:, None]}
    return long_rows(
        days,
        {"country": settings.countries},
        np.ones(basis.shape, dtype=bool),
        scheme=name,
        target_weight=solved.weights,
        budget=budgets if scheme.budgeted else None,
        status=np.select(list(statuses.values()), list(statuses), "included"),
    )


def _market_covariance(build: Build, name: str, risks: UnitRisks, budgets: Floats) -> Floats:
    settings, scheme = build.settings, build.settings.schemes[name]
    if scheme.measure == "market":
        return risks.covariance(budgets > 0)
    solve = partial(
        solve_targets,
        countries=settings.countries,
        groups=settings.member_groups,
        reference=np.zeros(budgets.shape[1], bool),
    )

    def rule(days: Ints, at: Ints, marginal: Floats) -> Floats:
        if scheme.max_weight or scheme.min_weight:
            return solve(scheme, budgets[days[at]], perfectly_correlated(marginal)).weights
        return shares(ratio(budgets[days[at]], marginal, 0.0))

    covariance, miss = risks.as_shortfall(budgets > 0, rule)
    message = f"a share of the shortfall is over {_LARGE_MISS:.0%} from its budget, as the tail has so few days"
    build.report("budgets_missed", name, message, build.days[miss > _LARGE_MISS])
    return covariance


def _require_feasible(build: Build, name: str, scheme: Scheme) -> None:
    countries = build.settings.countries
    try:
        held = own_budgets(scheme, countries) > 0
        scheme_limits(scheme, countries, build.settings.member_groups).require_feasible(held)
    except ModelError as error:
        raise UserError(
            f"{build.settings_file}, indices.{name}", str(error), "Loosen `max_weight` or `min_weight`"
        ) from None


WEIGHTS = Table(
    "indices.weights",
    "Each index's weights, from its first day with a target. They drift with returns between rebalances.",
    (DATE, SCHEME, COUNTRY),
    (
        *_TARGET_COLUMNS,
        number(
            "weight",
            "The country's weight in the index at the close, after any rebalance. It first earns the next day's"
            " return.",
            "fraction",
            0,
            1,
        ),
        _STATUS,
        Column("rebalanced", "BOOLEAN", "Whether the index moved to its target at this close."),
    ),
)


@builds(
    WEIGHTS,
    inputs=[targets, bond_returns],
    optional=[ratings, baskets],
    settings=("countries", "schemes", "bonds.suspension_weekdays"),
    rules=[sums_to_one("weight", ["date", "scheme"])],
    warnings={"not_rebalanced": "Every rebalance moved each holding to its target."},
    first_published="SELECT date, scheme, 'weight' AS measure, country, weight AS value FROM indices.weights",
    cells=lambda settings: rows_of_schemes(settings) // 3,  # each piece replays the history, so they are few
)
def weights(build: Build) -> pl.DataFrame:
    settings, countries = build.settings, build.settings.countries
    returns, prices = (of_members(build, column, build.history) for column in ("daily_return", "priced"))
    longest_gap, without_risk = settings.steps.steps_in(settings.bonds.suspension_weekdays), _unmeasured(build)
    notches = np.zeros((len(build.history), len(countries)))
    if any(scheme.min_rating for scheme in settings.schemes.values()):
        notches = build.panel(ratings, "notches", build.history, country=countries)
    parts = []
    for name, scheme, target, first in started(build, targets, "target_weight"):
        days, has_target = build.history[first:], ~np.isnan(target[:, 0])
        due = ends_period(days, MONTHS_IN[scheme.rebalance])
        due[0] = True
        rebalanced = due & has_target
        no_risk, no_bonds = without_risk[name], has_no_bonds(build, name, build.history)
        priced = (prices[name] == 1) | no_bonds
        suspended = (_in_short_gap(~priced, longest_gap) | _in_short_gap(no_risk, longest_gap)) & ~no_bonds
        downgraded = lacks_rating(scheme, notches[first:]) & (due & ~has_target)[:, None] & priced[first:]
        sold = excluded(scheme, days, countries) | downgraded | no_bonds[first:]  # even at a rebalance with no target
        held = held_weights(target, np.nan_to_num(returns[name][first:]), rebalanced, suspended[first:], sold)
        build.report("not_rebalanced", name, "the index has no target, and keeps its holdings", days[due & ~has_target])
        unpriced, unmeasured = (
            rebalanced[:, None] & gap[first:] & (lagged(held, 0.0) > 0) for gap in (~priced, no_risk)
        )
        untraded = {
            f"{name} keeps this holding at its last value, as it has no price to trade at": unpriced & (held > 0),
            f"{name} sold this holding at its last value, which is out of date": unpriced & (held == 0),
            f"{name} keeps this holding as it is, as its risk can't be measured": unmeasured & (held > 0),
            f"{name} sold this holding, as its risk has been unknown for too long": unmeasured & (held == 0),
        }
        build.report_each("not_rebalanced", countries, days, untraded)
        new = np.broadcast_to((days >= np.datetime64(build.start))[:, None], held.shape)
        parts.append(
            long_rows(days, {"country": countries}, new, scheme=name, weight=held, rebalanced=rebalanced[:, None])
        )
    if not parts:
        return stacked(WEIGHTS, [])
    return pl.concat(parts).join(build.read(targets, build.days), on=WEIGHTS.key_names)


def _unmeasured(build: Build) -> dict[str, Mask]:
    """Over the whole history, the members that each scheme leaves out only because their risk can't be measured."""
    rows, names = build.read(targets, None, *TARGETS.key_names, status="no_risk"), list(build.settings.schemes)
    found = panel(rows, pl.col("date").is_not_null(), build.history, scheme=names, country=build.settings.countries)
    return dict(zip(names, found.swapaxes(0, 1) == 1, strict=True))


def _in_short_gap(gap: Mask, longest: int) -> Mask:
    """Where a gap in the data has lasted at most `longest` steps, and so is no reason to trade."""
    return np.asarray(gap & (np.arange(len(gap))[:, None] - last_true(~gap) <= longest))


def started(build: Build, source: Recipe, column: str) -> Iterator[tuple[str, Scheme, Floats, int]]:
    """Each scheme that has started, with a column's values from its first day, and that day's place in the history."""
    schemes = build.settings.schemes
    by_scheme = build.panel(source, column, build.history, scheme=list(schemes), country=build.settings.countries)
    for (name, scheme), values in zip(schemes.items(), by_scheme.swapaxes(0, 1).copy(), strict=True):
        if (known := ~np.isnan(values[:, 0])).any():
            yield name, scheme, values[known.argmax() :], int(known.argmax())
