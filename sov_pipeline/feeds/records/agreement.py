"""The file checks us: a line's notional and price must come to the market value that the file gives it."""

from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from sov_pipeline.common.currencies import HOME_CURRENCIES, coupons_a_year
from sov_pipeline.common.errors import listing
from sov_pipeline.feeds.arrays import Groups, as_floats, as_texts, distinct, is_among, is_given, only
from sov_pipeline.feeds.parsing.grid import shown
from sov_pipeline.feeds.parsing.results import DISAGREES, Note
from sov_pipeline.feeds.records.currencies import NEAR_PARITY
from sov_pipeline.feeds.records.fields import Records
from sov_pipeline.feeds.records.rows import Rows
from sov_pipeline.feeds.records.sizes import counts_pieces
from sov_pipeline.models.bonds.cash_flows import periods_left
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, first_known

_MOST_IN_TOTAL = 0.005
_MOST_FOR_A_LINE = 0.1  # stale prices and capitalised interest make a few percent; units and currencies, more
_CLOSE = 0.015  # for a reading to count as the one that fits
_HIGHEST_COUPON = 10.0  # what may have accrued, per 100, on a bond whose coupon isn't given
_HIGHEST_PER_ONE, _HIGHEST_PRICE = 2.0, 500.0
_AT_PAR = ["PAB", "BSD", "BMD"]  # with the dollar
_Fault = tuple[int, str, str]  # a line's index, the cause and a remedy


class _Reading(NamedTuple):
    """Another way to read some bonds' columns. A line that can't be meant so has no price."""

    said: str
    price: Floats
    notional: Floats
    scales_all: bool = False  # every notional in the file may be meant so, and not just the bonds'


def reconcile(records: Records, rows: Rows) -> None:
    """Put the rows under the reading that makes the file agree with itself. If none does, a note says so."""
    pairs = zip(rows.currency, rows.country, strict=True)
    rows.own_currency = as_texts(currency or HOME_CURRENCIES.get(country) for currency, country in pairs)
    rows.is_current = rows.is_bond & ~(rows.maturity <= rows.date)
    _add_accrued(rows)
    _clean_prices(records, rows)
    if (checked := _is_checked(rows)).any():
        _add_rates(rows, checked)
        if _take_best_readings(records, rows, checked):
            _add_rates(rows, checked)
        if fault := next(_faults(rows, checked), None):
            index, cause, remedy = fault
            error = records.error(index, "market_value", cause, remedy)
            records.notes.append(Note(DISAGREES, "market_value", str(error)))
            return
    _put_prices_per_hundred(records, rows, checked)


def _is_checked(rows: Rows) -> Mask:
    """The lines that give all that their market value should follow from, and that value."""
    is_priced = rows.is_cash | (rows.is_current & is_given(rows.price))
    lacks_ratio = (rows.instrument == "linker") & np.isnan(rows.index_ratio)
    checked: Mask = is_priced & ~lacks_ratio & (abs(rows.notional) > 0) & is_given(rows.market_value)
    return checked


def _has_only_dirty_price(rows: Rows) -> Mask:
    return rows.is_current & np.isnan(rows.price) & is_given(rows.dirty_price)


def _add_accrued(rows: Rows) -> None:
    """Adds `accrued` and `most_accrued`. They are worked out only if some bond's price needs them."""
    rows.accrued = whole_coupon = np.full(len(rows), np.nan)
    if (rows.is_current & _is_checked(rows) | _has_only_dirty_price(rows)).any():
        markets = list(zip(rows.own_currency, rows.country, (rows.issuer_type == "sovereign").tolist(), strict=True))
        usual = {key: coupons_a_year(key[0] or "", key[1], sovereign=key[2], term_years=np.nan) for key in set(markets)}
        frequency = first_known(rows.frequency, as_floats(usual[key] for key in markets))
        end = np.where(rows.is_current & (rows.instrument != "floater"), rows.maturity, np.datetime64("NaT", "D"))
        left, from_issue = (periods_left(days, end, frequency) for days in (rows.date, rows.issue_date))
        since_issue, regular = np.maximum(from_issue - left, 0), np.ceil(left) - left
        is_first = (rows.first_coupon > rows.date) & is_given(since_issue)
        periods = np.where(is_first | (since_issue < regular), since_issue, regular)
        rows.accrued = np.where(rows.coupon_pct == 0, 0, periods * rows.coupon_pct / frequency)
        whole_coupon = rows.coupon_pct / frequency
    rows.most_accrued = np.where(rows.is_cash, 1, first_known(rows.accrued, whole_coupon, _HIGHEST_COUPON))


def _clean_prices(records: Records, rows: Rows) -> None:
    if (dirty := _has_only_dirty_price(rows)).any():
        cause = "a dirty price can't be made clean without the day, the coupon and the maturity"
        remedy = "Give those, or the clean price, or the market value"
        records.refuse_where("dirty_price", dirty & np.isnan(rows.accrued) & np.isnan(rows.market_value), cause, remedy)
        records.note("assumed", "price", "accrued interest was taken off the dirty prices")
        rows.price = np.where(dirty, rows.dirty_price - rows.accrued, rows.price)


def _worth(rows: Rows) -> tuple[Floats, Floats]:
    """Each line's value by our arithmetic, in its own currency: without accrued interest, and with it."""
    face = rows.notional * first_known(rows.factor, 1) * first_known(rows.index_ratio, 1)
    price = first_known(rows.price, 100)
    return face * price / 100, face * (price + rows.most_accrued) / 100


def _gap(rows: Rows, rate: Floats | float) -> Floats:
    """By what share a market value lies beyond ours, with or without accrued interest, once rounding is allowed."""
    low, high = (abs(worth * rate) for worth in _worth(rows))
    rounding = np.minimum(0.5 + 0.5 * rate, 0.02 * low) + low * 0.005 / np.maximum(first_known(rows.price, 100), 20)
    rounding = np.where(rows.is_cash, 0.5 + 0.5 * rate, rounding)
    given = rows.market_value * np.sign(rows.notional)
    gap: Floats = (given - np.maximum(np.minimum(given, high + rounding), low - rounding)) / low
    return gap


def _tell_currency(rows: Rows, checked: Mask) -> None:
    """Where the file doesn't state the values' currency, it is the one whose lines need no exchange rate."""
    if distinct(rows.value_currency):
        return
    own = rows.own_currency
    off = first_known(abs(rows.fx_rate - 1) * 100, abs(_gap(rows, 1.0)))
    telling, currencies = checked & (abs(rows.market_value) > 20), Groups(own)
    off = currencies.median(only(telling, off))
    fits = distinct(own[off < _CLOSE])
    if len(fits) > 1:
        fits = distinct(own[telling & is_given(rows.currency) & (off < 0.001)])
    if len(fits) == 1:
        rows.value_currency = as_texts([*fits] * len(rows))


def _add_rates(rows: Rows, checked: Mask) -> None:
    """Adds `rate`, which rests on the values' currency."""
    _tell_currency(rows, checked)
    is_told = is_given(rows.value_currency)
    is_same = is_told & (rows.own_currency == rows.value_currency)
    is_alone = ~is_told & (len(distinct(rows.own_currency)) <= 1)
    given = only(rows.fx_rate > 0, rows.fx_rate if _rates_are_direct(rows, checked) else 1 / rows.fx_rate)
    rows.rate = np.where(is_same, 1, first_known(given, only(is_alone, 1)))


def _rates_are_direct(rows: Rows, checked: Mask) -> bool:
    """Whether the file's exchange rates are the values of a unit of each line's currency, and not their inverses.

    The right way is the one that the currency's cash bears out, or else the one that makes its bonds worth something
    like their face.
    """
    usable = checked & (rows.fx_rate > 0) & (rows.fx_rate != 1) & (rows.market_value != 0)
    if not usable.any():
        return False
    rate = np.log(rows.fx_rate[usable])
    implied, unpriced = (np.log(abs(rows.market_value / ours))[usable] for ours in (_worth(rows)[1], rows.notional))

    def misfit(power: int) -> float:
        by_price = np.median(abs(implied - power * rate))
        return float(by_price if by_price < _CLOSE * 2 else 1 + np.median(abs(unpriced - power * rate)))

    return misfit(1) < misfit(-1)


def _readings(records: Records, rows: Rows) -> Iterator[_Reading]:
    price, notional = rows.price, rows.notional
    is_low, is_high = price < _HIGHEST_PER_ONE, price > _HIGHEST_PRICE
    yield _Reading("the prices as in the fund's currency", price / rows.rate, notional)
    yield _Reading("the prices as per 1", only(is_low, price * 100), notional)
    yield _Reading("the prices as in pence or cents", only(is_high, price / 100), notional)
    yield _Reading("the quantities as pieces of 1,000", only(is_high, price / 10), notional * 1000)
    usual = only(~is_low & ~is_high, price)
    for scale in (100, 1000, 10_000, 100_000, 1_000_000) if counts_pieces(records) else ():
        yield _Reading(f"the quantities as pieces of {scale:,}", usual, notional * scale)
    may_be_pounds = is_among(rows.own_currency, ("GBP", None))
    yield _Reading("the notionals as pieces of 100", only(~may_be_pounds, usual), notional * 100)
    yield _Reading("the notionals as thousands", usual, notional * 1000, scales_all=True)
    yield _Reading("the notionals as millions", usual, notional * 1_000_000, scales_all=True)
    yield _Reading("the notionals as after their factors", price, notional / first_known(rows.factor, 1))
    yield _Reading("the prices as dirty", price - rows.accrued, notional)


def _take_best_readings(records: Records, rows: Rows, checked: Mask) -> bool:
    """Read in another way each currency whose bonds then agree with their market values, and say whether any did.

    A reading is for all the bonds of a currency, since a single line that is off is more likely a slip.
    """
    bonds = checked & rows.is_bond & is_given(rows.rate)
    off = set(rows.own_currency[bonds & (abs(_gap(rows, rows.rate)) > _MOST_IN_TOTAL)])
    taken: dict[str, list[str]] = {}
    for currency in sorted(off, key=rows.own_currency[bonds].tolist().index):
        own = is_among(rows.own_currency, (currency,))
        if reading := _best_reading(records, rows, bonds & own):
            _read_as(rows, reading, own)
            taken.setdefault(reading.said, []).append(currency or "no known currency")
    for said, currencies in taken.items():
        message = f"to agree with the market values, took {said}, for the bonds in {listing(currencies)}"
        records.note("assumed", said, message)
    return bool(taken)


def _best_reading(records: Records, rows: Rows, bonds: Mask) -> _Reading | None:
    as_it_stands = abs(_gap(rows, rows.rate)[bonds]).mean()
    if as_it_stands < _MOST_IN_TOTAL / 2:
        return None
    has_derivatives = is_among(rows.instrument, ("swap", "cds", "fx_forward")).any()  # nothing checks their notionals
    trial = copy(rows)
    for reading in _readings(records, rows):
        if np.isnan(reading.price[bonds]).any() or (reading.scales_all and has_derivatives):
            continue
        trial.price, trial.notional = reading.price, reading.notional
        gaps = abs(_gap(trial, rows.rate)[bonds])
        if gaps.max() < _MOST_FOR_A_LINE and gaps.mean() < min(_CLOSE, as_it_stands / 5):
            return reading
    return None


def _read_as(rows: Rows, reading: _Reading, which: Mask) -> None:
    """Apply a reading to `which` of the rows.

    Cash follows the bonds' scale, unless its own market value shows that it is given in full.
    """
    is_in_full = rows.market_value / rows.notional / rows.rate <= 100
    is_scaled = rows.is_cash & reading.scales_all & ~is_in_full
    rows.price = first_known(only(which & rows.is_bond, reading.price.round(10)), rows.price)
    rows.notional = np.where(which & (rows.is_bond | is_scaled), reading.notional.round(6), rows.notional)


def _faults(rows: Rows, checked: Mask) -> Iterator[_Fault]:
    """Where the file disagrees with itself, the gravest first."""
    used, unconverted = _rates_used(rows, checked), _gap(rows, 1.0)
    is_as_stated = ~is_given(rows.currency) & (abs(unconverted) < _CLOSE)  # in the values' currency, then
    gap, ours = only(checked, np.where(is_as_stated, unconverted, _gap(rows, used))), _worth(rows)[0] * used
    books, amount = Groups(rows.date, rows.portfolio, rows.value_currency), gap * ours
    gross = books.sum(abs(rows.market_value))
    gravest = np.argsort(-abs(amount), kind="stable")
    far = _those((abs(gap) > _MOST_FOR_A_LINE) & (abs(amount) > 1e-6 * gross), gravest)
    for index in far:
        more = f", and {len(far) - 1} more lines are as far off" if len(far) > 1 else ""
        yield index, f"{_comparison(rows, ours, index)}{more}", _remedy(rows.market_value[index] / ours[index])
    total = abs(books.sum(amount) / gross)
    for index in _those(checked & (total > _MOST_IN_TOTAL), gravest):
        cause = f"the market values are {total[index]:.1%} off the notionals at their prices"
        yield index, f"{cause}; {_comparison(rows, ours, index)}", _remedy(rows.market_value[index] / ours[index])
    yield from _currency_faults(rows, checked & rows.is_bond, used, gravest)


def _rates_used(rows: Rows, checked: Mask) -> Floats:
    """Each line's `rate`, or else the one that the larger lines of its currency imply."""
    if is_given(rows.rate[checked]).all():
        return rows.rate
    alike = Groups(rows.date, rows.portfolio, rows.value_currency, rows.own_currency)
    value = only(checked, abs(rows.market_value))
    implied = abs(value / np.add(*_worth(rows)) * 2)
    typical = alike.median(only(value >= 0.01 * alike.max(value), implied))
    return first_known(rows.rate, only(typical > 0, typical), 1)


def _those(wanted: Mask, order: Ints) -> list[int]:
    """The indices of the wanted lines, in that order."""
    return list(order[wanted[order]].tolist())


def _currency_faults(rows: Rows, bonds: Mask, used: Floats, gravest: Ints) -> Iterator[_Fault]:
    """Bonds that agree among themselves, but at a rate that leaves their currency or the values' in doubt."""
    own, of_values = rows.own_currency, rows.value_currency
    is_unknown = ~is_given(of_values) & (len(set(own[bonds])) == 1) & (abs(rows.rate - 1) > _CLOSE)
    for index in _those(bonds & is_unknown, gravest):
        cause = f"the market values aren't in {own[index]}, as the bonds are, and the file doesn't say what they are in"
        yield index, cause, "Put it in their header, as in 'Market Value (USD)'"
    unrated = bonds & np.isnan(rows.rate) & is_given(rows.currency)
    if not unrated.any():
        return
    are_near = is_among(own, NEAR_PARITY) & is_among(of_values, NEAR_PARITY)
    needs_a_rate = Groups(own).sum(bonds & ~(abs(_gap(rows, 1.0)) < 1e-4)) > 0
    needs_none = unrated & ~needs_a_rate & ~are_near
    are_several = len(distinct(own[needs_none])) > 1
    furthest_from_par = gravest[np.argsort(-abs(np.log(rows.price[gravest] / 100)), kind="stable")]
    for index in _those(needs_none & ~is_among(own, _AT_PAR) & (is_given(of_values) | are_several), furthest_from_par):
        cause = (
            f"{shown(rows.bond[index])} is in {own[index]}, yet its notional and price come to its market value with"
            " no exchange rate: the price is in the fund's currency, or the value in the bond's"
        )
        yield index, cause, "Add a column 'FX rate'; or head the values 'Market Value (local)' if they are"
    for index in _those(unrated & are_near & ((used < 0.3) | (used > 3)), gravest):
        cause = f"the bonds in {own[index]} imply an exchange rate of {used[index]:.4g} {of_values[index]}"
        yield index, cause, _remedy(used[index])


def _comparison(rows: Rows, ours: Floats, index: int) -> str:
    return (
        f"{shown(rows.bond[index])} has a market value of {rows.market_value[index]:,.2f}, but its notional and price"
        f" come to {ours[index]:,.2f}"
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


def _put_prices_per_hundred(records: Records, rows: Rows, checked: Mask) -> None:
    """Where no market value checks a price, its size must: no current bond is worth a fiftieth of its face."""
    unchecked = rows.is_current & ~checked & is_given(rows.price)
    if not unchecked.any():
        return
    highest = Groups(rows.own_currency).max(only(rows.is_current, rows.price))
    per_one = unchecked & (highest > 0.2) & (highest < _HIGHEST_PER_ONE) & ~(rows.market_value / rows.notional < 0.1)
    if per_one.any():
        records.note("assumed", "price", "the prices are all under 2, and were read as per 1 of face value")
        rows.price = np.where(per_one, (100 * rows.price).round(10), rows.price)
    is_odd = unchecked & np.isnan(rows.market_value) & ((rows.price < _HIGHEST_PER_ONE) | (rows.price > _HIGHEST_PRICE))
    cause = "a price of {price:g} is hardly one per 100 of face value"
    records.refuse_where("price", is_odd, cause, "Give it per 100; if it is, add the line's market value", rows)
