"""How large each position is: by its weight, its market value or its notional."""

import math
import re

import numpy as np

from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.feeds.arrays import as_floats, as_mask, distinct, is_given, only
from sov_pipeline.feeds.parsing.grid import shown
from sov_pipeline.feeds.parsing.labels import key_of
from sov_pipeline.feeds.parsing.stated import without_units
from sov_pipeline.feeds.parsing.values.numbers import looks_numeric
from sov_pipeline.feeds.records.fields import Records
from sov_pipeline.feeds.records.headers import NOTIONAL_VALUES, QUANTITIES
from sov_pipeline.feeds.records.rows import Rows
from sov_pipeline.feeds.records.weights import weights
from sov_pipeline.models.numerics.arrays import Floats, Mask, first_known

SIZES = ("weight", "market_value", "notional")  # best first
_AMOUNTS = ("market_value", "notional", "quantity", "notional_value", "contracts", "buy_amount", "sell_amount")


def counts_pieces(records: Records) -> bool:
    """Whether the notionals' header could as well stand over a number of pieces."""
    return _is_headed(records, f"{QUANTITIES}|position|shares par|bestand")


def gives_notional_values(records: Records) -> bool:
    return _is_headed(records, NOTIONAL_VALUES)


def _is_headed(records: Records, names: str) -> bool:
    return "notional" in records.columns and without_units(records.header("notional")) in names.split("|")


def add_sizes(records: Records, whole: Records, rows: Rows) -> None:
    """Adds every size that the file gives, in units of its currency."""
    spared = (~(rows.is_bond | rows.is_cash)).tolist()
    for field in _AMOUNTS:
        rows[field] = _amounts(records, field, spared)
    try:
        shares = weights(records, whole, spared)
    except UserError:
        named = records.feed.fields.keys() & set(SIZES)
        if not named or "weight" in named:
            raise
        records.note("skipped", "weight", "the weights' unit is unclear, so they were ignored")
        shares = [math.nan] * len(rows)
    notional, is_forward = rows.notional, rows.instrument == "fx_forward"
    if "notional" in records.columns and "current" in key_of(records.header("notional")):
        notional = notional / first_known(rows.factor, 1)
    rows.weight = as_floats(shares)
    rows.notional = first_known(only(is_forward, rows.buy_amount), notional)
    rows.sell_amount = only(is_forward, abs(rows.sell_amount))
    _drop_repeated_values(records, rows)


def _amounts(records: Records, field: str, spared: list[bool]) -> Floats:
    if field not in records.columns:
        return np.full(len(spared), np.nan)
    power = 0 if field == "contracts" else records.stated(field).power or 0
    values = [value for value, _ in records.marked_numbers(field, spared=spared if field in SIZES else ())]
    return as_floats([float(f"{value * 10.0**power:.15g}") for value in values] if power else values)


def _drop_repeated_values(records: Records, rows: Rows) -> None:
    """Some providers' "Notional Value" is the market value again, and no face amount."""
    if "notional" not in records.columns or "notional" in records.feed.fields:
        return
    repeats = abs(rows.notional - rows.market_value) <= 1
    is_a_value = re.search("val|wert", key_of(records.header("notional"))) is not None
    if is_a_value and repeats[rows.is_bond].all() and (rows.price[rows.is_bond] != 100).any():
        rows.notional = only(~repeats | (rows.instrument == "bond_future"), rows.notional)


def settle_cash(records: Records, rows: Rows) -> None:
    """Cash has an amount and no price. A money-market fund's quantity counts its units."""
    notional, price, value = rows.notional, rows.price, rows.market_value
    unvalued_fund = rows.is_money_fund & np.isnan(value)
    unclear = unvalued_fund & (price == 100) & np.isnan(rows.quantity) & is_given(notional)
    unclear &= not counts_pieces(records)
    cause = "the fund's notional could be an amount, or a number of units at 100 each"
    remedy = "Give its market value, or give the amount and no price"
    records.refuse_where("notional", unclear & np.isnan(rows.weight), cause, remedy)
    of_fund = only(unvalued_fund & ~unclear, first_known(first_known(rows.quantity, notional) * price, notional))
    of_cash = only((notional != 0) | (first_known(value, 0) == 0), notional)
    rows.notional = np.where(rows.is_money_fund, of_fund, np.where(rows.is_cash, of_cash, notional))
    rows.price = only(~rows.is_cash, price)


def sized_by(records: Records, rows: Rows) -> str:
    """The best size that `fields` names, or else the best that every bond and all cash has."""
    held = rows.is_bond | rows.is_cash
    if named := [field for field in SIZES if field in records.feed.fields]:
        _require(records, rows, named[0], rows.is_bond)
        return named[0]
    judged = held if held.any() else ~held
    common = [field for field in SIZES if is_given(rows[field][judged]).all()]
    own = [field for field in set(records.labels("sized_by")) if field in common]
    if own or common:
        return _addable(records, rows, held, (own or common)[0], common)
    if (is_given(rows.notional) | is_given(rows.market_value))[held].all():
        return "market_value" if held.any() else "notional"
    best = next((field for field in SIZES if is_given(rows[field][held]).any()), SIZES[-1])
    _require(records, rows, best, held)
    return best


def _addable(records: Records, rows: Rows, held: Mask, field: str, common: list[str]) -> str:
    """The field to size the lines by. Market values in each bond's own currency can't be added up."""
    currencies = sorted(distinct(rows.value_currency[held]))
    if field != "market_value" or len(currencies) < 2 or "value_currency" in records.columns:
        return field
    if "notional" in common:
        return "notional"
    if is_given(rows.notional[held]).any():
        return field
    cause = f"the market values are in different currencies ({listing(currencies)})"
    raise UserError(records.grid.name, cause, "Add a column of weights, or of values in one currency")


def _require(records: Records, rows: Rows, field: str, which: Mask) -> None:
    for index in np.flatnonzero(which & np.isnan(rows[field])).tolist():
        cell = records.cells(field)[index]
        if records.is_gap(cell):
            raise records.error(index, field, f"the {field} is missing", "Give it, or delete the row")
        raise records.error(index, field, f"{shown(cell)} is not a number", "Mend the cell, or set `decimal`")


def check_sizes(records: Records, rows: Rows) -> None:
    """Every line needs a size; and a slip in the best one must not hand the whole file to the next."""
    given = [field for field in (*SIZES, "contracts") if field in records.columns]
    no_size = np.isnan(first_known(*(rows[field] for field in (*SIZES, "contracts"))))
    _require(records, rows, (given or ["buy_amount"])[0], no_size)
    for field in [field for field in SIZES if field in records.feed.fields][:1] or given[:1]:
        pairs = zip(records.cells(field), np.isnan(rows[field]).tolist(), strict=True)
        unread = as_mask(empty and not (records.is_gap(cell) or looks_numeric(cell)) for cell, empty in pairs)
        _require(records, rows, field, rows.is_bond & unread)
