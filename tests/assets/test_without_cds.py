"""Yield spreads, month ends, and the public preset."""

import json

import numpy as np
import polars as pl
import pytest

from sov_pipeline.common.calendar import MONTH_ENDS, WEEKDAYS
from sov_pipeline.common.countries import EURO_ELEVEN
from sov_pipeline.common.errors import UserError
from sov_pipeline.common.measures import LEVELS_DIFFER
from sov_pipeline.store.folder import Folder
from tests.replay import MAINTENANCE, Reply
from tests.support import COUNTRIES, FEEDS, Project, assert_same_rows, day, wide

OVER_GERMANY = "[spreads]\nsource = 'yields'\nreference = 'DE'\n"
MONTHLY = "calendar = 'month-ends'\n"
NO_CDS = "[[feeds]]" + FEEDS.split("[[feeds]]", 2)[2]
MONTHS = MONTH_ENDS.between(day("2008-01-01"), day("2012-06-30"))


def monthly_yields(names):
    shocks = np.random.default_rng(1).normal(size=(len(MONTHS), len(names) + 1))
    return wide(MONTHS, (3 + np.cumsum(0.1 * shocks[:, :1] + 0.06 * shocks[:, 1:], axis=0)).round(3), names)


@pytest.fixture
def monthly(project):
    project.tables["yields"] = monthly_yields(COUNTRIES)
    project.write("yields", project.tables["yields"])
    project.configure(MONTHLY + OVER_GERMANY, NO_CDS, start="2008-01-01")
    return project


@pytest.mark.parametrize("calendar", [WEEKDAYS, MONTH_ENDS])
@pytest.mark.parametrize("steps", [0, 1, 36, 1040])
def test_looking_back_adds_just_so_many_steps(calendar, steps):
    days = calendar.between(day("2012-02-01"), day("2012-04-30"))
    longer = calendar.looking_back(days, steps)
    assert len(longer) == len(days) + steps
    assert (longer == calendar.between(longer[0].item(), days[-1].item())).all()


@pytest.mark.parametrize("case", ["monthly", "daily"])
def test_risk_is_that_of_absolute_changes_in_the_spread_over_the_reference(request, project, case):
    window, per_year = (36, 12) if case == "monthly" else (260, 260)
    request.getfixturevalue("monthly") if case == "monthly" else project.configure(OVER_GERMANY)
    project.build()
    yields = project.tables["yields"].drop("date").to_numpy() / 100
    spreads = yields[:, 1:] - yields[:, :1]
    assert case == "daily" or (spreads < 0).any()
    covariance = 6.1**2 * per_year * np.cov(np.diff(spreads, axis=0)[-window:].T)
    last = "date = (SELECT history_end FROM meta.warehouse)"
    rows = project.sql(f"FROM risk.contributions WHERE {last} AND portfolio = 'debt' ORDER BY country")
    weight = rows["weight"].to_numpy()
    assert (rows["country"].to_list(), set(rows["measure"])) == (COUNTRIES[1:], {"yields"})
    np.testing.assert_allclose(rows["bond_volatility"], np.sqrt(np.diag(covariance)))
    np.testing.assert_allclose(rows["risk_contribution"].sum(), np.sqrt(weight @ covariance @ weight))
    total = project.sql(f"FROM risk.portfolios WHERE {last} AND portfolio = 'debt'").row(0, named=True)
    assert (total["coverage"], total["implied_rating"]) == (pytest.approx(weight.sum()), None)
    assert total["spread_bp"] == pytest.approx(10_000 * weight @ spreads[-1])
    assert project.findings("low_coverage").filter(date=total["date"]).is_empty()
    targets = project.sql(f"FROM indices.targets WHERE {last} AND scheme = 'gdp_rb' ORDER BY country")
    target, budget = targets["target_weight"].to_numpy(), targets["budget"].to_numpy()
    parts = target[1:] * (covariance @ target[1:])
    assert target[0] == pytest.approx(budget[0]) == 2550 / 7220
    np.testing.assert_allclose(parts / parts.sum(), budget[1:] / budget[1:].sum())


def test_limits_bind_the_reference_too(monthly):
    scheme = "[indices]\nrb = { basis = 'gdp', method = 'risk_budget', max_weight = { DE = 0.2, GIIPS = 0.25 } }"
    monthly.configure(MONTHLY + OVER_GERMANY + scheme, NO_CDS, start="2008-01-01")
    monthly.build()
    weights = dict(monthly.sql("SELECT country, target_weight FROM indices.targets WHERE date = '2012-06-30'").rows())
    assert (weights["DE"], weights["ES"] + weights["IT"]) == pytest.approx((0.2, 0.25))


def test_months_have_their_own_carry_events_returns_and_statistics(monthly):
    monthly.change("yields", "IT", "2011-01-01", "2011-02-28")
    event = "[[credit_events]]\ncountry = 'ES'\ndate = 2012-03-12\nbond_return = -0.1\n"
    monthly.configure(MONTHLY + OVER_GERMANY + event, NO_CDS, start="2008-01-01")
    monthly.build()
    italy = monthly.sql("FROM market.yield_spreads WHERE country = 'IT' AND date BETWEEN '2010-12-01' AND '2011-03-31'")
    assert italy.select(pl.col("date").dt.month(), "status").rows() == [(12, "quoted"), (1, "carried"), (3, "quoted")]
    assert italy["spread_bp"][0] == italy["spread_bp"][1]
    returns = dict(
        monthly.sql("SELECT country, daily_return FROM indices.bond_returns WHERE date = '2012-03-31'").rows()
    )
    before, after = monthly.tables["yields"]["FR"][-5:-3] / 100
    move = after - before
    assert (returns["ES"], returns["FR"]) == (-0.1, pytest.approx(np.exp(-6.1 * move) * (1 + before / 12) - 1))
    assert (
        monthly.value(
            "SELECT observations FROM calibrated.spread_dynamics WHERE country = 'ES' AND date = '2012-06-30'"
        )
        == 35
    )
    levels = monthly.sql("FROM indices.levels WHERE scheme = 'debt' ORDER BY date")
    volatility = monthly.value(
        "SELECT volatility FROM indices.statistics('2000-01-01', '2020-01-01') WHERE scheme = 'debt'"
    )
    assert volatility == pytest.approx(levels["daily_return"][1:].std() * 12**0.5)
    assert monthly.value("SELECT bool_and(rebalanced) FROM indices.weights")


def test_daily_feeds_on_month_ends_give_each_whole_month_its_last_quote_and_its_return(tmp_path):
    project = Project(tmp_path, last="2011-09-29")
    days = project.tables["cds"]["date"][10:]
    project.add_feed("bond_returns", pl.DataFrame({"date": days, "IT": 0.001}), MONTHLY)
    project.build()
    assert project.value("SELECT history_end FROM meta.warehouse") == day("2011-08-31")
    friday = project.tables["cds"].filter(date=day("2011-07-29"))["IT"].item()
    assert (
        project.value("SELECT spread_bp FROM market.cds_spreads WHERE country = 'IT' AND date = '2011-07-31'") == friday
    )
    returns = project.sql("FROM indices.bond_returns WHERE country = 'IT' ORDER BY date")
    assert returns["status"][:2].to_list() == ["modelled", "given"]
    assert returns["daily_return"][1] == pytest.approx(1.001**20 - 1)


def test_monthly_quotes_on_weekdays_are_pointed_out(monthly):
    monthly.configure(feeds=NO_CDS)
    monthly.build(only="raw")
    assert "month-ends" in monthly.findings("implausible")["message"].item()


@pytest.mark.slow
def test_month_by_month_and_restated_gives_a_first_runs_rows(monthly):
    for last in ("2011-04-15", "2011-04-30", "2012-01-31"):
        monthly.build(last=last)
    monthly.change("yields", "DE", "2011-02-28", to=pl.col("DE") + 0.1)
    monthly.build()
    monthly.assert_as_a_first_run()


def test_every_output_says_which_measure_it_holds(monthly, cli):
    monthly.build()
    monthly.write("bonds", "country,notional,duration\nIT,60,5\nDE,40,5\n")
    risk = cli("risk", "bonds.csv", "--date", "2012-05-15", "--shock", "IT=-500bp", "--format", "json")
    answer = json.loads(risk.out)
    volatility = monthly.value(
        "SELECT volatility FROM calibrated.spread_dynamics WHERE country = 'IT' AND date = '2012-04-30'"
    )
    assert (answer["date"], answer["measure"]) == ("2012-04-30", "yields")
    assert answer["sovereign_risk"] == answer["shocked_sovereign_risk"] == pytest.approx(0.6 * 5 * volatility)
    assert "DE is the reference" in risk.err
    status = cli("status").out
    assert "sbbs.tail_risk, sbbs.yield_changes: needs daily data" in status
    for text in (status, cli("risk", "bonds.csv").out, cli("sql", "FROM risk.groups").err):
        assert f"yield spreads over DE. {LEVELS_DIFFER}" in text
    comments = monthly.sql("FROM duckdb_tables() WHERE schema_name IN ('risk', 'calibrated')")["comment"]
    assert comments.str.contains("yield spreads over DE").all()


@pytest.mark.slow
def test_changing_the_measure_relabels_and_rebuilds(project):
    project.build()
    project.configure(OVER_GERMANY)
    project.build()
    assert "over DE" in project.value("SELECT comment FROM duckdb_tables() WHERE table_name = 'levels'")
    project.assert_as_a_first_run()


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[spreads]\nsource = 'yields'", "need `reference`"),
        ("[spreads]\nreference = 'DE'", "is for yield spreads"),
        (OVER_GERMANY + "[calibration]\nbeta = 'fitted'", "its β is 0"),
    ],
)
def test_settings_at_odds_with_the_measure_are_refused(project, text, said):
    project.configure(text)
    with pytest.raises(UserError, match=said):
        project.build()


@pytest.mark.slow
def test_the_public_preset_builds_survives_faults_and_picks_up_a_revision(project, server):
    years = [day(f"{year}-12-31") for year in range(2005, 2012)]
    amounts = wide(years, np.outer(np.linspace(1, 1.2, 7), np.arange(1, 12) * 1e5), EURO_ELEVEN)
    wides = {"yields": monthly_yields(EURO_ELEVEN), "gdp": amounts, "debt": amounts}
    tables = {kind: rows.unpivot(index="date", variable_name="country") for kind, rows in wides.items()}
    project.config.unlink()
    assert project.sov("init", ".", "--preset", "public").returncode == 0
    assert server.public_preset().count("base_url = ") == project.config.read_text().count("service = ") + 1
    project.config.write_text(server.public_preset())

    server.routes["/"] = Reply(status=503)
    down = project.sov("run")
    assert (down.returncode, down.stderr.count("Error:"), "Traceback" in down.stderr) == (1, 1, False)
    assert "HTTP 503, and no earlier reply is stored" in down.stderr

    server.routes.clear()
    server.serve_euro_area(tables)
    server.faults = [Reply(status=503), Reply(MAINTENANCE)]
    first = project.sov("run")
    assert ("Tranche yields, 2012-06-30" in first.stdout, "yield spreads over DE" in first.stdout) == (True, True)
    weights = project.sql("FROM indices.weights ORDER BY ALL")

    server.faults = [*[Reply(status=503)] * 4, *[Reply(MAINTENANCE)] * 4, Reply()]
    assert project.sov("run").stderr.count("the feed is stale") == len(project.findings("service")) == 3
    assert project.sql("FROM indices.weights ORDER BY ALL").equals(weights)

    revised = (pl.col("country") == "IT") & (pl.col("date") == day("2012-03-31"))
    tables["yields"] = tables["yields"].with_columns(pl.col("value") + 0.25 * revised)
    server.requests.clear()
    assert project.sov("run").returncode == 0
    assert sorted(asked.parameters["startPeriod"] for asked in server.requests) == ["2007", "2007", "2012-01"]
    assert project.sql("SELECT series, round(new_value - old_value, 9) FROM raw.revisions").rows() == [("IT", 0.25)]
    assert project.value("SELECT min(date) FROM indices.restatements") == day("2012-03-31")
    assert project.findings("service").is_empty()

    server.requests.clear()
    assert project.sov("run", "--start", "2010-01-01").returncode == 0
    offline = Folder(project.root / "offline")
    offline.root.mkdir()
    project.folder.deliveries.rename(offline.deliveries)
    assert project.sov("run", "--offline", "--warehouse", offline.root).returncode == 0
    assert not server.requests
    assert_same_rows(project.folder, offline)
