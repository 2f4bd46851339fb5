"""Yield, duration and convexity from price, beside QuantLib."""

import numpy as np
import QuantLib as ql
from harness import HEADER, Race, hardware, named, row

from sov_pipeline.models import bond_analytics

TODAY, BONDS, TARGET = np.datetime64("2024-06-14"), 2000, 50


def race() -> Race:
    random = np.random.default_rng(0)
    maturity, coupon = TODAY + random.integers(90, 30 * 365, BONDS), random.integers(0, 25, BONDS) / 400
    frequency, yields = random.choice([1, 2], BONDS), random.uniform(-0.005, 0.07, BONDS)
    price = bond_analytics(TODAY, maturity, coupon, bond_yield=yields, frequency=frequency).clean_price
    today, basis = ql.Date.from_date(TODAY.item()), ql.ActualActual(ql.ActualActual.ISMA)

    def bond(end, rate, per_year):
        end = ql.Date.from_date(end)
        rules = (ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, ql.Date.isEndOfMonth(end))
        schedule = ql.Schedule(today - 750, end, ql.Period(12 // per_year, ql.Months), *rules)
        return ql.FixedRateBond(0, 100, schedule, [rate], basis, ql.Unadjusted)

    bonds = list(map(bond, maturity.tolist(), coupon.tolist(), frequency.tolist()))  # not timed

    def peer():
        results = []
        for built, clean, per_year in zip(bonds, price.tolist(), frequency.tolist(), strict=True):
            terms = basis, ql.Compounded, per_year
            found = ql.BondFunctions.bondYield(built, ql.BondPrice(clean, ql.BondPrice.Clean), *terms, today)
            rate = ql.InterestRate(found, *terms)
            duration = ql.BondFunctions.duration(built, rate, ql.Duration.Modified, today)
            results.append((found, duration, ql.BondFunctions.convexity(built, rate, today)))
        return np.array(results)

    def ours():
        result = bond_analytics(TODAY, maturity, coupon, price=price, frequency=frequency)
        return np.column_stack([result.bond_yield, result.modified_duration, result.convexity])

    def judge(own, theirs):
        difference = np.abs((own - theirs) / np.maximum(np.abs(theirs), 1)).max()
        return difference < 1e-7, f"the largest difference is {difference:.0e}"

    work = f"Yield, duration and convexity of {BONDS:,} bonds from their prices"
    return Race(work, ours, {f"{named('QuantLib')}, its bonds built beforehand": peer}, judge)


if __name__ == "__main__":
    line, as_good = row(race(), TARGET)
    print(f"{hardware()}\n\n{HEADER}\n{line}")
    raise SystemExit(not as_good)
