"""One notion of what is fresh, what is open and what was restated, for every reader of it."""

import json
import re
from datetime import date

import polars as pl
import pytest

from sov_pipeline.engine.health import health_of, latest_due
from sov_pipeline.store.published import open_published
from tests.support import FEEDS, day


def health(project, on=None):
    with open_published(project.folder) as warehouse:
        return health_of(warehouse, day=on and day(on))


def states(project):
    return {table.name: table.state for table in health(project).tables}


@pytest.mark.parametrize(
    ("calendar", "every", "today", "due"),
    [
        ("weekdays", "step", "2011-07-31", "2011-07-29"),
        ("weekdays", "month", "2011-07-29", "2011-07-29"),
        ("weekdays", "month", "2011-07-28", "2011-06-30"),
        ("weekdays", "year", "2011-12-29", "2010-12-31"),
        ("weekdays", "year", "2011-12-30", "2011-12-30"),
        ("month-ends", "month", "2011-07-30", "2011-06-30"),
    ],
)
def test_the_latest_date_that_is_due(calendar, every, today, due):
    assert latest_due(calendar, every, day(today)) == day(due)


def test_a_feed_that_ends_is_one_cause_and_the_tables_on_it_are_not_fresh(project, cli):
    project.write("cds", project.tables["cds"].filter(pl.col("date") <= date(2011, 6, 30)))
    project.write("debt", project.tables["debt"].drop("ES"))
    project.configure("end = 2011-09-30")
    project.build()
    feed, other = health(project).causes
    assert (feed.table_name, feed.consequences > 8, "indices.targets" in feed.affects) == ("raw.cds", True, True)
    assert (other.subjects, "no debt figure" in other.message) == ("ES", True)
    found = states(project)
    assert [found[name] for name in ("raw.cds", "calibrated.spread_dynamics", "calibrated.sabr_beta")] == [
        "stops early"
    ] * 3
    assert (found["indices.levels"], found["raw.gdp"]) == ("fresh", "loaded")
    status = cli("status", "--check")
    assert (status.code, "Open findings: 2." in status.out, cli("status", "--strict").code) == (0, True, 1)
    cli("report")
    assert feed.message in (project.root / "report.html").read_text()
    assert not [cause for cause in health(project, "2011-06-30").causes if "debt" not in cause.message]


@pytest.mark.slow
def test_a_lost_series_explains_its_own_gaps_and_no_others(project):
    project.change("cds", "IT", "2011-08-01", "2011-09-30")
    project.configure("end = 2011-09-30\n[bonds]\nsuspension_weekdays = 20")
    project.build()
    (cause,) = health(project).causes
    assert (cause.table_name, cause.subjects) == ("market.cds_spreads", "IT")
    assert {"calibrated.spread_dynamics", "risk.portfolios"} <= set(cause.affects.split(", "))


def test_a_monthly_tables_warning_stays_open_between_month_ends(project):
    sheet = "date,country,local_currency,foreign_currency,base_money,local_debt,short_term_foreign_debt,"
    project.write("sheets", sheet + "long_term_foreign_debt,foreign_interest\n2010,HU,HUF,EUR,10,20,3,9,1\n")
    project.write("fx", "date,USD\n2011-08-31,1.4\n")
    project.write("rates", "date,R\n2011-08-31,1.4\n")
    more = [("balance_sheets", "sheets", ""), ("fx", "fx", "base = 'EUR'"), ("rates", "rates", "")]
    feeds = FEEDS + "".join(f"[[feeds]]\nkind = '{kind}'\npath = '{name}.csv'\n{rest}\n" for kind, name, rest in more)
    project.configure("end = 2011-09-14\n[cca]\nrate = 'R'", feeds)
    project.build(only=("raw", "market.", "cca.indicators"))
    (cause,) = (cause for cause in health(project).causes if cause.table_name == "cca.indicators")
    assert "no rate of HUF against EUR" in cause.message


def restated(project, column):
    return project.sql(
        """FROM meta.restatements WHERE table_name || '.' || column_name = ?
        AND snapshot = (SELECT snapshot FROM meta.warehouse)""",
        column,
    )


@pytest.mark.slow
def test_a_run_says_which_figures_it_restated_from_what_to_what_and_why(project, cli):
    def risks():
        return project.sql("SELECT date, portfolio, sovereign_risk FROM risk.portfolios").drop_nulls()

    project.configure("end = 2011-09-29")
    project.build()
    project.configure("end = 2011-09-30")
    project.build()
    assert project.sql("FROM meta.restatements").is_empty()  # a new day restates nothing

    old = risks()
    project.write("cds", project.tables["cds"].filter(date=day("2011-09-28")).with_columns(pl.col("IT") * 1.05))
    printed = cli("run").out
    both = old.join(risks(), on=["date", "portfolio"]).with_columns(
        move=(pl.col("sovereign_risk_right") - pl.col("sovereign_risk")).abs()
    )
    moved = both.filter(pl.col("move") > 1e-9).sort("move")
    when, portfolio, was, now, _ = moved.row(-1)
    row = restated(project, "risk.portfolios.sovereign_risk").row(0, named=True)
    assert (row["figures"], row["first_date"], row["example"]) == (len(moved), day("2011-09-28"), f"{when} {portfolio}")
    assert (row["old_value"], row["new_value"]) == (was, now)
    delivery = project.value("SELECT id FROM meta.deliveries WHERE first_date = '2011-09-28'")
    assert row["cause"] == f"delivery {delivery} (cds.csv)"
    assert restated(project, "sbbs.tranche_yields.yield_pct").is_empty()
    for text in (printed, cli("status").out, project.folder.report.read_text()):
        assert re.search(f"(?s)restated by delivery {delivery}.*{portfolio} went from {was:.5g} to {now:.5g}", text)

    assert cli("deliveries", "reject", delivery).code == 0
    project.configure("end = 2011-09-30\n[sbbs]\ncorrelation = 0.3")
    project.build()
    assert "no longer counts" in restated(project, "risk.portfolios.sovereign_risk")["cause"].item()
    assert restated(project, "sbbs.tranche_yields.yield_pct")["cause"].item().startswith("changed settings")
    project.build()
    assert "restated" not in cli("status").out


@pytest.mark.slow
def test_the_webhook_hears_the_open_warnings_with_a_failure(project, server, cli, monkeypatch):
    project.change("cds", "IT", "2011-09-30", to=pl.col("IT") * 3)
    project.configure("end = 2011-09-30")
    project.build()
    monkeypatch.setenv("SOV_WEBHOOK_URL", server.url)
    project.write("cds", "date,IT\n2011-09-30,oops\n")
    assert cli("run").code == 1
    (alert,) = (json.loads(asked.body) for asked in server.requests)
    assert alert["open_warnings"] == list(map(str, health(project).causes)) != []
