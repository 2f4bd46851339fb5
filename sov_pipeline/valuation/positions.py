"""Lines of one kind on some days, with what every instrument asks of them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from sov_pipeline.common.calendar import DAYS_PER_YEAR, Days
from sov_pipeline.models.bonds.cash_flows import CashFlows
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, first_known
from sov_pipeline.valuation.market import NONE, Market


@dataclass(frozen=True)
class Positions:
    """One entry for each pair of a line and a day. `lines` have their conventions filled in."""

    market: Market
    lines: pl.DataFrame
    line: Ints
    day: Ints  # its place in the market; -1 before the history
    today: Days
    _columns: dict[str, NDArray[Any]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.line)

    def __getitem__(self, column: str) -> NDArray[Any]:
        if column not in self._columns:
            self._columns[column] = self.lines[column].to_numpy()[self.line]
        return self._columns[column]

    def where(self, test: pl.Expr) -> Mask:
        """Whether each position's line passes a test."""
        return np.asarray(self.lines.select(test.fill_null(False)).to_series().to_numpy()[self.line], dtype=bool)

    def with_column(self, column: str, values: NDArray[Any]) -> "Positions":
        """With a value for each position, in place of its line's."""
        return replace(self, _columns=self._columns | {column: values})

    @cached_property
    def then(self) -> "Positions":
        """Each line once, on the day of its file's prices. `[self.line]` of a result gives each position's."""
        dates = self.lines["priced_on"].to_numpy()
        return replace(self, line=np.arange(len(dates)), day=self.market.last_day_by(dates), today=dates, _columns={})

    def at_first(self, compute: Callable[["Positions"], NDArray[Any]]) -> NDArray[Any]:
        """For each position, something about its line on the day of the file's prices."""
        return compute(self.then)[self.line]

    @cached_property
    def years(self) -> Floats:
        """To maturity, or NaN. A maturity in years stays the same from day to day."""
        by_date = (self["maturity"] - self.today) / np.timedelta64(1, "D") / DAYS_PER_YEAR
        return first_known(by_date, self["maturity_years"])

    def payments(self, coupon: Floats) -> CashFlows:
        """What is left to pay at these yearly coupons, which are fractions. It is NaN for a line that has matured."""
        maturity, frequency, by_years = self["maturity"], self["frequency"], np.isnat(self["maturity"])
        dated = CashFlows.of_dates(self.today, maturity, coupon, frequency, self["issue_date"], self["first_coupon"])
        return (
            dated.or_else(CashFlows.of(self["maturity_years"] * frequency, coupon, frequency), by_years)
            if by_years.any()
            else dated
        )

    def rate_of(self, currency: Ints) -> Floats:
        """What a unit is worth in the home currency; NaN if no rate may be relied on."""
        rates = self.market.last_exchange[np.maximum(self.day, 0), currency]
        return np.asarray(rates, dtype=float)

    @cached_property
    def rate(self) -> Floats:
        return self.rate_of(self["currency_place"])

    def lacks_rate(self, currency: Ints) -> Mask:
        """Whether a currency has no rate that is recent enough to measure its risk on."""
        return np.asarray(np.isnan(self.market.exchange[self.day, currency]))

    @cached_property
    def given_value(self) -> Floats:
        """The file's market value in the line's own currency. Use it on `then`: it is NaN if it is of no known day."""
        alike = self.where(pl.col("currency") == pl.col("value_currency"))
        rate = np.where(alike, 1, self.rate_of(self["value_currency_place"]) / self.rate)
        return np.where(self["dated"], self["market_value"] * rate, np.nan)

    @cached_property
    def no_factor(self) -> Ints:
        return np.full(len(self), NONE)
