"""A portfolio's bonds as weights and durations, and the spread risk of their issuers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from sov_pipeline.assets.calibrated import dynamics
from sov_pipeline.assets.calibrated.spread_risk import SpreadRisk, calibrate, spread_table
from sov_pipeline.common.calendar import Days
from sov_pipeline.engine.panels import panel
from sov_pipeline.engine.recipe import Recipe
from sov_pipeline.models.bonds.returns import modified_duration
from sov_pipeline.models.numerics.arrays import Floats, Mask
from sov_pipeline.settings import Settings

Read = Callable[[Recipe, Days | None], pl.DataFrame]


@dataclass(frozen=True)
class Positions:
    """Days × bonds. A bond that has matured has no weight."""

    weight: Floats
    duration: Floats
    yield_pct: Floats  # NaN where the issuer has none
    matured: Mask
    at_par: Mask  # its duration was computed at its coupon, for want of a yield
    capital: Floats  # by day: the amount that a weight of 1 stands for; NaN if the file gave weights
    of_gross: Mask  # by day: the net notional isn't positive, so weights are shares of the gross


def positions(bonds: pl.DataFrame, yields: pl.DataFrame, days: Days) -> Positions:
    """From the holdings of one date, and rows of `market.bond_yields`."""
    shape = (len(days), len(bonds))
    duration, yield_pct = np.empty(shape), np.full(shape, np.nan)
    matured, at_par = np.zeros((2, *shape), dtype=bool)
    tenors, issuers = sorted(yields["tenor_years"].unique()), sorted(bonds["country"].unique())
    curves = panel(yields, "yield_pct", days, country=issuers, tenor_years=tenors) if tenors else None
    for k, bond in enumerate(bonds.iter_rows(named=True)):
        life = np.full(len(days), bond["maturity_years"] or bond["duration"] or 0.0)
        if bond["maturity"] is not None:
            life = (np.array(bond["maturity"], dtype=days.dtype) - days).astype(float) / 365.25
            matured[:, k] = life <= 0
        if curves is not None:
            curve = curves[:, issuers.index(bond["country"])]
            nearest = (np.abs(life[:, None] - tenors) + 1e6 * np.isnan(curve)).argmin(axis=1)
            yield_pct[:, k] = curve[np.arange(len(days)), nearest]
        if bond["duration"] is None:
            at_par[:, k] = np.isnan(yield_pct[:, k]) & ~matured[:, k]
            rate = np.where(np.isnan(yield_pct[:, k]), bond["coupon_pct"], yield_pct[:, k]) / 100
            duration[:, k] = modified_duration(bond["coupon_pct"] / 100, np.maximum(life, 0), rate)
        else:
            duration[:, k] = bond["duration"]
    by_weight = bonds["notional"].null_count() > 0
    size = np.where(matured, 0.0, bonds["weight" if by_weight else "notional"].to_numpy())
    net, gross = size.sum(axis=1), np.abs(size).sum(axis=1)
    of_gross = (net <= 1e-9 * gross) & (gross > 0) & (not by_weight)
    capital = np.full(len(days), np.nan) if by_weight else np.where(of_gross, gross, net)
    weight = size / np.where(capital > 0, capital, 1.0)[:, None]
    return Positions(weight, duration, yield_pct, matured, at_par, capital, of_gross)


def issuer_risk(
    read: Read, issuers: Sequence[str], days: Days, countries: Sequence[str], settings: Settings
) -> SpreadRisk:
    """The parameters for `countries` on consecutive days, as they apply to a portfolio of these issuers.

    Members have the published ones. With an issuer from outside, the issuers are calibrated together by the same rules.
    """
    if set(issuers) <= set(settings.countries):
        tables = read(dynamics.spread_dynamics, days), read(dynamics.spread_correlations, days)
        return SpreadRisk.from_tables(*tables, days, countries)
    spreads = read(spread_table(settings), settings.steps.looking_back(days, settings.calibration.window)).filter(
        pl.col("country").is_in(issuers)
    )
    return calibrate(spreads, read(dynamics.sabr_beta, None), days, countries, settings).risk()
