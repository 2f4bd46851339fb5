"""A portfolio's positions on each day, priced: a holdings file's bonds, or an index's countries."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from sov_pipeline.assets.market_risk.market import Finding, Market, curve_currencies
from sov_pipeline.models.bonds.revaluation import Bonds
from sov_pipeline.models.bonds.scenarios import FEWEST_SCENARIOS, Exposures
from sov_pipeline.models.numerics.arrays import Floats, Mask, ratio

_MOST_NAMED = 50


@dataclass(frozen=True)
class Book:
    """The positions that can be measured, one for each bond and day. Arrays by day cover all the market's days."""

    name: str
    market: Market
    labels: pl.DataFrame  # bond, country, currency, notional, clean_price, price_source, and the `basis` of the sizes
    bonds: Bonds
    exposures: Exposures  # with values in `market_risk.currency`
    size: Floats  # what each position counts for in the coverage
    whole_size: Floats  # by day, with the positions that were left out; 0 where the portfolio holds nothing
    of_weights: Mask  # by day: the values are weights, so the portfolio is worth 1
    findings: list[Finding]

    def by_day(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.exposures.day, values, len(self.market.days)), dtype=float)

    def share_of_whole(self, counted: Mask | bool = True) -> Floats:
        return np.minimum(ratio(self.by_day(self.size * counted), self.whole_size), 1)

    @cached_property
    def gross_value(self) -> Floats:
        return self.by_day(np.abs(self.exposures.value))

    @cached_property
    def market_value(self) -> Floats:
        """NaN on a day when nothing is measured."""
        return np.where(self.gross_value > 0, np.where(self.of_weights, 1, self.by_day(self.exposures.value)), np.nan)

    @cached_property
    def of_gross(self) -> Mask:
        return self.market_value <= 1e-9 * self.gross_value

    @cached_property
    def capital(self) -> Floats:
        """What a weight of 1 stands for: the net value, or the gross where that isn't positive."""
        return np.where(self.of_gross, self.gross_value, self.market_value)

    @cached_property
    def weights(self) -> Exposures:
        return replace(self.exposures, value=self.exposures.value / self.capital[self.exposures.day])


def index_holdings(weights: pl.DataFrame, returns: pl.DataFrame) -> pl.DataFrame:
    """Rows of `indices.weights` with their durations from `indices.bond_returns`."""
    return weights.select("date", "scheme", "country", "weight").join(
        returns.select("date", "country", "duration"), on=["date", "country"]
    )


def book_of_index(name: str, holdings: pl.DataFrame, market: Market) -> Book:
    """From an index's rows of date, country, weight and duration. Each holding moves with the index's tenor."""
    settings, country = market.settings, pl.col("country")
    currencies, curve = curve_currencies(settings), country.replace(settings.market_risk.proxies)
    rows = holdings.filter(pl.col("weight") > 0).sort("date", "country")
    rows = rows.with_columns(
        day=market.last_day_by(rows["date"].to_numpy()),
        bond=country,
        curve=curve,
        currency=pl.coalesce(name.replace_strict(currencies, default=None) for name in (country, curve)),
        fault=pl.lit(None, pl.String),
    )
    rows = rows.with_columns(fault=faults_of_the_day(rows, market))
    whole_size = np.bincount(rows["day"], rows["weight"], len(market.days)).astype(float)
    findings = list(left_out(name, rows))
    if rows["fault"].count():
        rows = rows.filter(pl.col("fault").is_null())
    day, weight, years = rows["day"].to_numpy(), rows["weight"].to_numpy(), np.full(len(rows), settings.bond_tenor)
    place, currency = market.curve_of(rows["curve"]), market.currency_of(rows["currency"])
    bonds = Bonds.of_durations(years, market.curves.yield_at(day, place, years), rows["duration"].to_numpy())
    none = pl.lit(None, pl.Float64)
    labels = rows.select("bond", "country", "currency").with_columns(
        notional=none, clean_price=none, price_source=pl.lit("index"), basis=pl.lit("weight")
    )
    exposures = Exposures(day, place, currency, years, weight, bonds.duration, bonds.convexity)
    return Book(name, market, labels, bonds, exposures, weight, whole_size, whole_size > 0, findings)


def faults_of_the_day(rows: pl.DataFrame, market: Market, currencies: tuple[str, ...] = ("currency",)) -> pl.Series:
    """Why each position can't be measured on its `day`: its own `fault`, or the want of a curve or an exchange rate."""
    day, curve, faults = rows["day"].to_numpy(), market.curve_of(rows["curve"]), rows["fault"].clone()
    home = market.settings.market_risk.currency
    lacks = [
        (~market.has_curve[day, curve], pl.format("{} has no yield curve, and needs a proxy", "curve")),
        (~market.long_enough[day, curve], pl.format(f"{{}}'s curve has under {FEWEST_SCENARIOS} changes", "curve")),
    ]
    for column in currencies:
        cause = f"no rate of {{}} in {home}: add an `fx` feed, or set `market_risk.currency`"
        unknown = np.isnan(market.exchange[day, market.currency_of(rows[column])])
        lacks.append((unknown, pl.format(cause, pl.col(column).fill_null("its currency"))))
    for lacking, cause_of in lacks:
        if len(at := np.flatnonzero(lacking & faults.is_null().to_numpy())):
            faults.scatter(at, rows[at].select(cause_of).to_series())
    return faults


def left_out(portfolio: str, rows: pl.DataFrame) -> Iterator[Finding]:
    if rows["fault"].count():
        faulty = rows["day", "bond", "fault"].drop_nulls("fault").with_columns(what=pl.format("left out ({})", "fault"))
        yield from findings_by_name("left_out", portfolio, faulty)


def findings_by_name(topic: str, portfolio: str, rows: pl.DataFrame) -> Iterator[Finding]:
    """One finding for each `day` and `what` of the rows, which names their `bond`s."""
    if rows.is_empty():
        return
    names = pl.col("bond").unique().sort()
    days = rows.group_by("day", "what").agg(names.head(_MOST_NAMED), more=names.len().cast(pl.Int64) - _MOST_NAMED)
    rest = pl.when(pl.col("more") > 0).then(pl.format(" and {} more", "more")).otherwise(pl.lit(""))
    messages = days.select("day", message=pl.format("{}: {}{}", "what", pl.col("bond").list.join(", "), rest))
    for message, on in messages.group_by("message").agg("day").sort("message").iter_rows():
        yield Finding(topic, portfolio, message, np.array(on, dtype=np.int64))
