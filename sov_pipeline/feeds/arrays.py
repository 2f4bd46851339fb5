"""Columns of records as NumPy arrays. A gap is NaN among numbers, NaT among days, and None among texts.

A day's file has a few dozen lines, on which a Polars query costs fifty times what the same step does in NumPy.
"""

from collections.abc import Collection, Hashable, Iterable
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sov_pipeline.common.calendar import NO_DAY, Days
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask

Texts = NDArray[Any]

_EPOCH = date(1970, 1, 1).toordinal()


def as_floats(values: Iterable[float | None]) -> Floats:
    return np.array(list(values), dtype=float)


def as_texts(values: Iterable[str | None]) -> Texts:
    return np.array(list(values), dtype=object)


def as_mask(values: Iterable[object]) -> Mask:
    return np.fromiter(map(bool, values), dtype=bool)


def as_days(values: Iterable[date | None]) -> Days:
    numbers = [day.toordinal() - _EPOCH if day else NO_DAY for day in values]
    return np.array(numbers, dtype=np.int64).view("datetime64[D]")


def is_among(texts: Texts, choices: Collection[str | None]) -> Mask:
    return np.fromiter(map(choices.__contains__, texts.tolist()), dtype=bool)


def is_given(values: NDArray[Any]) -> Mask:
    return ~is_among(values, (None,)) if values.dtype == object else ~np.isnan(values)


def distinct(texts: Texts) -> set[str]:
    """The texts that occur, without the gaps."""
    return set(texts.tolist()) - {None}


def only(where: Mask, values: Floats | float) -> Floats:
    """The values, with a gap wherever the mask is false."""
    return np.where(where, values, np.nan)


def numbers_of(keys: Iterable[Hashable]) -> Ints:
    """A number for each key, from 0, in the order in which they first occur."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.int64)


class Groups:
    """The rows that agree in some columns. A statistic leaves the gaps out, and gives each row its group's figure."""

    def __init__(self, *keys: NDArray[Any]) -> None:
        self._of_row = numbers_of(zip(*(key.tolist() for key in keys), strict=True))

    def sum(self, values: Floats | Mask) -> Floats:
        sums: Floats = np.bincount(self._of_row, np.where(np.isnan(values), 0, values)).astype(float)
        return sums[self._of_row]

    def max(self, values: Floats) -> Floats:
        highest = np.full(len(values), np.nan)
        np.fmax.at(highest, self._of_row, values)
        return highest[self._of_row]

    def min(self, values: Floats) -> Floats:
        return -self.max(-values)

    def median(self, values: Floats) -> Floats:
        rising = values[np.lexsort((values, self._of_row))]  # each group's gaps come last in it
        sizes = np.bincount(self._of_row)
        given = np.bincount(self._of_row[~np.isnan(values)], minlength=len(sizes))
        first = sizes.cumsum() - sizes
        medians: Floats = (rising[first + np.maximum(given - 1, 0) // 2] + rising[first + given // 2]) / 2
        return medians[self._of_row]
