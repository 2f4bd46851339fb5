"""What starts a run without a person: the weekday schedule, and a sensor on the feeds' files."""

import hashlib
import json
from contextlib import suppress
from typing import Any

import dagster as dg

from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.feeds.load import anything_new
from sov_pipeline.feeds.paths import feed_files
from sov_pipeline.orchestration.tags import catch_up_tags
from sov_pipeline.settings import Settings
from sov_pipeline.store.folder import Folder

_SECONDS_BETWEEN_LOOKS = 20


def schedule(catalog: Catalog, folder: Folder, job: Any) -> dg.ScheduleDefinition:
    when = catalog.settings.schedule
    return dg.ScheduleDefinition(
        name="weekdays",
        description="Each weekday, load the feeds and build every day that is missing or out of date.",
        job=job,
        cron_schedule=f"{when.at.minute} {when.at.hour} * * 1-5",
        execution_timezone=when.timezone,
        execution_fn=lambda context: _catch_up(catalog, folder),
        default_status=dg.DefaultScheduleStatus.RUNNING,
    )


def sensor(catalog: Catalog, folder: Folder, job: Any) -> dg.SensorDefinition:
    @dg.sensor(
        job=job,
        minimum_interval_seconds=_SECONDS_BETWEEN_LOOKS,
        default_status=dg.DefaultSensorStatus.STOPPED,
    )
    def on_arrival(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Starts one run once the feeds have new files, and none has changed since the last look."""
        cursor, now = json.loads(context.cursor or "{}"), _state_of_files(catalog.settings)
        if now == cursor.get("settled"):
            return dg.SkipReason("No file has changed.")
        if now != cursor.get("seen"):
            context.update_cursor(json.dumps({"seen": now}))
            return dg.SkipReason("Waiting to see whether the files are still being written.")
        is_new = anything_new(catalog.settings, folder)
        context.update_cursor(json.dumps({"settled": now}))
        if not is_new:
            return dg.SkipReason("A run has already seen these files.")
        return _catch_up(catalog, folder)

    return on_arrival


def _catch_up(catalog: Catalog, folder: Folder) -> dg.RunRequest:
    return dg.RunRequest(tags=catch_up_tags(catalog, folder))


def _state_of_files(settings: Settings) -> str:
    """A digest of the names, sizes and times of the feeds' files."""
    found = []
    for path in feed_files(settings):
        with suppress(OSError):  # it has just been moved away
            found.append((str(path), (status := path.stat()).st_size, status.st_mtime_ns))
    return hashlib.sha256(repr(found).encode()).hexdigest()
