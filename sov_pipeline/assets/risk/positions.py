"""A portfolio's bonds as weights and durations, and the spread risk of their issuers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from sov_pipeline.assets.calibrated import dynamics
from sov_pipeline.assets.calibrated.spread_risk import SpreadRisk, calibrate, spread_table
from sov_pipeline.assets.inputs.exchange import exchange_rates
from sov_pipeline.common.calendar import Days
from sov_pipeline.common.currencies import HOME_CURRENCIES
from sov_pipeline.engine.panels import panel
from sov_pipeline.engine.recipe import Tables
from sov_pipeline.models.bonds.cash_flows import CashFlows, periods_left
from sov_pipeline.models.numerics.arrays import Floats, Mask
from sov_pipeline.settings import Settings

_RATE_VALID_WEEKDAYS = 65
_CELLS_AT_ONCE = 50_000  # days times bonds
_CURRENCY_OF = {"notional": "currency", "market_value": "value_currency"}


@dataclass(frozen=True)
class Positions:
    """Days × bonds. A bond that has matured has no weight."""

    weight: Floats
    duration: Floats
    yield_pct: Floats  # NaN where the issuer has none
    matured: Mask
    at_par: Mask  # its duration was computed at its coupon, for want of a yield
    capital: Floats  # by day: the amount that a weight of 1 stands for; NaN if the file gave weights
    of_gross: Mask  # by day: the net size isn't positive, so weights are shares of the gross
    unconverted: Mask  # by day: the sizes are in several currencies, and a rate is missing, so there are no weights


def positions(
    bonds: pl.DataFrame, yields: pl.DataFrame, days: Days, fx: pl.DataFrame | None = None, currency: str | None = None
) -> Positions:
    """From the holdings of one date, and rows of `market.bond_yields` and `raw.fx`.

    Sizes in several currencies are converted, and `capital` is then in `currency`, or by default in one of them.
    """
    shape = (len(days), len(bonds))
    duration, yield_pct = np.empty((2, *shape))
    matured = bonds["maturity"].to_numpy() <= days[:, None]
    tenors, issuers = sorted(yields["tenor_years"].unique()), sorted(bonds["country"].unique())
    curves = panel(yields, "yield_pct", days, country=issuers, tenor_years=tenors)
    issuer, at_once = np.searchsorted(issuers, bonds["country"].to_numpy().astype(str)), _CELLS_AT_ONCE // len(days) + 1
    for first in range(0, len(bonds), at_once):
        some = slice(first, first + at_once)
        yield_pct[:, some], duration[:, some] = _yields_and_durations(
            bonds[some], days, curves[:, issuer[some]], tenors
        )
    at_par = np.isnan(yield_pct) & ~matured & bonds["duration"].is_null().to_numpy()
    by_weight = bonds["sized_by"][0] == "weight"
    size = np.where(matured, 0.0, _sizes(bonds, days, fx, currency))
    unconverted = np.asarray(np.isnan(size).any(axis=1))
    size[unconverted] = 0
    net, gross = size.sum(axis=1), np.abs(size).sum(axis=1)
    of_gross = (net <= 1e-9 * gross) & (gross > 0) & (not by_weight)
    capital = np.full(len(days), np.nan) if by_weight else np.where(of_gross, gross, net)
    weight = size / np.where(capital > 0, capital, 1.0)[:, None]
    return Positions(weight, duration, yield_pct, matured, at_par, capital, of_gross, unconverted)


def _yields_and_durations(bonds: pl.DataFrame, days: Days, curve: Floats, tenors: list[float]) -> tuple[Floats, Floats]:
    """Days × bonds: the yield in percent at the nearest tenor, and the duration at that yield.

    `curve` is days × bonds × tenors. The credit measure takes coupons to be annual unless the file says otherwise.
    """
    day, bond = (place.ravel() for place in np.indices((len(days), len(bonds))))
    terms = ("maturity", "maturity_years", "duration", "coupon_pct", "issue_date", "first_coupon")
    rows = bonds.select(*terms, pl.col("frequency").fill_null(1).clip(1))[bond]
    years, yield_pct, distance = years_left(rows, days[day]), np.full(len(day), np.nan), np.full(len(day), np.inf)
    for tenor, quote in zip(tenors, curve.reshape(len(day), len(tenors)).T, strict=True):
        gap = np.abs(years - tenor)
        nearer = (gap < distance) & ~np.isnan(quote)
        yield_pct, distance = np.where(nearer, quote, yield_pct), np.where(nearer, gap, distance)
    duration = np.nan_to_num(rows["duration"].to_numpy())
    computed = rows["duration"].is_null().to_numpy() & (years > 0)
    rate = np.where(np.isnan(yield_pct), rows["coupon_pct"].to_numpy(), yield_pct)[computed] / 100
    duration[computed] = cash_flows(rows.filter(computed), days[day[computed]]).at_yield(rate).modified_duration
    return yield_pct.reshape(len(days), -1), duration.reshape(len(days), -1)


def years_left(bonds: pl.DataFrame, days: Days) -> Floats:
    """Each row's time to maturity on its day; for a bond that has only a duration, that."""
    given = bonds.select(pl.coalesce("maturity_years", "duration")).to_series().to_numpy()
    by_date = (bonds["maturity"].to_numpy() - days) / np.timedelta64(1, "D") / 365.25
    return np.where(np.isnan(by_date), given, by_date)


def cash_flows(bonds: pl.DataFrame, days: Days) -> CashFlows:
    """What each row's bond has left to pay on its day. A maturity in years stays the same from day to day."""
    maturity, frequency = bonds["maturity"].to_numpy(), bonds["frequency"].cast(pl.Float64).to_numpy()
    left, issued, first_paid = (
        periods_left(dates, maturity, frequency)
        for dates in (days, bonds["issue_date"].to_numpy(), bonds["first_coupon"].to_numpy())
    )
    left = np.where(np.isnat(maturity), bonds["maturity_years"].to_numpy() * frequency, left)
    return CashFlows.of(left, bonds["coupon_pct"].to_numpy() / 100, frequency, issued, first_paid)


def size_currencies(bonds: pl.DataFrame) -> list[str]:
    """The currencies that the file says its sizes are in."""
    sized_by = bonds["sized_by"][0]
    return [] if sized_by == "weight" else sorted(bonds[_CURRENCY_OF[sized_by]].drop_nulls().unique())


def _sizes(bonds: pl.DataFrame, days: Days, fx: pl.DataFrame | None, currency: str | None) -> Floats:
    """Days × bonds, in one currency; NaN where a rate is missing."""
    sized_by, currencies = bonds["sized_by"][0], size_currencies(bonds)
    sizes: Floats = np.tile(bonds[sized_by].to_numpy(), (len(days), 1))
    if len(currencies) < 2:
        return sizes
    if fx is None:
        return sizes * np.nan
    stated = pl.coalesce(_CURRENCY_OF[sized_by], pl.col("country").replace(HOME_CURRENCIES))
    own = bonds.select(stated).to_series().to_list()
    return sizes * exchange_rates(fx, days, own, currency or currencies[0], _RATE_VALID_WEEKDAYS)


def issuer_risk(
    tables: Tables, issuers: Sequence[str], days: Days, countries: Sequence[str], settings: Settings
) -> SpreadRisk:
    """The parameters for `countries` on consecutive days, as they apply to a portfolio of these issuers.

    Members have the published ones. With an issuer from outside, the issuers are calibrated together by the same rules.
    """
    if set(issuers) <= set(settings.countries):
        return dynamics.published_risk(tables, days, countries)
    window = settings.steps.looking_back(days, settings.calibration.window)
    spreads = tables.read(spread_table(settings), window).filter(pl.col("country").is_in(issuers))
    return calibrate(spreads, tables.read(dynamics.sabr_beta), days, countries, settings).risk()
