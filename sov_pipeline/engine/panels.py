"""Between long rows, which tables hold, and arrays, which models take."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from sov_pipeline.common.calendar import Days, add_months
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask
from sov_pipeline.settings import Settings
from sov_pipeline.store.rows import conform
from sov_pipeline.store.schema import Table

PUBLICATION = ("publication_lag_days", "publication_valid_months")


def places_among(column: pl.Series, labels: Sequence[Any]) -> Ints:
    """Each value's place among the labels; -1 if it isn't one."""
    if isinstance(labels, range):  # the values are places already
        return _filled(column, -1)
    if column.dtype == pl.String and len(set(labels)) == len(labels):
        return _filled(column.cast(_enum(tuple(labels)), strict=False).to_physical(), -1)
    return column.replace_strict(list(labels), range(len(labels)), default=-1, return_dtype=pl.Int64).to_numpy()


@lru_cache(64)
def _enum(labels: tuple[str, ...]) -> pl.Enum:
    return pl.Enum(labels)


def _filled(numbers: pl.Series, fill: int) -> Ints:
    return (numbers.cast(pl.Int64).fill_null(fill) if numbers.has_nulls() else numbers).to_numpy().astype(np.int64)


def on_steps(rows: pl.DataFrame, settings: Settings) -> pl.DataFrame:
    """Observations dated at the step that they count for, or null, with their own date as `observed`."""
    step = pl.Series(settings.steps.step_of(rows["date"].to_numpy()), dtype=pl.Date)
    return rows.with_columns(observed="date", date=step)


def panel(rows: pl.DataFrame, value: str | pl.Expr, days: Days, **axes: Sequence[Any]) -> Floats:
    """A column as days × each of `axes`, with NaN where there is no row."""
    result = np.full((len(days), *map(len, axes.values())), np.nan)
    if not len(days):
        return result
    numbers = days.astype(np.int64)
    place_of_day = np.full(numbers[-1] - numbers[0] + 3, -1)  # with a cell at each end, for the dates outside
    place_of_day[numbers - numbers[0] + 1] = np.arange(len(days))
    offsets = _filled(rows["date"].to_physical(), numbers[0] - 1) - (numbers[0] - 1)
    cells = place_of_day.take(offsets, mode="clip")
    inside = cells >= 0
    for name, labels in axes.items():
        places = places_among(rows[name], labels)
        cells, inside = cells * len(labels) + places, inside & (places >= 0)
    values = (rows[value] if isinstance(value, str) else rows.select(value).to_series()).cast(pl.Float64).to_numpy()
    if not inside.all():
        cells, values = cells[inside], values[inside]
    result.reshape(-1)[cells] = values
    return result


def constant(name: str, value: object, length: int) -> pl.Series:
    """What `pl.lit` gives, without the cost of a query."""
    return _one(name, value).new_from_index(0, length)


@lru_cache(1024, typed=True)
def _one(name: str, value: object) -> pl.Series:
    return pl.Series(name, [value], pl.Int32 if type(value) is int else None)


def long_rows(days: Days, axes: Mapping[str, Sequence[Any]], keep: Mask, **columns: Any) -> pl.DataFrame:
    """The cells of days × `axes` where `keep` holds. A column is an array of that shape, or a constant."""
    at = np.nonzero(keep)
    labels = [
        pl.Series(name, list(axis), None if len(axis) else pl.String).gather(index)
        for (name, axis), index in zip(axes.items(), at[1:], strict=True)
    ]
    values = [
        pl.Series(name, (column if column.shape == keep.shape else np.broadcast_to(column, keep.shape))[keep])
        if isinstance(column, np.ndarray)
        else constant(name, column, len(at[0]))
        for name, column in columns.items()
    ]
    return pl.DataFrame([pl.Series("date", days[at[0]], dtype=pl.Date), *labels, *values])


def upper_pairs(matrices: NDArray[Any]) -> Mask:
    """The known cells above the diagonal of each day's matrix."""
    return np.asarray(np.triu(~np.isnan(matrices), 1))


def stacked(table: Table, parts: Iterable[pl.DataFrame]) -> pl.DataFrame:
    return conform(table, *parts)


def standing(rows: pl.DataFrame, value: str, days: Days, valid: tuple[Days, Days], **axis: Sequence[str]) -> Floats:
    """Each day's latest observation among those that count: days × `axis`, NaN where none does.

    `valid` gives, for each row, the first day that it counts and the first that it no longer does.
    """
    ((by, labels),) = axis.items()
    result = np.full((len(days), len(labels)), np.nan)
    values, numbers = rows[value].to_numpy(), places_among(rows[by], labels)
    order = np.argsort(numbers.astype(np.int32), kind="stable")
    for j, own in enumerate(np.split(order, np.searchsorted(numbers[order], range(len(labels) + 1)))[1:-1]):
        own = own[np.argsort(valid[0][own], kind="stable")]
        if len(own):
            latest = np.searchsorted(valid[0][own], days, side="right") - 1
            counts = (latest >= 0) & (days < valid[1][own[latest]])
            result[:, j] = np.where(counts, values[own[latest]], np.nan)
    return result


def as_published(rows: pl.DataFrame, value: str, days: Days, countries: Sequence[str], settings: Settings) -> Floats:
    """A statistic as it was known each day: from its publication, for as long as it stays valid."""
    first = rows["date"].to_numpy() + settings.publication_lag_days
    return standing(rows, value, days, (first, add_months(first, settings.publication_valid_months)), country=countries)


def carried(rows: pl.DataFrame, value: str, days: Days, weekdays: int, **axis: Sequence[str]) -> Floats:
    """Each day's latest observation, if it is no more than so many weekdays old."""
    first = rows["date"].to_numpy()
    return standing(rows, value, days, (first, np.busday_offset(first, weekdays + 1, roll="backward")), **axis)


def event_returns(settings: Settings, days: Days, countries: Sequence[str]) -> Floats:
    """Each credit event's bond return on the first step from its date, days × countries; NaN elsewhere."""
    returns = np.full((len(days), len(countries)), np.nan)
    for event in settings.credit_events:
        if event.country in countries:
            cell = days == np.datetime64(settings.steps.on_or_after(event.date)), countries.index(event.country)
            returns[cell] = (1 + np.nan_to_num(returns[cell])) * event.bond_return + np.nan_to_num(returns[cell])
    return returns


def breaks(settings: Settings, days: Days, countries: Sequence[str]) -> Mask:
    return np.asarray(~np.isnan(event_returns(settings, days, countries)))


def quoted(rows: pl.DataFrame, value: str | pl.Expr, days: Days, countries: Sequence[str]) -> Floats:
    """The accepted quotes of a market table, without the values that only stand in."""
    return panel(rows.filter(status="quoted"), value, days, country=countries)
