"""Books with every kind of line, on real markets, against providers, exchanges and a trial implementation."""

import numpy as np
import polars as pl
import pytest

import sov_pipeline
from tests.report.reading import Report
from tests.support import Project, day, query_warehouse


@pytest.fixture(scope="module")
def mixed(shared, built_once):
    return built_once("mixed", "run", "--config", shared / "real" / "mixed.toml")


@pytest.fixture(scope="module")
def emerging(shared, built_once):
    return built_once("emerging", "run", "--config", shared / "real" / "emerging.toml")


@pytest.fixture(scope="module")
def treasuries(shared, built_once):
    return built_once("treasuries", "run", "--config", shared / "real" / "treasuries.toml")


def rows_on(folder, table, portfolio, when):
    return query_warehouse(folder, f"FROM market_risk.{table} WHERE portfolio = ? AND date = ?", portfolio, day(when))


def row_on(folder, portfolio, when):
    return rows_on(folder, "portfolios", portfolio, when).row(0, named=True)


def reference(shared, name):
    return pl.read_csv(shared / "reference" / f"{name}.csv", try_parse_dates=True, infer_schema_length=None)


def weekly(ours, theirs):
    """From two frames of dates and daily returns. A weekend's quote counts in its week."""
    week = pl.col("date").dt.truncate("1w")
    sums = (rows.drop_nulls().group_by(week).agg(pl.exclude("date").log1p().sum()) for rows in (ours, theirs))
    return next(sums).join(next(sums), on="date").drop("date").to_numpy().T


def test_the_mixed_book(mixed):
    row = row_on(mixed, "book", "2025-08-21")
    assert row["market_value"] == pytest.approx(85_887_000, rel=0.001)
    assert row["dv01"] == pytest.approx(62_500, rel=0.04)
    lines = rows_on(mixed, "positions", "book", "2025-08-21")
    dv01 = dict(lines["name", "dv01"].rows())
    assert [dv01[name] for name in ("Bund future", "BTP future", "Receiver swap")] == pytest.approx(
        [-5_840, 1_770, 4_420], rel=0.08
    )
    assert (len(lines), lines.filter(measured="none")["instrument"].to_list()) == (17, ["other"])
    stress = dict(rows_on(mixed, "stress", "book", "2025-08-21")["scenario", "pnl"].rows())
    assert stress["italy_defaults"] == pytest.approx(-17.4e6, rel=0.06)
    assert abs(stress["dollar_falls"]) < 30_000
    limits = rows_on(mixed, "limits", "book", "2025-08-21")
    assert dict(limits["name", "status"].rows()) == {"italy": "breached", "duration": "near"}
    assert limits.filter(name="italy")["value"].item() == pytest.approx(0.406, abs=0.005)


def test_a_treasurys_yield_over_a_bunds_is_no_credit_spread(mixed):
    assert set(query_warehouse(mixed, "FROM risk.contributions")["country"]) == {"IT"}


def test_the_emerging_fund(emerging, shared):
    row = row_on(emerging, "fund", "2025-10-01")
    assert row["market_value"] == pytest.approx(15_033_769_658, rel=0.001)
    assert row["duration"] == pytest.approx(6.93, abs=0.08)
    assert row["coverage"] >= 0.98
    stress = dict(rows_on(emerging, "stress", "fund", "2025-10-01")["scenario", "pnl_share"].rows())
    assert stress["march_2020"] == pytest.approx(-0.137, abs=0.025)
    assert stress["rates_2022"] == pytest.approx(-0.22, abs=0.025)
    ours = query_warehouse(emerging, "SELECT date, pnl / lag(capital) OVER (ORDER BY date) FROM market_risk.portfolios")
    fund = reference(shared, "fund_closes").select("date", pl.col("EMB").pct_change())
    assert np.corrcoef(weekly(ours, fund))[0, 1] >= 0.85


def test_the_report_misses_no_yields_of_members_that_never_had_any(emerging, tmp_path):
    report = Report(emerging, tmp_path / "report.html")
    assert "yields: missing" not in report.card("trust")
    assert "The holdings are of 2025-10-01; 42.6% of them rest on stand-ins" in report.card("worth")


def test_the_linkers(treasuries):
    row = row_on(treasuries, "linkers", "2021-12-31")
    assert row["market_value"] == pytest.approx(1_026_248_000, rel=0.0005)
    assert row["duration"] == pytest.approx(8.40, abs=0.05)
    assert row_on(treasuries, "linkers", "2022-12-30")["market_value"] == pytest.approx(896.8e6, rel=0.015)


def test_index_ratios_are_the_vendors(treasuries, shared):
    terms = pl.read_csv(shared / "real" / "bonds" / "us_treasuries.csv", try_parse_dates=True, infer_schema_length=None)
    theirs = reference(shared, "tips_index_ratios").join(terms.drop("date").unique("isin", keep="last"), on="isin")
    gaps = []
    with sov_pipeline.connect(treasuries.root) as warehouse:
        for (when,), rows in theirs.group_by("date"):
            lines = rows.select("isin", "coupon", "issue_date", "maturity", instrument=pl.lit("linker"), notional=1)
            ours = warehouse.risk(lines, date=when).market_risk.bonds["index_ratio"]
            gaps += list((ours - rows["index_ratio"]).abs())
    assert len(gaps) == 793
    assert np.mean(np.array(gaps) <= 2e-5) >= 0.98


@pytest.mark.slow
@pytest.mark.parametrize("contract", ["FOAT", "ZT", "ZF", "ZN", "ZB"])
def test_futures_follow_the_exchanges(contract, shared, tmp_path):
    curves = 'path = "{}/euro_curves.csv"' if contract == "FOAT" else 'path = "{}/us_nominal.csv"\nseries = "US"'
    (tmp_path / "future.csv").write_text(f"date,instrument,contract,contracts\n2018-01-02,bond_future,{contract},1\n")
    project = Project(tmp_path)
    feeds = f'[[feeds]]\nkind = "yields"\ntenor_years = "all"\n{curves.format(shared / "real" / "yields")}\n'
    feeds += '[[feeds]]\nkind = "holdings"\npath = "future.csv"\n'
    project.configure(
        f'end = 2022-02-28\n[market_risk]\ncurrency = "{"EUR" if contract == "FOAT" else "USD"}"', feeds, "2017-06-01"
    )
    project.build(only=("raw", "market.", "indices", "market_risk"))
    ours = project.sql("SELECT date, pnl / lag(capital) OVER (ORDER BY date) FROM market_risk.portfolios")
    quotes = reference(shared, "bond_futures").filter(contract=contract).sort("date")
    theirs = quotes.select("date", pl.when(pl.col("delivery").diff() == 0).then(pl.col("price").pct_change()))
    returns = weekly(ours, theirs)
    assert np.corrcoef(returns)[0, 1] >= 0.88
    assert 0.8 <= returns[0].std() / returns[1].std() <= 1.15


@pytest.mark.parametrize(
    ("warehouse", "portfolio", "file", "when"),
    [
        ("mixed", "book", "../cases/mixed_book.csv", "2025-08-29"),
        ("emerging", "fund", "holdings/ishares_em_dollar.csv", "2026-03-31"),
        ("treasuries", "long", "holdings/ishares_treasury_20.xlsx", "2024-10-25"),
        ("treasuries", "linkers", "holdings/tips_2021.csv", "2024-12-31"),
    ],
)
def test_sov_risk_agrees_with_the_tables(warehouse, portfolio, file, when, shared, mixed, emerging, treasuries):
    folder = {"mixed": mixed, "emerging": emerging, "treasuries": treasuries}[warehouse]
    with sov_pipeline.connect(folder.root) as opened:
        risk = opened.risk(shared / "real" / file, date=when)
    row = {name: value for name, value in row_on(folder, portfolio, when).items() if name != "portfolio"}
    assert {name: getattr(risk.market_risk, name) for name in row} == pytest.approx(row)
    if warehouse != "treasuries":
        credit = query_warehouse(folder, "SELECT sovereign_risk FROM risk.portfolios WHERE date = ?", day(when)).item()
        assert risk.sovereign_risk == pytest.approx(credit, rel=1e-9)
