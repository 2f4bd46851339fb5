"""The papers' figures, from the real files: Bruder, Hereil and Roncalli (2011), and Roncalli (2012)."""

import numpy as np
import polars as pl
import pytest

from sov_pipeline.common.countries import EURO_ELEVEN
from sov_pipeline.settings import load_settings
from sov_pipeline.store.folder import Folder
from tests.support import assert_same_rows, build, day, query_warehouse

pytestmark = pytest.mark.slow
SCHEMES = ["debt", "gdp", "gdp_rb", "debt_rb"]


def by_key(folder, query, *parameters):
    return dict(query_warehouse(folder, query, *parameters).rows())


def test_bad_ticks_are_held_and_real_moves_pass(core):
    quotes = query_warehouse(
        core,
        """SELECT 'cds' AS kind, date, country, status FROM market.cds_spreads
        UNION ALL SELECT 'yield', date, country, status FROM market.bond_yields""",
    )
    held = quotes.filter(status="held")
    must = {("yield", day("2006-10-17"), "IT"), ("yield", day("2008-04-25"), "DE"), ("cds", day("2008-03-06"), "DE")}
    assert must <= set(held.drop("status").rows())
    assert day("2010-05-10") not in held["date"]
    assert (quotes.filter(pl.col("country").is_in(EURO_ELEVEN))["status"] == "held").mean() < 0.002


def test_greeces_exchange_shows_no_gain(core):
    assert (
        query_warehouse(
            core, "SELECT yield_pct FROM market.bond_yields WHERE country = 'GR' AND date = '2012-03-13'"
        ).item()
        < 21
    )
    assert (
        query_warehouse(
            core, "SELECT daily_return FROM indices.bond_returns WHERE country = 'GR' AND date = '2012-03-12'"
        ).item()
        == 0
    )
    assert (
        query_warehouse(
            core, "SELECT max(abs(daily_return)) FROM indices.levels WHERE date IN ('2012-03-12', '2012-03-13')"
        ).item()
        < 0.005
    )


def test_greeces_spread_freezes_in_the_workbook_and_follows_the_exchange_without_an_event(shared, tmp_path):
    text = (shared / "real" / "core.toml").read_text().replace('path = "', f'path = "{shared}/real/')
    feeds = text.split("[[feeds]]")
    only_greece = feeds[2].replace('"ES"', '"GR"').replace("2012-12-31", "2014-12-31")
    (tmp_path / "sov.toml").write_text(
        f"start = 2011-01-01\nend = 2014-12-31\n[[feeds]]{only_greece}[[feeds]]{feeds[3]}"
    )
    folder = Folder(tmp_path / "warehouse")
    build(load_settings(tmp_path / "sov.toml"), folder, only=("raw", "market."))
    assert query_warehouse(folder, "SELECT max(date) FROM market.cds_spreads WHERE date < '2013-11-01'").item() == day(
        "2011-07-08"
    )
    assert (
        query_warehouse(
            folder, "SELECT yield_pct FROM market.bond_yields WHERE country = 'GR' AND date = '2012-03-13'"
        ).item()
        < 21
    )


@pytest.mark.parametrize(
    ("when", "printed"),
    [
        ("2011-09-01", [54.4, 65.8, 55.7, 63.9, 55.7, 56.8, 53.5, 69.3, 54.9, 58.3]),
        ("2012-03-01", [73.5, 73.1, 68.8, 70.9, 66.0, None, 51.9, 74.2, 67.7, 56.1]),
    ],
)
def test_volatilities_spain_and_stale_greece_aside(core, when, printed):
    ours = by_key(core, "SELECT country, 100 * volatility FROM calibrated.spread_dynamics WHERE date = ?", day(when))
    assert (
        np.mean([abs(ours[country] - value) for country, value in zip(EURO_ELEVEN, printed, strict=False) if value]) < 2
    )


def test_correlations_of_table_4_spain_aside(core):
    printed = [
        75, 68, 64, 72, 70, 61, 77, 72, 65, 72, 38, 48, 35, 37, 37, 58, 62, 55, 56, 59, 54, 71, 85, 66, 67, 69, 48, 68,
        69, 67, 72, 67, 78, 45, 56, 68, 55, 66, 50, 55, 57, 54, 80, 73, 52,
    ]  # fmt: skip
    ours = by_key(
        core,
        "SELECT country_a || country_b, 100 * correlation FROM calibrated.spread_correlations WHERE date ="
        " '2011-09-01'",
    )
    pairs = ["".join(sorted((EURO_ELEVEN[i], EURO_ELEVEN[j]))) for i, j in zip(*np.tril_indices(10, -1), strict=True)]
    assert np.mean([abs(ours[pair] - value) for pair, value in zip(pairs, printed, strict=True)]) < 3


def test_gdp_rb_weights_of_table_8(core):
    ours = by_key(
        core, "SELECT country, 100 * target_weight FROM indices.weights WHERE scheme = 'gdp_rb' AND date = '2011-09-01'"
    )
    assert [ours[c] for c in EURO_ELEVEN] == pytest.approx(
        [3.8, 2.0, 6.1, 15.3, 50.2, 0.3, 0.5, 4.7, 12.5, 0.4, 4.2], abs=4
    )


def test_sovereign_risk_of_table_11(core):
    ours = by_key(core, "SELECT portfolio, 100 * sovereign_risk FROM risk.portfolios WHERE date = '2011-09-01'")
    assert [ours[scheme] for scheme in SCHEMES] == pytest.approx([8.97, 8.26, 4.13, 4.57], rel=0.12)


def test_returns_tracking_errors_and_turnover_of_table_10(core):
    rows = {
        row["scheme"]: row
        for row in query_warehouse(core, "FROM indices.statistics('2008-01-01', '2011-09-06')").to_dicts()
    }
    assert [100 * rows[s]["annual_return"] for s in SCHEMES] == pytest.approx([4.7, 5.2, 6.8, 6.5], abs=0.5)
    assert [100 * rows[s]["tracking_error"] for s in SCHEMES] == pytest.approx([0, 0.6, 2.2, 2.0], abs=0.3)
    assert 100 * rows["gdp_rb"]["annual_turnover"] / 12 == pytest.approx(7, abs=2.5)


def test_all_eleven_schemes_build(full):
    risk = by_key(full, "SELECT portfolio, sovereign_risk FROM risk.portfolios WHERE date = '2011-08-31'")
    assert len(risk) == 11
    assert risk["min_variance"] == min(risk.values())
    assert risk["erc"] < risk["equal"]
    assert risk["gdp_rb"] < risk["gdp_rb_capped"] < risk["gdp"]
    assert query_warehouse(
        full, "SELECT max(target_weight) FROM indices.weights WHERE scheme = 'gdp_rb_capped'"
    ).item() == pytest.approx(0.35)
    greece = "SELECT max(date) FROM indices.weights WHERE scheme LIKE 'debt_star%' AND country = 'GR' AND weight > 0"
    assert query_warehouse(full, greece).item() == day("2010-06-30")


def test_cutting_the_real_feeds_off_mid_month_changes_no_earlier_row(full, shared, tmp_path):
    cut = day("2011-09-14")
    settings = load_settings(shared / "real" / "full.toml")
    feeds = tuple(feed.model_copy(update={"until": min(feed.until or cut, cut)}) for feed in settings.feeds)
    build(settings.model_copy(update={"feeds": feeds}), Folder(tmp_path))
    assert_same_rows(full, Folder(tmp_path), until=cut)
