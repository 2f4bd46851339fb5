"""Quotes as sorted arrays, in which one number stands for a series and a day."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from sov_pipeline.common.calendar import Days, is_month_end
from sov_pipeline.models.numerics.arrays import Floats, Mask
from sov_pipeline.settings import Feed

Integers = NDArray[np.int64]

_DAYS = 2**22  # more than there are from the year 1 to the year 9999
_EPOCH = 10**6  # the number of 1 January 1970 among them

# A date left out is withdrawn only from a series that is listed on this many dates, and this share of its span.
_FEWEST_DATES, _FEWEST_IN_A_REPLY, _LISTED_SHARE = 10, 4, 0.8


@dataclass(frozen=True)
class Cells:
    """Values in the order of their keys: by series, and then by day. A NaN is an empty or a withdrawn cell."""

    keys: Integers
    values: Floats

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, which: NDArray[Any]) -> "Cells":
        return Cells(self.keys[which], self.values[which])

    @property
    def series(self) -> Integers:
        return self.keys // _DAYS

    @property
    def days(self) -> Days:
        return ((self.keys & (_DAYS - 1)) - _EPOCH).view("datetime64[D]")  # the remainder, without a division

    @property
    def filled(self) -> "Cells":
        return self.where(~np.isnan(self.values))

    def where(self, wanted: Mask) -> "Cells":
        """Usually all are wanted, and millions of cells then needn't be copied."""
        return self if wanted.all() else self[wanted]

    def find(self, keys: Integers) -> tuple[Integers, Mask]:
        """Where each key stands or would stand, and whether it is there."""
        places = np.searchsorted(self.keys, keys)
        return places, self.keys.take(places, mode="clip") == keys if len(self) else np.zeros(len(keys), dtype=bool)

    def merged(self, other: "Cells") -> "Cells":
        """These cells and others, with which they share no key."""
        places = np.searchsorted(self.keys, other.keys)
        return Cells(np.insert(self.keys, places, other.keys), np.insert(self.values, places, other.values))

    def has_values(self, series: int) -> bool:
        (start,), (stop,) = self.bounds(np.array([series]))
        return not np.isnan(self.values[start:stop]).all()

    def bounds(self, series: Integers) -> tuple[Integers, Integers]:
        """Where each series' cells start and stop."""
        return np.searchsorted(self.keys, series * _DAYS), np.searchsorted(self.keys, (series + 1) * _DAYS)


class SeriesNames:
    """Numbers a feed's series. In a whole curve, a series is a country at one tenor."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[Any, ...], int] = {}
        self._schema = pl.Schema({"series": pl.String})

    def __len__(self) -> int:
        return len(self._numbers)

    def of(self, quotes: pl.DataFrame) -> Integers:
        """The number of each row's series."""
        if "tenor_years" in quotes:
            self._schema["tenor_years"] = pl.Float64
        columns = [quotes[name] for name in self._schema]
        starts = np.unique(
            np.concatenate([np.flatnonzero(np.diff(c.rle_id().to_numpy(), prepend=-1)) for c in columns])
        )
        names = zip(*(column.gather(starts).to_list() for column in columns), strict=True)
        numbers = np.array([self._numbers.setdefault(name, len(self._numbers)) for name in names], dtype=np.int64)
        return np.repeat(numbers, np.diff(starts, append=len(quotes)))

    def columns(self, series: Integers) -> pl.DataFrame:
        return pl.DataFrame(list(self._numbers), self._schema, orient="row")[series]

    def label(self, series: int) -> str:
        name, *tenor = list(self._numbers)[series]
        return f"{name} at {tenor[0]:g} years" if tenor else str(name)


def cells_of(quotes: pl.DataFrame, names: SeriesNames, feed: Feed) -> Cells:
    """The cells that a delivery speaks for: those that it lists, and those that it clearly leaves out."""
    keys = names.of(quotes) * _DAYS + quotes["date"].to_physical().to_numpy() + _EPOCH
    listed = Cells(keys, quotes["value"].to_numpy())
    if (keys[1:] < keys[:-1]).any():
        listed = listed[np.argsort(keys, kind="stable")]
    fewest = _FEWEST_IN_A_REPLY if feed.service else _FEWEST_DATES
    counts, days = np.bincount(listed.series), listed.days
    stops, left_out = np.cumsum(counts), []
    for series in np.flatnonzero(counts >= fewest):
        own = days[stops[series] - counts[series] : stops[series]]
        left_out.append(series * _DAYS + _left_out(own).astype(np.int64) + _EPOCH)
    if not left_out:
        return listed
    gaps = np.concatenate(left_out)
    return listed.merged(Cells(gaps, np.full(len(gaps), np.nan)))


def _left_out(listed: Days) -> Days:
    """The dates missing from a series that is listed on nearly every weekday, or end of a period, of its own span.

    Month ends speak only for month ends, and year ends for year ends. Scattered dates speak for themselves alone.
    """
    if is_month_end(listed[:3]).all() and is_month_end(listed).all():
        months = listed.astype("datetime64[M]")
        step = int(np.gcd.reduce(np.diff(months).astype(int), initial=12))
        span = (np.arange(months[0], months[-1] + 1, step) + 1).astype("datetime64[D]") - 1
        share, places = len(listed) / len(span), np.searchsorted(span, listed)
    else:
        span = np.arange(listed[0], listed[-1] + 1)
        share = np.is_busday(listed).sum() / np.busday_count(listed[0], listed[-1] + 1)
        places = (listed - listed[0]).view(np.int64)
    missing = np.full(len(span), share >= _LISTED_SHARE)
    missing[places] = False
    return np.asarray(span[missing])
