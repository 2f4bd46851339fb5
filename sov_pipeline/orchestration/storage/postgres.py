"""Dagster's history on PostgreSQL. This needs the `postgres` extra."""

from typing import Any

import psycopg2
from dagster._serdes import ConfigurableClassData
from dagster_postgres import PostgresEventLogStorage

from sov_pipeline.common.errors import UserError
from sov_pipeline.orchestration.storage.event_log import WholeRunChecks


class EventLogStorage(WholeRunChecks, PostgresEventLogStorage):
    @classmethod
    def from_config_value(cls, inst_data: ConfigurableClassData | None, config_value: Any) -> "EventLogStorage":
        return cls(config_value["postgres_url"], inst_data=inst_data)


def require_server(url: str, variable: str) -> None:
    """Dagster would retry for long, and then show a traceback."""
    try:
        psycopg2.connect(url, connect_timeout=10).close()
    except psycopg2.Error as error:
        reason = str(error).splitlines()[0] if isinstance(error, psycopg2.OperationalError) else "it isn't a valid URL"
        raise UserError(variable, f"PostgreSQL can't be reached ({reason})", "Start it, or mend the URL") from None
