"""The day of holdings that give none: one in the file's name, or else the history's last when they arrived."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import UTC, date, datetime
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import as_date
from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.feeds.deliveries.ledger import Delivery
from sov_pipeline.feeds.deliveries.names import dates_in
from sov_pipeline.feeds.parsing.results import Reading
from sov_pipeline.settings import Feed, Settings


def last_step(settings: Settings, quotes: Iterable[pl.DataFrame]) -> date | None:
    """The last step with any quote, up to `end` or today. A month counts once its last weekday is in."""
    days = np.concatenate([rows["date"].unique().to_numpy() for rows in quotes])
    steps = settings.steps.step_of(days)
    steps = steps[(steps >= np.datetime64(settings.start)) & (steps <= np.datetime64(settings.as_of))]
    if len(steps):
        steps = steps[np.busday_offset(steps, 0, roll="backward") <= days[days <= np.datetime64(settings.today)].max()]
    return as_date(steps.max()) if len(steps) else None


class Dating:
    """`history_end` gives the history's last day with this run's quotes; None if they stop the run."""

    def __init__(self, settings: Settings, history_end: Callable[[], date | None]) -> None:
        self.settings, self._history_end = settings, cache(history_end)

    def arrival(self, delivery: Delivery) -> date:
        """The day on which it arrived, in the schedule's time zone."""
        moment = datetime.fromisoformat(delivery.received_at).replace(tzinfo=UTC)
        return moment.astimezone(ZoneInfo(self.settings.schedule.timezone)).date()

    def history_day(self, delivery: Delivery) -> date:
        """The history's last day when it arrived. The first run with sound quotes enters that in the ledger."""
        if delivery.history_day:
            return date.fromisoformat(delivery.history_day)
        day = self.settings.steps.on_or_before(self.arrival(delivery))
        if end := self._history_end():
            day = min(day, end)
            delivery.history_day = str(day)
        return day

    def dated(self, reading: Reading, delivery: Delivery, feed: Feed, day_first: bool | None) -> Reading:
        """Holdings with a date and a portfolio on every row, and with `date_source`. `day_first` is for the name."""
        rows, source = reading.quotes, "file"
        filled: dict[str, date | str] = {"portfolio": feed.portfolio} if rows["portfolio"].has_nulls() else {}
        if rows["date"].has_nulls():  # a file gives every line a date or none, and likewise a portfolio
            named = None if feed.is_fetched else self._named_day(delivery, day_first)
            filled["date"], source = (named, "name") if named else (self.history_day(delivery), "arrival")
        filled["date_source"] = source
        rows = rows.with_columns(pl.lit(value).alias(name) for name, value in filled.items())
        if source == "name" and (feed.first or feed.until):  # the reader has seen to the file's own dates
            rows = rows.filter(pl.col("date").is_between(feed.first or date.min, feed.until or date.max))
        return replace(reading, quotes=rows)

    def _named_day(self, delivery: Delivery, day_first: bool | None) -> date | None:
        found = dates_in(delivery.file, day_first)
        found = [each for each in found if not each.is_month] or found
        days = sorted({day for each in found for day in each.days})
        if len(days) > 1 and not delivery.was_applied:
            cause = f"it has no dates, and its name could mean any of {listing(days)}"
            remedy = "Set `day_first`" if len(found) == 1 else "Leave one date in its name, or add a column 'date'"
            raise UserError(delivery.source, cause, remedy)
        if len(days) != 1:
            return None
        is_this_month = found[0].is_month and days[0].replace(day=1) <= self.arrival(delivery) < days[0]
        return None if is_this_month else days[0]
