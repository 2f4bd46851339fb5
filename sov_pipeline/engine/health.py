"""What is fresh, and which warnings are open. `sov status`, the report, the checks and the webhook all ask here."""

import json
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, Literal
from zoneinfo import ZoneInfo

from sov_pipeline.common.dates import LAST_STEP, last_period_end, weekdays_between
from sov_pipeline.common.errors import listing
from sov_pipeline.store.published import Reader

State = Literal["fresh", "loaded", "whole sample", "no rows", "stops early", "stale", "not built"]

_MONTHS = {"month": 1, "year": 12}
_STALE_FEED = "'fresh'"
_LOST_SERIES = "'missing_quotes', 'stale_quotes'"
_FOR_WANT_OF_QUOTES = (
    "'left_out', 'low_coverage', 'unchecked', 'no_reference', 'no_target', 'not_rebalanced', 'no_r_squared'"
)


def is_stale(last: date, due: date, allowed_weekdays: int) -> bool:
    """Whether data that reach `last` are too old, when they should reach `due`."""
    return weekdays_between(last, due) > allowed_weekdays


def latest_due(calendar: str, every: str, day: date) -> date:
    """The last date, up to `day`, for which a table with rows `every` step, month or year should have some."""
    return LAST_STEP[calendar](day) if every == "step" else last_period_end(calendar, day, _MONTHS[every])


def open_warnings_sql(warehouse: Reader, calendar: str, day: date, *, undated: bool = True) -> str:
    """A query for the rows of `meta.findings` that are open on a day.

    A table repeats a warning for as long as its cause stands. So one is open if it is dated at the table's latest due
    date, or has no date. `undated` ones are about the warehouse as it is now, and don't belong to an earlier day.
    """
    month, year = (latest_due(calendar, every, day) for every in _MONTHS)
    return f"""SELECT findings.* FROM meta.findings findings JOIN {warehouse.tables_sql()} tables ON name = table_name
            WHERE severity = 'warning' AND ({"date IS NULL OR " * undated}date <= DATE '{day}' AND date >= CASE every
                WHEN 'month' THEN DATE '{month}' WHEN 'year' THEN DATE '{year}'
                ELSE least(current_through, DATE '{LAST_STEP[calendar](day)}') END)"""


def causes_sql(warehouse: Reader, calendar: str, day: date, *, undated: bool = True) -> str:
    """A query for the open warnings, one row a cause.

    A stale feed, or a series with no quotes, explains the gaps in the tables that rest on it. A warning that already
    stood on the feed's last day has its own cause, and so has one that names another kind of feed, as in "no GDP".
    """
    lineage = warehouse.lineage_sql()
    return f"""
        WITH open AS (
            {open_warnings_sql(warehouse, calendar, day, undated=undated)}
        ),
        explained AS (
            SELECT gap AS warning, first(root ORDER BY root.topic <> {_STALE_FEED}, root) AS root
            FROM open gap
            JOIN {lineage} own ON own.table_name = gap.table_name
            JOIN {lineage} shared ON shared.raw_table = own.raw_table
            JOIN open root ON root.table_name = shared.table_name
            WHERE (root.topic = {_STALE_FEED} AND gap.topic IN ({_FOR_WANT_OF_QUOTES}, {_LOST_SERIES})
                    AND NOT EXISTS (
                        FROM meta.findings earlier JOIN meta.tables feed ON feed.last_date = earlier.date
                        WHERE feed.name = root.table_name AND earlier.table_name = gap.table_name
                            AND earlier.topic = gap.topic AND earlier.subject = gap.subject
                            AND (earlier.message = gap.message OR gap.topic NOT IN ('low_coverage', 'unchecked'))
                    )
                OR root.topic IN ({_LOST_SERIES}) AND gap.topic IN ({_FOR_WANT_OF_QUOTES})
                    AND list_contains(regexp_split_to_array(gap.subject || ' ' || gap.message, '\\W+'), root.subject))
                AND NOT EXISTS (
                    FROM {lineage} other WHERE other.table_name = gap.table_name AND other.raw_table <> own.raw_table
                        AND contains(lower(gap.message), 'no ' || substr(other.raw_table, length('raw.') + 1))
                )
            GROUP BY gap
        ),
        traced AS (
            SELECT coalesce(root, open) AS cause, if(root IS NULL, NULL, open.table_name) AS affected
            FROM open LEFT JOIN explained ON warning = open
        )
        SELECT cause.table_name, list_sort(list_distinct(list(cause.subject))).array_to_string(', ') AS subjects,
            cause.message, count(*) AS warnings, count(affected) AS consequences,
            list_sort(list_distinct(list(affected))).array_to_string(', ') AS affects
        FROM traced GROUP BY cause.table_name, cause.message
        ORDER BY consequences DESC, 1, subjects, 3"""


@dataclass(frozen=True)
class Cause:
    """Open warnings that say the same thing, with those that follow from them."""

    table_name: str
    subjects: str
    message: str
    warnings: int
    consequences: int
    affects: str | None  # the tables of the consequences

    def __str__(self) -> str:
        about = self.table_name if self.subjects == self.table_name else f"{self.table_name}, {self.subjects}"
        if not self.affects:
            return f"{about}: {self.message}"
        more = "1 more warning" if self.consequences == 1 else f"{self.consequences} more warnings"
        return f"{about}: {self.message}. This explains {more}, on {listing(self.affects.split(', '), 5)}"


@dataclass(frozen=True)
class TableHealth:
    name: str
    first_date: date | None
    last_date: date | None
    current_through: date | None
    rows: int
    state: State
    weekdays_behind: int = 0


@dataclass(frozen=True)
class Health:
    due: date  # the day that the data should reach
    tables: list[TableHealth]
    causes: list[Cause]
    failure: dict[str, str] | None  # the last run's, if it published nothing
    blind_spots: list[str]  # the limits that can't be checked, and the holdings that have stopped arriving

    def in_state(self, *states: State) -> list[TableHealth]:
        return [table for table in self.tables if table.state in states]

    def passes(self, *, strict: bool = False) -> bool:
        """Nothing is stale, unchecked or overdue, the last run published and, if `strict`, no warning is open."""
        faults = self.failure or self.blind_spots or self.in_state("stale", "not built")
        return not (faults or (strict and self.causes))


def health_of(warehouse: Reader, failure: dict[str, str] | None = None, day: date | None = None) -> Health:
    """Of a published warehouse as it stands, or with the warnings that were open on an earlier `day`."""
    about = warehouse.about()
    calendar, last = about["calendar"], about["history_end"]
    zone = json.loads(about["settings"]).get("schedule", {}).get("timezone", "Europe/Berlin")
    today = datetime.now(ZoneInfo(zone)).date()
    due = min(about["settings_end"] or today, today)
    tables = warehouse.rows(f"FROM {warehouse.tables_sql()} ORDER BY name NOT LIKE 'raw.%', name")
    causes = warehouse.rows(causes_sql(warehouse, calendar, day or last, undated=(day or last) >= last))
    return Health(
        due,
        [_table_health(table, calendar, due, about["stale_after_weekdays"], closed=due < today) for table in tables],
        [Cause(**row) for row in causes],
        failure,
        _blind_spots(warehouse, calendar, day or last, closed=due < today),
    )


def _blind_spots(warehouse: Reader, calendar: str, day: date, *, closed: bool) -> list[str]:
    """A line for each unchecked limit and for overdue holdings. In a `closed` history no more holdings are due."""
    rows = warehouse.rows(
        f"""SELECT DISTINCT topic, subject, message FROM ({open_warnings_sql(warehouse, calendar, day)})
        WHERE topic IN ? ORDER BY ALL""",
        [["unchecked"] if closed else ["unchecked", "overdue"]],
    )
    return [f"{row['subject']} is {row['topic']}: {row['message']}" for row in rows]


def _table_health(table: dict[str, Any], calendar: str, due: date, allowed: int, *, closed: bool) -> TableHealth:
    """A table is fresh if it was built far enough, and has rows that far.

    In a `closed` history no more data are due, so rows that stop early are reported but aren't late.
    """
    built, last, every = table["current_through"], table["last_date"], table["every"]
    is_raw = table["name"].startswith("raw.")

    def judged(state: State, behind: int = 0) -> TableHealth:
        return TableHealth(table["name"], table["first_date"], last, built, table["rows"], state, behind)

    if built is None:
        return judged("not built")
    if is_raw and not every:
        return judged("loaded")
    if is_stale(built, due, allowed):
        return judged("stops early" if closed and is_raw else "stale", weekdays_between(built, due))
    if not table["rows"]:
        return judged("no rows")
    if last is None:
        return judged("whole sample")
    if every and not is_raw and is_stale(last, wanted := latest_due(calendar, every, built), allowed):
        return judged("stops early" if closed else "stale", weekdays_between(last, wanted))
    return judged("fresh")
