"""Pricing a holdings file's bonds on each day.

On the holdings' own date a bond has the file's price, if any. Afterwards it has its curve's yield plus the spread
over that curve that it had then.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from sov_pipeline.assets.market_risk.book import Book, faults_of_the_day, findings_by_name, left_out
from sov_pipeline.assets.market_risk.lines import with_conventions
from sov_pipeline.assets.market_risk.market import Finding, Market
from sov_pipeline.assets.risk.positions import cash_flows, years_left
from sov_pipeline.common.calendar import Days
from sov_pipeline.models.bonds.revaluation import Bonds, par_bonds
from sov_pipeline.models.bonds.scenarios import Exposures
from sov_pipeline.models.numerics.arrays import Floats, Ints

PRICE_SOURCES = ("file", "curve_and_spread", "curve", "par", "index")
_YIELDS = (-0.75, 1e300)  # a price far from 100, days before maturity, can imply any
_FAR_PRICE = 1.1  # times its curve's price, or that part of it
_FAR_VALUE = 1.5


@dataclass(frozen=True)
class _Prices:
    bonds: Bonds
    clean: Floats
    dirty: Floats


def book_of_holdings(name: str, holdings: pl.DataFrame, market: Market, days: Ints) -> Book:
    """From one portfolio's rows of `raw.holdings`, on these of the market's days."""
    lines = holdings.sort("date", maintain_order=True)
    on, line = _standing(lines["date"].to_numpy(), market.days[days])
    used, line = np.unique(line, return_inverse=True)
    lines = _on_their_own_date(with_conventions(lines[used], market.settings), market)
    rows = lines[line].with_columns(day=days[on], today=market.days[days[on]])
    matured = (pl.col("maturity") <= pl.col("today")).fill_null(False)
    findings = list(_maturities(name, rows.filter(matured), market))
    rows = rows.filter(~matured)
    rows = rows.with_columns(fault=faults_of_the_day(rows, market, ("currency", "size_currency")))
    unmeasured, rows = rows.filter(pl.col("fault").is_not_null()), rows.filter(pl.col("fault").is_null())
    rows = rows.filter((pl.coalesce("face", "size") != 0).any().over("day"))
    findings += left_out(name, unmeasured)
    for topic, column in (("prices", "doubt"), ("assumed", "assumed")):
        findings += findings_by_name(topic, name, rows.select("day", "bond", what=column).drop_nulls())

    day, curve, currency = _places(rows, market)
    prices = _prices(rows, market, rows["spread"].fill_null(0).to_numpy())
    unit_value = prices.dirty / 100 * market.exchange[day, currency]
    given = rows["size"].to_numpy() * market.exchange[day, market.currency_of(rows["size_currency"])]
    value = np.where(rows["face"].is_null().to_numpy(), given, rows["face"].to_numpy() * unit_value)
    bonds = prices.bonds
    exposures = Exposures(day, curve, currency, bonds.years, value, bonds.duration, bonds.convexity)
    size = _coverage_size(rows, value)
    whole_size = np.bincount(
        np.r_[day, unmeasured["day"].to_numpy()],
        np.r_[size, _coverage_size(unmeasured, _rough_value(unmeasured, market))],
        len(market.days),
    ).astype(float)
    of_weights = np.isin(np.arange(len(market.days)), day[(rows["basis"] == "weight").to_numpy()])
    labels = _labels(rows, prices.clean, value / unit_value)
    return Book(name, market, labels, bonds, exposures, size, whole_size, of_weights, findings)


def _standing(dates: Days, days: Days) -> tuple[Ints, Ints]:
    """The places of each pair of a day and a line that stands on it. A date's lines stand until the next date's."""
    stop = np.searchsorted(dates, days, side="right")
    first = np.where(stop > 0, np.searchsorted(dates, dates[np.maximum(stop - 1, 0)]), 0)
    counts = stop - first
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.repeat(np.arange(len(days)), counts), np.repeat(first, counts) + within


def _places(rows: pl.DataFrame, market: Market) -> tuple[Ints, Ints, Ints]:
    return rows["day"].to_numpy(), market.curve_of(rows["curve"]), market.currency_of(rows["currency"])


def _prices(rows: pl.DataFrame, market: Market, spread: Floats) -> _Prices:
    """On each row's `today`, at the curve of its `day`. A bond with only a duration keeps the file's price, or par."""
    (day, curve, _), known = _places(rows, market), rows["payments_known"].to_numpy()
    today, frequency = rows["today"].to_numpy(), rows["frequency"].cast(pl.Float64).to_numpy()
    years, duration, convexity = years_left(rows, today), rows["duration"].to_numpy().copy(), np.empty(len(rows))
    years[~known], convexity[~known] = par_bonds(
        duration[~known], frequency[~known], lambda tenor: market.curves.yield_at(day[~known], curve[~known], tenor)
    )
    bond_yield = market.curves.yield_at(day, curve, years) + spread
    flows = cash_flows(rows.filter("payments_known"), today[known])
    at = flows.at_yield(bond_yield[known])
    duration[known], convexity[known] = at.modified_duration, at.convexity
    clean, dirty = (rows["price"].fill_null(100).to_numpy().copy() for _ in range(2))
    clean[known], dirty[known] = at.dirty_price - flows.accrued, at.dirty_price
    return _Prices(Bonds(years, bond_yield, duration, convexity, known, flows, at.dirty_price), clean, dirty)


def _on_their_own_date(lines: pl.DataFrame, market: Market) -> pl.DataFrame:
    """With what the holdings' own date settles: each bond's `spread` over its curve, and its `face` amount.

    Where `face` is null, the position is worth its `size`, in `size_currency`, on every day.
    """
    own_day = market.last_day_by(lines["date"].to_numpy())
    own = lines.with_columns(day=np.maximum(own_day, 0), today="date")
    (day, _, currency), dated = _places(own, market), np.where(lines["dated"].to_numpy() & (own_day >= 0), 1, np.nan)
    on_curve, price = _prices(own, market, 0 * dated), lines["price"].to_numpy()
    known, accrued, own_yield = on_curve.bonds.payments_known, np.zeros(len(lines)), np.full(len(lines), np.nan)
    accrued[known] = on_curve.bonds.flows.accrued
    own_yield[known] = on_curve.bonds.flows.yield_at((price + accrued)[known])
    local_value = np.where(np.isnan(price), on_curve.dirty, price + accrued) / 100
    rates = market.exchange[day, currency] / market.exchange[day, market.currency_of(lines["value_currency"])]
    basis, impossible = pl.col("basis"), known & (price > 0) & ~((own_yield > _YIELDS[0]) & (own_yield < _YIELDS[1]))
    lines = lines.with_columns(
        spread=own_yield - on_curve.bonds.bond_yield,
        curve_price=on_curve.clean,
        unit_value=local_value * rates * dated,
        fault=pl.coalesce("fault", pl.when(pl.Series(impossible)).then(pl.lit("no yield gives its price"))),
    ).fill_nan(None)
    implied = pl.when(basis == "market_value").then(pl.col("market_value") / pl.col("unit_value"))
    home = pl.lit(market.settings.market_risk.currency)
    return lines.with_columns(
        face=pl.when(basis == "notional").then("notional").otherwise(implied),
        size=pl.when(basis == "weight").then("weight").otherwise("market_value"),
        size_currency=pl.when(basis == "market_value").then("value_currency").otherwise(home),
        doubt=_doubt(),
    ).drop("name", "isin", "asset_class", "curve_price", "unit_value")


def _doubt() -> pl.Expr:
    """What is odd about a line's price, which is used all the same."""
    to_curve = pl.col("price") / pl.col("curve_price")
    to_value = pl.col("notional") * pl.col("unit_value") / pl.col("market_value")
    no_spread = pl.col("payments_known") & pl.col("price").is_not_null() & pl.col("spread").is_null()
    return (
        pl.when(no_spread)
        .then(pl.lit("priced from the curve alone, as there was none on the holdings' date to take a spread over"))
        .when(pl.col("payments_known") & ~to_curve.is_between(1 / _FAR_PRICE, _FAR_PRICE))
        .then(pl.lit(f"the file's price is over {_FAR_PRICE - 1:.0%} from the curve's; check it, and the bond's terms"))
        .when((pl.col("basis") == "notional") & (pl.col("market_value") != 0))
        .then(
            pl.when(~to_value.is_between(1 / _FAR_VALUE, _FAR_VALUE)).then(
                pl.lit("valued at notional times price, which is far from the file's market value; check their units")
            )
        )
    )


def _maturities(portfolio: str, matured: pl.DataFrame, market: Market) -> Iterator[Finding]:
    """Each bond once, on the first day that it is gone."""
    gone = np.maximum(matured["maturity"].to_numpy(), matured["date"].to_numpy())
    first = matured.filter(pl.col("day") == np.searchsorted(market.days, gone))
    return findings_by_name("matured", portfolio, first.with_columns(what=pl.lit("matured, and left the portfolio")))


def _rough_value(rows: pl.DataFrame, market: Market) -> Floats:
    """Of positions that can't be priced, for the coverage alone: at the file's price or par, and the rate if known."""
    day, _, currency = _places(rows, market)
    value = rows["notional"].to_numpy() * rows["price"].fill_null(100).to_numpy() / 100
    return np.asarray(value * np.nan_to_num(market.exchange[day, currency], nan=1))


def _coverage_size(rows: pl.DataFrame, value: Floats) -> Floats:
    """The file's own weights or market values if it is sized by them, as it has those for every bond."""
    sized_by = pl.col("sized_by")
    size = pl.when(sized_by == "weight").then("weight").when(sized_by == "market_value").then("market_value")
    given = rows.select(size).to_series().to_numpy()
    return np.asarray(np.abs(np.nan_to_num(np.where(np.isnan(given), value, given))))


def _labels(rows: pl.DataFrame, clean_price: Floats, face: Floats) -> pl.DataFrame:
    known, priced = pl.col("payments_known"), pl.col("price").is_not_null()
    with_spread = pl.col("spread").is_not_null()
    from_file = priced & (~known | (with_spread & (pl.col("today") == pl.col("date"))))
    source = (
        pl.when(from_file)
        .then(pl.lit("file"))
        .when(with_spread)
        .then(pl.lit("curve_and_spread"))
        .when(known)
        .then(pl.lit("curve"))
        .otherwise(pl.lit("par"))
    )
    implied = pl.when((pl.col("basis") == "market_value") & (known | priced)).then(pl.Series(face))
    return rows.select(
        "bond",
        "country",
        "currency",
        "basis",
        notional=pl.when(pl.col("basis") == "notional").then("notional").otherwise(implied),
        clean_price=pl.when(from_file).then("price").otherwise(pl.Series(clean_price)),
        price_source=source,
    )
