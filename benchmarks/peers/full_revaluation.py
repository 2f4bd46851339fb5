"""The desk's lines as QuantLib's instruments, which are built once and priced again in each scenario or step.

A linker is a bond on real yields times an index ratio, a future is its deliverable bond on borrowed money, and a
forward is two zero-coupon bonds. Floaters and swaps have their fixings, and CDS the mid-point engine.
"""

import numpy as np
import QuantLib as ql

from peers import mixed_book as desk
from peers.mixed_book import CURVES, DAYS, EUROS
from sov_pipeline.common.calendar import DAYS_PER_YEAR

DATES = [ql.Date.from_date(day) for day in DAYS.tolist()]
ICMA, ACTUAL, EVERY_DAY = ql.ActualActual(ql.ActualActual.ISMA), ql.Actual36525(), ql.NullCalendar()
HAZARD = DAYS_PER_YEAR / 360 / desk.LGD  # for a spread of 1
_SETTINGS = ql.Settings.instance()


def on_shared_curves(holdings):
    """A function that gives each leg's gains in euros, as scenarios × legs.

    This is QuantLib's quickest way, but not our model: each payment is discounted on a bootstrapped curve.
    """
    legs, today = desk.legs_of(holdings, -1), DATES[-1]
    handles = {leg[name]: ql.RelinkableYieldTermStructureHandle() for leg in legs for name in ("curve", "reference")}
    hazards = {leg["curve"]: ql.SimpleQuote(0) for leg in legs if leg["instrument"] == "cds"}
    pricers = [
        _instrument(leg, -1, handles[leg["reference"]], handles[leg["curve"]], hazards.get(leg["curve"]))[0].NPV
        for leg in legs
    ]
    nodes = [today + ql.Period(years, ql.Years) for years in range(31)]

    def gains():
        _SETTINGS.evaluationDate = today
        curves, euros = desk.scenarios()
        factors = {name: desk.discount_factors(name, curves[name]).tolist() for name in handles}
        prices = np.empty((len(DAYS), len(legs)))
        for scenario in range(len(DAYS)):
            for name, handle in handles.items():
                handle.linkTo(ql.DiscountCurve(nodes, factors[name][scenario], ACTUAL))
            for name, hazard in hazards.items():
                hazard.setValue(HAZARD * (curves[name][scenario, 0] - curves["US USD"][scenario, 0]))
            prices[scenario] = [price() for price in pricers]
        return _scenario_gains(legs, prices, euros)

    return gains


def at_own_yields(holdings):
    """Likewise, but in our model: each leg is priced at its curve's yield at its maturity."""
    legs, today = desk.legs_of(holdings, -1), DATES[-1]
    pricers = [_at_own_yield(leg, -1)[0] for leg in legs]

    def gains():
        _SETTINGS.evaluationDate = today
        (curves, euros), prices = desk.scenarios(), []
        for leg, price in zip(legs, pricers, strict=True):
            weights = desk.tenor_weights(desk.years_to(leg["maturity"], -1))
            reference = curves[leg["reference"]]
            rates = reference[:, 0] if leg["instrument"] == "floater" else reference @ weights
            spreads = (curves[leg["curve"]] - reference) @ weights
            prices.append([price(today, *each) for each in zip(rates.tolist(), spreads.tolist(), strict=True)])
        return _scenario_gains(legs, np.transpose(prices), euros)

    return gains


def _scenario_gains(legs, prices, euros):
    """The first row of `prices` is today's. Only a future's gain is at risk from its currency."""
    values = (prices - prices[0] * _are(legs, "bond_future")) * _sizes(legs)
    values *= np.column_stack([euros[leg["currency"]] for leg in legs])
    return values[1:] - values[0]


def daily_gains(holdings, first):
    """A function that gives the gains in euros after the day `first`, as parts × days.

    The parts are carry, roll-down, rates, spreads, inflation and currencies. Each leg has its own yield, as carry
    is the gain at an unchanged one. A step that leaves that yield as it was prices nothing.
    """
    legs, days = desk.legs_of(holdings, first), np.arange(len(DAYS))[first:]
    _SETTINGS.evaluationDate = DATES[-1]  # so that the floating coupons are known
    pricers, payments = zip(*(_at_own_yield(leg, first) for leg in legs), strict=True)
    paid = np.column_stack([_paid(flows, days) for flows in payments])
    indices, is_future = {name: _price_index(name) for name in desk.PRICE_INDEX}, _are(legs, "bond_future")

    def gains():
        years = np.column_stack([desk.years_to(leg["maturity"], days) for leg in legs])
        rates, spreads = _steps(legs, days, years)
        prices = np.zeros(rates.shape)
        moved = (np.diff(rates, axis=1, prepend=np.nan) != 0) | (np.diff(spreads, axis=1, prepend=np.nan) != 0)
        for place, day in enumerate(days):
            date = _SETTINGS.evaluationDate = DATES[day]
            for step, (rate, spread) in enumerate(zip(rates[place].tolist(), spreads[place].tolist(), strict=True)):
                at = np.flatnonzero(moved[place, step]).tolist()
                prices[place, step] = prices[place, step - 1]
                prices[place, step, at] = [pricers[leg](date, rate[leg], spread[leg]) for leg in at]
        prices = np.where(years[:, None] > 0, prices, 100)  # a forward settles into cash

        before, short = prices[:-1, -1], np.column_stack([CURVES[leg["reference"]][days[:-1], 0] for leg in legs])
        financing = is_future * before * short * np.diff(DAYS[days]).astype(float)[:, None] / DAYS_PER_YEAR
        real = np.diff(prices[1:] + (paid - financing)[:, None], axis=1, prepend=before[:, None])
        _SETTINGS.evaluationDate = DATES[-1]
        lagged = {name: [_lagged(index, DATES[day]) for day in days] for name, index in indices.items()}
        index = np.column_stack([lagged.get(leg["indexed_to"], np.ones(len(days))) for leg in legs])
        size, euros = _sizes(legs) * index / index[0], np.column_stack([EUROS[leg["currency"]][days] for leg in legs])
        after = before * ~is_future + real.sum(axis=1)
        parts = [*(real.swapaxes(0, 1) * size[:-1] * euros[:-1]), after * np.diff(size, axis=0) * euros[:-1]]
        return np.sum([*parts, after * size[1:] * np.diff(euros, axis=0)], axis=2)

    return gains


def _steps(legs, days, years):
    """Days × steps × legs: the reference rate and the spread after carry, roll-down, rates and spreads."""
    weights, before = desk.tenor_weights(years), np.r_[0, : len(days) - 1]

    def along(column, weights):
        curves = np.stack([CURVES[leg[column]][days] for leg in legs], axis=1)
        today = (curves * weights).sum(axis=2)
        return today[before], (curves[before] * weights).sum(axis=2), today

    held, rolled, today = np.subtract(along("curve", weights), along("reference", weights))
    spreads = np.stack([held, rolled, rolled, today], axis=1)
    weights[:, _are(legs, "floater")] = desk.tenor_weights(0)
    held, rolled, today = along("reference", weights)
    return np.stack([held, rolled, today, today], axis=1), spreads


def _at_own_yield(leg, day):
    """The leg's price as a function of the date, its reference rate and its spread; and the payments to its holder."""
    frequency, kind = desk.coupons_a_year(leg), leg["instrument"]
    rate, risky, hazard = (ql.SimpleQuote(0) for _ in range(3))
    compounding = (ql.Compounded, 1 if kind == "cds" else frequency)
    curves = (ql.FlatForward(0, EVERY_DAY, ql.QuoteHandle(quote), ACTUAL, *compounding) for quote in (rate, risky))
    instrument, payments = _instrument(leg, day, *map(ql.YieldTermStructureHandle, curves), hazard)

    def from_yield(date, reference, spread):
        return instrument.dirtyPrice(reference + spread, ICMA, ql.Compounded, frequency, date)

    def from_quotes(_, reference, spread):
        rate.setValue(reference)
        risky.setValue(reference + spread)
        hazard.setValue(HAZARD * spread)
        return instrument.NPV()

    return from_yield if isinstance(instrument, ql.FixedRateBond) else from_quotes, payments


def _instrument(leg, day, reference, risky, hazard):
    """For a notional of 100, with its engine; and its payments, each with its sign."""
    kind, coupon, frequency = leg["instrument"], (leg["coupon_pct"] or 0) / 100, desk.coupons_a_year(leg)
    end = ql.Date.from_date(leg["maturity"])

    def schedule(frequency):
        rules = (EVERY_DAY, ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, ql.Date.isEndOfMonth(end))
        return ql.Schedule(DATES[day] - 366 // frequency - 3, end, ql.Period(frequency), *rules)

    if kind == "cash":
        return ql.Stock(ql.makeQuoteHandle(100)), []
    if kind == "cds":
        swap = ql.CreditDefaultSwap(ql.Protection.Seller, 100, coupon, schedule(4), ql.Unadjusted, ql.Actual360())
        survival = ql.DefaultProbabilityTermStructureHandle(
            ql.FlatHazardRate(0, EVERY_DAY, ql.QuoteHandle(hazard), ACTUAL)
        )
        swap.setPricingEngine(ql.MidPointCdsEngine(survival, 1 - desk.LGD, reference))
        return swap, [(1, swap.coupons())]
    if kind == "swap":
        floating = (schedule(4), _floating_rate(leg, 4, reference), 0, ACTUAL)
        swap = ql.VanillaSwap(ql.Swap.Receiver, 100, schedule(frequency), coupon, ICMA, *floating)
        swap.setPricingEngine(ql.DiscountingSwapEngine(reference))
        return swap, [(1, swap.fixedLeg()), (-1, swap.floatingLeg())]
    if kind == "floater":
        index, margin = _floating_rate(leg, frequency, reference), coupon - desk.level(leg["reference"], day, 0.25)
        bond = ql.FloatingRateBond(0, 100, schedule(frequency), index, ACTUAL, ql.Unadjusted, spreads=[margin])
    elif kind == "fx_forward":
        bond = ql.ZeroCouponBond(0, EVERY_DAY, 100, end, ql.Unadjusted)
    else:
        bond = ql.FixedRateBond(0, 100, schedule(frequency), [coupon], ICMA, ql.Unadjusted)
    bond.setPricingEngine(ql.DiscountingBondEngine(risky))
    return bond, [] if kind == "fx_forward" else [(1, bond.cashflows())]


def _floating_rate(leg, frequency, curve):
    """It has been fixed at the reference curve's shortest yield."""
    terms = (ql.Period(frequency), 0, ql.Currency(), EVERY_DAY, ql.Unadjusted, False, ACTUAL, curve)
    index = ql.IborIndex(leg["currency"], *terms)
    if not index.hasHistoricalFixing(DATES[0]):
        days, quoted = np.arange(DAYS[0], DAYS[-1] + 1), 2 if leg["currency"] == "USD" else 1
        yields = CURVES[leg["reference"]][np.searchsorted(DAYS, days, side="right") - 1, 0]
        rates = frequency * ((1 + yields / quoted) ** (quoted / frequency) - 1)
        index.addFixings([ql.Date.from_date(day) for day in days.tolist()], rates.tolist())
    return index


def _price_index(country):
    index = {"FR": ql.FRHICP, "US": ql.USCPI}[country]()
    months = [ql.Date.from_date(month) for month in desk.MONTHS.tolist()]
    index.addFixings(months, desk.PRICE_INDEX[country].tolist(), True)
    return index


def _lagged(index, date):
    return ql.CPI.laggedFixing(index, date, ql.Period(3, ql.Months), ql.CPI.Linear)


def _paid(payments, days):
    """What is paid after each of these days, up to the next."""
    due, paid = [DATES[day].serialNumber() for day in days], np.zeros(len(days))
    for sign, flows in payments:
        for flow in flows:
            if due[0] < (date := flow.date().serialNumber()) <= due[-1]:
                paid[np.searchsorted(due, date)] += sign * flow.amount()
    return paid[1:]


def _are(legs, kind):
    return np.array([leg["instrument"] == kind for leg in legs])


def _sizes(legs):
    return np.array([leg["notional"] / 100 * (leg.get("index_ratio") or 1) for leg in legs])
