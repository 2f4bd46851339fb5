"""Horizons, trades and their limits, hedges and workbooks, from the commands and from Python."""

import io
import json
from pathlib import Path

import polars as pl
import pytest
from python_calamine import CalamineWorkbook
from scipy.stats import binomtest

import sov_pipeline
from sov_pipeline.assets.market_risk.horizons import hit_rates
from sov_pipeline.settings.market_risk import Limit
from tests.bond_market import FUND, LAST, BondMarket, answer

COLUMNS = "bond,instrument,issuer,currency,notional,coupon,maturity,price,market_value,contract,contracts\n"
BOOK = f"""{COLUMNS}Bund,fixed,DE,EUR,40000000,0.5,2028-02-15,,,,
BTP,fixed,IT,EUR,20000000,3,2029-08-01,,,,
Note,fixed,US,USD,10000000,2,2027-11-15,,,,
Future,bond_future,,,,,,170,,FGBL,-30
Cash,cash,,EUR,5000000,,,,,,
"""
LIMITS = {
    "absolute": 'measure = "var"\ndays = 20\nmax = 0.2',
    "credit": 'measure = "sovereign_risk"\nmax = 0.5',
    "duration": 'measure = "duration"\nmin = 3\nmax = 9',
    "italy": 'measure = "weight"\ncountry = "IT"\nmax = 0.2',
    "relative": 'measure = "relative_var"\ndays = 20\nmax = 2',
}
FIGURES = ("market_value", "coverage", "dv01", "spread_dv01", "volatility", "from_currencies", "var")
EURO_FUND = FUND[: FUND.index("Note")]


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    market = BondMarket(tmp_path_factory.mktemp("market"))
    limits = "".join(f'[[limits]]\nname = "{name}"\nportfolio = "fund"\n{rest}\n' for name, rest in LIMITS.items())
    options = '[market_risk]\nbenchmarks = { fund = "debt" }\n[indices]\ndebt = { basis = "debt" }\n'
    market.settle(options + limits)
    market.build()
    return market


@pytest.fixture
def run(market, cli):
    def command(name, holdings, *options, trades=None, form="json"):
        Path("fund.csv").write_text(holdings)
        Path("trades.csv").write_text(trades or "")
        options += ("--with", "trades.csv") * bool(trades)
        return cli(name, "fund.csv", "--warehouse", market.folder.root, "--format", form, *options)

    return command


def figures(risk):
    return {name: risk["market_risk"][name] for name in FIGURES} | {"credit": risk["sovereign_risk"]}


def sheets(path):
    book = CalamineWorkbook.from_path(path)
    return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


def test_the_tables_the_limits_and_the_command_agree_on_a_horizon(market, run):
    fund, index, twenty = market.row("portfolios"), market.row("portfolios", portfolio="debt"), market.rows("horizons")
    assert twenty["days"].to_list() == [10, 20]
    assert twenty["var"].to_list() == pytest.approx([fund["var"] * 10**0.5, fund["var"] * 20**0.5])
    limits = dict(market.rows("limits")["name", "value"].rows())
    assert limits["absolute"] == pytest.approx(-twenty["var"][1] / fund["market_value"])
    assert limits["relative"] == pytest.approx(fund["var"] / fund["market_value"] / index["var"])
    risk = answer(run("risk", FUND, "--horizon", "20", "--portfolio", "fund"))
    own = risk["market_risk"]
    assert (own["horizon_days"], own["var"], own["expected_shortfall"]) == pytest.approx(twenty.row(1)[2:])
    assert sum(bond["shortfall_contribution"] for bond in own["bonds"]) == pytest.approx(own["expected_shortfall"])
    for ours, theirs in zip(risk["limits"], market.rows("limits").to_dicts(), strict=True):
        assert ours == pytest.approx(theirs | {"date": LAST})


def test_the_periods_of_a_horizons_backtest_do_not_overlap(market):
    daily = market.sql("FROM market_risk.portfolios WHERE portfolio = 'fund' AND var IS NOT NULL ORDER BY date")
    pnl, var, capital = (daily[name].to_numpy() for name in ("pnl", "var", "capital"))
    (row,) = market.sql("FROM market_risk.horizon_backtests WHERE portfolio = 'fund' AND days = 10").to_dicts()
    eves = range(0, len(daily) - 10, 10)
    hits = sum((pnl[t + 1 : t + 11] / capital[t : t + 10]).sum() < var[t] / capital[t] * 10**0.5 for t in eves)
    assert (row["observations"], row["hits"], row["sample_end"]) == (len(eves), hits, daily["date"][eves[-1] + 10])
    steady = daily.with_columns(
        pnl=pl.when(pl.int_range(pl.len()).is_between(11, 30)).then(0.32 * var.min()).otherwise(0)
    )
    (row,) = hit_rates(steady.with_columns(var=var.min(), capital=1.0), 10, 0.01).to_dicts()
    assert (row["hits"], row["p_value"]) == pytest.approx((2, binomtest(2, len(eves), 0.01, "greater").pvalue))


@pytest.mark.parametrize(
    ("entry", "message"),
    [({"measure": "duration", "days": 20}, "no horizon"), ({"measure": "relative_var", "max": 200}, "Write 2")],
)
def test_a_limit_that_would_mislead_is_refused(entry, message):
    with pytest.raises(ValueError, match=message):
        Limit.model_validate({"name": "a", "portfolio": "a", "max": 0.5} | entry)


@pytest.mark.parametrize(
    ("trades", "edited"),
    [
        ("name,side,notional\nBTP,Sell,5000000\n", BOOK.replace("20000000", "15000000")),
        ("issuer,notional,coupon,maturity\nIT,-20000000,3,2029-08-01\n", BOOK.replace("20000000", "0")),
        (
            "issuer,notional,duration\nIT,-1000000,2\n",
            BOOK.replace("\n", ",\n").replace("contracts,", "contracts,duration") + "A,fixed,IT,EUR,-1000000,,,,,,,2\n",
        ),
        ("contract,contracts\nFGBL,50\n", BOOK.replace("-30", "20")),
        *(
            (COLUMNS + line, BOOK + line)
            for line in (
                "Long,fixed,US,USD,9000000,3,2045-05-15,,,,\nShort,fixed,FR,EUR,-2000000,1,2031-05-25,99,,,\n",
                "Swap,swap,,EUR,-9000000,0.25,2031-06-30,,,,\nItalian,bond_future,,,,,,150,,FBTP,40\n",
            )
        ),
    ],
)
def test_trades_give_the_risk_of_the_file_with_them_and_their_cash(run, trades, edited):
    risk = answer(run("risk", BOOK, trades=trades))
    cost = sum(trade["market_value"] for trade in risk["trades"])
    expected = answer(run("risk", edited.replace("EUR,5000000", f"EUR,{5e6 - cost:.6f}")))
    assert figures(risk["after"]) == pytest.approx(figures(expected))
    assert risk["after"]["market_risk"]["market_value"] == pytest.approx(risk["market_risk"]["market_value"])
    assert risk["after"]["market_risk"]["volatility"] != risk["market_risk"]["volatility"]


def test_trades_in_weights_and_in_frames_and_a_sale_of_everything(market):
    weights = pl.DataFrame({"issuer": ["DE", "IT"], "weight": ["60%", "40%"], "duration": [5, 7]})
    fund = pl.read_csv(io.StringIO(FUND))
    with sov_pipeline.connect(market.folder.root) as warehouse:
        switch = weights.with_columns(weight=pl.Series(["15%", "-10%"]))
        after = warehouse.risk(weights, trades=switch.to_pandas(), benchmark=weights, shocks_bp={"IT": 100}).after
        assert after.bonds["weight"].to_list() == pytest.approx([0.75, 0.3, -0.05])
        assert after.market_risk.tracking_error > 0
        assert warehouse.risk(fund, trades=switch).after.market_risk.bonds["weight"][5] == pytest.approx(0.15)
        sold = warehouse.risk(fund, trades=fund.with_columns(-pl.col("notional")), shocks_bp={"IT": 100})
        assert (sold.after.market_risk.volatility, len(sold.after.bonds)) == (0, 1)
        with pytest.raises(sov_pipeline.UserError, match="sizes don't compare"):
            warehouse.risk(weights, trades=fund)


def test_a_trade_does_not_change_the_currency_that_the_holdings_are_taken_to_be_in(run):
    dollars = "name,instrument,issuer,market value,duration\nNote,fixed,US,900,5\nCash,cash,,100,\n"
    risk = answer(run("risk", dollars, trades="issuer,notional,duration\nFR,50,5\n"))
    assert risk["after"]["market_risk"]["market_value"] == pytest.approx(risk["market_risk"]["market_value"])
    assert {bond["bond"]: bond["currency"] for bond in risk["after"]["market_risk"]["bonds"]}["Cash"] == "USD"


@pytest.mark.parametrize(
    ("holdings", "line", "code", "effects"),
    [
        (EURO_FUND, "BTP,fixed,IT,EUR,-100000,3,2029-08-01,,,,", 0, {}),
        (EURO_FUND, "Bund,fixed,DE,EUR,100000,0.5,2028-02-15,,,,", 0, {}),
        (EURO_FUND, "F,bond_future,,,,,,,,FBTP,1", 3, {"italy": "worsens"}),
        (EURO_FUND, "F,bond_future,,,,,,,,FGBL,-50", 3, {"duration": "breaks"}),
        (EURO_FUND, "Fund,other,,EUR,,,,,400000,,", 3, dict.fromkeys(LIMITS.keys() - {"italy"}, "obscures")),
        (FUND, "BTP,fixed,IT,EUR,-100000,3,2029-08-01,,,,", 4, {"credit": "unknown"}),
        (FUND, "Note,fixed,US,USD,-1500000,2,2027-11-15,,,,", 0, {}),
    ],
)
def test_the_exit_code_says_what_the_trades_do_to_the_limits(run, holdings, line, code, effects):
    result = run("risk", holdings, "--portfolio", "fund", trades=f"{COLUMNS}{line}\n")
    limits = json.loads(result.out)["after"]["limits"]
    assert (result.code, {limit["name"]: limit["effect"] for limit in limits if limit["effect"]}) == (code, effects)
    assert all(f"Limit {name}: " in result.err for name in ("italy", *effects))


@pytest.mark.slow
def test_every_format_shows_both_sides_and_keeps_the_exit_code(run):
    trades, options = f"{COLUMNS}=1+1,fixed,IT,EUR,1000000,3,2039-08-01,,,,\n", ("--portfolio", "fund")
    table, rows = (run("risk", EURO_FUND, *options, trades=trades, form=form) for form in ("table", "csv"))
    assert max(map(len, table.out.splitlines())) <= 80
    assert set(pl.read_csv(io.StringIO(rows.out))["when"]) == {"before", "after"}
    book = run("risk", EURO_FUND, *options, "--out", "risk.xlsx", trades=trades, form="xlsx")
    assert (table.code, rows.code, book.code, book.out) == (3, 3, 3, "")
    risk, found = json.loads(run("risk", EURO_FUND, *options, trades=trades).out), sheets("risk.xlsx")
    expected = ["var", risk["market_risk"]["var"], risk["after"]["market_risk"]["var"], "EUR"]
    assert next(row for row in found["market_risk"] if row[0] == "var") == pytest.approx(expected)
    assert found["trades"][1][0] == "=1+1"
    assert ["verdict", "", "stop", ""] in found["summary"]
    united = {(sheet, column) for sheet, column, _ in found["units"]}
    numbers = {
        (name, c)
        for name, (head, *body) in found.items()
        for c, v in zip(head, body[0], strict=True)
        if type(v) is float
    }
    assert {sheet for sheet, _ in numbers - united} <= {"before limits", "after limits"}


def test_a_file_is_the_same_benchmark_as_its_feed(run):
    Path("other.csv").write_text(FUND.replace(",", ";").replace("issuer", "who"))
    of_file = answer(run("risk", BOOK, "--benchmark", "other.csv", "--benchmark-set", 'fields={issuer="who"}'))
    of_feed = answer(run("risk", BOOK, "--benchmark", "fund"))
    for name in ("tracking_error", "relative_var"):
        assert of_file["market_risk"][name] == pytest.approx(of_feed["market_risk"][name])


@pytest.mark.parametrize("duration", [None, 3])
@pytest.mark.slow
def test_a_hedge_leaves_the_risk_that_its_holdings_have_and_no_neighbour_leaves_less(market, run, duration):
    options = ("--hedge", "FGBL,IK", "--out", "new.csv", *(("--duration", duration) if duration else ()))
    hedge = answer(run("trades", BOOK, *options))
    left, new = hedge["after"]["market_risk"], Path("new.csv").read_text()
    assert figures(answer(run("risk", new))) == pytest.approx(figures(hedge["after"]))
    assert [(row["held"], type(row["contracts"])) for row in hedge["contracts"]] == [(-30, int), (0, int)]
    half = min(abs(row["dv01"] / row["contracts"]) for row in hedge["contracts"]) * 1e4 / left["capital"] / 2
    assert duration is None or abs(left["duration"] - duration) <= half
    with sov_pipeline.connect(market.folder.root) as warehouse:
        for step in ([1, -1], [-1, 1], [1, 0], [0, -1]):
            trades = pl.DataFrame({"contract": ["FGBL", "FBTP"], "contracts": step})
            other = warehouse.risk("new.csv", trades=trades).after.market_risk
            assert other.volatility > left["volatility"] or (duration and abs(other.duration - duration) > half)


def test_the_workbook_of_a_hedge_has_holdings_that_can_be_read_again(market, run, cli):
    assert run("trades", BOOK, "--hedge", "FGBL", "--out", "hedge.xlsx", form="xlsx").code == 0
    left = {row[0]: row[2] for row in sheets("hedge.xlsx")["market_risk"]}
    options = ("--warehouse", market.folder.root, "--set", "sheet=holdings", "--format", "json")
    assert answer(cli("risk", "hedge.xlsx", *options))["market_risk"]["var"] == pytest.approx(left["var"])


def test_a_querys_columns_have_units_unless_it_may_have_changed_them(market, cli):
    def units(query):
        assert cli("sql", query, "--warehouse", market.folder.root, "--format", "xlsx", "--out", "q.xlsx").code == 0
        return {column: unit for _, column, unit in sheets("q.xlsx").get("units", [])[1:]}

    assert units("SELECT date, var, 100 * volatility volatility FROM market_risk.portfolios LIMIT 1") == {"var": "EUR"}
    assert "var" not in units("SELECT * REPLACE (var / capital AS var) FROM market_risk.portfolios LIMIT 1")
    assert not units("SELECT var FROM market_risk.portfolios UNION SELECT 1")
    assert not units("PIVOT market_risk.horizons ON days USING min(var) GROUP BY portfolio")


@pytest.mark.parametrize(
    ("command", "holdings", "options", "message"),
    [
        ("risk", FUND, "--horizon 0", "no whole number of days"),
        ("risk", FUND, "--portfolio fond", "nearest known one is 'fund'"),
        ("risk", FUND, "--portfolio fund --currency USD", "on its risk in EUR"),
        ("risk", FUND, "--portfolio fund --benchmark fund", "are against debt"),
        ("risk", FUND, "--benchmark absent.csv", "absent.csv"),
        ("trades", FUND, "--hedge FGBQ", "is no contract"),
        ("trades", FUND, "--hedge FGBL,RX", "given twice"),
        ("trades", FUND, "--hedge R", "R can't be measured"),
        ("trades", FUND, "--hedge FGBL --to debt", "one target"),
        ("trades", FUND, "--to debt --duration 5", "target of a hedge"),
        ("trades", FUND, "--hedge FGBL --duration nan", "out of any"),
        ("trades", EURO_FUND, "--hedge ZN --duration 2", "on rates in EUR"),
        ("trades", EURO_FUND.replace("000000", "0000"), "--hedge FGBL --duration 3", "can't bring the duration"),
        ("trades", "issuer,weight,duration\nFR,0.5,9\nIT,0.5,4\n", "--hedge FGBL", "only weights"),
        ("trades", FUND, "--hedge FGBS,FGBM,FGBL,FGBX,FOAM,FOAT,ZT,Z3N,ZF,ZN,TN", "too much alike"),
    ],
)
def test_what_has_no_answer_gets_one_message(run, command, holdings, options, message):
    result = run(command, holdings, *options.split())
    assert (result.code, result.out, result.err.count("\n")) == (1, "", 1)
    assert message in result.err


def test_an_open_warehouse_answers_each_question_as_a_new_connection_does(market, tmp_path):
    file = tmp_path / "book.csv"
    questions = [(BOOK, {}), (BOOK, {"currency": "USD"}), (BOOK, {"proxies": {"IT": "DE"}}), (EURO_FUND, {})]
    questions += [(BOOK, {"date": "2021-06-23"}), (BOOK, {"settings": {"only": ["DE"]}}), (BOOK, {})]
    with sov_pipeline.connect(market.folder.root) as kept:
        answers = []
        for text, options in questions:
            file.write_text(text)
            with sov_pipeline.connect(market.folder.root) as new:
                answers.append(kept.risk(file, **options).market_risk.var)
                assert answers[-1] == pytest.approx(new.risk(file, **options).market_risk.var)
    assert len(set(answers)) == len(questions) - 1
