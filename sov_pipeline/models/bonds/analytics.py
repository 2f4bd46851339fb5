"""Prices, yields, durations and convexities of fixed-coupon bonds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sov_pipeline.common.calendar import Days
from sov_pipeline.models.bonds.cash_flows import CashFlows
from sov_pipeline.models.numerics.arrays import Floats, Mask, ModelError, finite


@dataclass(frozen=True)
class BondAnalytics:
    """Each has the shape of the arguments, broadcast together. Prices are per 100 of face value."""

    clean_price: Floats
    accrued: Floats
    dirty_price: Floats
    bond_yield: Floats  # a fraction, compounded at the coupon frequency
    modified_duration: Floats  # years
    convexity: Floats  # years²


def bond_analytics(
    settlement: Any,
    maturity: Any,
    coupon: ArrayLike,
    *,
    price: ArrayLike | None = None,
    bond_yield: ArrayLike | None = None,
    frequency: ArrayLike = 1,
    issue_date: Any = None,
    first_coupon: Any = None,
) -> BondAnalytics:
    """Find bonds' yields from their prices, or their prices from their yields, with duration and convexity.

    Coupon dates step back from maturity, unadjusted, and month ends stay month ends. Interest accrues by ACT/ACT
    ICMA. A coupon due on the settlement day is the seller's. Each argument is one value or an array.

    Args:
        settlement: Dates, as `datetime.date`, `numpy.datetime64` or ISO text.
        maturity: Dates after `settlement`.
        coupon: The annual rate, as a fraction; 0 for a zero-coupon bond.
        price: The clean price, per 100. Give this or `bond_yield`.
        bond_yield: A fraction, compounded at the coupon frequency, in the last period too.
        frequency: Coupons a year: 1, 2, 3, 4, 6 or 12.
        issue_date: The day from which interest accrues, if the first period is long or short. It may hold None.
        first_coupon: The day of the first coupon, if that period is long, or if the coupons don't step back from
            maturity, so that the last period is short. It may hold None.

    Returns:
        The clean and dirty price, the accrued interest, the yield, the modified duration and the convexity.

    Source:
        ICMA Rule 251, for the accrued interest.

    Example:
        >>> bond = bond_analytics("2023-09-01", "2033-09-01", 0.05, price=100)
        >>> print(f"{bond.bond_yield:.4f} {bond.modified_duration:.4f} {bond.convexity:.2f}")
        0.0500 7.7217 75.00
    """
    if (price is None) == (bond_yield is None):
        raise ModelError("give either a price or a yield, and not both")
    arguments: tuple[NDArray[Any], ...] = (
        _dates(settlement, "the settlement"),
        _dates(maturity, "the maturity"),
        _dates(issue_date, "the issue date"),
        _dates(first_coupon, "the first coupon date"),
        finite(coupon, "the coupon"),
        finite(frequency, "the frequency"),
        finite(bond_yield, "the yield") if price is None else finite(price, "the price"),
    )
    try:
        shape = np.broadcast_shapes(*(argument.shape for argument in arguments))
    except ValueError:
        shapes = ", ".join(str(argument.shape) for argument in arguments if argument.ndim)
        raise ModelError(f"the arguments' shapes don't match: {shapes}") from None
    day, end, issued, first, rate, per_year, quote = (np.broadcast_to(a, shape).ravel() for a in arguments)
    _refuse(np.isnat(day) | np.isnat(end), "the settlement or the maturity is missing")
    _refuse(end <= day, "the maturity must be after the settlement")
    _refuse((rate < 0) | (rate > 1), "the coupon must be a fraction from 0 to 1, as 0.05 is for 5%")
    _refuse(~np.isin(per_year, (1, 2, 3, 4, 6, 12)), "the frequency must be 1, 2, 3, 4, 6 or 12")
    _refuse((first <= issued) | (first > end), "the first coupon must be after the issue date, and by the maturity")
    flows = CashFlows.of_dates(day, end, rate, per_year, issued, first)
    if price is None:
        _refuse(quote <= -per_year, "the yield must be above -100% a period")
    else:
        _refuse(quote <= 0, "the price must be positive")
    yields = quote.copy() if price is None else flows.yield_at(quote + flows.accrued)
    at = flows.at_yield(yields)
    _refuse(~np.isfinite(yields + at.dirty_price + at.convexity), "the price or the yield is too extreme to compute")
    clean = at.dirty_price - flows.accrued if price is None else quote.copy()
    results = (clean, flows.accrued, clean + flows.accrued, yields, at.modified_duration, at.convexity)
    return BondAnalytics(*(result.reshape(shape)[()] for result in results))


def _dates(values: Any, what: str) -> Days:
    array = np.asarray(values)
    if array.dtype.kind in "iufb" and array.size:
        raise ModelError(f"{what} must be a date, such as '2031-03-01', and not a number")
    try:
        dates = array.astype("datetime64[D]")
    except (TypeError, ValueError) as error:
        raise ModelError(f"{what} must be a date, such as '2031-03-01': {error}") from None
    _refuse((dates > np.datetime64("9999-12-31")).ravel(), f"{what} must be a date, such as '2031-03-01'")
    return dates


def _refuse(faulty: Mask, cause: str) -> None:
    if faulty.any():
        raise ModelError(cause + (f" (at position {faulty.argmax()})" if len(faulty) > 1 else ""))
