"""Which curve and which spread an issuer's line moves with on each day, and what yield they give it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from sov_pipeline.models.bonds.spreads import counted, moved_like
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, first_known
from sov_pipeline.valuation.causes import Cause, gravest
from sov_pipeline.valuation.market import NONE
from sov_pipeline.valuation.positions import Positions

BOND_SPREADS_FIRST = ("bond_spread", "cds_spread", "curve_spread")
CDS_FIRST = ("cds_spread", "bond_spread", "curve_spread")
_LONGEST_HOLIDAY = np.timedelta64(7, "D")


@dataclass(frozen=True)
class Route:
    """A line is on its issuer's own curve, or else on its currency's reference curve with a spread."""

    held: Positions
    curve: Ints
    spread: Ints  # NONE on the issuer's own curve
    stands_in: Mask  # the spread is the currency's stand-in, so only the file's price can give its level
    unquoted: Mask  # the issuer has no recent quotes

    @classmethod
    def of(cls, held: Positions) -> "Route":
        market, day, own, reference = held.market, held.day, held["own_curve"], held["reference_curve"]
        mature = market.long_enough[day, own] | ~(market.long_enough & market.current)[day, reference]
        on_own = market.current[day, own] & mature
        if on_own.all():
            return cls(held, own, held.no_factor, ~on_own, ~on_own)
        other = cls.by_spread(held)
        curve, spread = np.where(on_own, own, reference), np.where(on_own, NONE, other.spread)
        return cls(held, curve, spread, other.stands_in & ~on_own, other.unquoted & ~on_own)

    @classmethod
    def by_spread(cls, held: Positions, sources: tuple[str, ...] = BOND_SPREADS_FIRST) -> "Route":
        """On the reference curve, with the first of the issuer's spreads that is sound, or else the least unsound."""
        market, day, own, reference = held.market, held.day, held["own_curve"], held["reference_curve"]
        on_own = market.current[day, own]
        choices = np.array([_foreign_spread(held) if name == "curve_spread" else held[name] for name in sources])
        if sources == BOND_SPREADS_FIRST:
            choices = np.where(on_own, held["curve_spread"], choices)
        current = market.current[day, choices]
        soundness = (market.first_quoted[choices] <= day) * 1 + current + (current & market.long_enough[day, choices])
        best, stands_in = soundness.argmax(axis=0)[None], soundness.max(axis=0) == 0
        stand_in = np.where(market.current[day, held["stand_in"]], held["stand_in"], NONE)
        spread = np.where(stands_in, stand_in, np.take_along_axis(choices, best, axis=0)[0])
        curve = np.where(on_own & ~market.current[day, reference], own, reference)
        return cls(held, curve, spread, stands_in, soundness.max(axis=0) < 2)

    def on_real_curves(self) -> "Route":
        """The linkers' route: on the real curve, where they have one."""
        curve = self.held["real_curve"]
        where = self.held.market.current[self.held.day, curve] & self.held.where(pl.col("instrument") == "linker")
        spread = np.where(where, NONE, self.spread)
        return Route(
            self.held, np.where(where, curve, self.curve), spread, self.stands_in & ~where, self.unquoted & ~where
        )

    @cached_property
    def has_curve(self) -> Mask:
        return np.asarray(self.held.market.current[self.held.day, self.curve])

    @cached_property
    def _first_day(self) -> Ints:
        """The day of the file's prices; or the curve's first, if that is just after, as on a New Year's Day."""
        held, market = self.held, self.held.market
        first = np.minimum(market.first_quoted[self.curve], held.day)
        day = held.then.day[held.line]
        return np.where((day < first) & (market.days[first] - held["priced_on"] <= _LONGEST_HOLIDAY), first, day)

    def curve_now(self, years: Floats) -> Floats:
        return np.where(self.has_curve, self.held.market.level(self.held.day, self.curve, years), np.nan)

    def curve_then(self, years: Floats) -> Floats:
        """On the day of the file's prices."""
        known = (self._first_day >= 0) & (self.curve != NONE)
        return np.where(known, self.held.market.level(self._first_day, self.curve, years), np.nan)

    def spread_now(self, own: Floats, years: Floats) -> Floats:
        """Today's spread over the curve, for a line whose spread was `own` on the day of the file's prices.

        Where that is NaN the line takes its issuer's spread, which is NaN too if the issuer has no quotes.
        """
        if (self.spread == NONE).all():
            return first_known(own, np.where(self.unquoted, np.nan, 0))
        now, then = self.held.market.level(self.held.day, self.spread, years), self.spread_then(years)
        growth = np.divide(now, then, out=np.ones(len(now)), where=self.stands_in & (self.spread != NONE))
        moved = np.where(self.stands_in, moved_like(own, growth), own + np.nan_to_num(now - then))
        return first_known(moved, np.where(self.unquoted, np.nan, now))

    def spread_then(self, years: Floats) -> Floats:
        """The issuer's quoted spread on the day of the file's prices."""
        return self.held.market.level(np.maximum(self._first_day, 0), self.spread, years)

    def curve_on(self, day: Ints, years: Floats) -> Floats:
        """Before the curve starts, it is as on its first day."""
        return self.held.market.level(self._with_curve(day), self.curve, years)

    def _with_curve(self, day: Ints) -> Ints:
        return np.maximum(day, np.minimum(self.held.market.first_quoted[self.curve], self.held.day))

    def spread_carried(self, own: Floats, since: Ints, years_then: Floats, day: Ints, years: Floats) -> Floats:
        """A line's spread over the curve on a `day`, if it was `own` on the day `since`."""
        if (self.spread == NONE).all():
            return own
        level = self.held.market.level
        then, now = (
            level(self._with_curve(since), self.spread, years_then),
            level(self._with_curve(day), self.spread, years),
        )
        growth = np.divide(now, then, out=np.ones(len(now)), where=self.stands_in & (self.spread != NONE))
        return np.where(self.stands_in, moved_like(own, growth), own + np.nan_to_num(now - then))

    def yield_carried(self, bond_yield: Floats, since: Ints, years_then: Floats, day: Ints, years: Floats) -> Floats:
        """A line's yield on a `day`, if it was `bond_yield` on the day `since`; NaN if its curve lapsed on either."""
        own = bond_yield - self.curve_on(since, years_then)
        return self.curve_on(day, years) + self.spread_carried(own, since, years_then, day, years)

    def loading(self, spread: Floats) -> Floats:
        """By how much a line at this spread moves with its spread factor."""
        return np.where(self.spread == NONE, 0, np.where(self.stands_in, counted(np.nan_to_num(spread)), 1))

    def causes(self, priced: Mask, *, needs_curve: bool = True) -> Ints:
        """`priced` says which lines have a spread of their own."""
        held, market, day = self.held, self.held.market, self.held.day
        supranational = held.where(pl.col("issuer_type") == "supranational")
        no_spreads = self.unquoted & ~market.current[day, held["stand_in"]]
        cases = {
            Cause.NO_GOVERNMENT: held.where(pl.col("issuer_type").is_in(["agency", "firm"])),
            Cause.FEW_QUOTES: (self.spread != NONE) & ~market.long_enough[day, self.spread],
            Cause.PROXY: held["proxied"],
            Cause.NO_SPREAD: self.unquoted,
            Cause.RATES_ALONE: no_spreads & supranational,
            Cause.SHORT_CURVE: self.has_curve & ~market.long_enough[day, self.curve],
            Cause.NO_SPREADS: no_spreads & ~supranational,
            Cause.NO_PRICE: self.unquoted & ~priced,
            Cause.NO_RATE: held.lacks_rate(held["currency_place"]),
            Cause.NO_CURVE: ~self.has_curve & needs_curve,
        }
        return gravest(cases)


def _foreign_spread(held: Positions) -> Ints:
    """An issuer's spread over its reference curve. One that is alone in its currency has none, not one of zero."""
    references = held.market.curves.reference[: sum(factor.kind == "curve" for factor in held.market.factors)]
    alone = np.r_[np.bincount(references, minlength=len(references))[references] < 2, True]
    curve = held.market.place("curve", held.lines["issuer"])[held.line]
    return np.where(alone[curve] & (held["own_curve"] == NONE), NONE, held["curve_spread"])
