"""Government bond futures. Each moves as the par bond of the shortest maturity that can be delivered."""

import numpy as np

from sov_pipeline.common.futures import CONTRACTS
from sov_pipeline.models.bonds.revaluation import Bonds, par_convexity, par_duration, par_tenor
from sov_pipeline.models.numerics.arrays import Floats, first_known
from sov_pipeline.valuation.ageing import Ageing, Mark, short_rate, years_passing
from sov_pipeline.valuation.causes import Cause, gravest
from sov_pipeline.valuation.legs import Legs, Valued, Worth, price_source
from sov_pipeline.valuation.market import places
from sov_pipeline.valuation.positions import Positions
from sov_pipeline.valuation.routes import Route

_LARGEST_MARGIN = 0.25  # of the exposure. A larger market value in a file is the exposure itself


def value(held: Positions) -> Valued:
    route, frequency = Route.of(held), held["frequency"]
    size, years, coupon = (_terms(held, name) for name in ("size", "years", "coupon_pct"))

    def yield_now(tenor: Floats) -> Floats:
        return route.curve_now(tenor) + route.spread_now(np.full(len(held), np.nan), tenor)

    if (by_duration := held["duration"] > 0).any():
        tenor = par_tenor(np.nan_to_num(held["duration"]), frequency, lambda at: np.nan_to_num(yield_now(at)))
        years = np.where(by_duration, tenor, years)
    bond_yield = yield_now(years)
    taken = first_known(bond_yield, coupon / 100, 0)
    duration = par_duration(years, taken, frequency)

    # With a price it follows the bond that was at par then. With none it is the contract's notional bond.
    fallen = route.curve_then(years) + route.spread_then(years) - bond_yield
    follows = held["price"] * (1 + np.nan_to_num(fallen * duration))
    price = first_known(follows, 100 * (1 + (coupon / 100 - taken) * duration), 100)
    face = first_known(held["contracts"] * size, held["notional"])
    exposure, margin = face * price / 100, held.then.given_value[held.line]
    margin = np.where(np.abs(margin) <= _LARGEST_MARGIN * np.abs(face), margin, 0)
    worth = Worth.of(held, margin, exposure)
    worth = Worth(np.where(held["by_weight"], 0, worth.value), worth.exposure, worth.known)

    bonds = Bonds(duration, par_convexity(np.nan_to_num(years), taken, frequency))

    def ageing() -> Ageing:
        """It earns its bond's yield, less its financing. Only its expiry can tell a new price from a roll."""
        financing = first_known(short_rate(held, held["reference_curve"]), short_rate(held, route.curve))
        carry = worth.exposure * (bond_yield - financing) * years_passing(held.market, held.day)
        is_priced = ~np.isnan(held["price"]) & (held.today <= held["maturity"])
        mark = Mark(np.where(is_priced, price, np.nan), worth.exposure / price, is_priced)
        return Ageing(carry, np.zeros(len(held)), worth.exposure, bonds, price=mark)

    on = (route.curve, route.spread, 1, route.loading(np.zeros(len(held))), 1)
    leg = Legs(held["currency_place"], worth.value, worth.exposure, bonds, years, *on, ageing)
    cases = {Cause.NO_SIZE: np.isnan(worth.exposure), Cause.UNKNOWN_CONTRACT: np.isnan(years)}
    cases[Cause.NO_SIZE] &= ~cases[Cause.UNKNOWN_CONTRACT]
    of_file = ~np.isnan(held["price"]) & ((held.today == held["priced_on"]) | np.isnan(fallen))
    details = {
        "notional": face,
        "clean_price": np.where(of_file, held["price"], price),
        "yield_pct": 100 * bond_yield,
        "price_source": price_source({"file": of_file}, "model"),
    }
    return Valued(worth, gravest(cases, route.causes(np.zeros(len(held), dtype=bool))), [leg], details)


def _terms(held: Positions, name: str) -> Floats:
    """One of each position's contract's terms; NaN for a contract that isn't known."""
    known = np.array([*(getattr(contract, name) for contract in CONTRACTS.values()), np.nan])
    return np.asarray(known[places(held.lines["contract"], list(CONTRACTS))][held.line])
