import polars as pl
import pytest

from tests.support import COUNTRIES, FEEDS, day


def statuses(project, country, first, last, table="cds_spreads"):
    project.build(only=("raw", "market"))
    query = f"SELECT status FROM market.{table} WHERE country = ? AND date BETWEEN ? AND ? ORDER BY date"
    return project.sql(query, country, day(first), day(last))["status"].to_list()


def test_a_missing_quote_is_carried_five_weekdays_and_then_lapses(project):
    project.change("cds", "IT", "2011-06-06", "2011-06-15")
    assert statuses(project, "IT", "2011-06-03", "2011-06-16") == ["quoted", *["carried"] * 5, "quoted"]
    assert project.findings("missing_quotes")["date", "subject"].rows() == [(day("2011-06-13"), "IT")]


def test_a_series_unchanged_for_over_twenty_weekdays_is_frozen_until_it_moves(project):
    project.change(
        "cds", "IT", "2011-05-02", "2011-06-30", to=pl.col("IT").filter(pl.col("date") == day("2011-05-02")).first()
    )
    assert statuses(project, "IT", "2011-05-02", "2011-07-01") == ["quoted"] * 22
    assert project.findings("stale_quotes")["date", "subject"].rows() == [(day("2011-05-31"), "IT")]


def test_a_spread_of_zero_is_missing_but_a_negative_yield_is_real(project):
    project.change("cds", "DE", "2011-06-06", to=0.0)
    project.change("yields", "DE", "2011-01-03", "2011-09-30", to=pl.col("DE") - 4)
    assert statuses(project, "DE", "2011-06-06", "2011-06-06") == ["carried"]
    assert project.findings("dropped_quotes")["subject"].to_list() == ["DE"]
    assert project.value("SELECT count(*) FROM market.bond_yields WHERE country = 'DE' AND yield_pct < 0") > 150


def test_a_lone_spike_is_held_and_never_enters(project):
    before = project.tables["cds"].filter(date=day("2011-06-03"))["IT"].item()
    project.change("cds", "IT", "2011-06-06", to=pl.col("IT") * 3)
    assert statuses(project, "IT", "2011-06-06", "2011-06-07") == ["held", "quoted"]
    assert project.value("SELECT spread_bp FROM market.cds_spreads WHERE status = 'held'") == before
    assert len(project.findings("held_quotes")) == 1


def test_a_confirmed_jump_enters_a_day_late(project):
    project.change("yields", "IT", "2011-06-06", "2011-09-30", to=pl.col("IT") + 3)
    assert statuses(project, "IT", "2011-06-06", "2011-06-08", "bond_yields") == ["held", "quoted", "quoted"]


@pytest.mark.parametrize(("movers", "status"), [(COUNTRIES[1:], "quoted"), (COUNTRIES[2:], "held")])
def test_a_jump_passes_if_two_peers_share_it(project, movers, status):
    for country in movers:
        project.change("cds", country, "2011-06-06", "2011-09-30", to=pl.col(country) * 2)
    assert statuses(project, "IT", "2011-06-06", "2011-06-06") == [status]


@pytest.mark.parametrize(("action", "status"), [("accept", "quoted"), ("reject", "carried")])
def test_the_settings_overrule_the_cleaning(project, action, status):
    project.change("cds", "IT", "2011-06-06", to=pl.col("IT") * 3)
    project.configure(f'[[quotes]]\nkind = "cds"\ncountry = "IT"\ndate = 2011-06-06\naction = "{action}"')
    assert statuses(project, "IT", "2011-06-06", "2011-06-06") == [status]


def test_the_earlier_feed_wins_and_a_later_one_fills_its_gaps(project):
    project.change("cds", "IT", "2011-06-06")
    project.write("second", "date,IT\n2011-06-03,111\n2011-06-06,222\n")
    project.configure(feeds=FEEDS + '[[feeds]]\nkind = "cds"\npath = "second.csv"')
    project.build(only="raw")
    assert project.sql("SELECT date, spread_bp FROM raw.cds WHERE source = 'second.csv'").rows() == [
        (day("2011-06-06"), 222)
    ]
