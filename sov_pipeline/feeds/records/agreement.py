"""The file checks us: a line's notional and price must come to the market value that the file gives it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from sov_pipeline.common.currencies import coupons_a_year
from sov_pipeline.common.errors import listing
from sov_pipeline.feeds.parsing.grid import shown
from sov_pipeline.feeds.parsing.results import DISAGREES, Note
from sov_pipeline.feeds.records.currencies import NEAR_PARITY, OWN_CURRENCY
from sov_pipeline.feeds.records.fields import Records
from sov_pipeline.feeds.records.sizes import IS_CASH, counts_pieces
from sov_pipeline.feeds.records.terms import IS_BOND
from sov_pipeline.models.bonds.cash_flows import periods_left

_MOST_IN_TOTAL = 0.005
_MOST_FOR_A_LINE = 0.1  # stale prices and capitalised interest make a few percent; units and currencies, more
_CLOSE = 0.015  # for a reading to count as the one that fits
_HIGHEST_COUPON = 10.0  # what may have accrued, per 100, on a bond whose coupon isn't given
_HIGHEST_PER_ONE, _HIGHEST_PRICE = 2.0, 500.0
_AT_PAR = ["PAB", "BSD", "BMD"]  # with the dollar
_PRICE, _NOTIONAL, _VALUE = pl.col("price"), pl.col("notional"), pl.col("market_value")
_IS_CURRENT = IS_BOND & ~(pl.col("maturity") <= pl.col("date")).fill_null(False)
_IS_CHECKED = (
    (IS_CASH | (_IS_CURRENT & _PRICE.is_not_null()))
    & ((pl.col("instrument") != "linker") | pl.col("index_ratio").is_not_null())
    & (_NOTIONAL != 0)
    & _VALUE.is_not_null()
).fill_null(False)


class _Reading(NamedTuple):
    """Another way to read some bonds' columns."""

    said: str
    price: pl.Expr = _PRICE
    notional: pl.Expr = _NOTIONAL
    scales_all: bool = False  # every notional in the file may be meant so, and not just the bonds'


def reconciled(records: Records, rows: pl.DataFrame) -> pl.DataFrame:
    """The rows under the reading that makes the file agree with itself. If none does, a note says so."""
    rows = _with_accrued(rows).with_row_index().with_columns(own=OWN_CURRENCY)
    rows = _with_clean_prices(records, rows)
    if rows.select(_IS_CHECKED.any()).item():
        rows = _with_rates(_with_told_currency(rows))
        rows = _with_rates(_with_told_currency(_with_best_readings(records, rows)))
        if fault := next(_faults(records, rows), None):
            index, cause, remedy = fault
            error = records.error(index, "market_value", cause, remedy)
            records.notes.append(Note(DISAGREES, "market_value", str(error)))
            return rows
    return _with_prices_per_hundred(records, rows)


def _with_accrued(rows: pl.DataFrame) -> pl.DataFrame:
    """Adds `accrued`, per 100 and null if it can't be known, and the `most_accrued` that a value may hold."""
    markets = rows.select(OWN_CURRENCY.fill_null(""), "country", pl.col("issuer_type").eq_missing("sovereign")).rows()
    usual = {key: coupons_a_year(key[0], key[1], sovereign=key[2], term_years=np.nan) for key in set(markets)}
    frequency = rows["frequency"].fill_null(pl.Series([usual[key] for key in markets], dtype=pl.Int64))
    coupon, periods = pl.col("coupon_pct"), pl.lit(None, pl.Float64)
    if rows.select((_IS_CURRENT & (_IS_CHECKED | pl.col("dirty_price").is_not_null())).any()).item():
        end = rows.select(pl.when(_IS_CURRENT & (pl.col("instrument") != "floater")).then("maturity")).to_series()
        left, from_issue = (
            pl.lit(pl.Series(periods_left(rows[name].to_numpy(), end.to_numpy(), frequency.to_numpy() * 1.0))).fill_nan(
                None
            )
            for name in ("date", "issue_date")
        )
        since_issue, regular = (from_issue - left).clip(0), left.ceil() - left
        is_first = (pl.col("first_coupon") > pl.col("date")) & since_issue.is_not_null()
        periods = pl.when(is_first).then(since_issue).when(since_issue < regular).then(since_issue).otherwise(regular)
    accrued = pl.when(coupon == 0).then(0.0).otherwise(periods * coupon / frequency)
    most = pl.coalesce(accrued, coupon / frequency, _HIGHEST_COUPON)
    return rows.with_columns(accrued=accrued, most_accrued=pl.when(IS_CASH).then(1.0).otherwise(most))


def _with_clean_prices(records: Records, rows: pl.DataFrame) -> pl.DataFrame:
    dirty = _IS_CURRENT & _PRICE.is_null() & pl.col("dirty_price").is_not_null()
    if rows.select(dirty.any()).item():
        cause = "a dirty price can't be made clean without the day, the coupon and the maturity"
        remedy = "Give those, or the clean price, or the market value"
        records.refuse(rows, "dirty_price", dirty & pl.col("accrued").is_null() & _VALUE.is_null(), cause, remedy)
        records.note("assumed", "price", "accrued interest was taken off the dirty prices")
    return rows.with_columns(price=pl.when(dirty).then(pl.col("dirty_price") - pl.col("accrued")).otherwise(_PRICE))


def _worth(*, with_accrued: bool) -> pl.Expr:
    """A line's value by our arithmetic, in its own currency."""
    face = _NOTIONAL * pl.col("factor").fill_null(1) * pl.col("index_ratio").fill_null(1)
    return face * (_PRICE.fill_null(100) + (pl.col("most_accrued") if with_accrued else 0)) / 100


def _gap(rate: pl.Expr) -> pl.Expr:
    """By what share a market value lies beyond ours, with or without accrued interest, once rounding is allowed."""
    low, high = ((_worth(with_accrued=each) * rate).abs() for each in (False, True))
    rounding = pl.min_horizontal(0.5 + 0.5 * rate, 0.02 * low) + low * 0.005 / _PRICE.fill_null(100).clip(20)
    rounding = pl.when(IS_CASH).then(0.5 + 0.5 * rate).otherwise(rounding)
    given = _VALUE * _NOTIONAL.sign()
    return (given - given.clip(low - rounding, high + rounding)) / low


def _with_told_currency(rows: pl.DataFrame) -> pl.DataFrame:
    """Where the file doesn't state the values' currency, it is the one whose lines need no exchange rate."""
    if not rows["value_currency"].is_null().all():
        return rows
    lines = rows.filter(_IS_CHECKED, _VALUE.abs() > 20, pl.col("own").is_not_null())
    off = pl.coalesce((pl.col("fx_rate") - 1).abs() * 100, _gap(pl.lit(1.0)).abs())
    is_stated = pl.col("currency").is_not_null().any()
    fits = lines.group_by("own").agg(off=off.median(), is_stated=is_stated).filter(pl.col("off") < _CLOSE)
    if len(fits) > 1:
        fits = fits.filter("is_stated", pl.col("off") < 0.001)
    return rows.with_columns(value_currency=pl.lit(fits["own"][0])) if len(fits) == 1 else rows


def _with_rates(rows: pl.DataFrame) -> pl.DataFrame:
    """Adds `rate`, the value of a unit of the line's currency, where the file gives it or none is needed.

    An exchange rate may be written either way round: the right way is the one that the currency's cash bears out,
    or else the one that makes its bonds worth something like their face.
    """
    rate = pl.col("fx_rate")
    implied = (_VALUE / _worth(with_accrued=True)).abs().log()
    unpriced = (_VALUE / _NOTIONAL).abs().log()
    usable = rows.filter(_IS_CHECKED, rate > 0, rate != 1, _VALUE != 0)

    def misfit(power: int) -> float:
        by_price = usable.select((implied - power * rate.log()).abs().median()).item()
        by_face = usable.select((unpriced - power * rate.log()).abs().median()).item()
        return float(by_price if by_price < _CLOSE * 2 else 1 + by_face)

    is_direct = len(usable) > 0 and misfit(1) < misfit(-1)
    is_same = pl.col("own") == pl.col("value_currency")
    is_alone = pl.col("value_currency").is_null() & (pl.col("own").drop_nulls().n_unique() <= 1)
    given = pl.when(rate > 0).then(rate if is_direct else 1 / rate)
    return rows.with_columns(rate=pl.when(is_same).then(1.0).otherwise(pl.coalesce(given, pl.when(is_alone).then(1.0))))


def _readings(records: Records) -> Iterator[_Reading]:
    is_low, is_high = _PRICE < _HIGHEST_PER_ONE, _PRICE > _HIGHEST_PRICE
    yield _Reading("the prices as in the fund's currency", _PRICE / pl.col("rate"))
    yield _Reading("the prices as per 1", pl.when(is_low).then(_PRICE * 100))
    yield _Reading("the prices as in pence or cents", pl.when(is_high).then(_PRICE / 100))
    yield _Reading("the quantities as pieces of 1,000", pl.when(is_high).then(_PRICE / 10), _NOTIONAL * 1000)
    usual = pl.when(~is_low & ~is_high).then(_PRICE)
    for scale in (100, 1000, 10_000, 100_000, 1_000_000) if counts_pieces(records) else ():
        yield _Reading(f"the quantities as pieces of {scale:,}", usual, _NOTIONAL * scale)
    yield _Reading("the notionals as pieces of 100", pl.when(pl.col("own") != "GBP").then(usual), _NOTIONAL * 100)
    yield _Reading("the notionals as thousands", usual, _NOTIONAL * 1000, scales_all=True)
    yield _Reading("the notionals as millions", usual, _NOTIONAL * 1_000_000, scales_all=True)
    yield _Reading("the notionals as after their factors", notional=_NOTIONAL / pl.col("factor").fill_null(1))
    yield _Reading("the prices as dirty", _PRICE - pl.col("accrued"))


def _with_best_readings(records: Records, rows: pl.DataFrame) -> pl.DataFrame:
    """The rows, read in another way for each currency whose bonds then agree with their market values.

    A reading is for all the bonds of a currency, since a single line that is off is more likely a slip.
    """
    gap = _gap(pl.col("rate"))
    bonds = rows.filter(_IS_CHECKED, IS_BOND, pl.col("rate").is_not_null())
    off = bonds.group_by("own", maintain_order=True).agg(far=(gap.abs() > _MOST_IN_TOTAL).mean(), n=pl.len())
    taken: dict[str, list[str]] = {}
    for currency in off.filter(pl.col("far") > 0)["own"]:
        own = bonds.filter(pl.col("own").eq_missing(currency))
        if reading := _best_reading(records, own, has_derivatives=_has_derivatives(rows)):
            rows = _read_as(rows, reading, pl.col("own").eq_missing(currency))
            taken.setdefault(reading.said, []).append(currency or "no known currency")
    for said, currencies in taken.items():
        message = f"to agree with the market values, took {said}, for the bonds in {listing(currencies)}"
        records.note("assumed", said, message)
    return rows


def _has_derivatives(rows: pl.DataFrame) -> bool:
    return bool(rows.select((pl.col("instrument").is_in(["swap", "cds", "fx_forward"])).any()).item())


def _best_reading(records: Records, bonds: pl.DataFrame, *, has_derivatives: bool) -> _Reading | None:
    gap = _gap(pl.col("rate")).abs()
    as_it_stands = bonds.select(gap.mean()).item()
    if as_it_stands < _MOST_IN_TOTAL / 2:
        return None
    for reading in _readings(records):
        gaps = bonds.with_columns(price=reading.price, notional=reading.notional).select(gap=gap, price=_PRICE)
        if gaps["price"].has_nulls() or (reading.scales_all and has_derivatives):  # nothing checks their notionals
            continue
        worst, mean = gaps.select(worst=pl.col("gap").max(), mean=pl.col("gap").mean()).row(0)
        if worst < _MOST_FOR_A_LINE and mean < min(_CLOSE, as_it_stands / 5):
            return reading
    return None


def _read_as(rows: pl.DataFrame, reading: _Reading, which: pl.Expr) -> pl.DataFrame:
    """The rows with a reading applied to `which` of them.

    Cash follows the bonds' scale, unless its own market value shows that it is given in full.
    """
    is_scaled = IS_CASH & reading.scales_all & ((_VALUE / _NOTIONAL / pl.col("rate")).fill_null(1000) > 100)
    return rows.with_columns(
        price=pl.when(which & IS_BOND).then(pl.coalesce(reading.price.round(10), _PRICE)).otherwise(_PRICE),
        notional=pl.when(which & (IS_BOND | is_scaled)).then(reading.notional.round(6)).otherwise(_NOTIONAL),
    )


def _faults(records: Records, rows: pl.DataFrame) -> Iterator[tuple[int, str, str]]:
    """Where the file disagrees with itself, the gravest first: a line's index, the cause and a remedy."""
    books = ("date", "portfolio", "value_currency")
    implied = (_VALUE / (_worth(with_accrued=False) + _worth(with_accrued=True)) * 2).abs()
    lines = rows.with_columns(gross=_VALUE.abs().sum().over(books)).filter(_IS_CHECKED)
    typical = implied.filter(_VALUE.abs() >= 0.01 * _VALUE.abs().max()).median().over(*books, "own")
    lines = lines.with_columns(used=pl.coalesce("rate", pl.when(typical > 0).then(typical), 1.0))
    lines = lines.with_columns(gap=_gap(pl.col("used")), ours=_worth(with_accrued=False) * pl.col("used"))
    is_as_stated = pl.col("currency").is_null() & (_gap(pl.lit(1.0)).abs() < _CLOSE)  # in the values' currency, then
    lines = lines.with_columns(gap=pl.when(is_as_stated).then(_gap(pl.lit(1.0))).otherwise("gap"))
    amount = pl.col("gap") * pl.col("ours")
    lines = lines.sort(amount.abs(), descending=True, maintain_order=True)
    far = lines.filter(pl.col("gap").abs() > _MOST_FOR_A_LINE, amount.abs() > 1e-6 * pl.col("gross"))
    for line in far.head(1).iter_rows(named=True):
        more = f", and {len(far) - 1} more lines are as far off" if len(far) > 1 else ""
        yield line["index"], f"{_comparison(line)}{more}", _remedy(line["market_value"] / line["ours"])
    total = (amount.sum() / pl.col("gross").first()).over(books)
    for line in lines.with_columns(total=total).filter(pl.col("total").abs() > _MOST_IN_TOTAL).iter_rows(named=True):
        cause = f"the market values are {abs(line['total']):.1%} off the notionals at their prices; {_comparison(line)}"
        yield line["index"], cause, _remedy(line["market_value"] / line["ours"])
    yield from _currency_faults(lines.filter(IS_BOND))


def _currency_faults(bonds: pl.DataFrame) -> Iterator[tuple[int, str, str]]:
    """Lines that agree among themselves, but at a rate that leaves their currency or the values' in doubt."""
    own, of_values, used = pl.col("own"), pl.col("value_currency"), pl.col("used")
    is_unknown = of_values.is_null() & (own.n_unique() == 1) & ((pl.col("rate") - 1).abs() > _CLOSE)
    for line in bonds.filter(is_unknown).iter_rows(named=True):
        cause = (
            f"the market values aren't in {line['own']}, as the bonds are, and the file doesn't say what they are in"
        )
        yield line["index"], cause, "Put it in their header, as in 'Market Value (USD)'"
    unrated = pl.col("rate").is_null() & pl.col("currency").is_not_null()
    are_near = own.is_in(NEAR_PARITY) & of_values.is_in(NEAR_PARITY)
    needs_none = (_gap(pl.lit(1.0)).abs() < 1e-4).all().over("own") & ~are_near.fill_null(False)
    suspects = bonds.filter(unrated & needs_none & ~own.is_in(_AT_PAR))
    for line in suspects.sort((_PRICE / 100).log().abs(), descending=True, maintain_order=True).iter_rows(named=True):
        if line["value_currency"] or bonds.filter(unrated & needs_none)["own"].n_unique() > 1:
            cause = (
                f"{shown(line['bond'])} is in {line['own']}, yet its notional and price come to its market value with"
                " no exchange rate: the price is in the fund's currency, or the value in the bond's"
            )
            yield line["index"], cause, "Add a column 'FX rate'; or head the values 'Market Value (local)' if they are"
    for line in bonds.filter(unrated & are_near & ~used.is_between(0.3, 3)).iter_rows(named=True):
        cause = f"the bonds in {line['own']} imply an exchange rate of {line['used']:.4g} {line['value_currency']}"
        yield line["index"], cause, _remedy(line["used"])


def _comparison(line: dict[str, Any]) -> str:
    return (
        f"{shown(line['bond'])} has a market value of {line['market_value']:,.2f}, but its notional and price come to"
        f" {line['ours']:,.2f}"
    )


def _remedy(ratio: float) -> str:
    if not 0.2 < ratio < 5:
        return (
            "Give the notional as a face amount and the price per 100, or put a scale such as '(EUR m)' in the header"
        )
    return (
        "If the values are in another currency, put it in their header, as in 'Market Value (USD)'. If the bond is"
        " partly repaid or inflation-linked, add a column 'factor' or 'index ratio'. Otherwise mend the price"
    )


def _with_prices_per_hundred(records: Records, rows: pl.DataFrame) -> pl.DataFrame:
    """Where no market value checks a price, its size must: no current bond is worth a fiftieth of its face."""
    unchecked = _IS_CURRENT & ~_IS_CHECKED & _PRICE.is_not_null()
    is_low = _PRICE < _HIGHEST_PER_ONE
    priced = _IS_CURRENT & _PRICE.is_not_null()
    per_one = unchecked & (is_low | ~priced).all().over("own") & (_PRICE.filter(priced).max().over("own") > 0.2)
    per_one &= ~(_VALUE / _NOTIONAL < 0.1).fill_null(False)
    if rows.select(per_one.any()).item():
        records.note("assumed", "price", "the prices are all under 2, and were read as per 1 of face value")
        rows = rows.with_columns(price=pl.when(per_one).then((100 * _PRICE).round(10)).otherwise(_PRICE))
    is_odd = unchecked & _VALUE.is_null() & (is_low | (_PRICE > _HIGHEST_PRICE))
    cause = "a price of {price:g} is hardly one per 100 of face value"
    records.refuse(rows, "price", is_odd, cause, "Give it per 100; if it is, add the line's market value")
    return rows
