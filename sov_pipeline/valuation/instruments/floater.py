"""Floating-rate bonds: rates move them until the next coupon is set, and their issuer's spread until they mature."""

from dataclasses import replace

import numpy as np

from sov_pipeline.models.bonds.revaluation import Bonds
from sov_pipeline.models.numerics.arrays import first_known
from sov_pipeline.valuation.ageing import YEARS_TO_RESET, Ageing, Mark, accrual, aged_bonds
from sov_pipeline.valuation.causes import Cause, gravest
from sov_pipeline.valuation.instruments.bonds import Given, sized
from sov_pipeline.valuation.legs import Legs, Valued, price_source
from sov_pipeline.valuation.positions import Positions
from sov_pipeline.valuation.quoted import Quote, next_days_quote, takes_quotes
from sov_pipeline.valuation.routes import Route


def value(held: Positions) -> Valued:
    """It is priced as a bond with today's coupon fixed, whose yield only its issuer's spread moves."""
    route, reset = Route.by_spread(held), np.fmin(held.years, YEARS_TO_RESET)
    stated = held["coupon_pct"] / 100
    coupon_then = first_known(held.then["coupon_pct"] / 100, 0)
    given, flows = Given.of(held, coupon_then), held.payments(coupon_then[held.line])
    usable = takes_quotes(held, coupon_then[held.line], given.cause)
    quote = Quote.of(held, coupon_then[held.line], given.clean, usable)
    last_yield = first_known(quote.bond_yield, given.bond_yield)
    short_rate = np.where(quote.moves, route.curve_on(quote.day, reset), route.curve_then(reset))
    own = last_yield - np.where(np.isnan(stated), 0, short_rate)  # with no coupon, the yield is the spread alone
    since_quote = route.spread_carried(own, quote.day, quote.years, held.day, held.years)
    spread = np.where(quote.moves, since_quote, route.spread_now(own, held.years))
    bond_yield = first_known(last_yield + np.nan_to_num(spread - own), stated, 0)
    at = flows.at_yield(bond_yield)

    is_quoted, is_files_day = quote.is_the_price_on(held.day), held.today == held["priced_on"]
    follows = ~is_quoted & (quote.moves | (~np.isnan(given.bond_yield) & ~is_files_day))
    clean = np.where(follows, at.dirty_price - flows.accrued, first_known(quote.clean, given.clean, 100))
    dirty = clean + np.nan_to_num(flows.accrued)
    quoted_then = held.market.listings.last_quote(held["listing"], held.then.day[held.line])[1]
    clean_then = np.where(is_files_day, clean, first_known(quoted_then, 100))
    dirty_then = first_known(
        given.dirty, clean_then + np.nan_to_num(held.then.payments(coupon_then).accrued)[held.line]
    )
    worth, notional = sized(held, dirty / 100, dirty_then / 100, ~np.isnan(flows.accrued))

    currency, to_maturity = (
        held["currency_place"],
        Bonds(at.modified_duration, at.convexity, flows, bond_yield, at.dirty_price),
    )
    to_reset = Bonds.of_durations(reset)

    def resets() -> Ageing:
        """The interest that the fixed coupon lacks: what the short rate has risen by since, or with no coupon, all."""
        in_coupon = np.where(np.isnan(stated), np.where(np.isnan(own), -spread, 0), short_rate)
        return Ageing.of_interest(
            worth.value * accrual(held, route.curve_now(reset) - in_coupon), worth.value, to_reset
        )

    def ageing() -> Ageing:
        aged, is_priced = (
            aged_bonds(held, worth.value, to_maturity, coupon_then[held.line], bond_yield),
            given.clean > 0,
        )
        mark = Mark(np.where(is_priced | ~np.isnan(quote.clean), clean, np.nan), worth.value / dirty, is_priced)
        return replace(aged, price=mark, next_quote=next_days_quote(held, usable, is_priced))

    rates = Legs(currency, worth.value, worth.value, to_reset, reset, route.curve, held.no_factor, 1, ageing=resets)
    credit = Legs(
        currency,
        np.zeros(len(held)),
        worth.value,
        to_maturity,
        held.years,
        route.curve,
        route.spread,
        on_spread=route.loading(spread),
        on_credit=1,
        ageing=ageing,
    )
    cause = gravest({Cause.NO_TERMS: np.isnan(held.years)}, given.cause, route.causes(~np.isnan(own)))
    details = {
        "notional": notional,
        "clean_price": clean,
        "yield_pct": np.where(np.isnan(stated), np.nan, 100 * bond_yield),
        "price_source": price_source(
            {"curve_and_spread": follows, "quoted": is_quoted, "par": np.isnan(given.clean)}, "file"
        ),
    }
    return Valued(worth, cause, [rates, credit], details)
