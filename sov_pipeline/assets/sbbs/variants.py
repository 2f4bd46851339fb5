"""`sbbs`: tranche yields under other assumptions than the base case."""

from dataclasses import replace
from itertools import product

import numpy as np
import polars as pl

from sov_pipeline.assets.inputs import market
from sov_pipeline.assets.sbbs import pricing
from sov_pipeline.assets.sbbs.pool import checked_pool, tranche_rows
from sov_pipeline.common.calendar import ends_period
from sov_pipeline.common.errors import UserError
from sov_pipeline.common.tranches import sizes_of
from sov_pipeline.engine.columns import DATE, MONTH_END, TENOR
from sov_pipeline.engine.panels import stacked
from sov_pipeline.engine.recipe import Build, builds
from sov_pipeline.models.numerics.arrays import ModelError
from sov_pipeline.models.tranches.pricing import price_tranches
from sov_pipeline.models.tranches.simulation import simulate
from sov_pipeline.store.schema import Table, number

_INPUTS = [market.bond_yields, pricing.pool_weights, pricing.pool_yields]

YIELD_GRID = Table(
    "sbbs.yield_grid",
    "Tranche yields at month ends, over a grid of correlations and losses given default.",
    (
        MONTH_END,
        TENOR,
        pricing.STRUCTURE,
        pricing.TRANCHE,
        number(
            "correlation",
            "The correlation between countries in the Gaussian copula at which the tranche is priced.",
            "fraction",
            0,
            1,
        ),
        number("lgd", "The loss given default of every country.", "fraction", 0, 1),
    ),
    (pricing.TRANCHE_YIELD, pricing.LOSS_PROBABILITY),
)


@builds(
    YIELD_GRID,
    inputs=_INPUTS,
    settings=(*pricing.POOL_SETTINGS, "sbbs.structures", "sbbs.grid_correlations", "sbbs.grid_lgds"),
)
def yield_grid(build: Build) -> pl.DataFrame:
    options, parts = build.settings.sbbs, []
    sizes = [sizes_of(structure) for structure in options.structures]
    for tenor, days, yields, weights, risk_free in pricing.priced_pools(build, build.days[ends_period(build.days)]):
        for correlation, lgd in product(set(options.grid_correlations), set(options.grid_lgds)) if len(days) else ():
            priced = price_tranches(
                checked_pool(yields, weights, risk_free, lgd, build.settings.countries), sizes, correlation
            )
            parts += [
                tranche_rows(
                    days,
                    tenor,
                    structure,
                    correlation=correlation,
                    lgd=lgd,
                    yield_pct=100 * prices.yields,
                    loss_probability=prices.loss_probability,
                )
                for structure, prices in zip(options.structures, priced, strict=True)
            ]
    return stacked(YIELD_GRID, parts)


SIMULATED = Table(
    "sbbs.simulated_yields",
    "Tranche yields by seeded simulation, under the copula in `[sbbs.simulation]`; at month ends unless set to daily.",
    (replace(DATE, every="month"), TENOR, pricing.STRUCTURE, pricing.TRANCHE),
    (
        pricing.TRANCHE_YIELD,
        number("std_error_bp", "The simulation's standard error of the yield.", "bp", 0),
        pricing.LOSS_PROBABILITY,
    ),
)


@builds(
    SIMULATED,
    inputs=_INPUTS,
    settings=(*pricing.POOL_SETTINGS, *pricing.PRICING, "sbbs.simulation"),
    warnings={"unsolved": "Some scenario has a loss on every day."},
    needs=lambda settings: None if settings.sbbs.simulation else "an `[sbbs.simulation]` table in the settings",
)
def simulated_yields(build: Build) -> pl.DataFrame:
    options, countries, parts = build.settings.sbbs, build.settings.countries, []
    copula = options.simulation
    assert copula is not None, "the table is switched off without it"
    matrix = np.where(np.eye(len(countries)), 1.0, options.correlation)
    for first, row in copula.correlations.items():
        for second, value in row.items():
            matrix[countries.index(first), countries.index(second)] = matrix[
                countries.index(second), countries.index(first)
            ] = value
    sizes = [sizes_of(structure) for structure in options.structures]
    for tenor, days, yields, weights, risk_free in pricing.priced_pools(
        build, build.days[ends_period(build.days) | copula.daily]
    ):
        pool = checked_pool(yields, weights, risk_free, options.lgd, countries)
        try:
            results = simulate(pool, sizes, matrix, copula.degrees_of_freedom, copula.scenarios, copula.seed)
        except ModelError:
            cause = "the correlations contradict each other: their matrix is not positive semi-definite"
            raise UserError(
                f"{build.settings_file}, sbbs.simulation.correlations", cause, "Bring them nearer `sbbs.correlation`"
            ) from None
        build.report(
            "unsolved",
            "pool",
            f"no {tenor:g}-year scenario has a loss; raise `scenarios`",
            days[np.isnan(results[0].yields[:, 0])],
        )
        parts += [
            tranche_rows(
                days,
                tenor,
                structure,
                yield_pct=100 * result.yields,
                std_error_bp=10_000 * result.std_error,
                loss_probability=result.loss_probability,
            )
            for structure, result in zip(options.structures, results, strict=True)
        ]
    return stacked(SIMULATED, parts)
