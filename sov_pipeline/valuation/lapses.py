"""The market that returns are taken on. No quote lapses in it, so that a gap of any length loses no move."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, Mask, first_known, last_true
from sov_pipeline.valuation.market import Market

_QUOTED_SPREADS = ("bond_spread", "cds")


@dataclass(frozen=True)
class Unlapsed:
    market: Market
    lapsed: Mask  # days × factors: only stand-ins move it, as its last quote is too old to rely on

    @classmethod
    def of(cls, market: Market) -> "Unlapsed":
        """It differs from `market` only after `bonds.suspension_weekdays` without a quote.

        A curve then goes on with its stand-in's changes, and a currency keeps its rate. So does a spread go on, unless
        its issuer has another that is quoted.
        """
        kinds, names = (np.array(part) for part in zip(*market.factors, strict=True))
        has_begun, is_spread = np.logical_or.accumulate(market.current), np.isin(kinds, _QUOTED_SPREADS)
        replaced = np.zeros(has_begun.shape, dtype=bool)
        for place in np.flatnonzero(is_spread):
            replaced[:, place] = market.current[:, is_spread & (names == names[place])].any(axis=1)
        lapsed = has_begun & ~market.current & ~replaced

        kept = copy(market)
        kept.current, kept.last_exchange = market.current | lapsed, _carried(market.last_exchange)
        if lapsed.any():
            curves, spreads = (market.by_column(kinds == kind) for kind in ("curve", "curve_spread"))
            moved, kept.changes = market.changes.cumsum(axis=0), market.changes.copy()
            kept.levels = first_known(market.levels, _carried(market.levels - moved) + moved)
            goes_on = lapsed[:, kinds == "curve"].repeat(len(market.curves.tenors), axis=1)
            for values in (kept.levels, kept.changes):  # a curve's spread stays that curve less its reference
                over = values[:, curves] - values[:, market.moves.rates[curves]]
                values[:, spreads] = np.where(goes_on, over, values[:, spreads])
        return cls(kept, lapsed)


def _carried(values: Floats) -> Floats:
    """Each column's last known value; NaN before its first."""
    return np.take_along_axis(values, np.maximum(last_true(~np.isnan(values)), 0), axis=0)
