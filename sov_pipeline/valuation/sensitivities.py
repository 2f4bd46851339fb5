"""How a book's positions move with the market's factors."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sov_pipeline.models.bonds.scenarios import Exposures
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask
from sov_pipeline.valuation.legs import Legs
from sov_pipeline.valuation.market import Market


class Sensitivities:
    """Arrays have one entry a leg, unless they say otherwise. Amounts are NaN where a line's terms aren't known."""

    def __init__(self, market: Market, day: Ints, owner: Ints, legs: Sequence[tuple[Ints, Legs]]) -> None:
        """`day` and `owner` are by position. Each of `legs` comes with its positions' places."""
        self._market, self._legs, self._count = market, [leg for _, leg in legs], len(day)
        self.groups = legs
        self.position = np.concatenate([at for at, _ in legs])
        self.day, self.owner = day[self.position], owner[self.position]

        def joined(name: str) -> Floats:
            return np.concatenate([np.broadcast_to(getattr(leg, name), len(at)) for at, leg in legs])

        self.currency, self.curve, self.spread, self.own = (
            joined(name).astype(np.int64) for name in ("currency", "curve", "spread", "own")
        )
        self.value, self.amount, self.years = joined("value"), joined("amount"), joined("years")
        self.on_rates, self.on_spread, self.on_credit = joined("on_rates"), joined("on_spread"), joined("on_credit")
        self.duration = np.concatenate([leg.bonds.duration for leg in self._legs])
        self.convexity = np.concatenate([leg.bonds.convexity for leg in self._legs])

    def by_position(self, values: Floats, legs: Mask | None = None) -> Floats:
        """The sums of the legs' `values`. With `legs`, the values are those legs' alone."""
        position = self.position if legs is None else self.position[legs]
        return np.asarray(np.bincount(position, values, self._count), dtype=float)

    @cached_property
    def to_rates(self) -> Floats:
        """What a fall of 1 in the curve gains, to the first order."""
        return np.where(self.on_rates == 0, 0, self.amount * self.duration * self.on_rates)

    @cached_property
    def to_credit(self) -> Floats:
        """What a fall of 1 in the issuer's spread gains, to the first order."""
        return np.where(self.on_credit == 0, 0, self.amount * self.duration * self.on_credit)

    @cached_property
    def exposures(self) -> Exposures:
        """Those of legs that aren't measured may be NaN, so select before use."""
        factors, loadings = [], []
        for factor, loading in ((self.curve, self.on_rates), (self.spread, self.on_spread)):
            lower, upper, share = self._market.columns(factor, self.years)
            factors += [lower, upper]
            loadings += [loading * (1 - share), loading * share]
        currency = self.currency % len(self._market.currencies)
        terms = (self.amount, self.value, self.duration, self.convexity)
        return Exposures(self.day, self.owner, currency, np.array(factors), np.array(loadings), self.own, *terms)

    def yield_changes(self, changes: Floats, day: Ints | int = 0) -> Floats:
        """Each leg's change of yield. `changes` is days × the market's columns, and NaN passes through."""
        held = self.exposures
        return np.asarray(np.where(held.loadings == 0, 0, held.loadings * changes[day, held.factors]).sum(axis=0))

    def gains(self, yield_change: Floats, exchange_return: Floats) -> Floats:
        """What each leg makes if its yield and its currency move at once, by revaluation in full."""
        stops = np.cumsum([len(leg.value) for leg in self._legs])[:-1]
        with np.errstate(all="ignore"):
            returns = [
                leg.bonds.returns(own) for leg, own in zip(self._legs, np.split(yield_change, stops), strict=True)
            ]
        from_yield = np.where(yield_change == 0, 0, self.amount * np.concatenate(returns))
        return np.asarray(from_yield * (1 + exchange_return) + self.value * exchange_return)
