"""The limits on lines, portfolios and securities hold for one file, and for what several reach together."""

import polars as pl
import pytest

from sov_pipeline.api.holdings import read_holdings
from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.parsing import limits
from sov_pipeline.feeds.reading import read
from sov_pipeline.settings import Feed
from tests.feeds.deliveries.desk import Desk
from tests.support import Project


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    for name in ("LINES", "PORTFOLIOS", "SECURITIES"):
        monkeypatch.setattr(limits, name, 2)


def holdings(portfolios, day="2011-09-01"):
    """A line for each letter, in the portfolio of that name."""
    lines = pl.DataFrame({"portfolio": list(portfolios)})
    return lines.with_columns(date=pl.lit(day), issuer=pl.lit("IT"), notional=100, duration=5)


def bonds(letters, day="2011-09-01"):
    isins = pl.DataFrame({"isin": [f"DE00000000{letter}1" for letter in letters]})
    return isins.with_columns(date=pl.lit(day), coupon=2, maturity=pl.lit("2030-01-15"), price=99.5)


def rows_of(kind, table, **settings):
    return read("f.csv", table.write_csv().encode(), Feed(kind=kind, path="f.csv", **settings)).quotes


def test_lines_are_counted_by_portfolio_and_date():
    assert len(rows_of("holdings", pl.concat([holdings("AABB"), holdings("AABB", "2011-09-02")]))) == 8
    with pytest.raises(UserError, match=r"f\.csv: it gives 'B' 3 lines on 2011-09-01, more than the limit of 2\. Add"):
        rows_of("holdings", holdings("ABBB"))
    with pytest.raises(UserError, match="it gives the portfolio 4 lines"):
        rows_of("holdings", holdings("AABB"), portfolio="all")


def test_a_data_frame_has_the_limits_of_a_file():
    with pytest.raises(UserError, match="the data frame: it has 3 portfolios, more than the limit of 2"):
        read_holdings(holdings("ABC"), {})
    assert len(read_holdings(holdings("ABC"), {"where": {"portfolio": "C"}}).rows) == 1


@pytest.mark.parametrize("kind", ["securities", "bond_prices"])
def test_an_isin_counts_once_however_many_its_dates(kind):
    assert len(rows_of(kind, pl.concat([bonds("AB"), bonds("AB", "2011-09-02")]))) == 4
    with pytest.raises(UserError, match="it has 3 securities, more than the limit of 2"):
        rows_of(kind, bonds("ABC"))


def test_prices_with_a_column_for_each_isin_have_the_limit_too():
    with pytest.raises(UserError, match="it has 3 securities"):
        rows_of("bond_prices", bonds("ABC").pivot("isin", index="date", values="price"))


@pytest.mark.parametrize(
    ("kind", "options", "first", "second", "cause"),
    [
        ("holdings", "", holdings("AB"), holdings("BC", "2011-09-02"), "it makes 3 portfolios"),
        ("holdings", 'combine = "add"', holdings("AA"), holdings("A"), "it gives 'A' 3 lines on 2011-09-01"),
        ("securities", "", bonds("AB"), bonds("BC", "2011-09-02"), "it makes 3 securities"),
        ("bond_prices", "", bonds("AB"), bonds("BC", "2011-09-02"), "it makes 3 securities"),
    ],
)
def test_the_file_that_takes_a_feed_past_a_limit_is_held_and_cannot_be_accepted(
    tmp_path, kind, options, first, second, cause
):
    desk = Desk(tmp_path, kind, "in/*.csv", options)
    desk.put(first, "in/one.csv")
    before = desk.run().rows
    desk.put(second, "in/two.csv")
    (stop,) = desk.run().stops
    assert f"in/two.csv: with other files, {cause}" in str(stop)
    with pytest.raises(UserError, match="can't be accepted"):
        desk.decide(desk.deliveries[-1], "accepted")
    (tmp_path / "in/two.csv").unlink()
    assert not desk.run().stops
    assert desk.history.rows.equals(before)


@pytest.mark.parametrize(
    ("kind", "first", "second", "cause"),
    [
        ("holdings", holdings("AB"), holdings("C"), "it makes 3 portfolios"),
        ("holdings", holdings("AA"), holdings("A", "2011-09-02"), "it gives 'A' 3 lines on 2011-09-02"),
        ("securities", bonds("AB"), bonds("BC"), "it makes 3 securities"),
    ],
)
def test_feeds_that_pass_a_limit_together_stop_the_run_at_the_last_file(tmp_path, kind, first, second, cause):
    project = Project(tmp_path, last="2011-01-31")
    project.write("one", first)
    project.write("two", second)
    paths = (("cds", "cds"), ("yields", "yields"), (kind, "one"), (kind, "two"))
    project.configure(feeds="".join(f'[[feeds]]\nkind = "{each}"\npath = "{name}.csv"\n' for each, name in paths))
    with pytest.raises(UserError, match=rf"two\.csv: with other files, {cause}.*sov deliveries reject d\w+"):
        project.build(only=f"raw.{kind}")


def test_a_file_far_over_a_limit_is_refused_from_its_first_rows(monkeypatch):
    monkeypatch.setattr(limits, "LINES", 100)
    with pytest.raises(UserError, match=r"f\.csv, in its first 110 rows: it gives 'A' 109 lines on 2011-09-01"):
        rows_of("holdings", holdings("A" * 500))
    monkeypatch.setattr(limits, "SECURITIES", 20)
    with pytest.raises(UserError, match="in its first 22 rows: it has 21 securities"):
        rows_of("securities", bonds("ABCDEFGHIJKLMNOPQRSTUVWXYZ" * 2))


@pytest.mark.parametrize("choice", [{"where": {"portfolio": "B"}}, {"from": "2011-09-02"}])
def test_first_rows_that_are_not_wanted_count_for_no_limit(monkeypatch, choice):
    monkeypatch.setattr(limits, "LINES", 100)
    assert len(rows_of("holdings", pl.concat([holdings("A" * 500), holdings("BB", "2011-09-02")]), **choice)) == 2
