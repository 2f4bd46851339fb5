"""What a section declares: charts and listings, each drawn from the rows of one query and from nothing else."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal


@dataclass(frozen=True)
class Field:
    """A column of a query's result, and how it is shown."""

    column: str
    label: str
    unit: str = ""
    decimals: int | None = None  # None for text and dates
    mark: Literal["line", "dashed", "dots", "crosses", "band"] = "line"
    upper: str | None = None  # the column with a band's other edge
    error: str | None = None  # the column with a bar's standard error
    wraps: bool = False  # a listing's text that may be long
    backdrop: bool = False  # the same for every series, so drawn once, in grey
    rebased: bool = False  # a level that starts at 100, and does so anew in a shorter period
    base: str | None = None  # the column with the point at which a waterfall's bar starts
    written: Callable[[Any], str] | None = None  # puts a listing's value in plain words


@dataclass(frozen=True, kw_only=True)
class Exhibit:
    """`choices` are the columns by which the reader picks among the rows, such as the portfolio. A row with a null
    there stands under each of that column's values.

    One portfolio's report has only the exhibits whose rows have the column `portfolio`, and only its own rows.
    """

    name: str
    title: str
    reading: str
    tables: tuple[str, ...]
    sql: str
    fields: tuple[Field, ...]
    choices: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    monthly: bool = False  # its rows are a month apart, whatever the calendar
    compares: bool = False  # one portfolio's report keeps its benchmark's rows too
    if_empty: str | None = None  # for an exhibit that may well have no rows

    @property
    def words(self) -> str:
        """What a reader meets in it, but for the rows."""
        return " ".join([self.title, self.reading, *self.choices, *(f"{f.label} {f.unit}" for f in self.fields)])


@dataclass(frozen=True, kw_only=True)
class Listing(Exhibit):
    """A table. With `most`, only the query's first rows are printed, and the page says how many there are."""

    most: int | None = None
    ranked: bool = False  # the query's order stands, even for countries and portfolios
    sparse: bool = False  # a column with no value in any row is left out
    sortable: bool = False  # the reader ranks the rows by any column of numbers
    known: tuple[dict[str, Any], ...] | None = None  # the query's rows, where they are at hand already


@dataclass(frozen=True, kw_only=True)
class Chart(Exhibit):
    """`by` names the columns that tell series, bars or cells apart.

    Rows of lines, stacks and columns must be ordered by the choices, then by `by`, then by date.
    """

    kind: Literal["lines", "stack", "columns", "bars", "matrix", "calendar", "scatter", "waterfall", "curve"]
    axis: str = ""  # the value axis' title, where several fields share it
    by: tuple[str, ...] = ()
    one_field: bool = False  # the reader picks one field at a time
    knee: float | None = None  # offers a scale that is linear below this value and logarithmic above it
    lead: tuple[str, ...] = ()  # the lines shown at first; by default all. A stack starts with its largest bands
    totals: tuple[str, ...] = ()  # a waterfall's bars that sum the others
    weekly_until: date | None = None  # up to this day its query gives only Wednesdays
    window: bool = False  # the query has `windows.COLUMN`, true where the first field jumps because of a window

    @property
    def over_time(self) -> bool:
        return self.kind in ("lines", "stack", "columns")

    @property
    def decimals(self) -> dict[str, int]:
        """Of each column of numbers that is drawn. Bars that must join, and levels to be rebased, keep more."""
        return {
            column: field.decimals + (4 if field.base else 2 * field.rebased)
            for field in self.fields
            for column in (field.column, field.upper, field.error, field.base)
            if column and field.decimals is not None
        }


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    introduction: str
    exhibits: tuple[Exhibit, ...]
    short_title: str = ""  # for the bar of subjects
