from datetime import date, timedelta

import numpy as np
import pytest

from sov_pipeline.common.calendar import CALENDARS, as_date, ends_period
from sov_pipeline.common.dates import last_period_end, last_weekday, weekdays_between

DAYS = [date(2011, 12, 1) + timedelta(days=k) for k in range(430)]


def test_weekdays_are_counted_as_numpy_counts_them():
    for day in DAYS[:15]:
        assert last_weekday(day) == as_date(np.busday_offset(day, 0, roll="backward"))
        for later in (later for later in DAYS[:40] if later >= day):
            assert weekdays_between(day, later) == np.busday_count(day + timedelta(days=1), later + timedelta(days=1))
            assert weekdays_between(later, day) == -weekdays_between(day, later)


@pytest.mark.parametrize("months", [1, 3, 12])
@pytest.mark.parametrize("calendar", CALENDARS)
def test_a_period_ends_where_the_calendar_says(calendar, months):
    for day in DAYS:
        steps = CALENDARS[calendar].between(day - timedelta(days=400), day)
        assert last_period_end(calendar, day, months) == as_date(steps[ends_period(steps, months)][-1])
