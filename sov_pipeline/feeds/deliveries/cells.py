"""Quotes as sorted arrays, in which one number stands for a series and a day."""

from collections.abc import Sequence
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

    @classmethod
    def joined(cls, parts: Sequence["Cells"]) -> "Cells":
        return cls(np.concatenate([part.keys for part in parts]), np.concatenate([part.values for part in parts]))

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, which: NDArray[Any] | slice) -> "Cells":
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
        """Where each of some rising keys stands or would stand, and whether it is there.

        A series mostly has a cell for every day. So only the first of a run of days is searched for, and then any that
        aren't found to follow it.
        """
        if not len(self):
            return np.zeros(len(keys), dtype=np.int64), np.zeros(len(keys), dtype=bool)
        starts = np.flatnonzero(np.diff(keys, prepend=-2) != 1)
        shifts = np.searchsorted(self.keys, keys[starts]) - keys[starts]
        places = np.repeat(shifts, np.diff(starts, append=len(keys)))
        places += keys
        found = self.keys.take(places, mode="clip") == keys
        others = np.flatnonzero(~found | (places >= len(self)))
        places[others] = np.searchsorted(self.keys, keys[others])
        found[others] = self.keys.take(places[others], mode="clip") == keys[others]
        return places, found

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
        is_start = np.zeros(len(quotes), dtype=bool)
        is_start[:1] = True
        for column in columns:
            is_start[1:] |= column[1:].ne_missing(column[:-1]).to_numpy()
        starts = np.flatnonzero(is_start)
        names = pl.DataFrame(columns)[starts].with_row_index().group_by(self._schema.names(), maintain_order=True)
        numbers = np.empty(len(starts), dtype=np.int64)
        for *name, places in names.agg("index").iter_rows():
            numbers[places] = self._numbers.setdefault(tuple(name), len(self._numbers))
        return np.repeat(numbers, np.diff(starts, append=len(quotes)))

    def columns(self, series: Integers) -> pl.DataFrame:
        return pl.DataFrame([each[series] for each in pl.DataFrame(list(self._numbers), self._schema, orient="row")])

    def label(self, series: int) -> str:
        name, *tenor = list(self._numbers)[series]
        return f"{name} at {tenor[0]:g} years" if tenor else str(name)


def cells_of(readings: Sequence[pl.DataFrame], names: SeriesNames, feed: Feed) -> tuple[Cells, Integers]:
    """The cells that some deliveries speak for: those that they list, and those that they clearly leave out.

    They come one delivery after another, and each with its delivery's place in `readings`.
    """
    quotes = pl.concat(readings, rechunk=True)
    keys = names.of(quotes) * _DAYS + _EPOCH
    keys += quotes["date"].to_physical().to_numpy()
    apart = max(len(names), 1) * _DAYS  # so that each delivery's series count as series of their own
    keys += np.repeat(apart * np.arange(len(readings)), list(map(len, readings)))
    listed = Cells(keys, quotes["value"].to_numpy())
    if (keys[1:] < keys[:-1]).any():
        listed = listed[np.argsort(keys, kind="stable")]
    starts, stops = listed.bounds(np.arange(len(names) * len(readings)))
    long_enough = stops - starts >= (_FEWEST_IN_A_REPLY if feed.service else _FEWEST_DATES)
    parts, done = [], 0
    for start, stop in zip(starts[long_enough], stops[long_enough], strict=True):
        parts += [listed[done:start], _with_days_left_out(listed[start:stop])]
        done = stop
    cells = Cells.joined([*parts, listed[done:]])
    delivery, keys = np.divmod(cells.keys, apart)
    return Cells(keys, cells.values), delivery


def _with_days_left_out(series: Cells) -> Cells:
    """A series that is listed on nearly every weekday, or end of a period, of its own span speaks for the rest too.

    Month ends speak only for month ends, and year ends for year ends. Scattered dates speak for themselves alone.
    """
    listed, first = series.days, series.keys[0]
    if is_month_end(listed[:3]).all() and is_month_end(listed).all():
        months = listed.astype("datetime64[M]")
        step = int(np.gcd.reduce(np.diff(months).astype(int), initial=12))
        span = (np.arange(months[0], months[-1] + 1, step) + 1).astype("datetime64[D]") - 1
        keys, places = first + (span - listed[0]).view(np.int64), np.searchsorted(span, listed)
        share = len(listed) / len(span)
    else:
        keys, places = np.arange(first, series.keys[-1] + 1), series.keys - first
        share = np.is_busday(listed).sum() / np.busday_count(listed[0], listed[-1] + 1)
    if share < _LISTED_SHARE:
        return series
    values = np.full(len(keys), np.nan)
    values[places] = series.values
    return Cells(keys, values)
