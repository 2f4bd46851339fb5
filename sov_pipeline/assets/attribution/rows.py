"""Portfolios' gains as the rows of the `attribution` tables. The tables and `sov returns` share it."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from sov_pipeline.assets.attribution.columns import COUNTRIES, PORTFOLIOS, RETURN_NAMES
from sov_pipeline.common.calendar import Days
from sov_pipeline.engine.panels import long_rows, places_among
from sov_pipeline.models.numerics.arrays import Floats, Mask, lagged, ratio
from sov_pipeline.store.rows import conform
from sov_pipeline.valuation.lapses import Unlapsed
from sov_pipeline.valuation.returns import PARTS, Gains, gains_of_holdings, gaps_in
from sov_pipeline.valuation.statements import Statements

Gaps = dict[tuple[str, str], list[int]]  # for each portfolio and note, the places of its days


@dataclass(frozen=True)
class Earned:
    """What each close's holdings earn by the next, as shares of their portfolio: days × portfolios × countries."""

    days: Days
    names: Sequence[str]
    countries: Sequence[str]
    held: Mask
    parts: dict[str, Floats]
    weight: Floats
    unmeasured: Floats
    unknown: Mask  # nothing is known of the gain

    @classmethod
    def of(cls, gains: Gains) -> "Earned":
        """From the first day on which the book has positions, to the day after its last."""
        book, countries = gains.book, sorted(gains.book.labels["country"].unique())
        days = slice(book.day.min(), book.day.max() + 2) if len(book.day) else slice(0, 0)
        shape = len(book.market.days[days]), len(book.names), len(countries)
        cell = book.cell - days.start * len(book.names)
        place = cell * len(countries) + places_among(book.labels["country"], countries)

        def summed(values: Floats | Mask) -> Floats:
            return np.asarray(np.bincount(place, values, math.prod(shape)), dtype=float).reshape(shape)

        def of_cells(values: Any) -> Any:
            return values.reshape(book.shape)[days, :, None]

        held = (summed(np.ones(len(place))) > 0) & of_cells(book.exists)
        parts = {name: np.nan_to_num(summed(gain) / of_cells(book.whole)) for name, gain in gains.parts.items()}
        size = np.where(book.by_cell(book.size)[book.cell] > 0, book.size, 1)  # if no size is known, each line counts
        unmeasured = ratio(summed(size * (gains.reason > 0)), of_cells(book.by_cell(size)), 0.0)
        unknown = (unmeasured > 0) & np.all([part == 0 for part in parts.values()], axis=0)
        weight = summed(np.nan_to_num(book.weight))
        return cls(book.market.days[days], book.names, countries, held, parts, weight, unmeasured, unknown)

    def rows(self, days: Days) -> pl.DataFrame:
        """Those of `attribution.countries` on some days, without the benchmark's columns."""
        was_held = lagged(self.held, False)
        opens = self.held & ~was_held.any(axis=2, keepdims=True)
        parts = {part: np.where(opens, 0, lagged(np.where(self.unknown, np.nan, self.parts[part]))) for part in PARTS}
        weight, unmeasured = (np.where(opens, np.nan, lagged(share)) for share in (self.weight, self.unmeasured))
        keep = (was_held | opens) & np.isin(self.days, days)[:, None, None]
        total = np.sum(list(parts.values()), axis=0)
        figures = {"total_return": total, **parts, "weight": weight, "unmeasured": unmeasured}
        axes = {"portfolio": self.names, "country": self.countries}
        return long_rows(self.days, axes, keep, **figures).fill_nan(None)


def rows_of_holdings(quotes: Unlapsed, first: int, holdings: Statements) -> tuple[pl.DataFrame, Gaps]:
    """`Earned.rows` from the market's day `first` on, and the notes on gaps."""
    parts, gaps = [], defaultdict[tuple[str, str], list[int]](list)
    for span, gains in gains_of_holdings(holdings, quotes, first):
        parts.append(Earned.of(gains).rows(quotes.market.days[span]))
        for found in gaps_in(gains, span):
            gaps[found.subject, found.message] += sorted(found.days.tolist())
    return pl.concat(parts), gaps


def against_benchmarks(rows: pl.DataFrame, benchmarks: pl.DataFrame) -> pl.DataFrame:
    """Rows of `Earned.rows`, as those of `attribution.countries`.

    `benchmarks` are the benchmarks' rows, each under the name of the portfolio that is measured against it.
    """
    day, key = PORTFOLIOS.key_names, COUNTRIES.key_names
    benchmark, own, is_step = pl.col("benchmark_return"), pl.col("total_return"), pl.col("weight").is_not_null()
    steps = rows.filter(is_step).group_by(day).agg(nothing=pl.when(own.count() > 0).then(0.0))
    theirs = benchmarks.filter(is_step).select(*key, benchmark_return=own).join(steps, on=day)
    not_held = theirs.join(rows, on=key, how="anti").select(
        *key, *(pl.col("nothing").alias(name) for name in RETURN_NAMES), weight=0.0, unmeasured=0.0
    )
    rows = pl.concat([rows, not_held], how="diagonal").join(theirs.drop("nothing"), on=key, how="left")
    rows = rows.with_columns(pl.when(benchmark.count().over(day) > 0).then(benchmark.fill_null(0)))
    return conform(COUNTRIES, rows.with_columns(active_return=own.fill_null(0) - benchmark))


def without_benchmark(countries: pl.DataFrame) -> pl.DataFrame:
    """Rows of `attribution.countries`, as they were before `against_benchmarks`."""
    not_held = pl.all_horizontal(pl.col("weight", "unmeasured") == 0) & (pl.col("total_return").fill_null(0) == 0)
    is_added = not_held & (pl.col("benchmark_return") != 0)
    return countries.filter(~is_added.fill_null(False)).drop("benchmark_return", "active_return")


def totals(countries: pl.DataFrame) -> pl.DataFrame:
    """Rows of `attribution.countries`, summed into those of `attribution.portfolios`, without the level."""
    names = [*RETURN_NAMES, "benchmark_return", "unmeasured"]
    rows = countries.group_by(PORTFOLIOS.key_names).agg(
        pl.when(pl.col(name).count() > 0).then(pl.col(name).sum()) for name in names
    )
    return rows.with_columns(coverage=(1 - pl.col("unmeasured")).round(12)).drop("unmeasured")
