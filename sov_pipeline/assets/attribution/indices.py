"""The causes of an index's return. They split the very returns that its published level is made of."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from sov_pipeline.assets.attribution.rows import Earned
from sov_pipeline.assets.indices import schemes
from sov_pipeline.assets.indices.baskets import LOCAL_PARTS
from sov_pipeline.assets.indices.bond_returns import Modelled, bond_returns
from sov_pipeline.assets.indices.members import currency_places, of_baskets
from sov_pipeline.common.calendar import Days
from sov_pipeline.engine.recipe import Build
from sov_pipeline.models.numerics.arrays import Floats, lagged
from sov_pipeline.valuation.issuers import curve_currencies
from sov_pipeline.valuation.market import NONE, Market
from sov_pipeline.valuation.returns import PARTS


def earned_by_indices(build: Build, market: Market) -> Iterator[Earned]:
    """Each scheme's, over the steps to build and the one before. As in its level, a member with no price rests."""
    names, countries, days = list(build.settings.schemes), build.settings.countries, build.looking_back(1)
    if not names:
        return
    usual = _of_members(build, market)
    weights = np.nan_to_num(build.panel(schemes.weights, "weight", days, scheme=names, country=countries))

    def by_next_close(values: Floats) -> Floats:
        return np.roll(values[-len(days) :], -1, axis=0)[:, None]

    for name, weight in zip(names, np.split(weights, len(names), axis=1), strict=True):
        parts, unmeasured = _of_baskets(build, name, days, market) if name in build.settings.bond_schemes else usual
        own, lacking = {part: weight * by_next_close(parts[part]) for part in PARTS}, weight * by_next_close(unmeasured)
        yield Earned(days, [name], countries, weight > 0, own, weight, lacking, np.zeros(weight.shape, dtype=bool))


def _of_baskets(build: Build, name: str, days: Days, market: Market) -> tuple[dict[str, Floats], Floats]:
    """The parts of each basket's return, and the share of it that isn't measured: days × members."""
    parts = {part: np.nan_to_num(of_baskets(build, name, part, days)) for part in LOCAL_PARTS}
    currency = np.nan_to_num(lagged(currency_places(build, name, days, market)), nan=NONE).astype(np.int64)
    day, local = market.last_day_by(days)[:, None], np.sum(list(parts.values()), axis=0)
    move = market.last_exchange[day, currency] / market.last_exchange[day - 1, currency] - 1
    unmeasured = np.nan_to_num(of_baskets(build, name, "unmeasured", days))
    parts["currencies"] = (1 + local) * np.nan_to_num(move)
    return parts, np.where(np.isnan(market.exchange[day, currency]), 1, np.minimum(unmeasured, 1))


def _of_members(build: Build, market: Market) -> tuple[dict[str, Floats], Floats]:
    """The parts of each member's return, and where it has no price or no exchange rate: history × members."""
    settings, days, countries = build.settings, build.history, build.settings.countries
    published, duration = (build.panel(bond_returns, c, days, country=countries) for c in ("daily_return", "duration"))
    model, duration = Modelled.of(build), lagged(duration, settings.bonds.duration)
    whole = model.moves(model.quotes)
    curve = market.place("curve", pl.Series(countries))
    reference = np.r_[market.curves.reference, NONE][curve]
    lower, upper, share = market.columns(reference, np.full(len(countries), settings.bond_tenor))
    changes = (1 - share) * market.changes[:, lower] + share * market.changes[:, upper]
    rates = np.where(reference == curve, whole, model.moves(changes.cumsum(axis=0)))

    is_event, local = ~np.isnan(model.events), np.nan_to_num(published)
    carry, with_rates, modelled = (
        np.where(is_event | np.isnan(published), 0, model.returns(move, duration))
        for move in (np.zeros(whole.shape), rates, whole)
    )
    modelled = np.where(is_event, local, modelled)
    own_currency = curve_currencies(settings)
    currency = market.currency_of(pl.Series([own_currency.get(c, settings.market_risk.currency) for c in countries]))
    rate = market.last_exchange[:, currency]
    parts = dict.fromkeys(PARTS, np.zeros(local.shape)) | {
        "carry": carry,
        "rates": with_rates - carry,
        "spreads": modelled - with_rates,
        "currencies": (1 + local) * np.nan_to_num(rate / lagged(rate) - 1),
        "selection": local - modelled,
    }
    return parts, np.isnan(published + market.exchange[:, currency]).astype(float)
