"""What the kinds of bond share: the file's price and its yield, the price on later days, and the position's size.

On the day of the file's prices a bond has the file's price, if any. Afterwards it has its curve's yield, plus the
spread over that curve that it had then, plus the change in its issuer's spread. A later quote takes the file's place.
"""

from dataclasses import dataclass, replace

import numpy as np

from sov_pipeline.models.bonds.revaluation import Bonds, par_convexity, par_tenor
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, first_known, ratio
from sov_pipeline.valuation.ageing import Ageing, Mark, aged_bonds
from sov_pipeline.valuation.causes import Cause, gravest
from sov_pipeline.valuation.legs import PRICE_SOURCES, Legs, Valued, Worth, price_source
from sov_pipeline.valuation.positions import Positions
from sov_pipeline.valuation.quoted import YIELDS, Quote, next_days_quote, takes_quotes
from sov_pipeline.valuation.routes import Route

_PRICES = (2, 400)  # beyond these, a market value over a notional shows a wrong unit
_FAR_VALUE = 1.5  # times the notional at the file's price, or that part of it
_NOT_PLAIN = (0.1, 0.25)  # a share of a plain bond's duration, and years


@dataclass(frozen=True)
class Given:
    """What the file says of each position's bond on the day of its prices. Prices are per 100, and NaN if unknown."""

    clean: Floats
    dirty: Floats
    bond_yield: Floats
    cause: Ints

    @classmethod
    def of(cls, held: Positions, coupon: Floats, index_ratio: Floats | float = 1.0) -> "Given":
        """`coupon` and `index_ratio` are by line. With no price, the file's market value may imply one."""
        then = held.then
        flows, face = then.payments(coupon), face_of(then) * index_ratio
        by_value = 100 * ratio(then.given_value, face) - flows.accrued
        clean = first_known(then["price"], by_value)
        dirty = clean + np.nan_to_num(flows.accrued)
        agreement = 100 * ratio(then.given_value, face * dirty)
        odd = (agreement > _FAR_VALUE) | (agreement < 1 / _FAR_VALUE)
        odd |= np.isnan(then["price"]) & ((by_value < _PRICES[0]) | (by_value > _PRICES[1]))
        bond_yield = flows.yield_at(np.where(odd, np.nan, clean + flows.accrued))
        impossible = ~np.isnan(clean + flows.accrued) & ~((bond_yield > YIELDS[0]) & (bond_yield < YIELDS[1]))
        cause = gravest({Cause.NO_YIELD: impossible, Cause.ODD_TERMS: odd, Cause.MATURED: then.years <= 0})
        clean, bond_yield = np.where(odd, then["price"], clean), np.where(impossible, np.nan, bond_yield)
        return cls(clean[held.line], dirty[held.line], bond_yield[held.line], cause[held.line])


@dataclass(frozen=True)
class Priced:
    """Each position's bond today. Prices are per 100."""

    bonds: Bonds
    years: Floats
    bond_yield: Floats  # NaN where nothing gives one
    clean: Floats
    dirty: Floats
    dirty_then: Floats  # on the day of the file's prices
    source: Floats
    spread: Floats  # over its curve
    scale: Floats  # of every move of its yield: under 1 for a bond that is repaid early
    curve_price: Floats
    has_own_price: Mask  # the file gave one
    quoted: Mask  # its yield comes from a quote
    takes_quotes: Mask
    cause: Ints


def face_of(held: Positions) -> Floats:
    return np.asarray(held["notional"] * first_known(held["factor"], 1))


def priced(held: Positions, route: Route, given: Given) -> Priced:
    """For bonds with fixed coupons, or only a duration. One that the market can't price keeps the file's, or par."""
    coupon, years_then = held["coupon_pct"] / 100, held.at_first(lambda then: then.years)
    flows, flows_then = held.payments(coupon), held.then.payments(held.then["coupon_pct"] / 100)
    has_flows = ~np.isnan(flows.accrued)
    years, duration, convexity = _like_par_bonds(held, route, ~has_flows, years_then)

    curve_then = route.curve_then(years_then)
    own = given.bond_yield - curve_then
    spread = route.spread_now(own, years)
    plain_yield = route.curve_now(years) + spread
    by_curve = curve_then + np.where(route.stands_in, np.nan, route.spread_then(years_then))
    usable = takes_quotes(held, coupon, given.cause)
    quote = Quote.of(held, coupon, given.clean, usable)
    yield_then = first_known(given.bond_yield, _quoted_then(held, route, given, quote, years_then), by_curve)
    at_then = flows_then.each_at_yield(held.line, first_known(yield_then, coupon))
    scale, odd_duration = _scale(held, at_then.modified_duration, years_then)
    bond_yield = np.where(
        scale == 1, plain_yield, first_known(yield_then + scale * (plain_yield - yield_then), plain_yield)
    )
    bond_yield[odd_duration | (given.cause > 0)] = np.nan
    if quote.moves.any():
        carried = route.yield_carried(quote.bond_yield, quote.day, quote.years, held.day, years)
        by_quote = quote.bond_yield + scale * np.nan_to_num(carried - quote.bond_yield)
        bond_yield = np.where(quote.moves, by_quote, bond_yield)
        spread = np.where(quote.moves, by_quote - route.curve_now(years), spread)

    on_market = has_flows & ~np.isnan(bond_yield)
    taken = np.maximum(first_known(bond_yield, given.bond_yield, coupon), YIELDS[0])
    at = flows.at_yield(taken)
    resting, is_quoted = first_known(given.dirty, 100), quote.is_the_price_on(held.day)
    is_files_day = (held.today == held["priced_on"]) & ~np.isnan(own)
    of_file = ~np.isnan(given.clean) & (~on_market | is_files_day) & ~is_quoted
    at_quote = quote.clean + np.nan_to_num(flows.accrued)
    dirty = np.select([is_quoted, on_market & ~of_file], [at_quote, at.dirty_price], resting)
    dirty_then = np.where(on_market & np.isnan(given.clean), _or_today(at_then.dirty_price, yield_then, dirty), resting)
    if (without_yield := is_quoted & ~quote.moves & np.isnan(given.clean)).any():
        quoted_then = held.market.listings.last_quote(held["listing"], held.then.day[held.line])[1]
        dirty_then = np.where(without_yield, first_known(quoted_then, quote.clean) + at_quote - quote.clean, dirty_then)
    clean = np.select([of_file, is_quoted, on_market], [given.clean, quote.clean, dirty - flows.accrued], 100)
    sources = {
        "file": of_file,
        "quoted": is_quoted,
        "par": ~on_market,
        "curve_and_spread": quote.moves | (spread != 0),
    }
    bonds = Bonds(
        np.where(has_flows, at.modified_duration, duration),
        np.where(has_flows, at.convexity, convexity),
        flows,
        taken,
        at.dirty_price,
    )
    cases = {Cause.NO_TERMS: np.isnan(bonds.duration), Cause.ODD_DURATION: odd_duration}
    return Priced(
        bonds=bonds,
        years=years,
        bond_yield=first_known(bond_yield, given.bond_yield),
        clean=clean,
        dirty=dirty,
        dirty_then=dirty_then,
        source=price_source(sources, "curve"),
        spread=spread,
        scale=scale,
        curve_price=flows_then.each_at_yield(held.line, curve_then).dirty_price - flows_then.accrued[held.line],
        has_own_price=~np.isnan(given.clean),
        quoted=quote.moves,
        takes_quotes=usable,
        cause=gravest(cases, given.cause, route.causes(quote.moves | ~np.isnan(own))),
    )


def _quoted_then(held: Positions, route: Route, given: Given, quote: Quote, years_then: Floats) -> Floats:
    """The yield that its quotes gave a bond on the file's day, where the file's value or duration is read at that."""
    wanted = quote.moves & np.isnan(given.clean) & ~np.isnan(first_known(held["market_value"], held["duration"]))
    if not wanted.any():
        return np.full(len(held), np.nan)
    day = held.then.day[held.line]
    then = Quote.of(held, held["coupon_pct"] / 100, given.clean, wanted, day)
    return first_known(route.yield_carried(then.bond_yield, then.day, then.years, day, years_then), then.bond_yield)


def _or_today(price_then: Floats, yield_then: Floats, price_today: Floats) -> Floats:
    """The price on the file's day; or today's, if that day had no curve to show how the price has moved since."""
    return np.where(np.isnan(yield_then), price_today, price_then)


def _like_par_bonds(held: Positions, route: Route, wanted: Mask, years_then: Floats) -> tuple[Floats, Floats, Floats]:
    """The tenor, duration and convexity. A bond whose payments aren't known is the par bond that has its duration.

    If its maturity is known, that duration shrinks with the time that is left.
    """
    years, convexity = held.years.copy(), np.full(len(held), np.nan)
    duration = held["duration"] * np.where(held["dated"], first_known(ratio(held.years, years_then), 1), 1)
    at = np.flatnonzero(wanted & ~np.isnan(duration))
    day, curve, frequency = held.day[at], route.curve[at], held["frequency"][at]

    def on_curve(tenor: Floats) -> Floats:
        return np.nan_to_num(held.market.level(day, curve, tenor))

    years[at] = par_tenor(duration[at], frequency, on_curve)
    convexity[at] = par_convexity(years[at], on_curve(years[at]), frequency)
    return years, duration, convexity


def _scale(held: Positions, plain: Floats, years: Floats) -> tuple[Floats, Mask]:
    """The file's duration over a `plain` bond's, where they differ much; and where the file's makes no sense."""
    given = np.where(held["dated"], held["duration"], np.nan)
    differs = np.abs(given - plain) > np.maximum(_NOT_PLAIN[0] * plain, _NOT_PLAIN[1])
    odd = differs & ((given == 0) | (given > years * (1 + _NOT_PLAIN[0]) + _NOT_PLAIN[1]))
    return np.where(differs & ~odd, ratio(given, plain), 1.0), odd


def sized(held: Positions, unit: Floats, unit_then: Floats, moves: Mask) -> tuple[Worth, Floats]:
    """The positions' worth and their notionals, from what a unit of face value is worth today and was then.

    A market value in the file prevails over the notional. One of no known day does so only if the price never `moves`.
    """
    by_value = ratio(held.then.given_value[held.line], unit_then)
    by_notional = np.where(np.isnan(held["market_value"]) | (moves & ~held["dated"]), face_of(held), np.nan)
    worth = Worth.of(held, first_known(by_value, by_notional) * unit)
    implied = np.where(moves | ~np.isnan(held["price"]), ratio(worth.value, unit * held.rate), np.nan)
    has_no_face = held["by_weight"] & ~held["of_index"]  # an index's is the face amount in each 1 of its value
    return worth, np.where(has_no_face, np.nan, first_known(held["notional"], implied / first_known(held["factor"], 1)))


def valued(
    held: Positions, route: Route, bond: Priced, uplift: Floats | float = 1.0, uplift_then: Floats | float = 1.0
) -> Valued:
    """`uplift` is what a linker's price is multiplied by."""
    moves = ~np.isnan(bond.bond_yield + held["coupon_pct"] + held.years)
    worth, notional = sized(held, uplift * bond.dirty / 100, uplift_then * bond.dirty_then / 100, moves)

    def ageing() -> Ageing:
        clean = np.where(bond.source == PRICE_SOURCES.index("par"), np.nan, bond.clean)
        aged = aged_bonds(held, worth.value, bond.bonds, held["coupon_pct"] / 100, bond.bond_yield)
        mark = Mark(clean, worth.value / bond.dirty, bond.has_own_price)
        return replace(aged, price=mark, next_quote=next_days_quote(held, bond.takes_quotes, bond.has_own_price))

    leg = Legs(
        held["currency_place"],
        worth.value,
        worth.value,
        bond.bonds,
        bond.years,
        route.curve,
        route.spread,
        on_rates=bond.scale,
        on_spread=bond.scale * route.loading(bond.spread),
        on_credit=bond.scale,
        ageing=ageing,
        own=held.market.listings.with_own_risk(held["listing"], held.day),
    )
    details = {"notional": notional, "clean_price": bond.clean, "yield_pct": 100 * bond.bond_yield}
    return Valued(worth, bond.cause, [leg], details | {"price_source": bond.source})
