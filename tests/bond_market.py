"""A small market of whole curves and exchange rates, and a plain calculation of bonds' risk on it."""

import json

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import weekdays
from sov_pipeline.models import bond_analytics
from tests.support import Project, day

TENORS = np.array([2.0, 5, 10, 30])
ISSUERS = ["DE", "FR", "IT", "US"]
LAST = "2021-06-30"
TABLES = ("raw", "market.", "calibrated", "indices", "risk", "market_risk")
FUND = """bond,issuer,notional,coupon,maturity
Bund,DE,4000000,0.5,2028-02-15
OAT,FR,3000000,1.25,2036-05-25
BTP,IT,2000000,3,2029-08-01
BTP short,IT,1000000,1,2022-07-15
Note,US,1500000,2,2027-11-15
"""


class BondMarket(Project):
    """Eighteen months of four issuers' curves, with no CDS. `fund.csv` is a holdings feed."""

    def __init__(self, root):
        super().__init__(root)
        self.days = weekdays(day("2020-01-01"), day(LAST))
        random, n = np.random.default_rng(1), len(self.days)
        rates = 0.04 * random.standard_t(5, (n, 2, 1))[:, [0, 0, 0, 1]]
        spreads = random.normal(size=(n, 4, 1)) * np.array([0, 0.01, 0.04, 0])[:, None]
        steps = rates + spreads + 0.01 * random.normal(size=(n, 4, 4))
        self.yields = (np.array([-0.6, 0, 1.5, 1.5])[:, None] + 0.04 * TENORS + steps.cumsum(axis=0)).round(4)
        self.dollars = (1.1 * np.exp(np.cumsum(0.004 * random.normal(size=n)))).round(5)
        self.write_curves(self.yields)
        self.write("fx", pl.DataFrame({"date": self.days, "USD": self.dollars}))
        self.write("debt", "date,DE,FR,IT\n2018-12-31,2000000,2300000,2400000\n2019-12-31,2050000,2400000,2450000\n")
        self.write("fund", FUND)
        self.settle()

    def write_curves(self, yields):
        names = [f"{issuer}_{tenor:g}Y" for issuer in ISSUERS for tenor in TENORS]
        columns = dict(zip(names, yields.reshape(len(yields), -1).T, strict=True))
        self.write("curves", pl.DataFrame({"date": self.days[: len(yields)]} | columns).fill_nan(None))

    def settle(self, text="", source='[spreads]\nsource = "yields"\nreference = "DE"\n'):
        feeds = {"curves": 'kind = "yields"\ntenor_years = "all"', "fx": 'kind = "fx"\nbase = "EUR"'}
        feeds |= {"debt": 'kind = "debt"', "fund": 'kind = "holdings"\nportfolio = "fund"'}
        entries = "".join(f'[[feeds]]\npath = "{name}.csv"\n{entry}\n' for name, entry in feeds.items())
        self.configure(f"{text}\n{source}", entries, "2020-01-01", ["DE", "FR", "IT"])

    def build(self, first="2100-01-01", last="2100-01-01", only=TABLES, folder=None):
        return super().build(first, last, only, folder)

    def row(self, table, date=LAST, portfolio="fund"):
        return self.rows(table, date, portfolio).row(0, named=True)

    def rows(self, table, date=LAST, portfolio="fund"):
        return self.sql(f"FROM market_risk.{table} WHERE date = ? AND portfolio = ? ORDER BY ALL", day(date), portfolio)

    def along(self, curves, issuer, maturity, today=LAST):
        """Each of the curves (any × issuers × tenors, in percent) at a bond's maturity, as a fraction."""
        years = (maturity - day(today)).days / 365.25
        return np.array([np.interp(years, TENORS, curve) for curve in curves[:, ISSUERS.index(issuer)]]) / 100

    def revalued(self, holdings, changes, dollar_returns=0.0):
        """The bonds' values on the last day, and their gains under each of the changes, by pricing each anew."""
        values, gains = [], []
        for _, issuer, notional, coupon, maturity in pl.read_csv(holdings.encode(), try_parse_dates=True).rows():
            now, terms = self.along(self.yields[-1:], issuer, maturity), (LAST, maturity, coupon / 100)
            moved = np.r_[now, now + self.along(changes, issuer, maturity)]
            prices = bond_analytics(*terms, bond_yield=moved, frequency=1 + (issuer in ("IT", "US"))).dirty_price
            worth = notional * prices / 100 / (self.dollars[-1] if issuer == "US" else 1)
            values.append(worth[0])
            gains.append(worth[1:] * (1 + dollar_returns * (issuer == "US")) - worth[0])
        return np.array(values), np.array(gains)

    def history(self, holdings):
        return self.revalued(holdings, np.diff(self.yields, axis=0), self.dollars[:-1] / self.dollars[1:] - 1)


def answer(result):
    assert result.code == 0, result.err
    return json.loads(result.out)
