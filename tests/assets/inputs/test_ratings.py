from datetime import date

import polars as pl
import pytest

from sov_pipeline.common.errors import UserError
from sov_pipeline.common.ratings import rating_in
from sov_pipeline.feeds.reading import read
from sov_pipeline.settings import Feed, load_settings
from tests.support import Project, day

ACTIONS = """Date,Country,Agency,Currency,Rating
2005-01-01,Germany,Moody's,Foreign,Aaa
2005-01-01,France,Moody's,Local,Aa1
2005-01-01,Italy,Moodys,Foreign,A1
2005-01-01,Italy,Standard & Poor's,Foreign,A
2005-01-01,Italy,Fitch Ratings,Foreign,BBB+
2011-03-01,Italy,Fitch,Local,CCC
2011-05-10,Italy,Fitch,Foreign,BB+ (Negative)
2011-06-11,Italy,S&P,Foreign,BB
2011-07-05,Italy,S&P,Foreign,(Negative)
2011-08-02,Italy,S&P,Foreign,NR
2011-08-16,Italy,Fitch,Foreign,BBB-
2011-07-15,Spain,Fitch,Foreign,AA
"""
SCHEMES = """[indices]
rated = { basis = "debt", min_rating = "Baa3" }
rated_risk = { basis = "debt", method = "risk_budget", min_rating = "BBB-" }
all = { basis = "debt" }
"""
TABLES = ("raw", "market", "calibrated", "indices")


def rows_of(text, **options):
    return read("r.csv", text.encode(), Feed(kind="ratings", path="r.csv", **options)).quotes


@pytest.fixture(scope="module")
def rated(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("rated"))
    project.add_feed("ratings", ACTIONS, SCHEMES)
    project.build(only=TABLES)
    return project


@pytest.mark.parametrize(
    ("rating", "texts"),
    {
        "BBB-": ["Baa3", "bbb-", "BBB\N{MINUS SIGN}", "BBB -", "BBB- *-", "BBB-u", "(P)Baa3", "BBB (low)", "BBB-/A-3"],
        "A": ["A2", "A", "A (Stable)", "A Negative", "A *-"],
        "AA": ["Aa", "Aa2", "AAu"],
        "CC": ["Ca"],
        "D": ["SD", "RD", "DDD"],
        None: ["A-1+", "P-1", "F1+", "AAA+", "Baa4", "15", "Stable", "A 1", "Bad", ""],
    }.items(),
)
def test_each_agencys_spelling_is_put_on_one_scale(rating, texts):
    assert [rating_in(text) for text in texts] == [rating] * len(texts)


def test_a_column_may_be_an_agencys_or_a_countrys():
    by_agency = rows_of("date,country,Moody's,S&P,S&P outlook\n2011-01-03,IT,Aa2,A+,Stable\n2011-02-01,IT,,A,Stable\n")
    assert by_agency.select("agency", "rating").rows() == [("Moody's", "AA"), ("S&P", "A+"), ("S&P", "A")]
    by_country = rows_of("date,Italy,Spain\n2011-01-03,A+,AA\n")
    assert by_country.select("country", "rating").rows() == [("ES", "AA"), ("IT", "A+")]


def test_of_two_ratings_on_one_day_the_lower_stands():
    rows = rows_of("date,country,rating\n2011-01-03,IT,BB\n2011-01-03,IT,A\n2011-01-04,IT,A\n")
    assert rows["rating"].to_list() == ["BB", "A"]


def test_what_is_no_rating_is_refused_with_its_place(project):
    with pytest.raises(UserError, match=r"3.*'BBX' is no long-term rating"):
        rows_of("date,country,rating\n2011-01-03,IT,A\n2011-01-04,IT,BBX\n")
    with pytest.raises(UserError, match="no column gives the rating"):
        rows_of("date,country,score\n2011-01-03,IT,A\n")
    project.configure(SCHEMES)
    with pytest.raises(UserError, match="needs a ratings feed"):
        load_settings(project.config)


def test_a_country_has_the_middle_of_three_ratings_and_the_lower_of_two(rated):
    rows = rated.sql("SELECT date, rating, investment_grade FROM market.ratings WHERE country = 'IT' ORDER BY date")
    assert rows.filter(pl.col("rating").ne_missing(pl.col("rating").shift())).rows() == [
        (date(2011, 1, 3), "A", True),
        (date(2011, 6, 13), "BB+", False),  # the Monday after the second downgrade
        (date(2011, 8, 16), "BBB-", True),
    ]
    assert rated.value("SELECT DISTINCT rating FROM market.ratings WHERE country = 'FR'") == "AA+"


@pytest.mark.parametrize("scheme", ["rated", "rated_risk"])
def test_an_index_follows_the_ratings_at_its_rebalances(rated, scheme):
    query = "SELECT min(date), max(date) FROM indices.weights WHERE scheme = ? AND country = ? AND weight = 0"
    assert rated.sql(query, scheme, "IT").row(0) == (date(2011, 6, 30), date(2011, 8, 30))
    assert rated.sql(query, scheme, "ES").row(0)[1] == date(2011, 7, 28)
    assert rated.sql(query, "all", "IT").row(0) == (None, None)


def test_a_member_with_no_rating_is_named(rated):
    found = rated.findings("left_out").filter(pl.col("message").str.contains("no rating"))
    assert (set(found["subject"]), found["date"].max()) == ({"ES"}, day("2011-07-14"))


def test_a_late_delivery_adds_to_the_ratings_and_restates_the_index(project):
    project.add_feed("ratings", ACTIONS, SCHEMES)
    project.build(only=TABLES)
    project.write("ratings", "date,country,agency,rating\n2011-09-01,DE,Moody's,B1\n")
    project.build(only=TABLES)
    last = project.sql(
        "SELECT country FROM indices.weights WHERE scheme = 'rated' AND date = '2011-09-30' AND weight > 0"
    )
    assert set(last["country"]) == {"ES", "FR", "IT"}
