"""How likely each issuer is to default on a day, and how its default is correlated with others'."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from sov_pipeline.assets.factor.correlations import correlations
from sov_pipeline.assets.inputs import market
from sov_pipeline.common.calendar import Days, as_date, ends_period
from sov_pipeline.common.countries import plain
from sov_pipeline.engine.panels import panel, places_among, quoted
from sov_pipeline.engine.recipe import Tables
from sov_pipeline.models.credit.factor_model import implied_default
from sov_pipeline.models.numerics.arrays import Floats, last_true
from sov_pipeline.models.series.calibration import repair_correlation
from sov_pipeline.settings import Settings
from sov_pipeline.valuation.issuers import curve_currencies, references

ISSUER_INPUTS = (
    market.cds_spreads,
    market.bond_spreads,
    market.bond_yields,
    market.corporate_cds_spreads,
    correlations,
)
ISSUER_SETTINGS = ("spreads", "bond_tenor", "default_risk", "factor.horizon_years", "factor.price_of_risk")
LEAST_PROBABILITY = 0.0003  # as in Basel's default risk charge
# Markets take these currencies' governments as free of risk. Any other's curve says nothing of its own credit.
_SAFE_CURRENCIES = ("USD", "EUR", "JPY", "GBP", "CHF", "CAD", "AUD", "NZD", "SEK", "NOK", "DKK")


class Spread(NamedTuple):
    level: float  # a fraction
    source: str
    status: str


class _Source:
    """One kind of spread. Each issuer has its last quote, for as long as that may be relied on."""

    def __init__(self, name: str, issuers: Sequence[str], quotes: Floats, settings: Settings) -> None:
        self._name, self._places, self._quotes = name, {issuer: j for j, issuer in enumerate(issuers)}, quotes
        self._last, self._fresh = (
            last_true(~np.isnan(quotes)),
            settings.steps.steps_in(settings.cleaning.carry_weekdays),
        )
        self._valid = _valid_steps(settings)

    def of(self, issuer: str, step: int) -> Spread | None:
        if (place := self._places.get(issuer)) is None or (last := self._last[step, place]) < 0:
            return None
        status = "quoted" if step - last <= self._fresh else "carried"
        return Spread(self._quotes[last, place], self._name, status) if step - last <= self._valid else None


def _valid_steps(settings: Settings) -> int:
    return settings.steps.steps_in(max(settings.bonds.suspension_weekdays, settings.cleaning.carry_weekdays))


class Issuers:
    """What the tables say on the days from `first` on. A day is a place in `history`."""

    def __init__(self, tables: Tables, history: Days, first: int, settings: Settings) -> None:
        self._settings, self._history = settings, history
        self._start = max(first - _valid_steps(settings), 0)
        span, spread = history[self._start :], pl.col("spread_bp") / 10_000
        sources = {}
        for name, table in (("cds", market.cds_spreads), ("bond_spreads", market.bond_spreads)):
            rows = tables.read(table, span, "date", "country", "spread_bp", "status")
            countries = sorted(rows["country"].unique())
            sources[name] = _Source(name, countries, quoted(rows, spread, span, countries), settings)
        yields = tables.read(market.bond_yields, span, "date", "country", "tenor_years", "yield_pct", "status")
        sources |= _from_yields(yields, span, settings)
        self._sources = [sources.pop(settings.spreads.source), *sources.values()]
        firms = tables.read(market.corporate_cds_spreads, span, "date", "entity", "spread_bp", "status")
        names = sorted(firms["entity"].unique())
        of_firms = panel(firms.filter(status="quoted"), spread, span, entity=names)
        self._firms = _Source("cds", [plain(name) for name in names], of_firms, settings)
        self._month_end = last_true(ends_period(history))
        since = history[max(self._month_end[first], 0) :]
        pairs = tables.read(correlations, since, "date", "country_a", "country_b", "modelled")
        self._modelled = pairs.drop_nulls().partition_by("date", as_dict=True)

    def spread(self, issuer: str, day: int) -> Spread | None:
        """The first that is quoted, of the settings' source and then the others; or else that of the issuer's proxy.

        A lapsed spread that comes before it stands if it is wider, so that no gap lowers a risk.
        """
        step = day - self._start
        found = [spread for source in self._sources if (spread := source.of(issuer, step))]
        stop = next((k + 1 for k, spread in enumerate(found) if spread.status == "quoted"), len(found))
        if found:
            return max(found[:stop], key=lambda spread: spread.level)
        if (proxy := self._settings.market_risk.proxies.get(issuer)) and (theirs := self.spread(proxy, day)):
            return theirs._replace(status="proxy")
        return self._firms.of(plain(issuer), step) if len(issuer) != 2 else None

    def probabilities(self, spreads: Floats) -> Floats:
        """NaN passes through."""
        options = self._settings.factor
        implied = implied_default(np.maximum(spreads, 1e-12), options.lgd, options.horizon_years, options.price_of_risk)
        return np.maximum(implied.edf, LEAST_PROBABILITY)

    def correlation(self, issuers: Sequence[str], day: int) -> tuple[Floats, str]:
        """The matrix, and where it is from. The factor model's is that of the last month end."""
        matrix, month_end = np.full((len(issuers), len(issuers)), np.nan), self._history[self._month_end[day]]
        if self._month_end[day] >= 0 and (pairs := self._modelled.get((as_date(month_end),))) is not None:
            first, second = (places_among(pairs[name], issuers) for name in ("country_a", "country_b"))
            held = (first >= 0) & (second >= 0)
            matrix[first[held], second[held]] = matrix[second[held], first[held]] = pairs["modelled"].to_numpy()[held]
        np.fill_diagonal(matrix, 1)
        modelled, lacking = (~np.isnan(matrix)).sum() > len(issuers), np.isnan(matrix).any()
        matrix = np.nan_to_num(matrix, nan=self._settings.default_risk.correlation)
        if modelled and lacking:
            return repair_correlation(matrix[None])[0], "both"
        return matrix, "factor_model" if modelled else "assumed"


def _from_yields(rows: pl.DataFrame, span: Days, settings: Settings) -> dict[str, _Source]:
    """Yields at the indices' tenor over those of their currency's reference; and the references, at a spread of 0."""
    currencies, chosen = curve_currencies(settings), settings.spreads.reference
    reference_in = references(settings) | ({currencies.get(chosen, ""): chosen} if chosen else {})
    countries = sorted({*rows["country"].unique(), *reference_in.values()})
    bases = [countries.index(reference_in.get(currencies.get(country, ""), country)) for country in countries]
    yields = quoted(rows.filter(tenor_years=settings.bond_tenor), "yield_pct", span, countries) / 100
    is_base = np.array(bases) == np.arange(len(countries))
    is_safe = np.array([country == chosen or currencies.get(country) in _SAFE_CURRENCIES for country in countries])
    has_curve = ~np.isnan(quoted(rows, "yield_pct", span, countries))
    return {
        "yields": _Source("yields", countries, np.where(is_base, np.nan, yields - yields[:, bases]), settings),
        "reference": _Source("reference", countries, np.where(is_base & is_safe & has_curve, 0.0, np.nan), settings),
    }
