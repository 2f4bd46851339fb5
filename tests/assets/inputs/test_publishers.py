"""Feeds that repeat themselves, fix their yields at another hour, or give months' means."""

import numpy as np
import polars as pl
import pytest

from sov_pipeline.common.calendar import weekdays
from tests.support import COUNTRIES, day, wide

SPREADS = '[spreads]\nsource = "yields"\nreference = "DE"\n'
ONLY = ("raw", "market.", "calibrated.")


def feed(path, options="", kind="yields"):
    return f'[[feeds]]\nkind = "{kind}"\npath = "{path}.csv"\n{options}\n'


def stick(project, countries, first="2011-06-06", last="2011-06-15"):
    for country in countries:
        project.change("yields", country, first, last, to=pl.col(country).filter(date=day("2011-06-03")).first())


def statuses(project, country):
    project.build(only=("raw", "market."))
    query = "SELECT status FROM market.bond_yields WHERE country = ? AND date BETWEEN '2011-06-06' AND '2011-06-16'"
    return project.sql(f"{query} ORDER BY date", country)["status"].to_list()


def test_a_feed_that_repeats_itself_has_no_quotes_although_another_moves(project):
    stick(project, ["ES", "FR", "IT"])
    assert statuses(project, "IT") == ["quoted"] * 9
    project.configure(feeds=feed("yields", 'only = ["DE"]') + feed("yields"))
    assert (statuses(project, "IT"), statuses(project, "DE")) == ([*["carried"] * 5, "quoted"], ["quoted"] * 9)
    assert len(project.findings("dropped_quotes")) == 3 * 8
    assert project.findings("missing_quotes")["date"].min() == day("2011-06-13")


def test_feeds_of_one_yield_each_are_judged_as_one(project):
    stick(project, COUNTRIES)
    project.configure(feeds="".join(feed("yields", f'only = ["{country}"]') for country in COUNTRIES))
    assert statuses(project, "IT") == [*["carried"] * 5, "quoted"]


def test_official_yields_do_not_count_and_an_accepted_repeat_is_a_quote(project):
    stick(project, COUNTRIES)
    project.configure('[cleaning]\nofficial_yields = ["DE", "ES"]')
    assert statuses(project, "IT") == ["quoted"] * 9
    project.configure('[[quotes]]\nkind = "yields"\ncountry = "IT"\ndate = 2011-06-07\naction = "accept"')
    assert statuses(project, "IT")[:3] == ["carried", "quoted", "carried"]


def test_a_spread_between_two_publishers_is_measured_without_the_noise_of_their_hours(project):
    days, rng = weekdays(day("2003-01-01"), day("2011-09-30")), np.random.default_rng(3)
    half_days = 3 + np.cumsum(0.04 / np.sqrt(2) * rng.normal(size=(2 * len(days), 1)), axis=0)
    spreads = np.cumsum(0.04 * rng.normal(size=(len(days), 4)), axis=0) * [0, 1, 1, 1]
    project.write("yields", wide(days, (half_days[1::2] + spreads).round(4)))
    project.write(
        "noon", wide(days, half_days[::2].round(4), ["DE"]).with_columns(FR=half_days[::2, 0] + spreads[:, 2])
    )
    project.configure(f"{SPREADS}[calibration]\nwindow = 2000", feed("noon") + feed("yields"), start="2003-01-01")
    project.build(only=ONLY)
    last = project.sql("FROM calibrated.spread_dynamics WHERE date = '2011-09-30' ORDER BY country")
    daily = np.diff(spreads[-2001:, 2]).std(ddof=1) * np.sqrt(260) / 100
    assert last["volatility"].to_list() == pytest.approx([0.04 * np.sqrt(260) / 100] * 3, rel=0.12)  # daily: 1.41 times
    assert last.filter(country="FR")["volatility"].item() == pytest.approx(daily, rel=1e-3)
    correlations = project.sql("FROM calibrated.spread_correlations WHERE date = '2011-09-30'")["correlation"]
    assert correlations.abs().max() < 0.2  # daily changes of ES and IT share half their variance


def test_a_change_of_publisher_gives_the_same_rows_day_by_day_as_at_once(project):
    project.write("noon", project.tables["yields"].select("date", pl.col("DE") + 0.01)[20:40])
    project.configure(f"{SPREADS}[calibration]\nwindow = 100", feed("noon") + feed("yields"))
    for last in ("2011-07-13", "2011-07-14", "2011-07-15", "2011-07-18", "2011-09-30"):
        project.build(last=last)
    project.assert_as_a_first_run()


@pytest.mark.parametrize("kind", ["yields", "bond_spreads", "cds"])
def test_months_means_give_the_volatility_of_month_ends(project, kind):
    days = weekdays(day("1960-01-01"), day("2010-12-31"))
    walks = np.cumsum(0.005 * np.random.default_rng(5).normal(size=(len(days), 4)), axis=0)
    months = wide(days, 3 + walks if kind == "yields" else 200 * np.exp(walks)).group_by(pl.col("date").dt.month_end())
    project.write("means", months.mean().sort("date"))
    source = SPREADS if kind == "yields" else f'[spreads]\nsource = "{kind}"\n'
    text = f'calendar = "month-ends"\n{source}[calibration]\nwindow = 600'
    project.configure(text, feed("means", "averaged = true", kind), start="1960-01-01")
    project.build(only=ONLY)
    true = 0.005 * np.sqrt(260) * (np.sqrt(2) / 100 if kind == "yields" else 1)
    measured = project.value("SELECT avg(volatility) FROM calibrated.spread_dynamics WHERE date = '2010-12-31'")
    assert measured == pytest.approx(true, rel=0.05)
