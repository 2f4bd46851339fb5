"""The findings of De Sola Perea and others (2018), Sesum, and Oprea (2013), from the real files."""

import polars as pl
import pytest

from tests.support import query_warehouse

pytestmark = pytest.mark.slow


def test_every_table_that_the_feeds_allow_is_filled(full):
    assert query_warehouse(full, "SELECT name FROM meta.tables WHERE rows = 0").is_empty()
    assert query_warehouse(full, "FROM sbbs.tail_fits WHERE status <> 'converged'").is_empty()


def test_tail_risk_in_the_crisis(full):
    medians = query_warehouse(
        full,
        """SELECT asset, median(var_bp) AS var, median(mes_bp) AS mes FROM sbbs.tail_risk
        WHERE structure = '70:20:10' AND year(date) BETWEEN 2010 AND 2012 GROUP BY asset""",
    )
    var, mes = dict(medians["asset", "var"].rows()), dict(medians["asset", "mes"].rows())
    assert var["senior"] == pytest.approx(var["DE"], rel=0.2)
    assert [var["mezzanine"]] * 2 == pytest.approx([var["IT"], var["ES"]], rel=0.2)
    assert var["GR"] / 2 < var["junior"] < 2 * var["mezzanine"]
    assert all(mes[safe] > var[safe] / 4 for safe in ("senior", "DE", "FI", "NL"))
    assert [mes["IT"], mes["ES"]] == pytest.approx([var["IT"], var["ES"]], rel=0.25)


def test_every_var_is_hit_on_half_to_two_percent_of_days_greece_aside(full):
    rates = query_warehouse(full, "SELECT hit_rate FROM sbbs.backtests WHERE asset <> 'GR'")["hit_rate"]
    assert len(rates) == 67
    assert rates.is_between(0.005, 0.02).all()


def test_greeces_exchange_and_closed_market_break_no_other_rows(full):
    rows = query_warehouse(
        full,
        "FROM sbbs.tail_risk WHERE date BETWEEN '2012-03-09' AND '2012-03-16' OR date BETWEEN '2015-06-26' AND"
        " '2015-08-07'",
    )
    assert set(rows.group_by("date").len()["len"]) == {72}
    assert rows.filter(pl.col("asset") != "GR", pl.col("date").dt.year() == 2012)["change_bp"].abs().max() < 50


def test_sovereign_correlations_from_june_2008_to_june_2010(full):
    pairs = query_warehouse(full, "FROM factor.correlations WHERE date = '2010-06-30'")
    assert pairs["empirical"].mean() == pytest.approx(0.519, abs=0.05)
    with_index = ["BE", "BG", "DE", "ES", "FI", "FR", "GR", "HU", "IT", "NL", "PT", "RO"]
    european = pairs.filter(pl.col("country_a").is_in(with_index), pl.col("country_b").is_in(with_index))
    assert len(european) == 66
    assert european.select(pl.corr("empirical", "modelled")).item() >= 0.7
    firms = query_warehouse(full, "FROM factor.validation_firms WHERE date = '2010-06-30'")
    assert firms["with_sovereigns"].mean() > firms["with_firms"].mean()


def test_contingent_claims_track_cds(full):
    spearman = (
        "SELECT spearman FROM cca.validation WHERE volatility_case = 2 AND sample = 'in' AND indicator ="
        " 'distance_to_default'"
    )
    assert [value <= -0.55 for value in query_warehouse(full, spearman)["spearman"]] == [True] * 3
    sizes = dict(
        query_warehouse(
            full, "SELECT country, size_parameter FROM cca.size_parameters WHERE volatility_case = 3"
        ).rows()
    )
    assert sizes == pytest.approx({"RO": 2.6, "HU": 4, "BG": 2.5}, rel=0.2)


def test_the_first_principal_component_from_july_2007(full):
    row = query_warehouse(full, "FROM cca.period_components WHERE period = 'crisis' AND component = 1").row(
        0, named=True
    )
    assert row["variance_explained"] == pytest.approx(0.81, abs=0.03)
    assert (row["equity_correlation"], row["volatility_correlation"]) == pytest.approx((-0.77, 0.69), abs=0.1)
