"""Which contract a bond future is, and how many of it are held."""

from collections.abc import Sequence

import polars as pl

from sov_pipeline.common.futures import CONTRACTS, contract_named, contracts_coded
from sov_pipeline.feeds.records.fields import Records
from sov_pipeline.feeds.records.lines import Line
from sov_pipeline.feeds.records.sizes import counts_pieces, gives_notional_values
from sov_pipeline.feeds.records.terms import IS_BOND

IS_FUTURE = pl.col("instrument") == "bond_future"
_USUAL_SIZE = 100_000.0  # of a contract that isn't listed
_MOST_CONTRACTS = 1_000_000


def contracts_of(lines: list[Line], kinds: list[str], currencies: list[str | None]) -> list[str | None]:
    """Each future's key in CONTRACTS, or else the file's text for it."""
    are_own = len(set(filter(None, currencies))) > 1  # a single currency may be the fund's
    return [
        _contract(line, currency, are_own) if kind == "bond_future" else None
        for line, kind, currency in zip(lines, kinds, currencies, strict=True)
    ]


def _contract(line: Line, currency: str | None, is_own_currency: bool) -> str:
    if line.contract.upper() in CONTRACTS:
        return line.contract.upper()
    names = [text for text in (line.name, line.bond) if text]
    found: list[Sequence[str | None]] = [contracts_coded(line.contract), [contract_named(line.contract)]]
    if not line.contract or any(found[0]) or any(char.isdigit() for char in line.contract):
        found += [[contract_named(text)] for text in names]
        found += [contracts_coded(text) for text in (line.ticker, *names)]
    for codes in (list(filter(None, each)) for each in found):
        if currency and (is_own_currency or len(codes) > 1):
            codes = [code for code in codes if CONTRACTS[code].currency == currency]
        if len(codes) == 1:
            return codes[0]
    return line.contract or line.title


def with_contracts(records: Records, rows: pl.DataFrame) -> pl.DataFrame:
    """A future has a number of `contracts`, or else a face amount in `notional`. No other line has contracts.

    An `other` line may keep them, as its only size.
    """
    if "bond_future" not in rows["instrument"]:
        return rows.with_columns(contracts=pl.when(instrument="other").then("contracts"))
    sizes = {code: float(contract.size) for code, contract in CONTRACTS.items()}
    size = pl.col("contract").replace_strict(sizes, default=_USUAL_SIZE, return_dtype=pl.Float64)
    amount, price, stated = pl.col("notional"), pl.col("price") / 100, pl.coalesce("contracts", "quantity")
    exposure = pl.when(pl.col("notional_value") != 0).then(pl.col("notional_value").abs())
    if gives_notional_values(records):
        is_count, face = pl.lit(False), _face_of_value(amount, price, size)
    else:
        could_be_many = (amount.abs() < _MOST_CONTRACTS) & (amount % size != 0) & counts_pieces(records)
        is_count = pl.coalesce(exposure > 100 * amount.abs(), (amount.abs() < size) | could_be_many)
        face = amount
    guessed = IS_FUTURE & stated.is_null() & is_count
    bonds = rows.select(amount.filter(IS_BOND).abs().sum()).item()
    in_other_units = exposure.is_null() & (0 < bonds < _USUAL_SIZE / 10) & (not counts_pieces(records))
    cause = "{notional:g} could be the future's number of contracts, or its face amount in the file's own unit"
    remedy = "Put the number in a column 'contracts', and give the other amounts in full"
    records.refuse(rows, "notional", guessed & (in_other_units | (amount % 1 != 0)), cause, remedy)
    count = pl.when(IS_FUTURE).then(pl.coalesce(stated, pl.when(is_count).then(amount)))
    face = pl.coalesce(face, _face_of_value(pl.col("notional_value"), price, size))
    is_short = pl.any_horizontal(pl.col("notional", "notional_value") < 0).fill_null(False)
    rows = rows.with_columns(
        contracts=pl.when(IS_FUTURE & is_short)
        .then(0 - count.abs())
        .when(pl.col("instrument") == "other")
        .then("contracts")
        .otherwise(count),
        notional=pl.when(~IS_FUTURE).then(amount).when(count.is_null()).then(face),
    )
    # Wide enough for an unstated exchange rate among the main currencies, and too narrow for another size.
    ratio = exposure * pl.col("fx_rate").fill_null(1) / (pl.col("contracts").abs() * size * price)
    is_checked = pl.col("contract").is_in(list(CONTRACTS)) & (pl.col("currency") != "JPY")
    is_off = ~ratio.is_between(0.55, 1.8) & ~(ratio / pl.col("fx_rate").fill_null(1) ** 2).is_between(0.55, 1.8)
    is_off &= ~(ratio / pl.col("fx_rate").fill_null(1)).is_between(0.55, 1.8)
    cause = (
        "{contracts:g} contracts of {contract} at {price:g} don't come to the notional value of {notional_value:,.0f}"
    )
    remedy = "Mend the quantity, or name the right contract in a column 'contract'"
    records.refuse(rows, "notional_value", IS_FUTURE & is_checked & is_off, cause, remedy)
    return rows


def _face_of_value(value: pl.Expr, price: pl.Expr, size: pl.Expr) -> pl.Expr:
    """A notional value is the face amount at the price, unless only as it stands is it a whole number of contracts."""
    face = (value / price).round(2)
    return pl.when((value % size == 0) & (face % size != 0)).then(value).otherwise(pl.coalesce(face, value))
