"""Which deliveries the published raw tables rest on."""

from typing import Any

import duckdb

from sov_pipeline.common.errors import UserError
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import open_published
from sov_pipeline.store.schema import quoted

_DATED_RAW_TABLES = """SELECT table_name FROM duckdb_columns() WHERE schema_name = 'raw'
    AND column_name IN ('date', 'source') GROUP BY table_name HAVING count(*) = 2"""


def published_deliveries(folder: Folder) -> list[tuple[Any, ...]]:
    """Each one's raw table, source, checksum, and first and last date; none if nothing readable is published.

    Format 1 recorded no deliveries. There each source stands for all of its own, with no checksum.
    """
    try:
        with open_published(folder) as warehouse:
            run, found = warehouse.connection.execute, []
            if warehouse.about()["format_version"] > 1:
                found = run("SELECT raw_table, source, sha256, first_date, last_date FROM meta.deliveries").fetchall()
            recorded = {table for table, *_ in found}
            for (name,) in run(_DATED_RAW_TABLES).fetchall():
                if f"raw.{name}" not in recorded:
                    sources = f"SELECT ?, source, NULL, min(date), max(date) FROM raw.{quoted(name)} GROUP BY source"
                    found += run(sources, [f"raw.{name}"]).fetchall()
            return found
    except (UserError, duckdb.Error):
        return []
