import numpy as np
import polars as pl
import pytest

from sov_pipeline.models.series.suspect_quotes import RepeatRules, repeated_rows
from tests.support import COUNTRIES, FEEDS, day

pytestmark = pytest.mark.usefixtures("through_credit_risk")


def statuses(project, country, first, last, table="cds_spreads"):
    project.build(only=("raw", "market."))
    query = f"SELECT status FROM market.{table} WHERE country = ? AND date BETWEEN ? AND ? ORDER BY date"
    return project.sql(query, country, day(first), day(last))["status"].to_list()


def test_a_missing_quote_is_carried_five_weekdays_and_then_lapses(project):
    project.change("cds", "IT", "2011-06-06", "2011-06-15")
    assert statuses(project, "IT", "2011-06-03", "2011-06-16") == ["quoted", *["carried"] * 5, "quoted"]
    found = project.findings("missing_quotes")
    assert found["date", "subject"].rows() == [(day(f"2011-06-{n}"), "IT") for n in (13, 14, 15)]
    assert "no quote since 2011-06-03" in found["message"].unique().item()


def test_a_lost_series_is_reported_for_as_long_as_it_is_a_members_and_otherwise_for_a_while(project):
    for country in ("FR", "IT"):
        project.change("cds", country, "2011-03-01", "2011-09-30")
    project.configure(countries=["DE", "ES", "IT"])
    project.build(only=("raw", "market."))
    found = project.findings("missing_quotes")
    assert found.filter(subject="IT")["date"].max() == day("2011-09-30")
    assert len(found.filter(subject="FR")) == 65


def test_a_series_unchanged_for_over_twenty_weekdays_is_frozen_until_it_moves(project):
    project.change(
        "cds", "IT", "2011-05-02", "2011-06-30", to=pl.col("IT").filter(pl.col("date") == day("2011-05-02")).first()
    )
    assert statuses(project, "IT", "2011-05-02", "2011-07-01") == ["quoted"] * 22
    found = project.findings("stale_quotes")
    assert (found["date"].min(), found["date"].max(), len(found)) == (day("2011-05-31"), day("2011-06-30"), 23)
    assert "unchanged since 2011-05-02" in found["message"].unique().item()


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


def swap(project, kind, first, last):
    table = project.tables[kind]
    project.change(kind, "DE", first, last, to=table["ES"])
    project.change(kind, "ES", first, last, to=table["DE"])


def test_swapped_columns_that_pass_the_audit_are_a_warning_until_they_return_or_the_user_accepts_them(project):
    project.change("cds", "ES", "2011-01-03", "2011-09-30", to=pl.col("ES") * 3)
    swap(project, "cds", "2011-06-06", "2011-06-07")
    swap(project, "cds", "2011-09-26", "2011-09-30")
    project.configure(lenient := '[deliveries]\nsuspect = "warn"\n')
    project.build(only=("raw", "market."))
    found = project.findings("shifted_level")
    expected = [day(f"2011-{text}") for text in ("06-07", "06-08", "09-27", "09-28", "09-29", "09-30")]
    assert found["date", "subject"].rows() == [(when, country) for when in expected for country in ("DE", "ES")]
    project.configure(lenient + '[[quotes]]\nkind = "cds"\ncountry = "DE"\ndate = 2011-09-27\naction = "accept"')
    project.build(only=("raw", "market."))
    assert project.findings("shifted_level").filter(date=day("2011-09-30"))["subject"].to_list() == ["ES"]


def test_a_jump_of_the_whole_market_is_no_shifted_level(project):
    for country in COUNTRIES:
        project.change("cds", country, "2011-06-06", "2011-09-30", to=pl.col(country) * 4)
    project.build(only=("raw", "market."))
    assert project.findings("shifted_level").is_empty()


def test_a_copied_row_is_held_across_tenors_unless_the_user_accepts_a_quote(project):
    rising = project.tables["yields"].with_columns(pl.exclude("date") + pl.int_range(pl.len()) / 100)
    old = rising.filter(date=day("2011-03-01")).with_columns(date=day("2011-09-01"))
    project.write("yields", rising.update(old, on="date"))
    project.write("short", rising.update(old, on="date").with_columns(pl.exclude("date") - 1))
    accept = '[[quotes]]\nkind = "yields"\ncountry = "IT"\ndate = 2011-09-01\naction = "accept"\ntenor_years = 2'
    project.configure(accept, FEEDS + '[[feeds]]\nkind = "yields"\npath = "short.csv"\ntenor_years = 2')
    assert statuses(project, "DE", "2011-08-31", "2011-09-02", "bond_yields") == [
        *["quoted"] * 2,
        "held",
        "held",
        *["quoted"] * 2,
    ]
    held = project.findings("held_quotes").filter(pl.col("message").str.contains("copy of those of 2011-03-01"))
    assert held["subject"].to_list() == ["DE", "DE", "ES", "ES", "FR", "FR", "IT"]


def test_a_copy_is_held_for_as_long_as_it_is_repeated_and_a_parallel_move_passes():
    rng, rules = np.random.default_rng(0), RepeatRules(15, 1, 5)
    yields = 300 + np.cumsum(rng.normal(1, 2, (100, 8)), axis=0)
    yields[[80, 81]] = yields[20]
    copied = repeated_rows(yields, rules)
    assert {t: copied[t] for t in np.flatnonzero(copied >= 0)} == {80: 20, 81: 20}
    parallel = np.r_[np.arange(330.0, 300, -1), 320.5][:, None] + 10 * np.arange(8)
    assert (repeated_rows(parallel, rules) == -1).all()


def test_one_curve_is_a_copy_only_if_it_is_exact():
    yields, rules = 300 + np.cumsum(np.random.default_rng(0).normal(1, 2, (100, 8)), axis=0), RepeatRules(15, 1, 5)
    yields[60], yields[80] = yields[20] + 1, yields[30]
    assert np.flatnonzero(repeated_rows(yields, rules) >= 0).tolist() == [60, 80]
    assert np.flatnonzero(repeated_rows(yields, rules, np.ones(100, dtype=bool)) >= 0).tolist() == [80]


def test_an_official_yield_that_repeats_is_kept_with_a_warning(project):
    project.change("yields", "IT", "2011-05-02", "2011-06-30", to=9.0)
    project.configure("[cleaning]\nofficial_yields = ['IT']")
    assert statuses(project, "IT", "2011-05-03", "2011-07-01", "bond_yields") == ["quoted"] * 44
    found = project.findings("official_yields")["date"]
    assert (found.min(), found.max()) == (day("2011-05-31"), day("2011-06-30"))
