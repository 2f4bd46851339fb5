"""`indices`: bond returns, each scheme's target and held weights, and the levels that they earn."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from sov_pipeline.assets.calibrated import dynamics
from sov_pipeline.assets.calibrated.spread_risk import SpreadRisk, is_reference
from sov_pipeline.assets.indices.bond_returns import bond_returns
from sov_pipeline.assets.indices.rules import excluded, lacks_rating, own_budgets, scheme_limits, solve_targets
from sov_pipeline.assets.inputs import raw
from sov_pipeline.assets.inputs.ratings import ratings
from sov_pipeline.common.calendar import MONTHS_IN, ends_period
from sov_pipeline.common.errors import UserError
from sov_pipeline.engine.columns import COUNTRY, DATE, SCHEME, sums_to_one
from sov_pipeline.engine.panels import PUBLICATION, as_published, long_rows, panel, stacked
from sov_pipeline.engine.recipe import Build, Recipe, Rule, builds, matrix_of_members, rows_of_schemes
from sov_pipeline.models.numerics.arrays import Floats, Mask, ModelError, any_in_row, lagged, last_true, shares
from sov_pipeline.models.portfolio.index import held_weights, performance
from sov_pipeline.models.portfolio.risk import risk_contributions
from sov_pipeline.settings import Scheme
from sov_pipeline.store.schema import Column, Table, number, text

_BUDGET_TOLERANCE = 1e-10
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
)
TARGETS = Table(
    "indices.targets",
    "Each scheme's rule on each day's data, for every member, also before the index starts.",
    (DATE, SCHEME, COUNTRY),
    (*_TARGET_COLUMNS, _STATUS),
)


def _risk_and_durations(build: Build) -> tuple[SpreadRisk, Floats]:
    days, countries = build.days, build.settings.countries
    risk = dynamics.published_risk(build, days, countries)
    return risk, build.panel(bond_returns, "duration", days, country=countries)


def _budgets_missed(rows: pl.DataFrame, build: Build) -> pl.DataFrame:
    countries, (risk, durations) = build.settings.countries, build.once(_risk_and_durations)
    misses = [pl.DataFrame()]
    for name, scheme in build.settings.schemes.items():
        own = rows.filter(scheme=name, status="included")
        if scheme.method == "risk_budget" and len(own):
            weight, budget = (
                np.nan_to_num(panel(own, c, build.days, country=countries)) for c in ("target_weight", "budget")
            )
            free, reference = any_in_row(weight), is_reference(build.settings, countries)
            share = risk_contributions(weight[free], risk.checked(free, durations)).share
            share *= (budget[free] @ ~reference)[:, None]
            miss = np.abs(np.where(reference, weight[free], share) - budget[free])
            misses.append(
                long_rows(build.days[free], {"country": countries}, miss > _BUDGET_TOLERANCE, scheme=name, miss=miss)
            )
    return pl.concat(misses, how="diagonal")


@builds(
    TARGETS,
    inputs=[bond_returns],
    optional=[raw.gdp, raw.debt, ratings, dynamics.spread_dynamics, dynamics.spread_correlations],
    settings=("countries", "schemes", "member_groups", "min_coverage", "spreads", *PUBLICATION),
    rules=[
        sums_to_one("target_weight", ["date", "scheme"]),
        Rule(
            "budgets_are_met",
            "Where no limit binds, each share of risk, or a reference country's weight, is its budget, to 1e-10.",
            _budgets_missed,
        ),
    ],
    warnings={
        "no_target": "Every scheme has a target every day.",
        "left_out": "Every member has a price and a basis, and a rating if a scheme asks for one.",
    },
    needs=lambda settings: None if settings.schemes else "a `gdp` or `debt` feed, or a scheme in `[indices]`",
    cells=matrix_of_members,
)
def targets(build: Build) -> pl.DataFrame:
    settings, days, countries = build.settings, build.days, build.settings.countries
    risk, durations = build.once(_risk_and_durations)
    covariance = risk.covariance(durations)
    priced = build.panel(bond_returns, "priced", days, country=countries) == 1
    bases, missing = {"equal": np.ones(priced.shape)}, {"left out of the targets: it has no bond price": ~priced}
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
        basis = bases[scheme.basis or "equal"] * own_budgets(scheme, countries)
        holds_budget = is_reference(settings, countries) & (scheme.method == "risk_budget")
        ruled_out = lacks_rating(scheme, notches)
        faults = {
            "excluded": excluded(scheme, days, countries) | (basis == 0) | (ruled_out & ~np.isnan(notches)),
            "no_rating": ruled_out,
            "no_basis": np.isnan(basis),
            "no_price": ~priced,
            "no_risk": ~risk.measured & ~holds_budget & (scheme.method != "weight"),
        }
        parts.append(_scheme_targets(build, name, basis, faults, covariance))
    return stacked(TARGETS, parts)


def _scheme_targets(
    build: Build, name: str, basis: Floats, faults: dict[str, Mask], covariance: Floats
) -> pl.DataFrame:
    """`faults` are the statuses that keep a country out, in order of precedence."""
    settings, days, scheme = build.settings, build.days, build.settings.schemes[name]
    eligible = np.where(np.logical_or.reduce(list(faults.values())), 0, basis)
    reference = is_reference(settings, settings.countries) & (scheme.method != "weight")
    covered, due = eligible @ ~reference, np.nansum(np.where(faults["excluded"] | reference, 0, basis), axis=1)
    needed = 0 if scheme.method == "weight" else settings.min_coverage
    too_little = (covered == 0) | (covered < needed * due)
    why = f"under {needed:.0%} of its budget has a price and a measurable risk" if needed else "no member qualifies"
    build.report("no_target", name, f"no target: {why}", days[too_little])
    budgets = np.where(too_little[:, None], np.nan, shares(eligible))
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
    optional=[ratings],
    settings=("countries", "schemes", "bonds.suspension_weekdays"),
    rules=[sums_to_one("weight", ["date", "scheme"])],
    warnings={"not_rebalanced": "Every rebalance moved each holding to its target."},
    first_published="SELECT date, scheme, 'weight' AS measure, country, weight AS value FROM indices.weights",
    cells=lambda settings: rows_of_schemes(settings) // 3,  # each piece replays the history, so they are few
)
def weights(build: Build) -> pl.DataFrame:
    settings, countries = build.settings, build.settings.countries
    returns = np.nan_to_num(build.panel(bond_returns, "daily_return", build.history, country=countries))
    priced = build.panel(bond_returns, "priced", build.history, country=countries) == 1
    longest_gap = settings.steps.steps_in(settings.bonds.suspension_weekdays)
    unpriced_briefly, without_risk = _in_short_gap(~priced, longest_gap), _unmeasured(build)
    is_asked = any(scheme.min_rating for scheme in settings.schemes.values())
    notches = build.panel(ratings, "notches", build.history, country=countries) if is_asked else np.zeros(priced.shape)
    parts = []
    for name, scheme, target, first in _started(build, targets, "target_weight"):
        days, has_target = build.history[first:], ~np.isnan(target[:, 0])
        due = ends_period(days, MONTHS_IN[scheme.rebalance])
        due[0] = True
        rebalanced = due & has_target
        no_risk = without_risk[name]
        suspended = unpriced_briefly | _in_short_gap(no_risk, longest_gap)
        downgraded = lacks_rating(scheme, notches[first:]) & (due & ~has_target)[:, None] & priced[first:]
        sold = excluded(scheme, days, countries) | downgraded  # a rebalance with no target still drops those
        held = held_weights(target, returns[first:], rebalanced, suspended[first:], sold)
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
    """A gap in the data is no reason to trade, until it has lasted more than `longest` steps."""
    return np.asarray(gap & (np.arange(len(gap))[:, None] - last_true(~gap) <= longest))


def _started(build: Build, source: Recipe, column: str) -> Iterator[tuple[str, Scheme, Floats, int]]:
    """Each scheme that has started, with a column's values from its first day, and that day's place in the history."""
    schemes = build.settings.schemes
    by_scheme = build.panel(source, column, build.history, scheme=list(schemes), country=build.settings.countries)
    for (name, scheme), values in zip(schemes.items(), by_scheme.swapaxes(0, 1).copy(), strict=True):
        if (known := ~np.isnan(values[:, 0])).any():
            yield name, scheme, values[known.argmax() :], int(known.argmax())


LEVELS = Table(
    "indices.levels",
    "Each index's total return, from 100 on its first day.",
    (DATE, SCHEME),
    (
        number("level", "The index's level before trading costs. It starts at 100.", "index points", 0),
        number(
            "daily_return",
            "The index's return over the step, before trading costs; 0 on its first day.",
            "fraction",
            -1,
        ),
        number(
            "turnover",
            "One-way turnover: half of all that was bought and sold at the close, as a share of the index.",
            "fraction",
            0,
            1,
        ),
        number(
            "net_level",
            "The index's level after paying the scheme's `cost_bp` on each amount bought and each amount sold.",
            "index points",
            0,
        ),
    ),
)


@builds(
    LEVELS,
    inputs=[weights, bond_returns],
    settings=("countries", "schemes"),
    first_published=(
        "SELECT date, scheme, 'level' AS measure, NULL::VARCHAR AS country, level AS value FROM indices.levels"
    ),
)
def levels(build: Build) -> pl.DataFrame:
    returns = np.nan_to_num(build.panel(bond_returns, "daily_return", build.history, country=build.settings.countries))
    parts = []
    for name, scheme, held, first in _started(build, weights, "weight"):
        earned = performance(held, returns[first:], scheme.cost_bp / 10_000)
        days = build.history[first:]
        parts.append(long_rows(days, {}, days >= np.datetime64(build.start), scheme=name, **vars(earned)))
    return stacked(LEVELS, parts)
