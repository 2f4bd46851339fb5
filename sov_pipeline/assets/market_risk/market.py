"""The curves and exchange rates that market risk is measured on, as arrays over the whole history."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from sov_pipeline.assets.inputs.exchange import exchange_rates
from sov_pipeline.common.calendar import Days
from sov_pipeline.common.currencies import HOME_CURRENCIES, REFERENCE_ISSUERS
from sov_pipeline.engine.panels import breaks, panel, places_among
from sov_pipeline.models.bonds.curves import Curves, follow_curves
from sov_pipeline.models.bonds.scenarios import FEWEST_SCENARIOS, VOLATILITY_WINDOW, Moves
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, lagged, last_true
from sov_pipeline.settings import Settings

MARKET_SETTINGS = (
    "market_risk",
    "credit_events",
    "bonds.suspension_weekdays",
    "cleaning.carry_weekdays",
    "cleaning.late_publishers",
)
NONE = ""  # the last of a market's issuers and currencies, which has no data, and stands for any that it lacks
_MOST_STAND_INS = 0.1  # of the scenarios, before a finding says so


@dataclass(frozen=True)
class Finding:
    topic: str
    subject: str
    message: str
    days: Ints  # places in the market's days


@dataclass(frozen=True)
class Market:
    settings: Settings
    days: Days
    issuers: list[str]
    currencies: list[str]
    curves: Curves
    exchange: Floats  # days × currencies: what a unit is worth in `market_risk.currency`; NaN if unknown

    @classmethod
    def of(cls, yields: pl.DataFrame, fx: pl.DataFrame, days: Days, settings: Settings) -> "Market":
        """From the rows of `market.bond_yields` and `raw.fx`, on every day from the history's start."""
        quoted = set(yields["country"].unique())
        issuers = [*sorted(quoted | {_reference(settings, issuer) for issuer in quoted}), NONE]
        tenors = sorted(yields["tenor_years"].unique()) or [10.0]
        quotes = panel(yields.filter(status="quoted"), "yield_pct", days, country=issuers, tenor_years=tenors) / 100
        events, valid = breaks(settings, days, issuers), settings.bonds.suspension_weekdays
        late = [place for place, issuer in enumerate(issuers) if issuer in settings.cleaning.late_publishers]
        curves = follow_curves(quotes, np.array(tenors, dtype=float), events, _markets(settings, issuers), valid, late)
        home = settings.market_risk.currency
        currencies = [*sorted({home, *fx["currency"].unique(), *fx["base"].unique()}), NONE]
        exchange = exchange_rates(fx, days, currencies, home, settings.cleaning.carry_weekdays)
        return cls(settings, days, issuers, currencies, curves, exchange)

    @cached_property
    def moves(self) -> Moves:
        markets = _markets(self.settings, self.issuers)
        quoted = self.curves.own @ (markets[:, None] == markets)
        last = last_true(quoted)
        lapsed = (last < 0) | (np.arange(len(last))[:, None] - last > self.settings.cleaning.carry_weekdays)
        reference = self.curve_of(pl.Series([_reference(self.settings, issuer) for issuer in self.issuers]))
        returns = self.exchange / lagged(self.exchange) - 1
        return Moves(self.curves.tenors, self.curves.changes, reference, markets, quoted, lapsed, returns)

    @cached_property
    def has_curve(self) -> Mask:
        """Days × issuers."""
        return np.asarray(self.curves.key.any(axis=2))

    @cached_property
    def long_enough(self) -> Mask:
        """Days × issuers: the curve has enough changes of its own to measure risk on."""
        return np.cumsum(self.curves.own, axis=0) >= FEWEST_SCENARIOS

    def curve_of(self, issuers: pl.Series) -> Ints:
        return places(issuers, self.issuers)

    def currency_of(self, codes: pl.Series) -> Ints:
        return places(codes, self.currencies)

    def last_day_by(self, dates: Days) -> Ints:
        """The place of the last day on or before each date; -1 if it is before the history."""
        return np.searchsorted(self.days, dates, side="right") - 1

    def gaps(self) -> Iterator[Finding]:
        """The days on which something stood in for an issuer's quotes."""
        own, age = self.curves.own, self.curves.age
        some_tenors = own & (self.curves.key & (age > 0)).any(axis=2)
        whole = ~own & self.has_curve & self.moves.quoted
        alone = self.has_curve & self.moves.lapsed & (np.cumsum(own, axis=0) > 0)
        cases = {
            "has tenors with no quote, which take their neighbours' change": some_tenors,
            "has no change of its own, and takes the mean change of the other issuers in its currency": whole,
            "has no quotes, and nor has any issuer in its currency: its curve stands still, and these days are no"
            " scenarios": alone,
        }
        for message, mask in cases.items():
            yield from self._findings(message, mask)

    def thin_curves(self, held: Mask) -> Iterator[Finding]:
        """The curves, of those `held` (days × issuers) and their references, that rest on many stand-ins."""
        used = held | (held @ np.eye(len(self.issuers))[self.moves.reference] > 0)
        message = (
            f"has no quotes of its own in over {_MOST_STAND_INS:.0%} of the last year's scenarios, which take the mean"
            " change of the other issuers in its currency"
        )
        return self._findings(message, used & self._is_thin)

    @cached_property
    def _is_thin(self) -> Mask:
        quoted, own = (_in_window(mask) for mask in (self.moves.quoted, self.curves.own))
        return np.asarray(quoted - own > _MOST_STAND_INS * quoted)

    def _findings(self, message: str, mask: Mask) -> Iterator[Finding]:
        for i in np.flatnonzero(mask.any(axis=0)).tolist():
            yield Finding("stand_ins", self.issuers[i], f"{self.issuers[i]} {message}", np.flatnonzero(mask[:, i]))


def curve_currencies(settings: Settings) -> Mapping[str, str]:
    return HOME_CURRENCIES | settings.market_risk.curve_currencies


def _reference(settings: Settings, issuer: str) -> str:
    """The issuer whose curve's moves count as rates, and not as spreads, for this one."""
    currencies = curve_currencies(settings)
    currency = currencies.get(issuer, NONE)
    candidates = filter(None, (settings.market_risk.reference, REFERENCE_ISSUERS.get(currency)))
    return next((other for other in candidates if currencies.get(other) == currency), issuer)


def _markets(settings: Settings, issuers: Iterable[str]) -> Ints:
    """A number for each issuer, which those that borrow in the same currency share."""
    currencies = curve_currencies(settings)
    return np.unique([currencies.get(issuer, issuer) for issuer in issuers], return_inverse=True)[1].astype(np.int64)


def places(names: pl.Series, known: list[str]) -> Ints:
    """Each name's place among those known, or the last place if it isn't one."""
    return places_among(names.cast(pl.String), known) % len(known)


def _in_window(mask: Mask) -> Ints:
    counts = np.cumsum(mask.astype(np.int64), axis=0)
    counts[VOLATILITY_WINDOW:] -= counts[:-VOLATILITY_WINDOW].copy()
    return counts
