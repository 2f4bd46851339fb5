"""Index schemes and holdings in one form, for the `risk` tables and for `sov risk`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from functools import partial

import numpy as np
import polars as pl

from sov_pipeline.assets.calibrated import dynamics
from sov_pipeline.assets.calibrated.spread_risk import CALIBRATION, SpreadRisk, is_reference
from sov_pipeline.assets.indices import schemes
from sov_pipeline.assets.indices.baskets import baskets
from sov_pipeline.assets.indices.bond_returns import bond_returns
from sov_pipeline.assets.indices.members import of_members
from sov_pipeline.assets.inputs import market, raw
from sov_pipeline.assets.market_risk.inputs import FOR_HOLDINGS, TRANCHES_IF_HELD, market_of
from sov_pipeline.assets.risk.spreads import IssuerRisks, with_lapses_carried
from sov_pipeline.common.calendar import Days
from sov_pipeline.engine.recipe import Build, builds, daily_data, matrix_of_members
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, any_in_row, distinct_rows, ratio
from sov_pipeline.settings import Settings
from sov_pipeline.valuation.batches import holdings_from, in_batches, lines_of, read_bonds_of, spans_for
from sov_pipeline.valuation.credit import CreditExposures, credit_exposures
from sov_pipeline.valuation.findings import Finding
from sov_pipeline.valuation.market import MARKET_SETTINGS, Market
from sov_pipeline.valuation.statements import Statements

_Valued = tuple[dict[str, CreditExposures], list[Finding]]


def needs_portfolios(settings: Settings) -> str | None:
    return (
        None
        if settings.schemes or "holdings" in settings.kinds
        else "a `yields` feed with `gdp` or `debt`, or a `holdings` feed"
    )


# The declaration of a table that calls `portfolios`.
PORTFOLIO_INPUTS = (dynamics.spread_dynamics, dynamics.spread_correlations)
PORTFOLIO_SETTINGS = ("countries", "schemes", "calendar", *CALIBRATION, *MARKET_SETTINGS)
_OPTIONAL = (schemes.weights, bond_returns, baskets, raw.holdings, raw.fx, market.bond_yields)
builds_from_portfolios = partial(
    builds,
    inputs=PORTFOLIO_INPUTS,
    optional=list(dict.fromkeys([*dynamics.SPREAD_TABLES, *_OPTIONAL, *FOR_HOLDINGS])),
    only_with=TRANCHES_IF_HELD,
    settings=PORTFOLIO_SETTINGS,
    needs=needs_portfolios,
    cells=matrix_of_members,
)


@dataclass(frozen=True)
class Portfolio:
    """What it holds of each country, and those countries' risk. Arrays are days × countries."""

    name: str
    held: CreditExposures
    counted: Mask  # the countries that are part of it
    risk: SpreadRisk
    carried: Mask  # the country's risk is its last, as its spread has lapsed

    @property
    def measured_exposure(self) -> Floats:
        return np.where(self.risk.measured, self.held.exposure, 0.0)

    @property
    def is_measured(self) -> Mask:
        """By day: some line has both a known duration and an issuer whose risk is measured."""
        return any_in_row((self.held.gross > self.held.unknown) & self.risk.measured)

    @property
    def sovereign_risk(self) -> Floats:
        """By day; NaN where nothing that it holds is measured."""
        variance = self.risk.variance_parts(self.measured_exposure).sum(axis=1)
        return np.where(self.is_measured, np.sqrt(np.maximum(variance, 0)), np.nan)

    def share_of(self, countries: Mask) -> Floats:
        """By day, the share of the gross exposure that is these countries' with a known duration, or has no issuer."""
        held = self.held
        part = ((held.gross - held.unknown) * countries).sum(axis=1) + held.riskless
        return np.minimum(ratio(part, held.gross.sum(axis=1) + held.riskless, 0.0), 1)

    def missing(self, settings: Settings) -> Mask:
        """Held and not measured. The reference of yield spreads isn't missing."""
        return np.asarray((self.held.gross > 0) & ~self.risk.measured & ~is_reference(settings, self.held.countries))


def portfolios(build: Build, days: Days) -> Iterator[Portfolio]:
    """On the days to build, and at most one before them."""
    settings, countries, names = build.settings, build.settings.countries, list(build.settings.schemes)
    risks = IssuerRisks(build, settings)
    members = partial(risks.of, countries, countries)
    duration, yield_pct = (of_members(build, column, days) for column in ("duration", "yield_pct"))
    weights = build.panel(schemes.weights, "weight", days, scheme=names, country=countries)
    for name, given in zip(names, weights.swapaxes(0, 1), strict=True):
        if (counted := ~np.isnan(given)).any():  # the index has started
            held = CreditExposures.of_index(
                countries, np.nan_to_num(given), np.nan_to_num(duration[name]), yield_pct[name]
            )
            carried = with_lapses_carried(members(days), members, days, held.gross > 0, countries, settings)
            yield Portfolio(name, held, counted, *carried)
    for name, held in build.shared(valued_holdings)[0].items():
        yield portfolio_of(name, held.on(slice(-len(days), None)), risks, days)


def valued_holdings(build: Build) -> _Valued:
    """Each portfolio's exposures on the days to build and the one before, and what the valuation has to say."""
    if (rows := build.read(raw.holdings)).is_empty():
        return {}, []
    valued_on, days = market_of(build, build.history, build.settings), build.looking_back(1)
    rows = holdings_from(rows, days, valued_on)
    read_bonds_of([rows], valued_on)
    value = partial(_valued, valued_on, valued_on.last_day_by(days), is_without_market_risk(build))
    exposures, findings = dict[str, CreditExposures](), list[Finding]()
    for of_batch, found in build.map(value, in_batches(Statements, rows)):
        exposures |= of_batch
        findings += found
    return exposures, findings


def _valued(valued_on: Market, days: Ints, with_findings: bool, held: Statements) -> _Valued:
    countries, parts, findings = sorted(held.rows["country"].unique()), [], list[Finding]()
    for span in map(np.array, spans_for(lines_of(held), days[0], days[-1] + 1)):
        book = held.book(valued_on, span)
        parts.append(credit_exposures(book, countries, span))
        findings += book.findings_without_market() if with_findings else ()
    own = held.rows.group_by("portfolio", maintain_order=True).agg(pl.col("country").unique().sort()).rows()
    return {name: CreditExposures.joined([part[name] for part in parts]).to(its) for name, its in own}, findings


def is_without_market_risk(build: Build) -> bool:
    return bool(daily_data(build.settings)) or market.bond_yields.name not in build.inputs


def portfolio_of(
    name: str, held: CreditExposures, risks: IssuerRisks, days: Days, proxies: Mapping[str, str] | None = None
) -> Portfolio:
    """Holdings with their issuers' risk. An issuer in `proxies` is measured as that country."""
    named = [(proxies or {}).get(country, country) for country in held.countries]
    countries, shape = sorted(set(named)), held.gross.shape
    places = np.array([countries.index(country) for country in named], dtype=np.int64)
    holds = (held.gross > 0) @ (places[:, None] == np.arange(len(countries)))
    spread, volatility, beta = np.full((3, *shape), np.nan)
    risk = SpreadRisk(spread, volatility, beta, np.full((*shape, shape[1]), np.nan))
    carried = np.zeros(shape, dtype=bool)
    patterns, pattern_of_day = distinct_rows(holds)
    for number in np.flatnonzero(patterns.any(axis=1)):
        at = np.flatnonzero(pattern_of_day == number)
        span, issuers = slice(at[0], at[-1] + 1), np.array(countries)[patterns[number]].tolist()
        measure = partial(risks.of, issuers, countries)
        own, lapsed = with_lapses_carried(
            measure(days[span]), measure, days[span], holds[span], countries, risks.settings
        )
        for part in fields(risk):
            getattr(risk, part.name)[at] = _of_each(getattr(own, part.name)[at - at[0]], places)
        carried[at] = lapsed[at - at[0]][:, places]
    return Portfolio(name, held, held.gross > 0, risk, carried)


def _of_each(values: Floats, places: Ints) -> Floats:
    return values[:, places][:, :, places] if values.ndim == 3 else values[:, places]
