"""The pool of bonds behind the tranches, and the tranches' yields as risk factors."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import Days
from sov_pipeline.engine.panels import PUBLICATION, as_published, panel
from sov_pipeline.models.bonds.curves import Curves, between
from sov_pipeline.models.numerics.arrays import Floats, last_true
from sov_pipeline.settings import Settings
from sov_pipeline.valuation.factors import Factors
from sov_pipeline.valuation.issuers import curve_currencies

POOL_SETTINGS = ("countries", "tenors", "sbbs.weights", *PUBLICATION)


def pool_basis(gdp: pl.DataFrame, days: Days, settings: Settings) -> Floats:
    """Days × members: the fixed weights, or else the latest known GDP, which may be NaN."""
    if fixed := settings.sbbs.weights:
        return np.tile([fixed.get(country, 0.0) for country in settings.countries], (len(days), 1))
    return as_published(gdp, "amount", days, settings.countries, settings)


def pool_currency(settings: Settings) -> str:
    """That of most members."""
    known = curve_currencies(settings)
    currencies = [known.get(country, settings.market_risk.currency) for country in settings.countries]
    return max(currencies, key=currencies.count)


def severities(lgd: float | Mapping[str, float], countries: Sequence[str]) -> Floats:
    """Each member's loss given default in the tranches' prices. One that a table leaves out loses everything."""
    return np.array([lgd.get(country, 1.0) if isinstance(lgd, Mapping) else lgd for country in countries])


def tranche_factors(rows: pl.DataFrame, curves: Curves, reference: int, days: Days, settings: Settings) -> Factors:
    """Each tranche's spread over the curve in the place `reference`, from rows of its yields and their changes.

    It is linear between the tenors that are priced, and flat beyond them. In a gap the last spread stands.
    """
    names, tenors = sorted({*rows["series"].unique()} - {*settings.countries}), np.array(settings.tenors)
    move = -pl.col("change_bp") * pl.col("steps").sqrt() / 10_000
    yields, moves = (
        panel(rows, value, days, series=names, tenor_years=tenors.tolist())
        for value in (pl.col("yield_pct") / 100, move)
    )
    spreads, changes = (
        own - _at_tenors(theirs[:, [reference]], curves.tenors, tenors)
        for own, theirs in ((yields, curves.yields), (moves, curves.changes))
    )
    last = last_true(~np.isnan(spreads))
    spreads = np.take_along_axis(spreads, np.maximum(last, 0), axis=0)
    age = np.where(last < 0, np.inf, np.arange(len(days))[:, None, None] - last).min(axis=2)
    for order in (slice(None), slice(None, None, -1)):  # a tenor that isn't priced takes its neighbour's
        for part in (spreads[..., order], changes[..., order]):
            part[:] = np.take_along_axis(part, np.maximum(last_true(~np.isnan(part.T)).T, 0), axis=2)
    return Factors(
        "tranche",
        names,
        [pool_currency(settings)] * len(names),
        _at_tenors(spreads, tenors, curves.tenors),
        _at_tenors(np.nan_to_num(changes), tenors, curves.tenors),
        ~np.isnan(changes[..., 0]),
        age <= settings.bonds.suspension_weekdays,
        age <= settings.cleaning.carry_weekdays,
    )


def _at_tenors(values: Floats, tenors: Floats, wanted: Floats) -> Floats:
    """Interpolated along the last axis."""
    lower, upper, share = between(tenors, wanted)
    return np.asarray((1 - share) * values[..., lower] + share * values[..., upper])
