"""How a table is built: its inputs, the settings it reads, and the checks on its rows."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any, Protocol, TypeVar, cast

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import Days, as_date
from sov_pipeline.engine.panels import constant, panel
from sov_pipeline.engine.parallel import Map
from sov_pipeline.feeds.deliveries.history import History
from sov_pipeline.models.numerics.arrays import Floats, Mask
from sov_pipeline.settings import Feed, Settings
from sov_pipeline.store import meta
from sov_pipeline.store.rows import empty
from sov_pipeline.store.schema import Query, Table, place_among, quoted

_Result = TypeVar("_Result")
Load = Callable[[date | None, date | None, Mapping[str, object], str], pl.DataFrame]  # from, until, where, select


@dataclass(frozen=True)
class Rule:
    """A check that blocks a write. `offenders` returns the rows that break it."""

    name: str
    description: str
    offenders: Callable[[pl.DataFrame, "Build"], pl.DataFrame]


@dataclass(frozen=True, eq=False)
class Recipe:
    """What `builds` makes of a function. Its arguments describe the fields."""

    table: Table
    build: Callable[["Build"], pl.DataFrame]
    inputs: Sequence["Recipe"]
    optional: Sequence["Recipe"]
    only_with: Mapping["Recipe | str", str]
    settings: Sequence[str]
    rules: Sequence[Rule]
    warnings: Mapping[str, str]
    notes: Sequence[str]
    alerts: Sequence[str]
    needs: Callable[[Settings], str | None]
    first_published: str | None
    cells: Callable[[Settings], int] | None
    more_cells: Callable[["Build"], int] | None
    monthly: bool
    feed_kind: str | None
    ends_history: bool
    source_names: tuple[Sequence[str], Sequence[str]]  # of `inputs` and `optional`, with those that were given by name
    plugin: str | None = None  # the one that declares it

    @property
    def name(self) -> str:
        return self.table.name


@dataclass(frozen=True, eq=False)
class View:
    """A view or macro over other tables."""

    table: Table
    query: Callable[[Settings], Query]
    inputs: Sequence["Recipe | View"]
    optional: Sequence[Recipe] = ()  # those that the query leaves out when they are switched off

    @property
    def name(self) -> str:
        return self.table.name


def daily_data(settings: Settings) -> str | None:
    """The `needs` of a table that monthly data can't support."""
    return None if settings.calendar == "weekdays" else 'daily data, on `calendar = "weekdays"`'


def matrix_of_members(settings: Settings) -> int:
    """The `cells` of a table that is built from a matrix for each day."""
    return len(settings.countries) ** 2


def rows_of_schemes(settings: Settings) -> int:
    """The `cells` of a table that handles a row, of about ten numbers' size, for each scheme and member."""
    return 10 * len(settings.countries) * max(len(settings.schemes), 1)


def _name_of(source: Recipe | str) -> str:
    return source if isinstance(source, str) else source.name


def builds(
    table: Table,
    *,
    inputs: Sequence[Recipe | str] = (),
    optional: Sequence[Recipe | str] = (),
    only_with: Mapping[Recipe | str, str] | None = None,
    settings: Sequence[str] = (),
    rules: Sequence[Rule] = (),
    warnings: Mapping[str, str] | None = None,
    notes: Sequence[str] = (),
    alerts: Sequence[str] = (),
    needs: Callable[[Settings], str | None] = lambda settings: None,
    first_published: str | None = None,
    cells: Callable[[Settings], int] | None = None,
    more_cells: Callable[["Build"], int] | None = None,
    monthly: bool = False,
    sparse: bool = False,
    feed_kind: str | None = None,
    ends_history: bool = False,
) -> Callable[[Callable[["Build"], pl.DataFrame]], Recipe]:
    """Declare that the decorated function builds a table.

    Args:
        table: Its name, key and columns.
        inputs: The tables that it reads; a plugin may name them, as in `"risk.contributions"`. If
            one is switched off, so is this one.
        optional: Tables that it reads as empty when they are switched off.
        only_with: Optional tables, and settings, that matter only with some kind of feed. Without one, it reads
            those tables as empty.
        settings: All the settings that it reads besides `start`, dotted, as in `"bonds.duration"`.
        rules: Checks that block a write, besides those of the key and the columns' ranges.
        warnings: The topics of its warnings, each with the claim that its Dagster check makes.
        notes: The topics of its other findings, which are only for the record.
        alerts: Topics of warnings that call the webhook, when one opens or closes on the history's last day.
        needs: Says what the settings lack for it, if anything. It is then switched off.
        first_published: A query for the figures that `meta.as_published` keeps.
        cells: The numbers that it holds in memory for each step, if a long span must be built in pieces.
        more_cells: Those besides, which depend on its inputs' rows.
        monthly: It is of the whole sample, and only a new month end or a restatement can change it.
        sparse: It needn't have rows on every date, so it isn't stale when they stop.
        feed_kind: For a raw table, the kind of feed that it loads.
        ends_history: The history runs to the last date of the tables that say so.
    """
    if any(isinstance(listed, str) for listed in (inputs, optional, settings, notes, alerts)):
        raise TypeError(f"{table.name}: `inputs`, `optional`, `settings`, `notes` and `alerts` take lists")
    key = tuple(replace(column, every=None) if sparse else column for column in table.key)
    return lambda build: Recipe(
        table=replace(table, key=key, values=tuple(table.values)),
        build=build,
        inputs=[source for source in inputs if isinstance(source, Recipe)],
        optional=[source for source in optional if isinstance(source, Recipe)],
        only_with=only_with or {},
        source_names=([_name_of(source) for source in inputs], [_name_of(source) for source in optional]),
        settings=("start", "steps", *settings),
        rules=rules,
        warnings=warnings or {},
        notes=notes,
        alerts=alerts,
        needs=needs,
        first_published=first_published,
        cells=cells,
        more_cells=more_cells,
        monthly=monthly,
        feed_kind=feed_kind,
        ends_history=ends_history,
    )


class Tables(Protocol):
    """Rows up to some day: a `Build`'s inputs, or the published tables."""

    def read(self, source: Recipe, days: Days | None = None, /, *columns: str) -> pl.DataFrame: ...

    def panel(self, source: Recipe, value: str, days: Days, /, **axes: Sequence[str]) -> Floats: ...


@dataclass
class Build:
    """What a builder works with. It must return the rows from `start` to `end`; earlier ones are dropped.

    It sees only the inputs and settings that its recipe declares, and no row dated after `end`.
    """

    recipe: Recipe
    settings: Settings
    start: date
    end: date
    inputs: Mapping[str, Load]
    settings_file: str
    feeds: Callable[[str], list[tuple[Feed, History]]]
    map: Map  # for independent fits
    memory: dict[object, Any] = field(default_factory=dict)  # of the whole run, for `shared`
    whole: "Build | None" = None  # the build that this is a piece of
    _findings: list[pl.DataFrame] = field(default_factory=list)
    _results: dict[object, Any] = field(default_factory=dict)

    @cached_property
    def history(self) -> Days:
        """Every step from the history's start to `end`."""
        return self.settings.steps.between(self.settings.start, self.end)

    @cached_property
    def days(self) -> Days:
        """The steps to build."""
        return self.settings.steps.between(self.start, self.end)

    def piece(self, start: date | None, end: date) -> "Build":
        """The build of a part of its span. With no `start`, that is from the history's."""
        return replace(self, start=start or self.settings.start, end=end, whole=self, _findings=[], _results={})

    def looking_back(self, steps: int) -> Days:
        """The steps to build, and up to so many before them."""
        return self.history[max(len(self.history) - len(self.days) - steps, 0) :]

    def read(self, source: Recipe | str, days: Days | None = None, *columns: str, **equal: object) -> pl.DataFrame:
        """An input's rows up to `end`: all, or those from the first of `days`, and with these columns' values.

        If `columns` are named, only those are read.
        """
        table = self._declared(source)
        if table.name not in self.inputs:
            return empty(table).select(columns or table.names)
        return self._load(table, days, equal, ", ".join(map(quoted, columns)) or "*")

    def panel(self, source: Recipe, value: str, days: Days, /, **axes: Sequence[str]) -> Floats:
        """An input's column as days × each of `axes`, with NaN where there is no row.

        For many rows this is several times as fast as a `panel` of what `read` gives, as no text leaves the database.
        """
        table, shape = self._declared(source), tuple(map(len, axes.values()))
        if table.name not in self.inputs or not all(shape):
            return np.full((len(days), *shape), np.nan)
        cells = self._load(table, days, {}, f"date, {place_among(axes)} AS place, {quoted(value)} AS value")
        return panel(cells, "value", days, place=range(math.prod(shape))).reshape(len(days), *shape)

    def _declared(self, source: Recipe | str) -> Table:
        name, sources = _name_of(source), {each.name: each for each in (*self.recipe.inputs, *self.recipe.optional)}
        if name not in sources:
            raise LookupError(f"{self.recipe.name} reads {name} without declaring it in `inputs`")
        return sources[name].table

    def _load(self, table: Table, days: Days | None, equal: Mapping[str, object], select: str) -> pl.DataFrame:
        since = as_date(days[0]) if days is not None and len(days) else None
        return self.inputs[table.name](since, self.end, equal, select)

    def once(self, compute: Callable[["Build"], _Result]) -> _Result:
        """What both a builder and its rules need, computed once. Nobody may change it."""
        if compute not in self._results:
            self._results[compute] = compute(self)
        return cast(_Result, self._results[compute])

    def for_all_pieces(self, compute: Callable[["Build"], _Result]) -> _Result:
        """As `once`, on the whole span that this is a piece of. No day's part of it may rest on a later day."""
        return (self.whole or self).once(compute)

    def shared(self, compute: Callable[["Build"], _Result]) -> _Result:
        """An analysis that several tables show, computed once in a run. Each table gets its findings.

        The result is kept until the run ends, so it should be small. Nobody may change it.
        """
        key = (compute, self.start, self.end)
        if key not in self.memory:
            own = replace(self, _findings=[])
            self.memory[key] = compute(own), own.findings
        result, findings = self.memory[key]
        self._findings.append(findings.with_columns(table_name=pl.lit(self.recipe.name)))
        return cast(_Result, result)

    def report(
        self,
        topic: str,
        subject: str,
        message: str | Iterable[str],
        days: Days | date | None = None,
        *,
        warn: bool = True,
    ) -> None:
        """Record a finding on each of `days`, or with no date. It is a warning if its topic is one of `warnings`."""
        self._require_declared(topic)
        if len(dates := days if isinstance(days, np.ndarray) else [days]):
            severity = "warning" if warn and topic in self.recipe.warnings else "info"
            alike = {"table_name": self.recipe.name, "subject": subject, "severity": severity, "topic": topic}
            columns = {name: constant(name, text, len(dates)) for name, text in alike.items()}
            columns["date"] = pl.Series(dates, dtype=pl.Date)
            columns["message"] = (
                constant("message", message, len(dates))
                if isinstance(message, str)
                else pl.Series(list(message), dtype=pl.String)
            )
            self._findings.append(pl.DataFrame({name: columns[name] for name in meta.FINDINGS.names}))

    def report_each(self, topic: str, subjects: Sequence[str], days: Days, cases: Mapping[str, Mask]) -> None:
        """Record each message wherever its mask, days × subjects, holds."""
        self._require_declared(topic)
        for message, mask in cases.items():
            for j in np.flatnonzero(mask.any(axis=0)).tolist():
                self.report(topic, subjects[j], message, days[mask[:, j]])

    def _require_declared(self, topic: str) -> None:
        """Refuse an undeclared topic. Otherwise a typing slip would turn a warning into a note that nobody reads."""
        if topic not in (*self.recipe.warnings, *self.recipe.notes):
            raise LookupError(f"{self.recipe.name} reports '{topic}' without declaring it in `warnings` or `notes`")

    @property
    def findings(self) -> pl.DataFrame:
        return pl.concat([empty(meta.FINDINGS), *self._findings])
