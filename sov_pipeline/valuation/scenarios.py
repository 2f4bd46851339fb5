"""What a scenario does to a book: a replay of a past period, the user's own moves, or the next day's."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import polars as pl

from sov_pipeline.common.instruments import NO_COUNTRY
from sov_pipeline.engine.panels import event_returns
from sov_pipeline.models.numerics.arrays import Floats, Mask, first_known, lagged
from sov_pipeline.settings.market_risk import ALL, CurveMove, Scenario
from sov_pipeline.valuation.ageing import next_day
from sov_pipeline.valuation.book import Book
from sov_pipeline.valuation.issuers import references
from sov_pipeline.valuation.market import NONE, Market, places
from sov_pipeline.valuation.waterfall import tranche_haircuts, with_tranche_moves


def gains_in(book: Book, scenario: Scenario) -> tuple[Floats, Mask]:
    """Each position's gain, as far as it is known, and whether the scenario covers it.

    A haircut needs no curve, nor does a currency's move. So they also reach the lines that aren't measured.
    """
    legs = book.sensitivities
    if scenario.until:
        changes, returns = period(scenario, book.market)
        gains = legs.by_position(legs.gains(legs.yield_changes(changes[None]), returns[legs.currency]))
        covered = book.measured & ~np.isnan(gains)
        return np.where(covered, gains, 0), covered
    moves = np.where(book.measured_legs, _yield_moves(book, scenario), 0)
    moves = with_tranche_moves(book, moves, partial(_members_move, scenario, book.market))
    exchange = np.array([scenario.fx.get(code, 0.0) for code in book.market.currencies])[legs.currency]
    known = np.where(book.worth.known, np.nan_to_num(legs.by_position(legs.gains(moves, exchange))), 0)
    haircut = _named(book.labels["country"], scenario.haircuts) + tranche_haircuts(book, scenario.haircuts)
    exposure = np.where(book.worth.known, np.nan_to_num(book.worth.exposure), 0)
    is_plain = (book.labels["country"] != NO_COUNTRY).to_numpy() & book.worth.known & ~book.is_vague
    return known - haircut * (exposure + known), book.measured | (is_plain & (not scenario.moves_yields))


def period(scenario: Scenario, market: Market) -> tuple[Floats, Floats]:
    """The changes of the market's columns and the returns of its currencies over a replay; NaN without data."""
    ends = np.array([scenario.first, scenario.until], dtype="datetime64[D]")
    first, last = market.last_day_by(ends)
    names, kinds = [factor.name for factor in market.factors], np.array([factor.kind for factor in market.factors])
    struck = {
        event.country for event in market.settings.credit_events if ends[0] < np.datetime64(event.date) <= ends[1]
    }
    known = market.replayable[[first, last]].all(axis=0) & ~np.isin(names, list(struck))
    known &= (first >= 0) & (ends[1] <= market.days[-1])
    known[NONE] = True
    before, after = market.levels[first], market.levels[last]
    changes = first_known(after - before, market.changes[first + 1 : last + 1].sum(axis=0))
    stand_ins = market.by_column(kinds == "stand_in")
    changes[stand_ins] = after[stand_ins] / before[stand_ins] - 1
    returns = market.exchange[last] / market.exchange[first] - 1
    return np.where(market.by_column(known), changes, np.nan), returns


def next_days_events(book: Book) -> Floats:
    """For each position, the bond return of its country's credit event on the next day; NaN if there is none."""
    market = book.market
    returns = event_returns(market.settings, market.days, market.with_events)
    return np.asarray(returns[next_day(market, book.day), places(book.labels["country"], market.with_events)])


def next_days_gains(book: Book) -> Floats:
    """By cell, what the day's moves made on the positions of the day before; NaN if none of them was quoted."""
    market, legs = book.market, book.sensitivities
    after, event = next_day(market, legs.day), next_days_events(book)[legs.position]
    exchange = np.nan_to_num(market.moves.currencies[after, legs.currency])
    at_event = legs.amount * event * (legs.on_credit > 0) * (1 + exchange) + legs.value * exchange
    changes = legs.yield_changes(market.changes, after) + market.listings.own_change_on(legs.own, after)
    gains = first_known(at_event, legs.gains(changes, exchange))
    measured, on_curve = book.measured_legs, legs.curve != NONE

    def summed(values: Floats | Mask) -> Floats:
        return book.by_cell(legs.by_position(np.where(measured, values, 0.0))).reshape(book.shape)

    moved = (summed(market.quoted(after, legs.curve) | ~np.isnan(event)) > 0) | (summed(on_curve) == 0)
    return lagged(np.where(moved & (summed(measured) > 0), summed(gains), np.nan)).ravel()


def _yield_moves(book: Book, scenario: Scenario) -> Floats:
    """Each leg's, as a fraction.

    A line takes the move that is named for its country, or else for its proxy. Failing that, a government's bond at
    home takes that of `all`; and a line that sits on the reference curve takes that curve's.
    """
    legs = book.sensitivities
    labels = book.labels["country", "issuer", "reference", "domestic", "instrument"][legs.position]
    country, issuer, reference = labels["country"], labels["issuer"], labels["reference"]
    everyone = pl.Series([ALL])

    def move(moves: Mapping[str, CurveMove], *choices: pl.Series) -> Floats:
        return _along_tenors(moves, choices, legs.years)

    rates = first_known(move(scenario.yields_bp, reference, everyone), 0)
    at_home = first_known(move(scenario.yields_bp, everyone), np.where(legs.spread == NONE, 0, rates))
    at_home = np.where(legs.on_rates == 0, first_known(move(scenario.yields_bp, everyone), 0), at_home)
    own = first_known(move(scenario.yields_bp, country, issuer), np.where(labels["domestic"], at_home, rates))
    real = np.where(labels["instrument"] == "linker", move(scenario.real_yields_bp, country, issuer, everyone), np.nan)
    to_all = np.where(book.has_spread[legs.position], move(scenario.spreads_bp, everyone), np.nan)
    spread = first_known(real, own) - rates + first_known(move(scenario.spreads_bp, country, issuer), to_all, 0)
    return np.asarray(legs.on_rates * rates + legs.on_credit * spread)


def _members_move(scenario: Scenario, market: Market, country: str, years: Floats) -> Floats:
    """The scenario's move in the yields of a country in the pool, at these maturities."""
    own, everyone = pl.Series([country]), pl.Series([ALL])
    of_spread = [own] if country in references(market.settings).values() else [own, everyone]
    moves = (
        _along_tenors(scenario.yields_bp, [own, everyone], years),
        _along_tenors(scenario.spreads_bp, of_spread, years),
    )
    return np.asarray(np.nansum(moves, axis=0))


def _along_tenors(moves: Mapping[str, CurveMove], choices: Sequence[pl.Series], years: Floats) -> Floats:
    """The move of the first of each leg's `choices` that has one, at its maturity; NaN if none has.

    A choice has a name for each leg, or one for all.
    """
    change = np.full(len(years), np.nan)
    for names in reversed(choices):
        for name, move in moves.items():
            if (own := np.broadcast_to(names.eq_missing(name).to_numpy(), len(years))).any():
                by_tenor = sorted(move.items()) if isinstance(move, dict) else [(1.0, move)]
                change[own] = np.interp(np.nan_to_num(years[own]), *np.transpose(by_tenor)) / 10_000
    return change


def _named(names: pl.Series, given: Mapping[str, float]) -> Floats:
    return np.asarray(np.array([*given.values(), 0.0])[places(names, list(given))]) if given else np.zeros(len(names))
