"""Curves, ratings and bonds from the real files."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from sov_pipeline.models import fit_curve
from sov_pipeline.settings import load_settings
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
