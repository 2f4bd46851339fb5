"""The check of the archive against what was last published: no row may vanish because its file did."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl

from sov_pipeline.common.errors import UserError
from sov_pipeline.settings import Feed


@dataclass(frozen=True)
class Published:
    """A delivery that the published rows of a raw table rest on. The oldest format recorded no checksum."""

    source: str
    sha256: str | None
    first_date: date
    last_date: date


@dataclass(frozen=True)
class AtRisk:
    """Published rows whose delivery a feed no longer has, and what to say if no other delivery gives them."""

    rows: pl.DataFrame  # as in the raw table
    error: UserError
    newer: Sequence[tuple[date, date]]  # the spans of unpublished deliveries, which may restate what they like

    def lost(self, feed: Feed, rows: pl.DataFrame, key: Sequence[str]) -> UserError | None:
        """The error, if the raw table's new `rows` lack some of these, or go back to older values."""
        if feed.expects.series == "records":  # a date's records come and go together
            key = [name for name in key if name in feed.expects.replaced_by]
        series = [name for name in key if name != "date"]
        old = _asked_for(feed, self.rows, series)
        values = [name for name, kind in old.schema.items() if kind == pl.Float64 and name in rows and name not in key]
        restated = pl.any_horizontal(pl.lit(False), *(pl.col("date").is_between(*span) for span in self.newer))
        lost = pl.concat(
            [
                old.filter(restated).join(rows, on=key, how="anti"),
                old.filter(~restated).join(rows, on=[*key, *values[:1]], how="anti", nulls_equal=True),
            ]
        )
        if lost.is_empty():
            return None
        span = f"from {lost['date'].min()!s} to {lost['date'].max()!s}"
        cause = f"{len(lost):,} published rows, {span}, would be lost, because {self.error.cause}"
        return UserError(self.error.place, cause, self.error.remedy)


def _asked_for(feed: Feed, rows: pl.DataFrame, series: Sequence[str]) -> pl.DataFrame:
    """The rows that the feed's `from`, `until`, `only` and tenors still let through."""
    name = "country" if feed.expects.series != "name" else series[0]
    rows = rows.filter(
        pl.col("date").is_between(feed.first or date.min, feed.until or date.max),
        pl.col(name).is_in([each for each in rows[name].unique() if feed.wants(each)]),
    )
    if "tenor_years" in series:
        return rows.filter(pl.col("tenor_years").is_in(list(filter(feed.wants_tenor, rows["tenor_years"].unique()))))
    return rows.filter(portfolio=feed.portfolio) if feed.names_portfolio else rows
