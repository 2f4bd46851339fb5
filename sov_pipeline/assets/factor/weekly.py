"""Wednesday-to-Wednesday changes, and their moments over the window that ends with each month."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import Days, ends_period
from sov_pipeline.engine.panels import breaks, carried
from sov_pipeline.engine.recipe import Build
from sov_pipeline.models.numerics.arrays import Floats, Ints, lagged
from sov_pipeline.models.series.calibration import pairwise_correlation
from sov_pipeline.models.series.changes import sample_to_sample

WINDOW = ("factor.window_weeks", "factor.min_weeks")
_WEEK = 5
_ENDED_WEEKS = 6


@dataclass(frozen=True)
class Weeks:
    """The Wednesdays that a build's month ends look back over."""

    build: Build
    span: Days

    @classmethod
    def of(cls, build: Build) -> "Weeks":
        return cls(build, build.looking_back(_WEEK * (build.settings.factor.window_weeks + 2)))

    @property
    def wednesdays(self) -> Days:
        return self.span[np.is_busday(self.span, weekmask="Wed")]

    @property
    def month_ends(self) -> Days:
        return self.build.days[ends_period(self.build.days)]

    def _values(self, rows: pl.DataFrame, value: str, by: str, names: Sequence[str]) -> Floats:
        """Weeks × names. A Wednesday takes its week's latest value, so that no gap looks like calm."""
        return carried(rows, value, self.wednesdays, _WEEK - 1, **{by: names})

    def changes(self, rows: pl.DataFrame, value: str, by: str, names: Sequence[str]) -> Floats:
        values = self._values(rows, value, by, names)
        return np.asarray(values - lagged(values))

    def distance_changes(self, rows: pl.DataFrame, names: Sequence[str]) -> Floats:
        """From rows of `factor.default_probabilities`. No change spans a credit event."""
        quotes = rows.filter(status="quoted").with_columns(day=pl.col("date").cast(pl.Int64))
        distance, quoted_on = (self._values(quotes, value, "entity", names) for value in ("distance_to_default", "day"))
        quoted_at = np.searchsorted(self.span.astype(float), np.nan_to_num(quoted_on))
        return sample_to_sample(distance, quoted_at, breaks(self.build.settings, self.span, names))

    def windows(self, changes: Floats) -> Iterator[Floats]:
        """For each month end, the changes in its window. A series with none in the last weeks has ended: all NaN."""
        for stop in np.searchsorted(self.wednesdays, self.month_ends, side="right"):
            window = changes[max(stop - self.build.settings.factor.window_weeks, 0) : stop]
            yield np.where(np.isnan(window[-_ENDED_WEEKS:]).all(axis=0), np.nan, window)

    def correlations(self, changes: Floats) -> tuple[Floats, Ints]:
        """Month ends × names × names: the correlations, NaN with too few shared weeks, and those weeks."""
        shape = (len(self.month_ends), changes.shape[1], changes.shape[1])
        correlations, weeks = np.empty(shape), np.empty(shape, dtype=np.int64)
        for month, window in enumerate(self.windows(changes)):
            x, seen = np.nan_to_num(window.T), 1.0 * ~np.isnan(window.T)
            correlations[month], _, weeks[month] = pairwise_correlation(x, seen, x, seen)
        return np.where(weeks >= self.build.settings.factor.min_weeks, correlations, np.nan), weeks
