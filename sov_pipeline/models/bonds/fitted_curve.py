"""A yield curve from bonds' prices."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sov_pipeline.models.bonds import odd_prices, svensson
from sov_pipeline.models.bonds.analytics import bond_analytics
from sov_pipeline.models.bonds.cash_flows import CashFlows
from sov_pipeline.models.numerics.arrays import Floats, Ints, ModelError, finite

FEWEST_BONDS = 6  # a Svensson curve has as many parameters
_REACH = 1.5  # the factor by which a curve goes beyond its longest bond, before it turns flat
_FAR_OFF = 0.03  # a yield so far from the median, and as far as that is from zero, starts with half its weight
_MOST_ROUNDS, _SETTLED = 20, 0.05e-4


@dataclass(frozen=True)
class Payments:
    """Bonds' payments, one bond after another."""

    flows: CashFlows
    bond: Ints
    years: Floats
    amounts: Floats  # per 100 of face value

    @classmethod
    def of(cls, flows: CashFlows) -> "Payments":
        bond, last = np.repeat(np.arange(len(flows.payments)), flows.payments), np.cumsum(flows.payments) - 1
        first, amounts = last + 1 - flows.payments, flows.coupon[bond]
        periods = np.arange(len(bond)) - first[bond] + flows.periods_to_next[bond]
        periods[last] -= np.where(last > first, 1 - flows.last_period, 0)
        amounts[last] *= flows.last_period
        amounts[first] = flows.next_coupon
        amounts[last] += 100
        return cls(flows, bond, periods / flows.frequency[bond], amounts)

    def sums(self, values: Floats) -> Floats:
        """Each bond's sum of values that have a row for each payment."""
        return np.add.reduceat(values, np.cumsum(self.flows.payments) - self.flows.payments)

    def durations(self, zero_rates: Floats) -> Floats:
        """Each payment's present value times its years."""
        return self.years * self.amounts * np.exp(-zero_rates * self.years)

    def yields_on(self, zero_rates: Floats) -> Floats:
        """Each bond's yield, where each payment is discounted at its own continuous rate."""
        return self.flows.yield_at(self.sums(self.amounts * np.exp(-zero_rates * self.years)))


@dataclass(frozen=True)
class FittedCurve:
    """Rates are fractions. The arrays have an entry for each bond, in the order given."""

    errors_bp: Floats  # the bond's yield less the curve's for it: positive if it is cheap
    weights: Floats  # near 1, or near 0 for a price that was taken to be wrong
    frequency: int  # most bonds' coupons a year, at which par yields compound
    span_years: tuple[float, float]  # the shortest and the longest maturity
    _terms: Floats = field(repr=False)

    def zero_rate_at(self, years: ArrayLike) -> Floats:
        """The continuously compounded zero rate at each maturity. It is flat from 1.5 times the longest bond's."""
        times = _maturities(years)
        return self._zero_rates(times.ravel()).reshape(times.shape)[()]

    def yield_at(self, years: ArrayLike) -> Floats:
        """The par yield at each maturity: the coupon at which a bond's clean price would be 100."""
        times = _maturities(years)
        payments = Payments.of(CashFlows.of(times.ravel() * self.frequency, 1.0, self.frequency))
        discounts = np.exp(-self._zero_rates(payments.years) * payments.years)
        principal = 100 * discounts[np.cumsum(payments.flows.payments) - 1]
        annuity = payments.sums(payments.amounts * discounts) - principal - payments.flows.accrued
        return np.asarray((100 - principal) / annuity).reshape(times.shape)[()]

    def _zero_rates(self, years: Floats) -> Floats:
        return svensson.terms_at(np.minimum(years, _REACH * self.span_years[1])) @ self._terms


def _maturities(years: ArrayLike) -> Floats:
    times = finite(years, "the years")
    if ((times <= 0) | (times > 1000)).any():
        raise ModelError("the years must be above 0, and at most 1,000")
    return times


def fit_curve(
    settlement: Any, maturity: Any, coupon: ArrayLike, price: ArrayLike, *, frequency: ArrayLike = 1
) -> FittedCurve:
    """Fit a zero curve to the prices of one issuer's fixed-coupon bonds on one day.

    The curve gives the bonds' yields as closely as it can, but a price that is far from the others' curve gets no
    weight. It is an average of the Svensson curves that fit best, so a small change in the prices makes a small
    change in the curve. The conventions are those of `bond_analytics`.

    Args:
        settlement: One date, as `datetime.date`, `numpy.datetime64` or ISO text.
        maturity: Each bond's. At least six must differ.
        coupon: The annual rates, as fractions; 0 for a zero-coupon bond.
        price: The clean prices, per 100.
        frequency: Coupons a year, for all the bonds or for each.

    Returns:
        The curve, with `yield_at(years)` for its par yields, and `errors_bp`: each bond's yield less the curve's
        for it.

    Source:
        Svensson (1994), Estimating and interpreting forward interest rates.

    Example:
        >>> maturities = [f"{year}-03-01" for year in (2026, 2027, 2029, 2031, 2034, 2039, 2044, 2054)]
        >>> curve = fit_curve("2024-03-01", maturities, 0.03, [100, 100, 100, 95, 100, 100, 100, 100])
        >>> print(f"{curve.yield_at(7):.4f} {curve.errors_bp[3]:.0f}")
        0.0300 83
    """
    bonds = bond_analytics(settlement, maturity, coupon, price=price, frequency=frequency)
    yields = np.atleast_1d(bonds.bond_yield)
    day, end = (np.asarray(dates).astype("datetime64[D]") for dates in (settlement, maturity))
    if yields.ndim > 1 or len(np.unique(day)) > 1:
        raise ModelError("a curve is of one day: give one settlement date, and a flat list of bonds")
    day, end, rate, per_year, unknown = (
        np.broadcast_to(values, yields.shape)
        for values in (day, end, np.asarray(coupon, float), np.asarray(frequency, float), np.datetime64("NaT", "D"))
    )
    return curve_through(CashFlows.of_dates(day, end, rate, per_year, unknown, unknown), yields)


def curve_through(flows: CashFlows, yields: Floats) -> FittedCurve:
    """The curve of bonds with these payments and yields.

    A bond's yield moves with its payments' zero rates, by their shares of its duration. Each round is a linear fit
    with the shares on the last round's curve, as in the method of Gauss and Newton.
    """
    payments, per_year = Payments.of(flows), flows.frequency
    maturities = payments.years[np.cumsum(flows.payments) - 1]
    if (distinct := len(np.unique(maturities))) < FEWEST_BONDS:
        raise ModelError(f"a curve needs bonds of at least {FEWEST_BONDS} different maturities, and has {distinct}")
    rates, terms_of_payments = _continuous(yields, per_year), svensson.terms_at(payments.years)
    spline_of_payments, middle = odd_prices.terms_at(payments.years), np.median(rates)
    first_weights = 1 / (1 + ((rates - middle) / max(middle, _FAR_OFF)) ** 6)
    zero_rates, on_curve = rates[payments.bond], rates  # at first, each bond is on a flat curve of its own
    for _ in range(_MOST_ROUNDS):
        whole = payments.sums(payments.durations(on_curve[payments.bond]))
        shares = payments.durations(zero_rates) / whole[payments.bond]
        design = payments.sums(shares[:, None] * terms_of_payments)
        aims = payments.sums(shares * zero_rates) + rates - on_curve
        weights, gaps = odd_prices.judge(payments.sums(shares[:, None] * spline_of_payments), aims, first_weights)
        # A curve's end would follow a bond of any weight at all, so a doubted yield also moves towards the others'.
        terms = svensson.fitted_terms(design, aims - (1 - weights) * gaps, weights)
        zero_rates = terms_of_payments @ terms
        fitted_yields = payments.yields_on(zero_rates)
        before, on_curve = on_curve, _continuous(fitted_yields, per_year)
        if not np.abs(weights * (on_curve - before)).max() > _SETTLED:
            break
    if not np.isfinite(on_curve).all():
        raise ModelError("no curve comes near these prices. They must be clean prices per 100, of one issuer")
    usual_frequency = int(np.bincount(per_year.astype(np.int64)).argmax())
    span = float(maturities.min()), float(maturities.max())
    return FittedCurve(10_000 * (yields - fitted_yields), weights, usual_frequency, span, terms)


def _continuous(yields: Floats, frequency: Floats) -> Floats:
    return np.asarray(frequency * np.log1p(yields / frequency))
