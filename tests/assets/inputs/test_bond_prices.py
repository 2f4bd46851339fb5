"""A desk with bonds' prices for Germany and Italy, and yields for Germany at most."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from sov_pipeline.common.calendar import weekdays
from sov_pipeline.common.errors import UserError
from sov_pipeline.models import bond_analytics
from tests.support import Project, day, wide

DAYS = weekdays(day("2011-01-03"), day("2011-03-31"))
YEARS = (2013, 2014, 2015, 2016, 2018, 2020, 2022, 2025, 2031, 2041)
BONDS = {f"{country}00000{year}0": (country, f"{year}-03-15") for country in ("DE", "IT") for year in YEARS}
BONDS["DE0000020110"] = ("DE", "2011-03-15")
CHEAP, WRONG, THIN, UNKNOWN = "IT0000020180", "IT0000020200", "IT0000020220", "IT0000099990"
# Each country's curve is flat, so that its par yields are its bonds' yields.
_SHOCKS = np.random.default_rng(3).normal(0, 0.03, (len(DAYS), 2)).cumsum(axis=0)
LEVELS = {"DE": 3 + _SHOCKS[:, 0], "IT": 4.5 + _SHOCKS.sum(axis=1)}
FEEDS = "".join(f'[[feeds]]\nkind = "{kind}"\npath = "{kind}.csv"\n' for kind in ("securities", "bond_prices"))
TABLES = ("raw", "market")


def true_prices(isin):
    (country, maturity), spread = BONDS[isin], 0.6 * (isin == CHEAP)
    alive = np.datetime64(maturity) > DAYS
    yields, prices = (LEVELS[country][alive] + spread) / 100, np.full(len(DAYS), np.nan)
    prices[alive] = bond_analytics(
        DAYS[alive], maturity, 0.04, bond_yield=yields, frequency=1 + (country == "IT")
    ).clean_price
    return prices


def desk(root, text="", feeds=FEEDS):
    project = Project(root)
    project.write(
        "securities", "isin,coupon,maturity\n" + "".join(f"{isin},4,{end}\n" for isin, (_, end) in BONDS.items())
    )
    prices = np.column_stack([*map(true_prices, BONDS), 100 + _SHOCKS[:, 0]])
    project.tables["bond_prices"] = wide(DAYS, prices.round(6), [*BONDS, UNKNOWN]).fill_nan(None)
    project.change("bond_prices", WRONG, "2011-03-01", to=pl.col(WRONG) - 10)
    project.change("bond_prices", THIN, "2011-02-01", "2011-03-31")
    project.configure(text, feeds, countries=["DE", "IT"])
    return project


@pytest.fixture(scope="module")
def priced(tmp_path_factory):
    text = 'indices.even = { basis = "equal" }\nspreads = { source = "yields", reference = "DE" }'
    project = desk(tmp_path_factory.mktemp("priced"), text)
    project.build(only=(*TABLES, "calibrated", "indices"))
    return project


def rows_of(project, isin):
    return project.sql("FROM market.bond_prices WHERE isin = ? ORDER BY date", isin)


@pytest.mark.parametrize("country", LEVELS)
def test_a_country_with_only_prices_gets_its_yields_from_them(priced, country):
    query = "SELECT yield_pct FROM market.bond_yields WHERE country = ? AND tenor_years = 10 ORDER BY date"
    assert priced.sql(query, country)["yield_pct"].to_numpy() == pytest.approx(LEVELS[country], abs=0.002)
    assert priced.value("SELECT count(*) FROM indices.levels") == len(DAYS)
    assert priced.value("SELECT DISTINCT country FROM calibrated.spread_dynamics") == "IT"
    assert priced.value("SELECT max(tenor_years) FROM market.bond_yields") == 30


def test_the_spread_shows_the_cheap_bond(priced):
    spreads = priced.sql("SELECT isin, max(abs(spread_bp)) AS most FROM market.bond_prices GROUP BY isin")
    assert spreads.filter(pl.col("most") > 0.5)["isin"].to_list() == [CHEAP]
    assert rows_of(priced, CHEAP)["spread_bp"].to_numpy() == pytest.approx(60, abs=0.5)
    assert set(priced.findings("odd_price")["subject"]) == {CHEAP}


def test_a_wrong_or_missing_price_gives_way_to_the_curve(priced):
    for isin, first, days in ((WRONG, date(2011, 3, 1), 1), (THIN, date(2011, 2, 1), 43)):
        rows = rows_of(priced, isin)
        assert rows["clean_price"].to_numpy() == pytest.approx(true_prices(isin), abs=0.02)
        modelled = rows.filter(price_source="curve")
        assert (modelled["date"].min(), len(modelled), modelled["quoted_on"].n_unique()) == (first, days, 1)
    assert priced.findings("held_quotes").select("subject", "date").rows() == [(WRONG, date(2011, 3, 1))]
    assert rows_of(priced, "DE0000020110")["date"].max() == date(2011, 3, 14)


def test_a_bond_with_no_terms_is_named_and_has_only_its_price(priced):
    assert set(priced.findings("no_terms")["subject"]) == {UNKNOWN}
    assert rows_of(priced, UNKNOWN).select("price_source", "yield_pct", "spread_bp").unique().rows() == [
        ("quoted", None, None)
    ]


@pytest.mark.slow
def test_a_feeds_yields_prevail_until_they_lapse_and_day_by_day_gives_the_same_rows(tmp_path):
    ruling = f'[[quotes]]\nkind = "bond_prices"\nisin = "{WRONG}"\ndate = 2011-03-01\naction = "accept"\n'
    event = '[[credit_events]]\ncountry = "IT"\ndate = 2011-03-21\nbond_return = 0.0\n'
    project = desk(tmp_path, ruling + event, FEEDS + '[[feeds]]\nkind = "yields"\npath = "yields.csv"\n')
    project.write("yields", wide(DAYS[:30], LEVELS["DE"][:30, None] - 0.25, ["DE"]))
    for last in ("2011-01-31", "2011-02-01", "2011-02-21", "2011-03-01"):
        project.build(last=last, only=TABLES)
    project.build()
    feeds = project.sql("SELECT feed FROM market.bond_yields WHERE country = 'DE' AND tenor_years = 10 ORDER BY date")
    assert feeds["feed"].to_list() == [1] * 35 + [0] * (len(DAYS) - 35)
    assert rows_of(project, "DE0000020200")["spread_bp"].gather([0, -1]).to_list() == pytest.approx([25, 0], abs=0.2)
    assert set(rows_of(project, WRONG)["price_source"].head(42)) == {"quoted"}
    assert rows_of(project, THIN)["date"].max() == date(2011, 3, 18)
    project.assert_as_a_first_run()


def test_terms_count_from_their_date_and_a_conflict_suspends_them(tmp_path):
    project = desk(tmp_path)
    rows = [f"2011-01-10,{isin},4,{end}" for isin, (_, end) in BONDS.items()]
    rows += [f"2011-02-01,{WRONG},{coupon},2020-03-15" for coupon in (4, 5)] + [f"2011-02-03,{WRONG},4,2020-03-15"]
    project.write("securities", "\n".join(["date,isin,coupon,maturity", *rows]))
    project.build(last="2011-02-04")
    assert project.value("SELECT min(date) FROM market.fitted_curves") == date(2011, 1, 10)
    unknown = rows_of(project, WRONG).filter(pl.col("yield_pct").is_null(), pl.col("date") >= date(2011, 1, 10))
    assert unknown["date"].to_list() == [date(2011, 2, 1), date(2011, 2, 2)]
    assert project.findings("faulty_terms")["subject"].to_list() == [WRONG]


def test_month_ends_have_curves_and_prices_too(tmp_path):
    project = desk(tmp_path, 'calendar = "month-ends"')
    project.build(only=TABLES)
    last = rows_of(project, THIN).row(-1, named=True)
    assert (last["date"], last["price_source"]) == (date(2011, 3, 31), "curve")
    assert last["clean_price"] == pytest.approx(true_prices(THIN)[-1], abs=0.02)


def test_a_price_that_stays_the_same_is_frozen_unless_it_is_seldom_quoted(tmp_path):
    project = desk(tmp_path)
    project.change("bond_prices", WRONG, "2011-02-01", "2011-03-31", to=true_prices(WRONG)[20].round(6))
    project.change("bond_prices", THIN, "2011-03-31", to=true_prices(THIN)[20].round(6))
    project.build(only=TABLES)
    assert set(project.findings("stale_quotes")["subject"]) == {WRONG}
    assert [rows_of(project, isin)["price_source"][-1] for isin in (WRONG, THIN)] == ["curve", "quoted"]


def test_too_few_bonds_give_no_curve_and_stop_nothing(tmp_path):
    project = desk(tmp_path)
    project.write("bond_prices", project.tables["bond_prices"][:3, :6])
    assert project.build() is None
    assert "at least 6 different maturities, and has 5" in project.findings("no_curve")["message"][0]
    assert project.sql("SELECT count(yield_pct), count(spread_bp) FROM market.bond_prices").row(0) == (15, 0)


def test_a_delivery_in_another_unit_is_held(tmp_path):
    project = desk(tmp_path)
    prices = project.tables["bond_prices"]
    project.write("bond_prices", prices[:5])
    project.build(only="raw")
    project.write("bond_prices", prices[5:6].with_columns(pl.exclude("date") / 100))
    with pytest.raises(UserError, match="the unit seems to have changed"):
        project.build(only="raw")


@pytest.mark.slow
def test_a_corrected_coupon_restates_the_bonds_yields(tmp_path):
    project = desk(tmp_path)
    project.build()
    project.write("securities", f"isin,coupon,maturity\n{CHEAP},3.5,2018-03-15\n")
    project.build()
    assert rows_of(project, CHEAP)["spread_bp"].abs().max() < 15
    revised = project.sql("SELECT series, column_name, old_value, new_value FROM raw.revisions")
    assert revised.rows() == [(CHEAP, "coupon_pct", 4, 3.5)]
