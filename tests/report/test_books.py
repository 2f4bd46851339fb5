"""Books that trade, age and hedge: why their risk moved, whether their data hold, their returns and their ranking."""

import re

import pytest

from tests.report.conftest import with_long_yields
from tests.report.reading import Report, value_of
from tests.support import FEEDS, day

BEFORE = {
    "Bund": ("DE", 12e6, 3, "2015-07-04"),
    "BTP": ("IT", 16e6, 4.5, "2014-03-01"),
    "OAT": ("FR", 1e6, 4, "2035-10-25"),
}
# What each portfolio holds from the last day on. Until then all hold the same.
AFTER = {
    "idle": None,
    "inflow": {name: (issuer, 2 * size, *terms) for name, (issuer, size, *terms) in BEFORE.items()},
    "longer": BEFORE | {"Bund": ("DE", 4e6, 3, "2015-07-04"), "OAT": ("FR", 9e6, 4, "2035-10-25")},
    "hedged": BEFORE | {"Bono": ("ES", -7e6, 5, "2021-04-30")},
}


def lines(portfolio, when, held):
    return "".join(f"{portfolio},{when},{name},{','.join(map(str, terms))}\n" for name, terms in held.items())


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    project = with_long_yields(tmp_path_factory.mktemp("desk"))
    rows = [lines(name, "2010-06-01", BEFORE) + lines(name, "2011-09-30", held or {}) for name, held in AFTER.items()]
    rows.append(lines("german", "2011-09-01", {"Bund": BEFORE["Bund"]}))
    project.write("books", "portfolio,date,bond,issuer,notional,coupon,maturity\n" + "".join(rows))
    project.change("cds", "IT", "2011-09-30")
    project.configure(
        "end = 2011-09-30\n[market_risk]\nbenchmarks = { idle = 'debt' }",
        f"{FEEDS}[[feeds]]\nkind = 'holdings'\npath = 'books.csv'\n",
        start="2010-04-05",
    )
    project.build()
    return project


@pytest.fixture(scope="module")
def report(desk):
    return Report(desk.folder, desk.root / "report.html")


def stored(desk, column, portfolio, when="2011-09-30"):
    sql = f"SELECT {column} FROM market_risk.portfolios WHERE portfolio = ? AND date = ?"
    return desk.value(sql, portfolio, day(when))


def moves(report, portfolio, measure):
    """A measure's rows in the table of changes: by label, the points over a day, a month and a year."""
    table = report.card("moves", portfolio).partition("1 year ")[2].partition(measure)[2]
    own = "Total" + re.split("Market risk|Sovereign risk", table)[0]
    rows = re.findall(r"([A-Z][a-z ]+) ((?:[−+]?\d+\.\d\d ?|– ?)+)", own)
    return {label: [value_of(cell) for cell in cells.split() if cell != "–"] for label, cells in rows}


@pytest.mark.parametrize("portfolio", ["longer", "hedged"])
def test_a_trade_is_what_the_risk_differs_by_from_a_twin_that_did_not_trade(desk, report, portfolio):
    effect = 100 * (stored(desk, "volatility", portfolio) - stored(desk, "volatility", "idle"))
    assert abs(effect) > 0.1
    assert moves(report, portfolio, "Market risk")["Trades"][0] == pytest.approx(effect, abs=0.02)


def test_holding_on_or_buying_more_of_everything_is_no_trade(report):
    assert "Trades" not in report.card("moves", "idle") + report.card("moves", "inflow")


def test_ageing_takes_the_share_of_the_risk_that_it_takes_of_the_duration(desk, report):
    (risk, years), (risk_then, years_then) = (
        [stored(desk, column, "idle", when) for column in ("volatility", "duration")]
        for when in ("2011-09-30", "2010-09-30")
    )
    rough = 100 * (risk / years + risk_then / years_then) / 2 * (years - years_then)
    assert rough < -0.2
    assert moves(report, "idle", "Market risk")["Ageing"][2] == pytest.approx(rough, rel=0.25)


@pytest.mark.parametrize(("measure", "column"), [("Value at risk", "-var / capital"), ("Market risk", "volatility")])
def test_the_parts_sum_to_the_change_in_the_table(desk, report, measure, column):
    for portfolio in (*AFTER, "debt"):
        rows = moves(report, portfolio, measure)
        for place, since in enumerate(("2011-09-29", "2011-08-30")):
            change = 100 * (stored(desk, column, portfolio) - stored(desk, column, portfolio, since))
            total, *parts = (points[place] for points in rows.values())
            assert total == pytest.approx(change, abs=0.0051)
            assert sum(parts) == pytest.approx(change, abs=0.016)


def test_each_portfolio_is_judged_on_its_own_holdings_and_quotes(report):
    idle, traded, german = (report.card("trust", name) for name in ("idle", "longer", "german"))
    assert "The holdings are 486 days old, of 2010-06-01." in idle
    assert "The holdings are of 2011-09-30." in traded
    assert "Take care: 1 of" in traded
    assert "CDS: carried for Italy." in traded
    assert "Take care" not in german


def test_returns_are_those_of_the_macro_and_the_waterfall_joins_up(desk, report):
    sql = "FROM attribution.between('2011-08-30', '2011-09-30') WHERE portfolio = ?"
    own, theirs = (desk.sql(sql, name).row(0, named=True) for name in ("idle", "debt"))
    rows = {row["Cause"]: row for row in report.table("return-causes", "idle", "Past month")}
    for label, column in (("Carry", "carry"), ("Rates", "rates"), ("Spreads", "spreads"), ("Total", "total_return")):
        assert value_of(rows[label]["Portfolio %"]) == pytest.approx(100 * own[column], abs=0.0051)
        assert value_of(rows[label]["Benchmark %"]) == pytest.approx(100 * theirs[column], abs=0.0051)
    assert f"Return {own['total_return']:+.2%} in a month".replace("-", "−") in report.card("worth", "idle")
    bars = report.rows("waterfall").filter(portfolio="idle", period="Past month")
    ends = (bars["own_from"] + bars["own_pct"]).to_list()
    assert [*bars["own_from"][1:-1], bars["own_pct"][-1]] == pytest.approx(ends[:-1], abs=0.016)


def test_a_benchmark_that_is_older_is_compared_over_the_portfolios_own_days(desk, report):
    wanted = desk.value(
        "SELECT total_return FROM attribution.between('2010-06-01', '2011-09-30') WHERE portfolio = 'debt'"
    )
    row = report.table("return-periods", "idle")[-1]
    assert (row["Period"], value_of(row["Benchmark %"])) == ("Whole history", pytest.approx(100 * wanted, abs=0.0051))


def test_the_book_sums_to_the_portfolio_and_names_its_hedges(desk, report):
    whole = report.table("kinds", "hedged")[-1]
    assert (whole["Kind"], whole["Lines"]) == ("The whole book", "4")
    assert whole["Value EUR"] == f"{stored(desk, 'market_value', 'hedged'):,.0f}"
    assert whole["Part in the volatility % a year"] == f"{100 * stored(desk, 'volatility', 'hedged'):.3f}"
    assert [[row["Line"] for row in report.table("hedges", name)] for name in ("hedged", "idle")] == [
        ["Bono"],
        ["None"],
    ]


def test_the_ranking_has_every_portfolio_by_its_value_at_risk(desk, report):
    wanted = desk.sql(
        "SELECT -100 * var / capital FROM market_risk.portfolios WHERE date = '2011-09-30' ORDER BY 1 DESC"
    )
    shown = [value_of(row["Value at risk % in a day"]) for row in report.table("ranking")]
    assert shown == pytest.approx(wanted.to_series().to_list(), abs=0.0051)
