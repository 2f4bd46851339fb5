"""The event log's reads and writes of an asset's own record, which a run makes for each of its assets.

Dagster builds each statement anew, and that takes longer than running it. These are built once. Whatever is unusual,
such as an asset that was wiped, is left to the stock class.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import sqlalchemy as sql
from dagster import AssetKey, DagsterEventType, EventLogEntry, EventLogRecord
from dagster._core.storage.event_log import SqlEventLogStorage
from dagster._core.storage.event_log.schema import AssetEventTagsTable as tags
from dagster._core.storage.event_log.schema import AssetKeyTable as assets
from dagster._core.storage.event_log.schema import SqlEventLogStorageTable as events
from dagster._serdes import deserialize_value
from sqlalchemy.engine import Connection

_UPDATE = assets.update().where(assets.c.asset_key == sql.bindparam("asset"))
_DETAILS = sql.select(assets.c.asset_details).where(assets.c.asset_key == sql.bindparam("asset"))
_LATEST = (
    sql.select(events.c.partition, sql.func.max(events.c.id).label("id"))
    .where(
        events.c.asset_key == sql.bindparam("asset"),
        events.c.dagster_event_type == sql.bindparam("type"),
        events.c.partition.in_(sql.bindparam("partitions", expanding=True)),
    )
    .group_by(events.c.partition)
    .subquery()
)
_LATEST_TAGS = sql.select(_LATEST.c.partition, tags.c.key, tags.c.value).join(tags, tags.c.event_id == _LATEST.c.id)


class QuickAssetRecords(SqlEventLogStorage):
    def _store_asset_event(self, conn: Connection, event: EventLogEntry, event_id: int) -> None:
        key = event.get_dagster_event().asset_key
        values = self._get_asset_entry_values(event, event_id, self._has_asset_key_index_cols_on_connection(conn))
        if not (key and values and conn.execute(_UPDATE, {"asset": key.to_string(), **values}).rowcount):
            super()._store_asset_event(conn, event, event_id)

    def _get_latest_materialization_records(self, raw_asset_rows: Any) -> Mapping[AssetKey, EventLogRecord | None]:
        """The stock class also searches the events, for the assets whose rows don't hold a record, even if none."""
        found = {}
        for row in raw_asset_rows:
            key, stored = AssetKey.from_db_string(row["asset_key"]), row["last_materialization"]
            if row["asset_details"] or not (
                key and stored and isinstance(record := deserialize_value(stored), EventLogRecord)
            ):
                return super()._get_latest_materialization_records(raw_asset_rows)
            found[key] = record
        return found

    def get_latest_tags_by_partition(
        self,
        asset_key: AssetKey,
        event_type: DagsterEventType,
        tag_keys: Sequence[str],
        asset_partitions: Sequence[str] | None = None,
        before_cursor: int | None = None,
        after_cursor: int | None = None,
    ) -> Mapping[str, Mapping[str, str]]:
        question = {"asset": asset_key.to_string(), "type": event_type.value, "partitions": asset_partitions}
        with self.index_connection() as connection:
            if (
                asset_partitions is None
                or not (tag_keys and set(tag_keys) == set(self.get_asset_tags_to_index(set(tag_keys))))
                or (before_cursor, after_cursor) != (None, None)
                or connection.scalar(_DETAILS, question)
            ):
                return super().get_latest_tags_by_partition(
                    asset_key, event_type, tag_keys, asset_partitions, before_cursor, after_cursor
                )
            found: dict[str, dict[str, str]] = defaultdict(dict)
            for partition, key, value in connection.execute(_LATEST_TAGS, question):
                if key in tag_keys:
                    found[partition][key] = value
        return dict(found)
