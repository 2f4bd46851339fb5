"""What one report covers: a published warehouse, as of a day."""

import json
from datetime import date
from textwrap import dedent

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import CALENDARS, MONTH_ENDS
from sov_pipeline.common.errors import UserError
from sov_pipeline.common.measures import spread_name
from sov_pipeline.engine.health import latest_due
from sov_pipeline.settings import Settings
from sov_pipeline.store.published import Reader


class Scope:
    def __init__(self, reader: Reader, day: date | None) -> None:
        self.reader, self.about = reader, reader.about()
        self.settings = Settings.model_validate(json.loads(self.about["settings"]))
        self.calendar = CALENDARS[self.about["calendar"]]
        self.month_ends = self.calendar is MONTH_ENDS
        self.from_yields = self.about["spread_source"] == "yields"
        self.reference: str | None = self.about["spread_reference"]
        self.measure = spread_name(self.about["spread_source"], self.reference)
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
            row["name"]: row["current_through"] for row in reader.rows("FROM meta.tables")
        }
        self._off: dict[str, str] = {row["name"]: row["reason"] for row in reader.rows("FROM meta.switched_off")}

    @property
    def spread_table(self) -> str:
        return "market.yield_spreads" if self.from_yields else "market.cds_spreads"

    @property
    def step(self) -> str:
        return "month" if self.month_ends else "weekday"

    def is_late(self, newest: date, monthly: bool) -> bool:
        """Whether a result should have a later row than its newest, by the report's day."""
        return newest < latest_due(self.calendar, "month" if monthly else "step", self.day)

    def positions(self, days: pl.Series, monthly: bool) -> np.ndarray:
        """Dates as whole numbers that rise by 1 a step, so that a larger rise is a gap."""
        values = days.to_numpy()
        if monthly or self.month_ends:
            return values.astype("datetime64[M]").astype(np.int64)
        weeks, weekday = np.divmod(values.astype(np.int64) + 3, 7)  # 1970 began on a Thursday
        return np.asarray(5 * weeks + weekday)

    def has(self, *tables: str) -> bool:
        return all(table in self.built or table.startswith("meta.") or table == "raw.revisions" for table in tables)

    def why_absent(self, table: str) -> str:
        if table in self._off:
            return f"{table} is switched off: it {self._off[table]}."
        return f"{table} hasn't been built. `sov run` builds it."

    def why_empty(self, table: str) -> str:
        """With the last thing that the table's build had to say, which is usually the cause."""
        if table in self.built and not self.built[table]:
            return self.why_absent(table)
        finding = self.reader.value(
            """SELECT message FROM meta.findings WHERE table_name = ? AND (date <= ? OR date IS NULL AND ?)
            ORDER BY date DESC, subject, message LIMIT 1""",
            [table, self.day, not self.earlier],
        )
        return f"{table} has no rows for this up to {self.day}." + (f" Its last finding: {finding}." if finding else "")

    def latest(self, table: str) -> str:
        """SQL for a table's last date up to the report's day."""
        return f"(SELECT max(date) FROM {table} WHERE date <= {self.until})"

    @property
    def members(self) -> str:
        """SQL for the list of the indices' and the pool's countries."""
        return "(" + ", ".join(f"'{country}'" for country in self.settings.countries) + ")"


def tidy_sql(sql: str) -> str:
    return dedent(sql).strip()
