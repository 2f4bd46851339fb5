"""Curves, ratings and bonds from the real files."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from sov_pipeline.feeds.reading import read
from sov_pipeline.models import bond_analytics, fit_curve
from sov_pipeline.settings import Feed, load_settings
from sov_pipeline.store.folder import Folder
from tests.models.bonds.quantlib_curve import QuantLibCurve
from tests.support import build, query_warehouse

pytestmark = pytest.mark.slow

SETTLEMENT = np.datetime64("2025-08-25")
# The tickers of each market's plain bonds, and the error in bp that a plain least-squares Svensson fit left.
MARKETS = {
    "DE": ("DBR|OBL|BKO", 2.1),
    "NL": ("NETHR", 1.6),
    "AT": ("RAGB", 3.6),
    "ES": ("SPGB", 3.9),
    "BE": ("OLO|BELG", 4.0),
    "FR": ("FRTR", 5.6),
    "IT": ("BTPS", 6.9),
}


@pytest.mark.parametrize("country", MARKETS)
def test_curves_fit_closing_prices_as_closely_as_least_squares_and_quantlib(shared, country):
    (tickers, least_squares), frequency = MARKETS[country], 2 if country == "IT" else 1
    rows = pl.read_csv(shared / "real" / "bonds" / "tradeweb_2025-08-21.csv", null_values="N/A")
    rows = rows.drop_nulls("Clean Price").with_columns(pl.col("Maturity").str.to_date("%m/%d/%Y"))
    years = (pl.col("Maturity") - SETTLEMENT.item()).dt.total_days() / 365.25
    rows = rows.filter(pl.col("Gilt Name").str.contains(f"^({tickers}) "), years.is_between(1, 70))
    bonds = rows["Maturity"].to_numpy(), rows["Coupon"].fill_null(0).to_numpy() / 100, rows["Clean Price"].to_numpy()
    peer = QuantLibCurve(SETTLEMENT, *bonds, frequency)
    ours, theirs = (
        np.sqrt(np.mean(errors**2))
        for errors in (fit_curve(SETTLEMENT, *bonds, frequency=frequency).errors_bp, peer.errors_bp(peer.fit()))
    )
    assert ours < min(least_squares + 1.5, theirs)


@pytest.mark.parametrize(("share", "within"), [(0.01, 0.0015), (0.03, 0.0012)])
def test_no_price_that_is_a_little_off_bends_irelands_curve(shared, share, within):
    rows = pl.read_csv(shared / "real" / "bonds" / "tradeweb_2025-08-21.csv", null_values="N/A")
    rows = rows.with_columns(pl.col("Maturity").str.to_date("%m/%d/%Y"))
    rows = rows.filter(pl.col("ISIN").str.starts_with("IE"), pl.col("Maturity") > date(2026, 8, 25))
    terms, price = (
        (rows["Maturity"].to_numpy(), rows["Coupon"].fill_null(0).to_numpy() / 100),
        rows["Clean Price"].to_numpy(),
    )
    tenors = np.linspace(2, 30, 29)
    sound = fit_curve(SETTLEMENT, *terms, price).yield_at(tenors)
    for slip in (*(share * np.eye(len(price))), *(-share * np.eye(len(price)))):
        assert fit_curve(SETTLEMENT, *terms, price * (1 + slip)).yield_at(tenors) == pytest.approx(sound, abs=within)


def test_indices_of_treasuries_track_the_published_ones(shared, tmp_path):
    settings = load_settings(shared / "real" / "bond_indices.toml")
    build(settings, folder := Folder(tmp_path / "warehouse"), only=("raw", "market", "indices"))
    published = {  # Bloomberg's two indices, and the fund TIP, from 2019 on
        "treasuries": ([6.86, 8.00, -2.32, -12.46, 4.05, 0.58], 0.5),
        "long": ([15.11, 18.10, -4.37, -31.09, 2.66, -7.98], 1.3),
        "linkers": ([8.35, 10.84, 5.68, -12.26], 0.8),
    }
    for scheme, (returns, within) in published.items():
        query = "SELECT 100 * total_return FROM indices.yearly_statistics WHERE scheme = ? ORDER BY year"
        ours = query_warehouse(folder, query, scheme).to_series().to_list()
        assert ours[: len(returns)] == pytest.approx(returns, abs=within)


def built(tmp_path, settings, *only):
    (tmp_path / "sov.toml").write_text(settings)
    build(load_settings(tmp_path / "sov.toml"), folder := Folder(tmp_path / "warehouse"), only=only)
    return folder


def test_an_investment_grade_index_drops_greece_and_portugal_when_the_papers_does(shared, tmp_path):
    folder = built(
        tmp_path,
        f"""start = 2009-01-01
        end = 2012-12-31
        indices.rated = {{ basis = "equal", min_rating = "BBB-" }}
        [[feeds]]
        kind = "yields"
        path = "{shared}/real/yields/euro_10y.xls"
        sheet = "historisch"
        columns = "A:R"
        rename = {{ IR = "IE" }}
        [[feeds]]
        kind = "ratings"
        path = "{shared}/real/ratings/three_agencies.xlsx"
        """,
        *("raw", "market", "indices"),
    )
    dropped = query_warehouse(folder, "SELECT country, min(date) FROM indices.weights WHERE weight = 0 GROUP BY 1")
    assert dict(dropped.rows()) == {"GR": date(2010, 6, 30), "PT": date(2011, 11, 30)}
    assert query_warehouse(folder, "SELECT count(DISTINCT country) FROM market.ratings").item() == 57


def feeds_of(path):
    return "".join(f'[[feeds]]\nkind = "{kind}"\npath = "{path}"\n' for kind in ("securities", "bond_prices"))


def test_a_file_of_closing_prices_is_enough_for_every_countrys_curve(shared, tmp_path):
    path = shared / "real" / "bonds" / "tradeweb_2025-08-21.csv"
    folder = built(tmp_path, f"start = 2025-08-21\nend = 2025-08-21\n{feeds_of(path)}", "raw", "market", "indices")
    kinds = query_warehouse(folder, "SELECT instrument, count(*) FROM raw.securities GROUP BY 1")
    assert dict(kinds.rows()) == {"fixed": 846, "linker": 76, "floater": 9}
    errors = dict(query_warehouse(folder, "SELECT DISTINCT country, error_bp FROM market.fitted_curves").rows())
    assert len(errors) == 12
    assert all(errors[country] < least_squares + 1.5 for country, (_, least_squares) in MARKETS.items())
    theirs = pl.read_csv(path, null_values="N/A").select(isin="ISIN", theirs="Yield")
    ours = query_warehouse(
        folder,
        """SELECT isin, yield_pct FROM market.bond_prices JOIN raw.securities USING (isin)
        WHERE maturity > '2028-01-01' AND country <> 'IT' AND yield_pct IS NOT NULL""",  # BTPs' compound yearly there
    ).join(theirs, on="isin")
    assert len(ours) > 500
    assert (ours["yield_pct"] - ours["theirs"]).abs().max() < 0.03


@pytest.mark.parametrize("without", ["Accrued Interest", "Dirty Price"])
def test_new_bonds_accrue_as_tradewebs_do_though_it_gives_no_issue_dates(shared, without):
    rows = pl.read_csv(shared / "real" / "bonds" / "tradeweb_2025-08-21.csv", infer_schema=False)
    terms = read("b.csv", rows.drop(without).write_csv().encode(), Feed(kind="securities", path="b.csv")).quotes
    theirs = rows.select(isin="ISIN", theirs=pl.col("Accrued Interest").cast(pl.Float64, strict=False))
    bonds = terms.join(theirs, on="isin").filter(pl.col("instrument") == "fixed", pl.col("theirs") > 0)
    assert (len(bonds), bonds["issue_date"].count()) == (538, 29)
    ours = bond_analytics(
        np.where(bonds["country"] == "GB", SETTLEMENT - 3, SETTLEMENT),
        bonds["maturity"].to_numpy(),
        bonds["coupon_pct"].to_numpy() / 100,
        price=100,
        frequency=np.where(bonds["country"].is_in(["GB", "IT"]), 2, 1),
        issue_date=bonds["issue_date"].to_numpy(),
        first_coupon=bonds["first_coupon"].to_numpy(),
    )
    assert ours.accrued == pytest.approx(bonds["theirs"].to_numpy(), abs=0.008)


@pytest.mark.parametrize("points", [-20, -10, -5, 5, 10, 20])
def test_a_wrong_price_of_the_longest_btp_hardly_bends_the_curve(shared, points):
    rows = pl.read_csv(shared / "real" / "bonds" / "tradeweb_2025-08-21.csv", null_values="N/A")
    rows = rows.drop_nulls("Clean Price").with_columns(pl.col("Maturity").str.to_date("%m/%d/%Y")).sort("Maturity")
    rows = rows.filter(pl.col("Gilt Name").str.starts_with("BTPS "), pl.col("Maturity") > date(2026, 8, 25))
    terms, price = (rows["Maturity"].to_numpy(), rows["Coupon"].fill_null(0).to_numpy() / 100), rows["Clean Price"]
    sound, bent = (
        fit_curve(SETTLEMENT, *terms, np.r_[price[:-1], price[-1] + slip], frequency=2).yield_at([2, 10, 30, 45])
        for slip in (0, points)
    )
    assert bent == pytest.approx(sound, abs=25e-4)


def test_the_curves_carry_treasuries_from_one_known_day_to_the_next(shared, tmp_path):
    real = shared / "real"
    curves = "".join(
        f'[[feeds]]\nkind = "{kind}"\npath = "{real}/yields/{name}.csv"\nseries = "US"\ntenor_years = "all"\n'
        for kind, name in (("yields", "us_nominal"), ("real_yields", "us_real"))
    )
    prices = feeds_of(real / "bonds" / "us_treasuries.csv")
    folder = built(tmp_path, f"start = 2018-01-01\nend = 2024-12-31\n{curves}{prices}", "raw", "market")
    # A quote's spread less the one that was carried to it is the error of the carried yield.
    misses = query_warehouse(
        folder,
        """SELECT curve, median(abs(miss)) FROM (
            SELECT *, spread_bp - lag(spread_bp) OVER (PARTITION BY isin ORDER BY date) AS miss FROM market.bond_prices
        ) WHERE price_source = 'quoted' GROUP BY curve""",
    )
    assert dict(misses.drop_nulls().rows()) == pytest.approx({"nominal": 0, "real": 0}, abs=8)
    fitted = query_warehouse(
        folder,
        """SELECT count(*), max(abs(fitted.yield_pct - official.yield_pct)) FROM market.fitted_curves fitted
        JOIN market.bond_yields official USING (date, country, tenor_years) WHERE tenor_years = 5""",
    )
    assert fitted.row(0) == (16, pytest.approx(0, abs=0.1))  # the official curve is of the newest, dearest bonds
