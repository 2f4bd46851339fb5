"""What the feeds say of single bonds. A market may list thousands, so only those that are asked for are read."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import Days
from sov_pipeline.engine.panels import places_among
from sov_pipeline.models.bonds.scenarios import FEWEST_SCENARIOS
from sov_pipeline.models.numerics.arrays import Floats, Ints, zero_if_nan


@dataclass(frozen=True)
class BondFeeds:
    """Each function gives the rows of some ISINs, over the whole history."""

    terms: Callable[[list[str]], pl.DataFrame]  # those of the securities
    quotes: Callable[[list[str]], pl.DataFrame]  # date, isin, clean_price and own_change_bp, of the accepted quotes


class Listings:
    """A bond is known by its place, which `places` gives. A place of -1 is no bond, and a day of -1 no day."""

    def __init__(self, feeds: BondFeeds | None, days: Days) -> None:
        self._feeds, self._days = feeds, days
        self._isins: list[str] = []
        self._terms, self._with_terms = pl.DataFrame(), set[str]()
        # An entry for each quote, by bond and then by day. The first stands for none.
        self._keys, self._prices, self._changes = np.array([-1]), np.array([np.nan]), np.array([np.nan])
        self._changes_so_far = np.zeros(1, dtype=np.int64)

    def settle(self, isins: pl.Series) -> None:
        """Read these bonds, and no more later. Threads can then share it, and it can be sent to a cluster."""
        self.terms(isins)
        self.places(isins)
        self._feeds = None

    def terms(self, isins: pl.Series) -> pl.DataFrame:
        """Rows of securities by date, with each sound one that changes one of these bonds. It may have no columns."""
        if self._feeds and (new := set(isins.drop_nulls().unique()) - self._with_terms):
            self._with_terms |= new
            if len(rows := self._feeds.terms(sorted(new)).filter(pl.col("fault").is_null())):
                whole = pl.struct(pl.exclude("date")).hash()  # a file of prices repeats the terms every day
                rows = rows.sort("date").filter(whole.ne_missing(whole.shift()).over("isin"))
                self._terms = pl.concat([self._terms, rows], how="diagonal").sort("date")
        return self._terms

    def places(self, isins: pl.Series) -> Ints:
        if self._feeds and (new := sorted(set(isins.drop_nulls().unique()) - set(self._isins))):
            self._isins += new
            self._add(self._feeds.quotes(new))
        return places_among(isins, self._isins) if self._isins else np.full(len(isins), -1)

    def _add(self, quotes: pl.DataFrame) -> None:
        day = np.searchsorted(self._days, quotes["date"].to_numpy())
        keys = places_among(quotes["isin"], self._isins) * len(self._days) + day
        order = np.argsort(keys)
        self._keys = np.r_[self._keys, keys[order]]
        self._prices = np.r_[self._prices, quotes["clean_price"].to_numpy()[order]]
        self._changes = np.r_[self._changes, quotes["own_change_bp"].to_numpy()[order] / 10_000]
        self._changes_so_far = np.cumsum(~np.isnan(self._changes))

    def _last_entry(self, place: Ints, day: Ints) -> Ints:
        first = place * len(self._days)
        entry = np.searchsorted(self._keys, first + day, side="right") - 1
        return np.where((place >= 0) & (self._keys[entry] >= first), entry, 0)

    def last_quote(self, place: Ints, day: Ints) -> tuple[Ints, Floats]:
        """The day and the clean price of each bond's last quote by then; -1 and NaN if it has none."""
        entry = self._last_entry(place, day)
        return np.where(entry > 0, self._keys[entry] % len(self._days), -1), self._prices[entry]

    def with_own_risk(self, place: Ints, day: Ints) -> Ints:
        """The place of each bond whose own spread has had enough changes by then to be measured; otherwise -1."""
        if self._changes_so_far[-1] < FEWEST_SCENARIOS:
            return np.full(len(place), -1)
        entry, before = self._last_entry(place, day), np.searchsorted(self._keys, place * len(self._days)) - 1
        changes = self._changes_so_far[entry] - self._changes_so_far[before]
        return np.where((entry > 0) & (changes >= FEWEST_SCENARIOS), place, -1)

    def own_change_on(self, place: Ints, day: Ints) -> Floats:
        """The change of each bond's own spread on a day; 0 without a quote."""
        entry = self._last_entry(place, day)
        return np.where(self._keys[entry] == place * len(self._days) + day, zero_if_nan(self._changes[entry]), 0)

    def own_changes(self, places: Ints) -> Floats:
        """Days × these bonds: the changes of their own spreads. A move across a gap comes on the day of the quote."""
        changes, count = np.zeros((len(self._days), len(places))), len(self._days)
        starts, stops = (np.searchsorted(self._keys, (places + more) * count) for more in (0, 1))
        for column, entries in enumerate(map(slice, starts, stops)):
            changes[self._keys[entries] % count, column] = zero_if_nan(self._changes[entries])
        return changes
