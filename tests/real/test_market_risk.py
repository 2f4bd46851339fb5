"""A real fund on real curves, against its provider's figures and an exchange's prices."""

import numpy as np
import polars as pl
import pytest

from sov_pipeline.commands.portfolio.risk import read_holdings
from sov_pipeline.models import bond_analytics, forecast_tail
from sov_pipeline.settings import Feed
from tests.bond_market import answer
from tests.support import day, query_warehouse


@pytest.fixture(scope="module")
def book(shared, built_once):
    return built_once("book", "run", "--config", shared / "real" / "book.toml")


@pytest.fixture(scope="module")
def fund_file(shared):
    return shared / "real" / "holdings" / "ishares_euro_7_10.csv"


def lines(path):
    return read_holdings(Feed(kind="holdings", path=str(path)))[0]


def holdings(path):
    """The bonds alone."""
    return lines(path).filter(instrument="fixed")


def fund_on(book, table, when):
    return query_warehouse(book, f"FROM market_risk.{table} WHERE portfolio = 'fund' AND date = ?", day(when))


def test_the_fund_has_its_providers_value_and_duration(book, fund_file):
    row, given = fund_on(book, "portfolios", "2020-10-09").row(0, named=True), holdings(fund_file)
    assert given["market_value"].sum() == pytest.approx(72_902_733, abs=1)
    assert row["market_value"] == pytest.approx(lines(fund_file)["market_value"].sum(), abs=1)
    assert (row["duration"], row["coverage"]) == pytest.approx((8.251, 1), abs=0.02)
    both = given.join(fund_on(book, "positions", "2020-10-09"), on="bond", suffix="_ours")
    assert len(both) == 25
    assert (100 * (both["market_value_ours"] - both["market_value"]) / both["notional"]).abs().max() < 0.01
    assert (both["modified_duration"] - both["duration"]).abs().max() < 0.08


def test_each_treasury_has_its_providers_price_and_duration(shared):
    bonds = holdings(shared / "real" / "holdings" / "ishares_treasury_7_10.csv")
    ours = bond_analytics("2016-08-04", bonds["maturity"], bonds["coupon_pct"] / 100, price=bonds["price"], frequency=2)
    assert len(bonds) == 17
    np.testing.assert_allclose(ours.dirty_price, 100 * bonds["market_value"] / bonds["notional"], rtol=0, atol=0.01)
    np.testing.assert_allclose(ours.modified_duration, bonds["duration"], rtol=0, atol=0.08)


def test_the_curves_alone_value_the_fund(book, fund_file, cli):
    holdings(fund_file).select("bond", "country", "notional", "maturity", coupon="coupon_pct").write_csv("bare.csv")
    risk = answer(cli("risk", "bare.csv", "--warehouse", book.root, "--date", "2020-10-09", "--format", "json"))
    assert {bond["price_source"] for bond in risk["market_risk"]["bonds"]} == {"curve"}
    assert risk["market_risk"]["market_value"] == pytest.approx(72_902_733, rel=0.0015)


def clean_values(book, shared):
    """The fund's clean value at our prices and at the exchange's, whose prices are those of the weekday before."""
    prices = pl.read_csv(shared / "reference" / "exchange_prices.csv", try_parse_dates=True)
    prices = prices.with_columns(date=np.busday_offset(prices["scraped"].to_numpy(), -1, roll="forward"), bond="isin")
    ours = query_warehouse(book, "FROM market_risk.positions WHERE portfolio = 'fund'")
    both = ours.join(prices.unique(["date", "bond"], keep="last"), on=["date", "bond"])
    values = {name: (pl.col("notional") * pl.col(name)).sum() for name in ("clean_price", "official_price")}
    return both.group_by("date").agg(pl.len(), **values).filter(pl.col("len") == pl.col("len").max()).sort("date")


def weekly_correlation(values, weekday):
    weeks = values.filter(pl.col("date").dt.weekday() == weekday).select(pl.exclude("len").diff())
    return weeks.filter(date=pl.duration(days=7)).select(pl.corr("clean_price", "official_price")).item()


def test_five_years_on_the_prices_follow_the_exchanges(book, shared):
    values = clean_values(book, shared)
    assert len(values) > 80
    assert (values["clean_price"] / values["official_price"] - 1).abs().mean() < 0.003
    assert weekly_correlation(values, 3) >= 0.9


def test_the_funds_risk_at_the_end_of_2021(book, fund_file, cli):
    row = fund_on(book, "portfolios", "2021-12-31").row(0, named=True)
    expected = {"market_value": (70.83e6, 0.002), "dv01": (50_033, 0.01), "volatility": (0.0315, 0.05)}
    expected |= {"var": (-437_000, 0.12), "expected_shortfall": (-472_000, 0.12), "tracking_error": (0.0051, 0.15)}
    options = ("--warehouse", book.root, "--date", "2021-12-31", "--benchmark", "debt", "--format", "json")
    risk = answer(cli("risk", fund_file, *options))["market_risk"]
    for name, (value, tolerance) in expected.items():
        assert row[name] == pytest.approx(value, rel=tolerance)
        assert risk[name] == pytest.approx(row[name], rel=1e-9)
    assert row["from_rates"] / row["volatility"] == pytest.approx(0.87, abs=0.05)
    stress = dict(fund_on(book, "stress", "2021-12-31")["scenario", "pnl_share"].rows())
    assert stress.keys() == {"march_2020", "italy_200"}
    assert stress["march_2020"] == pytest.approx(-0.054, rel=0.05)


def test_the_funds_var_is_hit_about_as_often_as_it_should_be(book):
    test = query_warehouse(book, "FROM market_risk.backtests WHERE portfolio = 'fund'").row(0, named=True)
    assert test["observations"] > 1150
    assert 0.004 <= test["hit_rate"] <= 0.017


def var_by_full_revaluation(book, bonds, when):
    """Each bond priced anew under each past day's change of its curve, from the cleaned yields."""
    yields = query_warehouse(book, "FROM market.bond_yields WHERE date <= ? AND status = 'quoted'", day(when))
    changes = yields.sort("date").with_columns(pl.col("yield_pct").diff().over("country", "tenor_years") / 100)
    changes = changes.drop_nulls().sort("tenor_years")
    days, total = changes["date"].unique().sort(), 0
    curves = changes.select("date", "country", "tenor_years", "yield_pct").rows_by_key(["date", "country"])
    for bond in bonds.iter_rows(named=True):
        years = (bond["maturity"] - day(when)).days / 365.25
        moves = [np.interp(years, *np.transpose(curves.get((d, bond["country"]), [(1, 0)]))) for d in days]
        terms, frequency = (when, bond["maturity"], bond["coupon_pct"] / 100), 1 + (bond["country"] == "IT")
        rates = bond["yield_pct"] / 100 + np.r_[0, moves]
        prices = bond_analytics(*terms, bond_yield=rates, frequency=frequency).dirty_price
        total = total + bond["notional"] * (prices[1:] - prices[0]) / 100
    return forecast_tail(total).next_var


@pytest.mark.parametrize(("short", "tolerance"), [([], 0.005), (["DE", "FR"], 0.01)])
def test_the_var_is_near_that_of_full_revaluation(book, fund_file, cli, short, tolerance):
    sign = pl.when(pl.col("country").is_in(short)).then(-1).otherwise(1)
    bonds = holdings(fund_file).select("bond", "country", pl.col("notional") * sign, "maturity", "coupon_pct")
    bonds.rename({"coupon_pct": "coupon"}).write_csv("book.csv")
    risk = answer(cli("risk", "book.csv", "--warehouse", book.root, "--date", "2022-10-21", "--format", "json"))
    bonds = bonds.join(pl.DataFrame(risk["market_risk"]["bonds"]).select("bond", "yield_pct"), on="bond")
    expected = var_by_full_revaluation(book, bonds, "2022-10-21")
    assert risk["market_risk"]["var"] == pytest.approx(expected, rel=tolerance)


def test_the_funds_trades_meet_their_budgets_in_whole_lots(book, fund_file, cli):
    budgets, options = {"DE": 40, "FR": 30, "IT": 15, "ES": 15}, ("--warehouse", book.root, "--format", "json")
    text = ",".join(f"{country}={budget}" for country, budget in budgets.items())
    answer(cli("trades", fund_file, "--budgets", text, "--lot", "1000", "--out", "new.csv", *options))
    countries = answer(cli("risk", "new.csv", *options))["market_risk"]["countries"]
    assert {row["country"]: 100 * row["risk_share"] for row in countries} == pytest.approx(
        budgets | {"none": 0}, abs=0.5
    )


@pytest.mark.parametrize(
    ("file", "setting", "weights"),
    [
        ("weight_and_nominal.csv", None, {"DE": 0.5, "IT": 0.4, "GR": 0.1}),
        ("weight_and_nominal.csv", 'fields={weight="Weight (%)"}', {"DE": 0.5, "IT": 0.4, "GR": 0.1}),
        ("value_and_nominal.csv", None, {"DE": 0.6, "IT": 0.3, "HU": 0.1}),
        ("two_funds.csv", 'where={Fund="Core"}', {"DE": 0.6, "FR": 0.4}),
        ("two_funds.csv", 'where={portfolio="Income"}', {"IT": 0.7, "PT": 0.3}),
        ("cash_and_derivatives.csv", None, {"DE": 0.5, "IT": 0.4, "none": 0.095}),
        ("with_corporates.csv", None, {"DE": 0.45, "FR": 0.35, "NL": 0.2}),
        ("ishares_german.csv", None, {"FR": 0.44, "DE": 0.36, "IT": 0.19, "none": 0.01}),
        ("ishares_english.csv", None, {"ES": 0.55, "BE": 0.44, "none": 0.01}),
        ("issuer_names.csv", None, {"FR": 0.4, "DE": 0.25, "BE": 0.2, "PT": 0.15}),
        ("isin_only.csv", None, {"DE": 0.6, "IT": 0.4}),
        ("bond_names_unicode.csv", None, {"DE": 0.6, "IT": 0.4}),
    ],
)
def test_files_in_the_shape_of_downloads_get_their_weights(full, shared, cli, file, setting, weights):
    options = (
        "--warehouse",
        full.root,
        "--date",
        "2011-09-01",
        "--format",
        "json",
        *(["--set", setting] * bool(setting)),
    )
    risk = answer(cli("risk", shared / "cases" / file, *options))
    assert {row["country"]: row["weight"] for row in risk["countries"]} == pytest.approx(weights, abs=0.001)
    if "GR" in weights:
        assert risk["sovereign_risk"] == pytest.approx(0.1427, abs=0.0005)


def test_the_funds_var_over_several_days_is_hit_no_more_often_than_chance_allows(book):
    rows = query_warehouse(book, "FROM market_risk.horizon_backtests WHERE portfolio = 'fund' ORDER BY days")
    assert rows["days", "observations"].rows() == [(10, 119), (20, 59)]
    assert rows["p_value"].min() > 0.05


def test_a_sale_by_isin_from_a_providers_file_is_judged_as_the_tables_judge_the_fund(book, fund_file, cli):
    sold = holdings(fund_file).filter(country="IT")
    sold.select("isin", -pl.col("notional")).write_csv("sale.csv")
    options = ("--with", "sale.csv", "--portfolio", "fund", "--date", "2022-06-30", "--format", "json")
    risk = answer(cli("risk", fund_file, "--warehouse", book.root, *options))
    published = fund_on(book, "limits", "2022-06-30").sort("name")
    assert [limit["value"] for limit in risk["limits"]] == pytest.approx(published["value"].to_list())
    before, after = risk["market_risk"], risk["after"]["market_risk"]
    assert (after["market_value"], risk["after"]["limits"][1]["value"]) == pytest.approx((before["market_value"], 0))
    assert "IT" not in {bond["country"] for bond in after["bonds"]}
