"""The partitions, and the dates that a run of some of them builds."""

from datetime import date, timedelta

import dagster as dg

from sov_pipeline.common.calendar import WEEKDAYS
from sov_pipeline.common.dates import month_end
from sov_pipeline.orchestration.tags import CATCH_UP, END_TAG, START_TAG, partition_of
from sov_pipeline.settings import Settings

_DAY = timedelta(days=1)


def partitions_of(settings: Settings) -> dg.TimeWindowPartitionsDefinition:
    """Months or weekdays, including the open one."""
    by_month = settings.partition == "month"
    closed = settings.end is not None and settings.end < settings.today
    following = last_day_of(settings, partition_of(settings, settings.as_of)) + _DAY
    return dg.TimeWindowPartitionsDefinition(
        start=str(partition_of(settings, settings.start)),
        end=str(following) if closed else None,
        cron_schedule="0 0 1 * *" if by_month else "0 0 * * 1-5",
        fmt="%Y-%m-%d",
        timezone=settings.schedule.timezone,
        end_offset=0 if closed and following <= settings.today else 1,
    )


def last_day_of(settings: Settings, partition: date) -> date:
    """A Friday's partition has its weekend."""
    return month_end(partition) if settings.partition == "month" else WEEKDAYS.on_or_after(partition + _DAY) - _DAY


def requested_keys(context: dg.AssetExecutionContext) -> list[str]:
    """The partitions that the run asks for; none if it was launched without any."""
    return list(context.partition_keys) if context.has_partition_key or context.has_partition_key_range else []


def requested_dates(context: dg.AssetExecutionContext) -> tuple[date, date]:
    """The first day to build even if it is current, and the last day to build. Tags overrule the partitions."""
    tags, first, last = context.run.tags, date.max, date.max
    if requested_keys(context) and tags.keys().isdisjoint({START_TAG, *CATCH_UP}):
        window = context.partition_time_window
        first, last = window.start.date(), window.end.date() - _DAY
    return date.fromisoformat(tags.get(START_TAG, str(first))), date.fromisoformat(tags.get(END_TAG, str(last)))
