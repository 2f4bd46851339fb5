"""Default risk in `sov risk`, and the limit on it."""

import polars as pl
import pytest

import sov_pipeline
from tests.bond_market import answer
from tests.report.reading import Report
from tests.support import FEEDS, Project, day

ONLY = ("raw", "market.", "calibrated", "indices", "risk", "market_risk", "default_risk")
BANK = "issuer,market_value\nIT,300\nDE,700\n"
SETTINGS = """
[[limits]]
name = "tail"
portfolio = "bank"
measure = "default_shortfall"
max = 0.5
[[limits]]
name = "tight"
portfolio = "bank"
measure = "default_shortfall"
max = 0.1
[[feeds]]
kind = "holdings"
path = "bank.csv"
portfolio = "bank"
"""


@pytest.fixture(scope="module")
def bank(tmp_path_factory):
    """From the middle of September it also holds Brazil, which has no spread."""
    project = Project(tmp_path_factory.mktemp("bank"))
    lines = ["08-01,IT,300", "08-01,DE,700", "09-15,IT,300", "09-15,DE,650", "09-15,BR,50"]
    project.write("bank", "date,issuer,market_value\n" + "".join(f"2011-{line}\n" for line in lines))
    project.write("asked", BANK)
    project.configure(SETTINGS, FEEDS)
    project.build(only=ONLY)
    return project


def test_the_command_agrees_with_the_tables_on_a_file_with_no_terms(bank, cli):
    options = ("risk", bank.root / "asked.csv", "--warehouse", bank.folder.root, "--date", "2011-08-31")
    found = answer(cli(*options, "--format", "json"))["default_risk"]
    row = bank.sql("FROM default_risk.portfolios WHERE portfolio = 'bank' AND date = '2011-08-31'").row(0, named=True)
    names = ("expected_loss", "var", "expected_shortfall", "probability_of_default", "coverage")
    assert [found[name] for name in names] == pytest.approx([row[name] for name in names])
    assert [(each["issuer"], each["jump_to_default"]) for each in found["issuers"]] == [("DE", -420), ("IT", -180)]
    text = cli(*options).out
    assert "Default risk within a year from 2011-08-31, in EUR" in text
    assert f"{row['expected_shortfall']:.4f}" in text


def test_the_limit_is_checked_every_day_and_never_kept_without_the_evidence(bank):
    rows = bank.sql("FROM market_risk.limits WHERE date >= '2011-07-29' ORDER BY date")
    loose, tight = rows.filter(name="tail"), rows.filter(name="tight")
    assert loose["status"].rle().to_list() == [
        {"len": 1, "value": "unchecked"},
        {"len": 33, "value": "kept"},
        {"len": 12, "value": "unchecked"},
    ]
    assert loose["reason"][-1] == "the measure covers only 95.0% of the portfolio"
    assert set(tight["status"][1:]) == {"breached"}
    with sov_pipeline.connect(bank.folder.root) as warehouse:
        risk = warehouse.risk(bank.root / "asked.csv", date="2011-08-17", portfolio="bank")
    value = loose.filter(date=day("2011-08-17"))["value"].item()
    assert [-risk.default_risk.expected_shortfall / 1000, risk.limits["value"][0]] == pytest.approx([value, value])


def test_a_report_on_default_risk_alone_shows_it_and_finds_no_fault(project, tmp_path):
    project.write("bank", BANK)
    project.configure(
        feeds='[[feeds]]\nkind = "cds"\npath = "cds.csv"\n[[feeds]]\nkind = "holdings"\npath = "bank.csv"'
    )
    project.build()
    report = Report(project.folder, tmp_path / "report.html")
    assert "Only default risk has been measured" in report.text("headline")
    assert "No risk has been measured" not in report.text("headline")
    assert "Germany −420 −42.0" in report.text("default-jumps")


def test_a_trade_into_the_junior_tranche_breaks_the_limit(bank):
    trades = pl.DataFrame({"name": ["70:30 junior"], "instrument": ["tranche"], "market_value": [500]})
    with sov_pipeline.connect(bank.folder.root) as warehouse:
        risk = warehouse.risk(bank.root / "asked.csv", date="2011-08-17", portfolio="bank", trades=trades)
    assert risk.after.default_risk.expected_shortfall < 1.5 * risk.default_risk.expected_shortfall
    assert (risk.verdict, risk.after.limits["effect"].to_list()) == ("stop", ["breaks", "worsens"])
