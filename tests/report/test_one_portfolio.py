"""`sov report --portfolio`: the file must not depend on any other portfolio but the benchmark."""

import re

import polars as pl
import pytest

from sov_pipeline.common.errors import UserError
from tests.report.reading import Report
from tests.support import FEEDS, Project

pytestmark = pytest.mark.slow
HEADER = "date,bond,issuer,notional,coupon,maturity\n"
CLIENT = f"{HEADER}2011-08-01,Bund,DE,12000000,3,2020-07-04\n2011-08-01,BTP,IT,16000000,4.5,2019-03-01\n"
SECRET = f"{HEADER}2011-07-01,Secret Bono,ES,7654321,5,2021-01-31\n2011-07-01,Secret bond,BR,1234567,9,2020-01-31\n"
SCHEMES = "[indices]\ndebt = { basis = 'debt' }\ngdp_rb = { basis = 'gdp', method = 'risk_budget' }\n"


def feed(name, file):
    return f"[[feeds]]\nkind = 'holdings'\npath = '{file}.csv'\nportfolio = \"{name}\"\n"


def limit(name, portfolio, most):
    return f"[[limits]]\nname = '{name}'\nportfolio = \"{portfolio}\"\nmeasure = 'duration'\nmax = {most}\n"


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("alone"))
    project.write("client", CLIENT)
    project.configure(
        f"end = 2011-09-30\n{SCHEMES}[market_risk]\nbenchmarks = {{ client = 'debt' }}\n{limit('own', 'client', 9)}",
        FEEDS + feed("client", "client"),
    )
    project.build()
    return project


@pytest.fixture(scope="module")
def house(tmp_path_factory):
    """The same beside another client and another index, with their limits, warnings and a restated file."""
    project = Project(tmp_path_factory.mktemp("house"))
    project.write("client", CLIENT)
    project.write("secret_file", SECRET)
    project.configure(
        f"end = 2011-09-30\n{SCHEMES}secret_index = {{ method = 'min_variance', title = 'Secret title' }}\n"
        "[market_risk]\nbenchmarks = { client = 'debt', debt = 'secret_index', \"Secret's, S.A.\" = 'client' }\n"
        + limit("secret_limit", "Secret's, S.A.", 1)
        + limit("own", "client", 9)
        + limit("secret_limit_on_the_benchmark", "debt", 1),
        FEEDS + feed("Secret's, S.A.", "secret_file") + feed("client", "client"),
    )
    project.build()
    project.write("secret_file", SECRET.replace("7654321", "7754321"))
    project.build()
    return project


def ours(report):
    """The file without the charting library, and without the publication's number and time."""
    return re.sub(r'<script type="text/plain".*?</script>|Snapshot .*? UTC', "", report.source, flags=re.DOTALL)


@pytest.mark.parametrize("name", ["client", "gdp_rb"])
def test_the_file_is_the_same_whatever_else_the_warehouse_holds(alone, house, tmp_path, name):
    first, second = (Report(project.folder, tmp_path / "r.html", portfolio=name) for project in (alone, house))
    assert ours(first).splitlines() == ours(second).splitlines()


def test_only_the_portfolio_and_its_benchmark_are_in_the_text_and_the_packed_rows(house, tmp_path):
    whole = ours(Report(house.folder, tmp_path / "whole.html"))
    for word in ("Secret Bono", "secret_file.csv", "secret_limit", "Secret title", "Brazil", "gdp_rb", "restated by"):
        assert word in whole
    report = Report(house.folder, tmp_path / "r.html", portfolio="client")
    assert not re.findall(r"(?i)secret|\.csv|brazil|gdp|restated|SELECT ", report.markup.partition("</style>")[2])
    assert not re.findall(r"(?i)secret|brazil|gdp_rb", ours(report))
    named = {name: set(rows["portfolio"]) for name in report.charts if "portfolio" in (rows := report.rows(name))}
    assert (report.charts.keys() - named.keys(), set(report.rows("limit-history")["name"])) == (
        {"limit-history"},
        {"own"},
    )
    assert set().union(*named.values()) == named["sovereign-risk"] == {"client", "debt"}
    assert named["market-volatility"] == {"client"}
    assert {"waterfall", "growth", "default-distribution"} < set(named)


def test_it_gives_the_figures_of_the_whole_report(house, tmp_path):
    whole, own = (
        Report(house.folder, tmp_path / "a.html"),
        Report(house.folder, tmp_path / "b.html", portfolio="client"),
    )
    for card in ("worth", "stress", "whose", "moves"):
        assert own.card(card) == whole.card(card, "client")
    assert own.table("bonds") == whole.table("bonds", "client")
    assert own.rows("waterfall").equals(whole.rows("waterfall").filter(pl.col("portfolio") == "client"))


def test_an_index_has_a_factsheet_against_its_own_benchmark_only(house, tmp_path):
    report = Report(house.folder, tmp_path / "r.html", portfolio="debt")
    assert set(report.rows("levels")["portfolio"]) == {"debt", "secret_index"}
    assert not re.findall(r"client|Secret&#39;s|gdp_rb|by GDP", report.markup + str(report.data))


def test_a_portfolio_that_is_a_benchmark_shows_none_of_its_lines_or_limits(house, tmp_path):
    report = Report(house.folder, tmp_path / "r.html", portfolio="Secret's, S.A.")
    assert not re.findall(r"Bund|BTP|\bown, |by debt", report.text())


def test_the_command_takes_a_name_and_refuses_an_unknown_one(house, cli, tmp_path):
    assert cli("report", "--warehouse", house.folder.root, "--portfolio", "client").code == 0
    assert "<h1>client</h1>" in (tmp_path / "report.html").read_text(encoding="utf-8")
    for name, remedy in (("clint", "nearest known one is 'client'"), ("", "Use one of")):
        with pytest.raises(UserError, match=remedy):
            Report(house.folder, tmp_path / "never.html", portfolio=name)
    assert not (tmp_path / "never.html").exists()
