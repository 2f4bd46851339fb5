"""Credit risk without CDS, on the ECB's monthly yields and Eurostat's debt."""

import pytest

from sov_pipeline.settings import load_settings
from sov_pipeline.store.folder import Folder
from tests.support import build, query_warehouse


def built_from(folder, settings, only):
    folder.mkdir()
    (folder / "sov.toml").write_text(settings)
    build(load_settings(folder / "sov.toml"), Folder(folder / "warehouse"), only=only)
    return Folder(folder / "warehouse")


def test_risk_shares_are_within_six_points_of_the_papers_from_cds(monthly):
    rows = query_warehouse(monthly, "FROM risk.contributions WHERE date = '2011-08-31' AND portfolio = 'debt'")
    shares = dict(rows["country", "risk_share"].rows())
    assert [100 * shares[c] for c in ("IT", "GR", "ES", "FR")] == pytest.approx([40.2, 13.0, 13.6, 13.2], abs=6)
    assert rows["risk_contribution"].sum() == pytest.approx(0.024, abs=0.0005)


def test_greeces_missing_month_is_carried_and_no_members_mean_is_held(monthly):
    rows = query_warehouse(monthly, "FROM market.yield_spreads SEMI JOIN sbbs.pool_weights USING (country)")
    assert [
        (str(when), *rest)
        for when, *rest in rows.filter(rows["status"] != "quoted")["date", "country", "status"].rows()
    ] == [("2015-07-31", "GR", "carried")]


def test_the_public_preset_gives_the_rows_that_the_downloads_give(monthly, server, tmp_path):
    columns = {"yields": "yield_pct", "gdp": "amount", "debt": "amount"}
    server.serve_euro_area(
        {
            kind: query_warehouse(monthly, f"SELECT date, country, {c} AS value FROM raw.{kind}")
            for kind, c in columns.items()
        }
    )
    preset = "end = 2026-05-31\n" + server.public_preset()
    served = built_from(tmp_path / "as ends", preset.replace("averaged = true", ""), None)
    for table in ("risk.contributions", "indices.weights", "sbbs.tranche_yields"):
        ours, theirs = (query_warehouse(folder, f"FROM {table} ORDER BY ALL") for folder in (served, monthly))
        assert len(ours) > 3000
        assert ours.equals(theirs)
    query = "SELECT sovereign_risk FROM risk.portfolios WHERE portfolio = 'debt' AND date = '2011-08-31'"
    as_means = query_warehouse(built_from(tmp_path / "as means", preset, None), query).item()
    assert as_means == pytest.approx(1.5**0.5 * query_warehouse(monthly, query).item())


@pytest.mark.slow
def test_germany_from_another_publisher_hardly_raises_the_debt_indexs_risk(shared, tmp_path):
    one = (shared / "real/book.toml").read_text().replace('path = "', f'path = "{shared}/real/')
    one = one.partition('[[feeds]]\nkind = "holdings"')[0].replace('tenor_years = "all"', "")
    noon = f'[[feeds]]\nkind = "yields"\npath = "{shared}/replies/bundesbank_10y.csv"\nseries = "DE"\n[[feeds]]'
    query = "FROM risk.portfolios WHERE portfolio = 'debt' AND date >= '2021-01-01' ORDER BY date"
    only = ("raw", "market", "calibrated", "indices", "risk")
    alike, apart = (
        query_warehouse(built_from(tmp_path / name, text, only), query)["sovereign_risk"]
        for name, text in (("one", one), ("two", one.replace("[[feeds]]", noon, 1)))
    )
    assert (apart / alike).max() < 1.5  # on daily changes, 2.5 to 3.2
    assert (apart / alike).median() > 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "options", "days"),
    [
        ("euro_10y.xls", 'sheet = "historisch"\ncolumns = "A:R"\nrename = { IR = "IE" }', 1),
        ("euro_curves.csv", 'tenor_years = "all"', 0),
        ("us_real.csv", 'tenor_years = "all"\nseries = "US"', 21),
    ],
)
def test_real_feeds_seldom_repeat_themselves(shared, tmp_path, path, options, days):
    text = f'start = 2003-01-01\n[[feeds]]\nkind = "yields"\npath = "{shared}/real/yields/{path}"\n{options}'
    folder = built_from(tmp_path / "desk", text, ("raw", "market."))
    assert (
        len(query_warehouse(folder, "SELECT DISTINCT date FROM meta.findings WHERE message LIKE '%repeats%'")) == days
    )
