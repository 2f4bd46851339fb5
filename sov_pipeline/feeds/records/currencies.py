"""The currency of each line, and that of its market value."""

import re

import numpy as np

from sov_pipeline.common.currencies import REFERENCE_ISSUERS
from sov_pipeline.common.errors import UserError
from sov_pipeline.common.instruments import BONDS
from sov_pipeline.feeds.arrays import Groups, as_mask, as_texts, distinct, is_given, only
from sov_pipeline.feeds.parsing.grid import shown
from sov_pipeline.feeds.parsing.labels import key_of
from sov_pipeline.feeds.parsing.stated import NATIONAL, stated_in
from sov_pipeline.feeds.records.fields import Records
from sov_pipeline.feeds.records.instruments import BOND, CASH, MONEY_FUND
from sov_pipeline.feeds.records.lines import Line
from sov_pipeline.feeds.records.rows import Rows
from sov_pipeline.models.numerics.arrays import Floats, first_known

NEAR_PARITY = {"EUR", "USD", "GBP", "CHF", "CAD", "AUD", "NZD", "SGD"}
_HUNDREDTHS = {"GBp": "GBP", "GBX": "GBP", "GBx": "GBP", "gbx": "GBP", "ZAc": "ZAR", "ZAC": "ZAR", "ILA": "ILS"}
_IN_HUNDREDTHS = re.compile(rf"\b({'|'.join(_HUNDREDTHS)}|[Pp]ence)\b")
_USE_A_CODE = "Use its ISO 4217 code, such as EUR"
_LEAST_PRICE_IN_PENCE = 1000
_LOWEST_USUAL, _HIGHEST_USUAL = 45, 220  # of the median price in a currency


def codes(records: Records, field: str) -> list[str | None]:
    texts, found = records.labels(field), {}
    for text in dict.fromkeys(texts):
        code = text.upper() if re.fullmatch("[A-Za-z]{3}", text) else stated_in(text, "currency").currency
        found[text] = _HUNDREDTHS.get(text, None if code == NATIONAL else code)
        if text and not found[text]:
            cause = f"{shown(text)} is no known currency"
            records.fault(texts.index(text), field, cause, _USE_A_CODE)
    return [found[text] for text in texts]


def currencies_of(records: Records, lines: list[Line], kinds: list[str]) -> list[str | None]:
    """Each line's own. The name of cash prevails over the column, which may give the fund's currency."""
    found, texts = codes(records, "currency"), records.labels("currency")
    for index, (line, kind, bought) in enumerate(zip(lines, kinds, codes(records, "buy_currency"), strict=True)):
        if kind in (BOND, *BONDS) and texts[index] and not found[index]:  # it would pass for its issuer's own
            raise records.error(index, "currency", f"{shown(texts[index])} is no known currency", _USE_A_CODE)
        if kind == CASH and not (line.instrument and found[index]):
            found[index] = _in_name(line.title) or found[index]
        elif kind == MONEY_FUND:
            found[index] = found[index] or _in_name(line.title)
        elif kind == "fx_forward":
            found[index] = bought or found[index]
    return found


def _in_name(name: str) -> str | None:
    named = set(re.findall(r"\b[A-Z]{3}\b", name)) & REFERENCE_ISSUERS.keys() - {"ALL"}
    if named:
        return named.pop() if len(named) == 1 else None
    code = stated_in(name).currency
    if code == "USD" and not re.search(r"\b(usd|u ?s)\b", key_of(name)):  # many a currency is a dollar
        return None
    return code if code in REFERENCE_ISSUERS else None


def add_value_currency(records: Records, rows: Rows) -> None:
    """Adds `value_currency`, which has a gap where nothing tells it."""
    _check_not_the_funds(records, rows)
    stated = records.stated("market_value").currency
    header = set(key_of(records.header("market_value")).split()) if "market_value" in records.columns else set()
    given = as_texts(codes(records, "value_currency"))
    if stated == NATIONAL or header & {"local", "locale"}:
        rows.value_currency = rows.currency
    elif stated:
        rows.value_currency = as_texts([stated] * len(rows))
    elif "value_currency" in records.columns and "value" in key_of(records.header("value_currency")):
        rows.value_currency = given
    elif len(distinct(given)) == 1 and 2 * is_given(given).sum() > len(rows):
        rows.value_currency = as_texts([*distinct(given)] * len(rows))
    elif "base" not in header and "market_value" not in records.feed.fields and _are_local(records, rows):
        rows.value_currency = rows.currency
    else:
        rows.value_currency = as_texts([None] * len(rows))


def _check_not_the_funds(records: Records, rows: Rows) -> None:
    """One currency can't have several exchange rates on a day: the column then gives the fund's."""
    if "fx_rate" in records.columns and len(distinct(rows.currency[rows.is_bond])) == 1:
        rate, days = only(rows.is_bond, rows.fx_rate), Groups(rows.date)
        cause = "the bonds' exchange rates differ, so {currency} is the fund's currency and not each bond's"
        remedy = "Add a column 'market currency' with each line's own"
        records.refuse_where("currency", rows.is_bond & (days.max(rate) > 1.02 * days.min(rate)), cause, remedy, rows)


def _are_local(records: Records, rows: Rows) -> bool:
    """Whether lines of several currencies each have their market value in their own.

    Where that can't be told, the values give the sizes, and a mistake would be a large one, it is an error.
    """
    is_held = (rows.is_bond | rows.is_cash) & is_given(rows.market_value) & is_given(rows.currency)
    if len(distinct(rows.currency[is_held])) < 2:
        return False
    held = rows.part(is_held)
    rates = _typical(held, held.market_value / held.notional / (first_known(held.price, 100) / 100))
    of_whole = only(abs(held.weight) >= 0.001, held.market_value / held.weight)
    worth = _typical(held, of_whole / Groups(held.date, held.portfolio).median(of_whole))
    if len(worth) > 1 and max(worth.values()) < 1.03 * min(worth.values()):  # the weights show that the values add up
        return False
    if len(rates) < 2:
        _assume_one_currency(records, held)
        return False
    spread = max(rates.values()) / min(rates.values())
    prices = _typical(held, only(held.is_bond, held.price))
    if any(rates.get(code, 0) < 2 and not _LOWEST_USUAL < price < _HIGHEST_USUAL for code, price in prices.items()):
        return False  # such prices may be in the fund's currency, and then so are the values
    if rates.keys() - NEAR_PARITY:
        return spread < 2
    return bool(prices) and spread < 1.03


def _typical(rows: Rows, ratio: Floats) -> dict[str, float]:
    """The median of a ratio's positive values, for each currency that has any."""
    usable = np.isfinite(ratio) & (ratio > 0)
    currencies = rows.currency[usable]
    return dict(zip(currencies, Groups(currencies).median(ratio[usable]).tolist(), strict=True))


def _assume_one_currency(records: Records, held: Rows) -> None:
    of_bonds = distinct(held.currency[held.is_bond])
    if len(of_bonds) > 1 and of_bonds - NEAR_PARITY and np.isnan(held.weight).any():
        named = f'`fields = {{ market_value = "{records.header("market_value")}" }}`'
        cause = "the bonds are in several currencies, and the file doesn't say which their market values are in"
        remedy = f"If they are all in one, set {named}; if not, add a column of weights"
        raise UserError(records.grid.name, cause, remedy)
    message = "the lines are in several currencies; their market values were taken to be in one"
    records.note("assumed", "market_value", message)


def convert_pence_columns(records: Records, rows: Rows) -> None:
    """Turns a column such as "Market Value (GBp)" into whole units."""
    for field in ("market_value", "notional"):
        if found := field in records.columns and _IN_HUNDREDTHS.search(records.header(field)):
            records.note("assumed", field, f"the column {shown(records.header(field))} was divided by 100")
            rows[field] = rows[field] / 100
            if field == "market_value":
                rows.value_currency = as_texts([_HUNDREDTHS.get(found[1], "GBP")] * len(rows))


def convert_pence_lines(records: Records, rows: Rows) -> None:
    """Turns the prices and amounts of lines in a hundredth of a currency, such as GBp, into whole units."""
    texts = records.labels("currency")
    if _HUNDREDTHS.keys().isdisjoint(texts):
        return
    minor = as_mask(text in _HUNDREDTHS for text in texts)
    value, notional, price, is_told = rows.market_value, rows.notional, rows.price, is_given(rows.value_currency)
    in_own = np.where(is_told, rows.value_currency == rows.currency, minor.all())
    in_own &= records.stated("market_value").currency in (None, NATIONAL)
    in_own &= not ("market_value" in records.columns and _IN_HUNDREDTHS.search(records.header("market_value")))
    of_price = minor & (price > _LEAST_PRICE_IN_PENCE)
    is_like_notional = ~rows.is_cash & (value / notional <= 10)
    of_value = minor & in_own & is_given(value) & ~is_like_notional
    is_unclear = is_given(notional) | (is_given(value) & ~is_told)
    cause = "the line is in pence or cents, and nothing shows which of its amounts are"
    remedy = "Give the amounts in whole units, and the currency by its ISO code, such as GBP"
    records.refuse_where("currency", minor & rows.is_bond & is_unclear & ~of_price & ~of_value, cause, remedy)
    records.note("assumed", "currency", "the prices and values in pence or cents were divided by 100")
    rows.price = np.where(of_price, price / 100, price)
    rows.market_value = np.where(of_value, value / 100, value)
    rows.notional = np.where(minor & rows.is_cash, notional / 100, notional)
    rows.value_currency = np.where(of_value, rows.currency, rows.value_currency)
