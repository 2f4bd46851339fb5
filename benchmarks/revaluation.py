"""1,000 bonds beside QuantLib's revaluation in full: a year's daily attribution, and a day's historical VaR."""

from datetime import date

import numpy as np
import polars as pl
import QuantLib as ql
from harness import HEADER, Race, hardware, named, row

from sov_pipeline.assets.inputs import market, raw
from sov_pipeline.common.calendar import weekdays
from sov_pipeline.engine.panels import long_rows
from sov_pipeline.models import forecast_tail
from sov_pipeline.models.bonds.scenarios import scenario_risk
from sov_pipeline.settings import Settings
from sov_pipeline.store.rows import empty
from sov_pipeline.valuation.lapses import Unlapsed
from sov_pipeline.valuation.market import Market, Quotes
from sov_pipeline.valuation.returns import gains_of_holdings
from sov_pipeline.valuation.statements import Statements

HISTORY, BONDS = weekdays(date(2021, 1, 1), date(2024, 12, 31))[-1001:], 1000
DAYS = HISTORY[-263:]
ISSUERS, TENORS = ["DE", "ES", "FR"], np.array([1.0, 2, 5, 10, 30])
STEPS = ("carry", "roll_down", "rates", "spreads")
BASIS, PEER = ql.ActualActual(ql.ActualActual.ISMA), f"{named('QuantLib')}, its bonds and yields made beforehand"


def inputs():
    """The curves, as days × issuers × tenors in percent, and the rows of holdings."""
    random = np.random.default_rng(0)
    moves = 0.04 * random.normal(size=(len(HISTORY), 1, 1)) + 0.01 * random.normal(size=(len(HISTORY), 3, len(TENORS)))
    curves = 4 + 0.04 * TENORS + np.array([0, 1, 0.5])[:, None] + moves.cumsum(axis=0)
    lines = pl.DataFrame(
        {
            "bond": [f"Bond {number}" for number in range(BONDS)],
            "country": np.resize(ISSUERS, BONDS),
            "coupon_pct": random.integers(0, 25, BONDS) / 4,
            "maturity": DAYS[-1] + random.integers(30, 29 * 365, BONDS),
        }
    ).with_columns(
        date=DAYS[0].item(),
        dated=True,
        notional=100.0,
        sized_by=pl.lit("notional"),
        instrument=pl.lit("fixed"),
        issuer_type=pl.lit("sovereign"),
    )
    return curves, pl.concat([empty(raw.holdings.table), lines], how="diagonal")


def market_on(days, curves):
    axes = {"country": ISSUERS, "tenor_years": TENORS}
    yields = long_rows(days, axes, np.isfinite(curves), yield_pct=curves, status="quoted")
    others = (market.real_yields, market.bond_spreads, market.cds_spreads, raw.price_index, raw.fx)
    quotes = Quotes(yields, *(empty(source.table) for source in others), pl.DataFrame(), empty(raw.gdp.table))
    settings = Settings.model_validate({"start": days[0].item(), "feeds": [{"kind": "yields", "path": "curves.csv"}]})
    return Market(quotes, days, settings)


def peers_bond(coupon, maturity):
    end, start = ql.Date.from_date(maturity), ql.Date.from_date(DAYS[0].item()) - 400
    rules = (ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, ql.Date.isEndOfMonth(end))
    schedule = ql.Schedule(start, end, ql.Period(ql.Annual), *rules)
    return ql.FixedRateBond(0, 100, schedule, [coupon / 100], BASIS, ql.Unadjusted)


def value_at_risk() -> Race:
    curves, lines = inputs()
    quotes, today = market_on(HISTORY, curves), ql.Date.from_date(HISTORY[-1].item())

    def ours():
        book = Statements.named("book", lines).book(quotes, np.array([len(HISTORY) - 1]))
        return scenario_risk(book.exposures, quotes.moves, (0.01, 0.025)).var[-1]

    bonds = []  # not timed, and nor are their yields
    for issuer, coupon, maturity in lines["country", "coupon_pct", "maturity"].rows():
        years = (np.datetime64(maturity) - HISTORY[-1]).astype(float) / 365.25
        past = curves[:, ISSUERS.index(issuer)] @ [np.interp(years, TENORS, one) for one in np.eye(len(TENORS))] / 100
        bonds.append((peers_bond(coupon, maturity), (past[-1] + np.diff(past, prepend=past[0])).tolist()))

    def peer():
        prices = [[bond.dirtyPrice(y, BASIS, ql.Compounded, ql.Annual, today) for y in own] for bond, own in bonds]
        values = np.sum(prices, axis=0)
        return forecast_tail(values[1:] - values[0]).next_var

    def judge(own, theirs):
        return abs(own / theirs - 1) < 0.01, f"the VaR differs by {abs(own / theirs - 1):.3%}"

    work = f"Historical VaR with contributions, {BONDS:,} bonds and {len(HISTORY) - 1:,} scenarios"
    return Race(work, ours, {PEER: peer}, judge)


def attribution() -> Race:
    curves, lines = inputs()
    curves = curves[-len(DAYS) :]
    quotes = Unlapsed.of(market_on(DAYS, curves))

    def ours():
        spans = gains_of_holdings(Statements.named("book", lines), quotes, 1)
        return np.hstack(
            [[own.book.by_cell(own.parts[step])[np.array(span) - 1] for step in STEPS] for span, own in spans]
        )

    dates = [ql.Date.from_date(day) for day in DAYS.tolist()]
    bonds = []  # not timed, and nor are their yields and their coupons
    for issuer, coupon, maturity in lines["country", "coupon_pct", "maturity"].rows():
        bond = peers_bond(coupon, maturity)
        paid = np.diff([sum(c.amount() for c in bond.cashflows()[:3] if c.date() <= day) for day in dates])
        bonds.append((bond, *yields_of(curves, ISSUERS.index(issuer), maturity), paid))

    def peer():
        gains = np.zeros((len(STEPS), len(dates) - 1))
        for bond, first, steps, paid in bonds:
            value = bond.dirtyPrice(first, BASIS, ql.Compounded, ql.Annual, dates[0])
            prices = np.array(
                [
                    [bond.dirtyPrice(each, BASIS, ql.Compounded, ql.Annual, day) for each in own]
                    for day, own in zip(dates[1:], steps, strict=True)
                ]
            )
            gains += np.diff(prices, prepend=(np.r_[value, prices[:-1, -1]] - paid)[:, None]).T
        return gains

    def judge(own, theirs):
        difference = np.abs(own - theirs).max() / (100 * BONDS)
        return difference < 1e-10, f"the largest difference in a day's part is {difference:.0e} of the face value"

    work = f"A year's daily carry, roll-down, rates and spreads of {BONDS:,} bonds"
    return Race(work, ours, {PEER: peer}, judge)


def yields_of(curves, issuer, maturity):
    """A bond's first yield; and on each later day, its yield after each step."""
    years = (np.datetime64(maturity) - DAYS).astype(float) / 365.25

    def along(own, at):
        return np.array([np.interp(each, TENORS, curve) for each, curve in zip(at, own, strict=True)]) / 100

    today, rolled = along(curves[:, issuer], years), along(curves[:-1, issuer], years[1:])
    with_rates = rolled + along(np.diff(curves[:, 0], axis=0), years[1:])
    return today[0], np.column_stack([today[:-1], rolled, with_rates, today[1:]]).tolist()


if __name__ == "__main__":
    lines, as_good = zip(row(value_at_risk(), 100), row(attribution(), 50), strict=True)
    print(f"{hardware()}\n\n{HEADER}", *lines, sep="\n")
    raise SystemExit(not all(as_good))
