"""What the report says, read from its source."""

import re
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from sov_pipeline.commands.report import print_report
from sov_pipeline.common.errors import UserError
from sov_pipeline.report import page
from sov_pipeline.report.page import write_report
from sov_pipeline.store.folder import Folder
from tests.report.conftest import HOSTILE
from tests.report.reading import Report
from tests.support import Project, day


def risk_on(project, when, portfolio="debt"):
    sql = "SELECT 100 * sovereign_risk FROM risk.portfolios WHERE portfolio = ? AND date = ?"
    return project.value(sql, portfolio, day(when))


def minus(text):
    return text.replace("-", "−")


def test_the_first_screen_gives_the_risk_its_largest_source_and_its_change(built, plain):
    text, risk = plain.text("headline"), risk_on(built, "2011-09-30")
    top = built.sql("FROM risk.contributions WHERE portfolio = 'debt' ORDER BY date DESC, risk_share DESC").row(
        0, named=True
    )
    name = {"IT": "Italy", "ES": "Spain"}[top["country"]]
    day_change, month_change = risk - risk_on(built, "2011-09-29"), risk - risk_on(built, "2011-08-30")
    spreads = built.value(
        "SELECT 100 * sum(from_spreads) FROM risk.changes WHERE portfolio = 'debt' AND date > '2011-08-30'"
    )
    assert "Data to Friday 30 September 2011" in plain.text()
    assert f"Sovereign risk {risk:.2f}% a year, from CDS" in plain.card("worth")
    assert "Portfolio Weighted by debt The benchmark, debt in the settings." in text
    assert (
        f"{name} brings {top['risk_share']:.1%} of the sovereign risk, with {top['weight']:.1%} of the weight" in text
    )
    assert minus(f"Sovereign risk {day_change:+.2f} {month_change:+.2f}") in text
    assert minus(f"spread levels ({spreads:+.2f})") in text
    assert "Simulated" not in plain.text()


def test_data_that_stop_long_before_today_are_called_stale(plain):
    assert "The data are stale" in plain.text("headline")


def test_a_clean_day_passes_every_check(built, tmp_path):
    assert "Every check passes" in Report(built.folder, tmp_path / "r.html", day("2011-09-15")).text("headline")


def test_the_first_screen_names_what_is_wrong_with_the_day(troubled, tmp_path):
    report = Report(troubled.folder, tmp_path / "r.html")
    text = report.text("headline")
    assert "Take care" in text
    assert "CDS: carried for France; held for Germany; missing for Spain." in text
    assert "of the portfolio: it leaves out Spain" in text
    assert "Over 1 month the sovereign risk isn't like for like. No longer counted: Spain." in text
    assert "2011-09-30 Germany the CDS quote of 900 is held" in report.text("held")
    old, new = troubled.sql("SELECT old_value, new_value FROM raw.revisions").row(0)
    assert "Published figures were restated by" in report.card("trust")
    assert "risk.portfolios.sovereign_risk" in report.text("restated-figures")
    assert f"2011-08-15 The CDS feed France spread_bp {old:g} {new:g}" in report.text("restated")


@pytest.mark.slow
def test_a_change_across_unmeasured_days_is_not_split_and_an_old_risk_says_so(project, tmp_path):
    for country in ("DE", "ES", "FR", "IT"):
        project.change("cds", country, "2011-08-22", "2011-09-02")
        project.change("cds", country, "2011-09-12", "2011-09-30")
    project.configure("[bonds]\nsuspension_weekdays = 0")
    project.build(only=("raw", "market", "calibrated", "indices", "risk"))
    project.folder.record_failure("a broken feed")
    report = Report(project.folder, tmp_path / "r.html")
    text = report.text("headline")
    assert f"{risk_on(project, '2011-09-16'):.2f}% a year, on 2011-09-16" in text
    assert "Sovereign risk was last measured on 2011-09-16" in text
    assert "The change over 1 month can't be split by cause" in text
    assert "The last run failed" in text
    assert "2011-09-16: there is nothing later, though the report runs to 2011-09-30" in report.text("contributions")
    assert "With no target after 2011-09-16" in report.text("statistics")


def test_users_names_are_text_and_never_markup(troubled, tmp_path):
    report = Report(troubled.folder, tmp_path / "r.html")
    ours = report.source.replace(page._charting_library().decode(), "")
    assert len(re.findall("<script", ours)) == len(re.findall("</script", ours)) == 3
    assert "<img" not in ours
    assert HOSTILE in report.text("headline")
    assert report.text("characteristics").count(HOSTILE) == 4
    assert {HOSTILE, "<script>"} < set(report.rows("contributions")["portfolio"])


def test_each_chart_holds_exactly_the_rows_of_the_sql_that_it_shows(built, plain):
    assert len(plain.charts) > 10
    for name, chart in plain.charts.items():
        drawn, queried = plain.rows(name).drop("after_gap", strict=False), built.sql(*plain.queries(name))
        for column in drawn.iter_columns():
            rounding = 0.5001 / 10 ** chart["rows"]["columns"][column.name].get("decimals", 0)
            assert_frame_equal(
                column.to_frame(), queried.select(column.name), abs_tol=rounding, rel_tol=0, check_dtypes=False
            )


def test_what_is_switched_off_takes_one_line_that_unfolds_to_what_would_fill_it(plain):
    line, _, lacks = plain.text("switched-off").partition(" “")
    assert line.startswith("Not in this report: ")
    assert "against active funds” needs a funds feed" in lacks
    assert "Contingent claims” needs a balance_sheets feed" in lacks
    assert 'id="funds"' not in plain.markup
    assert "There are no figures for this up to 2011-09-30" in plain.text("tail-risk")


@pytest.mark.parametrize(("kept", "lost"), [("cds", "yields"), ("yields", "cds")])
def test_one_feed_and_two_countries_are_enough(project, tmp_path, kept, lost):
    project.configure(feeds=f'[[feeds]]\nkind = "{kept}"\npath = "{kept}.csv"', countries=["DE", "IT"])
    project.build()
    report = Report(project.folder, tmp_path / "r.html")
    assert "No risk has been measured" in report.text("headline")
    assert f"a {lost} feed" in report.text("switched-off")
    assert set(report.rows("coverage").filter(countries="Members")["country"]) == {"DE", "IT"}


def test_tables_that_lag_or_were_never_built_are_named(project, tmp_path):
    project.build(last="2011-06-15", only=("raw", "market"))
    report = Report(project.folder, tmp_path / "r.html")
    assert "aren't built through 2011-09-30" in report.text("headline")
    assert "2011-06-15: there is nothing later" in report.text("spreads")
    assert "“Indices” hasn't been built yet: sov run builds it" in report.text("switched-off")


@pytest.mark.slow
def test_an_earlier_day_gives_what_a_history_ending_then_gives(built, tmp_path):
    cut = Project(tmp_path / "cut")
    cut.configure("end = 2011-08-12")
    cut.build()
    then, as_of = Report(cut.folder, tmp_path / "a.html"), Report(built.folder, tmp_path / "b.html", day("2011-08-14"))
    assert "As of Friday 12 August 2011" in as_of.text()
    assert as_of.charts == then.charts
    for name in (
        "statistics",
        "characteristics",
        "statuses",
        "market-countries",
        "scenarios",
        "ranking",
        "return-periods",
    ):
        assert as_of.text(name) == then.text(name)
    for name in ("worth", "stress", "whose", "moves"):
        assert as_of.card(name) == then.card(name)
    assert max(re.findall(r"2011-\d\d-\d\d", as_of.text())) == "2011-08-12"


def test_the_history_s_first_day_has_a_report(built, tmp_path):
    assert "No risk has been measured" in Report(built.folder, tmp_path / "r.html", day("2011-01-03")).text("headline")


@pytest.mark.parametrize("when", ["2011-01-02", "2011-10-03", "0001-01-01", "9999-12-31"])
def test_a_day_outside_the_history_is_refused(built, tmp_path, when):
    with pytest.raises(UserError, match="history runs from 2011-01-03 to 2011-09-30"):
        write_report(built.folder, tmp_path / "r.html", day(when))
    assert not list(tmp_path.iterdir())


def test_a_report_too_large_is_thinned_says_so_and_keeps_extremes_and_gaps(troubled, tmp_path, monkeypatch):
    whole = Report(troubled.folder, tmp_path / "whole.html")
    monkeypatch.setattr(page, "LARGEST_FILE", whole.path.stat().st_size - 14_000)
    small = Report(troubled.folder, tmp_path / "small.html")
    assert small.path.stat().st_size < page.LARGEST_FILE
    thinned = [name for name in small.charts if len(small.rows(name)) < len(whole.rows(name))]
    assert {"weights", "tranche-yields"} <= set(thinned)
    for name in small.charts:
        assert ("Thinned" in small.text(name)) == (name in thinned)
    for name in thinned:
        series, values = whole.charts[name]["choices"]["columns"] + whole.charts[name]["by"], pl.col(pl.Float64)
        summary = [values.min().name.suffix("_min"), values.max().name.suffix("_max"), pl.col("date").max()]
        summary.append(pl.col("date").filter(pl.col("after_gap") == 1).alias("gaps"))
        assert_frame_equal(*(each.rows(name).group_by(series).agg(summary).sort(series) for each in (whole, small)))
    stacked = small.rows("weights").group_by("portfolio", "date").agg(pl.sum("weight_pct"))
    assert np.allclose(stacked["weight_pct"], 100, atol=0.03)


def test_the_command_writes_beside_the_user_and_prints_where(built, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    print_report(built.folder, None, None)
    assert capsys.readouterr().out == f"{tmp_path / 'report.html'}\n"
    assert (tmp_path / "report.html").read_text(encoding="utf-8").lstrip().startswith("<!DOCTYPE html>")


@pytest.mark.parametrize(
    "name", ["warehouse.duckdb", "warehouse.duckdb.wal", "private/lock", "snapshots/x", "deliveries/x"]
)
def test_the_command_never_writes_over_the_warehouse(built, tmp_path, name):
    (tmp_path / "link").symlink_to(built.folder.root)
    with pytest.raises(UserError, match="warehouse's own files"):
        print_report(built.folder, tmp_path / "link" / name, None)


def test_a_bad_place_or_no_warehouse_is_one_clear_error(built, tmp_path):
    with pytest.raises(UserError, match="this is a folder"):
        print_report(built.folder, tmp_path, None)
    with pytest.raises(UserError, match="can't be written"):
        print_report(built.folder, built.config / "report.html", None)
    with pytest.raises(UserError, match="nothing has been published"):
        print_report(Folder(tmp_path), tmp_path / "r.html", None)


@pytest.mark.slow
def test_writing_a_report_imports_nothing_slow(built, tmp_path):
    script = f"""
import sys, pathlib
from sov_pipeline.report.page import write_report
from sov_pipeline.store.folder import Folder
write_report(Folder(pathlib.Path({str(built.folder.root)!r})), pathlib.Path({str(tmp_path / "r.html")!r}))
print(sorted({{"dagster", "numba", "plotly", "scipy", "statsmodels"}} & set(sys.modules)))"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60).stdout == "[]\n"
