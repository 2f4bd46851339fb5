"""`sbbs`: the pool of sovereign bonds, and the yields of the tranches that it backs."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from sov_pipeline.assets.inputs import market, raw
from sov_pipeline.assets.sbbs.pool import TenorPool, price, risk_free_series, tranche_rows
from sov_pipeline.common.calendar import Days
from sov_pipeline.common.tranches import sizes_of
from sov_pipeline.engine.columns import COUNTRY, DATE, TENOR, sums_to_one
from sov_pipeline.engine.panels import PUBLICATION, carried, long_rows, panel, stacked
from sov_pipeline.engine.recipe import Build, Rule, builds
from sov_pipeline.models.numerics.arrays import Floats, any_in_row, shares
from sov_pipeline.settings import Settings
from sov_pipeline.store.rows import ROUNDING
from sov_pipeline.store.schema import Table, count, number, text
from sov_pipeline.valuation.pool import pool_basis

STRUCTURE = text("structure", "The tranches' sizes in percent, senior first, such as 70:20:10.")
TRANCHE = text(
    "tranche", "The tranche: senior, mezzanine or junior. Several mezzanine tranches are numbered from the top."
)


def needs_pool(settings: Settings) -> str | None:
    return None if settings.sbbs.weights or "gdp" in settings.kinds else "a `gdp` feed, or `sbbs.weights`"


@builds(
    Table(
        "sbbs.pool_weights",
        "The pool's weights: the latest known GDP, or fixed ones, among the members that have a yield.",
        (DATE, COUNTRY),
        (number("weight", "The country's share of the pool.", "fraction", 0, 1),),
    ),
    inputs=[market.bond_yields],
    optional=[raw.gdp],
    settings=("countries", "sbbs.weights", "min_coverage", *PUBLICATION),
    rules=[sums_to_one("weight", ["date"])],
    warnings={"left_out": "Every member is in the pool."},
    needs=needs_pool,
)
def pool_weights(build: Build) -> pl.DataFrame:
    settings, days, countries = build.settings, build.days, build.settings.countries
    has_yield = ~np.isnan(panel(build.read(market.bond_yields, days), "yield_pct", days, country=countries))
    basis = pool_basis(build.read(raw.gdp), days, settings)
    missing = {
        "left out of the pool: no GDP figure counts on this day": np.isnan(basis),
        "left out of the pool: it has no yield": (basis > 0) & ~has_yield,
    }
    build.report_each("left_out", countries, days, missing)
    present = np.nan_to_num(basis) * has_yield
    enough = present.sum(axis=1) >= settings.min_coverage * np.nansum(basis, axis=1)
    build.report(
        "left_out", "pool", f"there is no pool: under {settings.min_coverage:.0%} of it has a yield", days[~enough]
    )
    return long_rows(days, {"country": countries}, (present > 0) & enough[:, None], weight=shares(present))


def tenor_pools(build: Build, days: Days) -> Iterator[tuple[float, TenorPool]]:
    yields, weights = build.read(market.bond_yields, days), build.read(pool_weights, days)
    for tenor in build.settings.tenors:
        yield tenor, TenorPool.of(yields, weights, tenor, days, build.settings)


POOL_YIELDS = Table(
    "sbbs.pool_yields",
    "The pool's yield and the risk-free rate, on each day and tenor that the tranches are priced.",
    (DATE, TENOR),
    (
        number("yield_pct", "The weighted mean of the members' yields.", "percent"),
        number(
            "risk_free_pct",
            "The risk-free rate: the lowest yield in the pool, or the series in `sbbs.risk_free`.",
            "percent",
        ),
        count(
            "countries", "The number of members with a yield at this tenor. The pool's weights are rescaled among them."
        ),
    ),
)
POOL_SETTINGS = ("countries", "tenors", "min_coverage")


@builds(
    POOL_YIELDS,
    inputs=[market.bond_yields, pool_weights],
    optional=[raw.rates],
    settings=(*POOL_SETTINGS, "sbbs.risk_free", "rate_valid_weekdays"),
    warnings={
        "left_out": "Every member of the pool has a yield at every tenor.",
        "no_rate": "The risk-free rate is known, and below the pool's yield.",
    },
)
def pool_yields(build: Build) -> pl.DataFrame:
    days, countries = build.days, build.settings.countries
    in_pool = panel(build.read(pool_weights, days), "weight", days, country=countries) > 0
    parts = []
    for tenor, pool in tenor_pools(build, days):
        held = pool.weights > 0
        priced = any_in_row(held)
        missing = {f"left out of the {tenor:g}-year pool: it has no such yield": in_pool & ~held & priced[:, None]}
        build.report_each("left_out", countries, days, missing)
        build.report(
            "left_out",
            "pool",
            f"no {tenor:g}-year prices: too little of the pool has such a yield",
            days[in_pool.any(axis=1) & ~priced],
        )
        mean, risk_free = np.nansum(pool.weights * pool.yields, axis=1), np.where(held, pool.yields, np.inf).min(axis=1)
        if name := risk_free_series(build.settings, tenor):
            risk_free = (
                carried(build.read(raw.rates), "rate_pct", days, build.settings.rate_valid_weekdays, series=[name])[
                    :, 0
                ]
                / 100
            )
            why = f"no {tenor:g}-year prices: the risk-free rate is unknown, or above the pool's yield"
            build.report("no_rate", name, why, days[priced & ~(risk_free <= mean)])
            priced &= risk_free <= mean
        parts.append(
            long_rows(
                days,
                {},
                priced,
                tenor_years=tenor,
                yield_pct=100 * mean,
                risk_free_pct=100 * risk_free,
                countries=held.sum(axis=1),
            )
        )
    return stacked(POOL_YIELDS, parts)


def priced_pools(build: Build, days: Days) -> Iterator[tuple[float, Days, Floats, Floats, Floats]]:
    """For each tenor, those of `days` that can be priced, with their yields, weights and risk-free rates."""
    rates = build.read(pool_yields, build.days)
    for tenor, pool in tenor_pools(build, days):
        risk_free = panel(rates.filter(tenor_years=tenor), "risk_free_pct", days) / 100
        at = ~np.isnan(risk_free)
        yield tenor, days[at], pool.yields[at], pool.weights[at], risk_free[at]


PRICING = ("sbbs.structures", "sbbs.correlation", "sbbs.lgd")
TRANCHE_YIELD = number("yield_pct", "The tranche's yield.", "percent")
LOSS_PROBABILITY = number(
    "loss_probability", "The chance that the tranche loses anything in one period.", "fraction", 0, 1
)
TRANCHE_YIELDS = Table(
    "sbbs.tranche_yields",
    "Each tranche's yield: the risk-free rate plus its part of the pool's premium, shared out by expected loss.",
    (DATE, TENOR, STRUCTURE, TRANCHE),
    (
        number("share", "The tranche's size, as a share of the pool.", "fraction", 0, 1),
        number(
            "expected_loss",
            "The tranche's expected loss from defaults over one period, as a share of its size.",
            "fraction",
            0,
            1,
        ),
        TRANCHE_YIELD,
        LOSS_PROBABILITY,
    ),
)
_ONE_STRUCTURE = ["date", "tenor_years", "structure"]


def _out_of_order(rows: pl.DataFrame, build: Build) -> pl.DataFrame:
    seniority = pl.col("tranche").str.extract(r"(\d+)$").cast(pl.Int32).fill_null(1) + pl.col("tranche").replace_strict(
        {"senior": -1, "junior": 10_000}, default=0
    )
    return rows.sort(seniority).filter(pl.col("yield_pct").diff().over(_ONE_STRUCTURE) < -ROUNDING)


def _off_the_pool(rows: pl.DataFrame, build: Build) -> pl.DataFrame:
    means = rows.group_by(_ONE_STRUCTURE).agg(mean_pct=(pl.col("share") * pl.col("yield_pct")).sum())
    both = means.join(build.read(pool_yields, build.days), on=["date", "tenor_years"], how="left")
    return both.filter(((pl.col("mean_pct") - pl.col("yield_pct")).abs() > ROUNDING).fill_null(True))


@builds(
    TRANCHE_YIELDS,
    inputs=[market.bond_yields, pool_weights, pool_yields],
    settings=(*POOL_SETTINGS, *PRICING),
    rules=[
        Rule("yields_are_ordered", "No tranche yields less than one senior to it.", _out_of_order),
        Rule("yields_average_to_pool", "The tranches' yields, weighted by size, are the pool's.", _off_the_pool),
    ],
)
def tranche_yields(build: Build) -> pl.DataFrame:
    parts = [
        tranche_rows(
            days,
            tenor,
            structure,
            100 * prices.yields,
            share=np.array(sizes_of(structure)) / 100,
            expected_loss=prices.expected_loss,
            loss_probability=prices.loss_probability,
        )
        for tenor, days, yields, weights, risk_free in priced_pools(build, build.days)
        for structure, prices in price(yields, weights, risk_free, build.settings).items()
    ]
    return stacked(TRANCHE_YIELDS, parts)
