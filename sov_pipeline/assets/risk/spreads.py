"""The spread risk of a portfolio's issuers. One whose spread lapses keeps its last for a while."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from datetime import date
from functools import lru_cache

import numpy as np
import polars as pl

from sov_pipeline.assets.calibrated import dynamics
from sov_pipeline.assets.calibrated.spread_risk import SpreadRisk, calibrate, is_reference, spread_table
from sov_pipeline.common.calendar import Days
from sov_pipeline.common.instruments import STATELESS
from sov_pipeline.engine.recipe import Tables
from sov_pipeline.models.numerics.arrays import Mask, first_known, last_true
from sov_pipeline.models.series.calibration import repair_correlation
from sov_pipeline.settings import Settings
from sov_pipeline.valuation.issuers import curve_currencies

Measure = Callable[[Days], SpreadRisk]
_MOST_KEPT = 4


class IssuerRisks:
    """Many portfolios, or many questions about one, have the same issuers. So the latest results are kept."""

    def __init__(self, tables: Tables, settings: Settings) -> None:
        self._tables, self.settings, self._kept = tables, settings, lru_cache(_MOST_KEPT)(self._measured)

    def of(self, issuers: Sequence[str], countries: Sequence[str], days: Days) -> SpreadRisk:
        """The parameters for `countries` on consecutive days, as they apply to a portfolio of these issuers.

        Members have the published ones. With an issuer from outside, the issuers are calibrated together by the same
        rules. Nobody may change the result.
        """
        return self._kept(tuple(issuers), tuple(countries), tuple(days.tolist()))

    def _measured(self, issuers: tuple[str, ...], countries: tuple[str, ...], dates: tuple[date, ...]) -> SpreadRisk:
        tables, settings, days = self._tables, self.settings, np.array(dates, dtype="datetime64[D]")
        if set(issuers) <= {*settings.countries, *STATELESS}:
            return dynamics.published_risk(tables, days, countries)
        window = settings.steps.looking_back(days, settings.calibration.window)
        usable = [issuer for issuer in issuers if issuer in settings.countries or not _is_abroad(issuer, settings)]
        spreads = tables.read(spread_table(settings), window).filter(pl.col("country").is_in(usable))
        return calibrate(spreads, tables.read(dynamics.sabr_beta), days, list(countries), settings).risk()


def _is_abroad(issuer: str, settings: Settings) -> bool:
    """Whether the issuer's curve is in another currency than the reference country's.

    Its yield then differs from the reference's by the two markets' rates, and not by credit.
    """
    currencies, reference = curve_currencies(settings), settings.spreads.reference
    return reference is not None and currencies.get(issuer) != currencies.get(reference)


def with_lapses_carried(
    risk: SpreadRisk, measure: Measure, days: Days, held: Mask, countries: Sequence[str], settings: Settings
) -> tuple[SpreadRisk, Mask]:
    """`risk`, with each `held` issuer that it lacks at its last parameters, if those are recent; and where that is so.

    `measure` gives the risk on earlier days. Otherwise a spread that stops would pass for a fall in risk.
    """
    lacking = held & ~risk.measured & ~is_reference(settings, countries) & ~np.isin(countries, STATELESS)
    longest = settings.steps.steps_in(settings.bonds.suspension_weekdays)
    if not (lacking.any() and longest):
        return risk, np.zeros(held.shape, dtype=bool)
    earlier = measure(settings.steps.looking_back(days[:1], longest)[:-1])
    both = SpreadRisk(*(np.concatenate([getattr(part, f.name) for part in (earlier, risk)]) for f in fields(risk)))
    today = np.arange(len(earlier.spread), len(both.spread))[:, None]
    last = last_true(both.measured)[len(earlier.spread) :]
    carried = lacking & (last >= 0) & (today - last <= longest)
    source, places = np.where(carried, last, today), np.arange(len(countries))
    correlation, at = risk.correlation.copy(), np.flatnonzero(carried.any(axis=1))
    pairs = both.correlation[np.minimum(source[at, :, None], source[at, None, :]), places[:, None], places]
    known = (risk.measured | carried)[at]
    # Two issuers that were never measured together are taken to move as one.
    correlation[at] = repair_correlation(np.where(known[:, :, None] & known[:, None, :], first_known(pairs, 1), np.nan))
    spread, volatility, beta = (part[source, places] for part in (both.spread, both.volatility, both.beta))
    return SpreadRisk(spread, volatility, beta, correlation), carried
