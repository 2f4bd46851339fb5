"""The parameters of the risk measure as arrays, whether calibrated here or read from the tables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from sov_pipeline.assets.panels import breaks, carried, panel, quoted
from sov_pipeline.calendar import STEPS_PER_YEAR, Days, as_date, weekdays
from sov_pipeline.models.arrays import Floats, Mask
from sov_pipeline.models.calibration import Moments, Window, repair_correlation, window_moments
from sov_pipeline.models.changes import quote_to_quote
from sov_pipeline.settings import Settings

CALIBRATION = ("calibration", "credit_events")
BETA_RANGE = (0.0, 2.0)
_BETA_VALID_WEEKDAYS = 23  # until the next month's end


@dataclass(frozen=True)
class SpreadRisk:
    """Days × countries (× countries), NaN where a country's risk can't be measured. Spreads are fractions."""

    spread: Floats
    volatility: Floats  # of relative changes, annualised
    beta: Floats
    correlation: Floats

    @classmethod
    def from_tables(
        cls, dynamics: pl.DataFrame, pairs: pl.DataFrame, days: Days, countries: Sequence[str]
    ) -> "SpreadRisk":
        spread, volatility, beta = (
            panel(dynamics, name, days, country=countries) for name in ("spread_bp", "volatility", "beta")
        )
        upper = panel(pairs, "correlation", days, country_a=countries, country_b=countries)
        correlation = np.fmax(upper, upper.transpose(0, 2, 1))
        np.einsum("dii->di", correlation)[:] = np.where(np.isnan(volatility), np.nan, 1.0)
        return cls(spread / 10_000, volatility, beta, correlation)

    @property
    def measured(self) -> Mask:
        return np.asarray(~np.isnan(self.volatility))

    def covariance(self, duration: Floats | float = 1.0) -> Floats:
        """Of the bonds' credit returns, with σᴮ = D·σ·S. Unmeasured countries have none, so must weigh nothing."""
        bond_volatility = np.nan_to_num(duration * self.volatility * self.spread)
        return np.nan_to_num(self.correlation) * bond_volatility[:, :, None] * bond_volatility[:, None, :]


@dataclass(frozen=True)
class Calibration:
    spread: Floats
    beta: Floats  # NaN where it should be fitted but isn't yet
    moments: Moments

    @property
    def volatility(self) -> Floats:
        """σ·S^(β−1), so that it means the same under any β: the relative volatility at today's spread."""
        return np.asarray(self.moments.volatility * np.sqrt(STEPS_PER_YEAR) * self.spread ** (self.beta - 1))

    def risk(self) -> SpreadRisk:
        unmeasured = np.where(np.isnan(self.volatility), np.nan, 0.0)
        correlation = repair_correlation(self.moments.correlation)
        return SpreadRisk(self.spread + unmeasured, self.volatility, self.beta + unmeasured, correlation)


def look_back(days: Days, steps: int) -> Days:
    """Consecutive `days` with so many weekdays before them."""
    return weekdays(as_date(np.busday_offset(days[0], -steps)), as_date(days[-1]))


def calibrate(
    spreads: pl.DataFrame, betas: pl.DataFrame, days: Days, countries: Sequence[str], settings: Settings
) -> Calibration:
    """From rows of `market.cds_spreads` that reach a window before `days`, and of `calibrated.sabr_beta`."""
    options = settings.calibration
    span = look_back(days, options.window)
    fraction = pl.col("spread_bp") / 10_000
    changes = quote_to_quote(quoted(spreads, fraction, span, countries), breaks(settings, span, countries))
    spread = panel(spreads, fraction, days, country=countries)
    if options.beta == "fitted":
        beta = np.clip(carried(betas, "beta", days, _BETA_VALID_WEEKDAYS, country=countries), *BETA_RANGE)
    else:
        beta = np.full(spread.shape, options.beta)
    window = Window(options.window, options.min_observations, options.min_pair_observations, options.half_life)
    moments = window_moments(changes, np.searchsorted(span, days), beta, ~np.isnan(spread + beta), window)
    return Calibration(spread, beta, moments)
