"""A desk's book beside revaluation in full: a day's historical VaR, and a year's daily attribution."""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
from harness import HEADER, Race, hardware, named, row
from peers import mixed_book as desk
from peers.mixed_book import DAYS, MIXED, PLAIN

from sov_pipeline.assets.inputs import market, raw
from sov_pipeline.engine.panels import long_rows
from sov_pipeline.models import forecast_tail
from sov_pipeline.models.bonds.scenarios import scenario_risk
from sov_pipeline.settings import Settings
from sov_pipeline.store.rows import empty
from sov_pipeline.valuation.lapses import Unlapsed
from sov_pipeline.valuation.market import Market, Quotes
from sov_pipeline.valuation.returns import gains_of_holdings
from sov_pipeline.valuation.statements import Statements

YEAR_AGO = -263
PARTS = ("carry", "roll_down", "rates", "spreads", "inflation", "currencies")
# How far answers may differ where the peer's model isn't ours: on a bootstrapped curve that slopes, a bond has another
# duration; and the peer's floating rates have fixings, and its forwards a risk from rates.
ANOTHER_MODEL = 0.02


def our_market(first=0):
    days = DAYS[first:]

    def quoted(series, column, unit, **axes):
        values = np.stack([unit * each[first:] for each in series.values()], axis=1)
        values = values if axes else values[..., 0]
        axes = {"country": list(series)} | axes
        return long_rows(days, axes, np.isfinite(values), **{column: values}, status="quoted")

    curves = (quoted(each, "yield_pct", 100, tenor_years=desk.TENORS) for each in (desk.YIELDS, desk.REAL_YIELDS))
    months = desk.MONTHS.astype("datetime64[D]")
    prices = [pl.DataFrame({"date": months, "country": name, "level": own}) for name, own in desk.PRICE_INDEX.items()]
    fx = pl.DataFrame({"date": days, "currency": "USD", "base": "EUR", "rate": 1 / desk.EUROS["USD"][first:]})
    spreads = (empty(market.bond_spreads.table), quoted(desk.CDS, "spread_bp", 10_000))
    quotes = Quotes(*curves, *spreads, pl.concat(prices), fx, pl.DataFrame(), empty(raw.gdp.table))
    feeds = [{"kind": "yields", "path": "curves.csv"}]
    settings = Settings.model_validate({"start": days[0].item(), "feeds": feeds, "factor": {"lgd": desk.LGD}})
    return Market(quotes, days, settings)


def our_rows(holdings):
    return pl.concat([empty(raw.holdings.table), holdings], how="diagonal")


def our_var(holdings):
    """A function that values the lines, and gives the VaR. It finds each leg's contributions too."""
    rows, quotes = our_rows(holdings), our_market()

    def var():
        book = Statements(["desk"], rows).book(quotes, np.array([len(DAYS) - 1]))
        return scenario_risk(book.exposures, quotes.moves, (0.01, 0.025)).var[-1]

    return var


def our_gains(holdings):
    """A function that values the lines on each day of the last year, and gives their gains as parts × days."""
    rows, quotes = our_rows(holdings), Unlapsed.of(our_market(YEAR_AGO))

    def gains():
        spans = gains_of_holdings(Statements(["desk"], rows), quotes, 1)
        return np.hstack(
            [[own.book.by_cell(own.parts[part])[np.array(span) - 1] for part in PARTS] for span, own in spans]
        )

    return gains


def value_at_risk(shares, what, peer, scenario_gains, within=0.01) -> Race:
    """The peer prices every scenario. Its gains then go through our own filter for volatility, to compare alike."""
    holdings = desk.holdings(shares, -1)
    gains = scenario_gains(holdings)

    def judge(own, theirs):
        difference = abs(own / theirs - 1)
        return difference < within, f"the VaR differs by {difference:.3%}, and may by {within:.0%}"

    work = f"Historical VaR with contributions, {len(holdings):,} {what} and {len(DAYS) - 1:,} scenarios"
    return Race(work, our_var(holdings), {peer: lambda: forecast_tail(gains().sum(axis=1)).next_var}, judge)


def attribution(shares, what, peer, daily_gains, within) -> Race:
    """A part's error is the root mean square of its daily differences, over that of its daily gains."""
    holdings = desk.holdings(shares, YEAR_AGO)

    def judge(own, theirs):
        errors = np.linalg.norm(own - theirs, axis=1) / np.maximum(np.linalg.norm(theirs, axis=1), 1)
        worst = f"`{PARTS[errors.argmax()]}` differs most, by {100 * errors.max():.2g}% of its daily size"
        return errors.max() < within, f"{worst}, and may by {100 * within:g}%"

    work = f"A year's daily attribution of {len(holdings):,} {what}"
    return Race(work, our_gains(holdings), {peer: daily_gains(holdings, YEAR_AGO)}, judge)


def beside_quantlib():
    from peers.full_revaluation import at_own_yields, daily_gains, on_shared_curves

    own = f"{named('QuantLib')} at each line's yield; building its instruments isn't timed"
    shared = f"{named('QuantLib')} on bootstrapped curves; building its instruments isn't timed"
    steps = f"{own}, nor listing their payments"
    return [
        row(value_at_risk(MIXED, "mixed lines", own, at_own_yields), 100),
        row(value_at_risk(MIXED, "mixed lines", shared, on_shared_curves, ANOTHER_MODEL), 100),
        row(value_at_risk(PLAIN, "plain bonds", own, at_own_yields), 100),
        row(attribution(MIXED, "mixed lines", steps, daily_gains, ANOTHER_MODEL), 50),
        row(attribution(PLAIN, "plain bonds", steps, daily_gains, 1e-9), 50),
    ]


def beside_the_risk_engine():
    if find_spec("ORE") is None:
        print("The Open Source Risk Engine is skipped: install open-source-risk-engine.", file=sys.stderr)
        return []
    from peers.risk_engine import historical_simulation

    peer = f"{named('open-source-risk-engine')}, its historical simulation; writing its curves and trades isn't timed"
    with TemporaryDirectory() as folder:
        gains = partial(historical_simulation, folder=Path(folder))
        return [row(value_at_risk(MIXED, "mixed lines", peer, gains, ANOTHER_MODEL), 100)]


if __name__ == "__main__":
    # The engine has a QuantLib of its own, whose types replace the other's in a process that imports both.
    with ProcessPoolExecutor(1, get_context("spawn")) as apart:
        lines, as_good = zip(*beside_quantlib(), *apart.submit(beside_the_risk_engine).result(), strict=True)
    print(f"{hardware()}\n\n{HEADER}", *lines, sep="\n")
    raise SystemExit(not all(as_good))
