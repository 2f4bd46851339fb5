"""What one report covers: a published warehouse as of a day, with all its portfolios or with one."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache, cached_property
from textwrap import dedent

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import CALENDARS, MONTH_ENDS
from sov_pipeline.common.errors import UserError, suggest
from sov_pipeline.common.measures import spread_name
from sov_pipeline.engine.health import Health, health_of, latest_due
from sov_pipeline.report.names import capital, country_name, own_portfolios, scheme_titles, subject_of
from sov_pipeline.settings import Settings
from sov_pipeline.store.published import Reader
from sov_pipeline.store.schema import literal

_WEDNESDAY = 2  # the weekday with the fewest holidays
_LONG_HISTORY = timedelta(days=3 * 365)
_DRAWN_DAILY = timedelta(days=92)


@dataclass(frozen=True)
class Sample:
    """The days of a table that a chart draws: Wednesdays up to `weekly_until`, if that is set, and then every day."""

    sql: str
    weekly_until: date | None = None


_SPREAD_TABLES = {"cds": "market.cds_spreads", "yields": "market.yield_spreads", "bond_spreads": "market.bond_spreads"}


class Scope:
    """`failure` is the last run's, if it published nothing. With `sampled`, large charts draw fewer of their days.

    With `only`, the report is that portfolio's. `own`, `schemes` and `limits` then leave out what belongs to others,
    so take them from here and not from the settings.
    """

    def __init__(
        self,
        reader: Reader,
        day: date | None,
        failure: dict[str, str] | None = None,
        *,
        sampled: bool = False,
        only: str | None = None,
    ) -> None:
        self.reader, self.about, self._failure, self._sampled = reader, reader.about(), failure, sampled
        # Parts of the page that ask the same query share its rows.
        self.rows, self.frame = cache(reader.rows), cache(self._frame)
        self.settings = Settings.model_validate(json.loads(self.about["settings"]))
        self.calendar = CALENDARS[self.about["calendar"]]
        self.month_ends = self.calendar is MONTH_ENDS
        self.from_yields = self.about["spread_source"] == "yields"
        self.reference: str | None = self.about["spread_reference"]
        self.measure = spread_name(self.about["spread_source"], self.reference and country_name(self.reference))
        self.currency = self.settings.market_risk.currency
        held = self.rows("SELECT DISTINCT portfolio FROM raw.holdings ORDER BY 1") if reader.has("raw.holdings") else []
        self.own = own_portfolios(self.settings, [row["portfolio"] for row in held])
        self.only, self.schemes = only, self.settings.schemes
        if only is not None:
            if only not in self.portfolios:
                remedy = suggest(only, self.portfolios) if self.portfolios else "Add a holdings feed or an index"
                raise UserError("--portfolio", f"the warehouse has no portfolio or index '{only}'", remedy)
            kept = (only, self.benchmark_of(only))
            self.own = [name for name in self.own if name in kept]
            self.schemes = {name: scheme for name, scheme in self.schemes.items() if name in kept}
        self.limits = [limit for limit in self.settings.limits if only in (None, limit.portfolio)]
        self._titles = scheme_titles(self.schemes, self.own)
        self.first: date = self.about["history_start"]
        last: date = self.about["history_end"] or self.first
        if day is not None and not (self.first <= day <= last and self.first <= self.calendar.on_or_before(day)):
            raise UserError(
                f"--date {day}",
                f"the warehouse's history runs from {self.calendar.on_or_after(self.first)} to {last}",
                "Give a day within it, or leave --date out for the latest",
            )
        self.day = self.calendar.on_or_before(day or last)
        self.earlier = self.day < last
        self.until = f"DATE '{self.day}'"
        # The day through which each table is current; None if it never was built.
        self.built: dict[str, date | None] = {
            row["name"]: row["current_through"] for row in self.rows("FROM meta.tables")
        }
        self._off: dict[str, str] = {row["name"]: row["reason"] for row in reader.rows("FROM meta.switched_off")}

    def _frame(self, sql: str) -> pl.DataFrame:
        """The query's rows, through a cursor of its own, so that any thread may ask."""
        with self.reader.apart() as own:
            return own.frame(sql)

    @cached_property
    def health(self) -> Health:
        return health_of(self.reader, self._failure, self.day)

    @property
    def portfolios(self) -> list[str]:
        """The user's own, then the schemes as the settings list them."""
        return [*self.own, *self.schemes]

    def benchmark_of(self, portfolio: str) -> str | None:
        """That of `market_risk.benchmarks`; or for an index with none there, the indices' benchmark."""
        usual = self.settings.benchmark if portfolio in self.settings.schemes else None
        benchmark = self.settings.market_risk.benchmarks.get(portfolio, usual)
        return None if benchmark == portfolio else benchmark

    def covers(self, column: str) -> str:
        """SQL for whether the report may show the portfolio in a column."""
        return "true" if self.only is None else f"{column} IN {sql_list(self.portfolios)}"

    def title(self, portfolio: str) -> str:
        return self._titles.get(portfolio, portfolio)

    def name(self, subject: str) -> str:
        """Of what a finding is about: a scheme, a country or a table. Anything else is left as it is."""
        if subject in self._titles or subject in self.own:
            return self.title(subject)
        if subject in self.built:
            return subject_of(subject)
        return country_name(subject) if len(subject) == 2 and subject.isupper() else subject

    def portfolio_order(self, name: str) -> tuple[int, str]:
        known = self.portfolios
        return (known.index(name) if name in known else len(known)), name

    @property
    def leading_portfolios(self) -> list[str]:
        """Those that a chart of all portfolios starts with: the user's first, the benchmark, and one to compare."""
        if self.only is not None:
            return sorted(self.portfolios, key=lambda name: name != self.only)
        schemes, benchmark = self.schemes, self.settings.benchmark
        rivals = sorted((name for name in schemes if name != benchmark), key=lambda n: schemes[n].method == "weight")
        return [*self.own[:1], *filter(None, [benchmark]), *rivals[:1]]

    @property
    def spread_table(self) -> str:
        return _SPREAD_TABLES[self.about["spread_source"]]

    @property
    def step(self) -> str:
        return "month" if self.month_ends else "weekday"

    @property
    def has_whole_books(self) -> bool:
        """Whether the lines have their kinds and terms, which a warehouse of an earlier release lacks."""
        return bool(self.column("market_risk.positions", "instrument", ""))

    def months_ago(self, months: int) -> str:
        """SQL for the day so many months before the report's."""
        day = f"({self.until} - INTERVAL {months} MONTH)::DATE"
        return f"last_day({day})" if self.month_ends else day

    def step_after(self, day: str) -> str:
        """SQL for the calendar's first step after a day, which is SQL too."""
        weekday = f"{day} + CASE isodow({day}) WHEN 5 THEN 3 WHEN 6 THEN 2 ELSE 1 END"
        return f"last_day({day} + 1)" if self.month_ends else weekday

    def is_late(self, newest: date, monthly: bool) -> bool:
        """Whether a result should have a later row than its newest, by the report's day."""
        return newest < latest_due(self.settings.calendar, "month" if monthly else "step", self.day)

    def sample(self, table: str) -> Sample:
        """A long history has more days than a chart has pixels. The table's last three months are always whole."""
        up_to = f"date <= {self.until}"
        last = next((row["last_date"] for row in self.rows("FROM meta.tables") if row["name"] == table), None)
        if not self._sampled or self.month_ends or last is None or min(last, self.day) - self.first < _LONG_HISTORY:
            return Sample(up_to)
        end = min(last, self.day) - _DRAWN_DAILY
        end -= timedelta(days=(end.weekday() - _WEDNESDAY) % 7)
        return Sample(f"{up_to} AND (isodow(date) = {_WEDNESDAY + 1} OR date > DATE '{end}')", end)

    def positions(self, days: pl.Series, monthly: bool, weekly_until: date | None = None) -> np.ndarray:
        """Dates as whole numbers that rise by 1 a step, so that a larger rise is a gap."""
        values = days.to_numpy()
        if monthly or self.month_ends:
            return values.astype("datetime64[M]").astype(np.int64)
        weekdays = np.busday_count(weekly_until or self.first, values)
        return np.where(weekdays < 0, weekdays // 5, weekdays) if weekly_until else weekdays

    def has(self, *tables: str) -> bool:
        """Whether they are switched on, and have been built."""
        return all(self.built.get(table) or table.startswith("meta.") or table == "raw.revisions" for table in tables)

    def has_column(self, table: str, column: str) -> bool:
        """Until its next run, a warehouse that an earlier release wrote lacks the newer columns."""
        return any(row["name"] == column for row in self.rows(f"FROM pragma_table_info('{table}')"))

    def column(self, table: str, column: str, otherwise: str = "NULL") -> str:
        """SQL for a column, or for what stands for it in a warehouse that lacks it."""
        return column if self.has(table) and self.has_column(table, column) else otherwise

    @property
    def coverage_change(self) -> str:
        """SQL for the part of a row of `risk.changes` that comes of countries ceasing or starting to be measured."""
        return self.column("risk.changes", "from_coverage", "0")

    def lack(self, table: str) -> str:
        """Why there is no such table, as in "needs a funds feed"."""
        return self._off.get(table, "hasn't been built yet: `sov run` builds it")

    def why_absent(self, table: str) -> str:
        return f"The table `{table}`, of {subject_of(table)}, {self.lack(table)}."

    def why_empty(self, table: str) -> str:
        """With the last thing that the table's build had to say, which is usually the cause."""
        if not self.has(table):
            return self.why_absent(table)
        if self.only is not None:  # a finding may be about any portfolio
            return f"There are no figures for this up to {self.day}."
        with self.reader.apart() as own:
            finding = own.value(
                """SELECT message FROM meta.findings WHERE table_name = ? AND (date <= ? OR date IS NULL AND ?)
                ORDER BY date DESC, subject, message LIMIT 1""",
                [table, self.day, not self.earlier],
            )
        return f"There are no figures for this up to {self.day}." + (f" {capital(finding)}." if finding else "")

    def latest(self, table: str) -> str:
        """SQL for a table's last date up to the report's day."""
        return f"(SELECT max(date) FROM {table} WHERE date <= {self.until})"

    def last_quote(self, table: str, narrowed: str = "", *, of_members: bool = True) -> date | None:
        """The last day with a fresh quote. A table's last rows may only carry it. `narrowed` is SQL, from AND."""
        narrowed += f" AND country IN {self.members}" * of_members
        sql = f"SELECT max(date) AS last FROM {table} WHERE status = 'quoted' AND date <= {self.until} {narrowed}"
        last: date | None = self.rows(sql)[0]["last"]
        return last

    def last_days(self, table: str, column: str) -> str:
        """SQL for each portfolio's last date, up to the report's day, on which a column has a value."""
        measured = f"{column} IS NOT NULL AND date <= {self.until}"
        return f"SELECT portfolio, max(date) AS date FROM {table} WHERE {measured} GROUP BY portfolio"

    @property
    def members(self) -> str:
        """SQL for the list of the indices' and the pool's countries."""
        return sql_list(self.settings.countries)


def sql_list(texts: Iterable[str]) -> str:
    """For after IN."""
    return f"({', '.join(map(literal, texts)) or 'NULL'})"


def tidy_sql(sql: str) -> str:
    return dedent(sql).strip()
