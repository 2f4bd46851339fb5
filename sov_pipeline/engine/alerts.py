"""Which warnings are news: those that a table marks as `alerts`, when they are new on the history's last day."""

from dataclasses import dataclass, field
from datetime import date

from sov_pipeline.common.calendar import as_date
from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.health import open_warnings_sql
from sov_pipeline.store.published import Reader

Key = tuple[str, str, str]  # a warning's table, topic and subject


@dataclass(frozen=True)
class Alert:
    table_name: str
    topic: str
    subject: str
    message: str
    date: date


@dataclass(frozen=True)
class Shown:
    """What a publication showed of the warnings that alert."""

    through: dict[str, date | None] = field(default_factory=dict)  # by table
    days: dict[Key, set[date]] = field(default_factory=dict)

    @classmethod
    def by(cls, warehouse: Reader, catalog: Catalog) -> "Shown":
        through = {row["name"]: row["current_through"] for row in warehouse.rows("FROM meta.tables")}
        query = """SELECT subject, list(date) AS days FROM meta.findings
            WHERE table_name = ? AND topic = ? AND severity = 'warning' AND date IS NOT NULL GROUP BY subject"""
        days = {
            (recipe.name, topic, row["subject"]): set(row["days"])
            for recipe in catalog.recipes
            for topic in recipe.alerts
            for row in warehouse.rows(query, [recipe.name, topic])
        }
        return cls(through, days)


def new_alerts(warehouse: Reader, catalog: Catalog, before: Shown) -> list[Alert]:
    """Open warnings that began on the last day, or on a day since the publication `before`, which didn't show them."""
    steps, last_day, now = catalog.settings.steps, warehouse.about()["history_end"], Shown.by(warehouse, catalog)
    newest_first, found = steps.between(catalog.settings.start, last_day)[::-1], []
    for row in warehouse.rows(
        f"FROM ({open_warnings_sql(warehouse, catalog.settings.calendar, last_day)}) ORDER BY ALL"
    ):
        key = row["table_name"], row["topic"], row["subject"]
        if key not in now.days or row["date"] != last_day:
            continue
        clear_on = next((step for step in map(as_date, newest_first) if step not in now.days[key]), date.min)
        began_today = len(newest_first) == 1 or clear_on == as_date(newest_first[1])
        began_since = clear_on >= (before.through.get(key[0]) or date.max)
        if (began_today or began_since) and max(before.days.get(key, {date.min})) <= clear_on:
            found.append(Alert(*key, row["message"], last_day))
    return found
