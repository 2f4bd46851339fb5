"""QuantLib's Svensson fit, under the conventions of `bond_analytics`."""

import numpy as np
import QuantLib as ql

BASIS = ql.ActualActual(ql.ActualActual.ISMA)

# From its default start, all zeros, the search often stops tens of basis points off. This is an ordinary rising curve.
START = (0.03, -0.01, 0.0, 0.0, 0.5, 0.1)
ACCURACY, MOST_EVALUATIONS = 1e-10, 10_000  # its defaults


class QuantLibCurve:
    def __init__(self, settlement, maturity, coupon, price, frequency=1):
        self.today, self.frequency, self.prices = ql.Date.from_date(settlement.item()), frequency, price.tolist()
        self.bonds = list(map(self._bond, maturity.tolist(), coupon.tolist()))
        self.helpers = [
            ql.BondHelper(ql.QuoteHandle(ql.SimpleQuote(clean)), bond)
            for clean, bond in zip(self.prices, self.bonds, strict=True)
        ]

    def _bond(self, end, rate):
        end = ql.Date.from_date(end)
        rules = (ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, ql.Date.isEndOfMonth(end))
        schedule = ql.Schedule(self.today - 750, end, ql.Period(12 // self.frequency, ql.Months), *rules)
        return ql.FixedRateBond(0, 100, schedule, [rate], BASIS, ql.Unadjusted)

    def fit(self):
        ql.Settings.instance().evaluationDate = self.today
        method = ql.SvenssonFitting(), ACCURACY, MOST_EVALUATIONS, ql.Array(START)
        curve = ql.FittedBondDiscountCurve(self.today, self.helpers, ql.Actual365Fixed(), *method)
        curve.discount(1.0)  # it fits when it is first asked
        return curve

    def errors_bp(self, curve):
        on_curve = [ql.BondFunctions.cleanPrice(bond, curve, self.today) for bond in self.bonds]
        return 10_000 * (self._yields(self.prices) - self._yields(on_curve))

    def _yields(self, prices):
        terms = BASIS, ql.Compounded, self.frequency, self.today
        quotes = (ql.BondPrice(clean, ql.BondPrice.Clean) for clean in prices)
        return np.array([ql.BondFunctions.bondYield(*pair, *terms) for pair in zip(self.bonds, quotes, strict=True)])
