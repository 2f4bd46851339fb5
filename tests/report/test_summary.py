"""The first screen of a user with their own bonds, and the names that it gives things."""

import pytest

from sov_pipeline.report.names import scheme_titles
from sov_pipeline.report.summary.changes import why
from sov_pipeline.report.summary.limits import verdict
from sov_pipeline.report.terms import explained
from sov_pipeline.settings import load_settings
from tests.report.conftest import HOSTILE, with_long_yields
from tests.report.reading import Report
from tests.support import FEEDS, catalog_of, day

BONDS = "bond,issuer,notional,coupon,maturity\nBund,DE,12000000,3,2020-07-04\nBTP,IT,16000000,4.5,2019-03-01\n"
LIMITS = {
    "tight": "measure = 'risk_share'\ncountry = 'IT'\nmax = 0.2",
    "loose": "measure = 'var'\nmax = 0.2",
    "close": "measure = 'weight'\ncountry = 'DE'\nmax = 0.43",
}


@pytest.fixture(scope="module")
def fund(tmp_path_factory):
    project = with_long_yields(tmp_path_factory.mktemp("fund"))
    project.write("bonds", BONDS)
    limits = "".join(f"[[limits]]\nname = '{name}'\nportfolio = 'fund'\n{text}\n" for name, text in LIMITS.items())
    project.configure(
        f"end = 2011-09-30\n[indices]\ndebt = {{ basis = 'debt', title = '{HOSTILE}' }}\n"
        "gdp_rb = { basis = 'gdp', method = 'risk_budget' }\n[market_risk]\nbenchmarks = { fund = 'debt' }\n"
        f"[[scenarios]]\nname = 'italy_{HOSTILE}'\nyields_bp = {{ IT = 200 }}\n"
        f"[[scenarios]]\nname = 'rally'\nyields_bp = {{ all = -50 }}\n{limits}",
        f"{FEEDS}[[feeds]]\nkind = 'holdings'\npath = 'bonds.csv'\nportfolio = 'fund'\n",
        start="2010-04-05",
    )
    project.build(only=("raw", "market", "calibrated", "indices", "risk", "market_risk"))
    return project


@pytest.fixture(scope="module")
def report(fund):
    return Report(fund.folder, fund.root / "report.html")


def last(project, table, where="portfolio = 'fund'"):
    return project.sql(f"FROM {table} WHERE date = '2011-09-30' AND {where}").row(0, named=True)


def test_it_opens_on_the_users_bonds_with_their_worth_and_losses_in_money(fund, report):
    row, text = last(fund, "market_risk.portfolios"), report.card("worth")
    assert f"Market value EUR {row['market_value'] / 1e6:.2f}m" in text
    assert f"Value at risk EUR {-row['var']:,.0f} {-row['var'] / row['market_value']:.2%} in a day" in text
    assert f"the mean loss would be EUR {-row['expected_shortfall']:,.0f}" in text
    assert f"tracking error is {row['tracking_error']:.2%} against “{HOSTILE}”" in text
    assert "<img" not in report.markup


def test_an_index_has_no_amounts(fund, report):
    row = last(fund, "market_risk.portfolios", "portfolio = 'debt'")
    assert f"Value at risk {-row['var']:.2%}" in report.card("worth", "debt")
    assert "EUR" not in report.card("worth", "debt") + report.card("stress", "debt")


def test_broken_and_near_limits_come_first_and_are_no_fault_in_the_data(fund, report):
    tight, close = (last(fund, "market_risk.limits", f"name = '{name}'")["value"] for name in ("tight", "close"))
    since = fund.value("SELECT min(date) FROM market_risk.limits WHERE name = 'tight' AND breached")
    text = report.card("limits")
    assert "Of 3 limits, 1 is broken and 1 is near." in text
    assert f"Share of market risk, Italy {tight:.2%} 20.00% Broken since {since} Weight, Germany {close:.2%}" in text
    assert "above its limit" not in report.card("trust")


def test_limits_say_whose_they_are_and_a_breach_shows_from_any_portfolio(report):
    assert report.card("limits").startswith("Are the limits of “fund” kept?")
    text = report.card("limits", "gdp_rb")
    assert text.startswith("Are the limits of “Risk budgeted by GDP” kept? It has none.")
    assert text.endswith("Among other portfolios' limits, 1 is broken: on “fund”.")


def test_the_two_risks_say_what_each_is_measured_from(report):
    assert "Market risk is measured from 260 days of yields" in report.card("worth")
    assert "Sovereign risk is measured apart, from CDS spreads at today's level" in report.card("worth")


def test_a_limit_that_could_not_be_checked_is_never_called_kept(fund, tmp_path):
    card = Report(fund.folder, tmp_path / "r.html", day("2010-04-20")).card("limits")
    assert "2 are not checked" in card  # the third is on a weight, which needs no history
    assert "“tight”, the measure covers only 0.0% of the portfolio" in card
    assert verdict(["Within", "Not checked"]) == "Of 2 limits, 1 is not checked."
    assert verdict(["Within"]) == "Every limit is kept."


def test_shares_of_risk_stand_against_the_benchmark_or_the_budget(fund, report):
    own = last(fund, "market_risk.contributions", "portfolio = 'fund' ORDER BY risk_share DESC")
    index = last(fund, "indices.weights", f"scheme = 'debt' AND country = '{own['country']}'")
    assert (
        f"brings {own['risk_share']:.1%} of the market risk, with {own['weight']:.1%} of the weight."
        f" In the benchmark it weighs {index['weight']:.1%}."
    ) in report.card("whose")
    budget = last(fund, "indices.weights", "scheme = 'gdp_rb' ORDER BY budget DESC")["budget"]
    assert f"Its budget is {budget:.1%}" in report.card("whose", "gdp_rb")


def test_the_worst_stress_is_the_largest_loss(fund, report):
    worst = last(fund, "market_risk.stress", "portfolio = 'fund' ORDER BY pnl")
    assert f"“Italy {HOSTILE}” would lose EUR {-worst['pnl'] / 1e6:.2f}m, or {-worst['pnl_share']:.1%}" in report.card(
        "stress"
    )


def test_the_market_risk_subject_agrees_with_the_tables(fund, report):
    days = fund.sql("FROM market_risk.portfolios WHERE portfolio = 'fund' ORDER BY date")
    hits = (days["pnl"] < days["var"].shift()).sum()
    rows = report.rows("value-at-risk").filter(portfolio="fund")
    assert (rows["hit_pct"].count(), rows["var_pct"].count() > 10) == (hits, True)
    bond = last(fund, "market_risk.positions", "bond = 'BTP'")
    assert f"BTP 4.500 2019-03-01 Italy {bond['market_value']:,.0f} {100 * bond['weight']:.1f}" in report.text("bonds")
    assert report.text("key-rates").count(f"{last(fund, 'market_risk.portfolios')['dv01']:,.0f}") == 1


@pytest.mark.parametrize(
    ("change", "parts", "expected"),
    [
        (
            0.35,
            {"Weights": -3.77, "Spreads": 3.0, "Rates": 1.12},
            "up most by spreads (+3.00), and down most by weights (−3.77)",
        ),
        (-1.0, {"Weights": -0.2, "Spreads": -0.8}, "down most by spreads (−0.80)"),
        (0.0, {"Weights": -2.0, "Spreads": 2.0}, "up most by spreads (+2.00), and down most by weights (−2.00)"),
    ],
)
def test_the_cause_named_first_has_the_sign_of_the_change(change, parts, expected):
    assert why(change, parts) == f" It was pushed {expected}."


def test_no_cause_is_named_when_all_round_to_nothing():
    assert why(0.004, {"Spreads": 0.004}) == ""


def test_schemes_are_named_by_their_title_or_their_rule_and_never_alike(project):
    project.configure(
        "[indices]\na = { basis = 'debt', title = 'Our index' }\n"
        "b = { basis = 'debt', method = 'risk_budget', exclude = { IT = 2011-05-02 } }\n"
        "c = { basis = 'gdp' }\nd = { basis = 'gdp', cost_bp = 5 }"
    )
    assert list(scheme_titles(load_settings(project.config).schemes).values()) == [
        "Our index",
        "Risk budgeted by debt, dropping Italy",
        "Weighted by GDP (c)",
        "Weighted by GDP (d)",
    ]


def test_a_title_rebuilds_no_table(project):
    def fingerprints(scheme):
        project.configure(f"[indices]\ndebt = {{ basis = 'debt'{scheme} }}")
        catalog = catalog_of(load_settings(project.config))
        return [catalog.fingerprint(recipe) for recipe in catalog.recipes]

    assert fingerprints("") == fingerprints(", title = 'The market'") != fingerprints(", cost_bp = 1")


def test_a_term_is_explained_only_where_it_first_appears():
    first, second = explained(["The DV01 by tenor", "DV01 and drawdowns"])
    assert ([name for name, _ in first], [name for name, _ in second]) == (["DV01", "Tenor"], ["Drawdown"])
