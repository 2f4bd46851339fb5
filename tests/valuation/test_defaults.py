"""What each kind of line loses on default, and tranches as holdings."""

import numpy as np
import polars as pl
import pytest

from sov_pipeline.models import tranche_yields
from tests.bond_market import LAST, TABLES
from tests.support import day
from tests.valuation.desk import Desk, Oracle, file_of, line, volatility

WEIGHTS = {"DE": 0.2, "FR": 0.2, "IT": 0.6}
SETTINGS = """
[sbbs]
weights = { DE = 0.2, FR = 0.2, IT = 0.6 }
structures = ["70:30"]
[[scenarios]]
name = "default"
haircuts = { IT = 0.6 }
[[scenarios]]
name = "italy"
yields_bp = { IT = 100 }
"""
TEN_YEARS = "2031-07-01"
PORTFOLIOS = {
    "bond": [line("BTP", "fixed", "IT", 1000, 0, "2030-01-01", 90)],
    "distressed": [line("BTP", "fixed", "IT", 1000, 0, "2030-01-01", 30)],
    "short": [line("BTP", "fixed", "IT", -1000, 0, "2030-01-01", 90)],
    "sinking": [line("BTP", "fixed", "IT", 1000, 0, "2030-01-01", 90, factor=0.5)],
    "linker": [line("BTPei", "linker", "IT", 1000, 0, "2030-01-01", 100, index_ratio=1.2)],
    "agency": [line("CDP", "fixed", "IT", 1000, 0, "2030-01-01", 90, issuer_type="agency")],
    "future": [line("Future", "bond_future", price=150, contract="FBTP", contracts=-2)],
    "protection": [line("Protection", "cds", "IT", -1000, 1, "2026-06-20")],
    "dollars": [line("Brazil", "fixed", "BR", 1000, 0, "2030-01-01", 70, currency="USD")],
    "names": [
        line("EU 2030", "fixed", "", 1000, 0, "2030-01-01", 100, issuer_type="supranational"),
        line("NextGen", "fixed", "European Union", 1000, 0, "2030-01-01", 100),
        line("EIB 0% 2030", "fixed", "", 1000, 0, "2030-01-01", 100, issuer_type="supranational"),
        line("Acme 0 2030", "fixed", "IT", 1000, 0, "2030-01-01", 80, issuer_type="firm"),
        line("ACME MTN", "fixed", "IT", 1000, 0, "2030-01-01", 80, issuer_type="firm"),
        line("Treasury", "fixed", "US", 1000, 2, "2030-01-01"),
        line("Option", "other", market_value=1000),
    ],
    "senior": [line("70:30 senior", "tranche", "", 1000, 1, TEN_YEARS)],
    "junior": [line("SBBS 70:30 junior", "", "", 1000, "", TEN_YEARS)],
    "unpriced": [line("60:40 senior", "tranche", "", 1000, 1, TEN_YEARS)],
}


@pytest.fixture(scope="module")
def held(tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("defaults"))
    files = (pl.read_csv(file_of(*lines).encode(), infer_schema=False) for lines in PORTFOLIOS.values())
    desk.write("many", pl.concat(f.with_columns(portfolio=pl.lit(n)) for f, n in zip(files, PORTFOLIOS, strict=True)))
    desk.settle(SETTINGS + '[[feeds]]\nkind = "holdings"\npath = "many.csv"\n')
    desk.build(only=(*TABLES, "default_risk"))
    return desk


def issuers(desk, portfolio):
    rows = desk.sql("FROM default_risk.issuers WHERE date = ? AND portfolio = ?", day(LAST), portfolio)
    return {row["issuer"]: row for row in rows.to_dicts()}


@pytest.mark.parametrize(
    ("portfolio", "jump"),
    [
        ("bond", -500),
        ("distressed", 0),
        ("short", 500),
        ("sinking", -250),
        ("linker", -800),
        ("agency", -500),
        ("future", 220_000),
        ("protection", 600),
    ],
)
def test_a_line_loses_its_value_less_the_recovery_on_its_face_amount(held, portfolio, jump):
    assert issuers(held, portfolio)["IT"]["jump_to_default"] == pytest.approx(jump)


def test_a_foreign_bonds_recovery_is_converted_and_its_spread_is_the_dollar_bonds(held):
    brazil = issuers(held, "dollars")["BR"]
    assert brazil["jump_to_default"] == pytest.approx(-300 / held.dollars[-1])
    assert (brazil["source"], brazil["spread_bp"]) == ("bond_spreads", pytest.approx(held.embi[-1, 0]))


def test_supranationals_and_firms_are_names_of_their_own_with_their_bonds_spreads(held):
    found = issuers(held, "names")
    jumps = {name: row["jump_to_default"] for name, row in found.items() if name != "US"}
    assert jumps == pytest.approx({"European Union": -1200, "European Investment Bank": -600, "ACME": -800})
    spread = Oracle(0, "2030-01-01", 1).yield_at(80) - held.curve("DE", "2030-01-01")
    assert (found["ACME"]["source"], found["ACME"]["spread_bp"]) == ("own_bonds", pytest.approx(1e4 * spread, abs=0.01))
    assert (found["US"]["source"], found["US"]["default_probability"]) == ("reference", 0.0003)
    option = held.rows("positions", portfolio="names").filter(name="Option")["weight"].item()
    coverage = "SELECT coverage FROM default_risk.portfolios WHERE portfolio = 'names'"
    assert held.value(coverage) == pytest.approx(1 - option)


def priced(desk, place, shift=0):
    """A tranche's ten-year yield on each day."""
    return tranche_yields(desk.yields[:, :3, 2] / 100 + [0, 0, shift], list(WEIGHTS.values()), (70, 30))[:, place]


@pytest.mark.parametrize(("tranche", "place"), [("senior", 0), ("junior", 1)])
def test_a_tranche_moves_with_its_own_yield(held, tranche, place):
    row, yields = held.row("positions", portfolio=tranche), priced(held, place)
    assert (row["instrument"], row["measured"]) == ("tranche", "own")
    assert row["yield_pct"] == pytest.approx(100 * yields[-1], abs=0.001)
    bond = Oracle(1 if tranche == "senior" else row["yield_pct"], TEN_YEARS, 1)
    assert row["market_value"] == pytest.approx(10 * bond.dirty(yields[-1]), rel=1e-4)
    expected = volatility(bond.gains(yields[-1], np.diff(yields))) / bond.dirty(yields[-1])
    assert held.row("portfolios", portfolio=tranche)["volatility"] == pytest.approx(expected, rel=0.02)

    stress = dict(held.rows("stress", portfolio=tranche)["scenario", "pnl_share"].rows())
    assert stress["default"] == pytest.approx(-0.06 / 0.7 if tranche == "senior" else -1)
    after = bond.dirty(priced(held, place, 0.01)[-1])
    assert stress["italy"] == pytest.approx(after / bond.dirty(yields[-1]) - 1, rel=0.01)


def test_a_tranche_that_is_not_priced_has_a_default_risk_and_no_market_risk(held):
    row = held.row("positions", portfolio="unpriced")
    assert (row["market_value"], row["measured"], "sbbs.structures" in row["reason"]) == (1000, "none", True)
    assert set(issuers(held, "unpriced")) == set(WEIGHTS)
