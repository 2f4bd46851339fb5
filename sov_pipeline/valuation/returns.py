"""What each position of a book gains until the next day, revalued in steps that sum exactly."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import Days, as_date
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, first_known, zero_if_nan
from sov_pipeline.valuation import causes
from sov_pipeline.valuation.ageing import Ageing, Mark, next_day, years_passing
from sov_pipeline.valuation.batches import lines_of, spans_for
from sov_pipeline.valuation.book import TITLE, Book
from sov_pipeline.valuation.causes import Cause
from sov_pipeline.valuation.findings import Finding, findings_by_cause
from sov_pipeline.valuation.lapses import Unlapsed
from sov_pipeline.valuation.legs import Legs
from sov_pipeline.valuation.lines import STATEMENT
from sov_pipeline.valuation.market import NONE, Market
from sov_pipeline.valuation.repricing import Repricings
from sov_pipeline.valuation.scenarios import next_days_events
from sov_pipeline.valuation.statements import Statements, standing_from

PARTS = ("carry", "roll_down", "rates", "spreads", "inflation", "currencies", "selection")
# These keep a line's risk from being measured, but its curve prices it all the same.
_PRICED_ANYWAY = [cause.value for cause in (Cause.SHORT_CURVE, Cause.NO_SPREADS, Cause.NO_RATE)]
_OWN_PRICES = ("file", "quoted", "curve_and_spread")
_LACKS = {
    "quotes": "its quotes have lapsed, and its move is booked when they resume",
    "carry": "its interest isn't known, for want of a yield or of its currency's curve",
    "inflation": "a linker's inflation needs a `price_index` feed",
}
REASONS = (*(cause.text for cause in Cause), *_LACKS.values())


@dataclass(frozen=True)
class Gains:
    """Arrays by position. A position's gain is made by the market's next day, in the home currency."""

    book: Book
    parts: dict[str, Floats]  # by the names of `PARTS`; 0 where nothing is known
    paid: Floats  # the coupons and repayments among that
    reason: Ints  # why its gain isn't known in full, as a place in `REASONS`; 0 if it is


def followed_for(rows: pl.DataFrame, days: Days) -> pl.DataFrame:
    """The rows of holdings that the gains after the first of these days rest on."""
    if rows.is_empty():
        return rows
    return standing_from(rows, as_date(Repricings.of(rows.sort(STATEMENT)).first_needed(days)))


def gains_of_holdings(holdings: Statements, quotes: Unlapsed, first: int) -> Iterator[tuple[range, Gains]]:
    """Spans of the market's days from the place `first` on, with their gains.

    A span's book starts the day before it, or earlier if a new price must be compared with an earlier one.
    """
    market, repricings = quotes.market, Repricings.of(holdings.rows)
    for span in spans_for(lines_of(holdings), first, len(market.days)):
        since = repricings.first_needed(market.days[max(span.start - 1, 0) : span.stop])
        book = holdings.book(market, np.arange(np.searchsorted(market.days, since), span.stop))
        with np.errstate(all="ignore"):
            gains = _revalued(book, quotes.lapsed, repricings)
        yield span, gains


def gaps_in(gains: Gains, span: range) -> list[Finding]:
    """The lines whose gain isn't known in full, by the reason, on the days of those gains."""
    book = gains.book
    lacking = (gains.reason > 0) & (book.day + 1 >= span.start) & (book.day + 1 < span.stop)
    if not lacking.any():
        return []
    what = pl.format("return not measured ({})", pl.Series(REASONS).gather(gains.reason[lacking]))
    rows = book.labels.select("portfolio", label=TITLE).filter(lacking)
    rows = rows.with_columns(day=book.day[lacking] + 1, size=book.size[lacking], what=what)
    return list(findings_by_cause("left_out", rows))


def _revalued(book: Book, lapsed: Mask, repricings: Repricings) -> Gains:
    market, count, known = book.market, len(book.day), book.worth.known
    moves = (book.measured | np.isin(book.cause, _PRICED_ANYWAY)) & known
    has_own_yield = (
        causes.has_terms(book.cause)
        & book.labels["price_source"].is_in(_OWN_PRICES).fill_null(False).to_numpy()
        & known
    )
    event = next_days_events(book)
    has_credit = book.sensitivities.by_position(book.sensitivities.on_credit) > 0
    struck = ~np.isnan(event) & has_credit & known & (book.cause != Cause.MATURED.value)
    moves, earns = moves & ~struck, (moves | has_own_yield) & ~struck

    parts = {name: np.zeros(count) for name in PARTS}
    lacks = {name: np.zeros(count, dtype=bool) for name in _LACKS}
    of_price, of_ratio = np.zeros((2, count))  # the gains that a line's price, and its index ratio, should show
    price, index_ratio = (Mark.none(count) for _ in range(2))
    paid, next_quote = np.zeros(count), np.full(count, np.nan)
    growth, exchange = np.ones((2, count))  # of its index ratio, and of its currency
    for at, leg in book.sensitivities.groups:
        day = book.day[at]
        after, aged = next_day(market, day), leg.ageing() if leg.ageing else _at_its_yield(market, day, leg)
        steps = {name: _only(moves[at], gain) for name, gain in _from_yields(market, day, leg, aged).items()}
        steps["carry"] = _only(earns[at], aged.carry)
        steps["spreads"] += _only(struck[at] & (leg.on_credit > 0), leg.amount * event[at])
        real, inflation = (
            np.sum(list(steps.values()), axis=0),
            _only(earns[at], np.broadcast_to(aged.inflation, len(at))),
        )
        steps["inflation"] = zero_if_nan((leg.value + real) * inflation)
        rate = zero_if_nan(market.last_exchange[after, leg.currency] / market.last_exchange[day, leg.currency] - 1)
        steps["currencies"] = _only(known[at], (leg.value + real + steps["inflation"]) * rate)
        for name, gain in steps.items():
            parts[name][at] += gain

        of_price[at] += real - _only(earns[at], aged.income)
        of_ratio[at] += leg.value * inflation
        paid[at] += _only(earns[at], aged.carry + leg.amount - aged.amount) * (1 + inflation) * (1 + rate)
        next_quote[at] = first_known(next_quote[at], aged.next_quote)
        for marks, own in ((price, aged.price), (index_ratio, aged.index_ratio)):
            if own is not None:
                marks.level[at], marks.per_point[at], marks.of_file[at] = own.level, own.per_point, own.of_file
                growth[at], exchange[at] = 1 + inflation, 1 + rate
        lacks["quotes"][at] |= lapsed[after, leg.curve] | lapsed[after, leg.spread]
        lacks["carry"][at] |= np.isnan(aged.carry)
        lacks["inflation"][at] |= np.isnan(aged.inflation)

    line = book.labels["line"].to_numpy().astype(np.int64)
    uplift = _only(known, repricings.left_over(line, book.day, index_ratio, of_ratio))
    parts["inflation"] += uplift
    parts["currencies"] += uplift * (exchange - 1)
    growth += _only(uplift != 0, uplift / book.worth.value)
    by_quote = _only(known, (next_quote - price.level) * price.per_point - of_price)
    by_file = _only(known, repricings.left_over(line, book.day, price, of_price + by_quote))
    parts["selection"] = _only(known, (by_quote + by_file) * growth * exchange)

    is_short = book.cause == Cause.SHORT_CURVE.value  # a return needs no history
    cause = np.where(
        known, np.where(book.measured | is_short, 0, book.cause), np.maximum(book.cause, Cause.NO_RATE.value)
    )
    reason = np.select([cause > 0, *lacks.values()], [cause, *range(len(Cause), len(REASONS))], 0)
    return Gains(book, parts, paid, reason)


def _only(counted: Mask, values: Floats) -> Floats:
    return np.where(counted & np.isfinite(values), values, 0)


def _at_its_yield(market: Market, day: Ints, leg: Legs) -> Ageing:
    on_curve = market.level(day, leg.curve, leg.years) + market.level(day, leg.spread, leg.years)
    rate = on_curve if leg.bonds.bond_yield is None else first_known(leg.bonds.bond_yield, on_curve)
    return Ageing.of_interest(leg.amount * np.expm1(years_passing(market, day) * np.log1p(rate)), leg.amount, leg.bonds)


def _from_yields(market: Market, day: Ints, leg: Legs, aged: Ageing) -> dict[str, Floats]:
    """The gains as the aged leg's yield moves along today's curve, then with the reference curve, then the rest."""
    of_curve = _moves(market, day, leg.curve, leg.years)
    changes = leg.on_rates * of_curve + leg.on_spread * _moves(market, day, leg.spread, leg.years)
    gains = np.array([np.where((c == 0) | (aged.amount == 0), 0, aged.amount * aged.bonds.returns(c)) for c in changes])
    if aged.discounting is not None:
        gains += aged.discounting * of_curve
    return dict(zip(("roll_down", "rates", "spreads"), np.diff(gains, axis=0, prepend=0), strict=True))


def _moves(market: Market, day: Ints, factor: Ints, years: Floats) -> Floats:
    """3 × legs: how far a factor's level has moved at each leg's maturity, after each of those steps."""
    if (factor == NONE).all():
        return np.zeros((3, len(day)))
    after, left = next_day(market, day), np.maximum(years - years_passing(market, day), 0)
    lower, upper, share = market.columns(factor, left)
    is_real = market.by_column(np.array([each.kind == "real_curve" for each in market.factors]))
    of_rates = np.where(is_real, np.arange(len(is_real)), market.moves.rates)
    roll = zero_if_nan(_between(market.levels, day, lower, upper, share) - market.level(day, factor, years))
    rates = _between(market.changes, after, of_rates[lower], of_rates[upper], share)
    return np.array([roll, roll + rates, roll + _between(market.changes, after, lower, upper, share)])


def _between(values: Floats, day: Ints, lower: Ints, upper: Ints, share: Floats) -> Floats:
    return np.asarray((1 - share) * values[day, lower] + share * values[day, upper])
