"""`calibrated`: the dynamics of spreads, dS = σ S^β dW, and the correlations of their shocks."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations_with_replacement

import numpy as np
import polars as pl

from sov_pipeline.assets.calibrated.spread_risk import (
    BETA_RANGE,
    CALIBRATION,
    SPREADS_BY_SOURCE,
    Calibration,
    SpreadRisk,
    calibrate,
    fitted_betas,
    is_reference,
    is_unidentified,
    spread_table,
)
from sov_pipeline.assets.inputs import market
from sov_pipeline.common.calendar import Days, ends_period
from sov_pipeline.engine.columns import COUNTRY, DATE, MEASURE, MONTH_END, PAIR
from sov_pipeline.engine.panels import breaks, long_rows, panel, quoted, stacked, upper_pairs
from sov_pipeline.engine.recipe import Build, Rule, Tables, builds, matrix_of_members
from sov_pipeline.models.numerics.arrays import Floats, Ints, ModelError, zero_if_nan
from sov_pipeline.models.series.calibration import Fault, repair_correlation, smallest_eigenvalue_below
from sov_pipeline.models.series.changes import quote_to_quote
from sov_pipeline.models.series.sabr import SabrFit, fit_sabr_changes
from sov_pipeline.store.schema import Table, count, number, text

_BETA = number("beta", "The elasticity β of the spread's volatility to its level: 1 is lognormal, 0 normal.", "none")
_SPREAD_NAMES = {"cds": "CDS", "yields": "yield", "bond_spreads": "bond"}
_OBSERVATIONS = count("observations", "The number of spread changes that β is estimated from.")


@builds(
    Table(
        "calibrated.sabr_beta",
        "Maximum-likelihood estimates of β at month ends, for every sovereign with enough CDS changes in the window.",
        (MONTH_END, COUNTRY),
        (
            _BETA,
            number("std_error", "The standard error of β.", "none", 0),
            _OBSERVATIONS,
            text(
                "status",
                "Whether the data identify β. An estimate below −1 or above 3 is unidentified, and is never used.",
                "identified",
                "unidentified",
            ),
        ),
    ),
    inputs=[market.cds_spreads],
    settings=("calibration.sabr_window", "calibration.min_observations", "credit_events"),
    warnings={"unsolved": "Every series with enough changes has a β."},
    notes=["too_few"],
)
def sabr_beta(build: Build) -> pl.DataFrame:
    options = build.settings.calibration
    days = build.looking_back(options.sabr_window)
    spreads = build.read(market.cds_spreads, days)
    countries = sorted(spreads["country"].unique())
    changes = quote_to_quote(quoted(spreads, "spread_bp", days, countries), breaks(build.settings, days, countries))
    present = ~np.isnan(panel(spreads, "spread_bp", days, country=countries))
    due = ends_period(days) & (days >= np.datetime64(build.start))
    beta, std_error, observations = *np.full((2, *present.shape), np.nan), np.zeros(present.shape, dtype=int)
    ends = [np.flatnonzero(own & due) for own in present.T]
    years = changes.steps / build.settings.steps.steps_per_year
    series = zip(ends, changes.start.T, changes.change.T, changes.steps.T, years.T, strict=True)
    fit = partial(_sabr_fits, options.sabr_window, options.min_observations)
    for j, results in enumerate(build.map(fit, series) if due.any() else ()):
        for t, (n, result) in zip(ends[j], results, strict=True):
            observations[t, j] = n
            if isinstance(result, SabrFit):
                beta[t, j], std_error[t, j] = result.beta, result.std_error
            elif result is None:
                build.report("too_few", countries[j], f"no β: the window has only {n} changes", days[[t]])
            else:
                build.report("unsolved", countries[j], f"no β: {result}", days[[t]])
    return long_rows(
        days,
        {"country": countries},
        ~np.isnan(beta),
        beta=beta,
        std_error=std_error,
        observations=observations,
        status=np.where(is_unidentified(beta), "unidentified", "identified"),
    )


def _sabr_fits(
    length: int, minimum: int, series: tuple[Ints, Floats, Floats, Floats, Floats]
) -> list[tuple[int, SabrFit | ModelError | None]]:
    """One country's changes in the window that ends on each of some steps, and their fit; None if too few."""
    ends, start, change, steps, years = series
    results: list[tuple[int, SabrFit | ModelError | None]] = []
    for t in ends:
        window = np.arange(max(t - length + 1, 0), t + 1)
        inside = window[window - steps[window] >= t - length]
        try:
            fit = fit_sabr_changes(start[inside], change[inside], years[inside]) if len(inside) >= minimum else None
            results.append((len(inside), fit))
        except ModelError as error:
            results.append((len(inside), error))
    return results


SPREAD_TABLES = [*SPREADS_BY_SOURCE.values(), sabr_beta]
_builds_from_spreads = partial(
    builds,
    optional=SPREAD_TABLES,
    cells=matrix_of_members,
    settings=("countries", *CALIBRATION),
    needs=lambda settings: (
        None
        if settings.spreads.source != "cds" or "cds" in settings.kinds
        else 'a `cds` feed, or `[spreads] source = "yields"`'
    ),
)


def _calibrate(build: Build) -> Calibration:
    spreads = build.read(spread_table(build.settings), build.looking_back(build.settings.calibration.window))
    return calibrate(spreads, build.read(sabr_beta), build.days, build.settings.countries, build.settings)


@_builds_from_spreads(
    Table(
        "calibrated.spread_dynamics",
        "Each member's spread and its volatility over the window. A member whose risk can't be measured has no row.",
        (DATE, COUNTRY),
        (
            number("spread_bp", "The spread, of the kind in `measure`.", "bp"),
            number(
                "volatility",
                "The spread's annual volatility. For a CDS or bond spread it is that of relative changes, at the day's"
                " spread: σ·S^(β−1). For a yield spread it is that of absolute changes.",
                "fraction a year",
                0,
            ),
            _OBSERVATIONS,
            _BETA,
            MEASURE,
        ),
    ),
    warnings={"left_out": "Every member's risk can be measured."},
    notes=["reference", "beta_clipped", "beta_unidentified"],
)
def spread_dynamics(build: Build) -> pl.DataFrame:
    options, countries, days = build.settings.calibration, build.settings.countries, build.days
    calibration = _calibrate(build)
    reference, measure = is_reference(build.settings, countries), build.settings.spreads.source
    fault, no_spread = calibration.moments.fault, np.isnan(calibration.spread) & ~reference
    if reference.any():
        why = "left out of the risk measure: the spreads are over its yield"
        build.report("reference", countries[reference.argmax()], why)
    reasons = {
        f"it has no {_SPREAD_NAMES[measure]} spread": no_spread,
        "its β hasn't been fitted yet": (fault == Fault.NO_LEVEL) & ~no_spread & ~reference,
        f"the window has fewer than {options.min_observations} of its changes": fault == Fault.TOO_FEW,
        "its spread is flat through the window": fault == Fault.FLAT,
        f"it shares under {options.min_pair_observations} moving days with another member": fault == Fault.NO_OVERLAP,
    }
    build.report_each(
        "left_out", countries, days, {f"left out of the risk measure: {why}": at for why, at in reasons.items()}
    )
    clipped = np.isin(calibration.beta, BETA_RANGE) & (options.beta == "fitted")
    build.report_each(
        "beta_clipped", countries, days, {f"the fitted β is outside {BETA_RANGE}; the nearer end stands": clipped}
    )
    if options.beta == "fitted":
        unidentified = is_unidentified(fitted_betas(build.read(sabr_beta), days, countries))
        build.report_each(
            "beta_unidentified", countries, days, {"the fitted β is unidentified; 1 stands": unidentified}
        )
    spread_bp = panel(build.read(spread_table(build.settings), days), "spread_bp", days, country=countries)
    return long_rows(
        days,
        {"country": countries},
        fault == Fault.NONE,
        spread_bp=spread_bp,
        volatility=calibration.volatility / (1 if measure == "yields" else calibration.spread),
        measure=measure,
        observations=calibration.moments.observations,
        beta=calibration.beta,
    )


def _not_positive_definite(rows: pl.DataFrame, build: Build) -> pl.DataFrame:
    countries = build.settings.countries
    upper = zero_if_nan(panel(rows, "correlation", build.days, country_a=countries, country_b=countries))
    matrices = upper + upper.transpose(0, 2, 1) + np.eye(len(countries))
    return long_rows(build.days, {}, smallest_eigenvalue_below(matrices, 0))


@_builds_from_spreads(
    Table(
        "calibrated.spread_correlations",
        "The correlation matrix that the risk measure used: pair by pair over the window, then made positive definite.",
        (DATE, *PAIR),
        (number("correlation", "The correlation of the changes in the two countries' spreads.", "fraction", -1, 1),),
    ),
    rules=[Rule("positive_definite", "Each day's matrix is positive definite.", _not_positive_definite)],
    notes=["repaired"],
)
def spread_correlations(build: Build) -> pl.DataFrame:
    countries = build.settings.countries
    pairwise = _calibrate(build).moments.correlation
    repaired = repair_correlation(pairwise)
    moved = zero_if_nan(np.abs(repaired - pairwise)).max(axis=(1, 2))
    messages = (
        f"the matrix was made positive definite; no correlation moved by more than {m:.2g}" for m in moved[moved > 0]
    )
    build.report("repaired", "correlations", messages, build.days[moved > 0])
    return long_rows(
        build.days, {"country_a": countries, "country_b": countries}, upper_pairs(repaired), correlation=repaired
    )


def published_risk(tables: Tables, days: Days, countries: Sequence[str]) -> SpreadRisk:
    """The members' parameters, as these two tables have them."""
    upper = tables.panel(spread_correlations, "correlation", days, country_a=countries, country_b=countries)
    return SpreadRisk.from_tables(tables.read(spread_dynamics, days), upper, days, countries)


GROUP_CORRELATIONS = Table(
    "calibrated.group_correlations",
    "The mean correlation within each named group and between groups. `others` are the members of no group.",
    (
        DATE,
        text("group_a", "The first group of countries in the pair."),
        text("group_b", "The second group of the pair: the first again, or one after it in alphabetical order."),
    ),
    (
        number(
            "correlation",
            "The mean correlation of spread changes, over the pairs with one country from each group.",
            "fraction",
            -1,
            1,
        ),
        count("pairs", "The number of pairs of countries in the mean correlation."),
    ),
)


@builds(GROUP_CORRELATIONS, inputs=[spread_correlations], settings=("member_groups",), cells=matrix_of_members)
def group_correlations(build: Build) -> pl.DataFrame:
    pairs, groups = build.read(spread_correlations, build.days), build.settings.member_groups

    def between(first: str, second: str) -> pl.Expr:
        return pl.col("country_a").is_in(groups[first]) & pl.col("country_b").is_in(groups[second])

    parts = (
        pairs.filter(between(a, b) | between(b, a))
        .group_by("date")
        .agg(pl.col("correlation").mean(), pairs=pl.len())
        .with_columns(group_a=pl.lit(a), group_b=pl.lit(b))
        for a, b in combinations_with_replacement(sorted(groups), 2)
    )
    return stacked(GROUP_CORRELATIONS, parts)
