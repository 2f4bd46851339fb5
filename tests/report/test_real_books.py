"""The report on real funds, banks and curves, against figures that are queried here."""

import pytest

from tests.report.reading import Report, value_of
from tests.support import day, query_warehouse


@pytest.fixture
def real(shared, built_once):
    return lambda name: built_once(name, "run", "--config", shared / "real" / f"{name}.toml")


def test_old_holdings_and_carried_tenors_fail_the_fund_and_not_the_index(real, tmp_path):
    report = Report(real("book"), tmp_path / "r.html", day("2024-04-01"))
    assert "The holdings are 3.5 years old, of 2020-10-09." in report.card("trust")
    assert "carried for Germany (7 years), Spain (3 years), France (5, 6 years)" in report.card("trust")
    assert "Its 10-year yields are the day's own." in report.card("trust", "debt")
    feeds = next(each["choices"] for each in report.data["exhibits"] if each["name"] == "statuses")
    tenors = [float(name.partition("-")[0]) for (name,) in feeds["combinations"]]
    assert (tenors, tenors[feeds["first"]]) == (sorted(tenors), 10)


def test_the_day_that_the_var_breaks_its_limit_is_explained_and_ageing_is_named(real, tmp_path):
    text = Report(real("book"), tmp_path / "r.html", day("2022-03-01")).card("moves")
    assert "the value at risk went from 0.65% to 2.14%" in text
    assert "on 2022-03-01 the lines gained 1.97%" in text
    assert "pushed down most by ageing" in Report(real("book"), tmp_path / "r.html").card("moves")


def test_sql_names_the_measure_of_credit_risk_only_after_a_query_on_it(real, cli):
    notes = [
        cli("sql", "--warehouse", real("book").root, f"SELECT count(*) FROM {table}").err
        for table in ("risk.portfolios", "market_risk.portfolios", "market.bond_yields")
    ]
    assert ["yield spreads over DE" in note for note in notes] == [True, False, False]


def test_a_mixed_book_shows_its_kinds_hedges_and_stand_ins(real, tmp_path):
    report = Report(real("mixed"), tmp_path / "r.html")
    row = query_warehouse(real("mixed"), "FROM market_risk.portfolios ORDER BY date DESC").row(0, named=True)
    *kinds, whole = report.table("kinds")
    assert len(kinds) == 9
    assert sum(value_of(kind["Value EUR"]) for kind in kinds) == pytest.approx(row["market_value"], abs=5)
    assert whole["On stand-ins %"] == f"{100 * row['stand_in_share']:.1f}"
    assert {line["Kind"] for line in report.table("hedges")} == {"Future", "CDS", "Currency forward", "Swap"}
    assert report.table("stand-ins")[0]["The largest"] == "Option on the Bund future"


def test_88_banks_are_ranked_and_each_has_a_page_of_its_own(real, tmp_path):
    sql = "SELECT portfolio, -100 * expected_shortfall / capital AS pct FROM default_risk.portfolios ORDER BY 2 DESC"
    banks = dict(query_warehouse(real("banks"), sql).rows())
    rows = Report(real("banks"), tmp_path / "r.html").table("ranking")
    shown = {row["Portfolio"]: value_of(row["Default shortfall % of value"]) for row in rows}
    assert shown == pytest.approx(banks, abs=0.051)
    assert (len(shown), list(shown.values())) == (88, sorted(shown.values(), reverse=True))
    own = Report(real("banks"), tmp_path / "r.html", portfolio="AIB Group plc")
    assert [name for name in banks if name in own.text() + str(own.data)] == ["AIB Group plc"]
    assert set(own.charts) == {"default-distribution", "default-swap", "default-history"}


def test_tranches_are_named_in_the_chosen_structure_and_the_days_figures_are_in_a_table(demo, tmp_path):
    report, last = Report(demo, tmp_path / "r.html"), "tenor_years = 10 ORDER BY date DESC LIMIT 1"
    junior = next(row for row in report.table("tranches-today", 10, "70:30") if row["Asset"] == "junior")
    var = query_warehouse(demo, f"SELECT next_var_bp FROM sbbs.filtered_tail WHERE series = 'tranche 0-30' AND {last}")
    sql = f"SELECT yield_pct FROM sbbs.tranche_yields WHERE structure = '70:30' AND tranche = 'junior' AND {last}"
    assert value_of(junior["1% VaR bp"]) == pytest.approx(var.item(), abs=0.051)
    assert junior["Yield %"] == f"{query_warehouse(demo, sql).item():.2f}"

    sql = "SELECT modelled FROM factor.correlations WHERE (country_a, country_b) = ('ES', 'IT') ORDER BY date DESC"
    pair = report.rows("asset-correlations").filter(country="IT", country_b="ES")
    assert pair["modelled"].item() == pytest.approx(query_warehouse(demo, sql).item(0, 0), abs=0.0051)

    bonds = report.table("rich-and-cheap")
    sql = "SELECT isin, spread_bp FROM market.bond_prices WHERE date = (SELECT max(date) FROM market.fitted_curves)"
    spreads = dict(query_warehouse(demo, sql).rows())
    assert len(bonds) >= 6
    for bond in bonds:
        assert value_of(bond["Yield over the curve bp"]) == pytest.approx(spreads[bond["ISIN"]], abs=0.051)
        assert bond["It is"] == ("Cheap" if spreads[bond["ISIN"]] >= 0 else "Rich")
