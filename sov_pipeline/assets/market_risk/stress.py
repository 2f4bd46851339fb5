"""Stress tests: replays of past periods, and the user's own moves. Each bond is revalued in full."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from sov_pipeline.assets.market_risk.book import Book, findings_by_name
from sov_pipeline.assets.market_risk.market import NONE, Finding, Market, places
from sov_pipeline.engine.panels import event_returns
from sov_pipeline.models.bonds.curves import between
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, lagged
from sov_pipeline.settings.market_risk import ALL, Scenario

_CRISES = {
    "lehman_2008": ("2008-09-12", "2008-10-10"),
    "greece_2010": ("2010-04-01", "2010-05-07"),
    "euro_crisis_2011": ("2011-07-01", "2011-11-25"),
    "taper_tantrum_2013": ("2013-05-21", "2013-06-24"),
    "bund_tantrum_2015": ("2015-04-20", "2015-06-10"),
    "italy_2018": ("2018-05-14", "2018-05-29"),
    "march_2020": ("2020-03-04", "2020-03-18"),
    "rates_2022": ("2021-12-31", "2022-10-21"),
}


@dataclass(frozen=True)
class Stressed:
    """By day; NaN on the days before a replay's end."""

    name: str
    pnl: Floats
    coverage: Floats
    findings: list[Finding]


def scenarios_of(market: Market) -> Sequence[Scenario]:
    """Those of the settings; or else the crises that some curve covers, and parallel moves."""
    if market.settings.scenarios:
        return market.settings.scenarios
    crises = [
        Scenario.model_validate({"name": name, "from": first, "until": last}) for name, (first, last) in _CRISES.items()
    ]
    parallel = [Scenario(name=f"yields_{way}_100bp", yields_bp={ALL: bp}) for way, bp in (("up", 100), ("down", -100))]
    return [crisis for crisis in crises if not np.isnan(_period(crisis, market)[0]).all()] + parallel


def stress(book: Book, scenarios: Sequence[Scenario]) -> Iterator[Stressed]:
    market, held = book.market, book.exposures
    for scenario in scenarios:
        due = ~np.isnan(book.market_value) & (market.days >= np.datetime64(scenario.until or market.days[0]))
        if not due.any():
            continue
        returns = _replayed(book, scenario) if scenario.until else _moved(book, scenario)
        covered = ~np.isnan(returns)
        coverage = np.where(due, book.share_of_whole(covered), np.nan)
        pnl = np.where(coverage > 0, book.by_day(np.where(covered, held.value * returns, 0)), np.nan)
        yield Stressed(scenario.name, pnl, coverage, _without_data(book, scenario, ~covered & due[held.day]))


def _without_data(book: Book, scenario: Scenario, lacking: Mask) -> list[Finding]:
    if not lacking.any():
        return []
    what = f"the scenario {scenario.name} leaves out the issuers that it has no data for"
    issuers = pl.DataFrame({"day": book.exposures.day[lacking], "bond": book.labels["country"].filter(lacking)})
    return list(findings_by_name("no_data", book.name, issuers.with_columns(what=pl.lit(what))))


def daily_pnl(book: Book) -> Floats:
    """What each day's moves made on the positions of the day before; NaN on a day when none of them was quoted."""
    market, held, moves = book.market, book.exposures, book.market.moves
    after = np.minimum(held.day + 1, len(market.days) - 1)
    returns = book.bonds.returns(_along_curves(book, moves.yields, after))
    countries = [*{event.country for event in market.settings.credit_events}, NONE]
    event = event_returns(market.settings, market.days, countries)[after, places(book.labels["country"], countries)]
    exchange = np.nan_to_num(moves.currencies[after, held.currency])
    gains = held.value * ((1 + np.where(np.isnan(event), returns, event)) * (1 + exchange) - 1)
    moved = book.by_day((moves.quoted[after, held.curve] | ~np.isnan(event)).astype(float)) > 0
    return lagged(np.where(moved, book.by_day(gains), np.nan))


def _along_curves(book: Book, changes: Floats, day: Ints | int) -> Floats:
    """Each position's change of yield, at its maturity. `changes` is days × curves × tenors."""
    lower, upper, share = between(book.market.curves.tenors, book.exposures.years)
    curve = book.exposures.curve
    return np.asarray((1 - share) * changes[day, curve, lower] + share * changes[day, curve, upper])


def _period(scenario: Scenario, market: Market) -> tuple[Floats, Floats]:
    """The changes of the curves and the returns of the currencies over a replay; NaN where there are no data."""
    ends = np.array([scenario.first, scenario.until], dtype="datetime64[D]")
    first, last = market.last_day_by(ends)
    recent = market.curves.age[[first, last]].min(axis=2) <= market.settings.cleaning.carry_weekdays
    events = ~np.isnan(event_returns(market.settings, market.days[first + 1 : last + 1], market.issuers))
    known = recent.all(axis=0) & ~events.any(axis=0) & (first >= 0) & (ends[1] <= market.days[-1])
    changes = np.where(known[:, None], market.curves.yields[last] - market.curves.yields[first], np.nan)
    return changes, market.exchange[last] / market.exchange[first] - 1


def _replayed(book: Book, scenario: Scenario) -> Floats:
    curves, currencies = _period(scenario, book.market)
    returns = book.bonds.returns(_along_curves(book, curves[None], 0))
    return np.asarray((1 + returns) * (1 + currencies[book.exposures.currency]) - 1)


def _moved(book: Book, scenario: Scenario) -> Floats:
    """A bond takes the move named for its issuer; or else that of its proxy; or else that of `all`."""
    country, years = book.labels["country"], book.exposures.years
    moves, proxies = scenario.yields_bp, book.market.settings.market_risk.proxies
    change = np.zeros(len(years))
    for issuer in country.unique():
        move = moves.get(issuer, moves.get(proxies.get(issuer, ALL), moves.get(ALL, 0.0)))
        by_tenor = sorted(move.items()) if isinstance(move, dict) else [(1.0, move)]
        own = (country == issuer).to_numpy()
        change[own] = np.interp(years[own], *np.transpose(by_tenor)) / 10_000
    haircut, exchange = (
        np.array([*given.values(), 0.0])[places(book.labels[column], [*given, NONE])] if given else 0.0
        for column, given in (("country", scenario.haircuts), ("currency", scenario.fx))
    )
    return np.asarray((1 + book.bonds.returns(change)) * (1 - haircut) * (1 + exchange) - 1)
