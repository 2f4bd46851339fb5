"""Which contract a bond future is, and how many of it are held."""

from collections.abc import Sequence

import numpy as np

from sov_pipeline.common.futures import CONTRACTS, contract_named, contracts_coded
from sov_pipeline.feeds.arrays import as_floats, is_among, is_given, only
from sov_pipeline.feeds.records.fields import Records
from sov_pipeline.feeds.records.lines import Line
from sov_pipeline.feeds.records.rows import Rows
from sov_pipeline.feeds.records.sizes import counts_pieces, gives_notional_values
from sov_pipeline.models.numerics.arrays import Floats, first_known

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


def count_contracts(records: Records, rows: Rows) -> None:
    """A future has a number of `contracts`, or else a face amount in `notional`. No other line has contracts.

    An `other` line may keep them, as its only size.
    """
    is_future, stated = rows.instrument == "bond_future", first_known(rows.contracts, rows.quantity)
    rows.contracts = only(rows.instrument == "other", rows.contracts)
    if not is_future.any():
        return
    size = as_floats(CONTRACTS[code].size if code in CONTRACTS else _USUAL_SIZE for code in rows.contract)
    amount, price = rows.notional, rows.price / 100
    exposure = only(rows.notional_value != 0, abs(rows.notional_value))
    if gives_notional_values(records):
        is_count, face = np.zeros_like(is_future), _face_of_value(amount, price, size)
    else:
        could_be_many = (abs(amount) < _MOST_CONTRACTS) & (amount % size != 0) & counts_pieces(records)
        is_count = np.where(is_given(exposure), exposure > 100 * abs(amount), (abs(amount) < size) | could_be_many)
        face = amount
    guessed = is_future & np.isnan(stated) & is_count
    bonds = np.nansum(abs(amount[rows.is_bond]))
    in_other_units = np.isnan(exposure) & (0 < bonds < _USUAL_SIZE / 10) & (not counts_pieces(records))
    cause = "{notional:g} could be the future's number of contracts, or its face amount in the file's own unit"
    remedy = "Put the number in a column 'contracts', and give the other amounts in full"
    records.refuse_where("notional", guessed & (in_other_units | (amount % 1 != 0)), cause, remedy, rows)
    count = first_known(stated, only(is_count, amount))
    face = first_known(face, _face_of_value(rows.notional_value, price, size))
    is_short = (amount < 0) | (rows.notional_value < 0)
    rows.contracts = np.where(is_future, np.where(is_short, 0 - abs(count), count), rows.contracts)
    rows.notional = np.where(is_future, only(np.isnan(count), face), amount)
    _check_exposure(records, rows, exposure / (abs(rows.contracts) * size * price))


def _check_exposure(records: Records, rows: Rows, ratio: Floats) -> None:
    """`ratio` is the stated notional value over ours. An exchange rate may be either way round, or not apply."""
    rate = first_known(rows.fx_rate, 1)
    ratios = np.array([ratio * rate, ratio / rate, ratio])
    # Wide enough for an unstated exchange rate among the main currencies, and too narrow for another size.
    fits = ((ratios >= 0.55) & (ratios <= 1.8)).any(axis=0)
    is_checked = is_among(rows.contract, CONTRACTS) & (rows.currency != "JPY") & is_given(ratio)
    cause = (
        "{contracts:g} contracts of {contract} at {price:g} don't come to the notional value of {notional_value:,.0f}"
    )
    remedy = "Mend the quantity, or name the right contract in a column 'contract'"
    records.refuse_where("notional_value", is_checked & ~fits, cause, remedy, rows)


def _face_of_value(value: Floats, price: Floats, size: Floats) -> Floats:
    """A notional value is the face amount at the price, unless only as it stands is it a whole number of contracts."""
    face = (value / price).round(2)
    return np.where((value % size == 0) & (face % size != 0), value, first_known(face, value))
