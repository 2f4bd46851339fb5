"""The lines of a file of holdings or securities while they are read."""

from collections.abc import Mapping
from typing import Any, Self

import polars as pl
from numpy.typing import NDArray

from sov_pipeline.common.calendar import Days
from sov_pipeline.feeds.arrays import Texts
from sov_pipeline.models.numerics.arrays import Floats, Mask


class Rows:
    """An array for each column, with an entry for each line. The steps of the reading fill them in turn.

    A step assigns a whole array and changes none in place, since columns may share one.
    """

    # What each line is
    date: Days
    portfolio: Texts
    bond: Texts
    name: Texts
    isin: Texts
    instrument: Texts
    is_bond: Mask
    is_cash: Mask
    is_money_fund: Mask
    issuer_type: Texts
    issuer_name: Texts
    country: Texts
    asset_class: Texts
    currency: Texts
    sell_currency: Texts
    contract: Texts
    index_ratio: Floats
    fx_rate: Floats

    # Its terms and its price
    duration: Floats
    coupon_pct: Floats
    frequency: Floats
    maturity: Days
    maturity_years: Floats
    perpetual: Mask
    first_coupon: Days
    issue_date: Days
    factor: Floats
    price: Floats
    dirty_price: Floats

    # Its sizes
    weight: Floats
    market_value: Floats
    value_currency: Texts
    notional: Floats
    notional_value: Floats
    quantity: Floats
    contracts: Floats
    buy_amount: Floats
    sell_amount: Floats

    # For checking its market value
    own_currency: Texts  # as stated, or else its issuer's
    is_current: Mask  # it is a bond that hasn't matured
    accrued: Floats  # per 100, where it can be known
    most_accrued: Floats  # that a value may hold
    rate: Floats  # the value of a unit of its own currency, where the file gives it or none is needed

    def __len__(self) -> int:
        return len(self.bond)

    def __getitem__(self, name: str) -> NDArray[Any]:
        column: NDArray[Any] = getattr(self, name)
        return column

    def __setitem__(self, name: str, column: NDArray[Any]) -> None:
        setattr(self, name, column)

    def part(self, wanted: Mask) -> Self:
        part = type(self)()
        vars(part).update({name: column[wanted] for name, column in vars(self).items()})
        return part

    def frame(self, schema: Mapping[str, pl.DataType], **more: NDArray[Any]) -> pl.DataFrame:
        """The columns of a schema, with nulls for their gaps. `more` has those that aren't among ours."""
        columns = vars(self) | more
        return pl.DataFrame([_series(name, columns[name], dtype) for name, dtype in schema.items()])


def _series(name: str, column: NDArray[Any], dtype: pl.DataType) -> pl.Series:
    if column.dtype == object:
        return pl.Series(name, column.tolist(), dtype)
    series = pl.Series(name, column, nan_to_null=True)
    return series if series.dtype == dtype else series.cast(dtype)
