import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

from sov_pipeline.common.errors import UserError
from sov_pipeline.models import fit_r_squared, solve_contingent_claims
from tests.support import FEEDS, day, query_warehouse, wide

SHORT = "[factor]\nwindow_weeks = 30\nmin_weeks = 20\n"
EXPOSURES = (
    "entity,country,industry,weight,r_squared\nBank,IT,Banks,0.6,0.5\nBank,DE,Banks,0.4,\nDE,FR,,1,0.2\nFar,JP,,1,0.3\n"
)
SHEETS = """period_end,country,local_currency,foreign_currency,base_money,local_debt,\
short_term_foreign_debt,long_term_foreign_debt,foreign_interest
2009,IT,ITL,USD,400,800,50,200,10
2010-Q4,IT,ITL,USD,440,900,60,220,12
"""


def add(project, text, **tables):
    options = {"fx": "base = 'EUR'\n"}
    for kind, table in tables.items():
        project.write(kind, table)
    project.configure(
        text, FEEDS + "".join(f"[[feeds]]\nkind = '{k}'\npath = '{k}.csv'\n{options.get(k, '')}" for k in tables)
    )


def indices(project, names):
    days = project.tables["cds"]["date"]
    shocks = np.random.default_rng(len(names)).normal(size=(len(days), len(names) + 1))
    return wide(days, 100 * np.exp(np.cumsum(0.01 * (shocks[:, :1] + shocks[:, 1:]), axis=0)), names)


@pytest.fixture
def factor_project(project):
    add(
        project,
        SHORT,
        equity=indices(project, ["DE", "ES", "IT"]),
        factors=indices(project, ["Banks"]),
        exposures=EXPOSURES,
    )
    return project


def test_correlations_follow_from_the_files_by_plain_arithmetic(factor_project):
    project = factor_project
    project.build(only=("raw", "market", "factor"))

    def weekly(table, transform):
        return np.diff(transform(table.filter(pl.col("date").dt.weekday() == 3).drop("date").to_numpy()), axis=0)[-30:]

    empirical = np.corrcoef(weekly(project.tables["cds"], lambda s: -norm.ppf(1 - np.exp(-s / 6000))).T)
    stocks = weekly(indices(project, ["DE", "ES", "IT"]), np.log)
    region = stocks.mean(axis=1)
    composites = np.array([stocks[:, 0] + region, stocks[:, 1] + region, region, stocks[:, 2] + region])
    r_squared = fit_r_squared(empirical, np.corrcoef(composites))
    stored = project.sql("FROM factor.correlations WHERE date = '2011-09-30' ORDER BY ALL")
    pairs = np.triu_indices(4, 1)
    np.testing.assert_allclose(stored["empirical"], empirical[pairs])
    np.testing.assert_allclose(
        stored["modelled"], (np.sqrt(np.outer(r_squared, r_squared)) * np.corrcoef(composites))[pairs], atol=1e-3
    )

    bank = 0.6 * stocks[:, 2] + 0.4 * stocks[:, 0] + weekly(indices(project, ["Banks"]), np.log)[:, 0]
    against = dict(project.sql("SELECT entity_b, correlation FROM factor.asset_correlations('IT')").rows())
    assert against["Bank"] == pytest.approx(
        np.sqrt(0.5 * r_squared[3]) * np.corrcoef(bank, composites[3])[0, 1], abs=1e-3
    )
    assert (against["IT"], against["DE"], against["Far"]) == (1, pytest.approx(stored["modelled"][2]), None)
    matrix = (
        project.sql("FROM factor.correlation_matrix(['IT', 'DE', 'Bank', 'DE (firm)'])")["correlation"]
        .to_numpy()
        .reshape(4, 4)
    )
    assert np.linalg.eigvalsh(matrix)[0] > 0
    np.testing.assert_allclose(matrix, matrix.T)


def test_a_region_with_no_index_gives_empirical_correlations_but_no_r_squared(project):
    add(project, SHORT + "regions = { Iberia = ['ES'] }", equity=indices(project, ["DE", "IT"]))
    project.build(only=("raw", "market", "factor"))
    spain = project.sql("FROM factor.correlations WHERE date = '2011-09-30' AND 'ES' IN (country_a, country_b)")
    assert (spain["empirical"].null_count(), spain["modelled"].null_count()) == (0, 3)
    assert set(project.findings("no_r_squared")["subject"]) == {"ES"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Bank,DE", "Bank,Atlantis", "row 3, column B: 'Atlantis' is no known country"),
        ("DE,Banks", "DE,Bnaks", "row 3: the industry 'Bnaks' is not in.*'Banks'"),
        ("0.4,", "0.3,", "row 2, column D: the entity's country weights don't sum to 1"),
        ("1,0.2", "1,1.2", "row 4, column E: R² must be from 0 to 1"),
        ("0.4,", "0.4,0.6", "row 2, column E: the entity needs one R²"),
    ],
)
def test_a_bad_exposure_is_refused_with_its_row(factor_project, old, new, message):
    factor_project.write("exposures", EXPOSURES.replace(old, new))
    with pytest.raises(UserError, match=rf"exposures\.csv, {message}"):
        factor_project.build(only="raw")


@pytest.fixture
def cca_project(project):
    fx, days = (
        indices(project, ["USD", "ITL"]).with_columns(pl.col("USD") / 80, pl.col("ITL") / 20),
        project.tables["cds"]["date"],
    )
    add(
        project,
        "[cca]\nrate = 'CASH'\nmin_months = 3\nmin_fit_months = 2\npca_min_months = 5\npca_equity = 'IT'",
        balance_sheets=SHEETS,
        fx=fx,
        equity=indices(project, ["IT"]),
        rates=pl.DataFrame({"date": days, "CASH": -0.5}),
    )
    return project, fx


def test_indicators_follow_from_the_files_by_plain_arithmetic(cca_project):
    project, fx = cca_project
    project.build(only=("raw", "market", "cca"))

    def monthly(table):
        return table.group_by(month=pl.col("date").dt.month(), maintain_order=True).last()

    per_dollar = (monthly(fx)["ITL"] / monthly(fx)["USD"]).to_numpy()
    money, debt = (np.repeat(pair, [4, 5]) / per_dollar for pair in ([400, 440], [800, 900]))  # published on 30 April
    mixed = (440 * np.diff(np.log(money)) + 900 * np.diff(np.log(debt))) / 1340
    stock = np.diff(np.log(monthly(indices(project, ["IT"]))["IT"])).std(ddof=1) * np.sqrt(12)
    rows = project.sql("FROM cca.indicators WHERE date = '2011-09-30' ORDER BY volatility_case")
    size = rows["size_parameter"][2]
    expected = solve_contingent_claims(
        [money[-1] + debt[-1], *[debt[-1]] * 3],
        [mixed.std(ddof=1) * np.sqrt(12), stock, size * stock, size * stock],
        60 + 12 + 110,
        -0.005,
    )
    np.testing.assert_allclose(rows["asset_value"], expected.asset_value)
    np.testing.assert_allclose(rows["spread_bp"], 10_000 * expected.spread)
    assert project.value("SELECT size_parameter FROM cca.size_parameters WHERE volatility_case = 3") == size
    worse = project.sql("FROM cca.sensitivities WHERE volatility_case = 3")
    assert worse["shock"].n_unique() == 3
    assert worse["distance_to_default_change"].max() < 0 < worse["spread_change_bp"].min()


@pytest.mark.slow
def test_month_by_month_runs_give_the_rows_of_one_backfill(cca_project):
    project, _ = cca_project
    for last in ("2011-01-14", "2011-06-30", "2011-07-04", "2011-09-30"):
        project.build(last=last)
    project.assert_as_a_first_run()


def test_a_missing_currency_is_named_with_its_country_and_date(cca_project):
    project, fx = cca_project
    project.write("fx", fx.with_columns(ITL=pl.when(pl.col("date") < day("2011-08-01")).then("ITL")))
    project.build(only=("raw", "market", "cca"))
    (finding,) = project.findings("missing_input").to_dicts()
    assert (finding["date"], finding["subject"]) == (day("2011-09-30"), "IT")
    assert "no rate of ITL against USD" in finding["message"]
    assert project.value("SELECT max(date) FROM cca.indicators") == day("2011-08-31")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",900,", ",-900,", "has a negative local_debt"),
        ("60,220,12", "0,0,0", "has no foreign debt, so its barrier is zero"),
    ],
)
def test_a_bad_balance_sheet_is_named_with_its_country_and_date(cca_project, old, new, message):
    project, _ = cca_project
    project.write("balance_sheets", SHEETS.replace(old, new))
    with pytest.raises(UserError, match=f"row 3, column .: IT on 2010-12-31 {message}"):
        project.build(only="raw")


def test_the_demos_firms_and_exposures_have_correlations_with_sovereigns(demo):
    rows = query_warehouse(
        demo, "FROM factor.asset_correlations('IT', as_of := '2025-06-30') WHERE entity_b LIKE 'Simulated%'"
    )
    assert len(rows) == 11
    assert rows["correlation"].is_between(0.1, 0.9).all()
    assert rows["correlation"].null_count() == 0


def test_no_monthly_change_spans_a_credit_event_at_a_month_end_with_no_quote(cca_project):
    project, _ = cca_project
    event = "\n[[credit_events]]\ncountry = 'IT'\ndate = 2011-06-30\nbond_return = 0\n"
    project.config.write_text(project.config.read_text().replace("[cca]", "[cca]\npca_window_months = 5") + event)
    project.change("cds", "IT", "2011-06-30")
    project.build(only=("raw", "market", "cca"))
    countries = project.sql("SELECT date, countries FROM cca.components WHERE component = 1 ORDER BY date")
    assert countries.head(2).rows() == [(day("2011-06-30"), 4), (day("2011-07-29"), 3)]


def test_correlations_and_components_end_with_the_quotes_behind_them(project):
    add(
        project,
        "[factor]\nwindow_weeks = 40\nmin_weeks = 10\n[cca]\npca_min_months = 4",
        equity=indices(project, ["US"]),
    )
    project.write("cds", project.tables["cds"].filter(pl.col("date") <= day("2011-06-30")))
    project.build(only=("raw", "market", "factor", "cca"))
    assert project.value("SELECT max(date) FROM factor.correlations") == day("2011-07-29")
    assert project.value("SELECT max(date) FROM cca.components") == day("2011-06-30")
