import csv
import io
import json

import numpy as np
import polars as pl
import pytest

from tests.support import day

BONDS = "bond,issuer,notional,duration\nBTP long,Italy,16,6.5\nBund,DE,12,8.2\nBTP short,IT,8,5.9\n=1+1,FR,-6,7.1\n"


def risk_json(cli, *options):
    result = cli("risk", "holdings.csv", "--format", "json", *options)
    assert result.code == 0, result.err
    return json.loads(result.out)


def expected_risk(project, exposures, bump=None):
    spreads = project.tables["cds"].select(list(exposures)).to_numpy()
    x = np.array(list(exposures.values())) * (spreads[-1] + (bump or 0)) / 10_000
    return np.sqrt(260 * x @ np.cov((spreads[1:] / spreads[:-1] - 1).T) @ x)


EXPOSURES = {"IT": (16 * 6.5 + 8 * 5.9) / 30, "DE": 12 * 8.2 / 30, "FR": -6 * 7.1 / 30}


@pytest.mark.parametrize("members", [["DE", "ES", "FR", "IT"], ["DE", "ES"]])
def test_bonds_of_one_issuer_and_short_positions_by_command_and_by_feed(project, cli, members):
    project.add_feed("holdings", BONDS, options="portfolio = 'mine'")
    project.config.write_text(project.config.read_text().replace("['DE', 'ES', 'FR', 'IT']", str(members)))
    project.build()
    report = risk_json(cli)
    assert report["sovereign_risk"] == pytest.approx(expected_risk(project, EXPOSURES))
    assert [bond["risk_contribution"] < 0 for bond in report["bonds"]] == [False, False, False, True]
    daily = project.sql("FROM risk.contributions WHERE portfolio = 'mine' AND date = '2011-09-30' ORDER BY country")
    np.testing.assert_allclose(
        daily["risk_contribution"], [country["risk_contribution"] for country in report["countries"]]
    )


def test_a_shock_gives_the_loss_and_the_new_contributions(project, cli):
    project.write("holdings", BONDS)
    project.build()
    report = risk_json(cli, "--shock", "IT=+200bp")
    assert report["loss_amount"] == pytest.approx(16 * (1 - 1.02**-6.5) + 8 * (1 - 1.02**-5.9))
    assert report["shocked_sovereign_risk"] == pytest.approx(expected_risk(project, EXPOSURES, [200, 0, 0]))
    rows = list(csv.DictReader(io.StringIO(cli("risk", "holdings.csv", "--format", "csv").out)))
    assert [row["level"] for row in rows] == ["bond"] * 4 + ["country"] * 3 + ["total"]
    assert rows[3]["bond"] == "'=1+1"
    assert "a loss of" in cli("risk", "holdings.csv", "--shock", "Italy=200 bp").out


@pytest.mark.parametrize(
    "text",
    [
        "country,weight,coupon,maturity\nIT,1,4.5,2021-09-30\n",
        "Land;Gewicht;Kupon;Fälligkeit\nItalien;100%;4,5%;30.09.2021\nSumme;100%;;\n",
        "My bonds\n\nIssuer,Notional (EUR m),Coupon,Maturity\nITA,250,0.045,10\n",
    ],
)
def test_duration_comes_from_coupon_and_maturity(project, cli, text):
    project.write("holdings", text)
    project.build()
    rate, times = project.tables["yields"]["IT"][-1] / 100, np.arange(1, 11)
    values = (0.045 + (times == 10)) / (1 + rate) ** times
    (bond,) = risk_json(cli)["bonds"]
    assert bond["weight"] == 1
    assert bond["duration"] == pytest.approx(values @ times / values.sum() / (1 + rate), rel=0.05)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("issuer,notional,duration\nAtlantis,1,5\n", (), "row 2, column A: 'Atlantis' is no known country"),
        ("issuer,notional,duration\nIT,lots,5\n", (), "row 2, column B: 'lots' is not a number"),
        ("issuer,notional,duration\nIT,1,5\nDE,1,\n", (), "row 3.*neither a duration nor"),
        ("issuer,weight,duration\nIT,30,5\nDE,12,5\n", (), "weights sum to 42"),
        ("issuer,notional,coupon,maturity\nIT,1,4,2010-01-01\n", (), "matured"),
        ("issuer,notional,duration\nPT,1,5\n", (), "leaves out PT.*no price.*No risk can be measured"),
        ("issuer,notional,duration\nIT,1,5\nIT,-1,5\n", (), "cancel"),
        (BONDS, ("--shock", "IT=2%"), "is not a shock"),
        (BONDS, ("--shock", "ES=+1bp"), "holds no bond of ES"),
        (BONDS, ("--shock", "DE=-900bp"), "can't fall to zero"),
        (BONDS, ("--date", "2011-01-10"), "Give a day from 2011-03-28 to 2011-09-30"),
    ],
)
def test_bad_holdings_get_one_message(built, cli, tmp_path, text, options, message):
    (tmp_path / "holdings.csv").write_text(text)
    result = cli("risk", "holdings.csv", "--warehouse", built.folder.root, *options)
    assert (result.code, result.out, result.err.count("\n")) == (1, "", 1)
    assert pl.Series([result.err]).str.contains(message).item()


def test_dated_holdings_stand_until_the_next_and_their_changes_are_explained(project):
    project.add_feed(
        "holdings", "date,issuer,weight,duration\n2011-05-02,IT,1,5\n2011-07-01,DE,0.5,5\n2011-07-01,PT,0.5,5\n"
    )
    project.build()
    rows = project.sql("FROM risk.portfolios WHERE portfolio = 'holdings' ORDER BY date")
    assert rows["date"][0] == day("2011-05-02")
    assert rows.filter(pl.col("date").is_between(day("2011-06-30"), day("2011-07-01")))["coverage"].to_list() == [
        1,
        0.5,
    ]
    switch = project.sql("FROM risk.changes WHERE portfolio = 'holdings' AND date = '2011-07-01'").row(0, named=True)
    assert switch["from_weights"] == pytest.approx(switch["change"], rel=0.1)


def test_our_scale_of_ratings_is_for_euro_members_and_the_users_own_is_for_any(project):
    project.write("cds", project.tables["cds"].with_columns(BR=pl.col("IT") + 14))
    for scale, rating in (("", None), ("[risk]\nratings = { A = 1, BBB = 5000 }", "BBB")):
        project.add_feed("holdings", "issuer,weight,duration\nBR,1,5\n", scale)
        project.build(only=("raw", "market.", "calibrated", "indices", "risk"))
        row = "SELECT implied_rating, risk_coverage FROM risk.portfolios WHERE portfolio = 'holdings' ORDER BY date"
        assert project.sql(row).row(-1) == (rating, 1)


def test_characteristics_and_groups(built):
    row = built.sql("FROM risk.portfolios WHERE portfolio = 'gdp' AND date = '2011-09-30'").row(0, named=True)
    weights = np.array([2550, 1070, 2000, 1600]) / 7220
    spread = weights @ built.tables["cds"].drop("date").row(-1)
    assert row["spread_bp"] == pytest.approx(spread)
    assert row["yield_pct"] == pytest.approx(weights @ built.tables["yields"].drop("date").row(-1))
    assert row["weight_gini"] == pytest.approx(np.abs(weights - weights[:, None]).sum() / 8)
    assert row["implied_rating"] == ("AAA" if spread <= 100 else "AA+")
    groups = built.sql("FROM risk.groups WHERE portfolio = 'gdp_rb' AND date = '2011-09-30' ORDER BY group_name")
    np.testing.assert_allclose(groups["risk_share"], [2670 / 7220, 4550 / 7220])
    spreads = built.tables["cds"].drop("date").to_numpy()
    c = np.corrcoef((spreads[1:] / spreads[:-1]).T)
    means = built.sql(
        "SELECT correlation FROM calibrated.group_correlations WHERE date = '2011-09-30' ORDER BY group_a, group_b"
    )
    np.testing.assert_allclose(means["correlation"], [c[1, 3], c[np.ix_([1, 3], [0, 2])].mean(), c[0, 2]])
