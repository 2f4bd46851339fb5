import numpy as np
import polars as pl
import pytest

from sov_pipeline.assets.sbbs import tail_models
from sov_pipeline.models import ModelError, fit_var_for_var, forecast_tail, tranche_yields
from tests.support import Project, day, query_warehouse

ONLY = ("raw", "market.", "sbbs")
QUICK = "[tail_risk]\nmin_observations = 200\n[sbbs]\nstructures = ['70:20:10']"


def test_pricing_follows_the_settings(project):
    project.add_feed(
        "rates",
        project.tables["yields"].select("date", SAFE=pl.col("DE") - 0.5),
        """[sbbs]
        structures = ["60:20:15:5"]
        correlation = 0.3
        lgd = { IT = 0.5 }
        weights = { DE = 2, IT = 1, ES = 1 }
        risk_free = { 10 = "SAFE" }
        grid_correlations = [0.1]
        grid_lgds = [0.4]
        simulation = { scenarios = 200000, correlations = { IT = { ES = 0.3 } } }""",
    )
    project.build(only=ONLY)
    yields = np.array(project.tables["yields"].drop("date").row(-1)) / 100

    def stored(table):
        return project.sql(f"FROM sbbs.{table} WHERE date = '2011-09-30' ORDER BY yield_pct")

    def expected(**options):
        return 100 * tranche_yields(yields, [2, 1, 0, 1], (60, 20, 15, 5), risk_free=yields[0] - 0.005, **options)

    exact, simulated = stored("tranche_yields"), stored("simulated_yields")
    assert exact["tranche"].to_list() == ["senior", "mezzanine_1", "mezzanine_2", "junior"]
    np.testing.assert_allclose(exact["yield_pct"], expected(correlation=0.3, lgd=[1, 1, 1, 0.5]))
    np.testing.assert_allclose(stored("yield_grid")["yield_pct"], expected(correlation=0.1, lgd=0.4))
    assert ((simulated["yield_pct"] - exact["yield_pct"]).abs() < 4 * simulated["std_error_bp"] / 100).all()
    np.testing.assert_allclose(simulated["loss_probability"], exact["loss_probability"], atol=0.002)


def test_new_weights_a_lapse_and_a_credit_event_are_no_market_moves(project):
    quiet = 0.001 * (pl.int_range(pl.len()) % 2)
    project.tables["yields"] = project.tables["yields"].with_columns(
        DE=2 + quiet, ES=5 + quiet, FR=3 + quiet, IT=25 + quiet
    )
    project.change("yields", "IT", "2011-06-06", "2011-09-30", to=pl.col("IT") - 15)
    project.change("yields", "ES", "2011-08-01", "2011-08-19")
    project.change("gdp", "IT", "2010-12-31", to=3e6)
    project.configure("[[credit_events]]\ncountry = 'IT'\ndate = 2011-06-06\nbond_return = 0")
    project.build(only=ONLY)
    assert (
        project.value("SELECT max(yield_pct) - min(yield_pct) FROM sbbs.tranche_yields WHERE tranche = 'junior'") > 10
    )
    assert project.value("SELECT max(abs(change_bp)) FROM sbbs.yield_changes") < 0.5


@pytest.fixture
def two_refits(tmp_path):
    project = Project(tmp_path, last="2013-02-28")
    project.configure(QUICK)
    return project


@pytest.mark.slow
def test_forecasts_use_only_the_past_and_a_daily_run_reuses_the_fits(two_refits, monkeypatch):
    project = two_refits
    for last in ("2011-12-30", "2012-01-02", "2013-02-27"):
        project.build(last=last, only=ONLY)
    with monkeypatch.context() as patch:
        patch.setattr(tail_models, "fit_var_for_var", None)
        project.build(only=ONLY)
    rows = project.sql("FROM sbbs.tail_risk WHERE asset = 'IT' ORDER BY date")
    assert (rows["date"][0], rows["conditioned_on"][0]) == (day("2012-01-02"), "mezzanine")
    for name in ("var_bp", "mes_bp"):
        np.testing.assert_allclose(rows[name][1:], rows[f"next_{name}"][:-1], rtol=1e-12)
    changes = project.sql("FROM sbbs.yield_changes WHERE year(date) < 2013").pivot(
        "series", index="date", values="change_bp"
    )
    fit = fit_var_for_var(changes["tranche 10-30", "IT"].drop_nulls(), constrained=True)
    assert rows.filter(date=day("2013-01-01"))["var_bp"].item() == pytest.approx(fit.next_quantiles[1])
    assert rows["change_bp"][-1] == pytest.approx(-100 * project.tables["yields"]["IT"].diff()[-1])
    project.build()
    project.assert_as_a_first_run()


def test_when_a_fit_fails_the_last_good_one_stands(two_refits, monkeypatch):
    def failing_later(returns, *given, **options):
        if len(returns) > 300:
            raise ModelError("it didn't converge")
        return fit_var_for_var(returns, *given, **options)

    monkeypatch.setattr(tail_models, "fit_var_for_var", failing_later)
    two_refits.build(only=ONLY)
    statuses = two_refits.sql(
        "SELECT DISTINCT year(date), status, value IS NULL FROM sbbs.tail_fits WHERE model = 'var_for_var' ORDER BY 1"
    )
    assert statuses.rows() == [(2011, "converged", False), (2012, "failed", True)]
    assert "the last good one stands" in two_refits.findings("not_converged")["message"][0]
    assert two_refits.value("SELECT count(var_bp) FROM sbbs.tail_risk WHERE date = '2013-02-28'") == 8


def test_the_demo_covers_each_tenor_with_the_papers_conditioning(demo):
    rows = query_warehouse(
        demo,
        "FROM sbbs.tail_risk JOIN sbbs.reward_for_risk USING (date, tenor_years, structure, asset) WHERE date ="
        " '2025-06-30'",
    )
    assert rows.group_by("tenor_years").len().sort("tenor_years").rows() == [(2, 72), (5, 72), (10, 72)]
    conditioning = set(
        rows.filter(pl.col("asset").is_in(["junior", "mezzanine", "DE"]))["structure", "asset", "conditioned_on"].rows()
    )
    assert conditioning >= {
        ("70:20:10", "junior", None),
        ("70:20:10", "mezzanine", "junior"),
        ("70:20:10", "DE", "mezzanine"),
        ("70:30", "DE", "junior"),
    }
    assert (rows["mes_bp"].is_null() == (rows["asset"] == "junior")).all()
    assert (rows["var_bp"] < 0).all()
    assert (rows["sharpe_low"] < rows["sharpe_high"]).all()
    np.testing.assert_allclose(
        rows["yield_to_volatility"] / rows["yield_to_var"], -rows["var_bp"] / rows["volatility_bp"]
    )


@pytest.mark.slow
def test_a_shorter_history_shortens_the_whole_sample_tables(two_refits):
    two_refits.build()
    two_refits.configure(f"end = 2012-11-15\n{QUICK}")
    two_refits.build()
    assert two_refits.value("SELECT max(sample_end) FROM sbbs.backtests") == day("2012-11-15")
    two_refits.assert_as_a_first_run()


def test_the_filtered_tail_stands_over_a_gap_and_warns_when_it_fails(tmp_path):
    project = Project(tmp_path, last="2012-12-31")
    project.change("yields", "IT", "2012-06-05", "2012-06-06")
    steps = pl.int_range(pl.len())
    surprises = ((steps > 300) & (steps % 16 == 0)) * (steps - 290) ** 2 / 20_000  # each larger than any before
    project.change("yields", "ES", "2011-01-03", "2012-12-31", to=pl.col("ES") + surprises.cum_sum())
    project.configure("[sbbs]\nstructures = ['70:30']\n[cleaning]\njump_scales = 1000")
    project.build(only=("raw", "market.", "sbbs.pool", "sbbs.tranche", "sbbs.yield_changes", "sbbs.filtered"))
    changes = project.sql("FROM sbbs.yield_changes WHERE series = 'IT' ORDER BY date")["change_bp"].drop_nulls()
    rows, expected = project.sql("FROM sbbs.filtered_tail WHERE series = 'IT' ORDER BY date"), forecast_tail(changes)
    np.testing.assert_allclose(rows.drop_nulls("change_bp")["var_bp"], expected.var[280:])
    np.testing.assert_allclose(rows["expected_shortfall_bp"][1:], rows["next_expected_shortfall_bp"][:-1])
    assert rows["next_var_bp"][-1] == pytest.approx(expected.next_var)
    assert rows.filter(pl.col("change_bp").is_null(), var_bp=pl.col("next_var_bp")).height == 2
    hits = project.value("SELECT hits FROM sbbs.filtered_backtests WHERE series = 'IT'")
    assert hits == (changes.to_numpy() < expected.var).sum()
    failed = project.findings("hit_rate")["subject"]
    assert ("ES" in failed, "IT" in failed) == (True, False)
