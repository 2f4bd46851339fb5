import numpy as np
import polars as pl
import pytest

from sov_pipeline.common.errors import UserError
from sov_pipeline.models.bonds.returns import approximate_return
from tests.support import COUNTRIES, FEEDS, day, wide

pytestmark = pytest.mark.usefixtures("through_credit_risk")
EQUAL = "[indices]\nequal = { basis = 'equal' }\n"


def column(project, name, scheme, when):
    query = f"SELECT {name} FROM indices.weights WHERE scheme = ? AND date = ? ORDER BY country"
    return project.sql(query, scheme, day(when))[name].to_numpy()


def bond_return(project, country, when):
    return project.value(
        "SELECT daily_return FROM indices.bond_returns WHERE country = ? AND date = ?", country, day(when)
    )


def test_levels_and_risk_follow_from_the_files_by_plain_arithmetic(project):
    project.build()
    yields, spreads = (project.tables[kind].drop("date").to_numpy() for kind in ("yields", "cds"))
    dates = project.tables["yields"]["date"]
    change = np.diff(yields, axis=0) / 100
    returns = np.exp(-6.1 * change) * (1 + yields[:-1] / 100 / 260) - 1
    old, new = project.tables["gdp"].drop("date").to_numpy()
    value = 100 * old / old.sum()
    for t, growth in enumerate(1 + returns, 1):
        value = value * growth
        if t + 1 == len(dates) or dates[t + 1].month != dates[t].month:
            gdp = new if dates[t] >= day("2011-04-30") else old  # 120 days after the year's end
            value = value.sum() * gdp / gdp.sum()
    assert project.value(
        "SELECT level FROM indices.levels WHERE scheme = 'gdp' AND date = '2011-09-30'"
    ) == pytest.approx(value.sum())
    exposure = value / value.sum() * 6.1 * spreads[-1] / 10_000
    risk = np.sqrt(260 * exposure @ np.cov((spreads[1:] / spreads[:-1] - 1).T) @ exposure)
    assert project.value(
        "SELECT sovereign_risk FROM risk.portfolios WHERE portfolio = 'gdp' AND date = '2011-09-30'"
    ) == pytest.approx(risk)
    shares = project.sql(
        "SELECT risk_share FROM risk.contributions WHERE portfolio = 'gdp_rb' AND date = '2011-09-30' ORDER BY country"
    )
    np.testing.assert_allclose(shares["risk_share"], new / new.sum(), atol=1e-10)
    assert project.value("SELECT min(date) FROM indices.levels WHERE scheme = 'gdp_rb' AND level = 100") == dates[60]


@pytest.mark.parametrize("quoted_that_day", [True, False])
def test_a_debt_exchange_is_no_rally(project, quoted_that_day):
    project.change("yields", "IT", "2011-01-03", "2011-06-03", to=pl.col("IT") + 18)
    project.change("cds", "IT", "2011-01-03", "2011-06-03", to=pl.col("IT") * 8)
    for kind in () if quoted_that_day else ("cds", "yields"):
        project.change(kind, "IT", "2011-06-06")
    project.build()
    assert project.findings("large_return")["subject"].to_list() == ["IT"]
    project.configure("[[credit_events]]\ncountry = 'IT'\ndate = 2011-06-04\nbond_return = -0.3")
    project.build()
    assert bond_return(project, "IT", "2011-06-06") == -0.3
    assert abs(bond_return(project, "IT", "2011-06-07")) < 0.02
    assert project.findings("large_return").is_empty()
    assert project.findings("held_quotes").is_empty()
    assert project.value("SELECT max(volatility) FROM calibrated.spread_dynamics") < 0.8


def test_a_holding_whose_price_lapses_over_a_rebalance_still_takes_the_loss(project):
    project.change("yields", "IT", "2011-07-11", "2011-09-30", to=pl.col("IT") + 1)
    project.change("yields", "IT", "2011-06-13", "2011-07-08")
    project.configure(EQUAL)
    project.build()
    assert column(project, "target_weight", "equal", "2011-06-30")[3] == 0
    assert column(project, "weight", "equal", "2011-06-30")[3] == pytest.approx(0.25, abs=0.02)
    quotes = project.tables["yields"].filter(pl.col("date").is_in([day("2011-06-10"), day("2011-07-11")]))["IT"] / 100
    move = quotes[1] - quotes[0]
    assert bond_return(project, "IT", "2011-07-11") == pytest.approx(
        np.exp(-6.1 * move) * (1 + quotes[0] * 16 / 260) - 1
    )
    assert project.findings("not_rebalanced")["date", "subject"].rows() == [(day("2011-06-30"), "IT")]


def test_a_holding_with_no_price_for_long_is_sold(project):
    project.change("yields", "IT", "2011-03-01", "2011-09-30")
    project.configure(EQUAL)
    project.build()
    assert column(project, "weight", "equal", "2011-05-31")[3] > 0
    np.testing.assert_allclose(column(project, "weight", "equal", "2011-06-30"), [1 / 3, 1 / 3, 1 / 3, 0])


@pytest.mark.parametrize("to", [None, 100.0])
def test_a_country_with_a_gap_or_a_flat_spread_is_left_out_and_reported(project, to):
    project.change("cds", "FR", "2011-06-01", "2011-09-30", to=to)
    project.build()
    assert project.sql("FROM risk.contributions WHERE country = 'FR' AND date = '2011-09-30'").is_empty()
    assert list(column(project, "status", "gdp_rb", "2011-09-30")) == ["included", "included", "no_risk", "included"]
    coverage = project.value("SELECT coverage FROM risk.portfolios WHERE portfolio = 'gdp' AND date = '2011-09-30'")
    assert coverage == pytest.approx(1 - 2000 / 7220)
    assert project.findings("left_out").filter(date=day("2011-09-30"))["subject"].to_list() == ["FR"]


def test_with_under_half_its_budget_measurable_an_index_keeps_its_holdings(project):
    for country in ("DE", "FR"):
        project.change("cds", country, "2011-08-01", "2011-09-30")
    project.build()
    assert np.isnan(column(project, "target_weight", "gdp_rb", "2011-08-31")).all()
    assert (column(project, "weight", "gdp_rb", "2011-08-31") > 0).all()
    assert (
        project.value("SELECT sum(turnover) FROM indices.levels WHERE scheme = 'gdp_rb' AND date >= '2011-08-01'") == 0
    )
    assert len(project.findings("not_rebalanced").filter(subject="gdp_rb")) == 2
    shares = dict(project.sql("SELECT scheme, target_share FROM indices.statistics('2011-07-29', '2011-09-30')").rows())
    assert (shares["gdp"], shares["gdp_rb"]) == pytest.approx((1, 5 / 45))  # the last quotes are carried for five days


def test_a_gap_in_a_spread_is_no_sale_until_it_has_lasted_too_long(project):
    project.change("cds", "DE", "2011-05-09", "2011-09-30")
    project.build(only=("raw", "market.", "calibrated", "indices"))
    before, kept = (column(project, "weight", "gdp_rb", when) for when in ("2011-05-30", "2011-05-31"))
    growth = 1 + np.array([bond_return(project, country, "2011-05-31") for country in COUNTRIES])
    assert kept[0] == pytest.approx(before[0] * growth[0] / (before @ growth))
    np.testing.assert_allclose(kept[1:], (1 - kept[0]) * column(project, "target_weight", "gdp_rb", "2011-05-31")[1:])
    assert column(project, "weight", "gdp_rb", "2011-08-30")[0] > 0.4
    assert column(project, "weight", "gdp_rb", "2011-08-31")[0] == 0
    sales = project.findings("not_rebalanced").filter(pl.col("message").str.starts_with("gdp_rb sold"))
    assert sales["date", "subject"].rows() == [(day("2011-08-31"), "DE")]


def test_a_yield_that_goes_up_and_comes_back_earns_only_its_carry():
    there, back = (approximate_return(y, move, 6.1, 1 / 260) for y, move in ((0.08, 0.095), (0.175, -0.095)))
    assert (1 + there) * (1 + back) == pytest.approx((1 + 0.08 / 260) * (1 + 0.175 / 260))


def test_an_unidentified_beta_is_marked_and_not_used(project):
    steps = pl.int_range(pl.len())
    project.change("cds", "IT", "2011-01-03", "2011-09-30", to=200 + steps / 10 + (steps % 2) * 0.97**steps * 10)
    project.configure("[calibration]\nbeta = 'fitted'")
    project.build(only=("raw", "market.", "calibrated"))
    when, beta, status = project.sql(
        "SELECT date, beta, status FROM calibrated.sabr_beta WHERE country = 'IT' ORDER BY date"
    ).row(0)
    assert (beta < -1, status) == (True, "unidentified")
    assert project.value("SELECT beta FROM calibrated.spread_dynamics WHERE country = 'IT' AND date = ?", when) == 1
    assert "IT" in project.findings("beta_unidentified")["subject"]


def test_gdp_counts_from_its_publication_and_only_while_valid(project):
    project.configure("publication_lag_days = 200\npublication_valid_months = 10")
    project.build(only=(*project.only, "sbbs"))
    days = project.sql("SELECT DISTINCT date FROM sbbs.pool_weights")["date"]
    assert days.filter(days < day("2011-06-01")).max() == day("2011-05-18")
    assert days.filter(days > day("2011-06-01")).min() == day("2011-07-19")


def test_schemes_from_settings(project):
    project.configure("""[groups]
        core = ["DE", "FR"]
        [indices]
        own = { method = "risk_budget", budgets = { Italy = 1, DE = 3, FR = 0, ES = 1 } }
        capped = { basis = "gdp", max_weight = 0.3, min_weight = { ES = 0.2 } }
        grouped = { basis = "gdp", max_weight = { core = 0.5 } }
        grouped_rb = { basis = "gdp", method = "risk_budget", max_weight = { core = 0.5 }, min_weight = { IT = 0.3 } }
        without = { basis = "equal", exclude = { IT = 2011-07-13 } }
        quarterly = { basis = "equal", rebalance = "quarterly", cost_bp = 10 }
        yearly = { basis = "equal", rebalance = "yearly" }
        least = { method = "min_variance", max_weight = 0.6 }
        spread = { method = "most_diversified" }""")
    project.build()
    last = "2011-09-30"
    shares = project.sql(
        "SELECT risk_share FROM risk.contributions WHERE portfolio = 'own' AND date = ? ORDER BY country", day(last)
    )
    np.testing.assert_allclose(shares["risk_share"], [0.6, 0.2, 0, 0.2], atol=1e-10)
    np.testing.assert_allclose(column(project, "weight", "capped", last), [0.3, 0.2, 0.5 * 20 / 36, 0.5 * 16 / 36])
    np.testing.assert_allclose(
        column(project, "weight", "grouped", last), 0.5 * np.array([255 / 455, 107 / 267, 200 / 455, 160 / 267])
    )
    limited = column(project, "weight", "grouped_rb", last)
    assert limited[0] + limited[2] == pytest.approx(0.5)
    assert limited[3] >= 0.3
    assert column(project, "weight", "least", last).max() == pytest.approx(0.6)
    assert (
        column(project, "weight", "without", "2011-07-12")[3]
        > 0
        == column(project, "weight", "without", "2011-07-13")[3]
    )
    traded = project.sql(
        "SELECT scheme, list(month(date) ORDER BY date) FROM indices.levels WHERE turnover > 0 GROUP BY scheme"
    )
    assert dict(traded.rows())["quarterly"] == [3, 6, 9]
    assert "yearly" not in traded["scheme"]
    gross, net, turnover = project.sql(
        "SELECT arg_max(level, date), arg_max(net_level, date), sum(turnover) FROM indices.levels WHERE scheme ="
        " 'quarterly'"
    ).row(0)
    assert 1 - net / gross == pytest.approx(2 * 0.001 * turnover, rel=1e-3)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ("max_weight = 0.2", r"caps\) sum to 80.00%"),
        ("max_weight = { GIIPS = 0.2 }, min_weight = { IT = 0.3 }", r"lower bound of IT \(0.3\) and the cap on GIIPS"),
    ],
)
def test_limits_that_cannot_be_met_are_refused(project, limits, message):
    project.configure(f"[indices]\ntight = {{ basis = 'gdp', {limits} }}")
    with pytest.raises(UserError, match=rf"sov\.toml, indices\.tight: .*{message}"):
        project.build()


def test_caps_that_only_the_missing_members_could_meet_give_no_target(project):
    project.change("cds", "ES", "2011-09-01", "2011-09-30")
    project.configure("[indices]\ntight = { basis = 'gdp', method = 'risk_budget', max_weight = 0.3 }")
    project.build()
    assert "sum to 90.00%" in project.findings("no_target").filter(date=day("2011-09-30"))["message"].item()


def test_given_durations_and_returns_replace_the_approximations(project):
    project.write("durations", "date,IT\n2011-05-31,4.0\n")
    project.write("bond_returns", "date,DE\n2011-06-06,0.31%\n")
    project.configure(
        feeds=FEEDS + "".join(f"[[feeds]]\nkind = '{k}'\npath = '{k}.csv'\n" for k in ("durations", "bond_returns"))
    )
    project.build()
    assert bond_return(project, "DE", "2011-06-06") == 0.0031
    durations = project.sql(
        "SELECT duration FROM risk.contributions WHERE portfolio = 'gdp' AND date = '2011-06-06' ORDER BY country"
    )
    assert durations["duration"].to_list() == [6.1, 6.1, 6.1, 4.0]
    before, after = (
        project.tables["yields"].filter(pl.col("date").is_between(day("2011-06-06"), day("2011-06-07")))["IT"] / 100
    )
    assert bond_return(project, "IT", "2011-06-07") == pytest.approx(
        np.exp(-4 * (after - before)) * (1 + before / 260) - 1
    )


@pytest.mark.parametrize("beta", ["0.0", "'fitted'"])
def test_the_risk_measure_uses_the_chosen_beta_and_window(project, beta):
    project.configure(f"[calibration]\nbeta = {beta}\nwindow = 100")
    project.build()
    row = project.sql("FROM calibrated.spread_dynamics WHERE country = 'IT' AND date = '2011-09-15'").row(0, named=True)
    fitted = project.value("SELECT beta FROM calibrated.sabr_beta WHERE country = 'IT' AND date = '2011-08-31'")
    assert row["beta"] == (0 if beta == "0.0" else np.clip(fitted, 0, 2) if -1 <= fitted <= 3 else 1)
    spreads = project.tables["cds"].filter(pl.col("date") <= day("2011-09-15"))["IT"].to_numpy()[-101:]
    sigma = (np.diff(spreads) / spreads[:-1] ** row["beta"]).std(ddof=1) * np.sqrt(260)
    assert row["volatility"] * row["spread_bp"] == pytest.approx(sigma * spreads[-1] ** row["beta"])


def test_indices_are_ranked_among_funds(project):
    days = project.tables["cds"]["date"]
    navs = 50 * np.linspace(1, [0.5, 0.6, 0.7, 2, 3], len(days))
    late = np.where(np.arange(len(days)) > 20, 10.0, np.nan)
    project.add_feed("funds", wide(days, np.c_[navs, late], list("abcdef")).fill_nan(None), EQUAL)
    project.build()
    quantiles = project.sql("SELECT level FROM indices.fund_quantiles WHERE date = '2011-09-30' ORDER BY quantile")
    np.testing.assert_allclose(quantiles["level"], [54, 60, 70, 200, 260])
    assert project.sql("SELECT rank, funds, implied_fee_bp FROM indices.fund_ranks WHERE date = '2011-09-30'").row(
        0
    ) == (3, 5, None)
    assert "f" in project.findings("left_out")["subject"]


def test_missing_feeds_switch_off_only_what_needs_them(project):
    project.configure(
        feeds="[[feeds]]\nkind = 'yields'\npath = 'yields.csv'\n[[feeds]]\nkind = 'gdp'\npath = 'gdp.csv'"
    )
    project.build(only=(*project.only, "sbbs"))
    assert project.sql("SELECT DISTINCT scheme FROM indices.levels").rows() == [("gdp",)]
    assert project.value("SELECT count(*) FROM sbbs.pool_weights") == len(COUNTRIES) * len(project.tables["yields"])
    off = dict(project.sql("FROM meta.switched_off").rows())
    assert off["risk.contributions"] == 'needs a `cds` feed, or `[spreads] source = "yields"`'
    assert off["scheme debt"] == "needs a `debt` feed"
