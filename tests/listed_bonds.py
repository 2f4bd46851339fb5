"""The small bond market, with bonds that have terms and prices of their own. QuantLib prices them."""

from typing import NamedTuple

import numpy as np
import polars as pl

import sov_pipeline
from tests.bond_market import ISSUERS, TENORS
from tests.valuation.desk import Desk, Oracle


class Bond(NamedTuple):
    country: str
    coupon: float
    maturity: str
    amount: float
    known: str = "2020-01-01"  # its first terms and price
    currency: str = "EUR"

    @property
    def oracle(self):
        return Oracle(self.coupon, self.maturity, 2 if self.country == "IT" or self.currency == "USD" else 1)


BTP, TWIN, NEW, THIN, DOLLAR = "IT0000020290", "IT0000020291", "IT0000020360", "FR0000020360", "XS0000020300"
SHORT, CONFLICTING, NO_TERMS, FLOATER, LINKER = (
    "DE0000020210",
    "DE0000020400",
    "DE0000099990",
    "IT00000FRN00",
    "US00000TIP00",
)
BONDS = {
    SHORT: Bond("DE", 2, "2021-04-14", 15),
    "DE0000020250": Bond("DE", 1, "2025-02-17", 30),
    "DE0000020300": Bond("DE", 0.5, "2030-08-15", 25),
    "FR0000020270": Bond("FR", 2.75, "2027-10-25", 40),
    THIN: Bond("FR", 1.25, "2036-05-25", 20),
    BTP: Bond("IT", 3, "2029-08-03", 20),
    TWIN: Bond("IT", 3, "2029-08-03", 18),
    NEW: Bond("IT", 1.5, "2036-03-10", 10, "2021-02-10"),
    DOLLAR: Bond("IT", 2.5, "2030-10-15", 3, currency="USD"),
}
TAP = ("2021-03-10", BTP, 32)
TABLES = ("raw", "market.", "calibrated", "indices", "risk", "market_risk", "attribution", "default_risk")


class ListedBonds(Desk):
    """`THIN` is quoted once a month, and the others daily."""

    def __init__(self, root):
        super().__init__(root)
        random = np.random.default_rng(5)
        self.own = {isin: 0.0001 * random.normal(size=len(self.days)).cumsum() for isin in BONDS}
        self.quotes = {isin: self._quotes(isin, bond) for isin, bond in BONDS.items()}
        others = {
            isin: 100 + random.normal(0, 0.05, len(self.days)).cumsum()
            for isin in (CONFLICTING, NO_TERMS, FLOATER, LINKER)
        }
        self.quotes |= {isin: prices.round(4) for isin, prices in others.items()}
        self.write_bonds()

    def _quotes(self, isin, bond):
        prices, oracle = np.full(len(self.days), np.nan), bond.oracle
        for k, today in enumerate(self.days.astype(str)):
            if bond.known <= today < bond.maturity and (isin != THIN or k % 22 == 0):
                prices[k] = oracle.dirty(self.on_curve(bond, k) + self.own[isin][k], today) - oracle.accrued(today)
        return prices.round(8)

    def on_curve(self, bond, k):
        years = (np.datetime64(bond.maturity) - self.days[k]).astype(float) / 365.25
        de, own, us = (np.interp(years, TENORS, self.yields[k, ISSUERS.index(c)]) for c in ("DE", bond.country, "US"))
        return (own if bond.currency == "EUR" else us + own - de) / 100

    def dirty(self, isin, today):
        """At its quote, or else at its curve's yield plus its last spread."""
        k, bond = self.place(today), BONDS[isin]
        last = np.flatnonzero(~np.isnan(self.quotes[isin][: k + 1]))[-1]
        return bond.oracle.dirty(self.on_curve(bond, k) + self.own[isin][last], today)

    def write_bonds(self, until="2100-01-01"):
        rows = [
            (b.known, isin, "fixed", b.country, b.currency, b.coupon, b.maturity, b.amount, None)
            for isin, b in BONDS.items()
        ]
        rows.append((TAP[0], BTP, "fixed", "IT", "EUR", 3, BONDS[BTP].maturity, TAP[2], None))
        rows += [("2020-01-01", CONFLICTING, "fixed", "DE", "EUR", coupon, "2040-01-16", 9, None) for coupon in (1, 2)]
        rows.append(("2020-01-01", FLOATER, "floater", "IT", "EUR", 1, "2026-04-15", 9, None))
        rows.append(("2020-01-01", LINKER, "linker", "US", "USD", 0.5, "2028-01-15", 9, "2018-01-15"))
        names = ["date", "isin", "instrument", "issuer", "currency", "coupon", "maturity", "amount", "issue_date"]
        terms = pl.DataFrame(rows, names, orient="row", infer_schema_length=None)
        self.write("securities", terms.filter(pl.col("date") <= until))
        prices = (
            pl.DataFrame({"date": self.days} | self.quotes).fill_nan(None).filter(self.days <= np.datetime64(until))
        )
        self.write("bond_prices", prices.select(column for column in prices if column.count()))

    def settle(self, text="", **options):
        feeds = "".join(f'[[feeds]]\nkind = "{kind}"\npath = "{kind}.csv"\n' for kind in ("securities", "bond_prices"))
        super().settle(f"{text}\n{feeds}", **options)

    def build(self, first="2100-01-01", last="2100-01-01", only=TABLES, folder=None):
        return super().build(first, last, only, folder)

    def ask(self, what, *given, **options):
        """`Warehouse.risk`, `trades` or `returns`."""
        with sov_pipeline.connect(self.folder.root) as warehouse:
            return getattr(warehouse, what)(*given, **options)
