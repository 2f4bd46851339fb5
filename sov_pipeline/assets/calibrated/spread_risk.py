"""The parameters of the risk measure as arrays, whether calibrated here or read from the tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from sov_pipeline.assets.inputs import market
from sov_pipeline.common.calendar import WEEKDAYS, Days
from sov_pipeline.engine.panels import breaks, carried, panel, quoted
from sov_pipeline.engine.recipe import Recipe
from sov_pipeline.models.numerics.arrays import Floats, Mask, last_true, zero_if_nan
from sov_pipeline.models.numerics.covariance import Covariance
from sov_pipeline.models.series.calibration import Moments, Window, repair_correlation, window_moments, with_overlapping
from sov_pipeline.models.series.changes import Changes, as_between_month_ends, quote_to_quote
from sov_pipeline.settings import Settings

CALIBRATION = ("calibration", "credit_events", "spreads")
SPREADS_BY_SOURCE = {"cds": market.cds_spreads, "yields": market.yield_spreads, "bond_spreads": market.bond_spreads}
BETA_RANGE = (0.0, 2.0)
IDENTIFIED_BETAS = (-1.0, 3.0)  # an estimate beyond these says only that the spread hardly changed its level
_BETA_VALID_WEEKDAYS = 23  # until the next month's end
_OVERLAP_WEEKDAYS = 10  # of the changes in a spread whose two yields are fixed at different hours


@dataclass(frozen=True)
class SpreadRisk:
    """Days × countries (× countries), NaN where a country's risk can't be measured. Spreads are fractions."""

    spread: Floats
    volatility: Floats  # of the spread's own changes, annualised: σ·S^β
    beta: Floats
    correlation: Floats

    @classmethod
    def from_tables(cls, dynamics: pl.DataFrame, upper: Floats, days: Days, countries: Sequence[str]) -> "SpreadRisk":
        """From rows of `calibrated.spread_dynamics`, and a panel of `calibrated.spread_correlations`."""
        spread, volatility, beta = (
            panel(dynamics, name, days, country=countries) for name in ("spread_bp", "volatility", "beta")
        )
        correlation = np.fmax(upper, upper.transpose(0, 2, 1))
        np.einsum("dii->di", correlation)[:] = np.where(np.isnan(volatility), np.nan, 1.0)
        relative = panel(dynamics, pl.col("measure") != "yields", days, country=countries) == 1
        return cls(spread / 10_000, volatility * np.where(relative, spread / 10_000, 1), beta, correlation)

    @property
    def measured(self) -> Mask:
        return np.asarray(~np.isnan(self.volatility))

    @cached_property
    def _known_correlation(self) -> Floats:
        return zero_if_nan(self.correlation)

    def variance_parts(self, exposure: Floats) -> Floats:
        """Each country's part of the variance of these exposures, which are weights × durations."""
        scaled = exposure * np.nan_to_num(self.volatility)
        return np.asarray(scaled * np.einsum("dij,dj->di", self._known_correlation, scaled))

    def checked(self, days: Mask, duration: Floats | float = 1.0) -> Covariance:
        """`covariance` on some days, for a model to take on trust: the correlations were made positive definite."""
        return Covariance(np.nan_to_num(duration * self.volatility)[days], self._known_correlation[days], None, True)

    def covariance(self, duration: Floats | float = 1.0) -> Floats:
        """Of the bonds' credit returns, with σᴮ = D·σ·S^β. Unmeasured countries have none, so must weigh nothing."""
        bond_volatility = np.nan_to_num(duration * self.volatility)
        covariance = zero_if_nan(self.correlation)
        covariance *= bond_volatility[:, :, None]
        covariance *= bond_volatility[:, None, :]
        return covariance


@dataclass(frozen=True)
class Calibration:
    spread: Floats
    beta: Floats  # NaN where it should be fitted but isn't yet
    moments: Moments
    volatility: Floats  # σ·S^β, annualised

    def risk(self) -> SpreadRisk:
        unmeasured = np.where(np.isnan(self.volatility), np.nan, 0.0)
        correlation = repair_correlation(self.moments.correlation)
        return SpreadRisk(self.spread + unmeasured, self.volatility, self.beta + unmeasured, correlation)


def spread_table(settings: Settings) -> Recipe:
    return SPREADS_BY_SOURCE[settings.spreads.source]


def is_reference(settings: Settings, countries: Sequence[str]) -> Mask:
    """Yield spreads are over this country's, so it has no risk that they could measure."""
    return np.array([country == settings.spreads.reference for country in countries], dtype=bool)


def spread_changes(
    spreads: pl.DataFrame, days: Days, countries: Sequence[str], settings: Settings, steps: int = 1
) -> Changes:
    """From rows of `spread_table`, as fractions. None spans a credit event of the country or of the reference."""
    events = breaks(settings, days, countries) | breaks(settings, days, [settings.spreads.reference or ""])
    changes = quote_to_quote(quoted(spreads, pl.col("spread_bp") / 10_000, days, countries), events, steps)
    if not (averaged := _flagged(spreads, "averaged", days, countries)).any():
        return changes
    return as_between_month_ends(changes, averaged, settings.steps.steps_per_year / 12)


def _flagged(spreads: pl.DataFrame, flag: str, days: Days, countries: Sequence[str]) -> Mask:
    """Days × countries: where the spread has the flag. All false if the table has no such column."""
    if flag not in spreads.columns or not spreads[flag].any():
        return np.zeros((len(days), len(countries)), dtype=bool)
    return np.asarray(quoted(spreads, flag, days, countries) == 1)


def is_unidentified(beta: Floats) -> Mask:
    return np.asarray((beta < IDENTIFIED_BETAS[0]) | (beta > IDENTIFIED_BETAS[1]))


def fitted_betas(betas: pl.DataFrame, days: Days, countries: Sequence[str]) -> Floats:
    """The estimate that stands each day, from rows of `calibrated.sabr_beta`."""
    return carried(betas, "beta", days, _BETA_VALID_WEEKDAYS, country=countries)


def calibrate(
    spreads: pl.DataFrame, betas: pl.DataFrame, days: Days, countries: Sequence[str], settings: Settings
) -> Calibration:
    """From rows of `spread_table` that reach a window before `days`, and of `calibrated.sabr_beta`."""
    options = settings.calibration
    span = settings.steps.looking_back(days, options.window)
    changes = spread_changes(spreads, span, countries, settings)
    spread = panel(spreads, pl.col("spread_bp") / 10_000, days, country=countries)
    if options.beta == "fitted":
        fitted = fitted_betas(betas, days, countries)
        beta = np.where(is_unidentified(fitted), 1.0, np.clip(fitted, *BETA_RANGE))
    else:
        beta = np.full(spread.shape, options.beta)
    window = Window(options.window, options.min_observations, options.min_pair_observations, options.half_life)
    present = ~np.isnan(spread + beta) & ~is_reference(settings, countries)
    ends = np.searchsorted(span, days)
    moments = window_moments(changes, ends, beta, present, window)
    last_apart = last_true(_flagged(spreads, "fixed_apart", span, countries))[ends]
    apart = (last_apart >= 0) & (ends[:, None] - last_apart <= options.window)
    if settings.steps == WEEKDAYS and apart.any():
        steps = min(_OVERLAP_WEEKDAYS, options.window - max(window.minimum, window.pair_minimum) + 1)
        longer = spread_changes(spreads, span, countries, settings, steps)
        moments = with_overlapping(moments, window_moments(longer, ends, beta, present, window), steps, apart)
    return Calibration(
        spread, beta, moments, moments.volatility * np.sqrt(settings.steps.steps_per_year) * spread**beta
    )
