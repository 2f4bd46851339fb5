"""`sbbs`: the daily changes of yields, and the models that are fitted to them once a year."""

from typing import Any

import numpy as np
import polars as pl

from sov_pipeline.assets.inputs import market
from sov_pipeline.assets.sbbs import pricing
from sov_pipeline.assets.sbbs.pool import TenorPool, price, risk_free_series
from sov_pipeline.assets.sbbs.tail_models import Fit, Sample, fit_tail_models
from sov_pipeline.assets.sbbs.tail_series import roles, tranche_series
from sov_pipeline.common.calendar import as_date, ends_period
from sov_pipeline.common.tranches import POOL
from sov_pipeline.engine.columns import DATE, TENOR
from sov_pipeline.engine.panels import breaks, long_rows, panel, quoted, stacked
from sov_pipeline.engine.recipe import Build, builds, daily_data
from sov_pipeline.models.numerics.arrays import Floats, Mask, any_in_row, lagged, last_true
from sov_pipeline.models.series.changes import quote_to_quote
from sov_pipeline.store.schema import Column, Table, count, day, number, text

SERIES = text(
    "series", "A country, `pool`, or a tranche by the percent of the pool's losses it bears, as `tranche 10-30`."
)
CHANGE = number(
    "change_bp",
    "Minus the yield's move since its last quote, over the root of the weekdays between; null with no new quote.",
    "bp",
    nullable=True,
)
YIELD_CHANGES = Table(
    "sbbs.yield_changes",
    "The market moves of each yield. A tranche's or the pool's prices both days with the earlier day's weights and "
    "members. No move spans a credit event.",
    (DATE, TENOR, SERIES),
    (
        number("yield_pct", "The yield of the country, pool or tranche.", "percent"),
        CHANGE,
        Column(
            "steps",
            "INTEGER",
            "The number of weekdays since the last quote, which the change spans.",
            "count",
            1,
            nullable=True,
        ),
    ),
)


@builds(
    YIELD_CHANGES,
    inputs=[market.bond_yields, pricing.pool_weights, pricing.pool_yields, pricing.tranche_yields],
    settings=(*pricing.POOL_SETTINGS, *pricing.PRICING, "sbbs.risk_free", "credit_events"),
    needs=daily_data,
)
def yield_changes(build: Build) -> pl.DataFrame:
    days, countries = build.history, build.settings.countries
    new = days >= np.datetime64(build.start)
    yields, pools, tranches = (
        build.read(market.bond_yields),
        build.read(pricing.pool_yields),
        build.read(pricing.tranche_yields, build.days),
    )
    parts = []
    for tenor, pool in pricing.tenor_pools(build, days):
        quotes = quoted(yields.filter(tenor_years=tenor), "yield_pct", days, countries) / 100
        own = quote_to_quote(quotes, breaks(build.settings, days, countries))
        series = {
            country: (pool.yields[:, j], own.change[:, j], own.steps[:, j]) for j, country in enumerate(countries)
        }
        level, risk_free = (
            panel(pools.filter(tenor_years=tenor), name, days) / 100 for name in ("yield_pct", "risk_free_pct")
        )
        moving = ~np.isnan(own.change) & (lagged(pool.weights, 0.0) > 0)
        traded = any_in_row(moving) & ~np.isnan(level + lagged(level))
        steps = np.where(traded, np.arange(len(days)) - lagged(last_true(any_in_row(~np.isnan(quotes))), -1), np.nan)
        moves = _repriced(build, tenor, pool, np.where(moving, own.change, 0.0), risk_free, traded & new)
        series[POOL] = level, moves[POOL], steps
        for structure in build.settings.sbbs.structures:
            for tranche, name in tranche_series(structure).items():
                rows = tranches.filter(tenor_years=tenor, structure=structure, tranche=tranche)
                series.setdefault(name, (panel(rows, "yield_pct", days) / 100, moves[name], steps))
        level, move, steps = (np.column_stack(part) for part in zip(*series.values(), strict=True))
        rows = long_rows(
            days,
            {"series": list(series)},
            ~np.isnan(level) & new[:, None],
            tenor_years=tenor,
            yield_pct=100 * level,
            change_bp=-10_000 * move / np.sqrt(steps),
            steps=steps,
        )
        parts.append(rows.with_columns(pl.col("steps").fill_nan(None).cast(pl.Int32)))
    return stacked(YIELD_CHANGES, parts)


def _repriced(
    build: Build, tenor: float, pool: TenorPool, moves: Floats, risk_free: Floats, at: Mask
) -> dict[str, Floats]:
    """How far the pool and each tranche move when only the members' yields do."""
    weights, before = lagged(pool.weights)[at], lagged(pool.yields)[at]
    after = before + moves[at]
    rates = [np.where(weights > 0, yields, np.inf).min(axis=1) for yields in (before, after)]
    if risk_free_series(build.settings, tenor):
        rates = [
            np.minimum(rate[at], np.nansum(weights * yields, axis=1))
            for rate, yields in ((lagged(risk_free), before), (risk_free, after))
        ]
    old, new = (
        price(yields, weights, rate, build.settings) for yields, rate in zip((before, after), rates, strict=True)
    )
    changes = {POOL: (weights * moves[at]).sum(axis=1)}
    for structure in old:
        for k, name in enumerate(tranche_series(structure).values(), 1):
            changes.setdefault(name, new[structure].yields[:, -k] - old[structure].yields[:, -k])
    result = {name: np.full(len(at), np.nan) for name in changes}
    for name, change in changes.items():
        result[name][at] = change
    return result


TAIL_FITS = Table(
    "sbbs.tail_fits",
    "The parameters fitted at each year's last close, on all data up to it, for the forecasts of the year that"
    " follows.",
    (
        day("date", "The year's last weekday.", every="year"),
        TENOR,
        text("model", "The model that was fitted.", "gjr_garch", "dcc", "var_for_var"),
        SERIES,
        text(
            "conditioned_on",
            "The series that this one is paired with and conditioned on; null for GJR-GARCH, which has no pair.",
            nullable=True,
        ),
        text(
            "parameter",
            "The parameter's name. In VAR-for-VaR, 1 stands for the conditioning series, and `first` for a"
            " starting quantile.",
        ),
    ),
    (
        number("value", "The parameter's estimate; null if the fit failed.", "that of changes in bp", nullable=True),
        number(
            "std_error",
            "The estimate's standard error. Only VAR-for-VaR's coefficients that aren't at a bound have one.",
            "that of the value",
            0,
            nullable=True,
        ),
        count("observations", "The number of days that the model was fitted on."),
        text(
            "status",
            "Whether the fit converged. After a failure, the last fit that converged is used.",
            "converged",
            "failed",
        ),
    ),
)


def changes_by_series(rows: pl.DataFrame, build: Build, column: str = "change_bp") -> dict[str, Floats]:
    """One tenor's rows of `sbbs.yield_changes`, as each series' values over the history."""
    names = sorted({role.series for role in roles(build.settings.sbbs.structures, build.settings.countries)})
    return dict(zip(names, panel(rows, column, build.history, series=names).T.copy(), strict=True))


@builds(
    TAIL_FITS,
    inputs=[yield_changes],
    settings=("countries", "tenors", "sbbs.structures", "tail_risk"),
    warnings={"not_converged": "Every fit converged."},
    notes=["too_few"],
)
def tail_fits(build: Build) -> pl.DataFrame:
    year_ends = np.flatnonzero(ends_period(build.history, 12) & (build.history >= np.datetime64(build.start)))
    pairs = sorted({role.pair for role in roles(build.settings.sbbs.structures, build.settings.countries)})
    options, rows = build.settings.tail_risk, list[tuple[Any, ...]]()
    for tenor in build.settings.tenors if len(year_ends) else ():
        changes = changes_by_series(build.read(yield_changes).filter(tenor_years=tenor), build)
        samples = [
            Sample(int(end), name, tuple(changes[each][: end + 1] for each in name))
            for end in year_ends
            for name in [*zip(changes), *pairs]
        ]
        for sample in (
            sample for sample in samples if len(sample.names) == 1 and sample.size < options.min_observations
        ):
            why = f"no {tenor:g}-year gjr_garch fit: there are only {sample.size} changes"
            build.report("too_few", sample.names[0], why, as_date(build.history[sample.end]))
        enough = [sample for sample in samples if sample.size >= options.min_observations]
        for fit in fit_tail_models(enough, options.level, options.asymmetric, build.map):
            rows += _rows(build, tenor, fit)
    return stacked(
        TAIL_FITS, [pl.DataFrame(rows, TAIL_FITS.names, orient="row", infer_schema_length=None)] if rows else []
    )


def _rows(build: Build, tenor: float, fit: Fit) -> list[tuple[Any, ...]]:
    names, when = fit.sample.names, as_date(build.history[fit.sample.end])
    given = names[0] if len(names) > 1 else None
    if fit.fault:
        what = f"{tenor:g}-year {fit.model} fit{f' given {given}' if given else ''}"
        build.report(
            "not_converged", names[-1], f"the {what} failed, so the last good one stands, if any: {fit.fault}", when
        )
    key, status = (when, tenor, fit.model, names[-1], given), "failed" if fit.fault else "converged"
    return [(*key, parameter, *estimate, fit.sample.size, status) for parameter, estimate in fit.estimates.items()]
