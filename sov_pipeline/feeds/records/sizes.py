"""How large each position is: by its weight, its market value or its notional."""

import math
import re

import polars as pl

from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.common.instruments import BONDS
from sov_pipeline.feeds.parsing.grid import shown
from sov_pipeline.feeds.parsing.labels import key_of
from sov_pipeline.feeds.parsing.stated import without_units
from sov_pipeline.feeds.parsing.values.numbers import looks_numeric
from sov_pipeline.feeds.records.fields import Records
from sov_pipeline.feeds.records.headers import NOTIONAL_VALUES, QUANTITIES
from sov_pipeline.feeds.records.terms import IS_BOND, floats
from sov_pipeline.feeds.records.weights import weights

SIZES = ("weight", "market_value", "notional")  # best first
IS_CASH = pl.col("instrument") == "cash"
_AMOUNTS = ("market_value", "notional", "quantity", "notional_value", "contracts", "buy_amount", "sell_amount")


def counts_pieces(records: Records) -> bool:
    """Whether the notionals' header could as well stand over a number of pieces."""
    return _is_headed(records, f"{QUANTITIES}|position|shares par|bestand")


def gives_notional_values(records: Records) -> bool:
    return _is_headed(records, NOTIONAL_VALUES)


def _is_headed(records: Records, names: str) -> bool:
    return "notional" in records.columns and without_units(records.header("notional")) in names.split("|")


def with_sizes(records: Records, whole: Records, rows: pl.DataFrame) -> pl.DataFrame:
    """Adds every size that the file gives, in units of its currency."""
    spared = [instrument not in (*BONDS, "cash") for instrument in rows["instrument"]]
    rows = rows.with_columns(**{field: floats(_amounts(records, field, spared)) for field in _AMOUNTS})
    try:
        shares = weights(records, whole, spared)
    except UserError:
        named = records.feed.fields.keys() & set(SIZES)
        if not named or "weight" in named:
            raise
        records.note("skipped", "weight", "the weights' unit is unclear, so they were ignored")
        shares = [math.nan] * len(rows)
    notional, is_forward = pl.col("notional"), pl.col("instrument") == "fx_forward"
    if "notional" in records.columns and "current" in key_of(records.header("notional")):
        notional = notional / pl.col("factor").fill_null(1)
    rows = rows.with_columns(
        weight=floats(shares),
        notional=pl.when(is_forward).then(pl.coalesce("buy_amount", notional)).otherwise(notional),
        sell_amount=pl.when(is_forward).then(pl.col("sell_amount").abs()),
    )
    return _without_repeated_values(records, rows)


def _amounts(records: Records, field: str, spared: list[bool]) -> list[float]:
    power = 0 if field == "contracts" else records.stated(field).power or 0
    values = [value for value, _ in records.marked_numbers(field, spared=spared if field in SIZES else ())]
    return [float(f"{value * 10.0**power:.15g}") for value in values] if power else values


def _without_repeated_values(records: Records, rows: pl.DataFrame) -> pl.DataFrame:
    """Some providers' "Notional Value" is the market value again, and no face amount."""
    if "notional" not in records.columns or "notional" in records.feed.fields:
        return rows
    repeats = ((pl.col("notional") - pl.col("market_value")).abs() <= 1).fill_null(False)
    bonds = rows.filter(IS_BOND)
    is_a_value = re.search("val|wert", key_of(records.header("notional"))) is not None
    if not is_a_value or bonds.select(~repeats.all() | pl.col("price").eq_missing(100).all()).item():
        return rows
    return rows.with_columns(notional=pl.when(~repeats | (pl.col("instrument") == "bond_future")).then("notional"))


def with_cash_amounts(records: Records, rows: pl.DataFrame) -> pl.DataFrame:
    """Cash has an amount and no price. A money-market fund's quantity counts its units."""
    notional, price, value = pl.col("notional"), pl.col("price"), pl.col("market_value")
    is_fund, units = pl.col("is_money_fund"), pl.coalesce("quantity", "notional")
    unclear = is_fund & value.is_null() & (price == 100) & pl.col("quantity").is_null() & (not counts_pieces(records))
    unclear = (unclear & notional.is_not_null()).fill_null(False)
    cause = "the fund's notional could be an amount, or a number of units at 100 each"
    remedy = "Give its market value, or give the amount and no price"
    records.refuse(rows, "notional", unclear & pl.col("weight").is_null(), cause, remedy)
    of_fund = pl.when(value.is_null() & ~unclear).then(pl.coalesce(units * price, notional))
    of_cash = pl.when((notional != 0) | (value.fill_null(0) == 0)).then(notional)
    return rows.with_columns(
        notional=pl.when(is_fund).then(of_fund).when(IS_CASH).then(of_cash).otherwise(notional),
        price=pl.when(~IS_CASH).then(price),
    )


def sized_by(records: Records, rows: pl.DataFrame) -> str:
    """The best size that `fields` names, or else the best that every bond and all cash has."""
    held = rows.filter(IS_BOND | IS_CASH)
    if named := [field for field in SIZES if field in records.feed.fields]:
        _require(records, rows, named[0], IS_BOND)
        return named[0]
    judged = held if len(held) else rows
    common = [field for field in SIZES if not judged[field].has_nulls()]
    own = [field for field in set(records.labels("sized_by")) if field in common]
    if own or common:
        return _addable(records, held, (own or common)[0], common)
    if held.select((pl.col("notional").is_not_null() | pl.col("market_value").is_not_null()).all()).item():
        return "market_value" if len(held) else "notional"
    best = next((field for field in SIZES if held[field].is_not_null().any()), SIZES[-1])
    _require(records, rows, best, IS_BOND | IS_CASH)
    return best


def _addable(records: Records, held: pl.DataFrame, field: str, common: list[str]) -> str:
    """The field to size the lines by. Market values in each bond's own currency can't be added up."""
    currencies = sorted(set(held["value_currency"].drop_nulls()))
    if field != "market_value" or len(currencies) < 2 or "value_currency" in records.columns:
        return field
    if "notional" in common:
        return "notional"
    if held["notional"].is_not_null().any():
        return field
    cause = f"the market values are in different currencies ({listing(currencies)})"
    raise UserError(records.grid.name, cause, "Add a column of weights, or of values in one currency")


def _require(records: Records, rows: pl.DataFrame, field: str, which: pl.Expr) -> None:
    for index in rows.select((which & pl.col(field).is_null()).arg_true()).to_series():
        cell = records.cells(field)[index]
        if records.is_gap(cell):
            raise records.error(index, field, f"the {field} is missing", "Give it, or delete the row")
        raise records.error(index, field, f"{shown(cell)} is not a number", "Mend the cell, or set `decimal`")


def check_sizes(records: Records, rows: pl.DataFrame) -> None:
    """Every line needs a size; and a slip in the best one must not hand the whole file to the next."""
    given = [field for field in (*SIZES, "contracts") if field in records.columns]
    _require(records, rows, (given or ["buy_amount"])[0], pl.all_horizontal(pl.col(*SIZES, "contracts").is_null()))
    for field in [field for field in SIZES if field in records.feed.fields][:1] or given[:1]:
        pairs = zip(records.cells(field), rows[field].is_null(), strict=True)
        unread = pl.Series([empty and not (records.is_gap(cell) or looks_numeric(cell)) for cell, empty in pairs])
        _require(records, rows, field, IS_BOND & unread)
