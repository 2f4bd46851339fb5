"""The small bond market, with real yields, a price index and dollar bonds' spreads; and QuantLib's view of a bond."""

import numpy as np
import polars as pl
import QuantLib as ql

import sov_pipeline
from tests.bond_market import ISSUERS, LAST, TENORS, BondMarket
from tests.support import day

FIELDS = ("name", "instrument", "issuer", "notional", "coupon", "maturity", "price")
HEADER = (*FIELDS, "issuer_type", "currency", "market_value", "index_ratio", "contract", "contracts")
HEADER += ("sell_currency", "sell_amount", "duration", "factor", "issue_date")
EARLIER = "2021-03-01"
FEEDS = {
    "real": 'kind = "real_yields"\ntenor_years = "all"',
    "prices": 'kind = "price_index"',
    "embi": 'kind = "bond_spreads"',
}


def line(*first, **more):
    """A line of holdings, from the `FIELDS` in their order, and any others by name."""
    return dict(zip(FIELDS, first, strict=False)) | more


BUND = line("Bund", "fixed", "DE", 1_000_000, 0.5, "2028-02-15")


def file_of(*lines, dated=LAST):
    rows = (",".join([dated, *(str(each.get(column, "")) for column in HEADER)]) for each in lines)
    return "\n".join([",".join(["date", *HEADER]), *rows]) + "\n"


class Desk(BondMarket):
    def __init__(self, root):
        super().__init__(root)
        random, n = np.random.default_rng(2), len(self.days)
        self.real = (-1 + 0.02 * TENORS[1:3] + 0.03 * random.normal(size=(n, 1)).cumsum(axis=0)).round(4)
        self.embi = (
            [300, 150, 600] * np.exp(0.02 * (random.normal(size=(n, 1)) + random.normal(size=(n, 3))).cumsum(axis=0))
        ).round(2)
        self.months = np.arange("2015-01", "2021-06", dtype="datetime64[M]")
        self.prices = (100 * 1.002 ** np.arange(len(self.months)) + random.normal(size=len(self.months)) / 5).round(3)
        self.write("real", pl.DataFrame({"date": self.days, "US_5Y": self.real[:, 0], "US_10Y": self.real[:, 1]}))
        self.write("embi", pl.DataFrame({"date": self.days} | dict(zip(("BR", "MX", "TR"), self.embi.T, strict=True))))
        self.write("prices", pl.DataFrame({"month": self.months.astype(str), "US": self.prices}))

    def settle(self, text="", **options):
        feeds = "".join(f'[[feeds]]\npath = "{name}.csv"\n{entry}\n' for name, entry in FEEDS.items())
        super().settle(f"{text}\n{feeds}", **options)

    def risk(self, *lines, dated=LAST, **options):
        self.write("asked", file_of(*lines, dated=dated))
        with sov_pipeline.connect(self.folder.root) as warehouse:
            return warehouse.risk(self.root / "asked.csv", **{"date": LAST} | options)

    def position(self, one, **options):
        """A line's row of market risk, beside a Bund, so that there is always something to measure."""
        rows = self.risk(one, BUND, **options).market_risk.bonds
        return rows.filter(name=one["name"]).row(0, named=True)

    def curve(self, issuer, maturity, when=LAST):
        return self.along(self.yields[[self.place(when)]], issuer, day(maturity), when)[0]

    def moves(self, issuer, years):
        """Each day's change of an issuer's yield at a tenor, as a fraction."""
        return (
            np.array([np.interp(years, TENORS, row) for row in np.diff(self.yields[:, ISSUERS.index(issuer)], axis=0)])
            / 100
        )

    def place(self, when):
        return int(np.searchsorted(self.days, np.datetime64(when)))


def years_to(maturity, when=LAST):
    return (day(maturity) - day(when)).days / 365.25


def volatility(gains):
    return np.std(gains[-260:], ddof=1) * 260**0.5


def in_quantlib(text):
    return ql.Date.from_date(day(text))


def schedule(maturity, frequency, start="2010-01-01"):
    rules = (ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False)
    return ql.Schedule(in_quantlib(start), in_quantlib(maturity), ql.Period(12 // frequency, ql.Months), *rules)


class Oracle:
    """A plain bond in QuantLib. Prices are per 100."""

    BASIS = ql.ActualActual(ql.ActualActual.ISMA)

    def __init__(self, coupon, maturity, frequency):
        self.bond = ql.FixedRateBond(0, 100, schedule(maturity, frequency), [coupon / 100], self.BASIS, ql.Unadjusted)
        self.terms = (self.BASIS, ql.Compounded, frequency)

    def dirty(self, bond_yield, when=LAST):
        clean = ql.BondFunctions.cleanPrice(self.bond, bond_yield, *self.terms, in_quantlib(when))
        return clean + self.accrued(when)

    def accrued(self, when=LAST):
        return self.bond.accruedAmount(in_quantlib(when))

    def yield_at(self, price, when=LAST):
        quote = ql.BondPrice(price, ql.BondPrice.Clean)
        return ql.BondFunctions.bondYield(self.bond, quote, *self.terms, in_quantlib(when), 1e-13)

    def duration(self, bond_yield, when=LAST):
        return ql.BondFunctions.duration(self.bond, bond_yield, *self.terms, ql.Duration.Modified, in_quantlib(when))

    def gains(self, bond_yield, changes):
        return np.array([self.dirty(bond_yield + change) for change in changes]) - self.dirty(bond_yield)
