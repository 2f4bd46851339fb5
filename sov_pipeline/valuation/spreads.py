"""Issuers' spreads as risk factors, and the stand-in for each currency's unknown ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import Days
from sov_pipeline.engine.panels import breaks, quoted
from sov_pipeline.models.bonds.curves import Curves
from sov_pipeline.models.bonds.spreads import follow_spreads, median_change, relative_changes
from sov_pipeline.models.numerics.arrays import Floats, Mask, first_known, last_true
from sov_pipeline.settings import Settings
from sov_pipeline.valuation.factors import Factors, Kind

_TYPICAL_YEARS = 10  # the tenor at which a curve's spread counts towards the stand-in
_DOLLAR = "USD"


@dataclass(frozen=True)
class Spreads:
    factors: list[Factors]
    lapsed: dict[str, Mask]  # for each of their markets, the days on which no spread has been quoted for a while


def spread_factors(
    curves: Curves,
    currency_of: Mapping[str, str],
    quotes: Mapping[Kind, pl.DataFrame],
    days: Days,
    settings: Settings,
) -> Spreads:
    """`currency_of` has the issuers of the first `curves`, in their order. `quotes` are rows of cleaned spreads.

    A currency's stand-in follows its curves' spreads, or the dollar bonds' for the dollar. On a day without any, it
    follows all the spreads that are known.
    """
    issuers, carry = list(currency_of), settings.steps.steps_in(settings.cleaning.carry_weekdays)
    valid = settings.steps.steps_in(settings.bonds.suspension_weekdays)
    names = {kind: sorted(rows["country"].unique()) for kind, rows in quotes.items()}
    given = {kind: quoted(rows, pl.col("spread_bp") / 10_000, days, names[kind]) for kind, rows in quotes.items()}
    given["curve_spread"], names["curve_spread"] = _typical_spreads(curves, len(issuers)), issuers
    events = {kind: breaks(settings, days, names[kind]) for kind in given}
    changes = {kind: relative_changes(given[kind], events[kind], carry) for kind in given}

    currencies, of_any = sorted({*currency_of.values(), _DOLLAR}), median_change(np.hstack(list(changes.values())))
    medians = np.empty((len(days), len(currencies)))
    for place, currency in enumerate(currencies):
        own = [changes["curve_spread"][:, [currency_of[issuer] == currency for issuer in issuers]]]
        own += [changes["bond_spread"]] * (currency == _DOLLAR)
        medians[:, place] = first_known(median_change(np.hstack(own)), of_any)
    growth: Floats = np.cumprod(1 + np.nan_to_num(medians), axis=0, dtype=np.float64)
    idle = _days_since(~np.isnan(medians))
    markets, dollar = [f"{currency} spreads" for currency in currencies], currencies.index(_DOLLAR)
    levels, steps = growth[..., None], np.nan_to_num(medians)[..., None]
    factors = [Factors("stand_in", currencies, markets, levels, steps, idle == 0, idle <= valid, idle <= carry)]

    for kind in quotes:
        places, age = [dollar] * len(names[kind]), _days_since(~np.isnan(given[kind]))
        levels, steps = (part[..., None] for part in follow_spreads(given[kind], growth[:, places], events[kind]))
        market, replayable = [markets[dollar]] * len(places), idle[:, places] <= carry
        factors.append(Factors(kind, names[kind], market, levels, steps, age == 0, age <= valid, replayable))
    places = [currencies.index(currency) for currency in currency_of.values()]
    factors.append(
        _curve_spreads(curves, currency_of, growth[:, places], events["curve_spread"], idle[:, places], carry)
    )
    return Spreads(factors, dict(zip(markets, (idle > carry).T, strict=True)))


def _days_since(happened: Mask) -> Floats:
    last = last_true(happened)
    return np.where(last < 0, np.inf, np.arange(len(last))[:, None] - last)


def _over_references(values: Floats, curves: Curves, count: int) -> Floats:
    return values[:, :count] - values[:, curves.reference[:count]]


def _typical_spreads(curves: Curves, count: int) -> Floats:
    """Days × issuers: the spread over the reference curve, where both are quoted. A reference has none."""
    references, tenor = curves.reference[:count], int(np.abs(curves.tenors - _TYPICAL_YEARS).argmin())
    is_quoted = (curves.age == 0).any(axis=2)
    known = is_quoted[:, :count] & is_quoted[:, references] & (references != np.arange(count))
    return np.where(known, _over_references(curves.yields[..., tenor], curves, count), np.nan)


def _curve_spreads(
    curves: Curves, currency_of: Mapping[str, str], growth: Floats, events: Mask, idle: Floats, carry: int
) -> Factors:
    """The factors of issuers' spreads over their reference curves.

    While an issuer has a curve they move with it, and before and after with the stand-in.
    """
    count, points = len(currency_of), len(curves.tenors)
    levels, changes = (_over_references(part, curves, count) for part in (curves.yields, curves.changes))
    has_curve, gapped = np.asarray(curves.key[:, :count].any(axis=2)), np.isnan(levels[..., 0]).any(axis=0)
    growth, events = np.repeat(growth[:, gapped], points, axis=1), np.repeat(events[:, gapped], points, axis=1)
    followed = follow_spreads(levels[:, gapped].reshape(growth.shape), growth, events)
    levels[:, gapped], stood_in = (part.reshape(len(levels), gapped.sum(), points) for part in followed)
    changes[:, gapped] = np.where(has_curve[:, gapped, None], changes[:, gapped], stood_in)
    replayable = (idle <= carry) | (curves.reference[:count] == np.arange(count))
    markets: Sequence[str] = list(currency_of.values())
    return Factors(
        "curve_spread", list(currency_of), markets, levels, changes, curves.own[:, :count], has_curve, replayable
    )
