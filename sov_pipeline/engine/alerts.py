"""Which warnings are news: those that a table marks as `alerts`, when they differ from what was last announced."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from sov_pipeline.engine.health import open_warnings_sql
from sov_pipeline.store.published import Reader

RECOVERED = "recovered"
Watched = Mapping[str, Sequence[str]]  # the topics that alert, by table


@dataclass(frozen=True)
class Alert:
    table_name: str
    topic: str
    subject: str
    message: str
    date: str  # the history's last day when it was raised, as YYYY-MM-DD

    @property
    def about(self) -> tuple[str, str]:
        return self.table_name, self.subject

    @property
    def state(self) -> tuple[str, str, str]:
        return *self.about, self.topic


def standing_alerts(warehouse: Reader, watched: Watched, announced: Sequence[Alert]) -> list[Alert]:
    """The watched warnings that are open at the history's end, one for each subject and topic.

    A table that isn't built that far says nothing of the present, so what was announced of it still stands.
    """
    about = warehouse.about()
    last_day = about["history_end"]
    behind = {table for table in watched if not warehouse.reaches(table, last_day)}
    rows = warehouse.rows(
        f"""SELECT table_name, topic, subject, string_agg(DISTINCT message, '; ' ORDER BY message) AS message
        FROM ({open_warnings_sql(warehouse, about["calendar"], last_day)}) GROUP BY ALL ORDER BY ALL"""
    )
    return [alert for alert in announced if alert.table_name in behind] + [
        Alert(**row, date=str(last_day))
        for row in rows
        if row["table_name"] not in behind and row["topic"] in watched.get(row["table_name"], ())
    ]


def changes(warehouse: Reader, announced: Sequence[Alert], standing: Sequence[Alert]) -> Iterator[Alert]:
    """The new warnings, and the recoveries. A breach that gives way to another warning is no recovery."""
    before, now = {alert.state for alert in announced}, {alert.state for alert in standing}
    raised = [alert for alert in standing if alert.state not in before]
    yield from raised
    for alert in announced:
        if alert.state not in now and alert.about not in {other.about for other in raised}:
            yield _recovery(warehouse, alert)


def _recovery(warehouse: Reader, alert: Alert) -> Alert:
    """The alert that says that this one has ended.

    A limit that was raised or removed must not read like a portfolio that came back within it.
    """
    still_on_record = warehouse.value(
        "SELECT count(*) FROM meta.findings WHERE table_name = ? AND subject = ? AND topic = ?", alert.state
    )
    why = "" if still_on_record else ", after a change of the settings or of earlier data"
    message = f"no longer {alert.topic}{why}"
    return replace(alert, topic=RECOVERED, message=message, date=str(warehouse.about()["history_end"]))
