"""`indices.baskets`: what each country's bonds earn in an index of bonds.

A basket holds the whole amounts of the bonds that were chosen at the last rebalance. What they pay is cash, which earns
nothing, until the next.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import polars as pl

from sov_pipeline.assets.indices.selection import (
    AMOUNT_UNIT,
    CURRENCY,
    builds_from_bonds,
    local_market,
    selection_days,
    selections,
)
from sov_pipeline.engine.columns import COUNTRY, DATE, SCHEME
from sov_pipeline.engine.panels import long_rows, stacked
from sov_pipeline.engine.recipe import Build
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, lagged, ratio, zero_if_nan
from sov_pipeline.store.schema import Column, Table, count, number
from sov_pipeline.valuation.batches import lines_of, spans_for
from sov_pipeline.valuation.book import Book
from sov_pipeline.valuation.lapses import Unlapsed
from sov_pipeline.valuation.listed_terms import lines_of_bonds
from sov_pipeline.valuation.market import Market, places
from sov_pipeline.valuation.returns import PARTS, gains_of_holdings, gaps_in
from sov_pipeline.valuation.statements import Statements

LOCAL_PARTS = tuple(part for part in PARTS if part != "currencies")
CASH = "cash "  # with its country's code, what stands for a basket's cash in place of an ISIN

BASKETS = Table(
    "indices.baskets",
    "Each country's bonds in an index of bonds, with the cash that they have paid since its rebalance. Returns are in"
    " the bonds' own currency, and null on a basket's first day.",
    (DATE, SCHEME, COUNTRY),
    (
        number("daily_return", "The total return over the step.", "fraction", -1, nullable=True),
        *(
            number(part, f"The part of it that `attribution` calls `{part}`.", "fraction", nullable=True)
            for part in LOCAL_PARTS
        ),
        number("unmeasured", "The share whose return isn't known in full.", "fraction", 0, nullable=True),
        count("bonds", "How many bonds the basket holds at the close, after any rebalance."),
        CURRENCY,
        number("market_value", "Their value with accrued interest.", AMOUNT_UNIT, 0),
        number("cash", "The coupons and repayments since the last rebalance.", AMOUNT_UNIT),
        number("duration", "The duration in the issuer's spread, of the bonds and the cash together.", "years", 0),
        number("yield_pct", "The mean yield of the bonds, by value.", "percent", nullable=True),
        Column("priced", "BOOLEAN", "Whether the bonds have recent quotes or a curve, and so can be traded."),
    ),
)


def _holdings(build: Build, name: str, market: Market, chosen: Ints) -> pl.DataFrame:
    """A scheme's selections as holdings, from the first of the days on which it has `chosen`."""
    days = build.history[chosen]
    ends = pl.DataFrame({"date": days, "held_until": np.r_[days[1:] - 1, np.datetime64("NaT", "D")]})
    rows = build.read(selections, days, "date", "isin", "country", "currency", "amount", scheme=name)
    rows = rows.rename({"amount": "notional"}).join(ends, on="date").sort("date", "isin")
    return lines_of_bonds(rows.with_columns(sized_by=pl.lit("notional")), market.listings)


def _chosen_since(build: Build, name: str, day: int) -> Ints:
    """The places of a scheme's days of selection, from the one whose bonds it holds on a `day`."""
    chosen = np.flatnonzero(selection_days(build, build.settings.schemes[name]))
    return chosen[max(int(np.searchsorted(chosen, day, side="right")) - 1, 0) :]


def _day_before(build: Build) -> int:
    return max(len(build.history) - len(build.days) - 1, 0)


@builds_from_bonds(BASKETS, inputs=[selections], warnings={"left_out": "Every bond's return is measured."})
def baskets(build: Build) -> pl.DataFrame:
    quotes, parts = local_market(build), []
    for name in build.settings.bond_schemes:
        chosen = _chosen_since(build, name, _day_before(build))
        if len(chosen) and len(holdings := _holdings(build, name, quotes.market, chosen)):
            rows = _basket_rows(build, _summed(build, name, holdings, quotes, chosen[0]), chosen)
            currencies = holdings.select("date", "country", "currency").unique(maintain_order=True)
            rows = rows.join_asof(currencies, on="date", by="country", check_sortedness=False)
            parts.append(rows.with_columns(scheme=pl.lit(name)))
    return stacked(BASKETS, parts)


def _summed(build: Build, name: str, holdings: pl.DataFrame, quotes: Unlapsed, first: int) -> dict[str, Floats]:
    """History × members: sums over the bonds held at each close, of what they are and of what they next gain."""
    countries, shape = build.settings.countries, (len(build.history), len(build.settings.countries))
    sums = defaultdict[str, Floats](lambda: np.zeros(shape))
    for span, gains in gains_of_holdings(Statements.named(name, holdings), quotes, first):
        book, value = gains.book, gains.book.worth.value
        inside, yield_pct = book.day >= span.start, book.labels["yield_pct"].to_numpy()
        cell = (book.day * len(countries) + places(book.labels["country"], countries))[inside]
        columns: dict[str, Floats | Mask] = {
            **gains.parts,
            "paid": gains.paid,
            "unmeasured": value * (gains.reason > 0),
            "bonds": np.ones(len(value)),
            "value": value,
            "to_credit": book.sensitivities.by_position(book.sensitivities.to_credit),
            "income": value * yield_pct,
            "yielding": value * ~np.isnan(yield_pct),
            "priced": _is_priced(book, quotes),
        }
        for column, values in columns.items():
            sums[column] += np.bincount(cell, zero_if_nan(values[inside].astype(float)), shape[0] * shape[1]).reshape(
                shape
            )
        for found in gaps_in(gains, span):
            build.report("left_out", name, found.message, build.history[np.sort(found.days)])
    return sums


def _is_priced(book: Book, quotes: Unlapsed) -> Mask:
    market, legs = quotes.market, book.sensitivities
    on_curve = legs.by_position(1.0 * (market.current & ~quotes.lapsed)[legs.day, legs.curve]) > 0
    quoted_on, _ = market.listings.last_quote(market.listings.places(book.labels["bond"]), book.day)
    carried = market.settings.steps.steps_in(market.settings.cleaning.carry_weekdays)
    return np.asarray(on_curve | (book.day - quoted_on <= carried))


def _basket_rows(build: Build, sums: dict[str, Floats], chosen: Ints) -> pl.DataFrame:
    """A basket that is sold has a last row, with its return and no bonds."""
    cash = np.zeros(sums["paid"].shape)
    for start, stop in zip(chosen, [*chosen[1:], len(cash)], strict=True):
        cash[start + 1 : stop] = sums["paid"][start : stop - 1].cumsum(axis=0)
    whole = sums["value"] + cash
    parts = {part: lagged(ratio(sums[part], whole)) for part in LOCAL_PARTS}
    has_row = ((whole > 0) | (lagged(whole, 0.0) > 0)) & (build.history >= np.datetime64(build.start))[:, None]
    return long_rows(
        build.history,
        {"country": build.settings.countries},
        has_row,
        daily_return=np.maximum(np.sum(list(parts.values()), axis=0), -1),
        **parts,
        unmeasured=lagged(ratio(sums["unmeasured"], whole)),
        bonds=sums["bonds"].astype(np.int32),
        market_value=sums["value"],
        cash=cash,
        duration=ratio(sums["to_credit"], whole, 0.0),
        yield_pct=ratio(sums["income"], sums["yielding"]),
        priced=(sums["priced"] > 0) | (sums["bonds"] == 0),
    )


def basket_shares(build: Build, name: str, market: Market) -> Iterator[pl.DataFrame]:
    """For spans of the days to build: each bond's and each cash line's `share` of its country's basket at the close.

    `share_before` is what it had just before a selection. `market` is the `local_market`.
    """
    chosen = _chosen_since(build, name, _day_before(build))
    if not len(chosen) or (holdings := _holdings(build, name, market, chosen)).is_empty():
        return
    whole = pl.col("market_value") + pl.col("cash")
    rows = build.read(baskets, build.looking_back(1), scheme=name).sort("date")
    rows = rows.with_columns(whole=whole, grown=whole.shift().over("country") * (1 + pl.col("daily_return")))
    earlier = pl.DataFrame({"date": build.history[chosen[:-1]], "next": build.history[chosen[1:]]})
    before = holdings.join(earlier, on="date").select("isin", date="next", notional_before="notional")
    held = Statements.named(name, holdings)
    for span in spans_for(lines_of(held), len(build.history) - len(build.days), len(build.history)):
        book, days = held.book(market, np.array(span)), market.days[np.array(span)]
        bonds = book.labels.select(
            "country", "currency", "instrument", "notional", "holdings_date", isin="bond"
        ).with_columns(date=market.days[book.day], value=book.worth.value)
        bonds = bonds.join(before, on=["date", "isin"], how="left")
        bonds = bonds.join(rows["date", "country", "whole", "grown"], on=["date", "country"])
        share, kept = pl.col("value") / pl.col("whole"), pl.col("notional_before") / pl.col("notional")
        if_chosen = (kept * pl.col("value") / pl.col("grown")).fill_null(0)
        bonds = bonds.with_columns(
            share=share,
            share_before=pl.when(pl.col("holdings_date") == pl.col("date")).then(if_chosen).otherwise(share),
        )
        cash = rows.filter(pl.col("date").is_between(days[0], days[-1]), pl.col("cash").abs() > 1e-12 * whole).select(
            "date",
            "country",
            "currency",
            isin=CASH + pl.col("country"),
            instrument=pl.lit("cash"),
            share=pl.col("cash") / whole,
            share_before=pl.col("cash") / whole,
        )
        yield pl.concat([bonds.select(cash.columns), cash])
