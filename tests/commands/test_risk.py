import csv
import io
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from sov_pipeline.models import forecast_tail
from tests.bond_market import FUND, LAST, BondMarket, answer
from tests.support import ROOT

HEADER = FUND.splitlines()[0] + "\n"
EURO_FUND = FUND[: FUND.index("Note")]


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    market = BondMarket(tmp_path_factory.mktemp("market"))
    schemes = 'debt = { basis = "debt" }\ncapped = { basis = "debt", method = "risk_budget", max_weight = 0.353 }'
    market.settle(f'[market_risk]\nbenchmarks = {{ fund = "debt" }}\n[indices]\n{schemes}')
    market.build()
    return market


@pytest.fixture
def run(market, cli, tmp_path):
    def command(name, holdings, *options, form="json", warehouse=market):
        if "\n" in holdings:
            (tmp_path / "fund.csv").write_text(holdings, encoding="utf-8")
        file = "fund.csv" if "\n" in holdings else holdings
        return cli(name, file, "--warehouse", warehouse.folder.root, "--format", form, *options)

    return command


def shares(rows, column="risk_share"):
    return {row["country"]: row[column] for row in rows}


def test_a_file_has_the_figures_that_it_has_as_a_feed(market, run):
    risk = answer(run("risk", FUND, "--benchmark", "debt"))["market_risk"]
    row = market.row("portfolios") | {"date": LAST, "holdings_date": LAST}
    assert {name: risk[name] for name in row if name != "pnl"} | {"pnl": row["pnl"]} == pytest.approx(row)
    for key, table in {"bonds": "positions", "countries": "contributions", "stress": "stress"}.items():
        expected = market.rows(table).drop("date")
        listed = pl.DataFrame(risk[key]).drop("date").sort(expected.columns[:2])
        for ours, theirs in zip(listed.to_dicts(), expected.to_dicts(), strict=True):
            assert ours == pytest.approx(theirs)
    assert answer(run("risk", FUND, "--benchmark", "fund"))["market_risk"]["tracking_error"] == 0
    total = list(csv.DictReader(io.StringIO(run("risk", FUND, form="csv").out)))[-1]
    assert float(total["var"]) == pytest.approx(row["var"])


def test_the_tables_fit_a_terminal_whatever_the_names(run):
    holdings = FUND.replace("Bund", "Bundesrepublik Deutschland " * 4 + "2028").replace("000000", "000000000")
    for command, options in (("risk", ("--shock", "IT=+200bp")), ("trades", ("--to", "debt"))):
        result = run(command, holdings, "--benchmark", "debt", *options, form="table")
        assert result.code == 0, result.err
        assert max(map(len, result.out.splitlines())) <= 80


def test_a_long_short_book_is_measured_on_its_gross_value_and_close_to_full_revaluation(market, run):
    book = HEADER + "Long,IT,1000000,3,2045-08-01\nShort,DE,-900000,0.5,2050-02-15\nShort too,IT,-900000,1,2024-02-15\n"
    risk, (values, gains) = answer(run("risk", book))["market_risk"], market.history(book)
    assert (risk["market_value"], risk["capital"]) == pytest.approx((values.sum(), np.abs(values).sum()))
    assert risk["market_value"] < 0
    assert risk["var"] == pytest.approx(forecast_tail(gains.sum(axis=0)).next_var, rel=0.01)


def test_a_bond_with_only_a_duration_is_the_par_bond_that_has_it(market, run):
    coupon = market.yields[-1, 2, 2]
    (par,) = answer(run("risk", f"issuer,notional,coupon,maturity\nIT,100,{coupon},10\n"))["market_risk"]["bonds"]
    risk = answer(run("risk", f"issuer,notional,duration\nIT,100,{par['modified_duration']}\n"))["market_risk"]
    for name in ("market_value", "yield_pct", "convexity", "volatility_contribution", "shortfall_contribution"):
        assert risk["bonds"][0][name] == pytest.approx(par[name], rel=1e-6)


def test_a_proxy_lends_its_curve_and_its_spread(run):
    own = answer(run("risk", HEADER + "A,FR,100,1,2030-01-15\n"))
    proxied = answer(run("risk", HEADER + "A,SI,100,1,2030-01-15\n", "--proxy", "Slovenia=FR"))
    assert proxied["market_risk"]["var"] == pytest.approx(own["market_risk"]["var"])
    assert proxied["sovereign_risk"] == pytest.approx(own["sovereign_risk"], rel=0.02)


def test_amounts_in_several_currencies_are_converted_and_never_added(market, run):
    holdings = "issuer,notional,duration,currency\nIT,100,5,EUR\nUS,100,5,USD\n"
    in_euros = answer(run("risk", holdings))
    assert in_euros["bonds"][1]["weight"] == pytest.approx(1 / (1 + market.dollars[-1]))
    in_dollars = answer(run("risk", holdings, "--currency", "usd"))["market_risk"]
    assert in_dollars["market_value"] == pytest.approx(100 + 100 * market.dollars[-1])
    assert "several currencies (EUR, HUF)" in run("risk", holdings.replace("US,", "HU,").replace("USD", "HUF")).err


@pytest.mark.parametrize(
    ("holdings", "sized_by", "value", "weight"),
    [
        ("issuer,weight,nominal,duration\nIT,30%,1,5\nFR,60%,1,5\n", "weight", 1, 0.3),
        ("issuer,market value,nominal,duration\nIT,30,100,5\nFR,90,100,5\n", "market_value", 120, 0.25),
        ("issuer,notional,price,duration\nIT,100,30,5\nFR,100,90,5\n", "notional", 120, 0.25),
    ],
)
def test_the_sizes_come_from_the_column_that_tells_the_value(run, holdings, sized_by, value, weight):
    risk = answer(run("risk", holdings))
    market = risk["market_risk"]
    assert risk["sized_by"] == sized_by
    assert (market["market_value"], market["bonds"][0]["weight"]) == pytest.approx((value, weight))


@pytest.mark.slow
def test_with_no_credit_measure_market_risk_stands_alone(run, tmp_path):
    bare = BondMarket(tmp_path / "bare")
    bare.settle(source="")
    bare.build(only=("raw", "market.", "indices"))
    risk = answer(run("risk", FUND, warehouse=bare))
    assert (risk["sovereign_risk"], risk["coverage"], risk["market_risk"]["coverage"]) == (None, 0, 1)
    assert run("risk", FUND, form="table", warehouse=bare).out.startswith("Market risk on")
    assert answer(run("trades", EURO_FUND, "--budgets", "DE=30,FR=30,IT=40", warehouse=bare))["measure"] == "market"


@pytest.mark.parametrize(
    ("holdings", "measure", "budgets"),
    [
        (FUND, "market", {"DE": 0.4, "FR": 0.3, "IT": 0.2, "US": 0.1}),
        (FUND + "Hedge,IT,-500000,2,2025-12-01\nTIPS 2030,US,9000,1,2030-01-15\n", "market", {"IT": 0.5, "US": 0.5}),
        (EURO_FUND, "credit", {"FR": 0.45, "IT": 0.55}),
        ("issuer,weight,duration\nFR,50%,9\nIT,30%,4\nIT,10%,12\n", "credit", {"FR": 0.45, "IT": 0.55}),
        ("issuer,weight,coupon,maturity\nFR,50%,1,9\nIT,50%,0.05,4.5\n", "market", {"FR": 0.2, "IT": 0.8}),
        (
            "date,issuer,market value,coupon,maturity,price\n2021-01-04,FR,50,1,2030-01-15,105\n"
            "2021-01-04,IT,70,3,2035-03-01,110\n",
            "credit",
            {"FR": 0.3, "IT": 0.7},
        ),
    ],
)
def test_after_the_trades_sov_risk_shows_each_budget(run, holdings, measure, budgets):
    text = ",".join(f"{country}={100 * budget:g}" for country, budget in budgets.items())
    trades = answer(run("trades", holdings, "--budgets", text, "--measure", measure, "--out", "new.csv"))
    before, after = trades["before"], answer(run("risk", "new.csv"))
    found = shares((after["market_risk"] if measure == "market" else after)["countries"])
    assert {country: share for country, share in found.items() if share} == pytest.approx(budgets, abs=1e-6)
    assert after["market_risk"]["market_value"] == pytest.approx(before["market_risk"]["market_value"])
    assert trades["cash"] == pytest.approx(0, abs=1e-6)
    measured = [pl.DataFrame(risk["market_risk"]["bonds"]).drop_nulls("dv01") for risk in (before, after)]
    duration = pl.col("dv01").sum() / pl.col("weight").sum()
    durations = [
        dict(lines.filter(pl.col("weight") != 0).group_by("country").agg(duration).rows()) for lines in measured
    ]
    assert durations[1] == pytest.approx({country: durations[0][country] for country in durations[1]})


def test_a_cap_goes_part_of_the_way_in_whole_lots(run):
    options = ("--budgets", "DE=10,FR=10,IT=70,US=10")
    whole, part = answer(run("trades", FUND, *options)), answer(run("trades", FUND, *options, "--max-turnover", "0.1"))
    assert (part["turnover"], part["progress"]) == pytest.approx((0.1, 0.1 / whole["turnover"]))
    lots = answer(run("trades", FUND, *options, "--max-turnover", "0.1", "--lot", "50000"))
    assert all(bond["trade_notional"] % 50_000 == 0 for bond in lots["bonds"])
    assert 0.08 < lots["turnover"] <= 0.1
    assert lots["cash"] == pytest.approx(-sum(bond["trade_value"] for bond in lots["bonds"]))


def test_a_schemes_rule_is_applied_to_the_portfolios_own_bonds(run):
    debt = {"DE": 2050 / 6900, "FR": 2400 / 6900, "IT": 2450 / 6900}
    by_weight = answer(run("trades", FUND, "--to", "debt"))
    assert shares(by_weight["countries"], "weight_after") == pytest.approx(debt | {"US": 0})
    assert "Sold, as they have no budget: US" in by_weight["notes"]
    capped = shares(answer(run("trades", EURO_FUND, "--to", "capped"))["countries"], "weight_after")
    assert (capped["DE"], max(capped.values())) == pytest.approx((debt["DE"], 0.353))


def test_only_an_earlier_output_is_overwritten(market, run, tmp_path):
    (tmp_path / "mine.csv").write_text("precious")
    for out in ("mine.csv", "fund.csv", ".", market.folder.root / "new.csv"):
        assert "Error: --out" in run("trades", FUND, "--to", "debt", "--out", out).err
    assert (tmp_path / "mine.csv").read_text() == "precious"
    assert [run("trades", FUND, "--to", "debt", "--out", "new.csv").code for _ in range(2)] == [0, 0]


@pytest.mark.parametrize(
    ("command", "holdings", "options", "message"),
    [
        ("risk", HEADER + "A,SI,1,1,2030-01-15\n", "--proxy SI=AT", "No risk can be measured"),
        ("risk", FUND, "--proxy SI", "is not a proxy"),
        ("risk", FUND, "--benchmark dept", "nearest known one is 'debt'"),
        ("risk", FUND, "--replay 2021-03-01..2022-01-01", "no past period"),
        ("risk", FUND, "--replay 2008-09-12..2008-10-10", "no data"),
        ("risk", FUND, "--replay yesterday", "not a period"),
        ("risk", FUND, "--currency dollars", "not a currency"),
        ("risk", FUND, '--set only=["ES"]', "no bond is left"),
        ("risk", HEADER + "A,IT,5,1,2030-01-15\nB,IT,-5,1,2030-01-15\n", "", "cancel"),
        ("trades", FUND, "", "either --budgets"),
        ("trades", FUND, "--budgets DE=50,ES=50", "holds no bond of ES"),
        ("trades", FUND, "--budgets DE=40,IT=20", "sum to 60"),
        ("trades", FUND, "--budgets DE=110,IT=-10", "negative"),
        ("trades", FUND, "--budgets DE=50,IT=50 --measure credit", "DE have no measured credit risk"),
        ("trades", FUND + "A,DE,-9000000,1,2030-01-15\n", "--budgets DE=50,IT=50", "in DE isn't long"),
        ("trades", "issuer,notional,duration\nFR,5,9\nIT,5,0\n", "--budgets FR=50,IT=50", "IT have no credit risk"),
        ("trades", FUND, "--to dept", "is not a scheme"),
        ("trades", FUND, "--to debt --max-turnover 10", "Write 0.1"),
        ("trades", "issuer,weight,duration\nFR,0.5,9\nIT,0.5,4\n", "--to debt --lot 1000", "each bond's notional"),
        ("trades", "issuer,weight,duration\nFR,0.5,9\nIT,0.5,4\n", "--to capped", "can't be met"),
    ],
)
def test_what_has_no_answer_gets_one_message(run, command, holdings, options, message):
    result = run(command, holdings, *options.split())
    assert (result.code, result.out, result.err.count("\n")) == (1, "", 1)
    assert message in result.err


def test_the_credit_measure_has_the_right_duration_on_a_coupon_day(market, run):
    rate, times = market.yields[-1, 1, 2] / 100, np.arange(1, 11)
    values = (0.05 + (times == 10)) / (1 + rate) ** times
    (bond,) = answer(run("risk", HEADER + "A,FR,10,5,2031-06-30\n"))["bonds"]
    assert bond["duration"] == pytest.approx(values @ times / values.sum() / (1 + rate), rel=1e-5)


def test_the_manuals_example_prints_what_the_manual_shows(demo, tmp_path):
    manual = (ROOT / "docs" / "market-risk.md").read_text(encoding="utf-8")
    script, shown = ("".join(re.findall(rf"```{kind}\n(.*?)```", manual, re.DOTALL)) for kind in ("sh", "text"))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "SOV_WAREHOUSE": str(demo.root), "COLUMNS": "80"}
    result = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert set(shown.splitlines()) <= set(result.stdout.splitlines())
