"""What the report says on the real history's awkward days, against figures that are queried here."""

import polars as pl
import pytest

from tests.report.reading import Report
from tests.support import day, query_warehouse


@pytest.fixture(scope="module")
def full(shared, built_once):
    return built_once("full", "run", "--config", shared / "real" / "full.toml")


@pytest.fixture(scope="module")
def latest(full, tmp_path_factory):
    return Report(full, tmp_path_factory.mktemp("latest") / "report.html")


@pytest.fixture
def on(full, tmp_path):
    return lambda when: Report(full, tmp_path / "report.html", day(when))


def points(folder, column, after, until):
    sql = f"SELECT 100 * sum({column}) FROM risk.changes WHERE portfolio = 'debt' AND date > ? AND date <= ?"
    return query_warehouse(folder, sql, day(after), day(until)).item()


def test_a_lapsed_feed_ends_at_its_last_quote_and_not_at_its_last_carried_row(latest):
    assert "last measured on 2013-04-08. For every country the spread is that of 2012-12-31." in latest.card("worth")
    assert "CDS: missing for every member. Their last quote is of 2012-12-31." in latest.card("trust")
    assert "The last quote is of 2012-12-31." in latest.text("spreads")
    assert "The last CDS quote is of 2012-12-31." in latest.text("factor") + latest.text("cca")
    assert "From 2013-03-08 to 2013-04-08 the sovereign risk" in latest.card("moves")
    assert "Sovereign risk" not in latest.card("whose")  # shares of 2013 don't stand beside those of 2016


def test_carried_quotes_are_named_with_their_day(on):
    assert "For Greece the spread is that of 2011-10-20." in on("2011-10-25").card("worth")
    report = on("2013-01-03")
    assert "For every country the spread is that of 2012-12-31." in report.card("worth")
    assert "last measured" not in report.card("worth")
    assert "missing for Greece. Their last quote is of 2012-12-31." in report.card("trust")


def test_the_end_of_greeces_quotes_never_passes_for_a_fall_in_risk(full, on):
    report = on("2012-01-27")
    assert "it leaves out Greece" in report.card("worth")
    assert "no quote since 2011-10-20" in report.card("trust")
    change, coverage = (points(full, column, "2012-01-06", "2012-02-06") for column in ("change", "from_coverage"))
    text = on("2012-02-06").card("moves")
    assert change < coverage < 0
    assert f"the measured sovereign risk fell by {-change:.2f} points" in text
    assert f"took off {-coverage:.2f} points, which is no change in the true risk" in text
    assert f"Without that it fell by {coverage - change:.2f} points" in text
    assert "Greece's part" not in text


def test_a_country_that_lapses_and_returns_leaves_the_whole_change_real(full, on):
    text, change = on("2011-10-20").card("moves"), points(full, "change", "2011-09-20", "2011-10-20")
    assert points(full, "from_coverage", "2011-09-20", "2011-10-20") == pytest.approx(0, abs=1e-9)
    assert f"From 2011-09-20 to 2011-10-20 the sovereign risk rose by {change:.2f} points" in text
    assert "true risk" not in text


def test_causes_of_opposite_sign_are_both_given_with_their_direction(full, on):
    down, up = (points(full, name, "2011-04-13", "2011-05-13") for name in ("from_volatilities", "from_spreads"))
    text = on("2011-05-13").card("moves")
    assert f"down most by spread volatilities (−{-down:.2f}), and up most by spread levels (+{up:.2f})" in text
    # The rescue of 10 May 2010, when spreads fell by a third, is 260 weekdays before.
    assert "On 2011-05-09 a turbulent spell left the window of 260 weekdays" in text


def test_at_the_exchange_greece_is_named_and_shows_for_its_market_risk(full, on):
    report = on("2012-03-12")
    sql = "SELECT risk_share FROM market_risk.contributions WHERE portfolio = 'debt' AND country = 'GR' AND date = ?"
    assert f"Greece – {query_warehouse(full, sql, day('2012-03-12')).item():.1%}" in report.card("whose")
    assert "Greece had a credit event on 2012-03-12" in report.card("moves")
    assert "credit event" not in report.card("moves", "debt_star")
    assert "credit event" not in on("2012-04-30").card("moves")


def test_the_jump_as_2008_leaves_the_window_of_contingent_claims_is_marked(latest):
    marked = latest.rows("distance-to-default").filter(volatility_case=3, left_window=1)
    assert set(marked.filter(date=day("2013-10-31"))["country"]) == {"BG", "HU", "RO"}
    assert marked["date"].min() > day("2013-01-01")


def test_a_long_history_is_drawn_by_week_says_so_and_shows_no_false_gaps(full, latest):
    drawn = latest.rows("weights").filter(portfolio="debt", country="DE")
    assert "Up to 2016-07-27 only Wednesdays are drawn" in latest.text("weights")
    sql = "SELECT date FROM indices.weights WHERE scheme = 'debt' AND country = 'DE' ORDER BY date"
    wanted = query_warehouse(full, sql).filter(
        (pl.col("date").dt.weekday() == 3) | (pl.col("date") > day("2016-07-27"))
    )
    assert drawn["date"].to_list() == wanted["date"].to_list()
    assert drawn["after_gap"][1:].sum() == 0
    greece = latest.rows("contributions").filter(portfolio="debt", country="GR")
    assert greece["date"].max() == day("2012-01-25")  # carried over its lapse of 2011, and no further
    assert greece.filter(pl.col("date").dt.year() == 2011)["after_gap"].sum() == 0
