"""Whole books: the tables, limits and trades on every kind of line."""

import numpy as np
import polars as pl
import pytest

import sov_pipeline
from tests.bond_market import LAST, answer
from tests.support import assert_same_rows, day
from tests.valuation.conftest import SCENARIOS
from tests.valuation.desk import BUND, EARLIER, Desk, file_of, line

BTP, CASH = line("BTP", "fixed", "IT", 2e6, 3, "2029-08-01", 110), line("Cash", "cash", "", 8e6, currency="EUR")
MIXED = [
    line("Bund", "fixed", "DE", 9e6, 0.5, "2031-02-15", 107),
    BTP,
    line("OAT", "fixed", "FR", 3e6, 1, "2036-05-25"),
    line("Linker", "linker", "IT", 1e6, 0.4, "2030-05-15", 104, index_ratio=1.15),
    line("Floater", "floater", "IT", 1e6, 1, "2026-04-15", 101),
    line("Sinker", "fixed", "FR", 1e6, 3, "2034-06-30", 110, duration=6, factor=0.8),
    line("Portugal", "fixed", "PT", 1e6, 2, "2030-10-18", 112),
    line("EU", "fixed", "European Union", 2e6, 0.5, "2040-10-04", 99, issuer_type="supranational"),
    line("Brazil", "fixed", "BR", 1e6, 5, "2031-05-15", 101, currency="USD"),
    line("Hedge", "fx_forward", "", 9e5, maturity="2021-09-30", currency="EUR", sell_currency="USD", sell_amount=1e6),
    line("Future", "bond_future", price=170, contract="FGBL", contracts=-10),
    line("Swap", "swap", "", 2e6, 0.1, "2026-03-01", currency="EUR"),
    line("Protection", "cds", "IT", -5e5, 1, "2026-06-20", market_value=2000),
    line("Cash", "cash", "", 5e5, currency="EUR"),
    line("Option", "other", market_value=2e4),
]
BOOKS = {
    "fund": MIXED,
    "bill_and_futures": [
        line("Bill", "fixed", "IT", 1e7, "", "2021-12-15", 99.5),
        line("Future", "bond_future", price=150, contract="FBTP", contracts=200),
    ],
    "mostly_cash": [BTP | {"price": 100}, CASH],
    "half_greek": [BTP, line("Greek", "fixed", "GR", 2e6, 3, "2030-01-30")],
    "bunds": [BUND, CASH],
    "short": [BUND | {"notional": -5e6}, CASH],
    "unknown_future": [BUND, line("Future", "bond_future", price=95, contract="XYZ", contracts=500)],
}
LIMITS = {  # the portfolio, the limit, and its status
    "futures_count": ("bill_and_futures", 'measure = "duration"\nmax = 5', "breached"),
    "futures_are_exposure": ("bill_and_futures", 'measure = "weight"\ncountry = "IT"\nmax = 3', "breached"),
    "cash_counts": ("mostly_cash", 'measure = "weight"\ncountry = "IT"\nmax = 0.25', "kept"),
    "near_by_default": ("mostly_cash", 'measure = "weight"\ncountry = "IT"\nmax = 0.21', "near"),
    "near_from_warn": ("mostly_cash", 'measure = "duration"\nwarn = 1\nmax = 8', "near"),
    "too_short": ("mostly_cash", 'measure = "duration"\nmin = 4', "breached"),
    "near_a_minimum": ("mostly_cash", 'measure = "duration"\nmin = 1\nwarn = 2', "near"),
    "spread_dv01": ("mostly_cash", 'measure = "spread_dv01"\ncountry = "IT"\nmax = 1000', "breached"),
    "credit_on_half": ("half_greek", 'measure = "sovereign_risk"\nmax = 0.5', "unchecked"),
    "var_on_half": ("half_greek", 'measure = "var"\nmax = 0.5', "unchecked"),
    "seen_on_half": ("half_greek", 'measure = "var"\nmax = 0.001', "breached"),
    "weight_of_unmeasured": ("half_greek", 'measure = "weight"\ncountry = "GR"\nmax = 0.6', "kept"),
    "reference_isnt_missing": ("bunds", 'measure = "sovereign_risk"\nmax = 0.01', "kept"),
    "short_dv01": ("short", 'measure = "dv01"\nmax = 1000', "breached"),
    "size_unknown": ("unknown_future", 'measure = "duration"\nmax = 10', "unchecked"),
    "supranationals": ("fund", 'measure = "weight"\ncountry = "supranational"\nmax = 0.05', "breached"),
}


def settings():
    feeds = (f'[[feeds]]\nkind = "holdings"\npath = "{name}.csv"\nportfolio = "{name}"\n' for name in list(BOOKS)[1:])
    limits = (f'[[limits]]\nname = "{name}"\nportfolio = "{of}"\n{text}\n' for name, (of, text, _) in LIMITS.items())
    return SCENARIOS + "".join((*feeds, *limits))


def filled(root):
    desk = Desk(root)
    for name, lines in BOOKS.items():
        desk.write(name, file_of(*lines, dated=EARLIER if name == "fund" else LAST))
    desk.settle(settings())
    return desk


@pytest.fixture(scope="module")
def books(tmp_path_factory):
    desk = filled(tmp_path_factory.mktemp("books"))
    desk.build()
    return desk


def test_each_limit_has_the_status_that_the_evidence_supports(books):
    rows = books.sql("FROM market_risk.limits WHERE date = ?", day(LAST))
    assert dict(rows["name", "status"].rows()) == {name: status for name, (*_, status) in LIMITS.items()}
    assert (rows["breached"].is_null() == (rows["status"] == "unchecked")).all()
    assert rows.filter(name="cash_counts")["value"].item() == pytest.approx(0.2, abs=0.003)
    assert "covers only 5" in rows.filter(name="credit_on_half")["reason"].item()
    assert books.value("SELECT count(*) FROM market_risk.limits") == len(LIMITS) * len(books.days)
    assert books.row("portfolios", portfolio="bill_and_futures")["duration"] > 20


def test_every_line_has_a_row_and_the_parts_sum_to_their_wholes_on_every_day(books):
    assert len(books.rows("positions")) == len(MIXED)
    parts = {"market_value": "market_value", "dv01": "dv01", "spread_dv01": "spread_dv01"}
    parts |= {"volatility": "volatility_contribution", "expected_shortfall": "shortfall_contribution"}
    for table, columns in {
        "positions": parts,
        "contributions": dict(list(parts.items())[1:]),
        "key_rates": {"dv01": "dv01"},
    }.items():
        for whole, part in columns.items():
            sums = f"SELECT date, portfolio, sum({part}) AS parts FROM market_risk.{table} GROUP BY ALL"
            both = books.sql(
                f"FROM market_risk.portfolios LEFT JOIN ({sums}) USING (date, portfolio) WHERE portfolio <> 'debt'"
            )
            np.testing.assert_allclose(both["parts"], both[whole], rtol=1e-9, atol=1e-9)


def test_a_country_has_one_weight_and_one_duration_on_every_day(books):
    both = books.sql("""SELECT credit.weight, market.weight AS other, country, duration,
            10000 * market.dv01 / market.exposure AS by_dv01
        FROM risk.contributions credit JOIN market_risk.contributions market USING (date, portfolio, country)
        WHERE portfolio = 'fund' ORDER BY date""")
    np.testing.assert_allclose(both["weight"], both["other"], rtol=1e-12)
    france = both.filter(country="FR")
    np.testing.assert_allclose(france["duration"], france["by_dv01"], rtol=1e-12)
    assert france["duration"].n_unique() == len(france) > 80


def test_a_file_has_the_figures_that_it_has_as_a_feed(books):
    risk, row = books.risk(*MIXED, dated=EARLIER), books.row("portfolios")
    row = {name: value for name, value in row.items() if name != "portfolio"}
    assert {name: getattr(risk.market_risk, name) for name in row} == pytest.approx(row)
    credit = books.value("SELECT sovereign_risk FROM risk.portfolios WHERE portfolio = 'fund' AND date = ?", day(LAST))
    assert risk.sovereign_risk == pytest.approx(credit)
    assert (risk.holdings_date, row["stand_in_share"] > 0.1) == (day(EARLIER), True)


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_lines_and_their_split_into_lots_change_no_figure(books, seed):
    sizes, random = ("notional", "market_value", "contracts", "sell_amount"), np.random.default_rng(seed)
    share = random.uniform(0.1, 0.9, len(MIXED))
    lots = [
        each | {size: each[size] * part for size in sizes if each.get(size)}
        for parts in (share, 1 - share)
        for each, part in zip(MIXED, parts, strict=True)
    ]
    whole, split = (books.risk(*lines, dated=EARLIER) for lines in (MIXED, random.permutation(lots)))
    for name in ("market_value", "dv01", "spread_dv01", "var", "volatility", "coverage", "stand_in_share", "pnl"):
        assert getattr(split.market_risk, name) == pytest.approx(getattr(whole.market_risk, name))
    assert split.sovereign_risk == pytest.approx(whole.sovereign_risk)


def test_the_days_gain_is_the_change_in_value_but_for_carry(books):
    rows = books.sql("FROM market_risk.portfolios WHERE portfolio = 'fund' ORDER BY date")
    future = books.sql(
        "SELECT exposure FROM market_risk.positions WHERE portfolio = 'fund' AND bond = 'Future' ORDER BY date"
    )
    missed = (rows["market_value"].diff() + future["exposure"].diff() - rows["pnl"]).drop_nulls()
    assert missed.abs().median() < 0.03 * rows["pnl"].abs().median()


@pytest.mark.parametrize(
    ("measure", "budgets"),
    [("market", {"DE": 30, "FR": 25, "IT": 25, "PT": 10, "BR": 10}), ("credit", {"FR": 40, "IT": 60})],
)
def test_trades_meet_their_budgets_beside_the_hedges_and_keep_every_other_line(books, cli, measure, budgets):
    text, options = (
        ",".join(f"{c}={b}" for c, b in budgets.items()),
        ("--warehouse", books.folder.root, "--format", "json"),
    )
    trades = answer(
        cli("trades", books.root / "fund.csv", "--budgets", text, "--measure", measure, "--out", "new.csv", *options)
    )
    after = answer(cli("risk", "new.csv", *options))
    rows = (after["market_risk"] if measure == "market" else after)["countries"]
    shares = {row["country"]: row["risk_share"] for row in rows if row["country"] in budgets}
    assert {c: 100 * share / sum(shares.values()) for c, share in shares.items()} == pytest.approx(budgets, abs=1e-3)
    assert after["market_risk"]["market_value"] == pytest.approx(trades["before"]["market_risk"]["market_value"])
    old, new = ({row["name"]: row for row in risk["market_risk"]["bonds"]} for risk in (trades["before"], after))
    assert new.keys() == old.keys()
    for name in ("EU", "Hedge", "Future", "Swap", "Protection", "Cash", "Option"):
        for column in ("instrument", "notional", "market_value", "exposure", "dv01", "spread_dv01"):
            assert new[name][column] == pytest.approx(old[name][column]), (name, column)
    for name in ("Linker", "Floater", "Sinker"):
        for column in ("instrument", "index_ratio", "clean_price", "modified_duration"):
            assert new[name][column] == pytest.approx(old[name][column]), (name, column)


def test_the_trades_holdings_can_be_measured_as_a_frame(books):
    with sov_pipeline.connect(books.folder.root) as warehouse:
        trades = warehouse.trades(books.root / "fund.csv", budgets={"FR": 40, "IT": 60}, measure="credit")
        assert warehouse.risk(trades.holdings).market_risk.var == pytest.approx(trades.after.market_risk.var)


def test_the_output_gives_the_date_the_stand_ins_and_what_isnt_measured_by_cause(books, cli):
    greek = [line(f"Greek {k}", "fixed", "GR", k * 1e5, 3, "2030-01-30") for k in range(1, 41)]
    books.write("many", file_of(*MIXED, *greek, dated=EARLIER))
    result = cli("risk", books.root / "many.csv", "--warehouse", books.folder.root)
    assert f"Holdings of          {EARLIER}" in result.out
    assert "Not measured         Greek 40" in result.out
    (note,) = (note for note in result.err.splitlines() if "Greek" in note)
    assert note.endswith("Greek 40, Greek 39, Greek 38 and 37 more")


@pytest.mark.slow
def test_day_by_day_and_without_the_future_the_rows_are_the_same(books, tmp_path):
    own = filled(tmp_path)
    own.settle(f"end = {own.days[-30]}\n{settings()}")
    own.build()
    assert_same_rows(own.folder, books.folder, until=own.days[-30].item())
    own.settle(settings())
    own.build()
    assert_same_rows(own.folder, books.folder)


@pytest.mark.slow
def test_a_spread_that_stops_is_no_calm(books, tmp_path):
    own = Desk(tmp_path)
    spreads = pl.read_csv(own.root / "embi.csv")
    own.write("embi", spreads.with_columns(pl.when(pl.int_range(pl.len()) < len(spreads) - 40).then("BR")))
    own.build()
    bond = line("Brazil", "fixed", "BR", 1e6, 5, "2031-05-15", 101, currency="USD")
    assert own.risk(bond).market_risk.volatility == pytest.approx(books.risk(bond).market_risk.volatility, rel=0.1)


@pytest.mark.slow
def test_holdings_that_stop_arriving_leave_their_limits_unchecked(tmp_path, cli):
    own = Desk(tmp_path)
    files = [file_of(BUND, dated=str(each)).splitlines() for each in own.days[-40:-20]]
    own.write("fund", "\n".join([files[0][0], *(lines[1] for lines in files)]))
    own.settle(f'end = {LAST}\n[[limits]]\nname = "a"\nportfolio = "fund"\nmeasure = "duration"\nmax = 10\n')
    own.build()
    statuses = own.sql("SELECT status FROM market_risk.limits ORDER BY date")["status"].to_list()
    assert (statuses[-21], statuses[-1]) == ("kept", "unchecked")
    assert str(own.days[-21]) in own.findings("overdue")["message"][-1]
    assert cli("status", "--check", "--warehouse", own.folder.root).code == 1
