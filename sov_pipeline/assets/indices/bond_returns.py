"""`indices.bond_returns`: what holding each member's bonds earns."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from sov_pipeline.assets.inputs import market, raw
from sov_pipeline.common.calendar import Days
from sov_pipeline.engine.columns import COUNTRY, DATE
from sov_pipeline.engine.panels import carried, event_returns, long_rows, on_steps, panel, quoted
from sov_pipeline.engine.recipe import Build, builds
from sov_pipeline.models.bonds.returns import approximate_return
from sov_pipeline.models.numerics.arrays import Floats, Mask, lagged
from sov_pipeline.models.series.changes import quote_to_quote
from sov_pipeline.store.schema import Column, Table, number, text


@dataclass(frozen=True)
class Modelled:
    """What the members' returns are made from, as the history's days × members. Yields are fractions."""

    yield_pct: Floats
    quotes: Floats  # the yields that were quoted, and NaN on other days
    breaks: Mask  # no move of a yield spans one
    start_yield: Floats  # that earns carry
    years: Floats  # for so long
    events: Floats  # credit events' returns, or NaN
    given: Floats  # a feed's returns, or NaN

    @classmethod
    def of(cls, build: Build) -> "Modelled":
        settings, days, countries = build.settings, build.history, build.settings.countries
        rows = build.read(market.bond_yields).filter(tenor_years=settings.bond_tenor)
        yield_pct, quotes = (
            panel(rows, "yield_pct", days, country=countries),
            quoted(rows, "yield_pct", days, countries),
        )
        events, given = event_returns(settings, days, countries), _given_returns(build, days)
        # A return from elsewhere already holds the move up to its day, so no modelled move may span it.
        breaks = ~np.isnan(events) | (~np.isnan(given) & np.isnan(quotes))
        accrual = quote_to_quote(yield_pct / 100, ~np.isnan(given) & np.isnan(yield_pct))
        years = np.nan_to_num(accrual.steps) / settings.steps.steps_per_year
        return cls(yield_pct, quotes / 100, breaks, np.nan_to_num(accrual.start), years, events, given)

    def moves(self, yields: Floats) -> Floats:
        """The changes of any `yields` from each of a member's quotes to its next."""
        return np.nan_to_num(quote_to_quote(np.where(np.isnan(self.quotes), np.nan, yields), self.breaks).change)

    def returns(self, move: Floats, duration: Floats) -> Floats:
        return approximate_return(self.start_yield, move, duration, self.years)


@builds(
    Table(
        "indices.bond_returns",
        "Each member's daily bond return and duration, as the indices use them.",
        (DATE, COUNTRY),
        (
            number(
                "daily_return",
                "The total return of the country's bonds over the step. After a gap in the quotes, it holds the"
                " whole move.",
                "fraction",
                -1,
                nullable=True,
            ),
            number(
                "duration",
                "The modified duration of the country's bonds: the latest in the `durations` feed, or else"
                " `bonds.duration`.",
                "years",
                0,
            ),
            number("yield_pct", "The yield at the indices' tenor.", "percent", nullable=True),
            Column("priced", "BOOLEAN", "Whether the bonds have a price, and so can be traded."),
            text("status", "Where the return comes from.", "modelled", "given", "credit_event", "no_price"),
        ),
    ),
    inputs=[market.bond_yields],
    optional=[raw.durations, raw.bond_returns],
    settings=("countries", "bonds", "bond_tenor", "credit_events"),
    warnings={"large_return": "No modelled return is beyond the limit, as one across a debt exchange would be."},
    notes=["default_duration"],
)
def bond_returns(build: Build) -> pl.DataFrame:
    settings, days, countries = build.settings, build.history, build.settings.countries
    model = Modelled.of(build)
    yield_pct, events, given, move = model.yield_pct, model.events, model.given, model.moves(model.quotes)
    known = carried(
        build.read(raw.durations), "duration", days, settings.bonds.duration_valid_weekdays, country=countries
    )
    duration = np.where(np.isnan(known), settings.bonds.duration, known)
    modelled = model.returns(move, lagged(duration, settings.bonds.duration))

    sources = {"credit_event": ~np.isnan(events), "given": ~np.isnan(given), "modelled": ~np.isnan(yield_pct)}
    status = np.select(list(sources.values()), list(sources), "no_price")
    returns = np.select(list(sources.values()), [events, given, modelled], np.nan)
    limit = settings.bonds.large_return
    large = (status == "modelled") & (np.abs(returns) > limit)
    for t, j in np.argwhere(large):
        message = (
            f"the modelled return is {returns[t, j]:+.1%}, on a yield change of {10_000 * move[t, j]:+.0f} bp. "
            "If the bonds were exchanged or defaulted, add a [[credit_events]] entry"
        )
        build.report("large_return", countries[j], message, days[[t]])
    lapsed = {
        "the feed's duration is out of date; the default stands from here": np.isnan(known) & ~np.isnan(lagged(known))
    }
    build.report_each("default_duration", countries, days, lapsed)
    return long_rows(
        days,
        {"country": countries},
        np.broadcast_to((days >= np.datetime64(build.start))[:, None], returns.shape),
        daily_return=returns,
        duration=duration,
        yield_pct=yield_pct,
        priced=sources["given"] | sources["modelled"],
        status=status,
    )


def _given_returns(build: Build, days: Days) -> Floats:
    """The feed's returns, compounded over each step. Days that leave out a month's first or last week give it none."""
    observed = pl.col("observed")
    steps = (
        on_steps(build.read(raw.bond_returns), build.settings)
        .drop_nulls("date")
        .group_by("date", "country")
        .agg(
            daily_return=pl.when(pl.len() > 1)
            .then((1 + pl.col("daily_return")).product() - 1)
            .otherwise(pl.first("daily_return")),
            whole=((pl.len() == 1) | (observed.min().dt.day() <= 7)),
            last=observed.max(),
        )
    )
    whole = pl.col("whole") & (pl.col("last") > pl.col("date") - pl.duration(days=7))
    return panel(steps.filter(whole), "daily_return", days, country=build.settings.countries)
