"""The daily reference index that a linker's index ratio is taken from."""

from dataclasses import dataclass

import numpy as np

from sov_pipeline.common.calendar import Days
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, first_known

_LAG_MONTHS = 3
_MOST_ESTIMATED = 3  # months in a row; a feed that stops for longer adds no more inflation


@dataclass(frozen=True)
class PriceIndices:
    first_month: int  # since January 1970
    levels: Floats  # months × indices; NaN before an index starts
    published: Mask  # months × indices: the level is no estimate

    @classmethod
    def of(cls, first_month: int, published: Floats) -> "PriceIndices":
        """A missing month is the one before at the last year's rate of inflation, as the US Treasury takes it.

        That rests on no later month, so what was known on a day is never restated.
        """
        levels, known = published.copy(), ~np.isnan(published)
        for month in np.flatnonzero((~known & np.logical_or.accumulate(known, axis=0)).any(axis=1)).tolist():
            before, recent = levels[month - 1], known[max(month - _MOST_ESTIMATED, 0) : month].any(axis=0)
            growth = first_known((before / levels[month - 13]) ** (1 / 12), 1) if month > 12 else 1
            levels[month] = first_known(levels[month], before * np.where(recent, growth, 1))
        return cls(first_month, levels, known)

    def reference(self, days: Days, index: Ints) -> Floats:
        """The level of three months before, moving by days towards the next month's; NaN for a day that is NaT.

        That next month was published in the middle of the month before the day's.
        """
        months = days.astype("datetime64[M]")
        start, stop = months.astype("datetime64[D]"), (months + 1).astype("datetime64[D]")
        earlier, later = (self._level(months.astype(np.int64), lag, index) for lag in (_LAG_MONTHS, _LAG_MONTHS - 1))
        return np.asarray(earlier + (later - earlier) * ((days - start) / (stop - start)))

    def _level(self, months: Ints, lag: int, index: Ints) -> Floats:
        place = np.maximum(months, self.first_month - 1) - self.first_month - lag
        return np.where(place >= 0, self.levels[np.clip(place, 0, len(self.levels) - 1), index], np.nan)
