"""Simulated desks: a market, and holdings in the shapes and sizes that users bring."""

from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import DAYS_PER_YEAR, weekdays
from sov_pipeline.models import bond_analytics

ISSUERS = "AT BE DE ES FI FR IE IT NL PT".split()  # noqa: SIM905
TENORS = np.array([1, 2, 3, 5, 7, 10, 20, 30])
MORNINGS = weekdays(date(2024, 12, 2), date(2024, 12, 27))  # no month ends among them
_LISTED = """
    { kind = "securities", path = "securities.csv" },
    { kind = "bond_prices", path = "prices/*.csv" },
]
[indices]
bonds = { basis = "market_value", bonds = { min_years = 1 } }
budgeted = { basis = "equal", method = "risk_budget", measure = "market" }
"""


class Desk:
    """A folder with curves for so many days before the `MORNINGS`. `deliver` moves it on to the next of those."""

    def __init__(self, folder: Path, days: int, curve_files: int = 1, seed: int = 0):
        self.folder, self._random, self._mornings = folder, np.random.default_rng(seed), iter(MORNINGS)
        self.days = weekdays(date(1990, 1, 1), date(2024, 11, 29))[-days:]
        self._holdings, self._prices = None, None
        for name in ("curves", "holdings"):
            (folder / name).mkdir(parents=True)
        every_day = np.r_[self.days, MORNINGS]
        shapes = (
            (len(every_day), 1, 1),
            (len(every_day), len(ISSUERS), 1),
            (len(every_day), len(ISSUERS), len(TENORS)),
        )
        steps = sum(size * self._random.normal(size=shape) for size, shape in zip((6, 3, 1), shapes, strict=True))
        curves = (3 + 0.04 * TENORS + steps.cumsum(axis=0) / 300).round(3).reshape(len(every_day), -1)
        names = [f"{issuer}_{tenor}Y" for issuer in ISSUERS for tenor in TENORS]
        self._curves = pl.DataFrame({"date": every_day} | dict(zip(names, curves.T, strict=True)))
        for part in np.array_split(self.days, curve_files):
            self._write("curves", self._curves, part)
        self._settle(self.days[-1])

    def bonds(self, count: int) -> pl.DataFrame:
        return pl.DataFrame(
            {
                "bond": [f"Bond {number}" for number in range(count)],
                "issuer": np.resize(ISSUERS, count),
                "notional": 1000 * self._random.integers(100, 5000, count),
                "coupon": self._random.integers(0, 25, count) / 4,
                "maturity": MORNINGS[-1] + self._random.integers(30, 20 * 365, count),
            }
        )

    def hold(self, portfolios: int, bonds: int) -> "Desk":
        """One undated file, with so many bonds in each portfolio."""
        names = np.repeat([f"Fund {number}" for number in range(portfolios)], bonds)
        self.bonds(portfolios * bonds).with_columns(portfolio=names).write_csv(self.folder / "holdings" / "all.csv")
        return self

    def hold_daily(self, bonds: int, files: int) -> "Desk":
        """One portfolio that trades every day, in so many files."""
        lines = pl.DataFrame({"date": np.r_[self.days, MORNINGS]}).join(self.bonds(bonds), how="cross")
        sizes = lines["notional"].to_numpy() + 1000 * self._random.integers(0, 50, len(lines))
        self._holdings = lines.with_columns(notional=sizes, portfolio=pl.lit("Fund"))
        for part in np.array_split(self.days, files):
            self._write("holdings", self._holdings, part)
        return self

    def list_bonds(self, count: int) -> "Desk":
        """Securities with daily prices, an index of them, and an index of countries by risk budgets."""
        terms = self.bonds(count).select(
            "issuer",
            "coupon",
            "maturity",
            isin=pl.col("issuer") + pl.int_range(count).cast(pl.String).str.zfill(10),
            amount="notional",
            date=self.days[0].item(),
        )
        quotes = self._curves.join(terms.drop("date"), how="cross")
        years = (quotes["maturity"] - quotes["date"]).dt.total_days().to_numpy() / DAYS_PER_YEAR
        curves = self._curves.drop("date").to_numpy().reshape(-1, len(ISSUERS), len(TENORS))
        own = curves[:, np.resize(range(len(ISSUERS)), count)].reshape(-1, len(TENORS))
        yields = np.array([np.interp(at, TENORS, curve) for at, curve in zip(years, own, strict=True)])
        yields += self._random.normal(0, 0.003, len(yields))
        priced = bond_analytics(quotes["date"], quotes["maturity"], quotes["coupon"] / 100, bond_yield=yields / 100)
        self._prices = quotes.select("date", "isin", price=priced.clean_price.round(4))
        (self.folder / "prices").mkdir()
        self._write("prices", self._prices, self.days)
        terms.write_csv(self.folder / "securities.csv")
        self._settle(self.days[-1])
        return self

    def deliver(self) -> None:
        day = np.array([next(self._mornings)])
        self._write("curves", self._curves, day)
        for name, rows in (("holdings", self._holdings), ("prices", self._prices)):
            if rows is not None:
                self._write(name, rows, day)
        self._settle(day[0])

    def _write(self, name, rows, days):
        first, last = days[[0, -1]].tolist()
        rows.filter(pl.col("date").is_between(first, last)).write_csv(self.folder / name / f"{name}_{last}.csv")

    def _settle(self, end):
        (self.folder / "sov.toml").write_text(
            f"""start = {self.days[0]}
            end = {end}
            countries = {ISSUERS}
            spreads = {{ source = "yields", reference = "DE" }}
            feeds = [
                {{ kind = "yields", path = "curves/*.csv", tenor_years = "all" }},
                {{ kind = "holdings", path = "holdings/*.csv" }},
            {"]" if self._prices is None else _LISTED}"""
        )
