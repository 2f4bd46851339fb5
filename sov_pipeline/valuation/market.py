"""The factors that portfolios are valued on, as arrays over the whole history."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from sov_pipeline.common.calendar import Days
from sov_pipeline.engine.panels import breaks, panel, places_among
from sov_pipeline.models.bonds.curves import Curves, between, follow_curves
from sov_pipeline.models.bonds.inflation import PriceIndices
from sov_pipeline.models.bonds.scenarios import FEWEST_SCENARIOS, VOLATILITY_WINDOW, Moves
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, lagged, last_true, shares
from sov_pipeline.settings import Settings
from sov_pipeline.valuation.exchange import exchange_rates
from sov_pipeline.valuation.factors import Factors, Kind, RiskFactor
from sov_pipeline.valuation.findings import Finding
from sov_pipeline.valuation.issuers import curve_currencies, references
from sov_pipeline.valuation.listings import BondFeeds, Listings
from sov_pipeline.valuation.pool import POOL_SETTINGS, pool_basis, pool_currency, tranche_factors
from sov_pipeline.valuation.spreads import spread_factors

MARKET_SETTINGS = (
    "market_risk",
    "credit_events",
    "bonds.suspension_weekdays",
    "cleaning.carry_weekdays",
    "cleaning.late_publishers",
    "factor.lgd",
    *POOL_SETTINGS,
)
NONE = -1  # the place of a factor, a currency or a price index that the market lacks; the last of each has no data
_CURVES = ("curve", "real_curve")
_Value = TypeVar("_Value", bound=np.generic)
_MOST_STAND_INS = 0.1  # of the scenarios, before a finding says so


@dataclass(frozen=True)
class Quotes:
    """Rows from the history's start on. Yields and spreads are cleaned, and have a `status`."""

    yields: pl.DataFrame
    real_yields: pl.DataFrame
    bond_spreads: pl.DataFrame
    cds: pl.DataFrame
    price_index: pl.DataFrame
    fx: pl.DataFrame
    tranche_yields: pl.DataFrame  # with their changes; the members' rows among them are ignored
    gdp: pl.DataFrame
    bonds: BondFeeds | None = None


class Market:
    """Arrays are days × `factors`, or days × columns, where a curve has a column for each tenor.

    The nominal curves are the first factors, and the real curves follow; `curves` has both, in those places.
    """

    def __init__(self, quotes: Quotes, days: Days, settings: Settings) -> None:
        self.days, self.settings, self._gdp = days, settings, quotes.gdp
        self.curves, nominal, real = _curves(quotes, days, settings)
        currency_of = dict(zip(nominal.names, nominal.markets, strict=True))
        given: dict[Kind, pl.DataFrame] = {"bond_spread": quotes.bond_spreads, "cds": quotes.cds}
        spreads = spread_factors(self.curves, currency_of, given, days, settings)
        blocks = [nominal, real, *spreads.factors, Factors.none(len(days))]
        if len(quotes.tranche_yields) and (base := references(settings).get(pool_currency(settings))) in nominal.names:
            reference = nominal.names.index(base)
            blocks.insert(-1, tranche_factors(quotes.tranche_yields, self.curves, reference, days, settings))
        self.factors = [RiskFactor(block.kind, name) for block in blocks for name in block.names]
        self._markets, self._lapsed_spreads = [name for block in blocks for name in block.markets], spreads.lapsed
        self._widths = np.array([block.levels.shape[2] for block in blocks for _ in block.names])
        self._first_column = np.cumsum(self._widths) - self._widths
        self.levels = np.hstack([block.levels.reshape(len(days), -1) for block in blocks])
        self.changes = np.hstack([block.changes.reshape(len(days), -1) for block in blocks])
        self.moved = np.hstack([block.moved for block in blocks])
        self.current = np.hstack([block.current for block in blocks])
        self.replayable = np.hstack([block.replayable for block in blocks])
        self.long_enough = np.cumsum(self.moved, axis=0) >= FEWEST_SCENARIOS
        self.first_quoted = np.where(self.current.any(axis=0), self.current.argmax(axis=0), len(days))  # by factor

        home, fx = settings.market_risk.currency, quotes.fx
        self.currencies = [*sorted({home, *fx["currency"].unique(), *fx["base"].unique()}), ""]
        # What a unit of each is worth in the home currency: at a recent rate, and at the last that may be relied on.
        self.exchange = exchange_rates(fx, days, self.currencies, home, settings.cleaning.carry_weekdays)
        self.last_exchange = exchange_rates(fx, days, self.currencies, home, settings.bonds.suspension_weekdays)
        self.indexed = [*sorted(quotes.price_index["country"].unique()), ""]
        self.price_indices = _price_indices(quotes.price_index, self.indexed, days)
        self.listings = Listings(quotes.bonds, days)
        self.with_events = [*sorted({event.country for event in settings.credit_events}), ""]

    @cached_property
    def last_events(self) -> Ints:
        """Days × `with_events`: the day of each country's last credit event by then, or -1."""
        return last_true(breaks(self.settings, self.days, self.with_events))

    @cached_property
    def pool(self) -> Floats:
        """Days × members: their shares of the pool behind the tranches; all zero while it has no weights."""
        return shares(np.nan_to_num(pool_basis(self._gdp, self.days, self.settings)))

    def place(self, kind: Kind, names: pl.Series) -> Ints:
        """The place of each name's factor of that kind, or NONE."""
        known = {factor.name: place for place, factor in enumerate(self.factors) if factor.kind == kind}
        return np.array([*known.values(), NONE])[places(names, list(known))]

    def currency_of(self, codes: pl.Series) -> Ints:
        return places(codes, self.currencies)

    def last_day_by(self, dates: Days) -> Ints:
        """The place of the last day on or before each date; -1 if it is before the history."""
        return np.searchsorted(self.days, dates, side="right") - 1

    def columns(self, factor: Ints, years: Floats) -> tuple[Ints, Ints, Floats]:
        """A factor's columns on each side of a maturity, and the share of its level that comes from the longer."""
        lower, upper, share = between(self.curves.tenors, np.nan_to_num(years))
        first, by_tenor = self._first_column[factor], self._widths[factor] > 1
        return first + lower * by_tenor, first + upper * by_tenor, share * by_tenor

    def level(self, day: Ints, factor: Ints, years: Floats) -> Floats:
        """0 for NONE, and NaN where a factor has no level."""
        lower, upper, share = self.columns(factor, years)
        return np.asarray((1 - share) * self.levels[day, lower] + share * self.levels[day, upper])

    def by_column(self, values: NDArray[_Value]) -> NDArray[_Value]:
        """Each factor's value, for each of its columns."""
        return np.repeat(values, self._widths)

    @cached_property
    def moves(self) -> Moves:
        names = list(dict.fromkeys(self._markets))
        market, curves = np.array([names.index(name) for name in self._markets]), len(self.curves.reference)
        kinds = np.array([factor.kind for factor in self.factors])
        quoted = (self.moved & (kinds == "curve")) @ (market[:, None] == np.arange(len(names)))
        last = last_true(quoted)
        lapsed = (last < 0) | (np.arange(len(last))[:, None] - last > self.settings.cleaning.carry_weekdays)
        for name, days in (self._lapsed_spreads | {"": np.zeros(len(last), dtype=bool)}).items():
            lapsed[:, names.index(name)] = days
        points, none = len(self.curves.tenors), self.changes.shape[1] - 1
        of_reference = np.full(none + 1, none)
        of_reference[: curves * points] = (points * self.curves.reference[:, None] + np.arange(points)).ravel()
        rates, nominal = (np.where(np.repeat(kinds == kind, self._widths), of_reference, none) for kind in _CURVES)
        returns = self.exchange / lagged(self.exchange) - 1
        own = self.listings.own_changes
        return Moves(self.changes, rates, nominal, self.by_column(market), quoted, lapsed, returns, own)

    def quoted(self, day: Ints, factor: Ints) -> Mask:
        """Whether some curve of a factor's market moved on the day."""
        return np.asarray(self.moves.quoted[day, self.moves.market[self._first_column[factor]]])

    def gaps(self) -> Iterator[Finding]:
        """The days on which something stood in for an issuer's quotes."""
        count = len(self.curves.reference)
        own, has_curve, market = self.curves.own, self.current[:, :count], self.moves.market[self._first_column[:count]]
        some_tenors = own & (self.curves.key & (self.curves.age > 0)).any(axis=2)
        whole = ~own & has_curve & self.moves.quoted[:, market]
        alone = has_curve & self.moves.lapsed[:, market] & (np.cumsum(own, axis=0) > 0)
        cases = {
            "has tenors with no quote, which take their neighbours' change": some_tenors,
            "has no change of its own, and takes {}": whole,
            "has no quotes, and nor has any issuer in its currency: its curve stands still, and these days are no"
            " scenarios": alone,
        }
        for message, mask in cases.items():
            yield from self._findings(message, mask)

    def thin_curves(self, held: Mask) -> Iterator[Finding]:
        """The curves, of those `held` (days × factors) and their references, that rest on many stand-ins."""
        count = len(self.curves.reference)
        used = held[:, :count] | (held[:, :count] @ np.eye(count)[self.curves.reference] > 0)
        message = (
            f"has no quotes of its own in over {_MOST_STAND_INS:.0%} of the last year's scenarios, which take {{}}"
        )
        return self._findings(message, used & self._is_thin)

    @cached_property
    def _is_thin(self) -> Mask:
        market = self.moves.market[self._first_column[: len(self.curves.reference)]]
        quoted, own = (_in_window(mask) for mask in (self.moves.quoted[:, market], self.curves.own))
        return np.asarray(quoted - own > _MOST_STAND_INS * quoted)

    def _findings(self, message: str, mask: Mask) -> Iterator[Finding]:
        """A finding for each factor in the mask. `message` may have a `{}` for what stands in."""
        for place in np.flatnonzero(mask.any(axis=0)).tolist():
            kind, issuer = self.factors[place]
            text = f"{issuer} " + message.format("the mean change of the other issuers in its currency")
            if kind == "real_curve":
                text = f"{issuer}'s real curve " + message.format("the nominal curve's change")
            yield Finding("stand_ins", issuer, text, np.flatnonzero(mask[:, place]))


def places(names: pl.Series, known: Sequence[str]) -> Ints:
    """Each name's place among those known, or NONE."""
    return places_among(names.cast(pl.String), known)


def _curves(quotes: Quotes, days: Days, settings: Settings) -> tuple[Curves, Factors, Factors]:
    """The nominal and the real curves together, and then each kind as factors."""
    currencies, reference_in = curve_currencies(settings), references(settings)
    real = sorted(quotes.real_yields["country"].unique())
    quoted = {*quotes.yields["country"].unique(), *real}
    nominal = sorted(quoted | {reference_in.get(currencies.get(issuer, ""), issuer) for issuer in quoted})
    markets = [currencies.get(issuer, issuer) for issuer in (*nominal, *real)]
    reference = [reference_in.get(market, issuer) for issuer, market in zip(nominal, markets, strict=False)] + real
    tenors = sorted({*quotes.yields["tenor_years"].unique(), *quotes.real_yields["tenor_years"].unique()}) or [10.0]
    yields = np.hstack(
        [
            panel(rows.filter(status="quoted"), "yield_pct", days, country=issuers, tenor_years=tenors) / 100
            for rows, issuers in ((quotes.yields, nominal), (quotes.real_yields, real))
        ]
    )
    peers = [*map(markets.index, markets[: len(nominal)]), *range(len(nominal), len(markets))]  # a real curve has none
    curves = follow_curves(
        yields,
        np.array(tenors, dtype=float),
        np.hstack([breaks(settings, days, nominal), breaks(settings, days, real)]),
        np.array(peers, dtype=np.int64),
        np.array([nominal.index(issuer) for issuer in reference], dtype=np.int64),
        settings.steps.steps_in(settings.bonds.suspension_weekdays),
        [place for place, issuer in enumerate(nominal) if issuer in settings.cleaning.late_publishers],
    )
    has_curve, recent = np.asarray(curves.key.any(axis=2)), curves.age.min(axis=2) <= settings.cleaning.carry_weekdays

    def factors(kind: Kind, names: list[str], at: slice, replayable: Mask) -> Factors:
        parts = (curves.yields[:, at], curves.changes[:, at], curves.own[:, at], has_curve[:, at])
        return Factors(kind, names, markets[at], *parts, replayable)

    first, rest = slice(len(nominal)), slice(len(nominal), None)
    either = recent[:, rest] | recent[:, curves.reference[rest]]
    return curves, factors("curve", nominal, first, recent[:, first]), factors("real_curve", real, rest, either)


def _price_indices(rows: pl.DataFrame, areas: Sequence[str], days: Days) -> PriceIndices:
    months = rows["date"].to_numpy().astype("datetime64[M]").astype(np.int64)
    last = int(days[-1].astype("datetime64[M]").astype(np.int64))
    first = int(months.min(initial=last))
    published = np.full((max(int(months.max(initial=last)), last) - first + 1, len(areas)), np.nan)
    published[months - first, places(rows["country"], areas)] = rows["level"].to_numpy()
    return PriceIndices.of(first, published)


def _in_window(mask: Mask) -> Ints:
    counts = np.cumsum(mask.astype(np.int64), axis=0)
    counts[VOLATILITY_WINDOW:] -= counts[:-VOLATILITY_WINDOW].copy()
    return counts
